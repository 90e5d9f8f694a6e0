# The PETRELS updates. With e the residual and Q the damping:
#
#   Rₘ ← λ Rₘ + a aᴴ + S
#   dₘ ← dₘ + (Rₘ + μₙ + Q)⁻¹ (a ē - S dₘ + (λ μₙ₋₁ - μₙ) dₘ)


cdef struct Triangles:
    scalar* increment  # added to each observed Rₘ
    scalar* shift      # added to Rₘ for the solve alone


cdef void set_shift(const Model* m, scalar* A) noexcept nogil:
    """A ← Q + μ: the damping is a few typical rows, and μ spares the offset."""
    cdef double diagonal = m.settings.damping * variance_floor(m) + m.tally.ridge
    cdef Py_ssize_t i
    copy(A, m.moments, m.size * m.width)
    scale(A, m.settings.damping, m.size * m.width)
    for i in range(m.rank):
        A[i * m.width + i] += diagonal


cdef inline void set_gradient(
    const Model* m, const Row* row, Py_ssize_t i, scalar* out, Py_ssize_t width
) noexcept nogil:
    """out ← a ē - S dₘ for entry i of the row, times its Huber weight."""
    cdef double trust = row.trust[i]
    multiply_inline(out, row.posterior, m.basis + row.index[i] * width, width - 1, width)
    blend(out, -trust * row.uncertainty, trust * conj(row.residual[i]), row.coef, width)


cdef inline void update_memories(
    scalar** memories, double* keeps, double* trusts, const Triangles* given, pack* out, Py_ssize_t n
) noexcept nogil:
    """Rₘ ← keep Rₘ + trust (a aᴴ + S) in each lane, and out ← Rₘ + shift."""
    cdef pack block[LANES]
    cdef pack* increment = <pack*> given.increment
    cdef pack* shift = <pack*> given.shift
    cdef Py_ssize_t i, lane
    for i in range(packs(n)):
        for lane in range(LANES):
            block[lane] = plus(
                scaled(keeps[lane], (<pack*> memories[lane])[i]), scaled(trusts[lane], increment[i])
            )
        for lane in range(LANES):
            (<pack*> memories[lane])[i] = block[lane]
            block[lane] = plus(block[lane], shift[i])
        transpose(block)
        for lane in range(LANES):
            out[i * LANES + lane] = block[lane]


cdef inline void petrels_rows(
    Model* m, const Row* row, const Triangles* given, Part* part, Py_ssize_t width
) noexcept nogil:
    """Update the part's observed features, LANES at a time."""
    cdef Py_ssize_t first = part.start, i, j, lane, rank = m.rank, size = m.size
    cdef scalar* rows[LANES]
    cdef scalar* memories[LANES]
    cdef scalar* gradients[LANES]
    cdef double keeps[LANES]
    cdef double trusts[LANES]
    cdef double ridge = m.tally.ridge
    cdef Systems systems = systems_in(part.lanes, padded(size + 1))
    while first < part.stop:
        for lane in range(LANES):
            i = min(first + lane, part.stop - 1)  # spare lanes repeat the last feature
            j = row.index[i]
            rows[lane], memories[lane] = m.basis + j * width, m.memory + j * m.triangle
            gradients[lane] = part.panel + lane * width
            keeps[lane], trusts[lane] = row.discount[i], row.trust[i]
            set_gradient(m, row, i, gradients[lane], width)
            if ridge > 0 or m.features[j].ridge > 0:
                add(gradients[lane], keeps[lane] * m.features[j].ridge - ridge, rows[lane], width)
                gradients[lane][rank] = trusts[lane] * conj(row.residual[i]) * row.coef[rank]
        to_lanes(systems.x, gradients, width)
        update_memories(memories, keeps, trusts, given, systems.triangle, m.triangle)
        solve_lanes(part.lanes, size)
        from_lanes(gradients, systems.x, width)
        for lane in range(min(LANES, part.stop - first)):
            add(rows[lane], 1, gradients[lane], width)
            m.features[row.index[first + lane]].ridge = ridge
        first += LANES


cdef void petrels_task(Part* part) noexcept nogil:
    by_width(part.model.width, petrels_rows, part.model, part.row, <Triangles*> part.given, part)


cdef void update_petrels(Model* m, const Row* row, Scratch* s) noexcept nogil:
    cdef Triangles given = Triangles(s.triangles, s.triangles + m.triangle)
    to_triangle(given.increment, row.outer, m.size, m.width)
    set_shift(m, s.matrix)
    to_triangle(given.shift, s.matrix, m.size, m.width)
    spread(petrels_task, m, row, &given, row.n, m.size * m.size * (3 + m.size / 6.0), s)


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
    update_petrels(m, row, s)


cdef void catch_up_all(Model* m, Row* row, Scratch* s) noexcept nogil:
    cdef Py_ssize_t j
    row.index, row.n = row.kept_index, m.n_features
    for j in range(row.n):
        row.kept_index[j] = j
    catch_up(m, row, s)


cdef void invert_shared(
    Model* m, double discount, const scalar* outer, scalar* inverse, Scratch* s
) noexcept nogil:
    """R ← λ R + outer for the R that all features share; inverse ← (R + μ + Q)⁻¹."""
    cdef scalar* R = s.parts.matrix
    to_triangle(s.triangles, outer, m.size, m.width)
    blend(m.memory, discount, 1, s.triangles, m.triangle)
    clear(R, m.size * m.width)
    from_triangle(R, m.memory, m.size, m.width)
    set_shift(m, inverse)
    add(inverse, 1, R, m.size * m.width)
    invert(inverse, m.size, m.width, s.parts.vectors)


cdef inline void simplified_rows(
    Model* m, const Row* row, const scalar* inverse, Part* part, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t i
    cdef scalar* gradient = part.vectors
    cdef scalar* step = part.vectors + width
    for i in range(part.start, part.stop):
        set_gradient(m, row, i, gradient, width)
        multiply_inline(step, inverse, gradient, m.size, width)
        add(row_of(m, row.index[i]), 1, step, width)


cdef void simplified_task(Part* part) noexcept nogil:
    by_width(part.model.width, simplified_rows, part.model, part.row, <scalar*> part.given, part)


cdef void update_simplified(
    Model* m, const Row* row, double discount, double old_ridge, Scratch* s
) noexcept nogil:
    cdef double decay = discount * old_ridge - m.tally.ridge
    cdef Py_ssize_t j
    invert_shared(m, discount, row.outer, s.matrix, s)
    for j in range(m.n_features if decay != 0 else 0):
        multiply(s.vectors, s.matrix, row_of(m, j), m.rank, m.width)
        add(row_of(m, j), decay, s.vectors, m.width)
    spread(simplified_task, m, row, s.matrix, row.n, 2 * m.size * m.width, s)


cdef void carry_memory(Model* m, const scalar* change, Part* part) noexcept nogil:
    """R ← T R Tᴴ for each R of the part, where `change` is Tᴴ."""
    cdef Py_ssize_t j
    for j in range(part.start, part.stop):
        from_triangle(part.matrix, m.memory + j * m.triangle, m.size, m.width)
        congruence(part.matrix, change, m.size, m.width, part.panel, part.vectors)
        to_triangle(m.memory + j * m.triangle, part.matrix, m.size, m.width)


cdef void carry_task(Part* part) noexcept nogil:
    carry_memory(part.model, <scalar*> part.given, part)
