# The GROUSE update (Balzano, Nowak and Recht 2010).
#
# GROUSE is gradient descent on the set of subspaces: it rotates the orthonormal basis U towards
# each row. When the update starts, `project` has already found the row's coefficients w, its
# estimate p = U w and its residual r. Then, for an angle θ:
#
#   U ← U + ((cos θ - 1) p / ‖p‖ + sin θ r / ‖r‖) wᴴ / ‖w‖
#
# The greedy step, θ = arctan(‖r‖ / ‖p‖), makes the subspace contain the row exactly, noise
# included. The automatic step rules take a fraction of the greedy step.
#
# U is called D in the other files. In the code, w is `row.projection` minus its mean, and r is
# `row.projection_residual`. T is the length of a sweep (see model/records.pxi).
#
# Start at `update_grouse`, at the end of this file. The loops over the basis are in
# stream/projection.pxi.

cdef double CONSTANT_FRACTION = 0.5  # of the greedy step, for step="constant"
cdef double GREEDY_SWEEPS = 10  # sweeps of greedy steps; a diminishing step then falls as 1/n
# With `lasting`, the adaptive fraction is at least about this many sweeps divided by the age.
# That is enough to forget the initial basis.
cdef double MIN_STEP_SWEEPS = 2
cdef double ADAPTATION_RATE = 0.05  # the most that one row changes the log of the adaptive fraction
cdef double MIN_FRACTION = 0.01  # from here the adaptive fraction can recover in a few hundred rows


cdef double diminishing_fraction(const Model* m, const Row* row, double n) noexcept nogil:
    """The fraction of the greedy step at row n, for step="diminishing"."""
    return min(1, GREEDY_SWEEPS * sweep_rows(m, row.n) / n)


cdef void adapt_step(Model* m, Row* row, const scalar* gain) noexcept nogil:
    """Adapt `tally.step`, the fraction of the greedy step, so as to reduce this row's residual.

    For GROUSE, `correlations` holds the derivative of the basis with respect to that fraction. If
    the derivative points along the residual, longer steps would have fitted this row better.
    """
    cdef Py_ssize_t i, j, width = m.width
    cdef double agreement = 0, squares = 0, errors = 0, sweep, min_fraction, step = m.tally.step
    cdef double max_fraction = m.settings.step_size if m.settings.has_step_size else 1
    cdef double weight = min(row.step_weight / m.tally.usual_weight, 1)
    cdef scalar* derivative
    cdef scalar change, error
    cdef Py_ssize_t n = sample_entries(m, row, SAMPLED_ENTRIES) if m.tally.complete else row.n
    for i in range(n):
        j = row.index[row.sample[i] if n < row.n else i]
        derivative, error = m.correlations + j * width, row.projection_residual[j]
        change = dot(derivative, gain, width)
        agreement += real(conj(change) * error)
        squares += abs2(change)
        errors += abs2(error)
        add(derivative, weight * conj(error - step * change), gain, width)
    step *= exp(ADAPTATION_RATE * weight * agreement / (sqrt(squares) * sqrt(errors) + TINY))
    # Far from the true subspace every row looks like noise, so the early steps must stay long.
    min_fraction = max(MIN_FRACTION, diminishing_fraction(m, row, m.tally.age + 1))
    if m.settings.lasting:  # a fraction s of the greedy step has a window of about T / s rows
        sweep = sweep_rows(m, row.n)
        step = min(step, sweep / (lasting_window(m, sweep) + TINY))
        min_fraction = MIN_STEP_SWEEPS / max(
            (m.tally.age + 1) / sweep - GREEDY_SWEEPS + MIN_STEP_SWEEPS, MIN_STEP_SWEEPS
        )
    m.tally.step = min(max(step, min_fraction), max_fraction)


cdef double grouse_angle(const Model* m, const Row* row, double error, double length) noexcept nogil:
    """Return θ, for error = ‖r‖ and length = ‖p‖. It grows with the row's relative weight."""
    cdef Step rule = m.settings.step
    cdef double fraction, weight = row.step_weight / m.tally.usual_weight
    if rule == GREEDY:
        return atan2(min(weight, 1) * error, length)
    if rule == ADAPTIVE:
        fraction = m.tally.step
    elif m.settings.has_step_size:
        return weight * m.settings.step_size * error * length / (m.tally.steps if rule == DIMINISHING else 1)
    elif rule == CONSTANT:
        fraction = CONSTANT_FRACTION
    else:
        fraction = diminishing_fraction(m, row, m.tally.steps)
    # A fraction of the greedy step. A row of small norm is mostly noise, so its step is shorter.
    fraction = min(weight * fraction, max(fraction, 1))
    return atan(fraction * error * length / max(length * length, trace_of(m, m.prior)))


cdef void update_offsets(Model* m, const Row* row, double min_rate) noexcept nogil:
    """Update the offsets as running means, at a rate of at least `min_rate`."""
    cdef Py_ssize_t i, j, width = m.width
    cdef scalar* offsets = m.basis + m.rank
    cdef const scalar* error = row.projection_residual
    cdef double rate = max(min_rate, row.relative_weight / (m.features.count + TINY))
    for j in range(row.n if m.shares_counts else 0):
        offsets[j * width] += rate * conj(error[j])
    for i in range(0 if m.shares_counts else row.n):
        j = row.index[i]
        offsets[j * width] += max(min_rate, row.relative_weight / m.features[j].count) * conj(error[j])


cdef void update_grouse(Model* m, Row* row, Scratch* s) noexcept nogil:
    """Rotate the basis towards the row. With centring, the rotation is about the mean of the rows."""
    cdef Py_ssize_t width = m.width
    cdef double length, angle = 0, min_rate = 0
    cdef double error = sqrt(row.projection_error)  # ‖r‖
    cdef Rotation r = Rotation(gain=s.vectors, combination=NULL, residual_scale=0, fitted_scale=0)
    add(row.projection, -1, row.center, width)  # w
    length = sqrt(real(dot(row.projection, row.projection, width)))  # ‖w‖ = ‖p‖
    if error > 0 and length > 0:
        copy(r.gain, row.projection, width)
        scale(r.gain, 1 / length, width)  # gain = w / ‖w‖
        if m.settings.step == ADAPTIVE:
            adapt_step(m, row, r.gain)
        angle = grouse_angle(m, row, error, length)
        r.fitted_scale, r.residual_scale = (cos(angle) - 1) / length, sin(angle) / error
        r.gain[m.rank] = -dot(row.center, r.gain, width)  # so that the mean does not move
        # U ← U + (fitted_scale p + residual_scale r) gainᴴ
        parallel_for(rotate_task, m, row, &r, m.n_features, 2 * width, s)
        min_rate = min(1, angle * length / error) / m.size
    if m.settings.center:  # the offsets adapt at least as fast as the basis
        update_offsets(m, row, min_rate)
