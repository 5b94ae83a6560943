/* The recorded stages of a one-loop flow on one locus: `Stages` of symred/values/one_loop/stages.py. */
enum { OK, SINGULAR, NOT_FINITE, UNSTABLE, OFF_SHELL, BRANCH_CUT };
enum { MOST_WORDS = 4, TURNS = 9 }; /* each constant has that many words; directions in each region */

typedef struct {
  int64_t corners, entries, is_divergent, terms, slots, orders;
  const code_t *tests, *snap, *variables, *singular, *factors, *start, *step, *finish, *back;
  const double *directions; /* each a complex double, and then its logarithm in MOST_WORDS pairs */
  const int32_t *groups;    /* for each row of the result, the first of those that share their scale */
} stages_t;

typedef int attempt_t(const stages_t *, const double *parameters, const double *weights, double tolerance,
                      double *values, double *errors, double *work);
