/* Tapes and sums on rows of `vectors` numbers in lanes (see ode/lanes.py). */

/* Replays a tape, whose inputs and outputs are such rows. */
int64_t replay_rows(const code_t *code, int64_t slots, int64_t vectors, const complex_t *inputs,
                    complex_t *out, char *memory) {
  arena_t arena = {memory, 0};
  machine_t m = new_machine(&arena, slots);
  for (int64_t v = 0; memory && v < vectors; v++) {
    run(&m, code, inputs + v, vectors, NULL);
    for (int64_t k = 0; k < code->output_count; k++) read_output(&m, k, out + k * vectors + v);
  }
  return arena.used;
}

/* Row i of `out` is the sum of table[t[0]] × rows[t[1]], over the terms t from starts[i] on. The
   table is complex if it has two `parts`. */
void combine_rows(int64_t count, const int64_t *starts, const int32_t *terms, const double *table,
                  int64_t parts, int64_t vectors, const complex_t *rows, complex_t *out) {
  for (int64_t i = 0; i < count; i++, out += vectors) {
    memset(out, 0, sizeof *out * vectors);
    for (const int32_t *t = terms + 2 * starts[i]; t < terms + 2 * starts[i + 1]; t += 2) {
      const double *factor = table + (size_t)t[0] * parts * WORDS;
      for (int v = 0; v < vectors; v++)
        add_complex_multiple(out + v, factor, parts, rows + t[1] * vectors + v);
    }
    for (int v = 0; v < vectors; v++) tidy_both(out + v);
  }
}
