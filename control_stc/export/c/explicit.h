#ifndef STC_DECIDE_H
#define STC_DECIDE_H

#include "sizes.h"

/* The statuses. With any but the first, the input is admissible, the interval is
 * STC_FALLBACK_INTERVAL, and nothing is guaranteed. With rate limits, u goes only as far from the
 * last input as they allow. */
#define STC_OK 0
#define STC_OUTSIDE 1    /* x is outside the domain; u is that of the boundary on its ray */
#define STC_NOT_FINITE 2 /* x has a NaN or an infinity; u is the equilibrium input */
#define STC_NO_CONE 3    /* rounding left x between the cones; u is that of the nearest */

#ifdef __cplusplus
extern "C" {
#endif

/* For the measured state x, give the input u and the number of samples to hold it for.
 * Returns a status. It keeps no state, so it is reentrant, and x and u may overlap. */
int stc_decide(const double x[], double u[], int *interval);

#ifdef __cplusplus
}
#endif

#endif
