/* Single precision, in the format of IEEE 754. */
#include <float.h>
#include <stdint.h>
#if FLT_MANT_DIG != 24 || FLT_MAX_EXP != 128
#error "the stated bound on passing a limit needs the 32-bit floats of IEEE 754"
#endif

typedef float Real;
typedef uint32_t Bits;
#define EXPONENT_BITS 0x7F800000UL
#define LARGEST FLT_MAX
#define UNBOUNDED 1e15f /* stands for a missing bound */
#define ENORMOUS 1e15f  /* larger signals are cut to this, whose square is still finite */
#define ABS fabsf
#define SQRT sqrtf
