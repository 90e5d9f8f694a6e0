# Solve a row under `loss="huber"` and `noise="per_row"`, by iteratively reweighted least squares.
#
# Each column has two thresholds for outliers. Its `fence` applies to an entry's squared distance
# from the column's mean, and its `limit` applies to an entry's squared residual.
#
# The robust loss is Huber's loss with a cutoff. An entry has full weight up to a threshold, which
# is at least its column's limit. Beyond that its weight is threshold / |e|. Beyond the cutoff,
# which is the limit times 1 + `tolerance`, its weight is zero.
#
# This loss has local minima. So the first solve leaves out the entries beyond their fences, which
# least squares would fit almost exactly. Entries whose final weight is zero are outliers, and are
# removed from the row as if they were missing.

cdef double HUBER = 1.345  # the smallest threshold, in standard deviations of the noise
# Times the limit, for consecutive large residuals: the level may have shifted.
cdef double RUN_THRESHOLD = 9
# An entry within this multiple of its row's median squared residual is not cut off.
cdef double ROW_LIMIT = 12
cdef double LARGE_ROW = 20  # the same, for squared distances from the columns' means
# A far entry is an inlier if its row predicts this fraction of its distance from the mean.
cdef double SUPPORT = 0.25
# Reweighting stops when no weight changes by this fraction: in a batch fit, and in a stream.
cdef double BATCH_TOL = 0.02, STREAM_TOL = 0.25
# Beyond this fraction of the cutoff, the update of the basis uses Huber's weights, so that it tends
# to a median.
cdef double LEARNING_LIMIT = 0.15

# A row's noise variance is shrunk towards σ², which counts as this many entries. The second number
# is for `capped_noise`, where an error does more harm.
cdef double NOISE_ENTRIES = 3, CAPPED_NOISE_ENTRIES = 10
cdef double MIN_ROW_NOISE = 1e-4  # as a fraction of σ², so that an exact row does not get all the weight

cdef enum:
    MAX_REWEIGHTS = 50  # two or three are usual
    SCALE_STEPS = 3      # updates of the row's scale per reweighting; they cost far less than a solve


cdef inline scalar* last_of(const Column* c) noexcept nogil:
    return <scalar*> &c.last


cdef inline scalar* accepted_of(const Column* c) noexcept nogil:
    return <scalar*> &c.accepted


cdef inline bint is_far(const Model* m, const Column* c, scalar x) noexcept nogil:
    """Whether x is beyond the fence: far from its column's mean, and in a stream from its last inlier too."""
    if not (c.fence > 0 and abs2(x - mean_of(c)[0]) > max(c.fence, c.limit)):
        return False
    return m.first == NULL or abs2(x - accepted_of(c)[0]) > c.fence


cdef inline double limit_of(const Model* m, const Row* row, Py_ssize_t i) noexcept nogil:
    """The column's `limit`, in the units of entry i's weighted squared residual."""
    cdef double unit = m.scale[row.index[i]]
    return m.columns[row.index[i]].limit * row.weight[i] / (unit * unit)


cdef inline double threshold_of(const Model* m, const Row* row, Py_ssize_t i) noexcept nogil:
    """The squared residual up to which entry i has full weight, however small the noise is.

    A high threshold lets a stream follow each column quickly, which helps to impute the next row.
    With `lasting` it is high only if sudden outliers are common. Otherwise the subspace would
    absorb, for example, objects that move slowly through a video.
    """
    if m.first != NULL and m.settings.lasting:
        return limit_of(m, row, i) / (1 + m.tally.tolerance)
    cdef bint is_in_run = m.first != NULL and m.columns[row.index[i]].run > 0
    return limit_of(m, row, i) * min(1 + m.tally.tolerance, RUN_THRESHOLD if is_in_run else 1)


cdef inline double cutoff_of(const Model* m, const Row* row, Py_ssize_t i) noexcept nogil:
    """The squared residual beyond which entry i has weight zero. Zero means no cutoff."""
    return limit_of(m, row, i) * (1 + m.tally.tolerance)


cdef inline double square_of(const Row* row, Py_ssize_t i) noexcept nogil:
    return row.weight[i] * abs2(row.residual[i])


cdef inline Py_ssize_t partition(double* x, Py_ssize_t n, double pivot, bint with_equal) noexcept nogil:
    """Move the values below the pivot to the front, and count them. It is branchless, for speed."""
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
        if n_below == 0:  # the pivot is the minimum, or NaN
            n_below = partition(x, n, pivot, True)
            if k < n_below or n_below == 0:
                return pivot
        x, n, k = x + n_below, n - n_below, k - n_below


cdef void drop_outliers(Row* row) noexcept nogil:
    """Remove the entries of weight zero from the row."""
    cdef Py_ssize_t i, n = 0
    if row.n_outliers == 0:
        return
    for i in range(row.n):
        row.kept_index[n], row.kept_value[n] = row.index[i], row.value[i]
        row.weight[n], row.residual[n], row.robust_weight[n] = row.weight[i], row.residual[i], row.robust_weight[i]
        n += row.robust_weight[n] > 0
    row.index, row.value, row.n, row.n_outliers = row.kept_index, row.kept_value, n, 0
    row.error = 0
    for i in range(n):
        row.error += abs2(row.residual[i])


cdef inline double distance_over_fence(const Model* m, const Row* row, Py_ssize_t i) noexcept nogil:
    """Entry i's squared distance from its column's mean, divided by the fence."""
    cdef const Column* c = m.columns + row.index[i]
    return abs2(row.value[i] * m.scale[row.index[i]] - mean_of(c)[0]) / c.fence if c.fence > 0 else 0


cdef bint is_supported(const Model* m, const Row* row, Py_ssize_t i, Part* part) noexcept nogil:
    """Whether the rest of the solved row predicts enough of entry i's distance from its mean."""
    cdef Py_ssize_t j = row.index[i]
    cdef scalar distance = row.value[i] - mean_of(m.columns + j)[0] * (1 / m.scale[j])
    cdef double rest = one_minus_leverage(m, row, i, part) if row.robust_weight[i] else 1
    if not row.robust_weight[i] and 0 < cutoff_of(m, row, i) < square_of(row, i):
        return False
    return real(conj(distance) * row.residual[i]) < (1 - SUPPORT) * rest * abs2(distance)


cdef inline bint is_same(scalar x, scalar y) noexcept nogil:
    return abs2(x - y) < ROUNDING * ROUNDING * abs2(x)


cdef void solve_within_fences(const Model* m, Row* row, Scratch* s) noexcept nogil:
    """Solve the row without the entries that are beyond their fences and that the others do not support.

    Those entries start with weight zero, unless the whole row is large. Each of them may then
    change once between inlier and outlier.
    """
    cdef Py_ssize_t i, k, n_far = 0, n_undecided = 0, n_changed = 1
    cdef scalar x, sentinel = 0
    cdef bint has_sentinel = False
    cdef double row_cutoff = 0
    cdef int* far = row.sample
    for i in range(row.n):
        x = row.value[i] * m.scale[row.index[i]]
        if is_far(m, m.columns + row.index[i], x):
            if not has_sentinel:  # two equal far entries are a sentinel value, such as -9999
                has_sentinel, sentinel = n_far and is_same(x, sentinel), x
            far[n_far] = i
            n_far += 1
    row.n_far = n_far
    if n_far > 1 and (m.first == NULL or m.tally.tolerance > 1):
        for i in range(row.n):
            row.squares[i] = distance_over_fence(m, row, i)
        row_cutoff = LARGE_ROW * select(row.squares, row.n, row.n // 2)
    for k in range(n_far):
        i = far[n_undecided] = far[k]
        if has_sentinel and is_same(row.value[i] * m.scale[row.index[i]], sentinel):
            row.robust_weight[i] = 0
        else:
            row.robust_weight[i] = distance_over_fence(m, row, i) < row_cutoff
            n_undecided += 1
        row.n_outliers += row.robust_weight[i] == 0
    while n_changed:
        solve_weighted(m, row, s)
        n_changed, n_far, n_undecided = 0, n_undecided, 0
        for k in range(n_far):
            i = far[n_undecided] = far[k]
            if is_supported(m, row, i, s.parts) == (row.robust_weight[i] > 0):
                n_undecided += 1
            else:
                row.n_outliers += 1 if row.robust_weight[i] else -1
                row.robust_weight[i] = 1 - row.robust_weight[i]
                n_changed += 1
    drop_outliers(row)


cdef double set_robust_weights(const Model* m, Row* row, double variance, double row_cutoff) noexcept nogil:
    """Set the robust weights for a noise variance. Return their largest relative change.

    No entry whose squared residual is within `row_cutoff` gets weight zero.
    """
    cdef double robust_weight, square, threshold, change = 0
    cdef Py_ssize_t i
    row.n_outliers = 0
    for i in range(row.n):
        square, robust_weight = square_of(row, i), 1
        if square > HUBER * HUBER * variance:
            threshold = max(HUBER * HUBER * variance, threshold_of(m, row, i))
            if square > row_cutoff and 0 < cutoff_of(m, row, i) < square:
                robust_weight = 0
                row.n_outliers += 1
            elif square > threshold:
                robust_weight = sqrt(threshold / square)
        if robust_weight != row.robust_weight[i]:
            change = max(change, fabs(robust_weight - row.robust_weight[i]) / (robust_weight + TINY))
            row.robust_weight[i] = robust_weight
    return change


cdef double clipped_variance(const Row* row, double variance) noexcept nogil:
    """One step of Huber's proposal 2 for the scale of this row's residuals."""
    cdef double sum = 0
    cdef Py_ssize_t i
    for i in range(row.n):
        sum += (row.robust_weight[i] > 0) * min(square_of(row, i), HUBER * HUBER * variance)
    return sum / (CLIPPED_VARIANCE * max(row.freedom, 1))


cdef enum Excess:
    NONE, BEYOND_THRESHOLD, BEYOND_CUTOFF


cdef Excess largest_excess(const Model* m, Row* row, double noise) noexcept nogil:
    """Write the squared residuals to `row.squares`, and return the highest bound that one exceeds."""
    cdef Py_ssize_t i
    cdef Excess largest = NONE
    cdef double square
    for i in range(row.n):
        row.squares[i] = square = square_of(row, i)
        if square > HUBER * HUBER * noise and square > threshold_of(m, row, i):
            largest = BEYOND_CUTOFF if 0 < cutoff_of(m, row, i) < square else max(largest, BEYOND_THRESHOLD)
    return largest


cdef void reweight(const Model* m, Row* row, bint streaming, Scratch* s) noexcept nogil:
    """Reweight a solved row and solve it again, until the robust loss is at a minimum."""
    cdef Py_ssize_t i, n_solves
    cdef Excess excess
    cdef double row_cutoff, variance = INFINITY
    cdef double noise = m.tally.noise * (1 if streaming else 1 + m.tally.threshold_scale)
    for n_solves in range(MAX_REWEIGHTS):
        excess, row_cutoff = largest_excess(m, row, noise), INFINITY
        if excess == NONE and n_solves == 0:
            return
        # The thresholds start at the scale of the row's own residuals, and then fall. A row from a
        # new subspace has large residuals everywhere, so its thresholds stay high.
        for i in range(SCALE_STEPS):
            variance = max(noise, clipped_variance(row, variance))
        if excess == BEYOND_CUTOFF:
            row_cutoff = ROW_LIMIT * select(row.squares, row.n, row.n // 2)
            variance = max(noise, min(variance, row_cutoff / (OUTLIER_STDS * HUBER * HUBER)))
        if set_robust_weights(m, row, variance, row_cutoff) < (STREAM_TOL if streaming else BATCH_TOL):
            break
        solve_weighted(m, row, s)
    drop_outliers(row)
    # For the update, limit the row's influence by the usual noise, unless the subspace has changed.
    if variance > OUTLIER_STDS * OUTLIER_STDS * noise and not (streaming and m.tally.surprises >= CHANGE_EVIDENCE):
        set_robust_weights(m, row, OUTLIER_STDS * OUTLIER_STDS * noise, INFINITY)


cdef void clip_for_learning(const Model* m, Row* row) noexcept nogil:
    """If outliers are common, give the row's larger residuals less weight in the update of the basis."""
    cdef Py_ssize_t i
    cdef double threshold, fraction = LEARNING_LIMIT * (1 + m.tally.tolerance)
    for i in range(row.n if fraction < 1 else 0):
        threshold = fraction * limit_of(m, row, i)
        if 0 < threshold < square_of(row, i):
            row.robust_weight[i] = min(row.robust_weight[i], sqrt(threshold / square_of(row, i)))


cdef double weighted_error(const Model* m, const Row* row) noexcept nogil:
    """The row's sum of squared residuals, each multiplied by its robust weight first."""
    cdef double error = 0
    cdef Py_ssize_t i
    if not m.settings.huber:
        return row.error
    for i in range(row.n):
        error += abs2(row.robust_weight[i] * row.residual[i])
    return error


cdef void find_row_noise(const Model* m, Row* row) noexcept nogil:
    """Set `noise` and `capped_noise`. The fewer entries the row has, the closer both are to one.

    In real data, the rows with the largest residuals are also the largest and the most informative.
    So no row is solved or weighted as if it were noisier than average.
    """
    cdef double ratio = weighted_error(m, row) / (row.freedom * m.tally.noise + TINY)
    cdef double evidence = row.freedom * log(min(max(ratio, MIN_ROW_NOISE), 1 / TINY))
    row.noise = exp(evidence / (row.freedom + NOISE_ENTRIES))
    row.capped_noise = exp(min(evidence, 0) / (row.freedom + CAPPED_NOISE_ENTRIES))


cdef void solve_row(const Model* m, Row* row, bint streaming, Scratch* s) noexcept nogil:
    """Find the current row's coefficients and residuals, under the chosen loss and noise model."""
    start_row(m, row, streaming, s)
    if m.settings.huber:
        solve_within_fences(m, row, s)
        reweight(m, row, streaming, s)
    else:
        solve_weighted(m, row, s)
    if m.settings.per_row:
        find_row_noise(m, row)
        if row.capped_noise < 1:
            solve_coefficients(m, row, s)
            find_residuals(m, row, s)
            find_row_noise(m, row)
