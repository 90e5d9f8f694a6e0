"""Average the Kalman filter's estimates with those of simple predictors, by their recent errors.

The predictors ("experts") are the filter, the column's last value, its running mean, and subspace
trackers. A tracker's last error and the last value's change are extrapolated, according to their
autocorrelation.

Every expert's estimate of an observed entry is leave-one-out, so each observed entry measures their
losses. A missing value is harder to predict if its column has been missing for long, or if its row
has few observed entries. Each expert's loss is scaled to allow for that.
"""

from libc.math cimport exp, isnan, log, pow
from libc.stdint cimport int64_t

import numpy as np

cdef enum:
    FILTER = 0
    LAST = 1
    MEAN = 2
    TRACKER = 3  # a subspace tracker with few components
    WRAPPED_TRACKER = 4  # the imputer's `estimator_`, if given; it may have many components
    N_EXPERTS = 5

# Windows of the running means, in entries. A loss is the average over a short window, which reacts
# quickly, and a long one, which is stable.
cdef double SHORT_WINDOW = 10, LONG_WINDOW = 100
cdef double MEAN_WINDOW = 1000
# The largest fraction of the last change that is carried into each further step.
cdef double MAX_PERSISTENCE = 0.95
# The losses of the filter and the trackers double over a gap of this many steps.
cdef double DOUBLING_AGE = 20
# The filter and the wrapped tracker can diverge. This fraction of the squared distance to the
# nearest other expert is added to their losses.
cdef double DISAGREEMENT = 0.3
# The losses rank the experts well, but in a long gap the smallest underestimates the error. So the
# variance is multiplied by the age to this power.
cdef double AGE_EXPONENT = 0.4
cdef double TINY = 1e-290
cdef double MAX_LOSS_RATIO = 1e30  # cap on a loss, relative to the best expert's


cdef struct Record:  # of an expert in one column
    double count, short_loss, long_loss
    # The last error (or change), its lag-1 autocovariance and its mean square.
    double error, lagged, square

cdef struct Column:
    double count, age, last, mean  # `age` is the number of steps since the last observed entry
    # Means over the observed entries: the filter's variance, and the number of other observed
    # entries in the row.
    double variance, n_others
    Record experts[N_EXPERTS]

N_SUMS = sizeof(Column) // sizeof(double)


cdef inline void update_mean(double* mean, double value, double count, double window) noexcept nogil:
    mean[0] += (value - mean[0]) / min(count, window)


cdef inline double loss(const Record* r) noexcept nogil:
    return (r.short_loss + r.long_loss) / 2


cdef inline double persistence(const Record* r) noexcept nogil:
    return min(max(r.lagged / (r.square + TINY), 0), 0.999)


cdef inline double extrapolation(const Column* c, double n_steps) noexcept nogil:
    """Return the expected change over `n_steps`, as a multiple of the last change."""
    cdef double kept = min(persistence(c.experts + LAST), MAX_PERSISTENCE)
    if kept == 0 or n_steps == 0:
        return 0
    return kept if n_steps == 1 else kept * (1 - pow(kept, n_steps)) / (1 - kept)


cdef inline double staleness(const Column* c) noexcept nogil:
    """Return the factor by which the last value's loss has grown since it was observed."""
    return c.age * (1 + extrapolation(c, c.age - 1) / 2) ** 2


cdef inline void predict(
    const Column* c, double estimate, const double* tracked, Py_ssize_t n, double* predictions
) noexcept nogil:
    """Put each of n experts' estimates in `predictions`."""
    cdef Py_ssize_t k
    cdef double kept
    predictions[FILTER], predictions[MEAN] = estimate, c.mean
    predictions[LAST] = c.last + c.experts[LAST].error * extrapolation(c, c.age)
    for k in range(TRACKER, n):
        kept = persistence(c.experts + k)
        predictions[k] = tracked[k] + c.experts[k].error * (kept if c.age == 1 else pow(kept, c.age))


cdef inline double penalised(
    const Column* c, const double* predictions, Py_ssize_t expert, Py_ssize_t n, double expected
) noexcept nogil:
    """Increase the expected loss of an expert that can diverge, however small its past errors."""
    cdef Py_ssize_t k
    cdef double nearest = 1 / TINY
    for k in range(n):
        if k != expert:
            nearest = min(nearest, (predictions[k] - predictions[expert]) ** 2)
    return expected * (1 + (c.age - 1) / DOUBLING_AGE) + DISAGREEMENT * nearest


cdef inline void expected_losses(
    const Column* c, const double* predictions, double variance, double n_others, Py_ssize_t n,
    double* losses,
) noexcept nogil:
    """Write each expert's expected squared error to `losses`."""
    cdef Py_ssize_t k
    cdef double faded, lacking = max(1 - n_others / (c.n_others + TINY), 0)
    cdef const Record* r
    losses[LAST], losses[MEAN] = loss(c.experts + LAST) * staleness(c), loss(c.experts + MEAN)
    for k in range(TRACKER, n):
        r = c.experts + k
        faded = 1 - pow(persistence(r), 2 * c.age - 2)
        losses[k] = loss(r) + faded * max(r.square - loss(r), 0) + lacking**4 * losses[MEAN]
        if r.count == 0:
            losses[k] = 1 / TINY
    losses[FILTER] = loss(c.experts + FILTER) * max(variance / (c.variance + TINY), 1)
    if n_others == 0 and c.n_others > 0:  # the row is empty, so no other entry can mislead it
        faded = loss(c.experts + FILTER) + variance * losses[MEAN]
        losses[FILTER] = min(losses[FILTER], faded)
    else:
        losses[FILTER] = penalised(c, predictions, FILTER, n, losses[FILTER])
    losses[TRACKER] *= 1 + (c.age - 1) / DOUBLING_AGE
    if n > WRAPPED_TRACKER:
        losses[WRAPPED_TRACKER] = penalised(c, predictions, WRAPPED_TRACKER, n, losses[WRAPPED_TRACKER])


cdef inline void update_losses(
    Column* c, double x, const double* predictions, const double* tracked, double variance,
    double n_others, Py_ssize_t n,
) noexcept nogil:
    """Update the experts' losses and the column's statistics with the observed value x."""
    cdef Py_ssize_t k
    cdef Record* r
    cdef double square, error
    for k in range(n if c.count else 0):
        r, square = c.experts + k, (x - predictions[k]) ** 2
        r.count += 1
        if k == FILTER and r.count > 1:
            square /= max(variance / (c.variance + TINY), 1)
        elif k == LAST:
            square /= staleness(c)
        if k == LAST or k >= TRACKER:
            error = (x - c.last) / c.age if k == LAST else x - tracked[k]
            update_mean(&r.lagged, error * r.error, r.count, LONG_WINDOW)
            update_mean(&r.square, (error * error + r.error * r.error) / 2, r.count, LONG_WINDOW)
            r.error = error
        update_mean(&r.short_loss, square, r.count, SHORT_WINDOW)
        update_mean(&r.long_loss, square, r.count, LONG_WINDOW)
    if c.count:
        update_mean(&c.variance, variance, c.count, SHORT_WINDOW)
    c.count += 1
    c.age, c.last = 0, x
    update_mean(&c.mean, x, c.count, MEAN_WINDOW)
    update_mean(&c.n_others, n_others, c.count, LONG_WINDOW)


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
    double min_count,
    bint everywhere,
):
    """Replace the filter's `values` and `variances` by the experts' average, updating `sums`.

    This affects the first `d` columns, once they have `min_count` observed entries: their missing
    values, or all entries if `everywhere`. Variances are divided by the squared `scales` so that
    they are comparable between successive models, since a stream's first model is unscaled.

    An expert's weight is 1 / (its loss in the column × its geometric mean loss over the row's
    missing values). The second factor helps because one column's loss is noisy, and an expert that
    fails usually fails in many columns.
    """
    cdef Py_ssize_t n = TRACKER + trackers.shape[0], t, j, k
    cdef double[:, ::1] predictions = np.empty((d, N_EXPERTS)), losses = np.empty((d, N_EXPERTS))
    cdef double[N_EXPERTS] tracked, typical
    cdef double n_observed, n_missing, least = 0, weight, total, value, spread, variance
    cdef Column* c
    cdef bint missing
    cdef signed char[::1] wanted = np.empty(d, np.int8)
    with nogil:
        for t in range(X.shape[0]):
            n_observed = n_missing = 0
            for j in range(d):
                n_observed += not isnan(X[t, j])
            for k in range(n):
                typical[k] = 0
            for j in range(d):
                c, missing = <Column*> &sums[series[t], j, 0], isnan(X[t, j])
                c.age += 1 + skips[t]
                variance = variances[t, j] / (scales[j] * scales[j])
                for k in range(TRACKER, n):
                    tracked[k] = trackers[k - TRACKER, t, j]
                predict(c, values[t, j], tracked, n, &predictions[j, 0])
                wanted[j] = (missing or everywhere) and c.count >= min_count
                if wanted[j]:
                    expected_losses(c, &predictions[j, 0], variance, n_observed - 1 + missing, n, &losses[j, 0])
                    least = 1 / TINY
                    for k in range(n):
                        least = min(least, losses[j, k] + TINY)
                    for k in range(n):
                        losses[j, k] = min((losses[j, k] + TINY) / least, MAX_LOSS_RATIO)
                        typical[k] += log(losses[j, k]) if missing else 0
                    n_missing += missing
                    least *= pow(c.age, AGE_EXPONENT)
                if not missing:
                    update_losses(c, X[t, j], &predictions[j, 0], tracked, variance, n_observed - 1, n)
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
                        value += weight * (predictions[j, k] - predictions[j, LAST])
                    values[t, j] = predictions[j, LAST] + value / total
                    for k in range(n):
                        spread += (predictions[j, k] - values[t, j]) ** 2 / (losses[j, k] * typical[k])
                    variances[t, j] += spread / total
