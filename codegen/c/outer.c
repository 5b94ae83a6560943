/* See outer.py. */
#include <stddef.h>
#include <stdint.h>

/* With `terms` a constant, the sum stays in registers and the loop over columns is vectorised. */
static inline void product(const double *restrict left, const double *restrict right,
                           double *restrict out, size_t terms, size_t columns, size_t rows) {
  for (size_t j = 0; j < rows; j++, right += terms, out += columns)
    for (size_t i = 0; i < columns; i++) {
      double sum = 0;
      for (size_t k = 0; k < terms; k++) sum += right[k] * left[k * columns + i];
      out[i] = sum;
    }
}

#define FIXED(terms) case terms: product(l, r, o, terms, shape[1], shape[2]); break;

void outer_products(size_t points, size_t lefts, size_t rights, size_t out_size, size_t left_size,
                    size_t right_size, size_t count, const int64_t *shapes, const double *left,
                    const double *right, double *out) {
  for (size_t point = 0; point < points; point++)
    for (size_t a = 0; a < lefts; a++)
      for (size_t b = 0; b < rights; b++, out += out_size) {
        const double *l = left + (point * lefts + a) * left_size;
        const double *r = right + (point * rights + b) * right_size;
        double *o = out;
        for (const int64_t *shape = shapes; shape < shapes + 3 * count; shape += 3) {
          switch (shape[0]) {
            FIXED(1) FIXED(2) FIXED(3) FIXED(4) FIXED(5) FIXED(6) FIXED(7) FIXED(8)
            default: product(l, r, o, shape[0], shape[1], shape[2]);
          }
          l += shape[0] * shape[1], r += shape[2] * shape[0], o += shape[2] * shape[1];
        }
      }
}
