# A stream's statistics of each column alone, in the data's units: its mean and variance, which give
# its scale, and how well the subspace has predicted it (see model/imputation.pxi).

# The window of the mean and the variance, in entries. It gives the standard deviation within a few
# per cent, so that the scale of a stationary column does not change.
cdef double COLUMN_WINDOW = 1000
# A scale is updated once its square is wrong by this factor. That is accurate enough to weight the
# columns fairly, and each update disturbs PAST and GROUSE.
cdef double SCALE_SLACK = 1.5
cdef double MIN_SCALE = 1e-100  # the scale of a column of zeros: the smallest size that input may have
cdef double SCORE_WINDOW = 10  # predictions; few, so that the shrinkage follows the subspace

# Leave-one-out predictions cost as much as PAST's whole step, so they are scored in only a fraction
# of the rows, and in fewer of the complete rows. A column's first entries are all scored. Scoring
# every row would lower the error on real series by 2%.
cdef double SCORED = 0.15, SCORED_COMPLETE = 0.1  # the second is divided by the rank
# The fraction of complete rows that update the means and variances: the first number, or the second
# divided by the number of rows so far if that is larger.
cdef double COUNTED_COMPLETE = 0.02, FIRST_COUNTED = 6
cdef double GOLDEN = 0.6180339887498949  # its multiples sample the rows evenly, whatever their period


cdef inline bint is_warming_up(const Model* m, Py_ssize_t j) noexcept nogil:
    return m.columns[j].count < WARM_UP_ENTRIES + STORED_ENTRIES * m.settings.huber


cdef void init_column(Model* m, const Row* row, Py_ssize_t j, Scratch* s) noexcept nogil:
    """Initialise a column's statistics from the model of a batch fit."""
    cdef Column* c = m.columns + j
    cdef double square, unit = m.scale[j] * m.scale[j], signal = quadratic(m, m.prior, j, s.parts)
    cdef scalar mean = offset_of(m, j) + dot(row_of(m, j), row.center, m.width)
    c.count, mean_of(c)[0] = min(m.features[j].count, COLUMN_WINDOW), mean * m.scale[j]
    c.agreement = c.spread = unit * signal
    c.error = unit * noise_of(m, j)
    c.variance = c.baseline = c.spread + c.error
    square = c.variance + (0 if m.settings.center else abs2(mean_of(c)[0]))
    c.gauge = unit / square if square >= MIN_VARIANCE else 0


cdef void init_columns(Model* m, Row* row, Scratch* s) noexcept nogil:
    cdef Py_ssize_t j
    set_center(m, row)
    for j in range(m.n_features):
        if m.columns[j].count == 0 and m.features[j].count > 0:
            init_column(m, row, j, s)
        m.n_warming_up += is_warming_up(m, j)


cdef void set_scale(Model* m, const Row* row, Py_ssize_t j, double new, scalar mean) noexcept nogil:
    """Set a feature's scale and its mean. Its loadings keep their values, in the new unit."""
    m.scale[j] = new
    row_of(m, j)[m.rank] = 0
    if m.settings.center:
        row_of(m, j)[m.rank] = conj(mean * (1 / new) - dot(row_of(m, j), row.center, m.width))
    if m.lagged:  # this change must not count as a movement of the subspace
        copy(m.lagged + j * m.width, row_of(m, j), m.width)


cdef void multiply_feature(Model* m, Py_ssize_t j, scalar factor) noexcept nogil:
    """Change the model as if all values of feature j had been multiplied by `factor`."""
    cdef Py_ssize_t i, width = m.width
    for i in range(width):
        m.basis[j * width + i] *= conj(factor)
        if m.pending:
            m.pending[j * width + i] *= conj(factor)
        if m.lagged:
            m.lagged[j * width + i] *= conj(factor)
        if m.settings.method == GROUSE:
            m.correlations[j * width + i] *= conj(factor)
    invalidate_inverses(m)
    m.features[j].noise *= abs2(factor)
    m.features[j].energy *= abs2(factor)


cdef void update_scales(Model* m, Row* row, Entries given, bint skip_outliers) noexcept nogil:
    """Update the scale of each observed feature.

    The new entry is included, so that a huge value cannot dominate its row. With `skip_outliers`,
    entries that may turn out to be outliers are ignored.
    """
    cdef Py_ssize_t i, j, n = given.n
    cdef const int* index = given.index
    cdef const scalar* value = given.value
    cdef Column* c
    cdef scalar centred, mean
    cdef double old, new, unit
    set_center(m, row)
    for i in range(n):
        j = index[i]
        c, unit = m.columns + j, m.scale[j]
        mean = mean_of(c)[0]
        if skip_outliers and (is_withheld(m, j) or is_far(m, c, value[i])):
            continue
        centred, old = value[i] - mean, c.variance
        if not m.settings.center:
            centred, old = value[i], old + abs2(mean)
        new = old + row.relative_weight * (abs2(centred) - old) / (c.count + row.relative_weight)
        new *= c.gauge or 1
        if is_unseen(m, j) or new < MIN_VARIANCE:  # the column has been constant so far
            if c.count == 0:
                m.scale[j] = max(sqrt(abs2(value[i])), MIN_SCALE)
        elif old < MIN_VARIANCE:
            if not m.tally.oriented:  # a random initial basis gets the column's sign
                multiply_feature(m, j, centred * (1 / sqrt(abs2(centred))))
            set_scale(m, row, j, sqrt(new), mean)
        elif new > SCALE_SLACK * unit * unit or SCALE_SLACK * new < unit * unit:
            check_spike(m, j, value[i], row.relative_weight)
            if rotates_basis(m):  # the basis has to stay orthonormal
                mean = offset_of(m, j) + dot(row_of(m, j), row.center, m.width)
                set_scale(m, row, j, sqrt(new), mean * unit)
            else:
                m.scale[j] = sqrt(new)
                multiply_feature(m, j, unit / m.scale[j])


cdef scalar leave_one_out_estimate(const Model* m, const Row* row, Py_ssize_t i, Part* part) noexcept nogil:
    """Predict entry i from the rest of the solved row: its error is e / (1 - leverage)."""
    cdef Py_ssize_t j = row.index[i]
    cdef double rest = one_minus_leverage(m, row, i, part)
    cdef scalar error
    if not rest > LEVERAGE_MARGIN:
        return mean_of(m.columns + j)[0]
    error = row.value[i] - dot(row_of(m, j), row.coef, m.width) if row.projected else row.residual[i]
    return (row.value[i] - error * (1 / rest)) * m.scale[j]


cdef inline void score_prediction(
    Model* m, Py_ssize_t j, scalar x, scalar estimate, double weight
) noexcept nogil:
    """Update the statistics of how well column j is predicted, from one entry x and its estimate."""
    cdef Column* c = m.columns + j
    cdef scalar p = limit_estimate(m, j, estimate - mean_of(c)[0])
    cdef double rate = weight / (SCORE_WINDOW - 1 + weight)
    x -= mean_of(c)[0]
    c.agreement += rate * (real(conj(x) * p) - c.agreement)
    c.spread += rate * (abs2(p) - c.spread)
    c.error += rate * (abs2(x - p) - c.error)
    c.baseline += rate * (abs2(x) - c.baseline)


cdef inline void count_entry(Model* m, Py_ssize_t j, scalar x, double weight) noexcept nogil:
    """Update the count, the mean and the variance of column j from one entry x."""
    cdef Column* c = m.columns + j
    cdef scalar centred = x - mean_of(c)[0]
    cdef double count = min(c.count, COLUMN_WINDOW - 1) + weight, rate = weight / count
    cdef bint was_warming_up = is_warming_up(m, j)
    c.count = count
    mean_of(c)[0] += centred * rate
    c.variance = (1 - rate) * (c.variance + rate * abs2(centred))
    set_range(m, j)
    if was_warming_up:
        m.n_warming_up -= not is_warming_up(m, j)
        check_early_spike(m, j, x, weight)


cdef void score_task(Part* part) noexcept nogil:
    cdef const Row* row = part.row
    cdef Model* m = part.model
    cdef Py_ssize_t i, j
    cdef bint sampled = part.args != NULL
    for i in range(part.start, part.stop):
        j = row.index[i]
        if m.columns[j].count > 0 and (sampled or is_warming_up(m, j)):
            score_prediction(
                m, j, row.value[i] * m.scale[j], leave_one_out_estimate(m, row, i, part), row.relative_weight
            )


cdef void update_columns(Model* m, const Row* row, Entries given, bint solved, Scratch* s) noexcept nogil:
    """Update the columns' statistics from a row's entries and their leave-one-out predictions."""
    cdef Py_ssize_t i
    cdef bint complete = given.n == m.n_features and m.tally.steps > 1
    # With `lasting`, the window depends on these statistics, and empty rows must not change it.
    cdef double draw = GOLDEN * (m.tally.steps - m.settings.lasting * m.tally.empty)
    draw -= <long long> draw
    cdef bint sampled = draw < (SCORED_COMPLETE / max(m.rank, 5) if complete else SCORED)
    if 0 < given.n < m.n_features:  # so that the statistics are ready for the first missing values
        m.tally.incomplete += 1
        sampled = sampled or m.tally.incomplete <= WARM_UP_ENTRIES
    cdef double chance = max(COUNTED_COMPLETE, FIRST_COUNTED / m.tally.steps) if complete else SCORED
    cdef bint is_always = m.settings.scale or m.settings.huber, counted = is_always or draw < chance
    # While all rows are complete, a sampled row also counts for the skipped ones. Otherwise the
    # first rows would dominate.
    cdef double weight = row.relative_weight / (min(chance, 1) if m.tally.complete and complete and not is_always else 1)
    if solved and shrinks_imputed(m) and (sampled or (m.n_warming_up and not complete)):
        parallel_for(score_task, m, row, m if sampled else NULL, row.n, m.rank * m.width, s)
    for i in range(given.n if counted or m.n_warming_up else 0):
        if is_warming_up(m, given.index[i]):
            count_entry(m, given.index[i], given.value[i], row.relative_weight)
        elif counted:
            count_entry(m, given.index[i], given.value[i], weight)
