# Solve LANES linear systems at once, one in each lane of a pack (a SIMD register).

cdef struct Systems:
    pack* triangle  # the upper triangle, row after row
    pack* x         # the right-hand side, then the solution
    pack* inverse   # of each pivot
    pack* factors


cdef inline Systems systems_in(pack* space, Py_ssize_t width) noexcept nogil:
    return Systems(space + 3 * width, space, space + width, space + 2 * width)


cdef inline void to_lanes(pack* out, scalar** arrays, Py_ssize_t n) noexcept nogil:
    """Lane l of out[i] ← arrays[l][i]."""
    cdef pack block[LANES]
    cdef Py_ssize_t i, lane
    for i in range(packs(n)):
        for lane in range(LANES):
            block[lane] = (<pack*> arrays[lane])[i]
        transpose(block)
        for lane in range(LANES):
            out[i * LANES + lane] = block[lane]


cdef inline void from_lanes(scalar** arrays, const pack* x, Py_ssize_t n) noexcept nogil:
    cdef pack block[LANES]
    cdef Py_ssize_t i, lane
    for i in range(packs(n)):
        for lane in range(LANES):
            block[lane] = x[i * LANES + lane]
        transpose(block)
        for lane in range(LANES):
            (<pack*> arrays[lane])[i] = block[lane]


cdef inline pack* row_in(Systems* s, Py_ssize_t j, Py_ssize_t n) noexcept nogil:
    """Row j of the triangle, indexed by column."""
    return s.triangle + j * (2 * n - j - 1) // 2


cdef inline void eliminate(Systems* s, Py_ssize_t j, Py_ssize_t n) noexcept nogil:
    """Reduce row j by the rows above it, four columns at a time."""
    cdef pack* row = row_in(s, j, n)
    cdef pack* above
    cdef pack s0 = s.x[j], s1, s2, s3, lowest = plus(scaled(PIVOT_FLOOR, row[j]), splat(TINY))
    cdef Py_ssize_t i, p
    for p in range(j):
        s.factors[p] = times(s.inverse[p], conj_pack(row_in(s, p, n)[j]))
        s0 = sub_times(s0, s.factors[p], s.x[p])
    s.x[j] = s0
    for i in range(j, n, 4):
        s0, s1, s2, s3 = row[i], row[i + 1], row[i + 2], row[i + 3]
        above = s.triangle + i
        for p in range(j):
            s0 = sub_times(s0, s.factors[p], above[0])
            s1 = sub_times(s1, s.factors[p], above[1])
            s2 = sub_times(s2, s.factors[p], above[2])
            s3 = sub_times(s3, s.factors[p], above[3])
            above += n - p - 1
        row[i] = s0
        if i + 1 < n:
            row[i + 1] = s1
        if i + 2 < n:
            row[i + 2] = s2
        if i + 3 < n:
            row[i + 3] = s3
    s.inverse[j] = reciprocal_or_zero(row[j], lowest)


cdef inline void substitute(Systems* s, Py_ssize_t done, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, j = n - 1 - done
    cdef pack x = s.x[j]
    for i in range(n - 1, j, -1):
        x = sub_times(x, s.x[i], row_in(s, j, n)[i])
    s.x[j] = times(s.inverse[j], x)


cdef inline void solve_order(pack* space, Py_ssize_t n) noexcept nogil:
    cdef Systems s = systems_in(space, padded(n + 1))
    for_each(eliminate, &s, n)
    for_each(substitute, &s, n)


cdef void solve_lanes(pack* space, Py_ssize_t n) noexcept nogil:
    """Solve positive definite systems of order n, by an LDLᴴ factorisation in place."""
    by_order(n, solve_order, space)
