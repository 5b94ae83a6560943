/* Replays a tape modulo an odd prime below 2^63, in Montgomery's form: x stands as x 2^64. */
enum { LANES = 8 };

typedef struct { uint64_t prime, inverse, square; } field_t; /* 1/prime mod 2^64, 2^128 mod prime */

static inline uint64_t times(field_t f, uint64_t a, uint64_t b) {
  const unsigned __int128 product = (unsigned __int128)a * b;
  const uint64_t multiple = (unsigned __int128)((uint64_t)product * f.inverse) * f.prime >> 64;
  const uint64_t rest = (uint64_t)(product >> 64) - multiple;
  return rest + (f.prime & (int64_t)rest >> 63);
}

/* All of a slot's lanes for the price of one, by Fermat's little theorem. Returns 0 for a zero. */
static int invert_lanes(field_t f, const uint64_t *a, uint64_t *target) {
  uint64_t before[LANES], product = times(f, 1, f.square), inverse = product;
  for (int k = 0; k < LANES; k++) before[k] = product, product = times(f, product, a[k]);
  if (!product) return 0;
  for (uint64_t exponent = f.prime - 2; exponent; exponent /= 2, product = times(f, product, product))
    if (exponent % 2) inverse = times(f, inverse, product);
  for (int k = LANES - 1; k >= 0; k--) {
    const uint64_t next = times(f, inverse, a[k]);
    target[k] = times(f, inverse, before[k]), inverse = next;
  }
  return 1;
}

/* `inputs` has the constants and then the inputs of each point, and `work` room for the slots.
   Returns 0 after a division by zero. */
int replay_modular(const code_t *code, const field_t *field, int64_t points, const uint64_t *inputs, uint64_t *out, uint64_t (*work)[LANES]) {
  const field_t f = *field;
  const int64_t given = code->constant_count + code->inputs;
  for (int64_t first = 0; first < points; first += LANES) {
    for (int k = 0; k < LANES; k++)
      for (int64_t slot = 0; slot < given; slot++)
        work[slot][k] = times(f, inputs[(first + k < points ? first + k : first) * given + slot], f.square);
    for (const int32_t *row = code->rows, *end = row + 4 * code->steps; row < end; row += 4) {
      const uint64_t *c = work[row[1]], *a = work[row[2]], *b = work[row[3]], subtracts = -(row[0] & SUBTRACT);
      uint64_t *target = work[row[0] >> 3];
      if (row[0] & INVERT) {
        if (!invert_lanes(f, a, target)) return 0;
        continue;
      }
      for (int k = 0; k < LANES; k++) {
        const uint64_t product = times(f, a[k], b[k]);
        const uint64_t rest = c[k] - ((product & subtracts) | ((f.prime - product) & ~subtracts));
        target[k] = rest + (f.prime & (int64_t)rest >> 63);
      }
    }
    for (int k = 0; k < LANES && first + k < points; k++)
      for (int64_t j = 0; j < code->output_count; j++) *out++ = times(f, work[code->outputs[j]][k], 1);
  }
  return 1;
}
