/* From a caller's input to an amplitude's series: ever more precision, until they have their
   digits.

   The text before this defines the `chains`, one for each pattern of masses and legs; the
   `attempts`; and for each number that a chain takes, its place among the caller's. */
enum { RUNGS = sizeof attempts / sizeof *attempts, PATTERNS = sizeof chains / sizeof *chains };
enum { POINT = 4 * LEGS + MASSES, COLUMNS = 4 * USED_VECTORS + CONSTANTS };

/* Starts a job anew, and takes it through the attempts. */
static void climb(const chain_t *chain, job_t *job, double *work) {
  int is_due = 1;
  job->bits = 0;
  for (int64_t set = 0; set < job->sets; set++) {
    job->statuses[set] = UNSTABLE;
    job->errors[ORDERS * set + ORDERS - 1] = INFINITY;
  }
  for (int rung = 0; rung < RUNGS && is_due; rung++) {
    job->is_last = rung == RUNGS - 1;
    attempts[rung](chain, job, work);
    is_due = 0;
    for (int64_t set = 0; set < job->sets; set++) is_due |= may_improve(job->statuses[set]);
  }
}

/* The series of one set from those at four points beside its own, which lie `stride` sets apart:
   the mean of the nearer two. The others show whether it is smooth there. Returns whether it is. */
static int mean_of_sides(const double *found, const double *bounds, int64_t stride, double *values,
                         double *errors) {
  double size = 0, worst = 0;
  stride *= ORDERS;
  for (int k = 0; k < ORDERS; k++) {
    errors[k] = bounds[stride + k] + bounds[2 * stride + k];
    for (int part = 2 * k; part < 2 * k + 2; part++) {
      const double a = found[part], b = found[2 * stride + part];
      const double c = found[4 * stride + part], d = found[6 * stride + part];
      values[part] = (b + c) / 2;
      errors[k] += fabs(a + d - b - c) + fabs(d - a - 2 * (c - b));
      size = fmax(size, fabs(values[part]));
    }
    worst = fmax(worst, errors[k]);
  }
  return worst <= TOLERANCE * size;
}

/* Mends the sets that have failed because the masters' equations or a tape are singular at the
   point, though the amplitude is not. */
static void go_between(const chain_t *chain, job_t *job, double *work) {
  static const double shares[] = {-2, -1, 1, 2};
  /* By side, set and order: complex values, and then their errors. The attempts' work follows. */
  double *found = work, *bounds = found + 8 * ORDERS * job->sets;
  int32_t statuses[MOST_SETS], is_open[MOST_SETS];
  job_t side = *job;
  side.statuses = statuses;
  side.tolerance = TOLERANCE / 10;
  for (int64_t set = 0; set < job->sets; set++)
    is_open[set] = may_improve(job->statuses[set]) || job->statuses[set] == ROUGH;
  for (int k = 0; k < 4; k++) {
    int has_hope = 0;
    for (int64_t set = 0; set < job->sets; set++) has_hope |= is_open[set];
    if (!has_hope) return;
    side.aside = shares[k] * sqrt(TOLERANCE) / 100;
    side.values = found + 2 * k * ORDERS * job->sets;
    side.errors = bounds + k * ORDERS * job->sets;
    climb(chain, &side, bounds + 4 * ORDERS * job->sets);
    for (int64_t set = 0; set < job->sets; set++) is_open[set] &= statuses[set] == OK;
  }
  for (int64_t set = 0, k = 0; set < job->sets; set++, k += ORDERS)
    if (is_open[set] &&
        mean_of_sides(found + 2 * k, bounds + k, job->sets, job->values + 2 * k, job->errors + k))
      job->statuses[set] = OK;
}

/* Does a job on the first pattern that its point has. */
static void run_job(job_t *job, double *work) {
  for (int k = 0; k < PATTERNS; k++) {
    climb(chains[k], job, work);
    if (job->statuses[0] == OFF_SHELL) continue;
    if (MAY_GO_BETWEEN) go_between(chains[k], job, work);
    return;
  }
}

/* Copies the complex numbers at these places, `width` at each. Returns whether all are finite. */
static int gather(const double *given, const int *places, int count, int width, double *out) {
  int is_finite = 1;
  for (int k = 0; k < 2 * width * count; k++) {
    out[k] = given[2 * width * places[k / (2 * width)] + k % (2 * width)];
    is_finite &= isfinite(out[k]) != 0;
  }
  return is_finite;
}

/* Fills the point and one set's columns. Returns whether they are finite. */
static int read_set(const double *momenta, const double *parameters, const double *vectors,
                    double *point, double *columns) {
  int is_finite = gather(parameters, masses, MASSES, 1, point + 8 * LEGS);
  is_finite &= gather(vectors, used_vectors, USED_VECTORS, 4, columns);
  is_finite &= gather(parameters, constants, CONSTANTS, 1, columns + 8 * USED_VECTORS);
  for (int k = 0; k < 4 * LEGS; k++) {
    point[2 * k] = momenta[k];
    point[2 * k + 1] = 0;
    is_finite &= isfinite(momenta[k]) != 0;
  }
  return is_finite;
}

/* The series for `count` sets of parameters and vectors at the same momenta. Neighbours with the
   same masses are one job. Returns the first status that is not OK, or else that. */
static int integrate_sets(int count, const double *momenta, const double *parameters,
                          const double *vectors, double *values, double *errors, double *work) {
  double point[2 * POINT + 1] = {0}, next[2 * POINT + 1] = {0};
  int32_t statuses[MOST_SETS];
  int status = OK;
  for (int64_t first = 0, sets = 0; first < count; first += sets) {
    int is_finite = 1;
    for (sets = 0; is_finite && sets < MOST_SETS && first + sets < count; sets++) {
      const int64_t k = first + sets;
      const int is_good =
          read_set(momenta, parameters + 2 * PARAMETERS * k, vectors + 8 * VECTORS * k,
                   sets ? next : point, work + 2 * COLUMNS * sets);
      if (sets && (!is_good || memcmp(point, next, sizeof point))) break;
      is_finite = is_good;
    }
    job_t job = {sets,
                 0,
                 point,
                 work,
                 NULL,
                 values + 2 * ORDERS * first,
                 errors + ORDERS * first,
                 statuses,
                 TOLERANCE,
                 0,
                 1,
                 0};
    statuses[0] = NOT_FINITE;
    if (is_finite) run_job(&job, work + 2 * COLUMNS * MOST_SETS);
    for (int64_t k = 0; k < sets * ORDERS; k++) {
      if (statuses[k / ORDERS] == OK) continue;
      if (status == OK) status = statuses[k / ORDERS] == ROUGH ? UNSTABLE : statuses[k / ORDERS];
      job.values[2 * k] = job.values[2 * k + 1] = NAN;
      job.errors[k] = INFINITY;
    }
  }
  return status;
}
