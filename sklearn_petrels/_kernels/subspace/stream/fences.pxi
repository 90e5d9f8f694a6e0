# How a stream under Huber's loss keeps its columns' fences (see model/screen.pxi).

cdef double FENCE = 8  # deviations of a column
cdef double FEWEST_FOR_FENCE = 4, FEW_FOR_FENCE = 10  # entries; the second widen it twofold
# The deviations that a wild entry counts as. If more than one entry in its square is that far out,
# the fence grows to take them in.
cdef double WINSOR = 4
cdef double STEADY = 100  # times its value: the fence of a column that has been constant


cpdef double fence_for(double variance, double squared_mean, double count) noexcept nogil:
    """The square of a column's fence, or zero for none."""
    if count < FEWEST_FOR_FENCE:
        return 0
    cdef double fence = FENCE * (1 + (FEW_FOR_FENCE / count) * (FEW_FOR_FENCE / count))
    if variance > ROUNDING * ROUNDING * squared_mean:
        return fence * fence * variance
    return STEADY * STEADY * squared_mean


cdef inline scalar* farthest_of(const Column* c) noexcept nogil:
    return <scalar*> &c.farthest


cdef bint began_wild(const Column* c, scalar x) noexcept nogil:
    """Whether a young column's farthest entry is beyond the fence that the others give. x is its last."""
    cdef double n = c.count, square = abs2(farthest_of(c)[0] - mean_of(c)[0])
    cdef double variance = (c.variance - square / max(n - 1, 1)) * n / max(n - 1, 1)
    cdef double fence = fence_for(variance if variance > ROUNDING * c.variance else 0, abs2(x), n - 1)
    return x != farthest_of(c)[0] and 0 < fence < square


cdef void start_again(Model* m, Row* row, Py_ssize_t j, scalar x) noexcept nogil:
    """Make x the column's only entry, and its offset."""
    cdef Column* c = m.columns + j
    cdef double unit = sqrt(abs2(x)) if m.settings.scale else 1
    memset(c, 0, sizeof(Column))
    count_entry(m, j, x)
    farthest_of(c)[0] = x
    set_center(m, row)
    set_scale(m, row, j, unit, x)


cdef void move_fences(Model* m, Row* row, Entries given, Entries sound) noexcept nogil:
    """Follow a row whose `sound` entries have been counted."""
    cdef Py_ssize_t i, j, at = 0
    cdef Column* c
    cdef scalar x, mean
    cdef bint is_stuck
    for i in range(given.n):
        j, x = given.index[i], given.value[i]
        c = m.columns + j
        mean = mean_of(c)[0]
        is_stuck = abs2(x) == c.last and 4 * abs2(x - mean) > abs2(mean)  # on a code, not a set point
        c.run = c.run + (not is_stuck) if reach(c, x) > 1 else 0
        c.last = abs2(x)
        if at == sound.n or sound.index[at] != j:
            count_entry(m, j, mean + (x - mean) * (WINSOR * sqrt(c.variance / abs2(x - mean))))
        else:
            at += 1
            if c.count < FIRST_ENTRIES:
                if c.count <= 2:  # two entries are equally far from their mean
                    mean = 0
                if abs2(x - mean) > abs2(farthest_of(c)[0] - mean):
                    farthest_of(c)[0] = x
                if began_wild(c, x):
                    start_again(m, row, j, x)
        c.fence = fence_for(c.variance, abs2(mean_of(c)[0]), c.count)
