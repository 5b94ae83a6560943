/* Replays the rows of a tape (see tapes/tape.py) on groups of points. */
enum { MOST_VECTORS = 8 };

/* A slot holds `vectors` numbers. With `watch`, a sign bit of `lost` is set where a watched sum has
   cancelled. */
INLINE void run_steps(const code_t *code, number_t *work, int vectors, int watch,
                      bits_t *lost) {
  const double signs[] = {1, -1}, least[] = {0, code->least_left};
  bits_t seen[MOST_VECTORS] = {{0}};
  const int32_t *row = code->rows, *end = row + 4 * code->steps;
  for (; row < end; row += 4) {
    number_t *target = work + (size_t)(row[0] >> 3) * vectors;
    const number_t *c = work + (size_t)row[1] * vectors, *a = work + (size_t)row[2] * vectors;
    const number_t *b = work + (size_t)row[3] * vectors;
    const double sign = signs[row[0] & SUBTRACT], share = least[(row[0] & WATCHED) != 0];
    if (__builtin_expect(row[0] & INVERT, 0)) {
      for (int k = 0; k < vectors; k++) target[k] = invert(a[k]);
      continue;
    }
    for (int k = 0; k < vectors; k++) {
      const number_t before = c[k], after = multiply_add(before, sign, a[k], b[k]);
      if (WORDS == 1 && watch)
        seen[k] |= (bits_t)(magnitude(after.word[0]) - share * magnitude(before.word[0]));
      target[k] = after;
    }
  }
  memcpy(lost, seen, sizeof seen);
}

typedef double pair_t __attribute__((vector_size(16)));
typedef int64_t pair_bits_t __attribute__((vector_size(16)));

INLINE pair_t pair_magnitude(pair_t a) { return (pair_t)((pair_bits_t)a & INT64_MAX); }

INLINE pair_t pair_fused(pair_t a, pair_t b, pair_t c) {
#if defined(__AVX__) && defined(__FMA__)
  return _mm_fmadd_pd(a, b, c);
#else
  return (pair_t){fma(a[0], b[0], c[0]), fma(a[1], b[1], c[1])};
#endif
}

/* One point or two, in doubles. Their slots are narrower, so more of them stay in the cache. */
static void replay_pair(const code_t *code, int points, const double *inputs, double *out,
                        char *cancelled, pair_t *work) {
  const pair_t signs[] = {{1, 1}, {-1, -1}}, least[] = {{0}, {code->least_left, code->least_left}};
  const double *second = inputs + (points - 1) * code->inputs;
  pair_bits_t lost = {0};
  for (int64_t k = 0; k < code->constant_count; k++) work[k] = signs[0] * code->constants[k];
  for (int64_t k = 0; k < code->inputs; k++)
    work[code->constant_count + k] = (pair_t){inputs[k], second[k]};
  for (const int32_t *row = code->rows, *end = row + 4 * code->steps; row < end; row += 4) {
    const uint32_t head = row[0];
    const pair_t c = work[row[1]], a = work[row[2]];
    if (__builtin_expect(head & INVERT, 0)) {
      work[head >> 3] = 1 / a;
      continue;
    }
    const pair_t result = FUSED_IF_FAST(pair_fused, signs[head & SUBTRACT] * a, work[row[3]], c);
    lost |= (pair_bits_t)(pair_magnitude(result) - least[head / WATCHED & 1] * pair_magnitude(c));
    work[head >> 3] = result;
  }
  for (int lane = 0; lane < points; lane++) {
    cancelled[lane] = lost[lane] < 0;
    for (int64_t k = 0; k < code->output_count; k++) *out++ = work[code->outputs[k]][lane];
  }
}

/* Numbers in memory are WORDS neighbouring doubles. `memory` has room for the slots. */
void replay(const code_t *code, int64_t points, const double *inputs, double *out,
            char *cancelled, double *memory) {
  if (WORDS == 1 && points <= 2) {
    replay_pair(code, points, inputs, out, cancelled, (pair_t *)cache_aligned(memory));
    return;
  }
  number_t *work = (number_t *)cache_aligned(memory);
  int vectors = code->lanes > WIDTH ? code->lanes / WIDTH : 1;
  if (vectors > MOST_VECTORS) vectors = MOST_VECTORS;
  while (vectors > 1 && vectors / 2 * WIDTH >= points) vectors /= 2;
  const int lanes = vectors * WIDTH;
#define AT(slot, lane, w) work[(size_t)(slot) * vectors + (lane) / WIDTH].word[w][(lane) % WIDTH]
  for (int64_t k = 0; k < code->constant_count * vectors; k++)
    for (int w = 0; w < WORDS; w++)
      work[k].word[w] = (lanes_t){0} + code->constants[k / vectors * WORDS + w];
  for (int64_t first = 0; first < points; first += lanes) {
    for (int lane = 0; lane < lanes; lane++) { /* spare lanes repeat the last point */
      const double *in = inputs + (first + lane < points ? first + lane : points - 1) * code->inputs * WORDS;
      for (int64_t k = 0; k < code->inputs; k++)
        for (int w = 0; w < WORDS; w++) AT(code->constant_count + k, lane, w) = *in++;
    }
    bits_t lost[MOST_VECTORS];
    if (WORDS > 1) run_steps(code, work, vectors, 0, lost);
    else if (vectors == 1) run_steps(code, work, 1, 1, lost);
    else if (vectors == 2) run_steps(code, work, 2, 1, lost);
    else if (vectors == 4) run_steps(code, work, 4, 1, lost);
    else if (code->least_left) run_steps(code, work, MOST_VECTORS, 1, lost);
    else run_steps(code, work, MOST_VECTORS, 0, lost);
    for (int lane = 0; lane < lanes && first + lane < points; lane++) {
      cancelled[first + lane] = lost[lane / WIDTH][lane % WIDTH] < 0;
      for (int64_t k = 0; k < code->output_count; k++)
        for (int w = 0; w < WORDS; w++) *out++ = AT(code->outputs[k], lane, w);
    }
  }
}
