# Kalman filtering of many scalar processes that are observed only through their sums.
#
# A row is x = loadings.T @ z + e. Each of the r coefficients z and of the d residuals e is an
# independent process, as defined in process.pxi. The last axis of an array lists the r + d
# processes in that order, padded to whole packs (SIMD vectors).
#
# An exact filter costs O((r + d)^3) per row. This one keeps a 2 x 2 covariance per process, and
# uses message passing (expectation propagation). A row's message to a process is a
# pseudo-observation: a value and its error variance, which may be NO_INFORMATION.
#
# Row t belongs to series[t], and skips[t] steps without a row precede it. Each series has its own
# beliefs: the mean and covariance of the state of every process.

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

# In standard deviations of the feature. If an entry is further than this from its prediction, the
# excess is attributed to its own residual, so that it does not distort the other features.
cdef double OUTLIER_DISTANCE = 8
# A variance so large that the update changes nothing. It is finite so that no lane needs a branch.
cdef double NO_INFORMATION = 1e30
# If 1 - leverage of an equation is below this, its message is only rounding error, and is dropped.
cdef double MIN_FREEDOM = 1e-13


cdef enum:
    MAX_TRIALS = 6  # candidate dynamics that `likelihood` can evaluate in one pass


cdef inline pack precision(pack variance) noexcept nogil:
    return if_less(variance, splat(NO_INFORMATION), splat(1) / variance, splat(0))


cdef inline void take_logarithm(pack* products, pack* sums, double limit) noexcept nogil:
    """Add the log of each product outside (1 / limit, limit) to its sum, and reset it to 1."""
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
    """Filter the rows of X in order, updating `beliefs`. The last three arrays may be None.

    In each row, the prior of a process combines the earlier rows with `future`. The posterior is a
    weighted regression on `design`, which is [-I, loadings]. It has one equation for each
    coefficient (its prior) and one for each observed entry. The message to a process is the
    leave-one-out prediction for its own equation, and so is the estimate of an observed entry.
    Values and variances are written to ``messages[t]`` and ``estimates[:, t]``.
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
    cdef pack* fit_var = weight + n
    cdef double[:, ::1] gram = np.empty((rank + 2, rank + BLOCK))
    cdef double[::1] solved = np.empty((rank + 1) * BLOCK * LANES)
    cdef const pack* model = <const pack*> &dynamics[0, 0]
    cdef pack* past
    cdef Belief b
    cdef pack freedom, inflation, value, noise, share
    cdef double error, std
    cdef bint missing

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
                residual[c] = fit_var[c] = splat(0)
            for k in range(rank):
                share = splat((<double*> mean)[k])
                for c in range(n):
                    guess[c] = guess[c] + share * system[k * n + c]
            for j in range(rank, rank + n_features):
                missing = isnan(X[t, j - rank])
                error = 0 if missing else X[t, j - rank] - (<double*> guess)[j]
                (<double*> residual)[j] = error
                (<double*> weight)[j] *= not missing
                if fabs(error) > OUTLIER_DISTANCE:
                    std = sqrt((<double*> variance)[j]) + fabs(error) - OUTLIER_DISTANCE
                    (<double*> weight)[j] = 1 / (std * std)
            for c in range(n):
                guess[c] = guess[c] + residual[c]  # the entry itself, where it is observed

            if rank and not by_normal_equations(
                system, rank, n, weight, residual, fit_var, &gram[0, 0], <pack*> &solved[0]
            ):
                by_gram_schmidt(system, rank, n, weight, residual, fit_var)
                memcpy(system, &design[0, 0], rank * width * sizeof(double))

            for c in range(n):
                freedom = splat(1) - weight[c] * fit_var[c]
                inflation = splat(1) / if_less(freedom, splat(MIN_FREEDOM), splat(1), freedom)
                guess[c] = guess[c] - residual[c] * inflation
                variance[c] = variance[c] + fit_var[c] * inflation
                value = mean[c] + residual[c] * inflation
                noise = if_less(
                    freedom, splat(MIN_FREEDOM), splat(NO_INFORMATION), fit_var[c] * inflation
                )
                noise = if_less(splat(0), weight[c], noise, splat(NO_INFORMATION))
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
    """The backward pass: store in ``future[t]`` the information in the messages after row t.

    `beliefs` must start at zero.
    """
    cdef Py_ssize_t n = dynamics.shape[1] // LANES, t, c
    cdef const pack* model = <const pack*> &dynamics[0, 0]
    cdef const pack* message
    cdef pack* later
    cdef pack weight
    cdef Belief b
    with nogil:
        for t in range(messages.shape[0] - 1, -1, -1):
            later, message = <pack*> &beliefs[series[t], 0, 0], <const pack*> &messages[t, 0, 0]
            for c in range(n):
                b = belief_at(later + c, n)
                store(<pack*> &future[t, 0, 0] + c, n, b)
                weight = precision(model[WHITE * n + c] + message[n + c])
                b.m0, b.p00 = b.m0 + weight * message[c], b.p00 + weight
                if skips[t]:
                    store(later + c, n, propagated_back(b, transition_over(model + c, n, skips[t])))
                else:
                    store(later + c, n, propagated_back(b, step_at(model + c, n)))


def likelihood(
    const double[:, :, ::1] messages,
    const int64_t[::1] series,
    const int64_t[::1] skips,
    const double[:, :, ::1] dynamics,
    const double[:, :, ::1] priors,
    bint scoring,
):
    """Compute the likelihood of the messages under each candidate ("trial") of the dynamics.

    The rows of each series must be contiguous. ``result[k, 0]`` is the deviance of trial k: -2
    log-likelihood, up to a constant.

    With `scoring`, the later trials must be small perturbations of the first. For those,
    ``result[k, 0]`` is half the change in deviance, and ``result[k, 1 : k + 1]`` is a row of the
    Fisher information matrix of the perturbations.
    """
    cdef Py_ssize_t n_trials = dynamics.shape[0], width = dynamics.shape[2], n = width // LANES
    cdef Py_ssize_t n_summed = 1 if scoring else n_trials, t, c, k, l
    cdef double[:, :, ::1] result = np.zeros((n_trials, n_trials, width))
    cdef Belief[MAX_TRIALS] b
    cdef pack[MAX_TRIALS] error, var, products  # products save a logarithm per row
    cdef pack[MAX_TRIALS][MAX_TRIALS] sums
    cdef const pack* message
    cdef const pack* model
    cdef pack weight = splat(0), x, y
    if n_trials > MAX_TRIALS:
        raise ValueError(f"Expected at most {MAX_TRIALS} trials, got {n_trials}.")
    with nogil:
        for c in range(n):
            memset(sums, 0, sizeof(sums))
            for k in range(n_summed):
                products[k] = splat(1)
            for t in range(messages.shape[0]):
                message = <const pack*> &messages[t, 0, 0] + c
                for k in range(n_trials):
                    model = <const pack*> &dynamics[k, 0, 0] + c
                    if t == 0 or series[t] != series[t - 1]:
                        b[k] = belief_at(<const pack*> &priors[k, 0, 0] + c, n)
                    b[k] = predicted(b[k], model, n, skips[t])
                    error[k] = message[0] - b[k].m0
                    var[k] = b[k].p00 + (model[WHITE * n] + message[n])
                    b[k] = updated(b[k], message[0], model[WHITE * n] + message[n])
                for k in range(n_summed):
                    weight = precision(var[k])
                    sums[k][0] = sums[k][0] + weight * error[k] * error[k]
                    products[k] = products[k] * if_less(splat(0), weight, var[k], splat(1))
                    if t % 6 == 5:  # six more factors below NO_INFORMATION cannot overflow
                        take_logarithm(&products[k], &sums[k][0], 1e120)
                if scoring:
                    for k in range(1, n_trials):
                        error[k], var[k] = error[k] - error[0], var[k] - var[0]
                    var[0] = var[0] - error[0] * error[0]
                    for k in range(1, n_trials):
                        x, y = weight * error[k], splat(0.5) * weight * weight * var[k]
                        for l in range(k + 1):
                            sums[k][l] = sums[k][l] + x * error[l] + y * var[l]
            for k in range(n_summed):
                take_logarithm(&products[k], &sums[k][0], 1)
            for k in range(n_trials):
                for l in range(k + 1):
                    (<pack*> &result[k, l, 0])[c] = sums[k][l]
    return result.base
