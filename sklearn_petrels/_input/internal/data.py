"""The base class of all input once it has been read."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np

from ..columns.kinds import Column, Key, Kind
from ..columns.schema import Schema
from .blocks import Array
from .rows import Rows, Source


class Data:
    """The rows of an input, a description of its columns, and conversion of results to its type.

    The defaults here suit arrays. Subclasses handle frames, xarray and Dask.
    """

    labels: Sequence[Any] | None = None  # of the columns
    has_names = False  # whether scikit-learn would take text labels as feature names
    library = "numpy"
    is_lazy = False  # whether it is a Dask collection
    is_row = False  # whether it is a dict or a Series that stands for one row
    start = 0  # the position of a chunk's first row, after `numbered` was called on lazy input
    is_dummy = False  # dummy rows that only determine a lazy result's types; never warn of them
    is_numeric = True  # an array of numbers, whose column kinds need no inference
    # Columns that were empty or held numbers as text during fit, and now hold something else.
    # They are passed through. Each maps to the reason, or to None if the column was empty.
    changed_columns: Mapping[int, str | None] = {}

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.n_features = rows.shape[1]  # of the input, including columns that are not modelled

    # Reading

    @property
    def rows(self) -> Source:
        """The observed values. For lazy input of unknown length, this first counts the rows."""
        return self._rows

    @property
    def dtype(self) -> np.dtype:
        """The dtype of results."""
        return self._rows.dtype

    @property
    def columns(self) -> list[Column]:
        """The kind and the numeric type of each column."""
        return [Column(Kind.NUMBER, self.dtype)] * self.n_features

    @property
    def stored_fraction(self) -> float:
        """The fraction of entries stored by a sparse matrix without missing values, or else 1."""
        return 1.0

    def index(self) -> list[Key]:
        """Return the levels of a frame's index, or the coordinates along the samples."""
        return []

    def not_imputed(self) -> dict[int, int]:
        """Return the number of missing values in each passed-through column that has any."""
        return {}

    def key(self, position: int) -> Key:
        """Return a column's values, to order or group the rows by."""
        return cast(Key, self.tabular().key(position))

    def tabular(self) -> Any:
        """Return the same data, which must be in memory, as a `FrameData`."""
        raise NotImplementedError

    def encoded(self, schema: Schema) -> "Data":
        """Return the same data, with only the modelled columns in `rows` and categories coded."""
        if len(schema.modelled) == self.n_features and not schema.levels:
            return self
        return cast(Data, self.tabular().encoded(schema))

    # Lazy input

    def in_memory(self) -> "Data":
        """Return the same data, computed if it was lazy."""
        return self

    def numbered(self) -> "Data":
        """Return the same data, with `start` set on each chunk. This may have to count the rows."""
        return self

    def each(self, function: Callable[["Data"], Any], labelled: bool = False) -> Any:
        """Return `function(self)`. For lazy input, apply it lazily to each chunk.

        The function returns an array, a frame or a tuple of them, with one row for each input row.
        Pass `labelled=True` if those come from the methods `completed` or `labelled`.
        """
        return function(self)

    def gather(self, function: Callable[["Data"], Any]) -> list[Any]:
        """Compute `function` on each chunk now, and return the list of results."""
        return [function(self)]

    # Converting results to the type of the input, for data in memory

    def completed(self, values: Array) -> Any:
        """Return the input with its missing values taken from `values`, which is not copied."""
        return values

    def labelled(self, values: Array) -> Any:
        """Return `values` with the input's labels, and zeros in columns that are not modelled."""
        return values
