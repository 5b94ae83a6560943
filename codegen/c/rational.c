/* The arithmetic for equations whose entries are quotients of polynomials (see ode/rational.py).
   A function with `memory` returns how many bytes of it it needs, and with NULL does no more. */

/* Replays a tape on rows of `vectors` numbers. */
int64_t replay_rows(const code_t *code, int64_t slots, int64_t vectors, const complex_t *inputs, complex_t *out, char *memory) {
  arena_t arena = {memory, 0};
  machine_t m = {code, take(&arena, slots, sizeof(complex_t)), take(&arena, slots, 1)};
  if (memory) load_constants(m);
  for (int v = 0; memory && v < vectors; v++) {
    for (int64_t k = 0; k < code->inputs; k++) {
      const complex_t *z = inputs + k * vectors + v;
      m.slots[code->constant_count + k] = *z;
      m.is_real[code->constant_count + k] = largest((rough_t){.im = z->im.word[0]}, 0) == 0;
    }
    run_complex(m), store_outputs(m, out + v, vectors);
  }
  return arena.used;
}

/* Row i of `out` is the sum of table[t[0]] × rows[t[1]], over the terms t from starts[i] on. */
void combine_rows(int64_t count, const int64_t *starts, const int32_t *terms, const double *table, int64_t parts,
                  int64_t vectors, const complex_t *rows, complex_t *out) {
  for (int64_t i = 0; i < count; i++, out += vectors) {
    memset(out, 0, sizeof *out * vectors);
    for (const int32_t *t = terms + 2 * starts[i]; t < terms + 2 * starts[i + 1]; t += 2)
      for (int v = 0; v < vectors; v++)
        add_complex_multiple(out + v, table + (size_t)t[0] * parts * WORDS, parts, rows + t[1] * vectors + v);
    for (int v = 0; v < vectors; v++) tidy_both(out + v);
  }
}

/* Σ table[start + k] w^k for k from `low` to `high`, in a block whose highest power is `degree`. */
typedef struct { int32_t start, low, high, degree, block; } polynomial_t;

typedef struct {
  int64_t blocks, parts, degree;
  const polynomial_t *numerators, *denominators; /* for each entry, and for each block */
  const double *table;
} quotients_t;

/* If the `powers` are those of 1/w, the value lacks the block's factor w^degree. */
NOINLINE void evaluate(const quotients_t *q, polynomial_t p, const complex_t *powers, int are_inverse, int vectors, complex_t *sum) {
  memset(sum, 0, sizeof *sum * vectors);
  for (int k = p.low; k <= p.high; k++)
    for (int v = 0; v < vectors; v++)
      add_complex_multiple(sum + v, q->table + (size_t)(p.start + k) * q->parts * WORDS, q->parts,
                           powers + (are_inverse ? p.degree - k : k) * vectors + v);
  for (int v = 0; v < vectors; v++) tidy_both(sum + v);
}

/* Carries y along a polygon of complex doubles, with one step for each side. A step that does not
   converge leaves NaN. */
int64_t follow(const system_t *system, const quotients_t *q, const rule_t *rule, double tolerance, int64_t corners,
               const double *path, double *y, char *memory) {
  arena_t arena = {memory, 0};
  const int vectors = rule->nodes / WIDTH;
  step_t s = new_step(&arena, system, vectors);
  complex_t *powers = take(&arena, (q->degree + 2) * vectors, sizeof(complex_t));
  complex_t *factors = take(&arena, q->blocks * vectors, sizeof(complex_t));
  s.rule = rule, s.vectors = vectors, s.tolerance = tolerance;
  for (const double *w = path; memory && w < path + 2 * (corners - 1); w += 2) {
    const int are_inverse = hypot(w[0], w[1]) > 1; /* so that no power overflows */
    complex_t start = {0}, length = {0};
    start.re.word[0] += w[0], start.im.word[0] += w[1], length.re.word[0] += w[2], length.im.word[0] += w[3];
    deposit(&length.re, 0, -start.re.word[0]), deposit(&length.im, 0, -start.im.word[0]), tidy_both(&length);
    for (int v = 0; v < vectors; v++) {
      complex_t node = start;
      add_complex_product(&node, &(complex_t){rule->times[v]}, 1, &length), tidy_both(&node);
      if (are_inverse) invert_complex(&node, &node);
      powers[v] = (complex_t){{{1 - (lanes_t){0}}}};
      for (int k = 0; k < q->degree; k++) multiply(powers + (k + 1) * vectors + v, powers + k * vectors + v, &node);
    }
    for (int block = 0; block < q->blocks; block++) {
      complex_t *factor = factors + block * vectors;
      evaluate(q, q->denominators[block], powers, are_inverse, vectors, factor);
      for (int v = 0; v < vectors; v++) invert_complex(factor + v, factor + v), multiply(factor + v, factor + v, &length);
    }
    for (int entry = 0; entry < system->entries; entry++) {
      complex_t *a = s.a + (size_t)entry * vectors;
      evaluate(q, q->numerators[entry], powers, are_inverse, vectors, a);
      for (int v = 0; v < vectors; v++) multiply(a + v, a + v, factors + q->numerators[entry].block * vectors + v);
    }
    if (!take_step(&s, y, y)) return y[0] = NAN, arena.used;
  }
  return arena.used;
}
