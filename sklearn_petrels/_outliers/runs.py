"""Runs of similar values in time. An extreme entry in a long enough run is not an outlier.

Examples are a lasting shift of level, and a peak that rises and falls gradually.
"""

from typing import NamedTuple

import numpy as np

from .._input import Array
from .._kernels.kalman._entrywise import count_runs
from .fences import Fences


class Runs(NamedTuple):
    """For each series and column, the last entry and the length of the run that ends there.

    A sensor that is stuck on an error code must not form a run. So a repeated value extends a run
    only if it could be a new set point: it differs from the median by less than half the median.
    """

    last: Array
    envelope: Array  # the run's largest distance from the median, which decays over time
    lengths: Array

    @classmethod
    def blank(cls, n_series: int, n_columns: int) -> "Runs":
        return cls(*np.zeros((3, n_series, n_columns)))

    def for_series(self, n_series: int) -> "Runs":
        """Return the same runs, with room for at least `n_series` series."""
        n_new = n_series - len(self.last)
        return Runs(*(np.pad(part, ((0, n_new), (0, 0))) for part in self)) if n_new > 0 else self

    def follow(self, X: Array, series: Array, fences: Fences) -> Array:
        """Update the runs with these rows, in place. Return the run length up to each entry."""
        return count_runs(X, series, fences.median, np.maximum(*fences.inner), *self)


def lengths_after(X: Array, series: Array, fences: Fences) -> Array:
    """Return the length of the run that starts at each entry."""
    runs = Runs.blank(series.max() + 1, X.shape[1])
    return runs.follow(X[::-1], series[::-1], fences)[::-1]


def is_alone(X: Array, lengths: Array, fences: Fences) -> Array:
    """Mark the entries whose run is too short to support them.

    Each doubling of the distance beyond the inner fence needs one more entry in the run.
    """
    return np.asarray(np.log2(np.maximum(fences.multiples(X, fences.inner), 1)) >= lengths)
