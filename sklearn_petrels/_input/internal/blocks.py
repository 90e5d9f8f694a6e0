"""Blocks of observed entries, which is the form in which the algorithms receive data.

A block may share its arrays with the user's input or with other blocks, so never write into one.
"""

from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._kernels.reading._scan import is_whole, scan_complex, scan_real

Array: TypeAlias = NDArray[Any]

# The largest magnitude allowed in X. Sums of many squares must not overflow a float64.
LARGEST = 1e100
MIN_VIEW_CELLS = 2**12  # a complete block with at least this many entries is a view, not a copy


class Block(NamedTuple):
    """Consecutive rows in compressed sparse row form, in double precision."""

    indptr: Array  # intp
    indices: Array  # int32, increasing within a row
    values: Array
    weights: Array | None = None  # one for each row, or None if all are 1

    @property
    def n_rows(self) -> int:
        return len(self.indptr) - 1

    @property
    def csr(self) -> tuple[Array, Array, Array]:
        """The three arrays that the kernels take."""
        return self.indptr, self.indices, self.values

    @property
    def row_weights(self) -> Array:
        """The weight of each row, and zero for those without entries."""
        return (np.diff(self.indptr) > 0) * (1.0 if self.weights is None else self.weights)

    @property
    def entry_weights(self) -> Array | None:
        return None if self.weights is None else self.per_entry(self.weights)

    def is_whole(self, n_columns: int) -> bool:
        """Whether the block has no missing values."""
        return len(self.values) == self.n_rows * n_columns

    def select(self, keep: Array) -> "Block":
        """Return the same rows with only the entries where `keep` is true."""
        kept = np.flatnonzero(keep)
        indptr = np.searchsorted(kept, self.indptr)
        return Block(indptr, self.indices[kept], self.values[kept], self.weights)

    def taken(self, rows: Array) -> "Block":
        """Return only the rows where the mask `rows` is true."""
        starts = self.indptr[:-1][rows]
        counts = self.indptr[1:][rows] - starts
        indptr = np.r_[0, np.cumsum(counts)]
        kept = np.arange(indptr[-1]) + np.repeat(starts - indptr[:-1], counts)
        weights = None if self.weights is None else self.weights[rows]
        return Block(indptr, self.indices[kept], self.values[kept], weights)

    def per_entry(self, per_row: Array) -> Array:
        return np.repeat(per_row, np.diff(self.indptr))

    def row_sums(self, per_entry: Array) -> Array:
        return np.bincount(self.per_entry(np.arange(self.n_rows)), per_entry, self.n_rows)

    def column_sums(self, per_entry: Array, n_columns: int) -> Array:
        """Sum `per_entry` within each column, weighted by the rows' weights."""
        if self.weights is not None:
            per_entry = per_entry * self.per_entry(self.weights)
        sums = np.bincount(self.indices, per_entry.real, n_columns)
        if per_entry.dtype.kind == "c":
            return sums + 1j * np.bincount(self.indices, per_entry.imag, n_columns)
        return sums

    def column_counts(self, n_columns: int) -> Array:
        return np.bincount(self.indices, self.entry_weights, n_columns)

    def dense(self, n_columns: int) -> Array:
        """Return the block as an array, with NaN for missing values."""
        X = np.full((self.n_rows, n_columns), np.nan, self.values.dtype)
        X[self.per_entry(np.arange(self.n_rows)), self.indices] = self.values
        return X

    def matrix(self, n_columns: int) -> Any:
        """Return the block as a sparse array."""
        indptr = self.indptr.astype(np.int32)
        return sparse.csr_array((self.values, self.indices, indptr), (self.n_rows, n_columns))


def _too_large_error(values: Array, columns: Array, sentinel: float) -> ValueError:
    """Return the error for the first value that is infinite or larger than `LARGEST`."""
    bad = (np.abs(values) > LARGEST) & (values != sentinel)
    value, column = values[bad][0], repr(np.broadcast_to(columns, bad.shape)[bad].tolist()[0])
    if np.isinf(value):
        return ValueError(
            f"Input X contains infinity in column {column}. Replace it with NaN to treat "
            "it as missing."
        )
    return ValueError(
        f"Input X contains {value:g} in column {column}, beyond the limit of {LARGEST:g}. "
        "Rescale X. If this number means a missing value, pass it as missing_values."
    )


@lru_cache(maxsize=4)
def _complete_pattern(n_rows: int, n_columns: int) -> tuple[Array, Array]:
    """Return the `indptr` and `indices` that complete blocks of one shape share."""
    indptr = n_columns * np.arange(n_rows + 1, dtype=np.intp)
    return indptr, np.tile(np.arange(n_columns, dtype=np.int32), n_rows)


def from_dense(X: Array, sentinel: float, dtype: type, labels: Array | None = None) -> Block:
    """Gather the entries that are not NaN, masked or equal to `sentinel`."""
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(dtype), np.nan)
    X = np.ascontiguousarray(X, dtype)
    if dtype is np.float64 and X.size >= MIN_VIEW_CELLS and is_whole(X.ravel(), sentinel, LARGEST):
        return Block(*_complete_pattern(*X.shape), X.ravel())
    indptr, indices = np.empty(len(X) + 1, np.intp), np.empty(X.size, np.int32)
    values: Array = np.empty(X.size, dtype)
    scan = scan_real if dtype is np.float64 else scan_complex
    n = scan(X, sentinel, LARGEST, indptr, indices, values)
    if n < 0:
        raise _too_large_error(X, np.arange(X.shape[1]) if labels is None else labels, sentinel)
    return Block(indptr, indices[:n], values[:n])


def from_sparse(X: Any, start: int, stop: int, sentinel: float, dtype: type) -> Block:
    """Gather the stored entries in some rows of a canonical CSR array."""
    indptr = X.indptr[start : stop + 1].astype(np.intp)
    entries = slice(indptr[0], indptr[-1])
    indices = np.ascontiguousarray(X.indices[entries], np.int32)
    values: Array = np.ascontiguousarray(X.data[entries], dtype)
    block = Block(indptr - indptr[0], indices, values)
    parts = values.view(np.float64)  # their extremes need no temporary array
    if np.isnan(sentinel) and -LARGEST <= parts.min(initial=0) <= parts.max(initial=0) <= LARGEST:
        return block
    block = block.select(~np.isnan(values) & (values != sentinel))
    if np.abs(block.values).max(initial=0) > LARGEST:
        raise _too_large_error(block.values, block.indices, sentinel)
    return block
