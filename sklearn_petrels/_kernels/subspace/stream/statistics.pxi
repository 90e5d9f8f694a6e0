# The running statistics that all updates share: the moments of the coefficients, the noise
# variance, each feature's count, and `tally.growth`, by which counts are discounted lazily.

cdef double MIN_NOISE = 1e-28  # as a fraction of the energy: rounding error, with a margin
cdef double MIN_FREEDOM = 1e-9  # added for each row, so that the noise is never 0 / 0
cdef double MAX_GROWTH = 1e100  # `tally.growth` is reset above this, long before it overflows

# The scheduled window, in rows, is min(T / 2 + 10 + age / 20, 2 T + 200), where T is a sweep. The
# constant terms keep it usable when T is tiny. With the automatic discount factor, the window of
# the statistics in this file is no longer than that, so that an unused component can decay.
cdef double FIRST_SWEEPS = 0.5, FIRST_ROWS = 10, AGE_PER_ROW = 20, LAST_SWEEPS = 2, LAST_ROWS = 200
cdef double LASTING_ROWS = 500  # replaces 200 with `lasting`, for variances that are accurate to 5%

# A change of subspace is detected after CHANGE_EVIDENCE consecutive rows with POOR_FIT_RATIO times
# the usual squared error, which noise alone almost never gives. A much worse row counts as up to
# MAX_ROW_EVIDENCE rows.
cdef double POOR_FIT_RATIO = 3, MAX_ROW_EVIDENCE = 4

# Rows that a covariance needs per dimension, however short the window.
cdef double ROWS_PER_DIMENSION = 3

# After a warm-up the prior changes slowly, and each update of it costs an inversion. So the prior
# and its eigenvectors are then updated only every few rows.
cdef enum:
    PRIOR_WARM_UP = 50
    PRIOR_EVERY = 8
    AXES_EVERY = 16
    # Wait one more row per 100 of r², so that inversions cost about as much as the O(r²) work of
    # the rows.
    SQUARES_PER_ROW = 100


cdef inline Py_ssize_t inversion_period(const Model* m) noexcept nogil:
    """The number of rows between two O(r³) computations. It is smaller early, when the model changes fast."""
    return 1 + <Py_ssize_t> min(PRIOR_EVERY - 1 + m.size * m.size // SQUARES_PER_ROW, m.tally.age / 3)


cdef inline bint shares_correlations(const Model* m) noexcept nogil:
    """Whether all features have one R."""
    return m.settings.method != PETRELS and m.settings.method != GROUSE


cdef inline double sweep_rows(const Model* m, Py_ssize_t n) noexcept nogil:
    """T, the length of a sweep in rows (see model/records.pxi). n is the current row's number of entries."""
    cdef const Tally* t = m.tally
    return m.size * m.n_features * (t.steps - t.empty + 1) / (t.entries + n + 1)


cdef inline double first_window(double sweep) noexcept nogil:
    """The window with which a subspace is found fastest."""
    return FIRST_SWEEPS * sweep + FIRST_ROWS


cdef inline double scheduled_window(const Model* m, double sweep) noexcept nogil:
    cdef double longest = LAST_SWEEPS * sweep + (LASTING_ROWS if m.settings.lasting else LAST_ROWS)
    return min(first_window(sweep) + m.tally.age / AGE_PER_ROW, longest)


cdef bint start_moments(Model* m, const Row* row, Scratch* s) noexcept nogil:
    """Initialise the moments and the noise from the current row. Return False if it has no energy."""
    cdef double energy = 0
    cdef Py_ssize_t i
    for i in range(row.n):
        if not (m.settings.huber and is_far(m, m.columns + row.index[i], row.value[i] * m.scale[row.index[i]])):
            energy += abs2(row.value[i] - offset_of(m, row.index[i])) / row.n
    if energy < MIN_VARIANCE:
        return False
    m.tally.energy = m.tally.noise = energy
    m.tally.weight = m.tally.freedom = 1
    clear(m.moments, m.width * m.width)
    for i in range(m.rank):
        m.moments[i * m.width + i] = energy * m.n_features / m.rank
    copy(m.scatter, m.moments, m.width * m.width)
    m.moments[m.rank * m.width + m.rank] = m.settings.center
    update_prior(m, s)
    return True


cdef inline double ratio_to_mean(double* usual, double value, double rate) noexcept nogil:
    """Move a running mean towards a value, and return the value divided by the new mean."""
    if value != usual[0]:
        usual[0] = (1 - rate) * usual[0] + rate * value
    return value / usual[0]


cdef void discount_features(Model* m, Row* row) noexcept nogil:
    """Discount the observed features' counts for the rows since they were last seen, and add this row."""
    cdef double discount, now = m.tally.growth, inverse = 1 / now, weight = row.relative_weight
    cdef double rate = min(1, weight * m.n_features / (row.n * m.tally.weight + TINY))
    cdef double* discounts = row.discount if m.settings.method == PETRELS else NULL
    cdef Feature* features = m.features
    cdef Feature* f
    cdef const int* index = row.index
    cdef Py_ssize_t i
    m.shares_counts = m.shares_counts or (row.projected and m.tally.complete and features.count > MIN_VARIANCE)
    for i in range(min(row.n, 1) if m.shares_counts else row.n):
        f = features + index[i]
        discount = f.stamp * inverse
        f.stamp, f.count = now, discount * f.count + weight
        if discounts:
            discounts[i] = discount
    for i in range(row.n if m.n_monitored else 0):  # over about as many rows as `moments`
        f = features + index[i]
        if f.energy > 0:
            f.energy += rate * (abs2(row.value[i] - offset_of(m, index[i])) - f.energy)


cdef void advance_clock(Model* m, double discount) noexcept nogil:
    """Count the row, and include its λ in `tally.growth`."""
    cdef Py_ssize_t j
    cdef double stamp
    m.tally.steps += 1
    m.tally.growth /= discount
    if m.tally.growth > MAX_GROWTH:
        for j in range(m.n_features):
            stamp = m.features[j].stamp / m.tally.growth
            m.features[j].stamp = stamp if stamp > 1 / MAX_GROWTH else 0
        m.tally.growth = 1


cdef inline void detect_change(Model* m, const Row* row, double error) noexcept nogil:
    """Update the evidence of a change of subspace. When a change is detected, the age restarts at zero."""
    cdef Tally* t = m.tally
    cdef double evidence = min(row.relative_weight, 1) * error / (POOR_FIT_RATIO * row.freedom * t.noise + TINY)
    cdef double most = MAX_ROW_EVIDENCE
    if m.settings.per_row:  # the row may just be noisy, unless the subspace explains little of it
        most = 1 + (most - 1) * min(error / (row.energy + TINY), 1)
    t.surprises = t.surprises + min(evidence, most) if evidence > 1 else 0
    t.jumped = t.surprises >= CHANGE_EVIDENCE and t.age > 0
    t.age = 0 if t.surprises >= CHANGE_EVIDENCE else t.age + 1


cdef inline void update_scatter(
    Model* m, const Row* row, double rate, scalar* a, Py_ssize_t width
) noexcept nogil:
    """Update `scatter` with y = a + Dᴴ e, where a is centred. By the normal equations, Dᴴ e = σ² C⁻¹ a."""
    cdef Py_ssize_t i, rank = m.rank
    cdef scalar* y = a + width
    cdef scalar* scatter = m.scatter
    copy(a, row.coef, width)
    add(a, -1, row.center, width)
    a[rank] = 0
    if row.projected:  # its penalty may be a few rows old, so compute Dᴴ e directly
        multiply_inline(y, row.gram, a, rank, width)
        blend(y, -1, 1, row.target, width)
        add(y, 1, a, width)
    else:
        multiply_inline(y, m.precision, a, rank, width)
        blend(y, m.tally.noise * row.capped_noise, 1, a, width)
    for i in range(rank):
        blend(scatter + i * width, 1 - rate, rate * conj(y[i]), y, width)


cdef inline void update_signs(Model* m, scalar* v, Py_ssize_t width) noexcept nogil:
    """Update `signs` by one step of orthogonal iteration on the prior, which never flips a sign."""
    cdef Py_ssize_t i, j, rank = m.rank
    cdef scalar* axes = m.signs
    cdef double square, size = 1 / trace_of(m, m.prior)
    for i in range(rank):
        multiply_inline(v, m.prior, axes + i * width, rank, width)
        scale(v, size, width)
        for j in range(i):
            add(v, -dot(axes + j * width, v, width), axes + j * width, width)
        square = real(dot(v, v, width))
        if square > TINY:
            blend(axes + i * width, 0, 1 / sqrt(square), v, width)


cdef void update_moments(
    Model* m, const Row* row, double discount, double error, Scratch* s
) noexcept nogil:
    """Update the moments, the noise variance and, now and then, the prior."""
    cdef Tally* t = m.tally
    cdef double rate, scheduled = 0, n_rows = t.steps - t.empty
    cdef Py_ssize_t period = inversion_period(m) if row.projected else 1
    detect_change(m, row, error)
    if m.lagged:
        scheduled = 1 - 1 / scheduled_window(m, sweep_rows(m, 0))
        discount = min(discount, scheduled)
    discount = max(discount, 1 - 1 / (ROWS_PER_DIMENSION * m.size))
    # The coefficients' mean is the origin of the output, so keep it stable even if the subspace
    # moves fast.
    t.weight = max(discount, scheduled if m.settings.lasting and t.age else 0) * t.weight + 1
    rate = min(row.relative_weight / t.weight, 1)
    blend(m.moments, 1 - rate, rate, row.outer, m.size * m.width)
    by_width(m.width, update_scatter, m, row, rate, s.vectors)
    t.energy += rate * (row.energy / row.n - t.energy)
    t.freedom = discount * t.freedom + row.relative_weight * row.freedom + MIN_FREEDOM
    t.noise = max(t.noise + row.relative_weight * (error - row.freedom * t.noise) / t.freedom, MIN_NOISE * t.energy)
    if <long long> t.age % max(period, PRIOR_EVERY * (t.age >= PRIOR_WARM_UP)) == 0:
        update_prior(m, s)
    if <long long> n_rows % max(2 * period - (period == 1), AXES_EVERY * (n_rows >= PRIOR_WARM_UP)) == 0:
        by_width(m.width, update_signs, m, s.vectors)
