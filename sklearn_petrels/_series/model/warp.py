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
    """With u = (x - mean) / scale, the noise's variance goes as 1 + bend u, or as its square.

    Rows are modelled as y = 2 (√(1 + bend u) - 1) / bend, which is Anscombe's root for counts, or
    as y = log(1 + bend u) / bend, which also makes a season that scales with the level a fixed
    one. Either way the noise is even, and y is u itself where the bend is zero.
    """

    mean: Array
    scale: Array
    bend: Array
    logarithmic: Array

    @classmethod
    def straight(cls, mean: Array, scale: Array) -> "Warp":
        return cls(mean, scale, np.zeros_like(mean), np.zeros(len(mean), bool))

    def of(self, features: slice) -> "Warp":
        return Warp(*(array[features] for array in self))

    def forward(self, X: Array) -> Array:
        return _entrywise.warp(X, *self, QUIETEST)

    def backward(self, estimates: Estimates) -> Estimates:
        """Return the means and variances of the rows, given those of their warped form."""
        return Estimates(*_entrywise.unwarp(*estimates, *self, QUIETEST))

    def bent(self, X: Array, line: Timeline) -> tuple["Warp", "Warp"]:
        """Bend this straight warp, both ways, as far as X changes faster where it is higher."""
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
        spread = np.sum(level**2, axis=0) + TINY
        growth = np.where(total > SIGNIFICANT * error, total, 0) / spread
        lowest = np.fmin.reduce(u, axis=0, initial=-LEAST_RANGE)
        root = np.minimum(2 * growth, 1 / -lowest)
        # The logarithm is only offered to positive features whose changes may be in proportion.
        zero = np.minimum(-self.mean / self.scale, -LEAST_RANGE)
        fits = (zero < lowest) & (growth > 0) & (growth + SIGNIFICANT * error / spread > 1 / -zero)
        both = (root, np.zeros_like(fits)), (np.where(fits, 1 / -zero, root) * fits.any(), fits)
        first, second = (Warp(self.mean, self.scale, *how)._centred(X) for how in both)
        return first, second

    def _centred(self, X: Array) -> "Warp":
        """Return the same curve about the mean of the warped rows."""
        y = self.forward(X)
        centre = np.nansum(y, axis=0) / np.maximum(np.sum(~np.isnan(y), axis=0), 1)
        centre = np.where(self.bend != 0, centre, 0)[None]
        (mean,), _ = self.backward(Estimates(centre, 0 * centre))
        turn = self.bend * centre[0]
        slope = np.maximum(np.where(self.logarithmic, np.exp(turn), 1 + turn / 2), QUIETEST)
        bend = np.where(self.logarithmic, self.bend, self.bend / slope)
        return Warp(mean, self.scale * slope, bend, self.logarithmic)
