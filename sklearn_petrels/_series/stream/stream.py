"""Follow series in constant memory, refitting their model a little with each row.

The stream is cut into intervals, at row numbers that do not depend on the calls. During each,
a new model is learned from the rows before it, and takes over when it ends.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..._fitting import Subspace, Tracking
from ..._input import Array
from ..._kernels.kalman._experts import N_SUMS
from ..._model.view import FactorModel
from ..axis.clock import Clock, find_clock
from ..axis.keys import OrderedRows
from ..axis.timeline import carry
from ..model.fitting import blank_model, fit, refit_model
from ..model.incremental import ROWS_PER_STEP, Incremental, advance, pieces
from ..model.intervals import calibrated
from ..model.model import Model
from ..model.processes import Estimates
from . import levels
from .experts import mix_experts
from .window import Window

WINDOW = 2048  # the rows in which refitting looks for seasons
RECENT = 512  # the rows from which it learns the processes
INTERVAL = 128  # rows; fewer while the stream is young
WARM_UP = 128  # the rows that a new model filters before it takes over
SHORTEST_INTERVAL = 8  # rows, over which even the first refits are spread
SERIES_PER_WINDOW = 8  # a larger panel multiplies these, so that each has enough rows
FIRST_STEPS = 45  # of work in a refit, until one has shown how many it takes
HEADROOM = 1.15  # of the pace, so that a longer refit still ends in time


@dataclass
class Refit:
    """The learning of the next model. It follows from the first three fields, which are saved."""

    subspace: FactorModel
    seen: Array
    n_rows: int  # of the window, when it began
    work: Incremental[Window] | None = None
    result: Window | None = None
    n_steps: int = 0


@dataclass
class Stream:
    """All that an imputer has learned. `sums`, `losses` and `latest` have a row for each series."""

    window: Window
    seen: Array  # which features have ever been given
    pooled: Array | None  # see `levels`; None unless it is a panel
    sums: Array
    losses: Array  # see `mix_experts`
    latest: Array  # the last time
    # With few components and one noise, this adapts before the estimator does.
    plain_tracker: Subspace = field(default_factory=Subspace)
    names: dict = field(default_factory=dict)  # the number of each series
    refit: Refit | None = None
    pace: int = 1  # steps of work for each row

    @classmethod
    def _of(cls, model: Model, panel: bool) -> "Stream":
        d = len(model.blend)
        window, pooled = Window.empty(model, Clock(), 0, 0), np.zeros((1, 2 * d)) if panel else None
        tables = np.zeros((0, 2 * d)), np.zeros((0, d, N_SUMS)), np.zeros((0, 3))
        return cls(window, np.zeros(d, bool), pooled, *tables)

    @classmethod
    def blank(cls, rows: OrderedRows, rank: int) -> "Stream":
        """Return the stream that is about to begin with these rows."""
        stream = cls._of(blank_model(rows.X[0] * (not rows.is_panel), rank), rows.is_panel)
        stream.window.reserve(SHORTEST_INTERVAL)
        return stream

    @classmethod
    def fitted(
        cls, rows: OrderedRows, subspace_of: Callable[[Array], FactorModel]
    ) -> tuple["Stream", Callable[[], Array]]:
        """Learn from all rows. Return the stream that goes on, and a way to smooth them."""
        stream = cls._of(blank_model(rows.X[0], 1), rows.is_panel)
        stream._meet(rows)
        level = stream._levels(levels.whole_levels, rows.X, rows.series, stream.sums, stream.pooled)
        X, clock = rows.X - level, find_clock(rows.times, rows.series)
        line = clock.timeline(rows.times, rows.series)
        stream.seen |= ~np.isnan(X).all(axis=0)
        spaced, line, places = line.laid_out(X)
        model, plain = fit(spaced, line, subspace_of(X), clock.cycles)

        # Each series keeps its own last rows, however long ago those were.
        later = carry(np.ones((len(X), 1)), 1, rows.series[::-1], np.zeros((len(rows.names), 1)))
        last = np.flatnonzero(later[::-1, 0] < WINDOW // min(len(rows.names), SERIES_PER_WINDOW))
        stream.window = Window.empty(model, clock, len(rows.names), len(last))
        stream.judge_experts(stream.window, X[last], rows.series[last], rows.times[last])
        stream.window.reserve(stream._interval())

        return stream, lambda: model.smooth(spaced, line, plain).values[places] + level

    def judge_experts(self, window: Window, X: Array, series: Array, times: Array) -> None:
        """Filter past rows into an empty window, so that the experts begin with a record."""
        estimates, line = window.filter(X, series, times)
        self._standardise(estimates)
        mix_experts(X, line, estimates, [self.plain_tracker], self.losses)

    @staticmethod
    def _levels(
        method: Callable[..., Array], X: Array, series: Array, sums: Array, pooled: Array | None
    ) -> Array | float:
        return 0.0 if pooled is None else method(X, series, sums, pooled)

    def _meet(self, rows: OrderedRows) -> None:
        """Make room for new series, and note the last time of each."""
        self.names, n_series = rows.names, len(rows.names)
        if n_series > len(self.latest):
            self.sums, self.losses = (_grown(a, n_series, 0) for a in (self.sums, self.losses))
            self.latest = _grown(self.latest, n_series, np.nan)
            self.window.admit(n_series)
        dated = ~np.isnan(rows.times[:, 0])
        self.latest[rows.series[dated]] = rows.times[dated]

    def estimate(self, rows: OrderedRows, causal: bool, with_spread: bool) -> Estimates:
        """Estimate rows as series of their own. Nothing is learned or kept."""
        model, clock, n_series = self.window.model, self.window.clock, len(rows.names)
        sums, pooled = _grown(self.sums, n_series, 0), self.pooled
        method = levels.running_levels if causal else levels.whole_levels
        pooled = None if pooled is None else pooled.copy()
        level = self._levels(method, rows.X, rows.series, sums, pooled)
        X, series = rows.X - level, np.unique(rows.series, return_inverse=True)[1].astype(np.int64)
        clock = clock if clock.step else find_clock(rows.times, series)
        if causal:
            window = Window.empty(model, clock, series.max() + 1, len(X))
            estimates, line = window.filter(X, series, rows.times)
            losses = np.zeros((line.n_series, *self.losses.shape[1:]))
            mix_experts(X, line, estimates, [Subspace()], losses, fitted=True)
        else:
            X, line, places = clock.timeline(rows.times, series).laid_out(X)
            estimates = calibrated(X, line, model.smooth) if with_spread else model.smooth(X, line)
            estimates = Estimates(*(part[places] for part in estimates))
        doubts = levels.doubts(rows.series, sums) if with_spread and pooled is not None else 0.0
        return Estimates(estimates.values + level, estimates.variances + doubts)

    def track(self, rows: OrderedRows, estimator: Tracking) -> Array:
        """Estimate each row, while the model and `estimator` learn from it."""
        self._meet(rows)
        level = self._levels(levels.running_levels, rows.X, rows.series, self.sums, self.pooled)
        X, result, start = rows.X - level, np.empty_like(rows.X), 0
        while start < len(X):
            if self.window.n_rows == len(self.window.rows):
                self._switch_model(estimator)
            span = slice(start, start + len(self.window.rows) - self.window.n_rows)
            part, series, start = X[span], rows.series[span], span.stop
            estimates, line = self.window.filter(part, series, rows.times[span])
            self._standardise(estimates)
            mix_experts(part, line, estimates, (self.plain_tracker, estimator), self.losses)
            result[span] = estimates.values
            self.seen |= ~np.isnan(part).all(axis=0)
            self._advance_refit(self.pace * len(part))
        return result + level

    def _standardise(self, estimates: Estimates) -> None:
        """Let the experts compare variances across models, whose first knows no units."""
        estimates.variances[:] /= self.window.model.warp.scale**2

    def _size(self, n_rows: int) -> int:
        """Return how many times the usual rows are kept, for the series of the window."""
        return -(-len(np.unique(self.window.series[:n_rows])) // SERIES_PER_WINDOW)

    def _interval(self) -> int:
        n_rows = self.window.n_rows
        return min(max(n_rows // 4, SHORTEST_INTERVAL), INTERVAL * self._size(n_rows))

    def _switch_model(self, estimator: Tracking) -> None:
        """End an interval: the new model takes over, and the next refit begins."""
        subspace, n_steps = estimator.view.factor_model, 0
        if (refit := self.refit) is not None:
            self._advance_refit(None)
            assert refit.result is not None
            self.window, n_steps = refit.result, refit.n_steps
        interval = self._interval()
        self.window.reserve(interval)
        self.refit = Refit(subspace, self.seen.copy(), self.window.n_rows)
        self.pace = int(HEADROOM * (n_steps or FIRST_STEPS) / interval) + 1

    def _advance_refit(self, n_steps: int | None) -> None:
        """Do some steps of the refit, or all that are left."""
        refit = self.refit
        if refit is None:
            return
        # Ctrl-C ends a generator and may leave its window half written. It then starts again.
        work, window, refit.work, refit.result = refit.work, refit.result, None, None
        if window is None:
            work = work or self._learn(refit)
            window, n_done = advance(work, n_steps)
            refit.n_steps += n_done
        if window is not None:
            behind = len(window.rows) - window.n_rows - (len(self.window.rows) - self.window.n_rows)
            if behind >= (1 if n_steps is None else ROWS_PER_STEP // 2):
                window.admit(len(self.names))
                stop = self.window.n_rows
                window.filter(*self.window.given(slice(stop - behind, stop)))
        refit.work, refit.result = None if window else work, window

    def _learn(self, refit: Refit) -> Incremental[Window]:
        """Learn a model from the window as it was, and bring a new window up to there."""
        old, n_rows, size = self.window, refit.n_rows, self._size(refit.n_rows)
        kept = slice(max(n_rows - WINDOW * size, 0), n_rows)
        recent = slice(max(n_rows - RECENT * size, 0), n_rows)
        series, times = old.series[kept], old.times[kept]
        clock = find_clock(times, series)
        yield
        model = yield from refit_model(
            old.model,
            old.given(recent)[0],
            old.rows[kept],
            clock.timeline(times, series),
            refit.subspace,
            refit.seen,
            clock.cycles,
        )
        recent = slice(max(n_rows - WARM_UP * size, 0), n_rows)
        window = Window.empty(model, clock, series.max() + 1, len(old.rows) - kept.start)
        if earlier := recent.start - kept.start:
            window.place(series[:earlier], times[:earlier])
            window.rows[:earlier] = old.rows[kept][:earlier]
            window.observed[:earlier] = old.observed[kept][:earlier]
        for piece in pieces(n_rows - recent.start, ROWS_PER_STEP // 2):
            yield
            window.filter(*old.given(slice(recent.start + piece.start, recent.start + piece.stop)))
        return window


def _grown(table: Array, n_rows: int, value: float) -> Array:
    return np.concatenate([table, np.full((n_rows - len(table), *table.shape[1:]), value)])
