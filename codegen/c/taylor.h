/* A Taylor step of the one-loop flow, from the table of symred/values/one_loop/taylor.py. Each term is at
   most half the one before, so the last DOUBLE_TERMS of them can be `rough`: in their first words alone. */
INLINE void add_roughly(number_t *sum, lanes_t a, const number_t *b) { sum->word[0] = FUSED_IF_FAST(fused, a, b->word[0], sum->word[0]); }

INLINE void add_scaled(complex_t *sum, const double *factor, const complex_t *z, int is_rough) {
  if (is_rough) add_roughly(&sum->re, *factor - (lanes_t){0}, &z->re), add_roughly(&sum->im, *factor - (lanes_t){0}, &z->im);
  else add_complex_multiple(sum, factor, 1, z);
}

INLINE void add_weighted(complex_t *sum, const complex_t *weight, const complex_t *z, int is_rough) {
  const lanes_t x = weight->re.word[0], y = weight->im.word[0];
  if (is_rough) add_roughly(&sum->re, -y, &z->im), add_roughly(&sum->im, y, &z->re), add_roughly(&sum->re, x, &z->re), add_roughly(&sum->im, x, &z->im);
  else add_complex_product(sum, weight, 0, z);
}

/* Turns each slot's term n − 1 into its term n, and adds that to its sum. */
INLINE void next_terms(const stages_t *s, const complex_t *weight, complex_t *terms, complex_t *sums, int n, int is_rough) {
  const double *factor = s->term_factors + n * MOST_WORDS;
  const int32_t *row = s->recurrence, *end = row + s->row_entries, *stop = n == 1 ? end : row + s->lasting_entries;
  while (row < stop) {
    const int32_t slot = row[0], *source = row + 3;
    const double growth[WORDS] = {(double)(row[1] - 2 * n)};
    const complex_t *own_weight = weight++;
    complex_t own = {0}, term = {0};
    add_scaled(&own, growth, terms + slot, is_rough);
    for (row = source + row[2]; source < row; source++) add_weighted(&term, weight++, terms + *source, is_rough);
    add_weighted(&term, own_weight, &own, is_rough);
    if (!is_rough) tidy_both(&term);
    terms[slot] = term, add_scaled(sums + slot, factor, &term, is_rough);
  }
  for (; n == 2 && row < end; row += 3 + row[2]) terms[row[0]] = number(0, 0);
}

/* The state from η = `path[0]` to `path[1]`, with this many terms before the rough ones. It has room after it. */
static void take_step(const stages_t *s, complex_t *slots, const complex_t *known, const complex_t *path, complex_t *state, int fine) {
  const int64_t size = s->start->output_count;
  complex_t *terms = state + size, *rest = terms + size, *weights = rest + size;
  player_t player = begin(s->step, slots);
  put(&player, known, s->start->inputs - 1), put(&player, path, 2), play(&player, weights);
  memcpy(terms, state, size * sizeof *state), memset(rest, 0, size * sizeof *rest);
  for (int n = 1; WORDS > 1 && n <= fine; n++) next_terms(s, weights, terms, state, n, 0);
  for (int n = fine + 1; n <= fine + DOUBLE_TERMS; n++) next_terms(s, weights, terms, rest, n, 1);
  for (int64_t k = 0; k < size; k++) add_signed(state + k, 1, rest + k), tidy_both(state + k);
}
