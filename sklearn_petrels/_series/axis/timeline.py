"""Where rows lie in time, counted in steps."""

from typing import Any, NamedTuple

import numpy as np

from ..._input import Array
from ..._kernels.kalman import _entrywise

WIDEST = 64  # skipped steps that are still laid out as empty rows
MOST_EMPTY = 9  # such rows for each real one, which keeps the cost in step with the rows
CLOSEST = 0.05  # the share of a feature's gaps that are too few to tell its cadence
FIRST = 1e300  # the gap before a series' first entry


class Timeline(NamedTuple):
    """One entry for each row. Series may be interleaved, and each is in time order."""

    series: Array  # numbered from zero
    ticks: Array  # whole numbers, as floats
    skips: Array  # the steps with no row between this row and its series' last

    @classmethod
    def even(cls, n_rows: int) -> "Timeline":
        """Return one series with a row at every step."""
        zeros = np.zeros(n_rows, np.int64)
        return cls(zeros, np.arange(float(n_rows)), zeros)

    @property
    def n_series(self) -> int:
        return int(self.series.max(initial=0)) + 1

    def take(self, rows: Any) -> "Timeline":
        return Timeline(self.series[rows], self.ticks[rows], self.skips[rows])

    def laid_out(self, X: Array) -> tuple[Array, "Timeline", Array | slice]:
        """Put empty rows into the shortest gaps. Return all rows, and the places of X's.

        Processes leap over a gap exactly, but the seasonal mean needs a row at each of its lags.
        """
        ascending = np.sort(self.skips[(self.skips > 0) & (self.skips <= WIDEST)])
        affordable = ascending[np.cumsum(ascending) <= MOST_EMPTY * len(X)]
        if not len(affordable):
            return X, self, slice(None)
        n_empty = np.where(self.skips <= affordable[-1], self.skips, 0)
        n_empty[np.cumsum(n_empty) > MOST_EMPTY * len(X)] = 0
        places, source = np.cumsum(n_empty + 1) - 1, np.repeat(np.arange(len(X)), n_empty + 1)
        ticks = self.ticks[source] - (places[source] - np.arange(len(source)))
        rows = np.full((len(source), X.shape[1]), np.nan)
        rows[places] = X
        return rows, Timeline(self.series[source], ticks, (self.skips - n_empty)[source]), places

    def stretches(self, n_stretches: int, length: int) -> tuple[Array, "Timeline"]:
        """Return the rows of evenly spread stretches, and those as series of their own."""
        rows = np.argsort(self.series, kind="stable")
        parts = np.zeros(len(rows), np.int64)
        if len(rows) > n_stretches * length:
            starts = np.linspace(0, len(rows) - length, n_stretches).astype(int)
            rows = rows[(starts[:, None] + np.arange(length)).ravel()]
            parts = np.repeat(np.arange(n_stretches), length)
        series = np.unique(self.series[rows] * n_stretches + parts, return_inverse=True)[1]
        return rows, self.take(rows)._replace(series=series.astype(np.int64))


def carry(values: Array, keep: Any, series: Array, state: Array) -> Array:
    """Run ``state = keep * state + values`` along each series, in place.

    Return the state as it was before each row.
    """
    keep = np.asarray(keep, float)
    if keep.shape != values.shape:
        keep = np.ndarray(values.shape, float, keep, strides=(0, 0))  # quicker than broadcast_to
    return _entrywise.carry(values, keep, series, state)


def around(values: Array, keep: float, line: Timeline) -> Array:
    """Return the discounted sums of the values before and after each row, in its series."""
    shape = line.n_series, values.shape[1]
    before = carry(values, keep, line.series, np.zeros(shape))
    before += carry(values[::-1], keep, line.series[::-1], np.zeros(shape))[::-1]
    return before


def missing_beside(X: Array, line: Timeline, beyond: float) -> tuple[Array, Array]:
    """Count the holes straight before and after each entry, with so many `beyond` the ends."""
    missing, shape = np.isnan(X).astype(float), (line.n_series, X.shape[1])
    before = carry(missing, missing, line.series, np.full(shape, float(beyond)))
    after = carry(missing[::-1], missing[::-1], line.series[::-1], np.full(shape, float(beyond)))
    return before, after[::-1]


def cadences(X: Array, line: Timeline) -> Array:
    """Return each feature's steps between its closest entries, but for a few that are closer."""
    missing = np.isnan(X)
    steps = (1.0 + line.skips)[:, None]
    state = np.full((line.n_series, X.shape[1]), FIRST)
    gaps = np.where(missing, FIRST, carry(missing * steps, missing, line.series, state) + steps)
    counts, result = np.sum(gaps < FIRST, axis=0), np.ones(X.shape[1])
    for j in np.flatnonzero(np.sum(gaps == 1, axis=0) < CLOSEST * counts):
        result[j] = np.sort(gaps[:, j])[int(CLOSEST * counts[j])]
    return result


def of_series(table: Array, sources: Array, blank: Array | float) -> Array:
    """Return these rows of a table with one for each series, and blanks for those that it lacks."""
    result = np.full((len(sources), *table.shape[1:]), blank, float)
    known = (sources >= 0) & (sources < len(table))
    result[known] = table[sources[known]]
    return result
