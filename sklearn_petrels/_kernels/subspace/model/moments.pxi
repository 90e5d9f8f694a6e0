# The prior covariance C of the coefficients, computed from their running moments.

# A coefficient's variance has a floor, so that an unused component can grow again. The floor is
# PRIOR_FLOOR times σ², plus ROUNDING times the total variance in case there is no noise.
cdef double PRIOR_FLOOR = 0.1
cdef double ROUNDING = 1e-13
cdef double MIN_VARIANCE = 1e-220  # a smaller variance counts as zero


cdef double trace_of(const Model* m, const scalar* A) noexcept nogil:
    cdef double trace = 0
    cdef Py_ssize_t i
    for i in range(m.rank):
        trace += real(A[i * m.width + i])
    return trace


cdef double variance_floor(const Model* m) noexcept nogil:
    return PRIOR_FLOOR * m.tally.noise + ROUNDING * trace_of(m, m.moments)


cdef void invert_prior(Model* m, Scratch* s) noexcept nogil:
    copy(m.precision, m.prior, m.rank * m.width)
    invert(m.precision, m.rank, m.width, s.parts.vectors)


cdef void update_prior(Model* m, Scratch* s) noexcept nogil:
    """C ← the covariance of the coefficients, plus the floor on its diagonal. Then invert it."""
    cdef Py_ssize_t i, rank = m.rank, width = m.width
    cdef double floor = variance_floor(m)
    cdef scalar* row
    for i in range(rank):
        row = m.prior + i * width
        copy(row, m.moments + i * width, width)
        add(row, -row[rank], m.moments + rank * width, width)
        row[rank] = 0
        row[i] += floor
    invert_prior(m, s)
