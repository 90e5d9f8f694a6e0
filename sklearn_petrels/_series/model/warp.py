"""The warp: a variance-stabilising transform, for noise that grows with a feature's level."""

from typing import NamedTuple

import numpy as np

from ..._input import Array
from ..._kernels.kalman import _entrywise
from ..axis.timeline import Timeline
from .processes import Estimates

MIN_SLOPE = 0.2  # noise level, relative to that at the mean, below which the root becomes linear
GROWTH_Z = 3  # standard errors at which the growth of the noise is significant
MIN_RANGE = 0.1  # in standard deviations below the mean; this bounds `bend`
TINY = 1e-300


class Warp(NamedTuple):
    """Standardises each feature, and applies a square root or a logarithm where needed.

    With u = (x - mean) / scale, the noise variance is proportional to 1 + bend u, or to its square
    if `logarithmic`. In the first case y = 2 (√(1 + bend u) - 1) / bend, the Anscombe transform for
    counts. In the second y = log(1 + bend u) / bend, which also makes a multiplicative season
    additive. Either way y has constant noise variance, and y = u where `bend` is zero.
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
        return _entrywise.warp(X, *self, MIN_SLOPE)

    def backward(self, estimates: Estimates) -> Estimates:
        """Return the means and variances of the rows, given those of their warped form."""
        return Estimates(*_entrywise.unwarp(*estimates, *self, MIN_SLOPE))

    def candidates(self, X: Array, line: Timeline) -> tuple["Warp", "Warp"]:
        """Return a root and a logarithmic warp, fitted to how X's changes grow with its level."""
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
        sum_of_squares = np.sum(level**2, axis=0) + TINY
        growth = np.where(total > GROWTH_Z * error, total, 0) / sum_of_squares
        lowest = np.fmin.reduce(u, axis=0, initial=-MIN_RANGE)
        root = np.minimum(2 * growth, 1 / -lowest)
        # Try the logarithm only for positive features whose changes may be proportional to the
        # level.
        zero = np.minimum(-self.mean / self.scale, -MIN_RANGE)
        fits = (
            (zero < lowest)
            & (growth > 0)
            & (growth + GROWTH_Z * error / sum_of_squares > 1 / -zero)
        )
        both = (root, np.zeros_like(fits)), (np.where(fits, 1 / -zero, root) * fits.any(), fits)
        first, second = (Warp(self.mean, self.scale, *how)._centred(X) for how in both)
        return first, second

    def _centred(self, X: Array) -> "Warp":
        """Return an equivalent warp for which the warped rows have mean zero."""
        y = self.forward(X)
        centre = np.nansum(y, axis=0) / np.maximum(np.sum(~np.isnan(y), axis=0), 1)
        centre = np.where(self.bend != 0, centre, 0)[None]
        (mean,), _ = self.backward(Estimates(centre, 0 * centre))
        exponent = self.bend * centre[0]
        slope = np.maximum(
            np.where(self.logarithmic, np.exp(exponent), 1 + exponent / 2), MIN_SLOPE
        )
        bend = np.where(self.logarithmic, self.bend, self.bend / slope)
        return Warp(mean, self.scale * slope, bend, self.logarithmic)
