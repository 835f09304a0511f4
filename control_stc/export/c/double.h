/* Double precision. The guarantee needs all 53 bits, in the constants too. */
#ifndef __DBL_MANT_DIG__
#include <float.h>
#endif
#if defined(__DBL_MANT_DIG__) ? __DBL_MANT_DIG__ < 53 : DBL_MANT_DIG < 53
#error "the guarantee needs 64-bit doubles; turn them on in the compiler's options"
#endif
typedef char compile_without_fsingle_precision_constant[sizeof(0.1) == sizeof(double) ? 1 : -1];

typedef double Real;
typedef unsigned long long Bits;
#define EXPONENT_BITS 0x7FF0000000000000ULL
#define LARGEST 1.7976931348623157e308
#define UNBOUNDED 1e30 /* stands for a missing bound */
#define ENORMOUS 1e150 /* larger signals are cut to this, whose square is still finite */
#define ABS fabs
#define SQRT sqrt
