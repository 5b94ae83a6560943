/* An amplitude's input in the lanes of lone_point.h: the point, the columns and the guesses. */

/* How far the lanes are moved. EXACT shows only the noise of the computation. */
enum { SHAKEN, EXACT };

/* The share by which that mode moves a rounded number. */
INLINE double rounding_for(const job_t *job, int mode) {
  return mode == EXACT ? 0 : ROUNDING * job->share;
}

/* A double that is short, such as 173 or 0.375, is taken to be exact, as in rounding.py. Short
   means that the last 21 of its 53 bits are zero. */
INLINE int is_short(double x) {
  uint64_t bits;
  memcpy(&bits, &x, sizeof bits);
  return !(bits & 0x1fffff);
}

/* Fills `out` from pairs of doubles. The lanes of a rounded number are moved by a few `rounding`s,
   and those of an exact one in its last word. `first` numbers them, so that no two move alike. */
static void load_numbers(const double *given, int64_t count, int64_t first, double rounding,
                         complex_t *out) {
  for (int64_t k = 0; k < count; k++) {
    const double re = given[2 * k], im = given[2 * k + 1];
    const int is_exact = WORDS > 1 && (!rounding || (is_short(re) && is_short(im)));
    const double unit = is_exact ? ldexp(8, -53 * WORDS) : rounding ? rounding : ROUNDING;
    out[k] = number(re, im);
    deposit(&out[k].re, 0, re * unit * moves_for(first + k));
    deposit(&out[k].im, 0, im * unit * moves_for(first + k + (re != 0)));
    tidy_both(out + k);
  }
}

/* Moves the point in a direction that no surface prefers: each mass by this share of itself, and
   each of the first `components` by this share of its momentum. */
static void move_point(complex_t *point, int64_t count, int64_t components, double share) {
  for (int64_t k = 0, last = 0; k < count; k = last) {
    double re = point[k].re.word[0][0], im = point[k].im.word[0][0];
    last = k + (k < components ? 4 : 1);
    if (k < components) {
      re = size_of(point + k) + size_of(point + k + 1);
      re += size_of(point + k + 2) + size_of(point + k + 3);
      im = 0;
    }
    for (int64_t j = k; j < last; j++) {
      const complex_t move = number(re * share * sin(1 + j * j), im * share * sin(1 + j * j));
      add_signed(point + j, 1, &move);
      tidy_both(point + j);
    }
  }
}

/* Fills `point`, and puts it on the chain's locus by Newton's steps. */
static void load_point(const chain_t *chain, const job_t *job, int mode, complex_t *slots,
                       complex_t *point) {
  load_numbers(job->point, chain->point, 0, rounding_for(job, mode), point);
  if (job->aside) move_point(point, chain->point, 4 * chain->legs, job->aside);
  /* Each step doubles the digits to which the point lies on the locus. */
  for (int digits = job->aside ? 2 : 9; chain->snap->steps && digits < 17 * WORDS; digits *= 2)
    apply(chain->snap, slots, point, point);
  point[chain->point] = number(0, 0); /* the place of epsilon */
}

/* How far the other lanes of a number are from its first. */
INLINE double lane_gap(const number_t *x) {
  const lanes_t gaps = magnitude(x->word[0] - x->word[0][0]);
  return gaps[1] + gaps[2] + gaps[3];
}

/* The column that a tape refines to a function of x, as in logarithms.py; or NaN if x has cancelled
   too much, or is too large. An imaginary part that is mere rounding must not choose the branch. */
static complex_t guess_for(const complex_t *x, const double *kind, double share) {
  const double gap = (lane_gap(&x->re) + lane_gap(&x->im)) / share, shift = kind[1];
  double re = x->re.word[0][0], im = x->im.word[0][0], size = size_of(x);
  if (fabs(im) <= 100 * lane_gap(&x->im) / share) im = 0;
  const int is_plain_logarithm = kind[0] && !shift;
  if (!(gap <= 1e-7 * (is_plain_logarithm ? size : 1))) return number(NAN, NAN);
  if (kind[0]) {
    const double modulus = hypot(re + shift, im);
    im = atan2(im, re + shift);
    re = log(modulus);
  }
  if (is_plain_logarithm) size = hypot(re, im);
  return size <= kind[2] ? number(re, im) : number(NAN, NAN);
}

/* Fills the guesses that follow the columns in `given`. `room` takes the functions' arguments. */
static void load_guesses(const chain_t *chain, double share, complex_t *slots, complex_t *given,
                         complex_t *room) {
  const int64_t count = chain->arguments->output_count;
  complex_t *guesses = given + chain->arguments->inputs - count;
  memset(guesses, 0, count * sizeof *guesses);
  for (int64_t level = 0; level < chain->nesting; level++) {
    apply(chain->arguments, slots, given, room);
    for (int64_t k = 0; k < count; k++)
      guesses[k] = guess_for(room + k, chain->kinds + 3 * k, share);
  }
}
