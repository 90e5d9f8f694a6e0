"""Convert between the values of a time column and the three floats that a clock reads."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from ..._input import Array, Key, Kind
from .clock import DAY

EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
KNOWN_SECONDS = -6.2e10, 2.53e11  # since EPOCH: just inside the years 1 to 9999 of `datetime`


@lru_cache
def as_zone(name: str) -> tzinfo:
    """Return the time zone for a data frame library's name of it, or UTC if that is unknown."""
    if fixed := re.fullmatch(r"(?:UTC)?([+-])(\d\d):?(\d\d)", name):
        sign, hours, minutes = fixed.groups()
        return timezone(timedelta(hours=int(sign + hours), minutes=int(sign + minutes)))
    try:
        return ZoneInfo(re.sub(r"^tzfile.*zoneinfo/|'\)$", "", name))
    except (KeyError, ValueError, OSError):
        return timezone.utc


def offsets(seconds: Array, zone: str | None) -> Array:
    """Return the zone's UTC offset in seconds at each of these instants."""
    if zone is None:
        return np.zeros(len(seconds))

    def look_up(instants: Array) -> Array:
        instants = instants.clip(*KNOWN_SECONDS)
        local = (
            (EPOCH + timedelta(seconds=s)).astimezone(as_zone(zone)) for s in instants.tolist()
        )
        return np.array([(time.utcoffset() or timedelta()).total_seconds() for time in local])

    days, day = np.unique(seconds // DAY * DAY, return_inverse=True)
    result, next_day = look_up(days)[day], look_up(days + DAY)[day]
    changing = result != next_day  # only on those days must each row be looked up
    result[changing] = look_up(seconds[changing])
    return result


def as_times(key: Key) -> Array:
    """Convert a key of dates, durations or numbers to times of three floats each."""
    values, times = key.values, np.full((len(key.values), 3), np.nan)
    if key.kind == Kind.DATE and values.dtype.kind in "mM":
        known = ~np.isnat(values)
        whole = values[known].astype(f"{values.dtype.kind}8[s]")
        times[known, 0] = whole.astype(float)
        times[known, 1] = (values[known] - whole) / np.timedelta64(1, "s")
        if values.dtype.kind == "M":
            times[known, 2] = offsets(times[known, 0], key.zone)
    elif key.kind == Kind.NUMBER and values.dtype.kind in "iu":
        rest = values.astype(np.int64) % 1024  # nanoseconds since 1970 do not fit in a float64
        times[:, 0], times[:, 1] = values.astype(np.int64) - rest, rest
    elif key.kind == Kind.NUMBER:
        times[:, 0], times[:, 1] = (
            np.where(np.isfinite(floats := values.astype(float)), floats, np.nan),
            0,
        )
    else:
        raise ValueError(
            f"The time {key.label!r} holds {key.kind.value} values, not dates, durations or "
            "numbers. Convert it with pandas.to_datetime or polars' str.to_datetime."
        )
    return times


def local_times(key: Key) -> Array:
    """Return a key's values in local time."""
    if key.zone is None:
        return key.values
    return key.values + np.nan_to_num(as_times(key)[:, 2]).astype("m8[s]")


def as_values(times: Array, dtype: np.dtype) -> Array:
    """Undo `as_times`."""
    whole, fraction = times[:, 0], times[:, 1]
    if dtype.kind in "iu":
        return whole.astype(np.int64) + np.rint(fraction).astype(np.int64)
    if dtype.kind not in "mM":
        return whole + fraction
    nanoseconds = np.rint((fraction + whole % 1) * 1e9).astype("m8[ns]")
    unit = np.datetime_data(dtype)[0]
    rounded = (nanoseconds + np.ones((), f"m8[{unit}]").astype("m8[ns]") // 2).astype(f"m8[{unit}]")
    return (whole // 1).astype(np.int64).astype(f"{dtype.kind}8[s]").astype(dtype) + rounded
