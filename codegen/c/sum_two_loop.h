/* The blocks of a two-loop amplitude: each row is what multiplies one structure of its vectors and
   constants. The file before this one defines `get_masters`. */

/* A row's label for `size_of_terms`. The rows of one block are no separate terms: near a zero Gram
   determinant they are far larger than any integral. */
INLINE int64_t term_of(int64_t block_number, int64_t place) {
  (void)place;
  return block_number;
}

/* Turns the family's variables at the start of `room` into the block's rows. Returns a status. */
static int run_block(const chain_t *chain, const block_t *block, job_t *job, const complex_t *point,
                     complex_t *slots, complex_t *room) {
  const int64_t orders = chain->row_orders, count = block->contraction->inputs - chain->point;
  unsigned char *parts = (unsigned char *)(slots + chain->slots) - chain->slots;
  complex_t *masters = room + block->inputs->output_count;
  if (block->source) {
    const int status = get_masters((const family_t *)block->source, job, room, slots, parts,
                                   (char *)(room + chain->room), masters);
    if (status != OK) return status;
  }
  complex_t *integrals = room + orders * block->rows;
  player_t player = begin(block->integrals, slots);
  put(&player, room, block->integrals->inputs);
  play_sparingly(&player, parts, integrals);
  for (int64_t order = 0; order < orders; order++) {
    player = begin(block->contraction, slots);
    put(&player, point, chain->point);
    for (int64_t k = 0; k < count; k++)
      put(&player, integrals + block->taken[k] * orders + order, 1);
    play_sparingly(&player, parts, room + order * block->rows);
  }
  return OK;
}
