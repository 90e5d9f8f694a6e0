# The number types of the complex kernels. Arithmetic on packs needs the functions below, not
# operators.

ctypedef double complex scalar

cdef extern from "vectors/complex_pack.h" nogil:
    enum: LANES
    ctypedef struct pack:
        pass
    pack pair(double real, double imag)
    double part_total(pack p, int part)
    void transpose(pack* p)
    pack reciprocal_or_zero(pack x, pack lowest)
    pack totals(const pack* p)
    pack plus(pack a, pack b)
    pack times "complex_times"(pack a, pack b)
    pack scaled(double x, pack b)
    pack add_times(pack s, pack a, pack b)
    pack sub_times(pack s, pack a, pack b)
    pack conj_pack(pack x)


cdef inline pack splat(scalar x) noexcept nogil:
    return pair(x.real, x.imag)


cdef inline scalar total(pack p) noexcept nogil:
    cdef scalar sum
    sum.real, sum.imag = part_total(p, 0), part_total(p, 1)
    return sum


cdef inline scalar conj(scalar x) noexcept nogil:
    return x.conjugate()


cdef inline double real(scalar x) noexcept nogil:
    return x.real


# E[min(|e|, HUBER)²] for a standard circular normal e.
cdef double CLIPPED_VARIANCE = 0.8362
