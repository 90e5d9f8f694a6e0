"""From a table's own columns to those that the mixtures model, and back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._input import Array
from .categories import Category

# Added to the variances, or components would lock on to levels and ignore the rest.
INDICATOR_FLOOR, MEAN_FLOOR = 0.05, 0.01
COMMON_LEVELS = 5  # have indicators, however many more there are
DECADES = 100  # a column spans orders of magnitude if its deviation is this many small entries
LEAST_TO_COMPRESS = 20  # entries
FARTHEST = 1e4  # deviations; beyond this, squares would drown the other rows in rounding
NONE = -1


def _knee(values: Array) -> float:
    """Return a size below that of small entries if these span orders of magnitude, or else zero."""
    sizes = np.sort(np.abs(values[values != 0]))
    if len(sizes) < LEAST_TO_COMPRESS:
        return 0.0
    # Entries of both signs come near zero by chance, so there the median one counts as small.
    small = sizes[len(sizes) // (2 if values.min() < 0 < values.max() else 10)]
    return small / 10 if sizes[-1] * np.std(values / sizes[-1]) > DECADES * small else 0.0


@dataclass(frozen=True)
class Coding:
    """Numbers are standardised, and come first. The categories' columns follow as they arise.

    A number that spans orders of magnitude is first compressed, to asinh(x / knee).

    A category has an indicator for each level but one. If that would take more columns, it has
    them for its commonest levels, and any other level stands as its mean of each number.

    An origin is NaN until its column has been seen, and a unit zero until it has varied. Until
    then the column is coded as zeros, so a stream can settle both without undoing anything.
    """

    numbers: Array  # their positions in the table
    knees: Array
    origins: Array
    units: Array
    # For each of the categories' columns: its category's position, and one of the other two.
    owners: Array
    levels: Array
    averaged: Array  # the place among the numbers

    @classmethod
    def blank(cls, n_levels: Array) -> "Coding":
        numbers, none = np.flatnonzero(n_levels == 0), np.empty(0, np.intp)
        zeros = np.zeros(len(numbers))
        return cls(numbers, zeros, zeros + np.nan, zeros, none, none, none)

    def with_numbers(self, X: Array) -> "Coding":
        """Take in the numbers that these rows are the first to show."""
        knees, origins, units = self.knees.copy(), self.origins.copy(), self.units.copy()
        for j in np.flatnonzero(units == 0):
            values = X[:, self.numbers[j]]
            values = values[~np.isnan(values)]
            if len(values):
                if np.isnan(origins[j]):
                    knees[j] = _knee(values)
                    values = np.arcsinh(values / knees[j]) if knees[j] else values
                    origins[j] = values.mean() if np.ptp(values) else values[0]
                peak = np.abs(values - origins[j]).max()
                units[j] = peak and peak * np.sqrt(np.mean(((values - origins[j]) / peak) ** 2))
        return replace(self, knees=knees, origins=origins, units=units)

    def with_levels(self, column: int, X: Array, n_known: int, n_levels: int) -> "Coding":
        """Take in the levels of a category that come after the first `n_known`."""
        own, n, codes = self.owners == column, len(self.numbers), X[:, column]
        if n_known == n_levels or (self.averaged[own] != NONE).any():
            return self
        counts = np.bincount(codes[codes == codes].astype(np.intp), minlength=n_levels)
        new = n_known + np.argsort(-counts[n_known:], kind="stable")
        if own.sum() + len(new) - (not n_known) <= COMMON_LEVELS + n:
            levels, averaged = new[: len(new) - (not n_known)], np.arange(0)
        else:
            levels, averaged = new[: max(COMMON_LEVELS - own.sum(), 0)], np.arange(n)
        return replace(
            self,
            owners=np.r_[self.owners, np.full(len(levels) + len(averaged), column)],
            levels=np.r_[self.levels, levels, np.full(len(averaged), NONE)],
            averaged=np.r_[self.averaged, np.full(len(levels), NONE), averaged],
        )

    @cached_property
    def sources(self) -> Array:
        """The table's column behind each coded one."""
        return np.r_[self.numbers, self.owners]

    @cached_property
    def is_indicator(self) -> Array:
        return np.r_[np.zeros(len(self.numbers), bool), self.levels != NONE]

    @cached_property
    def is_mean(self) -> Array:
        return np.r_[np.zeros(len(self.numbers), bool), self.averaged != NONE]

    @property
    def floors(self) -> Array:
        kinds = [self.is_indicator, self.is_mean]
        return np.select(kinds, [INDICATOR_FLOOR, MEAN_FLOOR])

    # Numbers

    @cached_property
    def _zeros(self) -> Array:
        return np.nan_to_num(self.origins)

    def standardised(self, numbers: Array) -> Array:
        if (at := np.flatnonzero(self.knees)).size:
            numbers = numbers.copy()
            numbers[:, at] = np.arcsinh(numbers[:, at] / self.knees[at])
        return self.rescaled(numbers)

    def rescaled(self, compressed: Array) -> Array:
        units = np.where(self.units, self.units, np.inf)
        return np.asarray((compressed - self._zeros) / units).clip(-FARTHEST, FARTHEST)

    def compressed(self, Z: Array) -> Array:
        """Return the numbers of coded rows in their own units, but for any compression."""
        return np.asarray(self._zeros + Z[:, : len(self.numbers)] * self.units)

    def restored(self, means: Array, stds: Array) -> tuple[Array, Array]:
        """Return the numbers' moments, expanded from a point one deviation to either side."""
        means, stds = self.compressed(means), stds[:, : len(self.numbers)] * self.units
        if (at := np.flatnonzero(self.knees)).size:
            ends = [means[:, at] - stds[:, at], means[:, at] + stds[:, at]]
            low, high = self.knees[at] * np.sinh(np.clip(ends, -50, 50))
            means[:, at], stds[:, at] = (low + high) / 2, (high - low) / 2
        return means, stds

    # Whole rows

    def scaled(self, X: Array) -> Array:
        """Return the table with its numbers standardised, as a `Category` takes it."""
        scaled = X.copy()
        scaled[:, self.numbers] = self.standardised(X[:, self.numbers])
        return scaled

    def encode(self, scaled: Array, categories: Sequence[Category], learned: bool = False) -> Array:
        """Code `scaled` rows, which the categories may have `learned` from."""
        codes = scaled[:, self.owners]
        coded = np.where(np.isnan(codes), np.nan, codes == self.levels)
        for category in categories if self.is_mean.any() else ():
            own = self.owners == category.column
            if (at := own & (self.averaged != NONE)).any():
                is_common = np.isin(scaled[:, [category.column]], self.levels[own])
                means = category.means(scaled, self.averaged[at], learned)
                coded[:, at] = np.where(is_common, 0, means)
        return np.hstack([scaled[:, self.numbers], coded])

    def chances(self, category: Category, means: Array) -> Array:
        """Read each level's chance off the indicators' means. Those with none share the rest."""
        at = (self.owners == category.column) & (self.levels != NONE)
        common, rest = means[:, len(self.numbers) :][:, at], category.shares.copy()
        rest[self.levels[at]] = 0
        chances = np.outer(1 - common.sum(axis=1), rest / max(rest.sum(), 1e-300))
        chances[:, self.levels[at]] = common
        return np.asarray(np.maximum(chances, 0))
