/* The rows of a tape whose nodes share slots: `Code` of tapes/tape.py. */
enum { SUBTRACT = 1, INVERT = 2, WATCHED = 4 };

typedef struct {
  const int32_t *rows, *outputs;
  const double *constants;
  int64_t steps, constant_count, inputs, output_count, lanes;
  double least_left;
} code_t;
