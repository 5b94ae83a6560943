/* Tapes and sums on rows of `width` long numbers (see ode/limbs.py). */
const int64_t limb_count = LIMBS;

/* From complex numbers in words, as numpy holds them. Returns whether all are finite. */
int64_t from_words(int64_t count, const double *words, long_t *out) {
  for (int64_t k = 0; k < count; k++, words += 2 * WORDS) {
    if (!from_doubles(&out[k].re, words, WORDS, 2)) return 0;
    if (!from_doubles(&out[k].im, words + 1, WORDS, 2)) return 0;
  }
  return 1;
}

/* The inverse of that. Returns 1. */
int64_t to_words(int64_t count, const long_t *numbers, double *words) {
  for (int64_t k = 0; k < count; k++, words += 2 * WORDS) {
    to_doubles(words, numbers[k].re, 2);
    to_doubles(words + 1, numbers[k].im, 2);
  }
  return 1;
}

/* Whether a step only adds a further product to the sum in this slot. */
INLINE int goes_on(const int32_t *row, int32_t slot) {
  const int is_sum = row[0] >> 3 == slot && row[1] == slot && !(row[0] & INVERT);
  return is_sum && row[2] != slot && row[3] != slot;
}

/* Runs a tape's steps on its slots. Returns whether no divisor was zero. */
static int run_steps(const code_t *code, long_t *slots) {
  for (const int32_t *row = code->rows, *end = row + 4 * code->steps; row < end;) {
    const int32_t target = row[0] >> 3;
    if (row[0] & INVERT) {
      if (!invert_long(slots + target, slots + row[2])) return 0;
      row += 4;
      continue;
    }
    long_sum_t sum;
    begin_with(&sum.re, &slots[row[1]].re);
    begin_with(&sum.im, &slots[row[1]].im);
    do {
      add_product(&sum, row[0] & SUBTRACT ? -1 : 1, slots + row[2], slots + row[3]);
      row += 4;
    } while (row < end && goes_on(row, target));
    round_both(slots + target, &sum);
  }
  return 1;
}

/* Replays a tape, whose inputs and outputs are rows. `slots` is room. Returns whether all numbers
   were finite. */
int64_t replay_rows(const code_t *code, int64_t width, const long_t *inputs, long_t *out,
                    long_t *slots) {
  for (int64_t v = 0; v < width; v++) {
    memset(slots, 0, code->constant_count * sizeof *slots);
    for (int64_t k = 0; k < code->constant_count; k++)
      if (!from_doubles(&slots[k].re, code->constants + k * WORDS, WORDS, 1)) return 0;
    for (int64_t k = 0; k < code->inputs; k++)
      slots[code->constant_count + k] = inputs[k * width + v];
    if (!run_steps(code, slots)) return 0;
    for (int64_t k = 0; k < code->output_count; k++) out[k * width + v] = slots[code->outputs[k]];
  }
  return 1;
}

/* Row i of `out` is the sum of table[t[0]] × rows[t[1]], over the terms t from starts[i] on.
   Returns 1. */
int64_t combine_rows(int64_t count, const int64_t *starts, const int32_t *terms,
                     const long_t *table, int64_t width, const long_t *rows, long_t *out) {
  for (int64_t i = 0; i < count; i++)
    for (int64_t v = 0; v < width; v++) {
      long_sum_t sum;
      begin_both(&sum, EMPTY);
      for (const int32_t *t = terms + 2 * starts[i]; t < terms + 2 * starts[i + 1]; t += 2)
        add_product(&sum, 1, table + t[0], rows + t[1] * width + v);
      round_both(out++, &sum);
    }
  return 1;
}
