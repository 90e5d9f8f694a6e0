"""Arrays of every kind as `Rows`: dense, masked, nested lists and sparse."""

import sys
import warnings
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array

from .blocks import Array
from .rows import Rows
from .warning import InputWarning

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
COMPLEX64, COMPLEX128 = np.dtype(np.complex64), np.dtype(np.complex128)
EXACT = 2**53  # doubles hold every integer up to here


def from_objects(X: Array) -> Array:
    """Convert an array of Python objects, with None and pd.NA as NaN."""
    if pandas := sys.modules.get("pandas"):
        X = np.where(pandas.isna(X), np.nan, X)
    kinds = set(map(type, X.flat))
    is_complex = any(issubclass(kind, Complex) and not issubclass(kind, Real) for kind in kinds)
    return X.astype(np.complex128 if is_complex else np.float64)


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or 0 in shape:  # scikit-learn has the words for these
        check_array(
            np.zeros(shape if 0 in shape else np.minimum(shape, 3).astype(int)), input_name="X"
        )


def check_numbers(dtype: np.dtype) -> None:
    if dtype.kind not in "biufc":
        raise ValueError(f"X holds {dtype} values, not numbers. Convert it to floats first.")


def _from_pydata(X: Any) -> Any:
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


def as_matrix(X: Any) -> Any:
    """Return a 2-D array of numbers: dense, masked or sparse."""
    if isinstance(X, list | tuple) and any(map(np.ma.isMaskedArray, X)):
        X = np.ma.array(X)
    elif hasattr(X, "asformat") and hasattr(X, "fill_value"):
        check_shape(X.shape)
        X = _from_pydata(X)
    elif not (isinstance(X, np.ma.MaskedArray | np.memmap) or sparse.issparse(X)):
        X = np.asarray(X)
    check_shape(X.shape)
    if X.dtype.kind == "O" and isinstance(X, np.ndarray):
        return from_objects(np.ma.filled(X, np.nan))
    check_numbers(X.dtype)
    return X


def result_type(dtype: np.dtype, is_complex: bool) -> np.dtype:
    if dtype == FLOAT32 or dtype == COMPLEX64:  # noqa: SIM109, quicker than `in`
        return COMPLEX64 if is_complex else FLOAT32
    return COMPLEX128 if is_complex else FLOAT64


def sentinel(missing_values: Any, dtype: np.dtype) -> float:
    """Return the marker as the data holds it: -999.9 in float32 is not the double -999.9."""
    if missing_values is np.nan or not isinstance(missing_values, Real):
        return np.nan
    value = float(missing_values)
    if dtype.kind in "fc" and abs(value) <= float(np.finfo(dtype).max):
        return float(dtype.type(value).real)
    return value


def is_blurred(missing_values: Any, dtype: np.dtype) -> bool:
    """Whether, as doubles, other integers of this type would be taken for the marker."""
    return dtype.kind in "iu" and EXACT <= abs(sentinel(missing_values, dtype)) < np.inf


def marked(integers: Array, missing_values: Any) -> Array:
    """Find a marker among integers, exactly."""
    marker = int(missing_values if isinstance(missing_values, Integral) else float(missing_values))
    limits = np.iinfo(integers.dtype)
    if limits.min <= marker <= limits.max:
        return np.asarray(integers == integers.dtype.type(marker))
    return np.zeros(integers.shape, bool)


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


def as_rows(X: Any, dtype: np.dtype, missing_values: Any, n_threads: int) -> Rows:
    """Return the observed entries of what `as_matrix` gave."""
    marker, by_storage = sentinel(missing_values, X.dtype), isinstance(missing_values, str)
    if isinstance(X, np.ndarray):
        if is_blurred(missing_values, X.dtype):
            X, marker = np.ma.array(X, mask=marked(np.asarray(X), missing_values)), np.nan
        return Rows(X, dtype, marker, False, n_threads)
    if isinstance(X, _Filled):
        if by_storage or np.isnan(X.value) or X.value == marker:
            return Rows(_canonical(X.stored, False), dtype, marker, True, n_threads)
        return Rows(X, dtype, marker, False, n_threads)
    return Rows(_canonical(X, by_storage), dtype, marker, by_storage or marker == 0, n_threads)
