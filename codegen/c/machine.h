/* Replays a tape on numbers in lanes, each with a sample of its rounding error.

   That sample, its noise, is in units of the last place of 1. Every product adds one of its own
   size with a random factor, and later steps pass it on to first order. So an output's noise shows
   how much has cancelled on the way, at the cost of a few operations in doubles.

   A step of a tape is a row of four integers: 8 × target + flags, and the slots c, a and b. It sets
   the target to c + a b; with SUBTRACT to c − a b, and with INVERT to 1 / a. The first slots hold
   the constants, and the next the inputs. */
#ifndef CONSTANT_WORDS
#define CONSTANT_WORDS WORDS /* how many doubles the tape's constants have */
#endif

typedef struct {
  lanes_t re, im;
} rough_t; /* complex numbers in doubles */
typedef struct {
  double re, im;
} scalar_t; /* and one of those */

typedef struct {
  complex_t z;
  rough_t noise;
} noisy_t;

typedef struct {
  number_t x;
  lanes_t noise;
} noisy_real_t;

typedef struct {
  const code_t *code;
  noisy_t *slots;
  char *is_real; /* for each slot, whether its imaginary part is zero, and so not kept */
  int all_real;  /* then the slots are `noisy_real_t`, of which the cache holds twice as many */
} machine_t;

/* Fixed factors of about ±1 that serve as random ones. The last 8 let a vector start at any. */
enum { DICE = 16 };
static const double dice[DICE + 8] = {1.3,  -0.7, 0.9,  1.1,  -1.5, -0.6, 1.2, -1.0,
                                      0.5,  -1.4, -0.8, 0.7,  1.4,  -1.2, 1.0, -0.9,
                                      -1.1, 0.6,  1.5,  -1.3, 0.8,  -0.5, 1.1, -0.7};

INLINE scalar_t scalar(double re, double im) {
  const scalar_t z = {re, im};
  return z;
}

INLINE lanes_t in_every_lane(double x) { return x - (lanes_t){0}; }

INLINE rough_t rough_of(const complex_t *z) {
  const rough_t rough = {z->re.word[0], z->im.word[0]};
  return rough;
}

INLINE void add_rough_product(rough_t *sum, rough_t a, rough_t b) {
  sum->re = fused(-a.im, b.im, fused(a.re, b.re, sum->re));
  sum->im = fused(a.im, b.re, fused(a.re, b.im, sum->im));
}

/* |re| + |im|, which serves for the modulus throughout. */
INLINE lanes_t moduli(rough_t z) { return magnitude(z.re) + magnitude(z.im); }

/* The largest of the lanes and of `least`. NaN counts as the largest. */
INLINE double largest(lanes_t sizes, double least) {
  double total = 0;
  for (int lane = 0; lane < WIDTH; lane++) {
    least = sizes[lane] > least ? sizes[lane] : least;
    total += sizes[lane];
  }
  return total == total ? least : total;
}

/* The random factors of a tape's step, one for each lane. */
INLINE lanes_t thrown_for(const int32_t *row) {
  lanes_t factors;
  memcpy(&factors, dice + (uint32_t)(row[2] + row[3]) % DICE, sizeof factors);
  return factors;
}

static machine_t new_machine(arena_t *arena, int64_t slots) {
  machine_t m = {NULL, NULL, NULL, 0};
  m.slots = TAKE(arena, slots, noisy_t);
  m.is_real = TAKE(arena, slots, char);
  return m;
}

/* Fills a slot with a number and its noise. */
INLINE void set_slot(machine_t *m, int64_t slot, const complex_t *z, lanes_t noise, int is_real) {
  if (m->all_real) {
    const noisy_real_t value = {z->re, noise};
    ((noisy_real_t *)m->slots)[slot] = value;
    return;
  }
  const noisy_t value = {*z, {noise, {0}}};
  m->slots[slot] = value;
  m->is_real[slot] = is_real;
}

/* As `carried`, in half the operations for two words. That is not exact if the first word has
   cancelled to less than the second; but then the error is below that of the sum itself. */
INLINE number_t nearly_tidy(number_t x) {
  if (WORDS != 2) return carried(x);
  const lanes_t sum = x.word[0] + x.word[WORDS - 1];
  x.word[WORDS - 1] -= sum - x.word[0];
  x.word[0] = sum;
  return x;
}

/* Runs the steps on real numbers. It has no branch that depends on the tape, but for a division. */
NOINLINE void run_real(const machine_t *m) {
  static const int64_t signs[] = {0, INT64_MIN};
  noisy_real_t *slots = (noisy_real_t *)m->slots;
  for (const int32_t *row = m->code->rows, *end = row + 4 * m->code->steps; row < end; row += 4) {
    const noisy_real_t *c = slots + row[1], *a = slots + row[2], *b = slots + row[3];
    noisy_real_t result;
    if (__builtin_expect(row[0] & INVERT, 0)) {
      result.x = invert(a->x);
      result.noise = -a->noise * result.x.word[0] * result.x.word[0];
    } else {
      const bits_t sign = signs[row[0] & SUBTRACT] - (bits_t){0};
      number_t left;
  UNROLLED for (int w = 0; w < WORDS; w++) left.word[w] = (lanes_t)((bits_t)a->x.word[w] ^ sign);
      const lanes_t right = b->x.word[0];
      result.noise = fused(left.word[0], fused(thrown_for(row), right, b->noise), c->noise);
      result.noise = fused((lanes_t)((bits_t)a->noise ^ sign), right, result.noise);
      result.x = nearly_tidy(accumulated(c->x, 1, left, b->x));
    }
    slots[row[0] >> 3] = result;
  }
}

/* Most of a walk's time is spent in products, so short ones are worth compiling without calls. */
#if WORDS <= 4
#define ADD_PRODUCT(sum, sign, a, b) sum = accumulated(sum, sign, a, b)
#define TIDY(x) x = nearly_tidy(x)
#else
#define ADD_PRODUCT(sum, sign, a, b) add_product(&sum, sign, &a, &b)
#define TIDY(x) tidy(&x)
#endif

/* Whether a step only adds a further product to the sum in this slot. */
INLINE int goes_on(const int32_t *row, int32_t slot) {
  const int is_sum = (row[0] >> 3 == slot) & (row[1] == slot) & !(row[0] & INVERT);
  return is_sum & (row[2] != slot) & (row[3] != slot);
}

/* Runs a division. */
NOINLINE void invert_slot(const machine_t *m, int32_t target, int32_t source) {
  const noisy_t a = m->slots[source];
  noisy_t *result = m->slots + target;
  rough_t relative = {{0}, {0}}, noise = relative;
  invert_complex(&result->z, &a.z);
  add_rough_product(&relative, a.noise, rough_of(&result->z));
  add_rough_product(&noise, relative, rough_of(&result->z));
  result->noise.re = -noise.re;
  result->noise.im = -noise.im;
  m->is_real[target] = m->is_real[source];
}

/* Runs the steps on complex numbers, and skips the products of parts that are zero. A sum stays in
   registers, and is tidied only at its end: each step would else wait for the last. */
NOINLINE void run_complex(const machine_t *m, int has_noise) {
  const rough_t silence = {{0}, {0}};
  noisy_t *slots = m->slots;
  char *reality = m->is_real;
  for (const int32_t *row = m->code->rows, *end = row + 4 * m->code->steps; row < end;) {
    const int32_t target = row[0] >> 3;
    if (__builtin_expect(row[0] & INVERT, 0)) {
      invert_slot(m, target, row[2]);
      row += 4;
      continue;
    }
    int is_real = reality[row[1]];
    number_t re = slots[row[1]].z.re, im = slots[row[1]].z.im;
    rough_t noise = slots[row[1]].noise;
    do {
      const noisy_t *a = slots + row[2], *b = slots + row[3];
      const int real_a = reality[row[2]], real_b = reality[row[3]];
      const double sign = 1 - 2 * (row[0] & SUBTRACT);
      const rough_t left = rough_of(&a->z), right = rough_of(&b->z);
      const lanes_t thrown = thrown_for(row);
      const rough_t shaken = {fused(thrown, right.re, b->noise.re),
                              fused(thrown, right.im, b->noise.im)};
      rough_t change = {{0}, {0}};
      add_rough_product(&change, left, shaken);
      add_rough_product(&change, a->noise, right);
      noise.re = fused(in_every_lane(sign), change.re, noise.re);
      noise.im = fused(in_every_lane(sign), change.im, noise.im);
      ADD_PRODUCT(re, sign, a->z.re, b->z.re);
      if (!real_a) ADD_PRODUCT(im, sign, a->z.im, b->z.re);
      if (!real_b) ADD_PRODUCT(im, sign, a->z.re, b->z.im);
      if (!(real_a | real_b)) ADD_PRODUCT(re, -sign, a->z.im, b->z.im);
      is_real &= real_a & real_b;
      row += 4;
    } while (row < end && goes_on(row, target));
    TIDY(re);
    if (!is_real) TIDY(im);
    slots[target].z.re = re;
    slots[target].z.im = im;
    slots[target].noise = has_noise ? noise : silence; /* a constant drops its whole computation */
    reality[target] = is_real;
  }
}

INLINE int has_no_imaginary_part(const complex_t *z) {
  return largest(magnitude(z->im.word[0]), 0) == 0;
}

/* Replays a tape on inputs that lie `stride` numbers apart. `sizes` are those of the terms that
   each was added up from, or NULL if its noise is of no interest. */
NOINLINE void run(machine_t *m, const code_t *code, const complex_t *inputs, int64_t stride,
                  const lanes_t *sizes) {
  m->code = code;
  m->all_real = 1;
  for (int64_t k = 0; k < code->inputs && m->all_real; k++)
    m->all_real = has_no_imaginary_part(inputs + k * stride);
  complex_t constant;
  memset(&constant, 0, sizeof constant);
  for (int64_t k = 0; k < code->constant_count; k++) {
    for (int w = 0; w < WORDS; w++)
      constant.re.word[w] = in_every_lane(code->constants[k * CONSTANT_WORDS + w]);
    set_slot(m, k, &constant, in_every_lane(0), 1);
  }
  for (int64_t k = 0; k < code->inputs; k++) {
    const complex_t *z = inputs + k * stride;
    const lanes_t noise = sizes ? sizes[k] * dice[k % DICE] : in_every_lane(0);
    set_slot(m, code->constant_count + k, z, noise, has_no_imaginary_part(z));
  }
  if (m->all_real) run_real(m);
  else run_complex(m, sizes != NULL);
}

/* Copies an output of the last run, and returns the moduli of its noise. */
INLINE lanes_t read_output(const machine_t *m, int64_t output, complex_t *z) {
  const int32_t slot = m->code->outputs[output];
  if (!m->all_real) {
    *z = m->slots[slot].z;
    return moduli(m->slots[slot].noise);
  }
  const noisy_real_t *value = (const noisy_real_t *)m->slots + slot;
  z->re = value->x;
  memset(&z->im, 0, sizeof z->im);
  return magnitude(value->noise);
}

#ifndef EXPORTED
const int64_t lane_count = WIDTH;
#endif
