"""Standardise features, and even out noise that grows with the level."""

from typing import NamedTuple

import numpy as np

from ..._input import Array
from ..._kernels.kalman import _entrywise
from ..axis.timeline import Timeline
from .processes import Estimates

QUIETEST = 0.2  # of the noise at the mean: below it the root goes on as a straight line
SIGNIFICANT = 3  # standard errors of the growth of the noise
LEAST_RANGE = 0.1  # deviations below the mean, which bounds the bend
TINY = 1e-300


class Warp(NamedTuple):
    """With u = (x - mean) / scale, the noise's variance goes as 1 + bend u.

    Rows are modelled as y = 2 (√(1 + bend u) - 1) / bend, whose noise is even. That is
    Anscombe's root for counts, and u itself where the bend is zero.
    """

    mean: Array
    scale: Array
    bend: Array

    def of(self, features: slice) -> "Warp":
        return Warp(*(array[features] for array in self))

    def forward(self, X: Array) -> Array:
        return _entrywise.warp(X, *self, QUIETEST)

    def backward(self, estimates: Estimates) -> Estimates:
        """Return the means and variances of the rows, given those of their warped form."""
        return Estimates(*_entrywise.unwarp(*estimates, *self, QUIETEST))

    def bent(self, X: Array, line: Timeline) -> "Warp":
        """Bend this straight warp as far as X changes faster where it is higher."""
        order = np.argsort(line.series, kind="stable")
        u = self.forward(X[order])
        pairs = ~np.isnan(u[1:] + u[:-1]) & (np.diff(line.series[order]) == 0)[:, None]
        n = np.maximum(pairs.sum(axis=0), 1)
        size = np.where(pairs, np.abs(u[1:] - u[:-1]), 0)
        level = np.where(pairs, u[1:] + u[:-1], 0) / 2
        level = pairs * (level - level.sum(axis=0) / n)
        # Regress the relative size of a change on its level. A variance grows twice as fast.
        products = level * (size / (size.sum(axis=0) / n + TINY) - 1)
        total, error = products.sum(axis=0), np.sqrt(np.sum(products**2, axis=0))
        growth = np.where(total > SIGNIFICANT * error, total, 0) / (np.sum(level**2, axis=0) + TINY)
        lowest = np.fmin.reduce(u, axis=0, initial=-LEAST_RANGE)
        bend = np.minimum(2 * growth, (1 - QUIETEST**2) / -lowest)
        y = self._replace(bend=bend).forward(X)
        given = np.maximum(np.sum(~np.isnan(y), axis=0), 1)
        centre = np.where(bend != 0, np.nansum(y, axis=0) / given, 0)
        slope = np.maximum(1 + bend / 2 * centre, QUIETEST)  # the same curve, about its new mean
        mean = self.mean + self.scale * (centre + bend / 4 * centre**2)
        return Warp(mean, self.scale * slope, bend / slope)
