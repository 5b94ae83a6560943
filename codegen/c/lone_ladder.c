/* From a caller's input to a series: ever more words, until it has its digits or is seen to vanish.

   A series that vanishes has no digits, and its error alone cannot tell it from one that has lost
   them. So it is measured against what it would be if nothing cancelled.

   `values` are pairs of doubles and `errors` are doubles, both as [order][row]. A numerator's
   series has one row, and a tensor has one for each monomial. Rows whose digits count against a
   common scale form a group, which `groups` names by its first row. The tables and the `attempts`
   are printed before this text. */
static const double ZERO_ERROR = 1e-11;     /* the largest error of a zero, in those units */
static const double ROUNDED_ZERO = 1e-14;   /* what a numerator's rounding may leave of one */
static const double EXACT_ZERO = 1e-12;     /* what noise may leave, in units of the tolerance */
static const double ROUGH_TOLERANCE = 1e-2; /* enough for a size */
enum { RUNGS = sizeof attempts / sizeof *attempts };

/* The largest value and the largest error, among all orders of the rows that share a scale. */
typedef struct { double size, error; } extent_t;

/* The extent of the group which begins with this row. */
static extent_t extent_of(const stages_t *s, int64_t group, const double *values,
                          const double *errors) {
  const int64_t rows = s->outputs / s->orders;
  extent_t extent = {0, 0};
  for (int64_t k = 0; k < s->outputs; k++) {
    if (s->groups[k % rows] != group) continue;
    extent.size = fmax(extent.size, fmax(fabs(values[2 * k]), fabs(values[2 * k + 1])));
    extent.error = fmax(extent.error, errors[k]);
  }
  return extent;
}

/* Whether a series is within its error of zero, and at most this share of a size for comparison. */
static int vanishes(extent_t extent, double share, double size) {
  return isfinite(size) && extent.size <= extent.error && extent.size <= share * size &&
         extent.error <= ZERO_ERROR * size;
}

/* Sets a group's values to zero. Its errors grow by what the values were. */
static void set_to_zero(const stages_t *s, int64_t group, double *values, double *errors) {
  const int64_t rows = s->outputs / s->orders;
  for (int64_t k = 0; k < s->outputs; k++) {
    if (s->groups[k % rows] != group) continue;
    errors[k] += fabs(values[2 * k]) + fabs(values[2 * k + 1]);
    values[2 * k] = values[2 * k + 1] = 0;
  }
}

/* Marks all values as unknown. */
static void discard(const stages_t *s, double *values, double *errors) {
  for (int64_t k = 0; k < s->outputs; k++) {
    values[2 * k] = values[2 * k + 1] = NAN;
    errors[k] = INFINITY;
  }
}

/* Whether an attempt in more words may do better than one with this status. */
static int may_improve(int status) { return status == UNSTABLE || status == SINGULAR; }

/* The size of the numerator's terms: that of the series if each gets a phase of its own, so that
   they no longer cancel. Each `turn` gives other phases. Zero if that series has no digits. */
static double size_of_terms(const stages_t *s, const double *parameters, const double *numerator,
                            int turn, double *work) {
  double *turned = work, *values = turned + 2 * s->weights, *errors = values + 2 * s->outputs;
  for (int64_t k = 0; k < s->weights; k++) {
    const double phase = (double)(k * (k + 2 * turn) % 1009), x = cos(phase), y = sin(phase);
    turned[2 * k] = x * numerator[2 * k] - y * numerator[2 * k + 1];
    turned[2 * k + 1] = y * numerator[2 * k] + x * numerator[2 * k + 1];
  }
  int status = UNSTABLE;
  double bits = 0;
  for (int rung = 0; rung < RUNGS && may_improve(status); rung++)
    status = attempts[rung](s, parameters, turned, ROUGH_TOLERANCE, &bits, values, errors,
                            errors + s->outputs);
  return status == OK ? extent_of(s, 0, values, errors).size : 0;
}

/* What dimensional analysis expects of a row. `scale` is the largest invariant or squared mass. */
static double natural_size(const stages_t *s, int64_t row, double scale, const double *numerator) {
  if (!numerator) return pow(scale, dimensions[row] / 2.0);
  double size = 0;
  for (int64_t k = 0; k < s->weights; k++)
    size += taxicab(numerator + 2 * k) * pow(scale, dimensions[k] / 2.0);
  return size;
}

/* After the last attempt: sets to zero each group that lacks its digits and is far below its
   natural size. Returns whether all others have their digits. */
static int lacks_only_zeros(const stages_t *s, const double *parameters, const double *numerator,
                            double *values, double *errors, double *work) {
  double variables[2 * VARIABLES + 1], scale = 0;
  memcpy(tape_inputs(&kinematics, work), parameters, 2 * (COMPONENTS + MASSES) * sizeof *work);
  run_tape(&kinematics, work, variables);
  for (int k = 0; k < VARIABLES; k++) scale = fmax(scale, taxicab(variables + 2 * k));
  for (int64_t row = 0; row < s->outputs / s->orders; row++) {
    if (s->groups[row] != row) continue;
    const extent_t extent = extent_of(s, row, values, errors);
    if (extent.error <= TOLERANCE * extent.size) continue;
    if (!vanishes(extent, EXACT_ZERO * TOLERANCE, natural_size(s, row, scale, numerator))) return 0;
    set_to_zero(s, row, values, errors);
  }
  return 1;
}

/* The series on one locus, in ever more words. Returns a status. */
static int climb_on(const stages_t *s, const double *parameters, const double *numerator,
                    double *values, double *errors, double *work) {
  int status = UNSTABLE;
  double bits = 0, terms = -1; /* the size of those is found only if it is needed */
  errors[0] = INFINITY;        /* while no attempt has given a whole series */
  for (int rung = 0; rung < RUNGS && may_improve(status); rung++) {
    status = attempts[rung](s, parameters, numerator, TOLERANCE, &bits, values, errors, work);
    if (status == SINGULAR) errors[0] = INFINITY;
    if (status != UNSTABLE || !numerator || isinf(errors[0])) continue;
    const extent_t extent = extent_of(s, 0, values, errors);
    if (extent.size > extent.error) continue;
    if (terms < 0) /* with one choice of phases, they may still cancel by chance */
      terms = fmax(size_of_terms(s, parameters, numerator, 0, work),
                   size_of_terms(s, parameters, numerator, 1, work));
    if (!vanishes(extent, ROUNDED_ZERO, terms)) continue;
    set_to_zero(s, 0, values, errors);
    return OK;
  }
  if (status != UNSTABLE || isinf(errors[0])) return status;
  return lacks_only_zeros(s, parameters, numerator, values, errors, work) ? OK : UNSTABLE;
}

/* The series on the first locus that a point lies on. Momenta and masses have `width` doubles to a
   number. Without a numerator, the loci are those of the tensor. Returns a status. */
static int climb(const stages_t *loci, int width, const double *momenta, const double *masses,
                 const double *numerator, double *values, double *errors, double *work) {
  double parameters[2 * (COMPONENTS + MASSES) + 1] = {0}, total = 0;
  for (int k = 0; k < width * (COMPONENTS + MASSES); k++) {
    const double x = k < width * COMPONENTS ? momenta[k] : masses[k - width * COMPONENTS];
    parameters[width == 2 ? k : 2 * k] = x;
    total += x;
  }
  for (int64_t k = 0; k < 2 * loci->weights; k++) total += numerator[k];
  int status = isfinite(total) ? OFF_SHELL : NOT_FINITE;
  for (int locus = 0; locus < LOCI && status == OFF_SHELL; locus++)
    status = climb_on(loci + locus, parameters, numerator, values, errors, work);
  if (status != OK) discard(loci, values, errors);
  return status;
}
