"""List the observed numeric entries of any input, and copy the input with some of them hidden."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from .._input import Array, Data, read
from .._input.columns.kinds import Kind
from .._input.columns.schema import Schema
from .._input.internal.rows import dense


def read_any(X: Any, missing_values: Any = np.nan) -> Data:
    return read(X, missing_values, allow_complex=True, mixed=True, series=True).in_memory()


def numbers_in(data: Data, positions: Any) -> Array:
    """Return these columns as an array."""
    distinct, order = np.unique(positions, return_inverse=True)
    rows = data.encoded(Schema(distinct.tolist(), {})).rows
    return dense(rows, np.result_type(rows.dtype, float))[:, order]


class Entries:
    """The observed entries in the numeric columns, sorted by column and then row."""

    def __init__(self, X: Any, missing_values: Any, keys: list[Any]) -> None:
        """Leave out the `keys`: the labels or positions of columns that order or group the rows."""
        self.data = data = read_any(X, missing_values)
        self.marker: Any = missing_values if isinstance(missing_values, Real) else np.nan
        labels = data.labels if data.has_names and data.labels else range(data.n_features)
        self.positions = [
            j
            for j, (label, column) in enumerate(zip(labels, data.columns, strict=True))
            if column.kind == Kind.NUMBER and label not in keys and j not in keys
        ]
        if not self.positions:
            raise ValueError("X has no numeric column to score. Convert its columns to numbers.")
        rows = data.encoded(Schema(self.positions, {})).rows
        self.shape, self.is_sparse = rows.shape, getattr(rows, "unstored", False)
        matrix = sparse.vstack([block.matrix(rows.shape[1]) for _, block in rows]).tocsc()
        matrix.sort_indices()
        self.values, self.rows = matrix.data, matrix.indices.astype(np.int64)
        self.columns = np.repeat(np.arange(rows.shape[1]), np.diff(matrix.indptr))

    def variances(self) -> Array:
        """Return the variance of each entry's column. It is exactly zero for a constant column."""
        columns, counts = self.columns, np.bincount(self.columns)[self.columns]

        def mean(values: Array) -> Array:
            return np.bincount(columns, values)[columns] / counts

        offsets = self.values - self.values[np.searchsorted(columns, columns)]
        return np.asarray(sum(mean((x - mean(x)) ** 2) for x in (offsets.real, offsets.imag)))

    def without(self, hidden: Array) -> Any:
        """Return the input, with these entries missing too."""
        data, values, at = self.data, self.values[~hidden], np.c_[self.rows, self.columns][~hidden]
        if self.is_sparse:
            return sparse.csr_array((values, tuple(at.T.astype(np.int32))), self.shape)
        X = np.full(self.shape, self.marker, values.dtype)
        X[tuple(at.T)] = values
        if len(self.positions) == data.n_features and data.library in ("numpy", "xarray"):
            return data.labelled(X)
        adapter, changed = data.tabular().adapter, np.unique(self.columns[hidden]).tolist()
        places = {self.positions[i]: X[:, i] for i in changed}
        return adapter.replaced({j: adapter.floats(j, cells) for j, cells in places.items()})
