"""Columns taken towards normal, for the members that model them so."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._input import Array
from .coding import FARTHEST

WARP = 0.6  # of the way to normal scores; all the way loses the linear relations
KNOTS = np.linspace(0, 1, 33)
LEAST_TO_WARP = 20  # entries


@dataclass(frozen=True)
class Warp:
    """Rising, piecewise linear maps that take skewed columns part of the way to normal."""

    knots: dict[int, Array]  # for each column that is warped, inputs above outputs

    @classmethod
    def of(cls, numbers: Array) -> "Warp":
        knots = {}
        for j, column in enumerate(numbers.T):
            values = np.sort(column[~np.isnan(column)])
            if len(values) < LEAST_TO_WARP:
                continue
            x = np.unique(values[np.rint(KNOTS * (len(values) - 1)).astype(int)])
            below, up_to = np.searchsorted(values, [x, np.nextafter(x, np.inf)]) / len(values)
            y = WARP * ndtri((below + up_to) / 2) + (1 - WARP) * x
            # Beyond a mass the map goes straight on, as a bend there would bias the fills.
            slopes = np.gradient(y, x) if len(x) > 1 else 1
            slopes = np.where(up_to - below > KNOTS[1], slopes, 1 - WARP)[[0, -1]]
            beyond, inside = 2 * FARTHEST * np.array([[1, 1], slopes]), np.array([x, y])
            knots[j] = np.c_[inside[:, 0] - beyond[:, 0], inside, inside[:, -1] + beyond[:, 1]]
        return cls(knots)

    def forward(self, Z: Array) -> Array:
        warped = Z.copy()
        for j, (x, y) in self.knots.items():
            warped[:, j] = np.interp(Z[:, j], x, y)
        return warped

    def backward(self, holes: Array, means: Array, variances: Array) -> None:
        """Unwarp the holes' moments in place, from a point one deviation to either side."""
        for j, (x, y) in self.knots.items():
            rows = np.flatnonzero(holes[:, j])
            mean, deviation = means[rows, j], np.sqrt(variances[rows, j])
            low, high = np.interp([mean - deviation, mean + deviation], y, x)
            means[rows, j], variances[rows, j] = (low + high) / 2, ((high - low) / 2) ** 2
