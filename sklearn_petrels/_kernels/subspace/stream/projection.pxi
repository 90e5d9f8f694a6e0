# The loops over the whole basis W, for PAST, GROUSE and complete rows. `project` imputes the
# missing entries of the row x from the subspace, and finds its projection and its residual:
#
#   y = Wᴴ x,   e = x - W y
#
# `rotate_task` then makes a rank-one change to the basis:
#
#   W ← W + (W combination + residual_scale e) gainᴴ
#
# With centring, x is measured from the running mean. If it were measured from a distant origin, any
# difference between Wᴴ W and the identity would add an error to e, and that error would grow.


cdef inline Py_ssize_t cached_rows(Py_ssize_t width) noexcept nogil:
    """The number of rows of the basis that fit in the L1 cache."""
    return min(PANEL, padded(SHORT * PANEL // width + 1))


cdef struct Rotation:  # the rank-one change above
    scalar* gain
    scalar* combination    # if NULL, W combination is `fitted_scale` times `row.fitted`
    double residual_scale
    double fitted_scale


cdef inline void project_rows(
    const Model* m, Row* row, const scalar* known, Part* part, Py_ssize_t width
) noexcept nogil:
    """Set `projection_residual` to x, the imputed row minus the mean, and sum this thread's part of Wᴴ x.

    `known` has the coefficients of the mean if the row is `projected`. Otherwise it has those of
    the estimate minus the mean.
    """
    cdef Py_ssize_t i = 0, j, last = row.n, start = part.start, stop
    cdef const scalar* basis = m.basis
    cdef scalar* x = row.projection_residual
    cdef const scalar* value = row.value
    while i < last:  # binary search for the first observed entry in this part
        j = (i + last) // 2
        i, last = (j + 1, last) if row.index[j] < start else (i, j)
    clear(part.vectors, width)
    while start < part.stop:  # in chunks that fit in the cache
        stop = min(start + cached_rows(width), part.stop)
        all_dots(x + start, basis + start * width, known, stop - start, width)
        if row.projected:
            j = start + (stop - start) // 4 * 4
            blend(x + start, -1, 1, value + start, j - start)
            for j in range(j, stop):
                x[j] = value[j] - x[j]
        else:
            while i < row.n and row.index[i] < stop:
                x[row.index[i]] += row.robust_weight[i] * row.residual[i]
                i += 1
        add_rows(part.vectors, basis + start * width, x + start, stop - start, width)
        start = stop


cdef void project_task(Part* part) noexcept nogil:
    by_width(part.model.width, project_rows, part.model, part.row, <scalar*> part.args, part)


cdef inline void subtract_fit_rows(
    const Model* m, Row* row, const scalar* y, Part* part, Py_ssize_t width
) noexcept nogil:
    """Subtract W y from `projection_residual`. Go backwards, to start with the rows that are in the cache."""
    cdef Py_ssize_t j = part.stop, start = part.start
    cdef const scalar* basis = m.basis
    cdef scalar* x = row.projection_residual
    cdef scalar* fitted = row.fitted
    cdef pack e, squares = splat(0)
    cdef scalar held[SHORT]
    y = in_registers(held, y, width)
    while j - LANES >= start:
        j -= LANES
        (<pack*> (fitted + j))[0] = e = dots(basis + j * width, y, width)
        e = plus((<pack*> (x + j))[0], scaled(-1, e))
        (<pack*> (x + j))[0] = e
        squares = add_times(squares, conj_pack(e), e)
    part.sum = real(total(squares))
    for j in range(start, j):
        fitted[j] = dot(basis + j * width, y, width)
        x[j] -= fitted[j]
        part.sum += abs2(x[j])


cdef void subtract_fit_task(Part* part) noexcept nogil:
    by_width(part.model.width, subtract_fit_rows, part.model, part.row, <scalar*> part.args, part)


cdef void reproject_task(Part* part) noexcept nogil:
    cdef const Model* m = part.model
    cdef Py_ssize_t j = part.start
    clear(part.vectors, m.width)
    add_rows(part.vectors, row_of(m, j), part.row.projection_residual + j, part.stop - j, m.width)


cdef void project_once(Task task, const Model* m, Row* row, scalar* known, Scratch* s) noexcept nogil:
    """Add the coefficients that `task` finds to `projection`, and subtract their fit from the residual."""
    cdef int i
    cdef scalar* found = s.vectors + m.width
    clear(found, m.width)
    for i in range(parallel_for(task, m, row, known, m.n_features, 2 * m.width, s)):
        add(found, 1, s.parts[i].vectors, m.width)
    found[m.rank] = 0
    if row.projected and known:
        copy(row.target, found, m.width)
    if not rotates_basis(m):
        multiply(found, m.inverses.gram_inverse, row.target, m.rank, m.width)
    add(row.projection, 1, found, m.width)
    row.projection_error = parallel_sum(subtract_fit_task, m, row, found, m.n_features, 2 * m.width, s)


cdef void project(const Model* m, Row* row, Scratch* s) noexcept nogil:
    """Set `projection` to y, `projection_residual` to e and `projection_error` to ‖e‖²."""
    cdef scalar* known = s.vectors
    copy(row.projection, row.center, m.width)
    if row.projected:  # the mean, which is subtracted from the row
        copy(known, row.center, m.width)
    else:  # the estimate minus the mean, to which the residual is added
        copy(known, row.coef, m.width)
        add(known, -1, row.center, m.width)
    known[m.rank] = row.projected
    project_once(project_task, m, row, known, s)
    if m.settings.method == OPAST:
        # OPAST's step needs e ⟂ W, and amplifies any rounding error in that, so project twice.
        project_once(reproject_task, m, row, NULL, s)


cdef inline void rotate_rows(
    Model* m, const Row* row, const Rotation* rotation, Part* part, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t j, start = part.start, stop
    cdef bint is_plain = rotation.combination == NULL and rotation.fitted_scale == 0 and rotation.residual_scale == 1
    cdef scalar* basis = m.basis
    cdef scalar* error = row.projection_residual
    cdef const scalar* fitted = row.fitted
    cdef double residual_scale = rotation.residual_scale, fitted_scale = rotation.fitted_scale
    cdef scalar steps[PANEL]
    while start < part.stop:  # in chunks that fit in the cache
        stop = min(start + cached_rows(width), part.stop)
        if rotation.combination:
            all_dots(steps, basis + start * width, rotation.combination, stop - start, width)
            for j in range(start, stop):
                steps[j - start] += residual_scale * error[j]
        elif not is_plain:
            for j in range(start, stop):
                steps[j - start] = residual_scale * error[j] + fitted_scale * fitted[j]
        add_to_rows(
            basis + start * width, error + start if is_plain else &steps[0], rotation.gain, stop - start, width
        )
        start = stop


cdef void rotate_task(Part* part) noexcept nogil:
    by_width(part.model.width, rotate_rows, part.model, part.row, <Rotation*> part.args, part)
