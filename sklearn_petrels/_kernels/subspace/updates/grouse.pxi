# GROUSE (Balzano, Nowak and Recht 2010). The row arrives split by the orthonormal basis U, into
# its coefficients w, its estimate p = U w and its residual r. Then, for an angle θ:
#
#   U ← U + ((cos θ - 1) p / ‖p‖ + sin θ r / ‖r‖) wᴴ / ‖w‖
#
# stream/projection.pxi has the loops over the basis.

# GROUSE's automatic steps are shares of the greedy one.
cdef double CONSTANT_SHARE = 0.5  # half-way between no step and fitting the noise
cdef double GREEDY_SWEEPS = 10    # to find the subspace, before a diminishing step falls as 1/n
cdef double SETTLED_SWEEPS = 2    # over the age: the least `lasting` share, which still forgets the start
cdef double ADAPTATION = 0.05     # a row's pull on the log of the share: slow enough to average
cdef double LEAST_SHARE = 0.01    # from which the share recovers within a few hundred rows


cdef double diminishing_share(const Model* m, const Row* row, double n) noexcept nogil:
    return min(1, GREEDY_SWEEPS * sweep_rows(m, row.n) / n)


cdef void adapt_step(Model* m, Row* row, const scalar* gain) noexcept nogil:
    """Move the step the way that would have made this row's residual smaller.

    `correlations` holds the derivative of the basis by the step. If it points along the
    residual, longer steps would have been better.
    """
    cdef Py_ssize_t i, j, width = m.width
    cdef double along = 0, squares = 0, errors = 0, sweep, least, step = m.tally.step
    cdef double largest = m.settings.step_size if m.settings.has_step_size else 1
    cdef double weight = min(row.importance / m.tally.usual_weight, 1)
    cdef scalar* derivative
    cdef scalar change, error
    cdef Py_ssize_t n = sample_entries(m, row, SAMPLED_ENTRIES) if m.tally.complete else row.n
    for i in range(n):
        j = row.index[row.sample[i] if n < row.n else i]
        derivative, error = m.correlations + j * width, row.rejection[j]
        change = dot(derivative, gain, width)
        along += real(conj(change) * error)
        squares += abs2(change)
        errors += abs2(error)
        add(derivative, weight * conj(error - step * change), gain, width)
    step *= exp(ADAPTATION * weight * along / (sqrt(squares) * sqrt(errors) + TINY))
    # Far from the subspace every row looks like noise, so the step may not fall at once.
    least = max(LEAST_SHARE, diminishing_share(m, row, m.tally.age + 1))
    if m.settings.lasting:  # a share s remembers about T / s rows
        sweep = sweep_rows(m, row.n)
        step = min(step, sweep / (lasting_window(m, sweep) + TINY))
        least = SETTLED_SWEEPS / max((m.tally.age + 1) / sweep - GREEDY_SWEEPS + SETTLED_SWEEPS, SETTLED_SWEEPS)
    m.tally.step = min(max(step, least), largest)


cdef double grouse_angle(const Model* m, const Row* row, double error, double length) noexcept nogil:
    """θ from ‖r‖ and ‖p‖. It grows with the row's weight over the usual one."""
    cdef Step rule = m.settings.step
    cdef double share, weight = row.importance / m.tally.usual_weight
    if rule == GREEDY:
        return atan2(min(weight, 1) * error, length)
    if rule == ADAPTIVE:
        share = m.tally.step
    elif m.settings.has_step_size:
        return weight * m.settings.step_size * error * length / (m.tally.steps if rule == DIMINISHING else 1)
    elif rule == CONSTANT:
        share = CONSTANT_SHARE
    else:
        share = diminishing_share(m, row, m.tally.steps)
    # A share of the greedy step; short rows, which are mostly noise, take less.
    share = min(weight * share, max(share, 1))
    return atan(share * error * length / max(length * length, trace_of(m, m.prior)))


cdef void move_offsets(Model* m, const Row* row, double pace) noexcept nogil:
    cdef Py_ssize_t i, j, width = m.width
    cdef scalar* offsets = m.basis + m.rank
    cdef const scalar* error = row.rejection
    cdef double rate = max(pace, row.share / (m.features.count + TINY))
    for j in range(row.n if m.counts_lag else 0):
        offsets[j * width] += rate * conj(error[j])
    for i in range(0 if m.counts_lag else row.n):
        j = row.index[i]
        offsets[j * width] += max(pace, row.share / m.features[j].count) * conj(error[j])


cdef void update_grouse(Model* m, Row* row, Scratch* s) noexcept nogil:
    """Rotate the subspace about the mean."""
    cdef Py_ssize_t width = m.width
    cdef double length, angle = 0, pace = 0, error = sqrt(row.rejected)
    cdef Rotation r = Rotation(s.vectors, NULL, 0, 0)
    add(row.projection, -1, row.center, width)
    length = sqrt(real(dot(row.projection, row.projection, width)))
    if error > 0 and length > 0:
        copy(r.gain, row.projection, width)
        scale(r.gain, 1 / length, width)
        if m.settings.step == ADAPTIVE:
            adapt_step(m, row, r.gain)
        angle = grouse_angle(m, row, error, length)
        r.inward, r.stretch = (cos(angle) - 1) / length, sin(angle) / error
        r.gain[m.rank] = -dot(row.center, r.gain, width)
        parallel_for(rotate_task, m, row, &r, m.n_features, 2 * width, s)
        pace = min(1, angle * length / error) / m.size
    if m.settings.center:  # a running mean, at least as quick as the basis
        move_offsets(m, row, pace)
