# What a stream knows of each column by itself, in the data's units: its mean and variance,
# which give its scale, and how well the subspace has predicted it (see imputation.pxi).

# Entries that the mean and the variance remember: enough to hold a deviation within a few
# per cent, so that the scale of a steady column stays put.
cdef double COLUMN_WINDOW = 1000
# A scale moves once its square is out by this factor. Units need be no closer to weigh
# the columns fairly, and each move disturbs PAST and GROUSE.
cdef double SCALE_SLACK = 1.5
cdef double NO_SCALE = 1e-100  # for a column of zeros: the least size that input may have
cdef double RECORD_WINDOW = 10  # predictions: few, so that the weight follows the subspace

# Predicting an entry from the rest of its row costs as much as PAST's whole step, so only
# a share of the rows are judged, and a smaller one of those with no holes to fill. A column's
# first entries are all judged. Judging every row lowers the error on real series by 2%.
cdef double JUDGED = 0.15, JUDGED_COMPLETE = 0.1  # the second over the rank
cdef double COUNTED_COMPLETE = 0.02, FIRST_COUNTED = 6  # for the mean; the second over the rows so far
cdef double GOLDEN = 0.6180339887498949  # its multiples fall in step with no season


cdef inline bint is_young(const Model* m, Py_ssize_t j) noexcept nogil:
    return m.columns[j].count < FIRST_ENTRIES + KEPT * m.settings.huber


cdef void adopt_column(Model* m, const Row* row, Py_ssize_t j, Scratch* s) noexcept nogil:
    """Start the record of a column that a batch fit has seen, from what that fit believes."""
    cdef Column* c = m.columns + j
    cdef double square, unit = m.scale[j] * m.scale[j], signal = quadratic(m, m.prior, j, s.parts)
    cdef scalar mean = offset_of(m, j) + dot(row_of(m, j), row.center, m.width)
    c.count, mean_of(c)[0] = min(m.features[j].count, COLUMN_WINDOW), mean * m.scale[j]
    c.agreement = c.spread = unit * signal
    c.error = unit * noise_of(m, j)
    c.variance = c.baseline = c.spread + c.error
    square = c.variance + (0 if m.settings.center else abs2(mean_of(c)[0]))
    c.gauge = unit / square if square >= SILENT else 0


cdef void adopt_columns(Model* m, Row* row, Scratch* s) noexcept nogil:
    cdef Py_ssize_t j
    set_center(m, row)
    for j in range(m.n_features):
        if m.columns[j].count == 0 and m.features[j].count > 0:
            adopt_column(m, row, j, s)
        m.n_young += is_young(m, j)


cdef void set_scale(Model* m, const Row* row, Py_ssize_t j, double new, scalar mean) noexcept nogil:
    """Change a feature's unit, and give it this mean. Its loadings stay, in the new unit."""
    m.scale[j] = new
    row_of(m, j)[m.rank] = 0
    if m.settings.center:
        row_of(m, j)[m.rank] = conj(mean * (1 / new) - dot(row_of(m, j), row.center, m.width))
    if m.lagged:  # that was no movement of the subspace
        copy(m.lagged + j * m.width, row_of(m, j), m.width)


cdef void multiply_feature(Model* m, Py_ssize_t j, scalar factor) noexcept nogil:
    """Multiply all that the model says of a feature."""
    cdef Py_ssize_t i, width = m.width
    for i in range(width):
        m.basis[j * width + i] *= conj(factor)
        if m.pending:
            m.pending[j * width + i] *= conj(factor)
        if m.lagged:
            m.lagged[j * width + i] *= conj(factor)
        if m.settings.method == GROUSE:
            m.correlations[j * width + i] *= conj(factor)
    forget_inverses(m)
    m.features[j].noise *= abs2(factor)
    m.features[j].energy *= abs2(factor)


cdef void follow_scales(Model* m, Row* row, Entries given, bint screens) noexcept nogil:
    """Bring each entry's scale up to date. The entry counts, so a spike cannot swamp its row.

    If it `screens`, it passes over entries that may prove to be outliers.
    """
    cdef Py_ssize_t i, j, n = given.n
    cdef const int* index = given.index
    cdef const scalar* value = given.value
    cdef Column* c
    cdef scalar deviation, mean
    cdef double old, new, unit
    set_center(m, row)
    for i in range(n):
        j = index[i]
        c, unit = m.columns + j, m.scale[j]
        mean = mean_of(c)[0]
        if screens and (is_withheld(m, j) or is_far(m, c, value[i])):
            continue
        deviation, old = value[i] - mean, c.variance
        if not m.settings.center:
            deviation, old = value[i], old + abs2(mean)
        new = old + row.share * (abs2(deviation) - old) / (c.count + row.share)
        new *= c.gauge or 1
        if is_unknown(m, j) or new < SILENT:  # it has not varied yet
            if c.count == 0:
                m.scale[j] = max(sqrt(abs2(value[i])), NO_SCALE)
        elif old < SILENT:
            if not m.tally.oriented:  # a random start takes the column's sign
                multiply_feature(m, j, deviation * (1 / sqrt(abs2(deviation))))
            set_scale(m, row, j, sqrt(new), mean)
        elif new > SCALE_SLACK * unit * unit or SCALE_SLACK * new < unit * unit:
            note_spike(m, j, value[i], row.share)
            if is_rank_one(m):  # whose basis has to stay orthonormal
                mean = offset_of(m, j) + dot(row_of(m, j), row.center, m.width)
                set_scale(m, row, j, sqrt(new), mean * unit)
            else:
                m.scale[j] = sqrt(new)
                multiply_feature(m, j, unit / m.scale[j])


cdef scalar left_out_estimate(const Model* m, const Row* row, Py_ssize_t i, Part* part) noexcept nogil:
    """Predict entry i from the rest of the solved row: its error is e / (1 - leverage)."""
    cdef Py_ssize_t j = row.index[i]
    cdef double rest = rest_of_row(m, row, i, part)
    cdef scalar error
    if not rest > LEAST_REST:
        return mean_of(m.columns + j)[0]
    error = row.value[i] - dot(row_of(m, j), row.coef, m.width) if row.projected else row.residual[i]
    return (row.value[i] - error * (1 / rest)) * m.scale[j]


cdef inline void judge(Model* m, Py_ssize_t j, scalar x, scalar estimate, double share) noexcept nogil:
    cdef Column* c = m.columns + j
    cdef scalar p = within_reach(m, j, estimate - mean_of(c)[0])
    cdef double rate = share / (RECORD_WINDOW - 1 + share)
    x -= mean_of(c)[0]
    c.agreement += rate * (real(conj(x) * p) - c.agreement)
    c.spread += rate * (abs2(p) - c.spread)
    c.error += rate * (abs2(x - p) - c.error)
    c.baseline += rate * (abs2(x) - c.baseline)


cdef inline void count_entry(Model* m, Py_ssize_t j, scalar x, double share) noexcept nogil:
    cdef Column* c = m.columns + j
    cdef scalar deviation = x - mean_of(c)[0]
    cdef double count = min(c.count, COLUMN_WINDOW - 1) + share, rate = share / count
    cdef bint was_young = is_young(m, j)
    c.count = count
    mean_of(c)[0] += deviation * rate
    c.variance = (1 - rate) * (c.variance + rate * abs2(deviation))
    set_range(m, j)
    if was_young:
        m.n_young -= not is_young(m, j)
        note_early_spike(m, j, x, share)


cdef void judge_task(Part* part) noexcept nogil:
    cdef const Row* row = part.row
    cdef Model* m = part.model
    cdef Py_ssize_t i, j
    cdef bint sampled = part.given != NULL
    for i in range(part.start, part.stop):
        j = row.index[i]
        if m.columns[j].count > 0 and (sampled or is_young(m, j)):
            judge(m, j, row.value[i] * m.scale[j], left_out_estimate(m, row, i, part), row.share)


cdef void record_columns(Model* m, const Row* row, Entries given, bint solved, Scratch* s) noexcept nogil:
    """Fold a row's entries, and how well they were predicted, into their columns' records."""
    cdef Py_ssize_t i
    cdef bint complete = given.n == m.n_features and m.tally.steps > 1
    # A `lasting` memory depends on these records, and empty rows must not change it.
    cdef double draw = GOLDEN * (m.tally.steps - m.settings.lasting * m.tally.empty)
    draw -= <long long> draw
    cdef bint sampled = draw < (JUDGED_COMPLETE / max(m.rank, 5) if complete else JUDGED)
    if 0 < given.n < m.n_features:  # so that the records are ready for the first missing values
        m.tally.incomplete += 1
        sampled = sampled or m.tally.incomplete <= FIRST_ENTRIES
    cdef double chance = max(COUNTED_COMPLETE, FIRST_COUNTED / m.tally.steps) if complete else JUDGED
    cdef bint is_always = m.settings.scale or m.settings.huber, counted = is_always or draw < chance
    # While all are complete, a row stands for those passed over, or the first ones would decide.
    cdef double share = row.share / (min(chance, 1) if m.tally.complete and complete and not is_always else 1)
    if solved and shrinks_imputed(m) and (sampled or (m.n_young and not complete)):
        parallel_for(judge_task, m, row, m if sampled else NULL, row.n, m.rank * m.width, s)
    for i in range(given.n if counted or m.n_young else 0):
        if is_young(m, given.index[i]):
            count_entry(m, given.index[i], given.value[i], row.share)
        elif counted:
            count_entry(m, given.index[i], given.value[i], share)
