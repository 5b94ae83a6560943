/* Scalars: complex. In memory, the real and imaginary parts of one word are neighbours. */
enum { NS_PLANES = 2 * NS_WORDS, NS_PARTS = 1 };
typedef struct { NS_real re, im; } NS_scalar;

INLINE NS_scalar NS_constant(double high, double low) {
  return (NS_scalar){NS_real_of(high, low), NS_real_of(0, 0)};
}

INLINE double NS_magnitude(NS_scalar a) { return hypot(NS_leading(a.re), NS_leading(a.im)); }

INLINE NS_scalar NS_load(const double *p, int stride) {
  return (NS_scalar){NS_real_load(p, 2 * stride), NS_real_load(p + stride, 2 * stride)};
}

INLINE void NS_store(double *p, int stride, NS_scalar a) {
  NS_real_store(p, 2 * stride, a.re);
  NS_real_store(p + stride, 2 * stride, a.im);
}

INLINE NS_scalar NS_neg(NS_scalar a) { return (NS_scalar){NS_real_neg(a.re), NS_real_neg(a.im)}; }

INLINE NS_scalar NS_add(NS_scalar a, NS_scalar b) {
  return (NS_scalar){NS_real_add(a.re, b.re), NS_real_add(a.im, b.im)};
}

INLINE NS_scalar NS_mul(NS_scalar a, NS_scalar b) {
  return (NS_scalar){NS_real_add(NS_real_mul(a.re, b.re), NS_real_neg(NS_real_mul(a.im, b.im))),
                     NS_real_add(NS_real_mul(a.re, b.im), NS_real_mul(a.im, b.re))};
}

INLINE NS_scalar NS_div(NS_scalar a, NS_scalar b) {
  const NS_real norm = NS_real_add(NS_real_mul(b.re, b.re), NS_real_mul(b.im, b.im));
  const NS_scalar top = NS_mul(a, (NS_scalar){b.re, NS_real_neg(b.im)});
  return (NS_scalar){NS_real_div(top.re, norm), NS_real_div(top.im, norm)};
}
