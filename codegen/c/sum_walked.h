/* Two-loop masters from walks, which start at the known points that exported code holds. An earlier
   file defines the MOST_DIGITS of a walk in this number of words. */

/* The bits that this attempt's walks keep, or zero if they would be too few to help. */
static double bits_for(const chain_t *chain, const job_t *job) {
  double digits = job->bits * log10(2);
  for (const block_t *block = chain->blocks; block; block = block->next)
    if (block->source) digits = fmax(digits, ((const family_t *)block->source)->digits);
  if (isinf(digits)) digits = MOST_DIGITS;
  return digits > MOST_DIGITS + 1 && !job->is_last ? 0 : fmin(digits, MOST_DIGITS) / log10(2);
}

/* Fills `out` with the masters at the variables x. Returns a status. */
static int get_masters(const void *source, job_t *job, const complex_t *x, complex_t *slots,
                       unsigned char *parts, char *memory, complex_t *out) {
  (void)parts;
  return masters_at((const family_t *)source, x, job->bits * log10(2), slots, memory, out);
}
