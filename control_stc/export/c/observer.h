#ifndef STC_OBSERVE_H
#define STC_OBSERVE_H

#include "sizes.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Turn this sample's estimate into the next one's, given the input u that is being sent and the
 * measured outputs y. Call it at the sensor on every sample, after any transmission. The estimate
 * is the x of a decision: any past inputs at its end move up, and take in u. It keeps no state of
 * its own, and returns STC_OK.
 *
 * If an argument has a NaN or an infinity, it makes no correction and returns STC_NOT_FINITE. The
 * estimate stays finite, but its error may leave its bounds, so nothing is guaranteed from then
 * on, whatever the status of a decision says. */
int stc_observe(stc_real estimate[], const stc_real u[], const stc_real y[] STC_MEASURED);

#ifdef __cplusplus
}
#endif

#endif
