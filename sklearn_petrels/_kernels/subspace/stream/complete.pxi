# The fast path for complete rows, which costs O(M r) per row.
#
# A complete row is solved by its projection, y = G⁻¹ Dᴴ x with G = Dᴴ D. PAST and GROUSE take G to
# be the identity. As long as every row has been complete, all of PETRELS's Rₘ are equal, and its
# step is that of PAST, D ← D + e gᴴ. Since e is orthogonal to D, this adds ‖e‖² g gᴴ to G.
#
# So each matrix that has to be inverted changes by one outer product per step, and the
# Sherman-Morrison formula updates its inverse in O(r²). That treats the noise, the prior and the
# damping as constant, so the inverses are recomputed every few rows.

cdef double STALE_DISCOUNT = 0.4  # the largest sum of 1 - λ between two inversions


cdef inline bint projects(const Model* m) noexcept nogil:
    """Whether a complete row is solved by its projection, and the basis updated from that projection.

    For imputation, PETRELS does better with shrunken coefficients, which let unused components
    decay. That update also has only one R, but it costs O(M r²).
    """
    cdef bint is_plain = m.settings.lasting if m.settings.learns_alpha else m.settings.alpha == 0
    return not is_weighted(m) and (rotates_basis(m) or (m.tally.complete and is_plain and not m.settings.l1))


cdef inline bint is_unusual_row(const Model* m, const Row* row) noexcept nogil:
    """Whether the row will change the noise or the prior so much that the inverses must be recomputed."""
    cdef const Tally* t = m.tally
    return (
        row.error > POOR_FIT_RATIO * row.n * t.noise
        or row.relative_weight * row.energy > t.weight * t.energy * row.n
    )


cdef inline void schedule_inversion(Model* m, const Row* row, double discount) noexcept nogil:
    """Count down to the next inversion. A short window or an unusual row makes it come sooner."""
    cdef Tally* t = m.tally
    cdef double period = inversion_period(m)
    if not row.projected:
        t.fresh = 0
        if row.n and not rotates_basis(m):
            invalidate_inverses(m)
    elif is_unusual_row(m, row):
        t.fresh = 0
    else:
        t.fresh = (t.fresh if t.fresh > 0 else period) - 1 - period * (1 - discount) / STALE_DISCOUNT


cdef void broadcast_counts(Model* m) noexcept nogil:
    """Copy the stamp and the count of the first feature to all others, if it alone was updated."""
    cdef Py_ssize_t j
    for j in range(1, m.n_features if m.shares_counts else 0):
        m.features[j].stamp, m.features[j].count = m.features[0].stamp, m.features[0].count
    m.shares_counts = False


cdef void separate_features(Model* m) noexcept nogil:
    """Give each feature its own copy of the shared R, because their updates will differ from now on."""
    cdef Py_ssize_t j
    broadcast_counts(m)
    for j in range(1, m.n_features if m.tally.complete and m.settings.method == PETRELS else 0):
        copy(m.correlations + j * m.triangle, m.correlations, m.triangle)
    m.tally.complete = 0


cdef void add_outer_product(const Model* m, scalar* A, double a, double b, const scalar* x) noexcept nogil:
    """A ← a A + b x xᴴ."""
    cdef Py_ssize_t i, q, n = packs(m.width)
    cdef pack factor
    for i in range(m.size):
        factor = splat(b * x[i])
        for q in range(n):
            (<pack*> A)[i * n + q] = add_times(scaled(a, (<pack*> A)[i * n + q]), factor, conj_pack((<pack*> x)[q]))


cdef void update_inverse(
    const Model* m, scalar* inverse, double a, double b, const scalar* x, scalar* spare
) noexcept nogil:
    """Turn the inverse of A into the inverse of a A + b x xᴴ, by the Sherman-Morrison formula."""
    multiply(spare, inverse, x, m.size, m.width)
    add_outer_product(m, inverse, 1 / a, -b / a / (a + b * real(dot(x, spare, m.width))), spare)


cdef void find_gram(const Model* m, scalar* gram, Scratch* s) noexcept nogil:
    """gram ← Dᴴ D, or the identity for PAST and GROUSE."""
    cdef Py_ssize_t i, j, width = m.width
    cdef bint is_exact = not rotates_basis(m)
    clear(s.matrix, width * width)
    add_outer_products(s.matrix, m.basis, m.n_features if is_exact else 0, width)
    for i in range(m.rank):
        for j in range(i, m.rank):
            gram[j * width + i] = conj(s.matrix[i * width + j])
            gram[i * width + j] = s.matrix[i * width + j] if is_exact else i == j


cdef void solve_by_projection(Model* m, Row* row, Scratch* s) noexcept nogil:
    """`solve_row` for a complete row."""
    cdef Py_ssize_t width = m.width, n = m.rank * width
    cdef Inverses kept = m.inverses
    cdef scalar* shrunk = s.vectors
    if kept.gram[0] == 0:
        find_gram(m, kept.gram, s)
        m.tally.fresh = 0
    copy(row.gram, kept.gram, n)
    if m.tally.fresh <= 0:
        invert_gram(m, row, s)
        copy(kept.posterior, row.posterior, n)
        if not rotates_basis(m):
            copy(kept.gram_inverse, kept.gram, n)
            invert(kept.gram_inverse, m.rank, width, s.parts.vectors)
    else:
        copy(row.posterior, kept.posterior, n)
        row.uncertainty = m.settings.learns_alpha * m.tally.noise
    set_center(m, row)
    project(m, row, s)
    coefficients_from_posterior(m, row)
    row.energy = row.projection_error + squared_length(m, row.gram, row.projection, s)
    copy(shrunk, row.projection, width)
    add(shrunk, -1, row.coef, width)
    shrunk[m.rank] = 0
    row.error = row.projection_error + squared_length(m, row.gram, shrunk, s)


cdef inline double squared_length(
    const Model* m, const scalar* gram, const scalar* a, Scratch* s
) noexcept nogil:
    """‖D a‖²."""
    if rotates_basis(m):
        return real(dot(a, a, m.width))
    multiply(s.parts.vectors, gram, a, m.rank, m.width)
    return max(real(dot(a, s.parts.vectors, m.width)), 0)


cdef void update_gram(Model* m, const Row* row, scalar* gain, Scratch* s) noexcept nogil:
    """Update G and the inverses for the step D ← D + e gᴴ. This overwrites the offset's entry of g."""
    gain[m.rank] = 0
    add_outer_product(m, m.inverses.gram, 1, row.projection_error, gain)
    update_inverse(m, m.inverses.gram_inverse, 1, row.projection_error, gain, s.parts.vectors)
    update_inverse(m, m.inverses.posterior, 1, row.projection_error, gain, s.parts.vectors)
