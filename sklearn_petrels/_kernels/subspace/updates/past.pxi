# PAST (Yang 1995) and OPAST (Abed-Meraim, Chkeif and Hua 2000). The row arrives completed and
# split by the basis W, into y = Wᴴ x and e = x - W y. Then:
#
#   R ← λ R + y yᴴ
#   g = R⁻¹ y
#   W ← W + e gᴴ
#
# OPAST replaces W by W (Wᴴ W)^(-1/2). With τ = 1 / √(1 + ‖e‖² ‖g‖²), its whole step is
#
#   W ← W + ((τ - 1) W g / ‖g‖² + τ e) gᴴ
#
# A row's weight multiplies y yᴴ and g. stream/projection.pxi has the loops over the basis.

# The most that ‖e‖ ‖g‖ may be in a damped step. A spike could otherwise leave W so far from
# orthonormal that the later steps grow without bound.
cdef double LONGEST_STEP = 2


cdef void remember_projection(Model* m, const Row* row, double discount, Scratch* s) noexcept nogil:
    """Add y yᴴ to R, and bring its inverse up to date."""
    clear(s.matrix, m.size * m.width)
    add_outer_product(m, s.matrix, 0, 1, row.projection)
    if row.projected and m.tally.fresh > 0 and not is_surprising(m, row) and discount > 1 - STALE_DISCOUNT:
        to_triangle(s.triangles, s.matrix, m.size, m.width)
        blend(m.correlations, discount, row.importance, s.triangles, m.triangle)
        update_inverse(m, m.inverses.gain, discount, row.importance, row.projection, s.parts.vectors)
    else:
        invert_shared(m, discount, row.importance, s.matrix, m.inverses.gain, s)


cdef void update_past(Model* m, Row* row, double discount, Scratch* s) noexcept nogil:
    cdef Py_ssize_t i, width = m.width
    cdef double gain
    cdef scalar* y = row.projection
    cdef Rotation r = Rotation(s.vectors, NULL, 1, 0)
    y[m.rank] = m.settings.center
    remember_projection(m, row, discount, s)  # R ← λ R + y yᴴ
    multiply(r.gain, m.inverses.gain, y, m.size, width)  # g = R⁻¹ y
    scale(r.gain, row.importance, width)
    if m.settings.method != OPAST and m.settings.damping > 0:
        gain = 0
        for i in range(m.rank):
            gain += abs2(r.gain[i])
        gain = sqrt(gain) * sqrt(row.rejected)
        if gain > LONGEST_STEP:
            scale(r.gain, LONGEST_STEP / gain, width)
    if m.settings.method == OPAST:
        r.turn = s.vectors + width
        copy(r.turn, r.gain, width)
        r.turn[m.rank] = 0
        gain = real(dot(r.turn, r.turn, width))
        r.stretch = 1 / sqrt(1 + row.rejected * gain)  # τ
        scale(r.turn, (r.stretch - 1) / (gain + TINY), width)
    parallel_for(rotate_task, m, row, &r, m.n_features, 2 * width, s)  # W ← W + (W turn + τ e) gᴴ
    if not is_rank_one(m):
        follow_gram(m, row, r.gain, s)
