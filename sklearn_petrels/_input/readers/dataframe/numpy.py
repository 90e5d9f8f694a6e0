"""Treat an array as a frame, when it holds text or has categorical, time or group columns."""

import sys
from collections.abc import Sequence
from numbers import Complex, Real
from typing import Any

import numpy as np

from ...columns.kinds import Column, Key, Kind, describe_types
from ...internal.blocks import Array
from .adapter import Adapter


def _nulls(objects: Array) -> Array:
    if pandas := sys.modules.get("pandas"):
        return np.asarray(pandas.isna(objects))
    return np.asarray(np.equal(objects, None) | (objects != objects))  # type: ignore[call-overload]


def from_objects(X: Array) -> Array:
    """Convert an array of Python objects, with None and pd.NA as NaN."""
    X = np.where(_nulls(X), np.nan, X)
    kinds = set(map(type, X.flat))
    is_complex = any(issubclass(kind, Complex) and not issubclass(kind, Real) for kind in kinds)
    return X.astype(np.complex128 if is_complex else np.float64)


def factorize_objects(cells: Array) -> tuple[Array, list[Any]]:
    places: dict[Any, int] = {}
    pairs = zip(cells.tolist(), _nulls(cells).tolist(), strict=True)
    codes = [-1 if is_null else places.setdefault(cell, len(places)) for cell, is_null in pairs]
    return np.array(codes), list(places)


class ArrayAdapter(Adapter):
    library = "numpy"

    def __init__(self, X: Array) -> None:
        self.native, self.labels = X, list(range(X.shape[1]))
        self.columns, self.has_objects = [Column(Kind.NUMBER, X.dtype)] * X.shape[1], X.dtype == "O"
        if self.has_objects:
            self.columns = [describe_types(set(map(type, x[~_nulls(x)]))) for x in X.T]

    def column(self, j: int) -> Array:
        return self.native[:, j]

    integers = column

    def nulls(self, j: int) -> Array:
        return (_nulls if self.has_objects else np.isnan)(self.column(j))

    def numbers(self, rows: slice | Array, positions: list[int], dtype: type) -> Array:
        part = self.native[rows][:, positions]
        return np.asarray(from_objects(part) if self.has_objects else part, dtype)

    def factorize(self, j: int) -> tuple[Array, list[Any]]:
        if self.has_objects:
            return factorize_objects(self.column(j))
        categories, codes = np.unique(self.column(j), return_inverse=True)
        return codes, categories.tolist()

    def key(self, j: int) -> Key:
        return Key(j, self.columns[j].kind, self.column(j), j)

    def put(self, j: int, missing: Array, imputed: Array) -> Array:
        cells = self.column(j).astype(object if self.has_objects else np.float64)
        cells[missing] = imputed
        return cells

    def floats(self, j: int, values: Array) -> Array:
        return values

    def replaced(self, columns: dict[int, Any]) -> Array:
        out = np.array(self.native, None if self.native.dtype.char in "fO" else np.float64)
        for j, cells in columns.items():
            out[:, j] = cells
        return out

    def labelled(self, values: Array, labels: Sequence[Any] | None = None) -> Array:
        return values

    def beside(self, frame: Array, other: Array) -> Array:
        return np.hstack([frame, other])
