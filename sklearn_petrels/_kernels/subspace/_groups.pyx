"""Find the groups of columns that are linked by being observed in the same rows, by union-find.

`parents` has each column's parent, which is never a later column.
"""


cdef inline int root_of(int j, int* parents) noexcept nogil:
    while parents[j] != j:
        parents[j] = parents[parents[j]]
        j = parents[j]
    return j


cdef inline void join(int i, int j, int* parents) noexcept nogil:
    if parents[i] != parents[j]:
        i, j = root_of(i, parents), root_of(j, parents)
        parents[max(i, j)] = min(i, j)


def join_columns(
    const Py_ssize_t[::1] indptr,
    const int[::1] indices,
    const unsigned char[::1] ignored,
    Py_ssize_t longest,
    int[::1] parents,
):
    """Join the observed columns of each row that has at most `longest` entries, except `ignored` ones."""
    cdef Py_ssize_t t, at
    cdef int first
    with nogil:
        for t in range(indptr.shape[0] - 1):
            first = -1
            for at in range(indptr[t], indptr[t + 1] if indptr[t + 1] - indptr[t] <= longest else 0):
                if not ignored[indices[at]]:
                    first = indices[at] if first < 0 else first
                    join(first, indices[at], &parents[0])


def join_groups(const int[::1] others, int[::1] parents):
    """Merge the groups of another array of parents, `others`, and make each column's parent its root."""
    cdef int j
    for j in range(parents.shape[0]):
        join(j, others[j], &parents[0])
    for j in range(parents.shape[0]):
        parents[j] = parents[parents[j]]
