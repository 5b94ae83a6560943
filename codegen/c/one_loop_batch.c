/* `attempt` at each of the points whose status says that more words may help, unless its bits are NaN.
   Arrays have a row a point. */
void attempt_all(const stages_t *s, int64_t points, const double *parameters, const double *weights, double tolerance,
                 double *values, double *errors, int32_t *statuses, double *bits, double *work) {
  const int64_t inputs = s->variables->inputs, outputs = s->outputs;
  for (int64_t k = 0; k < points; k++)
    if ((statuses[k] == UNSTABLE || statuses[k] == SINGULAR) && !isnan(bits[k]))
      statuses[k] = attempt(s, parameters + 2 * inputs * k, weights + 2 * s->weights * k, tolerance, bits + k,
                            values + 2 * outputs * k, errors + outputs * k, work);
}
