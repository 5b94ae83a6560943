/* Tapes at one point, with their errors, for a `stages_t` of either number of loops.

   The first lane holds the point. The other three hold it moved by a few roundings, so their differences
   show both the noise and what the input's rounding does. */
static const double SAFETY = 50, ROUNDING = 0x1p-53;

typedef struct { const code_t *code; complex_t *slots, *next; } player_t;

INLINE double size_of(const complex_t *z) { return hypot(z->re.word[0][0], z->im.word[0][0]); }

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

/* Those of the k-th number. No two move in parallel, so that their moves cannot cancel in all lanes. */
INLINE lanes_t moves_for(int64_t k) {
  static const double moves[] = {4, -6, 2, 6, -4, -2, 3};
  return (lanes_t){0, moves[k % 7], moves[(k / 7 + 2 * k + 1) % 7], moves[(k / 49 + k * k + 3 * k + 2) % 7]};
}

/* From pairs of doubles. */
static complex_t *shaken(const double *given, int64_t count, complex_t *out) {
  for (int64_t k = 0; k < count; k++, out++) {
    const lanes_t move = moves_for(k);
    *out = number(given[2 * k], given[2 * k + 1]);
    out->re.word[0] *= 1 + move * ROUNDING, out->im.word[0] *= 1 + move * ROUNDING;
  }
  return out;
}

/* Whether the point has the locus' relations. The tape gives their residuals, and then bounds on those. */
static int lies_on(const code_t *tests, complex_t *slots, const double *parameters, complex_t *room) {
  const int64_t count = tests->inputs / 2, relations = tests->output_count / 2;
  for (int64_t k = 0; k < count; k++)
    room[k] = number(parameters[2 * k], parameters[2 * k + 1]), room[count + k] = number(size_of(room + k), 0);
  apply(tests, slots, room, room);
  for (int64_t k = 0; k < relations; k++)
    if (size_of(room + k) > size_of(room + relations + k)) return 0;
  return 1;
}

/* The first lane and its errors, by order and then by row. Returns the largest relative error, or NaN. */
static double judge(const stages_t *s, const complex_t *results, double *values, double *errors, double *scales) {
  const int64_t rows = s->outputs / s->orders;
  memset(scales, 0, rows * sizeof *scales);
  for (int64_t k = 0; k < s->outputs; k++) {
    const lanes_t re = results[k].re.word[0], im = results[k].im.word[0];
    const lanes_t gaps = magnitude(re - re[0]) + magnitude(im - im[0]);
    const double size = larger(fabs(re[0]), fabs(im[0])), error = SAFETY / 3 * (gaps[1] + gaps[2] + gaps[3]) + 32 * ROUNDING * size;
    if (!isfinite(error + gaps[0])) return NAN;
    values[2 * k] = re[0], values[2 * k + 1] = im[0], errors[k] = error;
    scales[s->groups[k % rows]] = larger(scales[s->groups[k % rows]], size);
  }
  /* Three samples can all be small by chance, most of all for a real number. So the orders share theirs. */
  for (int64_t k = 0; k < s->outputs; k++) {
    if (errors[k] && k + rows < s->outputs) errors[k] = larger(errors[k], errors[k + rows] / 8);
    if (k >= rows) errors[k] = larger(errors[k], errors[k - rows]);
  }
  double worst = 0;
  for (int64_t k = s->outputs - rows; k < s->outputs; k++)
    if (errors[k]) worst = larger(worst, errors[k] / scales[s->groups[k % rows]]);
  return worst;
}

/* From the error in units of the tolerance. */
INLINE int status_for(double excess) { return excess <= 1 ? OK : excess > 1 ? UNSTABLE : SINGULAR; }

/* A compiler that fuses or reorders operations would break the sums of doubles, in all lanes alike. */
static int rounds_as_written(void) {
  static const volatile double inputs[] = {1 + 0x1p-30, 0x1p-60};
  const complex_t wide = number(inputs[0], 0);
  complex_t sum = number(-1 - 0x1p-29, 0);
  add_product(&sum.re, 1, &wide.re, &wide.re), tidy(&sum.re);
  return WORDS == 1 || sum.re.word[0][0] == inputs[1];
}
