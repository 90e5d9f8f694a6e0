"""Classify text as numbers, formatted numbers such as "1,200 kg", identifiers or categories."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from ..internal.blocks import Array

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
CODE = re.compile(r"0\d+|[+-]?\d{16,}")  # a float would lose the leading zeros or the last digits
_CURRENCY = r"[$€£¥₹]|USD|EUR|GBP|CHF|JPY"
_DIGITS = r"\d{1,3}(?:[,.'’_\s]\d{2,3})*[,.'’_\s]\d{3}(?:[.,]\d+)?|\d*[.,]?\d+(?:[eE][+-]?\d+)?"
_UNIT = r"[%‰$€£¥*]|(?!st$|nd$|rd$|th$)[°a-zA-Zµ][a-zA-Z/²³]{0,6}\.?"
# A number with optional thousands separators, decimal comma, currency or unit.
SPELT = re.compile(
    rf"[-+−–(<>~≈'\"=\s]*(?:{_CURRENCY})?[-+−(\s]*(?:{_DIGITS})\s*(?:{_UNIT})?[-)\"]?"
)
SEPARATED = re.compile(r"\d[,'’_\s]\d")
BLANKS = {"", "nan", "NaN", "<NA>"}  # the last three are what `str` makes of missing values
# Text that almost always marks a missing value.
MARKER = re.compile(r"\?*|n/a|nan|null|#[a-z/0]+[!?]|#n/a|#{3,}", re.IGNORECASE)
# Text that probably marks a missing value among numbers, but may be a real category elsewhere.
DOUBTFUL = re.compile(r"[-–—._*]+|n\.?[ad]\.?|none|missing|unknown", re.IGNORECASE)
TOTALS = ["Total", "TOTAL", "total", "Total:", "Totals", "Grand Total", "Sum", "SUM"]

GLANCE = 100  # distinct values that are examined to tell words from numbers
NEARLY_ALL = 0.9  # fraction of the cells that must look like numbers
# Bins such as "0", "1", "2+" are categories, if there are few and those like "2+" are frequent.
FEW_BINS = 8  # distinct values
COMMON = 3  # cells with the same value
KEY_ROWS = 10  # rows needed to recognise row numbers
KEY_DIGITS = 5  # digits from which integers of equal length are identifiers, such as zip codes
LONG_KEY_DIGITS = 9  # the same, if the column contains missing-value markers


def is_blank(level: Any) -> bool:
    return isinstance(level, str) and level.strip() in BLANKS


def is_number(level: Any) -> bool:
    if not isinstance(level, str):
        return isinstance(level, Real) and not isinstance(level, bool)
    return bool(NUMBER.fullmatch(level := level.strip())) and not CODE.fullmatch(level)


def first_non_number(levels: Iterable[Any]) -> Any:
    return next((level for level in levels if not (is_number(level) or is_blank(level))), None)


def as_numbers(levels: Sequence[Any]) -> Array:
    return np.array([np.nan if is_blank(level) else float(level) for level in levels], float)


def spelling(level: Any) -> str:
    """Return a value as it would be written in a CSV file, so that 4.0 matches "4"."""
    return str(level).removesuffix(".0") if isinstance(level, float) else str(level)


def are_codes(counts: Counter, is_marked: bool) -> bool:
    """Whether integers in text are identifiers: long and of equal length, or row numbers.

    `is_marked` says that the column contains missing-value markers. Those alone would explain why
    it is text, so stronger evidence is then required.
    """
    if not all(isinstance(level, str) and level.lstrip("+").isdigit() for level in counts):
        return False
    widths, numbers = set(map(len, counts)), list(map(int, counts))
    if len(widths) == 1 and min(widths) >= (LONG_KEY_DIGITS if is_marked else KEY_DIGITS):
        return True
    are_distinct = len(counts) >= max(counts.total(), KEY_ROWS)
    return are_distinct and not is_marked and max(numbers) - min(numbers) < 1.5 * len(numbers)


def _is_marker(level: Any) -> bool:
    return isinstance(level, str) and bool(MARKER.fullmatch(level.strip()))


def _is_filler(level: Any) -> bool:
    return _is_marker(level) or bool(DOUBTFUL.fullmatch(str(level).strip()))


def _is_spelt(level: Any) -> bool:
    text = str(level).strip()
    return is_number(level) or bool(SPELT.fullmatch(text) and not CODE.fullmatch(text))


def misspelt_number(counts: Counter, label: Any) -> str | None:
    """If the values look like numbers but some cannot be parsed, describe one of those."""
    glance = list(islice(counts, GLANCE))
    if sum(map(_is_spelt, glance)) < max(len(glance) / 4, 1):
        return None
    odd = [level for level in counts if not (is_number(level) or is_blank(level))]
    words = [level for level in odd if not (_is_spelt(level) or _is_filler(level))]
    share = 1 - sum(counts[word] for word in words) / counts.total()
    units = {re.sub(r"[\W\d_]", "", str(level)) for level in odd if _is_spelt(level)}
    if not odd or share < (NEARLY_ALL if len(words) > 2 else 0.5):
        return None
    if len(units) > 3 or sum(unit.isupper() for unit in units) > 1:  # labels such as 12A and 12B
        return None
    if any(CODE.fullmatch(str(word).strip()) for word in words):
        return None
    if len(counts) <= FEW_BINS and not any(
        counts[level] < COMMON or _is_filler(level) or SEPARATED.search(str(level)) for level in odd
    ):
        return None
    return describe_cell(max(odd, key=_is_spelt), label)


def describe_cell(cell: Any, label: Any, reads_text: bool = True) -> str:
    """Return the end of a message: a cell that is not a number, and what to do about it."""
    if str(cell).strip() == str(label).strip():
        return f"{cell!r}, which repeats the header. Drop that row, or read the file with skiprows"
    if _is_spelt(cell):
        return (
            f"{cell!r}. Remove any units and currency symbols. For commas in numbers, read the "
            "file with decimal=',' or thousands=',' (pandas), or decimal_comma=True (polars)"
        )
    option = "missing_values" if reads_text else "na_values when you read the file"
    return (
        f"{cell!r}. If this means a missing value, add it to {option}. Otherwise, correct or "
        "remove it"
    )


def total_row(counts: Counter) -> str | None:
    """Return a warning if the column suggests a spreadsheet's row of totals."""
    cell = next((word for word in TOTALS if counts.get(word) == 1), None)
    return cell and f"contains {cell!r} once. If that row is the total of the other rows, drop it"


def warning_about_levels(counts: Counter, label: Any) -> str | None:
    """Return a warning if a category looks like a missing value, a header or a duplicate."""
    seen: dict[str, str] = {}
    for level in counts:
        if not isinstance(level, str):
            continue
        if _is_marker(level):
            return (
                f"has the category {level!r}. If this means a missing value, add it to "
                "missing_values"
            )
        if level == label and counts[level] < COMMON < counts.total() / len(counts):
            return f"has the category {describe_cell(level, label)}"
        if (twin := seen.setdefault(" ".join(level.lower().split()), level)) != level:
            return (
                f"has the categories {twin!r} and {level!r}, which differ only in case or spaces. "
                "If they mean the same, make them equal, for example with .str.strip().str.lower()"
            )
    return None
