# Least squares takes thousands of rows to forget one huge entry. A stream notes such a spike in
# its tally, so that the user can be told.

cdef double SPIKE = 1000  # standard deviations of its column, which no heavy tail gives
cdef double FIRST_ENTRIES = 20  # of a column, after which its variance means something


cdef inline void note_spike(Model* m, Py_ssize_t j, scalar x, double share) noexcept nogil:
    """Look at an entry that has not been counted yet."""
    cdef const Column* c = m.columns + j
    cdef double square = share * abs2(x - mean_of(c)[0])
    if c.count >= FIRST_ENTRIES and square > SPIKE * SPIKE * c.variance > 0 and not m.settings.huber:
        m.tally.spike = j + 1


cdef void look_for_spike(Model* m, const Row* row, Entries given) noexcept nogil:
    """Look at a row that outweighs all that the model remembers."""
    cdef Py_ssize_t i
    for i in range(given.n):
        note_spike(m, given.index[i], given.value[i], row.share)


cdef void note_early_spike(Model* m, Py_ssize_t j, scalar x, double share) noexcept nogil:
    """Follow a young column, which has counted x. In the end, compare its largest entry with the rest."""
    cdef Column* c = m.columns + j
    c.largest = max(c.largest, share * abs2(x))
    cdef double others = max(c.variance + abs2(mean_of(c)[0]) - c.largest / c.count, abs2(x))
    if c.count >= FIRST_ENTRIES and c.largest > SPIKE * SPIKE * others and x != 0 and not m.settings.huber:
        m.tally.spike = j + 1
