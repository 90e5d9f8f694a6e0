/* A pack of complex numbers in one vector register, laid out as in memory: real part,
 * imaginary part, and so on. The functions are those of pack.h and real.pxi.
 */
#define COMPLEX_PACK
#if defined(__GNUC__) && defined(__AVX2__)
#define LANES 2
#define EACH_LANE(re, im) {re(0), im(0), re(2), im(2)}
#else
#define LANES 1
#define EACH_LANE(re, im) {re(0), im(0)}
#endif

#if defined(__GNUC__)
typedef double pack __attribute__((vector_size(16 * LANES), aligned(8), may_alias));
#define PART(p, i) (p)[i]
static inline pack plus(pack a, pack b) { return a + b; }
static inline pack minus(pack a, pack b) { return a - b; }
static inline pack by_parts(pack a, pack b) { return a * b; }
#else
typedef struct { double parts[2]; } pack;
#define PART(p, i) (p).parts[i]
#define BY_PARTS(name, op) \
    static inline pack name(pack a, pack b) { \
        pack p = {{PART(a, 0) op PART(b, 0), PART(a, 1) op PART(b, 1)}}; \
        return p; \
    }
BY_PARTS(plus, +)
BY_PARTS(minus, -)
BY_PARTS(by_parts, *)
#endif

#define REAL_PART(l) PART(x, l)
#define IMAGINARY_PART(l) PART(x, l + 1)
static inline pack reals(pack x) { pack p = EACH_LANE(REAL_PART, REAL_PART); return p; }
static inline pack imaginaries(pack x) { pack p = EACH_LANE(IMAGINARY_PART, IMAGINARY_PART); return p; }
static inline pack swapped(pack x) { pack p = EACH_LANE(IMAGINARY_PART, REAL_PART); return p; }

/* The same number in every lane. */
static inline pack pair(double re, double im) {
#define SAME_REAL(l) re
#define SAME_IMAGINARY(l) im
    pack p = EACH_LANE(SAME_REAL, SAME_IMAGINARY);
    return p;
}

static inline pack scaled(double x, pack b) { return by_parts(pair(x, x), b); }
static inline pack conj_pack(pack x) { return by_parts(pair(1, -1), x); }

/* a b = reals(a) b + signed_imag(a) swapped(b), part by part. If a is constant in a loop,
 * a product costs only one shuffle and two fused multiply-adds.
 */
static inline pack signed_imag(pack a) { return by_parts(pair(-1, 1), imaginaries(a)); }
static inline pack complex_times(pack a, pack b) {
    return plus(by_parts(reals(a), b), by_parts(signed_imag(a), swapped(b)));
}
static inline pack add_times(pack s, pack a, pack b) {
    return plus(plus(s, by_parts(reals(a), b)), by_parts(signed_imag(a), swapped(b)));
}
static inline pack sub_times(pack s, pack a, pack b) {
    return minus(minus(s, by_parts(reals(a), b)), by_parts(signed_imag(a), swapped(b)));
}

static inline void transpose(pack *p) {
#if LANES == 2
    pack a = {p[0][0], p[0][1], p[1][0], p[1][1]}, b = {p[0][2], p[0][3], p[1][2], p[1][3]};
    p[0] = a;
    p[1] = b;
#endif
}

/* 1 / x where the real part of x is above that of `lowest`, and zero elsewhere. */
static inline pack reciprocal_or_zero(pack x, pack lowest) {
#define INVERSE(l) (PART(x, l) > PART(lowest, l) ? 1 / PART(x, l) : 0)
#define ZERO(l) 0
    pack p = EACH_LANE(INVERSE, ZERO);
    return p;
}

/* The sum over the lanes of the real (0) or the imaginary (1) parts. */
static inline double part_total(pack p, int part) {
    return LANES == 1 ? PART(p, part) : PART(p, part) + PART(p, part + 2 * (LANES - 1));
}

/* Lane l is the total of p[l]. */
static inline pack totals(const pack *p) {
#if LANES == 2
    pack halves[2] = {p[0], p[1]};
    transpose(halves);
    return halves[0] + halves[1];
#else
    return p[0];
#endif
}
