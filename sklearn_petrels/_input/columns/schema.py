"""Which columns an imputer models, and the categories of those that are categorical."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..internal.blocks import Array


def plain(value: Any) -> Any:
    """Return a category or a label as a builtin value, which can be saved and compared."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    return value if type(value) in (str, int, float, bool) else str(value)


@dataclass(frozen=True)
class Schema:
    """How the columns of a frame map to the columns that a model sees.

    Columns are given by their position in the frame. The field names are part of the saved format.
    """

    modelled: Sequence[int]  # the columns that the model sees, in increasing order
    # The categories of each categorical column. A category's code is its position in the list.
    levels: dict[int, list[Any]]
    needs_frame: bool = False  # whether a numeric array cannot hold the output
    reasons: dict[int, str] = field(default_factory=dict)  # why each other column is not modelled
    parsed: Sequence[int] = ()  # numeric columns that were given as text
    kept_text: Sequence[int] = ()  # parsed columns that stay text if they have no missing value
    empty: Sequence[int] = ()  # numeric columns with no value so far, whose true type is unknown

    @property
    def n_categories(self) -> Array:
        """The number of categories of each modelled column: 0 if numeric, otherwise at least 1."""
        counts = np.zeros(len(self.modelled), np.intp)
        for j, categories in self.levels.items():
            counts[np.searchsorted(self.modelled, j)] = max(len(categories), 1)
        return counts

    def as_numbers(self, rows: Array) -> tuple[Array, Array]:
        """Replace codes by their categories in place, where the categories are numbers.

        Return the rows, and a mask of the columns that now hold numbers rather than codes.
        """
        kept = np.ones(len(self.modelled), bool)
        for j, categories in self.levels.items():
            i = np.searchsorted(self.modelled, j)
            kept[i] = bool(categories) and not any(isinstance(c, str) for c in categories)
            if kept[i]:
                rows[:, i] = np.array(categories, float)[rows[:, i].astype(int)]
        return rows, kept
