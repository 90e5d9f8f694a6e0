"""The series of a panel keep their own levels: the model sees rows less their series' means.

`sums` has a row for each series: its totals, and then its counts of entries.
"""

import numpy as np

from ..._input import Array
from ..axis.timeline import carry
from ..model.model import filled


def _parts(X: Array) -> Array:
    return np.hstack([filled(X, 0.0), ~np.isnan(X)])


def _means(sums: Array, fallback: Array | float) -> Array:
    totals, counts = np.hsplit(sums, 2)
    return np.where(counts > 0, totals / np.maximum(counts, 1), fallback)


def whole_levels(X: Array, series: Array, sums: Array, pooled: Array) -> Array:
    """Return each row's level from all rows, which are added to both sums.

    A series that has never shown a feature gets the `pooled` mean of all.
    """
    parts = _parts(X)
    carry(parts, 1, series, sums)
    pooled += parts.sum(axis=0)
    return _means(sums, _means(pooled, 0.0))[series]


def running_levels(X: Array, series: Array, sums: Array, pooled: Array) -> Array:
    """Return each row's level from the rows before it. A first entry is its own level."""
    parts = _parts(X)
    others = _means(carry(parts, 1, np.zeros_like(series), pooled), 0.0)
    return _means(carry(parts, 1, series, sums), filled(X, others))


def _doubts(series: Array, sums: Array) -> Array:
    """Return the variance of the levels that had to be borrowed, and zero for the others."""
    known = np.hsplit(sums, 2)[1] > 0
    means, n = _means(sums, 0.0), np.maximum(known.sum(axis=0), 1)
    return ~known[series] * np.sum(known * (means - means.sum(axis=0) / n) ** 2, axis=0) / n


def of_other_rows(
    X: Array, series: Array, sums: Array, pooled: Array | None, causal: bool, follows: Array | bool
) -> tuple[Array | float, Array | float]:
    """Return the levels of rows that are not learned from, and their variances. It spoils `sums`.

    A row that `follows` the stream keeps the level that the stream's beliefs are about.
    """
    if pooled is None:
        return 0.0, 0.0
    before = _means(sums, np.nan)[series]
    level = (running_levels if causal else whole_levels)(X, series, sums, pooled.copy())
    kept = np.reshape(follows, (-1, 1)) & ~np.isnan(before) & (not causal)
    return np.where(kept, before, level), _doubts(series, sums)
