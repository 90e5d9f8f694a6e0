"""Mix a filter's estimates with those of simple experts, by their recent errors.

The experts are the filter, the column's last value, its running mean, and trackers. A tracker's
last error, and the last value's change, are carried forward as far as they persist. Each observed entry tests them
all, since their estimates leave it out. A hole is harder than the tests if its column has
long been out, or if its row is bare, so each expert's loss is scaled to the case in hand.
"""

from libc.math cimport exp, isnan, log, pow
from libc.stdint cimport int64_t

import numpy as np

cdef enum:
    FILTER = 0
    LAST = 1
    MEAN = 2
    TRACKER = 3  # a plain one
    WRAPPED_TRACKER = 4  # one that may have many components, if there is a second
    N_EXPERTS = 5

# A loss is the mean of two memories, in entries: one notices a change, and one is steady.
cdef double SHORT = 10, LONG = 100
cdef double MEAN_WINDOW = 1000
# Of the last change that may go on in each next step, however smooth the column has been.
cdef double MOMENTUM = 0.95
# The losses of the filter and the trackers double over an outage of so many steps.
cdef double OUTAGE = 20
# The filter and the wrapped tracker can run away. This share of the squared distance from the
# nearest expert counts against each.
cdef double DISSENT = 0.3
# The losses rank the experts well, but in an outage the least of them is too hopeful. A
# variance grows by this power of the age.
cdef double WIDENING = 0.4
cdef double TINY = 1e-290
cdef double HOPELESS = 1e30  # times the best expert's loss


cdef struct Record:  # of an expert in one column
    double count, brief, steady
    double error, lagged, square  # the last error or change, and the means of its products

cdef struct Column:
    double count, age, last, mean  # the age is in steps since the last entry
    double variance, company  # of its entries: the filter's usual variance; the others in the row
    Record experts[N_EXPERTS]

N_SUMS = sizeof(Column) // sizeof(double)


cdef inline void remember(double* mean, double value, double count, double window) noexcept nogil:
    mean[0] += (value - mean[0]) / min(count, window)


cdef inline double loss(const Record* r) noexcept nogil:
    return (r.brief + r.steady) / 2


cdef inline double persistence(const Record* r) noexcept nogil:
    return min(max(r.lagged / (r.square + TINY), 0), 0.999)


cdef inline double carried(const Column* c, double n_steps) noexcept nogil:
    """How many times its last change a column goes on to move in so many steps."""
    cdef double kept = min(persistence(c.experts + LAST), MOMENTUM)
    if kept == 0 or n_steps == 0:
        return 0
    return kept if n_steps == 1 else kept * (1 - pow(kept, n_steps)) / (1 - kept)


cdef inline double staleness(const Column* c) noexcept nogil:
    """The factor by which the last value's loss has grown since."""
    return c.age * (1 + carried(c, c.age - 1) / 2) ** 2


cdef inline void consult(
    const Column* c, double estimate, const double* tracked, Py_ssize_t n, double* says
) noexcept nogil:
    """Put each of n experts' estimates in `says`."""
    cdef Py_ssize_t k
    cdef double kept
    says[FILTER], says[MEAN] = estimate, c.mean
    says[LAST] = c.last + c.experts[LAST].error * carried(c, c.age)
    for k in range(TRACKER, n):
        kept = persistence(c.experts + k)
        says[k] = tracked[k] + c.experts[k].error * (kept if c.age == 1 else pow(kept, c.age))


cdef inline double distrusted(
    const Column* c, const double* says, Py_ssize_t expert, Py_ssize_t n, double expected
) noexcept nogil:
    """Raise the loss of an expert that can run away, however good its record."""
    cdef Py_ssize_t k
    cdef double nearest = 1 / TINY
    for k in range(n):
        if k != expert:
            nearest = min(nearest, (says[k] - says[expert]) ** 2)
    return expected * (1 + (c.age - 1) / OUTAGE) + DISSENT * nearest


cdef inline void expect(
    const Column* c, const double* says, double variance, double company, Py_ssize_t n,
    double* losses,
) noexcept nogil:
    """Put the squared error to be expected of each expert in `losses`."""
    cdef Py_ssize_t k
    cdef double faded, bare = max(1 - company / (c.company + TINY), 0)
    cdef const Record* r
    losses[LAST], losses[MEAN] = loss(c.experts + LAST) * staleness(c), loss(c.experts + MEAN)
    for k in range(TRACKER, n):
        r = c.experts + k
        faded = 1 - pow(persistence(r), 2 * c.age - 2)
        losses[k] = loss(r) + faded * max(r.square - loss(r), 0) + bare**4 * losses[MEAN]
        if r.count == 0:
            losses[k] = 1 / TINY
    losses[FILTER] = loss(c.experts + FILTER) * max(variance / (c.variance + TINY), 1)
    if company == 0 and c.company > 0:  # no other entry can have dragged it away
        faded = loss(c.experts + FILTER) + variance * losses[MEAN]
        losses[FILTER] = min(losses[FILTER], faded)
    else:
        losses[FILTER] = distrusted(c, says, FILTER, n, losses[FILTER])
    losses[TRACKER] *= 1 + (c.age - 1) / OUTAGE
    if n > WRAPPED_TRACKER:
        losses[WRAPPED_TRACKER] = distrusted(c, says, WRAPPED_TRACKER, n, losses[WRAPPED_TRACKER])


cdef inline void judge(
    Column* c, double x, const double* says, const double* tracked, double variance,
    double company, Py_ssize_t n,
) noexcept nogil:
    """Test the experts on an observed entry."""
    cdef Py_ssize_t k
    cdef Record* r
    cdef double square, error
    for k in range(n if c.count else 0):
        r, square = c.experts + k, (x - says[k]) ** 2
        r.count += 1
        if k == FILTER and r.count > 1:
            square /= max(variance / (c.variance + TINY), 1)
        elif k == LAST:
            square /= staleness(c)
        if k == LAST or k >= TRACKER:
            error = (x - c.last) / c.age if k == LAST else x - tracked[k]
            remember(&r.lagged, error * r.error, r.count, LONG)
            remember(&r.square, (error * error + r.error * r.error) / 2, r.count, LONG)
            r.error = error
        remember(&r.brief, square, r.count, SHORT)
        remember(&r.steady, square, r.count, LONG)
    if c.count:
        remember(&c.variance, variance, c.count, SHORT)
    c.count += 1
    c.age, c.last = 0, x
    remember(&c.mean, x, c.count, MEAN_WINDOW)
    remember(&c.company, company, c.count, LONG)


def mix(
    const double[:, ::1] X,
    const int64_t[::1] series,
    const int64_t[::1] skips,
    double[:, ::1] values,
    double[:, ::1] variances,
    const double[::1] scales,
    const double[:, :, ::1] trackers,
    double[:, :, ::1] sums,
    Py_ssize_t d,
    double least_count,
    bint everywhere,
):
    """Replace the filter's `values` and `variances` by the mixture's, updating `sums`.

    Variances are compared across models in the features' `scales`, as a stream's first has none.
    That is done in the holes, or `everywhere`, of the first `d` columns, once they have
    `least_count` entries. An expert's weight is the inverse of its loss in the column times its
    typical loss in the row's holes: one column's record is noisy, and what upsets an expert upsets
    it in many.
    """
    cdef Py_ssize_t n = TRACKER + trackers.shape[0], t, j, k
    cdef double[:, ::1] says = np.empty((d, N_EXPERTS)), losses = np.empty((d, N_EXPERTS))
    cdef double[N_EXPERTS] tracked, typical
    cdef double n_given, n_missing, least = 0, weight, total, value, spread, variance
    cdef Column* c
    cdef bint hole
    cdef signed char[::1] wanted = np.empty(d, np.int8)
    with nogil:
        for t in range(X.shape[0]):
            n_given = n_missing = 0
            for j in range(d):
                n_given += not isnan(X[t, j])
            for k in range(n):
                typical[k] = 0
            for j in range(d):
                c, hole = <Column*> &sums[series[t], j, 0], isnan(X[t, j])
                c.age += 1 + skips[t]
                variance = variances[t, j] / (scales[j] * scales[j])
                for k in range(TRACKER, n):
                    tracked[k] = trackers[k - TRACKER, t, j]
                consult(c, values[t, j], tracked, n, &says[j, 0])
                wanted[j] = (hole or everywhere) and c.count >= least_count
                if wanted[j]:
                    expect(c, &says[j, 0], variance, n_given - 1 + hole, n, &losses[j, 0])
                    least = 1 / TINY
                    for k in range(n):
                        least = min(least, losses[j, k] + TINY)
                    for k in range(n):
                        losses[j, k] = min((losses[j, k] + TINY) / least, HOPELESS)
                        typical[k] += log(losses[j, k]) if hole else 0
                    n_missing += hole
                    least *= pow(c.age, WIDENING)
                if not hole:
                    judge(c, X[t, j], &says[j, 0], tracked, variance, n_given - 1, n)
                if wanted[j]:
                    variances[t, j] = least
            for k in range(n):
                typical[k] = exp(typical[k] / max(n_missing, 1))
            for j in range(d):
                if wanted[j]:
                    total = value = spread = 0
                    for k in range(n):
                        weight = 1 / (losses[j, k] * typical[k])
                        total += weight
                        value += weight * (says[j, k] - says[j, LAST])
                    values[t, j] = says[j, LAST] + value / total
                    for k in range(n):
                        spread += (says[j, k] - values[t, j]) ** 2 / (losses[j, k] * typical[k])
                    variances[t, j] += spread / total
