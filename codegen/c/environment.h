/* Bad points show as infinities and NaN, which a caller may have chosen to trap; and sums of
   doubles need rounding to the nearest. So a public function works in the default floating-point
   environment, and then gives the caller's back, with its flags. */
#if defined(__x86_64__) && defined(__GNUC__) && !defined(_WIN32)
/* Here all arithmetic obeys one register, which is much quicker to reach than <fenv.h> is. */
typedef unsigned environment_t;
enum { DEFAULT_CONTROLS = 0x1f80, RAISED_FLAGS = 0x3f };

/* Keeps the caller's environment, and sets the default one. */
INLINE void enter_environment(environment_t *callers) {
  __asm__ volatile("stmxcsr %0" : "=m"(*callers) : : "memory");
  const environment_t ours = DEFAULT_CONTROLS | (*callers & RAISED_FLAGS);
  if (ours != *callers) __asm__ volatile("ldmxcsr %0" : : "m"(ours) : "memory");
}

/* Gives the caller's back. */
INLINE void leave_environment(const environment_t *callers) {
  __asm__ volatile("ldmxcsr %0" : : "m"(*callers) : "memory");
}
#else
#include <fenv.h>
typedef fenv_t environment_t;

/* Keeps the caller's environment, and sets the default one. */
INLINE void enter_environment(environment_t *callers) {
  fegetenv(callers);
  fesetenv(FE_DFL_ENV);
}

/* Gives the caller's back. */
INLINE void leave_environment(const environment_t *callers) { fesetenv(callers); }
#endif
