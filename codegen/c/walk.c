/* Carries solutions of y' = A y along straight lines, in steps of its own choice (see ode/walk.py).

   A tape gives A from a point and a direction. Legendre coefficients fall as ρ^(−k), where ρ names
   the largest ellipse around a step that holds no singular point. So the last ones show how far
   away the nearest such point is, and from that follow the next step's length and nodes. */
#ifndef EXPORTED
#define EXPORTED
#endif
enum { PROBES = 2, MOST_FAILURES = 30, MOST_NOISY = 8 };
static const double RESOLVED = 1e-5; /* the last coefficients of A itself, below which no pole can hide */

typedef struct {
  int64_t slots, rule_count, most_steps;
  const system_t *system;
  const code_t *code;
  const rule_t *rules; /* the smallest first */
  const int32_t *group; /* for each unknown, the first of those whose largest sets its scale */
  const double *weight; /* and its share of that */
  const int32_t *use;   /* for each entry, an unknown whose equation has it, and the one that it multiplies */
  double tolerance, patience;
  double loudest; /* the tape's rounding that is put up with */
} walk_t;

typedef struct {
  const walk_t *walk;
  step_t step;
  machine_t machine;
  double *next, *scales;
  rough_t *probe;
  uint64_t random;
} walker_t;

INLINE double uniform(walker_t *w) { /* in (−1, 1) */
  w->random = w->random * 6364136223846793005u + 1442695040888963407u;
  return (int64_t)w->random * 0x1p-63;
}

/* A at the nodes of the step from the point b + r (a − b), for r from `from` down to `to`. Each lane
   moves by a few roundings of its own, so that no error of the tape is the same at all nodes. */
static void evaluate(walker_t *w, const double *a, const double *b, double from, double to) {
  const int64_t count = w->machine.code->inputs / 2, first = w->machine.code->constant_count;
  complex_t length = {0};
  length.re.word[0] += to, deposit(&length.re, 0, -from - (lanes_t){0}), tidy(&length.re);
  w->step.is_real = 1;
  for (int v = 0; v < w->step.vectors; v++) {
    load_constants(w->machine);
    for (int k = 0; k < count; k++) {
      const double *start = a + 2 * WORDS * k, *stop = b + 2 * WORDS * k;
      const complex_t end = spread(stop), minus_one = {{{-1 - (lanes_t){0}}}};
      complex_t span = spread(start), r = {{{from - (lanes_t){0}}}}, *point = w->machine.slots + first + k;
      add_complex_product(&span, &minus_one, 1, &end), tidy_both(&span);
      w->step.is_real &= w->machine.is_real[first + k] = w->machine.is_real[first + count + k] = !start[1] && !stop[1];
      add_product(&r.re, 1, w->step.rule->times + v, &length.re), tidy(&r.re);
      *point = end, add_complex_product(point, &r, 1, &span), tidy_both(point);
      for (int lane = 0; lane < WIDTH; lane++)
        point->re.word[WORDS - 1][lane] += ldexp(uniform(w) * point->re.word[0][lane], 2 - 53 * WORDS);
      multiply(point + count, &length, &span);
    }
    run_complex(w->machine), store_outputs(w->machine, w->step.a + v, w->step.vectors);
  }
}

/* The largest term in the equation of an unknown, at the step's first node. */
static double largest_source(const walker_t *w, const double *y, int i) {
  const step_t *s = &w->step;
  double size = 0;
  for (int32_t k = s->system->starts[2 * i]; k < s->system->starts[2 * i + 2]; k++) {
    const int32_t *t = s->system->terms + 2 * k;
    const double *z = y + 2 * WORDS * t[1];
    size = larger(size, modulus(s->a + (size_t)t[0] * s->vectors, 0) * (fabs(z[0]) + fabs(z[1])));
  }
  return size;
}

/* A group is measured by its own size. One that is zero within its errors has none, and is
   measured by the terms that cancel in its equations. */
static void find_scales(walker_t *w, const double *y, const double *errors) {
  const walk_t *walk = w->walk;
  const int64_t count = walk->system->unknowns;
  double *largest_of = w->scales + count, *has_digits = largest_of + count;
  for (int i = 0; i < count; i++) largest_of[i] = 1e-300, has_digits[i] = 0;
  for (int i = 0; i < count; i++) {
    const double *z = y + 2 * WORDS * i, *error = errors + 2 * i;
    if (fabs(z[0]) + fabs(z[1]) > 1e3 * (fabs(error[0]) + fabs(error[1]))) has_digits[walk->group[i]] = 1;
  }
  for (int i = 0; i < count; i++) {
    const double *z = y + 2 * WORDS * i, *next = w->next + 2 * WORDS * i;
    double size = larger(fabs(z[0]) + fabs(z[1]), fabs(next[0]) + fabs(next[1]));
    if (!has_digits[walk->group[i]]) size = larger(size, largest_source(w, y, i));
    largest_of[walk->group[i]] = larger(largest_of[walk->group[i]], size / walk->weight[i]);
  }
  for (int i = 0; i < count; i++) w->scales[i] = largest_of[walk->group[i]] * walk->weight[i];
}

/* The largest relative size of the last Legendre coefficients of any entry of A. The solution
   alone would not do: it can be so smooth at a branch point that a step goes right through. */
static double roughness(const walker_t *w) {
  const step_t *s = &w->step;
  double worst = 1e-300;
  for (int64_t entry = 0; entry < s->system->entries; entry++) {
    rough_t a[MOST_VECTORS], sums[FURTHER] = {0}, size = {0};
    for (int v = 0; v < s->vectors; v++) {
      a[v] = rough_of(s->a + entry * s->vectors + v);
      size.re += magnitude(a[v].re) + magnitude(a[v].im);
    }
    integrate_roughly(s, a, sums, s->vectors, LAST / WIDTH + 1 + (WIDTH < 4));
    double last = 0;
    for (int row = LAST; row < LAST + 2; row++)
      last += fabs(sums[row / WIDTH].re[row % WIDTH]) + fabs(sums[row / WIDTH].im[row % WIDTH]);
    const int32_t *use = w->walk->use + 2 * entry;
    worst = larger(worst, last / (largest(size, 0) / s->vectors + w->scales[use[0]] / w->scales[use[1]]));
  }
  return worst;
}

/* Carries a sample of the errors over the step in doubles. Returns whether those could do it. */
static int carry_roughly(walker_t *w, const double *errors, double *after) {
  const step_t *s = &w->step;
  const system_t *system = s->system;
  const int vectors = s->vectors;
  for (int block = 0, first = 0; block < system->blocks; first = system->block_ends[block++]) {
    const int end = system->block_ends[block];
    rough_t *r = s->rough, *sources = r + (end - first) * vectors;
    for (int i = first; i < end; i++) {
      rough_t *f = sources + (i - first) * vectors, *own = r + (i - first) * vectors;
      for (int v = 0; v < vectors; v++)
        f[v] = (rough_t){0}, own[v] = (rough_t){errors[2 * i] - (lanes_t){0}, errors[2 * i + 1] - (lanes_t){0}};
      add_rough_terms(s, system->starts[2 * i + 1], system->starts[2 * i + 2], w->probe, 0, f);
      integrate_roughly(s, f, own, 0, vectors);
    }
    if (isnan(picard(s, first, end, r, w->probe + first * vectors, 1e-6))) return 0;
    for (int i = first; i < end; i++) {
      rough_t *f = sources + (i - first) * vectors, whole = {0};
      add_rough_terms(s, system->starts[2 * i], system->starts[2 * i + 1], w->probe, 0, f);
      integrate_roughly(s, f, &whole, vectors, 1);
      after[2 * WORDS * i] = errors[2 * i] + whole.re[WHOLE], after[2 * WORDS * i + 1] = errors[2 * i + 1] + whole.im[WHOLE];
    }
  }
  return 1;
}

/* Carries the samples of the errors over the step, and adds the step's own at random. */
static void carry_errors(walker_t *w, double *errors) {
  const step_t *s = &w->step;
  const int64_t count = s->system->unknowns;
  double *own = w->scales + count, *after = w->next;
  for (int i = 0; i < count; i++) own[i] = s->last[i] + w->scales[i] * (1e-3 * s->tolerance + ldexp(1, 6 - 53 * WORDS));
  for (int probe = 0; probe < PROBES; probe++, errors += 2 * count) {
    double failure = 0;
    if (!carry_roughly(w, errors, after)) {
      memset(after, 0, sizeof(double) * 2 * WORDS * count);
      for (int i = 0; i < count; i++) after[2 * WORDS * i] = errors[2 * i], after[2 * WORDS * i + 1] = errors[2 * i + 1];
      failure = take_step(s, after, after) ? 0 : NAN;
    }
    for (int k = 0; k < 2 * count; k++) errors[k] = after[k / 2 * 2 * WORDS + k % 2] + own[k / 2] * uniform(w) + failure;
  }
}

/* The distance from a step's start to a singular point straight ahead, in lengths of the step, if
   the last of these nodes' coefficients have this relative size. */
INLINE double distance_for(double size, int nodes) {
  const double rho = pow(size, -1.0 / (nodes - 2));
  return size < 1 ? 0.5 + (rho + 1 / rho) / 4 : 1;
}

/* Returns the share of the line that is left, with a minus sign if the tape needs more words there.
   Adds to the count of nodes. `reach` is a guess at the distance to the nearest singular point, in
   lengths of the line. */
static double walk_line(walker_t *w, const double *a, const double *b, double reach, double *y, double *errors, int64_t *nodes) {
  const walk_t *walk = w->walk;
  const int64_t count = walk->system->unknowns;
  double left = 1, tolerance = walk->tolerance, reach_of_a = reach, longest = 1, previous = 0;
  for (int steps = 0, failures = 0, shrinking = 0, poles = 0, too_noisy = 0; left > 0 && steps < walk->most_steps && failures < MOST_FAILURES + steps / 8; steps++) {
    const rule_t *rule = walk->rules;
    double length;
    for (;; rule++) {
      length = fmin(reach / distance_for(tolerance / 4, rule->nodes), reach_of_a / distance_for(RESOLVED / 4, rule->nodes));
      if ((length = fmin(length, longest)) >= left || rule == walk->rules + walk->rule_count - 1) break;
    }
    const double to = length >= left ? 0 : left - (length < left / 2 ? length : left / 2);
    if (!(length = left - to)) break;
    w->step.rule = rule, w->step.vectors = rule->nodes / WIDTH, w->step.tolerance = walk->tolerance, *nodes += rule->nodes;
    evaluate(w, a, b, left, to);
    double last = 1e-300, earlier = 0, rough;
    memcpy(w->next, y, sizeof(double) * 2 * WORDS * count);
    find_scales(w, y, errors), rough = roughness(w);
    if (rough < 0.5 && rough > RESOLVED) { /* A alone shows that the step is too long */
      reach_of_a = length * distance_for(rough, rule->nodes), reach = fmin(reach, reach_of_a), longest = 0.7 * length, failures++;
      continue;
    }
    if (rough < 0.5 && !take_step(&w->step, y, w->next)) rough = 1;
    if (rough < 0.5) {
      find_scales(w, y, errors);
      for (int i = 0; i < count; i++)
        last = larger(last, w->step.last[i] / w->scales[i]), earlier = larger(earlier, w->step.earlier[i] / w->scales[i]);
    }
    /* Coefficients that have stopped falling are the tape's rounding, which no shorter step mends. */
    const int is_flat = last > 0.3 * earlier && rough <= RESOLVED;
    const int is_noise = is_flat && last < walk->loudest;
    if (is_flat && !is_noise && ++too_noisy > MOST_NOISY) return -left;
    if (is_noise) tolerance = fmax(tolerance, 10 * last);
    if (!(rough < 0.5 && last == last)) {
      reach = reach_of_a = length / 2, longest = length / 4, failures++;
      if (++poles > 1 && left > walk->patience * longest) break; /* one lies on the line, it seems */
      continue;
    }
    /* Coefficients that are mere rounding show no singular point, so the next step may be longer. */
    const double expected = reach;
    reach = length * (is_noise ? 1 + 2 * distance_for(tolerance / 4, rule->nodes) : distance_for(last, rule->nodes));
    reach_of_a = rough < 1e-13 ? INFINITY : length * distance_for(rough, rule->nodes);
    if (last > tolerance) {
      longest = (is_flat ? 0.3 : 0.7) * length, failures++;
      continue;
    }
    memcpy(y, w->next, sizeof(double) * 2 * WORDS * count);
    carry_errors(w, errors);
    const double approach = steps && reach > expected + length / 4 ? 0 : length; /* or it lies behind */
    left = to, reach -= approach, reach_of_a -= approach, longest = 4 * length;
    shrinking = length < 0.8 * previous ? shrinking + 1 : 0, previous = length;
    if (shrinking > 1 && left > walk->patience * length) break; /* it is running into a singular point */
  }
  return tolerance > walk->tolerance ? -left : left;
}

/* Each line goes from `starts` to `ends`. `shares` has its `reach` on entry, and then what is left
   of it. Returns the bytes of `memory` that this needs, and with NULL does no more. */
EXPORTED int64_t walk_lines(const walk_t *walk, int64_t lines, const double *starts, const double *ends, const uint64_t *seeds,
                   double *y, double *errors, double *shares, int64_t *nodes, char *memory) {
  arena_t arena = {memory, 0};
  const int64_t vectors = walk->rules[walk->rule_count - 1].nodes / WIDTH, count = walk->system->unknowns;
  walker_t w = {walk, new_step(&arena, walk->system, vectors), {walk->code}};
  w.machine.slots = (complex_t *)take(&arena, walk->slots, sizeof(complex_t));
  w.machine.is_real = (char *)take(&arena, walk->slots, 1);
  w.next = (double *)take(&arena, 2 * WORDS * count, sizeof(double));
  w.scales = (double *)take(&arena, 3 * count, sizeof(double));
  w.step.scales = w.scales, w.probe = (rough_t *)take(&arena, count * vectors, sizeof(rough_t));
  for (int64_t k = 0, point = walk->code->inputs * WORDS; memory && k < lines; k++) {
    w.random = seeds[k];
    shares[k] = walk_line(&w, starts + k * point, ends + k * point, shares[k], y + 2 * WORDS * count * k,
                          errors + 2 * PROBES * count * k, nodes + k);
  }
  return arena.used;
}
