# How a stream updates each column's `fence` and `limit`, for the robust loss in model/loss.pxi.
#
# Real series have heavy tails and level shifts, which the model has to learn. But a stream with
# many outliers diverges unless they are cut off early. The two cases differ in the `contamination`:
# the fraction of entries that exceed their limit suddenly, and not as part of a run. The
# `tolerance`, which sets the cutoff, falls as the contamination rises.

cdef double LIMIT = 12  # times a column's median squared residual: 2.3 standard deviations
cdef double NORMAL_MEDIAN = 0.455  # the median of the square of a standard normal variable
cdef double MIN_LIMIT = 1e-5  # times a column's variance; otherwise exact data would accept no change
# A limit moves towards its target by the factor LIMIT_STEP at each entry, so a column whose
# residuals stay large is accepted in the end. The factor is up to SHIFT_STEP larger if consecutive
# entries agree, that is, if their squared difference is below AGREEING times the fence.
cdef double LIMIT_STEP = 1.1, SHIFT_STEP = 3, AGREEING = 0.1
cdef double[2] LIMIT_STEPS = [1 / LIMIT_STEP, LIMIT_STEP]  # a table avoids an unpredictable branch

# The tolerance is one at this contamination. Real data has up to half as much.
# The second is log(tolerance) without contamination.
cdef double CONTAMINATED = 0.04, LOG_TOLERANCE = 25
# Beyond this, fences follow a median; see `update_fences`. Below it, that imputes real data worse.
cdef double HEAVILY_CONTAMINATED = 0.08
# A sudden outlier exceeds this multiple of both its column's and its row's limit.
cdef double SUDDEN = 2
# The window of the contamination, in entries per column, and the total number of entries before it
# is used.
cdef double CONTAMINATION_WINDOW = 50, MIN_ENTRIES = 100

cdef double FENCE = 8  # standard deviations of a column; half as many at a tolerance of zero
# Entries that a fence needs, and entries at which it is twice as wide as in the long run.
cdef double MIN_FOR_FENCE = 4, FEW_FOR_FENCE = 10
cdef double CONSTANT_FENCE = 100  # the fence of a constant column, as a multiple of its value
cdef double WINSOR = 4  # a far entry counts as this many standard deviations in its column's variance
# An entry continues a run if its squared change is below this times its squared residual.
cdef double SMOOTH = 0.01

# A column's statistics start from the densest 40% of its first entries, and from the other entries
# within NEAR times the squared radius of those. Until entry LAST_REVIEW, they start again if later
# entries show that the variance is TOO_LARGE times too large.
cdef double DENSEST = 0.4, NEAR = 50, TOO_LARGE = 9, LAST_REVIEW = 64


cpdef double fence_for(double variance, double squared_mean, double count) noexcept nogil:
    """Return a column's fence, which is a squared distance from its mean, or zero for none."""
    if count < MIN_FOR_FENCE:
        return 0
    cdef double fence = FENCE * (1 + (FEW_FOR_FENCE / count) * (FEW_FOR_FENCE / count))
    if variance > ROUNDING * ROUNDING * squared_mean:
        return fence * fence * variance
    return CONSTANT_FENCE * CONSTANT_FENCE * squared_mean


cdef void summarise_robustly(Column* c, const scalar* x, Py_ssize_t n) noexcept nogil:
    """Set the count, the mean and the variance from the entries near the densest part of x."""
    cdef Py_ssize_t i, k
    cdef double squares[STORED_ENTRIES]
    cdef double radius, least = INFINITY
    cdef scalar center = 0, distance
    for i in range(n):
        for k in range(n):
            squares[k] = abs2(x[k] - x[i])
        radius = select(squares, n, <Py_ssize_t> (DENSEST * n))
        if radius < least * (1 - SINGULAR):  # rounding must not decide a tie
            center, least = x[i], radius
    radius = NEAR * least or CONSTANT_FENCE * CONSTANT_FENCE * abs2(center) or INFINITY
    mean_of(c)[0] = c.variance = c.count = 0
    for i in range(n):
        if abs2(x[i] - center) <= radius * (1 + SINGULAR):
            c.count, distance = c.count + 1, x[i] - mean_of(c)[0]
            mean_of(c)[0] += distance * (1 / c.count)
            c.variance = (1 - 1 / c.count) * (c.variance + abs2(distance) / c.count)
            accepted_of(c)[0] = x[i]


cdef inline scalar phase(scalar x) noexcept nogil:
    return x * (1 / sqrt(abs2(x))) if abs2(x) >= MIN_VARIANCE else 1


cdef void store_entry(Model* m, Row* row, Py_ssize_t j, scalar x) noexcept nogil:
    """Store one of a column's first entries. When their number doubles, restart its statistics from them."""
    cdef Column* c = m.columns + j
    cdef Py_ssize_t n = <Py_ssize_t> c.kept + 1
    m.first[j * STORED_ENTRIES + (n - 1) % STORED_ENTRIES], c.kept = x, n
    if n & (n - 1):
        return
    cdef Column found = c[0]
    summarise_robustly(&found, m.first + j * STORED_ENTRIES, min(n, STORED_ENTRIES))
    if n > STORED_ENTRIES and not 0 < TOO_LARGE * (1 + m.tally.tolerance) * found.variance < c.variance:
        return
    m.n_warming_up += not is_warming_up(m, j)
    c[0] = found
    c.limit = LIMIT * NORMAL_MEDIAN * c.variance
    set_range(m, j)

    cdef scalar mean = mean_of(c)[0], sign = accepted_of(c)[0] - m.settings.center * mean
    cdef double square = c.variance + (0 if m.settings.center and c.variance > MIN_VARIANCE else abs2(mean))
    # A random initial basis gets the column's sign.
    if n <= STORED_ENTRIES and m.settings.scale and not m.tally.oriented:
        multiply_feature(m, j, phase(sign) * phase(row_of(m, j)[0]))
    set_center(m, row)
    set_scale(m, row, j, max(sqrt(square), MIN_SCALE) if m.settings.scale else 1, mean)
    if is_unseen(m, j):
        m.features[j].count = TINY
        m.n_unseen -= 1


cdef Entries inliers_of(const Model* m, Row* row, Entries given) noexcept nogil:
    """Return the given entries, without the outliers that were removed from the solved row."""
    cdef Py_ssize_t i, n = 0
    if not m.settings.huber or row.n == given.n:
        return given
    for i in range(given.n):
        row.inlier_index[n], row.inlier_value[n] = given.index[i], given.value[i]
        n += n < row.n and row.index[n] == given.index[i]
    return Entries(row.inlier_index, row.inlier_value, n)


cdef inline double unit_tolerance(const Model* m) noexcept nogil:
    """The tolerance on a scale from zero, if outliers are common, to one, if they are rare."""
    return m.tally.tolerance / (1 + m.tally.tolerance)


cdef double limit_factor(Model* m, Column* c, scalar x, double square) noexcept nogil:
    """Update a column's variance for an entry beyond its limit. Return the factor to raise the limit by."""
    cdef double step = abs2(x - last_of(c)[0])
    if is_far(m, c, x) and (step < SMOOTH * square or not c.run):
        c.variance *= 1 + unit_tolerance(m) * WINSOR * WINSOR / c.count
    if step == 0 and 4 * abs2(x - mean_of(c)[0]) > abs2(mean_of(c)[0]):
        return 1  # the column repeats a sentinel value, and has not moved to a new level
    return LIMIT_STEP + SHIFT_STEP * unit_tolerance(m) * (c.run > 0 and step < AGREEING * c.fence)


cdef void update_contamination(Model* m, Row* row, const double* sudden, Py_ssize_t n) noexcept nogil:
    """Update the contamination and the tolerance.

    `row.squares` has n squared residuals, each divided by its limit. `sudden` has the same, with
    zeros for the entries that continue a run.
    """
    cdef Tally* t = m.tally
    cdef Py_ssize_t i
    cdef double least = 0, fraction = 0
    for i in range(n):
        if sudden[i] > SUDDEN:
            least = least or SUDDEN * max(1, LIMIT * select(row.squares, n, n // 2))
            fraction += (sudden[i] > least) / <double> n
    t.contamination += (fraction - t.contamination) * n / min(t.entries + n, CONTAMINATION_WINDOW * m.n_features)
    if t.entries >= MIN_ENTRIES:
        t.tolerance = exp(LOG_TOLERANCE * (1 - t.contamination / CONTAMINATED))


cdef void update_limits(Model* m, Row* row, Entries given) noexcept nogil:
    """Move each column's limit towards a multiple of its median squared residual."""
    cdef Py_ssize_t i, j, at = 0, n = 0
    cdef double* sudden = row.squares + m.n_features
    cdef Column* c
    cdef scalar x
    cdef double square, step
    for i in range(given.n):
        j, x = given.index[i], given.value[i]
        c = m.columns + j
        if is_withheld(m, j):
            continue
        if at < row.n and row.index[at] == j:
            square, accepted_of(c)[0] = abs2(row.residual[at] * m.scale[j]), x
            at += 1
        else:
            square = abs2(x - dot(row_of(m, j), row.coef, m.width) * m.scale[j])
        step = limit_factor(m, c, x, square) if square > c.limit > 0 else LIMIT_STEPS[LIMIT * square > c.limit]
        if c.limit == 0:
            c.limit = LIMIT * NORMAL_MEDIAN * min(noise_of(m, j) * m.scale[j] * m.scale[j], c.variance)
        row.squares[n] = square / c.limit if c.limit > 0 else 0
        sudden[n] = 0 if c.run else row.squares[n]
        # A repeated value is a run too. Otherwise a column of mostly zeros would seem full of
        # outliers.
        c.run, last_of(c)[0] = row.squares[n] > 1 or x == last_of(c)[0], x
        c.limit = max(c.limit * step, MIN_LIMIT * c.variance or c.fence)
        n += 1
    if n:
        update_contamination(m, row, sudden, n)


cdef void update_fences(Model* m, Row* row, Entries given) noexcept nogil:
    """Update the fences, after the row's inliers have been added to the columns' statistics.

    Under heavy contamination, the outliers inside a fence inflate the variance, which keeps the
    fence wide, and a component is spent on that column. So there the fence moves as a limit does,
    towards a multiple of the median squared distance from the mean.
    """
    cdef Py_ssize_t i, j
    cdef Column* c
    cdef double fence, step, fraction = (1 + 3 * unit_tolerance(m)) / 4
    for i in range(given.n):
        j = given.index[i]
        c = m.columns + j
        if is_withheld(m, j) or 0 < c.kept < LAST_REVIEW:
            store_entry(m, row, j, given.value[i])
        if not is_withheld(m, j):
            fence = fraction * fence_for(c.variance, abs2(mean_of(c)[0]), c.count)
            if m.tally.contamination > HEAVILY_CONTAMINATED and c.fence > 0:
                step = LIMIT_STEPS[LIMIT * abs2(given.value[i] - mean_of(c)[0]) > c.fence]
                fence = min(fence, max(c.fence * step, c.limit))
            c.fence = fence
