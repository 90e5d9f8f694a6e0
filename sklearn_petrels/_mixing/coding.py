"""From a table's own columns to those that are modelled, and back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .._input import Array
from .gaussians import LEAST_VARIANCE

INDICATOR = 2.0  # the height at which a balanced flag varies as much as a standardised number
INDICATOR_FLOOR = 0.05  # on its variance, or components would lock on to levels and ignore the rest
WARP = 0.6  # of the way to normal scores; all the way loses the linear relations
KNOTS = np.linspace(0, 1, 33)
LEAST_TO_WARP = 20  # entries
FARTHEST = 1e4  # deviations; beyond this, squares would drown the other rows in rounding


@dataclass(frozen=True)
class Coding:
    """Numbers are standardised in place. Each category's levels follow, as indicators.

    An origin is NaN until its column has been seen, and a unit zero until it has varied. Until
    then the column is coded as zeros, so a stream can settle both without undoing anything.
    """

    numbers: Array  # their positions in the table
    origins: Array
    units: Array
    owners: Array  # for each indicator, the position of its category
    levels: Array

    @classmethod
    def blank(cls, n_levels: Array) -> "Coding":
        numbers, none = np.flatnonzero(n_levels == 0), np.empty(0, np.intp)
        return cls(numbers, np.full(len(numbers), np.nan), np.zeros(len(numbers)), none, none)

    def extended(self, X: Array, n_levels: Array) -> "Coding":
        """Take in the columns and the levels that these rows are the first to show."""
        origins, units = self.origins.copy(), self.units.copy()
        for j in np.flatnonzero(units == 0):
            values = X[:, self.numbers[j]]
            values = values[~np.isnan(values)]
            if len(values):
                if np.isnan(origins[j]):
                    origins[j] = values.mean() if np.ptp(values) else values[0]
                peak = np.abs(values - origins[j]).max()
                units[j] = peak and peak * np.sqrt(np.mean(((values - origins[j]) / peak) ** 2))
        known = np.bincount(self.owners, minlength=len(n_levels))
        new = [np.arange(known[j], n_levels[j]) for j in np.flatnonzero(n_levels)]
        owners = np.r_[self.owners, np.repeat(np.arange(len(n_levels)), n_levels - known)]
        return Coding(self.numbers, origins, units, owners, np.concatenate([self.levels, *new]))

    @cached_property
    def sources(self) -> Array:
        """The table's column behind each coded one."""
        return np.r_[self.numbers, self.owners]

    @cached_property
    def is_indicator(self) -> Array:
        return np.arange(len(self.sources)) >= len(self.numbers)

    @property
    def floors(self) -> Array:
        return np.where(self.is_indicator, INDICATOR_FLOOR, LEAST_VARIANCE)

    def standardised(self, numbers: Array) -> Array:
        scaled = (numbers - np.nan_to_num(self.origins)) / np.where(self.units, self.units, np.inf)
        return np.clip(scaled, -FARTHEST, FARTHEST)

    def encode(self, X: Array) -> Array:
        codes = X[:, self.owners]
        indicators = np.where(np.isnan(codes), np.nan, INDICATOR * (codes == self.levels))
        return np.hstack([self.standardised(X[:, self.numbers]), indicators])

    def decode(
        self, X: Array, means: Array, deviations: Array, rng: np.random.Generator | None = None
    ) -> tuple[Array, Array]:
        """Return X completed, and its deviations. Levels are the likeliest, or drawn by `rng`.

        A category's deviation is the root of the chance that its level is wrong.
        """
        fills, spreads, n = np.zeros(X.shape), np.zeros(X.shape), len(self.numbers)
        fills[:, self.numbers] = np.nan_to_num(self.origins) + means[:, :n] * self.units
        spreads[:, self.numbers] = deviations[:, :n] * self.units
        for owner in np.unique(self.owners):
            chances = np.maximum(means[:, n + np.flatnonzero(self.owners == owner)], 1e-9)
            chances /= chances.sum(axis=1, keepdims=True)
            race = chances if rng is None else chances / rng.exponential(size=chances.shape)
            fills[:, owner] = race.argmax(axis=1)
            spreads[:, owner] = np.sqrt(1 - chances.max(axis=1))
        holes = np.isnan(X)
        return np.where(holes, fills, X), spreads * holes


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
            ranks = np.searchsorted(values, x) + np.searchsorted(values, x, "right")
            y = WARP * ndtri(ranks / (2 * len(values))) + (1 - WARP) * x
            beyond = np.array([[1.0], [1 - WARP]]) * 2 * FARTHEST
            inside = np.array([x, y])
            knots[j] = np.hstack([inside[:, :1] - beyond, inside, inside[:, -1:] + beyond])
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
