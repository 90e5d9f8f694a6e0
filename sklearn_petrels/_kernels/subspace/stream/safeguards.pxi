# Checks of the whole basis, made now and then between the rows of a stream.

cdef double CAPTURED = 0.9    # ‖dₘ‖² of a feature that has a component all but to itself
cdef double EXAGGERATION = 3  # of its variance by the model: more than sampling error explains
# A variance for a scaled feature, whose own is one. While the other columns keep growing, one
# that is away would come to hold all of the basis, and the coefficients would lose their digits.
cdef double ABSURD = 1e3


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


cdef double release_factor(Model* m, Py_ssize_t j, Scratch* s) noexcept nogil:
    """What to shrink the row of a feature by if it has captured a component, or else one.

    Where such a feature is missing, its coefficient is free to fit the others' errors,
    and grows without bound. The model then believes the feature far larger than it is.
    """
    cdef Feature* f = m.features + j
    cdef scalar* d = row_of(m, j)
    cdef double seen, believed, length = 0
    cdef Py_ssize_t i
    believed = quadratic(m, m.prior, j, s.parts) if m.settings.scale else 0
    if believed > ABSURD:
        return sqrt(ABSURD / believed)
    for i in range(m.rank):
        length += abs2(d[i])
    if length < CAPTURED:
        return 1
    multiply(s.vectors, m.moments, d, m.rank, m.width)
    s.vectors[m.rank] = 0
    seen, believed = f.energy + m.tally.noise, real(dot(d, s.vectors, m.width))
    if f.energy == 0:  # start to watch it
        f.energy = believed
        m.n_watched += 1
        return 1
    return seen / believed if believed > EXAGGERATION * seen else 1
