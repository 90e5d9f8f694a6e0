# The base class of `Stream` and `Batch`. It checks the NumPy arrays of a `State`, points a `Model`
# at them, and allocates a `Row` and a `Scratch`.

cdef enum:
    CACHE_LINE = 64  # bytes; a pack should not cross two cache lines

cdef double WORK_PER_CHECK = 2e8  # multiplications between checks for Ctrl-C: about 0.1 s

cdef object DOUBLE = np.dtype(float)
cdef object SCALAR = np.dtype(float if sizeof(scalar) == sizeof(double) else complex)


cdef int read_settings(Settings* out, settings) except -1:
    out.method, out.step = settings.method, settings.step
    out.center, out.scale, out.damping = settings.center, settings.scale, settings.damping
    out.l1, out.huber, out.per_feature = settings.l1, settings.huber, settings.per_feature
    out.per_row, out.steady, out.lasting = settings.per_row, settings.steady, settings.lasting
    out.learns_alpha, out.alpha = settings.learns_alpha, settings.alpha or 0
    out.has_step_size, out.step_size = settings.step_size is not None, settings.step_size or 0


cdef void* address(array, dtype, Py_ssize_t n) except NULL:
    """Return a pointer to a contiguous array of n items. It is valid as long as the array exists."""
    cdef Py_buffer view
    cdef object given = array.dtype
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef bint fits = view.len == n * view.itemsize
    cdef void* data = view.buf
    PyBuffer_Release(&view)
    if not fits or (given is not dtype and given != dtype):
        raise ValueError(
            f"Expected an array of {n} values of type {dtype}, but got {array.size} of type {given}."
        )
    return data


@cython.no_gc
cdef class Kernel:
    """The arrays of a `State`, with space to solve one row. Only one thread may use it at a time."""

    cdef Model model
    cdef Row row
    cdef Scratch scratch
    cdef list arrays  # keeps alive the arrays that the pointers refer to
    cdef double work  # multiplications since the last check for Ctrl-C

    @cython.final
    cdef int allow_interrupt(self, Py_ssize_t n_entries, bint all_features) except -1 nogil:
        """Check for Ctrl-C now and then, between rows. `all_features` says that the next row uses them all."""
        cdef double width = self.model.width
        self.work += width * (width * (n_entries + width) + all_features * self.model.n_features)
        if self.work > WORK_PER_CHECK:
            self.work = 0
            with gil:
                PyErr_CheckSignals()
        return 0

    cdef void* bind_array(self, array, dtype, Py_ssize_t n) except NULL:
        self.arrays.append(array)
        return address(array, dtype, n)

    cdef void* allocate(self, Py_ssize_t n_bytes) except NULL:
        """Return aligned space, filled with zeros, that is freed with the kernel."""
        cdef bytearray space = bytearray(n_bytes + CACHE_LINE)
        cdef char* data = space
        self.arrays.append(space)
        return data + (-<size_t> data) % CACHE_LINE

    cdef scalar* scalars(self, Py_ssize_t n) except NULL:
        return <scalar*> self.allocate(n * sizeof(scalar))

    cdef double* doubles(self, Py_ssize_t n) except NULL:
        return <double*> self.allocate(n * sizeof(double))

    def __cinit__(self, state, settings, int n_threads=1, double work_per_thread=INFINITY):
        self.arrays = []
        self.bind_model(state, settings)
        self.allocate_row()
        self.allocate_scratch(n_threads)
        self.scratch.work_per_thread = work_per_thread
        invert_prior(&self.model, &self.scratch)

    def __dealloc__(self):
        for i in range(self.scratch.n_parts):
            PyThread_release_lock(self.scratch.parts[i].done)
            PyThread_free_lock(self.scratch.parts[i].done)

    cdef int bind_model(self, state, settings) except -1:
        cdef Model* m = &self.model
        cdef Py_ssize_t j, n = len(state.basis), width = padded(state.rank + 1)
        read_settings(&m.settings, settings)
        m.n_features, m.width, m.rank = n, width, state.rank
        m.size = m.rank + m.settings.center
        m.triangle = padded(m.size * (m.size + 1) // 2)
        m.basis = <scalar*> self.bind_array(state.basis, SCALAR, n * width)
        m.moments = <scalar*> self.bind_array(state.moments, SCALAR, width * width)
        m.prior = <scalar*> self.bind_array(state.prior, SCALAR, width * width)
        m.scale = <double*> self.bind_array(state.scale, DOUBLE, n)
        m.features = <Feature*> self.bind_array(state.features, FEATURE, n)
        m.columns = <Column*> self.bind_array(state.columns, COLUMN, n)
        m.tally = <Tally*> self.bind_array(state.tally, TALLY, 1)
        m.precision = self.scalars(width * width)
        for j in range(n):
            m.n_unseen += is_unseen(m, j)
            m.n_monitored += m.features[j].energy > 0
            if m.columns[j].count > 0 and m.ranges == NULL:
                self.bind_ranges()

    cdef int bind_ranges(self) except -1:
        cdef Py_ssize_t j
        self.model.ranges = <Range*> self.allocate(self.model.n_features * sizeof(Range))
        for j in range(self.model.n_features):
            set_range(&self.model, j)

    cdef int allocate_row(self) except -1:
        cdef Row* row = &self.row
        cdef Py_ssize_t n = self.model.n_features, width = self.model.width
        row.kept_index = <int*> self.allocate(n * sizeof(int))
        row.kept_value, row.residual = self.scalars(n), self.scalars(n)
        if self.model.settings.huber:
            row.inlier_index, row.inlier_value = <int*> self.allocate(n * sizeof(int)), self.scalars(n)
            row.sample, row.squares = <int*> self.allocate(n * sizeof(int)), self.doubles(2 * n)
        row.noise = row.capped_noise = row.relative_weight = row.step_weight = 1
        row.weight, row.robust_weight = self.doubles(n), self.doubles(n)
        row.center, row.target = self.scalars(width), self.scalars(width)
        row.coef, row.outer = self.scalars(width), self.scalars(width * width)
        row.gram, row.posterior = self.scalars(width * width), self.scalars(width * width)

    cdef int allocate_scratch(self, int n_threads) except -1:
        cdef Scratch* s = &self.scratch
        cdef Py_ssize_t width = self.model.width, triangle = self.model.triangle
        cdef Part* part
        s.vectors, s.triangles = self.scalars(2 * width), self.scalars(2 * triangle)
        s.matrix = self.scalars(width * width)
        s.parts = <Part*> self.allocate(n_threads * sizeof(Part))
        while s.n_parts < n_threads:
            part = s.parts + s.n_parts
            part.vectors, part.matrix = self.scalars(5 * width), self.scalars(width * width)
            part.panel = self.scalars(max(PANEL, width) * width)
            part.lanes = <pack*> self.scalars((3 * width + 16 + triangle) * LANES)
            part.done = PyThread_allocate_lock()
            if part.done == NULL:
                raise MemoryError
            PyThread_acquire_lock(part.done, WAIT_LOCK)
            s.n_parts += 1

    def rebase(self, basis, change):
        """Switch to `basis`, in which the coefficients a become T a. `change` is Tᴴ.

        The moments and a stream's correlation matrices are transformed too. One call does it all,
        so that an interrupt cannot leave the state between two bases.
        """
        cdef Model* m = &self.model
        cdef Part* part = self.scratch.parts
        cdef Py_ssize_t n = m.n_features * m.width
        cdef scalar* T = <scalar*> address(change, SCALAR, m.width * m.width)
        cdef scalar* new = <scalar*> address(basis, SCALAR, n)
        self.transform_correlations(T)
        copy(m.basis, new, n)
        invalidate_inverses(m)
        if m.lagged:
            copy(m.lagged, new, n)
        congruence(m.moments, T, m.size, m.width, part.panel)
        update_prior(m, &self.scratch)

    cdef int transform_correlations(self, scalar* change) except -1:
        return 0
