# The PETRELS update (Chi, Eldar and Calderbank 2013).
#
# PETRELS fits each row dₘ of the basis D by recursive least squares: it regresses feature m on the
# coefficients of the rows in which that feature was observed. When the update starts,
# `prepare_step` has already found the current row's coefficients a and residuals e = x - D a.
# Algorithm 1 of the paper then does this for each observed feature m, with discount factor λ:
#
#   Rₘ ← λ Rₘ + a aᴴ       the correlation matrix of the coefficients
#   dₘ ← dₘ + Rₘ⁻¹ a ēₘ    the least-squares step
#
# The paper updates the inverse of Rₘ. This code keeps Rₘ and solves with it, which is more stable.
# It also has three more terms, and is Algorithm 1 when they are all zero:
#
#   S    the posterior covariance of a, as in EM for probabilistic PCA; zero if `alpha` is a number
#   Q    the damping, which shortens the step when Rₘ is nearly singular; zero if `damping=0`
#   μₙ   the ridge penalty on dₘ at row n, which is the parameter `subspace_alpha`
#
#   Rₘ ← λ Rₘ + a aᴴ + S
#   dₘ ← dₘ + (Rₘ + Q + μₙ I)⁻¹ (a ēₘ - S dₘ + (λ μₙ₋₁ - μₙ) dₘ)
#
# The row's weight multiplies both a aᴴ + S and a ēₘ - S dₘ. For real data, read ᴴ as the transpose
# and ē as e. The loops over the features are in stream/features.pxi.


cdef void set_shift(const Model* m, scalar* A) noexcept nogil:
    """A ← Q + μ I, the matrix that is added to Rₘ for the solve.

    Q is `damping` times what a typical row adds to Rₘ. The offset is not penalised by μ.
    """
    cdef double damping = m.settings.damping * m.tally.usual_weight
    cdef double diagonal = damping * variance_floor(m) + m.tally.ridge
    cdef Py_ssize_t i
    copy(A, m.moments, m.size * m.width)
    scale(A, damping, m.size * m.width)
    for i in range(m.rank):
        A[i * m.width + i] += diagonal


cdef void update_petrels(Model* m, const Row* row, bint penalised, Scratch* s) noexcept nogil:
    """Update Rₘ and dₘ for each observed feature of the row. `penalised` is False if μ stays zero."""
    cdef Triangles terms = Triangles(
        increment=s.triangles,
        shift=s.triangles + m.triangle,
        penalised=penalised,
        weighted=penalised or m.settings.huber,
    )
    to_triangle(terms.increment, row.outer, m.size, m.width)  # increment = a aᴴ + S
    scale(terms.increment, row.step_weight, m.triangle)
    set_shift(m, s.matrix)
    to_triangle(terms.shift, s.matrix, m.size, m.width)  # shift = Q + μₙ I
    # For each observed m: Rₘ ← λ Rₘ + increment, then dₘ ← dₘ + (Rₘ + shift)⁻¹ (a ēₘ - S dₘ).
    if m.pending and m.settings.damping > 0 and not penalised:
        # At a high rank, sum the gradients of several rows before each solve.
        parallel_for(deferring_task, m, row, &terms, row.n, 4 * m.size * m.size, s)
    else:
        parallel_for(petrels_task, m, row, &terms, row.n, m.size * m.size * (3 + m.size / 6.0), s)


cdef void invert_shared(
    Model* m, double discount, double weight, const scalar* outer, scalar* inverse, Scratch* s
) noexcept nogil:
    """Update the one R that all features share: R ← λ R + weight outer, inverse ← (R + Q + μ I)⁻¹."""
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
    """Simplified PETRELS: all features share one R, which every row updates.

    It is also the exact PETRELS update as long as all rows have been complete.
    """
    cdef double decay = discount * old_ridge - m.tally.ridge  # λ μₙ₋₁ - μₙ
    cdef Py_ssize_t j
    invert_shared(m, discount, row.step_weight, row.outer, s.matrix, s)
    for j in range(m.n_features if decay != 0 else 0):  # the penalty applies to all features
        multiply(s.vectors, s.matrix, row_of(m, j), m.rank, m.width)
        add(row_of(m, j), decay, s.vectors, m.width)
    # For each observed m: dₘ ← dₘ + (R + Q + μₙ I)⁻¹ (a ēₘ - S dₘ).
    parallel_for(simplified_task, m, row, s.matrix, row.n, 2 * m.size * m.width, s)


cdef void catch_up(Model* m, Row* row, Scratch* s) noexcept nogil:
    """Apply the penalty μ to the row's features, for the time during which they were missing.

    A step visits only the observed features, so the others get their penalty late. This is the
    usual update, for a row of weight zero.
    """
    cdef Py_ssize_t i
    cdef Feature* f
    for i in range(row.n):
        f = m.features + row.index[i]
        row.discount[i] = f.stamp / m.tally.growth
        row.robust_weight[i] = row.residual[i] = 0
        if f.count > 0:
            f.count = max(f.count * row.discount[i], TINY)
        f.stamp = m.tally.growth
    update_petrels(m, row, True, s)


cdef void catch_up_all(Model* m, Row* row, Scratch* s) noexcept nogil:
    """`catch_up` for all features. It overwrites the current row."""
    cdef Py_ssize_t j
    row.index, row.n = row.kept_index, m.n_features
    for j in range(row.n):
        row.kept_index[j] = j
    catch_up(m, row, s)
