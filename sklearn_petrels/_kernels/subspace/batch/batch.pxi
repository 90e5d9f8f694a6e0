# Loops over a block of rows in compressed sparse row (CSR) format, with a fixed basis.
#
# A sum over a row's observed features is the sum over all features minus the sum over its missing
# ones. If few values are missing, the Gram matrix and the features' statistics are computed that
# way.

cdef extern from * nogil:
    """
    #ifdef __GNUC__
    /* Without the empty statement, GCC deletes a function that only reads ahead. */
    #define read_ahead(p) do { __builtin_prefetch(p); __asm__ volatile(""); } while (0)
    #else
    #define read_ahead(p) ((void) 0)
    #endif
    """
    void read_ahead(const void* p)

# If a subtraction leaves less than this fraction of a diagonal entry, it has lost too many digits.
cdef double CANCELLATION = 1e-3

cdef enum:
    CACHED_NUMBERS = 100000  # numbers; a larger array does not fit in the L2 cache


cdef struct BlockCache:  # what is reused from one row of a block to the next
    scalar* gram          # of a complete row, on and above the diagonal
    bint has_gram         # `gram` is computed when it is first needed
    int* missing          # the missing features of the current row
    Py_ssize_t n_missing  # or -1 if the sums run over the observed features


cdef struct Sums:
    scalar* gradients   # Σ a conj(x - offset); with `diagonal`, minus Rₘ dₘ
    scalar* curvatures  # the triangles of the Rₘ, then one that is to be added to them all
    bint diagonal       # approximate each Rₘ by one number times the diagonal prior


cdef void find_missing(const Model* m, const Row* row, BlockCache* cache) noexcept nogil:
    """List the row's missing features, if it is faster to sum over them than over the observed ones."""
    cdef Py_ssize_t i, j, n = 0
    cache.n_missing = -1
    if is_weighted(m) or 3 * row.n < 2 * m.n_features:  # the search also takes time
        return
    for j in range(m.n_features if row.n < m.n_features else 0):
        i, cache.missing[n] = j - n, j  # branchless, for speed
        n += i >= row.n or row.index[min(i, row.n - 1)] != j
    cache.n_missing = n


cdef inline void project_entries(
    const Model* m, const Row* row, scalar* out, Py_ssize_t width
) noexcept nogil:
    """out ← D_Ωᴴ (x - offset), four entries at a time."""
    cdef Py_ssize_t i, k, q
    cdef const scalar* rows[4]
    cdef pack factors[4]
    cdef pack total
    clear(out, width)
    for i in range(0, row.n, 4):
        for k in range(4):
            rows[k] = m.basis + row.index[min(i + k, row.n - 1)] * width
            factors[k] = splat(row.value[i + k] - conj(rows[k][m.rank]) if i + k < row.n else 0)
        for q in range(packs(width)):
            total = times(factors[0], (<pack*> rows[0])[q])
            for k in range(1, 4):
                total = add_times(total, factors[k], (<pack*> rows[k])[q])
            (<pack*> out)[q] = plus((<pack*> out)[q], total)
    out[m.rank] = 0


cdef void project_row(const Model* m, const Row* row, scalar* out) noexcept nogil:
    by_width(m.width, project_entries, m, row, out)


cdef bint equations_by_missing(const Model* m, Row* row, BlockCache* cache, Scratch* s) noexcept nogil:
    """`normal_equations` from the missing features, without `energy`. Return False if it is inaccurate."""
    cdef Py_ssize_t i, j, n, first = 0, width = m.width
    cdef scalar* missing_gram = s.parts.matrix
    if not cache.has_gram:
        add_outer_products(cache.gram, m.basis, m.n_features, width)
        cache.has_gram = True
    clear(missing_gram, width * width)
    while first < cache.n_missing:
        n = min(PANEL, cache.n_missing - first)
        for i in range(n):
            copy(s.parts.panel + i * width, row_of(m, cache.missing[first + i]), width)
        add_outer_products(missing_gram, s.parts.panel, n, width)
        first += n
    for i in range(m.rank):
        for j in range(i, m.rank):
            row.gram[j * width + i] = conj(cache.gram[i * width + j] - missing_gram[i * width + j])
            row.gram[i * width + j] = conj(row.gram[j * width + i])
        if real(row.gram[i * width + i]) < CANCELLATION * real(cache.gram[i * width + i]):
            return False
    project_row(m, row, row.target)
    multiply(s.vectors, row.gram, row.center, m.rank, width)
    add(row.target, -1, s.vectors, width)
    return True


cdef void solve_batch_row(
    const Model* m, Row* row, BlockCache* cache, bint residuals, Scratch* s
) noexcept nogil:
    """`solve_row`, from the missing features if that is faster. Residuals may be skipped unless asked for."""
    find_missing(m, row, cache)
    if cache.n_missing >= 0:
        start_row(m, row, False, s)
        if equations_by_missing(m, row, cache, s):
            solve_coefficients(m, row, s)
            if residuals:
                find_residuals(m, row, s)
            return
    solve_row(m, row, False, s)


cdef void add_triangles(
    const Model* m, const Row* row, const BlockCache* cache, Sums* sums, Scratch* s
) noexcept nogil:
    cdef Py_ssize_t i, j, width = m.width, triangle = m.triangle
    cdef scalar* increment = s.triangles
    to_triangle(increment, row.outer, m.size, width)
    for i in range(row.n):
        j = row.index[i]
        add(
            sums.gradients + j * width, row.relative_weight * conj(row.value[i] - offset_of(m, j)), row.coef, width
        )
        if cache.n_missing < 0:
            add(sums.curvatures + j * triangle, row.relative_weight, increment, triangle)
    if cache.n_missing >= 0:
        add(sums.curvatures + m.n_features * triangle, row.relative_weight, increment, triangle)
        for i in range(cache.n_missing):
            add(sums.curvatures + cache.missing[i] * triangle, -row.relative_weight, increment, triangle)


cdef inline void add_diagonals(
    const Model* m, const Row* row, Sums* sums, Scratch* s, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double size = m.settings.center
    cdef scalar* gradient = s.vectors
    for i in range(m.rank):
        size += real(row.outer[i * width + i]) / real(m.prior[i * width + i])
    for i in range(row.n):
        j = row.index[i]
        multiply_inline(gradient, row.posterior, m.basis + j * width, width - 1, width)
        blend(gradient, -row.uncertainty, conj(row.residual[i]), row.coef, width)
        add(sums.gradients + j * width, row.relative_weight, gradient, width)
        sums.curvatures[j] = sums.curvatures[j] + row.relative_weight * size / m.size


cdef void add_statistics(
    const Model* m, const Row* row, const BlockCache* cache, Sums* sums, Scratch* s
) noexcept nogil:
    if sums.diagonal:
        by_width(m.width, add_diagonals, m, row, sums, s)
    else:
        add_triangles(m, row, cache, sums, s)


cdef inline void set_precision(
    Model* m, const Row* row, const scalar* uncertainty, scalar* sums, Py_ssize_t width
) noexcept nogil:
    """Set `precision` to that of a diagonal prior, plus the `uncertainty` of the row's features."""
    cdef Py_ssize_t i, q
    cdef pack total
    for q in range(packs(width)):
        total = splat(0)
        for i in range(row.n):
            total = plus(total, (<pack*> (uncertainty + row.index[i] * width))[q])
        (<pack*> sums)[q] = total
    for i in range(m.rank):
        m.precision[i * (width + 1)] = 1 / real(m.prior[i * (width + 1)]) + real(sums[i])


cdef void prefetch_rows(
    const scalar* array, Py_ssize_t length, const int* index, Py_ssize_t n, Py_ssize_t n_features
) noexcept nogil:
    """Prefetch the rows of an array that a sparse row is about to need."""
    cdef Py_ssize_t i, k
    for i in range(n if n_features * length > CACHED_NUMBERS and 4 * n < n_features else 0):
        for k in range(<Py_ssize_t> ((length * sizeof(scalar) - 1) // CACHE_LINE + 1)):
            read_ahead(<const char*> (array + index[i] * length) + k * CACHE_LINE)


@cython.no_gc
cdef class Batch(Kernel):
    """A kernel that solves rows without learning from them. Its basis must not change."""

    cdef const int* indices  # of the current block
    cdef const scalar* values
    cdef BlockCache cache

    @cython.boundscheck(False)  # a block may have no entries
    cdef int load_block(self, const int[::1] indices, const scalar[::1] values) except -1:
        self.indices, self.values = &indices[0], &values[0]
        if self.cache.gram == NULL:
            self.cache.missing = <int*> self.allocate(self.model.n_features * sizeof(int))
            self.cache.gram = self.scalars(self.model.width * self.model.width)

    def infer(
        self,
        const Py_ssize_t[::1] indptr,
        const int[::1] indices,
        const scalar[::1] values,
        *,
        scalar[:, ::1] coefficients=None,
        bint project=False,
        scalar[:, ::1] completed=None,
        double[:, ::1] stds=None,
        scalar[::1] errors=None,
        double[::1] variances=None,
        double[:, ::1] levels=None,
    ):
        """Solve each row, and write the outputs for which arrays are given.

        With `project`, the coefficients are the projection of the imputed row. `errors` and
        `variances` are those of each entry's leave-one-out prediction. `levels` gets each row's
        `noise` and `capped_noise` (see `Row`).
        """
        cdef const Model* m = &self.model
        cdef Row* row = &self.row
        cdef Scratch* s = &self.scratch
        cdef Py_ssize_t i, n, t, first
        cdef Entries given
        cdef bint is_complete, residuals = completed is None and stds is None
        self.load_block(indices, values)
        with nogil:
            for t in range(indptr.shape[0] - 1):
                first, n = indptr[t], indptr[t + 1] - indptr[t]
                self.allow_interrupt(m.n_features if stds is not None else n, completed is not None)
                given = Entries(self.indices + first, self.values + first, n)
                load_row(m, row, given)
                is_complete = row.n == m.n_features
                if is_complete and project and not m.settings.huber:
                    project_row(m, row, row.coef)
                    memcpy(&coefficients[t, 0], row.coef, m.rank * sizeof(scalar))
                    continue
                if residuals or not is_complete:
                    solve_batch_row(m, row, &self.cache, residuals, s)
                if completed is not None:
                    if not is_complete:
                        reconstruct(m, row, &completed[t, 0], s)
                    for i in range(first, first + n):
                        completed[t, indices[i]] = values[i]
                if stds is not None:
                    if not is_complete:
                        predictive_stds(m, row, &stds[t, 0], s)
                    for i in range(first, first + n):
                        stds[t, indices[i]] = 0
                if errors is not None and n:
                    leave_one_out(m, row, given, &errors[first], &variances[first], s)
                if levels is not None:
                    levels[t, 0], levels[t, 1] = row.noise, row.capped_noise
                if coefficients is not None:
                    for i in range(row.n if project else 0):
                        add(row.coef, row.robust_weight[i] * row.residual[i], row_of(m, row.index[i]), m.width)
                    memcpy(&coefficients[t, 0], row.coef, m.rank * sizeof(scalar))

    def accumulate(
        self,
        block,
        scalar[:, :, ::1] moments,
        records,
        double[::1] totals,
        const scalar[:, ::1] uncertainty=None,
        scalar[:, ::1] gradients=None,
        scalar[:, ::1] curvatures=None,
        bint diagonal=False,
        Scatter scatter=None,
    ):
        """Add a block's weighted statistics, at λ = 1 and in units of `scale`, to the given arrays.

          moments      the second moments of the coefficients, then their posterior covariances
          records      each feature's count and noise variance, with noise="per_feature"
          totals       the non-empty rows, their squared error and its degrees of freedom
          scatter      the product with the residuals' scatter matrix

        `uncertainty` is an input: the posterior variances of each feature's loadings, divided by
        its noise variance. Each observed entry adds them to the precision of the coefficients. See
        `Sums` for the other arguments.
        """
        cdef Model* m = &self.model
        cdef Row* row = &self.row
        cdef Scratch* s = &self.scratch
        cdef Feature* features = <Feature*> address(records, FEATURE, m.n_features)
        cdef const Py_ssize_t[::1] indptr = block.indptr
        cdef const double[::1] weights = block.weights
        cdef Py_ssize_t i, n, t, first, n_rows = indptr.shape[0] - 1
        cdef Sums sums = Sums(NULL, NULL, diagonal)
        if gradients is not None:
            sums.gradients, sums.curvatures = &gradients[0, 0], &curvatures[0, 0]
        self.load_block(block.indices, block.values)
        with nogil:
            for t in range(n_rows):
                first, n = indptr[t], indptr[t + 1] - indptr[t]
                self.allow_interrupt(n, False)
                load_row(m, row, Entries(self.indices + first, self.values + first, n))
                row.relative_weight = 1 if weights is None else weights[t]
                if row.n == 0 or row.relative_weight == 0:
                    continue
                if t + 1 < n_rows:
                    prefetch_rows(
                        m.basis, m.width, self.indices + first + n, indptr[t + 2] - first - n, m.n_features
                    )
                if sums.gradients != NULL:
                    prefetch_rows(sums.gradients, m.width, row.index, row.n, m.n_features)
                    prefetch_rows(sums.curvatures, curvatures.shape[1], row.index, row.n, m.n_features)
                if uncertainty is not None:
                    by_width(m.width, set_precision, m, row, &uncertainty[0, 0], s.vectors)
                solve_batch_row(m, row, &self.cache, True, s)
                totals[0] += row.relative_weight
                totals[1] += row.relative_weight * weighted_error(m, row)
                totals[2] += row.relative_weight * row.freedom
                set_outer(m, row)
                add(&moments[0, 0, 0], row.relative_weight, row.outer, m.size * m.width)
                add(&moments[1, 0, 0], row.relative_weight * row.uncertainty, row.posterior, m.rank * m.width)
                if m.settings.per_feature:
                    for i in range(row.n):
                        features[row.index[i]].count += row.relative_weight
                    update_feature_noise(m, row, features, 0, s)
                if sums.gradients != NULL:
                    add_statistics(m, row, &self.cache, &sums, s)
                if scatter is not None:
                    scatter.add_row(row.index, row.residual, row.n, row.relative_weight)
            invert_prior(m, s)

    def solve(self, scalar[:, ::1] triangles, scalar[:, ::1] sides):
        """Solve one linear system for each row of `triangles`, overwriting its right-hand side in `sides`."""
        cdef const Model* m = &self.model
        cdef Py_ssize_t first, lane, i, n = sides.shape[0]
        cdef scalar* sources[LANES]
        cdef scalar* rows[LANES]
        cdef pack* lanes = self.scratch.parts.lanes
        cdef Systems systems = systems_in(lanes, padded(m.size + 1))
        with nogil:
            for first in range((n + LANES - 1) // LANES):
                self.allow_interrupt(0, False)
                for lane in range(LANES):
                    i = min(first * LANES + lane, n - 1)
                    sources[lane], rows[lane] = &triangles[i, 0], &sides[i, 0]
                to_lanes(systems.x, rows, m.width)
                to_lanes(systems.triangle, sources, m.triangle)
                solve_lanes(lanes, m.size)
                from_lanes(rows, systems.x, m.width)
