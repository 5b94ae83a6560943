/* The first locus that a point lies on, in ever more words. Input has `width` doubles to a number. */
static int climb(const stages_t *loci, int width, const double *momenta, const double *masses, const double *numerator,
                 double *values, double *errors, double *work) {
  double parameters[2 * (COMPONENTS + MASSES) + 1] = {0}, total = 0, bits = 0;
  for (int k = 0; k < width * (COMPONENTS + MASSES); k++)
    total += parameters[width == 2 ? k : 2 * k] = k < width * COMPONENTS ? momenta[k] : masses[k - width * COMPONENTS];
  for (int64_t k = 0; k < 2 * loci->weights; k++) total += numerator[k];
  int status = isfinite(total) ? OFF_SHELL : NOT_FINITE;
  for (int locus = 0; locus < LOCI && status == OFF_SHELL; locus++)
    for (size_t k = 0; k < sizeof attempts / sizeof *attempts && (!k || status == UNSTABLE || status == SINGULAR); k++)
      status = attempts[k](loci + locus, parameters, numerator, TOLERANCE, &bits, values, errors, work);
  for (int64_t k = 0; status && k < loci->outputs; k++) values[2 * k] = values[2 * k + 1] = NAN, errors[k] = INFINITY;
  return status;
}

