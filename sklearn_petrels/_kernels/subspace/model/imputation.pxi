# Imputed values: the subspace's estimate of an entry, shrunk towards its column's running mean.
#
# Let x be an entry and p its leave-one-out prediction, both minus the mean. The multiple of p with
# the least squared error has the slope E[x p] / E[p²]. It is never worse than the mean itself,
# which is the slope zero. A stream estimates both expectations for each column. A batch fit does
# not, and its estimates are not shrunk.

# The slope is multiplied by this factor, and then capped at one. A poor estimate loses 6% of its
# gain over the mean, and a good one is left unchanged although its first errors were large.
cdef double SLOPE_FACTOR = 1.25

# The slope says nothing about an estimate far larger than all earlier ones, as when an outlier in
# another column multiplies a loading that is only noise. So estimates are limited to this many
# standard deviations from the mean, if they have been no better than the mean. If they have had a
# tenth of its error, the limit is ten times as far, while the column's last entry is within the
# window. The further an estimate exceeds the limit, the more it is shrunk. A value of 3 cuts true
# peaks, and 4 allows large errors in long gaps.
cdef double MAX_ESTIMATE_STDS = 3.5
# A model that leaves less than this fraction of the variance unexplained hardly changes, so the
# statistics of a missing column stay valid.
cdef double NEARLY_EXACT = 1e-6


cdef inline scalar* mean_of(const Column* c) noexcept nogil:
    return <scalar*> &c.mean


cdef inline bint shrinks_imputed(const Model* m) noexcept nogil:
    """A number for `alpha` selects the paper's estimate, without shrinkage."""
    return m.settings.learns_alpha


cdef inline scalar limit_estimate(const Model* m, Py_ssize_t j, scalar p) noexcept nogil:
    """Shrink a centred estimate p of feature j if it is implausibly large."""
    cdef const Column* c = m.columns + j
    cdef double limit = MAX_ESTIMATE_STDS * MAX_ESTIMATE_STDS * c.variance, square = abs2(p), forgotten
    if square <= limit:
        return p
    forgotten = 1 - m.features[j].stamp / m.tally.growth
    forgotten *= min(1, m.tally.noise / (NEARLY_EXACT * m.tally.energy + TINY))
    limit /= min(1, (c.error + TINY) / (c.baseline + TINY) + forgotten + TINY)
    return p if square <= limit else p * (limit / square)


cdef inline scalar shrink_estimate(const Model* m, Py_ssize_t j, scalar estimate) noexcept nogil:
    cdef const Column* c = m.columns + j
    if c.count == 0:
        return estimate
    cdef scalar mean = mean_of(c)[0], p = estimate - mean, near = limit_estimate(m, j, p)
    cdef double agreement = SLOPE_FACTOR * c.agreement
    if agreement >= c.spread:
        return estimate if near == p else mean + near
    return mean + near * (max(agreement, 0) / (c.spread + TINY))


cdef inline void set_range(Model* m, Py_ssize_t j) noexcept nogil:
    cdef const Column* c = m.columns + j
    cdef double square = -1
    if c.count == 0:
        square = INFINITY
    elif SLOPE_FACTOR * c.agreement >= c.spread:
        square = MAX_ESTIMATE_STDS * MAX_ESTIMATE_STDS * c.variance
    m.ranges[j].center, m.ranges[j].square = mean_of(c)[0], square


cdef void shrink_imputed(const Model* m, scalar* estimates, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """Replace the estimates of features `start` to `stop` by their imputed values."""
    cdef Py_ssize_t j
    cdef const Range* ranges = m.ranges
    for j in range(start, stop if shrinks_imputed(m) else 0):
        if abs2(estimates[j] - ranges[j].center) > ranges[j].square:
            estimates[j] = shrink_estimate(m, j, estimates[j])
