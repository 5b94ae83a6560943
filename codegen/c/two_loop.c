/* Two-loop series at a point, in numbers of WORDS doubles: the masters walk there from a known point nearby,
   and go through the transposed reduction. The lanes that are moved also get samples of the masters' errors. */
static const double LEAST_DIGITS = RUNG ? 24 : 0, MOST_DIGITS = RUNG ? 38 : 22, SPARE_DIGITS = 3; /* of a walk */
static const double LOUDEST = 1e-8, PATIENCE[] = {10, 1e6};

enum { DIVIDED_BY_ZERO = -1 }; /* by a tape at the point itself, after the masters have arrived */

typedef struct { double *start, *target, *corner, *values, *errors; char *memory; } room_t;

/* The known points that are the least far, in relative changes of the functions that may be singular. */
static void find_nearest(const stages_t *s, const complex_t *walls, int64_t *best, double *costs) {
  const int64_t count = s->walls->output_count - s->coefficients;
  for (int k = 0; k < CANDIDATES; k++) best[k] = 0, costs[k] = INFINITY;
  for (int64_t point = 0; point < s->known; point++) {
    double cost = 0;
    for (int64_t k = 0; k < count && cost < costs[CANDIDATES - 1]; k++) {
      const double *z = s->known_walls + 2 * (point * count + k), re = walls[k].re.word[0][0], im = walls[k].im.word[0][0];
      const double gap = fabs(z[0] - re) + fabs(z[1] - im), size = fmin(fabs(z[0]) + fabs(z[1]), fabs(re) + fabs(im));
      cost = fmax(cost, gap / size * (z[0] * re < 0 ? 10 : 1));
    }
    for (int k = CANDIDATES - 1; k >= 0 && cost < costs[k]; k--) {
      if (k < CANDIDATES - 1) best[k + 1] = best[k], costs[k + 1] = costs[k];
      best[k] = point, costs[k] = cost;
    }
  }
}

/* Returns a status. */
static int walk_to(walk_t *walk, const double *from, const double *to, double reach, int is_detour, room_t room) {
  const uint64_t seed = 1 + is_detour + (to == room.corner);
  int64_t nodes = 0;
  walk->patience = PATIENCE[is_detour];
  walk_lines(walk, 1, from, to, &seed, room.values, room.errors, &reach, &nodes, room.memory);
  return reach == 0 ? OK : reach < 0 ? UNSTABLE : UNREACHED;
}

/* Numbers of a known point, in the words that are used here. */
static void load_known(const double *known, int64_t count, double *out) {
  for (int64_t k = 0; k < count; k++)
    for (int part = 0; part < 2 * WORDS; part++) *out++ = part < 2 * KNOWN_WORDS ? known[2 * KNOWN_WORDS * k + part] : 0;
}

/* Straight if that meets no singular point, and else around it. Returns a status. */
static int carry(const stages_t *s, walk_t *walk, int64_t point, double cost, room_t room) {
  const int64_t size = walk->code->inputs * WORDS, count = walk->system->unknowns;
  const double *start = room.start;
  load_known(s->points + point * s->walls->inputs * 2 * KNOWN_WORDS, s->walls->inputs, room.start);
  double length = 0;
  for (int k = 0; k < size; k += 2 * WORDS) length = fmax(length, hypot(start[k] - room.target[k], start[k + 1] - room.target[k + 1]));
  memset(room.corner, 0, size * sizeof(double));
  for (int k = 0; k < size; k += 2 * WORDS) {
    room.corner[k] = (start[k] + room.target[k]) / 2;
    room.corner[k + 1] = (start[k + 1] + room.target[k + 1] - length * s->lift[k / (2 * WORDS)]) / 2;
  }
  int status = UNREACHED;
  for (int is_detour = 0; is_detour <= s->has_lift && status != OK; is_detour++) {
    load_known(s->values + point * count * 2 * KNOWN_WORDS, count, room.values);
    memcpy(room.errors, s->errors + point * count * 2 * PROBES, sizeof(double) * count * 2 * PROBES);
    if (!is_detour) status = walk_to(walk, start, room.target, fmin(fmax(2 / cost, 1e-3), 1e6), 0, room);
    else if ((status = walk_to(walk, start, room.corner, 0.5, 1, room)) == OK) status = walk_to(walk, room.corner, room.target, 0.5, 1, room);
  }
  return status;
}

/* The kernel is recorded for each place of the time axis among the pivots. So the axes of space are put in
   the order in which elimination takes them, as `axes`. Returns that place. */
static int choose_axes(const stages_t *s, const complex_t *given, int *axes) {
  double re[4][4] = {{0}}, im[4][4] = {{0}};
  int is_taken[4] = {0}, time = 0;
  for (int k = 0; k < 4 * s->legs; k++) re[k / 4][k % 4] = given[k].re.word[0][0], im[k / 4][k % 4] = given[k].im.word[0][0];
  for (int k = 0, space = 1; k < 4; k++) {
    int p = -1;
    for (int a = 0; a < 4; a++)
      if (!is_taken[a] && (p < 0 || hypot(re[k][a], im[k][a]) > hypot(re[k][p], im[k][p]))) p = a;
    is_taken[p] = 1;
    if (p) axes[space++] = p; else time = k, axes[0] = 0;
    for (int row = k + 1; row < s->legs; row++) {
      const double norm = re[k][p] * re[k][p] + im[k][p] * im[k][p];
      const double x = (re[row][p] * re[k][p] + im[row][p] * im[k][p]) / norm, y = (im[row][p] * re[k][p] - re[row][p] * im[k][p]) / norm;
      for (int a = 0; a < 4; a++) re[row][a] -= x * re[k][a] - y * im[k][a], im[row][a] -= x * im[k][a] + y * re[k][a];
    }
  }
  return time;
}

/* From the masters in the `room` to the results, which take the place of `out`. */
static void reduce(const stages_t *s, complex_t *slots, const complex_t *given, const complex_t *x, room_t room, complex_t *out) {
  const int64_t coordinates = s->walls->inputs, count = the_walk.system->unknowns, parameters = s->variables->inputs;
  player_t player = begin(s->change, slots);
  for (int k = 0; k < coordinates; k++) *player.next++ = spread(room.target + 2 * WORDS * k);
  for (int k = 0; k < coordinates; k++) *player.next++ = x[s->coordinates[k]];
  for (int i = 0; i < count; i++, player.next++) {
    const double *first = room.errors + 2 * s->place[i], *second = first + 2 * count;
    *player.next = spread(room.values + 2 * WORDS * s->place[i]);
    deposit(&player.next->re, 0, (lanes_t){0, first[0], second[0], first[0] - second[0]});
    deposit(&player.next->im, 0, (lanes_t){0, first[1], second[1], first[1] - second[1]}), tidy_both(player.next);
  }
  play(&player, out);
  player = begin(s->integrals, slots);
  put(&player, x, s->variables->output_count), put(&player, out, count), play(&player, out);

  int axes[4];
  player = begin(s->kernels[choose_axes(s, given, axes)], slots);
  for (int k = 0; k < parameters; k++) *player.next++ = given[k < 4 * s->legs ? k - k % 4 + axes[k % 4] : k];
  const int64_t size = player.code->output_count, rows = size / s->orders;
  put(&player, out, s->integrals->output_count), play(&player, out + size);
  const int32_t *places = s->monomials + rows * (2 * (axes[1] - 1) + (axes[2] > axes[3]));
  for (int64_t k = 0; k < size; k++) out[k] = out[size + k - k % rows + places[k % rows]];
  if (!s->weights) return;
  player = begin(s->sum, slots);
  put(&player, given + parameters, s->weights), put(&player, out, size), play(&player, out);
}

/* Moves the point in all lanes by less than its rounding, in a direction that no tape prefers. */
static void step_aside(complex_t *given, int64_t count) {
  for (int64_t k = 0; k < count; k++) {
    const double share = ROUNDING * sin(1.0 + k * k);
    deposit(&given[k].re, 1, share * given[k].re.word[0]);
    deposit(&given[k].im, 1, share * given[k].im.word[0]);
    tidy_both(given + k);
  }
}

/* An attempt at the point, or just beside it. Returns a status, or DIVIDED_BY_ZERO. */
static int attempt_at(const stages_t *s, const double *parameters, const double *weights,
                      int is_aside, double tolerance, double *bits, double *values,
                      double *errors, double *work) {
  const int64_t count = the_walk.system->unknowns, size = 2 * WORDS * s->walls->inputs;
  complex_t *slots = (complex_t *)cache_aligned(work), *given = slots + s->slots;
  if (!rounds_as_written()) return UNSTABLE;
  if (!lies_on(s->tests, slots, parameters, given)) return OFF_SHELL;
  complex_t *x = shaken(weights, s->weights, shaken(parameters, s->variables->inputs, given));
  if (is_aside) step_aside(given, s->variables->inputs);
  for (int step = 0; step < 3; step++) apply(s->snap, slots, given, given);
  complex_t *out = apply(s->variables, slots, given, x);
  room_t room = {(double *)(slots + s->room), NULL, NULL, NULL, NULL, NULL};
  room.target = room.start + size, room.corner = room.target + size, room.values = room.corner + size, room.errors = room.values + 2 * WORDS * count;
  room.memory = (char *)cache_aligned(room.errors + 2 * PROBES * count);
  for (int k = 0; k < s->walls->inputs; k++) out[k] = x[s->coordinates[k]], store_lane(room.target + 2 * WORDS * k, out + k, 0);

  const complex_t *end = apply(s->walls, slots, out, out);
  double largest_size = 0, highest = 0, leftmost = 0, costs[CANDIDATES];
  for (const complex_t *z = end - s->coefficients; z < end; z++) {
    largest_size = larger(largest_size, size_of(z));
    highest = fmax(highest, z->im.word[0][0]), leftmost = fmin(leftmost, z->re.word[0][0]);
  }
  if (!isfinite(largest_size)) return SINGULAR;
  if (highest > 1e-13 * largest_size) return leftmost < 0 ? BRANCH_CUT : UNREACHED;
  int64_t nearest[CANDIDATES];
  find_nearest(s, out, nearest, costs);
  if (!isfinite(costs[0])) return SINGULAR;

  walk_t walk = the_walk;
  walk.code = s->equations[RUNG];
  const int has_successor = RUNG < ATTEMPTS - 1; /* which may get through where this attempt does not */
  int status = has_successor ? UNSTABLE : UNREACHED;
  double digits = fmin(fmax(*bits * log10(2), fmax(s->digits, LEAST_DIGITS)), MOST_DIGITS), before = INFINITY;
  for (int k = 0; k < CANDIDATES && isfinite(costs[k]);) {
    walk.tolerance = pow(10, -digits), walk.rule_count = fmin(fmax(round(1.3 * digits / 8), 2), the_walk.rule_count);
    walk.loudest = has_successor ? fmin(walk.tolerance / LOUDEST, LOUDEST) : LOUDEST;
    const int arrival = carry(s, &walk, nearest[k], costs[k], room);
    if (arrival == UNSTABLE && has_successor) return UNSTABLE;
    if (arrival != OK) {
      status = arrival == UNSTABLE ? arrival : status, k++;
      continue;
    }
    reduce(s, slots, given, x, room, out);
    const double excess = judge(s, out, values, errors, (double *)slots) / tolerance;
    if (isnan(excess)) return DIVIDED_BY_ZERO;
    if ((status = status_for(excess)) == OK) break;
    /* If a finer walk has not helped, the error is the rounding's or the known point's. */
    const int is_stuck = excess > before / 10 || digits == MOST_DIGITS;
    const double needed = digits + log10(excess) + SPARE_DIGITS;
    if (has_successor && (is_stuck || needed > MOST_DIGITS + 1)) {
      *bits = needed / log10(2);
      break;
    }
    digits = fmin(needed, MOST_DIGITS), before = excess, k += is_stuck;
  }
  return status;
}

/* See statuses.h. A tape's divisors include the pivots of its elimination, which vanish at harmless
   points such as m1^2 + m2^2 = m3^2. Just beside one they only cost digits, as the lanes then show. */
int attempt(const stages_t *s, const double *parameters, const double *weights, double tolerance,
            double *bits, double *values, double *errors, double *work) {
  const int status = attempt_at(s, parameters, weights, 0, tolerance, bits, values, errors, work);
  if (status != DIVIDED_BY_ZERO) return status;
  errors[0] = INFINITY; /* the series has been left unfinished */
  const int aside = attempt_at(s, parameters, weights, 1, tolerance, bits, values, errors, work);
  return aside == OK || aside == UNSTABLE ? aside : SINGULAR;
}
