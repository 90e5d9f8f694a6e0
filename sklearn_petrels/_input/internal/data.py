"""An input that has been read: the rows, what is known of their columns, and the way back."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np

from ..columns.kinds import Column, Key, Kind
from ..columns.schema import Schema
from .blocks import Array
from .rows import Rows, Source


class Data:
    """An input that has been read. This class serves arrays, and others the richer kinds."""

    labels: Sequence[Any] | None = None  # of the columns
    has_names = False  # whether scikit-learn would take text labels as feature names
    library = "numpy"
    is_lazy = False
    is_row = False  # a dict or a Series, taken as one row
    start = 0  # the position of a chunk's first row, if the lazy input was `numbered`
    is_made_up = False  # only to learn the types of a lazy result, so there is nothing to warn of
    is_numeric = True  # an array of numbers, with no columns to look into
    # Columns that were taken for numbers when they were empty or text, and now prove to be
    # something else. They pass through. Each has the reason, unless it was empty.
    strays: Mapping[int, str | None] = {}

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.n_features = rows.shape[1]  # of the input, whatever the rows leave out

    # The way in

    @property
    def rows(self) -> Source:
        """The observed numbers. A lazy input of unknown length is counted first."""
        return self._rows

    @property
    def dtype(self) -> np.dtype:
        """The type of results."""
        return self._rows.dtype

    @property
    def columns(self) -> list[Column]:
        """What each column holds."""
        return [Column(Kind.NUMBER, self.dtype)] * self.n_features

    @property
    def stored_share(self) -> float:
        """One, unless this is a sparse matrix without any missing value."""
        return 1.0

    def index(self) -> list[Key]:
        """Return the levels of a frame's index, or the coordinates along the samples."""
        return []

    def unfilled(self) -> dict[int, int]:
        """Count the holes of the columns that pass through, if they have any."""
        return {}

    def key(self, position: int) -> Key:
        """Return a column's values, to order or group the rows by."""
        return cast(Key, self.tabular().key(position))

    def tabular(self) -> Any:
        """Return the same data, which must be in memory, as a `FrameData`."""
        raise NotImplementedError

    def encoded(self, schema: Schema) -> "Data":
        """Return the same data with only the modelled columns in `rows`, categories as codes."""
        if len(schema.modelled) == self.n_features and not schema.levels:
            return self
        return cast(Data, self.tabular().encoded(schema))

    # Lazy input

    def in_memory(self) -> "Data":
        """Return the same data, computed if it was lazy."""
        return self

    def numbered(self) -> "Data":
        """Return the same data, whose chunks know their `start`. Unknown lengths are counted."""
        return self

    def each(self, function: Callable[["Data"], Any], labelled: bool = False) -> Any:
        """Return `function(self)`; for lazy input, its lazy results on the chunks.

        The function returns one row for each row, in an array, a frame or a tuple of them.
        `labelled` says that they come from `completed` or `labelled`.
        """
        return function(self)

    def gather(self, function: Callable[["Data"], Any]) -> list[Any]:
        """Return what `function` gives for each chunk, now."""
        return [function(self)]

    # The way back, for data in memory

    def completed(self, values: Array) -> Any:
        """Return the input with its holes filled from the completed rows, which it takes over."""
        return values

    def labelled(self, values: Array) -> Any:
        """Return an array shaped like the rows with the input's labels, and zero elsewhere."""
        return values
