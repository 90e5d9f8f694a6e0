"""Sparse matrices of SciPy and of the `sparse` package."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from ..checks.warnings import InputWarning
from ..internal.blocks import Array
from ..internal.dtypes import sentinel
from ..internal.rows import Rows


def from_pydata(X: Any) -> Any:
    """Convert an array of the `sparse` package, whose fill value says what is not stored."""
    X = X.asformat("coo")
    stored = sparse.coo_array((X.data, tuple(X.coords)), X.shape)
    return stored if X.fill_value == 0 else _Filled(stored, X.fill_value)


class _Filled:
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
            f"The {X.format.upper()} format pads its entries with zeros, so it cannot say "
            "which were observed. Build X as CSR or COO from the observed entries, or pass "
            "missing_values=0 if no observed value is zero.",
            InputWarning,
            stacklevel=2,
        )
    if X.format == "csc":  # an index out of range would not survive the conversion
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
            stacklevel=2,
        )
    return X


def sparse_rows(X: Any, dtype: np.dtype, missing_values: Any, n_threads: int) -> Rows:
    """Return the observed entries."""
    marker, by_storage = sentinel(missing_values, X.dtype), isinstance(missing_values, str)
    if isinstance(X, _Filled):
        if by_storage or np.isnan(X.value) or X.value == marker:
            return Rows(_canonical(X.stored, False), dtype, marker, True, n_threads)
        return Rows(X, dtype, marker, False, n_threads)
    return Rows(_canonical(X, by_storage), dtype, marker, by_storage or marker == 0, n_threads)
