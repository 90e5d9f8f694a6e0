# Solve with many principal submatrices of one positive definite matrix. This conditions a Gaussian
# on the observed entries of each row. Each SIMD lane solves one system.
#
# A = L D Lᵀ, with L unit lower triangular, and U = L⁻ᵀ, so that A⁻¹ = U D⁻¹ Uᵀ. Every step is a dot
# product of two rows, computed for four rows at a time.

import numpy as np

cdef extern from "vectors/pack.h" nogil:
    enum: LANES
    ctypedef double pack
    pack splat(double x)
    pack reciprocal(pack x, pack lowest)

# A pivot below this fraction of its diagonal entry is rounding error.
cdef double PIVOT_FLOOR = 1e-15


cdef struct Systems:
    Py_ssize_t order, stride
    pack* lower      # A, then L D; the right-hand side is its last row
    pack* upper      # U D
    pack* inverse    # of each pivot
    pack* weighted   # one row, times the inverse pivots
    pack* x


cdef inline void four_dots(
    pack* out, const pack* rows, Py_ssize_t stride, const pack* y, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef pack a = splat(0), b = a, c = a, d = a
    cdef Py_ssize_t k
    for k in range(start, stop):
        a += rows[k] * y[k]
        b += rows[stride + k] * y[k]
        c += rows[2 * stride + k] * y[k]
        d += rows[3 * stride + k] * y[k]
    out[0], out[1], out[2], out[3] = a, b, c, d


cdef void factorise(Systems* s, bint invert) noexcept nogil:
    """Factorise A, one column at a time. Up to three padding rows are computed too, and ignored."""
    cdef Py_ssize_t i, j, p, n = s.order, stride = s.stride
    cdef pack sums[4]
    cdef pack lowest
    cdef pack* row
    for j in range(n):
        row = s.lower + j * stride
        lowest = row[j] * splat(PIVOT_FLOOR)
        for p in range(j):
            s.weighted[p] = row[p] * s.inverse[p]
        for i in range(j, n + 1, 4):
            row = s.lower + i * stride
            four_dots(sums, row, stride, s.weighted, 0, j)
            for p in range(4):
                row[p * stride + j] -= sums[p]
        s.inverse[j] = reciprocal(s.lower[j * stride + j], lowest)
        if invert:
            for i in range(0, j, 4):
                row = s.upper + i * stride
                four_dots(sums, row, stride, s.weighted, i, j)
                for p in range(4):
                    row[p * stride + j] = splat(0) - sums[p]
            s.upper[j * stride + j] = splat(1)


cdef void substitute(Systems* s) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef pack* rest = s.lower + s.order * s.stride
    for j in range(s.order - 1, -1, -1):
        s.x[j] = rest[j] * s.inverse[j]
        for i in range(j):
            rest[i] -= s.lower[j * s.stride + i] * s.x[j]


cdef void multiply_out(Systems* s, bint whole) noexcept nogil:
    """Put A⁻¹ in the lower triangle, or only its diagonal."""
    cdef Py_ssize_t i, j, k, n = s.order, stride = s.stride
    for j in range(n):
        for k in range(j, n):
            s.weighted[k] = s.upper[j * stride + k] * s.inverse[k]
        for i in range(0 if whole else j, j + 1, 4):
            four_dots(s.lower + j * stride + i, s.upper + i * stride, stride, s.weighted, j, n)


cdef void load(
    Systems* s, int lane, const double* M, Py_ssize_t width, const int* at, Py_ssize_t n,
    const double* b,
) noexcept nogil:
    """Put a system of order n in a lane, padded with the identity."""
    cdef Py_ssize_t i, j
    cdef double* row
    cdef double* side = <double*> (s.lower + s.order * s.stride) + lane
    cdef const double* source
    for i in range(n):
        row, source = <double*> (s.lower + i * s.stride) + lane, M + at[i] * width
        for j in range(i + 1):
            row[j * LANES] = source[at[j]]
        side[i * LANES] = b[at[i]]
    for i in range(n, s.order):
        row = <double*> (s.lower + i * s.stride) + lane
        for j in range(i + 1):
            row[j * LANES] = i == j
        side[i * LANES] = 0


cdef void add_inverse(
    Systems* s, int lane, double weight, double* total, Py_ssize_t width, const int* at, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef const double* row
    cdef double* target
    for i in range(n):
        row, target = <double*> (s.lower + i * s.stride) + lane, total + at[i] * width
        for j in range(i + 1):
            target[at[j]] += weight * row[j * LANES]


def solve_subsets(
    const double[:, ::1] M,
    const unsigned char[:, ::1] chosen,
    double[:, ::1] sides,
    double[:, ::1] inverses=None,
    double[:, ::1] diagonals=None,
    const double[::1] weights=None,
):
    """For each row, with S its chosen columns, replace ``sides[S]`` by ``M[S, S]⁻¹ sides[S]``.

    If `inverses` is given, add each inverse, times its row's weight, to its lower triangle. If
    `diagonals` is given, write the diagonal of each inverse there.
    """
    sizes = np.count_nonzero(chosen, axis=1)
    # Sort the rows, so that systems of similar size are solved together.
    cdef const Py_ssize_t[::1] rows = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    cdef Py_ssize_t first, i, j, n_lanes, width = M.shape[0], largest = sizes.max(initial=0)
    cdef Py_ssize_t n[LANES]
    cdef int lane
    cdef int[:, ::1] at = np.empty((LANES, width + 1), np.intc)
    cdef bint whole = inverses is not None, invert = whole or diagonals is not None
    cdef Systems s
    s.stride = (largest + 4) | 1  # an odd stride avoids cache conflicts
    cdef double[::1] space = np.zeros(((2 * s.stride + 3) * s.stride + 8) * LANES)
    s.lower = <pack*> (<char*> &space[0] + (-<size_t> &space[0]) % sizeof(pack))
    s.upper = s.lower + s.stride * s.stride
    s.inverse = s.upper + s.stride * s.stride
    s.weighted, s.x = s.inverse + s.stride, s.inverse + 2 * s.stride
    with nogil:
        first = 0
        while first < rows.shape[0]:
            n_lanes = min(LANES, rows.shape[0] - first)
            for lane in range(LANES):
                i, n[lane] = rows[first + min(lane, n_lanes - 1)], 0
                for j in range(width):
                    at[lane, n[lane]] = j
                    n[lane] += chosen[i, j]
                s.order = n[0]
                load(&s, lane, &M[0, 0], width, &at[lane, 0], n[lane], &sides[i, 0])
            for i in range(s.order + 1, s.order + 4):
                for j in range(s.order):
                    s.lower[i * s.stride + j] = splat(0)
            factorise(&s, invert)
            substitute(&s)
            if invert:
                multiply_out(&s, whole)
            for lane in range(n_lanes):
                i = rows[first + lane]
                for j in range(n[lane]):
                    sides[i, at[lane, j]] = (<double*> (s.x + j))[lane]
                for j in range(n[lane] if diagonals is not None else 0):
                    diagonals[i, at[lane, j]] = (<double*> (s.lower + j * s.stride + j))[lane]
                if whole:
                    add_inverse(
                        &s, lane, 1 if weights is None else weights[i], &inverses[0, 0], width, &at[lane, 0], n[lane]
                    )
            first += LANES
