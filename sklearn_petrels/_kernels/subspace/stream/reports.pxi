# The outputs of a stream for each row. They are computed before the model learns from that row.

# In a gap much longer than the window, the forward and the backward estimate are both poor, and
# often have similar errors. So the variance that their difference suggests is multiplied by this.
cdef double GAP_VARIANCE_INFLATION = 4


cdef double report_track(
    const Model* m, const Row* row, Entries given, scalar* reconstruction, scalar* completed, Scratch* s
) noexcept nogil:
    """Write what `track` returns for a solved row, and return its relative residual."""
    cdef double error = 0, energy = 0
    cdef Py_ssize_t i
    reconstruct(m, row, completed, s, reconstruction)
    for i in range(given.n):
        error += abs2(given.value[i] - reconstruction[given.index[i]])
        energy += abs2(given.value[i])
        completed[given.index[i]] = given.value[i]
    return sqrt(error / energy) if energy > 0 else error > 0


cdef void report_coefficients(
    const Model* m, const Row* row, bint solved, scalar* out, Py_ssize_t n, Scratch* s
) noexcept nogil:
    """Write the first n coefficients of the imputed row, in the stable axes.

    They are F (a - center) + F (Dᴴ D)⁻¹ Dᴴ e, where F maps the basis's coordinates to those axes.
    `frame` begins with the conjugates of F and of F (Dᴴ D)⁻¹.
    """
    cdef Py_ssize_t i, width = m.width
    cdef scalar* estimate = s.vectors
    cdef scalar* rest = s.vectors + width
    clear(s.vectors, 2 * width)
    if solved:
        copy(estimate, row.coef, width)
        add(estimate, -1, row.center, width)
    if solved and m.settings.learns_alpha and not m.settings.l1:  # as `transform` does
        if row.projected:
            copy(rest, row.target, width)
            clear(estimate, width)
        elif not is_weighted(m):  # by the normal equations
            multiply(rest, m.precision, estimate, m.rank, width)
            scale(rest, row.uncertainty, width)
        for i in range(row.n if is_weighted(m) else 0):
            add(rest, row.robust_weight[i] * row.residual[i], row_of(m, row.index[i]), width)
    for i in range(n):
        out[i] = dot(m.frame + i * width, estimate, width) + dot(m.frame + (width + i) * width, rest, width)


cdef void report_left_out(const Model* m, const Row* row, bint solved, scalar* out, Scratch* s) noexcept nogil:
    """Write each feature's leave-one-out imputed value."""
    cdef Py_ssize_t i, j
    reconstruct(m, row, out, s)
    for i in range(row.n if solved else 0):
        j = row.index[i]
        out[j] = leave_one_out_estimate(m, row, i, s.parts)
        shrink_imputed(m, out, j, j + 1)


cdef void report_forwards(const Model* m, const Row* row, scalar* out, Scratch* s) noexcept nogil:
    """Write an imputed value for every feature, observed or not, and NaN for those not seen yet."""
    cdef Py_ssize_t j
    reconstruct(m, row, out, s)
    for j in range(m.n_features if m.n_warming_up else 0):
        if m.features[j].count == 0:
            out[j] = NAN


cdef inline scalar shrink_in_gap(const Model* m, Py_ssize_t j, scalar value, double variance) noexcept nogil:
    """Shrink an imputed value with this variance towards its column's mean, if it is in a long gap."""
    cdef scalar centred = value - mean_of(m.columns + j)[0]
    cdef double forgotten = 1 - m.features[j].stamp / m.tally.growth
    cdef double inflated = GAP_VARIANCE_INFLATION * forgotten * forgotten * forgotten * variance
    return value - centred * (inflated / (inflated + m.columns[j].variance + abs2(centred) + TINY))


cdef void report_backwards(
    const Model* m, Row* row, Entries given, Entries inliers, scalar* out, Scratch* s
) noexcept nogil:
    """Impute the row from the forward estimates in `out` and the estimates of this backward pass.

    Each is weighted by how well it fits the observed entries. Next to an abrupt change of subspace,
    only one of them fits.
    """
    cdef Py_ssize_t i, j
    cdef scalar* backward = row.imputed
    cdef scalar difference
    cdef double unit, backward_weight, forward_error = TINY, backward_error = TINY
    reconstruct(m, row, backward, s)
    for j in range(m.n_features):
        if out[j] != out[j]:
            out[j] = backward[j]
    for i in range(inliers.n):
        j = inliers.index[i]
        unit = 1 / m.scale[j]
        forward_error += abs2((inliers.value[i] - out[j]) * unit)
        backward_error += abs2((inliers.value[i] - backward[j]) * unit)
    backward_weight = 1 / (1 + (backward_error / forward_error) * (backward_error / forward_error))
    for j in range(m.n_features):
        difference = backward[j] - out[j]
        out[j] += backward_weight * difference
        if shrinks_imputed(m):
            out[j] = shrink_in_gap(m, j, out[j], backward_weight * (1 - backward_weight) * abs2(difference))
    for i in range(given.n):
        out[given.index[i]] = given.value[i]


cdef struct Reports:  # the output arrays for a block of rows; NULL if not asked for
    scalar* reconstruction
    scalar* completed
    double* residual
    scalar* left_out
    scalar* two_sided
    scalar* coefficients
    Py_ssize_t n_coefficients
    bint backwards  # the rows come in reverse order


cdef void* output(array, dtype, Py_ssize_t n) except? NULL:
    return NULL if array is None else address(array, dtype, n)


cdef int find_reports(Reports* out, outputs, Py_ssize_t n_rows, const Model* m) except -1:
    """Bind the `Outputs` of _tracking/outputs.py."""
    reconstruction, completed, residual, coefficients, left_out, two_sided = outputs
    out.reconstruction = <scalar*> output(reconstruction, SCALAR, n_rows * m.n_features)
    out.completed = <scalar*> output(completed, SCALAR, n_rows * m.n_features)
    out.residual = <double*> output(residual, DOUBLE, n_rows)
    out.left_out = <scalar*> output(left_out, SCALAR, n_rows * m.n_features)
    out.two_sided = <scalar*> output(two_sided, SCALAR, n_rows * m.n_features)
    out.n_coefficients = 0 if coefficients is None else min(coefficients.size // n_rows, m.rank)
    out.coefficients = <scalar*> output(coefficients, SCALAR, n_rows * out.n_coefficients)
    out.backwards = False


cdef inline bint is_dense(const Reports* out) noexcept nogil:
    return out.completed != NULL or out.left_out != NULL or out.two_sided != NULL
