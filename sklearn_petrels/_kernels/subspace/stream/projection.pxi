# The loops over the whole basis that PAST, GROUSE and complete rows share. Both impute the row's missing
# entries from the subspace, project it,
#
#   y = Wᴴ x,   e = x - W y,
#
# and make a rank-one change to the whole basis, W ← W + (W turn + stretch e) gainᴴ.
# With centring, x is measured from the running mean. From a distant origin, any departure
# of Wᴴ W from the identity would leak into e, and grow.


cdef inline Py_ssize_t cached_rows(Py_ssize_t width) noexcept nogil:
    """As many rows of the basis as stay in the first-level cache."""
    return min(PANEL, padded(SHORT * PANEL // width + 1))


cdef struct Rotation:
    scalar* gain
    scalar* turn    # NULL if W turn is `inward` times the row's part inside the subspace
    double stretch
    double inward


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
        stop = min(start + cached_rows(width), part.stop)
        all_dots(x + start, basis + start * width, known, stop - start, width)
        if row.projected:
            j = start + (stop - start) // 4 * 4
            blend(x + start, -1, 1, value + start, j - start)
            for j in range(j, stop):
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
    cdef scalar* inside = row.inside
    cdef pack e, squares = splat(0)
    cdef scalar held[SHORT]
    y = in_registers(held, y, width)
    while j - LANES >= start:
        j -= LANES
        (<pack*> (inside + j))[0] = e = dots(basis + j * width, y, width)
        e = plus((<pack*> (x + j))[0], scaled(-1, e))
        (<pack*> (x + j))[0] = e
        squares = add_times(squares, conj_pack(e), e)
    part.sum = real(total(squares))
    for j in range(start, j):
        inside[j] = dot(basis + j * width, y, width)
        x[j] -= inside[j]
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
    for i in range(parallel_for(task, m, row, known, m.n_features, 2 * m.width, s)):
        add(found, 1, s.parts[i].vectors, m.width)
    found[m.rank] = 0
    if row.projected and known:
        copy(row.target, found, m.width)
    if not is_rank_one(m):
        multiply(found, m.inverses.gram_inverse, row.target, m.rank, m.width)
    add(row.projection, 1, found, m.width)
    row.rejected = parallel_sum(reject_task, m, row, found, m.n_features, 2 * m.width, s)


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


cdef inline void rotate_rows(
    Model* m, const Row* row, const Rotation* rotation, Part* part, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t j, start = part.start, stop
    cdef bint is_plain = rotation.turn == NULL and rotation.inward == 0 and rotation.stretch == 1
    cdef scalar* basis = m.basis
    cdef scalar* error = row.rejection
    cdef const scalar* inside = row.inside
    cdef double stretch = rotation.stretch, inward = rotation.inward
    cdef scalar steps[PANEL]
    while start < part.stop:  # a stretch at a time, which stays in the cache
        stop = min(start + cached_rows(width), part.stop)
        if rotation.turn:
            all_dots(steps, basis + start * width, rotation.turn, stop - start, width)
            for j in range(start, stop):
                steps[j - start] += stretch * error[j]
        elif not is_plain:
            for j in range(start, stop):
                steps[j - start] = stretch * error[j] + inward * inside[j]
        add_to_rows(basis + start * width, error + start if is_plain else &steps[0], rotation.gain, stop - start, width)
        start = stop


cdef void rotate_task(Part* part) noexcept nogil:
    by_width(part.model.width, rotate_rows, part.model, part.row, <Rotation*> part.given, part)
