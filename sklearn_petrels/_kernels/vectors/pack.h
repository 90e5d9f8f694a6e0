/* A pack of doubles that the compiler keeps in one vector register.
 *
 * The arithmetic operators work on packs lane by lane, so the Cython source treats
 * a pack as a number. Compilers without vector extensions get a pack of one.
 */
#if defined(__GNUC__) && defined(__AVX2__)
#include <immintrin.h>
#define LANES 4
#define EACH_LANE(f) {f(0), f(1), f(2), f(3)}
#elif defined(__GNUC__)
#define LANES 2
#define EACH_LANE(f) {f(0), f(1)}
#else
#define LANES 1
#define EACH_LANE(f) f(0)
#endif

#if LANES > 1
typedef double pack __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#else
typedef double pack;
#endif

/* The same value in every lane. */
static inline pack splat(double x) {
#define SAME(l) x
    pack p = EACH_LANE(SAME);
    return p;
}

/* Transpose LANES packs in place: lane l of pack k becomes lane k of pack l. */
static inline void transpose(pack *p) {
#if LANES == 4
    pack a = _mm256_unpacklo_pd(p[0], p[1]), b = _mm256_unpackhi_pd(p[0], p[1]);
    pack c = _mm256_unpacklo_pd(p[2], p[3]), d = _mm256_unpackhi_pd(p[2], p[3]);
    p[0] = _mm256_permute2f128_pd(a, c, 0x20);
    p[1] = _mm256_permute2f128_pd(b, d, 0x20);
    p[2] = _mm256_permute2f128_pd(a, c, 0x31);
    p[3] = _mm256_permute2f128_pd(b, d, 0x31);
#elif LANES == 2
    pack a = {p[0][0], p[1][0]}, b = {p[0][1], p[1][1]};
    p[0] = a;
    p[1] = b;
#endif
}

/* 1 / max(x, lowest), lane by lane. */
static inline pack reciprocal(pack x, pack lowest) {
#if LANES == 4
    return 1.0 / _mm256_max_pd(x, lowest);
#elif LANES == 2
    typedef long long bits __attribute__((vector_size(8 * LANES)));
    bits above = (bits)(x > lowest);
    return 1.0 / (pack)(((bits)x & above) | ((bits)lowest & ~above));
#else
    return 1.0 / (x > lowest ? x : lowest);
#endif
}

/* 1 / x where x is above `lowest`, and zero elsewhere. */
static inline pack reciprocal_or_zero(pack x, pack lowest) {
#if LANES > 1
    typedef long long bits __attribute__((vector_size(8 * LANES)));
    return (pack)((bits)(1.0 / x) & (bits)(x > lowest));
#else
    return x > lowest ? 1.0 / x : 0;
#endif
}

/* The sum of the lanes. */
static inline double total(pack p) {
#if LANES == 4
    return (p[0] + p[2]) + (p[1] + p[3]);
#elif LANES == 2
    return p[0] + p[1];
#else
    return p;
#endif
}

/* Lane l is the total of p[l]. */
static inline pack totals(const pack *p) {
#if LANES == 4
    pack a = _mm256_unpacklo_pd(p[0], p[1]) + _mm256_unpackhi_pd(p[0], p[1]);
    pack b = _mm256_unpacklo_pd(p[2], p[3]) + _mm256_unpackhi_pd(p[2], p[3]);
    return _mm256_permute2f128_pd(a, b, 0x21) + _mm256_blend_pd(a, b, 12);
#else
#define TOTAL(l) total(p[l])
    pack sums = EACH_LANE(TOTAL);
    return sums;
#endif
}
