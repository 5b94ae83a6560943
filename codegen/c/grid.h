/* A grid's value at one point. Before this come the constants VARIABLES, ORDERS, COMPONENTS, PARTS
   (2 for complex values), MOST_TERMS and LINEAR_LENGTH, the statuses, and these tables:

   segments        for each piece of a variable's range: its start and end; how far below and above
                   those the singular points of its coordinate u lie, or -1 if there is none; and
                   the least and the largest value that it serves
   first_segments  where each variable's segments begin
   branches        for each node of the trees: the axis that it cuts and its two halves, or -1 and
                   a patch. The first are the roots, one for each product of segments.
   cuts            the u at which each node is cut
   centres, scales for each patch and variable: t = (u - centre) * scale runs from -1 to 1
   counts          for each patch, three numbers: its planes, their lines, and its first line.
                   A patch without values has no planes.
   lines           where the coefficients of each line begin; a line runs along the last variable
   slopes          for each patch, component and variable: values have the factor exp(slopes . t)
   bounds          for each patch, order and component: the error over that factor
   coefficients    of products of Chebyshev polynomials, each with WIDTH doubles; and three spare
                   ones, since a vector may reach beyond the last */

enum { WIDTH = ORDERS * COMPONENTS * PARTS, SEGMENT_FIELDS = 6 };

/* A term's doubles go into vectors. Left to itself, the compiler would put successive terms there,
   which is far slower. */
#if defined(__GNUC__)
#if defined(__AVX__)
enum { LANES = 4 };
#else
enum { LANES = 2 };
#endif
typedef double vector_t __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define UNROLLED _Pragma("GCC unroll 12")
#define KEEP_THIS_LOOP __asm__ volatile("")
#else
enum { LANES = 1 };
typedef double vector_t;
#define UNROLLED
#define KEEP_THIS_LOOP
#endif
enum { VECTORS = (WIDTH + LANES - 1) / LANES };

/* The coordinate of x in a segment, in which the function is smooth. */
INLINE double coordinate(const double *segment, double x) {
  const double start = segment[0], end = segment[1], below = segment[2], above = segment[3];
  if (below < 0 && above < 0) return (x - start) * (LINEAR_LENGTH / (end - start));
  const double rising = below < 0 ? 1 : (x - start) + below;
  const double falling = above < 0 ? 1 : (end - x) + above;
  return log(rising / falling);
}

/* Finds the patch of a point, and the point's t in it. Returns a status. */
INLINE int locate(const double *variables, int *patch, double *t) {
  double u[VARIABLES];
  int branch = 0;
  for (int axis = 0; axis < VARIABLES; axis++) {
    const double x = variables[axis];
    const double *own = segments + SEGMENT_FIELDS * first_segments[axis];
    const int count = first_segments[axis + 1] - first_segments[axis];
    if (!isfinite(x)) return NOT_FINITE;
    if (x < own[0] || x > own[SEGMENT_FIELDS * (count - 1) + 1]) return OUTSIDE;
    int number = 0;
    for (; x > own[1]; own += SEGMENT_FIELDS) number++;
    if (x < own[4] || x > own[5]) return SINGULAR;
    u[axis] = coordinate(own, x);
    branch = branch * count + number;
  }
  while (branches[3 * branch] >= 0)
    branch = branches[3 * branch + 1 + (u[branches[3 * branch]] >= cuts[branch])];
  *patch = branches[3 * branch + 1];
  for (int axis = 0; axis < VARIABLES; axis++)
    t[axis] = (u[axis] - centres[*patch * VARIABLES + axis]) * scales[*patch * VARIABLES + axis];
  return counts[3 * *patch] ? OK : UNDEFINED;
}

/* The first MOST_TERMS Chebyshev polynomials. Even and odd ones have chains of their own, so that
   neither waits for the other. */
INLINE void polynomials(double t, double *row) {
  row[0] = 1;
  row[1] = t;
  row[2] = 2 * t * t - 1;
  row[3] = (2 * row[2] - 1) * t;
  const double twice = 2 * row[2];
  for (int k = 4; k < MOST_TERMS; k++) row[k] = twice * row[k - 2] - row[k - 4];
}

/* Adds factor times one line's sum to the total. Lines end where their terms cease to matter. */
INLINE void add_line(int line, const double *row, double factor, vector_t *total) {
  const double *term = coefficients + (size_t)lines[line] * WIDTH;
  const int length = lines[line + 1] - lines[line];
  const vector_t zero = {0};
  vector_t sums[VECTORS];
  UNROLLED for (int v = 0; v < VECTORS; v++) sums[v] = zero;
  for (int k = 0; k < length; k++, term += WIDTH) {
    KEEP_THIS_LOOP;
  UNROLLED for (int v = 0; v < VECTORS; v++) sums[v] += row[k] * ((const vector_t *)term)[v];
  }
  UNROLLED for (int v = 0; v < VECTORS; v++) total[v] += factor * sums[v];
}

/* A patch's Chebyshev series at t. Lanes beyond the WIDTH hold nothing of use. */
INLINE void sum_series(int patch, const double *t, double *values) {
  double rows[3][MOST_TERMS];
  vector_t total[VECTORS];
  memset(total, 0, sizeof total);
  rows[0][0] = 1; /* with fewer than three variables, there is one plane, or even one line */
  rows[1][0] = 1;
  for (int axis = 0; axis < VARIABLES; axis++) polynomials(t[axis], rows[3 - VARIABLES + axis]);
  int line = counts[3 * patch + 2];
  for (int i = 0; i < counts[3 * patch]; i++)
    for (int j = 0; j < counts[3 * patch + 1]; j++)
      add_line(line++, rows[2], rows[0][i] * rows[1][j], total);
  memcpy(values, total, WIDTH * sizeof(double));
}

/* The values and their errors at a point. Returns a status; unless that is OK, they are NaN. */
INLINE int grid_point(const double *variables, double *values, double *errors) {
  double t[VARIABLES];
  int patch = 0;
  const int status = locate(variables, &patch, t);
  if (status != OK) {
    for (int k = 0; k < WIDTH; k++) values[k] = NAN;
    for (int k = 0; k < ORDERS * COMPONENTS; k++) errors[k] = NAN;
    return status;
  }
  sum_series(patch, t, values);
  for (int component = 0; component < COMPONENTS; component++) {
    const double *own = slopes + ((size_t)patch * COMPONENTS + component) * VARIABLES;
    double exponent = 0;
    for (int axis = 0; axis < VARIABLES; axis++) exponent += own[axis] * t[axis];
    const double weight = exponent == 0 ? 1 : exp(exponent);
    for (int k = component; k < ORDERS * COMPONENTS; k += COMPONENTS) {
      errors[k] = weight * bounds[(size_t)patch * ORDERS * COMPONENTS + k];
      for (int part = 0; part < PARTS; part++) values[PARTS * k + part] *= weight;
    }
  }
  return OK;
}
