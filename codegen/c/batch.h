/* The entry that Python loads. */
void run_batch(size_t points, const double *parameters, const double *vectors, double *out,
               double *margins, double *memory) {
  for (size_t k = 0; k < points; k++)
    margins[k] = kernel_run(parameters + k * PARAMETERS * kernel_PLANES,
                            vectors + k * INPUTS * kernel_ELEMENT,
                            out + k * OUTPUTS * kernel_ELEMENT, memory);
}
