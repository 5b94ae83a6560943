/* Whether a cut has support at a point. This is the twin of `has_support` in two_loop/kinds.py. */
enum { MOST_CUT_VECTORS = 5 };              /* the momentum through the cut, and four others */
static const double CUT_NOISE = 1e-13;      /* a part that counts as zero, as in kinematics/cut.py */
static const double THRESHOLD_BLUR = 2e-15; /* of its terms: what doubles leave of an excess */

/* A sum of variables in one lane, and that of its terms' moduli. */
typedef struct { double re, im, size; } summed_t;

static summed_t summed(const cut_t *cut, const double *table, int64_t row, const complex_t *x,
                       int lane) {
  summed_t sum = {0, 0, 0};
  for (int64_t k = 0; k < cut->variables; k++) {
    const double weight = table[row * cut->variables + k];
    const double re = weight * x[k].re.word[0][lane], im = weight * x[k].im.word[0][lane];
    sum.re += re;
    sum.im += im;
    sum.size += hypot(re, im);
  }
  return sum;
}

/* Whether the squared energy is real, and no squared mass on the cut is complex or negative. */
static int has_real_masses(const cut_t *cut, const complex_t *x) {
  for (int64_t row = 0; row <= cut->lines; row++) {
    const summed_t z = summed(cut, cut->forms, row, x, 0);
    if (fabs(z.im) > (row < cut->lines ? 0 : CUT_NOISE * z.size)) return 0;
    if (row < cut->lines && z.re < -CUT_NOISE * z.size) return 0;
  }
  return 1;
}

/* The squared energy less its threshold, in one lane. */
static double excess_in(const cut_t *cut, const complex_t *x, int lane) {
  double masses = 0;
  for (int64_t row = 0; row < cut->lines; row++)
    masses += sqrt(fabs(summed(cut, cut->forms, row, x, lane).re));
  return summed(cut, cut->forms, cut->lines, x, lane).re - masses * masses;
}

/* Whether real vectors have the point's products: their parts that are normal to the first must be
   space-like. So minus the products of those, with the noise, must have only positive pivots. */
static int has_real_momenta(const cut_t *cut, const complex_t *x) {
  const int64_t count = cut->vectors;
  double scale = 0;
  for (int64_t k = 0; k < count * count; k++)
    scale = fmax(scale, summed(cut, cut->gram, k, x, 0).size);
  double gram[MOST_CUT_VECTORS][MOST_CUT_VECTORS] = {{0}};
  double across[MOST_CUT_VECTORS][MOST_CUT_VECTORS] = {{0}};
  for (int64_t k = 0; k < count * count; k++) {
    const summed_t z = summed(cut, cut->gram, k, x, 0);
    if (fabs(z.im) > CUT_NOISE * scale) return 0;
    gram[k / count][k % count] = z.re / scale;
  }
  for (int64_t i = 1; i < count; i++)
    for (int64_t j = 1; j < count; j++)
      across[i][j] = gram[0][i] * gram[0][j] - gram[0][0] * gram[i][j] + CUT_NOISE * (i == j);
  for (int64_t k = 1; k < count; k++) {
    if (!(across[k][k] > 0)) return 0;
    for (int64_t i = k + 1; i < count; i++)
      for (int64_t j = k + 1; j < count; j++)
        across[i][j] -= across[i][k] * across[k][j] / across[k][k];
  }
  return 1;
}

/* At the variables x, whose lanes differ by their rounding: OK above the threshold, NO_SUPPORT
   below it, SINGULAR on it, and BRANCH_CUT where the cut has no meaning. */
static int support_at(const cut_t *cut, const complex_t *x) {
  for (int64_t k = 0; k < cut->variables; k++)
    if (!isfinite(size_of(x + k))) return SINGULAR;
  if (!has_real_masses(cut, x)) return BRANCH_CUT;
  const double excess = excess_in(cut, x, 0);
  double blur = THRESHOLD_BLUR * summed(cut, cut->forms, cut->lines, x, 0).size;
  for (int lane = 1; lane < 4; lane++) blur += fabs(excess_in(cut, x, lane) - excess);
  if (fabs(excess) <= blur) return SINGULAR;
  if (excess < 0) return NO_SUPPORT;
  for (int64_t k = 0; k < cut->masses; k++)
    if (cut->signs[k] * x[k].im.word[0][0] > 0) return BRANCH_CUT;
  return has_real_momenta(cut, x) ? OK : BRANCH_CUT;
}
