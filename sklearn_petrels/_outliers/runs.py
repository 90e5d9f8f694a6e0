"""Neighbours in time bear a far entry out: a level that lasts, or a spike that rises and falls."""

from typing import NamedTuple

import numpy as np

from .._input import Array
from .._kernels.kalman._entrywise import count_runs
from .fences import Fences


class Runs(NamedTuple):
    """For each series and column, its last entry and the length of the run that ends there.

    A sensor that is stuck on a code makes no run. A value that repeats counts only if it could be
    a new set point, within half of the median.
    """

    last: Array
    envelope: Array
    lengths: Array

    @classmethod
    def blank(cls, n_series: int, n_columns: int) -> "Runs":
        return cls(*np.zeros((3, n_series, n_columns)))

    def for_series(self, n_series: int) -> "Runs":
        """Return the same runs, with room for at least so many series."""
        n_new = n_series - len(self.last)
        return Runs(*(np.pad(part, ((0, n_new), (0, 0))) for part in self)) if n_new > 0 else self

    def follow(self, X: Array, series: Array, fences: Fences) -> Array:
        """Move on through the rows, in place. Return the length of the run up to each entry."""
        return count_runs(X, series, fences.median, np.maximum(*fences.inner), *self)


def lengths_after(X: Array, series: Array, fences: Fences) -> Array:
    """Return the length of the run from each entry on."""
    runs = Runs.blank(series.max() + 1, X.shape[1])
    return runs.follow(X[::-1], series[::-1], fences)[::-1]


def is_alone(X: Array, lengths: Array, fences: Fences) -> Array:
    """Mark the entries whose run is too short. Each doubling of the distance needs one more."""
    return np.asarray(np.log2(np.maximum(fences.multiples(X, fences.inner), 1)) >= lengths)
