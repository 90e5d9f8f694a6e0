"""Read sparse matrices from SciPy and from the `sparse` package."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from ..checks.caller import user_stacklevel
from ..checks.warnings import InputWarning
from ..internal.blocks import Array
from ..internal.markers import Markers
from ..internal.rows import Rows


def from_pydata(X: Any) -> Any:
    """Convert an array of the `sparse` package, whose unstored entries equal its `fill_value`."""
    X = X.asformat("coo")
    stored = sparse.coo_array((X.data, tuple(X.coords)), X.shape)
    return stored if X.fill_value == 0 else _WithFillValue(stored, X.fill_value)


class _WithFillValue:
    """A sparse matrix whose unstored entries are not zero."""

    def __init__(self, stored: Any, value: Any) -> None:
        self.stored, self.value = stored.tocsr(), value
        self.shape, self.dtype = stored.shape, stored.dtype

    def __getitem__(self, rows: Any) -> Array:
        part = self.stored[rows].tocoo()
        out = np.full(part.shape, self.value, self.dtype)
        out[part.row, part.col] = part.data
        return out


def _canonical(X: Any, unstored: bool) -> Any:
    """Return a CSR array with sorted, unique indices, sharing X's arrays if it can."""
    if unstored and X.format in ("bsr", "dia"):
        warnings.warn(
            f"The {X.format.upper()} format stores extra zeros as padding, which cannot be told "
            "apart from observed zeros. Build X as CSR or COO from the observed entries, or pass "
            "missing_values=0 if no observed value is zero.",
            InputWarning,
            stacklevel=user_stacklevel(),
        )
    if X.format == "csc":  # check before converting, which is unsafe with an index out of range
        sparse.csc_array((X.data, X.indices, X.indptr), X.shape).check_format()
    n_given = X.nnz if X.format in ("coo", "csr", "csc") else 0
    X = X.tocsr()
    X = sparse.csr_array((X.data, X.indices, X.indptr), X.shape)
    X.check_format()
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    if unstored and X.nnz < n_given:
        warnings.warn(
            f"X has {n_given - X.nnz:,} duplicate entries, which were summed. If they are "
            "repeated observations, average them or keep one of each first.",
            InputWarning,
            stacklevel=user_stacklevel(),
        )
    return X


def _with_one_marker(X: Any, markers: Markers) -> tuple[Any, float]:
    """Return a CSR array, and the single value that marks its missing entries."""
    if (sentinel := markers.sentinel(X.dtype)) is not None:
        return X, sentinel
    data = np.where(markers.mask(X.data), np.nan, X.data)
    return sparse.csr_array((data, X.indices, X.indptr), X.shape), np.nan


def sparse_rows(X: Any, dtype: np.dtype, markers: Markers, n_threads: int) -> Rows:
    """Return the `Rows` of a sparse matrix."""
    has_fill_value, numbers = isinstance(X, _WithFillValue), markers.as_stored(X.dtype)
    value = X.value if has_fill_value else 0
    unstored = markers.unstored or np.isnan(value) or value in numbers
    X, sentinel = _with_one_marker(
        _canonical(X.stored if has_fill_value else X, markers.unstored and not has_fill_value),
        markers,
    )
    if has_fill_value and not unstored:
        X = _WithFillValue(X, value)
    return Rows(X, dtype, sentinel, bool(unstored), n_threads)
