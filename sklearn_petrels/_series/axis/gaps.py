"""Measure runs of consecutive missing values, for `max_gap`."""

from datetime import timedelta
from numbers import Integral
from typing import Any

import numpy as np

from ..._input import Array
from .clock import DAY, IRREGULAR, Clock, Unit
from .timeline import Timeline, carry

MONTH = 30 * DAY  # so that 30 or 31 days are one month, and 90 to 92 are three


def seconds_of(max_gap: Any) -> float | None:
    """Return a duration in seconds, or None if `max_gap` is None or a number of steps."""
    if max_gap is None or (
        isinstance(max_gap, Integral) and not isinstance(max_gap, np.timedelta64)
    ):
        return None
    try:
        if isinstance(max_gap, str):
            from pandas import Timedelta

            seconds = Timedelta(max_gap).total_seconds() if not max_gap.isdigit() else np.nan
        else:
            second = (
                timedelta(seconds=1) if isinstance(max_gap, timedelta) else np.timedelta64(1, "s")
            )
            seconds = float(max_gap / second)
    except (ImportError, TypeError, ValueError):
        seconds = np.nan
    if not seconds >= 0:
        raise ValueError(
            "max_gap must be a number of steps or a duration of fixed length, such as "
            f"datetime.timedelta(hours=6) or, with pandas, '6h'. Got {max_gap!r}."
        )
    return seconds


def max_gap_ticks(max_gap: Any, clock: Clock) -> float:
    """Return the length in ticks of the longest run of missing values that is imputed."""
    usual = 1 if clock.regular else IRREGULAR  # ticks from one row to the next
    if (seconds := seconds_of(max_gap)) is None:
        return usual * (float(max_gap) + 1) - 1
    tick = clock.step * (MONTH if clock.unit == Unit.MONTHS else 1)
    return seconds / tick * (1 + 1e-9) + usual - 1 if tick else np.inf


def run_lengths(X: Array, line: Timeline, absent: Array, whole: bool) -> Array:
    """For each missing value, return the length of its run in ticks, including skipped steps.

    That is the whole run if `whole`, and otherwise the part up to this row. `absent` holds the
    length of the current run for each series and column, and is updated.
    """
    missing, skips = np.isnan(X), line.skips[:, None]
    steps = missing * (skips + 1.0)
    lengths = carry(steps, missing, line.series, absent) + steps
    if whole:
        later = carry((missing + skips * 1.0)[::-1], missing[::-1], line.series[::-1], 0 * absent)
        lengths += later[::-1]
    return missing * lengths
