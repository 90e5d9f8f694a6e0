"""The one decision for each column: a number, a category, or why it passes through."""

from collections import Counter
from typing import Any, NamedTuple

from . import text
from .dates import is_iso
from .kinds import Kind

FEW_LEVELS = 4  # these are a category even in a handful of rows, where none need repeat
MANY_LEVELS = 64  # beyond so many, even a declared category's levels have to repeat

# Why a column passes through, and the remedy.
TIME = "it is the time. Fill it yourself, or drop those rows"
GROUP = "it tells the series apart. Rows without it are one more series; name theirs, or drop them"
DATES = "it holds dates or durations. Convert them to numbers to have them filled"
KEY = (
    "it holds keys or free text, as its values hardly repeat. Convert it to numbers, or name it "
    "in categorical_features"
)
LONG_KEY = (
    "it holds integers too long to be anything but keys. Convert it to floats to have it filled"
)
NOT_CHOSEN = "it holds levels, and is not among the categorical_features"
OTHER = "its type is neither a number nor a level. Convert it to one, or drop it"
NEVER_SEEN = "it was empty in the rows that the model began with. Fit again, on rows that have it"


class Finding(NamedTuple):
    """What one chunk shows of a column."""

    kind: Kind | None  # None if it shows nothing
    is_numeric: bool
    counts: Counter  # of the levels, if it may be a category
    n_missing: int  # if it is not a plain number
    is_marked: bool  # some of them by `missing_values`

    @property
    def levels(self) -> list[Any]:
        if self.kind == Kind.FLAG:
            return [False, True]
        if self.kind == Kind.CATEGORY:  # which has an order of its own
            return list(+self.counts)
        return sorted(+self.counts, key=lambda level: (isinstance(level, str), level))


class Decision(NamedTuple):
    """A column is a number, unless it has levels or a reason to pass through."""

    levels: list[Any] | None = None
    reason: str | None = None
    warning: str | None = None  # what the user should know, holes or no holes


def _repeats(counts: Counter) -> bool:
    """Whether most cells share their level with another."""
    return len(counts) <= FEW_LEVELS or 2 * list(counts.values()).count(1) < counts.total()


def _decide_text(finding: Finding, label: Any, finds_levels: bool) -> Decision:
    counts = finding.counts
    if (counts or not finds_levels) and text.first_non_number(counts) is None:
        filled = Counter({level: n for level, n in counts.items() if not text.is_blank(level)})
        if not text.are_codes(filled, finding.is_marked or len(filled) < len(counts)):
            return Decision()
    elif counts and is_iso(level for level in counts if not text.is_blank(level)):
        return Decision(reason=DATES)
    is_category = finds_levels and _repeats(counts)
    if cell := text.misspelt_number(counts, label):
        if is_category and len(counts) <= MANY_LEVELS:
            return Decision(finding.levels, warning=f"is taken as levels, since it has {cell}")
        reason = f"it cannot be read as numbers, since it has {cell}"
        return Decision(reason=reason, warning=f"is left out of the model: {reason}")
    if not is_category:
        return Decision(
            reason=NOT_CHOSEN if _repeats(counts) else KEY, warning=text.total_row(counts)
        )
    warning = text.warning_about_levels(counts, label) or text.total_row(counts)
    return Decision(finding.levels, warning=warning)


def decide(finding: Finding, label: Any, is_chosen: bool | None) -> Decision:
    """`is_chosen` as a category is None if that is to be found."""
    if finding.kind == Kind.TEXT and not is_chosen:
        return _decide_text(finding, label, is_chosen is None)
    kind, counts = finding.kind, +finding.counts  # a category may have levels that no cell has
    has_levels = kind in (Kind.FLAG, Kind.CATEGORY) and (
        counts.total() > len(counts) or len(counts) <= MANY_LEVELS  # keys never repeat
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
