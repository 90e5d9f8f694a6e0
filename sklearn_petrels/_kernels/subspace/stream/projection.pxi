# The loops over the whole basis that PAST and GROUSE share. Both impute the row's missing
# entries from the subspace, project it,
#
#   y = Wᴴ x,   e = x - W y,
#
# and make a rank-one change to the whole basis, W ← W + (W turn + stretch e) gainᴴ.
# With centring, x is measured from the running mean. From a distant origin, any departure
# of Wᴴ W from the identity would leak into e, and grow.


cdef struct Rotation:
    scalar* gain
    scalar* turn
    double stretch


cdef inline void project_rows(
    const Model* m, Row* row, const scalar* known, Part* part, Py_ssize_t width
) noexcept nogil:
    """Set `rejection` to the row less the mean, and sum the part's share of Wᴴ x.

    `known` has the coefficients of the mean if the row is `projected`, and otherwise
    those of the estimate less the mean.
    """
    cdef Py_ssize_t i = 0, j, last = row.n, start = part.start, stop
    cdef const scalar* basis = m.basis
    cdef scalar* x = row.rejection
    cdef const scalar* value = row.value
    while i < last:  # the first observed entry in this part
        j = (i + last) // 2
        i, last = (j + 1, last) if row.index[j] < start else (i, j)
    clear(part.vectors, width)
    while start < part.stop:  # a stretch at a time, which stays in the cache
        stop = min(start + PANEL, part.stop)
        all_dots(x + start, basis + start * width, known, stop - start, width)
        if row.projected:
            for j in range(start, stop):
                x[j] = value[j] - x[j]
        else:
            while i < row.n and row.index[i] < stop:
                x[row.index[i]] += row.trust[i] * row.residual[i]
                i += 1
        add_rows(part.vectors, basis + start * width, x + start, stop - start, width)
        start = stop


cdef void project_task(Part* part) noexcept nogil:
    by_width(part.model.width, project_rows, part.model, part.row, <scalar*> part.given, part)


cdef inline void reject_rows(
    const Model* m, Row* row, const scalar* y, Part* part, Py_ssize_t width
) noexcept nogil:
    """Backwards, to begin with the rows that are still in the cache."""
    cdef Py_ssize_t j = part.stop, start = part.start
    cdef const scalar* basis = m.basis
    cdef scalar* x = row.rejection
    cdef pack e, squares = splat(0)
    while j - LANES >= start:
        j -= LANES
        e = plus((<pack*> (x + j))[0], scaled(-1, dots(basis + j * width, y, width)))
        (<pack*> (x + j))[0] = e
        squares = add_times(squares, conj_pack(e), e)
    part.sum = real(total(squares))
    for j in range(start, j):
        x[j] -= dot(basis + j * width, y, width)
        part.sum += abs2(x[j])


cdef void reject_task(Part* part) noexcept nogil:
    by_width(part.model.width, reject_rows, part.model, part.row, <scalar*> part.given, part)


cdef void reproject_task(Part* part) noexcept nogil:
    cdef const Model* m = part.model
    cdef Py_ssize_t j = part.start
    clear(part.vectors, m.width)
    add_rows(part.vectors, row_of(m, j), part.row.rejection + j, part.stop - j, m.width)


cdef void take_out(Task task, const Model* m, Row* row, scalar* known, Scratch* s) noexcept nogil:
    """Move the coefficients that `task` finds from `rejection` to `projection`."""
    cdef int i
    cdef scalar* found = s.vectors + m.width
    clear(found, m.width)
    for i in range(spread(task, m, row, known, m.n_features, 2 * m.width, s)):
        add(found, 1, s.parts[i].vectors, m.width)
    found[m.rank] = 0
    add(row.projection, 1, found, m.width)
    row.rejected = spread_sum(reject_task, m, row, found, m.n_features, 2 * m.width, s)


cdef void project(const Model* m, Row* row, Scratch* s) noexcept nogil:
    """Set `projection` to y, `rejection` to e and `rejected` to ‖e‖²."""
    cdef scalar* known = s.vectors
    copy(row.projection, row.center, m.width)
    if row.projected:  # the mean, to be taken from the row
        copy(known, row.center, m.width)
    else:  # the estimate less the mean, to which the residual is added
        copy(known, row.coef, m.width)
        add(known, -1, row.center, m.width)
    known[m.rank] = row.projected
    take_out(project_task, m, row, known, s)
    if m.settings.method == OPAST:
        # Its step needs e ⟂ W, and amplifies any rounding error in that: project twice.
        take_out(reproject_task, m, row, NULL, s)


cdef void solve_by_projection(const Model* m, Row* row, Scratch* s) noexcept nogil:
    """`solve_row` for a complete row, where Wᴴ W is taken to be the identity.

    That is exact for GROUSE and OPAST, and is PAST's own approximation.
    """
    cdef Py_ssize_t i, rank = m.rank, width = m.width
    set_center(m, row)
    project(m, row, s)
    clear(row.gram, rank * width)
    for i in range(rank):
        row.gram[i * width + i] = 1
        row.target[i] = row.projection[i] - row.center[i]
    solve_coefficients(m, row, s)
    row.energy = row.rejected + real(dot(row.projection, row.projection, width))
    row.error = row.rejected
    for i in range(rank):
        row.error += abs2(row.projection[i] - row.coef[i])


cdef inline void rotate_rows(
    Model* m, const Row* row, const Rotation* rotation, Part* part, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t j, start = part.start, stop
    cdef bint turns = m.settings.method != PAST
    cdef scalar* basis = m.basis
    cdef const scalar* error = row.rejection
    cdef const scalar* gain = rotation.gain
    cdef double stretch = rotation.stretch
    cdef scalar turned[PANEL]
    clear(turned, PANEL)
    while start < part.stop:  # a stretch at a time, which stays in the cache
        stop = min(start + PANEL, part.stop)
        if turns:
            all_dots(turned, basis + start * width, rotation.turn, stop - start, width)
        for j in range(start, stop):
            add(basis + j * width, conj(stretch * error[j] + turned[j - start]), gain, width)
        start = stop


cdef void rotate_task(Part* part) noexcept nogil:
    by_width(part.model.width, rotate_rows, part.model, part.row, <Rotation*> part.given, part)
