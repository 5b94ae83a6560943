/* A family's masters at a point, by a walk from the known points that the exported code holds.

   export/series/attempts.py defines `the_rules` and MOST_STEPS for this number of words. */
enum { NEAREST = 4, RULES = sizeof the_rules / sizeof *the_rules };
static const double APART = 1000;      /* as in two_loop/routes.py */
static const double LOUDEST = 100;     /* as in ode/walk.py */
static const double NODES_A_DIGIT = 4; /* by which a walk may be longer, for a better start */
static const double RIGHT_ANGLE = 1.5707963267948966;

/* Sets out to walk to the point that the first lane of the variables x holds. Returns a status. */
static int aim_at(router_t *r, const family_t *family, const effort_t *effort, const complex_t *x,
                  char *memory) {
  arena_t arena = {memory, 0};
  begin_router(r, &arena, family->equations, effort, family->domain, family->known);
  if ((int64_t)arena.used > family->bytes) return UNSTABLE;
  for (int64_t k = 0; k < variables_of(r); k++)
    r->target[k] = from_lane(x + family->coordinates[k], 0);
  for (int64_t k = 0; k < variables_of(r); k++)
    if (!isfinite(rough_modulus(first_lane(r->target + k)))) return SINGULAR;
  return regions_of(r, r->target) ? OK : BRANCH_CUT;
}

/* Fills the rows of the known points that are nearest to the router's target, and their handicaps.
   The target's features must be those that `features_of` in two_loop/transport.py would give. */
static candidates_t find_nearest(router_t *r, const family_t *family, int64_t *rows,
                                 double *handicaps) {
  const int64_t factors = family->factors->output_count;
  const int64_t count = 2 * factors + family->domain->fixed_count;
  double *own = r->features, distances[NEAREST];
  run(&r->walker.machine, family->factors, r->target, 1, NULL);
  for (int64_t k = 0; k < factors; k++) {
    complex_t factor;
    read_output(&r->walker.machine, k, &factor);
    const scalar_t z = first_lane(&factor);
    own[k] = log(hypot(z.re, z.im) + 1e-300);
    own[factors + k] = fabs(atan2(z.im, z.re));
  }
  for (int64_t k = 0; k < family->domain->fixed_count; k++)
    own[2 * factors + k] = APART * (form_at(r, family->domain->fixed_forms, k, r->target).re > 0);
  for (int k = 0; k < NEAREST; k++) distances[k] = INFINITY;
  for (int64_t row = 0; row < family->known_count; row++) {
    const double *theirs = family->features + row * count;
    double squares = 0;
    /* No path may lead a cut across a surface, so the points on the target's side come first. */
    for (int64_t k = factors; family->cut && k < 2 * factors; k++)
      squares += APART * APART * ((theirs[k] > RIGHT_ANGLE) != (own[k] > RIGHT_ANGLE));
    for (int64_t k = 0; k < count && squares < distances[NEAREST - 1]; k++)
      squares += (theirs[k] - own[k]) * (theirs[k] - own[k]);
    for (int k = NEAREST - 1; k >= 0 && squares < distances[k]; k--) {
      if (k < NEAREST - 1) {
        rows[k + 1] = rows[k];
        distances[k + 1] = distances[k];
      }
      rows[k] = row;
      distances[k] = squares;
    }
  }
  candidates_t candidates = {0, rows, handicaps};
  for (; candidates.count < NEAREST && isfinite(distances[candidates.count]); candidates.count++)
    handicaps[candidates.count] = NODES_A_DIGIT * family->lost[rows[candidates.count]];
  return candidates;
}

/* Puts the masters at the router's target into a tape's inputs. The first lane gets them as they
   are, and the others with samples of their errors: the walk's two, and a mixture of those. */
static void put_masters(const router_t *r, player_t *player) {
  const walker_t *w = &r->walker;
  const int64_t count = w->step.system->unknowns;
  for (int64_t i = 0; i < count; i++) {
    const scalar_t first = w->errors[i], second = w->errors[count + i];
    const lanes_t re = {0, first.re, second.re, first.im - second.re};
    const lanes_t im = {0, first.im, second.im, -first.re - second.im};
    complex_t *z = player->next + w->course.equations->order[i];
    *z = spread(w->y + 2 * WORDS * i);
    deposit(&z->re, 0, re);
    deposit(&z->im, 0, im);
    tidy_both(z);
  }
  player->next += count;
}

/* Fills `out` with the masters at the variables x, whose lanes differ by their rounding, after a
   walk whose steps keep these digits. `slots` and `memory` are room. Returns a status: SINGULAR if
   the point lies on a singular surface of the equations or too near one, or if their tape fails.
   For a cut family, see also `support_at`. */
static int masters_at(const family_t *family, const complex_t *x, double digits, complex_t *slots,
                      char *memory, complex_t *out) {
  const int support = family->cut ? support_at(family->cut, x) : OK;
  if (support != OK) return support;
  const double tolerance = pow(10, -digits);
  effort_t effort = {RULES, 0, the_rules, tolerance,
                     WORDS < MOST_WORDS ? LOUDEST * tolerance : INFINITY};
  while (the_rules[effort.rule_count - 1].nodes > fmax(12, digits + 7)) effort.rule_count--;
  effort.most_nodes = MOST_STEPS * the_rules[effort.rule_count - 1].nodes;
  router_t r;
  const int status = aim_at(&r, family, &effort, x, memory);
  if (status != OK) return status;
  int64_t rows[NEAREST];
  double handicaps[NEAREST];
  const candidates_t candidates = find_nearest(&r, family, rows, handicaps);
  const int arrival = candidates.count ? reach_target(&r, &candidates) : CUT_OFF;
  if (arrival == NOISY) return UNSTABLE;
  if (arrival != ARRIVED) return arrival == CUT_OFF ? UNREACHED : SINGULAR;
  player_t player = begin(family->change, slots);
  put(&player, r.target, variables_of(&r));
  for (int64_t k = 0; k < variables_of(&r); k++) put(&player, x + family->coordinates[k], 1);
  put_masters(&r, &player);
  play(&player, out);
  return OK;
}
