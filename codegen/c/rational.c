/* Steps of equations whose entries are quotients of known polynomials (see ode/rational.py). */

/* Σ table[start + k] w^k for k from `low` to `high`, in a block whose highest power is `degree`. */
typedef struct {
  int32_t start, low, high, degree, block;
} polynomial_t;

typedef struct {
  int64_t blocks, parts, degree;
  const polynomial_t *numerators, *denominators; /* for each entry, and for each block */
  const double *table;
} quotients_t;

/* A polynomial at the nodes. If the `powers` are those of 1/w, it lacks its block's w^degree. */
NOINLINE void evaluate(const quotients_t *q, polynomial_t p, const complex_t *powers,
                       int are_inverse, int vectors, complex_t *sum) {
  memset(sum, 0, sizeof *sum * vectors);
  for (int k = p.low; k <= p.high; k++) {
    const double *coefficient = q->table + (size_t)(p.start + k) * q->parts * WORDS;
    const complex_t *power = powers + (are_inverse ? p.degree - k : k) * vectors;
    for (int v = 0; v < vectors; v++)
      add_complex_multiple(sum + v, coefficient, q->parts, power + v);
  }
  for (int v = 0; v < vectors; v++) tidy_both(sum + v);
}

/* Fills the step's A, between two complex doubles w. `powers` and `factors` are room. */
static void evaluate_entries(const quotients_t *q, const double *w, complex_t *powers,
                             complex_t *factors, step_t *s) {
  const int vectors = s->vectors, are_inverse = hypot(w[0], w[1]) > 1; /* so that none overflows */
  const complex_t start = constant(w[0], w[1]);
  complex_t length = constant(w[2], w[3]);
  add_signed(&length, -1, &start);
  tidy_both(&length);
  for (int v = 0; v < vectors; v++) {
    complex_t node = start, times = constant(0, 0);
    times.re = s->rule->times[v];
    add_scaled(&node, &times, &length);
    if (are_inverse) invert_complex(&node, &node);
    powers[v] = constant(1, 0);
    for (int k = 0; k < q->degree; k++)
      multiply(powers + (k + 1) * vectors + v, powers + k * vectors + v, &node);
  }
  for (int block = 0; block < q->blocks; block++) {
    complex_t *factor = factors + block * vectors;
    evaluate(q, q->denominators[block], powers, are_inverse, vectors, factor);
    for (int v = 0; v < vectors; v++) {
      invert_complex(factor + v, factor + v);
      multiply(factor + v, factor + v, &length);
    }
  }
  for (int entry = 0; entry < s->system->entries; entry++) {
    complex_t *a = s->a + (size_t)entry * vectors;
    const complex_t *factor = factors + q->numerators[entry].block * vectors;
    evaluate(q, q->numerators[entry], powers, are_inverse, vectors, a);
    for (int v = 0; v < vectors; v++) multiply(a + v, a + v, factor + v);
  }
  round_entries(s);
}

/* Carries y along a polygon of complex doubles, with one step for each side. A step that does not
   converge leaves NaN. */
int64_t follow(const system_t *system, const quotients_t *q, const rule_t *rule, double tolerance,
               int64_t corners, const double *path, double *y, char *memory) {
  arena_t arena = {memory, 0};
  const int vectors = rule->nodes / WIDTH;
  step_t s = new_step(&arena, system, vectors);
  complex_t *powers = TAKE(&arena, (q->degree + 2) * vectors, complex_t);
  complex_t *factors = TAKE(&arena, q->blocks * vectors, complex_t);
  s.rule = rule;
  s.vectors = vectors;
  s.tolerance = tolerance;
  for (int64_t k = 0; memory && k < corners - 1; k++) {
    evaluate_entries(q, path + 2 * k, powers, factors, &s);
    if (take_step(&s, y)) continue;
    y[0] = NAN;
    break;
  }
  return arena.used;
}
