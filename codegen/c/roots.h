/* The zeros of a short polynomial in complex doubles, and the steps that keep clear of them. */
enum { MOST_SWEEPS = 60 };

INLINE double rough_modulus(scalar_t z) { return fabs(z.re) + fabs(z.im); }

/* c + a b */
INLINE scalar_t plus_product(scalar_t c, scalar_t a, scalar_t b) {
  return scalar(c.re + a.re * b.re - a.im * b.im, c.im + a.re * b.im + a.im * b.re);
}

/* a / b, with no square that could overflow. */
INLINE scalar_t quotient(scalar_t a, scalar_t b) {
  const double scale = 1 / rough_modulus(b), re = b.re * scale, im = b.im * scale;
  const double factor = scale / (re * re + im * im);
  return plus_product(scalar(0, 0), a, scalar(re * factor, -im * factor));
}

/* First guesses, on the circles that Newton's polygon gives. So zeros of any sizes are found alike
   (Bini, Numer. Algorithms 13 (1996) 179). */
static void guess_roots(const scalar_t *c, int degree, scalar_t *roots) {
  scalar_t turn = scalar(0.8, 0.6);
  for (int low = 0; low < degree;) {
    int high = degree;
    double radius = INFINITY;
    for (int k = low + 1; k <= degree; k++) {
      const double ratio = rough_modulus(c[low]) / rough_modulus(c[k]);
      const double own = k == low + 1 ? ratio : pow(ratio, 1.0 / (k - low));
      if (own <= radius) {
        radius = own;
        high = k;
      }
    }
    for (; low < high; low++) {
      roots[low] = scalar(radius * turn.re, radius * turn.im);
      turn = plus_product(scalar(0, 0), turn, scalar(-0.7374, 0.6755)); /* the golden angle */
    }
  }
}

/* The zeros of Σ c[k] t^k, whose first and last coefficients are not zero, by Aberth's method. */
static void find_roots(const scalar_t *c, int degree, scalar_t *roots) {
  const scalar_t one = scalar(1, 0), zero = scalar(0, 0);
  if (degree == 1) {
    roots[0] = quotient(scalar(-c[0].re, -c[0].im), c[1]);
    return;
  }
  guess_roots(c, degree, roots);
  for (int sweep = 0, is_moving = 1; is_moving && sweep < MOST_SWEEPS; sweep++) {
    is_moving = 0;
    for (int k = 0; k < degree; k++) {
      const scalar_t z = roots[k];
      scalar_t value = c[degree], slope = zero, pull = zero;
      for (int j = degree - 1; j >= 0; j--) {
        slope = plus_product(value, slope, z);
        value = plus_product(c[j], value, z);
        if (j == k) continue; /* j serves Horner's scheme, and also runs over the other zeros */
        const scalar_t own = quotient(one, scalar(roots[j].re - z.re, roots[j].im - z.im));
        pull = scalar(pull.re + own.re, pull.im + own.im);
      }
      const scalar_t move = quotient(value, plus_product(slope, value, pull));
      if (!isfinite(move.re + move.im)) continue;
      roots[k] = scalar(z.re - move.re, z.im - move.im);
      is_moving |= rough_modulus(move) > 1e-5 * rough_modulus(z); /* the error is its square */
    }
  }
}

INLINE double distance(scalar_t z, double t) { return sqrt((z.re - t) * (z.re - t) + z.im * z.im); }

/* Legendre coefficients on a step fall as ρ^(−k), where ρ names the largest ellipse with foci at
   the step's ends that holds no singular point. This is the longest step with a given ρ, from a
   real t upwards. */
static double longest_step(const scalar_t *roots, int count, double t, double rho) {
  const double axis = (rho + 1 / rho) / 2; /* the major one, in lengths of the step */
  double least = INFINITY;
  for (int k = 0; k < count; k++) {
    const double room = axis * distance(roots[k], t) - (roots[k].re - t);
    least = room < least ? room : least;
  }
  return 2 * least / (axis * axis - 1);
}

/* The ρ of the step from t to `next`. */
static double rho_of(const scalar_t *roots, int count, double t, double next) {
  double least = 1e8 * (next - t);
  for (int k = 0; k < count; k++) {
    const double sum = distance(roots[k], t) + distance(roots[k], next);
    least = sum < least ? sum : least;
  }
  const double axis = least / (next - t);
  return axis + sqrt(axis * axis - 1);
}
