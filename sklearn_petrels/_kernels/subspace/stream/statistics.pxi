# The running statistics that every update shares: the coefficients' moments, the noise,
# each feature's record, and the clock that discounts them.

cdef double LEAST_NOISE = 1e-28  # of the energy: rounding error, with a margin
cdef double LEAST_FREEDOM = 1e-9  # for each row, so that the noise is never 0 / 0
cdef double LARGEST_GROWTH = 1e100  # of the clock, far from overflow, before it is reset

# The scheduled memory, in rows, where T rows see each feature once for each of its
# unknowns: min(T / 2 + 10 + age / 20, 2 T + 200). The constants keep it usable when T is tiny.
# Under "auto" these statistics keep no longer one, so that a component can fade.
cdef double FIRST_SWEEPS = 0.5, FIRST_ROWS = 10, AGE_PER_ROW = 20, LAST_SWEEPS = 2, LAST_ROWS = 200
cdef double LASTING_ROWS = 500  # in place of those 200, for variances that are good to 5%

# The subspace has changed after SURPRISES rows in succession with this many times the usual
# squared error, which noise alone all but never gives. A far worse row counts as a few.
cdef double SURPRISE = 3, GREATEST_SURPRISE = 4

cdef double ROWS_PER_DIMENSION = 3  # that a covariance needs, however short the memory

cdef enum:  # Once past its youth the prior changes slowly, and each update costs an inversion.
    PRIOR_YOUTH = 50
    PRIOR_EVERY = 8
    AXES_EVERY = 16
    SQUARES_PER_ROW = 100  # of the rank: an inversion then costs about what the rows' O(r²) work does


cdef inline Py_ssize_t inversion_period(const Model* m) noexcept nogil:
    """The rows between two pieces of O(r³) work. A young stream changes too fast for many."""
    return 1 + <Py_ssize_t> min(PRIOR_EVERY - 1 + m.size * m.size // SQUARES_PER_ROW, m.tally.age / 3)


cdef inline bint shares_correlations(const Model* m) noexcept nogil:
    """Whether all features have one R."""
    return m.settings.method != PETRELS and m.settings.method != GROUSE


cdef inline double sweep_rows(const Model* m, Py_ssize_t n) noexcept nogil:
    """T: the rows that see each feature once for each of its unknowns, with n entries in hand."""
    cdef const Tally* t = m.tally
    return m.size * m.n_features * (t.steps - t.empty + 1) / (t.entries + n + 1)


cdef inline double first_window(double sweep) noexcept nogil:
    """The memory that finds a subspace soonest."""
    return FIRST_SWEEPS * sweep + FIRST_ROWS


cdef inline double scheduled_window(const Model* m, double sweep) noexcept nogil:
    cdef double longest = LAST_SWEEPS * sweep + (LASTING_ROWS if m.settings.lasting else LAST_ROWS)
    return min(first_window(sweep) + m.tally.age / AGE_PER_ROW, longest)


cdef bint start_moments(Model* m, const Row* row, Scratch* s) noexcept nogil:
    """Take the data's size from the row in hand; return False if it has none."""
    cdef double energy = 0
    cdef Py_ssize_t i
    for i in range(row.n):
        if not (m.settings.huber and is_far(m, m.columns + row.index[i], row.value[i] * m.scale[row.index[i]])):
            energy += abs2(row.value[i] - offset_of(m, row.index[i])) / row.n
    if energy < SILENT:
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


cdef inline double over_usual(double* usual, double value, double rate) noexcept nogil:
    """Move a running mean towards a value, and return the value over it."""
    if value != usual[0]:
        usual[0] = (1 - rate) * usual[0] + rate * value
    return value / usual[0]


cdef void discount_features(Model* m, Row* row) noexcept nogil:
    """Bring the observed features' records up to date, and count the row."""
    cdef double discount, now = m.tally.growth, inverse = 1 / now, share = row.share
    cdef double rate = min(1, share * m.n_features / (row.n * m.tally.weight + TINY))
    cdef double* discounts = row.discount if m.settings.method == PETRELS else NULL
    cdef Feature* features = m.features
    cdef Feature* f
    cdef const int* index = row.index
    cdef Py_ssize_t i
    m.counts_lag = m.counts_lag or (row.projected and m.tally.complete and features.count > SILENT)
    for i in range(min(row.n, 1) if m.counts_lag else row.n):
        f = features + index[i]
        discount = f.stamp * inverse
        f.stamp, f.count = now, discount * f.count + share
        if discounts:
            discounts[i] = discount
    for i in range(row.n if m.n_watched else 0):  # over about as many rows as `moments`
        f = features + index[i]
        if f.energy > 0:
            f.energy += rate * (abs2(row.value[i] - offset_of(m, index[i])) - f.energy)


cdef void advance_clock(Model* m, double discount) noexcept nogil:
    cdef Py_ssize_t j
    cdef double stamp
    m.tally.steps += 1
    m.tally.growth /= discount
    if m.tally.growth > LARGEST_GROWTH:
        for j in range(m.n_features):
            stamp = m.features[j].stamp / m.tally.growth
            m.features[j].stamp = stamp if stamp > 1 / LARGEST_GROWTH else 0
        m.tally.growth = 1


cdef inline void watch_for_jump(Tally* t, double error, double expected) noexcept nogil:
    """Count the row towards a change of subspace, after which the age starts again."""
    cdef double surprise = error / (SURPRISE * expected + TINY)
    t.surprises = t.surprises + min(surprise, GREATEST_SURPRISE) if surprise > 1 else 0
    t.jumped = t.surprises >= SURPRISES and t.age > 0
    t.age = 0 if t.surprises >= SURPRISES else t.age + 1


cdef inline void update_scatter(
    Model* m, const Row* row, double rate, scalar* a, Py_ssize_t width
) noexcept nogil:
    """Fold in y = a + Dᴴ e, about the center. By the normal equations, Dᴴ e is σ² C⁻¹ a."""
    cdef Py_ssize_t i, rank = m.rank
    cdef scalar* y = a + width
    cdef scalar* scatter = m.scatter
    copy(a, row.coef, width)
    add(a, -1, row.center, width)
    a[rank] = 0
    if row.projected:  # whose penalty may be a few rows old
        multiply_inline(y, row.gram, a, rank, width)
        blend(y, -1, 1, row.target, width)
        add(y, 1, a, width)
    else:
        multiply_inline(y, m.precision, a, rank, width)
        blend(y, m.tally.noise * row.level, 1, a, width)
    for i in range(rank):
        blend(scatter + i * width, 1 - rate, rate * conj(y[i]), y, width)


cdef inline void follow_axes(Model* m, scalar* v, Py_ssize_t width) noexcept nogil:
    """Make a step of orthogonal iteration on the prior, which cannot reverse any of the `signs`."""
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
    """Fold the row into the moments and the noise."""
    cdef Tally* t = m.tally
    cdef double rate, scheduled = 0, n_rows = t.steps - t.empty
    cdef Py_ssize_t period = inversion_period(m) if row.projected else 1
    watch_for_jump(t, min(row.share, 1) * error, row.freedom * t.noise)
    if m.lagged:
        scheduled = 1 - 1 / scheduled_window(m, sweep_rows(m, 0))
        discount = min(discount, scheduled)
    discount = max(discount, 1 - 1 / (ROWS_PER_DIMENSION * m.size))
    # However fast the subspace moves, the coefficients' mean is their origin, and must not jitter.
    t.weight = max(discount, scheduled if m.settings.lasting and t.age else 0) * t.weight + 1
    rate = min(row.share / t.weight, 1)
    blend(m.moments, 1 - rate, rate, row.outer, m.size * m.width)
    by_width(m.width, update_scatter, m, row, rate, s.vectors)
    t.energy += rate * (row.energy / row.n - t.energy)
    t.freedom = discount * t.freedom + row.share * row.freedom + LEAST_FREEDOM
    t.noise = max(t.noise + row.share * (error - row.freedom * t.noise) / t.freedom, LEAST_NOISE * t.energy)
    if <long long> t.age % max(period, PRIOR_EVERY * (t.age >= PRIOR_YOUTH)) == 0:
        update_prior(m, s)
    if <long long> n_rows % max(2 * period - (period == 1), AXES_EVERY * (n_rows >= PRIOR_YOUTH)) == 0:
        by_width(m.width, follow_axes, m, s.vectors)
