# The coefficients a of one row, which minimise Σ wₘ |xₘ - x̂ₘ|² + penalty(a - center).
#
# These are the stages, and the fields of the `Row` that each one writes:
#
#   load_row            index, value
#   start_row           center, weight, robust_weight, noise, capped_noise
#   normal_equations    gram, target, energy
#   solve_coefficients  coef, posterior, uncertainty, freedom
#   find_residuals      residual, error
#
# `solve_row`, in loss.pxi, runs all but the first. For the robust loss it repeats the last three.

cdef double OUTLIER_STDS = 3  # standard deviations that a normal variable hardly ever exceeds
cdef double SINGULAR = 1e-9  # below this pivot ratio, an inverse has too few correct digits
cdef double SOLVABLE = 1e-7  # a noise-to-signal ratio that keeps the pivot ratio well above that
cdef double LASSO_TOLERANCE = 1e-24  # a squared relative step: twelve digits

cdef enum:
    MAX_LASSO_PASSES = 1000   # only nearly collinear columns need so many


cdef void load_row(const Model* m, Row* row, Entries given) noexcept nogil:
    """Make `given` the current row, in units of `scale`, without unseen or withheld features."""
    cdef Py_ssize_t i, kept = 0, n = given.n
    cdef const int* index = given.index
    cdef const scalar* value = given.value
    if m.n_unseen == 0 and not m.settings.scale and m.first == NULL:
        row.index, row.value, row.n = index, value, n
        return
    for i in range(n):
        row.kept_index[kept], row.kept_value[kept] = index[i], value[i] * (1 / m.scale[index[i]])
        kept += not (m.n_unseen and is_unseen(m, index[i]) or is_withheld(m, index[i]))
    row.index, row.value, row.n = row.kept_index, row.kept_value, kept


cdef void set_center(const Model* m, Row* row) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m.rank):
        row.center[i] = m.moments[i * m.width + m.rank]


cdef double excess_variance(const Model* m, const Row* row, Py_ssize_t i, Part* part) noexcept nogil:
    """How far entry i's squared distance from its mean exceeds what its feature's variance explains.

    The excess is counted as noise. Otherwise a nearly constant feature that starts to vary would
    dominate the coefficients, because its estimated noise is tiny.
    """
    cdef Py_ssize_t j = row.index[i]
    cdef scalar centred = row.value[i] - offset_of(m, j) - dot(row_of(m, j), row.center, m.width)
    cdef double variance = noise_of(m, j) + quadratic(m, m.prior, j, part)
    return max(0, abs2(centred) - OUTLIER_STDS * OUTLIER_STDS * variance)


cdef void start_row(const Model* m, Row* row, bint streaming, Scratch* s) noexcept nogil:
    """Set `center` and the initial weights."""
    cdef Py_ssize_t i
    cdef double noise
    set_center(m, row)
    row.noise, row.capped_noise, row.n_outliers = 1, 1, 0
    for i in range(row.n):
        row.weight[i] = row.robust_weight[i] = 1
    for i in range(row.n if m.settings.per_feature else 0):
        noise = noise_of(m, row.index[i]) + (excess_variance(m, row, i, s.parts) if streaming else 0)
        row.weight[i] = m.tally.noise / noise


cdef inline void gram_rows(const Model* m, const Row* row, Part* part, Py_ssize_t width) noexcept nogil:
    """Sum w b bᴴ for b = (dₘ, xₘ - offsetₘ), which gives both sides of the normal equations."""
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
            weight = row.weight[first + i] * row.robust_weight[first + i]
            if weight != 1:
                scale(panel + i * width, sqrt(weight), width)
        add_outer_products(part.matrix, panel, n, width)
        first += n


cdef void gram_task(Part* part) noexcept nogil:
    by_width(part.model.width, gram_rows, part.model, part.row, part)


cdef void normal_equations(const Model* m, Row* row, Scratch* s) noexcept nogil:
    """Set `gram` and `target`, the normal equations for a - center, and the row's `energy`."""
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


cdef double invert_regularised(
    const Model* m, const Row* row, double noise, scalar* out, Scratch* s
) noexcept nogil:
    """out ← (gram + noise C⁻¹)⁻¹. Return the smallest pivot ratio."""
    copy(out, row.gram, m.rank * m.width)
    add(out, noise, m.precision, m.rank * m.width)
    return invert(out, m.rank, m.width, s.parts.vectors)


cdef double solvable_noise(const Model* m, const Row* row) noexcept nogil:
    """A noise variance that makes the normal equations solvable for a row with too few entries."""
    return SOLVABLE * real(dot(row.gram, m.prior, m.rank * m.width))


cdef void invert_gram(const Model* m, Row* row, Scratch* s) noexcept nogil:
    """Set `posterior` and `uncertainty`."""
    cdef Py_ssize_t i, rank = m.rank, width = m.width
    cdef double ridge = 0 if m.settings.l1 else m.settings.alpha
    if m.settings.learns_alpha:
        row.uncertainty = m.tally.noise * row.capped_noise
        if invert_regularised(m, row, row.uncertainty, row.posterior, s) < SINGULAR:
            row.uncertainty += solvable_noise(m, row)
            invert_regularised(m, row, row.uncertainty, row.posterior, s)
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
    for _ in range(MAX_LASSO_PASSES):
        change = norm = 0
        for j in range(m.rank):
            threshold = m.settings.alpha / 2
            if m.settings.learns_alpha:  # the Laplace prior of the same variance
                threshold = m.tally.noise * row.capped_noise * sqrt(2 * real(m.precision[j * width + j]))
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
    row.freedom = max(0, row.n - row.n_outliers - real(dot(row.gram, row.posterior, m.rank * m.width)))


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
