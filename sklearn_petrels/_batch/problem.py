"""The data of a batch fit, with the units that standardise it and the priors for its columns."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._input import Array, Block, Source
from .._model import Method, Settings
from .._model.rank import MANY_MISSING
from .._model.sample import SAMPLE_SIZE, sample_of
from .._model.settings import AUTO
from .._model.state import require_model_memory
from .._model.summary import Summary, summarise
from .pattern import mask_structure

# A column with this many entries has a mean that is good to a tenth of its standard deviation.
ENOUGH_ENTRIES = 100
PRIOR_REACH = 5  # standard deviations of the prior, beyond which a column's mean is hardly shrunk
MIN_ENTRIES = 3  # that a column needs for its variance to be informative
# Iterations for the variance of the columns' means. Each removes a tenth of the error or more, even
# if columns have two entries.
SPREAD_ROUNDS = 20
NOISE_ENTRIES = 4  # the weight, in entries, of the typical noise in each feature's own noise
# A floor for a feature's noise, as a share of the typical noise. Without it, one feature could
# dominate its rows.
NOISE_FLOOR = 0.05


@dataclass(frozen=True)
class Problem:
    """The rows, and how they are to be fitted."""

    rows: Source
    summary: Summary
    settings: Settings
    tol: float
    random: np.random.RandomState
    rank: int = 0  # an upper limit if `finds_rank`; zero if a share of the variance decides
    finds_rank: bool = False
    unit_weight: float = 1.0  # the sample weight that counts as one row
    for_completion: bool = False

    @property
    def n_features(self) -> int:
        return self.rows.shape[1]

    @property
    def per_feature(self) -> bool:
        """Whether each column has its own noise level.

        With `scale`, the units are arbitrary, so there is no reason to share one level. A given
        rank still shares one, as PCA of the standardised columns does, unless the fit is for
        imputation. There, spare components would only compensate for the unequal levels.
        """
        settings = self.settings
        imputes = self.for_completion and self.prior_strength > 0
        is_free = settings.scale and (self.finds_rank or imputes)
        return self.n_features > 1 and (settings.per_feature or is_free)

    @property
    def has_no_ridge(self) -> bool:
        """Whether `subspace_alpha` is zero, so that the fit depends only on the covariance."""
        return self.settings.ridge == 0

    @property
    def is_pca(self) -> bool:
        return self.summary.is_complete and self.has_no_ridge and not self.per_feature

    @property
    def incompleteness(self) -> float:
        """Zero for complete data, rising to one when `MANY_MISSING` of the entries are missing."""
        return min(1.0, (1 - self.summary.density) / MANY_MISSING)

    @property
    def prior_strength(self) -> float:
        """The weight of the priors, from 0 to 1. With no missing values, a given rank gives PCA."""
        if self.finds_rank:
            return 1.0
        is_off = self.settings.damping == 0 and self.settings.method != Method.GROUSE
        imputes = self.for_completion and not self.summary.is_complete
        return 0.0 if is_off else max(self.incompleteness, imputes)

    @cached_property
    def structure(self) -> float:
        """How far the pattern is from missing at random, from 0 to 1."""
        return mask_structure(self.rows, self.summary)

    @cached_property
    def row_settings(self) -> Settings:
        """The settings for solving rows during the fit: in these units, with the learned prior."""
        settings = self.settings.portable()
        plain = replace(settings, alpha=AUTO, l1=False, huber=False, per_row=False)
        return replace(plain, scale=True, per_feature=self.per_feature)

    @cached_property
    def ridge(self) -> float:
        """μ, in these units."""
        return float(self.settings.ridges(self.rows.shape[0] - 1, 1)[0] / np.mean(self.unit**2))

    def up_to(self, rank: int) -> "Problem":
        """Return the problem with at most this rank, keeping its cached properties."""
        lower = copy(self)
        object.__setattr__(lower, "rank", min(self.rank, rank))
        return lower

    def on(self, rows: Source) -> "Problem":
        """Return the same problem for other rows."""
        return replace(self, rows=rows, summary=summarise(rows, self.settings.center))

    def sample(self, n_entries: float = SAMPLE_SIZE) -> Block:
        return sample_of(self.rows, self.summary, self.unit, n_entries)

    def require_memory(self, rank: int) -> None:
        """Check that the fit has enough RAM. Each thread's statistics are as large as the model."""
        copies = 1 + self.settings.n_threads * (self.settings.method == Method.PETRELS)
        require_model_memory(self.settings, self.n_features, rank, self.rows.dtype, copies)

    def pooled(self, noise: Array, freedom: Array) -> Array:
        """Return the features' noise: one shared level, or their own shrunk to the typical one."""
        varies = self.summary.varies
        if not self.per_feature:
            return np.full(len(noise), np.average(noise, weights=self.summary.count * varies))
        # Average the standard deviations: one very noisy feature would dominate the variances.
        typical = np.average(np.sqrt(noise), weights=self.summary.count * varies) ** 2
        freedom = np.maximum(freedom, 0) * varies
        noise = (freedom * noise + NOISE_ENTRIES * typical) / (freedom + NOISE_ENTRIES)
        return np.maximum(noise, NOISE_FLOOR * typical)

    # The units, and the priors by which columns with few entries borrow from the others

    @property
    def _shares_unit(self) -> bool:
        return not (self.settings.scale or self.settings.per_feature)

    @cached_property
    def scarcity(self) -> Array:
        """How much each column's mean needs the prior: 1 without entries, and 0 with enough."""
        summary, helps = self.summary, self.settings.center and self.prior_strength > 0
        enough = min(ENOUGH_ENTRIES, MANY_MISSING * summary.n_rows)
        return helps * np.maximum(1 - summary.count / enough, 0)

    @cached_property
    def varies(self) -> Array:
        """Which columns have loadings. A few equal entries do not show that one is constant."""
        is_scarce = (self.scarcity > 0) & (self.summary.count > 0)
        return np.asarray(self.summary.varies | (is_scarce & self._shares_unit))

    @cached_property
    def prior_mean_factors(self) -> Array:
        """Each column's multiple of the common prior mean of the loadings.

        If the units differ, only columns that stay on one side of zero are assumed to move
        together.
        """
        summary = self.summary
        if self._shares_unit:
            return 1.0 * self.varies
        return summary.mean / np.hypot(np.abs(summary.mean), summary.scale) * self.scarcity.any()

    @cached_property
    def _offsets(self) -> tuple[Array, Array]:
        """Return the prior of the columns' means: its centre, and its variance over an entry's."""
        summary, seen = self.summary, self.summary.count > 0
        count, spread = summary.count[seen], 1.0
        if self._shares_unit:
            for _ in range(SPREAD_ROUNDS):
                weights = 1 / (spread + 1 / count)
                center = weights @ summary.mean[seen] / weights.sum()
                excess = np.abs((summary.mean[seen] - center) / self._common_unit) ** 2 - 1 / count
                spread = max(weights**2 @ excess / (weights @ weights), 1 / ENOUGH_ENTRIES)
            return np.full(len(seen), center), np.full(len(seen), spread)
        # If the units differ, the only shared point is zero. EM finds the means' variance about it.
        squares = np.abs(summary.mean / summary.scale) ** 2
        for _ in range(SPREAD_ROUNDS):
            unknown = 1 / (1 + count * spread)
            distances = (1 - unknown) ** 2 / (1 / np.maximum(squares[seen], 1e-300) + unknown)
            spread = max(np.mean(distances + unknown * spread), 1 / ENOUGH_ENTRIES)
        own = squares * summary.varies * (summary.count >= MIN_ENTRIES) / PRIOR_REACH**2
        return np.zeros_like(summary.mean), np.maximum(own, spread)

    @cached_property
    def _common_unit(self) -> float:
        """The pooled standard deviation of an entry, corrected for the estimated means."""
        summary = self.summary
        freedom = max(summary.n_entries - self.settings.center * np.count_nonzero(summary.count), 1)
        return float(np.sqrt(summary.energy * summary.n_entries / freedom)) or 1.0

    @cached_property
    def unit(self) -> Array:
        """What each column is divided by."""
        summary = self.summary
        if self._shares_unit:
            return np.full(self.n_features, self._common_unit)
        if not self.scarcity.any():
            return summary.scale
        # For a column with few entries, their distance from zero also indicates its unit.
        distance = np.abs(summary.mean) ** 2 / (1 + summary.count * self._offsets[1])
        return np.sqrt(summary.scale**2 + self.scarcity * distance)

    @cached_property
    def variances(self) -> Array:
        """The columns' variances, in these units."""
        return self.summary.varies * self.summary.variance / self.unit**2

    @cached_property
    def offset_prior(self) -> tuple[Array, Array]:
        """The prior mean of each offset, in these units, and the prior precision."""
        if not self.scarcity.any():
            return self.summary.mean / self.unit, self.scarcity
        center, spread = self._offsets
        return center / self.unit, self.scarcity / spread

    @cached_property
    def offset(self) -> Array:
        """The posterior means of the columns' offsets, in these units."""
        (center, precision), mean = self.offset_prior, self.summary.mean / self.unit
        return mean + precision / np.maximum(self.summary.count + precision, 1) * (center - mean)
