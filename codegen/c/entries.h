/* The entries of A at a step's nodes: from the tape, or from a few of its runs on the same line.

   On a line, an entry times its known denominator is a polynomial of low degree. So a long walk
   samples those polynomials once, and then interpolates. The samples are in Leja's order, in which
   any first few of them are well spread: each entry takes only as many as its degree needs. */
typedef struct {
  int64_t vectors;                /* of samples */
  int are_real, have_real_places; /* whether the values are real, and whether their z are */
  complex_t *places;              /* their values of z */
  complex_t *values;              /* for each entry, its numerator there */
  double *noise;                  /* and the largest noise of those that it takes */
  complex_t *weights;  /* barycentric, for the first vector of samples, the first two, and so on */
  complex_t *basis;    /* Lagrange's polynomials at some nodes, for the same sets of samples */
  complex_t *inverses; /* of the distances from those nodes to the samples */
  double *growth;      /* for each set, by how much those magnify noise */
  complex_t *denominators;    /* or their reciprocals, at one vector of samples or of nodes */
  lanes_t *denominator_noise; /* relative */
  scalar_t *order;            /* room to sort the places in */
} samples_t;

static const double PI = 3.141592653589793;
static const double END_GAP = 0.02; /* of a segment; the tape is at its worst next to either end */

/* The noise of a number whose last words are too small for doubles. */
INLINE double underflow(void) { return ldexp(1e-300, 53 * WORDS); }

static samples_t new_samples(arena_t *arena, const equations_t *equations) {
  const int64_t vectors = (equations->most_samples + WIDTH - 1) / WIDTH;
  const int64_t entries = equations->system->entries, sets = vectors * (vectors + 1) / 2;
  samples_t s;
  s.vectors = vectors;
  s.places = TAKE(arena, vectors, complex_t);
  s.values = TAKE(arena, entries * vectors, complex_t);
  s.noise = TAKE(arena, entries, double);
  s.weights = TAKE(arena, sets, complex_t);
  s.basis = TAKE(arena, sets * WIDTH, complex_t);
  s.inverses = TAKE(arena, vectors * WIDTH, complex_t);
  s.growth = TAKE(arena, vectors, double);
  s.denominators = TAKE(arena, equations->denominators->output_count, complex_t);
  s.denominator_noise = TAKE(arena, equations->denominators->output_count, lanes_t);
  s.order = TAKE(arena, vectors * WIDTH, scalar_t);
  return s;
}

/* The z of one vector of a step's nodes. */
static complex_t nodes_of(const stride_t *stride, int vector) {
  complex_t times = constant(0, 0);
  times.re = stride->rule->times[vector];
  return sum_of(stride->start, &times, &stride->length);
}

/* Fills the step's A, and each entry's largest noise, by a run of the tape for each vector. */
static void evaluate_by_tape(course_t *c, const stride_t *stride, step_t *step, double *noise) {
  const int64_t entries = step->system->entries;
  memset(noise, 0, entries * sizeof *noise);
  step->is_real = 1;
  for (int v = 0; v < step->vectors; v++) {
    const complex_t z = nodes_of(stride, v);
    place(c, &z, &stride->length);
    run_entries(c);
    step->is_real &= c->machine->all_real;
    for (int64_t e = 0; e < entries; e++)
      noise[e] = largest(read_output(c->machine, e, step->a + e * step->vectors + v), noise[e]);
  }
}

/* Puts points in Leja's order: each is as far as can be from those before it. */
static void order_by_leja(scalar_t *z, int count) {
  for (int k = 1; k < count; k++) {
    int best = k;
    double most = 0;
    for (int j = k; j < count; j++) {
      double product = 1;
      for (int i = 0; i < k; i++) product *= distance(scalar(z[j].re, z[j].im - z[i].im), z[i].re);
      if (product > most) {
        most = product;
        best = j;
      }
    }
    const scalar_t chosen = z[best];
    z[best] = z[k];
    z[k] = chosen;
  }
}

/* Places the samples on the unit circle, or at Chebyshev's nodes between z = 0 and 1. */
static void place_samples(samples_t *s, int is_round) {
  const int count = s->vectors * WIDTH;
  for (int k = 0; k < count; k++) {
    const double angle = PI * (k + 0.5) / count;
    s->order[k] = is_round ? scalar(cos(2 * angle), sin(2 * angle))
                           : scalar(0.5 + (0.5 - END_GAP) * cos(angle), 0);
  }
  order_by_leja(s->order, count);
  memset(s->places, 0, s->vectors * sizeof *s->places);
  for (int k = 0; k < count; k++) {
    s->places[k / WIDTH].re.word[0][k % WIDTH] = s->order[k].re;
    s->places[k / WIDTH].im.word[0][k % WIDTH] = s->order[k].im;
  }
  s->have_real_places = !is_round;
}

/* The weight of a sample in a set is 1 over the product of its distances to the others. */
static void find_weights(samples_t *s) {
  for (int v = 0; v < s->vectors; v++) {
    complex_t product = constant(1, 0);
    for (int k = 0; k < s->vectors * WIDTH; k++) {
      const int set = k / WIDTH;
      const complex_t other = from_lane(s->places, k);
      complex_t gap = difference(s->places[v], &other);
      if (set == v) gap.re.word[0][k % WIDTH] = 1;
      multiply(&product, &product, &gap);
      if (k % WIDTH == WIDTH - 1 && set >= v)
        invert_complex(s->weights + set * (set + 1) / 2 + v, &product);
    }
  }
}

/* Fills s->denominators with those or their reciprocals, where the course's inputs are. */
static void find_denominators(course_t *c, samples_t *s, const code_t *code) {
  run_in_units(c, code);
  for (int64_t k = 0; k < code->output_count; k++) {
    const lanes_t noise = read_output(c->machine, k, s->denominators + k);
    s->denominator_noise[k] = (noise + underflow()) / moduli(rough_of(s->denominators + k));
  }
}

/* Samples the numerators on the course's line; see `place_samples`. */
static void take_samples(course_t *c, samples_t *s, int is_round) {
  const int64_t entries = c->equations->system->entries;
  const complex_t one = constant(1, 0);
  place_samples(s, is_round);
  find_weights(s);
  memset(s->noise, 0, entries * sizeof *s->noise);
  s->are_real = 1;
  for (int v = 0; v < s->vectors; v++) {
    place(c, s->places + v, &one);
    find_denominators(c, s, c->equations->denominators);
    run_entries(c);
    s->are_real &= c->machine->all_real;
    for (int64_t e = 0; e < entries; e++) {
      const int32_t below = c->equations->quotients[2 * e];
      if (v * WIDTH >= c->equations->quotients[2 * e + 1]) continue;
      complex_t entry, *value = s->values + e * s->vectors + v;
      lanes_t noise = read_output(c->machine, e, &entry);
      multiply(value, &entry, s->denominators + below);
      noise *= moduli(rough_of(s->denominators + below));
      noise += underflow() + moduli(rough_of(value)) * (1 + s->denominator_noise[below]);
      s->noise[e] = largest(noise, s->noise[e]);
    }
  }
}

/* Fills s->basis and s->growth, at a vector of nodes. */
static void find_basis(samples_t *s, const complex_t *z) {
  complex_t product = constant(1, 0), *basis = s->basis;
  for (int set = 0; set < s->vectors; set++) {
    for (int k = set * WIDTH; k < (set + 1) * WIDTH; k++) {
      const complex_t sample = from_lane(s->places, k), gap = difference(*z, &sample);
      multiply(&product, &product, &gap);
      invert_complex(s->inverses + k, &gap);
    }
    lanes_t growth = {0};
    for (int k = 0; k < (set + 1) * WIDTH; k++, basis++) {
      *basis = from_lane(s->weights + set * (set + 1) / 2, k);
      multiply(basis, basis, s->inverses + k);
      multiply(basis, basis, &product);
      growth += moduli(rough_of(basis));
    }
    s->growth[set] = largest(growth, 0);
  }
}

/* An entry's numerator at the nodes of s->basis, from this many samples. */
INLINE complex_t interpolate(const samples_t *s, int64_t entry, int count) {
  const int set = (count - 1) / WIDTH;
  const complex_t *basis = s->basis + set * (set + 1) / 2 * WIDTH;
  complex_t sum = constant(0, 0);
  for (int k = 0; k < (set + 1) * WIDTH; k++) {
    const complex_t *values = s->values + entry * s->vectors + k / WIDTH;
    const double *re = (const double *)&values->re + k % WIDTH;
    const double *im = (const double *)&values->im + k % WIDTH;
    add_multiple(&sum.re, 1, re, WIDTH, &basis[k].re);
    if (s->are_real) continue;
    add_multiple(&sum.im, 1, im, WIDTH, &basis[k].re);
    if (s->have_real_places) continue;
    add_multiple(&sum.re, -1, im, WIDTH, &basis[k].im);
    add_multiple(&sum.im, 1, re, WIDTH, &basis[k].im);
  }
  tidy_both(&sum);
  return sum;
}

/* As `evaluate_by_tape`, from the samples. */
static void evaluate_by_samples(course_t *c, samples_t *s, const stride_t *stride, step_t *step,
                                double *noise) {
  const int64_t entries = step->system->entries;
  memset(noise, 0, entries * sizeof *noise);
  step->is_real = s->are_real;
  for (int v = 0; v < step->vectors; v++) {
    const complex_t z = nodes_of(stride, v);
    find_basis(s, &z);
    place(c, &z, &stride->length);
    find_denominators(c, s, c->equations->reciprocals);
    for (int64_t k = 0; k < c->equations->reciprocals->output_count; k++)
      multiply(s->denominators + k, s->denominators + k, &stride->length);
    for (int64_t e = 0; e < entries; e++) {
      const int32_t below = c->equations->quotients[2 * e];
      const int32_t count = c->equations->quotients[2 * e + 1];
      const complex_t numerator = interpolate(s, e, count), *factor = s->denominators + below;
      complex_t *a = step->a + e * step->vectors + v;
      multiply(a, &numerator, factor);
      lanes_t own = s->noise[e] * s->growth[(count - 1) / WIDTH] * moduli(rough_of(factor));
      own += moduli(rough_of(a)) * s->denominator_noise[below];
      noise[e] = largest(own, noise[e]);
    }
  }
}
