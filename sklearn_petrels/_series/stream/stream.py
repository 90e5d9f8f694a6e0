"""The whole fitted state of a TemporalImputer, and its tracking, smoothing and forecasting.

The model works on *features*: the numeric columns and the categories' indicators. In a panel, each
series' means are subtracted first.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._input import Array
from ..._kernels.kalman._experts import N_SUMS
from ..._model.view import FactorModel
from ..._tracking import Subspace, Tracking
from ..axis.clock import Clock, find_clock
from ..axis.gaps import run_lengths
from ..axis.keys import OrderedRows
from ..axis.timeline import Timeline, carry, of_series
from ..model.fitting import blank_model, fit
from ..model.intervals import calibrated
from ..model.model import Model
from ..model.processes import Estimates
from .columns import Columns, Rules
from .experts import mix_experts, with_moving_subspace
from .forecast import forecast
from .indicators import Indicators
from .levels import Levels
from .refit import SERIES_PER_WINDOW, SHORTEST_INTERVAL, WINDOW, Refit, interval, pace
from .window import Window


@dataclass
class Stream:
    """A model with the state of its series. `losses` and `latest` have a row for each series."""

    window: Window
    columns: Columns
    seen: Array  # which features have ever been observed
    levels: Levels | None  # None unless it is a panel
    losses: Array  # see `mix_experts`
    latest: Array  # the last time
    # This has few components and one noise variance, so it adapts faster than the estimator.
    plain_tracker: Subspace = field(default_factory=Subspace)
    names: dict = field(default_factory=dict)  # the number of each series
    refit: Refit | None = None
    pace: int = 1  # steps of the refit for each row

    @property
    def n_numbers(self) -> int:
        return self.columns.indicators.n_numbers

    @property
    def unseen(self) -> Array:
        """A mask of the numeric columns that have never been observed."""
        indicators = self.columns.indicators
        unseen = np.zeros_like(indicators.is_number)
        unseen[indicators.is_number] = ~self.seen[: indicators.n_numbers]
        return unseen

    # Learning

    @classmethod
    def blank(cls, rows: OrderedRows, indicators: Indicators, rank: int) -> "Stream":
        """Return the stream that is about to begin with these rows."""
        first, d = indicators.features(rows.X[:1])[0].copy(), indicators.n_features
        # Indicators say nothing about the numeric columns' level.
        first[indicators.n_numbers :] = np.nan
        model = blank_model(first * (not rows.is_panel), rank)
        window = Window.empty(model, Clock(), 0, SHORTEST_INTERVAL)
        levels = Levels.blank(d) if rows.is_panel else None
        tables = np.zeros((0, d, N_SUMS)), np.zeros((0, 3))
        return cls(window, Columns.of(indicators), np.zeros(d, bool), levels, *tables)

    @classmethod
    def fitted(
        cls,
        rows: OrderedRows,
        indicators: Indicators,
        subspace_of: Callable[[Array], FactorModel],
        log: Callable[[str], None],
    ) -> "Stream":
        """Fit to all rows, and return a stream that continues from them."""
        stream = cls.blank(rows, indicators, 1)
        X = features = stream._register(rows)
        if stream.levels:
            X = features - stream.levels.overall(features, rows.series).values
            stream.levels.refit()
        clock = find_clock(rows.times, rows.series)
        line = clock.timeline(rows.times, rows.series)
        stream.seen |= ~np.isnan(X).all(axis=0)
        log(f"fitting the subspace to {len(X):,} rows")
        model = fit(*line.with_empty_rows(X)[:2], subspace_of(X), clock.cycles, log)

        # Each series keeps its own last rows, however long ago those were.
        later = carry(np.ones((len(X), 1)), 1, rows.series[::-1], np.zeros((len(rows.names), 1)))
        last = np.flatnonzero(later[::-1, 0] < WINDOW // min(len(rows.names), SERIES_PER_WINDOW))
        stream.start_from(model, clock, X[last], rows.series[last], rows.times[last])
        stream.note_columns(rows, features, line)
        return stream

    def start_from(self, model: Model, clock: Clock, X: Array, series: Array, times: Array) -> None:
        """Filter past rows into a new window, which also initialises the experts' losses."""
        self.window = Window.empty(model, clock, len(self.names), len(X))
        estimates, line = self.window.filter(X, series, times)
        mix_experts(
            X, line, estimates, model.warp.scale, [self.plain_tracker], self.losses, self.n_numbers
        )
        self.window.reserve(interval(self.window))

    def note_columns(self, rows: OrderedRows, features: Array, line: Timeline) -> None:
        """Update the columns' constraints and gap lengths from rows, without imputing them."""
        none = Estimates(*np.full((2, *features.shape), np.nan))
        self.columns.imputed(rows, features, none, line, self.window, Rules())
        run_lengths(rows.X, line, self.columns.absent, whole=False)

    def _register(self, rows: OrderedRows) -> Array:
        """Add new series and categories, record the last times, and return the features."""
        self.names, n_series = rows.names, len(rows.names)
        if n_series > len(self.latest):
            sources = np.r_[: len(self.latest), np.full(n_series - len(self.latest), -1)]
            self.levels = self.levels and self.levels.for_series(n_series)
            self.losses = of_series(self.losses, sources, 0)
            self.latest = of_series(self.latest, sources, np.nan)
            self.columns = self.columns.resumed(sources)
            self.window.admit(n_series)
        dated = ~np.isnan(rows.times[:, 0])
        self.latest[rows.series[dated]] = rows.times[dated]
        self.columns.indicators.admit(rows.X)
        return self.columns.indicators.features(rows.X)

    def track(self, rows: OrderedRows, estimator: Tracking, rules: Rules) -> Array:
        """Estimate each row, while the model and `estimator` learn from it."""
        features, result, start = self._register(rows), np.empty_like(rows.X), 0
        while start < len(features):
            if self.window.n_rows == len(self.window.rows):
                self._switch_model(estimator)
            window = self.window
            span = slice(start, start + len(window.rows) - window.n_rows)
            part, given, start = rows.take(span), features[span], span.stop
            level = self.levels.running(given, part.series).values if self.levels else 0.0
            X, trackers = given - level, (self.plain_tracker, estimator)
            estimates, line = window.filter(X, part.series, part.times)
            mix_experts(
                X, line, estimates, window.model.warp.scale, trackers, self.losses, self.n_numbers
            )
            if self.levels:
                estimates.values[:] += level
            estimates = self.columns.imputed(part, given, estimates, line, window, rules)
            self.columns.leave_long_gaps(part, estimates, line, window, rules.max_gap, False)
            result[span] = estimates.values
            self.seen |= ~np.isnan(X).all(axis=0)
            if self.refit is not None:
                self.refit.advance(window, self.pace * len(X))
        return result

    def _switch_model(self, estimator: Tracking) -> None:
        """End an interval: the new model takes over, and the next refit begins."""
        subspace, n_steps = estimator.view.factor_model, 0
        if (refit := self.refit) is not None:
            refit.advance(self.window, None)
            assert refit.result is not None
            self.window, n_steps = refit.result, refit.n_steps
            self.window.admit(len(self.names))
        n_rows = interval(self.window)
        self.window.reserve(n_rows)
        self.refit = Refit(subspace, self.seen.copy(), self.window.n_rows)
        self.pace = pace(n_steps, n_rows)
        if self.levels:
            self.levels.refit()

    # Estimating. These methods do not change the stream.

    def sources(self, rows: OrderedRows) -> Array:
        """Return the number of each series if all its rows follow its last, and -1 if not."""
        sources = np.arange(len(rows.names))
        if np.isnan(self.latest[:, 0]).all():
            return np.full_like(sources, -1)
        seconds, fraction, _ = (rows.times - of_series(self.latest, sources, np.nan)[rows.series]).T
        sources[rows.series[~(seconds + fraction > 0)]] = -1
        return sources

    def estimate(self, rows: OrderedRows, rules: Rules, with_std: bool) -> Estimates:
        """Estimate rows. A series continues the stream if it follows it, and else starts anew."""
        present, series = np.unique(rows.series, return_inverse=True)
        sources, series = self.sources(rows)[present], series.astype(np.int64)
        window, columns = self.window.resumed(sources), self.columns.resumed(sources)
        if not window.clock.step:
            window.clock = find_clock(rows.times, series)
        features = columns.indicators.features(rows.X)
        level = self._levels_of(features, rows, rules.causal, sources[series] >= 0)
        X = features - level.values
        if rules.causal:
            estimates, line = self._filtered(window, sources, X, series, rows.times)
        else:
            line = window.clock.timeline(rows.times, series, window.positions)
            # Unless they follow the stream, these rows may be the training data.
            learned = min(len(X) / self.window.n_rows, 1) * (sources.max() < 0)
            estimates = self._smoothed(window, X, line, learned if with_std else None)
        estimates = columns.imputed(rows, features, estimates.plus(level), line, window, rules)
        columns.leave_long_gaps(rows, estimates, line, window, rules.max_gap, True)
        return estimates

    def _levels_of(
        self, X: Array, rows: OrderedRows, causal: bool, follows: Array | bool
    ) -> Estimates:
        if self.levels is None:
            return Estimates(*np.zeros((2, 1, 1)))
        levels = self.levels.for_series(len(rows.names))
        return levels.running(X, rows.series) if causal else levels.overall(X, rows.series, follows)

    def leave_long_gaps(self, rows: OrderedRows, values: Array, max_gap: Any) -> None:
        """In rows that were tracked, set the whole of each gap longer than `max_gap` to NaN."""
        line = self.window.best_clock.timeline(rows.times, rows.series)
        columns = self.columns.resumed(np.full(len(self.names), -1))
        columns.leave_long_gaps(rows, Estimates(values, values), line, self.window, max_gap, True)

    def _filtered(
        self, window: Window, sources: Array, X: Array, series: Array, times: Array
    ) -> tuple[Estimates, Timeline]:
        window.reserve(len(X))
        estimates, line = window.filter(X, series, times)
        tracker = self.plain_tracker.copy() if sources.max() >= 0 else Subspace()
        losses, scale = of_series(self.losses, sources, 0), window.model.warp.scale
        mix_experts(X, line, estimates, scale, [tracker], losses, self.n_numbers, fitted=True)
        return estimates, line

    def _smoothed(
        self, window: Window, X: Array, line: Timeline, learned: float | None
    ) -> Estimates:
        """Smooth X. Unless `learned` is None, calibrate the variances; see `calibrated`."""
        model, past = window.model, window.past if window.n_rows else None
        X, line, places = line.with_empty_rows(X)

        def smooth(model: Model, X: Array) -> Estimates:
            smoothed = model.smooth(X, line, past)
            return with_moving_subspace(X, line, smoothed, model.warp, self.n_numbers)

        if learned is None:
            return smooth(model, X).take(places)
        return calibrated(X, line, model, smooth, learned).take(places)

    def forecast(self, steps: Array, times: Array, rules: Rules) -> Estimates:
        """Estimate the rows that lie `steps` after each series' last row, at these times."""
        series = np.repeat(np.arange(len(steps), dtype=np.int64), steps.shape[1])
        ticks = self.window.positions[1] + steps
        line = Timeline(series, ticks.ravel(), np.diff(steps, prepend=0).ravel() - 1)
        columns = self.columns.resumed(np.arange(len(steps)))
        X, empty = (np.full((len(series), n), np.nan) for n in (len(self.unseen), len(self.seen)))
        rows = OrderedRows(X, series, times, None, self.names)
        estimates = forecast(self.window, line).plus(self._levels_of(empty, rows, False, True))
        return columns.imputed(
            rows, empty, estimates, line, self.window, rules._replace(causal=True)
        )
