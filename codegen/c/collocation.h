/* One step of Gauss collocation for y' = A y, with the nodes in the lanes (see ode/collocation.py).

   At the nodes y = y0 + S A y, where S integrates the polynomial through them. The unknowns come in
   blocks, each of which needs only itself and earlier ones. This file solves a block by Picard's
   iteration in doubles; refinement.h goes on to all the words. */
enum { MOST_NODES = 64, MOST_VECTORS = MOST_NODES / WIDTH, MOST_ITERATIONS = 80 };
/* Further rows of S: the whole step's integral, and the Legendre coefficients n − 1 and n − 2.
   FURTHER is the number of vectors that those three fill. */
enum { WHOLE, LAST, EARLIER, FURTHER = WIDTH < 4 ? 2 : 1 };

typedef struct {
  int64_t nodes;
  const number_t *times;     /* in (0, 1) */
  const number_t *integrals; /* for each node, its column of S and of the further rows */
} rule_t;

/* A function on a step: its integral, and the moduli of two Legendre coefficients. */
typedef struct {
  scalar_t whole;
  double last, earlier;
} summary_t;

/* Arrays with a row of `vectors` numbers, which hold the nodes. */
typedef struct {
  const system_t *system;
  const rule_t *rule;
  int vectors, is_real; /* the rule's nodes over WIDTH; whether A has no imaginary part */
  double tolerance;     /* for the refinement */
  const double *scales; /* for each unknown, the size to measure its errors by; if NULL, its own */
  complex_t *a;         /* A times the step's length */
  rough_t *rough_a;     /* the same in doubles */
  complex_t *y;         /* the solution */
  rough_t *rough_y;     /* another one, in doubles */
  summary_t *summaries; /* of each y' */
  lanes_t *unsolved;    /* for each unknown, what the iterations have left, summed over vectors */
  /* The rest has rows for one block. */
  complex_t *slopes;    /* y'; at first only the part from earlier blocks */
  complex_t *changes;   /* of those, in the last pass */
  complex_t *residuals; /* start + S y' − y */
  rough_t *rough;       /* r, d and A d of `picard`, one after the other */
  lanes_t *sizes;       /* of each unknown, summed over vectors */
  lanes_t *slices;      /* of S, vector by vector of its rows, if the words are `SLICED` */
} step_t;

static step_t new_step(arena_t *arena, const system_t *system, int vectors) {
  const int64_t block = system->largest_block * vectors;
  step_t s;
  memset(&s, 0, sizeof s);
  s.system = system;
  s.a = TAKE(arena, system->entries * vectors, complex_t);
  s.rough_a = TAKE(arena, system->entries * vectors, rough_t);
  s.y = TAKE(arena, system->unknowns * vectors, complex_t);
  s.rough_y = TAKE(arena, system->unknowns * vectors, rough_t);
  s.summaries = TAKE(arena, system->unknowns, summary_t);
  s.unsolved = TAKE(arena, system->unknowns, lanes_t);
  s.slopes = TAKE(arena, block, complex_t);
  s.changes = TAKE(arena, block, complex_t);
  s.residuals = TAKE(arena, block, complex_t);
  s.rough = TAKE(arena, 3 * block, rough_t);
  s.sizes = TAKE(arena, system->largest_block, lanes_t);
#ifdef SLICED
  s.slices = TAKE(arena, (vectors + FURTHER) * SLICES * vectors * WIDTH, lanes_t);
#endif
  return s;
}

/* Fills s->rough_a, once s->a is known. */
static void round_entries(const step_t *s) {
  for (int64_t k = 0; k < s->system->entries * s->vectors; k++) s->rough_a[k] = rough_of(s->a + k);
}

/* `sum` plus one vector of rows of S times f. Four sums run side by side, so that none waits. */
INLINE rough_t integral(const step_t *s, const rough_t *f, int row, rough_t sum) {
  const int stride = s->vectors + FURTHER;
  const number_t *column = s->rule->integrals + row;
  rough_t other = {{0}, {0}};
  for (int v = 0; v < s->vectors; v++) {
    const double *re = (const double *)&f[v].re, *im = (const double *)&f[v].im;
    for (int lane = 0; lane < WIDTH; lane += 2, column += 2 * stride) {
      sum.re = fused(column->word[0], in_every_lane(re[lane]), sum.re);
      sum.im = fused(column->word[0], in_every_lane(im[lane]), sum.im);
      other.re = fused(column[stride].word[0], in_every_lane(re[lane + 1]), other.re);
      other.im = fused(column[stride].word[0], in_every_lane(im[lane + 1]), other.im);
    }
  }
  sum.re += other.re;
  sum.im += other.im;
  return sum;
}

/* The summary of a function, from its values at the nodes. */
INLINE summary_t summary_of(const step_t *s, const rough_t *f) {
  const rough_t zero = {{0}, {0}};
  rough_t rows[FURTHER];
  summary_t summary;
  for (int v = 0; v < FURTHER; v++) rows[v] = integral(s, f, s->vectors + v, zero);
  summary.whole = scalar(rows->re[WHOLE], rows->im[WHOLE]);
  summary.last = moduli(rows[LAST / WIDTH])[LAST % WIDTH];
  summary.earlier = moduli(rows[EARLIER / WIDTH])[EARLIER % WIDTH];
  return summary;
}

/* `sum` plus Σ A y over the terms from `first` to `end`, at one vector of nodes. `y` starts at the
   unknown `offset`. */
INLINE rough_t with_terms(const step_t *s, int32_t first, int32_t end, const rough_t *y, int offset,
                          size_t v, rough_t sum) {
  const size_t vectors = s->vectors;
  for (const int32_t *t = s->system->terms + 2 * first; t < s->system->terms + 2 * end; t += 2) {
    const rough_t a = s->rough_a[t[0] * vectors + v], z = y[(t[1] - offset) * vectors + v];
    sum.re += fused(a.re, z.re, -a.im * z.im);
    sum.im += fused(a.re, z.im, a.im * z.re);
  }
  return sum;
}

/* Fills a block's slopes A d at one vector of nodes. */
INLINE void find_inner_slopes(const step_t *s, int first, int end, const rough_t *d, int v,
                              rough_t *slopes) {
  const rough_t zero = {{0}, {0}};
  for (int i = first; i < end; i++) {
    const int32_t *starts = s->system->starts + 2 * i;
    slopes[(i - first) * s->vectors + v] = with_terms(s, starts[0], starts[1], d, first, v, zero);
  }
}

/* One sweep of `picard`. It goes through the nodes in their order and uses what it has just found,
   since S looks little ahead. All unknowns change together: taken one by one, entries that cancel
   would make it diverge. Returns the relative change. */
INLINE double sweep(const step_t *s, int first, int end, const rough_t *r, rough_t *d,
                    rough_t *slopes) {
  const int vectors = s->vectors;
  for (int i = first; i < end; i++) s->unsolved[i] = s->sizes[i - first] = in_every_lane(0);
  for (int v = 0; v < vectors; v++) {
    for (int i = first, k = v; i < end; i++, k += vectors) {
      const rough_t next = integral(s, slopes + k - v, v, r[k]);
      s->unsolved[i] += magnitude(next.re - d[k].re) + magnitude(next.im - d[k].im);
      s->sizes[i - first] += moduli(next);
      d[k] = next;
    }
    find_inner_slopes(s, first, end, d, v, slopes);
  }
  if (end - first == 1) return largest(s->unsolved[first], 0) / largest(s->sizes[0], 1e-300);
  lanes_t changes = {0}, sizes = {0};
  for (int i = first; i < end; i++) {
    const double weight = 1 / (s->scales ? s->scales[i] : largest(s->sizes[i - first], 1e-300));
    changes += s->unsolved[i] * weight;
    sizes += s->sizes[i - first] * weight;
  }
  return largest(changes, 0) / largest(sizes, 1e-300);
}

/* Solves d = r + S A d within the block of the unknowns from `first` to `end`, and leaves A d in
   the last third of s->rough. Returns its last relative change, or NaN if that is large. */
NOINLINE double picard(const step_t *s, int first, int end, const rough_t *r, rough_t *d,
                       double tolerance) {
  const int size = (end - first) * s->vectors;
  rough_t *slopes = s->rough + 2 * size;
  double least = INFINITY;
  for (int k = 0; k < size; k++) d[k] = r[k];
  for (int v = 0; v < s->vectors; v++) find_inner_slopes(s, first, end, d, v, slopes);
  s->unsolved[first] = in_every_lane(0);
  if (s->system->starts[2 * first] == s->system->starts[2 * first + 1]) return 0; /* A is zero */
  for (int iteration = 0, stalls = 0; iteration < MOST_ITERATIONS; iteration++) {
    const double change = sweep(s, first, end, r, d, slopes);
    stalls = change < least ? 0 : stalls + 1;
    least = change < least ? change : least;
    /* The changes need not fall steadily, so it takes several to show that they are rounding. */
    const int is_rounding = change < 1e-4 && stalls > (change > 1e-12 ? 2 : 0);
    if (change != change || change <= tolerance || is_rounding) return change;
  }
  return NAN;
}

/* The whole step in doubles, from the unknowns' values at its start. Fills s->summaries, and so
   their changes. Returns whether every block has converged. */
static __attribute__((unused)) int solve_roughly(const step_t *s, const scalar_t *start,
                                                 double tolerance) {
  const system_t *system = s->system;
  const int32_t *starts = system->starts;
  const int vectors = s->vectors;
  const rough_t zero = {{0}, {0}};
  for (int block = 0, first = 0; block < system->blocks; first = system->block_ends[block++]) {
    const int end = system->block_ends[block];
    const int size = (end - first) * vectors;
    rough_t *r = s->rough, *outer = r + size, *inner = outer + size;
    for (int i = first, k = 0; i < end; i++, k += vectors) {
      const rough_t before = {in_every_lane(start[i].re), in_every_lane(start[i].im)};
      for (int v = 0; v < vectors; v++)
        outer[k + v] = with_terms(s, starts[2 * i + 1], starts[2 * i + 2], s->rough_y, 0, v, zero);
      for (int v = 0; v < vectors; v++) r[k + v] = integral(s, outer + k, v, before);
    }
    if (isnan(picard(s, first, end, r, s->rough_y + first * vectors, tolerance))) return 0;
    for (int k = 0; k < size; k++) {
      outer[k].re += inner[k].re;
      outer[k].im += inner[k].im;
    }
    for (int i = first; i < end; i++)
      s->summaries[i] = summary_of(s, outer + (i - first) * vectors);
  }
  return 1;
}
