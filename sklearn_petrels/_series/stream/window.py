"""A fixed model with the latest rows, and the filter's state after them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._input import Array
from ..axis.clock import Clock, blank_positions, find_clock
from ..axis.timeline import Timeline, of_series
from ..model.model import Beliefs, Model, Past, filled
from ..model.processes import Estimates
from ..model.seasons import History


@dataclass
class Window:
    """A model and its latest rows. The arrays may have room for more than the `n_rows` in use."""

    model: Model
    clock: Clock
    beliefs: Beliefs
    positions: Array  # see `Clock.timeline`
    rows: Array  # with NaN for missing values
    series: Array
    times: Array
    history: History  # of the rows in use

    @classmethod
    def empty(cls, model: Model, clock: Clock, n_series: int, capacity: int) -> "Window":
        rows = np.zeros((capacity, len(model.odds)))
        places = np.zeros(capacity, np.int64), np.zeros((capacity, 3))
        history = History.of(rows.copy(), Timeline.even(0))
        beliefs, positions = model.prior(n_series), blank_positions(n_series)
        return cls(model, clock, beliefs, positions, rows, *places, history)

    @property
    def n_rows(self) -> int:
        return len(self.history.order)

    @property
    def past(self) -> Past:
        return Past(self.beliefs, self.history)

    @property
    def best_clock(self) -> Clock:
        """The clock, or one inferred from the rows if the stream has not set its step yet."""
        if self.clock.step:
            return self.clock
        return find_clock(self.times[: self.n_rows], self.series[: self.n_rows])

    @property
    def line(self) -> Timeline:
        """The timeline of the rows in use."""
        keys, ticks, skips = (
            self.history.keys,
            np.empty(self.n_rows),
            np.empty(self.n_rows, np.int64),
        )
        gaps = np.diff(keys, prepend=-1)
        ticks[self.history.order] = keys.imag
        skips[self.history.order] = np.where(gaps.real == 0, np.maximum(gaps.imag - 1, 0), 0)
        return Timeline(self.series[: self.n_rows], ticks, skips)

    def given(self, rows: slice) -> tuple[Array, Array, Array]:
        """Return rows as they were given, with missing values, and their series and times."""
        return self.rows[rows], self.series[rows], self.times[rows]

    def completed(self, rows: slice) -> Array:
        warped = self.history.rows[rows]
        imputed = self.model.warp.backward(Estimates(warped, np.zeros_like(warped))).values
        return filled(self.rows[rows], imputed)

    def reserve(self, n_more: int) -> None:
        """Resize the arrays to have room for exactly `n_more` further rows."""
        self.rows, self.series, self.times, warped = (
            np.concatenate([old[: self.n_rows], np.zeros((n_more, *old.shape[1:]), old.dtype)])
            for old in (self.rows, self.series, self.times, self.history.rows)
        )
        self.history = self.history._replace(rows=warped)

    def admit(self, n_series: int) -> None:
        """Add prior beliefs for new series, up to a total of `n_series`."""
        if (n_new := n_series - self.positions.shape[1]) > 0:
            both = zip(self.beliefs, self.model.prior(n_new), strict=True)
            self.beliefs = Beliefs(*map(np.concatenate, both))
            self.positions = np.concatenate([self.positions, blank_positions(n_new)], axis=1)

    def resumed(self, sources: Array) -> "Window":
        """Return a window in which series i continues series ``sources[i]``, or is new if -1."""
        new, continued = Window.empty(self.model, self.clock, len(sources), 0), sources >= 0
        if not continued.any():
            return new

        def taken(ours: Iterable[Array], blanks: Iterable[Array]) -> list[Array]:
            return [of_series(a, sources, blank) for a, blank in zip(ours, blanks, strict=True)]

        new.beliefs = Beliefs(*taken(self.beliefs, new.beliefs))
        new.positions = np.array(taken(self.positions, new.positions))
        numbers = np.full(self.positions.shape[1], -1)
        numbers[sources[continued]] = np.flatnonzero(continued)
        line = self.line._replace(series=numbers[self.series[: self.n_rows]])
        rows = np.flatnonzero(line.series >= 0)
        new.rows, new.series, new.times = self.rows[rows], line.series[rows], self.times[rows]
        new.history = History.of(self.history.rows[rows], line.take(rows))
        return new

    def place(self, X: Array, series: Array, times: Array) -> tuple[Array, Timeline]:
        """Append rows. Return their unwritten part of the history, and their timeline."""
        span = slice(self.n_rows, self.n_rows + len(series))
        line = self.clock.timeline(times, series, self.positions)
        self.rows[span], self.series[span], self.times[span] = X, series, times
        self.history = self.history.extended(line)
        return self.history.rows[span], line

    def filter(self, X: Array, series: Array, times: Array) -> tuple[Estimates, Timeline]:
        """Estimate each of the next rows from the rows up to it."""
        out, line = self.place(X, series, times)
        return self.model.filter(X, line, self.past, out), line
