/* Short loops run far faster when their length is a constant. `by_width` and `by_order`
 * call an inline function with each of the usual lengths written out as its last
 * argument, so that the compiler makes one unrolled copy for each, and one general copy.
 *
 * These copies take most of the build time. They are not made for a module that is only the
 * fallback for an AVX2 build, nor for complex numbers, whose loops are long enough.
 */
#define CASE(n, f, ...) case n: f(__VA_ARGS__, n); break;
#define FOUR_CASES(n, step, ...) \
    CASE(n, __VA_ARGS__) CASE(n + step, __VA_ARGS__) \
    CASE(n + 2 * step, __VA_ARGS__) CASE(n + 3 * step, __VA_ARGS__)

#if defined(__GNUC__) && !defined(FALLBACK)
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))
#endif

#if defined(__GNUC__) && !defined(FALLBACK) && !defined(COMPLEX_PACK)
/* f(..., width), for a padded width. */
#define by_width(width, f, ...) \
    switch (width) { FOUR_CASES(4, 4, f, __VA_ARGS__) default: f(__VA_ARGS__, width); }
/* f(..., n), for the order of a matrix. */
#define by_order(n, f, ...) \
    switch (n) { \
        FOUR_CASES(1, 1, f, __VA_ARGS__) FOUR_CASES(5, 1, f, __VA_ARGS__) \
        FOUR_CASES(9, 1, f, __VA_ARGS__) FOUR_CASES(13, 1, f, __VA_ARGS__) \
        default: f(__VA_ARGS__, n); \
    }
/* f(a, j, n) for each j < n, unrolled if n is a constant. */
#define for_each(f, a, n) \
    if (__builtin_constant_p(n)) { \
        _Pragma("GCC unroll 16") for (Py_ssize_t j_ = 0; j_ < n; j_++) f(a, j_, n); \
    } else for (Py_ssize_t j_ = 0; j_ < n; j_++) f(a, j_, n)
#else
#define by_width(width, f, ...) f(__VA_ARGS__, width)
#define by_order(n, f, ...) f(__VA_ARGS__, n)
#define for_each(f, a, n) for (Py_ssize_t j_ = 0; j_ < n; j_++) f(a, j_, n)
#endif

/* Start to bring some bytes into the cache. */
static inline void prefetch(const void *start, Py_ssize_t n_bytes) {
#if defined(__GNUC__)
    for (Py_ssize_t i = 0; i < n_bytes; i += 64) __builtin_prefetch((const char *) start + i, 1);
#endif
}
