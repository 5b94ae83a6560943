/* The cheapest allowed path from one of several known points to a target, and the walk along it.

   A path is allowed if it meets no singular point, and stays in one of two convex regions: where no
   form has a positive imaginary part, or where none has a negative real part. It is straight, or
   has one corner that is lifted into the region's interior. If its ends share no region, the corner
   lies in both.

   Where no such path exists, a sideways one leaves the regions. It counts only if its mirror image
   gives the same solution. */
enum { ARRIVED, TOO_FAR, CUT_OFF, FAILED, NOISY }; /* as `Arrival` of ode/walk.py */
enum { BELOW = 1, RIGHT = 2, BLURRED = 4 };
/* The paths that are walked before a target is given up; the first candidates, from which a corner
   is priced in any case; and the corners for each of those. */
enum { TRIES = 3, DETOUR_STARTS = 3, HEIGHTS = 2 };
static const double COMPLEX_COST = 3;   /* of a node, over that of a real one */
static const double WORTH_A_LOOK = 2;   /* nodes that a path must be able to save */
static const double FORM_NOISE = 1e-13; /* a form's part that counts as zero, as in contour.py */

typedef struct {
  int64_t start;         /* the row of a known point */
  double handicap;       /* of that */
  double height;         /* of the corner, in units of the distance; zero for a straight path */
  int is_sideways;       /* whether the corner lies on the complex line through both ends */
  double nodes[2], cost; /* up to the corner and after it; in real nodes, with the handicap */
} path_t;

typedef struct {
  walker_t walker;
  const domain_t *domain;
  const known_t *known;
  complex_t *start, *corner, *target;
  double *lift, *sizes; /* see `find_lift`; each scale's modulus at the end where it is larger */
  double *features;     /* room for the target's, if the caller has to find candidates */
  double *other_side;   /* the solution that came by the other side of a singular point */
  int is_too_far;       /* whether some path was given up only for its length */
} router_t;

static void begin_router(router_t *r, arena_t *arena, const equations_t *equations,
                         const effort_t *effort, const domain_t *domain, const known_t *known) {
  const int64_t variables = equations->entries->inputs / 2;
  begin_walker(&r->walker, arena, equations, effort);
  r->domain = domain;
  r->known = known;
  r->start = TAKE(arena, variables, complex_t);
  r->corner = TAKE(arena, variables, complex_t);
  r->target = TAKE(arena, variables, complex_t);
  r->lift = TAKE(arena, variables, double);
  r->sizes = TAKE(arena, domain->scale_count, double);
  r->features = TAKE(arena, 2 * equations->factors + domain->fixed_count, double);
  r->other_side = TAKE(arena, 2 * WORDS * equations->system->unknowns, double);
}

INLINE int64_t variables_of(const router_t *r) { return r->walker.course.line.variables; }

/* A row of a table of weights, at a point. */
static scalar_t form_at(const router_t *r, const double *table, int64_t row, const complex_t *x) {
  scalar_t sum = scalar(0, 0);
  for (int64_t k = 0; k < variables_of(r); k++)
    sum = plus_product(sum, scalar(table[row * variables_of(r) + k], 0), first_lane(x + k));
  return sum;
}

/* Those of BELOW and RIGHT that a point lies in, with each form judged by its own size. If there is
   none, those that it misses by no more than the noise of the largest form, and BLURRED. A straight
   path to such a point could pass the zero of a small form on the wrong side. */
static int regions_of(const router_t *r, const complex_t *x) {
  double size = 0, highest = 0, leftmost = 0;
  int regions = BELOW | RIGHT;
  for (int64_t k = 0; k < r->domain->form_count; k++) {
    const scalar_t z = form_at(r, r->domain->forms, k, x);
    double noise = FORM_NOISE * rough_modulus(z);
    for (int64_t j = 0; j < variables_of(r); j++)
      noise += 0x1p-51 * fabs(r->domain->forms[k * variables_of(r) + j]) *
               rough_modulus(first_lane(x + j));
    regions &= BELOW * (z.im <= noise) + RIGHT * (-z.re <= noise);
    size = fmax(size, rough_modulus(z));
    highest = fmax(highest, z.im);
    leftmost = fmin(leftmost, z.re);
  }
  if (regions) return regions;
  if (highest <= FORM_NOISE * size) return BLURRED | BELOW;
  return -leftmost <= FORM_NOISE * size ? BLURRED | RIGHT : 0;
}

/* Whether the start and the target agree in the signs of those forms that no lift can move. */
static int have_same_signs(const router_t *r) {
  for (int64_t k = 0; k < r->domain->fixed_count; k++) {
    const double a = form_at(r, r->domain->fixed_forms, k, r->start).re;
    if ((a > 0) != (form_at(r, r->domain->fixed_forms, k, r->target).re > 0)) return 0;
  }
  return 1;
}

/* The largest move of any scale along a direction, relative to r->sizes. */
static double relative_move(const router_t *r, const double *direction) {
  double most = 0;
  for (int64_t row = 0; row < r->domain->scale_count; row++) {
    double move = 0;
    for (int64_t k = 0; k < variables_of(r); k++)
      move += r->domain->scales[row * variables_of(r) + k] * direction[k];
    most = fmax(most, fabs(move) / r->sizes[row]);
  }
  return most;
}

/* Fills r->lift with a sum of the domain's lifts that moves each scale by about its size, so that a
   small one stays small. The `seed` varies their shares. Returns the largest relative change of a
   scale between the start and the target. */
static double find_lift(router_t *r, double seed) {
  const int64_t variables = variables_of(r);
  double change = 0;
  for (int64_t row = 0; row < r->domain->scale_count; row++) {
    const scalar_t a = form_at(r, r->domain->scales, row, r->start);
    const scalar_t b = form_at(r, r->domain->scales, row, r->target);
    r->sizes[row] = fmax(rough_modulus(a), rough_modulus(b)) + 1e-300;
    change = fmax(change, rough_modulus(scalar(a.re - b.re, a.im - b.im)) / r->sizes[row]);
  }
  memset(r->lift, 0, variables * sizeof *r->lift);
  for (int64_t j = 0; j < r->domain->lift_count; j++) {
    const double *own = r->domain->lifts + j * variables;
    const double share = (1 + 0.8 * sin(97 * seed * (j + 1))) / relative_move(r, own);
    for (int64_t k = 0; k < variables; k++) r->lift[k] += share * own[k];
  }
  const double move = relative_move(r, r->lift);
  for (int64_t k = 0; k < variables; k++) r->lift[k] /= move;
  return change;
}

/* Fills r->start and r->corner for a path. Returns the regions that its ends share, and BLURRED if
   either is. */
static int lay_out(router_t *r, const path_t *path) {
  const int64_t variables = variables_of(r), words = r->known->words;
  for (int64_t k = 0; k < variables; k++) {
    const double *given = r->known->points + 2 * words * (path->start * variables + k);
    double z[2 * WORDS];
    for (int j = 0; j < 2 * WORDS; j++) z[j] = j < 2 * words ? given[j] : 0;
    r->start[k] = spread(z);
  }
  const int here = regions_of(r, r->start), there = regions_of(r, r->target);
  const int shared = here & there & ~BLURRED;
  const double change = path->height && !path->is_sideways ? find_lift(r, path->height) : 0;
  for (int64_t k = 0; k < variables && path->height; k++) {
    const complex_t way = difference(r->target[k], r->start + k);
    const complex_t middle = constant(0.5, path->is_sideways ? path->height : 0);
    r->corner[k] = sum_of(r->start[k], &middle, &way);
    if (path->is_sideways) continue;
    /* Below, the corner is the middle − i up, and on the right the middle + (1 − i) up. Between the
       regions it is just (1 − i) up, where no form is above the real axis or on the left. */
    const double up = path->height * change * r->lift[k];
    const complex_t lift = constant(shared & BELOW ? 0 : -up, up);
    r->corner[k] = difference(shared ? r->corner[k] : constant(0, 0), &lift);
  }
  return shared | ((here | there) & BLURRED);
}

/* Counts a path's nodes, and makes it the best one if it is allowed and cheaper. */
static void consider(router_t *r, path_t path, path_t *best) {
  walker_t *w = &r->walker;
  const double least = w->course.effort->rules->nodes * (path.height ? 2 * COMPLEX_COST : 1);
  if (path.handicap + least + WORTH_A_LOOK > best->cost) return;
  const int shared = lay_out(r, &path), is_lifted = path.height && !path.is_sideways;
  if (!(shared & ~BLURRED) && !is_lifted) return;
  if (path.height ? !have_same_signs(r) : shared & BLURRED) return;
  /* Round two singular points, both sides could agree on a wrong value. Fixed forms have the same
     signs at both ends, which vouches for different surfaces. */
  if (path.is_sideways) {
    join(w, r->start, r->target);
    set_course(&w->course, constant(1, 0), constant(0, 0));
    if (encloses_two_roots(&w->course, path.height, r->domain->fixed_count > 0)) return;
  }
  int is_real = !path.height;
  for (int64_t k = 0; k < variables_of(r); k++)
    is_real &= has_no_imaginary_part(r->start + k) && has_no_imaginary_part(r->target + k);
  const double price = is_real ? 1 : COMPLEX_COST;
  const double most = fmin((best->cost - path.handicap) / price, w->course.effort->most_nodes);
  path.nodes[0] = nodes_between(w, r->start, path.height ? r->corner : r->target, most);
  if (path.height && isfinite(path.nodes[0]))
    path.nodes[1] = nodes_between(w, r->corner, r->target, most - path.nodes[0]);
  path.cost = path.handicap + price * (path.nodes[0] + path.nodes[1]);
  r->is_too_far |= isinf(path.cost);
  if (path.cost < best->cost) *best = path;
}

/* A path from one of the candidates, whose cost is still to be found. */
static path_t path_from(const candidates_t *candidates, int64_t k, double height, int is_sideways) {
  const double handicap = candidates->handicaps[k];
  const path_t path = {candidates->rows[k], handicap, height, is_sideways, {0, 0}, INFINITY};
  return path;
}

/* The cheapest path from any of the candidates. Its cost is infinite if there is none. Later
   attempts look at other corners, and at no straight path. */
static path_t cheapest_path(router_t *r, const candidates_t *candidates, int attempt) {
  const int64_t count = candidates->count;
  path_t best = path_from(candidates, 0, 0, 0);
  r->is_too_far = 0;
  for (int64_t k = 0; !attempt && k < count; k++)
    consider(r, path_from(candidates, k, 0, 0), &best);
  for (int64_t k = 0; r->domain->lift_count && k < count * HEIGHTS; k++) {
    /* The heights are also the seeds of `find_lift`, so each gives another direction. */
    const double height = (k % HEIGHTS ? 0.2 : 0.5) * (1 + 0.3 * attempt + 0.01 * k);
    const int is_likely = k < DETOUR_STARTS * HEIGHTS || !isfinite(best.cost);
    if (is_likely || candidates->handicaps[k / HEIGHTS] < best.handicap / 2)
      consider(r, path_from(candidates, k / HEIGHTS, height, 0), &best);
  }
  for (int64_t k = 0; k < count && !isfinite(best.cost); k++)
    consider(r, path_from(candidates, k, 0.3 * pow(3, -attempt), 1), &best);
  return best;
}

/* Carries the solution from the path's start to the target. Returns whether it arrived. */
static int walk_along(router_t *r, const path_t *path) {
  walker_t *w = &r->walker;
  const int64_t count = w->step.system->unknowns;
  const double *values = r->known->values + 2 * r->known->words * count * path->start;
  load_state(w, values, r->known->errors + 2 * PROBES * count * path->start, r->known->words);
  lay_out(r, path);
  if (!path->height) return walk_between(w, r->start, r->target, path->nodes[0]);
  return walk_between(w, r->start, r->corner, path->nodes[0]) &&
         walk_between(w, r->corner, r->target, path->nodes[1]);
}

/* After a path that went sideways: no side is known to be the right one, but if both give the same,
   it does not matter. Returns whether they do. Their difference joins the errors. */
static int other_side_agrees(router_t *r, path_t path) {
  walker_t *w = &r->walker;
  const int64_t count = w->step.system->unknowns;
  memcpy(r->other_side, w->y, 2 * WORDS * count * sizeof *w->y);
  path.height *= -1;
  if (!walk_along(r, &path)) return 0;
  for (int64_t i = 0; i < count; i++) {
    const complex_t other = spread(r->other_side + 2 * WORDS * i);
    const complex_t gap = difference(spread(w->y + 2 * WORDS * i), &other);
    w->own[i] = rough_modulus(first_lane(&gap));
  }
  for (int probe = 0; probe < PROBES; probe++) add_own_errors(w, w->errors + probe * count);
  return worst_of(w, w->own) < sqrt(w->course.effort->tolerance);
}

/* Leaves the solution at r->target in the walker, and returns how that went. */
static int reach_target(router_t *r, const candidates_t *candidates) {
  int arrival = CUT_OFF;
  r->walker.is_noisy = 0;
  r->walker.random = 0; /* a target draws the same errors in any batch, and its neighbour others */
  for (int64_t k = 0; k < variables_of(r); k++) {
    uint64_t bits;
    memcpy(&bits, r->target + k, sizeof bits);
    r->walker.random = 31 * r->walker.random + bits;
  }
  for (int attempt = 0; attempt < TRIES; attempt++) {
    const path_t path = cheapest_path(r, candidates, attempt);
    if (!isfinite(path.cost)) {
      if (r->is_too_far) return TOO_FAR;
    } else if (!walk_along(r, &path)) {
      arrival = FAILED;
    } else if (!path.is_sideways || other_side_agrees(r, path)) {
      return ARRIVED;
    }
    if (r->walker.is_noisy) return NOISY;
  }
  return arrival;
}
