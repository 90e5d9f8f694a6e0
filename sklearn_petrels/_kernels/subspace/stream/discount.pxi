# The automatic discount factor, λ = 1 - 1 / window. docs/mathematics.md has the formulas.
#
# The basis minus its recent mean, `lagged`, is the direction in which it has been moving. If the
# residual points the same way, the basis lags behind the data, and the window gets shorter. If it
# points the opposite way, the basis has fitted noise, and the window gets longer.
#
# Windows are in rows. T is the length of a sweep, `sweep_rows`.

cdef double LAG = 1 / 3.0  # `lagged` averages over this part of the window; older bases had other coordinates
cdef double WINDOW_RATE = 1.9  # the change of log(window) in T rows, if the cosine is one
cdef double MAX_LOG_STEP = 0.25  # the largest change of log(window) in one row, when T is tiny
# Errors in a row's coefficients make the residual and the movement agree a little, even if the
# subspace is constant. This is their cosine at a window of T. It falls as 1 / √window.
cdef double CHANCE_COSINE = 0.14
cdef double MIN_SWEEPS = 0.25  # the shortest window, in sweeps
# Rows that the longest window gains per row, so that early errors are forgotten.
cdef double WINDOW_GROWTH = 0.2
cdef double KEPT_AT_CHANGE = 0.35  # after a change of subspace, this part of `first_window` is kept

# A gap is a run of missing values in one feature. During a gap the feature's loadings do not
# change, so they should not depend on only a few rows before it. The window therefore spans several
# gaps, and their number is learned. These are its initial value, learning rate and bounds.
cdef double GAPS_SPANNED = 4.5, SPAN_RATE = 0.005, MIN_SPANNED = 0.2, MAX_SPANNED = 12
cdef double GAP_WINDOW = 1000  # rows over which gaps and the autocorrelation are averaged
# These two keep a rare gap from deciding the window, however long it is. The first is in rows, and
# the second is added to every entry's gap in the denominator.
cdef double MAX_GAP = 100, GAP_OFFSET = 0.02

# A shared R counts every row for every feature. It needs this many rows per unknown, times the
# fraction of the variance that is still unexplained. PAST's R does not include the posterior
# covariance, and so needs more.
cdef double SIMPLIFIED_ROWS = 0.5, PAST_ROWS = 1.5
cdef double MIN_WINDOW = 2  # so that λ ≥ 1/2

# With `lasting`, the aim is to estimate the subspace. If consecutive rows are similar, a basis that
# fits only the last few rows predicts the next one well, but is far from the true subspace. So the
# window is at least this many sweeps, times the autocorrelation of the entries.
cdef double CORRELATED_SWEEPS = 35
cdef double CHANCE_CORRELATION = 0.1  # errors in the columns' early means alone give this much
# With `lasting`, the window may grow as fast as the age. The weight of row n is then proportional
# to n. That loses a quarter of a batch fit's statistical efficiency, but forgets the initial basis.
cdef double LASTING_GROWTH = 1

cdef double SAMPLED_ENTRIES = 64  # per row; more would be slower, and no more informative
cdef Py_ssize_t CORRELATED_ENTRIES = 12  # the same, for the autocorrelation


cdef struct Evidence:  # sums over n entries, each with a movement u, a residual e and a gap g
    double n
    double agreement      # ū e
    double gap_agreement # g ū e
    double movement       # |u|²
    double residual       # |e|²
    double gaps, gap_squares


cdef Py_ssize_t sample_entries(const Model* m, Row* row, double n_entries) noexcept nogil:
    """Choose about `n_entries` of the row's entries, from the same features in every row.

    Return their number. Unless all are chosen, write their positions to `row.sample`.
    """
    cdef const Tally* t = m.tally
    cdef double fraction = n_entries * (t.steps - t.empty + 1) / (t.entries + row.n)
    cdef unsigned int limit = <unsigned int> (min(fraction, 1) * UINT_MAX)
    cdef unsigned int golden = <unsigned int> (GOLDEN * UINT_MAX)
    cdef Py_ssize_t i, n = 0
    cdef const int* index = row.index
    cdef int* sample = row.sample
    if fraction >= 1:
        return row.n
    if t.complete and row.n == m.n_features > n_entries:  # evenly spaced entries are faster to find
        for i in range(<Py_ssize_t> n_entries):
            sample[i] = <int> ((i + 0.5) * (row.n / n_entries))
        return <Py_ssize_t> n_entries
    for i in range(row.n):
        sample[n] = i
        n += <unsigned int> index[i] * golden <= limit
    return n


cdef inline void gather_evidence(
    Model* m, Row* row, double rate, Evidence* out, Py_ssize_t width
) noexcept nogil:
    """Compare the row's residual with the movement of the basis, and update `lagged` at this rate."""
    cdef Py_ssize_t i, j, k, q, n = sample_entries(m, row, SAMPLED_ENTRIES)
    cdef double gap, agreement, now = m.tally.steps - m.tally.empty + 1
    cdef const scalar* residual = row.projection_residual if row.projected else row.residual
    cdef Py_ssize_t n_entries = row.n
    cdef const int* sample = row.sample
    cdef const int* index = row.index
    cdef scalar* all_basis = m.basis
    cdef scalar* all_lagged = m.lagged
    cdef Feature* features = m.features
    cdef bint is_robust = m.settings.huber and m.settings.lasting
    cdef scalar held[SHORT]
    cdef const pack* coef = <pack*> in_registers(held, row.coef, width)
    cdef const pack* basis
    cdef pack* lagged
    cdef pack before, movement, sums
    cdef scalar u, e
    cdef Evidence found = Evidence(n, 0, 0, 0, 0, 0, 0)
    for k in range(n):
        i = sample[k] if n < n_entries else k
        j = index[i]
        basis, lagged = <pack*> (all_basis + j * width), <pack*> (all_lagged + j * width)
        gap = now - features[j].seen - 1
        gap = gap if gap < MAX_GAP else MAX_GAP
        if features[j].seen == 0:
            copy(<scalar*> lagged, <scalar*> basis, width)
            gap = 0
        features[j].seen, sums = now, splat(0)
        for q in range(packs(width)):
            before = lagged[q]
            movement = plus(basis[q], scaled(-1, before))
            sums = add_times(sums, coef[q], conj_pack(movement))
            lagged[q] = plus(before, scaled(rate, movement))
        u = total(sums)
        # Outliers would hide the agreement, and so make a `lasting` window too long.
        e = residual[i] * (row.robust_weight[i] if is_robust else 1)
        agreement = real(conj(u) * e)
        found.agreement += agreement
        found.gap_agreement += gap * agreement
        found.movement += abs2(u)
        found.residual += abs2(e)
        found.gaps += gap
        found.gap_squares += gap * gap
    out[0] = found


cdef inline scalar* previous_of(const Model* m, Py_ssize_t j) noexcept nogil:
    return <scalar*> &m.features[j].previous


cdef void measure_correlation(Model* m, Row* row) noexcept nogil:
    """Update the autocorrelation from a sample of entries. Each row is normalised, to limit its influence."""
    cdef Tally* t = m.tally
    cdef bint is_complete = row.n == m.n_features  # then take evenly spaced entries, for speed
    cdef Py_ssize_t i, j, k, n = min(row.n, CORRELATED_ENTRIES)
    cdef double products = 0, squares = TINY
    cdef scalar now, before
    if not is_complete:
        n = sample_entries(m, row, CORRELATED_ENTRIES)
    for k in range(n):
        i = <Py_ssize_t> ((k + 0.5) * row.n / n) if is_complete else row.sample[k] if n < row.n else k
        j = row.index[i]
        now, before = row.value[i] - mean_of(m.columns + j)[0] * (1 / m.scale[j]), previous_of(m, j)[0]
        products += 2 * real(conj(before) * now)
        squares += abs2(before) + abs2(now)
        previous_of(m, j)[0] = now
    t.correlation += (products / squares - t.correlation) / min(t.age + 1, GAP_WINDOW)


cdef inline double lasting_window(const Model* m, double sweep) noexcept nogil:
    """The shortest window that has enough independent rows to estimate a subspace."""
    cdef const Tally* t = m.tally
    cdef double correlation = max(t.correlation - CHANCE_CORRELATION, 0)
    return min(CORRELATED_SWEEPS * sweep * correlation, first_window(sweep) + LASTING_GROWTH * t.age)


cdef inline double current_window(const Model* m, double sweep) noexcept nogil:
    """The learned window, or a longer one if the gaps or the autocorrelation require it."""
    cdef const Tally* t = m.tally
    cdef double window = t.window
    if window == 0 or m.settings.steady:
        window = max(window, scheduled_window(m, sweep))
    return max(window, lasting_window(m, sweep), t.span * t.gap_squares / (t.gaps + TINY))


cdef inline double times_exp(double x, double log_step) noexcept nogil:
    """Approximately x exp(log_step), with the step clipped to ±MAX_LOG_STEP."""
    log_step = max(-MAX_LOG_STEP, min(log_step, MAX_LOG_STEP))
    return x * (2 + log_step) / (2 - log_step)


cdef inline double correlation_window(const Model* m, double window, double sweep) noexcept nogil:
    """The window that an R needs, in rows, so that each feature has the given window."""
    cdef double unexplained, each = PAST_ROWS if rotates_basis(m) else SIMPLIFIED_ROWS
    if not shares_correlations(m):
        return max(window, MIN_WINDOW)
    unexplained = min(1, m.tally.noise / (m.tally.energy + TINY))
    return max(window * m.size / sweep, MIN_WINDOW + each * m.size * unexplained)


cdef void adapt_window(Model* m, Row* row, double window, double sweep) noexcept nogil:
    """Adapt the window to a solved row, before the basis is updated."""
    cdef Tally* t = m.tally
    cdef Evidence found
    cdef double norm, log_step, growth, rate = 1 / min(t.steps - t.empty + 1, GAP_WINDOW)
    cdef double entries = correlation_window(m, window, sweep) if shares_correlations(m) else window * m.size / sweep
    by_width(m.width, gather_evidence, m, row, 1 / (1 + LAG * entries), &found)
    norm = sqrt(found.movement) * sqrt(found.residual) + TINY

    t.gaps += rate * (found.gaps + GAP_OFFSET * found.n - t.gaps)
    t.gap_squares += rate * (found.gap_squares - t.gap_squares)
    if found.gaps:
        log_step = -SPAN_RATE * found.gap_agreement / norm * found.n / t.gaps
        t.span = max(MIN_SPANNED, min(times_exp(t.span or GAPS_SPANNED, log_step), MAX_SPANNED))

    window = t.window or scheduled_window(m, sweep)
    log_step = WINDOW_RATE / sweep * (CHANCE_COSINE * sqrt(sweep / window) - found.agreement / norm)
    growth = LASTING_GROWTH if m.settings.lasting else WINDOW_GROWTH
    window = min(times_exp(window, log_step), first_window(sweep) + growth * t.age)
    t.window = max(MIN_SWEEPS * sweep, window)


cdef double automatic_discount(Model* m, Row* row, bint solved) noexcept nogil:
    """Return λₙ for "auto". An empty row has no information, so nothing is forgotten."""
    cdef double sweep = sweep_rows(m, row.n), window = current_window(m, sweep), kept = 1
    if m.settings.lasting and row.n:
        measure_correlation(m, row)
    if m.lagged == NULL:  # GROUSE has no R, and discounts only its statistics
        return 1 - 1 / scheduled_window(m, sweep)
    if row.n == 0:
        m.tally.empty += 1
        return 1
    if m.tally.jumped:
        kept = min(1, KEPT_AT_CHANGE * first_window(sweep) / window)
    if solved:
        adapt_window(m, row, window, sweep)
    return kept * (1 - 1 / correlation_window(m, window, sweep))


def discount_in_force(Kernel kernel):
    """Return the automatic λ for the next row."""
    cdef double sweep = sweep_rows(&kernel.model, 0)
    return 1 - 1 / correlation_window(&kernel.model, current_window(&kernel.model, sweep), sweep)
