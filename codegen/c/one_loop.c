/* One-loop series at a point, with their errors, in numbers of WORDS doubles. */
static const double SPARE_BITS = 8;

/* The parameters, and the weights that the last stage may take, are pairs of doubles. Returns a status. */
int ATTEMPT(const stages_t *s, const double *parameters, const double *weights, double tolerance, double *bits, double *values, double *errors, double *work) {
  const int64_t count = s->variables->inputs;
  complex_t *slots = (complex_t *)cache_aligned(work), *given = slots + s->slots;
  const int precision = (int)fmin(fmax(*bits, 53), 53 * WORDS);
  *bits = INFINITY;
  if (!rounds_as_written()) return UNSTABLE;
  if (!lies_on(s->tests, slots, parameters, given)) return OFF_SHELL;
  shaken(weights, s->weights, shaken(parameters, count, given));
  for (int words = 1; s->snap->steps && words <= WORDS; words *= 2) apply(s->snap, slots, given, given);
  const int status = run_stages(s, slots, given, precision, given);
  if (status) return status;
  const double excess = judge(s, given, values, errors, (double *)(given + s->outputs)) / tolerance;
  if (excess > 1) *bits = precision + log2(excess) + SPARE_BITS;
  return status_for(excess);
}
