"""What the time-series model does to each entry, between its filters.

Row t belongs to series[t], which has its own row of any state.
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
    cdef double* held
    cdef Py_ssize_t t, j
    with nogil:
        for t in range(values.shape[0]):
            held = &state[series[t], 0]
            for j in range(values.shape[1]):
                before[t, j] = held[j]
                held[j] = keep[t, j] * held[j] + values[t, j]
    return before.base


cdef inline Py_ssize_t find(
    const double[:, ::1] keys, double series, double tick, Py_ssize_t guess
) noexcept nogil:
    """The place of a key among sorted ones, or -1. Where rows are even, the guess is right."""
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
    """For each series and tick, the weighted mean of the rows at these shifts from it.

    ``rows[order[i]]`` has the series and tick ``keys[i]``. Each is carried back along the `slope`.
    The mean is NaN unless the weights that find their rows exceed the `quorum`. Also return its
    variance, for independent rows of variance one.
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


cdef double STEEPEST = 30  # the logarithm of a slope, beyond which the way back is straight


def warp(
    const double[:, :] X,
    const double[:] mean,
    const double[:] scale,
    const double[:] bend,
    const uint8_t[:] logarithmic,
    double least,
):
    """Apply `_series.model.warp.Warp`, whose slope is at `least` this, or its square for a logarithm."""
    cdef double[:, ::1] Y = np.empty((X.shape[0], X.shape[1]))
    cdef Py_ssize_t t, j
    cdef double u, square
    with nogil:
        for t in range(X.shape[0]):
            for j in range(X.shape[1]):
                Y[t, j] = u = (X[t, j] - mean[j]) / scale[j]
                if bend[j] != 0:
                    square = 1 + bend[j] * u
                    if logarithmic[j] and square < least * least:
                        Y[t, j] = (square / (least * least) - 1 + 2 * log(least)) / bend[j]
                    elif logarithmic[j]:
                        Y[t, j] = log(square) / bend[j]
                    elif square < least * least:
                        Y[t, j] = (square / least + least - 2) / bend[j]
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
    double least,
):
    """Return the means and variances of entries, given those of their warped form."""
    cdef double[:, :, ::1] out = np.empty((2, values.shape[0], values.shape[1]))
    cdef Py_ssize_t t, j
    cdef double y, slope, spread, turn
    with nogil:
        for t in range(values.shape[0]):
            for j in range(values.shape[1]):
                y, spread = values[t, j], min(variances[t, j], 1)  # the feature's own variance
                if logarithmic[j]:
                    spread = min(bend[j] * bend[j] * spread, 1)
                    turn = min(max(bend[j] * y, 2 * log(least)), STEEPEST)
                    slope = exp(turn + spread / 2)
                    out[0, t, j] = mean[j] + scale[j] * (slope * (1 + bend[j] * y - turn) - 1) / bend[j]
                    out[1, t, j] = scale[j] * scale[j] * slope * slope * (1 + spread / 2) * variances[t, j]
                    continue
                slope = 1 + bend[j] / 2 * y
                if slope < least:
                    y, slope = ((2 * slope - least) * least - 1) / bend[j], least
                else:
                    y += bend[j] / 4 * y * y
                out[0, t, j] = mean[j] + scale[j] * (y + bend[j] / 4 * spread)
                slope = slope * slope + bend[j] * bend[j] / 8 * spread
                out[1, t, j] = scale[j] * scale[j] * slope * variances[t, j]
    return out.base


def lean_on_season(
    double[:, ::1] values,
    double[:, ::1] variances,
    const double[:, ::1] seasonal,
    const double[:, ::1] seasonal_variances,
    const double[::1] odds,
    int sharpness,
):
    """Move `values` and `variances` towards the `seasonal` ones that are not NaN, by their odds.

    Those are multiplied by a power of the variances' ratio.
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
    """Move `values` and `variances` towards the `simple` ones, as far as they were wrong nearby.

    The ratio of two discounted `sums` is the share of the way from simple to value that leaves least
    error. The simple variance counts for the value, and decides in a long outage.
    """
    cdef Py_ssize_t n_rows = X.shape[0], d = X.shape[1], i, t, j, forwards
    cdef double[:, ::1] later = np.empty((n_rows, 2 * d))
    cdef double* held
    cdef double offered, agreed, squared, variance, trust
    with nogil:
        for forwards in range(2):
            sums[:, :] = 0
            for i in range(n_rows):
                t = i if forwards else n_rows - 1 - i
                held = &sums[series[t], 0]
                for j in range(d):
                    offered = values[t, j] - simple[t, j]
                    held[j], held[d + j] = agreed, squared = keep * held[j], keep * held[d + j]
                    if X[t, j] == X[t, j]:
                        held[j] += (1 - keep) / 2 * offered * (X[t, j] - simple[t, j])
                        held[d + j] += (1 - keep) / 2 * offered * offered
                    if not forwards:
                        later[t, j], later[t, d + j] = agreed, squared
                        continue
                    variance = simple_variances[t, j]
                    trust = (agreed + later[t, j] + variance) / (squared + later[t, d + j] + variance)
                    trust = min(max(trust, 0), 1)
                    values[t, j] = simple[t, j] + trust * offered
                    variances[t, j] = variance + trust * (variances[t, j] - variance)


cdef double AGREEMENT = 3  # the factor within which successive distances from the median make a run
# A run of so many entries may swing, as a growing wave does. It ends only with an entry that is by
# that factor beyond its envelope, which fades with each entry.
cdef double ESTABLISHED = 4, FADE = 0.8


def count_runs(
    const double[:, :] X,
    const int64_t[:] series,
    const double[::1] center,
    const double[::1] fence,
    double[:, ::1] last,
    double[:, ::1] envelope,
    double[:, ::1] lengths,
):
    """Count the entries since the last whose distance from `center` was a jump."""
    cdef Py_ssize_t t, j, s
    cdef double new, old, size
    cdef bint goes_on
    result = np.zeros((X.shape[0], X.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        for t in range(X.shape[0]):
            s = series[t]
            for j in range(X.shape[1]):
                if X[t, j] == X[t, j]:
                    new, old = X[t, j] - center[j], last[s, j] - center[j]
                    size = fabs(new)
                    if lengths[s, j] < ESTABLISHED:
                        goes_on = AGREEMENT * new * old >= max(new * new, old * old)
                    else:
                        goes_on = size <= AGREEMENT * envelope[s, j]
                    if goes_on:
                        lengths[s, j] += new != old or 2 * size < fabs(center[j])
                    elif envelope[s, j] > fence[j]:  # the distance that it has reached stays earned
                        lengths[s, j] = min(lengths[s, j], log2(envelope[s, j] / fence[j]))
                    else:
                        lengths[s, j] = 0
                    envelope[s, j] = max(size, goes_on * FADE * envelope[s, j])
                    out[t, j], last[s, j] = lengths[s, j], X[t, j]
    return result
