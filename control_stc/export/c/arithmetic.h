/* The guarantee needs doubles of 53 bits, in the constants too, with their NaN and infinity. */
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "compile without -ffast-math, which removes the checks for NaN and infinity"
#endif
#ifndef __DBL_MANT_DIG__
#include <float.h>
#endif
#if defined(__DBL_MANT_DIG__) ? __DBL_MANT_DIG__ < 53 : DBL_MANT_DIG < 53
#error "the guarantee needs 64-bit doubles; turn them on in the compiler's options"
#endif
typedef char compile_without_fsingle_precision_constant[sizeof 0.1 == sizeof(double) ? 1 : -1];

#define STATES STC_NSTATES
#define INPUTS STC_NINPUTS
#define LARGEST 1.7976931348623157e308

static double dot(const double a[], const double b[])
{
    double sum = a[0] * b[0];
    int i;
    for (i = 1; i < STATES; i++) sum += a[i] * b[i];
    return sum;
}

static double magnitude(double value)
{
    return value < 0.0 ? -value : value;
}
