# Solving a row under `loss="huber"` and `noise="per_row"`, by reweighted least squares.
#
# The robust loss is Huber's, cut off. An entry has full weight up to a threshold, which is at least
# its column's `limit`. Beyond that it has the weight threshold / |e|, and beyond the limit times
# 1 + `tolerance` it has none. Such a loss has local minima. So the solve starts without the entries
# beyond their column's `fence`, which least squares would fit whole.
#
# Entries that end with no weight leave the row, as if they were missing.

cdef double HUBER = 1.345  # the least threshold, in standard deviations of the noise
cdef double RUN_THRESHOLD = 9  # times the limit, for a run of large residuals: it may be a shift of level
cdef double ROW_LIMIT = 12  # times a row's median squared residual, which excuses its entries
cdef double LARGE_ROW = 20  # the same for their squared distances from the columns' means
cdef double SUPPORT = 0.25  # of the way from its column's mean to an entry, that the others must go
# A change of the weights that no longer moves the solution, and one that a step can live with.
cdef double SETTLED = 0.02, ROUGHLY_SETTLED = 0.25
cdef double LEARNING_LIMIT = 0.15  # of the limit, beyond which a step is Huber's: it leads to a median

# The weight of the shared noise in a row's own, and in its `level`, where an error does more harm.
cdef double NOISE_ENTRIES = 3, LEVEL_ENTRIES = 10
cdef double QUIETEST = 1e-4  # of the shared noise; an exact row must not take all the weight

cdef enum:
    MOST_REWEIGHTS = 50  # two or three are usual
    SCALE_STEPS = 3      # for each reweighting, as they cost far less than a solve


cdef inline scalar* last_of(const Column* c) noexcept nogil:
    return <scalar*> &c.last


cdef inline scalar* accepted_of(const Column* c) noexcept nogil:
    return <scalar*> &c.accepted


cdef inline bint is_far(const Model* m, const Column* c, scalar x) noexcept nogil:
    """Whether x is beyond the fence of its column's mean, and in a stream of its last inlier too."""
    if not (c.fence > 0 and abs2(x - mean_of(c)[0]) > max(c.fence, c.limit)):
        return False
    return m.first == NULL or abs2(x - accepted_of(c)[0]) > c.fence


cdef inline double limit_of(const Model* m, const Row* row, Py_ssize_t i) noexcept nogil:
    """The column's `limit`, in the units of entry i's weighted square."""
    cdef double unit = m.scale[row.index[i]]
    return m.columns[row.index[i]].limit * row.weight[i] / (unit * unit)


cdef inline double threshold_of(const Model* m, const Row* row, Py_ssize_t i) noexcept nogil:
    """The square up to which entry i has full weight, whatever the noise.

    That lets a stream keep up with each column, which the next row's missing values need. A
    `lasting` subspace has it only among sudden outliers, or objects that pass slowly through a
    video would enter it.
    """
    if m.first != NULL and m.settings.lasting:
        return limit_of(m, row, i) / (1 + m.tally.tolerance)
    cdef bint is_in_run = m.first != NULL and m.columns[row.index[i]].run > 0
    return limit_of(m, row, i) * min(1 + m.tally.tolerance, RUN_THRESHOLD if is_in_run else 1)


cdef inline double cutoff_of(const Model* m, const Row* row, Py_ssize_t i) noexcept nogil:
    """The square beyond which entry i has no weight, or zero for none."""
    return limit_of(m, row, i) * (1 + m.tally.tolerance)


cdef inline double square_of(const Row* row, Py_ssize_t i) noexcept nogil:
    return row.weight[i] * abs2(row.residual[i])


cdef inline Py_ssize_t partition(double* x, Py_ssize_t n, double pivot, bint with_equal) noexcept nogil:
    """Move the values below the pivot to the front, and count them. No branch could be foreseen."""
    cdef Py_ssize_t i, n_below = 0
    cdef double value
    for i in range(n):
        value, x[i] = x[i], x[n_below]
        x[n_below] = value
        n_below += value <= pivot if with_equal else value < pivot
    return n_below


cdef double select(double* x, Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    """Return what would be x[k] if x were sorted, by quickselect, which reorders x."""
    cdef double pivot
    cdef Py_ssize_t n_below
    while True:
        pivot = x[n // 2]
        n_below = partition(x, n, pivot, False)
        if k < n_below:
            n = n_below
            continue
        if n_below == 0:  # the pivot is the least, or NaN
            n_below = partition(x, n, pivot, True)
            if k < n_below or n_below == 0:
                return pivot
        x, n, k = x + n_below, n - n_below, k - n_below


cdef void drop_rejected(Row* row) noexcept nogil:
    """Take the entries without weight out of the row."""
    cdef Py_ssize_t i, n = 0
    if row.n_rejected == 0:
        return
    for i in range(row.n):
        row.kept_index[n], row.kept_value[n] = row.index[i], row.value[i]
        row.weight[n], row.residual[n], row.trust[n] = row.weight[i], row.residual[i], row.trust[i]
        n += row.trust[n] > 0
    row.index, row.value, row.n, row.n_rejected = row.kept_index, row.kept_value, n, 0
    row.error = 0
    for i in range(n):
        row.error += abs2(row.residual[i])


cdef inline double reach(const Model* m, const Row* row, Py_ssize_t i) noexcept nogil:
    """The square of entry i's distance from its column's mean, over the fence."""
    cdef const Column* c = m.columns + row.index[i]
    return abs2(row.value[i] * m.scale[row.index[i]] - mean_of(c)[0]) / c.fence if c.fence > 0 else 0


cdef bint is_supported(const Model* m, const Row* row, Py_ssize_t i, Part* part) noexcept nogil:
    """Whether the rest of the solved row predicts some of entry i's distance from its mean."""
    cdef Py_ssize_t j = row.index[i]
    cdef scalar distance = row.value[i] - mean_of(m.columns + j)[0] * (1 / m.scale[j])
    cdef double rest = rest_of_row(m, row, i, part) if row.trust[i] else 1
    if not row.trust[i] and 0 < cutoff_of(m, row, i) < square_of(row, i):
        return False
    return real(conj(distance) * row.residual[i]) < (1 - SUPPORT) * rest * abs2(distance)


cdef inline bint is_same(scalar x, scalar y) noexcept nogil:
    return abs2(x - y) < ROUNDING * ROUNDING * abs2(x)


cdef void solve_within_fences(const Model* m, Row* row, Scratch* s) noexcept nogil:
    """Solve without the far entries that the others do not support.

    They start with no weight, unless the whole row is large. Each may then change sides once.
    """
    cdef Py_ssize_t i, k, n_far = 0, n_open = 0, n_changed = 1
    cdef scalar x, code = 0
    cdef bint is_code = False
    cdef double excused = 0
    cdef int* far = row.sample
    for i in range(row.n):
        x = row.value[i] * m.scale[row.index[i]]
        if is_far(m, m.columns + row.index[i], x):
            if not is_code:  # one value in two far entries is a code, such as -9999
                is_code, code = n_far and is_same(x, code), x
            far[n_far] = i
            n_far += 1
    row.n_far = n_far
    if n_far > 1 and (m.first == NULL or m.tally.tolerance > 1):
        for i in range(row.n):
            row.squares[i] = reach(m, row, i)
        excused = LARGE_ROW * select(row.squares, row.n, row.n // 2)
    for k in range(n_far):
        i = far[n_open] = far[k]
        if is_code and is_same(row.value[i] * m.scale[row.index[i]], code):
            row.trust[i] = 0
        else:
            row.trust[i] = reach(m, row, i) < excused
            n_open += 1
        row.n_rejected += row.trust[i] == 0
    while n_changed:
        solve_weighted(m, row, s)
        n_changed, n_far, n_open = 0, n_open, 0
        for k in range(n_far):
            i = far[n_open] = far[k]
            if is_supported(m, row, i, s.parts) == (row.trust[i] > 0):
                n_open += 1
            else:
                row.n_rejected += 1 if row.trust[i] else -1
                row.trust[i] = 1 - row.trust[i]
                n_changed += 1
    drop_rejected(row)


cdef double set_trust(const Model* m, Row* row, double variance, double excused) noexcept nogil:
    """Set the loss's weights for a noise variance. Return their largest relative change."""
    cdef double trust, square, threshold, change = 0
    cdef Py_ssize_t i
    row.n_rejected = 0
    for i in range(row.n):
        square, trust = square_of(row, i), 1
        if square > HUBER * HUBER * variance:
            threshold = max(HUBER * HUBER * variance, threshold_of(m, row, i))
            if square > excused and 0 < cutoff_of(m, row, i) < square:
                trust = 0
                row.n_rejected += 1
            elif square > threshold:
                trust = sqrt(threshold / square)
        if trust != row.trust[i]:
            change = max(change, fabs(trust - row.trust[i]) / (trust + TINY))
            row.trust[i] = trust
    return change


cdef double clipped_variance(const Row* row, double variance) noexcept nogil:
    """One step of Huber's proposal 2 for the scale of this row's residuals."""
    cdef double sum = 0
    cdef Py_ssize_t i
    for i in range(row.n):
        sum += (row.trust[i] > 0) * min(square_of(row, i), HUBER * HUBER * variance)
    return sum / (CLIPPED_VARIANCE * max(row.freedom, 1))


cdef enum Excess:
    NONE, BEYOND_THRESHOLD, BEYOND_CUTOFF


cdef Excess largest_excess(const Model* m, Row* row, double noise) noexcept nogil:
    """Write the row's `squares`, and say how far they go."""
    cdef Py_ssize_t i
    cdef Excess largest = NONE
    cdef double square
    for i in range(row.n):
        row.squares[i] = square = square_of(row, i)
        if square > HUBER * HUBER * noise and square > threshold_of(m, row, i):
            largest = BEYOND_CUTOFF if 0 < cutoff_of(m, row, i) < square else max(largest, BEYOND_THRESHOLD)
    return largest


cdef void reweight(const Model* m, Row* row, bint streaming, Scratch* s) noexcept nogil:
    """Go on from a solved row to the minimum of the robust loss."""
    cdef Py_ssize_t i, n_solves
    cdef Excess excess
    cdef double excused, variance = INFINITY
    cdef double noise = m.tally.noise * (1 if streaming else 1 + m.tally.threshold_scale)
    for n_solves in range(MOST_REWEIGHTS):
        excess, excused = largest_excess(m, row, noise), INFINITY
        if excess == NONE and n_solves == 0:
            return
        # The thresholds start at the row's own scale, and fall. A row from a new subspace is
        # wrong throughout, so its thresholds stay high.
        for i in range(SCALE_STEPS):
            variance = max(noise, clipped_variance(row, variance))
        if excess == BEYOND_CUTOFF:
            excused = ROW_LIMIT * select(row.squares, row.n, row.n // 2)
            variance = max(noise, min(variance, excused / (WILD * HUBER * HUBER)))
        if set_trust(m, row, variance, excused) < (ROUGHLY_SETTLED if streaming else SETTLED):
            break
        solve_weighted(m, row, s)
    drop_rejected(row)
    # In learning, a row may not count as far more than the usual noise, unless the subspace has changed.
    if variance > WILD * WILD * noise and not (streaming and m.tally.surprises >= SURPRISES):
        set_trust(m, row, WILD * WILD * noise, INFINITY)


cdef void clip_for_learning(const Model* m, Row* row) noexcept nogil:
    """Among many outliers, give the larger residuals of a solved row less weight in the step."""
    cdef Py_ssize_t i
    cdef double threshold, share = LEARNING_LIMIT * (1 + m.tally.tolerance)
    for i in range(row.n if share < 1 else 0):
        threshold = share * limit_of(m, row, i)
        if 0 < threshold < square_of(row, i):
            row.trust[i] = min(row.trust[i], sqrt(threshold / square_of(row, i)))


cdef double weighted_error(const Model* m, const Row* row) noexcept nogil:
    """The row's squared residual, as the loss has clipped it."""
    cdef double error = 0
    cdef Py_ssize_t i
    if not m.settings.huber:
        return row.error
    for i in range(row.n):
        error += abs2(row.trust[i] * row.residual[i])
    return error


cdef void find_row_noise(const Model* m, Row* row) noexcept nogil:
    """Set `noise` and `level`. The fewer its entries, the more their logarithms shrink to zero.

    In real data the rows with the largest residuals are also the largest, and have the most to
    teach. So none is solved or weighed as if it were noisier than the mean.
    """
    cdef double ratio = weighted_error(m, row) / (row.freedom * m.tally.noise + TINY)
    cdef double evidence = row.freedom * log(min(max(ratio, QUIETEST), 1 / TINY))
    row.noise = exp(evidence / (row.freedom + NOISE_ENTRIES))
    row.level = exp(min(evidence, 0) / (row.freedom + LEVEL_ENTRIES))


cdef void solve_row(const Model* m, Row* row, bint streaming, Scratch* s) noexcept nogil:
    """Make every stage for the row in hand."""
    start_row(m, row, streaming, s)
    if m.settings.huber:
        solve_within_fences(m, row, s)
        reweight(m, row, streaming, s)
    else:
        solve_weighted(m, row, s)
    if m.settings.per_row:
        find_row_noise(m, row)
        if row.level < 1:
            solve_coefficients(m, row, s)
            find_residuals(m, row, s)
            find_row_noise(m, row)
