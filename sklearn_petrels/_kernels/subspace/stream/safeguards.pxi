# Checks of the whole basis that keep a stream from diverging. _tracking/basis.py runs them now and
# then, between rows.

cdef double DOMINANT = 0.9  # the ‖dₘ‖² above which a feature dominates a component
cdef double MAX_VARIANCE_RATIO = 3  # modelled / observed variance: more than sampling error explains
# The largest modelled variance of a scaled feature, whose true variance is one. If the other
# columns keep growing while one is missing, that one would come to dominate the whole basis, and
# the coefficients would lose their precision.
cdef double MAX_SCALED_VARIANCE = 1e3


cdef bint has_drifted(const Model* m, double limit, Scratch* s) noexcept nogil:
    """Whether the basis is further than `limit` from orthonormal, or from centred."""
    cdef Py_ssize_t i, j, width = m.width
    cdef double skew = 0, shift = 0
    clear(s.matrix, width * width)
    add_outer_products(s.matrix, m.basis, m.n_features, width)
    for i in range(m.rank):
        shift += abs2(m.moments[i * width + m.rank])
        skew += (real(s.matrix[i * width + i]) - 1) ** 2
        for j in range(i + 1, m.rank):
            skew += 2 * abs2(s.matrix[i * width + j])
    return not (sqrt(skew) <= limit and shift <= limit * (trace_of(m, m.moments) - shift))


cdef double shrink_factor(Model* m, Py_ssize_t j, Scratch* s) noexcept nogil:
    """Return the factor to shrink feature j's loadings by if it dominates a component, or else one.

    Where such a feature is missing, the component's coefficient is free to fit the other features'
    errors, and grows without bound. The model then greatly overestimates the feature's variance.
    """
    cdef Feature* f = m.features + j
    cdef scalar* d = row_of(m, j)
    cdef double observed, modelled, length = 0
    cdef Py_ssize_t i
    modelled = quadratic(m, m.prior, j, s.parts) if m.settings.scale else 0
    if modelled > MAX_SCALED_VARIANCE:
        return sqrt(MAX_SCALED_VARIANCE / modelled)
    for i in range(m.rank):
        length += abs2(d[i])
    if length < DOMINANT:
        return 1
    multiply(s.vectors, m.moments, d, m.rank, m.width)
    s.vectors[m.rank] = 0
    observed, modelled = f.energy + m.tally.noise, real(dot(d, s.vectors, m.width))
    if f.energy == 0:  # start to track its observed variance
        f.energy = modelled
        m.n_monitored += 1
        return 1
    return observed / modelled if modelled > MAX_VARIANCE_RATIO * observed else 1
