/* One-loop series at a point, with their errors, in numbers of WORDS doubles.

   The first lane holds the point. The other three hold it moved by a few roundings, and take slightly
   different paths; so their differences show both the noise and what the input's rounding does. */
static const double REACH = 0.5, SAFETY = 50, ROUNDING = 0x1p-53;

typedef struct { const code_t *code; complex_t *slots, *next; } player_t;

INLINE double modulus(const complex_t *z) { return hypot(z->re.word[0][0], z->im.word[0][0]); }

INLINE complex_t number(double re, double im) {
  complex_t z = {{{re - (lanes_t){0}}}, {{im - (lanes_t){0}}}};
  return z;
}

static player_t begin(const code_t *code, complex_t *slots) {
  for (int64_t k = 0; k < code->constant_count; k++) {
    slots[k] = number(0, 0);
    for (int w = 0; w < WORDS; w++) slots[k].re.word[w] += code->constants[k * MOST_WORDS + w];
  }
  const player_t player = {code, slots, slots + code->constant_count};
  return player;
}

static void put(player_t *player, const complex_t *inputs, int64_t count) {
  memcpy(player->next, inputs, count * sizeof *inputs), player->next += count;
}

/* Once all inputs have been `put`. Returns the end of the outputs. */
static complex_t *play(const player_t *player, complex_t *out) {
  static const double signs[] = {1, -1};
  complex_t *slots = player->slots;
  for (const int32_t *row = player->code->rows, *end = row + 4 * player->code->steps; row < end; row += 4) {
    const complex_t *a = slots + row[2], *b = slots + row[3];
    const double sign = signs[row[0] & SUBTRACT];
    if (__builtin_expect(row[0] & INVERT, 0)) {
      invert_complex(slots + (row[0] >> 3), a);
      continue;
    }
    complex_t sum = slots[row[1]];
    add_product(&sum.re, sign, &a->re, &b->re), add_product(&sum.im, sign, &a->re, &b->im);
    add_product(&sum.re, -sign, &a->im, &b->im), add_product(&sum.im, sign, &a->im, &b->re);
    tidy_both(&sum), slots[row[0] >> 3] = sum;
  }
  for (int64_t k = 0; k < player->code->output_count; k++) *out++ = slots[player->code->outputs[k]];
  return out;
}

static complex_t *apply(const code_t *code, complex_t *slots, const complex_t *inputs, complex_t *out) {
  player_t player = begin(code, slots);
  put(&player, inputs, code->inputs);
  return play(&player, out);
}

/* From pairs of doubles. No two numbers move in parallel, so that their moves cannot cancel in all lanes. */
static complex_t *shaken(const double *given, int64_t count, complex_t *out) {
  static const double moves[] = {4, -6, 2, 6, -4, -2, 3};
  for (int64_t k = 0; k < count; k++, out++) {
    const lanes_t move = {0, moves[k % 7], moves[(k / 7 + 2 * k + 1) % 7], moves[(k / 49 + k * k + 3 * k + 2) % 7]};
    *out = number(given[2 * k], given[2 * k + 1]);
    out->re.word[0] *= 1 + move * ROUNDING, out->im.word[0] *= 1 + move * ROUNDING;
  }
  return out;
}

/* Whether the point has the locus' relations. The tape gives their residuals, and then bounds on those. */
static int lies_on(const code_t *tests, complex_t *slots, const double *parameters, complex_t *room) {
  const int64_t count = tests->inputs / 2, relations = tests->output_count / 2;
  for (int64_t k = 0; k < count; k++)
    room[k] = number(parameters[2 * k], parameters[2 * k + 1]), room[count + k] = number(modulus(room + k), 0);
  apply(tests, slots, room, room);
  for (int64_t k = 0; k < relations; k++)
    if (modulus(room + k) > modulus(room + relations + k)) return 0;
  return 1;
}

/* Of the rays to η = 0 that give the physical sheet, one that keeps off the singular points; or NULL. */
static const double *choose_direction(const stages_t *s, const complex_t *singular, const complex_t *entries) {
  double size = 0, highest = -INFINITY, leftmost = INFINITY, widest = -1;
  for (int64_t k = 0; k < s->entries; k++) {
    size = fmax(size, modulus(entries + k));
    highest = fmax(highest, entries[k].im.word[0][0]), leftmost = fmin(leftmost, entries[k].re.word[0][0]);
  }
  if (highest > 1e-13 * size && leftmost < -1e-13 * size) return NULL;
  const double *best = NULL, *d = s->directions + (highest > 1e-13 * size) * TURNS * (2 + 2 * MOST_WORDS);
  for (int turn = 0; turn < TURNS && widest < 0.5; turn++, d += 2 + 2 * MOST_WORDS) {
    double gap = 1; /* 1 − cos of the angle to the nearest */
    for (const complex_t *z = singular; z < singular + s->corners; z++)
      gap = fmin(gap, 1 - (z->re.word[0][0] * d[0] + z->im.word[0][0] * d[1]) / modulus(z));
    if (gap > widest) widest = gap, best = d;
  }
  return best;
}

/* The state from η = `path[0]` to `path[1]`. Each run of the tape adds a word's worth of terms. */
static void take_step(const stages_t *s, complex_t *slots, const complex_t *known, const complex_t *path, complex_t *state, double terms) {
  const int64_t size = s->start->output_count;
  const complex_t one = number(1, 0), *from = state;
  complex_t *out = state + size;
  for (int run = 0; run < WORDS; run++, from = out + size) {
    const complex_t done = number(run * terms, 0);
    player_t player = begin(s->step, slots);
    put(&player, known, s->start->inputs - 1), put(&player, &done, 1), put(&player, path, 2), put(&player, from, size);
    play(&player, out);
    if (!run) memset(state, 0, size * sizeof *state);
    for (int64_t k = 0; k < size; k++) add_complex_product(state + k, &one, 1, out + k), tidy_both(state + k);
  }
}

/* From the variables, which have room after them, to the masters' series in `values`. */
static int flow(const stages_t *s, complex_t *slots, complex_t *known, complex_t *values) {
  const int64_t variables = s->variables->output_count, watched = 2 * s->corners + s->entries;
  complex_t *singular = known + s->start->inputs, path[2];
  known[variables] = number(0, 0); /* ε, which nothing here depends on */
  complex_t *factors = apply(s->singular, slots, known, singular), *state = factors + s->factors->output_count;
  for (const complex_t *z = singular; z < factors; z++)
    if (!isfinite(modulus(z))) return SINGULAR;
  for (const complex_t *z = singular; z < singular + s->corners; z++) /* a zero, but for the noise */
    if (modulus(z) < 1e-8 * fabs(z->re.word[0][1])) return SINGULAR;
  memcpy(known + variables, singular + watched, (factors - singular - watched) * sizeof *known);
  const double *d = choose_direction(s, singular, singular + 2 * s->corners);
  if (!d) return BRANCH_CUT;

  /* The series at both ends have a fixed length, so more words sum them further from their radius. */
  double radius = 0, goal = INFINITY;
  for (int64_t k = 0; k < s->corners; k++) radius = fmax(radius, modulus(singular + k)), goal = fmin(goal, modulus(singular + k));
  int exponent;
  frexp(radius / pow(REACH, WORDS), &exponent), radius = ldexp(1, exponent), goal *= pow(REACH, WORDS);
  path[0] = number(exponent, 0), path[1] = spread(d + 2);
  apply(s->factors, slots, path, factors);
  path[1] = number(radius * d[0], radius * d[1]);
  player_t player = begin(s->start, slots);
  put(&player, known, s->start->inputs - 1), put(&player, path + 1, 1), play(&player, state);
  for (int steps = 0; radius > goal; steps++) {
    double room = s->is_divergent ? radius : INFINITY;
    for (const complex_t *z = singular; z < singular + s->corners; z++)
      room = fmin(room, hypot(z->re.word[0][0] - radius * d[0], z->im.word[0][0] - radius * d[1]));
    if (steps > 2000) return SINGULAR;
    radius = fmax(radius - REACH * room, goal);
    const lanes_t radii = radius * (lanes_t){1, 1 + 0x1p-13, 1 - 0x1p-13, 1 + 0x1p-14};
    path[0] = path[1], path[1].re.word[0] = radii * d[0], path[1].im.word[0] = radii * d[1];
    take_step(s, slots, known, path, state, s->terms);
  }
  player = begin(s->finish, slots);
  put(&player, known, s->start->inputs - 1), put(&player, path + 1, 1), put(&player, factors, state - factors + s->start->output_count);
  play(&player, values);
  return OK;
}

/* The first lane and its errors, by order and then by row. Says whether each row has its digits. */
static int judge(const stages_t *s, const complex_t *results, double tolerance, double *values, double *errors, double *scales) {
  const int64_t rows = s->back->output_count / s->orders;
  memset(scales, 0, rows * sizeof *scales);
  for (int64_t k = 0; k < s->back->output_count; k++) {
    const lanes_t re = results[k].re.word[0], im = results[k].im.word[0];
    const lanes_t gaps = magnitude(re - re[0]) + magnitude(im - im[0]);
    const double size = fmax(fabs(re[0]), fabs(im[0])), error = SAFETY / 3 * (gaps[1] + gaps[2] + gaps[3]) + 32 * ROUNDING * size;
    if (!isfinite(error + gaps[0])) return SINGULAR;
    values[2 * k] = re[0], values[2 * k + 1] = im[0], errors[k] = k < rows ? error : fmax(error, errors[k - rows]);
    scales[s->groups[k % rows]] = fmax(scales[s->groups[k % rows]], size);
  }
  for (int64_t k = 0; k < s->back->output_count; k++)
    if (errors[k] > tolerance * scales[s->groups[k % rows]]) return UNSTABLE;
  return OK;
}

/* A compiler that fuses or reorders operations would break the sums of doubles, in all lanes alike. */
static int rounds_as_written(void) {
  static const volatile double inputs[] = {1 + 0x1p-30, 0x1p-60};
  const complex_t wide = number(inputs[0], 0);
  complex_t sum = number(-1 - 0x1p-29, 0);
  add_product(&sum.re, 1, &wide.re, &wide.re), tidy(&sum.re);
  return WORDS == 1 || sum.re.word[0][0] == inputs[1];
}

/* The parameters, and the weights that the last stage may take, are pairs of doubles. Returns a status. */
int ATTEMPT(const stages_t *s, const double *parameters, const double *weights, double tolerance, double *values, double *errors, double *work) {
  const int64_t count = s->variables->inputs, masters = s->finish->output_count, variables = s->variables->output_count;
  complex_t *slots = (complex_t *)cache_aligned(work), *given = slots + s->slots;
  if (!rounds_as_written()) return UNSTABLE;
  if (!lies_on(s->tests, slots, parameters, given)) return OFF_SHELL;
  complex_t *series = shaken(weights, s->back->inputs - count - masters - variables, shaken(parameters, count, given));
  for (int words = 1; s->snap->steps && words <= WORDS; words *= 2) apply(s->snap, slots, given, given);
  apply(s->variables, slots, given, series + masters);
  const int status = masters ? flow(s, slots, series + masters, series) : OK;
  if (status) return status;
  return judge(s, given, tolerance, values, errors, (double *)apply(s->back, slots, given, given));
}
