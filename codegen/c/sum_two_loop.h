/* The blocks of a two-loop amplitude: each row is what multiplies one structure of its vectors and
   constants. The file before this one defines `get_masters`. */

/* A row's label for `size_of_terms`. The rows of one block are no separate terms: near a zero Gram
   determinant they are far larger than any integral. */
INLINE int64_t term_of(int64_t block_number, int64_t place) {
  (void)place;
  return block_number;
}

/* The first of these orders that any scalar integral has. The others are in slot 0, which is zero.
 */
static int64_t first_order(const linear_t *reduction, int64_t orders) {
  int64_t first = orders;
  for (int64_t k = 0; k < reduction->output_count; k++)
    if (reduction->outputs[k] && k % orders < first) first = k % orders;
  return first;
}

/* Turns the family's variables at the start of `room` into the block's rows. Returns a status.

   The room then holds the rows, the scalar integrals, and the slots of the linear tapes. */
static int run_block(const chain_t *chain, const block_t *block, job_t *job, const complex_t *point,
                     complex_t *slots, complex_t *room) {
  const linear_t *reduction = block->integrals, *contraction = block->contraction;
  const int64_t orders = chain->row_orders;
  unsigned char *parts = (unsigned char *)(slots + chain->slots) - chain->slots;
  complex_t *integrals = room + block->inputs->output_count + orders * block->rows;
  complex_t *x = integrals + reduction->output_count;
  if (block->source) {
    const int status =
        get_masters(block->source, job, room, slots, parts, (char *)(room + chain->room), x + 1);
    if (status == NO_SUPPORT) {
      memset(room, 0, orders * block->rows * sizeof *room);
      return OK;
    }
    if (status != OK) return status;
  }
  play_linear(reduction, room, slots, parts, 1, x);
  for (int64_t k = 0; k < reduction->output_count; k++) integrals[k] = x[reduction->outputs[k]];
  const int64_t first = first_order(reduction, orders), width = orders - first;
  for (int64_t k = 0; k < contraction->inputs; k++)
    memcpy(x + (k + 1) * width, integrals + block->taken[k] * orders + first, width * sizeof *x);
  play_linear(contraction, point, slots, parts, width, x);
  memset(room, 0, first * block->rows * sizeof *room);
  for (int64_t row = 0; row < block->rows; row++)
    for (int64_t k = 0; k < width; k++)
      room[(first + k) * block->rows + row] = x[contraction->outputs[row] * width + k];
  return OK;
}
