"""What a library of frames has to provide. Columns are always given by position."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...columns.kinds import Column, Key
from ...internal.blocks import Array
from .buffers import Buffers


class Adapter(ABC):
    """A frame, with its columns described."""

    library: str
    native: Any  # always a frame
    labels: list[Any]
    columns: list[Column]
    is_series = False  # whether it was given as a Series
    row: Any = None  # the dict or Series that it was made of, if it is one row

    @abstractmethod
    def __init__(self, X: Any) -> None: ...

    def __len__(self) -> int:
        return len(self.native)

    @abstractmethod
    def column(self, j: int) -> Any:
        """Return a column as the library holds it."""

    @abstractmethod
    def nulls(self, j: int) -> Array:
        """Mark a column's nulls."""

    @abstractmethod
    def numbers(self, rows: slice | Array, positions: list[int], dtype: type) -> Array:
        """Return some rows of some numeric columns, with NaN for nulls. It may be a view."""

    def add_buffers(self, j: int, buffers: Buffers, place: int) -> bool:
        """Add the memory of a column of numbers or flags to `buffers`, if it has a plain form."""
        return False

    @abstractmethod
    def integers(self, j: int) -> Array:
        """Return a column of integers exactly, with zero for nulls."""

    @abstractmethod
    def factorize(self, j: int) -> tuple[Array, list[Any]]:
        """Return each cell's place among the column's levels, or -1, and the levels."""

    @abstractmethod
    def key(self, j: int) -> Key:
        """Return a column as a key."""

    def is_all(self, dtype: np.dtype) -> bool:
        """Whether `labelled` gives the types of this frame, for an array of this type."""
        return False

    def index(self) -> list[Key]:
        """Return the levels of the index."""
        return []

    @abstractmethod
    def put(self, j: int, missing: Array, imputed: Array) -> Any:
        """Return a column with `imputed` in its holes, in its own type if that can hold them."""

    @abstractmethod
    def floats(self, j: int, values: Array) -> Any:
        """Return `values` as a column in the style of column j."""

    @abstractmethod
    def replaced(self, columns: dict[int, Any]) -> Any:
        """Return the frame with some columns replaced."""

    @abstractmethod
    def labelled(self, values: Array, labels: Sequence[Any] | None = None) -> Any:
        """Return a frame of `values`, with this one's index, and its labels by default."""

    @abstractmethod
    def beside(self, frame: Any, other: Any) -> Any:
        """Return the columns of two frames in one."""

    @staticmethod
    def cells_of(frame: Any, j: int) -> list[Any]:
        """Return a column of one of the library's frames as Python objects."""
        raise NotImplementedError

    def squeezed(self, frame: Any) -> Any:
        """Return a result as a Series, if this was one."""
        return frame
