# PETRELS's loops over a row's observed features, several at a time in vector registers.
# updates/petrels.pxi has the equations.

# At a high rank a feature is solved for once in size / 8 entries, where a solve's r³/6
# products cost about what the entries' other work does. It waits for no more than half of
# the entries that it remembers, so that one which is seldom seen still learns at once.
cdef enum:
    UNKNOWNS_PER_WAIT = 8
cdef double LONGEST_WAIT = 0.5
cdef double CACHED_BYTES = 2 ** 19  # a larger memory outgrows the second-level cache


cdef struct Triangles:
    scalar* increment  # added to each observed Rₘ
    scalar* shift      # added to Rₘ for the solve alone
    bint ridged        # μ is, or just was, above zero
    bint weighted      # the robust loss's weights may differ from one


cdef inline void set_gradients(
    const Model* m, const Row* row, Py_ssize_t first, Py_ssize_t stop, scalar* out, Py_ssize_t width
) noexcept nogil:
    """Write a ē - S dₘ, times both weights, for LANES entries of the row from `first`.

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
        weight = row.importance * row.trust[i]
        blend(out + lane * width, -weight * row.uncertainty, weight * conj(row.residual[i]), row.coef, width)


cdef inline void update_correlations(
    const Model* m,
    const Row* row,
    Py_ssize_t first,
    Py_ssize_t stop,
    const Triangles* given,
    pack* out,
    bint weighted,
) noexcept nogil:
    """Rₘ ← λ Rₘ + trust (a aᴴ + S) in each lane, and out ← Rₘ + shift."""
    cdef pack block[LANES]
    cdef pack* correlations[LANES]
    cdef double keeps[LANES]
    cdef double trusts[LANES]
    cdef const pack* increments = <pack*> given.increment
    cdef const pack* shifts = <pack*> given.shift
    cdef pack increment, shift
    cdef Py_ssize_t i, lane, n = packs(m.triangle)
    for lane in range(LANES):
        i = min(first + lane, stop - 1)
        correlations[lane] = <pack*> (m.correlations + row.index[i] * m.triangle)
        keeps[lane], trusts[lane] = row.discount[i], row.trust[i] if weighted else 1
    for i in range(n):
        increment, shift = increments[i], shifts[i]
        for lane in range(LANES):
            block[lane] = plus(scaled(keeps[lane], correlations[lane][i]), scaled(trusts[lane], increment))
        for lane in range(LANES):
            correlations[lane][i] = block[lane]
            block[lane] = plus(block[lane], shift)
        transpose(block)
        for lane in range(LANES):
            out[i * LANES + lane] = block[lane]


cdef void stage_correlations(
    Model* m, const Row* row, Py_ssize_t first, Py_ssize_t stop, const Triangles* given, pack* out
) noexcept nogil:
    """`update_correlations`, and start to fetch the next lanes' while these are solved."""
    cdef Py_ssize_t i, n_bytes = m.triangle * sizeof(scalar)
    if given.weighted:
        update_correlations(m, row, first, stop, given, out, True)
    else:
        update_correlations(m, row, first, stop, given, out, False)
    if m.n_features * n_bytes > CACHED_BYTES:
        for i in range(first + LANES, min(first + 2 * LANES, stop)):
            prefetch(m.correlations + row.index[i] * m.triangle, n_bytes)


cdef void add_ridge(Model* m, const Row* row, Py_ssize_t i, scalar* gradient) noexcept nogil:
    """Add (λ μₙ₋₁ - μₙ) dₘ to the gradient of entry i. The offset pays no μ."""
    cdef Py_ssize_t j = row.index[i]
    cdef scalar offset = gradient[m.rank]
    add(gradient, row.discount[i] * m.features[j].ridge - m.tally.ridge, row_of(m, j), m.width)
    gradient[m.rank], m.features[j].ridge = offset, m.tally.ridge


cdef inline void petrels_rows(
    Model* m, const Row* row, const Triangles* given, Part* part, Py_ssize_t width
) noexcept nogil:
    """Update the part's observed features, LANES at a time."""
    cdef Py_ssize_t first = part.start, stop = part.stop, lane, n
    cdef scalar* gradients[LANES]
    cdef Systems systems = systems_in(part.lanes, padded(m.size + 1))
    for lane in range(LANES):
        gradients[lane] = part.panel + lane * width
    while first < stop:
        n = min(LANES, stop - first)
        set_gradients(m, row, first, stop, gradients[0], width)
        for lane in range(n if given.ridged else 0):
            add_ridge(m, row, first + lane, gradients[0] + lane * width)
        to_lanes(systems.x, gradients, width)
        stage_correlations(m, row, first, stop, given, systems.triangle)
        solve_lanes(part.lanes, m.size)
        from_lanes(gradients, systems.x, width)
        for lane in range(n):
            add(m.basis + row.index[first + lane] * width, 1, gradients[0] + lane * width, width)
        first += LANES


cdef void petrels_task(Part* part) noexcept nogil:
    by_width(part.model.width, petrels_rows, part.model, part.row, <Triangles*> part.given, part)


cdef void solve_pending(Model* m, const Py_ssize_t* due, Py_ssize_t n, const scalar* shift, Part* part) noexcept nogil:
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
    """`blend`, and meanwhile fetch as much of what is to follow."""
    cdef Py_ssize_t i
    for i in range(0, n - 15, 16):
        prefetch(following + i, 16 * sizeof(scalar))
        blend(y + i, a, b, x + i, 16)
    i = n - n % 16
    blend(y + i, a, b, x + i, n - i)


cdef void deferring_rows(Model* m, const Row* row, const Triangles* given, Part* part) noexcept nogil:
    """`petrels_rows` at O(r²) an entry: each feature sums its gradients, and solves now and then.

    The discounted sum is the gradient of the same least-squares problem, so each solve
    lands where solving at every entry would have, given the same coefficients.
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
        blend_ahead(m.correlations + j * m.triangle, row.discount[i], row.trust[i], given.increment, m.triangle, following)
        f = m.features + j
        f.waiting += 1
        if f.waiting >= min(m.size // UNKNOWNS_PER_WAIT, LONGEST_WAIT * f.count):
            due[n_due] = j
            n_due += 1
        if n_due == LANES or (n_due and i == part.stop - 1):
            solve_pending(m, due, n_due, given.shift, part)
            n_due = 0


cdef void deferring_task(Part* part) noexcept nogil:
    deferring_rows(part.model, part.row, <Triangles*> part.given, part)


cdef inline void simplified_rows(
    Model* m, const Row* row, const scalar* inverse, Part* part, Py_ssize_t width
) noexcept nogil:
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
    by_width(part.model.width, simplified_rows, part.model, part.row, <scalar*> part.given, part)


cdef struct Carrying:
    const scalar* change  # Tᴴ
    Py_ssize_t first      # of the features that the parts divide


cdef void carry_correlations(Model* m, const scalar* change, Py_ssize_t first, Part* part) noexcept nogil:
    """R ← T R Tᴴ for each R of the part."""
    cdef Py_ssize_t j
    for j in range(first + part.start, first + part.stop):
        from_triangle(part.matrix, m.correlations + j * m.triangle, m.size, m.width)
        congruence(part.matrix, change, m.size, m.width, part.panel)
        to_triangle(m.correlations + j * m.triangle, part.matrix, m.size, m.width)
        if m.pending:
            multiply(part.vectors, change, m.pending + j * m.width, m.size, m.width)
            copy(m.pending + j * m.width, part.vectors, m.width)


cdef void carry_task(Part* part) noexcept nogil:
    cdef Carrying* job = <Carrying*> part.given
    carry_correlations(part.model, job.change, job.first, part)
