/* The one-loop stages at a point, in numbers of WORDS doubles. Each lane takes a slightly different path. */
static const double REACH = 0.5;

/* Of the rays to η = 0 that give the physical sheet, one that keeps off the singular points; or NULL. */
static const double *choose_direction(const stages_t *s, const complex_t *singular, const complex_t *entries) {
  double size = 0, highest = -INFINITY, leftmost = INFINITY, widest = -1;
  for (int64_t k = 0; k < s->entries; k++) {
    size = fmax(size, size_of(entries + k));
    highest = fmax(highest, entries[k].im.word[0][0]), leftmost = fmin(leftmost, entries[k].re.word[0][0]);
  }
  if (highest > 1e-13 * size && leftmost < -1e-13 * size) return NULL;
  const double *best = NULL, *d = s->directions + (highest > 1e-13 * size) * TURNS * (2 + 2 * MOST_WORDS);
  for (int turn = 0; turn < TURNS && widest < 0.5; turn++, d += 2 + 2 * MOST_WORDS) {
    double gap = 1; /* 1 − cos of the angle to the nearest */
    for (const complex_t *z = singular; z < singular + s->corners; z++)
      gap = fmin(gap, 1 - (z->re.word[0][0] * d[0] + z->im.word[0][0] * d[1]) / size_of(z));
    if (gap > widest) widest = gap, best = d;
  }
  return best;
}

/* The series at the start is cut off and rounded alike in all lanes, so that its error would not show by itself. */
static void blur(complex_t *z, lanes_t shares) {
  const number_t by = {{shares}};
  const complex_t before = *z;
  add_product(&z->re, 1, &by, &before.re), add_product(&z->im, 1, &by, &before.im), tidy_both(z);
}

/* The last input of some tapes. It changes their unit, so that each lane rounds off other digits of a tiny mass. */
static complex_t stretches(void) {
  complex_t z = number(0, 0);
  z.re.word[0] = (lanes_t){0, 0.1372, 0.3819, 0.7154};
  return z;
}

/* From the variables, which have a stretch and then room after them, to the masters' series in `values`. */
static int flow(const stages_t *s, complex_t *slots, complex_t *known, int bits, complex_t *values) {
  const int64_t variables = s->variables->output_count, watched = 2 * s->corners + s->entries;
  complex_t *singular = known + s->start->inputs, path[2];
  complex_t *factors = apply(s->singular, slots, known, singular), *state = factors + s->factors->output_count;
  for (const complex_t *z = singular; z < factors; z++)
    if (!isfinite(size_of(z))) return SINGULAR;
  for (const complex_t *z = singular; z < singular + s->corners; z++) /* a zero, but for the noise */
    if (size_of(z) < 1e-8 * fabs(z->re.word[0][1])) return SINGULAR;
  memcpy(known + variables, singular + watched, (factors - singular - watched) * sizeof *known);
  const double *d = choose_direction(s, singular, singular + 2 * s->corners);
  if (!d) return BRANCH_CUT;

  /* The series at both ends have a fixed length, so more bits sum them further from their radius. */
  const double reach = exp2(-(bits + 5.0) / s->end_terms);
  double radius = 0, goal = INFINITY;
  for (int64_t k = 0; k < s->corners; k++) radius = fmax(radius, size_of(singular + k)), goal = fmin(goal, size_of(singular + k));
  int exponent;
  frexp(radius / reach, &exponent), radius = ldexp(1, exponent), goal *= reach;
  path[0] = number(exponent, 0), path[1] = spread(d + 2);
  apply(s->factors, slots, path, factors);
  path[1] = number(radius * d[0], radius * d[1]);
  player_t player = begin(s->start, slots);
  put(&player, known, s->start->inputs - 1), put(&player, path + 1, 1), play(&player, state);
  for (int64_t k = 0; k < s->start->output_count; k++) blur(state + k, ldexp(1, -bits - 1) * moves_for(k));
  for (int steps = 0; radius > goal; steps++) {
    double room = s->is_divergent ? radius : INFINITY;
    for (const complex_t *z = singular; z < singular + s->corners; z++)
      room = fmin(room, hypot(z->re.word[0][0] - radius * d[0], z->im.word[0][0] - radius * d[1]));
    if (steps > 2000) return SINGULAR;
    radius = fmax(radius - REACH * room, goal);
    const lanes_t radii = radius * (lanes_t){1, 1 + 0x1p-8, 1 - 0x1p-8, 1 - 0x1p-7}; /* enough to show what `finish` cuts off */
    path[0] = path[1], path[1].re.word[0] = radii * d[0], path[1].im.word[0] = radii * d[1];
    take_step(s, slots, known, path, state, bits - 53);
  }
  player = begin(s->finish, slots);
  put(&player, known, s->start->inputs - 1), put(&player, path + 1, 1), put(&player, factors, state - factors + s->start->output_count);
  play(&player, values);
  return OK;
}

/* From the parameters and the weights, which have room after them, to the results in `out`. That may
   be their own place. The flow works to this many bits. Returns a status. */
static int run_stages(const stages_t *s, complex_t *slots, complex_t *given, int bits,
                      complex_t *out) {
  const int64_t masters = s->finish->output_count;
  complex_t *series = given + s->variables->inputs + s->weights;
  complex_t *stretch = apply(s->variables, slots, given, series + masters);
  *stretch = stretches();
  const int status = masters ? flow(s, slots, series + masters, bits, series) : OK;
  if (status) return status;
  *stretch = stretches(); /* the flow has used its place */
  apply(s->back, slots, given, out);
  return OK;
}
