"""Constraints that are learned from each column's observed values, and applied to imputed values.

A column may be non-negative, monotonic, or constant at some time of the day or day of the week.
"""

from typing import NamedTuple

import numpy as np

from ..._input import Array
from ..._kernels.kalman._constraints import (
    N_CALENDAR,
    N_COLUMN,
    N_END,
    N_SLOT,
    N_TIMES,
    follow,
    in_calendar,
)
from ..axis.timeline import of_series


class Places(NamedTuple):
    """Each row's series, period and calendar slots, as the kernel takes them."""

    series: Array
    periods: Array
    slots: Array

    @classmethod
    def of(cls, series: Array, times: Array) -> "Places":
        """Place rows in the local day and week, if they are dated."""
        return cls(series, *in_calendar(times))

    @classmethod
    def in_cycle(cls, series: Array, ticks: Array, cycle: int) -> "Places":
        """Place undated rows in their seasonal cycle, which is treated like a day."""
        periods, phases = np.divmod(ticks, cycle)
        return cls(series, periods, phases.astype(np.int64)[:, None])


class Constraints(NamedTuple):
    """The learned constraints, as arrays of the records in `_kernels/kalman/_constraints.pyx`."""

    columns: Array
    ends: Array  # for each series
    table: Array  # for each slot; empty until a row has one
    calendars: Array

    @classmethod
    def blank(cls, d: int, n_series: int = 0, dated: bool = False) -> "Constraints":
        ends, table = (n_series, d, N_END), (dated * (N_TIMES + 7), d, N_SLOT)
        calendars = np.zeros((2, d, N_CALENDAR))
        return cls(np.zeros((d, N_COLUMN)), np.full(ends, np.nan), np.zeros(table), calendars)

    def resumed(self, sources: Array) -> "Constraints":
        ends = of_series(self.ends, sources, np.nan)
        return Constraints(self.columns.copy(), ends, self.table.copy(), self.calendars.copy())

    def applied(
        self, X: Array, imputed: Array, places: Places, non_negative: Array, causal: bool
    ) -> "Constraints":
        """Learn from X, and constrain `imputed` in place. If `causal`, no later row is used."""
        if places.slots.size and not len(self.table):
            self = self._replace(table=self.blank(X.shape[1], dated=True).table)
        if causal:
            follow(X, imputed, *places, non_negative, *self, True, 1)
            return self
        before = self.ends.copy()
        follow(X, None, *places, non_negative, *self, True, 1)
        follow(X, imputed, *places, non_negative, *self._replace(ends=before), False, 1)
        if not self.columns[:, 1:].all():  # some have never risen, or never fallen
            after = self._replace(ends=np.full_like(before, np.nan))
            follow(
                X[::-1],
                imputed[::-1],
                *Places(*(a[::-1] for a in places)),
                non_negative,
                *after,
                False,
                -1,
            )
        return self
