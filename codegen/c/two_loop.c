/* Transported series at a point, in numbers of WORDS doubles: the masters walk there, and go through
   the transposed reduction. export/series/attempts.py defines the MOST_DIGITS of a walk.

   `given` holds the momenta's components, the masses and then the numerator's weights. Its lanes
   differ by a few roundings; see lone_point.h. */
static const double SPARE_DIGITS = 2; /* of a second walk, beyond those that the first has lacked */
/* On what four points show of a logarithm between them, which grows on until the input's rounding.
 */
static const double ROUGHNESS_MARGIN = 30;

/* The kernel is recorded for each place of the time axis among the pivots. So the axes of space are
   put in the order in which elimination takes them, as `axes`. Returns that place. */
static int choose_axes(const stages_t *s, const complex_t *given, int *axes) {
  scalar_t p[4][4];
  int is_taken[4] = {0}, time = 0;
  memset(p, 0, sizeof p);
  for (int k = 0; k < 4 * s->legs; k++) p[k / 4][k % 4] = first_lane(given + k);
  axes[0] = 0;
  for (int k = 0, space = 1; k < 4; k++) {
    int pivot = -1;
    for (int a = 0; a < 4; a++)
      if (!is_taken[a] && (pivot < 0 || distance(p[k][a], 0) > distance(p[k][pivot], 0))) pivot = a;
    is_taken[pivot] = 1;
    if (pivot) axes[space++] = pivot;
    else time = k;
    for (int row = k + 1; row < s->legs; row++) {
      const scalar_t share = quotient(scalar(-p[row][pivot].re, -p[row][pivot].im), p[k][pivot]);
      for (int a = 0; a < 4; a++) p[row][a] = plus_product(p[row][a], share, p[k][a]);
    }
  }
  return time;
}

/* From the masters in `out` to the results, which take their place. x holds the variables. */
static void reduce(const stages_t *s, complex_t *slots, const complex_t *given, const complex_t *x,
                   complex_t *out) {
  const int64_t parameters = s->variables->inputs;
  player_t player = begin(s->integrals, slots);
  put(&player, x, s->variables->output_count);
  put(&player, out, s->family->change->output_count);
  play(&player, out);

  int axes[4];
  player = begin(s->kernels[choose_axes(s, given, axes)], slots);
  for (int k = 0; k < parameters; k++)
    put(&player, given + (k < 4 * s->legs ? k - k % 4 + axes[k % 4] : k), 1);
  const int64_t size = player.code->output_count, rows = size / s->orders;
  put(&player, out, s->integrals->output_count);
  play(&player, out + size);
  /* Back to the caller's axes. The table's rows are the permutations in lexical order. */
  const int32_t *places = s->monomials + rows * (2 * (axes[1] - 1) + (axes[2] > axes[3]));
  for (int64_t k = 0; k < size; k++) out[k] = out[size + k - k % rows + places[k % rows]];
  if (!s->weights) return;
  player = begin(s->sum, slots);
  put(&player, given + parameters, s->weights);
  put(&player, out, size);
  play(&player, out);
}

/* Moves the point in a direction that no surface prefers: each mass by this share of itself, and
   each component by this share of its momentum. */
static void move_aside(const stages_t *s, complex_t *given, double share) {
  for (int64_t k = 0, last = 0; k < s->variables->inputs; k = last) {
    const int is_momentum = k < s->components;
    scalar_t size = is_momentum ? scalar(0, 0) : first_lane(given + k);
    last = k + (is_momentum ? 4 : 1);
    for (int64_t j = k; is_momentum && j < last; j++) size.re += size_of(given + j);
    for (int64_t j = k; j < last; j++) {
      const complex_t move = constant(size.re, size.im),
                      factor = constant(share * sin(1 + j * j), 0);
      add_scaled(given + j, &move, &factor);
    }
  }
}

/* The series at a point, after `move_aside` by a share that may be zero. Returns a status; for the
   other arguments, see statuses.h. */
static int attempt_at(const stages_t *s, const double *parameters, const double *weights,
                      double share, double tolerance, double *bits, double *values, double *errors,
                      double *work) {
  complex_t *slots = (complex_t *)cache_aligned(work), *given = slots + s->slots;
  if (!lies_on(s->tests, slots, parameters, given)) return OFF_SHELL;
  complex_t *x = shaken(weights, s->weights, shaken(parameters, s->variables->inputs, given));
  if (share) move_aside(s, given, share);
  /* Each step comes closer to the locus, and a point that was moved aside starts further off. */
  for (int step = 0; step < (share ? 5 : 3); step++) apply(s->snap, slots, given, given);
  complex_t *out = apply(s->variables, slots, given, x);
  double digits = fmin(fmax(*bits * log10(2), s->family->digits), MOST_DIGITS), before = INFINITY;
  for (;;) {
    const int status = masters_at(s->family, x, digits, slots, (char *)(slots + s->room), out);
    if (status == NO_SUPPORT) {
      memset(values, 0, 2 * s->outputs * sizeof *values);
      memset(errors, 0, s->outputs * sizeof *errors);
      return OK;
    }
    if (status != OK) return status;
    reduce(s, slots, given, x, out);
    const double excess = judge(s, out, values, errors, (double *)slots) / tolerance;
    if (!(excess > 1)) return status_for(excess);
    /* If a finer walk has not helped, the error is the rounding's or the known point's. */
    const double needed = digits + log10(excess) + SPARE_DIGITS;
    *bits = needed / log10(2);
    if (excess > before / 10 || digits == MOST_DIGITS) return UNSTABLE;
    if (WORDS < MOST_WORDS && needed > MOST_DIGITS + 1) return UNSTABLE;
    digits = fmin(needed, MOST_DIGITS);
    before = excess;
  }
}

/* The series at a point where the equations or a tape are singular, as the mean of those on both
   sides. Two more at twice the distance show whether it is smooth there. Returns a status. */
static int attempt_between(const stages_t *s, const double *parameters, const double *weights,
                           double tolerance, double *bits, double *values, double *errors,
                           double *work) {
  static const double sides[] = {-2, -1, 1, 2};
  const int64_t count = s->outputs, rows = count / s->orders;
  double *found = work, *bounds = found + 8 * count, *scales = bounds + 4 * count;
  /* The mean errs by the square of the move, which so stays far below the tolerance. */
  for (int k = 0; k < 4; k++) {
    const int status =
        attempt_at(s, parameters, weights, sides[k] * sqrt(tolerance) / 300, tolerance / 10, bits,
                   found + 2 * k * count, bounds + k * count, scales + rows);
    if (status != OK) return SINGULAR;
  }
  memset(scales, 0, rows * sizeof *scales);
  for (int64_t k = 0; k < count; k++) {
    errors[k] = bounds[count + k] + bounds[2 * count + k];
    for (int64_t part = 2 * k; part < 2 * k + 2; part++) {
      const double *f = found + part, far = f[0] + f[6 * count], near = f[2 * count] + f[4 * count];
      values[part] = near / 2;
      /* Both vanish for a straight line: the first sees a kink, the second a jump or a pole. */
      const double skew = f[6 * count] - f[0] - 2 * (f[4 * count] - f[2 * count]);
      errors[k] += ROUGHNESS_MARGIN * (fabs(far - near) + fabs(skew));
      scales[s->groups[k % rows]] = fmax(scales[s->groups[k % rows]], fabs(values[part]));
    }
  }
  for (int64_t k = 0; k < count; k++)
    if (!(errors[k] <= tolerance * scales[s->groups[k % rows]])) return SINGULAR;
  return OK;
}

/* See statuses.h. Two words are too few for the points beside a singular one. */
int attempt(const stages_t *s, const double *parameters, const double *weights, double tolerance,
            double *bits, double *values, double *errors, double *work) {
  if (!rounds_as_written()) return UNSTABLE;
  const int status = attempt_at(s, parameters, weights, 0, tolerance, bits, values, errors, work);
  if (status != SINGULAR || WORDS == 2 || !s->may_go_between) return status;
  return attempt_between(s, parameters, weights, tolerance, bits, values, errors, work);
}
