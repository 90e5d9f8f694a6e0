# The automatic discount factor, λ = 1 - 1 / memory. docs/mathematics.md has the formulas.
#
# The basis less its own recent mean, `lagged`, is the way that it has been moving. A residual
# that points the same way says that the basis is behind the stream, and the memory shortens.
# One that points back says that the basis has chased noise, and the memory lengthens.
#
# Memories are in rows, and T is `sweep_rows`.

cdef double LAG = 1 / 3.0  # of the memory; further back, the basis was in other coordinates
cdef double PACE = 1.9     # of the memory's logarithm in T rows, were the cosine one
cdef double LONGEST_STRIDE = 0.25  # of that logarithm in one row, when T is tiny
# Errors in a row's coefficients make some agreement even with a still subspace. This cosine
# is put down to them at a memory of T; it falls with the root of the memory.
cdef double CHANCE_COSINE = 0.14
cdef double FEWEST_SWEEPS = 0.25  # the shortest memory, in T
cdef double GROWTH = 0.2  # of the age: it keeps the first rows' errors from lasting
cdef double KEPT_AT_JUMP = 0.35  # of the first memory, when the subspace has changed

# A feature that is away cannot follow the others, and what it learned last soon misleads. So
# the memory spans several of the gaps that holes lie in, and learns how many.
cdef double GAPS_SPANNED = 4.5, SPAN_PACE = 0.005, FEWEST_SPANNED = 0.2, MOST_SPANNED = 12
cdef double GAP_WINDOW = 1000  # rows
# These two keep a rare outage from setting the memory, however long it is.
cdef double LONGEST_GAP = 100, GAPLESS_SHARE = 0.02

# A shared R counts every row for every feature. It needs this many rows for each unknown
# until the subspace is found, and fewer in step with the share that is left unexplained.
# PAST's has no posterior covariance in it, and so needs more.
cdef double SIMPLIFIED_ROWS = 0.5, PAST_ROWS = 1.5
cdef double SHORTEST_WINDOW = 2  # so that λ ≥ 1/2

# A `lasting` memory suits the subspace of the rows to come. Where successive rows are alike, a
# basis that chases the last few predicts the next one well, but it is no subspace. So the memory is
# at least this many T, times the entries' autocorrelation.
cdef double CORRELATED_SWEEPS = 35
cdef double CHANCE_CORRELATION = 0.1  # which the errors of the columns' young means give
# It may reach the whole age. Rows then count in proportion to their number, which loses a
# quarter of a batch fit's efficiency, and still forgets the random start.
cdef double LASTING_GROWTH = 1

cdef double SAMPLED_ENTRIES = 64  # of a row; more would cost time, and say the same
cdef Py_ssize_t CORRELATED_ENTRIES = 12  # the same for the autocorrelation


cdef struct Evidence:  # sums over n entries, each with a movement u, a residual e and a gap g
    double n
    double agreement      # ū e
    double late_agreement # g ū e
    double movement       # |u|²
    double residual       # |e|²
    double gaps, gap_squares


cdef Py_ssize_t sample_entries(const Model* m, Row* row, double n_entries) noexcept nogil:
    """Count the entries of some features, the same in every row. If not all, list them in `sample`."""
    cdef const Tally* t = m.tally
    cdef double share = n_entries * (t.steps - t.empty + 1) / (t.entries + row.n)
    cdef unsigned int limit = <unsigned int> (min(share, 1) * UINT_MAX)
    cdef unsigned int golden = <unsigned int> (GOLDEN * UINT_MAX)
    cdef Py_ssize_t i, n = 0
    cdef const int* index = row.index
    cdef int* sample = row.sample
    if share >= 1:
        return row.n
    if t.complete and row.n == m.n_features > n_entries:  # evenly spaced ones are found sooner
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
    """Compare the row's residual with the basis's movement, and move `lagged` at this rate."""
    cdef Py_ssize_t i, j, k, q, n = sample_entries(m, row, SAMPLED_ENTRIES)
    cdef double gap, agreement, now = m.tally.steps - m.tally.empty + 1
    cdef const scalar* residual = row.rejection if row.projected else row.residual
    cdef Py_ssize_t n_entries = row.n
    cdef const int* sample = row.sample
    cdef const int* index = row.index
    cdef scalar* bases = m.basis
    cdef scalar* laggeds = m.lagged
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
        basis, lagged = <pack*> (bases + j * width), <pack*> (laggeds + j * width)
        gap = now - features[j].seen - 1
        gap = gap if gap < LONGEST_GAP else LONGEST_GAP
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
        # Outliers would drown the evidence, and leave a `lasting` memory too long.
        e = residual[i] * (row.trust[i] if is_robust else 1)
        agreement = real(conj(u) * e)
        found.agreement += agreement
        found.late_agreement += gap * agreement
        found.movement += abs2(u)
        found.residual += abs2(e)
        found.gaps += gap
        found.gap_squares += gap * gap
    out[0] = found


cdef inline scalar* previous_of(const Model* m, Py_ssize_t j) noexcept nogil:
    return <scalar*> &m.features[j].previous


cdef void measure_correlation(Model* m, Row* row) noexcept nogil:
    """Compare some entries with the previous ones of their features. No one row counts for much."""
    cdef Tally* t = m.tally
    cdef bint is_complete = row.n == m.n_features  # then evenly spaced ones are found sooner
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
    """The least memory that holds enough independent rows to show a subspace."""
    cdef const Tally* t = m.tally
    cdef double correlation = max(t.correlation - CHANCE_CORRELATION, 0)
    return min(CORRELATED_SWEEPS * sweep * correlation, first_window(sweep) + LASTING_GROWTH * t.age)


cdef inline double window_in_force(const Model* m, double sweep) noexcept nogil:
    """The memory that has been learned, or the one that the gaps ask for if that is longer."""
    cdef const Tally* t = m.tally
    cdef double window = t.window
    if window == 0 or m.settings.steady:
        window = max(window, scheduled_window(m, sweep))
    return max(window, lasting_window(m, sweep), t.span * t.gap_squares / (t.gaps + TINY))


cdef inline double stretched(double x, double stride) noexcept nogil:
    """About x exp(stride), for a stride no longer than the longest."""
    stride = max(-LONGEST_STRIDE, min(stride, LONGEST_STRIDE))
    return x * (2 + stride) / (2 - stride)


cdef inline double rows_of_r(const Model* m, double window, double sweep) noexcept nogil:
    """The rows that an R must remember to give each feature this memory."""
    cdef double unexplained, each = PAST_ROWS if is_rank_one(m) else SIMPLIFIED_ROWS
    if not shares_correlations(m):
        return max(window, SHORTEST_WINDOW)
    unexplained = min(1, m.tally.noise / (m.tally.energy + TINY))
    return max(window * m.size / sweep, SHORTEST_WINDOW + each * m.size * unexplained)


cdef void adapt_window(Model* m, Row* row, double window, double sweep) noexcept nogil:
    """Learn from a solved row, before the basis does."""
    cdef Tally* t = m.tally
    cdef Evidence found
    cdef double norm, stride, growth, rate = 1 / min(t.steps - t.empty + 1, GAP_WINDOW)
    cdef double entries = rows_of_r(m, window, sweep) if shares_correlations(m) else window * m.size / sweep
    by_width(m.width, gather_evidence, m, row, 1 / (1 + LAG * entries), &found)
    norm = sqrt(found.movement) * sqrt(found.residual) + TINY

    t.gaps += rate * (found.gaps + GAPLESS_SHARE * found.n - t.gaps)
    t.gap_squares += rate * (found.gap_squares - t.gap_squares)
    if found.gaps:
        stride = -SPAN_PACE * found.late_agreement / norm * found.n / t.gaps
        t.span = max(FEWEST_SPANNED, min(stretched(t.span or GAPS_SPANNED, stride), MOST_SPANNED))

    window = t.window or scheduled_window(m, sweep)
    stride = PACE / sweep * (CHANCE_COSINE * sqrt(sweep / window) - found.agreement / norm)
    growth = LASTING_GROWTH if m.settings.lasting else GROWTH
    window = min(stretched(window, stride), first_window(sweep) + growth * t.age)
    t.window = max(FEWEST_SWEEPS * sweep, window)


cdef double automatic_discount(Model* m, Row* row, bint solved) noexcept nogil:
    """Return λₙ for "auto". A row without entries says nothing, and so forgets nothing."""
    cdef double sweep = sweep_rows(m, row.n), window = window_in_force(m, sweep), kept = 1
    if m.settings.lasting and row.n:
        measure_correlation(m, row)
    if m.lagged == NULL:  # GROUSE has no R, and discounts only its statistics
        return 1 - 1 / scheduled_window(m, sweep)
    if row.n == 0:
        m.tally.empty += 1
        return 1
    if m.tally.jumped:
        kept = min(1, KEPT_AT_JUMP * first_window(sweep) / window)
    if solved:
        adapt_window(m, row, window, sweep)
    return kept * (1 - 1 / rows_of_r(m, window, sweep))


def discount_in_force(Kernel kernel):
    """Return the automatic λ that the next row will meet."""
    cdef double sweep = sweep_rows(&kernel.model, 0)
    return 1 - 1 / rows_of_r(&kernel.model, window_in_force(&kernel.model, sweep), sweep)
