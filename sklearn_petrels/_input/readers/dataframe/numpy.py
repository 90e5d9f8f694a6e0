"""An array of numbers as a table, for when some of its columns are categories or keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...columns.kinds import Column, Key, Kind
from ...internal.blocks import Array
from .adapter import Adapter


class ArrayAdapter(Adapter):
    library = "numpy"

    def __init__(self, X: Array) -> None:
        self.native, self.labels = X, list(range(X.shape[1]))
        self.columns = [Column(Kind.NUMBER, X.dtype)] * X.shape[1]

    def column(self, j: int) -> Array:
        return self.native[:, j]

    integers = column

    def nulls(self, j: int) -> Array:
        return np.isnan(self.column(j))

    def numbers(self, rows: slice | Array, positions: list[int], dtype: type) -> Array:
        return np.asarray(self.native[rows][:, positions], dtype)

    def factorize(self, j: int) -> tuple[Array, list[Any]]:
        levels, codes = np.unique(self.column(j), return_inverse=True)
        return codes, levels.tolist()

    def key(self, j: int) -> Key:
        return Key(j, Kind.NUMBER, self.column(j), j)

    def put(self, j: int, holes: Array, fills: Array) -> Array:
        cells = self.column(j).astype(np.float64)
        cells[holes] = fills
        return cells

    def floats(self, j: int, values: Array) -> Array:
        return values

    def replaced(self, columns: dict[int, Any]) -> Array:
        out = np.array(self.native, np.float32 if self.native.dtype == np.float32 else np.float64)
        for j, cells in columns.items():
            out[:, j] = cells
        return out

    def labelled(self, values: Array, labels: Sequence[Any] | None = None) -> Array:
        return values

    def beside(self, frame: Array, other: Array) -> Array:
        return np.hstack([frame, other])
