# One step of a stream. `prepare_step` finds the coefficients of the row, and `take_step` updates
# the model from them. `learn_from`, in stream.pxi, calls both.

cdef double NOISE_POOLING = 0.05  # keeps each feature's noise above zero; see `update_feature_noise`


cdef void init_offsets(Model* m, const int* index, const scalar* value, Py_ssize_t n) noexcept nogil:
    """Set the offset of each unseen feature to its first observed value."""
    cdef Py_ssize_t i, j
    for i in range(n):
        j = index[i]
        if is_unseen(m, j):
            row_of(m, j)[m.rank] = conj(value[i]) * (1 / m.scale[j])
            m.features[j].count = TINY
            m.n_unseen -= 1


cdef bint prepare_step(Model* m, Row* row, Scratch* s) noexcept nogil:
    """Find the row's coefficients and residuals. Return False if the data has had no variance so far."""
    if m.tally.energy < MIN_VARIANCE and not (row.relative_weight and start_moments(m, row, s)):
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
    """Update the basis and the running statistics from the current row.

    `discount` is λₙ, `ridge` is μₙ, and `solved` is what `prepare_step` returned.
    """
    cdef Method method = m.settings.method
    cdef double error, old_ridge = m.tally.ridge
    cdef Py_ssize_t i
    advance_clock(m, discount)
    m.tally.entries += row.n
    m.tally.unchecked += row.n
    if not solved or (m.lagged and row.n == 0):  # there is nothing to learn
        if shares_correlations(m):
            scale(m.correlations, discount, m.triangle)
        for i in range(row.n):
            m.features[row.index[i]].count += TINY
        return
    m.tally.ridge = ridge

    # 1. Weight the row and its entries.
    if m.settings.huber:
        clip_for_learning(m, row)
    error = weighted_error(m, row)
    row.step_weight = row.relative_weight * m.tally.usual_weight
    if m.settings.per_row and row.n:
        row.step_weight *= ratio_to_mean(
            &m.tally.usual_precision, 1 / row.capped_noise, min(row.relative_weight / (m.tally.weight + 1), 1)
        )

    # 2. Update the statistics of each observed feature.
    if 0 < row.n < m.n_features or m.settings.huber:
        separate_features(m)
    set_outer(m, row)  # a aᴴ + S
    discount_features(m, row)
    update_feature_noise(m, row, m.features, NOISE_POOLING, s)

    # 3. Update the basis. While all rows are complete, PETRELS has only one R, so it can use
    # the cheaper update of PAST or of simplified PETRELS (see complete.pxi).
    if rotates_basis(m) and not row.projected:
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

    # 4. Update the noise variance and the prior, which the next row's coefficients depend on.
    schedule_inversion(m, row, discount)
    if row.n:
        update_moments(m, row, discount, error, s)
    if method == PETRELS and ridge == 0 and old_ridge > 0:  # later rows will not apply μ
        catch_up_all(m, row, s)
