/* A whole amplitude as a chain of tapes, and a job for it: see symred/sums/chain/. */

/* A tape that is linear in `inputs` numbers: see tapes/linear.py. */
typedef struct {
  int64_t steps, inputs, output_count;
  const code_t *coefficients;
  const int32_t *rows, *outputs;
} linear_t;

/* A family at one crossed point. It gives `rows` series, by order and then by row. */
typedef struct block {
  int64_t rows;
  const struct block *next;
  const code_t *inputs;  /* from the amplitude's point to what the family takes */
  const void *source;    /* a stages_t at one loop, and at two what `get_masters` takes */
  const int32_t *places; /* of its rows among the amplitude's; -1 for one that vanishes */
  /* At two loops: from the variables and the masters to scalar integrals; from the point and
     some of those to the rows, in all orders alike; and which ones it takes. */
  const linear_t *integrals, *contraction;
  const int32_t *taken;
} block_t;

/* The inputs of `arguments` are the point, a place for epsilon, the caller's columns, the fixed
   ones and the guesses. `total` takes the rows after those, and gives the amplitude's series. */
typedef struct {
  int64_t legs, point;          /* the momenta; and their components together with the masses */
  int64_t components, columns;  /* those of the vectors; and together with the constants */
  int64_t fixed_count, nesting; /* of `fixed`; how deeply functions stand in each other */
  int64_t rows, row_orders;     /* of all blocks together; the sum has as many orders */
  int64_t slots, room;          /* in numbers; the slots end with a byte for each, see sparing.h */
  /* `tests` and `snap` are for the locus: whether a point lies on it, and a step onto it. */
  const code_t *tests, *snap, *arguments, *total;
  const block_t *blocks;
  const double *fixed; /* complex: i and 1, as far as the numerators take them */
  const double *kinds; /* of each guess: whether it is a logarithm, its shift, and its bound */
} chain_t;

/* One point, with several sets of vectors and constants. Complex numbers are pairs of doubles. */
typedef struct {
  int64_t sets;
  int64_t is_last; /* whether no attempt with more precision will follow */
  const double *point, *columns;
  const double *masters; /* at two loops, if the caller has them: see sum_given.h */
  double *values, *errors;
  int32_t *statuses; /* an attempt takes the sets that `may_improve` */
  double tolerance;  /* of the errors, relative to a series' largest coefficient */
  double aside;      /* the share by which the point is moved off a singular surface */
  double share; /* of their true sizes, by which errors move the lanes; see `Trial` in Python */
  double bits;  /* to work to; an attempt that fails leaves those that the next needs */
} job_t;

/* Statuses beyond those of statuses.h. ROUGH says that the input's rounding allows no more digits,
   though values and errors hold. DOUBTFUL lasts only during an attempt. */
static const int ROUGH = UNREACHED + 1, DOUBTFUL = UNREACHED + 2;

typedef void sum_attempt_t(const chain_t *chain, job_t *job, double *work);

/* Whether an attempt with more precision may do better than one with this status. */
INLINE int may_improve(int status) { return status == UNSTABLE || status == SINGULAR; }
