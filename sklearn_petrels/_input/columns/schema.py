"""Which columns an imputer models, and the levels of those that are categories."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..internal.blocks import Array


def plain(value: Any) -> Any:
    """Return a level or a label as a builtin value, which can be saved and compared."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    return value if type(value) in (str, int, float, bool) else str(value)


@dataclass(frozen=True)
class Schema:
    """How the columns of a frame become those of a model's rows."""

    modelled: Sequence[int]  # positions among the frame's columns, rising
    levels: dict[int, list[Any]]  # of the categories among them; a level's place is its code
    needs_frame: bool = False  # whether an array could not hold the columns
    reasons: dict[int, str] = field(default_factory=dict)  # why each other column passes through
    parsed: Sequence[int] = ()  # numbers that came as text
    kept_text: Sequence[int] = ()  # those that come back so unless they have holes
    empty: Sequence[int] = ()  # numbers that were never seen, and may prove to be anything

    @property
    def n_levels(self) -> Array:
        """For each column of the rows: zero for a number, and at least one for a category."""
        counts = np.zeros(len(self.modelled), np.intp)
        for j, levels in self.levels.items():
            counts[np.searchsorted(self.modelled, j)] = max(len(levels), 1)
        return counts

    def as_numbers(self, rows: Array) -> tuple[Array, Array]:
        """Turn codes into their levels, in place. Return too which columns are then numbers."""
        kept = np.ones(len(self.modelled), bool)
        for j, levels in self.levels.items():
            i = np.searchsorted(self.modelled, j)
            kept[i] = bool(levels) and not any(isinstance(level, str) for level in levels)
            if kept[i]:
                rows[:, i] = np.array(levels, float)[rows[:, i].astype(int)]
        return rows, kept
