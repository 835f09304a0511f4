#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "compile without -ffast-math, which removes the checks for NaN and infinity"
#endif

#ifndef STATES
#define STATES STC_NSTATES
#endif
#define INPUTS STC_NINPUTS

/* A small function, which some builds do not use. */
#ifdef __GNUC__
#define HELPER static inline __attribute__((unused))
#else
#define HELPER static inline
#endif

/* Some compilers may assume that there is no NaN, and define no macro that says so. They remove
 * a comparison that tests for one, but not a test of the exponent's bits. */
static int all_finite(const Real values[], int count)
{
    int i;
    for (i = 0; i < count; i++) {
        union {
            Real value;
            Bits bits;
        } number;
        number.value = values[i];
        if ((number.bits & EXPONENT_BITS) == EXPONENT_BITS) return 0;
    }
    return 1;
}

HELPER Real dot(const Real a[], const Real b[])
{
    Real sum = a[0] * b[0];
    int i;
    for (i = 1; i < STATES; i++) sum += a[i] * b[i];
    return sum;
}
