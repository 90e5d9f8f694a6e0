"""Note what each column has always done, and hold the fills of its holes to that.

Row t belongs to series[t]. It lies in period periods[t], such as a day, and has a slot in each of
some calendars, such as the time of day: `slots[t]`, or -1 where it has none.
"""

from libc.math cimport floor, isnan, pow
from libc.stdint cimport int64_t, uint8_t

import numpy as np

cdef int64_t TIMES_OF_DAY = 288  # slots, of five minutes; the days of the week come after them
N_TIMES = TIMES_OF_DAY
cdef double DAY = 86400
cdef double FEWEST_MOVES = 16  # all one way: chance does that once in 30,000 walks
cdef double CHANCE = 1e-4  # below which a slot's equal values are a habit


cdef struct Column:
    double negatives, rises, falls

cdef struct End:  # of a series, in a column; NaN before it has one
    double entry, output

cdef struct Slot:
    double value, period  # the last
    double count  # of its periods while they all had that value, and -1 since

cdef struct Calendar:  # how often a value is its slot's last by chance: in the slots that vary
    double repeats, changes

N_COLUMN, N_END = sizeof(Column) // sizeof(double), sizeof(End) // sizeof(double)
N_SLOT, N_CALENDAR = sizeof(Slot) // sizeof(double), sizeof(Calendar) // sizeof(double)


cdef inline void note(Slot* s, Calendar* c, double x, double period) noexcept nogil:
    cdef bint is_new = s.count == 0 or period > s.period
    if s.count > 0 and x != s.value:
        c.repeats, c.changes, s.count = c.repeats + s.count - 1, c.changes + 1, -1
    elif is_new and s.count < 0:
        c.repeats, c.changes = c.repeats + (x == s.value), c.changes + (x != s.value)
    elif is_new:
        s.count += 1
    if is_new:
        s.value, s.period = x, period


cdef inline bint is_fixed(const Slot* s, const Calendar* c) noexcept nogil:
    return s.count > 2 and pow((c.repeats + 1) / (c.repeats + c.changes + 2), s.count - 1) < CHANCE


cdef inline double direction(const Column* c) noexcept nogil:
    return (c.falls == 0 and c.rises >= FEWEST_MOVES) - (c.rises == 0 and c.falls >= FEWEST_MOVES)


def in_calendar(const double[:, :] times):
    """Return the local day of each of a clock's times, and its slots. Undated rows have none."""
    cdef double[::1] days = np.empty(times.shape[0])
    cdef int64_t[:, ::1] slots = np.empty((times.shape[0], 2), np.int64)
    cdef Py_ssize_t t, n_calendars = 0
    cdef double local
    for t in range(times.shape[0]):
        local = floor((times[t, 0] + times[t, 2]) / (DAY / TIMES_OF_DAY))  # in slots
        days[t], slots[t, 0], slots[t, 1] = floor(local / TIMES_OF_DAY), -1, -1
        if not isnan(local):
            slots[t, 0] = (<int64_t> local % TIMES_OF_DAY + TIMES_OF_DAY) % TIMES_OF_DAY
            slots[t, 1], n_calendars = TIMES_OF_DAY + (<int64_t> days[t] % 7 + 7) % 7, 2
    return days.base, slots.base[:, :n_calendars]


def follow(
    const double[:, :] X,
    double[:, :] imputed,
    const int64_t[:] series,
    const double[:] periods,
    const int64_t[:, :] slots,
    const uint8_t[::1] floored,
    double[:, ::1] columns,
    double[:, :, ::1] ends,
    double[:, :, ::1] table,
    double[:, :, ::1] calendars,
    bint learns,
    double sense,
):
    """Pass over the rows, which run forwards in time if `sense` is 1 and backwards if it is -1.

    Columns that are `floored` are kept from going negative if they never have. `imputed` may be None.
    """
    cdef Py_ssize_t t, j, k
    cdef double x
    cdef Column* c
    cdef End* end
    cdef Slot* slot
    with nogil:
        for t in range(X.shape[0]):
            for j in range(X.shape[1]):
                x, c, end = X[t, j], <Column*> &columns[j, 0], <End*> &ends[series[t], j, 0]
                if isnan(x):
                    if imputed is None:
                        continue
                    x = max(imputed[t, j], 0) if floored[j] and not c.negatives else imputed[t, j]
                    for k in range(slots.shape[1]):
                        slot = <Slot*> &table[max(slots[t, k], 0), j, 0]
                        if slots[t, k] >= 0 and is_fixed(slot, <Calendar*> &calendars[k, j, 0]):
                            x = slot.value
                    if isnan(x) or sense * direction(c) * (x - end.output) < 0:
                        x = end.output
                    imputed[t, j] = end.output = x
                    continue
                if learns:
                    c.negatives += x < 0
                    c.rises, c.falls = c.rises + (x > end.entry), c.falls + (x < end.entry)
                    for k in range(slots.shape[1]):
                        if slots[t, k] >= 0:
                            slot = <Slot*> &table[slots[t, k], j, 0]
                            note(slot, <Calendar*> &calendars[k, j, 0], x, periods[t])
                end.entry = end.output = x
