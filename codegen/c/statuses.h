/* What an attempt at one point returns, and its form. Input and values are pairs of doubles. */
enum { OK, SINGULAR, NOT_FINITE, UNSTABLE, OFF_SHELL, BRANCH_CUT, UNREACHED };

typedef int attempt_t(const stages_t *, const double *parameters, const double *weights, double tolerance,
                      double *values, double *errors, double *work);
