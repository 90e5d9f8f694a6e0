"""Decide whether each column is numeric, is categorical, or is passed through unchanged."""

from collections import Counter
from typing import Any, NamedTuple

from . import text
from .dates import is_iso
from .kinds import Kind

# Text with at most this many distinct values is categorical, even if none of them repeats.
FEW_CATEGORIES = 4
# With more categories than this, even a column of categorical dtype needs repeated values.
MANY_CATEGORIES = 64

# Why a column is not imputed, and what to do. Each completes a sentence that ends in "because".
TIME = "it is the time column. Fill in the missing times yourself, or drop those rows"
GROUP = (
    "it identifies the series. Rows in which it is missing are treated as one extra series. Fill "
    "in their group yourself, or drop those rows"
)
DATES = "it holds dates or durations. To impute it, convert it to numbers"
IDENTIFIERS = (
    "its values rarely repeat, so it seems to hold identifiers or free text. To impute it, convert "
    "it to numbers, or add it to categorical_features"
)
LARGE_INTEGERS = (
    "its integers are so large that they seem to be identifiers. To impute it, convert it to floats"
)
NOT_CHOSEN = "it holds categories, but is not in categorical_features. To impute it, add it there"
UNSUPPORTED_TYPE = (
    "its type is neither numeric nor categorical. Convert it to such a type, or drop it"
)
EMPTY_AT_FIT = (
    "it had no values in the data that the model was first fitted on. Fit again, on rows in which "
    "it has values"
)


class ColumnSummary(NamedTuple):
    """A summary of one column, in one chunk of the data or in all chunks."""

    kind: Kind | None  # None if the column has only nulls and no informative type
    is_numeric: bool
    counts: Counter  # of each distinct value, if the column may be categorical
    n_missing: int  # only counted if the column is not numeric
    has_markers: bool  # whether some of the missing values are markers from `missing_values`

    @property
    def categories(self) -> list[Any]:
        if self.kind == Kind.BOOLEAN:
            return [False, True]
        if self.kind == Kind.CATEGORY:  # keep the order of the dtype
            return list(+self.counts)
        return sorted(+self.counts, key=lambda category: (isinstance(category, str), category))


class Decision(NamedTuple):
    """How to treat a column. It is numeric unless it has `categories` or a `reason`."""

    categories: list[Any] | None = None
    reason: str | None = None  # why the column is passed through
    warning: str | None = None  # issued whether or not the column has missing values


def _repeats(counts: Counter) -> bool:
    """Whether there are few distinct values, or most cells share their value with another."""
    return len(counts) <= FEW_CATEGORIES or 2 * list(counts.values()).count(1) < counts.total()


def _decide_text(summary: ColumnSummary, label: Any, is_auto: bool) -> Decision:
    counts = summary.counts
    if (counts or not is_auto) and text.first_non_number(counts) is None:
        observed = Counter({value: n for value, n in counts.items() if not text.is_blank(value)})
        if not text.are_identifiers(observed, summary.has_markers or len(observed) < len(counts)):
            return Decision()
    elif counts and is_iso(value for value in counts if not text.is_blank(value)):
        return Decision(reason=DATES)
    is_categorical = is_auto and _repeats(counts)
    if cell := text.unreadable_number(counts, label):
        if is_categorical and len(counts) <= MANY_CATEGORIES:
            message = f"is treated as categorical, not as numeric, because it contains {cell}"
            return Decision(summary.categories, warning=message)
        reason = f"it cannot be read as numbers: it contains {cell}"
        return Decision(reason=reason, warning=f"is left out of the model because {reason}")
    if not is_categorical:
        return Decision(
            reason=NOT_CHOSEN if _repeats(counts) else IDENTIFIERS,
            warning=text.warning_about_total(counts),
        )
    warning = text.warning_about_categories(counts, label) or text.warning_about_total(counts)
    return Decision(summary.categories, warning=warning)


def decide(summary: ColumnSummary, label: Any, is_chosen: bool | None) -> Decision:
    """Decide how to treat a column.

    `is_chosen` says whether the column is in `categorical_features`, and is None for "auto".
    """
    if summary.kind == Kind.TEXT and not is_chosen:
        return _decide_text(summary, label, is_chosen is None)
    kind, counts = summary.kind, +summary.counts  # the + drops unused categories
    has_categories = kind in (Kind.BOOLEAN, Kind.CATEGORY) and (
        counts.total() > len(counts) or len(counts) <= MANY_CATEGORIES  # identifiers never repeat
    )
    if is_chosen or (is_chosen is None and has_categories):
        return Decision(summary.categories, warning=text.warning_about_categories(counts, label))
    if summary.is_numeric:
        return Decision()
    reasons = {
        Kind.DATE: DATES,
        Kind.NUMBER: LARGE_INTEGERS,
        Kind.CATEGORY: IDENTIFIERS if is_chosen is None else NOT_CHOSEN,
    }
    return Decision(reason=reasons.get(kind or Kind.OTHER, UNSUPPORTED_TYPE))
