"""Infer the sampling interval ("step"), count the steps between rows, and compute future times.

A time is three floats: whole seconds since 1970 in UTC, a fraction of a second, and the UTC offset.
Durations and plain numbers have NaN as their offset. A row without a time is all NaN.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._input import Array
from .timeline import Timeline, carry

DAY = 86400.0
EVERY_DAY, WEEKDAYS = 0b1111111, 0b0011111  # Monday is the lowest bit
UNKNOWN = 1e300  # the position before a series' first row, which then counts as one step later
JITTER = 0.2  # in steps: a gap this close to a whole number of steps is on the grid
MAX_STEPS_PER_GAP = 16  # steps per median gap; a finer grid would only reflect rounding
IRREGULAR = 3  # steps per median gap, for irregular times
MAX_SKIP = 2.0**40  # in steps; no process is correlated over more, and sums of such gaps stay exact


class Unit(IntEnum):
    """What a clock counts."""

    ELAPSED = 0  # elapsed seconds, or the numbers as given
    LOCAL = 1  # seconds of local time, on the days of the week that occur
    MONTHS = 2


class Clock(NamedTuple):
    """Converts times to steps. While `step` is zero, rows count as evenly spaced."""

    step: float = 0.0
    unit: int = Unit.ELAPSED
    origin: float = 0.0  # subtracted from all times, to keep the precision of fractions of a second
    regular: bool = True  # whether the times lie on a grid of steps
    week: int = EVERY_DAY  # a bit for each day of the week that occurs
    day: int = 0  # day of the month, from zero; negative counts from the month's end
    dated: bool = False

    def _counts(self, times: Array) -> Array:
        whole, fraction, offset = times.T
        if self.unit == Unit.ELAPSED:
            return whole - self.origin + fraction
        known = ~np.isnan(offset)
        days, seconds = np.divmod(np.where(known, whole + offset, 0), DAY)
        if self.unit == Unit.MONTHS:
            return np.where(known, _months(days).astype(float), np.nan)
        if self.week != EVERY_DAY:
            days = np.busday_count(np.datetime64(0, "D"), _dates(days), _mask(self.week))
        return np.where(known, days * DAY - self.origin + seconds + fraction, np.nan)

    def timeline(self, times: Array, series: Array, positions: Array | None = None) -> Timeline:
        """Count the steps along each series, whose rows must be in time order.

        `positions` is updated: for each series, the time of its last row in steps, and that row's
        tick. A row with no time, or with a time in the past, is put one step after the last.
        """
        positions = blank_positions(int(series.max()) + 1) if positions is None else positions
        gaps = np.ones((len(series), 1))
        if self.step:
            steps = self._counts(times)[:, None] / self.step
            steps = steps if self.regular else np.rint(steps)
            unknown = np.isnan(steps)
            before = carry(np.where(unknown, 1, steps), unknown, series, positions[0])
            counted = np.minimum(np.rint(steps - before), MAX_SKIP)
            gaps = np.where(counted >= 0, counted, 1)
        ticks = carry(gaps, 1, series, positions[1]) + gaps
        return Timeline(series, ticks[:, 0], np.maximum(gaps[:, 0] - 1, 0).astype(np.int64))

    @property
    def cycles(self) -> list[float]:
        """The lengths of a day, a week and a year, in steps."""
        if not (self.dated and self.step):
            return []
        if self.unit == Unit.MONTHS:
            return [12 / self.step]
        week = DAY * self.week.bit_count()
        return [seconds / self.step for seconds in (DAY, week, week * 365.2425 / 7)]

    def after(self, last: Array, steps: Array) -> Array:
        """Return the times that lie `steps` after each `last` time, keeping its UTC offset."""
        whole, fraction, offset = (np.repeat(part, steps.shape[1]) for part in last.T)
        ahead = steps.ravel() * self.step
        if self.unit == Unit.ELAPSED:
            return np.column_stack([whole + ahead // 1, fraction + ahead % 1, offset])
        days, seconds = np.divmod(whole + offset, DAY)
        if self.unit == Unit.MONTHS:
            months = _months(days) + ahead.astype(np.int64)
            first, last_day = _first_days(months), _first_days(months + 1) - 1
            from_end = self.day < 0
            days = last_day + self.day + 1 if from_end else np.minimum(first + self.day, last_day)
            dates = np.busday_offset(
                _dates(days), 0, "backward" if from_end else "forward", _mask(self.week)
            )
        else:
            later, seconds = np.divmod(seconds + ahead, DAY)
            dates = np.busday_offset(_dates(days), later.astype(int), "backward", _mask(self.week))
        return np.column_stack([dates.astype(float) * DAY + seconds - offset, fraction, offset])


def blank_positions(n_series: int) -> Array:
    """Return the positions of series that have had no row."""
    positions = np.zeros((2, n_series, 1))
    positions[0] = UNKNOWN
    return positions


def _dates(days: Array) -> Array:
    return days.astype(np.int64).astype("M8[D]")


def _months(days: Array) -> Array:
    return _dates(days).astype("M8[M]").astype(np.int64)


def _first_days(months: Array) -> Array:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def _mask(week: int) -> list[bool]:
    return [bool(week >> day & 1) for day in range(7)]


def _gaps(clock: Clock, times: Array, series: Array) -> Array:
    gaps = np.diff(clock._counts(times))
    return gaps[(np.diff(series) == 0) & (gaps > 0)]


def _with_step(clock: Clock, gaps: Array) -> Clock:
    """Set the clock's step to the longest of which nearly all gaps are multiples."""
    candidates = np.quantile(gaps, [0.5, 0.25, 0.1, 0], method="lower")
    for step in candidates[candidates * MAX_STEPS_PER_GAP >= candidates[0]]:
        multiples = np.maximum(np.rint(gaps / step), 1)
        misfit = np.abs(gaps / step - multiples)
        if np.mean(misfit < JITTER) >= 0.95:
            if np.median(misfit) > 0:  # jitter, which averages out
                step = np.mean(gaps[multiples == 1])
            return clock._replace(step=float(step))
    if np.mean(np.abs(gaps / candidates[0] - 1) < 0.5) >= 0.8:  # heavy jitter, or a few odd rows
        return clock._replace(step=float(candidates[0]))
    return clock._replace(step=float(candidates[0]) / IRREGULAR, regular=False)


def _open_days(days: Array) -> int:
    """Return the days of the week that occur, if chance cannot explain the others' absence."""
    days = np.unique(days)
    present = np.unique((days + 3) % 7).astype(int)  # 1970 began on a Thursday
    week = int(np.sum(1 << present))
    weekend = week == WEEKDAYS and len(days) >= 8
    return week if weekend or (len(present) / 7) ** len(days) < 1e-3 else EVERY_DAY


def _monthly(clock: Clock, days: Array) -> Clock | None:
    """Return a monthly clock if the dates fall on about the same day of each month."""
    months = _months(days)
    places = [days.astype(int) - _first_days(months + k) for k in (0, 1)]
    place = min(places, key=np.ptp)
    if np.ptp(place) > 3:  # a weekend and a holiday can move a date by three days
        return None
    week = WEEKDAYS if np.ptp(place) and np.is_busday(_dates(days)).all() else EVERY_DAY
    day = place.min() if week == WEEKDAYS and place[0] >= 0 else place.max()
    return clock._replace(unit=Unit.MONTHS, day=int(day), week=week)


def find_clock(times: Array, series: Array) -> Clock:
    """Return the clock on which the times are most evenly spaced. Each series must be sorted."""
    order = np.argsort(series, kind="stable")
    order = order[~np.isnan(times[order, 0])]
    times, series = times[order], series[order]
    if len(times) < 2:
        return Clock()
    clock = Clock(origin=float(times[0, 0]), dated=not np.isnan(times[:, 2]).any())
    gaps = _gaps(clock, times, series)
    if not len(gaps):
        return Clock()
    if clock.dated:
        days, local = (times[:, 0] + times[:, 2]) // DAY, clock._replace(unit=Unit.LOCAL)
        local_gaps, typical = _gaps(local, times, series), np.median(gaps)
        if gaps.min() > 25 * DAY and (monthly := _monthly(clock, days)):
            clock = monthly
        elif typical < 3.5 * DAY and 2 < (week := _open_days(days)).bit_count() < 7:
            clock = local._replace(week=week)
        elif typical > 0.9 * DAY or len(np.unique(local_gaps)) < len(np.unique(gaps)):
            clock = local
        gaps = _gaps(clock, times, series)
    if clock.unit == Unit.MONTHS:
        return clock._replace(step=float(np.gcd.reduce(gaps.astype(int))))
    return _with_step(clock, gaps) if len(gaps) else Clock()
