# The subspace's estimate of an entry, weighed against its column's running mean.
#
# With x and p the entry and its prediction from the rest of its row, both less the mean,
# the best multiple of p is E[x p] / E[p²]. It cannot do worse than the mean, which is the
# multiple zero. A stream keeps both expectations for each column; a batch fit has none.

# The multiple is raised by this factor, and then capped at one. That costs a poor estimate
# 6% of its gain, and leaves a good one exactly as it is while early errors fade.
cdef double BENEFIT_OF_DOUBT = 1.25
# No record covers an estimate far beyond all that went before, as when a spike elsewhere
# meets a loading that is only noise. One that explains nothing may reach this many of the
# column's deviations from the mean; one with a tenth of the error, ten times as far,
# for as long as the model remembers the column. The further an estimate goes beyond that,
# the less it is believed. Three deviations cut true peaks, and four let outages run wild.
cdef double REACH = 3.5
# A model that leaves less than this share of the variance unexplained hardly moves, so the
# record of a column that is away stays good.
cdef double AT_REST = 1e-6


cdef inline scalar* mean_of(const Column* c) noexcept nogil:
    return <scalar*> &c.mean


cdef inline bint shrinks_imputed(const Model* m) noexcept nogil:
    """A number for `alpha` asks for the printed estimate."""
    return m.settings.learns_alpha


cdef inline scalar within_reach(const Model* m, Py_ssize_t j, scalar p) noexcept nogil:
    cdef const Column* c = m.columns + j
    cdef double limit = REACH * REACH * c.variance, square = abs2(p), forgotten
    if square <= limit:
        return p
    forgotten = 1 - m.features[j].stamp / m.tally.growth
    forgotten *= min(1, m.tally.noise / (AT_REST * m.tally.energy + TINY))
    limit /= min(1, (c.error + TINY) / (c.baseline + TINY) + forgotten + TINY)
    return p if square <= limit else p * (limit / square)


cdef inline scalar shrunken_fill(const Model* m, Py_ssize_t j, scalar estimate) noexcept nogil:
    cdef const Column* c = m.columns + j
    if c.count == 0:
        return estimate
    cdef scalar mean = mean_of(c)[0], p = estimate - mean, near = within_reach(m, j, p)
    cdef double agreement = BENEFIT_OF_DOUBT * c.agreement
    if agreement >= c.spread:
        return estimate if near == p else mean + near
    return mean + near * (max(agreement, 0) / (c.spread + TINY))


cdef inline void set_range(Model* m, Py_ssize_t j) noexcept nogil:
    cdef const Column* c = m.columns + j
    cdef double square = -1
    if c.count == 0:
        square = INFINITY
    elif BENEFIT_OF_DOUBT * c.agreement >= c.spread:
        square = REACH * REACH * c.variance
    m.ranges[j].center, m.ranges[j].square = mean_of(c)[0], square


cdef void shrink_imputed(const Model* m, scalar* estimates, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """Turn some features' estimates into their fills."""
    cdef Py_ssize_t j
    cdef const Range* ranges = m.ranges
    for j in range(start, stop if shrinks_imputed(m) else 0):
        if abs2(estimates[j] - ranges[j].center) > ranges[j].square:
            estimates[j] = shrunken_fill(m, j, estimates[j])
