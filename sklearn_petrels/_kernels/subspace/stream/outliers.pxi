# How a stream keeps each column's `fence` and `limit` for the robust loss in model/loss.pxi.
#
# Real series have heavy tails and shifts of level, which have to be learned, while a stream
# with many outliers is lost unless they are cut off early. What tells them apart is the share of
# entries that exceed their limit all of a sudden. The `tolerance` falls as that share rises.

cdef double LIMIT = 12  # times a column's median squared residual: 2.3 standard deviations
cdef double NORMAL_MEDIAN = 0.455  # of the square of a standard normal variable
cdef double LEAST_LIMIT = 1e-5  # of a column's variance, or exact data would accept no change
# A limit follows that median by this factor at each entry. So a column that stays wrong is
# believed in the end, and far sooner if its entries agree, within this share of the fence.
cdef double LIMIT_STEP = 1.1, SHIFT_STEP = 3, AGREEING = 0.1
cdef double[2] LIMIT_STEPS = [1 / LIMIT_STEP, LIMIT_STEP]  # no branch could foresee which

# The tolerance is one at this share of sudden outliers. Real data has up to half as many.
cdef double CONTAMINATED = 0.04, LOG_TOLERANCE = 25  # the second is for a share of zero
cdef double SUDDEN = 2  # times the limit, and times that of its row
cdef double SHARE_WINDOW = 50, FEWEST_FOR_SHARE = 100  # entries: of each column, and in all

cdef double FENCE = 8  # standard deviations of a column; half as many without tolerance
cdef double FEWEST_FOR_FENCE = 4, FEW_FOR_FENCE = 10  # entries; the second widen it twofold
cdef double STEADY = 100  # times its value: the fence of a column that has been constant
cdef double WINSOR = 4  # the standard deviations that a far entry counts as in its column's variance
cdef double SMOOTH = 0.01  # a squared step, over the squared residual, that continues a run

# A column starts from the densest part of its first entries, and those within this squared
# multiple of its radius. It starts again if later ones show its variance to be far too large.
cdef double DENSEST = 0.4, NEAR = 50, TOO_LARGE = 9, LAST_REVIEW = 64


cpdef double fence_for(double variance, double squared_mean, double count) noexcept nogil:
    """The square of a column's fence, or zero for none."""
    if count < FEWEST_FOR_FENCE:
        return 0
    cdef double fence = FENCE * (1 + (FEW_FOR_FENCE / count) * (FEW_FOR_FENCE / count))
    if variance > ROUNDING * ROUNDING * squared_mean:
        return fence * fence * variance
    return STEADY * STEADY * squared_mean


cdef void summarise_robustly(Column* c, const scalar* x, Py_ssize_t n) noexcept nogil:
    """Set the count, the mean and the variance from the entries near the densest part of x."""
    cdef Py_ssize_t i, k
    cdef double squares[KEPT]
    cdef double radius, least = INFINITY
    cdef scalar center = 0, distance
    for i in range(n):
        for k in range(n):
            squares[k] = abs2(x[k] - x[i])
        radius = select(squares, n, <Py_ssize_t> (DENSEST * n))
        if radius < least * (1 - SINGULAR):  # rounding must not decide a tie
            center, least = x[i], radius
    radius = NEAR * least or STEADY * STEADY * abs2(center) or INFINITY
    mean_of(c)[0] = c.variance = c.count = 0
    for i in range(n):
        if abs2(x[i] - center) <= radius * (1 + SINGULAR):
            c.count, distance = c.count + 1, x[i] - mean_of(c)[0]
            mean_of(c)[0] += distance * (1 / c.count)
            c.variance = (1 - 1 / c.count) * (c.variance + abs2(distance) / c.count)
            accepted_of(c)[0] = x[i]


cdef inline scalar phase(scalar x) noexcept nogil:
    return x * (1 / sqrt(abs2(x))) if abs2(x) >= SILENT else 1


cdef void keep_entry(Model* m, Row* row, Py_ssize_t j, scalar x) noexcept nogil:
    """Keep one of a column's first entries. At each doubling, start the column from those kept."""
    cdef Column* c = m.columns + j
    cdef Py_ssize_t n = <Py_ssize_t> c.kept + 1
    m.first[j * KEPT + (n - 1) % KEPT], c.kept = x, n
    if n & (n - 1):
        return
    cdef Column found = c[0]
    summarise_robustly(&found, m.first + j * KEPT, min(n, KEPT))
    if n > KEPT and not 0 < TOO_LARGE * (1 + m.tally.tolerance) * found.variance < c.variance:
        return
    m.n_young += not is_young(m, j)
    c[0] = found
    c.limit = LIMIT * NORMAL_MEDIAN * c.variance
    set_range(m, j)

    cdef scalar mean = mean_of(c)[0], sign = accepted_of(c)[0] - m.settings.center * mean
    cdef double square = c.variance + (0 if m.settings.center and c.variance > SILENT else abs2(mean))
    if n <= KEPT and m.settings.scale and not m.tally.oriented:  # a random start takes the column's sign
        multiply_feature(m, j, phase(sign) * phase(row_of(m, j)[0]))
    set_center(m, row)
    set_scale(m, row, j, max(sqrt(square), NO_SCALE) if m.settings.scale else 1, mean)
    if is_unknown(m, j):
        m.features[j].count = TINY
        m.n_unknown -= 1


cdef Entries inliers_of(const Model* m, Row* row, Entries given) noexcept nogil:
    """Return the given entries, less those that the loss has taken out of the solved row."""
    cdef Py_ssize_t i, n = 0
    if not m.settings.huber or row.n == given.n:
        return given
    for i in range(given.n):
        row.inlier_index[n], row.inlier_value[n] = given.index[i], given.value[i]
        n += n < row.n and row.index[n] == given.index[i]
    return Entries(row.inlier_index, row.inlier_value, n)


cdef inline double tolerated(const Model* m) noexcept nogil:
    """From zero where outliers are common, to one where they are rare."""
    return m.tally.tolerance / (1 + m.tally.tolerance)


cdef double follow_excess(Model* m, Column* c, scalar x, double square) noexcept nogil:
    """Take note of an entry beyond its limit. Return the factor for its column's limit."""
    cdef double step = abs2(x - last_of(c)[0])
    if is_far(m, c, x) and (step < SMOOTH * square or not c.run):
        c.variance *= 1 + tolerated(m) * WINSOR * WINSOR / c.count
    if step == 0 and 4 * abs2(x - mean_of(c)[0]) > abs2(mean_of(c)[0]):
        return 1  # it is stuck on a code, and not at a new set point
    return LIMIT_STEP + SHIFT_STEP * tolerated(m) * (c.run > 0 and step < AGREEING * c.fence)


cdef void follow_contamination(Model* m, Row* row, const double* sudden, Py_ssize_t n) noexcept nogil:
    """`row.squares` has n squared residuals over their limits, and `sudden` those that began a run."""
    cdef Tally* t = m.tally
    cdef Py_ssize_t i
    cdef double least = 0, share = 0
    for i in range(n):
        if sudden[i] > SUDDEN:
            least = least or SUDDEN * max(1, LIMIT * select(row.squares, n, n // 2))
            share += (sudden[i] > least) / <double> n
    t.contamination += (share - t.contamination) * n / min(t.entries + n, SHARE_WINDOW * m.n_features)
    if t.entries >= FEWEST_FOR_SHARE:
        t.tolerance = exp(LOG_TOLERANCE * (1 - t.contamination / CONTAMINATED))


cdef void move_limits(Model* m, Row* row, Entries given) noexcept nogil:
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
        step = follow_excess(m, c, x, square) if square > c.limit > 0 else LIMIT_STEPS[LIMIT * square > c.limit]
        if c.limit == 0:
            c.limit = LIMIT * NORMAL_MEDIAN * min(noise_of(m, j) * m.scale[j] * m.scale[j], c.variance)
        row.squares[n] = square / c.limit if c.limit > 0 else 0
        sudden[n] = 0 if c.run else row.squares[n]
        # A value that repeats is a run too, or a column of mostly zeros would seem full of outliers.
        c.run, last_of(c)[0] = row.squares[n] > 1 or x == last_of(c)[0], x
        c.limit = max(c.limit * step, LEAST_LIMIT * c.variance or c.fence)
        n += 1
    if n:
        follow_contamination(m, row, sudden, n)


cdef void move_fences(Model* m, Row* row, Entries given) noexcept nogil:
    """Follow a row whose inliers have been counted."""
    cdef Py_ssize_t i, j
    cdef Column* c
    cdef double share = (1 + 3 * tolerated(m)) / 4
    for i in range(given.n):
        j = given.index[i]
        c = m.columns + j
        if is_withheld(m, j) or 0 < c.kept < LAST_REVIEW:
            keep_entry(m, row, j, given.value[i])
        if not is_withheld(m, j):
            c.fence = share * fence_for(c.variance, abs2(mean_of(c)[0]), c.count)
