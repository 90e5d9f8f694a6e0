# Loops over a block of rows, in compressed sparse row form, with the basis held still.


cdef void add_statistics(
    const Model* m, const Row* row, scalar* triangles, scalar* targets, Scratch* s
) noexcept nogil:
    """Add the row to each observed feature's Rₘ and sₘ, for a batch solve."""
    cdef Py_ssize_t i, j, width = m.width, triangle = m.triangle
    cdef scalar* increment = s.triangles
    cdef double trust
    to_triangle(increment, row.outer, m.size, width)
    for i in range(row.n):
        j, trust = row.index[i], row.trust[i]
        add(targets + j * width, trust * conj(row.value[i] - offset_of(m, j)), row.coef, width)
        add(triangles + j * triangle, trust, increment, triangle)


@cython.no_gc
cdef class Batch(Kernel):
    """A kernel that solves rows without learning from them."""

    cdef const int* indices  # of the block in hand
    cdef const scalar* values

    @cython.boundscheck(False)  # a block may have no entries
    cdef void take_block(self, const int[::1] indices, const scalar[::1] values) noexcept:
        self.indices, self.values = &indices[0], &values[0]

    def infer(
        self,
        const Py_ssize_t[::1] indptr,
        const int[::1] indices,
        const scalar[::1] values,
        *,
        scalar[:, ::1] coefficients=None,
        bint project=False,
        scalar[:, ::1] completed=None,
        double[:, ::1] deviations=None,
        scalar[::1] errors=None,
        double[::1] variances=None,
    ):
        """Solve each row, and fill the outputs that are given.

        With `project`, coefficients are those of the completed row. `errors` and
        `variances` belong to the prediction of each entry from the rest of its row.
        """
        cdef const Model* m = &self.model
        cdef Row* row = &self.row
        cdef Scratch* s = &self.scratch
        cdef Py_ssize_t i, n, t, first
        self.take_block(indices, values)
        with nogil:
            for t in range(indptr.shape[0] - 1):
                first, n = indptr[t], indptr[t + 1] - indptr[t]
                take_row(m, row, self.indices + first, self.values + first, n)
                solve_row(m, row, False, s)
                if completed is not None:
                    reconstruct(m, row, &completed[t, 0], s)
                    for i in range(first, first + n):
                        completed[t, indices[i]] = values[i]
                if deviations is not None:
                    predictive_deviations(m, row, &deviations[t, 0], s)
                    for i in range(first, first + n):
                        deviations[t, indices[i]] = 0
                if errors is not None and n:
                    leave_one_out(m, row, &indices[first], &errors[first], &variances[first], s)
                if coefficients is not None:
                    for i in range(row.n if project else 0):
                        add(row.coef, row.trust[i] * row.residual[i], row_of(m, row.index[i]), m.width)
                    memcpy(&coefficients[t, 0], row.coef, m.rank * sizeof(scalar))

    def accumulate(
        self,
        const Py_ssize_t[::1] indptr,
        const int[::1] indices,
        const scalar[::1] values,
        scalar[:, ::1] moments,
        records,
        double[::1] totals,
        scalar[:, ::1] triangles=None,
        scalar[:, ::1] targets=None,
    ):
        """Add a block's statistics at λ = 1, in units of `scale`.

        `totals` gathers the rows that had entries, their squared error, its degrees of
        freedom, and log(trace(S) / n_features); `triangles` and `targets` gather Rₘ and sₘ.
        """
        cdef const Model* m = &self.model
        cdef Row* row = &self.row
        cdef Scratch* s = &self.scratch
        cdef Feature* features = <Feature*> address(records, FEATURE, m.n_features)
        cdef Py_ssize_t i, t, first
        self.take_block(indices, values)
        with nogil:
            for t in range(indptr.shape[0] - 1):
                first = indptr[t]
                take_row(m, row, self.indices + first, self.values + first, indptr[t + 1] - first)
                if row.n == 0:
                    continue
                solve_row(m, row, False, s)
                totals[0] += 1
                totals[1] += robust_error(m, row)
                totals[2] += row.freedom
                totals[3] += log(row.uncertainty * trace_of(m, row.posterior) / m.n_features + TINY)
                set_outer(m, row)
                add(&moments[0, 0], 1, row.outer, m.size * m.width)
                for i in range(row.n):
                    features[row.index[i]].count += 1
                record_features(m, row, features, s)
                if triangles is not None:
                    add_statistics(m, row, &triangles[0, 0], &targets[0, 0], s)

    def solve(self, scalar[:, ::1] triangles, scalar[:, ::1] shift, scalar[:, ::1] targets):
        """Replace each target sₘ by (Rₘ + shift)⁻¹ sₘ."""
        cdef const Model* m = &self.model
        cdef Py_ssize_t first, lane, i, n = targets.shape[0]
        cdef scalar* sources[LANES]
        cdef scalar* rows[LANES]
        cdef scalar* packed = self.scratch.triangles
        cdef pack* lanes = self.scratch.parts.lanes
        cdef Systems systems = systems_in(lanes, padded(m.size + 1))
        with nogil:
            to_triangle(packed, &shift[0, 0], m.size, m.width)
            for first in range((n + LANES - 1) // LANES):
                for lane in range(LANES):
                    i = min(first * LANES + lane, n - 1)
                    sources[lane], rows[lane] = &triangles[i, 0], &targets[i, 0]
                to_lanes(systems.x, rows, m.width)
                to_lanes(systems.triangle, sources, m.triangle)
                for i in range(m.triangle):
                    systems.triangle[i] = plus(systems.triangle[i], splat(packed[i]))
                solve_lanes(lanes, m.size)
                from_lanes(rows, systems.x, m.width)
