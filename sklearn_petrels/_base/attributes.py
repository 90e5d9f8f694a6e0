"""The fitted attributes. They are computed when read, so that a step of a stream costs no QR."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._input import Array
from .core import Core

if TYPE_CHECKING:
    pass


class Attributes(Core):
    """What a fitted estimator shows, as PCA does."""

    @property
    def components_(self) -> Array:
        """Orthonormal rows that span the subspace, by falling variance."""
        return self._view.components.astype(self._dtype)

    @property
    def mean_(self) -> Array:
        """The offset of each feature."""
        return self._view.mean.astype(self._dtype)

    @property
    def explained_variance_(self) -> Array:
        """The variance along each component."""
        return self._view.explained_variance.copy()

    @property
    def explained_variance_ratio_(self) -> Array:
        """Each component's share of the total variance."""
        return self._view.explained_variance / (self._view.total_variance or 1)

    @property
    def noise_variance_(self) -> Any:
        """The variance of an entry about the subspace."""
        return np.copy(self._view.noise_variance)[()]
