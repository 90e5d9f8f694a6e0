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
# Digits that cannot be a number: a float would lose the leading zeros or the last digits.
IDENTIFIER = re.compile(r"0\d+|[+-]?\d{16,}")
_CURRENCY = r"[$€£¥₹]|USD|EUR|GBP|CHF|JPY"
_DIGITS = r"\d{1,3}(?:[,.'’_\s]\d{2,3})*[,.'’_\s]\d{3}(?:[.,]\d+)?|\d*[.,]?\d+(?:[eE][+-]?\d+)?"
_UNIT = r"[%‰$€£¥*]|(?!st$|nd$|rd$|th$)[°a-zA-Zµ][a-zA-Z/²³]{0,6}\.?"
# A number with optional thousands separators, decimal comma, currency or unit.
FORMATTED_NUMBER = re.compile(
    rf"[-+−–(<>~≈'\"=\s]*(?:{_CURRENCY})?[-+−(\s]*(?:{_DIGITS})\s*(?:{_UNIT})?[-)\"]?"
)
DIGIT_SEPARATOR = re.compile(r"\d[,'’_\s]\d")
BLANKS = {"", "nan", "NaN", "<NA>"}  # the last three are what `str` makes of missing values
# Text that almost always marks a missing value.
MARKER = re.compile(r"\?*|n/a|nan|null|#[a-z/0]+[!?]|#n/a|#{3,}", re.IGNORECASE)
# Text that probably marks a missing value among numbers, but may be a real category elsewhere.
POSSIBLE_MARKER = re.compile(r"[-–—._*]+|n\.?[ad]\.?|none|missing|unknown", re.IGNORECASE)
TOTALS = ["Total", "TOTAL", "total", "Total:", "Totals", "Grand Total", "Sum", "SUM"]

SAMPLED_VALUES = 100  # distinct values that are examined to tell words from numbers
MIN_NUMERIC_FRACTION = 0.9  # fraction of the cells that must look like numbers
# Bins such as "0", "1", "2+" are categories, if there are few and those like "2+" are frequent.
MAX_BINS = 8  # distinct values
MIN_FREQUENT_COUNT = 3  # cells with the same value
MIN_ROW_NUMBERS = 10  # rows needed to recognise row numbers
ID_DIGITS = 5  # digits from which integers of equal length are identifiers, such as zip codes
LONG_ID_DIGITS = 9  # the same, if the column contains missing-value markers


def is_blank(value: Any) -> bool:
    return isinstance(value, str) and value.strip() in BLANKS


def is_number(value: Any) -> bool:
    if not isinstance(value, str):
        return isinstance(value, Real) and not isinstance(value, bool)
    return bool(NUMBER.fullmatch(value := value.strip())) and not IDENTIFIER.fullmatch(value)


def first_non_number(values: Iterable[Any]) -> Any:
    return next((value for value in values if not (is_number(value) or is_blank(value))), None)


def as_numbers(values: Sequence[Any]) -> Array:
    return np.array([np.nan if is_blank(value) else float(value) for value in values], float)


def as_string(value: Any) -> str:
    """Return a value as it would be written in a CSV file, so that 4.0 matches "4"."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def are_identifiers(counts: Counter, has_markers: bool) -> bool:
    """Whether integers in text are identifiers: long and of equal length, or row numbers.

    `has_markers` says that the column contains missing-value markers. Those alone would explain why
    it is text, so stronger evidence is then required.
    """
    if not all(isinstance(value, str) and value.lstrip("+").isdigit() for value in counts):
        return False
    widths, numbers = set(map(len, counts)), list(map(int, counts))
    if len(widths) == 1 and min(widths) >= (LONG_ID_DIGITS if has_markers else ID_DIGITS):
        return True
    are_distinct = len(counts) >= max(counts.total(), MIN_ROW_NUMBERS)
    return are_distinct and not has_markers and max(numbers) - min(numbers) < 1.5 * len(numbers)


def _is_marker(value: Any) -> bool:
    return isinstance(value, str) and bool(MARKER.fullmatch(value.strip()))


def _may_be_marker(value: Any) -> bool:
    return _is_marker(value) or bool(POSSIBLE_MARKER.fullmatch(str(value).strip()))


def _looks_numeric(value: Any) -> bool:
    text = str(value).strip()
    return is_number(value) or bool(
        FORMATTED_NUMBER.fullmatch(text) and not IDENTIFIER.fullmatch(text)
    )


def unreadable_number(counts: Counter, label: Any) -> str | None:
    """If the values look like numbers but some cannot be parsed, describe one of those."""
    sample = list(islice(counts, SAMPLED_VALUES))
    if sum(map(_looks_numeric, sample)) < max(len(sample) / 4, 1):
        return None
    unparsed = [value for value in counts if not (is_number(value) or is_blank(value))]
    words = [value for value in unparsed if not (_looks_numeric(value) or _may_be_marker(value))]
    fraction = 1 - sum(counts[word] for word in words) / counts.total()
    units = {re.sub(r"[\W\d_]", "", str(value)) for value in unparsed if _looks_numeric(value)}
    if not unparsed or fraction < (MIN_NUMERIC_FRACTION if len(words) > 2 else 0.5):
        return None
    if len(units) > 3 or sum(unit.isupper() for unit in units) > 1:  # labels such as 12A and 12B
        return None
    if any(IDENTIFIER.fullmatch(str(word).strip()) for word in words):
        return None
    if len(counts) <= MAX_BINS and not any(
        counts[value] < MIN_FREQUENT_COUNT
        or _may_be_marker(value)
        or DIGIT_SEPARATOR.search(str(value))
        for value in unparsed
    ):
        return None
    return describe_cell(max(unparsed, key=_looks_numeric), label)


def describe_cell(cell: Any, label: Any, reads_text: bool = True) -> str:
    """Return the end of a message: a cell that is not a number, and what to do about it."""
    if str(cell).strip() == str(label).strip():
        return f"{cell!r}, which repeats the header. Drop that row, or read the file with skiprows"
    if _looks_numeric(cell):
        return (
            f"{cell!r}. Remove any units and currency symbols. For commas in numbers, read the "
            "file with decimal=',' or thousands=',' (pandas), or decimal_comma=True (polars)"
        )
    option = "missing_values" if reads_text else "na_values when you read the file"
    return (
        f"{cell!r}. If this means a missing value, add it to {option}. Otherwise, correct or "
        "remove it"
    )


def warning_about_total(counts: Counter) -> str | None:
    """Return a warning if the column suggests a spreadsheet's row of totals."""
    cell = next((word for word in TOTALS if counts.get(word) == 1), None)
    return cell and f"contains {cell!r} once. If that row is the total of the other rows, drop it"


def warning_about_categories(counts: Counter, label: Any) -> str | None:
    """Return a warning if a category looks like a missing value, a header or a duplicate."""
    seen: dict[str, str] = {}
    for value in counts:
        if not isinstance(value, str):
            continue
        if _is_marker(value):
            return (
                f"has the category {value!r}. If this means a missing value, add it to "
                "missing_values"
            )
        if value == label and counts[value] < MIN_FREQUENT_COUNT < counts.total() / len(counts):
            return f"has the category {describe_cell(value, label)}"
        if (similar := seen.setdefault(" ".join(value.lower().split()), value)) != value:
            return (
                f"has the categories {similar!r} and {value!r}, which differ only in case or "
                "spaces. If they mean the same, make them equal, for example with "
                ".str.strip().str.lower()"
            )
    return None
