# The coefficients of one row: minimise Σ wₘ |xₘ - x̂ₘ|² + penalty(a - center).
#
# The stages, each of which reads what those before it left in the `Row`:
#
#   take_row            index, value
#   start_row           center, weight, trust, noise, level
#   normal_equations    gram, target, energy
#   solve_coefficients  coef, posterior, uncertainty, freedom
#   find_residuals      residual, error
#
# `solve_row`, in loss.pxi, makes all but the first, and repeats the last three to reweight.

cdef double WILD = 3          # deviations that a normal variable hardly ever exceeds
cdef double SINGULAR = 1e-9   # a pivot ratio that leaves too few digits
cdef double SOLVABLE = 1e-7   # noise, as a share of the signal, that keeps well clear of that
cdef double LASSO_TOLERANCE = 1e-24  # a squared relative step: twelve digits

cdef enum:
    MOST_SWEEPS = 1000   # of the lasso; only nearly collinear columns come near it


cdef void take_row(const Model* m, Row* row, Entries given) noexcept nogil:
    """Take a row's entries in hand, in units of `scale`, less those of unknown features."""
    cdef Py_ssize_t i, kept = 0, n = given.n
    cdef const int* index = given.index
    cdef const scalar* value = given.value
    if m.n_unknown == 0 and not m.settings.scale and m.first == NULL:
        row.index, row.value, row.n = index, value, n
        return
    for i in range(n):
        row.kept_index[kept], row.kept_value[kept] = index[i], value[i] * (1 / m.scale[index[i]])
        kept += not (m.n_unknown and is_unknown(m, index[i]) or is_withheld(m, index[i]))
    row.index, row.value, row.n = row.kept_index, row.kept_value, kept


cdef void set_center(const Model* m, Row* row) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m.rank):
        row.center[i] = m.moments[i * m.width + m.rank]


cdef double excess(const Model* m, const Row* row, Py_ssize_t i, Part* part) noexcept nogil:
    """How far entry i's square goes beyond anything that its feature is known to do.

    Counted as noise, this keeps a quiet feature that wakes up, and so has a tiny noise
    level on record, from dictating the coefficients.
    """
    cdef Py_ssize_t j = row.index[i]
    cdef scalar deviation = row.value[i] - offset_of(m, j) - dot(row_of(m, j), row.center, m.width)
    cdef double variance = noise_of(m, j) + quadratic(m, m.prior, j, part)
    return max(0, abs2(deviation) - WILD * WILD * variance)


cdef void start_row(const Model* m, Row* row, bint streaming, Scratch* s) noexcept nogil:
    """Set `center` and the first weights."""
    cdef Py_ssize_t i
    cdef double noise
    set_center(m, row)
    row.noise, row.level, row.n_rejected = 1, 1, 0
    for i in range(row.n):
        row.weight[i] = row.trust[i] = 1
    for i in range(row.n if m.settings.per_feature else 0):
        noise = noise_of(m, row.index[i]) + (excess(m, row, i, s.parts) if streaming else 0)
        row.weight[i] = m.tally.noise / noise


cdef inline void gram_rows(const Model* m, const Row* row, Part* part, Py_ssize_t width) noexcept nogil:
    """Σ w b bᴴ for b = (row of the basis, entry less offset): both sides at once."""
    cdef Py_ssize_t i, n, first = part.start, rank = m.rank
    cdef const scalar* basis = m.basis
    cdef const scalar* value = row.value
    cdef const int* index = row.index
    cdef scalar* panel = part.panel
    cdef const scalar* source
    cdef double weight
    clear(part.matrix, width * width)
    while first < part.stop:
        n = min(PANEL, part.stop - first)
        for i in range(n):
            source = basis + index[first + i] * width
            copy(panel + i * width, source, width)
            panel[i * width + rank] = conj(value[first + i]) - source[rank]
        for i in range(n if is_weighted(m) else 0):
            weight = row.weight[first + i] * row.trust[first + i]
            if weight != 1:
                scale(panel + i * width, sqrt(weight), width)
        add_outer_products(part.matrix, panel, n, width)
        first += n


cdef void gram_task(Part* part) noexcept nogil:
    by_width(part.model.width, gram_rows, part.model, part.row, part)


cdef void normal_equations(const Model* m, Row* row, Scratch* s) noexcept nogil:
    """Set `gram` and `target`, the two sides for a - center, and the row's energy."""
    cdef Py_ssize_t i, j, rank = m.rank, width = m.width
    cdef scalar* sums = s.parts.matrix
    cdef scalar* gram = row.gram
    for i in range(1, parallel_for(gram_task, m, row, NULL, row.n, width * width, s)):
        add(sums, 1, s.parts[i].matrix, width * width)
    for i in range(rank):
        for j in range(i, rank):
            gram[j * width + i] = conj(sums[i * width + j])
            gram[i * width + j] = sums[i * width + j]
    multiply(row.target, gram, row.center, rank, width)
    for i in range(rank):
        row.target[i] = sums[i * width + rank] - row.target[i]
    row.energy = real(sums[rank * width + rank])


cdef void pseudo_invert(const Model* m, Row* row) noexcept with gil:
    gram = np.asarray(<scalar[:m.rank, :m.width]> row.gram)[:, :m.rank]
    out = np.asarray(<scalar[:m.rank, :m.width]> row.posterior)[:, :m.rank]
    out[:] = np.linalg.pinv(gram, ROUNDING, hermitian=True) if np.isfinite(gram).all() else np.nan


cdef double invert_shrunk(
    const Model* m, const Row* row, double noise, scalar* out, Scratch* s
) noexcept nogil:
    """out ← (gram + noise C⁻¹)⁻¹. Return the smallest pivot ratio."""
    copy(out, row.gram, m.rank * m.width)
    add(out, noise, m.precision, m.rank * m.width)
    return invert(out, m.rank, m.width, s.parts.vectors)


cdef double solvable_noise(const Model* m, const Row* row) noexcept nogil:
    """Enough noise to solve by, for a row with too few entries."""
    return SOLVABLE * real(dot(row.gram, m.prior, m.rank * m.width))


cdef void invert_gram(const Model* m, Row* row, Scratch* s) noexcept nogil:
    """Set `posterior` and `uncertainty`."""
    cdef Py_ssize_t i, rank = m.rank, width = m.width
    cdef double ridge = 0 if m.settings.l1 else m.settings.alpha
    if m.settings.learns_alpha:
        row.uncertainty = m.tally.noise * row.level
        if invert_shrunk(m, row, row.uncertainty, row.posterior, s) < SINGULAR:
            row.uncertainty += solvable_noise(m, row)
            invert_shrunk(m, row, row.uncertainty, row.posterior, s)
        return
    row.uncertainty = 0
    copy(row.posterior, row.gram, rank * width)
    for i in range(rank):
        row.posterior[i * width + i] += ridge
    if invert(row.posterior, rank, width, s.parts.vectors) < SINGULAR or (
        row.n < rank and ridge == 0
    ):
        clear(row.posterior, rank * width)  # the attempt may have overflowed into the padding
        pseudo_invert(m, row)


cdef void lasso(const Model* m, Row* row) noexcept nogil:
    """Coordinate descent for the l1 penalty, from the solution in `coef`."""
    cdef Py_ssize_t i, j, _, width = m.width
    cdef double curvature, threshold, size, change, norm
    cdef scalar free
    for _ in range(MOST_SWEEPS):
        change = norm = 0
        for j in range(m.rank):
            threshold = m.settings.alpha / 2
            if m.settings.learns_alpha:  # the Laplace prior of the same variance
                threshold = m.tally.noise * row.level * sqrt(2 * real(m.precision[j * width + j]))
            curvature = real(row.gram[j * width + j])
            free = row.target[j] + curvature * row.coef[j]
            for i in range(m.rank):
                free = free - row.gram[j * width + i] * row.coef[i]
            size = sqrt(abs2(free))
            free = free * ((1 - threshold / size) / curvature) if size > threshold else 0
            change += abs2(free - row.coef[j])
            norm += abs2(free)
            row.coef[j] = free
        if change <= LASSO_TOLERANCE * norm:
            break


cdef void coefficients_from_posterior(const Model* m, Row* row) noexcept nogil:
    multiply(row.coef, row.posterior, row.target, m.rank, m.width)
    if m.settings.l1 and (m.settings.learns_alpha or m.settings.alpha > 0):
        lasso(m, row)
    add(row.coef, 1, row.center, m.width)
    row.coef[m.rank] = m.settings.center
    row.freedom = max(0, row.n - row.n_rejected - real(dot(row.gram, row.posterior, m.rank * m.width)))


cdef void solve_coefficients(const Model* m, Row* row, Scratch* s) noexcept nogil:
    """Set `coef`, `posterior`, `uncertainty` and `freedom` from `gram` and `target`."""
    invert_gram(m, row, s)
    coefficients_from_posterior(m, row)


cdef inline void residual_rows(const Model* m, Row* row, Part* part, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i
    cdef double error = 0
    cdef scalar e
    for i in range(part.start, part.stop):
        e = row.value[i] - dot(m.basis + row.index[i] * width, row.coef, width)
        row.residual[i] = e
        error += abs2(e)
    part.sum = error


cdef void residual_task(Part* part) noexcept nogil:
    by_width(part.model.width, residual_rows, part.model, part.row, part)


cdef void find_residuals(const Model* m, Row* row, Scratch* s) noexcept nogil:
    """Set `residual` and `error` from `coef`."""
    row.error = parallel_sum(residual_task, m, row, NULL, row.n, 2 * m.width, s)


cdef void solve_weighted(const Model* m, Row* row, Scratch* s) noexcept nogil:
    normal_equations(m, row, s)
    solve_coefficients(m, row, s)
    find_residuals(m, row, s)
