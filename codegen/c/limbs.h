/* Long floating-point numbers made of integers, one at a time (see ode/limbs.py).

   A product in sums of doubles costs as the cube of their count, and here as the square. The limbs
   are signed, and so short that a sum of many products needs its carries only once, at the end. */
enum { LIMB_BITS = 56, LIMBS = (52 * WORDS - 1) / LIMB_BITS + 2, SHORT = 3 };
enum { EMPTY = -(1 << 30) };                   /* the `top` of a sum without terms */
enum { MOST_TERMS = (1 << 16) / (LIMBS + 1) }; /* that a sum's columns can hold */
typedef __int128 wide_t;

/* Σ limb[k] B^(exponent − k), with B = 2^LIMB_BITS and |limb| ≤ B/2. The first limb is not zero,
   and those from `length` on are. */
typedef struct {
  int32_t exponent, length;
  int64_t limb[LIMBS];
} real_t;

typedef struct {
  real_t re, im;
} long_t;

/* Σ column[k] B^(top − k). The last column serves only for its carry. */
typedef struct {
  int top, terms;
  wide_t column[LIMBS + 1];
} sum_t;

typedef struct {
  sum_t re, im;
} long_sum_t;

static const long_t zero;
static const long_t one = {{0, 1, {1}}, {0, 0, {0}}};

/* Empties a sum. It will drop whatever is negligible beside B^top, or beside its largest term. */
INLINE void begin(sum_t *sum, int top) {
  memset(sum, 0, sizeof *sum);
  sum->top = top;
}

/* The same for both parts. */
NOINLINE void begin_both(long_sum_t *sum, int top) {
  begin(&sum->re, top);
  begin(&sum->im, top);
}

/* Makes x the first term of a sum. */
NOINLINE void begin_with(sum_t *sum, const real_t *x) {
  sum->top = x->length ? x->exponent : EMPTY;
  sum->terms = 0;
  for (int k = 0; k < LIMBS; k++) sum->column[k] = x->limb[k];
  sum->column[LIMBS] = 0;
}

/* Makes room for a term with this exponent, which is above the sum's. */
NOINLINE void raise_top(sum_t *sum, int top) {
  const int shift = top - sum->top;
  for (int k = LIMBS; k >= 0; k--) sum->column[k] = k >= shift ? sum->column[k - shift] : 0;
  sum->top = top;
}

/* The sum as a number. */
NOINLINE void round_sum(real_t *x, const sum_t *sum) {
  if (sum->top == EMPTY) {
    *x = zero.re;
    return;
  }
  int64_t digits[2 * LIMBS + 3] = {0};
  wide_t carry = 0;
  for (int k = LIMBS + 2; k >= 0; k--) {
    carry += k >= 2 ? sum->column[k - 2] : 0;
    digits[k] = (int64_t)((uint64_t)carry << (64 - LIMB_BITS)) >> (64 - LIMB_BITS);
    carry = (carry - digits[k]) >> LIMB_BITS;
  }
  digits[LIMBS + 2] = 0;
  int first = 0, length = LIMBS;
  while (first < LIMBS + 2 && !digits[first]) first++;
  while (length && !digits[first + length - 1]) length--;
  memcpy(x->limb, digits + first, sizeof x->limb);
  x->length = length;
  x->exponent = length ? sum->top + 2 - first : 0;
}

/* The same for both parts. */
INLINE void round_both(long_t *z, const long_sum_t *sum) {
  round_sum(&z->re, &sum->re);
  round_sum(&z->im, &sum->im);
}

/* sum += sign a b, for factors that are not zero. It is the quicker, the smaller it is beside the
   sum's top, and the shorter a factor is. */
NOINLINE void add_limbs(sum_t *sum, int sign, const real_t *a, const real_t *b) {
  if (++sum->terms == MOST_TERMS) {
    real_t so_far;
    round_sum(&so_far, sum);
    begin_with(sum, &so_far);
  }
  const int exponent = a->exponent + b->exponent;
  if (sum->top == EMPTY) sum->top = exponent;
  if (exponent > sum->top) raise_top(sum, exponent);
  const int last = LIMBS - (sum->top - exponent);
  if (last < 0) return;
  wide_t *column = sum->column + LIMBS - last;
  if (a->length <= SHORT || b->length <= SHORT) {
    const real_t *few = a->length < b->length ? a : b, *many = few == a ? b : a;
    for (int i = 0; i < few->length; i++) {
      const int64_t factor = sign * few->limb[i];
      const int count = last + 1 - i < many->length ? last + 1 - i : many->length;
      for (int j = 0; j < count; j++) column[i + j] += (wide_t)factor * many->limb[j];
    }
    return;
  }
  _Pragma("GCC unroll 20") for (int k = 0; k <= LIMBS; k++) {
    if (k > last) return;
    wide_t part = 0;
    _Pragma("GCC unroll 20") for (int i = k == LIMBS; i <= k - (k == LIMBS); i++) {
      part += (wide_t)a->limb[i] * b->limb[k - i];
    }
    column[k] += sign < 0 ? -part : part;
    __asm__(
        "" ::
            : "memory"); /* or the compiler keeps all limbs at hand, and runs out of registers */
  }
}

/* sum += sign a b. */
INLINE void add_real_product(sum_t *sum, int sign, const real_t *a, const real_t *b) {
  if (a->length && b->length) add_limbs(sum, sign, a, b);
}

/* The same for complex numbers. */
NOINLINE void add_product(long_sum_t *sum, int sign, const long_t *a, const long_t *b) {
  add_real_product(&sum->re, sign, &a->re, &b->re);
  add_real_product(&sum->re, -sign, &a->im, &b->im);
  add_real_product(&sum->im, sign, &a->re, &b->im);
  add_real_product(&sum->im, sign, &a->im, &b->re);
}

/* result = c + sign a b, where the result may be any of the others. */
NOINLINE void combine(long_t *result, const long_t *c, int sign, const long_t *a, const long_t *b) {
  long_sum_t sum;
  begin_with(&sum.re, &c->re);
  begin_with(&sum.im, &c->im);
  add_product(&sum, sign, a, b);
  round_both(result, &sum);
}

/* sum += x, for a finite x. */
NOINLINE void add_double(sum_t *sum, double x) {
  if (x == 0) return;
  int bits;
  const int64_t mantissa = (int64_t)(frexp(x, &bits) * 0x1p53);
  const int shift = (bits - 53 + 100 * LIMB_BITS) % LIMB_BITS;
  const int exponent = (bits - 53 - shift) / LIMB_BITS;
  if (exponent > sum->top) raise_top(sum, exponent);
  if (sum->top - exponent <= LIMBS)
    sum->column[sum->top - exponent] += (wide_t)mantissa * ((int64_t)1 << shift);
}

/* x is the sum of `count` doubles that lie `stride` apart. Returns whether they are finite. */
NOINLINE int from_doubles(real_t *x, const double *words, int count, int stride) {
  sum_t sum;
  begin(&sum, EMPTY);
  for (int w = 0; w < count; w++) {
    if (!isfinite(words[w * stride])) return 0;
    add_double(&sum, words[w * stride]);
  }
  round_sum(x, &sum);
  return 1;
}

/* x / B^exponent, as a double. */
INLINE double leading(const real_t *x) {
  const double unit = 1.0 / ((int64_t)1 << LIMB_BITS);
  return x->limb[0] + (x->limb[1] + x->limb[2] * unit) * unit;
}

/* Writes x as WORDS doubles that lie `stride` apart. */
NOINLINE void to_doubles(double *words, real_t x, int stride) {
  for (int w = 0; w < WORDS; w++) {
    const double word = words[w * stride] = ldexp(leading(&x), LIMB_BITS * x.exponent);
    sum_t rest;
    begin_with(&rest, &x);
    if (isfinite(word)) add_double(&rest, -word);
    round_sum(&x, &rest);
  }
}

/* result = c + sign a b, for real numbers. */
NOINLINE void combine_real(real_t *result, const real_t *c, int sign, const real_t *a,
                           const real_t *b) {
  sum_t sum;
  begin_with(&sum, c);
  add_real_product(&sum, sign, a, b);
  round_sum(result, &sum);
}

/* result = 1/z, by Newton's method for 1/|z|². Returns whether z is not zero. */
NOINLINE int invert_long(long_t *result, const long_t *z) {
  const real_t *re = z->im.length ? &z->re : &one.re;
  real_t norm, x, excess;
  combine_real(&norm, &zero.re, 1, &z->re, re);
  combine_real(&norm, &norm, 1, &z->im, &z->im);
  if (!norm.length) return 0;
  const double guess = 1 / leading(&norm);
  from_doubles(&x, &guess, 1, 1);
  x.exponent -= norm.exponent;
  for (int bits = 50; bits < LIMB_BITS * LIMBS; bits *= 2) {
    combine_real(&excess, &one.re, -1, &x, &norm);
    combine_real(&x, &x, 1, &x, &excess);
  }
  combine_real(&excess, &zero.re, -1, &x, &z->im);
  combine_real(&result->re, &zero.re, 1, &x, re);
  result->im = excess;
  return 1;
}
