"""The position of each row in time, counted in steps, and recurrences along each series."""

from typing import Any, NamedTuple

import numpy as np

from ..._input import Array
from ..._kernels.kalman import _entrywise

MAX_FILLED_SKIP = 64  # the most skipped steps in one gap that are replaced by empty rows
MAX_EMPTY_RATIO = 9  # empty rows per real row, which keeps the cost linear in the number of rows
CADENCE_QUANTILE = 0.05  # quantile of the gaps between a feature's entries that is its cadence
NO_GAP = 1e300  # the gap before a series' first entry


class Timeline(NamedTuple):
    """Arrays with one entry per row. Series may be interleaved, and each is in time order."""

    series: Array  # numbered from zero
    ticks: Array  # the time in steps: whole numbers, stored as floats
    skips: Array  # the number of steps with no row since the previous row of the series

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

    def with_empty_rows(self, X: Array) -> tuple[Array, "Timeline", Array | slice]:
        """Insert empty rows in the shortest gaps. Return the rows, timeline and X's positions.

        The Kalman filter crosses a gap exactly, but the seasonal mean needs a row at each lag.
        """
        ascending = np.sort(self.skips[(self.skips > 0) & (self.skips <= MAX_FILLED_SKIP)])
        affordable = ascending[np.cumsum(ascending) <= MAX_EMPTY_RATIO * len(X)]
        if not len(affordable):
            return X, self, slice(None)
        n_empty = np.where(self.skips <= affordable[-1], self.skips, 0)
        n_empty[np.cumsum(n_empty) > MAX_EMPTY_RATIO * len(X)] = 0
        places, source = np.cumsum(n_empty + 1) - 1, np.repeat(np.arange(len(X)), n_empty + 1)
        ticks = self.ticks[source] - (places[source] - np.arange(len(source)))
        rows = np.full((len(source), X.shape[1]), np.nan)
        rows[places] = X
        return rows, Timeline(self.series[source], ticks, (self.skips - n_empty)[source]), places

    def stretches(self, n_stretches: int, length: int) -> tuple[Array, "Timeline"]:
        """Sample evenly spaced stretches. Return their rows, and a timeline of one series each."""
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


def sums_around(values: Array, keep: float, line: Timeline) -> Array:
    """Return the discounted sums of the values before and after each row, in its series."""
    shape = line.n_series, values.shape[1]
    before = carry(values, keep, line.series, np.zeros(shape))
    before += carry(values[::-1], keep, line.series[::-1], np.zeros(shape))[::-1]
    return before


def missing_beside(X: Array, line: Timeline, beyond: float) -> tuple[Array, Array]:
    """Count the consecutive missing values just before and just after each entry.

    `beyond` values are assumed to be missing outside each end of a series.
    """
    missing, shape = np.isnan(X).astype(float), (line.n_series, X.shape[1])
    before = carry(missing, missing, line.series, np.full(shape, float(beyond)))
    after = carry(missing[::-1], missing[::-1], line.series[::-1], np.full(shape, float(beyond)))
    return before, after[::-1]


def cadences(X: Array, line: Timeline) -> Array:
    """Return each feature's cadence: its sampling interval in steps, ignoring rare short gaps."""
    missing = np.isnan(X)
    steps = (1.0 + line.skips)[:, None]
    state = np.full((line.n_series, X.shape[1]), NO_GAP)
    gaps = np.where(missing, NO_GAP, carry(missing * steps, missing, line.series, state) + steps)
    counts, result = np.sum(gaps < NO_GAP, axis=0), np.ones(X.shape[1])
    for j in np.flatnonzero(np.sum(gaps == 1, axis=0) < CADENCE_QUANTILE * counts):
        result[j] = np.sort(gaps[:, j])[int(CADENCE_QUANTILE * counts[j])]
    return result


def of_series(table: Array, sources: Array, blank: Array | float) -> Array:
    """Return ``table[sources]``, with `blank` for series that have no row in the table."""
    result = np.full((len(sources), *table.shape[1:]), blank, float)
    known = (sources >= 0) & (sources < len(table))
    result[known] = table[sources[known]]
    return result
