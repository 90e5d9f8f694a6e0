# The PAST update (Yang 1995), and its orthonormal variant OPAST (Abed-Meraim, Chkeif and Hua 2000).
#
# PAST is recursive least squares with one correlation matrix R for all features. It assumes that
# the basis W is nearly orthonormal, and it needs complete rows. So when the update starts,
# `project` has already imputed the missing values of the row x, and has found its projection
# y = Wᴴ x and its residual e = x - W y. Then, with discount factor λ:
#
#   R ← λ R + y yᴴ    the correlation matrix of the projections
#   g = R⁻¹ y         the gain
#   W ← W + e gᴴ
#
# OPAST then makes W orthonormal again, by W ← W (Wᴴ W)^(-1/2). With τ = 1 / √(1 + ‖e‖² ‖g‖²), both
# changes together are
#
#   W ← W + ((τ - 1) W g / ‖g‖² + τ e) gᴴ
#
# The row's weight multiplies y yᴴ and g. With damping, R⁻¹ is (R + Q)⁻¹, as in petrels.pxi. W is
# called D in the other files. The loops over the basis are in stream/projection.pxi.

# The largest norm ‖e‖ ‖g‖ of a damped step. Without this limit, one outlier could move W so far
# from orthonormal that the later steps diverge.
cdef double MAX_STEP_NORM = 2


cdef void update_past_correlation(Model* m, const Row* row, double discount, Scratch* s) noexcept nogil:
    """R ← λ R + y yᴴ, and update its inverse in `inverses.gain`."""
    clear(s.matrix, m.size * m.width)
    add_outer_product(m, s.matrix, 0, 1, row.projection)
    if row.projected and m.tally.fresh > 0 and not is_unusual_row(m, row) and discount > 1 - STALE_DISCOUNT:
        # The stored inverse is recent, so the Sherman-Morrison formula updates it, in O(r²).
        to_triangle(s.triangles, s.matrix, m.size, m.width)
        blend(m.correlations, discount, row.step_weight, s.triangles, m.triangle)
        update_inverse(m, m.inverses.gain, discount, row.step_weight, row.projection, s.parts.vectors)
    else:
        invert_shared(m, discount, row.step_weight, s.matrix, m.inverses.gain, s)


cdef void update_past(Model* m, Row* row, double discount, Scratch* s) noexcept nogil:
    """Update the basis by PAST or OPAST. PETRELS also uses this for complete rows."""
    cdef Py_ssize_t i, width = m.width
    cdef double squared_gain, step_norm
    cdef scalar* y = row.projection
    cdef Rotation r = Rotation(gain=s.vectors, combination=NULL, residual_scale=1, fitted_scale=0)
    y[m.rank] = m.settings.center  # the coefficient of the offset
    update_past_correlation(m, row, discount, s)  # R ← λ R + y yᴴ
    multiply(r.gain, m.inverses.gain, y, m.size, width)  # g = R⁻¹ y
    scale(r.gain, row.step_weight, width)
    if m.settings.method != OPAST and m.settings.damping > 0:
        squared_gain = 0
        for i in range(m.rank):
            squared_gain += abs2(r.gain[i])
        step_norm = sqrt(squared_gain) * sqrt(row.projection_error)  # ‖g‖ ‖e‖
        if step_norm > MAX_STEP_NORM:
            scale(r.gain, MAX_STEP_NORM / step_norm, width)
    if m.settings.method == OPAST:
        r.combination = s.vectors + width
        copy(r.combination, r.gain, width)
        r.combination[m.rank] = 0
        squared_gain = real(dot(r.combination, r.combination, width))
        r.residual_scale = 1 / sqrt(1 + row.projection_error * squared_gain)  # τ
        scale(r.combination, (r.residual_scale - 1) / (squared_gain + TINY), width)  # (τ - 1) g / ‖g‖²
    # W ← W + e gᴴ for PAST, or W ← W + (W combination + τ e) gᴴ for OPAST.
    parallel_for(rotate_task, m, row, &r, m.n_features, 2 * width, s)
    if not rotates_basis(m):  # PETRELS does not assume that Wᴴ W = I, so it keeps that matrix
        update_gram(m, row, r.gain, s)
