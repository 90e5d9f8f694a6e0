"""Encode a table's columns as the numeric columns that the mixtures model, and decode them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._input import Array
from .categories import CategoricalColumn

# Added to the variances of indicators and of category means. Otherwise each component would fit one
# category and ignore the other columns.
INDICATOR_FLOOR, MEAN_FLOOR = 0.05, 0.01
COMMON_CATEGORIES = 5  # the most frequent categories, which always get an indicator
# A column spans orders of magnitude if its standard deviation is this many times a small entry.
WIDE_RANGE = 100
MIN_TO_COMPRESS = 20  # nonzero entries
# Standardised values are clipped here. Larger squares would make the other rows vanish in rounding.
MAX_Z_SCORE = 1e4
NONE = -1


def _knee(values: Array) -> float:
    """Return the scale for an asinh transform, or zero if the values need none.

    They need one if they span orders of magnitude. The scale is below the size of small entries.
    """
    sizes = np.sort(np.abs(values[values != 0]))
    if len(sizes) < MIN_TO_COMPRESS:
        return 0.0
    # With both signs, some entries are near zero by chance, so use the median size as "small".
    small = sizes[len(sizes) // (2 if values.min() < 0 < values.max() else 10)]
    return small / 10 if sizes[-1] * np.std(values / sizes[-1]) > WIDE_RANGE * small else 0.0


@dataclass(frozen=True)
class Coding:
    """The coded columns: first the standardised numeric columns, then those for categories.

    A numeric column that spans orders of magnitude is first compressed, to asinh(x / knee).

    A categorical column is one-hot encoded, with one category dropped. If it has many categories,
    only the most frequent get an indicator. Any other category is represented by its mean of each
    numeric column (target encoding). These columns are appended as the categories appear.

    An origin is NaN until its column has been observed, and a unit is zero until the column has
    varied. Until then the column is coded as zeros, so a stream can set both later without
    invalidating its sums.
    """

    numbers: Array  # the positions of the numeric columns in the table
    knees: Array  # the scales of asinh, or zero for no compression
    origins: Array  # subtracted to standardise, after any compression
    units: Array  # the divisors that standardise
    # For each coded column that comes from a categorical one. `levels` or `averaged` is NONE.
    owners: Array  # the position of the categorical column in the table
    levels: Array  # for an indicator, the code of its category
    averaged: Array  # for a category mean, the index in `numbers` of the averaged column

    @classmethod
    def blank(cls, n_categories: Array) -> "Coding":
        numbers, none = np.flatnonzero(n_categories == 0), np.empty(0, np.intp)
        zeros = np.zeros(len(numbers))
        return cls(numbers, zeros, zeros + np.nan, zeros, none, none, none)

    def with_numbers(self, X: Array) -> "Coding":
        """Set the origins and units that these rows are the first to determine."""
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

    def with_categories(self, column: int, X: Array, n_known: int, n_categories: int) -> "Coding":
        """Add coded columns for the categories of `column` after the first `n_known`."""
        own, n, codes = self.owners == column, len(self.numbers), X[:, column]
        if n_known == n_categories or (self.averaged[own] != NONE).any():
            return self
        counts = np.bincount(codes[codes == codes].astype(np.intp), minlength=n_categories)
        new = n_known + np.argsort(-counts[n_known:], kind="stable")
        if own.sum() + len(new) - (not n_known) <= COMMON_CATEGORIES + n:
            levels, averaged = new[: len(new) - (not n_known)], np.arange(0)
        else:
            levels, averaged = new[: max(COMMON_CATEGORIES - own.sum(), 0)], np.arange(n)
        return replace(
            self,
            owners=np.r_[self.owners, np.full(len(levels) + len(averaged), column)],
            levels=np.r_[self.levels, levels, np.full(len(averaged), NONE)],
            averaged=np.r_[self.averaged, np.full(len(levels), NONE), averaged],
        )

    @cached_property
    def sources(self) -> Array:
        """For each coded column, the position of the table's column that it comes from."""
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

    # Numeric columns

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
        return np.asarray((compressed - self._zeros) / units).clip(-MAX_Z_SCORE, MAX_Z_SCORE)

    def compressed(self, Z: Array) -> Array:
        """Undo the standardisation of the numeric columns, but not the compression."""
        return np.asarray(self._zeros + Z[:, : len(self.numbers)] * self.units)

    def restored(self, means: Array, stds: Array) -> tuple[Array, Array]:
        """Return the numeric columns' means and standard deviations in the table's units.

        Compression is undone at two points, the mean ± one standard deviation.
        """
        means, stds = self.compressed(means), stds[:, : len(self.numbers)] * self.units
        if (at := np.flatnonzero(self.knees)).size:
            ends = [means[:, at] - stds[:, at], means[:, at] + stds[:, at]]
            low, high = self.knees[at] * np.sinh(np.clip(ends, -50, 50))
            means[:, at], stds[:, at] = (low + high) / 2, (high - low) / 2
        return means, stds

    # Whole rows

    def scaled(self, X: Array) -> Array:
        """Return the table with its numeric columns standardised, for a `CategoricalColumn`."""
        scaled = X.copy()
        scaled[:, self.numbers] = self.standardised(X[:, self.numbers])
        return scaled

    def encode(
        self, scaled: Array, categoricals: Sequence[CategoricalColumn], learned: bool = False
    ) -> Array:
        """Encode `scaled` rows. `learned` says whether the category means include them."""
        codes = scaled[:, self.owners]
        coded = np.where(np.isnan(codes), np.nan, codes == self.levels)
        for categorical in categoricals if self.is_mean.any() else ():
            own = self.owners == categorical.column
            if (at := own & (self.averaged != NONE)).any():
                is_common = np.isin(scaled[:, [categorical.column]], self.levels[own])
                means = categorical.means(scaled, self.averaged[at], learned)
                coded[:, at] = np.where(is_common, 0, means)
        return np.hstack([scaled[:, self.numbers], coded])

    def probabilities(self, categorical: CategoricalColumn, means: Array) -> Array:
        """Return each category's probability, from the predicted means of the indicators.

        The categories without an indicator share the remainder in proportion to their frequencies.
        """
        at = (self.owners == categorical.column) & (self.levels != NONE)
        common, rest = means[:, len(self.numbers) :][:, at], categorical.frequencies.copy()
        rest[self.levels[at]] = 0
        proba = np.outer(1 - common.sum(axis=1), rest / max(rest.sum(), 1e-300))
        proba[:, self.levels[at]] = common
        return np.asarray(np.maximum(proba, 0))
