/* Sums of doubles need every rounding to be as it is written. */
#if __FINITE_MATH_ONLY__ || __ASSOCIATIVE_MATH__ || __RECIPROCAL_MATH__
#error "flags for fast or unsafe maths would give wrong numbers"
#endif
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("fp-contract=off")
#pragma GCC diagnostic ignored "-Wpsabi"
#else
#pragma STDC FP_CONTRACT OFF
#endif
#ifdef __clang__
#pragma clang diagnostic ignored "-Wmissing-braces" /* in C++, about every {0} */
#if __has_warning("-Wpsabi")
#pragma clang diagnostic ignored "-Wpsabi" /* vectors pass only between static functions */
#endif
#endif

