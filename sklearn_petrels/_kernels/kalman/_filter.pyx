# Kalman filtering of many scalar processes that are seen only through their sums.
#
# A row is x = loadings.T @ z + e. Each of the r coefficients z and of the d residuals e is
# an independent process: AR(2) plus white noise. The last axis of an array lists
# the r + d processes in that order, padded to whole packs, and a pack holds several processes.
#
# An exact filter costs O((r + d)^3) a row. This one keeps a 2 x 2 covariance per process and
# lets the processes exchange messages (expectation propagation): a row tells each process a
# value with an error variance, which is NOTHING if it says nothing.
#
# Row t belongs to series[t], which has its own beliefs, and comes skips[t] steps late.

from libc.math cimport fabs, isnan, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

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

include "regression.pxi"

# Features come scaled to unit variance. An entry further than this from its forecast
# is put down to its own residual, so that it cannot drag the other features along.
cdef double WILD = 8
# A variance that moves no belief. It is finite so that no lane needs a branch.
cdef double NOTHING = 1e30
# A message is lost in rounding once its equation has less freedom than this.
cdef double LOST = 1e-13


cdef struct Dynamics:  # s[t] = lag1 s[t-1] + lag2 s[t-2] + shock; process = s + white
    pack lag1, lag2, shock, white  # the last two are variances

cdef struct Belief:  # about (s[t], s[t-1]): mean and covariance, or information form
    pack m0, m1, p00, p01, p11

cdef struct Leap:  # over many steps, the state is multiplied by a and gains covariance q
    pack a00, a01, a10, a11, q00, q01, q11


# A record's fields are rows of an array, n packs apart.

cdef inline Dynamics dynamics_at(const pack* p, Py_ssize_t n) noexcept nogil:
    return Dynamics(p[0], p[n], p[2 * n], p[3 * n])


cdef inline Belief belief_at(const pack* p, Py_ssize_t n) noexcept nogil:
    return Belief(p[0], p[n], p[2 * n], p[3 * n], p[4 * n])


cdef inline void store(pack* p, Py_ssize_t n, Belief b) noexcept nogil:
    p[0], p[n], p[2 * n], p[3 * n], p[4 * n] = b.m0, b.m1, b.p00, b.p01, b.p11


cdef inline Belief advance(Belief b, Dynamics d, pack value, pack variance) noexcept nogil:
    """Take in this row's message, then forecast the next row."""
    cdef pack weight = splat(1) / (b.p00 + d.white + variance)
    cdef pack kept = (d.white + variance) * weight, move = weight * (value - b.m0)
    cdef pack m0 = b.m0 + b.p00 * move, m1 = b.m1 + b.p01 * move
    cdef pack p00 = b.p00 * kept, p01 = b.p01 * kept, p11 = b.p11 - b.p01 * b.p01 * weight
    cdef pack cross = d.lag1 * p00 + d.lag2 * p01
    cdef pack own = d.lag1 * cross + d.lag2 * (d.lag1 * p01 + d.lag2 * p11) + d.shock
    return Belief(d.lag1 * m0 + d.lag2 * m1, m0, own, cross, p00)


cdef inline Belief retreat(Belief b, Dynamics d, pack value, pack variance) noexcept nogil:
    """The mirror of `advance` for what later rows say, in information form."""
    cdef pack weight = if_less(variance, splat(NOTHING), splat(1) / (d.white + variance), splat(0))
    cdef pack m0 = b.m0 + weight * value, p00 = b.p00 + weight
    cdef pack kept = splat(1) / (splat(1) + d.shock * p00), p01 = kept * b.p01
    cdef pack m1 = b.m1 - d.shock * p01 * m0, p11 = b.p11 - d.shock * p01 * b.p01
    m0, p00 = kept * m0, kept * p00
    return Belief(
        d.lag1 * m0 + m1,
        d.lag2 * m0,
        d.lag1 * (d.lag1 * p00 + p01 + p01) + p11,
        d.lag2 * (d.lag1 * p00 + p01),
        d.lag2 * d.lag2 * p00,
    )


cdef inline Belief moved(Belief b, Leap f) noexcept nogil:
    """a m and a p aᵀ + q."""
    cdef pack u0 = f.a00 * b.p00 + f.a01 * b.p01, u1 = f.a00 * b.p01 + f.a01 * b.p11
    cdef pack v0 = f.a10 * b.p00 + f.a11 * b.p01, v1 = f.a10 * b.p01 + f.a11 * b.p11
    return Belief(
        f.a00 * b.m0 + f.a01 * b.m1,
        f.a10 * b.m0 + f.a11 * b.m1,
        u0 * f.a00 + u1 * f.a01 + f.q00,
        u0 * f.a10 + u1 * f.a11 + f.q01,
        v0 * f.a10 + v1 * f.a11 + f.q11,
    )


cdef inline Leap chained(Leap f, Leap g) noexcept nogil:
    """One leap and then another."""
    cdef Belief first = moved(Belief(f.a00, f.a10, f.q00, f.q01, f.q11), g)
    cdef pack a01 = g.a00 * f.a01 + g.a01 * f.a11, a11 = g.a10 * f.a01 + g.a11 * f.a11
    return Leap(first.m0, a01, first.m1, a11, first.p00, first.p01, first.p11)


cdef Leap leap(Dynamics d, int64_t n_steps) noexcept nogil:
    """At least one step, by repeated squaring."""
    cdef Leap power = Leap(d.lag1, d.lag2, splat(1), splat(0), d.shock, splat(0), splat(0))
    cdef Leap result = power
    n_steps -= 1
    while n_steps:
        if n_steps & 1:
            result = chained(result, power)
        n_steps >>= 1
        if n_steps:
            power = chained(power, power)
    return result


cdef inline Belief combine(Belief b, Belief f) noexcept nogil:
    """(I + P J)⁻¹ (m + P h) and (I + P J)⁻¹ P, for b = (m, P) and f = (h, J)."""
    cdef pack a00 = splat(1) + b.p00 * f.p00 + b.p01 * f.p01, a01 = b.p00 * f.p01 + b.p01 * f.p11
    cdef pack a11 = splat(1) + b.p01 * f.p01 + b.p11 * f.p11, a10 = b.p01 * f.p00 + b.p11 * f.p01
    cdef pack m0 = b.m0 + b.p00 * f.m0 + b.p01 * f.m1, m1 = b.m1 + b.p01 * f.m0 + b.p11 * f.m1
    cdef pack inverse = splat(1) / (a00 * a11 - a01 * a10)
    return Belief(
        (a11 * m0 - a01 * m1) * inverse,
        (a00 * m1 - a10 * m0) * inverse,
        (a11 * b.p00 - a01 * b.p01) * inverse,
        (a11 * b.p01 - a01 * b.p11) * inverse,
        (a00 * b.p11 - a10 * b.p01) * inverse,
    )


cdef void skip(pack* beliefs, const pack* model, Py_ssize_t n, int64_t n_steps) noexcept nogil:
    cdef Py_ssize_t c
    cdef Leap f
    for c in range(n):
        f = leap(dynamics_at(model + c, n), n_steps)
        store(beliefs + c, n, moved(belief_at(beliefs + c, n), f))


cdef void skip_back(pack* beliefs, const pack* model, Py_ssize_t n, int64_t n_steps) noexcept nogil:
    cdef Py_ssize_t c
    cdef pack zero = splat(0)
    cdef Leap f
    cdef Belief b
    for c in range(n):
        f = leap(dynamics_at(model + c, n), n_steps)
        b = combine(belief_at(beliefs + c, n), Belief(zero, zero, f.q00, f.q01, f.q11))
        store(beliefs + c, n, moved(b, Leap(f.a00, f.a10, f.a01, f.a11, zero, zero, zero)))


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
            if skips[t] > 0:
                skip(past, model, n, skips[t])
            for c in range(n):
                b = belief_at(past + c, n)
                if future is not None:
                    b = combine(b, belief_at(<const pack*> &future[t, 0, 0] + c, n))
                mean[c] = guess[c] = b.m0
                variance[c] = if_less(b.p00, splat(0), splat(0), b.p00) + model[3 * n + c]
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
                b = advance(belief_at(past + c, n), dynamics_at(model + c, n), value, noise)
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
    cdef Belief b
    with nogil:
        for t in range(messages.shape[0] - 1, -1, -1):
            later, said = <pack*> &beliefs[series[t], 0, 0], <const pack*> &messages[t, 0, 0]
            for c in range(n):
                b = belief_at(later + c, n)
                store(<pack*> &future[t, 0, 0] + c, n, b)
                store(later + c, n, retreat(b, dynamics_at(model + c, n), said[c], said[n + c]))
            if skips[t] > 0:
                skip_back(later, model, n, skips[t])


def deviance(
    const double[:, :, ::1] messages,
    const int64_t[::1] series,
    const int64_t[::1] skips,
    const double[:, ::1] dynamics,
    double[:, :, ::1] beliefs,
):
    """-2 log-likelihood of each process's messages, less a constant; updates `beliefs`."""
    cdef Py_ssize_t width = dynamics.shape[1], n = width // LANES, t, c
    cdef double[::1] sums = np.zeros(width), products = np.ones(width)
    cdef pack* squares = <pack*> &sums[0]
    cdef pack* product = <pack*> &products[0]  # one logarithm serves many rows
    cdef const pack* model = <const pack*> &dynamics[0, 0]
    cdef const pack* said
    cdef pack* past
    cdef pack spread, error
    cdef Belief b
    cdef Dynamics d
    with nogil:
        for t in range(messages.shape[0]):
            past, said = <pack*> &beliefs[series[t], 0, 0], <const pack*> &messages[t, 0, 0]
            if skips[t] > 0:
                skip(past, model, n, skips[t])
            for c in range(n):
                b, d = belief_at(past + c, n), dynamics_at(model + c, n)
                spread, error = b.p00 + d.white + said[n + c], said[c] - b.m0
                error = error * error * (splat(1) / spread)
                squares[c] = squares[c] + if_less(said[n + c], splat(NOTHING), error, splat(0))
                product[c] = product[c] * if_less(said[n + c], splat(NOTHING), spread, splat(1))
                store(past + c, n, advance(b, d, said[c], said[n + c]))
            if t % 6 == 5:  # six factors below NOTHING cannot overflow from here
                for c in range(width):
                    if not 1e-120 < products[c] < 1e120:
                        sums[c] += log(products[c])
                        products[c] = 1
    return sums.base + np.log(products.base)
