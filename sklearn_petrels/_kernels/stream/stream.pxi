# The loop of a stream, over a block of rows in compressed sparse row form.


cdef double report(
    const Model* m,
    const Row* row,
    const int* index,
    const scalar* value,
    Py_ssize_t n,
    scalar* reconstruction,
    scalar* completed,
    Scratch* s,
) noexcept nogil:
    """Write what `track` returns for a solved row, and return its relative residual."""
    cdef double error = 0, energy = 0
    cdef Py_ssize_t i
    reconstruct(m, row, reconstruction, s)
    memcpy(completed, reconstruction, m.n_features * sizeof(scalar))
    for i in range(n):
        error += abs2(value[i] - reconstruction[index[i]])
        energy += abs2(value[i])
        completed[index[i]] = value[i]
    return sqrt(error / energy) if energy > 0 else error > 0


@cython.no_gc
cdef class Stream(Kernel):
    """A kernel that learns from each row."""

    def __cinit__(self, state, settings, int n_threads=1):
        cdef Model* m = &self.model
        cdef Py_ssize_t n = m.n_features
        cdef Py_ssize_t each = m.width if m.settings.method == GROUSE else m.triangle
        m.memory = <scalar*> self.hold(state.memory, SCALAR, each * (1 if shares_memory(m) else n))
        self.row.discount = self.doubles(n)
        self.row.projection, self.row.rejection = self.scalars(m.width), self.scalars(n)

    @cython.boundscheck(False)  # a block may have no entries
    def learn(
        self,
        const Py_ssize_t[::1] indptr,
        const int[::1] indices,
        const scalar[::1] values,
        Py_ssize_t start,
        const double[::1] discounts,
        const double[::1] ridges,
        double check_after,
        scalar[:, ::1] reconstruction=None,
        scalar[:, ::1] completed=None,
        double[::1] residual=None,
    ):
        """Learn from rows `start` onwards; return the first row not reached.

        Stop early once `check_after` entries have passed since the last check. A
        schedule of length one holds for every row, and no `discounts` means "auto".
        """
        cdef Model* m = &self.model
        cdef Row* row = &self.row
        cdef Scratch* s = &self.scratch
        cdef Py_ssize_t n, t = start, n_rows = indptr.shape[0] - 1
        cdef const int* index
        cdef const scalar* value
        cdef double discount
        cdef bint solved
        with nogil:
            while t < n_rows and m.tally.unchecked < check_after:
                n, index, value = indptr[t + 1] - indptr[t], &indices[indptr[t]], &values[indptr[t]]
                take_row(m, row, index, value, n)
                solved = prepare_step(m, row, s)
                if not isfinite(row.error):
                    with gil:
                        raise FloatingPointError
                if residual is not None:
                    residual[t] = report(
                        m, row, index, value, n, &reconstruction[t, 0], &completed[t, 0], s
                    )
                if discounts is None:
                    discount = default_discount(m, row)
                else:
                    discount = discounts[min(t, discounts.shape[0] - 1)]
                take_step(m, row, discount, ridges[min(t, ridges.shape[0] - 1)], solved, s)
                if m.n_unknown:
                    meet_features(m, index, value, n)
                t += 1
        return t

    def release_components(self):
        """Free each component that a single feature has captured; return how many."""
        cdef Py_ssize_t j, n = 0
        with nogil:
            for j in range(self.model.n_features):
                n += release_component(&self.model, j, &self.scratch)
        return n

    def has_drifted(self, double limit):
        return has_drifted(&self.model, limit, &self.scratch)

    def catch_up(self):
        """Apply the subspace penalty that each feature has accrued."""
        with nogil:
            catch_up_all(&self.model, &self.row, &self.scratch)

    cdef void carry(self, scalar* change) noexcept nogil:
        cdef Model* m = &self.model
        cdef Py_ssize_t n = 1 if shares_memory(m) else m.n_features
        if m.settings.method != GROUSE:
            spread(carry_task, m, NULL, change, n, 2 * m.size * m.size * m.width, &self.scratch)
