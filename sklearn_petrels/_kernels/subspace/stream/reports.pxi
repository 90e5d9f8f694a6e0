# What a stream reports of each row, before it learns from it.

# In an outage much longer than the memory both sides go astray, and often the same way. The
# variance that their difference shows then counts this many times.
cdef double OUTAGE_DOUBT = 4


cdef double report(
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
    """Write the first n coefficients of the completed row, in the stable axes.

    They are F (a - center) + F (Dᴴ D)⁻¹ Dᴴ e. `frame` begins with the conjugates of both matrices.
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
            copy(rest, row.projection, width)
            add(rest, -1, row.center, width)
            clear(estimate, width)
        elif not is_weighted(m):  # by the normal equations
            multiply(rest, m.precision, estimate, m.rank, width)
            scale(rest, row.uncertainty, width)
        for i in range(row.n if is_weighted(m) else 0):
            add(rest, row.trust[i] * row.residual[i], row_of(m, row.index[i]), width)
    for i in range(n):
        out[i] = dot(m.frame + i * width, estimate, width) + dot(m.frame + (width + i) * width, rest, width)


cdef void report_left_out(const Model* m, const Row* row, bint solved, scalar* out, Scratch* s) noexcept nogil:
    """Write the fill that each feature would get if it alone were taken out of the row."""
    cdef Py_ssize_t i, j
    reconstruct(m, row, out, s)
    for i in range(row.n if solved else 0):
        j = row.index[i]
        out[j] = left_out_estimate(m, row, i, s.parts)
        shrink_imputed(m, out, j, j + 1)


cdef void report_forwards(const Model* m, const Row* row, scalar* out, Scratch* s) noexcept nogil:
    """Write every feature's fill, observed or not, and NaN for those that are yet to be seen."""
    cdef Py_ssize_t j
    reconstruct(m, row, out, s)
    for j in range(m.n_features if m.n_young else 0):
        if m.features[j].count == 0:
            out[j] = NAN


cdef inline scalar doubted(const Model* m, Py_ssize_t j, scalar fill, double variance) noexcept nogil:
    """Draw a fill of this variance towards its column's mean, if the column has long been out."""
    cdef scalar deviation = fill - mean_of(m.columns + j)[0]
    cdef double forgotten = 1 - m.features[j].stamp / m.tally.growth
    cdef double doubt = OUTAGE_DOUBT * forgotten * forgotten * forgotten * variance
    return fill - deviation * (doubt / (doubt + m.columns[j].variance + abs2(deviation) + TINY))


cdef void report_backwards(
    const Model* m, Row* row, Entries given, Entries inliers, scalar* out, Scratch* s
) noexcept nogil:
    """Complete the row from what `report_forwards` left in `out`, and from the later rows.

    Each side counts by how well it fits the observed entries. Next to a jump only one does.
    """
    cdef Py_ssize_t i, j
    cdef scalar* own = row.imputed
    cdef scalar difference
    cdef double unit, share, earlier = TINY, later = TINY
    reconstruct(m, row, own, s)
    for j in range(m.n_features):
        if out[j] != out[j]:
            out[j] = own[j]
    for i in range(inliers.n):
        j = inliers.index[i]
        unit = 1 / m.scale[j]
        earlier += abs2((inliers.value[i] - out[j]) * unit)
        later += abs2((inliers.value[i] - own[j]) * unit)
    share = 1 / (1 + (later / earlier) * (later / earlier))
    for j in range(m.n_features):
        difference = own[j] - out[j]
        out[j] += share * difference
        if shrinks_imputed(m):
            out[j] = doubted(m, j, out[j], share * (1 - share) * abs2(difference))
    for i in range(given.n):
        out[given.index[i]] = given.value[i]


cdef struct Reports:  # arrays with a row for each row of a block, or NULL
    scalar* reconstruction
    scalar* completed
    double* residual
    scalar* left_out
    scalar* two_sided
    scalar* coefficients
    Py_ssize_t n_coefficients
    bint backwards  # the rows come in reverse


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
