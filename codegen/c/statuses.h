/* What an attempt at one point returns, and its form. Input and values are pairs of doubles. */
enum { OK, SINGULAR, NOT_FINITE, UNSTABLE, OFF_SHELL, BRANCH_CUT, UNREACHED };

/* An attempt works to the precision in `bits`, if it can. If that fails, it says there what the next needs. */
typedef int attempt_t(const stages_t *, const double *parameters, const double *weights, double tolerance,
                      double *bits, double *values, double *errors, double *work);
