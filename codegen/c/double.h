/* Real numbers: doubles. */
enum { NS_WORDS = 1 };
typedef double NS_real;

INLINE NS_real NS_real_of(double high, double low) { (void)low; return high; }
INLINE double NS_leading(NS_real a) { return a; }
INLINE NS_real NS_real_load(const double *p, int stride) { (void)stride; return *p; }
INLINE void NS_real_store(double *p, int stride, NS_real a) { (void)stride; *p = a; }
INLINE NS_real NS_real_neg(NS_real a) { return -a; }
INLINE NS_real NS_real_add(NS_real a, NS_real b) { return a + b; }
INLINE NS_real NS_real_mul(NS_real a, NS_real b) { return a * b; }
INLINE NS_real NS_real_div(NS_real a, NS_real b) { return a / b; }
