"""Find opening hours. Times of day that never occur, such as a shop's nights, are not counted."""

from typing import NamedTuple

import numpy as np

from ..._input import Array
from .clock import DAY, Clock, Unit

# P-value below which an absent time of day is not put down to randomly missing rows.
SIGNIFICANCE = 0.01
MIN_DAYS = 3


class Hours(NamedTuple):
    """A day has `per_day` slots, one for each step. `open` lists the slots that occur."""

    open: Array
    per_day: int
    phase: float  # local time of the first slot, in seconds

    @classmethod
    def of(cls, clock: Clock, times: Array) -> "Hours | None":
        """Return the opening hours of these times, or None if no slot is clearly closed."""
        times = times[~np.isnan(times[:, 2])]
        if not (clock.dated and clock.regular and len(times)) or clock.unit == Unit.MONTHS:
            return None
        per_day = round(DAY / clock.step)
        if not 1 < per_day <= DAY or abs(per_day * clock.step / DAY - 1) > 1e-3:
            return None
        hours = cls(np.empty(0), per_day, float(times[-1].sum() % clock.step))
        days, slots = np.divmod(np.unique(hours._slots(times)), per_day)
        found, n_days = np.unique(slots), len(np.unique(days))
        missed = (n_days * len(found) - len(slots) + 1) / (n_days * len(found) + 2)
        if len(found) == per_day or n_days < MIN_DAYS or per_day * missed**n_days > SIGNIFICANCE:
            return None
        return hours._replace(open=found)

    def _slots(self, times: Array) -> Array:
        local = np.nan_to_num(times.sum(axis=1)) - self.phase
        return np.rint(local * self.per_day / DAY).astype(np.int64)

    def _count_open(self, slots: Array) -> Array:
        """Count the open slots up to each of these."""
        days, slots = np.divmod(slots, self.per_day)
        return days * len(self.open) + np.searchsorted(self.open, slots, side="right")

    def steps(self, last: Array, counts: Array) -> Array:
        """Return the number of steps from each `last` time to the open slot `counts` later."""
        now = self._slots(last)[:, None]
        days, at = np.divmod(self._count_open(now) + counts - 1, len(self.open))
        return days * self.per_day + self.open[at] - now

    def open_among(self, times: Array, skips: Array) -> Array:
        """Return how many of the steps that were skipped before these times are open."""
        before = self._slots(times) - 1
        return self._count_open(before) - self._count_open(before - skips)
