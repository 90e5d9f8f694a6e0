# Loops over a block of rows, in compressed sparse row form, with the basis held still.
#
# A sum over a row's entries is the sum over all features less that over its holes. Both the
# Gram matrix and the features' statistics are taken that way where the holes are fewer.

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

# A difference of sums that keeps less than this share of a diagonal has lost too many digits.
cdef double LEAST_KEPT = 1e-3

cdef enum:
    CACHED = 100000  # numbers; an array of more does not stay in the second-level cache


cdef struct Still:  # what holds for every row of a block
    scalar* gram      # of a complete row, on and above the diagonal
    bint has_gram     # it is made when first needed
    int* missing        # of the row in hand
    Py_ssize_t n_missing  # or -1 if it goes by its entries


cdef struct Sums:
    scalar* gradients   # Σ a conj(x - offset); with `diagonal`, less Rₘ dₘ
    scalar* curvatures  # the triangles of Rₘ, of which the last serves every feature
    bint diagonal       # Rₘ is taken to be a multiple of the diagonal prior, and is one number


cdef void find_missing(const Model* m, const Row* row, Still* still) noexcept nogil:
    cdef Py_ssize_t i, j, n = 0
    still.n_missing = -1
    if is_weighted(m) or 3 * row.n < 2 * m.n_features:  # the search costs something too
        return
    for j in range(m.n_features if row.n < m.n_features else 0):
        i, still.missing[n] = j - n, j  # without branches, which could not be foreseen
        n += i >= row.n or row.index[min(i, row.n - 1)] != j
    still.n_missing = n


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


cdef bint equations_by_missing(const Model* m, Row* row, Still* still, Scratch* s) noexcept nogil:
    """`normal_equations` without `energy`. Return False if rounding would spoil them."""
    cdef Py_ssize_t i, j, n, first = 0, width = m.width
    cdef scalar* lost = s.parts.matrix
    if not still.has_gram:
        add_outer_products(still.gram, m.basis, m.n_features, width)
        still.has_gram = True
    clear(lost, width * width)
    while first < still.n_missing:
        n = min(PANEL, still.n_missing - first)
        for i in range(n):
            copy(s.parts.panel + i * width, row_of(m, still.missing[first + i]), width)
        add_outer_products(lost, s.parts.panel, n, width)
        first += n
    for i in range(m.rank):
        for j in range(i, m.rank):
            row.gram[j * width + i] = conj(still.gram[i * width + j] - lost[i * width + j])
            row.gram[i * width + j] = conj(row.gram[j * width + i])
        if real(row.gram[i * width + i]) < LEAST_KEPT * real(still.gram[i * width + i]):
            return False
    project_row(m, row, row.target)
    multiply(s.vectors, row.gram, row.center, m.rank, width)
    add(row.target, -1, s.vectors, width)
    return True


cdef void solve_still(const Model* m, Row* row, Still* still, bint residuals, Scratch* s) noexcept nogil:
    """`solve_row` by the cheaper way. The residuals may be left out unless asked for."""
    find_missing(m, row, still)
    if still.n_missing >= 0:
        start_row(m, row, False, s)
        if equations_by_missing(m, row, still, s):
            solve_coefficients(m, row, s)
            if residuals:
                find_residuals(m, row, s)
            return
    solve_row(m, row, False, s)


cdef void add_triangles(
    const Model* m, const Row* row, const Still* still, Sums* sums, Scratch* s
) noexcept nogil:
    cdef Py_ssize_t i, j, width = m.width, triangle = m.triangle
    cdef scalar* increment = s.triangles
    to_triangle(increment, row.outer, m.size, width)
    for i in range(row.n):
        j = row.index[i]
        add(sums.gradients + j * width, row.share * conj(row.value[i] - offset_of(m, j)), row.coef, width)
        if still.n_missing < 0:
            add(sums.curvatures + j * triangle, row.share, increment, triangle)
    if still.n_missing >= 0:
        add(sums.curvatures + m.n_features * triangle, row.share, increment, triangle)
        for i in range(still.n_missing):
            add(sums.curvatures + still.missing[i] * triangle, -row.share, increment, triangle)


cdef inline void add_diagonals(
    const Model* m, const Row* row, Sums* sums, Scratch* s, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double size = m.settings.center
    cdef scalar* pull = s.vectors
    for i in range(m.rank):
        size += real(row.outer[i * width + i]) / real(m.prior[i * width + i])
    for i in range(row.n):
        j = row.index[i]
        multiply_inline(pull, row.posterior, m.basis + j * width, width - 1, width)
        blend(pull, -row.uncertainty, conj(row.residual[i]), row.coef, width)
        add(sums.gradients + j * width, row.share, pull, width)
        sums.curvatures[j] = sums.curvatures[j] + row.share * size / m.size


cdef void add_statistics(
    const Model* m, const Row* row, const Still* still, Sums* sums, Scratch* s
) noexcept nogil:
    if sums.diagonal:
        by_width(m.width, add_diagonals, m, row, sums, s)
    else:
        add_triangles(m, row, still, sums, s)


cdef inline void set_precision(
    Model* m, const Row* row, const scalar* uncertainty, scalar* sums, Py_ssize_t width
) noexcept nogil:
    """The precision of a diagonal prior, plus the `uncertainty` of the row's features."""
    cdef Py_ssize_t i, q
    cdef pack total
    for q in range(packs(width)):
        total = splat(0)
        for i in range(row.n):
            total = plus(total, (<pack*> (uncertainty + row.index[i] * width))[q])
        (<pack*> sums)[q] = total
    for i in range(m.rank):
        m.precision[i * (width + 1)] = 1 / real(m.prior[i * (width + 1)]) + real(sums[i])


cdef void fetch(
    const scalar* array, Py_ssize_t length, const int* index, Py_ssize_t n, Py_ssize_t n_features
) noexcept nogil:
    """Ask early for the rows of an array that a sparse row is about to need."""
    cdef Py_ssize_t i, k
    for i in range(n if n_features * length > CACHED and 4 * n < n_features else 0):
        for k in range(<Py_ssize_t> ((length * sizeof(scalar) - 1) // CACHE_LINE + 1)):
            read_ahead(<const char*> (array + index[i] * length) + k * CACHE_LINE)


@cython.no_gc
cdef class Batch(Kernel):
    """A kernel that solves rows without learning from them. Its basis must not change."""

    cdef const int* indices  # of the block in hand
    cdef const scalar* values
    cdef Still still

    @cython.boundscheck(False)  # a block may have no entries
    cdef int take_block(self, const int[::1] indices, const scalar[::1] values) except -1:
        self.indices, self.values = &indices[0], &values[0]
        if self.still.gram == NULL:
            self.still.missing = <int*> self.allocate(self.model.n_features * sizeof(int))
            self.still.gram = self.scalars(self.model.width * self.model.width)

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
        """Solve each row, and fill one kind of output.

        With `project`, coefficients are those of the completed row. `errors` and
        `variances` belong to the prediction of each entry from the rest of its row. `levels` gets
        each row's `noise` and `level`.
        """
        cdef const Model* m = &self.model
        cdef Row* row = &self.row
        cdef Scratch* s = &self.scratch
        cdef Py_ssize_t i, n, t, first
        cdef Entries given
        cdef bint whole, residuals = completed is None and stds is None
        self.take_block(indices, values)
        with nogil:
            for t in range(indptr.shape[0] - 1):
                first, n = indptr[t], indptr[t + 1] - indptr[t]
                self.allow_interrupt(m.n_features if stds is not None else n, completed is not None)
                given = Entries(self.indices + first, self.values + first, n)
                take_row(m, row, given)
                whole = row.n == m.n_features
                if whole and project and not m.settings.huber:
                    project_row(m, row, row.coef)
                    memcpy(&coefficients[t, 0], row.coef, m.rank * sizeof(scalar))
                    continue
                if residuals or not whole:
                    solve_still(m, row, &self.still, residuals, s)
                if completed is not None:
                    if not whole:
                        reconstruct(m, row, &completed[t, 0], s)
                    for i in range(first, first + n):
                        completed[t, indices[i]] = values[i]
                if stds is not None:
                    if not whole:
                        predictive_stds(m, row, &stds[t, 0], s)
                    for i in range(first, first + n):
                        stds[t, indices[i]] = 0
                if errors is not None and n:
                    leave_one_out(m, row, given, &errors[first], &variances[first], s)
                if levels is not None:
                    levels[t, 0], levels[t, 1] = row.noise, row.level
                if coefficients is not None:
                    for i in range(row.n if project else 0):
                        add(row.coef, row.trust[i] * row.residual[i], row_of(m, row.index[i]), m.width)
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
        """Add a block's statistics at λ = 1, in units of `scale`. Each row counts by its weight.

        `moments` gathers the second moments of the coefficients, and their posterior covariances.
        `totals` gathers the rows that had entries, their squared error and its degrees of freedom.
        `uncertainty` has the posterior variances of each feature's loadings, over its noise: each
        entry adds them to the precision of the coefficients. `scatter` gathers the residuals.
        See `Sums` for the rest.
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
        self.take_block(block.indices, block.values)
        with nogil:
            for t in range(n_rows):
                first, n = indptr[t], indptr[t + 1] - indptr[t]
                self.allow_interrupt(n, False)
                take_row(m, row, Entries(self.indices + first, self.values + first, n))
                row.share = 1 if weights is None else weights[t]
                if row.n == 0 or row.share == 0:
                    continue
                if t + 1 < n_rows:
                    fetch(m.basis, m.width, self.indices + first + n, indptr[t + 2] - first - n, m.n_features)
                if sums.gradients != NULL:
                    fetch(sums.gradients, m.width, row.index, row.n, m.n_features)
                    fetch(sums.curvatures, curvatures.shape[1], row.index, row.n, m.n_features)
                if uncertainty is not None:
                    by_width(m.width, set_precision, m, row, &uncertainty[0, 0], s.vectors)
                solve_still(m, row, &self.still, True, s)
                totals[0] += row.share
                totals[1] += row.share * weighted_error(m, row)
                totals[2] += row.share * row.freedom
                set_outer(m, row)
                add(&moments[0, 0, 0], row.share, row.outer, m.size * m.width)
                add(&moments[1, 0, 0], row.share * row.uncertainty, row.posterior, m.rank * m.width)
                if m.settings.per_feature:
                    for i in range(row.n):
                        features[row.index[i]].count += row.share
                    record_features(m, row, features, 0, s)
                if sums.gradients != NULL:
                    add_statistics(m, row, &self.still, &sums, s)
                if scatter is not None:
                    scatter.add_row(row.index, row.residual, row.n, row.share)
            invert_prior(m, s)

    def solve(self, scalar[:, ::1] triangles, scalar[:, ::1] sides):
        """Multiply each of `sides` by the inverse of its triangle's matrix."""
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
