/* Real numbers: unevaluated sums of two doubles. The error terms below are exact only if the
   compiler neither reorders nor contracts floating-point operations. */
enum { NS_WORDS = 2 };
typedef struct { double high, low; } NS_real;

INLINE NS_real NS_real_of(double high, double low) { return (NS_real){high, low}; }
INLINE double NS_leading(NS_real a) { return a.high; }
INLINE NS_real NS_real_load(const double *p, int stride) { return (NS_real){p[0], p[stride]}; }
INLINE void NS_real_store(double *p, int stride, NS_real a) { p[0] = a.high, p[stride] = a.low; }
INLINE NS_real NS_real_neg(NS_real a) { return (NS_real){-a.high, -a.low}; }

INLINE NS_real NS_renormalised(double large, double small) {
  const double high = large + small;
  return (NS_real){high, small - (high - large)};
}

INLINE NS_real NS_real_add(NS_real a, NS_real b) {
  const double sum = a.high + b.high, from_b = sum - a.high;
  const double error = (a.high - (sum - from_b)) + (b.high - from_b);
  return NS_renormalised(sum, error + (a.low + b.low));
}

INLINE NS_real NS_real_mul(NS_real a, NS_real b) {
  const double product = a.high * b.high;
  const double error = fma(a.high, b.high, -product);
  return NS_renormalised(product, fma(a.high, b.low, fma(a.low, b.high, error)));
}

INLINE NS_real NS_real_div(NS_real a, NS_real b) {
  const double first = a.high / b.high;
  const NS_real rest = NS_real_add(a, NS_real_mul(b, NS_real_of(-first, 0)));
  return NS_renormalised(first, rest.high / b.high);
}
