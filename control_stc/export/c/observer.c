/* The observer. Its signals are the estimate, u, y and any measured disturbances, in that order.
 * It works on their distances from an operating point, so that large values cost few digits. */
#include "observer.h"
#include "tables.h"

#if OBSERVER_MEASURES
void stc_observe(
    stc_real estimate[], const stc_real u[], const stc_real y[], const stc_real measured[])
#else
void stc_observe(stc_real estimate[], const stc_real u[], const stc_real y[])
#endif
{
    stc_real signals[OBSERVER_SIGNALS], changes[OBSERVER_TERMS], *next = signals;
    int i, k;

    for (i = 0; i < STC_NSTATES; i++) *next++ = estimate[i];
    for (i = 0; i < STC_NINPUTS; i++) *next++ = u[i];
    for (i = 0; i < STC_NOUTPUTS; i++) *next++ = y[i];
#if OBSERVER_MEASURES
    for (i = 0; i < STC_NMEASURED; i++) *next++ = measured[i];
#endif
    for (k = 0; k < OBSERVER_TERMS; k++) changes[k] = signals[observer_terms[k]] - observer_point[k];
    for (i = 0; i < OBSERVER_STATES; i++) {
        stc_real sum = observer_constant[i];
        for (k = 0; k < OBSERVER_TERMS; k++) sum += observer_gains[i][k] * changes[k];
        estimate[i] = observer_origin[i] + sum;
    }
#if OBSERVER_SHIFTS
    /* The other states are past inputs, which move up. */
    for (k = 0; k < OBSERVER_SHIFTS; k++) estimate[i + k] = signals[observer_sources[k]];
#endif
}
