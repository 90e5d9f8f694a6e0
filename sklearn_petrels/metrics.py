"""Error measures for subspace estimation and matrix completion, as in the PETRELS paper."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import norm, orth

from ._input.checks.arguments import finite_array

__all__ = ["completion_error", "subspace_error"]


def subspace_error(true: ArrayLike, estimated: ArrayLike) -> float:
    """Compute the fraction of the true basis that lies outside the estimated subspace.

    This is ``‖true - true P‖² / ‖true‖²`` in the Frobenius norm, where ``P`` projects onto the
    span of the rows of `estimated`. It is not symmetric: extra directions in `estimated` do not
    increase the error, and each row of `true` is weighted by its squared norm.

    Parameters
    ----------
    true : array-like of shape (rank, n_features)
        The true basis, with one vector in each row. It may be real or complex.
    estimated : array-like of shape (n_components, n_features)
        Rows that span the estimated subspace, such as ``components_``. They need not be
        orthonormal or linearly independent.

    Returns
    -------
    error : float
        Between 0 and 1. It is 0 if the estimated subspace contains the true one, and 1 if the two
        are orthogonal.

    Examples
    --------
    >>> from sklearn_petrels.metrics import subspace_error
    >>> round(subspace_error([[1, 0, 0], [0, 1, 0]], [[2, 0, 0], [0, 0, 1]]), 6)
    0.5
    """
    true, estimated = finite_array(true, "true"), finite_array(estimated, "estimated")
    if true.ndim != 2 or estimated.ndim != 2 or true.shape[1] != estimated.shape[1]:
        raise ValueError(
            "true and estimated must both have shape (n_vectors, n_features), like components_; "
            f"got {true.shape} and {estimated.shape}. Transpose a basis whose vectors are columns."
        )
    basis = orth(estimated.T).T
    return min(_relative_error(true, true @ basis.conj().T @ basis) ** 2, 1.0)


def completion_error(
    true: ArrayLike, completed: ArrayLike, *, mask: ArrayLike | None = None
) -> float:
    """Compute the relative error of a completed matrix, ``‖completed - true‖ / ‖true‖``.

    The norm is the Frobenius norm. Unlike in `subspace_error`, the ratio is not squared.

    Parameters
    ----------
    true : array-like of shape (n_samples, n_features)
        The true matrix. It may be real or complex.
    completed : array-like of shape (n_samples, n_features)
        The estimated matrix.
    mask : array-like of bool of shape (n_samples, n_features), default=None
        True at the entries to compare, for example ``np.isnan(X)``. The other entries may be NaN.
        By default all entries are compared, as in the paper.

    Returns
    -------
    error : float
        It is 0 if `completed` is exact, and 1 if `completed` is all zeros.

    Examples
    --------
    >>> from sklearn_petrels.metrics import completion_error
    >>> round(completion_error([[3, 4]], [[3, 3]]), 6)
    0.2
    >>> round(completion_error([[3, 4]], [[3, 3]], mask=[[False, True]]), 6)
    0.25
    """
    true, completed = np.asanyarray(true), np.asanyarray(completed)
    if true.shape != completed.shape:
        raise ValueError(
            f"true and completed must have the same shape; got {true.shape} and {completed.shape}."
        )
    if mask is not None:
        mask = np.asarray(mask)
        if mask.dtype != bool or mask.shape != true.shape:
            raise ValueError(
                f"mask must be boolean and of shape {true.shape}; "
                f"got {mask.dtype} and {mask.shape}."
            )
        true, completed = true[mask], completed[mask]
    remedy = "Replace them, or leave them out with mask."
    return _relative_error(
        finite_array(true, "true", remedy), finite_array(completed, "completed", remedy)
    )


def _relative_error(true: NDArray, estimate: NDArray) -> float:
    # SciPy's norm of a vector scales as it sums, so the squares cannot overflow.
    size = norm(true.ravel())
    if size == 0:
        raise ValueError(
            "true is all zeros, so a relative error is undefined. Use an absolute one."
        )
    return float(norm((estimate - true).ravel()) / size)
