/* An attempt at a whole amplitude, in numbers of WORDS doubles. The files before this one define
   `run_block`, `term_of` and `bits_for`.

   The lanes go through the whole chain, so the errors are those of the sum. Where they are too
   large, a second run with exact input tells whether more precision can help. */
static const double SPARE_BITS = 8;       /* of the next attempt, beyond those that are lacking */
static const double LEAST_GAIN = 16;      /* an error that has shrunk by less may be the input's */
static const double ROUNDING_SHARE = 0.2; /* of SAFETY: rounding varies less by chance than noise */
static const double ZERO_ERROR = 1e-11;   /* the largest error of a zero, in units of its terms */
static const double EXACT_ZERO = 1e-8;    /* the same where it is all noise, in tolerances */
enum { MOST_ORDERS = 32 }; /* more than 5 + MAX_ORDER + the weights' MAX_POLE, as Python has them */

/* The places in `work`. The rows follow the other inputs of the last tape, in `given`. `turned` has
   them again, with a phase for each term. */
typedef struct {
  const chain_t *chain;
  job_t *job;
  complex_t *slots, *given, *rows, *turned, *room;
} bench_t;

/* Lays out the work. */
static bench_t bench_in(const chain_t *chain, job_t *job, double *work) {
  bench_t b = {chain, job, (complex_t *)cache_aligned(work), NULL, NULL, NULL, NULL};
  b.given = b.slots + chain->slots;
  b.rows = b.given + chain->arguments->inputs;
  b.turned = b.rows + chain->rows * chain->row_orders;
  b.room = b.turned + chain->rows * chain->row_orders;
  return b;
}

/* A number of modulus 1 that scatters with the label, so that no two terms turn alike. */
static complex_t phase_for(int64_t label) {
  const double angle = (double)label * (double)(label + 2);
  return number(cos(angle), sin(angle));
}

/* Adds the rows that a block has left in the room to the amplitude's; and to the turned ones, if
   those are wanted. */
static void add_rows(const bench_t *b, const block_t *block, int64_t block_number, int turns) {
  for (int64_t row = 0; row < block->rows; row++) {
    const int64_t place = block->places[row];
    const complex_t phase = turns ? phase_for(term_of(block_number, place)) : number(0, 0);
    for (int64_t order = 0; place >= 0 && order < b->chain->row_orders; order++) {
      const int64_t k = order * b->chain->rows + place;
      const complex_t *z = b->room + order * block->rows + row;
      add_signed(b->rows + k, 1, z);
      tidy_both(b->rows + k);
      if (!turns) continue;
      add_complex_product(b->turned + k, &phase, 0, z);
      tidy_both(b->turned + k);
    }
  }
}

/* Computes all that depends on the point alone: the rows, and for EXACT the turned ones too.
   Returns a status. */
static int run_blocks(const bench_t *b, int mode) {
  job_t job = *b->job; /* a copy, in which the blocks may move on through the masters */
  int64_t count = 0;
  load_point(b->chain, &job, mode, b->slots, b->given);
  memset(b->rows, 0, ((mode == EXACT ? b->room : b->turned) - b->rows) * sizeof *b->rows);
  for (const block_t *block = b->chain->blocks; block; block = block->next) {
    apply(block->inputs, b->slots, b->given, b->room);
    const int status = run_block(b->chain, block, &job, b->given, b->slots, b->room);
    if (status != OK) return status;
    add_rows(b, block, count++, mode == EXACT);
  }
  return OK;
}

/* Fills the columns of a set. The first `turns` of them get phases. */
static void load_set(const bench_t *b, int64_t set, int mode, int64_t turns) {
  const chain_t *c = b->chain;
  const double rounding = rounding_for(b->job, mode);
  complex_t *columns = b->given + c->point + 1;
  load_numbers(b->job->columns + 2 * c->columns * set, c->columns, c->point, rounding, columns);
  load_numbers(c->fixed, c->fixed_count, c->point + c->columns, rounding, columns + c->columns);
  for (int64_t k = 0; k < turns; k++) {
    const complex_t phase = phase_for(k + 500); /* away from the rows' labels */
    multiply(columns + k, columns + k, &phase);
  }
  load_guesses(c, b->job->share, b->slots, b->given, b->room);
}

/* Multiplies the differences between a number's lanes by a power of 2. */
static void stretch_lanes(number_t *x, double factor) {
  number_t first, gaps = *x;
  for (int w = 0; w < WORDS; w++) {
    first.word[w] = x->word[w][0] - (lanes_t){0};
    deposit(&gaps, w, -first.word[w]);
  }
  tidy(&gaps);
  deposit(&first, 0, gaps.word[0] * factor);
  tidy(&first);
  *x = first;
}

/* The series from the columns that are loaded and from these rows. Returns its relative error. */
static double run_total(const bench_t *b, const complex_t *rows, double *values, double *errors) {
  static const int32_t only_group = 0;
  const int64_t orders = b->chain->total->output_count;
  stages_t shape; /* as far as `judge` reads it */
  memset(&shape, 0, sizeof shape);
  shape.outputs = shape.orders = orders;
  shape.groups = &only_group;
  player_t player = begin(b->chain->total, b->slots);
  put(&player, b->given, b->rows - b->given);
  put(&player, rows, b->turned - b->rows);
  play_sparingly(&player, (unsigned char *)b->given - b->chain->slots, b->room);
  for (int64_t k = 0; b->job->share < 1 && k < orders; k++) {
    stretch_lanes(&b->room[k].re, 1 / b->job->share);
    stretch_lanes(&b->room[k].im, 1 / b->job->share);
  }
  double scale;
  const double relative = judge(&shape, b->room, values, errors, &scale);
  if (isnan(relative)) errors[orders - 1] = INFINITY;
  return relative;
}

/* The largest real or imaginary part in a series. */
static double largest_part(const double *values, int64_t orders) {
  double size = 0;
  for (int64_t k = 0; k < 2 * orders; k++) size = fmax(size, fabs(values[k]));
  return size;
}

/* The size that a set's series has if its terms get phases, so that they no longer cancel; and so
   do the vectors' components, and then the constants too. Zero if no such series has digits. */
static double size_of_terms(const bench_t *b, int64_t set) {
  double values[2 * MOST_ORDERS], errors[MOST_ORDERS], size = 0;
  for (int with_constants = 0; with_constants < 2; with_constants++) {
    load_set(b, set, EXACT, with_constants ? b->chain->columns : b->chain->components);
    if (run_total(b, b->turned, values, errors) < 1e-2) /* two digits will do */
      size = fmax(size, largest_part(values, b->chain->total->output_count));
  }
  return size;
}

/* The status of a set that lacks digits, once the rows are those of exact input. A series that
   vanishes is set to zero, and its errors grow by what the values were.

   The last order's error is the largest, as `judge` makes it. A set is rough if exact input gives
   it its digits or a far smaller error: what is left is then the input's rounding. */
static int examine(const bench_t *b, int64_t set) {
  const job_t *job = b->job;
  const int64_t orders = b->chain->total->output_count, last = orders - 1;
  double *values = job->values + 2 * orders * set, *errors = job->errors + orders * set;
  double exact[2 * MOST_ORDERS], noise[MOST_ORDERS];
  load_set(b, set, EXACT, 0);
  const double excess = run_total(b, b->rows, exact, noise) / job->tolerance;
  if (isnan(excess)) return SINGULAR;
  const int is_rough = excess <= 1 || noise[last] < errors[last] / LEAST_GAIN;
  for (int64_t k = 0; is_rough && k < orders; k++)
    errors[k] = fmin(errors[k], noise[k] + ROUNDING_SHARE * errors[k]);
  const double size = largest_part(values, orders);
  if (errors[last] <= job->tolerance * size) return OK;
  const double share = is_rough ? ZERO_ERROR : job->is_last ? EXACT_ZERO * job->tolerance : 0;
  if (!share || size > errors[last] || errors[last] + 2 * size > share * size_of_terms(b, set))
    return is_rough ? ROUGH : UNSTABLE;
  for (int64_t k = 0; k < orders; k++) {
    errors[k] += fabs(values[2 * k]) + fabs(values[2 * k + 1]);
    values[2 * k] = values[2 * k + 1] = 0;
  }
  return OK;
}

/* Computes a set's series, and raises `worst` to its error in units of the tolerance. Returns its
   status: DOUBTFUL if that error could be the input's. */
static int run_set(const bench_t *b, int64_t set, double *worst) {
  const job_t *job = b->job;
  const int64_t orders = b->chain->total->output_count;
  double *errors = job->errors + orders * set;
  const double before = errors[orders - 1];
  load_set(b, set, SHAKEN, 0);
  const double relative = run_total(b, b->rows, job->values + 2 * orders * set, errors);
  const int status = status_for(relative / job->tolerance);
  *worst = status == SINGULAR ? INFINITY : fmax(*worst, relative / job->tolerance);
  if (status != UNSTABLE || WORDS == 1) return status;
  const int is_stuck = errors[orders - 1] > before / LEAST_GAIN;
  return is_stuck || job->is_last || relative < ZERO_ERROR ? DOUBTFUL : UNSTABLE;
}

/* Gives this status to all sets that are due. */
static void give_up(const chain_t *chain, job_t *job, int status) {
  for (int64_t set = 0; set < job->sets; set++) {
    if (!may_improve(job->statuses[set])) continue;
    job->statuses[set] = status;
    job->errors[(set + 1) * chain->total->output_count - 1] = INFINITY;
  }
  job->bits = INFINITY;
}

/* Does the sets that `may_improve`. Each one's last error must be that of its last attempt, or
   infinite. */
void attempt(const chain_t *chain, job_t *job, double *work) {
  const bench_t b = bench_in(chain, job, work);
  const double bits = bits_for(chain, job);
  if (!bits) return;
  job->bits = bits;
  int status = lies_on(chain->tests, b.slots, job->point, b.given) ? OK : OFF_SHELL;
  if (status == OK) status = rounds_as_written() ? run_blocks(&b, SHAKEN) : UNSTABLE;
  if (status != OK) {
    give_up(chain, job, status);
    return;
  }
  double worst = 1;
  int has_doubts = 0;
  for (int64_t set = 0; set < job->sets; set++) {
    if (may_improve(job->statuses[set])) job->statuses[set] = run_set(&b, set, &worst);
    has_doubts |= job->statuses[set] == DOUBTFUL;
  }
  if (has_doubts) status = run_blocks(&b, EXACT);
  for (int64_t set = 0; set < job->sets; set++)
    if (job->statuses[set] == DOUBTFUL) job->statuses[set] = status ? status : examine(&b, set);
  job->bits += log2(worst) + SPARE_BITS;
}
