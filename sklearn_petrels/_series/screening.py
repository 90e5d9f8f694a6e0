"""Find the outliers in time series."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input import Array
from .._model.saving import checked_array, damaged
from .._outliers import Runs, Screen, is_alone, lengths_after, tally
from .axis.keys import OrderedRows
from .axis.timeline import of_series

SAMPLE_ROWS = 2**12  # rows from which `fit` learns the screen
# A stream updates its screen at fixed row numbers, so that the split into calls does not matter:
# after FIRST_ROWS, whenever the count has doubled, and at least every MAX_WAITING rows.
FIRST_ROWS, MAX_WAITING = 6, 1024
# A filter accepts a jump after a run this many times shorter, since its estimates are wrong until
# it does.
CAUSAL_RUN_FACTOR = 3
REVIEWED_ROWS = 64  # a stream keeps its first rows, and screens them again when its fences improve


@dataclass
class SeriesScreen:
    """An outlier screen, with the state that a stream needs to update it.

    Its methods return the rows with NaN in place of outliers, and a `tally` of the outliers.
    """

    screen: Screen
    runs: Runs
    waiting: Array  # buffer of the rows for the screen's next update
    n_waiting: int = 0
    # The first rows with their series and times, until there are REVIEWED_ROWS.
    first: Array | None = None

    @classmethod
    def of(cls, X: Array, is_number: Array) -> "SeriesScreen":
        """Learn a screen from X, which may have no rows."""
        n_rows, n_columns = X.shape
        screen = Screen.blank(is_number, in_time=True)
        if n_rows:
            chosen = np.random.default_rng(0).permutation(n_rows)[:SAMPLE_ROWS]
            screen = screen.updated(X[chosen], n_rows / len(chosen))
        first = None if n_rows else np.empty((0, n_columns + 4))
        return cls(screen, Runs.blank(0, n_columns), _waiting_buffer(screen), 0, first)

    @classmethod
    def fitted(
        cls, X: Array, series: Array, is_number: Array
    ) -> tuple["SeriesScreen", Array, Array]:
        """Learn a screen from whole series, and apply it to them."""
        self = cls.of(X, is_number)
        self.runs = self.runs.for_series(series.max() + 1)
        return self, *self._screened(X, series, self.runs, causal=False)

    def screened(
        self, X: Array, series: Array, sources: Array, causal: bool
    ) -> tuple[Array, Array]:
        """Screen rows without learning. Series i continues ``sources[i]``, or is new if -1."""
        runs = Runs(*(of_series(part, sources, 0) for part in self.runs))
        return self._screened(X, series, runs, causal)

    def follow(
        self, rows: OrderedRows, is_number: Array
    ) -> Iterator[tuple[OrderedRows, Array, bool]]:
        """Screen each of the next rows using only the rows before it, and learn from them.

        Yield (rows, tally, is_replay) in parts. A replay holds all earlier rows again: one of their
        entries has turned out to be an outlier, so the model must be refitted without it.
        """
        self.screen = self.screen.for_columns(is_number)
        self.runs, start = self.runs.for_series(len(rows.names)), 0
        while start < len(rows.X):
            if self.n_waiting == len(self.waiting):
                self.screen = self.screen.updated(self.waiting)
                self.waiting, self.n_waiting = _waiting_buffer(self.screen), 0
                yield from self._review_first_rows(rows.names)
            span = slice(start, start + len(self.waiting) - self.n_waiting)
            X, series, times = rows.X[span], rows.series[span], rows.times[span]
            cleaned, counts = self._screened(X, series, self.runs, causal=True)
            self.waiting[self.n_waiting : self.n_waiting + len(X)] = X
            self.n_waiting, start = self.n_waiting + len(X), span.stop
            if self.first is not None:
                self.first = np.vstack([self.first, np.column_stack([cleaned, series, times])])
            yield OrderedRows(cleaned, series, times, None, rows.names), counts, False

    def _review_first_rows(self, names: dict) -> Iterator[tuple[OrderedRows, Array, bool]]:
        if (first := self.first) is None:
            return
        self.first, fences = first if len(first) < REVIEWED_ROWS else None, self.screen.fences
        X, series, times = first[:, :-4].copy(), first[:, -4].astype(np.int64), first[:, -3:].copy()
        if not np.any(fences.multiples(X, fences.remote) > 1):
            return
        cleaned, counts = self.screened(X, series, np.full(len(names), -1), causal=False)
        if counts[1].any():
            first[:, :-4] = cleaned
            yield OrderedRows(cleaned, series, times, None, names), counts, True

    def _screened(self, X: Array, series: Array, runs: Runs, causal: bool) -> tuple[Array, Array]:
        fences = self.screen.fences
        before, far = runs.follow(X, series, fences), self.screen.far(X)
        none = X, np.zeros((2, X.shape[1]), np.intp)
        if not far.any():
            return none
        # A filter must ignore the first entries after a jump, but does not report them as outliers.
        lengths = (
            CAUSAL_RUN_FACTOR * before if causal else before + lengths_after(X, series, fences)
        )
        hidden = far & is_alone(X, lengths, fences)
        if not len(rows := np.flatnonzero(hidden.any(axis=1))):
            return none
        hidden[rows] &= self.screen.outliers(X[rows])
        if not hidden.any():
            return none
        alone = is_alone(X, before + lengths_after(X, series, fences), fences) if causal else True
        return np.where(hidden, np.nan, X), tally(X, alone & hidden, fences)

    def saved(self) -> dict[str, Any]:
        waiting = {"waiting": self.waiting, "n_waiting": self.n_waiting, "first": self.first}
        return self.screen.saved() | self.runs._asdict() | waiting

    @classmethod
    def restored(cls, saved: Any, n_columns: int) -> "SeriesScreen":
        screen = Screen.restored(saved, n_columns, in_time=True)
        shape = np.size(saved.get("last", ())) // n_columns, n_columns
        runs = Runs(*(checked_array(saved, name, shape, float) for name in Runs._fields))
        waiting, n_waiting = np.array(saved.get("waiting"), float), saved.get("n_waiting")
        if waiting.shape != _waiting_buffer(screen).shape or n_waiting not in range(
            len(waiting) + 1
        ):
            raise damaged("the buffered rows of its outlier screen are missing")
        if (first := saved.get("first")) is not None and np.shape(first)[1:] != (n_columns + 4,):
            raise damaged("its first rows have the wrong shape")
        return cls(screen, runs, waiting, n_waiting, None if first is None else np.array(first))


def _waiting_buffer(screen: Screen) -> Array:
    n_rows = int(np.clip(screen.counts.max(), FIRST_ROWS, MAX_WAITING))
    return np.full((n_rows, len(screen.counts)), np.nan)
