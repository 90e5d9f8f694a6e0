# Weighted least squares on rows of n packs, with one equation in each SIMD lane.
#
# Both solvers regress `target` on the `rank` rows of `design`. They replace `target` by its
# residuals, and add the variance of each fitted value to `fit_var`, even where the weight is zero.

cdef enum:
    BLOCK = 4  # rows or packs processed together in registers; range() steps repeat it as a literal

# The smallest Cholesky pivot, relative to its diagonal entry. The normal equations lose as many
# digits as a pivot does, and a loss of over five would destroy the message of a precise entry.
cdef double MIN_PIVOT = 1e-5


cdef inline void weighted_products(
    const pack* a, const pack* b, const pack* weight, const pack* rows, Py_ssize_t n,
    double* first, double* second,
) noexcept nogil:
    """Compute the weighted dot products of a, and of b, with BLOCK consecutive rows."""
    cdef pack[BLOCK] s, t
    cdef pack x, y
    cdef Py_ssize_t i, k
    for k in range(BLOCK):
        s[k] = t[k] = splat(0)
    for i in range(n):
        x, y = weight[i] * a[i], weight[i] * b[i]
        for k in range(BLOCK):
            s[k], t[k] = s[k] + x * rows[k * n + i], t[k] + y * rows[k * n + i]
    for k in range(BLOCK):
        first[k], second[k] = total(s[k]), total(t[k])


cdef bint factorise(double* gram, Py_ssize_t rank, Py_ssize_t stride) noexcept nogil:
    """Cholesky factorisation in place. Return False if a pivot is too small.

    The diagonal is stored inverted. Row `rank` is the right-hand side, and is forward-substituted.
    """
    cdef Py_ssize_t i, j, k
    cdef double rest
    cdef double* pivot
    for j in range(rank):
        pivot = gram + j * stride
        for i in range(j, rank + 1):
            rest = gram[i * stride + j]
            for k in range(j):
                rest -= gram[i * stride + k] * pivot[k]
            if i > j:
                gram[i * stride + j] = rest * pivot[j]
            elif rest > MIN_PIVOT * pivot[j]:
                pivot[j] = 1 / sqrt(rest)
            else:
                return False
    return True


cdef inline void substitute(
    const pack* design, const double* gram, Py_ssize_t rank, Py_ssize_t stride, Py_ssize_t n,
    pack* target, pack* fit_var, pack* solved, Py_ssize_t size,
) noexcept nogil:
    """Orthonormalise `size` packs of each row of `design`, and update `target` and `fit_var`."""
    cdef pack[BLOCK] v
    cdef Py_ssize_t i, j, k
    for k in range(rank):
        for i in range(size):
            v[i] = design[k * n + i]
        for j in range(k):
            for i in range(size):
                v[i] = v[i] - splat(gram[k * stride + j]) * solved[j * BLOCK + i]
        for i in range(size):
            v[i] = v[i] * splat(gram[k * stride + k])
            solved[k * BLOCK + i] = v[i]
            fit_var[i] = fit_var[i] + v[i] * v[i]
            target[i] = target[i] - splat(gram[rank * stride + k]) * v[i]


cdef bint by_normal_equations(
    const pack* design, Py_ssize_t rank, Py_ssize_t n, const pack* weight,
    pack* target, pack* fit_var, double* gram, pack* solved,
) noexcept nogil:
    """The fast solver. Return False if the system is too ill-conditioned for it.

    `target` must follow `design` in RAM, and BLOCK more rows must be readable.
    """
    cdef Py_ssize_t stride = rank + BLOCK, i, k
    for i in range(0, rank + 1, 2):
        for k in range(0, min(i + 2, rank), 4):
            weighted_products(
                design + i * n, design + (i + 1) * n, weight, design + k * n, n,
                gram + i * stride + k, gram + (i + 1) * stride + k,
            )
    if not factorise(gram, rank, stride):
        return False
    for i in range(0, n - BLOCK + 1, 4):
        substitute(design + i, gram, rank, stride, n, target + i, fit_var + i, solved, BLOCK)
    for i in range(n - n % BLOCK, n):
        substitute(design + i, gram, rank, stride, n, target + i, fit_var + i, solved, 1)
    return True


cdef void by_gram_schmidt(
    pack* design, Py_ssize_t rank, Py_ssize_t n, const pack* weight, pack* target, pack* fit_var
) noexcept nogil:
    """The stable solver, for weights that differ by up to 1e20. It overwrites `design`."""
    cdef Py_ssize_t i, k, later
    cdef pack* row
    cdef pack* other
    cdef pack inverse, share
    for k in range(rank):
        row, inverse = design + k * n, splat(0)
        for i in range(n):
            inverse = inverse + weight[i] * row[i] * row[i]
        inverse = splat(1 / total(inverse))
        for i in range(n):
            fit_var[i] = fit_var[i] + row[i] * row[i] * inverse
        for later in range(k + 1, rank + 1):
            other, share = design + later * n if later < rank else target, splat(0)
            for i in range(n):
                share = share + weight[i] * row[i] * other[i]
            share = splat(total(share)) * inverse
            for i in range(n):
                other[i] = other[i] - share * row[i]
