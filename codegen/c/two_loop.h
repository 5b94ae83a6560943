/* The recorded stages of two-loop series on one locus: see symred/export/series/two_loop.py. */
enum { MOST_WORDS = 5, KNOWN_WORDS = 3 }; /* of each constant, and of the numbers at the known points */
enum { ATTEMPTS = 3, CANDIDATES = 4 };

typedef struct {
  int64_t weights, outputs, orders, slots, room, legs, known, coefficients, has_lift;
  int64_t digits; /* those that the first walk keeps */
  const code_t *tests, *snap, *variables, *walls, *change, *integrals, *sum, *kernels[4];
  const code_t *equations[ATTEMPTS]; /* with constants in the words of each */
  const int32_t *coordinates; /* the variables that are the walk's coordinates */
  const int32_t *place;       /* of each unknown, in the walk's order */
  const int32_t *monomials;   /* where each goes, for each order of the three axes of space */
  const double *lift;         /* see two_loop/routes.py */
  const double *points, *values, *errors, *known_walls; /* a row for each point that is known */
  const int32_t *groups;      /* for each row of the result, the first of those that share their scale */
} stages_t;
