"""Element-wise operations of the time-series model, which run between its Kalman filters.

Row t belongs to series[t]. Any array of state has one row for each series.
"""

from libc.math cimport NAN, exp, expm1, fabs, log, log2, sqrt
from libc.stdint cimport int64_t, uint8_t

import numpy as np


def carry(
    const double[:, :] values,
    const double[:, :] keep,
    const int64_t[:] series,
    double[:, ::1] state,
):
    """Run ``state = keep[t] * state + values[t]`` for each series; return it before each row."""
    cdef double[:, ::1] before = np.empty((values.shape[0], values.shape[1]))
    cdef double* current
    cdef Py_ssize_t t, j
    with nogil:
        for t in range(values.shape[0]):
            current = &state[series[t], 0]
            for j in range(values.shape[1]):
                before[t, j] = current[j]
                current[j] = keep[t, j] * current[j] + values[t, j]
    return before.base


cdef inline Py_ssize_t find(
    const double[:, ::1] keys, double series, double tick, Py_ssize_t guess
) noexcept nogil:
    """Return the index of a key among sorted keys, or -1. Try `guess` first."""
    cdef Py_ssize_t low = 0, high = keys.shape[0], middle
    if 0 <= guess < high and keys[guess, 0] == series and keys[guess, 1] == tick:
        return guess
    while low < high:
        middle = (low + high) // 2
        if keys[middle, 0] < series or keys[middle, 0] == series and keys[middle, 1] <= tick:
            low = middle + 1
        else:
            high = middle
    return low - 1 if low and keys[low - 1, 0] == series and keys[low - 1, 1] == tick else -1


def shifted_mean(
    const double[:, ::1] rows,
    const double[:, ::1] keys,
    const int64_t[::1] order,
    const int64_t[::1] series,
    const double[::1] ticks,
    const int64_t[::1] shifts,
    const double[::1] weights,
    const double[::1] slope,
    double quorum,
):
    """For each series and tick, return the weighted mean of the rows at these shifts from it.

    ``rows[order[i]]`` has the series and tick ``keys[i]``. Each row is first corrected for the
    linear trend `slope`. The mean is NaN unless the total weight of the rows found exceeds
    `quorum`. Also return the variance of the mean, assuming independent rows of variance one.
    """
    cdef Py_ssize_t d = rows.shape[1], t, j, k, own, at
    cdef double[:, ::1] means = np.zeros((series.shape[0], d))
    cdef double[:, ::1] variances = np.empty((series.shape[0], 1))
    cdef const double* row
    cdef double* mean
    cdef double total, squares, shift, weight
    with nogil:
        own = -1
        for t in range(series.shape[0]):
            own = find(keys, series[t], ticks[t], own + 1)
            mean, total, squares, shift = &means[t, 0], 0, 0, 0
            for k in range(shifts.shape[0]):
                if (at := find(keys, series[t], ticks[t] + shifts[k], own + shifts[k])) >= 0:
                    row, weight = &rows[order[at], 0], weights[k]
                    total, shift = total + weight, shift + weight * shifts[k]
                    squares += weight * weight
                    for j in range(d):
                        mean[j] += weight * row[j]
            weight = 1 / total if total > quorum else NAN
            for j in range(d):
                mean[j] = weight * (mean[j] - shift * slope[j])
            variances[t, 0] = squares * weight * weight
    return means.base, variances.base


# Beyond this the inverse of the logarithm continues as a straight line.
cdef double MAX_LOG_SLOPE = 30


def warp(
    const double[:, :] X,
    const double[:] mean,
    const double[:] scale,
    const double[:] bend,
    const uint8_t[:] logarithmic,
    double min_slope,
):
    """Apply the variance-stabilising transform `_series.model.warp.Warp`.

    The transform continues as a straight line where the slope of its inverse would fall below
    `min_slope`, or below the square of that for a logarithm.
    """
    cdef double[:, ::1] Y = np.empty((X.shape[0], X.shape[1]))
    cdef Py_ssize_t t, j
    cdef double u, square
    with nogil:
        for t in range(X.shape[0]):
            for j in range(X.shape[1]):
                Y[t, j] = u = (X[t, j] - mean[j]) / scale[j]
                if bend[j] != 0:
                    square = 1 + bend[j] * u
                    if logarithmic[j] and square < min_slope * min_slope:
                        Y[t, j] = (square / (min_slope * min_slope) - 1 + 2 * log(min_slope)) / bend[j]
                    elif logarithmic[j]:
                        Y[t, j] = log(square) / bend[j]
                    elif square < min_slope * min_slope:
                        Y[t, j] = (square / min_slope + min_slope - 2) / bend[j]
                    else:
                        Y[t, j] = 2 * u / (1 + sqrt(square))
    return Y.base


def unwarp(
    const double[:, :] values,
    const double[:, :] variances,
    const double[:] mean,
    const double[:] scale,
    const double[:] bend,
    const uint8_t[:] logarithmic,
    double min_slope,
):
    """Undo `warp`: convert means and variances back to the original units."""
    cdef double[:, :, ::1] out = np.empty((2, values.shape[0], values.shape[1]))
    cdef Py_ssize_t t, j
    cdef double y, slope, var, log_slope
    with nogil:
        for t in range(values.shape[0]):
            for j in range(values.shape[1]):
                y, var = values[t, j], min(variances[t, j], 1)  # at most the feature's variance
                if logarithmic[j]:
                    var = min(bend[j] * bend[j] * var, 1)
                    log_slope = min(max(bend[j] * y, 2 * log(min_slope)), MAX_LOG_SLOPE)
                    slope = exp(log_slope + var / 2)
                    out[0, t, j] = mean[j] + scale[j] * (slope * (1 + bend[j] * y - log_slope) - 1) / bend[j]
                    out[1, t, j] = scale[j] * scale[j] * slope * slope * (1 + var / 2) * variances[t, j]
                    continue
                slope = 1 + bend[j] / 2 * y
                if slope < min_slope:
                    y, slope = ((2 * slope - min_slope) * min_slope - 1) / bend[j], min_slope
                else:
                    y += bend[j] / 4 * y * y
                out[0, t, j] = mean[j] + scale[j] * (y + bend[j] / 4 * var)
                slope = slope * slope + bend[j] * bend[j] / 8 * var
                out[1, t, j] = scale[j] * scale[j] * slope * variances[t, j]
    return out.base


def blend_seasonal(
    double[:, ::1] values,
    double[:, ::1] variances,
    const double[:, ::1] seasonal,
    const double[:, ::1] seasonal_variances,
    const double[::1] odds,
    int sharpness,
):
    """Blend the `seasonal` estimates into `values` and `variances`, except where they are NaN.

    The odds in favour of the seasonal estimate are ``odds * (variances / seasonal_variances) **
    sharpness``.
    """
    cdef Py_ssize_t t, j, k
    cdef double ratio, share
    with nogil:
        for t in range(values.shape[0]):
            for j in range(values.shape[1]):
                if seasonal[t, j] == seasonal[t, j]:
                    ratio, share = variances[t, j] / seasonal_variances[t, j], odds[j]
                    for k in range(sharpness):
                        share *= ratio
                    share = 1 - 1 / (1 + share)
                    values[t, j] += share * (seasonal[t, j] - values[t, j])
                    variances[t, j] += share * (seasonal_variances[t, j] - variances[t, j])


def fall_back(
    const double[:, ::1] X,
    const int64_t[::1] series,
    const double[:, ::1] simple,
    const double[:, ::1] simple_variances,
    double[:, ::1] values,
    double[:, ::1] variances,
    double keep,
    double[:, ::1] sums,
):
    """Shrink `values` and `variances` towards a `simple` estimate where that does better nearby.

    The result is ``simple + weight * (values - simple)``. The weight is the least-squares one on
    the observed entries nearby: a ratio of two `sums`, discounted by `keep` per row. The simple
    estimate's variance is added to both sums, so the weight tends to one in a long gap.
    """
    cdef Py_ssize_t n_rows = X.shape[0], d = X.shape[1], i, t, j, forwards
    cdef double[:, ::1] later = np.empty((n_rows, 2 * d))
    cdef double* current
    cdef double difference, product, squared, variance, weight
    with nogil:
        for forwards in range(2):
            sums[:, :] = 0
            for i in range(n_rows):
                t = i if forwards else n_rows - 1 - i
                current = &sums[series[t], 0]
                for j in range(d):
                    difference = values[t, j] - simple[t, j]
                    current[j], current[d + j] = product, squared = keep * current[j], keep * current[d + j]
                    if X[t, j] == X[t, j]:
                        current[j] += (1 - keep) / 2 * difference * (X[t, j] - simple[t, j])
                        current[d + j] += (1 - keep) / 2 * difference * difference
                    if not forwards:
                        later[t, j], later[t, d + j] = product, squared
                        continue
                    variance = simple_variances[t, j]
                    weight = (product + later[t, j] + variance) / (squared + later[t, d + j] + variance)
                    weight = min(max(weight, 0), 1)
                    values[t, j] = simple[t, j] + weight * difference
                    variances[t, j] = variance + weight * (variances[t, j] - variance)


cdef double RUN_RATIO = 3  # successive distances from the median within this factor form a run
# A run of LONG_RUN entries may oscillate, as a growing wave does. It then ends only at an entry
# beyond RUN_RATIO times its envelope, which is multiplied by ENVELOPE_DECAY at each entry.
cdef double LONG_RUN = 4, ENVELOPE_DECAY = 0.8


def count_runs(
    const double[:, :] X,
    const int64_t[:] series,
    const double[::1] center,
    const double[::1] fence,
    double[:, ::1] last,
    double[:, ::1] envelope,
    double[:, ::1] lengths,
):
    """For each entry, count the entries since the distance from `center` last jumped."""
    cdef Py_ssize_t t, j, s
    cdef double new, old, size
    cdef bint continues
    result = np.zeros((X.shape[0], X.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        for t in range(X.shape[0]):
            s = series[t]
            for j in range(X.shape[1]):
                if X[t, j] == X[t, j]:
                    new, old = X[t, j] - center[j], last[s, j] - center[j]
                    size = fabs(new)
                    if lengths[s, j] < LONG_RUN:
                        continues = RUN_RATIO * new * old >= max(new * new, old * old)
                    else:
                        continues = size <= RUN_RATIO * envelope[s, j]
                    if continues:
                        lengths[s, j] += new != old or 2 * size < fabs(center[j])
                    elif envelope[s, j] > fence[j]:  # keep the length that its envelope needs
                        lengths[s, j] = min(lengths[s, j], log2(envelope[s, j] / fence[j]))
                    else:
                        lengths[s, j] = 0
                    envelope[s, j] = max(size, continues * ENVELOPE_DECAY * envelope[s, j])
                    out[t, j], last[s, j] = lengths[s, j], X[t, j]
    return result
