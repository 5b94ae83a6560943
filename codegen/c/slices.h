/* Long sums of products in many words, by Ozaki's splitting (Numer. Algorithms 59 (2012) 95).

   Numbers with a common bound are cut into slices so short that doubles multiply and add them without
   rounding. A product then costs as the square of the words, where `accumulated` costs as their cube. */
#if WORDS >= 4
#define SLICED
enum { SLICE_BITS = WORDS < 24 ? 21 : 19, SLICES = (53 * WORDS + 8) / SLICE_BITS + 1, AT_ONCE = 4 };

/* The first slices of a tidy number that is within the bound, `stride` apart. */
NOINLINE void cut(number_t x, double bound, int depth, lanes_t *slices, int stride) {
  int exponent;
  frexp(bound, &exponent);
  double rounder = ldexp(1.5, exponent + 52); /* whose last place is a slice's unit */
  for (int k = 0; k < depth; k++) {
    lanes_t slice = {0};
    rounder /= 1 << SLICE_BITS;
    for (int w = 0; w < WORDS; w++) {
      const lanes_t part = (x.word[w] + rounder) - rounder;
      x.word[w] -= part, slice += part;
    }
    slices[k * stride] = slice;
  }
}

/* sum += Σ a[j] (re[j] + i im[j]) over `count` terms, up to 64, to the depth of this many slices. Each array has
   the first slices of all its terms, then the second ones, and so on. Before those of `re` and `im` stand
   AT_ONCE slices of zeros. The sum is left untidy. */
NOINLINE void add_sliced(complex_t *sum, const lanes_t *a, const double *re, const double *im, int count, int depth) {
  for (int level = depth - 1; level >= 0; level -= AT_ONCE) {
    lanes_t x[AT_ONCE] = {{0}}, y[AT_ONCE] = {{0}};
    for (int k = 0; k <= level; k++)
      for (int j = 0; j < count; j++)
        _Pragma("GCC unroll 8") for (int i = 0; i < AT_ONCE; i++) {
          const ptrdiff_t other = (ptrdiff_t)(level - i - k) * count + j;
          x[i] = FUSED_IF_FAST(fused, a[k * count + j], re[other] - (lanes_t){0}, x[i]);
          y[i] = FUSED_IF_FAST(fused, a[k * count + j], im[other] - (lanes_t){0}, y[i]);
        }
    for (int i = 0; i < AT_ONCE; i++) deposit(&sum->re, 0, x[i]), deposit(&sum->im, 0, y[i]);
  }
}
#endif
