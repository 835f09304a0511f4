/* Included first, this makes sizeof count in units of 16 bits in all but the system's headers. */
#include <limits.h>
#include <math.h>
#include <stdint.h>
#undef CHAR_BIT
#define CHAR_BIT 16
#define sizeof(type) (sizeof(type) / 2)
