/* Registers of complex numbers, for unrolled blocks with real coefficients: `one` holds a single
   column, and `wide` as many as the instruction set allows. */
#if defined(__GNUC__)
typedef double one_t __attribute__((vector_size(16)));
INLINE one_t one_mul(const double *c, one_t a) { return *c * a; }
INLINE one_t one_fma(const double *c, one_t a, one_t b) { return *c * a + b; }
#else
typedef struct { double re, im; } one_t;
INLINE one_t one_mul(const double *c, one_t a) { return (one_t){*c * a.re, *c * a.im}; }
INLINE one_t one_fma(const double *c, one_t a, one_t b) {
  return (one_t){*c * a.re + b.re, *c * a.im + b.im};
}
#endif

/* `at` and `next` are the slots of two neighbouring columns. */
INLINE one_t one_load(const double *work, index_t at, index_t next) {
  one_t value;
  (void)next;
  memcpy(&value, work + at, sizeof value);
  return value;
}

INLINE void one_store(double *work, index_t at, index_t next, one_t value) {
  (void)next;
  memcpy(work + at, &value, sizeof value);
}

enum { one_columns = 1 };

#if defined(__GNUC__) && defined(__AVX__)
#include <immintrin.h>
enum { wide_columns = 2 };
typedef __m256d wide_t;
INLINE wide_t wide_mul(const double *c, wide_t a) { return *c * a; }
INLINE wide_t wide_fma(const double *c, wide_t a, wide_t b) { return *c * a + b; }

INLINE wide_t wide_load(const double *work, index_t at, index_t next) {
  return _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(work + at)),
                              _mm_loadu_pd(work + next), 1);
}

INLINE void wide_store(double *work, index_t at, index_t next, wide_t value) {
  _mm_storeu_pd(work + at, _mm256_castpd256_pd128(value));
  _mm_storeu_pd(work + next, _mm256_extractf128_pd(value, 1));
}
#else
enum { wide_columns = 1 };
#define wide_t one_t
#define wide_mul one_mul
#define wide_fma one_fma
#define wide_load one_load
#define wide_store one_store
#endif
