/* The tables of linear equations dy = A(x, dx) y, which hold for any number of words. */

/* Where the entries of A stand: `System` of ode/collocation.py. */
typedef struct {
  int64_t unknowns, entries, blocks, largest_block;
  const int32_t *block_ends;
  const int32_t *starts; /* for each unknown, its first term within its block, and outside */
  const int32_t *terms;  /* an entry of A, and the unknown that it multiplies */
} system_t;

/* `Walker` of ode/walk.py. */
typedef struct {
  int64_t slots;        /* the most that any of the tapes needs */
  int64_t factors;      /* of the denominators; their zeros are the singular surfaces */
  int64_t highest_pole; /* the highest power of any of those */
  int64_t most_samples; /* that any numerator needs on a line */
  int64_t line_cost;    /* of all entries at a node from those samples, in steps of a tape */
  const system_t *system;
  const code_t *entries;      /* from x and dx to those of A */
  const code_t *surfaces;     /* from x and dx to each factor's coefficients in t, at x + t dx */
  const code_t *denominators; /* from x to each distinct one */
  const code_t *reciprocals;  /* and to 1 over those */
  const int32_t *degrees;     /* of each factor */
  const int32_t *quotients;   /* for each entry, its denominator and the samples that it needs */
  const int32_t *order;       /* of the caller's unknowns in the system */
  const int32_t *group;       /* for each unknown, the first of those whose largest is its scale */
  const double *weight;       /* and its usual share of that */
} equations_t;

/* Which paths are allowed: `Domain` of ode/walk.py. Each table has rows of weights on x. */
typedef struct {
  int64_t form_count, fixed_count, scale_count, lift_count;
  const double *forms, *fixed_forms, *scales, *lifts;
} domain_t;

/* Points with their solutions, as complex numbers of this many words; see `State`. */
typedef struct {
  int64_t words;
  const double *points, *values, *errors;
} known_t;

/* The known points that a walk may start from, the likeliest first. */
typedef struct {
  int64_t count;
  const int64_t *rows;
  const double *handicaps; /* nodes to add to the cost of a walk, for a start's poor digits */
} candidates_t;
