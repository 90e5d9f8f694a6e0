"""A matrix to fit, in units in which its entries are about one in size."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._input import Array, Block, Source
from .._model import Method, Settings
from .._model.sample import SAMPLE, sample_of
from .._model.settings import AUTO
from .._model.state import require_model_memory
from .._model.summary import Summary, summarise
from .pattern import mask_structure

# A column with this many entries has a mean that is good to a tenth of its standard deviation.
THICK = 100
FAR = 5  # standard deviations of the prior, beyond which a column's mean speaks for itself
FEWEST = 3  # entries that say anything about a column's spread
SPREAD_ROUNDS = 20  # each gains a tenth or more, even where columns have two entries
MANY_MISSING = 1 / 3  # the share of entries from which a given rank is regularised in full
NOISE_ENTRIES = 4  # the weight of the usual level in a feature's own noise
POOLING = 0.05  # no feature's noise is below this share of the usual, or it could dictate its rows


@dataclass(frozen=True)
class Problem:
    """The rows, and how they are to be fitted."""

    rows: Source
    summary: Summary
    settings: Settings
    tol: float
    random: np.random.RandomState
    rank: int = 0  # the highest, if it `finds_rank`; zero if a share of the variance decides
    finds_rank: bool = False
    unit_weight: float = 1.0  # the sample weight that counts as one row
    for_completion: bool = False

    @property
    def n_features(self) -> int:
        return self.rows.shape[1]

    @property
    def per_feature(self) -> bool:
        """Whether each column has its own noise. Without units, one level is as arbitrary as any.

        A given rank keeps to one level, as PCA of the standardised columns does, unless it is to
        impute. Spare components would then serve only to make up for the unequal levels.
        """
        settings = self.settings
        imputes = self.for_completion and self.strength > 0
        is_free = settings.scale and (self.finds_rank or imputes)
        return self.n_features > 1 and (settings.per_feature or is_free)

    @property
    def is_plain(self) -> bool:
        """Whether the fit depends on the rows' covariance alone."""
        return self.settings.ridge == 0

    @property
    def is_pca(self) -> bool:
        return self.summary.is_complete and self.is_plain and not self.per_feature

    @property
    def incompleteness(self) -> float:
        """From zero for complete rows, to one."""
        return min(1.0, (1 - self.summary.density) / MANY_MISSING)

    @property
    def strength(self) -> float:
        """How much of the priors applies. It fades with the missing entries, to leave PCA."""
        if self.finds_rank:
            return 1.0
        is_off = self.settings.damping == 0 and self.settings.method != Method.GROUSE
        imputes = self.for_completion and not self.summary.is_complete
        return 0.0 if is_off else max(self.incompleteness, imputes)

    @cached_property
    def structure(self) -> float:
        return mask_structure(self.rows, self.summary)

    @cached_property
    def row_settings(self) -> Settings:
        """How a solver has the kernels solve rows: in these units, under the learned prior."""
        settings = self.settings.portable()
        plain = replace(settings, alpha=AUTO, l1=False, huber=False, per_row=False)
        return replace(plain, scale=True, per_feature=self.per_feature)

    @cached_property
    def ridge(self) -> float:
        """μ, in these units."""
        return float(self.settings.ridges(self.rows.shape[0] - 1, 1)[0] / np.mean(self.unit**2))

    def up_to(self, rank: int) -> "Problem":
        """Return the problem with no higher rank than this, and with what has been worked out."""
        lower = copy(self)
        object.__setattr__(lower, "rank", min(self.rank, rank))
        return lower

    def on(self, rows: Source) -> "Problem":
        """Return the same problem for other rows."""
        return replace(self, rows=rows, summary=summarise(rows, self.settings.center))

    def sample(self, n_entries: float = SAMPLE) -> Block:
        return sample_of(self.rows, self.summary, self.unit, n_entries)

    def require_memory(self, rank: int) -> None:
        """Each thread gathers statistics as large as the model."""
        copies = 1 + self.settings.n_threads * (self.settings.method == Method.PETRELS)
        require_model_memory(self.settings, self.n_features, rank, self.rows.dtype, copies)

    def pooled(self, noise: Array, freedom: Array) -> Array:
        """Return each feature's noise as the model is to have it, from what its entries show."""
        varies = self.summary.varies
        if not self.per_feature:
            return np.full(len(noise), np.average(noise, weights=self.summary.count * varies))
        # One very noisy feature would decide the mean of the variances.
        usual = np.average(np.sqrt(noise), weights=self.summary.count * varies) ** 2
        freedom = np.maximum(freedom, 0) * varies
        noise = (freedom * noise + NOISE_ENTRIES * usual) / (freedom + NOISE_ENTRIES)
        return np.maximum(noise, POOLING * usual)

    # The units, and what columns with few entries borrow from the others

    @property
    def _shares_unit(self) -> bool:
        return not (self.settings.scale or self.settings.per_feature)

    @cached_property
    def thinness(self) -> Array:
        """How far each column needs the others to say where its mean is. In a table, none does."""
        summary, helps = self.summary, self.settings.center and self.strength > 0
        enough = min(THICK, MANY_MISSING * summary.n_rows)
        return helps * np.maximum(1 - summary.count / enough, 0)

    @cached_property
    def varies(self) -> Array:
        """Which columns have loadings. A few equal entries do not show that one is constant."""
        is_thin = (self.thinness > 0) & (self.summary.count > 0)
        return np.asarray(self.summary.varies | (is_thin & self._shares_unit))

    @cached_property
    def likeness(self) -> Array:
        """Each column's multiple of the common prior mean of the loadings.

        In unknown units, only columns that keep to one side of zero can be taken to move alike.
        """
        summary = self.summary
        if self._shares_unit:
            return 1.0 * self.varies
        return summary.mean / np.hypot(np.abs(summary.mean), summary.scale) * self.thinness.any()

    @cached_property
    def _offsets(self) -> tuple[Array, Array]:
        """Return the centre of the columns' means, and their variance over that of an entry."""
        summary, seen = self.summary, self.summary.count > 0
        count, spread = summary.count[seen], 1.0
        if self._shares_unit:
            for _ in range(SPREAD_ROUNDS):
                weights = 1 / (spread + 1 / count)
                center = weights @ summary.mean[seen] / weights.sum()
                excess = np.abs((summary.mean[seen] - center) / self._common_unit) ** 2 - 1 / count
                spread = max(weights**2 @ excess / (weights @ weights), 1 / THICK)
            return np.full(len(seen), center), np.full(len(seen), spread)
        # In unknown units the only shared point is zero. EM finds how far the means stray from it.
        squares = np.abs(summary.mean / summary.scale) ** 2
        for _ in range(SPREAD_ROUNDS):
            unknown = 1 / (1 + count * spread)
            distances = (1 - unknown) ** 2 / (1 / np.maximum(squares[seen], 1e-300) + unknown)
            spread = max(np.mean(distances + unknown * spread), 1 / THICK)
        own = squares * summary.varies * (summary.count >= FEWEST) / FAR**2
        return np.zeros_like(summary.mean), np.maximum(own, spread)

    @cached_property
    def _common_unit(self) -> float:
        """The standard deviation of an entry, allowing for the means that it is measured from."""
        summary = self.summary
        freedom = max(summary.n_entries - self.settings.center * np.count_nonzero(summary.count), 1)
        return float(np.sqrt(summary.energy * summary.n_entries / freedom)) or 1.0

    @cached_property
    def unit(self) -> Array:
        """What each column is divided by."""
        summary = self.summary
        if self._shares_unit:
            return np.full(self.n_features, self._common_unit)
        if not self.thinness.any():
            return summary.scale
        # How far a few entries lie from zero also says how large their unit is.
        distance = np.abs(summary.mean) ** 2 / (1 + summary.count * self._offsets[1])
        return np.sqrt(summary.scale**2 + self.thinness * distance)

    @cached_property
    def variances(self) -> Array:
        """Of the columns, in these units."""
        return self.summary.varies * self.summary.variance / self.unit**2

    @cached_property
    def offset_prior(self) -> tuple[Array, Array]:
        """Where each offset is drawn to, in these units, and the precision of that."""
        if not self.thinness.any():
            return self.summary.mean / self.unit, self.thinness
        center, spread = self._offsets
        return center / self.unit, self.thinness / spread

    @cached_property
    def offset(self) -> Array:
        """The best guess at the columns' means, in these units."""
        (center, precision), mean = self.offset_prior, self.summary.mean / self.unit
        return mean + precision / np.maximum(self.summary.count + precision, 1) * (center - mean)
