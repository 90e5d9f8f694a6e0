# Detect spikes, which are huge outliers, under the squared loss. Least squares needs thousands of
# rows to forget one. The stream stores its column in `tally.spike`, so that the user can be warned.

cdef double SPIKE = 1000  # standard deviations of its column: more than a heavy tail explains
cdef double WARM_UP_ENTRIES = 20  # entries after which a column's variance is reliable


cdef inline void check_spike(Model* m, Py_ssize_t j, scalar x, double weight) noexcept nogil:
    """Check whether x is a spike. It must not be in its column's statistics yet."""
    cdef const Column* c = m.columns + j
    cdef double square = weight * abs2(x - mean_of(c)[0])
    if c.count >= WARM_UP_ENTRIES and square > SPIKE * SPIKE * c.variance > 0 and not m.settings.huber:
        m.tally.spike = j + 1


cdef void check_row_for_spike(Model* m, const Row* row, Entries given) noexcept nogil:
    """Check each entry of a row that has more energy than the whole window."""
    cdef Py_ssize_t i
    for i in range(given.n):
        check_spike(m, given.index[i], given.value[i], row.relative_weight)


cdef void check_early_spike(Model* m, Py_ssize_t j, scalar x, double weight) noexcept nogil:
    """Track a column's largest entry during its warm-up, and then compare that entry with the others.

    x is already in the column's statistics.
    """
    cdef Column* c = m.columns + j
    c.largest = max(c.largest, weight * abs2(x))
    cdef double others = max(c.variance + abs2(mean_of(c)[0]) - c.largest / c.count, abs2(x))
    if c.count >= WARM_UP_ENTRIES and c.largest > SPIKE * SPIKE * others and x != 0 and not m.settings.huber:
        m.tally.spike = j + 1
