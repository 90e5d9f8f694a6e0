# Learning from a stream, one row at a time. `learn_from` does all the work for one row. The class
# `Stream`, which Python calls, runs it on each row of a block.

cdef double COMPLETE_CHECKS = 4  # the basis is checked this many times less often for projected rows


cdef bint learn_from(
    Model* m,
    Row* row,
    Entries given,
    const double* discount,
    double ridge,
    double weight,
    const Reports* out,
    Py_ssize_t t,
    Scratch* s,
) noexcept nogil:
    """Learn from one row. Return False if the model has diverged.

    `given` has the row's observed entries, and `weight` is its sample weight. `discount` points to
    λₙ, or is NULL for "auto". `ridge` is μₙ. The outputs are written to row t of `out`.
    """
    cdef Py_ssize_t at = t * m.n_features
    cdef Entries inliers
    cdef bint solved

    # 1. Load the row, with its relative weight, in the current scale of each feature.
    if given.n < m.n_features:
        broadcast_counts(m)
    if ridge > 0:
        separate_features(m)
    row.relative_weight = weight and ratio_to_mean(
        &m.tally.usual_weight, weight, (given.n > 0) / (m.tally.weight + 1)
    )
    if m.settings.scale and weight:
        update_scales(m, row, given, m.settings.huber)
    load_row(m, row, given)

    # 2. Find its coefficients and residuals, under the current basis.
    solved = prepare_step(m, row, s)
    inliers = inliers_of(m, row, given)
    if m.settings.scale and weight and solved and row.n_far > given.n - inliers.n:
        # Some entries beyond their fences were inliers after all. Rescale, and solve again.
        update_scales(m, row, inliers, False)
        load_row(m, row, inliers)
        solve_row(m, row, True, s)
        inliers = inliers_of(m, row, given)
    if not isfinite(row.error):
        return False

    # 3. Write the outputs that were asked for, before the model has learned from the row.
    if out.residual:
        out.residual[t] = report_track(m, row, given, out.reconstruction + at, out.completed + at, s)
    if out.coefficients:
        report_coefficients(m, row, solved, out.coefficients + t * out.n_coefficients, out.n_coefficients, s)
    if out.left_out:
        report_left_out(m, row, solved, out.left_out + at, s)
    if out.two_sided and out.backwards:
        report_backwards(m, row, given, inliers, out.two_sided + at, s)
    elif out.two_sided:
        report_forwards(m, row, out.two_sided + at, s)
    if weight == 0:
        m.tally.skipped += 1
        return True

    # 4. Update the statistics of each column, which serve to detect outliers and to impute.
    if m.settings.huber and solved:
        update_limits(m, row, given)
    elif solved and row.relative_weight * row.energy > m.tally.weight * m.tally.energy * row.n:
        check_row_for_spike(m, row, given)
    update_columns(m, row, inliers, solved, s)

    # 5. Update the basis, by PETRELS, GROUSE or PAST.
    take_step(m, row, discount[0] if discount else automatic_discount(m, row, solved), ridge, solved, s)

    # 6. Prepare for the next row.
    if m.n_unseen:
        init_offsets(m, inliers.index, inliers.value, inliers.n)
    if m.settings.huber:
        update_fences(m, row, given)
    return True


cdef extern from "reading/scan.h" nogil:
    unsigned long long observed_bits(const double* x, int n, double sentinel)
    int lowest_bit(unsigned long long bits)


cdef Py_ssize_t find_observed(
    const scalar* x, Py_ssize_t n_features, double marker, int* indices
) noexcept nogil:
    """Write the indices of the entries that are neither NaN nor `marker`, and return their number."""
    cdef Py_ssize_t i, n = 0
    cdef unsigned long long bits
    if sizeof(scalar) > sizeof(double):  # complex data
        for i in range(n_features):
            indices[n] = i
            n += (x[i] == x[i]) & (x[i] != marker)
        return n
    for i in range(0, n_features, 64):
        bits = observed_bits(<double*> x + i, min(64, n_features - i), marker)
        while bits:
            indices[n], bits, n = i + lowest_bit(bits), bits & (bits - 1), n + 1
    return n


cdef inline bint is_due(const Model* m, double check_after) noexcept nogil:
    """Whether it is time to check the basis (see safeguards.pxi).

    Projected rows need fewer checks, and one such row costs less than a check.
    """
    return m.tally.unchecked >= check_after * (COMPLETE_CHECKS if m.tally.complete and projects(m) else 1)


@cython.no_gc
cdef class Stream(Kernel):
    """A kernel that updates the model from each row."""

    cdef int* indices  # the observed entries of the row in `learn_row`
    cdef scalar* values
    cdef tuple basis_dependent  # the arrays that `transform_correlations` changes

    def __cinit__(self, state, settings, int n_threads=1, double work_per_thread=INFINITY):
        cdef Model* m = &self.model
        cdef Py_ssize_t n = m.n_features, square = m.width * m.width
        cdef scalar* kept
        cdef Py_ssize_t each = m.width if m.settings.method == GROUSE else m.triangle
        m.correlations = <scalar*> self.bind_array(
            state.correlations, SCALAR, each * (1 if shares_correlations(m) else n)
        )
        if state.pending is not None:
            m.pending = <scalar*> self.bind_array(state.pending, SCALAR, n * m.width)
        if state.lagged is not None:
            m.lagged = <scalar*> self.bind_array(state.lagged, SCALAR, n * m.width)
        if m.settings.huber:
            m.first = <scalar*> self.bind_array(state.first, SCALAR, n * STORED_ENTRIES)
        m.frame = <scalar*> self.bind_array(state.frame, SCALAR, 3 * m.width * m.width)
        m.scatter = <scalar*> self.bind_array(state.scatter, SCALAR, m.width * m.width)
        m.signs = <scalar*> self.bind_array(state.signs, SCALAR, m.width * m.width)
        kept = <scalar*> self.bind_array(state.inverses, SCALAR, 4 * square)
        m.inverses = Inverses(kept, kept + square, kept + 2 * square, kept + 3 * square)
        self.row.sample = <int*> self.allocate(n * sizeof(int))
        self.row.discount = self.doubles(n)
        self.row.projection, self.row.projection_residual = self.scalars(m.width), self.scalars(n)
        self.row.fitted = self.scalars(n)
        self.basis_dependent = state.correlations, state.pending
        init_columns(m, &self.row, &self.scratch)
        self.bind_ranges()
        self.indices, self.values = <int*> self.allocate(n * sizeof(int)), self.scalars(n)

    def learn(
        self, block, Py_ssize_t start, Py_ssize_t stop, discounts, ridges, double check_after, outputs, bint backwards
    ):
        """Learn from rows `start` to `stop` of a block. Return the number of its rows that are done.

        Stop early once `check_after` entries have been seen since the last check of the basis.
        `discounts` and `ridges` have one value for each row, or one for all. None for `discounts`
        means "auto". With `backwards`, the rows are counted from the end of the block.
        """
        cdef Py_ssize_t first, t, n_done = start, n_rows = block.n_rows, n_entries = len(block.values)
        cdef Py_ssize_t* indptr = <Py_ssize_t*> address(block.indptr, np.intp, n_rows + 1)
        cdef int* indices = <int*> address(block.indices, np.intc, n_entries)
        cdef scalar* values = <scalar*> address(block.values, SCALAR, n_entries)
        cdef bint each_ridge = len(ridges) > 1, each_discount = False, finite = True
        cdef double* ridge = <double*> address(ridges, DOUBLE, n_rows if each_ridge else 1)
        cdef double* discount = NULL
        cdef double* weights = <double*> output(block.weights, DOUBLE, n_rows)
        cdef Reports reports
        if discounts is not None:
            each_discount = len(discounts) > 1
            discount = <double*> address(discounts, DOUBLE, n_rows if each_discount else 1)
        find_reports(&reports, outputs, n_rows, &self.model)
        reports.backwards = backwards
        cdef bint all_features = self.model.settings.method != PETRELS or is_dense(&reports)
        if backwards and self.row.imputed == NULL:
            self.row.imputed = self.scalars(self.model.n_features)
        with nogil:
            try:
                while finite and n_done < min(stop, n_rows) and not is_due(&self.model, check_after):
                    t = n_rows - 1 - n_done if backwards else n_done
                    first = indptr[t]
                    self.allow_interrupt(indptr[t + 1] - first, all_features)
                    finite = learn_from(
                        &self.model,
                        &self.row,
                        Entries(indices + first, values + first, indptr[t + 1] - first),
                        discount + t if each_discount else discount,
                        ridge[t * each_ridge],
                        weights[t] if weights else 1,
                        &reports,
                        t,
                        &self.scratch,
                    )
                    n_done += 1
            finally:
                broadcast_counts(&self.model)
        if not finite:
            raise FloatingPointError
        return n_done

    def learn_row(self, X, double marker, double limit, discount, double ridge, double weight, outputs):
        """Learn from one dense row. If an entry's magnitude exceeds `limit`, do nothing and return False."""
        cdef Py_ssize_t i, n, n_features = self.model.n_features
        cdef const scalar* x = <scalar*> address(X, SCALAR, n_features)
        cdef int* indices = self.indices
        cdef double number = discount or 0
        cdef const double* given = NULL if discount is None else &number
        cdef bint finite
        cdef Reports reports
        find_reports(&reports, outputs, 1, &self.model)
        n = find_observed(x, n_features, marker, indices)
        for i in range(n):
            self.values[i] = x[indices[i]]
            if not abs2(self.values[i]) <= limit * limit:
                return False
        with nogil:
            finite = learn_from(
                &self.model, &self.row, Entries(indices, self.values, n), given, ridge, weight, &reports, 0, &self.scratch
            )
            broadcast_counts(&self.model)
        if not finite:
            raise FloatingPointError
        return True

    def is_due(self, double check_after):
        return is_due(&self.model, check_after)

    def shrink_factors(self):
        """Return {feature: factor to shrink its loadings by}, for features that dominate a component."""
        cdef Py_ssize_t j
        cdef double factor
        factors = {}
        for j in range(self.model.n_features):
            factor = shrink_factor(&self.model, j, &self.scratch)
            if factor < 1:
                factors[j] = factor
        return factors

    def has_drifted(self, double limit):
        return has_drifted(&self.model, limit, &self.scratch)

    def catch_up(self):
        """Apply the penalty μ that each feature has accumulated since it was last observed."""
        with nogil:
            catch_up_all(&self.model, &self.row, &self.scratch)

    cdef int transform_correlations(self, scalar* change) except -1:
        """Transform each R to a new basis. If Ctrl-C interrupts this, restore them all."""
        cdef Model* m = &self.model
        cdef Py_ssize_t n = (  # the number of correlation matrices
            0 if m.settings.method == GROUSE
            else 1 if shares_correlations(m) or m.tally.complete
            else m.n_features
        )
        cdef double cost = 2.0 * m.size * m.size * m.width
        cdef Py_ssize_t at_once = 1 + <Py_ssize_t> (5 * WORK_PER_CHECK / cost)
        cdef BasisChange job = BasisChange(change, 0)
        backups = [(array, array.copy()) for array in self.basis_dependent if array is not None and n > at_once]
        try:
            while job.first < n:
                with nogil:
                    parallel_for(
                        change_basis_task, m, NULL, &job, min(at_once, n - job.first), cost, &self.scratch
                    )
                job.first += at_once
                if job.first < n:
                    PyErr_CheckSignals()
        except BaseException:
            for array, backup in backups:
                array[...] = backup
            raise
        return 0
