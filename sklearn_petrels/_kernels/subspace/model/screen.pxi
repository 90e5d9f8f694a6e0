# Huber's loss bounds an entry's pull on its row, but only in units of the noise: where the rest of
# the row says little, a wild value is fitted whole. So those are taken out before the row is solved.

# Of the way from its column's mean to an entry beyond the fence, that its left-out estimate has to go.
cdef double BORNE_OUT = 0.25


cdef inline double reach(const Column* c, scalar x) noexcept nogil:
    """The square of an entry's distance from its column's mean, in fences."""
    return abs2(x - mean_of(c)[0]) / c.fence if c.fence > 0 else 0


cdef inline bint is_far(const Column* c, scalar x) noexcept nogil:
    """Each doubling of the distance needs one more far entry before it, to count as a change."""
    cdef double square = reach(c, x)
    return square > 1 and log2(square) / 2 + 1 > c.run


cdef bint is_borne_out(const Model* m, const Row* row, Py_ssize_t i, Part* part) noexcept nogil:
    cdef Py_ssize_t j = row.index[i]
    cdef scalar deviation = row.value[i] - mean_of(m.columns + j)[0] * (1 / m.scale[j])
    cdef double rest = rest_of_row(m, row, i, part)
    return real(conj(deviation) * row.residual[i]) < (1 - BORNE_OUT) * rest * abs2(deviation)


cdef bint is_contradicted(const Model* m, const Row* row, Part* part) noexcept nogil:
    """Whether the far entries, which may agree by chance, lead as many near ones to be missed by far."""
    cdef Py_ssize_t i, j, votes = 0
    for i in range(row.n):
        j = row.index[i]
        if is_far(m.columns + j, row.value[i] * m.scale[j]):
            votes -= 1
        else:
            votes += 0 < m.columns[j].fence * (rest_of_row(m, row, i, part) / m.scale[j]) ** 2 < abs2(row.residual[i])
    return votes >= 0


cdef Entries without_wild(const Model* m, Row* row, Entries given, Scratch* s) noexcept nogil:
    """Return the entries less those that are far out and that the others do not bear out."""
    cdef Py_ssize_t i, j, at, n, n_far = 0
    cdef Entries sound = given
    cdef scalar code = 0
    cdef bint is_possible, is_code = False
    for i in range(given.n if m.settings.huber and m.tally.energy >= SILENT else 0):
        if is_far(m.columns + given.index[i], given.value[i]):
            if not is_code:  # one value in two far entries is a code, which bears nothing out
                is_code, code = n_far and given.value[i] == code, given.value[i]
            n_far += 1
    while n_far:
        take_row(m, row, sound)
        start_row(m, row, False, s)
        solve_weighted(m, row, s)
        is_possible = not is_contradicted(m, row, s.parts)
        at = n = 0
        for i in range(sound.n):
            j = sound.index[i]
            if is_unknown(m, j) or not is_far(m.columns + j, sound.value[i]) or (
                is_possible and is_borne_out(m, row, at, s.parts) and not (is_code and sound.value[i] == code)
            ):
                row.sound_index[n], row.sound_value[n] = j, sound.value[i]
                n += 1
            at += not is_unknown(m, j)
        n_far, sound = sound.n - n, Entries(row.sound_index, row.sound_value, n)
    return sound
