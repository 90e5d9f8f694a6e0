# Kalman filter steps for a process whose state is a level and a slope, observed with white noise:
#
#   level' = level + slope + shock,    slope' = damping * slope - pull * level + shock
#
# Each SIMD lane holds one process. The fields of a record are rows of an array, n packs apart.

cdef struct Belief:  # a Gaussian over (level, slope): mean and covariance, or information form
    pack m0, m1, p00, p01, p11

cdef struct Transition:  # the state is multiplied by a, and q is added to its covariance
    pack a00, a01, a10, a11, q00, q01, q11

cdef enum:
    WHITE = 5  # the row of the white noise's variance, after pull, damping and the three of q


cdef inline Transition step_at(const pack* p, Py_ssize_t n) noexcept nogil:
    return Transition(splat(1), splat(1), -p[0], p[n], p[2 * n], p[3 * n], p[4 * n])


cdef inline Belief belief_at(const pack* p, Py_ssize_t n) noexcept nogil:
    return Belief(p[0], p[n], p[2 * n], p[3 * n], p[4 * n])


cdef inline void store(pack* p, Py_ssize_t n, Belief b) noexcept nogil:
    p[0], p[n], p[2 * n], p[3 * n], p[4 * n] = b.m0, b.m1, b.p00, b.p01, b.p11


cdef inline Belief propagated(Belief b, Transition f) noexcept nogil:
    """The prediction step: mean a m, and covariance a p aᵀ + q."""
    cdef pack u0 = f.a00 * b.p00 + f.a01 * b.p01, u1 = f.a00 * b.p01 + f.a01 * b.p11
    cdef pack v0 = f.a10 * b.p00 + f.a11 * b.p01, v1 = f.a10 * b.p01 + f.a11 * b.p11
    return Belief(
        f.a00 * b.m0 + f.a01 * b.m1,
        f.a10 * b.m0 + f.a11 * b.m1,
        u0 * f.a00 + u1 * f.a01 + f.q00,
        u0 * f.a10 + u1 * f.a11 + f.q01,
        v0 * f.a10 + v1 * f.a11 + f.q11,
    )


cdef inline Transition composed(Transition f, Transition g) noexcept nogil:
    """The transition f followed by g."""
    cdef Belief first = propagated(Belief(f.a00, f.a10, f.q00, f.q01, f.q11), g)
    cdef pack a01 = g.a00 * f.a01 + g.a01 * f.a11, a11 = g.a10 * f.a01 + g.a11 * f.a11
    return Transition(first.m0, a01, first.m1, a11, first.p00, first.p01, first.p11)


cdef Transition transition_over(const pack* dynamics, Py_ssize_t n, int64_t skips) noexcept nogil:
    """The transition over 1 + `skips` steps, by repeated squaring."""
    cdef Transition power = step_at(dynamics, n), result = power
    while skips:
        if skips & 1:
            result = composed(result, power)
        skips >>= 1
        if skips:
            power = composed(power, power)
    return result


cdef inline Belief predicted(Belief b, const pack* dynamics, Py_ssize_t n, int64_t skips) noexcept nogil:
    if skips:
        return propagated(b, transition_over(dynamics, n, skips))
    return propagated(b, step_at(dynamics, n))


cdef inline Belief updated(Belief b, pack value, pack variance) noexcept nogil:
    """The update step, for an observation of the level with this error variance."""
    cdef pack weight = splat(1) / (b.p00 + variance)
    cdef pack kept = variance * weight, move = weight * (value - b.m0)
    return Belief(
        b.m0 + b.p00 * move,
        b.m1 + b.p01 * move,
        b.p00 * kept,
        b.p01 * kept,
        b.p11 - b.p01 * b.p01 * weight,
    )


cdef inline Belief combined(Belief b, Belief f) noexcept nogil:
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


cdef inline Belief propagated_back(Belief b, Transition f) noexcept nogil:
    """Propagate the information from later rows back through f, in information form."""
    cdef pack zero = splat(0)
    b = combined(b, Belief(zero, zero, f.q00, f.q01, f.q11))
    return propagated(b, Transition(f.a00, f.a10, f.a01, f.a11, zero, zero, zero))
