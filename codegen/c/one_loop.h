/* The recorded stages of a one-loop flow on one locus: `Stages` of symred/values/one_loop/stages.py. */
enum { MOST_WORDS = 4, TURNS = 9, DOUBLE_TERMS = 58 }; /* each constant has that many words; directions in each region */

typedef struct {
  int64_t weights, outputs, orders, corners, entries, is_divergent, end_terms, row_entries, lasting_entries, slots;
  const code_t *tests, *snap, *variables, *singular, *factors, *start, *step, *finish, *back;
  const double *directions;   /* each a complex double, and then its logarithm in MOST_WORDS pairs */
  const double *term_factors; /* see taylor.h, as for the recurrence */
  const int32_t *recurrence;
  const int32_t *groups;      /* for each row of the result, the first of those that share their scale */
} stages_t;
