"""The one input path: anything that a user passes becomes a `Source` of blocks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from .blocks import Array
from .frames import from_frame, from_objects
from .room import require_dense
from .rows import Rows, Source

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
COMPLEX64, COMPLEX128 = np.dtype(np.complex64), np.dtype(np.complex128)


def _is_dask(X: Any) -> bool:
    return hasattr(X, "dask") and hasattr(X, "rechunk")


def _canonical(X: Any) -> Any:
    """Return a CSR array with sorted, unique indices, sharing X's arrays if it can."""
    if X.format == "csc":  # an index out of range would not survive the conversion
        sparse.csc_array((X.data, X.indices, X.indptr), X.shape).check_format()
    X = X.tocsr()
    X = sparse.csr_array((X.data, X.indices, X.indptr), X.shape)
    X.check_format()
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def _as_matrix(X: Any) -> Any:
    """Return a 2-D array of numbers: dense, masked, sparse or Dask."""
    if type(X) is not np.ndarray:
        X = from_frame(X)
        if isinstance(X, list | tuple) and any(map(np.ma.isMaskedArray, X)):
            X = np.ma.array(X)
        elif not (np.ma.isMaskedArray(X) or sparse.issparse(X) or _is_dask(X)):
            X = np.asarray(X)
    if X.ndim != 2 or 0 in X.shape:  # scikit-learn has the words for these
        check_array(np.zeros([0 if n == 0 else min(3, n) for n in X.shape]), input_name="X")
    if X.dtype.kind == "O" and isinstance(X, np.ndarray):
        return from_objects(np.ma.filled(X, np.nan))
    if X.dtype.kind not in "biufc":
        raise ValueError(f"X holds {X.dtype} values, not numbers. Convert it to floats first.")
    return X


def _check_complex(X: Any, allow_complex: bool) -> None:
    if X.dtype.kind == "c" and not allow_complex:
        raise ValueError("Complex data not supported unless the estimator has allow_complex=True.")


def _result_type(dtype: np.dtype, is_complex: bool) -> np.dtype:
    if dtype == FLOAT32 or dtype == COMPLEX64:  # noqa: SIM109, quicker than `in`
        return COMPLEX64 if is_complex else FLOAT32
    return COMPLEX128 if is_complex else FLOAT64


def _sentinel(missing_values: Any, dtype: np.dtype) -> float:
    """Return the marker as the data holds it: -999.9 in float32 is not the double -999.9."""
    if missing_values is np.nan or not isinstance(missing_values, Real):
        return np.nan
    value = float(missing_values)
    if dtype.kind in "fc" and abs(value) <= float(np.finfo(dtype).max):
        return float(dtype.type(value).real)
    return value


def _rows(X: Any, dtype: np.dtype, missing_values: Any, n_threads: int = 1) -> Rows:
    sentinel = _sentinel(missing_values, X.dtype)
    if isinstance(X, np.ndarray):
        return Rows(X, dtype, sentinel, False, n_threads)
    unstored = isinstance(missing_values, str) or sentinel == 0
    return Rows(_canonical(X), dtype, sentinel, unstored, n_threads)


def read(
    X: Any,
    missing_values: Any = np.nan,
    *,
    allow_complex: bool = False,
    as_complex: bool = False,
    n_threads: int = 1,
) -> Source:
    """Check X's type and shape. Its entries are checked as they are read."""
    X = _as_matrix(X)
    _check_complex(X, allow_complex)
    dtype = _result_type(X.dtype, as_complex or X.dtype.kind == "c")
    if _is_dask(X):
        from .dask import DaskRows

        return DaskRows(X, dtype, partial(_rows, dtype=dtype, missing_values=missing_values))
    return _rows(X, dtype, missing_values, n_threads)


def read_coefficients(Z: Any, rank: int, n_features: int, allow_complex: bool) -> Any:
    """Check coefficients that are to be turned back into rows."""
    Z = _as_matrix(Z)
    _check_complex(Z, allow_complex)
    if Z.shape[1] != rank:
        raise ValueError(f"X has {Z.shape[1]} columns, but the model has {rank} components.")
    if _is_dask(Z):
        return Z
    require_dense((Z.shape[0], n_features), Z.dtype.itemsize)
    Z = Z.toarray() if sparse.issparse(Z) else Z
    if np.ma.is_masked(Z) or not np.isfinite(Z).all():
        raise ValueError("X contains NaN or infinity. Pass coefficients as transform gives them.")
    return Z


def check_features(estimator: Any, X: Any, rows: Source, *, reset: bool) -> None:
    """Record the width and column names of X, or compare them with the record."""
    if not hasattr(X, "columns"):
        named = hasattr(estimator, "feature_names_in_")
        if not reset and not named and rows.shape[1] == estimator.n_features_in_:
            return
        X = np.empty((0, rows.shape[1]))
    validate_data(estimator, X, reset=reset, skip_check_array=True)


def warn_of_empty_features(estimator: Any, empty: Array) -> None:
    """Name the features, marked in `empty`, that have never been observed."""
    if empty.any():
        names = getattr(estimator, "feature_names_in_", np.arange(len(empty)))[empty].tolist()
        more = f" and {len(names) - 20} more" if len(names) > 20 else ""
        warnings.warn(
            f"No value has been observed in columns {names[:20]}{more}. They are kept, "
            "but their estimates mean nothing.",
            UserWarning,
            stacklevel=3,
        )


@contextmanager
def unchanged_on_error(estimator: Any) -> Iterator[None]:
    """Put the estimator's attributes back if the body fails."""
    before = dict(vars(estimator))
    try:
        yield
    except Exception:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise
