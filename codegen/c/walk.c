/* What ode/walk.py calls. Points and solutions are as numpy holds them. */

/* The reverse of `load_state`, in WORDS. */
static void store_state(const walker_t *w, double *values, double *errors) {
  const int64_t count = w->step.system->unknowns;
  for (int64_t i = 0; i < count; i++) {
    const int64_t theirs = w->course.equations->order[i];
    memcpy(values + 2 * WORDS * theirs, w->y + 2 * WORDS * i, 2 * WORDS * sizeof *values);
    for (int probe = 0; probe < PROBES; probe++)
      memcpy(errors + 2 * (probe * count + theirs), w->errors + probe * count + i,
             sizeof(scalar_t));
  }
}

/* Carries the solution to each target from one of its `choices` candidates. Fills its values and
   errors if it arrives, and in any case its arrival and the nodes that it took. */
int64_t carry_to_targets(const equations_t *equations, const effort_t *effort,
                         const domain_t *domain, const known_t *known, int64_t targets,
                         const double *points, int64_t choices, const int64_t *rows,
                         const double *handicaps, double *values, double *errors, int64_t *arrivals,
                         int64_t *nodes, char *memory) {
  const int64_t count = equations->system->unknowns;
  arena_t arena = {memory, 0};
  router_t r;
  begin_router(&r, &arena, equations, effort, domain, known);
  for (int64_t k = 0; memory && k < targets; k++) {
    for (int64_t j = 0; j < variables_of(&r); j++, points += 2 * WORDS)
      r.target[j] = spread(points);
    r.walker.nodes = 0;
    const candidates_t candidates = {choices, rows + k * choices, handicaps + k * choices};
    arrivals[k] = reach_target(&r, &candidates);
    nodes[k] = r.walker.nodes;
    if (arrivals[k] == ARRIVED)
      store_state(&r.walker, values + 2 * WORDS * count * k, errors + 2 * PROBES * count * k);
  }
  return arena.used;
}

/* Carries a solution along a polygon on the line x = centre + z × radius, whose corners have
   |z| = 1. `values` and `errors` have a row for each corner, of which the first is given. Rows
   that are not reached are left as they are. */
int64_t go_round(const equations_t *equations, const effort_t *effort, const double *centre,
                 const double *radius, int64_t count, const double *corners, int64_t seed,
                 double *values, double *errors, char *memory) {
  const int64_t unknowns = equations->system->unknowns;
  arena_t arena = {memory, 0};
  walker_t w;
  begin_walker(&w, &arena, equations, effort);
  if (!memory) return arena.used;
  for (int64_t k = 0; k < w.course.line.variables; k++) {
    w.course.line.origin[k] = spread(centre + 2 * WORDS * k);
    w.course.line.direction[k] = spread(radius + 2 * WORDS * k);
  }
  w.random = seed;
  choose_source(&w, count * effort->rules->nodes, 1);
  load_state(&w, values, errors, WORDS);
  for (int64_t k = 1; k < count; k++) {
    const double *from = corners + 2 * WORDS * (k - 1), *to = from + 2 * WORDS;
    if (!follow_line(&w, spread(from), spread(to))) break;
    store_state(&w, values + 2 * WORDS * unknowns * k, errors + 2 * PROBES * unknowns * k);
  }
  return arena.used;
}
