/* Complex numbers in lanes (see lanes.h), and tapes and sparse products on them. */
typedef struct { number_t re, im; } complex_t;

/* A call costs little beside a product of many words, and the compiler is done much sooner. */
#if WORDS > 2
#define SHARED NOINLINE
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

NOINLINE void multiply(complex_t *product, const complex_t *a, const complex_t *b) {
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
  for (int words = 1; words <= WORDS; words *= 2) {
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

/* A tape's slots, each of `vectors` numbers. The imaginary part of one that `is_real` is not kept. */
typedef struct { const code_t *code; complex_t *slots; char *is_real; int vectors; } machine_t;

NOINLINE void load_constants(machine_t m) {
  for (int64_t k = 0; k < m.code->constant_count * m.vectors; k++) {
    for (int w = 0; w < WORDS; w++) m.slots[k].re.word[w] = m.code->constants[k / m.vectors * WORDS + w] - (lanes_t){0};
    m.is_real[k / m.vectors] = 1;
  }
}

NOINLINE void run_complex(machine_t m) {
  const int32_t *row = m.code->rows, *end = row + 4 * m.code->steps;
  const number_t zero = {0};
  for (; row < end; row += 4) {
    complex_t *target = m.slots + (size_t)(row[0] >> 3) * m.vectors;
    const complex_t *c = m.slots + (size_t)row[1] * m.vectors, *a = m.slots + (size_t)row[2] * m.vectors;
    const complex_t *b = m.slots + (size_t)row[3] * m.vectors;
    const int real_c = m.is_real[row[1]], real_a = m.is_real[row[2]], real_b = m.is_real[row[3]];
    const double sign = 1 - 2 * (row[0] & SUBTRACT);
    m.is_real[row[0] >> 3] = real_c & real_a & real_b;
    if (__builtin_expect(row[0] & INVERT, 0)) {
      for (int k = 0; k < m.vectors; k++) invert_complex(target + k, &(complex_t){a[k].re, real_a ? zero : a[k].im});
    } else if (real_c & real_a & real_b) {
      for (int k = 0; k < m.vectors; k++) {
        number_t re = c[k].re;
        add_product(&re, sign, &a[k].re, &b[k].re), tidy(&re);
        target[k].re = re;
      }
    } else {
      for (int k = 0; k < m.vectors; k++) {
        complex_t sum = {c[k].re, real_c ? zero : c[k].im};
        add_product(&sum.re, sign, &a[k].re, &b[k].re);
        if (!real_a) add_product(&sum.im, sign, &a[k].im, &b[k].re);
        if (!real_b) add_product(&sum.im, sign, &a[k].re, &b[k].im);
        if (!(real_a | real_b)) add_product(&sum.re, -sign, &a[k].im, &b[k].im);
        tidy_both(&sum);
        target[k] = sum;
      }
    }
  }
}

/* Copies the outputs to rows that lie `stride` numbers apart. */
NOINLINE void store_outputs(machine_t m, complex_t *out, int stride) {
  for (int64_t k = 0; k < m.code->output_count; k++)
    for (int v = 0; v < m.vectors; v++) {
      const complex_t *z = m.slots + (size_t)m.code->outputs[k] * m.vectors + v;
      out[k * stride + v] = (complex_t){z->re, m.is_real[m.code->outputs[k]] ? (number_t){0} : z->im};
    }
}

const int64_t lane_count = WIDTH;
