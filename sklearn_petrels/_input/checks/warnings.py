"""Warnings about the data."""

import warnings
from collections.abc import Mapping
from typing import Any

from ..internal.blocks import Array
from .caller import user_stacklevel
from .labels import column_labels

MIN_STORED_FRACTION = 0.25  # fraction of stored entries below which a sparse matrix gets a warning


class InputWarning(UserWarning):
    """Warning about input data that may give an unexpected result.

    The message says what was found, in which columns, and what to do about it.
    """


def warn_if_mostly_unstored(data: Any) -> None:
    """Warn if a very sparse matrix is to be imputed while its zeros count as observed values."""
    if (fraction := data.stored_fraction) < MIN_STORED_FRACTION:
        warnings.warn(
            f"X is a sparse matrix that stores {100 * fraction:.2g}% of its entries. The other "
            "entries are treated as observed zeros, so there is nothing to impute. If they are "
            'missing values, pass missing_values="unstored".',
            InputWarning,
            stacklevel=user_stacklevel(),
        )


def warn_of_empty_features(estimator: Any, empty: Array) -> None:
    """Warn about the features that have never been observed, given as the mask `empty`."""
    if empty.any():
        names = column_labels(estimator)[empty].tolist()
        more = f" and {len(names) - 20} more" if len(names) > 20 else ""
        warnings.warn(
            f"No value has been observed in columns {names[:20]}{more}. These columns are kept, "
            "but their imputed values are only guesses. Drop them, or add rows in which they are "
            "observed.",
            InputWarning,
            stacklevel=user_stacklevel(),
        )


def warn_of_unlinked_features(estimator: Any, columns: list[int], rank: int) -> None:
    """Warn about groups of features that are rarely or never observed in the same row.

    `columns` holds one feature from each group.
    """
    if columns:
        warnings.warn(
            f"The columns fall into {len(columns)} groups that are never observed together, or too "
            f"seldom to relate them at rank {rank}. For example, columns "
            f"{column_labels(estimator)[columns[:5]].tolist()} are each in a different group. "
            "Values that are imputed in one group from another group are unreliable, and their "
            "standard deviations do not show this. Add rows that are observed in several groups, "
            "or fit each group separately.",
            InputWarning,
            stacklevel=user_stacklevel(),
        )


def warn_of_columns(labels: Any, messages: Mapping[int, str]) -> None:
    """Issue one warning with a line "Column <label> <message>." for each position in `messages`."""
    if messages:
        lines = (f"Column {labels[j]!r} {message}." for j, message in messages.items())
        warnings.warn("\n".join(lines), InputWarning, stacklevel=user_stacklevel())
