/* The recorded stages of two-loop series on one locus: see symred/export/series/two_loop.py. */
enum { MOST_WORDS = 5 }; /* of each constant */

/* All that it takes to get a family's masters at a point: see export/series/masters.py. */
typedef struct {
  int64_t known_count;
  int64_t digits; /* those that the first walk keeps */
  int64_t bytes;  /* that a walk may take */
  const equations_t *equations;
  const domain_t *domain;
  const known_t *known;
  const code_t *factors;      /* from the coordinates to those of the denominators */
  const code_t *change;       /* from two points and the masters at the first to the second's */
  const int32_t *coordinates; /* the variables that are the walk's coordinates */
  const double *features;     /* of each known point, as `Transport` has them */
  const double *lost;         /* and the digits that it lacks */
} family_t;

typedef struct {
  int64_t weights, outputs, orders, slots, room, legs, components;
  const family_t *family;
  const code_t *tests, *snap, *variables, *integrals, *sum, *kernels[4];
  const int32_t *monomials; /* where each goes, for each order of the three axes of space */
  const int32_t *groups; /* for each row of the result, the first of those that share its scale */
} stages_t;
