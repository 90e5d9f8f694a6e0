"""The transformers' fitted attributes.

They are computed on access, so that updating a stream needs no QR decomposition.
"""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._input import Array
from .core import Core
from .locking import reads


def _read_only(array: Array) -> Array:
    """Make an attribute read-only. It is a copy, so writing to it would silently do nothing."""
    array.flags.writeable = False
    return array


class Attributes(Core):
    """The fitted attributes, named as in scikit-learn's PCA."""

    @property
    @reads
    def components_(self) -> Array:
        """Orthonormal rows that span the subspace, in the order that ``axes`` sets."""
        return _read_only(self._view.components.astype(self._dtype))

    @property
    @reads
    def mean_(self) -> Array:
        """The estimated mean of each feature."""
        return _read_only(self._view.mean.astype(self._dtype))

    @property
    @reads
    def explained_variance_(self) -> Array:
        """The variance explained by each component."""
        return _read_only(self._view.explained_variance.copy())

    @property
    @reads
    def explained_variance_ratio_(self) -> Array:
        """The fraction of the total variance explained by each component."""
        return _read_only(self._view.explained_variance / (self._view.total_variance or 1))

    @property
    @reads
    def noise_variance_(self) -> Any:
        """The variance of an entry that the subspace does not explain."""
        view = self._view
        return _read_only(view.noise.copy()) if view.settings.per_feature else view.noise.mean()

    @property
    @reads
    def singular_values_(self) -> Array:
        """The singular value of each component, as in PCA."""
        return _read_only(np.sqrt(self._view.explained_variance * self._view.freedom))

    @property
    @reads
    def effective_rank_(self) -> int:
        """Number of components that are currently stronger than the noise."""
        return self._view.effective_rank

    @reads
    def get_covariance(self) -> Array:
        """Return the covariance of the features under the model: low-rank part plus noise.

        Returns
        -------
        covariance : ndarray of shape (n_features, n_features)
            In the units of the data, even with ``whiten=True``.
        """
        return self._view.covariance()

    @reads
    def get_precision(self) -> Array:
        """Return the inverse of ``get_covariance()``, or its pseudo-inverse if there is no noise.

        Returns
        -------
        precision : ndarray of shape (n_features, n_features)
            In the units of the data, even with ``whiten=True``.
        """
        return self._view.precision()


class Discounted(Core):
    """The extra attribute of the transformers that have a `discount_factor`."""

    @property
    @reads
    def discount_factor_(self) -> float:
        """The current forgetting factor λ."""
        check_is_fitted(self)
        return self._tracker.discount
