/* Complex numbers in lanes (see lanes.h). */
typedef struct { number_t re, im; } complex_t;

/* A call costs little beside a product of many words, and the compiler is done much sooner. */
#if WORDS > 2
#define SHARED NOINLINE __attribute__((unused))
#else
#define SHARED INLINE
#endif

/* sum += sign a b. The words of the sum may then overlap, until it is `tidy`. */
SHARED void add_product(number_t *sum, double sign, const number_t *a, const number_t *b) {
  *sum = accumulated(*sum, sign, *a, *b);
}

/* The same, for an `a` that all lanes share. Its words lie `stride` doubles apart. */
SHARED void add_multiple(number_t *sum, double sign, const double *a, int stride, const number_t *b) {
  number_t spread;
  UNROLLED for (int w = 0; w < WORDS; w++) spread.word[w] = a[w * stride] - (lanes_t){0};
  *sum = accumulated(*sum, sign, spread, *b);
}

#if WORDS > 1
/* The same, for a `b` of one word. */
SHARED void add_short_product(number_t *sum, const number_t *a, lanes_t b) {
  number_t c = *sum;
  UNROLLED for (int w = 0; w < WORDS - 1; w++) {
    const lanes_t product = a->word[w] * b;
    deposit(&c, w, product), deposit(&c, w + 1, fused(a->word[w], b, -product));
  }
  c.word[WORDS - 1] = fused(a->word[WORDS - 1], b, c.word[WORDS - 1]), *sum = c;
}
#endif

SHARED void add_signed(complex_t *sum, double sign, const complex_t *z) {
  UNROLLED for (int w = 0; w < WORDS; w++) deposit(&sum->re, w, sign * z->re.word[w]), deposit(&sum->im, w, sign * z->im.word[w]);
}

SHARED void tidy(number_t *x) { *x = carried(*x); }

INLINE void tidy_both(complex_t *z) { tidy(&z->re), tidy(&z->im); }

INLINE void add_complex_product(complex_t *sum, const complex_t *a, int a_is_real, const complex_t *b) {
  add_product(&sum->re, 1, &a->re, &b->re), add_product(&sum->im, 1, &a->re, &b->im);
  if (!a_is_real) add_product(&sum->re, -1, &a->im, &b->im), add_product(&sum->im, 1, &a->im, &b->re);
}

/* `a` is one number as numpy holds it: WORDS doubles, or as many pairs if it has two `parts`. */
INLINE void add_complex_multiple(complex_t *sum, const double *a, int parts, const complex_t *b) {
  add_multiple(&sum->re, 1, a, parts, &b->re), add_multiple(&sum->im, 1, a, parts, &b->im);
  if (parts == 2) add_multiple(&sum->re, -1, a + 1, 2, &b->im), add_multiple(&sum->im, 1, a + 1, 2, &b->re);
}

NOINLINE __attribute__((unused)) void multiply(complex_t *product, const complex_t *a, const complex_t *b) {
  complex_t sum = {0};
  add_complex_product(&sum, a, 0, b), tidy_both(&sum);
  *product = sum;
}

/* By Newton's method, from an inverse in doubles that cannot overflow on the way. */
NOINLINE void invert_complex(complex_t *inverse, const complex_t *a) {
  const lanes_t size = magnitude(a->re.word[0]) + magnitude(a->im.word[0]);
  const lanes_t x = a->re.word[0] / size, y = a->im.word[0] / size, scale = 1 / ((x * x + y * y) * size);
  complex_t z = {0};
  z.re.word[0] = x * scale, z.im.word[0] = -y * scale;
  for (int words = 1; WORDS > 1 && words <= WORDS; words *= 2) {
    complex_t excess = {0}, before = z;
    excess.re.word[0] -= 1;
    add_complex_product(&excess, a, 0, &z), tidy_both(&excess);
    UNROLLED for (int w = 0; w < WORDS; w++) before.re.word[w] *= -1, before.im.word[w] *= -1;
    add_complex_product(&z, &before, 0, &excess), tidy_both(&z);
  }
  *inverse = z;
}

/* One number as numpy holds it, in every lane. */
INLINE complex_t spread(const double *z) {
  complex_t all;
  for (int w = 0; w < WORDS; w++) all.re.word[w] = z[2 * w] - (lanes_t){0}, all.im.word[w] = z[2 * w + 1] - (lanes_t){0};
  return all;
}

INLINE void store_lane(double *z, const complex_t *all, int lane) {
  for (int w = 0; w < WORDS; w++) z[2 * w] = all->re.word[w][lane], z[2 * w + 1] = all->im.word[w][lane];
}
