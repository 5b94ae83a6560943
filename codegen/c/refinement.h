/* A step of collocation in all the words: each block's solution in doubles is refined with exact
   residuals. Solutions outside the step are as numpy holds them: for each unknown WORDS pairs of a
   real and an imaginary part. */
#include <stdlib.h>
#ifndef MAY_ALLOCATE
#define MAY_ALLOCATE 1
#endif

#ifdef SLICED
/* Fills s->slices. */
static void cut_rule(const step_t *s) {
  const int nodes = s->rule->nodes, vectors = s->vectors + FURTHER;
  for (int v = 0; v < vectors; v++)
    for (int node = 0; node < nodes; node++) {
      lanes_t *slices = s->slices + v * SLICES * nodes + node;
      cut(s->rule->integrals[node * vectors + v], 1, SLICES, slices, nodes);
    }
}

/* Adds `count` vectors of rows of S, from `first` on, times f. The words are counted from the size
   of the `whole`, of which f may be a small part. */
NOINLINE void integrate(const step_t *s, const complex_t *f, const complex_t *whole, complex_t *sum,
                        int first, int count) {
  const int nodes = s->rule->nodes, padding = AT_ONCE * s->vectors;
  lanes_t room[2][(AT_ONCE + SLICES) * MOST_VECTORS];
  lanes_t *re = room[0] + padding, *im = room[1] + padding;
  double bound = 1e-300, size = bound;
  for (int v = 0; v < s->vectors; v++) {
    bound = largest(moduli(rough_of(f + v)), bound);
    size = largest(moduli(rough_of(whole + v)), size);
  }
  const int depth = SLICES - (int)fmin(fmax(log2(size / bound) / SLICE_BITS, 0), SLICES - 1);
  memset(room[0], 0, padding * sizeof *re);
  memset(room[1], 0, padding * sizeof *im);
  for (int v = 0; v < s->vectors; v++) {
    cut(f[v].re, bound, depth, re + v, s->vectors);
    cut(f[v].im, bound, depth, im + v, s->vectors);
  }
  for (int v = 0; v < count; v++) {
    const lanes_t *rows = s->slices + (first + v) * SLICES * nodes;
    add_sliced(sum + v, rows, (double *)re, (double *)im, nodes, depth);
    tidy_both(sum + v);
  }
}
#else
/* Adds `count` vectors of rows of S, from `first` on, times f. */
NOINLINE void integrate(const step_t *s, const complex_t *f, const complex_t *whole, complex_t *sum,
                        int first, int count) {
  for (int node = 0; node < s->rule->nodes; node++) {
    const number_t *column = s->rule->integrals + node * (s->vectors + FURTHER) + first;
    const double *re = (const double *)&f[node / WIDTH].re;
    const double *im = (const double *)&f[node / WIDTH].im;
    for (int v = 0; v < count; v++) {
      add_multiple(&sum[v].re, 1, re + node % WIDTH, WIDTH, column + v);
      add_multiple(&sum[v].im, 1, im + node % WIDTH, WIDTH, column + v);
    }
  }
  for (int v = 0; v < count; v++) tidy_both(sum + v);
}
#endif

/* f += Σ A y over the terms from `first` to `end`. */
NOINLINE void add_terms(const step_t *s, int32_t first, int32_t end, complex_t *f) {
  const size_t vectors = s->vectors;
  for (const int32_t *t = s->system->terms + 2 * first; t < s->system->terms + 2 * end; t += 2)
    for (size_t v = 0; v < vectors; v++)
      add_complex_product(f + v, s->a + t[0] * vectors + v, s->is_real, s->y + t[1] * vectors + v);
  for (size_t v = 0; v < vectors; v++) tidy_both(f + v);
}

/* f = Σ A d for a change d in doubles, which starts at the unknown `offset`. */
NOINLINE void find_changes(const step_t *s, int32_t first, int32_t end, const rough_t *d,
                           int offset, complex_t *f) {
  memset(f, 0, sizeof *f * s->vectors);
  for (const int32_t *t = s->system->terms + 2 * first; t < s->system->terms + 2 * end; t += 2)
    for (int v = 0; v < s->vectors; v++) {
      const complex_t *a = s->a + (size_t)t[0] * s->vectors + v;
      const rough_t z = d[(t[1] - offset) * s->vectors + v];
      add_short_product(&f[v].re, &a->re, z.re);
      add_short_product(&f[v].im, &a->re, z.im);
      if (s->is_real) continue;
      add_short_product(&f[v].re, &a->im, -z.im);
      add_short_product(&f[v].im, &a->im, z.re);
    }
  for (int v = 0; v < s->vectors; v++) tidy_both(f + v);
}

/* The residual start + S y' − y of unknown i, whose block begins at `first`. */
NOINLINE void find_residual(const step_t *s, int first, int i, const double *start,
                            complex_t *residual) {
  const complex_t *slopes = s->slopes + (i - first) * s->vectors;
  for (int v = 0; v < s->vectors; v++) {
    residual[v] = spread(start + 2 * WORDS * i);
    add_signed(residual + v, -1, s->y + i * s->vectors + v);
  }
  integrate(s, slopes, slopes, residual, 0, s->vectors);
}

/* The same, from the one before the last change `d`. The unknown's numbers begin at this place of
   the block's. */
NOINLINE void update_residual(const step_t *s, int place, const rough_t *d) {
  complex_t *residual = s->residuals + place;
  for (int v = 0; v < s->vectors; v++) {
    deposit(&residual[v].re, 0, -d[place + v].re);
    deposit(&residual[v].im, 0, -d[place + v].im);
  }
  integrate(s, s->changes + place, s->slopes + place, residual, 0, s->vectors);
}

/* The first residual of unknown i, in doubles, while its block's unknowns are still constant. */
NOINLINE void guess_residual(const step_t *s, int first, int i, rough_t *residual) {
  const int32_t *terms = s->system->terms, *starts = s->system->starts + 2 * i;
  const rough_t zero = {{0}, {0}};
  const size_t vectors = s->vectors;
  rough_t f[MOST_VECTORS];
  for (size_t v = 0; v < vectors; v++) {
    f[v] = rough_of(s->slopes + (i - first) * vectors + v);
    for (const int32_t *t = terms + 2 * starts[0]; t < terms + 2 * starts[1]; t += 2)
      add_rough_product(f + v, s->rough_a[t[0] * vectors + v], rough_of(s->y + t[1] * vectors));
  }
  for (size_t v = 0; v < vectors; v++) residual[v] = integral(s, f, v, zero);
}

/* How well a pass must solve for these residuals. The last one has only a few digits to add. */
INLINE double tolerance_for(const step_t *s, int first, int end, const rough_t *r) {
  double worst = 1e-300;
  for (int i = first; i < end; i++) {
    const double size = largest(moduli(rough_of(s->y + i * s->vectors)), 1e-300);
    const double residual = largest(moduli(r[(i - first + 1) * s->vectors - 1]), 0);
    worst = larger(worst, residual / (s->scales ? s->scales[i] : size));
  }
  return fmin(fmax(1e-3 * s->tolerance / worst, 1e-15), 1e-4);
}

/* One pass of refinement; pass 0 is wholly in doubles. Returns its largest relative change, or NaN
   if doubles do not converge; and in `error` the share of that change which may be wrong. */
NOINLINE double refine(const step_t *s, int first, int end, const double *start, int pass,
                       double *error) {
  const int vectors = s->vectors;
  rough_t *r = s->rough, *d = r + (end - first) * vectors;
  for (int i = first, k = 0; i < end; i++, k += vectors) {
    if (pass == 0) guess_residual(s, first, i, r + k);
    if (pass == 1) find_residual(s, first, i, start, s->residuals + k);
    if (pass > 1) update_residual(s, k, d);
    for (int v = 0; pass && v < vectors; v++) r[k + v] = rough_of(s->residuals + k + v);
  }
  *error = picard(s, first, end, r, d, pass ? tolerance_for(s, first, end, r) : 1e-14);
  if (isnan(*error)) return NAN;
  double worst = 0;
  for (int i = first, k = 0; i < end; i++, k += vectors) {
    double change = 0, size = s->scales ? s->scales[i] : 1e-300;
    for (int v = 0; v < vectors; v++) {
      complex_t *y = s->y + i * vectors + v;
      deposit(&y->re, 0, d[k + v].re);
      deposit(&y->im, 0, d[k + v].im);
      tidy_both(y);
      change = largest(moduli(d[k + v]), change);
      size = largest(moduli(rough_of(y)), size);
    }
    worst = larger(worst, change / size);
    if (!pass) continue;
    const int32_t *starts = s->system->starts + 2 * i;
    find_changes(s, starts[0], starts[1], d, first, s->changes + k);
    for (int v = 0; v < vectors; v++) {
      add_signed(s->slopes + k + v, 1, s->changes + k + v);
      tidy_both(s->slopes + k + v);
    }
  }
  return worst;
}

/* The rough modulus of one number in a row of vectors. */
INLINE double modulus(const complex_t *row, int column) {
  return moduli(rough_of(row + column / WIDTH))[column % WIDTH];
}

/* One number of a row of vectors, in every lane. */
INLINE complex_t from_lane(const complex_t *row, int column) {
  double z[2 * WORDS];
  store_lane(z, row + column / WIDTH, column % WIDTH);
  return spread(z);
}

/* A complex double, in every lane. */
INLINE complex_t constant(double re, double im) {
  complex_t z;
  memset(&z, 0, sizeof z);
  z.re.word[0] = in_every_lane(re);
  z.im.word[0] = in_every_lane(im);
  return z;
}

/* sum += a b */
NOINLINE void add_scaled(complex_t *sum, const complex_t *a, const complex_t *b) {
  add_complex_product(sum, a, 0, b);
  tidy_both(sum);
}

/* The rows of the matrix 1 − S A for unknown i, one for each node. Each has `width` vectors, of
   which the last is its residual. */
NOINLINE void fill_rows(const step_t *s, int first, int i, const double *start, int width,
                        complex_t *row) {
  const int32_t *terms = s->system->terms, *starts = s->system->starts + 2 * i;
  const int nodes = s->rule->nodes, vectors = s->vectors;
  complex_t residual[MOST_VECTORS], weights[MOST_VECTORS];
  memset(weights, 0, sizeof weights);
  find_residual(s, first, i, start, residual);
  for (int node = 0; node < nodes; node++, row += width) {
    const int diagonal = (i - first) * nodes + node;
    for (int k = 0; k < nodes; k++) {
      const number_t *column = s->rule->integrals + k * (vectors + FURTHER) + node / WIDTH;
      for (int w = 0; w < WORDS; w++)
        weights[k / WIDTH].re.word[w][k % WIDTH] = -column->word[w][node % WIDTH];
    }
    row[diagonal / WIDTH].re.word[0][diagonal % WIDTH] = 1;
    row[width - 1] = from_lane(residual, node);
    for (const int32_t *t = terms + 2 * starts[0]; t < terms + 2 * starts[1]; t += 2)
      for (int v = 0; v < vectors; v++)
        add_scaled(row + (t[1] - first) * vectors + v, weights + v, s->a + t[0] * vectors + v);
  }
}

/* Gauss's elimination with pivots, which leaves −1 on the diagonal. */
NOINLINE void eliminate(complex_t **rows, int size, int width) {
  const complex_t minus_one = constant(-1, 0);
  for (int k = 0; k < size; k++) {
    int best = k;
    for (int r = k; r < size; r++)
      if (modulus(rows[r], k) > modulus(rows[best], k)) best = r;
    complex_t *pivot = rows[best], factor = from_lane(pivot, k);
    rows[best] = rows[k];
    rows[k] = pivot;
    multiply(&factor, &factor, &minus_one);
    invert_complex(&factor, &factor);
    for (int v = k / WIDTH; v < width; v++) multiply(pivot + v, pivot + v, &factor);
    for (int r = k + 1; r < size; r++) {
      factor = from_lane(rows[r], k);
      for (int v = k / WIDTH; v < width; v++) add_scaled(rows[r] + v, &factor, pivot + v);
    }
  }
}

/* Solves a block whose entries cancel too much for an iteration. Returns whether that worked. */
NOINLINE int solve_directly(const step_t *s, int first, int end, const double *start) {
  const int nodes = s->rule->nodes, size = (end - first) * nodes, width = size / WIDTH + 1;
  const size_t bytes = size * (width * sizeof(complex_t) + sizeof(complex_t *)) + 64;
  double *memory = MAY_ALLOCATE ? (double *)calloc(1, bytes) : NULL;
  if (!memory) return 0;
  complex_t *matrix = (complex_t *)cache_aligned(memory);
  complex_t **rows = (complex_t **)(matrix + (size_t)size * width);
  for (int r = 0; r < size; r++) rows[r] = matrix + (size_t)r * width;
  for (int i = first; i < end; i++) fill_rows(s, first, i, start, width, rows[(i - first) * nodes]);
  eliminate(rows, size, width);
  for (int k = size - 1; k >= 0; k--) { /* the last column is minus the change */
    const complex_t *change = rows[k] + width - 1;
    complex_t weight = constant(0, 0);
    weight.re.word[0][k % WIDTH] = -1;
    add_scaled(s->y + first * s->vectors + k / WIDTH, &weight, change);
    for (int r = 0; r < k; r++) {
      weight = from_lane(rows[r], k);
      add_scaled(rows[r] + width - 1, &weight, change);
    }
  }
  free(memory);
  return isfinite(modulus(s->y + first * s->vectors, 0));
}

/* Adds to the block's slopes their terms from earlier blocks, to begin with; or else those from its
   own unknowns. */
NOINLINE void find_slopes(const step_t *s, int first, int end, int from_earlier) {
  if (from_earlier) memset(s->slopes, 0, sizeof(complex_t) * (end - first) * s->vectors);
  for (int i = first; i < end; i++) {
    const int32_t *starts = s->system->starts + 2 * i + from_earlier;
    add_terms(s, starts[0], starts[1], s->slopes + (i - first) * s->vectors);
  }
}

/* The first guess is that the block's unknowns stay as they are. */
NOINLINE void begin_block(const step_t *s, int first, int end, const double *start) {
  for (int k = first * s->vectors; k < end * s->vectors; k++)
    s->y[k] = spread(start + 2 * WORDS * (k / s->vectors));
  find_slopes(s, first, end, 1);
}

/* Fills the block's part of s->y, and its slopes. Returns the relative error that the iteration has
   left, or NaN if there is no solution. */
NOINLINE double solve_block(const step_t *s, int first, int end, const double *start) {
  begin_block(s, first, end, start);
  double error, before = refine(s, first, end, start, 0, &error);
  find_slopes(s, first, end, 0);
  for (int pass = 1; before == before; pass++) {
    const double change = refine(s, first, end, start, pass, &error);
    /* The factor by which a further pass would shrink the change; doubles limit it. */
    const double gain = larger(larger(1e-14, 10 * error), change / (pass > 1 ? before : 1));
    if (10 * change * gain <= s->tolerance) return change * gain;
    if (gain > 1e-2 && change < ldexp(1e16, -53 * WORDS)) return change; /* it is mere rounding */
    before = gain < 1e-2 ? change : NAN; /* too slow: leave the loop for a direct solution */
  }
  begin_block(s, first, end, start);
  find_slopes(s, first, end, 0);
  if (!solve_directly(s, first, end, start)) return NAN;
  find_slopes(s, first, end, 1);
  find_slopes(s, first, end, 0);
  return 0;
}

/* Carries the solution `y` over the step, and fills s->summaries and s->unsolved. Returns whether
   every block could be solved. */
NOINLINE int take_step(const step_t *s, double *y) {
  const system_t *system = s->system;
#ifdef SLICED
  cut_rule(s);
#endif
  for (int block = 0, first = 0; block < system->blocks; first = system->block_ends[block++]) {
    const double left = solve_block(s, first, system->block_ends[block], y);
    if (isnan(left)) return 0;
    for (int i = first; i < system->block_ends[block]; i++) {
      const complex_t *slopes = s->slopes + (i - first) * s->vectors;
      const complex_t before = spread(y + 2 * WORDS * i);
      complex_t rows[FURTHER];
      memset(rows, 0, sizeof rows);
      for (int w = 0; w < WORDS; w++) {
        rows->re.word[w][WHOLE] = before.re.word[w][0];
        rows->im.word[w][WHOLE] = before.im.word[w][0];
      }
      integrate(s, slopes, slopes, rows, s->vectors, FURTHER);
      store_lane(y + 2 * WORDS * i, rows, WHOLE);
      s->unsolved[i] = in_every_lane(s->scales ? left * s->scales[i] * s->vectors : 0);
      s->summaries[i].last = modulus(rows, LAST);
      s->summaries[i].earlier = modulus(rows, EARLIER);
    }
  }
  return 1;
}
