/* Replays a tape on complex numbers in lanes, and skips the work on parts that are zero. */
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
      out[k * stride + v] = *z;
      if (m.is_real[m.code->outputs[k]]) memset(&out[k * stride + v].im, 0, sizeof z->im);
    }
}

#ifndef EXPORTED
const int64_t lane_count = WIDTH;
#endif
