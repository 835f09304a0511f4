#ifndef STC_DECIDE_H
#define STC_DECIDE_H

#include "sizes.h"

/* The statuses. With any but the first, the interval is STC_FALLBACK_INTERVAL, and u is within the
 * input limits and any rate limits. */
#define STC_OK 0         /* u and the interval have passed the check of Problem 1's constraints */
#define STC_OUTSIDE 1    /* x is outside the domain; u heads back, with no guarantee */
#define STC_NOT_FINITE 2 /* x has a NaN or an infinity, and u is the design's equilibrium input;
                          * or the set point has one, and u follows the last that had none */
#define STC_GAVE_UP 3    /* no input passed the check, and u carries no guarantee */

/* What one run remembers. It may be copied, but not changed, nor given to another design. */
typedef struct {
    double setpoint[STC_NTRACKED];
    double equilibrium[STC_NSTATES + STC_NINPUTS], opposite, ultimate_bound;
    double prediction[STC_NSTATES];
    double estimate[STC_NESTIMATES]; /* of the disturbance, less its known constant */
    double predicted;                /* which hold gave the prediction, from 1; 0 for none */
    double tracking;                 /* 0 while the set point is the design's */
    double replaced;                 /* 1 while the nearest set point within reach is followed */
} stc_memory;

#ifdef __cplusplus
extern "C" {
#endif

/* For the measured state x, give the input u and the number of samples to hold it for, about the
 * design's set point. Returns a status. It keeps no state, and x and u may overlap. */
int stc_decide(const double x[], double u[], int *interval);

/* Begin a run. */
void stc_start(stc_memory *memory);

/* Update the estimate of the disturbance, and decide about a set point: a value for each tracked
 * output, or a null pointer for the design's. Call it after each interval that it returned. */
int stc_step(
    stc_memory *memory, const double x[], const double setpoint[], double u[], int *interval);

#ifdef __cplusplus
}
#endif

#endif
