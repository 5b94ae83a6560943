/* Two-loop masters that the caller has carried to each block's point.

   For each block that has any, `job->masters` holds that point's coordinates and the masters, in
   WORDS pairs of doubles each, and then two samples of their errors, in one pair each. */

/* A block's source. `change` takes the masters from one point to another close by. */
typedef struct {
  const linear_t *change;
  const int32_t *coordinates; /* their places among the family's variables */
} given_t;

/* The caller has chosen the precision already. */
static double bits_for(const chain_t *chain, const job_t *job) {
  (void)chain;
  (void)job;
  return 53 * WORDS;
}

/* Fills `out` with the masters at the variables x, whose lanes differ by their rounding, and moves
   `job->masters` on. The first lane gets them as they are, and the others with their errors. What
   follows the masters in `out` is room. */
static int get_masters(const void *source, job_t *job, const complex_t *x, complex_t *slots,
                       unsigned char *parts, char *memory, complex_t *out) {
  const given_t *family = (const given_t *)source;
  const int64_t count = family->change->inputs;
  const int64_t coordinates = family->change->coefficients->inputs / 2;
  const double *values = job->masters + 2 * WORDS * coordinates;
  const double *errors = values + 2 * WORDS * count;
  complex_t *ends = out + count, *sums = ends + 2 * coordinates;
  (void)memory;
  for (int64_t k = 0; k < coordinates; k++) {
    ends[k] = spread(job->masters + 2 * WORDS * k);
    ends[coordinates + k] = x[family->coordinates[k]];
  }
  for (int64_t k = 0; k < count; k++) {
    const double *first = errors + 2 * k, *second = first + 2 * count;
    /* There are two samples for three lanes, so the last gets a mixture. */
    const lanes_t re = {0, first[0], second[0], first[1] - second[0]};
    const lanes_t im = {0, first[1], second[1], -first[0] - second[1]};
    complex_t z = spread(values + 2 * WORDS * k);
    deposit(&z.re, 0, re * job->share);
    deposit(&z.im, 0, im * job->share);
    tidy_both(&z);
    sums[1 + k] = z;
  }
  play_linear(family->change, ends, slots, parts, 1, sums);
  for (int64_t k = 0; k < count; k++) out[k] = sums[family->change->outputs[k]];
  job->masters = errors + 4 * count;
  return OK;
}
