"""A model that stands still, with the latest rows and what they say about the next."""

from dataclasses import dataclass

import numpy as np

from ..._input import Array
from ..axis.clock import Clock, blank_positions
from ..axis.timeline import Timeline
from ..model.model import Beliefs, Model
from ..model.processes import Estimates
from ..model.seasons import History


@dataclass
class Window:
    """The arrays have room for more rows than the `n_rows` in use."""

    model: Model
    clock: Clock
    beliefs: Beliefs
    positions: Array  # see `Clock.timeline`
    rows: Array  # completed
    observed: Array
    series: Array
    times: Array
    index: History  # of the rows in use

    @classmethod
    def empty(cls, model: Model, clock: Clock, n_series: int, capacity: int) -> "Window":
        rows = np.zeros((capacity, len(model.blend)))
        return cls(
            model,
            clock,
            model.prior(n_series),
            blank_positions(n_series),
            rows,
            np.zeros(rows.shape, bool),
            np.zeros(capacity, np.int64),
            np.zeros((capacity, 3)),
            History.of(rows, Timeline.even(0)),
        )

    @property
    def n_rows(self) -> int:
        return len(self.index.order)

    def given(self, rows: slice) -> tuple[Array, Array, Array]:
        """Return rows as they came: with holes, their series and their times."""
        X = np.where(self.observed[rows], self.rows[rows], np.nan)
        return X, self.series[rows], self.times[rows]

    def reserve(self, n_more: int) -> None:
        """Give the arrays room for just so many more rows."""
        for name in ("rows", "observed", "series", "times"):
            old = getattr(self, name)[: self.n_rows]
            room = np.zeros((n_more, *old.shape[1:]), old.dtype)
            setattr(self, name, np.concatenate([old, room]))
        self.index = self.index._replace(rows=self.rows)

    def admit(self, n_series: int) -> None:
        """Make sure that there are beliefs about so many series."""
        if (n_new := n_series - self.positions.shape[1]) > 0:
            both = zip(self.beliefs, self.model.prior(n_new), strict=True)
            self.beliefs = Beliefs(*map(np.concatenate, both))
            self.positions = np.concatenate([self.positions, blank_positions(n_new)], axis=1)

    def place(self, series: Array, times: Array) -> tuple[slice, Timeline]:
        """Take the next places for rows, which are yet to be written there."""
        span = slice(self.n_rows, self.n_rows + len(series))
        line = self.clock.timeline(times, series, self.positions)
        self.series[span], self.times[span] = series, times
        self.index = self.index.extended(line)
        return span, line

    def filter(self, X: Array, series: Array, times: Array) -> tuple[Estimates, Timeline]:
        """Estimate each of the next rows from the rows up to it."""
        span, line = self.place(series, times)
        self.observed[span] = ~np.isnan(X)
        return self.model.filter(X, line, self.beliefs, self.index, self.rows[span]), line
