/* The steps along a straight line, from the places where it meets the singular surfaces.

   They are known before anything is solved. So a path can be priced, and a walk never has to find a
   singular point by failing near it. */

/* How precisely to walk: made from an `Effort` of ode/walk.py. */
typedef struct {
  int64_t rule_count;
  int64_t most_nodes;  /* on one path */
  const rule_t *rules; /* the smallest first */
  double tolerance;    /* the relative error that a step aims at */
  double loudest;      /* the rounding at which a walk is left to more words */
} effort_t;

/* The points x = origin + z × direction. Every number is the same in all lanes. */
typedef struct {
  int64_t variables;
  complex_t *origin, *direction;
} line_t;

/* A way along a line, as z = start + t × (end − start) for t from `done` up to 1. */
typedef struct {
  const equations_t *equations;
  const effort_t *effort;
  machine_t *machine;
  line_t line;
  complex_t start, end;
  complex_t *inputs;    /* x and dx; and then both again, as `run_in_units` scales them */
  lanes_t *input_sizes; /* of the terms that each was added up from */
  double done;
  double *least_rho; /* for each rule, the ρ from which on it meets the tolerance; see roots.h */
  int root_count;
  scalar_t *roots, *coefficients; /* in t */
  int *factors;                   /* the one that each root belongs to */
} course_t;

/* One step, from z = start by `length`. */
typedef struct {
  complex_t start, length;
  const rule_t *rule;
  double rho;
} stride_t;

/* With n nodes, next to a pole of order p, a step's error is about CAUTION (n/2)^p ρ^(−2n). */
static const double CAUTION = 30;
static const double ON_LINE = 1e-6;  /* the slope below which a root's side is not certain */
static const double RESOLVED = 1e-2; /* the share of its size to which a root is trusted */
/* A leading coefficient below this share of the constant one has roots too far away to count. */
static const double NEGLIGIBLE = 1e-40;

INLINE scalar_t first_lane(const complex_t *z) {
  return scalar(z->re.word[0][0], z->im.word[0][0]);
}

/* c + a b */
NOINLINE complex_t sum_of(complex_t c, const complex_t *a, const complex_t *b) {
  add_scaled(&c, a, b);
  return c;
}

/* a − b */
NOINLINE complex_t difference(complex_t a, const complex_t *b) {
  add_signed(&a, -1, b);
  tidy_both(&a);
  return a;
}

/* Sets the tapes' inputs: the point at z, and `length` times the line's direction. */
static void place(course_t *c, const complex_t *z, const complex_t *length) {
  const line_t *line = &c->line;
  for (int64_t k = 0, other = line->variables; k < line->variables; k++, other++) {
    c->inputs[k] = sum_of(line->origin[k], z, line->direction + k);
    c->input_sizes[k] = moduli(rough_of(c->inputs + k)) + moduli(rough_of(line->origin + k));
    multiply(c->inputs + other, length, line->direction + k);
    c->input_sizes[other] = moduli(rough_of(c->inputs + other));
  }
}

/* Replays the tape of A there. */
INLINE void run_entries(course_t *c) {
  run(c->machine, c->equations->entries, c->inputs, 1, c->input_sizes);
}

/* Replays a tape of homogeneous polynomials there, in a unit that is the same for the whole line
   and keeps high powers in range. */
static void run_in_units(course_t *c, const code_t *code) {
  const int64_t count = 2 * c->line.variables;
  double size = 1e-300;
  for (int64_t k = 0; k < c->line.variables; k++) {
    const scalar_t origin = first_lane(c->line.origin + k);
    size = fmax(size, rough_modulus(origin) + rough_modulus(first_lane(c->line.direction + k)));
  }
  const double factor = ldexp(1, -ilogb(size));
  for (int64_t k = 0; k < code->inputs; k++) {
    c->input_sizes[count + k] = c->input_sizes[k] * factor;
    for (int w = 0; w < WORDS; w++) {
      c->inputs[count + k].re.word[w] = c->inputs[k].re.word[w] * factor;
      c->inputs[count + k].im.word[w] = c->inputs[k].im.word[w] * factor;
    }
  }
  run(c->machine, code, c->inputs + count, 1, c->input_sizes + count);
}

static course_t new_course(arena_t *arena, const equations_t *equations, const effort_t *effort,
                           machine_t *machine) {
  const int64_t variables = equations->entries->inputs / 2;
  course_t c;
  c.equations = equations;
  c.effort = effort;
  c.machine = machine;
  c.line.variables = variables;
  c.line.origin = TAKE(arena, variables, complex_t);
  c.line.direction = TAKE(arena, variables, complex_t);
  c.inputs = TAKE(arena, 4 * variables, complex_t);
  c.input_sizes = TAKE(arena, 4 * variables, lanes_t);
  c.least_rho = TAKE(arena, effort->rule_count, double);
  c.roots = TAKE(arena, equations->surfaces->output_count, scalar_t);
  c.factors = TAKE(arena, equations->surfaces->output_count, int);
  c.coefficients = TAKE(arena, equations->surfaces->output_count, scalar_t);
  for (int k = 0; arena->memory && k < effort->rule_count; k++) {
    const double nodes = effort->rules[k].nodes;
    const double factor = CAUTION * pow(nodes / 2, equations->highest_pole);
    c.least_rho[k] = pow(factor / effort->tolerance, 0.5 / nodes);
  }
  return c;
}

/* Sets out from z = start, and finds the roots on the way to `end`. Returns whether that way is
   clear so far. A root close to the end is judged only from nearer by. */
static int set_course(course_t *c, complex_t start, complex_t end) {
  const complex_t span = difference(end, &start);
  c->start = start;
  c->end = end;
  c->done = 0;
  c->root_count = 0;
  place(c, &start, &span);
  run_in_units(c, c->equations->surfaces);
  for (int factor = 0, output = 0; factor < c->equations->factors; factor++) {
    int degree = c->equations->degrees[factor];
    for (int k = 0; k <= degree; k++) {
      complex_t z;
      read_output(c->machine, output++, &z);
      c->coefficients[k] = first_lane(&z);
    }
    const double size = rough_modulus(c->coefficients[0]);
    if (!(size > 0 && size < INFINITY)) return 0;
    while (rough_modulus(c->coefficients[degree]) < NEGLIGIBLE * size) degree--;
    if (degree) find_roots(c->coefficients, degree, c->roots + c->root_count);
    for (int k = 0; k < degree; k++) c->factors[c->root_count++] = factor;
  }
  for (const scalar_t *t = c->roots; t < c->roots + c->root_count; t++) {
    if (!isfinite(t->re + t->im)) return 0;
    if (fabs(t->im) <= ON_LINE * t->re && t->re < 1 - RESOLVED / 10) return 0;
  }
  return 1;
}

/* Whether two of the course's roots lie within the rhombus that two sideways paths of this height
   enclose: any two, or only those of one surface. A factor's roots are neighbours. */
static int encloses_two_roots(const course_t *c, double height, int of_one_surface) {
  for (int k = 0, last = -1; k < c->root_count; k++) {
    const scalar_t t = c->roots[k];
    if (t.re < 0 || t.re > 1 || fabs(t.im) > 2 * height * fmin(t.re, 1 - t.re)) continue;
    if (last >= 0 && (c->factors[k] == last || !of_one_surface)) return 1;
    last = c->factors[k];
  }
  return 0;
}

/* Chooses the next step: the smallest rule that reaches the end, or else the largest as far as it
   goes. Returns 0 if a singular point is in the way. */
static int next_stride(course_t *c, stride_t *stride) {
  const int last = c->effort->rule_count - 1;
  complex_t span = difference(c->end, &c->start), t = constant(c->done, 0);
  double length = longest_step(c->roots, c->root_count, c->done, c->least_rho[last]);
  if (!(length > 0)) return 0;
  /* The roots are too rough for a step so much shorter than the way so far: find them anew. */
  if (fmin(length, 1 - c->done) < RESOLVED * c->done)
    return set_course(c, sum_of(c->start, &t, &span), c->end) && next_stride(c, stride);
  const double next = fmin(c->done + length, 1);
  int rule = 0;
  stride->rho = rho_of(c->roots, c->root_count, c->done, next);
  while (rule < last && stride->rho < c->least_rho[rule]) rule++;
  stride->rule = c->effort->rules + rule;
  stride->start = sum_of(c->start, &t, &span);
  t = difference(constant(next, 0), &t);
  multiply(&stride->length, &t, &span);
  c->done = next;
  return 1;
}

/* The nodes on the way between two values of z: NaN if a singular point lies on it, and infinite if
   they are more than `most`. */
static double count_nodes(course_t *c, complex_t start, complex_t end, double most) {
  double nodes = 0;
  stride_t stride;
  if (!set_course(c, start, end)) return NAN;
  while (c->done < 1) {
    if (!next_stride(c, &stride)) return NAN;
    nodes += stride.rule->nodes;
    if (nodes > most) return INFINITY;
  }
  return nodes;
}
