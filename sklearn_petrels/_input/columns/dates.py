"""Parse and format times given as ISO 8601 text or cftime objects, and detect unparsed times."""

import re
from collections.abc import Iterable
from datetime import datetime
from typing import Any

import numpy as np

from ..internal.blocks import Array
from .kinds import Key, Kind
from .text import is_blank

ISO = re.compile(
    r"(\d{4}-(?:0[1-9]|1[0-2])(?:-[0-3]\d(?:[T ]\d\d(?::\d\d(?::\d\d(?:\.\d{1,9})?)?)?)?)?)"
    r"(?:(?<=[:.\d]{5})( ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)))?",
    re.ASCII,
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)(r?uary|ch|il|e|y|ust|[eo]m?ber)?\.?"
TIME_LIKE_TEXT = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d|\d([-/])\d\d?\1\d\d|\d\.\d\d?\.\d{4}|\d\d\.\d\d\.\d\d"
    rf"|\d\d?:\d\d|\d{{8}}T\d|\d{{4}}[-/ ]?[QWM]\d|\d\d?/\d{{4}}$"
    rf"|\d{{4}}[-/]\d\d?$|\d+[-/. ]*{_MONTH}\b|\b{_MONTH}[-/, ]*\d",
    re.IGNORECASE,
)
UNIX_TIME_RANGE = 3e8, 4e9  # plausible Unix times, in seconds: from 1979 to 2096
TIME_LIKE_LABEL = re.compile(r"time|date", re.IGNORECASE)
# These calendars have dates that NumPy lacks, so their times are stored as durations since 1970.
DURATION_CALENDARS = ("360_day", "all_leap")
SINCE = "microseconds since 1970-01-01"
START_OF_MONTH = {"day": 1, "hour": 0, "minute": 0, "second": 0, "microsecond": 0}
SAMPLED_CELLS = 20  # cells of a text column that are examined to see whether it looks like a time
MIN_INCREASING_VALUES = 3  # values that a numeric column needs before it can look like a time


def is_iso(values: Iterable[Any]) -> bool:
    return all(isinstance(value, str) and ISO.fullmatch(value.strip()) for value in values)


def _is_missing(cell: Any) -> bool:
    return cell is None or is_blank(cell) or str(cell) in ("nan", "NaT", "<NA>")


def _seconds_ahead(offset: str) -> int:
    sign, digits = -1 if "-" in offset else 1, re.sub(r"\D", "", offset).ljust(4, "0")
    return sign * (3600 * int(digits[:2]) + 60 * int(digits[2:]))


def fixed_zone(seconds: float) -> str:
    """Return the name, such as "+05:30", of the time zone that is `seconds` ahead of UTC."""
    hours, minutes = divmod(abs(round(seconds / 60)), 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


def _from_text(key: Key, markers: frozenset[str]) -> Key:
    """Parse a key of ISO 8601 text into dates in UTC. Return any other key unchanged."""
    local, offsets, example = [], [], None
    for cell in key.values.tolist():
        if match := isinstance(cell, str) and ISO.fullmatch(cell.strip()):
            example = match
        elif not (_is_missing(cell) or str(cell).strip() in markers):
            return key
        local.append(match[1] if match else "NaT")
        offsets.append((match and match[2]) or "")
    try:
        values = np.array(local, "M8[us]")
    except ValueError:  # such as a thirteenth month
        return key
    if example is None:
        return key
    ahead = {offset: _seconds_ahead(offset) for offset in set(offsets)}
    values -= np.array([ahead[offset] for offset in offsets], "m8[s]")
    last = example.string if np.isnat(values).any() else key.values[values.argmax()].strip()
    offset = ISO.fullmatch(last)[2]  # type: ignore[index]
    zone = offset and fixed_zone(ahead[offset])
    return key._replace(kind=Kind.DATE, values=values, zone=zone, example=last)


def as_text(values: Array, example: str) -> list[str]:
    """Format UTC times in the same way as `example`, and with its UTC offset."""
    local, offset = ISO.fullmatch(example).groups("")  # type: ignore[union-attr]
    texts = (values + np.timedelta64(_seconds_ahead(offset), "s")).astype("M8[us]").astype(str)
    needed = max(len(re.sub(r"(((-01)?T00:00)?:00)?\.?0*$", "", text)) for text in texts)
    length = max(len(local), needed)
    return [f"{text}000"[:length].replace("T", local[10:11] or "T") + offset for text in texts]


def _from_cftime(key: Key) -> Key:
    import cftime

    times = key.values.tolist()
    if (calendar := times[0].calendar) in DURATION_CALENDARS:
        values = np.array(cftime.date2num(times, SINCE), "m8[us]")
    else:
        months = np.array([12 * (t.year - 1970) + t.month - 1 for t in times], "M8[M]")
        values = months + np.array([t - t.replace(**START_OF_MONTH) for t in times], "m8[us]")
    return key._replace(kind=Kind.DATE, values=values, calendar=calendar)


def as_cftime(values: Array, calendar: str, last: Array | None) -> Array:
    """Convert times back to cftime objects. This is the inverse of `_from_cftime`.

    If `last` is given, convert that and add the time elapsed since, because the calendar may not
    have a leap day that NumPy has.
    """
    import cftime

    if values.dtype.kind == "m":
        return np.asarray(cftime.num2date(values.astype(np.int64), SINCE, calendar))

    def converted(time: datetime) -> Any:
        first = cftime.num2date(0, f"days since {time.year:04}-{time.month:02}-01", calendar)
        days = min(time.day, first.daysinmonth) - 1
        return first + (time.replace(day=days + 1) - datetime(time.year, time.month, 1))

    starts = values if last is None else last
    return np.array(list(map(converted, starts.tolist()))) + (values - starts).astype(object)


def as_time(key: Key, markers: frozenset[str] = frozenset()) -> Key:
    """Convert a key of ISO 8601 text or cftime objects to dates. Return others unchanged."""
    if key.values.dtype.kind not in "OU" or key.kind in (Kind.NUMBER, Kind.BOOLEAN):
        return key
    if all(hasattr(cell, "calendar") for cell in key.values):
        return _from_cftime(key)
    return _from_text(key, markers)


def unparsed_time(key: Key) -> Any:
    """If the key looks like a time but is not read as one, return an example value, else None.

    Text looks like a time if most cells match a common date format. Increasing numbers do if they
    are Unix times or of the form YYYYMMDD, or if the label and the values both suggest a time.
    """
    if key.kind != Kind.NUMBER:
        cells = [cell for cell in key.values[:SAMPLED_CELLS].tolist() if not _is_missing(cell)]
        time_like = [
            c for c in cells if isinstance(c, str) and len(c) < 40 and TIME_LIKE_TEXT.search(c)
        ]
        if 2 * len(time_like) <= len(cells):
            return None
        not_iso = (
            cell for cell in key.values.tolist() if not (_is_missing(cell) or is_iso([cell]))
        )
        return next(not_iso, None)
    values = key.values[key.values == key.values].astype(float)
    steps = np.diff(values)
    if len(values) < MIN_INCREASING_VALUES or steps.min() < 0 or not steps.any():
        return None
    first, last = values[[0, -1]]
    is_unix_time = any(
        UNIX_TIME_RANGE[0] * 1000**i < first < last < UNIX_TIME_RANGE[1] * 1000**i for i in range(4)
    )
    is_yyyymmdd = 19000100 < first < last < 21000000 and np.all(
        (values % 1e4 < 1232) & (values % 100 < 32)
    )
    is_named = TIME_LIKE_LABEL.search(str(key.label)) and (
        np.ptp(steps) > steps.mean() / 2 or first > 1e4
    )
    return key.values[:1].tolist()[0] if is_unix_time or is_yyyymmdd or is_named else None
