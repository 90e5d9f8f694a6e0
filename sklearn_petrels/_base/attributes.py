"""The fitted attributes. They are computed when read, so that a step of a stream costs no QR."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._input import Array
from .core import Core
from .locking import reads


def _read_only(array: Array) -> Array:
    """An attribute is a copy, so writing into it could not change the model."""
    array.flags.writeable = False
    return array


class Attributes(Core):
    """What a fitted estimator shows, as PCA does."""

    @property
    @reads
    def components_(self) -> Array:
        """Orthonormal rows that span the subspace, in the order that ``axes`` sets."""
        return _read_only(self._view.components.astype(self._dtype))

    @property
    @reads
    def mean_(self) -> Array:
        """The offset of each feature."""
        return _read_only(self._view.mean.astype(self._dtype))

    @property
    @reads
    def explained_variance_(self) -> Array:
        """The variance along each component."""
        return _read_only(self._view.explained_variance.copy())

    @property
    @reads
    def explained_variance_ratio_(self) -> Array:
        """Each component's share of the total variance."""
        return _read_only(self._view.explained_variance / (self._view.total_variance or 1))

    @property
    @reads
    def noise_variance_(self) -> Any:
        """The variance of an entry about the subspace."""
        view = self._view
        return _read_only(view.noise.copy()) if view.settings.per_feature else view.noise.mean()

    @property
    @reads
    def singular_values_(self) -> Array:
        """The length of each component's coefficients over the rows in memory."""
        return _read_only(np.sqrt(self._view.explained_variance * self._view.freedom))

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

    @reads
    def get_precision(self) -> Array:
        """Return the inverse of ``get_covariance()``, or its pseudo-inverse if there is no noise.

        Returns
        -------
        precision : ndarray of shape (n_features, n_features)
            In the data's units, whatever ``whiten`` is.
        """
        return self._view.precision()


class Discounted(Core):
    """What an estimator with a `discount_factor` shows besides."""

    @property
    @reads
    def discount_factor_(self) -> float:
        """The λ now in force."""
        check_is_fitted(self)
        return self._tracker.discount
