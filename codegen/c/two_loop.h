/* The recorded stages of transported series on one locus: see symred/export/series/two_loop.py. */
enum { MOST_WORDS = 5 }; /* of each constant */

/* What `masters_at` returns below a cut's threshold, where all are zero. No caller sees it. */
enum { NO_SUPPORT = -1 };

/* `Cut` of kinematics/cut.py. The first two tables have rows of weights on the variables. */
typedef struct {
  int64_t lines, vectors, masses, variables;
  const double *forms, *gram;
  const double *signs; /* of each squared mass in its line, or zero if that is absent */
} cut_t;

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
  const cut_t *cut;           /* if the family has one */
} family_t;

typedef struct {
  int64_t weights, outputs, orders, slots, room, legs, components;
  int64_t may_go_between; /* see `may_go_between` in export/series/masters.py */
  const family_t *family;
  const code_t *tests, *snap, *variables, *integrals, *sum, *kernels[4];
  const int32_t *monomials; /* where each goes, for each order of the three axes of space */
  const int32_t *groups; /* for each row of the result, the first of those that share its scale */
} stages_t;
