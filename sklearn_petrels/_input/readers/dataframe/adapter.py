"""The interface to a data frame library. Columns are always given by position."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...columns.kinds import Column, Key
from ...internal.blocks import Array
from .buffers import Buffers


class Adapter(ABC):
    """A data frame, and a description of its columns."""

    library: str
    native: Any  # the library's own frame; a Series is converted to a frame
    labels: list[Any]
    columns: list[Column]
    is_series = False  # whether it was given as a Series
    row: Any = None  # the original dict or Series, if the input was a single row

    @abstractmethod
    def __init__(self, X: Any) -> None: ...

    def __len__(self) -> int:
        return len(self.native)

    @abstractmethod
    def column(self, j: int) -> Any:
        """Return a column in the library's own type."""

    @abstractmethod
    def nulls(self, j: int) -> Array:
        """Return a mask of a column's nulls."""

    @abstractmethod
    def numbers(self, rows: slice | Array, positions: list[int], dtype: type) -> Array:
        """Return some rows of some numeric columns, with NaN for nulls. It may be a view."""

    def add_buffers(self, j: int, buffers: Buffers, place: int) -> bool:
        """Add a numeric or boolean column to `buffers`. Return False if its layout is unsuited."""
        return False

    @abstractmethod
    def integers(self, j: int) -> Array:
        """Return a column of integers exactly, with zero for nulls."""

    @abstractmethod
    def factorize(self, j: int) -> tuple[Array, list[Any]]:
        """Return an integer code for each cell, with -1 for nulls, and the distinct values."""

    @abstractmethod
    def key(self, j: int) -> Key:
        """Return a column as a key."""

    def has_only(self, dtype: np.dtype) -> bool:
        """Whether all columns have this NumPy dtype, so that `labelled` preserves their types."""
        return False

    def index(self) -> list[Key]:
        """Return the levels of the index."""
        return []

    @abstractmethod
    def put(self, j: int, missing: Array, imputed: Array) -> Any:
        """Return column j with `imputed` where it is `missing`, keeping its type if possible."""

    @abstractmethod
    def floats(self, j: int, values: Array) -> Any:
        """Return floats as a column with the storage of column j: nullable, sparse and so on."""

    @abstractmethod
    def replaced(self, columns: dict[int, Any]) -> Any:
        """Return the frame with some columns replaced."""

    @abstractmethod
    def labelled(self, values: Array, labels: Sequence[Any] | None = None) -> Any:
        """Return `values` as a frame with this frame's index and, by default, its labels."""

    @abstractmethod
    def beside(self, frame: Any, other: Any) -> Any:
        """Concatenate two frames horizontally."""

    @staticmethod
    def cells_of(frame: Any, j: int) -> list[Any]:
        """Return a column of one of the library's frames as Python objects."""
        raise NotImplementedError

    def squeezed(self, frame: Any) -> Any:
        """Return a result as a Series if the input was a Series."""
        return frame
