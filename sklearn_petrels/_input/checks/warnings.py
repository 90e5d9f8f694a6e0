"""Warnings about the data."""

import warnings
from collections.abc import Mapping
from typing import Any

from ..internal.blocks import Array
from .caller import user_level
from .labels import column_labels

VERY_SPARSE = 0.25  # a share of the entries


class InputWarning(UserWarning):
    """Something about the data keeps a result from being what you would expect.

    The message names the cause and the remedy, and the columns if it is about some of them.
    """


def warn_if_mostly_unstored(data: Any) -> None:
    """Warn of a sparse matrix that is to be completed, and whose zeros count as observed."""
    if (share := data.stored_share) < VERY_SPARSE:
        warnings.warn(
            f"X is a sparse matrix that stores {100 * share:.2g}% of its entries. The others count "
            "as observed zeros, so there is nothing to impute. If they are missing values, pass "
            'missing_values="unstored".',
            InputWarning,
            stacklevel=user_level(),
        )


def warn_of_empty_features(estimator: Any, empty: Array) -> None:
    """Name the features, marked in `empty`, that have never been observed."""
    if empty.any():
        names = column_labels(estimator)[empty].tolist()
        more = f" and {len(names) - 20} more" if len(names) > 20 else ""
        warnings.warn(
            f"No value has been observed in columns {names[:20]}{more}. They are kept, "
            "but their imputed values are only guesses.",
            InputWarning,
            stacklevel=user_level(),
        )


def warn_of_unlinked_features(estimator: Any, columns: list[int], rank: int) -> None:
    """Name one feature from each of several groups that are seldom or never observed together."""
    if columns:
        warnings.warn(
            f"The columns fall into {len(columns)} groups that are never observed together, or too "
            f"seldom to relate them at rank {rank}. Columns "
            f"{column_labels(estimator)[columns[:5]].tolist()} are each in a different group. The "
            "data cannot determine the values that are imputed in one group from another, and "
            "their standard deviations do not show that. Add rows that are observed in several "
            "groups, or fit each group by itself.",
            InputWarning,
            stacklevel=user_level(),
        )


def warn_of_columns(labels: Any, said: Mapping[int, str]) -> None:
    """Say something of each of some columns."""
    if said:
        lines = (f"Column {labels[j]!r} {words}." for j, words in said.items())
        warnings.warn("\n".join(lines), InputWarning, stacklevel=user_level())
