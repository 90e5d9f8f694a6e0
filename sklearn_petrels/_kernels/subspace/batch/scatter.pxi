# The product of a scatter matrix with a few vectors, for subspace iteration. Missing entries count
# as zeros.

cdef double SCRAMBLE = 997  # a frequency so high that rows of similar norm get unrelated draws

cdef enum:
    MAX_VECTORS = 16  # so that a row's projections stay in registers


# out = Σ weight z zᴴ vectors, over the rows y. z = W y / √(‖W y‖² + ridge) is the row with its
# columns scaled by W and its norm scaled to at most one.
cdef struct Product:
    const scalar* vectors  # NULL for a first, randomised sketch: out = Σ z gᵀ
    const double* weights  # the diagonal of W
    double ridge
    scalar* out
    double* diagonal       # of Σ z zᴴ
    Py_ssize_t width


cdef inline void add_scatter(
    const Product* p, const int* index, const scalar* y, Py_ssize_t n, double weight, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t i, q
    cdef double norm = p.ridge + TINY
    cdef scalar z
    cdef pack sums[MAX_VECTORS]
    cdef scalar draws[MAX_VECTORS]
    cdef pack* out
    for q in range(packs(width)):
        sums[q] = splat(0)
    for i in range(n):
        z = y[i] * p.weights[index[i]]
        norm += abs2(z)
        for q in range(packs(width) if p.vectors else 0):
            sums[q] = add_times(sums[q], splat(conj(z)), (<pack*> (p.vectors + index[i] * width))[q])
    if not p.vectors:  # g depends only on the row's norm, so the data's order and signs do not matter
        for i in range(width):
            draws[i] = cos(SCRAMBLE * (i + 1) * p.ridge / norm)
        for q in range(packs(width)):
            sums[q] = (<pack*> draws)[q]
    norm = 1 / sqrt(norm)
    for q in range(packs(width)):
        sums[q] = scaled(weight * norm if p.vectors else weight, sums[q])
    for i in range(n):
        z, out = y[i] * (p.weights[index[i]] * norm), <pack*> (p.out + index[i] * width)
        for q in range(packs(width)):
            out[q] = add_times(out[q], splat(z), sums[q])
        p.diagonal[index[i]] += weight * abs2(z)


@cython.no_gc
cdef class Scatter:
    """The sums of a `Product`, for one thread. `vectors` has a row for each feature."""

    cdef Product product
    cdef readonly object vectors, weights, out, diagonal

    def __cinit__(self, vectors, weights, double ridge, Py_ssize_t width):
        cdef Py_ssize_t n = len(weights)
        if width != padded(width) or width > MAX_VECTORS:
            raise ValueError(f"width must be a multiple of 4 and at most {MAX_VECTORS}, but got {width}.")
        self.vectors, self.weights = vectors, weights
        self.out, self.diagonal = np.zeros((n, width), SCALAR), np.zeros(n)
        self.product.ridge, self.product.width = ridge, width
        self.product.weights = <double*> address(weights, DOUBLE, n)
        self.product.out = <scalar*> address(self.out, SCALAR, n * width)
        self.product.diagonal = <double*> address(self.diagonal, DOUBLE, n)
        if vectors is not None:
            self.product.vectors = <scalar*> address(vectors, SCALAR, n * width)

    @cython.boundscheck(False)  # a block may have no entries
    def add(
        self, const Py_ssize_t[::1] indptr, const int[::1] indices, const scalar[::1] values, const double[::1] weights
    ):
        """Add a block's rows."""
        cdef Py_ssize_t t
        cdef double weight
        with nogil:
            for t in range(indptr.shape[0] - 1):
                weight = 1 if weights is None else weights[t]
                self.add_row(&indices[indptr[t]], &values[indptr[t]], indptr[t + 1] - indptr[t], weight)

    @cython.final
    cdef void add_row(self, const int* index, const scalar* y, Py_ssize_t n, double weight) noexcept nogil:
        by_width(self.product.width, add_scatter, &self.product, index, y, n, weight)
