/* Taylor steps of d(w) y' = P(w) y in long numbers (see ode/taylor.py). */

/* Σ table[start + k] w^k for k from `low` to `high`: `Polynomial` of ode/rational.py. */
typedef struct {
  int32_t start, low, high, degree, block;
} polynomial_t;

/* The entries of P come block by block, and in a block row by row. */
typedef struct {
  int64_t unknowns, entries, blocks;
  int64_t room; /* a power of two above every degree */
  const int32_t *rows, *columns;
  const int32_t *degrees; /* of each block's denominator in u; its numerators have two less */
  const polynomial_t *numerators, *denominators;
  const long_t *table;
} quotients_t;

/* An unknown's series on a step. */
typedef struct {
  long_sum_t total;
  int top;  /* of the products in its terms so far, beside which later ones need fewer limbs */
  int peak; /* the bits of its largest term */
} series_t;

enum { SMALL_TERMS = 6 }; /* in a row, of every unknown, with which the series end */

/* Each array of numbers has rows of `room`. Of a series, only that many last terms are kept. */
typedef struct {
  long_t *numerators, *denominators; /* in u, with d(0) = 1 */
  long_t *basis;
  long_t *y, *slopes; /* the terms of y and of dy/du */
  long_t *inverses;   /* 1/(n + 1) for each term n */
  series_t *series;
  double bits; /* at which the series are truncated */
  int spare;   /* limbs that their terms do not need */
} step_t;

/* About log₂ |x|. */
INLINE int bits_of(const real_t *x) {
  if (!x->length) return EMPTY;
  return LIMB_BITS * x->exponent - __builtin_clzll(x->limb[0] < 0 ? -x->limb[0] : x->limb[0]);
}

INLINE int larger_of(int a, int b) { return a > b ? a : b; }

/* Row k of the basis becomes factor × w^k (1 + ζu)^degree, where w = a (1 − ζu)/(1 + ζu). */
NOINLINE void fill_basis(long_t *basis, int64_t room, int degree, const long_t *factor,
                         const long_t *a, const long_t *zeta) {
  memset(basis, 0, room * sizeof *basis);
  basis[0] = *factor;
  for (int k = 1; k <= degree; k++)
    for (int n = k; n > 0; n--) combine(basis + n, basis + n, 1, zeta, basis + n - 1);
  for (long_t *row = basis + room; row <= basis + degree * room; row += room) {
    for (int n = 0; n <= degree; n++) combine(row + n, &zero, 1, a, row - room + n);
    for (int n = degree; n > 0; n--) combine(row + n, row + n, -1, zeta, row + n - 1);
    for (int n = 1; n <= degree; n++) combine(row + n, row + n, -1, zeta, row + n - 1);
  }
}

/* A polynomial's coefficients in u, with the basis for this degree. */
NOINLINE void expand(const quotients_t *q, polynomial_t p, const long_t *basis, int degree,
                     long_t *out) {
  for (int n = 0; n <= degree; n++) {
    long_sum_t sum;
    begin_both(&sum, EMPTY);
    for (int k = p.low; k <= p.high; k++)
      add_product(&sum, 1, q->table + p.start + k, basis + k * q->room + n);
    round_both(out + n, &sum);
  }
}

/* Writes the equations in u, which goes from 0 at w = a to 1 at w = b. Returns whether they are
   regular at a. */
NOINLINE int change_variable(const quotients_t *q, const step_t *s, const long_t *a,
                             const long_t *b) {
  long_t zeta, slope, factor; /* dw/du = slope/(1 + ζu)², with slope = −2aζ */
  combine(&factor, a, 1, &one, b);
  if (!invert_long(&factor, &factor)) return 0;
  combine(&zeta, a, -1, &one, b);
  combine(&zeta, &zero, 1, &zeta, &factor);
  combine(&slope, &zero, -1, a, &zeta);
  combine(&slope, &slope, 1, &one, &slope);
  for (int64_t block = 0, e = 0; block < q->blocks; block++) {
    const int degree = q->degrees[block];
    long_t *d = s->denominators + block * q->room;
    fill_basis(s->basis, q->room, degree, &one, a, &zeta);
    expand(q, q->denominators[block], s->basis, degree, d);
    if (!invert_long(&factor, d)) return 0;
    for (int n = 0; n <= degree; n++) combine(d + n, &zero, 1, d + n, &factor);
    combine(&factor, &zero, 1, &factor, &slope);
    fill_basis(s->basis, q->room, degree - 2, &factor, a, &zeta);
    for (; e < q->entries && q->numerators[e].block == block; e++)
      expand(q, q->numerators[e], s->basis, degree - 2, s->numerators + e * q->room);
  }
  return 1;
}

/* Keeps the term uⁿ of unknown i, and returns by how many bits it is below the largest. */
NOINLINE int add_term(const quotients_t *q, const step_t *s, int64_t i, int n, const long_t *term) {
  series_t *series = s->series + i;
  const int bits = larger_of(bits_of(&term->re), bits_of(&term->im));
  s->y[i * q->room + (n & (q->room - 1))] = *term;
  add_product(&series->total, 1, &one, term);
  series->peak = larger_of(series->peak, bits);
  return bits == EMPTY ? -EMPTY : series->peak - bits;
}

/* Finds each unknown's term n + 1 from the power uⁿ of its equation. Returns whether all are small
   enough to be the last. */
NOINLINE int next_terms(const quotients_t *q, const step_t *s, int n) {
  const int64_t room = q->room, mask = room - 1;
  int are_small = 1;
  for (int64_t e = 0; e < q->entries;) {
    const int i = q->rows[e], block = q->numerators[e].block, degree = q->degrees[block];
    long_t *slopes = s->slopes + i * room, term;
    long_sum_t sum;
    begin_both(&sum, s->series[i].top);
    for (; e < q->entries && q->rows[e] == i; e++) {
      const long_t *p = s->numerators + e * room, *y = s->y + q->columns[e] * room;
      for (int k = 0; k <= degree - 2 && k <= n; k++)
        add_product(&sum, 1, p + k, y + ((n - k) & mask));
    }
    for (int k = 1; k <= degree && k <= n; k++)
      add_product(&sum, -1, s->denominators + block * room + k, slopes + ((n - k) & mask));
    s->series[i].top = larger_of(sum.re.top, sum.im.top) + (n ? 0 : s->spare);
    round_both(slopes + (n & mask), &sum);
    combine(&term, &zero, 1, slopes + (n & mask), s->inverses + n);
    are_small &= add_term(q, s, i, n + 1, &term) >= s->bits;
  }
  return are_small;
}

/* Sums the series at u = 1. */
NOINLINE void take_step(const quotients_t *q, const step_t *s, int most_terms, long_t *y) {
  for (int64_t i = 0; i < q->unknowns; i++) {
    begin_both(&s->series[i].total, EMPTY);
    s->series[i].top = s->series[i].peak = EMPTY;
    add_term(q, s, i, 0, y + i);
  }
  for (int n = 0, small = 0; n < most_terms && small < SMALL_TERMS; n++)
    small = next_terms(q, s, n) ? small + 1 : 0;
  for (int64_t i = 0; i < q->unknowns; i++) round_both(y + i, &s->series[i].total);
}

/* Carries y along a polygon, with one step for each side. A step that starts at a singular point
   sets `failed`. */
int64_t follow(const quotients_t *q, double bits, int64_t most_terms, int64_t corners,
               const long_t *path, long_t *y, char *failed, char *memory) {
  arena_t arena = {memory, 0};
  step_t s;
  s.numerators = TAKE(&arena, q->entries * q->room, long_t);
  s.denominators = TAKE(&arena, q->blocks * q->room, long_t);
  s.basis = TAKE(&arena, q->room * q->room, long_t);
  s.y = TAKE(&arena, q->unknowns * q->room, long_t);
  s.slopes = TAKE(&arena, q->unknowns * q->room, long_t);
  s.inverses = TAKE(&arena, most_terms, long_t);
  s.series = TAKE(&arena, q->unknowns, series_t);
  if (!memory) return arena.used;
  int degree = 0; /* a denominator varies by about two bits for each root, and magnifies rounding */
  for (int64_t block = 0; block < q->blocks; block++) degree = larger_of(degree, q->degrees[block]);
  s.bits = bits;
  s.spare = larger_of(0, LIMBS - 1 - (int)ceil((bits + 2 * degree + 10) / LIMB_BITS));
  for (int n = 0; n < most_terms; n++) {
    const long_t count = {{0, 1, {n + 1}}, {0, 0, {0}}};
    invert_long(s.inverses + n, &count);
  }
  for (int64_t k = 0; k < corners - 1 && !*failed; k++) {
    *failed = !change_variable(q, &s, path + k, path + k + 1);
    if (!*failed) take_step(q, &s, most_terms, y);
  }
  return arena.used;
}
