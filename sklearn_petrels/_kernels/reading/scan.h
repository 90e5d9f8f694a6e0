/* Processor features, and bit masks of the observed entries of a dense row. */
#include <math.h>
#include <stdint.h>
#include <string.h>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

#if defined(__GNUC__) && defined(__x86_64__)
#include <cpuid.h>

/* Use CPUID directly: __builtin_cpu_supports needs a library that may not be linked on macOS. */
static inline int runs_avx2(void) {
    const unsigned needed = bit_FMA | bit_AVX | bit_OSXSAVE;
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed) return 0;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if ((a & 6) != 6) return 0; /* the system does not save the wide registers */
    return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
}
#else
static inline int runs_avx2(void) { return 0; }
#endif

/* Bit i says that x[i] is neither NaN nor the sentinel, for i < n <= 64. */
static inline uint64_t observed_bits(const double *x, int n, double sentinel) {
    uint64_t bits = 0;
    int i = 0;
#ifdef __SSE2__
    /* Prefetch the next page, because the hardware prefetcher stops at page boundaries. */
    for (int k = 0; k < 64; k += 8) _mm_prefetch((const char *)x + 8 * k + 4096, _MM_HINT_T1);
    for (; i + 4 <= n; i += 4) {
        __m128d a = _mm_loadu_pd(x + i), b = _mm_loadu_pd(x + i + 2), s = _mm_set1_pd(sentinel);
        a = _mm_and_pd(_mm_cmpord_pd(a, a), _mm_cmpneq_pd(a, s));
        b = _mm_and_pd(_mm_cmpord_pd(b, b), _mm_cmpneq_pd(b, s));
        __m128 both = _mm_shuffle_ps(_mm_castpd_ps(a), _mm_castpd_ps(b), 0x88);
        bits |= (uint64_t)_mm_movemask_ps(both) << i;
    }
#endif
    for (; i < n; i++) bits |= (uint64_t)((x[i] == x[i]) & (x[i] != sentinel)) << i;
    return bits;
}

/* Copy 64 entries and their column indices. Return whether any exceeds the limit. */
static inline int take_all(const double *x, int first, double limit, int *indices, double *values) {
    double sums[4] = {0};
    int i, k, too_large = 0;
    memcpy(values, x, 64 * sizeof(double));
    for (i = 0; i < 64; i++) indices[i] = first + i;
    for (i = 0; i < 64; i += 4)
        for (k = 0; k < 4; k++) sums[k] += fabs(x[i + k]);
    if (sums[0] + sums[1] + sums[2] + sums[3] > limit)
        for (i = 0; i < 64; i++) too_large |= fabs(x[i]) > limit;
    return too_large;
}

/* Whether all n entries are within the limit, and none is NaN or the sentinel. */
static inline int all_usable(const double *x, Py_ssize_t n, double sentinel, double limit) {
    Py_ssize_t i = 0;
    int k, usable = 1;
    for (; i + 256 <= n && usable; i += 256) {
        double sums[8] = {0};
        for (int at = 0; at < 256; at += 8)
            for (k = 0; k < 8; k++) sums[k] += fabs(x[i + at + k]);
        for (k = 0; k < 8; k++) usable &= sums[k] <= limit;
        for (k = 0; k < 256 && sentinel == sentinel; k++) usable &= x[i + k] != sentinel;
    }
    for (; i < n && usable; i++) usable = fabs(x[i]) <= limit && x[i] != sentinel;
    return usable;
}

/* Add up the entries of each column, and their squares, four rows at a time. */
static inline void add_column_sums(const double *x, Py_ssize_t n_rows, Py_ssize_t n,
                                   double *__restrict first, double *__restrict second) {
    Py_ssize_t i = 0, j;
    for (; i + 4 <= n_rows; i += 4, x += 4 * n)
        for (j = 0; j < n; j++) {
            double a = x[j], b = x[n + j], c = x[2 * n + j], d = x[3 * n + j];
            first[j] += (a + b) + (c + d);
            second[j] += (a * a + b * b) + (c * c + d * d);
        }
    for (; i < n_rows; i++, x += n)
        for (j = 0; j < n; j++) first[j] += x[j], second[j] += x[j] * x[j];
}

static inline int lowest_bit(uint64_t bits) {
#ifdef __GNUC__
    return __builtin_ctzll(bits);
#else
    int i = 0;
    while (!(bits >> i & 1)) i++;
    return i;
#endif
}
