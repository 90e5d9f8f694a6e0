/* A logarithm for packs, good to 1e-9, which is plenty for a density. Include pack.h first. */
#include <stdint.h>
#include <string.h>

/* For positive, normal numbers. With x = 2^e m and m near one, log m = 2 atanh((m-1)/(m+1)). */
static inline pack logarithm(pack x) {
    const uint64_t one = 0x3ff0000000000000u, root_half = 0x3fe6a09e667f3bcdu;
    const uint64_t two_to_52 = 0x4330000000000000u, fraction = 0x000fffffffffffffu;
#if LANES > 1
    typedef uint64_t bits __attribute__((vector_size(8 * LANES)));
#else
    typedef uint64_t bits;
#endif
    bits word, exponent;
    pack e, m, s, t;
    memcpy(&word, &x, sizeof x);
    word = word + (one - root_half);
    exponent = (word >> 52) | two_to_52; /* as a double, 2^52 + 1023 + e */
    word = (word & fraction) + root_half;
    memcpy(&e, &exponent, sizeof e);
    memcpy(&m, &word, sizeof m);
    s = (m - 1.0) / (m + 1.0);
    t = s * s;
    return (e - (4503599627370496.0 + 1023)) * 0.6931471805599453
        + s * (2.0 + t * (2.0 / 3 + t * (2.0 / 5 + t * (2.0 / 7 + t * (2.0 / 9)))));
}
