"""Find the wild values in rows in time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input import Array
from .._model.saving import checked_array, damaged
from .._outliers import Runs, Screen, is_alone, lengths_after, tally
from .axis.keys import OrderedRows
from .axis.timeline import of_series

SAMPLE = 2**12  # rows of a whole series that its screen is learned from
# A stream's screen takes in its rows at fixed row numbers, so that the calls do not matter:
# after the first few, whenever they have doubled, and at least so often.
FIRST_ROWS, MOST_WAITING = 6, 1024
HASTE = 3  # times as short a run bears a level out for a filter, which is wrong while it waits
YOUNG = 64  # rows that a stream learns before its fences are firm, and so keeps to judge again


@dataclass
class SeriesScreen:
    """A screen, and what a stream needs to go on with it.

    Its methods give the rows with NaN for their wild entries, and a `tally` of those.
    """

    screen: Screen
    runs: Runs
    waiting: Array  # room for the rows that the screen is yet to take in
    n_waiting: int = 0
    first: Array | None = None  # while the stream is young, its rows with their series and times

    @classmethod
    def of(cls, X: Array, is_number: Array) -> "SeriesScreen":
        """Learn from all these rows, which may be none."""
        n_rows, n_columns = X.shape
        screen = Screen.blank(is_number, in_time=True)
        if n_rows:
            chosen = np.random.default_rng(0).permutation(n_rows)[:SAMPLE]
            screen = screen.updated(X[chosen], n_rows / len(chosen))
        first = None if n_rows else np.empty((0, n_columns + 4))
        return cls(screen, Runs.blank(0, n_columns), _room(screen), 0, first)

    @classmethod
    def fitted(
        cls, X: Array, series: Array, is_number: Array
    ) -> tuple["SeriesScreen", Array, Array]:
        """Learn from whole series, and judge them."""
        self = cls.of(X, is_number)
        self.runs = self.runs.for_series(series.max() + 1)
        return self, *self._screened(X, series, self.runs, causal=False)

    def screened(
        self, X: Array, series: Array, sources: Array, causal: bool
    ) -> tuple[Array, Array]:
        """Judge rows whose series go on from these, or start afresh at -1. Nothing is kept."""
        runs = Runs(*(of_series(part, sources, 0) for part in self.runs))
        return self._screened(X, series, runs, causal)

    def follow(
        self, rows: OrderedRows, is_number: Array
    ) -> Iterator[tuple[OrderedRows, Array, bool]]:
        """Judge each of the next rows from those before it, and learn from them.

        Yield them in parts. A part that is marked True holds all earlier rows instead: one of
        their entries has proved wild, so what was learned from them has to be learned again.
        """
        self.screen = self.screen.judging(is_number)
        self.runs, start = self.runs.for_series(len(rows.names)), 0
        while start < len(rows.X):
            if self.n_waiting == len(self.waiting):
                self.screen = self.screen.updated(self.waiting)
                self.waiting, self.n_waiting = _room(self.screen), 0
                yield from self._review(rows.names)
            span = slice(start, start + len(self.waiting) - self.n_waiting)
            X, series, times = rows.X[span], rows.series[span], rows.times[span]
            sound, counts = self._screened(X, series, self.runs, causal=True)
            self.waiting[self.n_waiting : self.n_waiting + len(X)] = X
            self.n_waiting, start = self.n_waiting + len(X), span.stop
            if self.first is not None:
                self.first = np.vstack([self.first, np.column_stack([sound, series, times])])
            yield OrderedRows(sound, series, times, None, rows.names), counts, False

    def _review(self, names: dict) -> Iterator[tuple[OrderedRows, Array, bool]]:
        if (first := self.first) is None:
            return
        self.first, fences = first if len(first) < YOUNG else None, self.screen.fences
        X, series, times = first[:, :-4].copy(), first[:, -4].astype(np.int64), first[:, -3:].copy()
        if not np.any(fences.multiples(X, fences.remote) > 1):
            return
        sound, counts = self.screened(X, series, np.full(len(names), -1), causal=False)
        if counts[1].any():
            first[:, :-4] = sound
            yield OrderedRows(sound, series, times, None, names), counts, True

    def _screened(self, X: Array, series: Array, runs: Runs, causal: bool) -> tuple[Array, Array]:
        fences = self.screen.fences
        before, far = runs.follow(X, series, fences), self.screen.far(X)
        none = X, np.zeros((2, X.shape[1]), np.intp)
        if not far.any():
            return none
        # A filter has to set aside the first entries of a jump, but need not report them.
        lengths = HASTE * before if causal else before + lengths_after(X, series, fences)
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
        if waiting.shape != _room(screen).shape or n_waiting not in range(len(waiting) + 1):
            raise damaged("the rows that its screen is yet to take in are missing")
        if (first := saved.get("first")) is not None and np.shape(first)[1:] != (n_columns + 4,):
            raise damaged("its first rows have the wrong shape")
        return cls(screen, runs, waiting, n_waiting, None if first is None else np.array(first))


def _room(screen: Screen) -> Array:
    n_rows = int(np.clip(screen.counts.max(), FIRST_ROWS, MOST_WAITING))
    return np.full((n_rows, len(screen.counts)), np.nan)
