/* Numbers for several points at a time: doubles, or sums of WORDS doubles. */
#if defined(__AVX512F__) && WORDS > 1 && !defined(AT_MOST_FOUR_LANES)
#define WIDE_LANES
enum { WIDTH = 8 };
#elif defined(__AVX__) || defined(AT_LEAST_FOUR_LANES)
enum { WIDTH = 4 };
#else
enum { WIDTH = 2 };
#endif
typedef double lanes_t __attribute__((vector_size(8 * WIDTH)));
typedef int64_t bits_t __attribute__((vector_size(8 * WIDTH)));
typedef struct { lanes_t word[WORDS]; } number_t;

#if WORDS <= 8
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define UNROLLED
#endif

INLINE lanes_t magnitude(lanes_t a) { return (lanes_t)((bits_t)a & INT64_MAX); }

/* NaN counts as the largest. */
INLINE double larger(double a, double b) { return a > b || a != a ? a : b; }

/* GCC reads <immintrin.h> for longer than it compiles the rest, so it gets its own built-ins. */
#if defined(__AVX__) && defined(__FMA__) && !defined(__clang__) && !defined(__INTEL_COMPILER) && !defined(__NVCOMPILER)
#define _mm512_fmadd_pd(a, b, c) __builtin_ia32_vfmaddpd512_mask(a, b, c, -1, 4)
#define _mm256_fmadd_pd __builtin_ia32_vfmaddpd256
#define _mm_fmadd_pd __builtin_ia32_vfmaddpd
#elif defined(__AVX__)
#include <immintrin.h>
#endif

#if defined(WIDE_LANES)
INLINE lanes_t fused(lanes_t a, lanes_t b, lanes_t c) { return _mm512_fmadd_pd(a, b, c); }
#elif defined(__AVX__) && defined(__FMA__)
INLINE lanes_t fused(lanes_t a, lanes_t b, lanes_t c) { return _mm256_fmadd_pd(a, b, c); }
#else
INLINE lanes_t fused(lanes_t a, lanes_t b, lanes_t c) {
  for (int k = 0; k < WIDTH; k++) c[k] = fma(a[k], b[k], c[k]);
  return c;
}
#endif

/* A point's result must not depend on its neighbours, so the compiler does not choose this. */
#ifdef FP_FAST_FMA
#define FUSED_IF_FAST(function, a, b, c) function(a, b, c)
#else
#define FUSED_IF_FAST(function, a, b, c) ((a) * (b) + (c))
#endif

#if WORDS == 1
INLINE number_t multiply_add(number_t c, double sign, number_t a, number_t b) {
  c.word[0] = FUSED_IF_FAST(fused, sign * a.word[0], b.word[0], c.word[0]);
  return c;
}

#define accumulated multiply_add
#define carried(x) (x)
#define deposit(x, level, term) ((x)->word[0] += (term))

INLINE number_t invert(number_t a) {
  a.word[0] = 1 / a.word[0];
  return a;
}

#else
/* Adds `term` to `sum`, and returns the rounding error. */
INLINE lanes_t two_sum(lanes_t *sum, lanes_t term) {
  const lanes_t before = *sum, after = before + term, from_term = after - before;
  *sum = after;
  return (before - (after - from_term)) + (term - from_term);
}

/* Adds a term of the size of word `level`; each rounding error goes on to the next word. */
INLINE void deposit(number_t *x, int level, lanes_t term) {
  UNROLLED for (int k = level; k < WORDS - 1; k++) term = two_sum(x->word + k, term);
  x->word[WORDS - 1] += term;
}

/* With words that do not overlap. */
INLINE number_t carried(number_t x) {
  for (int pass = 0; pass < WORDS - 1; pass++)
    UNROLLED for (int k = WORDS - 1; k > 0; k--) x.word[k] = two_sum(x.word + k - 1, x.word[k]);
  return x;
}

/* c + sign a b, with words that may overlap. */
INLINE number_t accumulated(number_t c, double sign, number_t a, number_t b) {
  UNROLLED for (int i = 0; i < WORDS; i++) {
    const lanes_t x = sign * a.word[i];
    c.word[WORDS - 1] = fused(x, b.word[WORDS - 1 - i], c.word[WORDS - 1]);
    UNROLLED for (int j = 0; i + j < WORDS - 1; j++) {
      const lanes_t product = x * b.word[j];
      deposit(&c, i + j, product);
      deposit(&c, i + j + 1, fused(x, b.word[j], -product));
    }
  }
  return c;
}

INLINE number_t multiply_add(number_t c, double sign, number_t a, number_t b) {
  return carried(accumulated(c, sign, a, b));
}

/* By Newton's method. */
NOINLINE __attribute__((unused)) number_t invert(number_t a) {
  number_t one = {{{0}}}, x = one;
  one.word[0] += 1, x.word[0] = 1 / a.word[0];
  for (int words = 1; words <= WORDS; words *= 2)
    x = multiply_add(x, 1, x, multiply_add(one, -1, x, a));
  return x;
}
#endif
