# One step of a stream: solve for the row, then learn from it.

cdef double NOISE_POOLING = 0.05  # so that no feature can claim to be free of noise


cdef void meet_features(Model* m, const int* index, const scalar* value, Py_ssize_t n) noexcept nogil:
    """Start the offset of each unknown feature from its first entry."""
    cdef Py_ssize_t i, j
    for i in range(n):
        j = index[i]
        if is_unknown(m, j):
            row_of(m, j)[m.rank] = conj(value[i]) * (1 / m.scale[j])
            m.features[j].count = TINY
            m.n_unknown -= 1


cdef bint prepare_step(Model* m, Row* row, Scratch* s) noexcept nogil:
    """Solve for the row in hand. Return False if the stream has not varied yet."""
    if m.tally.energy < SILENT and not (row.share and start_moments(m, row, s)):
        clear(row.coef, m.width)
        row.coef[m.rank] = m.settings.center
        row.error = 0
        return False
    if m.tally.ridge > 0 and m.settings.method == PETRELS:
        catch_up(m, row, s)
    row.projected = row.n == m.n_features and projects(m)
    if row.projected:
        solve_by_projection(m, row, s)
    else:
        solve_row(m, row, True, s)
    return True


cdef void take_step(
    Model* m, Row* row, double discount, double ridge, bint solved, Scratch* s
) noexcept nogil:
    """Learn from the row in hand."""
    cdef Method method = m.settings.method
    cdef double error, old_ridge = m.tally.ridge
    cdef Py_ssize_t i
    advance_clock(m, discount)
    m.tally.entries += row.n
    m.tally.unchecked += row.n
    if not solved or (m.lagged and row.n == 0):
        if shares_correlations(m):
            scale(m.correlations, discount, m.triangle)
        for i in range(row.n):
            m.features[row.index[i]].count += TINY
        return
    m.tally.ridge = ridge
    if m.settings.huber:
        clip_for_learning(m, row)
    error = weighted_error(m, row)
    row.importance = row.share * m.tally.usual_weight
    if m.settings.per_row and row.n:
        row.importance *= over_usual(&m.tally.usual_precision, 1 / row.level, min(row.share / (m.tally.weight + 1), 1))
    if 0 < row.n < m.n_features or m.settings.huber:
        separate_features(m)
    set_outer(m, row)
    discount_features(m, row)
    record_features(m, row, m.features, NOISE_POOLING, s)
    if is_rank_one(m) and not row.projected:
        project(m, row, s)
    if row.projected and method != GROUSE:
        update_past(m, row, row.discount[0] if method == PETRELS else discount, s)
    elif method == PETRELS and m.tally.complete and row.n:
        update_simplified(m, row, row.discount[0], 0, s)
    elif method == PETRELS:
        update_petrels(m, row, ridge > 0 or old_ridge > 0, s)
    elif method == SIMPLIFIED:
        update_simplified(m, row, discount, old_ridge, s)
    elif method == GROUSE:
        update_grouse(m, row, s)
    else:
        update_past(m, row, discount, s)
    count_down(m, row, discount)
    if row.n:
        update_moments(m, row, discount, error, s)
    if method == PETRELS and ridge == 0 and old_ridge > 0:  # at μ = 0 no row catches up
        catch_up_all(m, row, s)
