/* A vector of doubles, as wide as the instruction set this file is compiled for.
 *
 * GCC's and Clang's vector extensions give it the arithmetic operators. This
 * header adds what operators cannot say. */
#ifndef GLGCORE_SIMD_H
#define GLGCORE_SIMD_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__SSE2__)
#include <immintrin.h>
#endif

/* UNROLL vectors run side by side in a recursion: enough to hide the latency
 * of a multiply-add, and few enough to stay in registers. */
#if defined(__AVX512F__)
#define LANES 8
#define UNROLL 3
#elif defined(__AVX2__)
#define LANES 4
#define UNROLL 2
#else
#define LANES 2
#define UNROLL 2
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));

static inline vec splat(double x) { return x - (vec){0}; }

/* How many vectors hold `count` doubles. */
static inline ptrdiff_t vectors(ptrdiff_t count) { return (count + LANES - 1) / LANES; }

/* The k-th vector of an array, which need not be aligned. */
static inline vec load(const double *array, ptrdiff_t k) {
    vec x;
    memcpy(&x, array + k * LANES, sizeof x);
    return x;
}

static inline void store(double *array, ptrdiff_t k, vec x) {
    memcpy(array + k * LANES, &x, sizeof x);
}

/* a > b ? yes : no, lane by lane. */
static inline vec where_greater(vec a, double b, vec yes, vec no) {
    bits mask = (bits)(a > splat(b));
    return (vec)((mask & (bits)yes) | (~mask & (bits)no));
}

static inline int count_greater(vec a, double b) {
#if LANES == 8
    return __builtin_popcount(_mm512_cmp_pd_mask(a, splat(b), _CMP_GT_OQ));
#elif LANES == 4
    return __builtin_popcount(_mm256_movemask_pd((vec)(a > splat(b))));
#else
    return (a[0] > b) + (a[1] > b);
#endif
}

static inline vec vabs(vec x) { return (vec)((bits)x & ~(bits)splat(-0.0)); }

/* a b - c, where it matters that a b is the product that gets fused. */
static inline vec multiply_subtract(vec a, vec b, vec c) {
#if LANES == 8
    return _mm512_fmsub_pd(a, b, c);
#elif LANES == 4
    return _mm256_fmsub_pd(a, b, c);
#else
    return a * b - c;
#endif
}

/* 1 / sqrt(x), for x > 0. */
static inline vec inverse_sqrt(vec x) {
#if LANES == 8
    /* Two Newton steps from 14 bits cost less than the divider does. */
    vec y = _mm512_rsqrt14_pd(x);
    y += 0.5 * y * (1.0 - x * y * y);
    return y + 0.5 * y * (1.0 - x * y * y);
#elif LANES == 4
    return 1.0 / _mm256_sqrt_pd(x);
#else
    return 1.0 / (vec){sqrt(x[0]), sqrt(x[1])};
#endif
}

static inline vec vsqrt(vec x) {
#if LANES == 8
    return x * inverse_sqrt(x + 1e-300);
#elif LANES == 4
    return _mm256_sqrt_pd(x);
#else
    return (vec){sqrt(x[0]), sqrt(x[1])};
#endif
}

/* Twice as many lanes, in single precision. */
typedef float singles __attribute__((vector_size(8 * LANES)));

static inline singles splat_singles(float x) { return x - (singles){0}; }

static inline singles load_singles(const float *array, ptrdiff_t k) {
    singles x;
    memcpy(&x, array + 2 * k * LANES, sizeof x);
    return x;
}

/* 1 - 1 / sqrt(1 + x) for x >= 0, by one Newton step from the processor's estimate.
 * It is exactly zero at zero. */
static inline singles shortfall(singles x) {
    typedef int32_t mask __attribute__((vector_size(8 * LANES)));
    singles s = 1.0f + x;
#if LANES == 8
    singles y = _mm512_rsqrt14_ps(s);
#elif LANES == 4
    singles y = _mm256_rsqrt_ps(s);
#else
    singles y = 1.0f / (singles){sqrtf(s[0]), sqrtf(s[1]), sqrtf(s[2]), sqrtf(s[3])};
#endif
    return (singles)((mask)(1.0f - y * (1.5f - 0.5f * s * y * y)) & (mask)(x > 0.0f));
}

/* ln 2 in two parts, the first short enough that its multiples are exact. */
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33

/* exp(-x) for x >= 0, to a few units in the last place; zero beyond 700. */
static inline vec exp_of_minus(vec x) {
    const double rounder = 0x1.8p52; /* adding it leaves an integer in the low bits */
    vec shifted = rounder - x * 1.4426950408889634;
    vec k = shifted - rounder;
    vec r = (-x - k * LN2_HIGH) - k * LN2_LOW;
    /* Taylor's series, as two chains so that they overlap. */
    vec r2 = r * r;
    vec even = 1. / 3628800 + r2 * (1. / 479001600), odd = 1. / 362880 + r2 * (1. / 39916800);
    even = 1. / 40320 + r2 * even, odd = 1. / 5040 + r2 * odd;
    even = 1. / 720 + r2 * even, odd = 1. / 120 + r2 * odd;
    even = 1. / 24 + r2 * even, odd = 1. / 6 + r2 * odd;
    even = 1. / 2 + r2 * even, odd = 1. + r2 * odd;
    vec series = 1. + r * (odd + r * even);
    return where_greater(x, 700.0, splat(0.0), (vec)((bits)series + ((bits)shifted << 52)));
}

/* ln x for positive normal x, to a few units in the last place. */
static inline vec vlog(vec x) {
    /* x = 2^k m, with m in [sqrt(1/2), sqrt(2)). */
    bits biased = ((bits)x + ((bits)splat(1.0) - (bits)splat(0.7071067811865476))) >> 52;
    vec k = (vec)(biased | (bits)splat(0x1p52)) - (0x1p52 + 1023);
    vec m = (vec)((bits)x - ((biased - 1023) << 52));
    /* ln m = 2 atanh z */
    vec z = (m - 1.0) / (m + 1.0), z2 = z * z, z4 = z2 * z2;
    vec even = 2. / 13 + z4 * (2. / 17), odd = 2. / 15 + z4 * (2. / 19);
    even = 2. / 9 + z4 * even, odd = 2. / 11 + z4 * odd;
    even = 2. / 5 + z4 * even, odd = 2. / 7 + z4 * odd;
    even = 2. + z4 * even, odd = 2. / 3 + z4 * odd;
    return k * LN2_HIGH + (z * (even + z2 * odd) + k * LN2_LOW);
}

#endif
