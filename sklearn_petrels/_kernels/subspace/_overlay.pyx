"""The imputation step of the iterated SVD: overwrite a block's fitted rows with its observed entries."""


def overlay(
    const Py_ssize_t[::1] indptr,
    const int[::1] indices,
    const double[::1] values,
    const double[:, ::1] columns,
    double momentum,
    const double[::1] weights,
    const double[::1] inflation,
    double[:, ::1] fits,
    double[:, ::1] filled,
    double[:, ::1] sums,
):
    """Combine a block's observed entries with the low-rank fit, in place.

    On entry, `fits` is the current fit and `filled` is the previous one. On return, `filled` has
    the imputed rows, and `fits` has those rows times each column's weight. A missing value gets its
    fit, plus `momentum` times the change of that fit.

    The four rows of `columns` are the origin and the factor that standardise each column, the
    change of its offset, and its weight.

    Three sums for each column, weighted by the rows' `weights`, are added to `sums`: the squared
    residuals times their row's `inflation`, the values of `filled`, and their squares.
    """
    cdef const double[::1] origin = columns[0], factor = columns[1]
    cdef const double[::1] drift = columns[2], precision = columns[3]
    cdef Py_ssize_t i, j, at
    cdef double x, residual
    with nogil:
        for i in range(fits.shape[0]):
            for j in range(fits.shape[1] if indptr[i] < indptr[i + 1] else 0):
                filled[i, j] = fits[i, j] + momentum * (fits[i, j] - filled[i, j] + drift[j])
            for at in range(indptr[i], indptr[i + 1]):
                j = indices[at]
                filled[i, j] = x = (values[at] - origin[j]) * factor[j]
                residual = x - fits[i, j]
                sums[0, j] += weights[i] * inflation[i] * residual * residual
            for j in range(fits.shape[1]):  # an empty row has no fit, and so stays zero
                x = filled[i, j]
                fits[i, j] = x * precision[j]
                sums[1, j] += weights[i] * x
                sums[2, j] += weights[i] * x * x
