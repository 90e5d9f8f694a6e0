"""Read arrays: dense, masked, memory-mapped, nested lists, and sparse (see `sparse.py`)."""

from typing import Any

import numpy as np
from scipy import sparse

from ..checks.arguments import check_shape
from ..internal.blocks import Array
from ..internal.data import Data
from ..internal.markers import NONE, Markers
from ..internal.rows import Rows, dense
from .dataframe.data import FrameData
from .dataframe.numpy import ArrayAdapter, from_objects
from .sparse import from_pydata, sparse_rows


def check_numbers(dtype: np.dtype) -> None:
    if dtype.kind not in "biufc":
        raise ValueError(f"X holds {dtype} values, not numbers. Convert it to floats first.")


def as_matrix(X: Any, mixed: bool) -> Any:
    """Return a dense, masked or sparse 2-D array. With `mixed`, text gives an object array."""
    if isinstance(X, list | tuple) and any(map(np.ma.isMaskedArray, X)):
        X = np.ma.array(X)
    elif hasattr(X, "asformat") and hasattr(X, "fill_value"):
        check_shape(X.shape)
        X = from_pydata(X)
    elif not (isinstance(X, np.ma.MaskedArray | np.memmap) or sparse.issparse(X)):
        given, X = X, np.asarray(X)
        if mixed and X.dtype.kind == "U":  # NumPy has converted the list's numbers to text too
            X = np.array(given, object)
    check_shape(X.shape)
    if X.dtype.kind in ("OUT" if mixed else "O") and isinstance(X, np.ndarray):
        X = np.ma.filled(X.astype(object, copy=False), np.nan)
        has_text = mixed and any(issubclass(kind, str) for kind in set(map(type, X.flat)))
        return X if has_text else from_objects(X)
    check_numbers(X.dtype)
    return X


class _MaskedByMarkers:
    """An array whose slices are masked where they hold a missing-value marker."""

    def __init__(self, X: Array, markers: Markers) -> None:
        self.X, self.markers, self.shape = X, markers, X.shape

    def __getitem__(self, rows: Any) -> Array:
        part = self.X[rows]
        return np.ma.array(part, mask=self.markers.mask(np.asarray(part)))


def as_rows(X: Any, dtype: np.dtype, markers: Markers, n_threads: int) -> Rows:
    """Return the `Rows` of a matrix from `as_matrix`."""
    if not isinstance(X, np.ndarray):
        return sparse_rows(X, dtype, markers, n_threads)
    if (sentinel := markers.sentinel(X.dtype)) is None:
        return Rows(_MaskedByMarkers(X, markers), dtype, np.nan, False, n_threads)
    return Rows(X, dtype, sentinel, False, n_threads)


class ArrayData(Data):
    """A dense or sparse array."""

    @property
    def stored_fraction(self) -> float:
        rows, X = self._rows, self._rows.X
        if isinstance(X, np.ndarray) or rows.unstored or not sparse.issparse(X):
            return 1.0
        has_missing = (np.isnan(X.data) | (X.data == rows.sentinel)).any()
        return 1.0 if has_missing else float(X.nnz / X.shape[0] / X.shape[1])

    def tabular(self) -> FrameData:
        rows = self._rows
        if isinstance(rows.X, np.ndarray) and not np.ma.isMaskedArray(rows.X):
            return FrameData(ArrayAdapter(rows.X), Markers.of(rows.sentinel), False, rows.n_threads)
        return FrameData(ArrayAdapter(dense(rows, rows.dtype)), NONE, False, rows.n_threads)
