/* What Python calls, for many points. Each array of the job has a row for every point. */

/* `attempt` at each point that has a set which may improve. `stride` is the doubles of one point's
   masters. */
void attempt_all(const chain_t *chain, const job_t *first, int64_t points, int64_t stride,
                 double *bits, double *work) {
  const int64_t sets = first->sets, orders = chain->total->output_count;
  for (int64_t k = 0; k < points; k++) {
    job_t job = *first;
    int is_due = 0;
    job.point += 2 * chain->point * k;
    job.columns += 2 * chain->columns * sets * k;
    job.masters += stride * k;
    job.values += 2 * orders * sets * k;
    job.errors += orders * sets * k;
    job.statuses += sets * k;
    job.bits = bits[k];
    for (int64_t set = 0; set < sets; set++) is_due |= may_improve(job.statuses[set]);
    if (is_due) attempt(chain, &job, work);
    bits[k] = job.bits;
  }
}

/* Fills `out` with every block's inputs at each point, in WORDS pairs of doubles each. They are NaN
   at a point that is not on the chain's locus. */
void inputs_of_blocks(const chain_t *chain, const job_t *first, int64_t points, double *out,
                      double *work) {
  job_t job = *first;
  const bench_t b = bench_in(chain, &job, work);
  for (int64_t k = 0; k < points; k++, job.point += 2 * chain->point) {
    const int is_on_locus = lies_on(chain->tests, b.slots, job.point, b.given);
    load_point(chain, &job, EXACT, b.slots, b.given);
    for (const block_t *block = chain->blocks; block; block = block->next) {
      const complex_t *end = apply(block->inputs, b.slots, b.given, b.room);
      for (const complex_t *z = b.room; z < end; z++, out += 2 * WORDS) {
        store_lane(out, z, 0);
        if (!is_on_locus) out[0] = NAN;
      }
    }
  }
}
