# PETRELS's loops over a row's observed features. Each SIMD lane handles one feature, so LANES
# features are updated at once. updates/petrels.pxi has the equations; `petrels_rows` is the main
# loop.

# At a high rank, a feature's system is solved only once per size / 8 of its entries. The r³/6
# products of a solve then cost about as much as the other work on those entries. A feature waits
# for at most half of its discounted count, so that a rarely observed one is still updated at once.
cdef enum:
    UNKNOWNS_PER_WAIT = 8
cdef double MAX_WAIT = 0.5
cdef double CACHED_BYTES = 2 ** 19  # larger correlation matrices, in total, do not fit in the L2 cache


cdef struct Triangles:  # the terms of an update that are the same for all features
    scalar* increment  # added to each observed Rₘ
    scalar* shift      # added to Rₘ only for the solve
    bint penalised        # μ is above zero, or was at the last row
    bint weighted      # the robust weights may differ from one


cdef inline void set_gradients(
    const Model* m, const Row* row, Py_ssize_t first, Py_ssize_t stop, scalar* out, Py_ssize_t width
) noexcept nogil:
    """Write a ēₘ - S dₘ, times the row's and the entry's weights, for LANES entries from `first`.

    Here and below, lanes beyond `stop` repeat the last entry.
    """
    cdef scalar* rows[LANES]
    cdef Py_ssize_t i, lane
    cdef double weight
    for lane in range(LANES):
        rows[lane] = m.basis + row.index[min(first + lane, stop - 1)] * width
    multiply_lanes(out, row.posterior, rows, m.rank, width)
    for lane in range(LANES):
        i = min(first + lane, stop - 1)
        weight = row.step_weight * row.robust_weight[i]
        blend(out + lane * width, -weight * row.uncertainty, weight * conj(row.residual[i]), row.coef, width)


cdef inline void update_correlations(
    const Model* m,
    const Row* row,
    Py_ssize_t first,
    Py_ssize_t stop,
    const Triangles* terms,
    pack* out,
    bint weighted,
) noexcept nogil:
    """Rₘ ← λ Rₘ + robust_weight (a aᴴ + S) in each lane, and out ← Rₘ + shift."""
    cdef pack block[LANES]
    cdef pack* correlations[LANES]
    cdef double discounts[LANES]
    cdef double robust_weights[LANES]
    cdef const pack* increments = <pack*> terms.increment
    cdef const pack* shifts = <pack*> terms.shift
    cdef pack increment, shift
    cdef Py_ssize_t i, lane, n = packs(m.triangle)
    for lane in range(LANES):
        i = min(first + lane, stop - 1)
        correlations[lane] = <pack*> (m.correlations + row.index[i] * m.triangle)
        discounts[lane], robust_weights[lane] = row.discount[i], row.robust_weight[i] if weighted else 1
    for i in range(n):
        increment, shift = increments[i], shifts[i]
        for lane in range(LANES):
            block[lane] = plus(
                scaled(discounts[lane], correlations[lane][i]), scaled(robust_weights[lane], increment)
            )
        for lane in range(LANES):
            correlations[lane][i] = block[lane]
            block[lane] = plus(block[lane], shift)
        transpose(block)
        for lane in range(LANES):
            out[i * LANES + lane] = block[lane]


cdef void stage_correlations(
    Model* m, const Row* row, Py_ssize_t first, Py_ssize_t stop, const Triangles* terms, pack* out
) noexcept nogil:
    """Run `update_correlations`, and prefetch the next features' matrices."""
    cdef Py_ssize_t i, n_bytes = m.triangle * sizeof(scalar)
    if terms.weighted:
        update_correlations(m, row, first, stop, terms, out, True)
    else:
        update_correlations(m, row, first, stop, terms, out, False)
    if m.n_features * n_bytes > CACHED_BYTES:
        for i in range(first + LANES, min(first + 2 * LANES, stop)):
            prefetch(m.correlations + row.index[i] * m.triangle, n_bytes)


cdef void add_ridge(Model* m, const Row* row, Py_ssize_t i, scalar* gradient) noexcept nogil:
    """Add (λ μₙ₋₁ - μₙ) dₘ to the gradient of entry i. The offset is not penalised."""
    cdef Py_ssize_t j = row.index[i]
    cdef scalar offset = gradient[m.rank]
    add(gradient, row.discount[i] * m.features[j].ridge - m.tally.ridge, row_of(m, j), m.width)
    gradient[m.rank], m.features[j].ridge = offset, m.tally.ridge


cdef inline void petrels_rows(
    Model* m, const Row* row, const Triangles* terms, Part* part, Py_ssize_t width
) noexcept nogil:
    """Apply the PETRELS update to this thread's observed features, LANES at a time."""
    cdef Py_ssize_t first = part.start, stop = part.stop, lane, n
    cdef scalar* gradients[LANES]
    cdef Systems systems = systems_in(part.lanes, padded(m.size + 1))
    for lane in range(LANES):
        gradients[lane] = part.panel + lane * width
    while first < stop:
        n = min(LANES, stop - first)
        set_gradients(m, row, first, stop, gradients[0], width)  # a ēₘ - S dₘ
        for lane in range(n if terms.penalised else 0):
            add_ridge(m, row, first + lane, gradients[0] + lane * width)
        to_lanes(systems.x, gradients, width)
        stage_correlations(m, row, first, stop, terms, systems.triangle)  # Rₘ ← λ Rₘ + a aᴴ + S
        solve_lanes(part.lanes, m.size)  # step = (Rₘ + shift)⁻¹ gradient
        from_lanes(gradients, systems.x, width)
        for lane in range(n):  # dₘ ← dₘ + step
            add(m.basis + row.index[first + lane] * width, 1, gradients[0] + lane * width, width)
        first += LANES


cdef void petrels_task(Part* part) noexcept nogil:
    by_width(part.model.width, petrels_rows, part.model, part.row, <Triangles*> part.args, part)


cdef void solve_pending(
    Model* m, const Py_ssize_t* due, Py_ssize_t n, const scalar* shift, Part* part
) noexcept nogil:
    """dₘ ← dₘ + (Rₘ + shift)⁻¹ pendingₘ for up to LANES features."""
    cdef Systems systems = systems_in(part.lanes, padded(m.size + 1))
    cdef scalar* correlations[LANES]
    cdef scalar* gradients[LANES]
    cdef Py_ssize_t i, j, lane
    for lane in range(LANES):
        j = due[min(lane, n - 1)]
        correlations[lane], gradients[lane] = m.correlations + j * m.triangle, m.pending + j * m.width
    to_lanes(systems.x, gradients, m.width)
    to_lanes(systems.triangle, correlations, m.triangle)
    for i in range(m.triangle):
        systems.triangle[i] = plus(systems.triangle[i], splat(shift[i]))
    solve_lanes(part.lanes, m.size)
    from_lanes(gradients, systems.x, m.width)
    for lane in range(n):
        add(row_of(m, due[lane]), 1, gradients[lane], m.width)
        clear(gradients[lane], m.width)
        m.features[due[lane]].waiting = 0


cdef inline void blend_ahead(
    scalar* y, double a, double b, const scalar* x, Py_ssize_t n, const scalar* following
) noexcept nogil:
    """Run `blend`, and prefetch n numbers from `following` meanwhile."""
    cdef Py_ssize_t i
    for i in range(0, n - 15, 16):
        prefetch(following + i, 16 * sizeof(scalar))
        blend(y + i, a, b, x + i, 16)
    i = n - n % 16
    blend(y + i, a, b, x + i, n - i)


cdef void deferring_rows(Model* m, const Row* row, const Triangles* terms, Part* part) noexcept nogil:
    """`petrels_rows` in O(r²) per entry: each feature sums its gradients, and solves only now and then.

    The discounted sum is the gradient of the same least-squares problem. So, given the same
    coefficients, each solve has the same result as solving at every entry.
    """
    cdef Py_ssize_t i, j, lane, n_due = 0
    cdef Py_ssize_t due[LANES]
    cdef const scalar* following
    cdef Feature* f
    for i in range(part.start, part.stop):
        j = row.index[i]
        lane = (i - part.start) % LANES
        if lane == 0:
            set_gradients(m, row, i, part.stop, part.panel, m.width)
        blend(m.pending + j * m.width, row.discount[i], 1, part.panel + lane * m.width, m.width)
        following = m.correlations + row.index[min(i + 1, part.stop - 1)] * m.triangle
        blend_ahead(
            m.correlations + j * m.triangle, row.discount[i], row.robust_weight[i], terms.increment, m.triangle, following
        )
        f = m.features + j
        f.waiting += 1
        if f.waiting >= min(m.size // UNKNOWNS_PER_WAIT, MAX_WAIT * f.count):
            due[n_due] = j
            n_due += 1
        if n_due == LANES or (n_due and i == part.stop - 1):
            solve_pending(m, due, n_due, terms.shift, part)
            n_due = 0


cdef void deferring_task(Part* part) noexcept nogil:
    deferring_rows(part.model, part.row, <Triangles*> part.args, part)


cdef inline void simplified_rows(
    Model* m, const Row* row, const scalar* inverse, Part* part, Py_ssize_t width
) noexcept nogil:
    """dₘ ← dₘ + inverse (a ēₘ - S dₘ) for this thread's observed features."""
    cdef Py_ssize_t first = part.start, lane
    cdef scalar* gradients[LANES]
    cdef scalar* steps = part.panel + LANES * width
    for lane in range(LANES):
        gradients[lane] = part.panel + lane * width
    while first < part.stop:
        set_gradients(m, row, first, part.stop, part.panel, width)
        multiply_lanes(steps, inverse, gradients, m.size, width)
        for lane in range(min(LANES, part.stop - first)):
            add(m.basis + row.index[first + lane] * width, 1, steps + lane * width, width)
        first += LANES


cdef void simplified_task(Part* part) noexcept nogil:
    by_width(part.model.width, simplified_rows, part.model, part.row, <scalar*> part.args, part)


cdef struct BasisChange:
    const scalar* change  # Tᴴ
    Py_ssize_t first      # the first of the features that the threads divide among them


cdef void change_basis_rows(Model* m, const scalar* change, Py_ssize_t first, Part* part) noexcept nogil:
    """R ← T R Tᴴ for each of this thread's features."""
    cdef Py_ssize_t j
    for j in range(first + part.start, first + part.stop):
        from_triangle(part.matrix, m.correlations + j * m.triangle, m.size, m.width)
        congruence(part.matrix, change, m.size, m.width, part.panel)
        to_triangle(m.correlations + j * m.triangle, part.matrix, m.size, m.width)
        if m.pending:
            multiply(part.vectors, change, m.pending + j * m.width, m.size, m.width)
            copy(m.pending + j * m.width, part.vectors, m.width)


cdef void change_basis_task(Part* part) noexcept nogil:
    cdef BasisChange* job = <BasisChange*> part.args
    change_basis_rows(part.model, job.change, job.first, part)
