"""Transform skewed columns to be closer to normal, for the members that use warped columns."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._input import Array
from .coding import MAX_Z_SCORE

WARP = 0.6  # weight of the normal scores; a weight of 1 would destroy linear relations
KNOTS = np.linspace(0, 1, 33)  # quantile levels
MIN_TO_WARP = 20  # entries
EITHER_SIDE = np.array([[-1.0], [1.0]])


@dataclass(frozen=True)
class Warp:
    """Increasing piecewise linear maps, between the identity and a normal quantile transform."""

    knots: dict[int, Array]  # for each warped column, a row of inputs and a row of outputs

    @classmethod
    def of(cls, numbers: Array) -> "Warp":
        knots = {}
        for j, column in enumerate(numbers.T):
            values = np.sort(column[~np.isnan(column)])
            if len(values) < MIN_TO_WARP:
                continue
            x = np.unique(values[np.rint(KNOTS * (len(values) - 1)).astype(int)])
            below, up_to = np.searchsorted(values, [x, np.nextafter(x, np.inf)]) / len(values)
            y = WARP * ndtri((below + up_to) / 2) + (1 - WARP) * x
            # Keep the slope beyond a point mass, since a bend there would bias the imputed values.
            slopes = np.gradient(y, x) if len(x) > 1 else 1
            slopes = np.where(up_to - below > KNOTS[1], slopes, 1 - WARP)[[0, -1]]
            beyond, inside = 2 * MAX_Z_SCORE * np.array([[1, 1], slopes]), np.array([x, y])
            knots[j] = np.c_[inside[:, 0] - beyond[:, 0], inside, inside[:, -1] + beyond[:, 1]]
        return cls(knots)

    def forward(self, Z: Array) -> Array:
        warped = Z.copy()
        for j, (x, y) in self.knots.items():
            warped[:, j] = np.interp(Z[:, j], x, y)
        return warped

    @cached_property
    def _inverse(self) -> "Pieces":
        return Pieces.of(self.knots)

    def backward(self, missing: Array, means: Array, variances: Array) -> None:
        """Unwarp the moments of the missing values in place, at the mean ± one std."""
        if not self.knots:
            return
        pieces = self._inverse
        rows, positions = np.nonzero(missing[:, pieces.columns])
        at = rows, pieces.columns[positions]
        low, high = pieces.inputs(means[at] + EITHER_SIDE * np.sqrt(variances[at]), positions)
        means[at], variances[at] = (low + high) / 2, ((high - low) / 2) ** 2


class Pieces(NamedTuple):
    """The linear pieces of all maps, concatenated so that one search serves every column."""

    columns: Array
    reach: float  # all maps are linear beyond this output, on either side
    starts: Array  # each piece's first output, plus 3 × `reach` for each earlier column
    knots: Array  # the input and the output of a point on each piece
    slopes: Array

    @classmethod
    def of(cls, knots: dict[int, Array]) -> "Pieces":
        maps = list(knots.values())
        reach = 1 + max(np.abs(y[1:-1]).max() for _, y in maps)
        starts = [np.r_[-1.5 * reach, y[1:-1]] + 3 * reach * i for i, (_, y) in enumerate(maps)]
        points = np.hstack([np.c_[each[:, 1], each[:, 1:-1]] for each in maps])
        slopes = np.hstack([np.diff(x) / np.maximum(np.diff(y), 1e-300) for x, y in maps])
        return cls(np.array(list(knots)), reach, np.hstack(starts), points, slopes)

    def inputs(self, outputs: Array, positions: Array) -> Array:
        """Invert the maps. `positions` are indices into `columns`."""
        keys = outputs.clip(-self.reach, self.reach) + 3 * self.reach * positions
        pieces = self.starts.searchsorted(keys) - 1
        x, y = self.knots[:, pieces]
        return np.asarray(x + self.slopes[pieces] * (outputs - y))
