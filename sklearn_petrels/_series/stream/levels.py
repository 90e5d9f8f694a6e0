"""Per-series means ("levels") in a panel. The model sees each row minus its series' means."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._input import Array, Rows
from ..._model import View
from ..._tracking import Subspace
from ..axis.timeline import carry, of_series
from ..model.model import filled
from ..model.processes import Estimates


def _parts(X: Array) -> Array:
    return np.hstack([filled(X, 0.0), ~np.isnan(X)])


def _counts(sums: Array) -> Array:
    return sums[:, sums.shape[1] // 2 :]


def _means(sums: Array) -> Array:
    counts = _counts(sums)
    return sums[:, : counts.shape[1]] / np.where(counts > 0, counts, np.nan)


@dataclass(frozen=True)
class Profiles:
    """A snapshot of the means, as a matrix of series by features with missing values."""

    sums: Array

    @cached_property
    def _known(self) -> Array:
        return np.asarray(_counts(self.sums).any(axis=0))

    @cached_property
    def _view(self) -> View:
        return Subspace(scale=True).fitted(Rows(_means(self.sums), self.sums.dtype)).view

    def completed(self, levels: Array, fallback: Array) -> Estimates:
        """Impute a series' levels of the features that it lacks, from its other levels."""
        wanted = np.isnan(levels) & self._known
        values, variances = filled(levels, fallback), np.zeros_like(levels)
        if (rows := wanted.any(axis=1)).any():
            given = Rows(levels[rows], levels.dtype)
            values[wanted] = self._view.completed(given)[wanted[rows]]
            variances[wanted] = self._view.stds(given)[wanted[rows]] ** 2
        return Estimates(values, variances)


@dataclass
class Levels:
    """Running sums of each series. `overall` and `running` add rows, and return their levels."""

    sums: Array  # for each series: its totals, and then its counts of entries
    pooled: Array  # the same over all series, for a feature that the profiles lack
    profiles: Profiles

    @classmethod
    def blank(cls, d: int) -> "Levels":
        sums = np.zeros((0, 2 * d))
        return cls(sums, np.zeros((1, 2 * d)), Profiles(sums))

    def for_series(self, n_series: int) -> "Levels":
        """Return a copy with room for so many series."""
        sums = of_series(self.sums, np.arange(n_series), 0)
        return replace(self, sums=sums, pooled=self.pooled.copy())

    def refit(self) -> None:
        """Renew the profiles if the entries have doubled."""
        if _counts(self.sums).sum() >= 2 * _counts(self.profiles.sums).sum():
            self.profiles = Profiles(self.sums.copy())

    def overall(self, X: Array, series: Array, follows: Array | bool = False) -> Estimates:
        """Use the means of all rows. A row that `follows` the stream keeps its filter's level."""
        parts, before = _parts(X), _means(self.sums)[series]
        carry(parts, 1, series, self.sums)
        self.pooled += parts.sum(axis=0)
        kept = np.where(np.reshape(follows, (-1, 1)), before, np.nan)
        levels = filled(kept, _means(self.sums)[series])
        return self.profiles.completed(levels, filled(_means(self.pooled), 0.0))

    def running(self, X: Array, series: Array) -> Estimates:
        """Use the means of the rows before each. A series' first entry is its own level."""
        parts = _parts(X)
        pooled = _means(carry(parts, 1, np.zeros_like(series), self.pooled))
        levels = filled(_means(carry(parts, 1, series, self.sums)), X)
        return self.profiles.completed(levels, filled(pooled, 0.0))
