"""Decide whether each column is numeric, is categorical, or is passed through unchanged."""

from collections import Counter
from typing import Any, NamedTuple

from . import text
from .dates import is_iso
from .kinds import Kind

FEW_LEVELS = 4  # text with at most this many distinct values is categorical, even if none repeats
MANY_LEVELS = 64  # with more categories than this, even a categorical dtype needs repeated values

# Why a column is not imputed, and what to do. Each completes a sentence that ends in "because".
TIME = "it is the time column. Fill in the missing times yourself, or drop those rows"
GROUP = (
    "it identifies the series. Rows in which it is missing are treated as one extra series. Fill "
    "in their group yourself, or drop those rows"
)
DATES = "it holds dates or durations. To impute it, convert it to numbers"
KEY = (
    "its values rarely repeat, so it seems to hold identifiers or free text. To impute it, convert "
    "it to numbers, or add it to categorical_features"
)
LONG_KEY = (
    "its integers are so large that they seem to be identifiers. To impute it, convert it to floats"
)
NOT_CHOSEN = "it holds categories, but is not in categorical_features. To impute it, add it there"
OTHER = "its type is neither numeric nor categorical. Convert it to such a type, or drop it"
NEVER_SEEN = (
    "it had no values in the data that the model was first fitted on. Fit again, on rows in which "
    "it has values"
)


class Finding(NamedTuple):
    """A summary of one column, in one chunk of the data or in all chunks."""

    kind: Kind | None  # None if the column has only nulls and no informative type
    is_numeric: bool
    counts: Counter  # of each distinct value, if the column may be categorical
    n_missing: int  # only counted if the column is not numeric
    is_marked: bool  # whether some of the missing values are markers from `missing_values`

    @property
    def levels(self) -> list[Any]:
        if self.kind == Kind.FLAG:
            return [False, True]
        if self.kind == Kind.CATEGORY:  # keep the order of the dtype
            return list(+self.counts)
        return sorted(+self.counts, key=lambda level: (isinstance(level, str), level))


class Decision(NamedTuple):
    """How to treat a column. It is numeric unless it has `categories` or a `reason`."""

    levels: list[Any] | None = None
    reason: str | None = None  # why the column is passed through
    warning: str | None = None  # issued whether or not the column has missing values


def _repeats(counts: Counter) -> bool:
    """Whether there are few distinct values, or most cells share their value with another."""
    return len(counts) <= FEW_LEVELS or 2 * list(counts.values()).count(1) < counts.total()


def _decide_text(finding: Finding, label: Any, finds_levels: bool) -> Decision:
    counts = finding.counts
    if (counts or not finds_levels) and text.first_non_number(counts) is None:
        observed = Counter({level: n for level, n in counts.items() if not text.is_blank(level)})
        if not text.are_codes(observed, finding.is_marked or len(observed) < len(counts)):
            return Decision()
    elif counts and is_iso(level for level in counts if not text.is_blank(level)):
        return Decision(reason=DATES)
    is_category = finds_levels and _repeats(counts)
    if cell := text.misspelt_number(counts, label):
        if is_category and len(counts) <= MANY_LEVELS:
            warning = f"is treated as categorical, not as numeric, because it contains {cell}"
            return Decision(finding.levels, warning=warning)
        reason = f"it cannot be read as numbers: it contains {cell}"
        return Decision(reason=reason, warning=f"is left out of the model because {reason}")
    if not is_category:
        return Decision(
            reason=NOT_CHOSEN if _repeats(counts) else KEY, warning=text.total_row(counts)
        )
    warning = text.warning_about_levels(counts, label) or text.total_row(counts)
    return Decision(finding.levels, warning=warning)


def decide(finding: Finding, label: Any, is_chosen: bool | None) -> Decision:
    """Decide how to treat a column.

    `is_chosen` says whether the column is in `categorical_features`, and is None for "auto".
    """
    if finding.kind == Kind.TEXT and not is_chosen:
        return _decide_text(finding, label, is_chosen is None)
    kind, counts = finding.kind, +finding.counts  # the + drops unused categories
    has_levels = kind in (Kind.FLAG, Kind.CATEGORY) and (
        counts.total() > len(counts) or len(counts) <= MANY_LEVELS  # identifiers never repeat
    )
    if is_chosen or (is_chosen is None and has_levels):
        return Decision(finding.levels, warning=text.warning_about_levels(counts, label))
    if finding.is_numeric:
        return Decision()
    reasons = {
        Kind.DATE: DATES,
        Kind.NUMBER: LONG_KEY,
        Kind.CATEGORY: KEY if is_chosen is None else NOT_CHOSEN,
    }
    return Decision(reason=reasons.get(kind or Kind.OTHER, OTHER))
