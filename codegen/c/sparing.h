/* A player for an amplitude's long tapes.

   It spares the parts that vanish: at a real point, only masters and vectors are complex. Which
   parts a step has follows from the inputs by integer arithmetic alone. So the processor knows each
   branch long before the numbers are ready.

   And it moves each result by a last place or so, in all lanes but the first. Moved input alone
   would not show what a sum absorbs, as in 1/(1 + x) - 1 for a tiny x. */
enum { HAS_REAL = 1, IS_COMPLEX = 3 };
enum { SUM_MOVES = 211 }; /* steps take them in turn; a prime, to match no pattern of terms */

/* Fills the relative moves. No two are alike in all lanes. */
static void find_moves(lanes_t *moves) {
  static const double places[] = {1, -1, 2, -2, 3, -3};
  const double unit = ldexp(2, -53 * WORDS);
  for (int turn = 0; turn < SUM_MOVES; turn++) {
    const int k = 47 * turn % 216;
    const lanes_t move = {0, places[k % 6], places[k / 6 % 6], places[k / 36]};
    moves[turn] = move * unit;
  }
}

/* Changes a number by these shares of itself, which are as small as its last places. */
INLINE void move_by(number_t *x, lanes_t shares) {
  x->word[WORDS - 1] = FUSED_IF_FAST(fused, x->word[0], shares, x->word[WORDS - 1]);
}

/* Whether a number is other than zero in any lane. It is tidy, so its first word tells. */
INLINE int is_present(const number_t *x) {
  const lanes_t first = x->word[0];
  return first[0] != 0 || first[1] != 0 || first[2] != 0 || first[3] != 0;
}

/* A slot's number. One that is real need not hold an imaginary part; the first slot is zero. */
INLINE complex_t held_in(const complex_t *slots, const unsigned char *parts, int32_t slot) {
  const complex_t z = {slots[slot].re, slots[parts[slot] == IS_COMPLEX ? slot : 0].im};
  return z;
}

/* Adds a step's product to `sum`, and returns the parts that this has brought. */
INLINE int add_step(complex_t *sum, const int32_t *row, const complex_t *slots,
                    const unsigned char *parts) {
  static const double signs[] = {1, -1};
  const int swaps = parts[row[2]] > parts[row[3]], first = row[2 + swaps], second = row[3 - swaps];
  const complex_t *a = slots + first, *b = slots + second;
  const double sign = signs[row[0] & SUBTRACT];
  if (!parts[first]) return 0;
  add_product(&sum->re, sign, &a->re, &b->re);
  if (parts[second] == HAS_REAL) return HAS_REAL;
  add_product(&sum->im, sign, &a->re, &b->im);
  if (parts[first] == HAS_REAL) return IS_COMPLEX;
  add_product(&sum->re, -sign, &a->im, &b->im);
  add_product(&sum->im, sign, &a->im, &b->re);
  return IS_COMPLEX;
}

/* Whether a step only adds to what the one before has left in this slot, and takes its place. */
INLINE int only_adds_to(const int32_t *row, int32_t slot) {
  return ((row[0] & ~(SUBTRACT | WATCHED)) == 8 * slot) & (row[1] == slot) & (row[2] != slot) &
         (row[3] != slot);
}

/* As `play`, with the moves but with all parts. In doubles, a branch costs more than it spares. */
static void play_in_full(const player_t *player, complex_t *out) {
  static const double signs[] = {1, -1};
  const code_t *code = player->code;
  complex_t *slots = player->slots;
  lanes_t moves[SUM_MOVES];
  int turn = 0;
  find_moves(moves);
  for (const int32_t *row = code->rows, *end = row + 4 * code->steps; row < end; row += 4) {
    const complex_t *c = slots + row[1], *a = slots + row[2], *b = slots + row[3];
    complex_t *target = slots + (row[0] >> 3);
    if (__builtin_expect(row[0] & INVERT, 0)) {
      invert_complex(target, a);
      continue;
    }
    const double sign = signs[row[0] & SUBTRACT];
    number_t re = multiply_add(accumulated(c->re, sign, a->re, b->re), -sign, a->im, b->im);
    number_t im = multiply_add(accumulated(c->im, sign, a->re, b->im), sign, a->im, b->re);
    move_by(&re, moves[turn]);
    move_by(&im, moves[turn]);
    turn = turn + 1 < SUM_MOVES ? turn + 1 : 0;
    target->re = re;
    target->im = im;
  }
  for (int64_t k = 0; k < code->output_count; k++) out[k] = slots[code->outputs[k]];
}

/* Takes all steps, and leaves the results in their slots. `parts` has a byte for each of those. */
static void run_sparingly(const player_t *player, unsigned char *parts) {
  const code_t *code = player->code;
  complex_t *slots = player->slots;
  lanes_t moves[SUM_MOVES];
  int turn = 0;
  find_moves(moves);
  for (int64_t k = 0; k < code->constant_count + code->inputs; k++)
    parts[k] = is_present(&slots[k].im) ? IS_COMPLEX : is_present(&slots[k].re);
  for (const int32_t *row = code->rows, *end = row + 4 * code->steps; row < end;) {
    const int32_t target = row[0] >> 3;
    if (__builtin_expect(row[0] & INVERT, 0)) {
      const complex_t divisor = held_in(slots, parts, row[2]);
      invert_complex(slots + target, &divisor);
      parts[target] = parts[row[2]] | HAS_REAL;
      row += 4;
      continue;
    }
    complex_t sum = held_in(slots, parts, row[1]);
    int found = parts[row[1]];
    do {
      found |= add_step(&sum, row, slots, parts);
      move_by(&sum.re, moves[turn]);
      move_by(&sum.im, moves[turn]);
      turn = turn + 1 < SUM_MOVES ? turn + 1 : 0;
      row += 4;
    } while (row < end && only_adds_to(row, target));
    parts[target] = (unsigned char)found;
    tidy(&sum.re);
    slots[target].re = sum.re;
    if (found != IS_COMPLEX) continue;
    tidy(&sum.im);
    slots[target].im = sum.im;
  }
}

/* As `play`. */
static void play_sparingly(const player_t *player, unsigned char *parts, complex_t *out) {
  const code_t *code = player->code;
  if (WORDS == 1) {
    play_in_full(player, out);
    return;
  }
  run_sparingly(player, parts);
  for (int64_t k = 0; k < code->output_count; k++)
    out[k] = held_in(player->slots, parts, code->outputs[k]);
}
