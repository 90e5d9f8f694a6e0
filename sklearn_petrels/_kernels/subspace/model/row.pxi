# Results of a solved row that both streams and batch fits use: leverages, imputed values, a aᴴ + S,
# and the noise variance of each feature.

cdef double LEVERAGE_MARGIN = 1e-10  # below it, the other entries cannot predict this one


cdef inline double one_minus_leverage(const Model* m, const Row* row, Py_ssize_t i, Part* part) noexcept nogil:
    """1 - the leverage of entry i. Its leave-one-out residual is its residual divided by this."""
    cdef double weight = 1 if row.projected else row.weight[i] * row.robust_weight[i]
    return 1 - weight * quadratic(m, row.posterior, row.index[i], part)


cdef inline void reconstruct_rows(
    const Model* m, const Row* row, scalar* out, Part* part, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t j = part.start
    all_dots(out + j, m.basis + j * width, row.coef, part.stop - j, width)


cdef struct Outputs:
    scalar* imputed
    scalar* estimates  # or NULL


cdef void reconstruct_task(Part* part) noexcept nogil:
    cdef const Model* m = part.model
    cdef Outputs* outputs = <Outputs*> part.args
    cdef scalar* out = outputs.imputed
    cdef Py_ssize_t j, start = part.start, stop = part.stop
    by_width(m.width, reconstruct_rows, m, part.row, out, part)
    for j in range(start, stop if m.n_unseen or m.settings.scale else 0):
        out[j] = 0 if m.features[j].count == 0 else out[j] * m.scale[j]
    if outputs.estimates:
        memcpy(outputs.estimates + start, out + start, (stop - start) * sizeof(scalar))
    if m.ranges and part.row.n < m.n_features:
        shrink_imputed(m, out, start, stop)


cdef void impute_unseen(const Model* m, scalar* out) noexcept nogil:
    """Impute each unseen feature with the mean of the others, which is what the prior predicts."""
    cdef Py_ssize_t j
    cdef scalar mean = 0
    for j in range(m.n_features):
        mean = mean + out[j] * (1.0 / (m.n_features - m.n_unseen))  # unseen features are zero
    for j in range(m.n_features):
        if is_unseen(m, j):
            out[j] = mean


cdef void reconstruct(
    const Model* m, const Row* row, scalar* imputed, Scratch* s, scalar* estimates=NULL
) noexcept nogil:
    """Write each feature's imputed value, and optionally its estimate D a + offset before shrinkage."""
    cdef Outputs outputs = Outputs(imputed, estimates)
    parallel_for(reconstruct_task, m, row, &outputs, m.n_features, 2 * m.width, s)
    if m.n_unseen and m.tally.borrows:
        impute_unseen(m, imputed)
        if estimates:
            impute_unseen(m, estimates)


cdef inline void outer_rows(const Model* m, Row* row, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i, q
    cdef double uncertainty = row.uncertainty
    cdef const pack* coef = <pack*> row.coef
    cdef const pack* posterior = <pack*> row.posterior
    cdef pack* outer = <pack*> row.outer
    cdef pack factor
    for i in range(m.size):
        factor = splat(row.coef[i])
        for q in range(packs(width)):
            outer[q] = add_times(scaled(uncertainty, posterior[q]), factor, conj_pack(coef[q]))
        outer += packs(width)
        posterior += packs(width)


cdef void set_outer(const Model* m, Row* row) noexcept nogil:
    """outer ← coef coefᴴ + S."""
    by_width(m.width, outer_rows, m, row)


cdef struct NoiseJob:
    Feature* records
    const scalar* covariance  # dₘᴴ covariance dₘ is added to a feature's squared error


cdef void feature_noise_task(Part* part) noexcept nogil:
    cdef const Model* m = part.model
    cdef Row* row = part.row
    cdef NoiseJob* job = <NoiseJob*> part.args
    cdef Py_ssize_t i, j
    cdef Feature* f
    cdef double error
    for i in range(part.start, part.stop):
        j = row.index[i]
        f = job.records + j
        error = abs2(row.robust_weight[i] * row.residual[i]) + quadratic(m, job.covariance, j, part)
        f.noise += row.relative_weight * (error - f.noise) / f.count


cdef void update_feature_noise(
    const Model* m, Row* row, Feature* records, double pooling, Scratch* s
) noexcept nogil:
    """Update each observed feature's noise variance in `records`, whose counts already include the row.

    The estimate is shrunk, with weight `pooling`, towards the noise that the feature would have at
    the average signal-to-noise ratio.
    """
    cdef Py_ssize_t n = m.rank * m.width
    cdef double noise = m.tally.noise * m.n_features
    cdef NoiseJob job = NoiseJob(records, s.matrix)
    if m.settings.per_feature:
        copy(s.matrix, row.posterior, n)
        blend(
            s.matrix,
            (1 - pooling) * m.tally.noise,
            pooling * noise / (noise + trace_of(m, m.prior)),
            m.prior,
            n,
        )
        parallel_for(feature_noise_task, m, row, &job, row.n, n, s)
