"""Learn constraints from each column's observed values, and apply them to its imputed values.

Row t belongs to series[t] and lies in the period periods[t], such as a day. A calendar divides time
into recurring slots, such as times of the day or days of the week. `slots[t]` holds the row's slot
in each calendar, or -1 if it has none.
"""

from libc.math cimport floor, isnan, pow
from libc.stdint cimport int64_t, uint8_t

import numpy as np

cdef int64_t TIMES_OF_DAY = 288  # slots of five minutes; the days of the week come after them
N_TIMES = TIMES_OF_DAY
cdef double DAY = 86400
# Changes, all in one direction, after which a column counts as monotonic; a random walk does that
# once in 30,000 times.
cdef double MIN_MOVES = 16
cdef double SIGNIFICANCE = 1e-4  # p-value below which a slot counts as constant


cdef struct Column:
    double negatives, rises, falls

cdef struct End:  # a series' last observed and last returned value in a column, or NaN
    double entry, output

cdef struct Slot:
    double value, period  # the slot's last value, and the period in which it was observed
    double count  # periods so far, all with that value; -1 once the value has changed

cdef struct Calendar:  # in the slots that vary, how often a value repeats by chance
    double repeats, changes

N_COLUMN, N_END = sizeof(Column) // sizeof(double), sizeof(End) // sizeof(double)
N_SLOT, N_CALENDAR = sizeof(Slot) // sizeof(double), sizeof(Calendar) // sizeof(double)


cdef inline void record(Slot* s, Calendar* c, double x, double period) noexcept nogil:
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
    return s.count > 2 and pow((c.repeats + 1) / (c.repeats + c.changes + 2), s.count - 1) < SIGNIFICANCE


cdef inline double direction(const Column* c) noexcept nogil:
    return (c.falls == 0 and c.rises >= MIN_MOVES) - (c.rises == 0 and c.falls >= MIN_MOVES)


def in_calendar(const double[:, :] times):
    """Return each row's local day, and its slots (time of day, weekday). Undated rows have none."""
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
    const uint8_t[::1] non_negative,
    double[:, ::1] columns,
    double[:, :, ::1] ends,
    double[:, :, ::1] table,
    double[:, :, ::1] calendars,
    bint learn,
    double time_direction,
):
    """Learn the constraints from X if `learn`, and apply them to `imputed` unless it is None.

    `time_direction` is 1 if the rows run forwards in time, and -1 if backwards. A column marked in
    `non_negative` is clipped at zero if none of its observed values has been negative.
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
                    x = max(imputed[t, j], 0) if non_negative[j] and not c.negatives else imputed[t, j]
                    for k in range(slots.shape[1]):
                        slot = <Slot*> &table[max(slots[t, k], 0), j, 0]
                        if slots[t, k] >= 0 and is_fixed(slot, <Calendar*> &calendars[k, j, 0]):
                            x = slot.value
                    if isnan(x) or time_direction * direction(c) * (x - end.output) < 0:
                        x = end.output
                    imputed[t, j] = end.output = x
                    continue
                if learn:
                    c.negatives += x < 0
                    c.rises, c.falls = c.rises + (x > end.entry), c.falls + (x < end.entry)
                    for k in range(slots.shape[1]):
                        if slots[t, k] >= 0:
                            slot = <Slot*> &table[slots[t, k], j, 0]
                            record(slot, <Calendar*> &calendars[k, j, 0], x, periods[t])
                end.entry = end.output = x
