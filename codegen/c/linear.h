/* Plays a tape that is linear in most of its inputs: see tapes/linear.py. As in sparing.h, each
   finished sum is moved by a last place or so, in all lanes but the first. */
enum { IS_FINISHED = WATCHED };

/* As `run_sparingly`, if all inputs are real. It has no branch but for a division. */
static void run_on_reals(const player_t *player, const lanes_t *moves) {
  static const double signs[] = {1, -1};
  const code_t *code = player->code;
  complex_t *slots = player->slots;
  int turn = 0;
  for (const int32_t *row = code->rows, *end = row + 4 * code->steps; row < end; row += 4) {
    number_t x = slots[row[1]].re;
    if (__builtin_expect(row[0] & INVERT, 0)) x = invert(slots[row[2]].re);
    else x = accumulated(x, signs[row[0] & SUBTRACT], slots[row[2]].re, slots[row[3]].re);
    move_by(&x, moves[turn]);
    turn = turn + 1 < SUM_MOVES ? turn + 1 : 0;
    slots[row[0] >> 3].re = carried(x);
  }
}

/* Runs the sums on `width` right-hand sides. Slot k is x[k width], …, x[k width + width − 1].
   Without `parts`, all coefficients are real. A row is (8 target + flags, c, a, b), for
   target = c ± a b with a coefficient a. */
INLINE void run_sums(const linear_t *linear, const complex_t *restrict coefficients,
                     const unsigned char *parts, const lanes_t *moves, int64_t width,
                     complex_t *x) {
  static const double signs[] = {1, -1};
  int turn = 0;
  for (const int32_t *row = linear->rows, *end = row + 4 * linear->steps; row < end; row += 4) {
    const complex_t *c = x + row[1] * width, *a = coefficients + row[2], *b = x + row[3] * width;
    complex_t *target = x + (row[0] >> 3) * width;
    const double sign = signs[row[0] & SUBTRACT];
    for (int64_t k = 0; k < width; k++) {
      complex_t sum = {accumulated(c[k].re, sign, a->re, b[k].re),
                       accumulated(c[k].im, sign, a->re, b[k].im)};
      if (parts && parts[row[2]] == IS_COMPLEX) {
        add_product(&sum.re, -sign, &a->im, &b[k].im);
        add_product(&sum.im, sign, &a->im, &b[k].re);
      }
      if (row[0] & IS_FINISHED) {
        move_by(&sum.re, moves[turn]);
        move_by(&sum.im, moves[turn]);
        turn = turn + 1 < SUM_MOVES ? turn + 1 : 0;
        sum.re = carried(sum.re);
        sum.im = carried(sum.im);
      }
      target[k] = sum;
    }
  }
}

/* Plays the whole tape. The caller has put the linear inputs into the slots of `x`, from slot 1 on,
   and finds the results in those of `linear->outputs`. `slots` and `parts` are room. */
static void play_linear(const linear_t *linear, const complex_t *scalars, complex_t *slots,
                        unsigned char *parts, int64_t width, complex_t *x) {
  player_t player = begin(linear->coefficients, slots);
  put(&player, scalars, linear->coefficients->inputs);
  memset(x, 0, width * sizeof *x);
  lanes_t moves[SUM_MOVES];
  find_moves(moves);
  int is_real = 1;
  for (int64_t k = 0; k < linear->coefficients->inputs; k++) is_real &= !is_present(&scalars[k].im);
  if (is_real) run_on_reals(&player, moves);
  else run_sparingly(&player, parts);
  /* The compiler makes a loop of its own for each case. */
  if (!is_real) run_sums(linear, slots, parts, moves, width, x);
  else if (width == 1) run_sums(linear, slots, NULL, moves, 1, x);
  else run_sums(linear, slots, NULL, moves, width, x);
}
