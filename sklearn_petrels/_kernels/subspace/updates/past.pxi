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


cdef void update_past(Model* m, Row* row, double discount, Scratch* s) noexcept nogil:
    cdef Py_ssize_t i, j, width = m.width
    cdef double gain
    cdef scalar* y = row.projection
    cdef Rotation r = Rotation(s.vectors, s.vectors + width, 1)
    y[m.rank] = m.settings.center
    for i in range(m.size):
        for j in range(i, m.size):
            s.matrix[i * width + j] = y[i] * conj(y[j])
    invert_shared(m, discount, row.importance, s.matrix, s.matrix, s)  # R ← λ R + y yᴴ
    multiply(r.gain, s.matrix, y, m.size, width)  # g = R⁻¹ y
    scale(r.gain, row.importance, width)
    if m.settings.method == OPAST:
        copy(r.turn, r.gain, width)
        r.turn[m.rank] = 0
        gain = real(dot(r.turn, r.turn, width))
        r.stretch = 1 / sqrt(1 + row.rejected * gain)  # τ
        scale(r.turn, (r.stretch - 1) / (gain + TINY), width)
    spread(rotate_task, m, row, &r, m.n_features, 2 * width, s)  # W ← W + (W turn + τ e) gᴴ
