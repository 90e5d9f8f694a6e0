# The product that subspace iteration repeats, in one sweep and with no array in between.

cdef struct Product:
    const scalar* origin
    const scalar* vectors
    scalar* out
    scalar* projection


cdef inline void add_scatter(
    Product* p, const int* index, const scalar* value, Py_ssize_t n, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t i
    clear(p.projection, width)
    for i in range(n):
        add(p.projection, conj(value[i] - p.origin[index[i]]), p.vectors + index[i] * width, width)
    for i in range(n):
        add(p.out + index[i] * width, value[i] - p.origin[index[i]], p.projection, width)


@cython.boundscheck(False)  # a block may have no entries
def times_scatter(
    const Py_ssize_t[::1] indptr,
    const int[::1] indices,
    const scalar[::1] values,
    const scalar[::1] origin,
    const scalar[:, ::1] vectors,
    scalar[:, ::1] out,
):
    """out ← out + Σ y yᴴ vectors, for each row y less `origin` and with zeros in its holes."""
    cdef Py_ssize_t t, first, width = vectors.shape[1]
    if width != padded(width) or out.shape[1] != width:
        raise ValueError("The vectors must be padded.")
    cdef scalar[::1] projection = np.empty(width, SCALAR)
    cdef Product p = Product(&origin[0], &vectors[0, 0], &out[0, 0], &projection[0])
    with nogil:
        for t in range(indptr.shape[0] - 1):
            first = indptr[t]
            by_width(width, add_scatter, &p, &indices[first], &values[first], indptr[t + 1] - first)
