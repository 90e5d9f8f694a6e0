# Kalman filtering of many scalar processes that are seen only through their sums.
#
# A row is x = loadings.T @ z + e. Each of the r coefficients z and of the d residuals e is
# an independent process, as process.pxi has it. The last axis of an array lists
# the r + d processes in that order, padded to whole packs, and a pack holds several processes.
#
# An exact filter costs O((r + d)^3) a row. This one keeps a 2 x 2 covariance per process and
# lets the processes exchange messages (expectation propagation): a row tells each process a
# value with an error variance, which is NOTHING if it says nothing.
#
# Row t belongs to series[t], which has its own beliefs, and comes skips[t] steps late.

from libc.math cimport fabs, isnan, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

import numpy as np

cdef extern from "vectors/pack.h" nogil:
    enum: LANES
    ctypedef double pack
    pack splat(double x)
    double total(pack p)

cdef extern from * nogil:
    """
    #if LANES > 1
    typedef long long lane_bits __attribute__((vector_size(8 * LANES)));
    static inline pack if_less(pack x, pack y, pack yes, pack no) {
        lane_bits less = (lane_bits)(x < y);
        return (pack)(((lane_bits)yes & less) | ((lane_bits)no & ~less));
    }
    #else
    static inline pack if_less(pack x, pack y, pack yes, pack no) { return x < y ? yes : no; }
    #endif
    """
    pack if_less(pack x, pack y, pack yes, pack no)

include "process.pxi"
include "regression.pxi"

# Features come scaled to unit variance. An entry further than this from its forecast
# is put down to its own residual, so that it cannot drag the other features along.
cdef double WILD = 8
# A variance that moves no belief. It is finite so that no lane needs a branch.
cdef double NOTHING = 1e30
# A message is lost in rounding once its equation has less freedom than this.
cdef double LOST = 1e-13


cdef enum:
    MOST_TRIALS = 6  # of the dynamics, in one pass


cdef inline pack precision(pack variance) noexcept nogil:
    return if_less(variance, splat(NOTHING), splat(1) / variance, splat(0))


cdef inline void take_logarithm(pack* products, pack* sums, double limit) noexcept nogil:
    """Move the products that are beyond a limit, either way, into the sums."""
    cdef double* product = <double*> products
    cdef Py_ssize_t lane
    for lane in range(LANES):
        if not 1 / limit < product[lane] < limit:
            (<double*> sums)[lane] += log(product[lane])
            product[lane] = 1


def filter_rows(
    const double[:, ::1] X,
    const int64_t[::1] series,
    const int64_t[::1] skips,
    const double[:, ::1] design,
    const double[:, ::1] dynamics,
    double[:, :, ::1] beliefs,
    const double[:, :, ::1] future,
    double[:, :, ::1] messages,
    double[:, :, ::1] estimates,
):
    """Pass over X in order, updating `beliefs`. The last three arrays may be None.

    A row's processes get priors from the past and from `future`. Their posterior is a weighted
    regression on `design`, [-I, loadings], with one equation for each coefficient (its
    prior) and each observed entry. A process's message is the regression's prediction with
    its own equation left out, and so is the estimate of an observed entry. ``messages[t]``
    and ``estimates[:, t]`` get values and variances.
    """
    cdef Py_ssize_t n_features = X.shape[1], rank = design.shape[0], width = dynamics.shape[1]
    cdef Py_ssize_t n = width // LANES, t, c, j, k
    cdef double[:, ::1] work = np.zeros((rank + 7, width))
    cdef pack* system = <pack*> ((<size_t> &work[1, 0]) & ~(sizeof(pack) - 1))  # aligned
    cdef pack* residual = system + rank * n
    cdef pack* mean = residual + n
    cdef pack* variance = mean + n
    cdef pack* guess = variance + n
    cdef pack* weight = guess + n
    cdef pack* doubt = weight + n
    cdef double[:, ::1] gram = np.empty((rank + 2, rank + BLOCK))
    cdef double[::1] solved = np.empty((rank + 1) * BLOCK * LANES)
    cdef const pack* model = <const pack*> &dynamics[0, 0]
    cdef pack* past
    cdef Belief b
    cdef pack free, spare, value, noise, share
    cdef double error, spread
    cdef bint hole

    with nogil:
        if rank:
            memcpy(system, &design[0, 0], rank * width * sizeof(double))
        for t in range(X.shape[0]):
            past = <pack*> &beliefs[series[t], 0, 0]
            for c in range(n):
                b = predicted(belief_at(past + c, n), model + c, n, skips[t])
                store(past + c, n, b)
                if future is not None:
                    b = combined(b, belief_at(<const pack*> &future[t, 0, 0] + c, n))
                mean[c] = guess[c] = b.m0
                variance[c] = if_less(b.p00, splat(0), splat(0), b.p00) + model[WHITE * n + c]
                weight[c] = splat(1) / variance[c]
                residual[c] = doubt[c] = splat(0)
            for k in range(rank):
                share = splat((<double*> mean)[k])
                for c in range(n):
                    guess[c] = guess[c] + share * system[k * n + c]
            for j in range(rank, rank + n_features):
                hole = isnan(X[t, j - rank])
                error = 0 if hole else X[t, j - rank] - (<double*> guess)[j]
                (<double*> residual)[j] = error
                (<double*> weight)[j] *= not hole
                if fabs(error) > WILD:
                    spread = sqrt((<double*> variance)[j]) + fabs(error) - WILD
                    (<double*> weight)[j] = 1 / (spread * spread)
            for c in range(n):
                guess[c] = guess[c] + residual[c]  # the entry itself, where it is observed

            if rank and not by_normal_equations(
                system, rank, n, weight, residual, doubt, &gram[0, 0], <pack*> &solved[0]
            ):
                by_gram_schmidt(system, rank, n, weight, residual, doubt)
                memcpy(system, &design[0, 0], rank * width * sizeof(double))

            for c in range(n):
                free = splat(1) - weight[c] * doubt[c]
                spare = splat(1) / if_less(free, splat(LOST), splat(1), free)
                guess[c] = guess[c] - residual[c] * spare
                variance[c] = variance[c] + doubt[c] * spare
                value = mean[c] + residual[c] * spare
                noise = if_less(free, splat(LOST), splat(NOTHING), doubt[c] * spare)
                noise = if_less(splat(0), weight[c], noise, splat(NOTHING))
                b = updated(belief_at(past + c, n), value, model[WHITE * n + c] + noise)
                store(past + c, n, b)
                if messages is not None:
                    (<pack*> &messages[t, 0, 0])[c] = value
                    (<pack*> &messages[t, 1, 0])[c] = noise
            if estimates is not None:
                memcpy(&estimates[0, t, 0], <double*> guess + rank, n_features * sizeof(double))
                memcpy(&estimates[1, t, 0], <double*> variance + rank, n_features * sizeof(double))


def gather_future(
    const double[:, :, ::1] messages,
    const int64_t[::1] series,
    const int64_t[::1] skips,
    const double[:, ::1] dynamics,
    double[:, :, ::1] beliefs,
    double[:, :, ::1] future,
):
    """Fill ``future[t]`` with what the messages after row t say. `beliefs` start at zero."""
    cdef Py_ssize_t n = dynamics.shape[1] // LANES, t, c
    cdef const pack* model = <const pack*> &dynamics[0, 0]
    cdef const pack* said
    cdef pack* later
    cdef pack weight
    cdef Belief b
    with nogil:
        for t in range(messages.shape[0] - 1, -1, -1):
            later, said = <pack*> &beliefs[series[t], 0, 0], <const pack*> &messages[t, 0, 0]
            for c in range(n):
                b = belief_at(later + c, n)
                store(<pack*> &future[t, 0, 0] + c, n, b)
                weight = precision(model[WHITE * n + c] + said[n + c])
                b.m0, b.p00 = b.m0 + weight * said[c], b.p00 + weight
                if skips[t]:
                    store(later + c, n, retreated(b, leap(model + c, n, skips[t])))
                else:
                    store(later + c, n, retreated(b, step_at(model + c, n)))


def likelihood(
    const double[:, :, ::1] messages,
    const int64_t[::1] series,
    const int64_t[::1] skips,
    const double[:, :, ::1] dynamics,
    const double[:, :, ::1] priors,
    bint scoring,
):
    """Filter the messages, whose series do not interleave, under each of some trial dynamics.

    ``result[k, 0]`` is trial k's deviance: -2 log-likelihood, less a constant. With `scoring`, the
    later trials are small moves from the first. It is then half the move's change in deviance,
    and ``result[k, 1 : k + 1]`` is Fisher's information on the moves.
    """
    cdef Py_ssize_t n_trials = dynamics.shape[0], width = dynamics.shape[2], n = width // LANES
    cdef Py_ssize_t n_summed = 1 if scoring else n_trials, t, c, k, l
    cdef double[:, :, ::1] result = np.zeros((n_trials, n_trials, width))
    cdef Belief[MOST_TRIALS] b
    cdef pack[MOST_TRIALS] error, spread, products  # one logarithm serves many rows
    cdef pack[MOST_TRIALS][MOST_TRIALS] sums
    cdef const pack* said
    cdef const pack* model
    cdef pack weight = splat(0), x, y
    if n_trials > MOST_TRIALS:
        raise ValueError("Too many trials.")
    with nogil:
        for c in range(n):
            memset(sums, 0, sizeof(sums))
            for k in range(n_summed):
                products[k] = splat(1)
            for t in range(messages.shape[0]):
                said = <const pack*> &messages[t, 0, 0] + c
                for k in range(n_trials):
                    model = <const pack*> &dynamics[k, 0, 0] + c
                    if t == 0 or series[t] != series[t - 1]:
                        b[k] = belief_at(<const pack*> &priors[k, 0, 0] + c, n)
                    b[k] = predicted(b[k], model, n, skips[t])
                    error[k], spread[k] = said[0] - b[k].m0, b[k].p00 + (model[WHITE * n] + said[n])
                    b[k] = updated(b[k], said[0], model[WHITE * n] + said[n])
                for k in range(n_summed):
                    weight = precision(spread[k])
                    sums[k][0] = sums[k][0] + weight * error[k] * error[k]
                    products[k] = products[k] * if_less(splat(0), weight, spread[k], splat(1))
                    if t % 6 == 5:  # six factors below NOTHING cannot overflow from here
                        take_logarithm(&products[k], &sums[k][0], 1e120)
                if scoring:
                    for k in range(1, n_trials):
                        error[k], spread[k] = error[k] - error[0], spread[k] - spread[0]
                    spread[0] = spread[0] - error[0] * error[0]
                    for k in range(1, n_trials):
                        x, y = weight * error[k], splat(0.5) * weight * weight * spread[k]
                        for l in range(k + 1):
                            sums[k][l] = sums[k][l] + x * error[l] + y * spread[l]
            for k in range(n_summed):
                take_logarithm(&products[k], &sums[k][0], 1)
            for k in range(n_trials):
                for l in range(k + 1):
                    (<pack*> &result[k, l, 0])[c] = sums[k][l]
    return result.base
