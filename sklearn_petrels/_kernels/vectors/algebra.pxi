# Small dense linear algebra on SIMD registers. A `pack` is one register, which holds LANES numbers
# of type `scalar`. Vectors and matrix rows have length `width`, a multiple of four, and are padded
# with zeros, so that no loop has a remainder.

# A pivot below this fraction of its diagonal entry is rounding error, and its unknown is set to
# zero. Raising the pivot instead would make the later pivots explode if the matrix is not quite
# definite.
cdef double PIVOT_FLOOR = 1e-14
cdef double TINY = 1e-290  # added to a divisor, so that its reciprocal is finite

cdef enum:
    SHORT = 16  # the longest vector that `by_width` unrolls the loops for


cdef extern from "vectors/unroll.h" nogil:
    void by_width(...)
    void by_order(...)
    void for_each(...)
    void prefetch(const void* start, Py_ssize_t n_bytes)


cdef inline Py_ssize_t packs(Py_ssize_t n) noexcept nogil:
    return <size_t> n // LANES


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    return (n + 3) // 4 * 4


cdef inline double abs2(scalar x) noexcept nogil:
    return real(x * conj(x))


cdef inline void clear(scalar* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(packs(n)):
        (<pack*> x)[i] = splat(0)


cdef inline void copy(scalar* out, const scalar* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(packs(n)):
        (<pack*> out)[i] = (<pack*> x)[i]


cdef inline scalar* in_registers(scalar* held, const scalar* x, Py_ssize_t width) noexcept nogil:
    """Return a local copy of x if x is short, so that the compiler can keep it in registers."""
    if width > SHORT:
        return <scalar*> x
    copy(held, x, width)
    return held


cdef inline pack products(const scalar* x, const scalar* y, Py_ssize_t width) noexcept nogil:
    cdef pack s = times((<pack*> y)[0], conj_pack((<pack*> x)[0]))
    cdef Py_ssize_t i
    for i in range(1, packs(width)):
        s = add_times(s, (<pack*> y)[i], conj_pack((<pack*> x)[i]))
    return s


cdef inline scalar dot(const scalar* x, const scalar* y, Py_ssize_t width) noexcept nogil:
    """xᴴ y."""
    return total(products(x, y, width))


cdef inline pack dots(const scalar* A, const scalar* y, Py_ssize_t width) noexcept nogil:
    """`dot` for LANES rows of A, one in each lane."""
    cdef pack sums[LANES]
    cdef Py_ssize_t i, lane
    for lane in range(LANES):
        sums[lane] = times((<pack*> y)[0], conj_pack((<pack*> (A + lane * width))[0]))
    for i in range(1, packs(width)):
        for lane in range(LANES):
            sums[lane] = add_times(sums[lane], (<pack*> y)[i], conj_pack((<pack*> (A + lane * width))[i]))
    return totals(sums)


cdef inline void all_dots(
    scalar* out, const scalar* A, const scalar* y, Py_ssize_t n, Py_ssize_t width
) noexcept nogil:
    """`dot` for each of n rows of A."""
    cdef Py_ssize_t i
    cdef scalar held[SHORT]
    y = in_registers(held, y, width)
    for i in range(packs(n)):
        (<pack*> out)[i] = dots(A + i * LANES * width, y, width)
    for i in range(packs(n) * LANES, n):
        out[i] = dot(A + i * width, y, width)


cdef inline void add(scalar* y, scalar b, const scalar* x, Py_ssize_t width) noexcept nogil:
    """y ← y + b x."""
    cdef pack factor = splat(b)
    cdef Py_ssize_t i
    for i in range(packs(width)):
        (<pack*> y)[i] = add_times((<pack*> y)[i], factor, (<pack*> x)[i])


cdef inline void scale(scalar* y, double a, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(packs(width)):
        (<pack*> y)[i] = scaled(a, (<pack*> y)[i])


cdef inline void blend(
    scalar* y, double a, scalar b, const scalar* x, Py_ssize_t width
) noexcept nogil:
    """y ← a y + b x."""
    cdef pack factor = splat(b)
    cdef Py_ssize_t i
    for i in range(packs(width)):
        (<pack*> y)[i] = add_times(scaled(a, (<pack*> y)[i]), factor, (<pack*> x)[i])


cdef inline void multiply_tile(
    scalar* out, const scalar* A, const scalar* x, Py_ssize_t n, Py_ssize_t width, int size
) noexcept nogil:
    """`multiply` for the first `size` packs, in registers."""
    cdef pack sums[3]
    cdef Py_ssize_t i, q
    for q in range(size):
        sums[q] = splat(0)
    for i in range(n):
        for q in range(size):
            sums[q] = add_times(sums[q], splat(conj(x[i])), (<pack*> (A + i * width))[q])
    for q in range(size):
        (<pack*> out)[q] = conj_pack(sums[q])


cdef inline void multiply_inline(
    scalar* out, const scalar* A, const scalar* x, Py_ssize_t n, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(0, packs(width), 3):
        if packs(width) - j == 1:
            multiply_tile(out + j * LANES, A + j * LANES, x, n, width, 1)
        elif packs(width) - j == 2:
            multiply_tile(out + j * LANES, A + j * LANES, x, n, width, 2)
        else:
            multiply_tile(out + j * LANES, A + j * LANES, x, n, width, 3)


cdef void multiply(
    scalar* out, const scalar* A, const scalar* x, Py_ssize_t n, Py_ssize_t width
) noexcept nogil:
    """out ← Σ xᵢ conj(row i of A) over i < n, which is A x for Hermitian A."""
    multiply_inline(out, A, x, n, width)


cdef inline void multiply_lanes_tile(
    scalar* out, const scalar* A, scalar** xs, Py_ssize_t n, Py_ssize_t width, int size
) noexcept nogil:
    cdef pack sums[LANES][3]
    cdef Py_ssize_t i, lane, q
    for lane in range(LANES):
        for q in range(size):
            sums[lane][q] = splat(0)
    for i in range(n):
        for lane in range(LANES):
            for q in range(size):
                sums[lane][q] = add_times(sums[lane][q], splat(conj(xs[lane][i])), (<pack*> A)[q])
        A += width
    for lane in range(LANES):
        for q in range(size):
            (<pack*> (out + lane * width))[q] = conj_pack(sums[lane][q])


cdef void multiply_lanes(
    scalar* out, const scalar* A, scalar** xs, Py_ssize_t n, Py_ssize_t width
) noexcept nogil:
    """`multiply` for LANES vectors, into as many rows of `out`. A is read only once."""
    cdef Py_ssize_t j
    for j in range(0, packs(width), 3):
        if packs(width) - j == 1:
            multiply_lanes_tile(out + j * LANES, A + j * LANES, xs, n, width, 1)
        elif packs(width) - j == 2:
            multiply_lanes_tile(out + j * LANES, A + j * LANES, xs, n, width, 2)
        else:
            multiply_lanes_tile(out + j * LANES, A + j * LANES, xs, n, width, 3)


cdef inline void add_rows(
    scalar* out, const scalar* A, const scalar* x, Py_ssize_t n, Py_ssize_t width
) noexcept nogil:
    """out ← out + Σ xᵢ (row i of A) over many rows, four at a time."""
    cdef Py_ssize_t i, j, k
    cdef pack s
    cdef pack factors[4]
    cdef scalar held[SHORT]
    cdef scalar* sums = in_registers(held, out, width)
    for i in range(0, n - 3, 4):
        for k in range(4):
            factors[k] = splat(x[i + k])
        for j in range(packs(width)):
            s = times(factors[0], (<pack*> (A + i * width))[j])
            for k in range(1, 4):
                s = add_times(s, factors[k], (<pack*> (A + (i + k) * width))[j])
            (<pack*> sums)[j] = plus((<pack*> sums)[j], s)
    for i in range(n - n % 4, n):
        add(sums, x[i], A + i * width, width)
    copy(out, sums, width)


cdef inline void add_to_rows(
    scalar* A, const scalar* x, const scalar* y, Py_ssize_t n, Py_ssize_t width
) noexcept nogil:
    """Add conj(xᵢ) y to each row i of A, four at a time."""
    cdef Py_ssize_t i, j, k
    cdef pack part
    cdef pack factors[4]
    cdef scalar held[SHORT]
    y = in_registers(held, y, width)
    for i in range(0, n - 3, 4):
        for k in range(4):
            factors[k] = splat(conj(x[i + k]))
        for j in range(packs(width)):
            part = (<pack*> y)[j]
            for k in range(4):
                (<pack*> (A + (i + k) * width))[j] = add_times((<pack*> (A + (i + k) * width))[j], factors[k], part)
    for i in range(n - n % 4, n):
        add(A + i * width, conj(x[i]), y, width)


cdef inline void add_tile(
    scalar* A, const scalar* rows, Py_ssize_t n, Py_ssize_t width, Py_ssize_t i, Py_ssize_t j, int size
) noexcept nogil:
    """`add_outer_products` for four rows from i and `size` packs from j, in registers."""
    cdef pack sums[4][3]
    cdef Py_ssize_t t, p, q
    for p in range(4):
        for q in range(size):
            sums[p][q] = (<pack*> (A + (i + p) * width))[j + q]
    for t in range(n):
        for p in range(4):
            for q in range(size):
                sums[p][q] = add_times(
                    sums[p][q], splat(rows[i + p]), conj_pack((<pack*> rows)[j + q])
                )
        rows += width
    for p in range(4):
        for q in range(size):
            (<pack*> (A + (i + p) * width))[j + q] = sums[p][q]


cdef void add_outer_products(
    scalar* A, const scalar* rows, Py_ssize_t n, Py_ssize_t width
) noexcept nogil:
    """A ← A + Σ x xᴴ over n rows x, on and above the diagonal."""
    cdef Py_ssize_t i, j
    for i in range(0, width, 4):
        for j in range(packs(i), packs(width), 3):
            if packs(width) - j == 1:
                add_tile(A, rows, n, width, i, j, 1)
            elif packs(width) - j == 2:
                add_tile(A, rows, n, width, i, j, 2)
            else:
                add_tile(A, rows, n, width, i, j, 3)


cdef struct Square:
    const scalar* A
    Py_ssize_t width
    scalar* triangle


cdef inline void store_row(Square* s, Py_ssize_t i, Py_ssize_t n) noexcept nogil:
    memcpy(s.triangle + i * (2 * n - i + 1) // 2, s.A + i * (s.width + 1), (n - i) * sizeof(scalar))


cdef inline void store_rows(Square* s, Py_ssize_t n) noexcept nogil:
    for_each(store_row, s, n)


cdef void to_triangle(scalar* out, const scalar* A, Py_ssize_t n, Py_ssize_t width) noexcept nogil:
    """Store the upper triangle of A row after row."""
    cdef Square square = Square(A, width, out)
    by_order(n, store_rows, &square)


cdef void from_triangle(
    scalar* A, const scalar* triangle, Py_ssize_t n, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(i, n):
            A[j * width + i] = conj(triangle[0])
            A[i * width + j] = triangle[0]
            triangle += 1


cdef struct Inversion:
    Py_ssize_t n
    scalar* scratch
    double smallest


cdef inline void gauss_jordan(scalar* A, Inversion* job, Py_ssize_t width) noexcept nogil:
    # Writing single numbers into rows would stall the vector loads that follow. So column j is
    # replaced by arithmetic with the unit vector eⱼ, which is read from `impulse` at an offset.
    cdef scalar* diagonal = job.scratch
    cdef scalar* impulse = job.scratch + 2 * width
    cdef pack* pivot_row = <pack*> (job.scratch + 3 * width)
    cdef pack* others = <pack*> (job.scratch + 4 * width)
    cdef pack* row
    cdef pack unit, factor
    cdef double pivot, inverse, start, smallest = 1
    cdef Py_ssize_t i, j, q, n = job.n
    clear(impulse - width, 2 * width)
    impulse[0] = 1
    for j in range(n):
        diagonal[j] = A[j * width + j]
    for j in range(n):
        start, pivot = real(diagonal[j]), real(A[j * width + j])
        smallest = min(smallest, pivot / (start + TINY))
        inverse = 1 / pivot if pivot > PIVOT_FLOOR * start + TINY else 0
        for q in range(packs(width)):
            unit = (<pack*> (impulse - j))[q]
            others[q] = sub_times(splat(1), splat(1), unit)
            pivot_row[q] = scaled(inverse, add_times(unit, others[q], (<pack*> (A + j * width))[q]))
        for i in range(n):
            row, factor = <pack*> (A + i * width), splat(A[i * width + j])
            for q in range(packs(width)):
                row[q] = sub_times(times(others[q], row[q]), factor, pivot_row[q])
        copy(A + j * width, <scalar*> pivot_row, width)
    job.smallest = smallest


cdef double invert(scalar* A, Py_ssize_t n, Py_ssize_t width, scalar* scratch) noexcept nogil:
    """Invert a positive definite matrix in place. `scratch` holds five vectors.

    Return the smallest ratio of a pivot to its diagonal entry: near zero, A was singular.
    """
    cdef Inversion job = Inversion(n, scratch, 1)
    by_width(width, gauss_jordan, A, &job)
    return job.smallest


cdef void congruence(
    scalar* A, const scalar* change, Py_ssize_t n, Py_ssize_t width, scalar* spare
) noexcept nogil:
    """A ← T A Tᴴ for a Hermitian A of order n, where `change` is Tᴴ. All three are square."""
    cdef Py_ssize_t i, j, _
    cdef scalar* rows[LANES]
    for _ in range(2):  # A ← T Aᴴ, twice
        for i in range(packs(n * width)):
            (<pack*> A)[i] = conj_pack((<pack*> A)[i])
        for i in range(packs(padded(n))):
            for j in range(LANES):
                rows[j] = A + (i * LANES + j) * width
            multiply_lanes(spare + i * LANES * width, change, rows, n, width)
        for i in range(n):
            for j in range(n):
                A[i * width + j] = spare[j * width + i]
