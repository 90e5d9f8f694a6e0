"""Arrays: dense, masked, mapped, nested lists, and by way of sparse.py sparse."""

import sys
from numbers import Complex, Real
from typing import Any

import numpy as np
from scipy import sparse

from ..checks.arguments import check_shape
from ..internal.blocks import Array
from ..internal.data import Data
from ..internal.dtypes import is_blurred, marked, sentinel
from ..internal.rows import Rows, dense
from .dataframe.data import FrameData
from .dataframe.numpy import ArrayAdapter
from .sparse import from_pydata, sparse_rows


def from_objects(X: Array) -> Array:
    """Convert an array of Python objects, with None and pd.NA as NaN."""
    if pandas := sys.modules.get("pandas"):
        X = np.where(pandas.isna(X), np.nan, X)
    kinds = set(map(type, X.flat))
    is_complex = any(issubclass(kind, Complex) and not issubclass(kind, Real) for kind in kinds)
    return X.astype(np.complex128 if is_complex else np.float64)


def check_numbers(dtype: np.dtype) -> None:
    if dtype.kind not in "biufc":
        raise ValueError(f"X holds {dtype} values, not numbers. Convert it to floats first.")


def as_matrix(X: Any) -> Any:
    """Return a 2-D array of numbers: dense, masked or sparse."""
    if isinstance(X, list | tuple) and any(map(np.ma.isMaskedArray, X)):
        X = np.ma.array(X)
    elif hasattr(X, "asformat") and hasattr(X, "fill_value"):
        check_shape(X.shape)
        X = from_pydata(X)
    elif not (isinstance(X, np.ma.MaskedArray | np.memmap) or sparse.issparse(X)):
        X = np.asarray(X)
    check_shape(X.shape)
    if X.dtype.kind == "O" and isinstance(X, np.ndarray):
        return from_objects(np.ma.filled(X, np.nan))
    check_numbers(X.dtype)
    return X


def as_rows(X: Any, dtype: np.dtype, missing_values: Any, n_threads: int) -> Rows:
    """Return the observed entries of what `as_matrix` gave."""
    if not isinstance(X, np.ndarray):
        return sparse_rows(X, dtype, missing_values, n_threads)
    marker = sentinel(missing_values, X.dtype)
    if is_blurred(missing_values, X.dtype):
        X, marker = np.ma.array(X, mask=marked(np.asarray(X), missing_values)), np.nan
    return Rows(X, dtype, marker, False, n_threads)


class ArrayData(Data):
    """A dense or sparse array."""

    def tabular(self) -> FrameData:
        rows = self._rows
        if isinstance(rows.X, np.ndarray) and not np.ma.isMaskedArray(rows.X):
            return FrameData(ArrayAdapter(rows.X), rows.sentinel, False, rows.n_threads)
        return FrameData(ArrayAdapter(dense(rows, rows.dtype)), np.nan, False, rows.n_threads)
