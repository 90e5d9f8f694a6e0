"""What the time-series model does to each entry, between its filters.

Row t belongs to series[t], which has its own row of any state.
"""

from libc.math cimport fabs, isnan, log2, sqrt
from libc.stdint cimport int64_t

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


def mix_rows(const double[:, ::1] rows, const int64_t[:, ::1] index, const double[:, ::1] weights):
    """Return the sums over k of ``weights[k, t] * rows[index[k, t]]``, for each t."""
    cdef double[:, ::1] mixed = np.zeros((index.shape[1], rows.shape[1]))
    cdef Py_ssize_t t, j, k
    cdef const double* row
    cdef double weight
    with nogil:
        for t in range(index.shape[1]):
            for k in range(index.shape[0]):
                weight = weights[k, t]
                if weight != 0:
                    row = &rows[index[k, t], 0]
                    for j in range(rows.shape[1]):
                        mixed[t, j] += weight * row[j]
    return mixed.base


def warp(
    const double[:, :] X,
    const double[:] mean,
    const double[:] scale,
    const double[:] bend,
    double least,
):
    """Apply `_series.warp.Warp`, whose slope is at `least` this."""
    cdef double[:, ::1] Y = np.empty((X.shape[0], X.shape[1]))
    cdef Py_ssize_t t, j
    cdef double u, square
    with nogil:
        for t in range(X.shape[0]):
            for j in range(X.shape[1]):
                Y[t, j] = u = (X[t, j] - mean[j]) / scale[j]
                if bend[j] != 0:
                    square = 1 + bend[j] * u
                    if square < least * least:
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
    double least,
):
    """Return the means and variances of entries, given those of their warped form."""
    cdef double[:, :, ::1] out = np.empty((2, values.shape[0], values.shape[1]))
    cdef Py_ssize_t t, j
    cdef double y, slope, spread
    with nogil:
        for t in range(values.shape[0]):
            for j in range(values.shape[1]):
                y, spread = values[t, j], min(variances[t, j], 1)  # the feature's own variance
                slope = 1 + bend[j] / 2 * y
                if slope < least:
                    y, slope = ((2 * slope - least) * least - 1) / bend[j], least
                else:
                    y += bend[j] / 4 * y * y
                out[0, t, j] = mean[j] + scale[j] * (y + bend[j] / 4 * spread)
                slope = slope * slope + bend[j] * bend[j] / 8 * spread
                out[1, t, j] = scale[j] * scale[j] * slope * variances[t, j]
    return out.base


def weigh_joint(
    const double[:, ::1] X,
    const int64_t[::1] series,
    const double[:, ::1] univariate,
    const double[:, ::1] univariate_variances,
    double[:, ::1] joint,
    double[:, ::1] variances,
    double keep,
    double incredible,
    double[:, ::1] evidence,
    bint both_ways,
):
    """Move the `joint` values and variances to the `univariate` as far as they were wrong nearby.

    `evidence` is updated. The ratio of its halves is the share of the way from univariate to joint
    that leaves least error. The univariate process's own doubt counts for the joint one, and decides
    in a long outage. A joint value that is `incredible`, so far from the univariate, is dropped.
    """
    cdef Py_ssize_t n_rows = X.shape[0], d = X.shape[1], i, t, j, k
    cdef double[:, ::1] later = np.empty((n_rows if both_ways else 0, 2 * d))
    cdef double* sums
    cdef double offered, agreed, squared, doubt, trust
    with nogil:
        for k in range(not both_ways, 2):
            for i in range(n_rows):
                t = i if k else n_rows - 1 - i
                sums = &evidence[series[t], 0]
                for j in range(d):
                    if fabs(joint[t, j] - univariate[t, j]) > incredible:
                        joint[t, j] = univariate[t, j]
                    offered = joint[t, j] - univariate[t, j]
                    agreed, squared = keep * sums[j], keep * sums[d + j]
                    if not isnan(X[t, j]):
                        agreed += (1 - keep) * offered * (X[t, j] - univariate[t, j])
                        squared += (1 - keep) * offered * offered
                    sums[j], sums[d + j] = agreed, squared
                    if k == 0:
                        later[t, j], later[t, d + j] = agreed, squared
                        continue
                    if both_ways:
                        agreed = (agreed + later[t, j]) / 2
                        squared = (squared + later[t, d + j]) / 2
                    doubt = univariate_variances[t, j]
                    trust = min(max((agreed + doubt) / (squared + doubt), 0), 1)
                    joint[t, j] = univariate[t, j] + trust * offered
                    variances[t, j] = doubt + trust * (variances[t, j] - doubt)
            if k == 0:
                evidence[:, :] = 0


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
