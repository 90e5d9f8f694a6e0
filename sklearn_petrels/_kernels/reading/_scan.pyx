"""Fast loops over dense rows, and detection of processor features.

`scan_real` and `scan_complex` write the observed entries of X into the given CSR arrays. They
return the number of entries, or -1 if the magnitude of one exceeds `limit`.
"""

from libc.math cimport fabs
from libc.stdint cimport uint64_t

cdef extern from "reading/scan.h" nogil:
    bint runs_avx2()
    uint64_t observed_bits(const double* x, int n, double sentinel)
    bint take_all(const double* x, int first, double limit, int* indices, double* values)
    bint all_usable(const double* x, Py_ssize_t n, double sentinel, double limit)
    void add_column_sums(const double* x, Py_ssize_t n_rows, Py_ssize_t n, double* first, double* second)
    int lowest_bit(uint64_t bits)


def has_avx2():
    return runs_avx2()


def are_same(tuple first, tuple second):
    """Whether two tuples hold identical objects. Python would take a tenth of a row's update."""
    cdef Py_ssize_t i
    if len(first) != len(second):
        return False
    for i in range(len(first)):
        if first[i] is not second[i]:
            return False
    return True


def is_whole(const double[::1] x, double sentinel, double limit):
    """Whether every entry is observed, and well within the limit."""
    cdef bint found
    with nogil:
        found = all_usable(&x[0], x.shape[0], sentinel, limit)
    return found


def add_moments(const double[:, ::1] X, double[::1] first, double[::1] second):
    """Add each column's sum to `first`, and its sum of squares to `second`."""
    with nogil:
        add_column_sums(&X[0, 0], X.shape[0], X.shape[1], &first[0], &second[0])


def scan_real(
    const double[:, ::1] X,
    double sentinel,
    double limit,
    Py_ssize_t[::1] indptr,
    int[::1] indices,
    double[::1] values,
):
    cdef Py_ssize_t i, j, first, n = 0, n_columns = X.shape[1]
    cdef bint too_large = False
    cdef uint64_t bits
    cdef const double* x
    with nogil:
        indptr[0] = 0
        for i in range(X.shape[0]):
            for first in range(0, n_columns, 64):
                x = &X[i, first]
                bits = observed_bits(x, min(64, n_columns - first), sentinel)
                if bits == <uint64_t> -1:  # all 64 are observed, so use a vectorised loop
                    too_large |= take_all(x, first, limit, &indices[n], &values[n])
                    n += 64
                    continue
                while bits:
                    j = lowest_bit(bits)
                    indices[n], values[n] = first + j, x[j]
                    too_large |= fabs(x[j]) > limit
                    n += 1
                    bits &= bits - 1
            indptr[i + 1] = n
    return -1 if too_large else n


def scan_complex(
    const double complex[:, ::1] X,
    double sentinel,
    double limit,
    Py_ssize_t[::1] indptr,
    int[::1] indices,
    double complex[::1] values,
):
    cdef Py_ssize_t i, j, n = 0
    cdef bint too_large = False
    cdef double complex x
    with nogil:
        indptr[0] = 0
        for i in range(X.shape[0]):
            for j in range(X.shape[1]):
                x = X[i, j]
                if x == x and x != sentinel:
                    indices[n], values[n] = j, x
                    too_large |= fabs(x.real) > limit or fabs(x.imag) > limit
                    n += 1
            indptr[i + 1] = n
    return -1 if too_large else n


def scatter_real(
    const Py_ssize_t[::1] indptr,
    const int[::1] indices,
    const double[::1] values,
    const double[::1] origin,
    const double[::1] factor,
    double[:, ::1] X,
    unsigned char[:, ::1] missing,
):
    """Write each CSR entry into X as (value - origin) * factor, and set `missing` to False there."""
    cdef Py_ssize_t i, j, at
    with nogil:
        for i in range(X.shape[0]):
            for at in range(indptr[i], indptr[i + 1]):
                j = indices[at]
                X[i, j], missing[i, j] = (values[at] - origin[j]) * factor[j], False
