# Predictive standard deviations and leave-one-out errors for a solved row, in the data's units.


cdef void predictive_stds(const Model* m, const Row* row, double* out, Scratch* s) noexcept nogil:
    """The standard deviation of each entry about its estimate."""
    cdef Py_ssize_t j
    cdef double noise = max(m.tally.noise * row.noise, row.uncertainty)
    cdef const scalar* posterior = row.posterior
    if not m.settings.learns_alpha:  # a fixed penalty has no posterior, so use the learned prior
        noise += solvable_noise(m, row)
        invert_regularised(m, row, noise, s.matrix, s)
        posterior = s.matrix
    for j in range(m.n_features):
        out[j] = m.scale[j] * sqrt(noise_of(m, j) * row.noise + noise * quadratic(m, posterior, j, s.parts))


cdef void leave_one_out(
    const Model* m, const Row* row, Entries given, scalar* errors, double* variances, Scratch* s
) noexcept nogil:
    """Write each entry's leave-one-out error, e / (1 - leverage), and the variance of that error.

    Nothing is written for the entries of unseen features.
    """
    cdef Py_ssize_t at, j, i = 0
    cdef double rest, variance
    cdef scalar error
    for at in range(given.n):
        j = given.index[at]
        if i < row.n and row.index[i] == j:
            rest = one_minus_leverage(m, row, i, s.parts)
            if rest > LEVERAGE_MARGIN:
                error, variance = row.residual[i] * (1 / rest), noise_of(m, j) / rest
            else:  # the other entries cannot predict it
                error = row.value[i] - offset_of(m, j) - dot(row_of(m, j), row.center, m.width)
                variance = noise_of(m, j) + quadratic(m, m.prior, j, s.parts)
            i += 1
        elif is_unseen(m, j):
            continue
        else:  # it is an outlier, and has been left out already
            error = given.value[at] * (1 / m.scale[j]) - dot(row_of(m, j), row.coef, m.width)
            variance = noise_of(m, j) + m.tally.noise * quadratic(m, row.posterior, j, s.parts)
        errors[at], variances[at] = error * m.scale[j], variance * m.scale[j] * m.scale[j]
