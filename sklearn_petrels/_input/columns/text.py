"""What a column of text holds: numbers, numbers that are hard to read, or levels."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from ..internal.blocks import Array

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
CODE = re.compile(r"0\d+|[+-]?\d{16,}")  # whose zeros or last digits a number would lose
_CURRENCY = r"[$€£¥₹]|USD|EUR|GBP|CHF|JPY"
_DIGITS = r"\d{1,3}(?:[,.'’_\s]\d{2,3})*[,.'’_\s]\d{3}(?:[.,]\d+)?|\d*[.,]?\d+(?:[eE][+-]?\d+)?"
_UNIT = r"[%‰$€£¥*]|(?!st$|nd$|rd$|th$)[°a-zA-Zµ][a-zA-Z/²³]{0,6}\.?"
SPELT = re.compile(
    rf"[-+−–(<>~≈'\"=\s]*(?:{_CURRENCY})?[-+−(\s]*(?:{_DIGITS})\s*(?:{_UNIT})?[-)\"]?"
)
SEPARATED = re.compile(r"\d[,'’_\s]\d")
BLANKS = {"", "nan", "NaN", "<NA>"}  # the last are what `str` makes of holes
# Markers that are hardly ever a level, and those that may be one unless they stand among numbers.
MARKER = re.compile(r"\?*|n/a|nan|null|#[a-z/0]+[!?]|#n/a|#{3,}", re.IGNORECASE)
DOUBTFUL = re.compile(r"[-–—._*]+|n\.?[ad]\.?|none|missing|unknown", re.IGNORECASE)
TOTALS = ["Total", "TOTAL", "total", "Total:", "Totals", "Grand Total", "Sum", "SUM"]

GLANCE = 100  # levels, which are enough to tell words from numbers
NEARLY_ALL = 0.9  # of the cells
FEW_BINS, COMMON = 8, 3  # "0", "1", "2+" are levels: so few, and each in so many cells
KEY_ROWS, KEY_DIGITS, LONG_KEY_DIGITS = 10, 5, 9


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
    """Return a level as a file would have it."""
    return str(level).removesuffix(".0") if isinstance(level, float) else str(level)


def are_codes(counts: Counter, is_marked: bool) -> bool:
    """Whether numbers in text only name things: they are long and alike, or count the rows.

    If the column `is_marked` by text in its holes, that may be all that made it text.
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
    """If the levels are numbers but for their spelling, say what is in the way."""
    glance = list(islice(counts, GLANCE))
    if sum(map(_is_spelt, glance)) < max(len(glance) / 4, 1):
        return None
    odd = [level for level in counts if not (is_number(level) or is_blank(level))]
    words = [level for level in odd if not (_is_spelt(level) or _is_filler(level))]
    share = 1 - sum(counts[word] for word in words) / counts.total()
    units = {re.sub(r"[\W\d_]", "", str(level)) for level in odd if _is_spelt(level)}
    if not odd or share < (NEARLY_ALL if len(words) > 2 else 0.5):
        return None
    if len(units) > 3 or sum(unit.isupper() for unit in units) > 1:  # seats, such as 12A and 12B
        return None
    if any(CODE.fullmatch(str(word).strip()) for word in words):
        return None
    if len(counts) <= FEW_BINS and not any(
        counts[level] < COMMON or _is_filler(level) or SEPARATED.search(str(level)) for level in odd
    ):
        return None
    return describe_cell(max(odd, key=_is_spelt), label)


def describe_cell(cell: Any, label: Any, reads_text: bool = True) -> str:
    """Show a cell that is not a number, with the remedy."""
    if str(cell).strip() == str(label).strip():
        return f"{cell!r}, which repeats the header. Drop that row, or read the file with skiprows"
    if _is_spelt(cell):
        return (
            f"{cell!r}. Take away units and signs of currency, and read the file with decimal=',' "
            "or thousands=',' (pandas) or decimal_comma=True (polars) if it needs that"
        )
    option = "missing_values" if reads_text else "the file reader's na_values"
    return f"{cell!r}. If that marks a hole, add it to {option}; if not, correct or drop it"


def total_row(counts: Counter) -> str | None:
    """Tell of a spreadsheet's row of sums."""
    cell = next((word for word in TOTALS if counts.get(word) == 1), None)
    return cell and f"has one cell {cell!r}. If its row sums up the others, drop it"


def warning_about_levels(counts: Counter, label: Any) -> str | None:
    """Say which level of a category may be none."""
    seen: dict[str, str] = {}
    for level in counts:
        if not isinstance(level, str):
            continue
        if _is_marker(level):
            return f"has the level {level!r}. If that marks a hole, add it to missing_values"
        if level == label and counts[level] < COMMON < counts.total() / len(counts):
            return f"has the level {describe_cell(level, label)}"
        if (twin := seen.setdefault(" ".join(level.lower().split()), level)) != level:
            return (
                f"has the levels {twin!r} and {level!r}, which differ only in case or spaces. "
                "If they are one, spell them alike, as with str.strip().str.lower()"
            )
    return None
