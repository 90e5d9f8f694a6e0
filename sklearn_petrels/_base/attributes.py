"""The fitted attributes. They are computed when read, so that a step of a stream costs no QR."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._input import Array
from .core import Core
from .locking import reads


class Attributes(Core):
    """What a fitted estimator shows, as PCA does."""

    @property
    @reads
    def components_(self) -> Array:
        """Orthonormal rows that span the subspace, in the order that ``axes`` sets."""
        return self._view.components.astype(self._dtype)

    @property
    @reads
    def mean_(self) -> Array:
        """The offset of each feature."""
        return self._view.mean.astype(self._dtype)

    @property
    @reads
    def explained_variance_(self) -> Array:
        """The variance along each component."""
        return self._view.explained_variance.copy()

    @property
    @reads
    def explained_variance_ratio_(self) -> Array:
        """Each component's share of the total variance."""
        return self._view.explained_variance / (self._view.total_variance or 1)

    @property
    @reads
    def noise_variance_(self) -> Any:
        """The variance of an entry about the subspace."""
        view = self._view
        return view.noise.copy() if view.settings.per_feature else view.noise.mean()

    @property
    @reads
    def singular_values_(self) -> Array:
        """The length of each component's coefficients over the rows in memory."""
        return np.sqrt(self._view.explained_variance * self._view.freedom)

    @property
    @reads
    def effective_rank_(self) -> int:
        """How many components now stand out from the noise."""
        return self._view.effective_rank

    @reads
    def get_covariance(self) -> Array:
        """Return the covariance of the features under the model: the subspace's and the noise.

        Returns
        -------
        covariance : ndarray of shape (n_features, n_features)
            In the data's units, whatever ``whiten`` is.
        """
        return self._view.covariance()


class Discounted(Core):
    """What an estimator with a `discount_factor` shows besides."""

    @property
    @reads
    def discount_factor_(self) -> float:
        """The λ now in force."""
        check_is_fitted(self)
        return self._tracker.discount
