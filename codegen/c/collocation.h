/* One step of Gauss collocation for y' = A y, with the nodes in the lanes (see ode/collocation.py).

   At the nodes y = y0 + S A y, where S integrates the polynomial through them. The unknowns come in
   blocks, each of which needs only itself and earlier ones. A block's equations are solved by
   Picard's iteration in doubles, and the solution is refined with residuals in all the words. */
#include <stdlib.h>
#ifndef MAY_ALLOCATE
#define MAY_ALLOCATE 1
#endif

enum { MOST_NODES = 64, MOST_VECTORS = MOST_NODES / WIDTH, MOST_ITERATIONS = 80 };
/* Further rows of S: the whole step's integral, and two pairs of Legendre coefficients. */
enum { WHOLE, LAST, EARLIER = 3, FURTHER = 8 / WIDTH };

typedef struct {
  int64_t nodes;
  const number_t *times;     /* in (0, 1) */
  const number_t *integrals; /* for each node, its column of S and of the further rows */
} rule_t;

typedef struct {
  int64_t unknowns, entries, blocks, largest_block;
  const int32_t *block_ends;
  const int32_t *starts; /* for each unknown, its first term within its block and its first outside */
  const int32_t *terms;  /* an entry of A, and the unknown that it multiplies */
} system_t;

typedef struct { lanes_t re, im; } rough_t; /* in doubles */

typedef struct {
  const system_t *system;
  const rule_t *rule;
  int vectors, is_real;
  double tolerance;
  complex_t *a;       /* A times the step's length, at the nodes */
  complex_t *y;       /* the solution there */
  complex_t *slopes;  /* y' in the block at hand; at first only the part from earlier blocks */
  complex_t *changes; /* of those, in the last pass */
  complex_t *residuals;
  lanes_t *slices;    /* of S, vector by vector of its rows, if the words are so many that they are `SLICED` */
  rough_t *rough;     /* three times a block's room */
  const double *scales; /* for each unknown, the size to measure its errors by; if NULL, its own */
  double *last, *earlier; /* for each unknown, the size of those Legendre coefficients of y' */
} step_t;

INLINE rough_t rough_of(const complex_t *z) { return (rough_t){z->re.word[0], z->im.word[0]}; }

INLINE void add_rough_product(rough_t *sum, rough_t a, rough_t b) {
  sum->re = fused(-a.im, b.im, fused(a.re, b.re, sum->re));
  sum->im = fused(a.im, b.re, fused(a.re, b.im, sum->im));
}

INLINE double largest(rough_t z, double size) {
  const lanes_t sizes = magnitude(z.re) + magnitude(z.im);
  for (int lane = 0; lane < WIDTH; lane++) size = larger(size, sizes[lane]);
  return size;
}

/* Adds the `count` vectors of rows of S from `first` on, times f. */
INLINE void integrate_roughly(const step_t *s, const rough_t *f, rough_t *sum, int first, int count) {
  for (int v = 0; v < count; v++) {
    rough_t even = sum[v], odd = {0};
    const number_t *column = s->rule->integrals + first + v;
    for (int node = 0; node < s->rule->nodes; node += 2, column += 2 * (s->vectors + FURTHER)) {
      const rough_t *at = f + node / WIDTH;
      const lanes_t left = column->word[0], right = column[s->vectors + FURTHER].word[0];
      even.re = fused(left, at->re[node % WIDTH] - (lanes_t){0}, even.re);
      even.im = fused(left, at->im[node % WIDTH] - (lanes_t){0}, even.im);
      odd.re = fused(right, at->re[node % WIDTH + 1] - (lanes_t){0}, odd.re);
      odd.im = fused(right, at->im[node % WIDTH + 1] - (lanes_t){0}, odd.im);
    }
    sum[v] = (rough_t){even.re + odd.re, even.im + odd.im};
  }
}

#ifdef SLICED
static void cut_rule(const step_t *s) {
  const int nodes = s->rule->nodes, vectors = s->vectors + FURTHER;
  for (int v = 0; v < vectors; v++)
    for (int node = 0; node < nodes; node++) cut(s->rule->integrals[node * vectors + v], 1, SLICES, s->slices + v * SLICES * nodes + node, nodes);
}

/* The same in all the words. Those are counted from the size of the `whole`, of which f may be a small part. */
NOINLINE void integrate(const step_t *s, const complex_t *f, const complex_t *whole, complex_t *sum, int first, int count) {
  lanes_t room[2][(AT_ONCE + SLICES) * MOST_VECTORS], *re = room[0] + AT_ONCE * s->vectors, *im = room[1] + AT_ONCE * s->vectors;
  double bound = 1e-300, size = bound;
  for (int v = 0; v < s->vectors; v++) bound = largest(rough_of(f + v), bound), size = largest(rough_of(whole + v), size);
  const int depth = SLICES - (int)fmin(fmax(log2(size / bound) / SLICE_BITS, 0), SLICES - 1);
  memset(room[0], 0, (re - room[0]) * sizeof *re), memset(room[1], 0, (im - room[1]) * sizeof *im);
  for (int v = 0; v < s->vectors; v++) cut(f[v].re, bound, depth, re + v, s->vectors), cut(f[v].im, bound, depth, im + v, s->vectors);
  for (int v = 0; v < count; v++) {
    add_sliced(sum + v, s->slices + (first + v) * SLICES * s->rule->nodes, (double *)re, (double *)im, s->rule->nodes, depth);
    tidy_both(sum + v);
  }
}
#else
NOINLINE void integrate(const step_t *s, const complex_t *f, const complex_t *whole, complex_t *sum, int first, int count) {
  for (int node = 0; node < s->rule->nodes; node++) {
    const number_t *column = s->rule->integrals + node * (s->vectors + FURTHER) + first;
    const double *re = (const double *)&f[node / WIDTH].re, *im = (const double *)&f[node / WIDTH].im;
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
  for (const int32_t *t = s->system->terms + 2 * first; t < s->system->terms + 2 * end; t += 2)
    for (int v = 0; v < s->vectors; v++)
      add_complex_product(f + v, s->a + (size_t)t[0] * s->vectors + v, s->is_real, s->y + (size_t)t[1] * s->vectors + v);
  for (int v = 0; v < s->vectors; v++) tidy_both(f + v);
}

/* f = Σ A d for a change d in doubles, which starts at the unknown `offset`. */
NOINLINE void find_changes(const step_t *s, int32_t first, int32_t end, const rough_t *d, int offset, complex_t *f) {
  memset(f, 0, sizeof *f * s->vectors);
  for (const int32_t *t = s->system->terms + 2 * first; t < s->system->terms + 2 * end; t += 2)
    for (int v = 0; v < s->vectors; v++) {
      const complex_t *a = s->a + (size_t)t[0] * s->vectors + v;
      const rough_t z = d[(t[1] - offset) * s->vectors + v];
      add_short_product(&f[v].re, &a->re, z.re), add_short_product(&f[v].im, &a->re, z.im);
      if (!s->is_real) add_short_product(&f[v].re, &a->im, -z.im), add_short_product(&f[v].im, &a->im, z.re);
    }
  for (int v = 0; v < s->vectors; v++) tidy_both(f + v);
}

/* f += Σ A y in doubles, for a solution `y` that starts at the unknown `offset`. */
INLINE void add_rough_terms(const step_t *s, int32_t first, int32_t end, const rough_t *y, int offset, rough_t *f) {
  for (const int32_t *t = s->system->terms + 2 * first; t < s->system->terms + 2 * end; t += 2)
    for (int v = 0; v < s->vectors; v++)
      add_rough_product(f + v, rough_of(s->a + (size_t)t[0] * s->vectors + v), y[(t[1] - offset) * s->vectors + v]);
}

/* Solves d = r + S A d within a block, in doubles. Returns its last relative change, or NaN if that is large.
   All unknowns change together: taken one by one, entries that cancel would make it diverge. */
NOINLINE double picard(const step_t *s, int first, int end, const rough_t *r, rough_t *d, double tolerance) {
  const int vectors = s->vectors;
  rough_t *slopes = s->rough + 2 * (end - first) * vectors;
  memcpy(d, r, sizeof *d * vectors * (end - first));
  double least = INFINITY;
  for (int iteration = 0, stalls = 0; iteration < MOST_ITERATIONS; iteration++) {
    double whole = 1e-300, worst = 0;
    memset(slopes, 0, sizeof *d * vectors * (end - first));
    for (int i = first; i < end; i++)
      add_rough_terms(s, s->system->starts[2 * i], s->system->starts[2 * i + 1], d, first, slopes + (i - first) * vectors);
    for (int i = first; i < end; i++) {
      rough_t next[MOST_VECTORS], *own = d + (i - first) * vectors;
      for (int v = 0; v < vectors; v++) next[v] = r[(i - first) * vectors + v];
      integrate_roughly(s, slopes + (i - first) * vectors, next, 0, vectors);
      rough_t change = {0}, size = {0};
      for (int v = 0; v < vectors; own[v] = next[v], v++) {
        change.re += magnitude(next[v].re - own[v].re), change.im += magnitude(next[v].im - own[v].im);
        size.re += magnitude(next[v].re), size.im += magnitude(next[v].im);
      }
      const double own_size = largest(size, 1e-300), scale = s->scales ? s->scales[i] : own_size;
      worst = larger(worst, largest(change, 0) / scale), whole = larger(whole, own_size / scale);
    }
    worst /= whole;
    stalls = worst < least ? 0 : stalls + 1, least = fmin(least, worst);
    /* The changes need not fall steadily, so it takes several to show that they are mere rounding. */
    if (worst != worst || worst <= tolerance || (worst < 1e-4 && stalls > (worst > 1e-12 ? 2 : 0))) return worst;
  }
  return NAN;
}

/* The residual start + S y' − y of unknown i, whose block begins at `first`. */
NOINLINE void find_residual(const step_t *s, int first, int i, const double *start, complex_t *residual) {
  for (int v = 0; v < s->vectors; v++) residual[v] = spread(start + 2 * WORDS * i), add_signed(residual + v, -1, s->y + i * s->vectors + v);
  const complex_t *slopes = s->slopes + (i - first) * s->vectors;
  integrate(s, slopes, slopes, residual, 0, s->vectors);
}

/* The same, from the one before the last change `d`. The unknown's numbers begin at this place of the block's. */
NOINLINE void update_residual(const step_t *s, int place, const rough_t *d) {
  complex_t *residual = s->residuals + place;
  for (int v = 0; v < s->vectors; v++) deposit(&residual[v].re, 0, -d[place + v].re), deposit(&residual[v].im, 0, -d[place + v].im);
  integrate(s, s->changes + place, s->slopes + place, residual, 0, s->vectors);
}

/* One pass of refinement; pass 0 is wholly in doubles. Returns its largest relative change, or NaN if
   doubles do not converge; and in `error` the share of that change which may be wrong. */
NOINLINE double refine(const step_t *s, int first, int end, const double *start, int pass, double *error) {
  const int vectors = s->vectors;
  rough_t *r = s->rough, *d = r + (end - first) * vectors;
  for (int i = first; i < end; i++) {
    rough_t *own = r + (i - first) * vectors, f[MOST_VECTORS];
    complex_t *residual = s->residuals + (i - first) * vectors;
    if (!pass) {
      for (int v = 0; v < vectors; v++) f[v] = rough_of(s->slopes + (i - first) * vectors + v), own[v] = (rough_t){0};
      for (const int32_t *t = s->system->terms + 2 * s->system->starts[2 * i]; t < s->system->terms + 2 * s->system->starts[2 * i + 1]; t += 2)
        for (int v = 0; v < vectors; v++)
          add_rough_product(f + v, rough_of(s->a + (size_t)t[0] * vectors + v), rough_of(s->y + (size_t)t[1] * vectors));
      integrate_roughly(s, f, own, 0, vectors);
    } else {
      if (pass == 1) find_residual(s, first, i, start, residual);
      else update_residual(s, (i - first) * vectors, d);
      for (int v = 0; v < vectors; v++) own[v] = rough_of(residual + v);
    }
  }
  if (isnan(*error = picard(s, first, end, r, d, 1e-15))) return NAN;
  double worst = 0;
  for (int i = first; i < end; i++) {
    double change = 0, size = s->scales ? s->scales[i] : 1e-300;
    for (int v = 0; v < vectors; v++) {
      complex_t *y = s->y + i * vectors + v;
      const rough_t step = d[(i - first) * vectors + v];
      deposit(&y->re, 0, step.re), deposit(&y->im, 0, step.im), tidy_both(y);
      change = largest(step, change), size = largest(rough_of(y), size);
    }
    worst = larger(worst, change / size);
    if (!pass) continue;
    complex_t *changes = s->changes + (i - first) * vectors, *slopes = s->slopes + (i - first) * vectors;
    find_changes(s, s->system->starts[2 * i], s->system->starts[2 * i + 1], d, first, changes);
    for (int v = 0; v < vectors; v++) add_signed(slopes + v, 1, changes + v), tidy_both(slopes + v);
  }
  return worst;
}

INLINE double modulus(const complex_t *row, int column) {
  const rough_t z = rough_of(row + column / WIDTH);
  return fabs(z.re[column % WIDTH]) + fabs(z.im[column % WIDTH]);
}

NOINLINE void add_scaled(complex_t *sum, const complex_t *a, const complex_t *b) { add_complex_product(sum, a, 0, b), tidy_both(sum); }

INLINE complex_t from_lane(const complex_t *row, int column) {
  double z[2 * WORDS];
  store_lane(z, row + column / WIDTH, column % WIDTH);
  return spread(z);
}

/* Gauss's elimination in all the words, for a block whose entries cancel too much for an iteration.
   A row of the matrix 1 − S A belongs to an unknown and a node, and ends with its residual. */
NOINLINE int solve_directly(const step_t *s, int first, int end, const double *start) {
  const int nodes = s->rule->nodes, size = (end - first) * nodes, width = size / WIDTH + 1;
  char *memory = !MAY_ALLOCATE ? NULL : (char *)calloc(1, (size_t)size * (width * sizeof(complex_t) + sizeof(complex_t *)) + 64);
  if (!memory) return 0;
  complex_t *matrix = (complex_t *)cache_aligned((double *)memory), **rows = (complex_t **)(matrix + (size_t)size * width);
  for (int i = first; i < end; i++) {
    complex_t residual[MOST_VECTORS], weights[MOST_VECTORS] = {0};
    find_residual(s, first, i, start, residual);
    for (int node = 0; node < nodes; node++) {
      const int r = (i - first) * nodes + node;
      complex_t *row = rows[r] = matrix + (size_t)r * width;
      for (int k = 0; k < nodes * WORDS; k++)
        weights[k / WORDS / WIDTH].re.word[k % WORDS][k / WORDS % WIDTH] =
            -s->rule->integrals[k / WORDS * (s->vectors + FURTHER) + node / WIDTH].word[k % WORDS][node % WIDTH];
      row[r / WIDTH].re.word[0][r % WIDTH] = 1, row[width - 1] = from_lane(residual, node);
      for (const int32_t *t = s->system->terms + 2 * s->system->starts[2 * i]; t < s->system->terms + 2 * s->system->starts[2 * i + 1]; t += 2)
        for (int v = 0; v < s->vectors; v++) add_scaled(row + (t[1] - first) * s->vectors + v, weights + v, s->a + (size_t)t[0] * s->vectors + v);
    }
  }
  for (int k = 0; k < size; k++) {
    int best = k;
    for (int r = k; r < size; r++)
      if (modulus(rows[r], k) > modulus(rows[best], k)) best = r;
    complex_t *pivot = rows[best], factor = from_lane(pivot, k), minus_one = {{{-1 - (lanes_t){0}}}};
    rows[best] = rows[k], rows[k] = pivot;
    multiply(&factor, &factor, &minus_one), invert_complex(&factor, &factor);
    for (int v = k / WIDTH; v < width; v++) multiply(pivot + v, pivot + v, &factor);
    for (int r = k + 1; r < size; r++) {
      factor = from_lane(rows[r], k);
      for (int v = k / WIDTH; v < width; v++) add_scaled(rows[r] + v, &factor, pivot + v);
    }
  }
  for (int k = size - 1; k >= 0; k--) { /* the diagonal is −1 now, so the last column is minus the change */
    const complex_t *change = rows[k] + width - 1;
    complex_t weight = {0};
    weight.re.word[0][k % WIDTH] = -1;
    add_scaled(s->y + first * s->vectors + k / WIDTH, &weight, change);
    for (int r = 0; r < k; r++) weight = from_lane(rows[r], k), add_scaled(rows[r] + width - 1, &weight, change);
  }
  const int is_finite = isfinite(modulus(s->y + first * s->vectors, 0));
  free(memory);
  return is_finite;
}

/* Adds to the block's slopes their terms from earlier blocks, to begin with; or from its own unknowns. */
NOINLINE void find_slopes(const step_t *s, int first, int end, int from_earlier) {
  if (from_earlier) memset(s->slopes, 0, sizeof(complex_t) * (end - first) * s->vectors);
  for (int i = first; i < end; i++) {
    const int32_t *starts = s->system->starts + 2 * i + from_earlier;
    add_terms(s, starts[0], starts[1], s->slopes + (i - first) * s->vectors);
  }
}

/* The first guess is that the block's unknowns stay as they are. */
NOINLINE void begin_block(const step_t *s, int first, int end, const double *start) {
  for (int k = first * s->vectors; k < end * s->vectors; k++) s->y[k] = spread(start + 2 * WORDS * (k / s->vectors));
  find_slopes(s, first, end, 1);
}

/* Fills the block's part of s->y, and its slopes. `start` has each unknown as numpy holds it. Noise that no
   pass removes shows in the Legendre coefficients. */
NOINLINE int solve_block(const step_t *s, int first, int end, const double *start) {
  begin_block(s, first, end, start);
  double error, before = refine(s, first, end, start, 0, &error);
  find_slopes(s, first, end, 0);
  for (int pass = 1; before == before; pass++) {
    const double change = refine(s, first, end, start, pass, &error);
    const double gain = larger(larger(1e-14, 10 * error), change / (pass > 1 ? before : 1));
    if (10 * change * gain <= s->tolerance || (gain > 1e-2 && change < ldexp(1e16, -53 * WORDS))) return 1;
    before = gain < 1e-2 ? change : NAN;
  }
  begin_block(s, first, end, start), find_slopes(s, first, end, 0);
  if (!solve_directly(s, first, end, start)) return 0;
  find_slopes(s, first, end, 1), find_slopes(s, first, end, 0);
  return 1;
}

/* From `start` to `end`, which are as numpy holds them. Returns whether the iterations converged. */
NOINLINE int take_step(const step_t *s, const double *start, double *end) {
  const system_t *system = s->system;
#ifdef SLICED
  cut_rule(s);
#endif
  for (int block = 0, first = 0; block < system->blocks; first = system->block_ends[block++]) {
    if (!solve_block(s, first, system->block_ends[block], start)) return 0;
    for (int i = first; i < system->block_ends[block]; i++) {
      complex_t sums[FURTHER] = {0};
      const complex_t before = spread(start + 2 * WORDS * i);
      for (int w = 0; w < WORDS; w++)
        sums->re.word[w][WHOLE] = before.re.word[w][0], sums->im.word[w][WHOLE] = before.im.word[w][0];
      const complex_t *slopes = s->slopes + (i - first) * s->vectors;
      integrate(s, slopes, slopes, sums, s->vectors, FURTHER);
      store_lane(end + 2 * WORDS * i, sums, WHOLE);
      double sizes[EARLIER + 2];
      for (int row = LAST; row < EARLIER + 2; row++)
        sizes[row] = fabs(sums[row / WIDTH].re.word[0][row % WIDTH]) + fabs(sums[row / WIDTH].im.word[0][row % WIDTH]);
      s->last[i] = sizes[LAST] + sizes[LAST + 1], s->earlier[i] = sizes[EARLIER] + sizes[EARLIER + 1];
    }
  }
  return 1;
}

/* Takes room for `count` things of a `size` from the memory; with no memory, only counts it. */
typedef struct { char *memory; size_t used; } arena_t;

INLINE void *take(arena_t *arena, size_t count, size_t size) {
  void *room = arena->memory ? arena->memory + arena->used : NULL;
  arena->used += (count * size + 63) / 64 * 64;
  return room;
}

static step_t new_step(arena_t *arena, const system_t *system, int vectors) {
  step_t s = {system};
  s.a = (complex_t *)take(arena, system->entries * vectors, sizeof(complex_t));
  s.y = (complex_t *)take(arena, system->unknowns * vectors, sizeof(complex_t));
  s.slopes = (complex_t *)take(arena, 3 * system->largest_block * vectors, sizeof(complex_t));
  if (s.slopes) s.changes = s.slopes + system->largest_block * vectors, s.residuals = s.changes + system->largest_block * vectors;
  s.rough = (rough_t *)take(arena, 3 * system->largest_block * vectors, sizeof(rough_t));
  s.last = (double *)take(arena, system->unknowns, sizeof(double));
  s.earlier = (double *)take(arena, system->unknowns, sizeof(double));
#ifdef SLICED
  s.slices = (lanes_t *)take(arena, (vectors + FURTHER) * SLICES * vectors * WIDTH, sizeof(lanes_t));
#endif
  return s;
}
