/* Carries a solution of dy = A y along a line, with samples of its errors (see ode/walk.py).

   No step is shortened or repeated for its error: each estimates that, and adds it to the samples.
   One that cannot be solved, or whose rounding needs more words, ends the walk. */
enum { PROBES = 2 };
enum { TAPE, SAMPLES_OR_TAPE, SAMPLES };        /* where A comes from */
static const double TRUNCATION_MARGIN = 30;     /* for poles of high order, see `find_own_errors` */
static const double NOISE_MARGIN = 4;           /* on a sample of the tape's rounding */
static const double PROBE_TOLERANCE = 1e-3;     /* a sample of the errors needs few digits */
static const double DOUBLES_ROUNDING = 0x1p-52; /* of a term, in a step that is taken in doubles */

typedef struct {
  machine_t machine;
  course_t course;
  samples_t samples;
  step_t step;
  double *y;        /* the solution as numpy holds it, in the system's order */
  scalar_t *errors; /* PROBES samples of its errors, one after the other */
  /* For each entry of A on the step: its noise, its size and its last Legendre coefficient. */
  double *noise, *sizes, *tails;
  /* For each unknown: the size to measure it by, the sum of its equation's terms and that of their
     noise, and the error that the step adds. Until `find_own_errors`, `own` holds its modulus. */
  double *scales, *terms, *rounding, *own;
  scalar_t *rounded; /* the solution in doubles */
  double *spare;     /* room for another solution in all the words */
  int source;
  int is_noisy; /* whether the last step was given up for its rounding */
  uint64_t random;
  int64_t nodes; /* so far */
} walker_t;

static void begin_walker(walker_t *w, arena_t *arena, const equations_t *equations,
                         const effort_t *effort) {
  const int64_t count = equations->system->unknowns, entries = equations->system->entries;
  const int vectors = effort->rules[effort->rule_count - 1].nodes / WIDTH;
  w->machine = new_machine(arena, equations->slots);
  w->course = new_course(arena, equations, effort, &w->machine);
  w->samples = new_samples(arena, equations);
  w->step = new_step(arena, equations->system, vectors);
  w->y = TAKE(arena, 2 * WORDS * count, double);
  w->spare = TAKE(arena, 2 * WORDS * count, double);
  w->errors = TAKE(arena, PROBES * count, scalar_t);
  w->noise = TAKE(arena, entries, double);
  w->sizes = TAKE(arena, entries, double);
  w->tails = TAKE(arena, entries, double);
  w->scales = TAKE(arena, count, double);
  w->terms = TAKE(arena, count, double);
  w->rounding = TAKE(arena, count, double);
  w->own = TAKE(arena, count, double);
  w->rounded = TAKE(arena, count, scalar_t);
  w->step.scales = w->scales;
  w->nodes = 0;
  w->is_noisy = 0;
}

/* In (−1, 1). */
INLINE double uniform(walker_t *w) {
  w->random = w->random * 6364136223846793005u + 1442695040888963407u;
  return (int64_t)w->random * 0x1p-63;
}

INLINE scalar_t rough_unknown(const walker_t *w, int64_t i) {
  return scalar(w->y[2 * WORDS * i], w->y[2 * WORDS * i + 1]);
}

/* Takes a solution and its errors from the caller's arrays, whose numbers have this many words. */
static void load_state(walker_t *w, const double *values, const double *errors, int64_t words) {
  const int64_t count = w->step.system->unknowns;
  for (int64_t i = 0; i < count; i++) {
    const int64_t theirs = w->course.equations->order[i];
    for (int k = 0; k < 2 * WORDS; k++)
      w->y[2 * WORDS * i + k] = k < 2 * words ? values[2 * words * theirs + k] : 0;
    for (int probe = 0; probe < PROBES; probe++)
      memcpy(w->errors + probe * count + i, errors + 2 * (probe * count + theirs),
             sizeof(scalar_t));
  }
}

/* Fills w->sizes and w->tails, and the step's A in doubles. A tail that is too small for doubles to
   show is taken from ρ and the order of the poles. */
static void measure_entries(walker_t *w, double rho) {
  step_t *s = &w->step;
  const double nodes = s->rule->nodes;
  const double fall = pow(nodes, w->course.equations->highest_pole + 1) * pow(rho, 1 - nodes);
  round_entries(s);
  for (int64_t e = 0; e < s->system->entries; e++) {
    const rough_t *a = s->rough_a + e * s->vectors;
    const summary_t summary = summary_of(s, a);
    lanes_t sizes = {0};
    for (int v = 0; v < s->vectors; v++) sizes += moduli(a[v]);
    w->sizes[e] = largest(sizes, 0) / s->vectors;
    w->tails[e] = summary.last + summary.earlier / rho;
    if (w->tails[e] < 1e-14 * w->sizes[e]) w->tails[e] = fmin(w->tails[e], fall * w->sizes[e]);
  }
}

/* Fills w->terms and w->rounding, from the unknowns' sizes in w->own. */
static void sum_terms(walker_t *w) {
  const system_t *system = w->step.system;
  const double unit = NOISE_MARGIN * ldexp(1, -53 * WORDS);
  for (int64_t i = 0; i < system->unknowns; i++) {
    double terms = 0, noise = 0;
    for (int32_t k = system->starts[2 * i]; k < system->starts[2 * i + 2]; k++) {
      const int32_t entry = system->terms[2 * k], column = system->terms[2 * k + 1];
      terms += w->sizes[entry] * w->own[column];
      noise += w->noise[entry] * w->own[column];
    }
    w->terms[i] = terms;
    w->rounding[i] = unit * (noise + terms + w->own[i]);
  }
}

/* Fills w->scales, w->terms and w->rounding, from the solution at the step's start. A group is
   measured by its own size. One that is zero within its errors is measured by its terms. */
static void find_scales(walker_t *w) {
  const equations_t *equations = w->course.equations;
  const int64_t count = w->step.system->unknowns;
  double *by_value = w->spare, *by_terms = w->spare + count;
  for (int64_t i = 0; i < count; i++) w->own[i] = rough_modulus(rough_unknown(w, i));
  sum_terms(w);
  memset(w->spare, 0, 2 * count * sizeof *w->spare);
  for (int64_t i = 0; i < count; i++) {
    const int32_t group = equations->group[i];
    const double size = w->own[i], weight = equations->weight[i];
    if (size > 1e3 * rough_modulus(w->errors[i]))
      by_value[group] = larger(by_value[group], size / weight);
    by_terms[group] = larger(by_terms[group], (size + w->terms[i]) / weight);
  }
  for (int64_t i = 0; i < count; i++) {
    const int32_t group = equations->group[i];
    const double size = by_value[group] ? by_value[group] : by_terms[group];
    w->scales[i] = size * equations->weight[i] + 1e-300;
  }
}

/* The largest of some numbers, one for each unknown, relative to the scales. */
static double worst_of(const walker_t *w, const double *sizes) {
  double worst = 0;
  for (int64_t i = 0; i < w->step.system->unknowns; i++)
    worst = larger(worst, sizes[i] / w->scales[i]);
  return worst;
}

/* Takes the step in doubles, and returns whether that has worked. Only the change of the solution
   is rounded, so a short step keeps more digits than doubles have. */
static int step_roughly(walker_t *w) {
  const int64_t count = w->step.system->unknowns;
  for (int64_t i = 0; i < count; i++) w->rounded[i] = rough_unknown(w, i);
  if (!solve_roughly(&w->step, w->rounded, fmax(w->step.tolerance, DOUBLES_ROUNDING))) return 0;
  for (int64_t i = 0; i < count; i++) {
    complex_t y = spread(w->y + 2 * WORDS * i);
    deposit(&y.re, 0, in_every_lane(w->step.summaries[i].whole.re));
    deposit(&y.im, 0, in_every_lane(w->step.summaries[i].whole.im));
    tidy_both(&y);
    store_lane(w->y + 2 * WORDS * i, &y, 0);
  }
  return 1;
}

/* Fills w->own, after a step that has rounded its terms by this much more than words do.

   Gauss's rule misses the Legendre coefficient 2n of y′. That follows from the last ones that the n
   nodes show, and from their fall: as ρ says, and as it was so far. Between the nodes the solution
   is only good to order n, which meets the last coefficients of A. To those two errors come the
   rounding, and what the iterations have left. */
static void find_own_errors(walker_t *w, double rho, double rounding) {
  const step_t *s = &w->step;
  const system_t *system = s->system;
  const double nodes = s->rule->nodes, known_fall = pow(rho, -nodes - 1);
  double *tails = w->spare, *unsolved = w->spare + system->unknowns;
  for (int64_t i = 0; i < system->unknowns; i++) {
    tails[i] = s->summaries[i].last + s->summaries[i].earlier / rho;
    unsolved[i] = largest(s->unsolved[i], 0) / s->vectors;
    w->own[i] = larger(w->own[i], rough_modulus(rough_unknown(w, i)));
  }
  sum_terms(w);
  for (int64_t i = 0; i < system->unknowns; i++) {
    const double share = fmin(tails[i] / (w->terms[i] + 1e-300), 1);
    const double fall = known_fall + pow(share, (nodes + 1) / (nodes - 1));
    double between = 0, left = 0;
    for (int32_t k = system->starts[2 * i]; k < system->starts[2 * i + 2]; k++) {
      const int32_t entry = system->terms[2 * k], column = system->terms[2 * k + 1];
      between += w->tails[entry] * tails[column];
      left += w->sizes[entry] * unsolved[column];
    }
    w->own[i] = tails[i] * fmin(TRUNCATION_MARGIN * fall, 1) + between / (rho * nodes);
    w->own[i] += w->rounding[i] + rounding * w->terms[i] + left;
  }
}

/* Adds the step's own errors to a sample, with random phases. */
static void add_own_errors(walker_t *w, scalar_t *errors) {
  for (int64_t i = 0; i < w->step.system->unknowns; i++) {
    errors[i].re += w->own[i] * uniform(w);
    errors[i].im += w->own[i] * uniform(w);
  }
}

/* Carries a sample of the errors over the step. Its own errors come in at both ends, since those
   made early may have grown by the end, or shrunk. Returns whether it converged. */
static int carry_errors(walker_t *w, scalar_t *errors) {
  const int64_t count = w->step.system->unknowns;
  add_own_errors(w, errors);
  if (solve_roughly(&w->step, errors, PROBE_TOLERANCE)) {
    for (int64_t i = 0; i < count; i++) {
      errors[i].re += w->step.summaries[i].whole.re;
      errors[i].im += w->step.summaries[i].whole.im;
    }
  } else {
    memset(w->spare, 0, 2 * WORDS * count * sizeof *w->spare);
    for (int64_t i = 0; i < count; i++)
      memcpy(w->spare + 2 * WORDS * i, errors + i, sizeof *errors);
    if (!take_step(&w->step, w->spare)) return 0;
    for (int64_t i = 0; i < count; i++)
      memcpy(errors + i, w->spare + 2 * WORDS * i, sizeof *errors);
  }
  add_own_errors(w, errors);
  return 1;
}

/* Fills the step's A in one way, and all that follows from it. Returns its relative rounding. */
static double evaluate(walker_t *w, const stride_t *stride, int by_tape) {
  if (by_tape) evaluate_by_tape(&w->course, stride, &w->step, w->noise);
  else evaluate_by_samples(&w->course, &w->samples, stride, &w->step, w->noise);
  measure_entries(w, stride->rho);
  find_scales(w);
  return worst_of(w, w->rounding);
}

/* The same, from w->source. Samples lose digits where a numerator is far smaller than elsewhere on
   the line. The tape then gets its chance, until it has once proved to be no better. */
static double evaluate_well(walker_t *w, const stride_t *stride) {
  const double rounding = evaluate(w, stride, w->source == TAPE);
  if (w->source != SAMPLES_OR_TAPE || rounding <= w->course.effort->tolerance) return rounding;
  const double by_tape = evaluate(w, stride, 1);
  if (by_tape < rounding / 10 || isnan(rounding)) return by_tape;
  w->source = SAMPLES;
  return evaluate(w, stride, 0);
}

/* Carries the solution and its errors over one step. Returns whether it could be taken. */
static int advance(walker_t *w, const stride_t *stride) {
  const double tolerance = w->course.effort->tolerance;
  step_t *s = &w->step;
  s->rule = stride->rule;
  s->vectors = stride->rule->nodes / WIDTH;
  w->nodes += stride->rule->nodes;
  const double rounding = evaluate_well(w, stride);
  w->is_noisy = isfinite(rounding) && rounding > w->course.effort->loudest;
  if (w->is_noisy || !isfinite(rounding)) return 0;
  const double terms = worst_of(w, w->terms); /* far above 1 where they cancel */
  s->tolerance = tolerance / fmax(terms, 1);
  const int is_rough = DOUBLES_ROUNDING * terms < tolerance && step_roughly(w);
  if (!is_rough && !take_step(s, w->y)) return 0;
  find_own_errors(w, stride->rho, is_rough * DOUBLES_ROUNDING);
  for (int probe = 0; probe < PROBES; probe++)
    if (!carry_errors(w, w->errors + probe * s->system->unknowns)) return 0;
  return 1;
}

/* Carries the solution between two values of z on the course's line. Returns whether it arrived. */
static int follow_line(walker_t *w, complex_t start, complex_t end) {
  const int64_t limit = w->nodes + w->course.effort->most_nodes;
  stride_t stride;
  if (!set_course(&w->course, start, end)) return 0;
  while (w->course.done < 1)
    if (w->nodes > limit || !next_stride(&w->course, &stride) || !advance(w, &stride)) return 0;
  return 1;
}

/* Samples the course's line, if that is cheaper than the tape at this many nodes. The nodes lie
   near the circle |z| = 1 if `is_round`, and else between z = 0 and 1. */
static void choose_source(walker_t *w, double nodes, int is_round) {
  const equations_t *equations = w->course.equations;
  const double saved = nodes - w->samples.vectors * WIDTH;
  w->source =
      saved * equations->entries->steps > nodes * equations->line_cost ? SAMPLES_OR_TAPE : TAPE;
  if (w->source != TAPE) take_samples(&w->course, &w->samples, is_round);
}

/* Lays the course's line so that z = 1 is the point a, and z = 0 is b: there the walk may have
   to come close to a singular point, and so needs all the digits of z. */
static void join(walker_t *w, const complex_t *a, const complex_t *b) {
  for (int64_t k = 0; k < w->course.line.variables; k++) {
    w->course.line.origin[k] = b[k];
    w->course.line.direction[k] = difference(a[k], b + k);
  }
}

/* The nodes between two points, as for `count_nodes`. */
static double nodes_between(walker_t *w, const complex_t *a, const complex_t *b, double most) {
  join(w, a, b);
  return count_nodes(&w->course, constant(1, 0), constant(0, 0), most);
}

/* Carries the solution from a to b, which takes this many nodes. Returns whether it arrived. */
static int walk_between(walker_t *w, const complex_t *a, const complex_t *b, double nodes) {
  join(w, a, b);
  choose_source(w, nodes, 0);
  return follow_line(w, constant(1, 0), constant(0, 0));
}
