# Condition many Gaussians on rows with missing values. A pack is a SIMD register, and holds one
# Gaussian in each lane. `resp` is short for responsibilities, and `dof` for degrees of freedom.
#
# With precision Λ, z = x − μ and g = Λₘₒ zₒ for a row's missing entries m and observed ones o:
#
#     imputed values       μₘ − Λₘₘ⁻¹ g, with covariance Λₘₘ⁻¹
#     squared distance     zₒᵀ Λₒₒ zₒ − gᵀ Λₘₘ⁻¹ g
#     log det Σₒₒ          log det Λₘₘ − log det Λ
#
# So a row costs one factorisation Λₘₘ = L D Lᵀ, which is done for all lanes at once.

from libc.math cimport INFINITY, exp, log, log1p, sqrt

import numpy as np

cdef extern from "vectors/pack.h" nogil:
    enum: LANES
    ctypedef double pack
    pack splat(double x)
    pack reciprocal(pack x, pack lowest)
    double total(pack p)

cdef extern from "mixture/logarithm.h" nogil:
    pack logarithm(pack x)

N_LANES = LANES

cdef enum:
    PIVOTS_PER_LOG = 8  # the product of this many pivots cannot overflow
    CACHE_BYTES = 1 << 18
# Relative to the diagonal entry; a smaller pivot is rounding error.
cdef double PIVOT_FLOOR = 1e-14
# A responsibility below this fraction of the row's largest is set to zero, to save time.
cdef double MIN_RESP = 0.02
# The minimum weight of a row. Without it, rare values would be treated as outliers for ever.
cdef double MIN_WEIGHT = 0.3
# A row also affects the other rows' imputed values, so its influence on a Gaussian is this many
# times its own term.
cdef double SELF_INFLUENCE = 1.25


cdef struct Row:
    Py_ssize_t d, n_seen, n_missing
    const double* x
    const int* seen
    const int* missing
    const pack* mean
    const pack* precision
    pack* z
    pack* g  # then L⁻¹ g, then the mean minus the imputed values
    pack* inverse  # of D
    pack* column   # one column of L
    pack* lower    # L, d packs to a row
    pack* cov    # Λₘₘ⁻¹, likewise


cdef inline double lane(const pack* p, Py_ssize_t l) noexcept nogil:
    return (<const double*> p)[l]


cdef inline void add_products(
    Row* r, const int* rows, Py_ssize_t n, Py_ssize_t start, Py_ssize_t stop, pack* out
) noexcept nogil:
    """out[a] += Λ[rows[a], seen[start:stop]] · z[start:stop], for four of n rows."""
    cdef const pack* p0 = r.precision + r.d * rows[0]
    cdef const pack* p1 = r.precision + r.d * rows[min(1, n - 1)]
    cdef const pack* p2 = r.precision + r.d * rows[min(2, n - 1)]
    cdef const pack* p3 = r.precision + r.d * rows[min(3, n - 1)]
    cdef pack s0 = out[0], s1 = out[1], s2 = out[2], s3 = out[3], z
    cdef Py_ssize_t b, j
    for b in range(start, stop):
        j, z = r.seen[b], r.z[b]
        s0, s1, s2, s3 = s0 + p0[j] * z, s1 + p1[j] * z, s2 + p2[j] * z, s3 + p3[j] * z
    out[0], out[1], out[2], out[3] = s0, s1, s2, s3


cdef inline pack observed_form(Row* r) noexcept nogil:
    """Return zₒᵀ Λₒₒ zₒ, from the lower triangle."""
    cdef pack sums[4]
    cdef pack result = splat(0)
    cdef Py_ssize_t a, c, n = r.n_seen
    for a in range(0, n, 4):
        for c in range(4):
            sums[c] = splat(0)
        add_products(r, r.seen + a, n - a, 0, a, sums)
        for c in range(4):
            sums[c] = sums[c] + sums[c]
        add_products(r, r.seen + a, n - a, a, min(a + 4, n), sums)
        for c in range(4):
            result = result + sums[c] * r.z[a + c]
    return result


cdef void factorise(Row* r) noexcept nogil:
    """Find z, L, D and L⁻¹ g. Each column of L is found four rows at a time."""
    cdef Py_ssize_t a, b, c, d = r.d, m = r.n_missing
    cdef const pack* source
    cdef pack* row
    cdef pack* below
    cdef pack s0, s1, s2, s3, t
    cdef pack* z = r.z  # local copies, since the compiler must assume that a store changes r
    cdef const pack* mean = r.mean
    cdef const double* x = r.x
    cdef const int* seen = r.seen
    for a in range(r.n_seen):
        z[a] = splat(x[seen[a]]) - mean[seen[a]]
    for c in range(4):
        z[r.n_seen + c] = splat(0)
    for a in range(0, m, 4):
        for c in range(4):
            r.g[a + c] = splat(0)
        add_products(r, r.missing + a, m - a, 0, r.n_seen, r.g + a)
    for a in range(m):
        source, row = r.precision + d * r.missing[a], r.lower + d * a
        s0, s1 = source[r.missing[a]], r.g[a]
        for b in range(a):
            t = row[b]
            row[b] = t * r.inverse[b]
            s0, s1 = s0 - t * row[b], s1 - row[b] * r.g[b]
        r.inverse[a] = reciprocal(s0, source[r.missing[a]] * splat(PIVOT_FLOOR))
        r.g[a] = s1
        for c in range(a + 1, m, 4):  # these rows hold L D until they are reached
            below = r.lower + d * c
            s0, s1 = source[r.missing[c]], source[r.missing[min(c + 1, m - 1)]]
            s2, s3 = source[r.missing[min(c + 2, m - 1)]], source[r.missing[min(c + 3, m - 1)]]
            for b in range(a):
                t = row[b]
                s0, s1 = s0 - below[b] * t, s1 - below[d + b] * t
                s2, s3 = s2 - below[2 * d + b] * t, s3 - below[3 * d + b] * t
            below[a], below[d + a], below[2 * d + a], below[3 * d + a] = s0, s1, s2, s3


cdef void substitute(Row* r) noexcept nogil:
    """g ← L⁻ᵀ D⁻¹ g."""
    cdef Py_ssize_t a, b
    cdef pack t
    for a in range(r.n_missing):
        r.g[a] = r.g[a] * r.inverse[a]
    for a in range(r.n_missing - 1, 0, -1):
        t = r.g[a]
        for b in range(a):
            r.g[b] = r.g[b] - r.lower[r.d * a + b] * t


cdef void invert(Row* r) noexcept nogil:
    """Find Λₘₘ⁻¹ from its last row up, by Takahashi's recurrence."""
    cdef Py_ssize_t a, b, c, d = r.d, m = r.n_missing
    cdef pack s0, s1, s2, s3, t
    cdef pack* rows
    for a in range(m - 1, -1, -1):
        for c in range(m, m + 3):  # padding rows, for the last group of four
            r.cov[d * c + a] = splat(0)
        for c in range(a + 1, m):
            r.column[c] = r.lower[d * c + a]
        for b in range(a + 1, m, 4):
            s0 = s1 = s2 = s3 = splat(0)
            rows = r.cov + d * b
            for c in range(a + 1, m):
                t = r.column[c]
                s0, s1 = s0 - rows[c] * t, s1 - rows[d + c] * t
                s2, s3 = s2 - rows[2 * d + c] * t, s3 - rows[3 * d + c] * t
            rows[a], rows[d + a], rows[2 * d + a], rows[3 * d + a] = s0, s1, s2, s3
        t = r.inverse[a]
        for b in range(a + 1, m):
            r.cov[d * a + b] = r.cov[d * b + a]
            t = t - r.cov[d * b + a] * r.column[b]
        r.cov[d * a + a] = t


cdef inline pack log_determinant(Row* r) noexcept nogil:
    """Return log det Λₘₘ."""
    cdef pack result = splat(0), product = splat(1)
    cdef Py_ssize_t a
    for a in range(r.n_missing):
        product = product * r.inverse[a]
        if a % PIVOTS_PER_LOG == PIVOTS_PER_LOG - 1 or a == r.n_missing - 1:
            result, product = result - logarithm(product), splat(1)
    return result


cdef inline void leave_out(
    double* distance, double* log_det, double weight, double count, double prior, int n_seen
) noexcept nogil:
    """Remove a row's own term from a Gaussian of `count` rows (Sherman–Morrison formula)."""
    cdef double leverage = min(weight / (count + prior), 0.9)
    cdef double stretch = (count + 0.1) / (max(count - weight, 0) + 0.1)  # the mean moves away
    cdef double left = max(1 - leverage * stretch * distance[0], 0.05)  # variance left that way
    log_det[0] += log(left) - n_seen * log1p(-leverage)
    distance[0] *= stretch * stretch * (1 - leverage) / left


cdef inline bint has_resp(const double* resp) noexcept nogil:
    return total((<const pack*> resp)[0]) > 0


cdef object allocate(Row* r, Py_ssize_t d):
    """Allocate a row's workspace, and return the array that owns it."""
    cdef Py_ssize_t stride = d + 4
    cdef double[::1] space = np.zeros(LANES * (stride * (4 + 2 * d) + 1))
    cdef size_t address = <size_t> &space[0]
    r.d, r.z = d, <pack*> (address + (-address) % sizeof(pack))
    r.g, r.inverse, r.column = r.z + stride, r.z + 2 * stride, r.z + 3 * stride
    r.lower, r.cov = r.z + 4 * stride, r.z + (4 + d) * stride
    return space


def invert_all(
    const double[:, :, ::1] matrices, double[:, :, ::1] inverses, double[:, ::1] log_dets
):
    """Write the inverses and the log determinants of positive definite matrices, in lanes.

    Spare lanes repeat the last matrix.
    """
    cdef Py_ssize_t p, a, l, d = matrices.shape[1]
    cdef const int[::1] everything = np.arange(d, dtype=np.intc)
    cdef const double* matrix
    cdef Row r
    space = allocate(&r, d)
    r.n_seen, r.n_missing, r.missing = 0, d, &everything[0]
    with nogil:
        for p in range(inverses.shape[0]):
            for l in range(LANES):
                matrix = &matrices[min(p * LANES + l, matrices.shape[0] - 1), 0, 0]
                for a in range(d * d):
                    inverses[p, a, l] = matrix[a]
            r.precision = <pack*> &inverses[p, 0, 0]
            factorise(&r)
            invert(&r)
            (<pack*> &log_dets[p, 0])[0] = log_determinant(&r)
            for a in range(d * d):
                (<pack*> &inverses[p, a, 0])[0] = r.cov[a]


cdef class Conditioner:
    """Rows, and the packs of Gaussians under which each is evaluated. Not thread-safe.

    Each row of `order` lists a row's `n_seen` observed columns and then its missing ones, both
    in increasing order. `means` and `precisions` are (packs, d, lanes) and (packs, d², lanes).
    Row i has pack `packs[i, t]` in its slot t. The responsibilities `resp`, and the `scales` of
    the covariances given each row, are (rows, slots, lanes).
    """

    cdef const double[:, ::1] X
    cdef const int[:, ::1] order, packs
    cdef const int[::1] n_seen
    cdef const double[:, :, ::1] means, precisions
    # The order of the (row, slot) pairs: by groups of packs that fit in the cache, and then by the
    # number of missing values, which helps branch prediction.
    cdef int[:, ::1] visits
    cdef object space
    cdef Row row

    def __init__(self, X, order, n_seen, means, precisions, packs):
        self.X, self.order, self.n_seen = X, order, n_seen
        self.means, self.precisions, self.packs = means, precisions, packs
        self.space = allocate(&self.row, self.X.shape[1])
        self.visits = np.empty((packs.size, 2), np.intc)
        cdef const Py_ssize_t[::1] rows = np.argsort(n_seen.astype(np.short), kind="stable")
        cdef Py_ssize_t[::1] starts = np.zeros(self.means.shape[0] + 1, np.intp)
        cdef Py_ssize_t a, i, t, group, shift = 0
        while precisions[0].nbytes << (shift + 1) <= CACHE_BYTES:
            shift += 1
        with nogil:
            for i in range(self.packs.shape[0]):
                for t in range(self.packs.shape[1]):
                    starts[(self.packs[i, t] >> shift) + 1] += 1
            for group in range(self.means.shape[0]):
                starts[group + 1] += starts[group]
            for a in range(rows.shape[0]):
                i = rows[a]
                for t in range(self.packs.shape[1]):
                    group = self.packs[i, t] >> shift
                    self.visits[starts[group], 0], self.visits[starts[group], 1] = i, t
                    starts[group] += 1

    cdef inline Row* visit(self, Py_ssize_t i, Py_ssize_t t) noexcept nogil:
        """Factorise row i under the pack in its slot t."""
        cdef Row* r = &self.row
        cdef Py_ssize_t p = self.packs[i, t]
        r.mean, r.precision = <pack*> &self.means[p, 0, 0], <pack*> &self.precisions[p, 0, 0]
        r.x, r.seen, r.n_seen = &self.X[i, 0], &self.order[i, 0], self.n_seen[i]
        r.missing, r.n_missing = r.seen + r.n_seen, r.d - r.n_seen
        factorise(r)
        return r

    def log_densities(
        self,
        double[:, :, ::1] log_probs,
        double[:, :, ::1] scales,
        const double[:, ::1] offsets,
        double dof,
        before=None,
        const double[::1] counts=None,
        double prior=0,
    ):
        """Write the scales, and log densities under Student's t up to a constant for each row.

        `before` holds the packs, responsibilities and scales from which the Gaussians were
        computed, with `counts` rows and a prior worth `prior` rows. If it is given, each row's
        own term is left out.
        """
        cdef Py_ssize_t v, t, i, a, l, p, n_before = 0
        cdef const int[:, ::1] old_packs
        cdef const double[:, :, ::1] old_resp, old_scales
        cdef pack distance, log_det, scale
        cdef Row* r
        if before is not None:
            old_packs, old_resp, old_scales = before[:3]
            n_before = old_packs.shape[1]
        with nogil:
            for v in range(self.visits.shape[0]):
                i, t = self.visits[v, 0], self.visits[v, 1]
                r, p = self.visit(i, t), self.packs[i, t]
                distance, log_det = observed_form(r), log_determinant(r)
                for a in range(r.n_missing):
                    distance = distance - r.g[a] * r.g[a] * r.inverse[a]
                for a in range(n_before):
                    for l in range(LANES if old_packs[i, a] == p else 0):
                        if old_resp[i, a, l]:
                            leave_out(
                                <double*> &distance + l,
                                <double*> &log_det + l,
                                SELF_INFLUENCE * old_resp[i, a, l] / max(old_scales[i, a, l], 1),
                                counts[p * LANES + l],
                                prior,
                                r.n_seen,
                            )
                # The floor applies if rounding has made the distance negative.
                scale = splat(dof + r.n_seen) * reciprocal(distance + splat(dof), splat(dof))
                log_det = log_det - splat(dof + r.n_seen) * logarithm(scale)
                (<pack*> &scales[i, t, 0])[0] = splat(1) / scale
                (<pack*> &log_probs[i, t, 0])[0] = (
                    (<pack*> &offsets[p, 0])[0] - splat(0.5) * log_det
                )

    def accumulate(
        self,
        const double[:, :, ::1] resp,
        const double[:, :, ::1] scales,
        double[:, :, ::1] sums,
        double[::1] counts,
    ):
        """Add resp × (y yᵀ / scale + the missing values' covariance) to `sums`, resp to `counts`.

        y is the completed row followed by a 1. Both outputs must start as zeros. The matrices
        in `sums` are padded to whole packs.
        """
        cdef Py_ssize_t v, t, i, a, b, l, k, d = self.row.d
        cdef double[::1] y = np.zeros(sums.shape[2])
        cdef double* out
        cdef double resp_k, weight
        cdef Row* r
        with nogil:
            y[d] = 1
            for v in range(self.visits.shape[0]):
                i, t = self.visits[v, 0], self.visits[v, 1]
                if not has_resp(&resp[i, t, 0]):
                    continue
                r = self.visit(i, t)
                substitute(r)
                invert(r)
                for a in range(d):
                    y[a] = r.x[a]
                for l in range(LANES):
                    k, resp_k = self.packs[i, t] * LANES + l, resp[i, t, l]
                    if resp_k == 0:
                        continue
                    counts[k] += resp_k
                    for a in range(r.n_missing):
                        y[r.missing[a]] = lane(r.mean + r.missing[a], l) - lane(r.g + a, l)
                        out = &sums[k, r.missing[a], 0]
                        for b in range(a + 1):
                            out[r.missing[b]] += resp_k * lane(r.cov + d * a + b, l)
                    weight = resp_k * max(1 / scales[i, t, l], MIN_WEIGHT)
                    add_square(<pack*> &sums[k, 0, 0], &y[0], weight, sums.shape[2] // LANES)
            for k in range(sums.shape[0]):
                for a in range(d + 1):
                    for b in range(a):
                        sums[k, b, a] = sums[k, a, b]

    def predict(
        self,
        const double[:, :, ::1] resp,
        const double[:, :, ::1] scales,
        double[:, ::1] first,
        double[:, ::1] second,
        const double[:, ::1] noise=None,
    ):
        """Add resp × the first two moments of each missing value to `first` and `second`.

        With standard normal `noise`, `first` gets a joint draw in place of the mean.
        """
        cdef Py_ssize_t v, t, i, a, j, l
        cdef bint draws = noise is not None
        cdef double imputed
        cdef Row* r
        with nogil:
            for v in range(self.visits.shape[0]):
                i, t = self.visits[v, 0], self.visits[v, 1]
                if not has_resp(&resp[i, t, 0]):
                    continue
                r = self.visit(i, t)
                for a in range(r.n_missing if draws else 0):
                    for l in range(LANES):
                        (<double*> (r.g + a))[l] += noise[i, r.missing[a]] * sqrt(
                            scales[i, t, l] / lane(r.inverse + a, l)
                        )
                substitute(r)
                invert(r)
                for l in range(LANES):
                    for a in range(r.n_missing if resp[i, t, l] else 0):
                        j = r.missing[a]
                        imputed = lane(r.mean + j, l) - lane(r.g + a, l)
                        first[i, j] += resp[i, t, l] * imputed
                        second[i, j] += resp[i, t, l] * (
                            imputed * imputed + scales[i, t, l] * lane(r.cov + (r.d + 1) * a, l)
                        )


cdef inline void add_square(
    pack* out, const double* y, double weight, Py_ssize_t stride
) noexcept nogil:
    """Add weight × y yᵀ to a lower triangle, a pack's worth of rows at a time."""
    cdef pack factors[LANES]
    cdef pack column
    cdef Py_ssize_t a, b, l
    for a in range(stride):
        for l in range(LANES):
            factors[l] = splat(weight * y[a * LANES + l])
        for b in range(a + 1):
            column = (<const pack*> y)[b]
            for l in range(LANES):
                out[l * stride + b] = out[l * stride + b] + factors[l] * column
        out += LANES * stride


def to_responsibilities(double[:, :, ::1] log_probs, double power, double[:, ::1] best):
    """Turn log densities into responsibilities in place, tempered by `power`.

    Write each slot's highest log density to `best`.
    """
    cdef Py_ssize_t i, t, l
    cdef double top, normaliser, cutoff = log(MIN_RESP) / power
    with nogil:
        for i in range(log_probs.shape[0]):
            top, normaliser = -INFINITY, 0
            for t in range(log_probs.shape[1]):
                best[i, t] = log_probs[i, t, 0]
                for l in range(1, LANES):
                    best[i, t] = max(best[i, t], log_probs[i, t, l])
                top = max(top, best[i, t])
            for t in range(log_probs.shape[1]):
                for l in range(LANES):
                    if log_probs[i, t, l] - top > cutoff:
                        log_probs[i, t, l] = exp(power * (log_probs[i, t, l] - top))
                        normaliser += log_probs[i, t, l]
                    else:
                        log_probs[i, t, l] = 0
            for t in range(log_probs.shape[1]):
                (<pack*> &log_probs[i, t, 0])[0] = (
                    (<pack*> &log_probs[i, t, 0])[0] * splat(1 / normaliser)
                )
