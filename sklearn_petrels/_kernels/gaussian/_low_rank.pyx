# Solve rows for their coefficients at a high rank, by BLAS and LAPACK and without the GIL.
#
# With L the loadings over the noise's standard deviations, a row's coefficients have the precision
# C⁻¹ + Lₒᵀ Lₒ. That is one symmetric product, over its observed or its missing columns, whichever
# are fewer. Matrices are in Fortran's order, and only their lower triangles are used.

import numpy as np

from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport ddot, dsyrk, dtrmm
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs, dtrtri

cdef int AT_ONCE = 256  # columns, so that their loadings stay in the cache
cdef double LEAST_KEPT = 1e-3  # of a diagonal; a difference of sums that keeps less has lost too many digits


cdef struct Work:
    const double* loadings
    int rank
    int* columns    # those in hand
    int n_columns
    double* panel   # some of their loadings
    double* root    # the precision, then its Cholesky factor, then that factor's inverse


cdef void choose(Work* w, const unsigned char* missing, int n_features, bint wanted) noexcept nogil:
    cdef int j
    w.n_columns = 0
    for j in range(n_features):
        w.columns[w.n_columns] = j
        w.n_columns += missing[j] == wanted


cdef int gather(Work* w, int first) noexcept nogil:
    cdef int i, n = min(AT_ONCE, w.n_columns - first)
    for i in range(n):
        memcpy(w.panel + i * w.rank, w.loadings + <Py_ssize_t> w.columns[first + i] * w.rank, w.rank * sizeof(double))
    return n


cdef void set_precision(Work* w, const double* start, double sign) noexcept nogil:
    """Add the chosen columns' information to `start`, or take it away."""
    cdef int n, first = 0
    cdef double one = 1
    memcpy(w.root, start, <size_t> w.rank * w.rank * sizeof(double))
    while first < w.n_columns:
        n = gather(w, first)
        dsyrk(b"L", b"N", &w.rank, &n, &sign, w.panel, &w.rank, &one, w.root, &w.rank)
        first += n


cdef bint has_cancelled(const Work* w, const double* whole) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(w.rank):
        if w.root[i * (w.rank + 1)] < LEAST_KEPT * whole[i * (w.rank + 1)]:
            return True
    return False


cdef void write_leverages(Work* w, double* out) noexcept nogil:
    """The variance of the chosen columns' estimates, over their noise."""
    cdef int i, n, info, first = 0, step = 1
    cdef double one = 1
    dtrtri(b"L", b"N", &w.rank, w.root, &w.rank, &info)
    while first < w.n_columns:
        n = gather(w, first)
        dtrmm(b"L", b"L", b"N", b"N", &w.rank, &n, &one, w.root, &w.rank, w.panel, &w.rank)
        for i in range(n):
            out[w.columns[first + i]] = ddot(&w.rank, w.panel + i * w.rank, &step, w.panel + i * w.rank, &step)
        first += n


def solve_rows(
    const double[:, ::1] loadings,
    const double[:, ::1] empty,
    const double[:, ::1] whole,
    const unsigned char[:, ::1] missing,
    double[:, ::1] sides=None,
    double[:, ::1] leverages=None,
    bint of_missing=False,
):
    """Divide each row of `sides` by its precision, which is `empty` without entries and `whole` with all.

    Write the `leverages` of its observed columns, or those `of_missing` ones.
    """
    cdef int info, one = 1, n_features = loadings.shape[0], rank = loadings.shape[1]
    cdef int[::1] columns = np.empty(n_features + 1, np.intc)
    cdef double[:, ::1] space = np.empty((AT_ONCE + rank, rank))
    cdef Work w = Work(&loadings[0, 0], rank, &columns[0], 0, &space[0, 0], &space[AT_ONCE, 0])
    cdef bint by_missing, solves = sides is not None, leverage = leverages is not None
    cdef Py_ssize_t i
    with nogil:
        for i in range(missing.shape[0]):
            choose(&w, &missing[i, 0], n_features, True)
            by_missing = 2 * w.n_columns < n_features
            if by_missing:
                set_precision(&w, &whole[0, 0], -1)
            if not by_missing or has_cancelled(&w, &whole[0, 0]):
                choose(&w, &missing[i, 0], n_features, False)
                set_precision(&w, &empty[0, 0], 1)
            dpotrf(b"L", &rank, w.root, &rank, &info)
            if solves:
                dpotrs(b"L", &rank, &one, w.root, &rank, &sides[i, 0], &rank, &info)
            if leverage:
                choose(&w, &missing[i, 0], n_features, of_missing)
                write_leverages(&w, &leverages[i, 0])
