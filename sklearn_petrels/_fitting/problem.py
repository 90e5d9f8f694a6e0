"""A matrix to fit, in units in which its entries are about one in size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._input import Array, Source
from .._model import Method, Settings
from .summary import Summary

# A column with this many entries has a mean that is good to a tenth of its deviation.
THICK = 100
FAR = 5  # deviations of the prior, beyond which a column's mean speaks for itself
FEWEST = 3  # entries that say anything about a column's spread
SPREAD_ROUNDS = 20  # each gains a tenth or more, even where columns have two entries
LEAST_SPREAD = 0.01  # of the columns' means, over the entries' variance: a prior of THICK entries
MANY_HOLES = 1 / 3  # the share of holes from which a given rank is regularised in full


@dataclass(frozen=True)
class Problem:
    """The rows, and how they are to be fitted."""

    rows: Source
    summary: Summary
    settings: Settings
    tol: float
    random: np.random.RandomState
    finds_rank: bool

    @property
    def n_features(self) -> int:
        return self.rows.shape[1]

    @property
    def per_feature(self) -> bool:
        """Whether each column has its own noise. Without units, one level is as arbitrary as any.

        A given rank does keep to one level, so that it is PCA of the standardised columns.
        Under Huber's loss, a spare component would otherwise take up one column's gross errors.
        """
        settings = self.settings
        return settings.per_feature or ((settings.scale or settings.huber) and self.finds_rank)

    @property
    def is_plain(self) -> bool:
        """Whether the fit depends on the rows' covariance alone."""
        return self.settings.is_gaussian and self.settings.ridge == 0

    @property
    def strength(self) -> float:
        """How much of the regularisation applies. It fades with the holes, to leave PCA."""
        if self.finds_rank:
            return 1.0
        if self.settings.damping == 0 and self.settings.method != Method.GROUSE:
            return 0.0
        return min(1.0, (1 - self.summary.density) / MANY_HOLES)

    @cached_property
    def _thinness(self) -> Array:
        """How far each column of a sparse matrix needs the others to say where its mean is."""
        helps = self.summary.is_sparse and self.settings.center and self.strength > 0
        return helps * np.maximum(1 - self.summary.count / THICK, 0)

    @cached_property
    def _offsets(self) -> tuple[Array, Array]:
        """Return the centre of the columns' means, and their variance over that of an entry."""
        summary, seen = self.summary, self.summary.count > 0
        if not (self.settings.scale or self.settings.per_feature):
            center = summary.count @ summary.mean / summary.n_entries
            excess = np.abs(summary.mean - center)[seen] ** 2 / self._common_unit**2
            spread = max(np.mean(excess - 1 / summary.count[seen]), LEAST_SPREAD)
            return np.full(len(seen), center), np.full(len(seen), spread)
        # In unknown units the only shared point is zero. EM finds how far the means stray from it.
        count, squares = summary.count[seen], np.abs(summary.mean / summary.scale) ** 2
        spread = 1.0
        for _ in range(SPREAD_ROUNDS):
            doubt = 1 / (1 + count * spread)
            distances = (1 - doubt) ** 2 / (1 / np.maximum(squares[seen], 1e-300) + doubt)
            spread = max(np.mean(distances + doubt * spread), LEAST_SPREAD)
        own = squares * summary.varies * (summary.count >= FEWEST) / FAR**2
        return np.zeros_like(summary.mean), np.maximum(own, spread)

    @cached_property
    def _common_unit(self) -> float:
        """The deviation of an entry, allowing for the means that it is measured from."""
        summary = self.summary
        freedom = max(summary.n_entries - self.settings.center * np.count_nonzero(summary.count), 1)
        return float(np.sqrt(summary.energy * summary.n_entries / freedom)) or 1.0

    @cached_property
    def unit(self) -> Array:
        """What each column is divided by."""
        summary = self.summary
        if not (self.settings.scale or self.settings.per_feature):
            return np.full(self.n_features, self._common_unit)
        if not self._thinness.any():
            return summary.scale
        # How far a few entries lie from zero also says how large their unit is.
        distance = np.abs(summary.mean) ** 2 / (1 + summary.count * self._offsets[1])
        return np.sqrt(summary.scale**2 + self._thinness * distance)

    @cached_property
    def variances(self) -> Array:
        """Of the columns, in these units."""
        return self.summary.varies * self.summary.variance / self.unit**2

    @cached_property
    def offset_prior(self) -> tuple[Array, Array]:
        """Where each offset is drawn to, in these units, and the precision of that."""
        if not self._thinness.any():
            return self.summary.mean / self.unit, self._thinness
        center, spread = self._offsets
        return center / self.unit, self._thinness / spread

    @cached_property
    def offset(self) -> Array:
        """The best guess at the columns' means, in these units."""
        (center, precision), mean = self.offset_prior, self.summary.mean / self.unit
        return mean + precision / np.maximum(self.summary.count + precision, 1) * (center - mean)
