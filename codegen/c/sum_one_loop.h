/* The blocks of a one-loop amplitude: each row is a component of one of a family's tensors. */

/* The bits that this attempt works to, or zero if it is not worth making. */
static double bits_for(const chain_t *chain, const job_t *job) {
  (void)chain;
  return job->is_last ? 53 * WORDS : floor(fmin(fmax(job->bits, 53), 53 * WORDS));
}

/* A row's label for `size_of_terms`. Rows with different labels are separate terms. */
INLINE int64_t term_of(int64_t block_number, int64_t place) {
  (void)block_number;
  return place;
}

/* Turns the block's inputs at the start of `room` into its rows. Returns a status. */
static int run_block(const chain_t *chain, const block_t *block, job_t *job, const complex_t *point,
                     complex_t *slots, complex_t *room) {
  (void)chain;
  (void)point;
  return run_stages((const stages_t *)block->source, slots, room, (int)job->bits, room);
}
