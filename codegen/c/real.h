/* Scalars: real. They act on the real and imaginary PARTS of a vector's element alike. */
enum { NS_PLANES = NS_WORDS, NS_PARTS = 1 + NS_COMPLEX_VECTORS };
typedef NS_real NS_scalar;

INLINE NS_scalar NS_constant(double high, double low) { return NS_real_of(high, low); }
INLINE double NS_magnitude(NS_scalar a) { return fabs(NS_leading(a)); }
INLINE NS_scalar NS_load(const double *p, int stride) { return NS_real_load(p, stride); }
INLINE void NS_store(double *p, int stride, NS_scalar a) { NS_real_store(p, stride, a); }
INLINE NS_scalar NS_neg(NS_scalar a) { return NS_real_neg(a); }
INLINE NS_scalar NS_add(NS_scalar a, NS_scalar b) { return NS_real_add(a, b); }
INLINE NS_scalar NS_mul(NS_scalar a, NS_scalar b) { return NS_real_mul(a, b); }
INLINE NS_scalar NS_div(NS_scalar a, NS_scalar b) { return NS_real_div(a, b); }
