/* Replays a tape on complex numbers in lanes, and skips the work on parts that are zero. */
/* A tape's slots. The imaginary part of one that `is_real` is not kept. */
typedef struct { const code_t *code; complex_t *slots; char *is_real; } machine_t;

NOINLINE void load_constants(machine_t m) {
  for (int64_t k = 0; k < m.code->constant_count; k++) {
    for (int w = 0; w < WORDS; w++) m.slots[k].re.word[w] = m.code->constants[k * WORDS + w] - (lanes_t){0};
    m.is_real[k] = 1;
  }
}

/* Nearly all of a walk's time is spent here, so this is worth compiling without calls. */
#if WORDS <= 4
#define ADD_PRODUCT(sum, sign, a, b) sum = accumulated(sum, sign, a, b)
#define TIDY(x) x = carried(x)
#else
#define ADD_PRODUCT(sum, sign, a, b) add_product(&sum, sign, &a, &b)
#define TIDY(x) tidy(&x)
#endif

/* Whether a step only adds a further product to the sum in this slot. */
INLINE int goes_on(const int32_t *row, int32_t slot) {
  return (row[0] >> 3 == slot) & (row[1] == slot) & (row[2] != slot) & (row[3] != slot) & !(row[0] & INVERT);
}

/* A sum stays in registers, and is tidied only at its end: each step would else wait for the last. */
NOINLINE void run_complex(machine_t m) {
  const number_t zero = {0};
  for (const int32_t *row = m.code->rows, *end = row + 4 * m.code->steps; row < end;) {
    const int32_t target = row[0] >> 3;
    if (__builtin_expect(row[0] & INVERT, 0)) {
      const complex_t a = {m.slots[row[2]].re, m.is_real[row[2]] ? zero : m.slots[row[2]].im};
      invert_complex(m.slots + target, &a), m.is_real[target] = m.is_real[row[2]], row += 4;
      continue;
    }
    int is_real = m.is_real[row[1]];
    number_t re = m.slots[row[1]].re, im = zero;
    if (!is_real) im = m.slots[row[1]].im;
    do {
      const complex_t *a = m.slots + row[2], *b = m.slots + row[3];
      const int real_a = m.is_real[row[2]], real_b = m.is_real[row[3]];
      const double sign = 1 - 2 * (row[0] & SUBTRACT);
      ADD_PRODUCT(re, sign, a->re, b->re);
      if (!real_a) ADD_PRODUCT(im, sign, a->im, b->re);
      if (!real_b) ADD_PRODUCT(im, sign, a->re, b->im);
      if (!(real_a | real_b)) ADD_PRODUCT(re, -sign, a->im, b->im);
      is_real &= real_a & real_b, row += 4;
    } while (row < end && goes_on(row, target));
    TIDY(re), m.slots[target].re = re, m.is_real[target] = is_real;
    if (!is_real) TIDY(im), m.slots[target].im = im;
  }
}

/* Copies the outputs to rows that lie `stride` numbers apart. */
NOINLINE void store_outputs(machine_t m, complex_t *out, int stride) {
  for (int64_t k = 0; k < m.code->output_count; k++) {
    out[k * stride] = m.slots[m.code->outputs[k]];
    if (m.is_real[m.code->outputs[k]]) memset(&out[k * stride].im, 0, sizeof out->im);
  }
}

#ifndef EXPORTED
const int64_t lane_count = WIDTH;
#endif
