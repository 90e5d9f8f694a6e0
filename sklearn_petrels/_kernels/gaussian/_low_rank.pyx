# Find the coefficients of rows at a high rank, with BLAS and LAPACK and without the GIL.
#
# Let L be the loadings divided by the noise's standard deviations, and Lₒ its observed rows. A
# row's coefficients have the posterior precision C⁻¹ + Lₒᵀ Lₒ. That takes one symmetric product,
# over the observed or the missing columns, whichever are fewer. Matrices are in Fortran order, and
# only their lower triangles are used.

import numpy as np

from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport ddot, dsyrk, dtrmm
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs, dtrtri

cdef int AT_ONCE = 256  # columns per BLAS call, so that their loadings stay in the cache
# If a subtraction leaves less than this fraction of a diagonal entry, it has lost too many digits.
cdef double CANCELLATION = 1e-3


cdef struct Work:
    const double* loadings
    int rank
    int* columns    # the chosen columns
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
        memcpy(
            w.panel + i * w.rank, w.loadings + <Py_ssize_t> w.columns[first + i] * w.rank, w.rank * sizeof(double)
        )
    return n


cdef void set_precision(Work* w, const double* start, double sign) noexcept nogil:
    """Set `root` to `start` plus `sign` times the Gram matrix of the chosen columns' loadings."""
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
        if w.root[i * (w.rank + 1)] < CANCELLATION * whole[i * (w.rank + 1)]:
            return True
    return False


cdef void write_leverages(Work* w, double* out) noexcept nogil:
    """Write the variance of each chosen column's estimate, divided by its noise variance."""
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
    """Multiply each row of `sides` by the inverse of that row's posterior precision.

    `empty` is the precision for a row without entries, and `whole` is that for a complete row. If
    `leverages` is given, write those of the observed columns, or with `of_missing` the missing
    ones.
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
