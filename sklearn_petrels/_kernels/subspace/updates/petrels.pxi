# PETRELS (Chi, Eldar and Calderbank 2013). The row arrives solved, with its coefficients a and
# its residuals e = x - D a. Algorithm 1 then makes, for each observed feature m:
#
#   Rₘ ← λ Rₘ + a aᴴ
#   dₘ ← dₘ + Rₘ⁻¹ a ēₘ
#
# The default adds S, the posterior covariance of a, and the damping Q. With a penalty μ besides:
#
#   Rₘ ← λ Rₘ + a aᴴ + S
#   dₘ ← dₘ + (Rₘ + Q + μₙ)⁻¹ (a ēₘ - S dₘ + (λ μₙ₋₁ - μₙ) dₘ)
#
# A row's weight multiplies all that it brings: a aᴴ + S, and a ēₘ - S dₘ.
# stream/features.pxi has the loops over the features.


cdef void set_shift(const Model* m, scalar* A) noexcept nogil:
    """A ← Q + μ: the damping is a few typical rows, and μ spares the offset."""
    cdef double damping = m.settings.damping * m.tally.usual_weight
    cdef double diagonal = damping * variance_floor(m) + m.tally.ridge
    cdef Py_ssize_t i
    copy(A, m.moments, m.size * m.width)
    scale(A, damping, m.size * m.width)
    for i in range(m.rank):
        A[i * m.width + i] += diagonal


cdef void update_petrels(Model* m, const Row* row, bint ridged, Scratch* s) noexcept nogil:
    cdef Triangles given = Triangles(
        s.triangles, s.triangles + m.triangle, ridged, ridged or m.settings.huber
    )
    to_triangle(given.increment, row.outer, m.size, m.width)  # a aᴴ + S
    scale(given.increment, row.importance, m.triangle)
    set_shift(m, s.matrix)
    to_triangle(given.shift, s.matrix, m.size, m.width)  # Q + μₙ
    if m.pending and m.settings.damping > 0 and not ridged:  # the same, with fewer solves
        parallel_for(deferring_task, m, row, &given, row.n, 4 * m.size * m.size, s)
    else:  # Rₘ ← λ Rₘ + increment, and dₘ ← dₘ + (Rₘ + shift)⁻¹ (a ēₘ - S dₘ)
        parallel_for(petrels_task, m, row, &given, row.n, m.size * m.size * (3 + m.size / 6.0), s)


cdef void invert_shared(
    Model* m, double discount, double weight, const scalar* outer, scalar* inverse, Scratch* s
) noexcept nogil:
    """R ← λ R + weight outer for the R that all features share; inverse ← (R + μ + Q)⁻¹."""
    cdef scalar* R = s.parts.matrix
    to_triangle(s.triangles, outer, m.size, m.width)
    blend(m.correlations, discount, weight, s.triangles, m.triangle)
    clear(R, m.size * m.width)
    from_triangle(R, m.correlations, m.size, m.width)
    set_shift(m, inverse)
    add(inverse, 1, R, m.size * m.width)
    invert(inverse, m.size, m.width, s.parts.vectors)


cdef void update_simplified(
    Model* m, const Row* row, double discount, double old_ridge, Scratch* s
) noexcept nogil:
    """The same with one R for all features, which receives every row."""
    cdef double decay = discount * old_ridge - m.tally.ridge
    cdef Py_ssize_t j
    invert_shared(m, discount, row.importance, row.outer, s.matrix, s)
    for j in range(m.n_features if decay != 0 else 0):
        multiply(s.vectors, s.matrix, row_of(m, j), m.rank, m.width)
        add(row_of(m, j), decay, s.vectors, m.width)
    parallel_for(simplified_task, m, row, s.matrix, row.n, 2 * m.size * m.width, s)


cdef void catch_up(Model* m, Row* row, Scratch* s) noexcept nogil:
    """Apply to the row's features the μ that accrued while they were unobserved.

    This is the update for a row of weight zero.
    """
    cdef Py_ssize_t i
    cdef Feature* f
    for i in range(row.n):
        f = m.features + row.index[i]
        row.discount[i] = f.stamp / m.tally.growth
        row.trust[i] = row.residual[i] = 0
        if f.count > 0:
            f.count = max(f.count * row.discount[i], TINY)
        f.stamp = m.tally.growth
    update_petrels(m, row, True, s)


cdef void catch_up_all(Model* m, Row* row, Scratch* s) noexcept nogil:
    cdef Py_ssize_t j
    row.index, row.n = row.kept_index, m.n_features
    for j in range(row.n):
        row.kept_index[j] = j
    catch_up(m, row, s)
