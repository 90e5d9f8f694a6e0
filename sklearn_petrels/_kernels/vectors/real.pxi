# The number types of the real kernels: a `scalar` is a double, and a `pack` is LANES of them.

ctypedef double scalar

cdef extern from "vectors/pack.h" nogil:
    enum: LANES
    ctypedef double pack
    pack splat(scalar x)
    void transpose(pack* p)
    pack reciprocal_or_zero(pack x, pack lowest)
    scalar total(pack p)
    pack totals(const pack* p)

# Code that is shared with the complex kernels uses these functions in place of operators.
cdef extern from * nogil:
    """
    #define pack_plus(a, b) ((a) + (b))
    #define pack_times(a, b) ((a) * (b))
    #define pack_scaled(x, b) ((x) * (b))
    #define add_times(s, a, b) ((s) + (a) * (b))
    #define sub_times(s, a, b) ((s) - (a) * (b))
    #define unchanged(x) (x)
    """
    pack plus "pack_plus"(pack a, pack b)
    pack times "pack_times"(pack a, pack b)
    pack scaled "pack_scaled"(double x, pack b)
    pack add_times(pack s, pack a, pack b)
    pack sub_times(pack s, pack a, pack b)
    pack conj_pack "unchanged"(pack x)
    scalar conj "unchanged"(scalar x)
    double real "unchanged"(scalar x)

# E[min(|e|, HUBER)²] for a standard normal e.
cdef double CLIPPED_VARIANCE = 0.7102
