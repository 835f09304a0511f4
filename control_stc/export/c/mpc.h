#ifndef STC_DECIDE_H
#define STC_DECIDE_H

#include <stdint.h>

#include "sizes.h"

/* Define this as 1 to build only the sensor's functions, without the search and its tables. */
#ifndef STC_SENSOR_ONLY
#define STC_SENSOR_ONLY 0
#endif
#if STC_SENSOR_ONLY
#undef STC_STACK_BYTES
#undef STC_TABLE_BYTES
#define STC_STACK_BYTES STC_SENSOR_STACK_BYTES
#define STC_TABLE_BYTES STC_SENSOR_TABLE_BYTES
#endif

/* Work is counted in multiplications. Once a decision has done STC_SEARCH_WORK, it settles for the
 * best plan so far, which costs quality but not the guarantee. None does more than
 * STC_MOST_WORK. */
#ifndef STC_SEARCH_WORK
#define STC_SEARCH_WORK STC_FULL_WORK
#endif
#define STC_MOST_WORK (0L + STC_SEARCH_WORK + STC_RESERVED_WORK)

/* The statuses. With each of them, u is within the input limits and any rate limits. */
#define STC_OK 0         /* u and the interval have passed the check of Problem 1's constraints */
#define STC_OUTSIDE 1    /* nothing is guaranteed: x is outside the domain and u heads back, or the
                          * inputs under way or a measured disturbance are beyond their bounds */
#define STC_NOT_FINITE 2 /* x has a NaN or an infinity, and u is the design's resting input; or
                          * another argument has one, and its last finite values were used; or
                          * the estimate is distrusted, and u carries no guarantee */
#define STC_GAVE_UP 3    /* no input passed the check, and u is chosen as if x were outside */
#define STC_OLD_REQUEST 4 /* a newer request was answered before, whose input stays in force */

/* What the sensor sends to the controller. */
typedef struct {
    stc_real state[STC_NSTATES];
#if TRACKED
    stc_real setpoint[STC_PREVIEW + 1][STC_NTRACKED];
#endif
#if MEASURED
    stc_real measured[STC_PREVIEW + 1][STC_NMEASURED]; /* less their known constants */
#endif
#if LOADS
    stc_real loads[STC_NLOADS]; /* the measured and the learnt ones, less their known constants */
#endif
#if GAINS
    /* The scaled input that is being held, and the learnt factor on the effect of a change of it. */
    stc_real held[STC_NINPUTS], gains[STC_NINPUTS];
#endif
    stc_real level;    /* the level that the last hold promised, or 1 */
#if PRICE_FOLLOWS
    stc_real price;    /* the scaled price of the last decision, or 0 where a transient begins */
#endif
    int32_t timetable; /* the one that suits the variance that has been learnt */
    int32_t is_fresh;  /* 1 unless the inputs under way are known to keep the limits */
    int32_t is_stale;  /* 1 if earlier values stand in for some that were not finite */
    uint32_t sequence; /* the number of the exchange */
} stc_request;

/* What the controller sends back. The actuator needs only the input. */
typedef struct {
    stc_real input[STC_NINPUTS];
    /* The level set in which the hold ends, and a scaled state whose gauge is known. */
    stc_real level, anchor[STC_NSCALED], witness[STC_NSCALED], witness_gauge;
    stc_real centre[STC_NSCALED + STC_NINPUTS]; /* the scaled equilibrium that the cost aims at */
#if PRICE_FOLLOWS
    stc_real price; /* the scaled price that it was decided for */
#endif
#if LOADS
    stc_real load_gain[STC_NINPUTS][STC_NLOADS];
#endif
    int32_t status;
    int32_t interval;  /* the samples for which the input is safe with no look at the plant */
    int32_t period;    /* the samples for which it is planned to be held */
    int32_t then_wake; /* 1 if the plan counts on a transmission at the end of that period */
    int32_t is_safe;   /* 1 if the hold meets Problem 1's constraints */
    int32_t is_blind;  /* 1 if the state was not finite */
    int32_t replaced;  /* 1 if the nearest set point within reach is followed */
    int32_t work;      /* the multiplications that the decision was counted as */
    uint32_t sequence, newest; /* the request's number, and the newest that has been answered */
} stc_reply;

/* What one run remembers. It may be read and copied, but not changed, nor given to another design.
 */
typedef struct {
    stc_request request; /* the last that was asked */
    stc_reply reply;     /* the last that was accepted */
    stc_real before[STC_NSTATES];   /* the last finite measurement, less the domain's centre */
    stc_real expected[STC_NSCALED]; /* the scaled state that the last decision expects now */
    stc_real regret;                /* what the silence has cost so far */
#if LOADS
    stc_real loads[STC_NLOADS]; /* as in a request, but up to date */
#endif
#if MODES
    /* For each mode of the filter, its probability and its Gaussian. */
    stc_real chances[STC_NFILTERS], means[STC_NFILTERS][STC_NFILTERED];
    stc_real covariances[STC_NFILTERS][STC_NFILTERED][STC_NFILTERED];
    /* What each mode's step adds to the loads' variance in a sample, the inputs after a lag, and
     * their latest moves, squared and over what is needed to learn a gain. */
    stc_real jumps[STC_NFILTERS], lagging[STC_NTAPS], moved;
    /* As shares of the declared variance: that of the load about its level, and what the level
     * gains in a sample. The latter is a mean over `samples`. */
    stc_real white, walk, samples;
#endif
    /* For stc_update: the whole state, the held input and the measured disturbances. Then for each
     * sensor its innovation, its last reading, and the innovation of that if it was absurd. */
    stc_real now[STC_NSTATES + STC_NINPUTS + STC_NMEASURED];
    stc_real innovation[STC_NREADINGS], suspect[STC_NREADINGS], suspect_error[STC_NREADINGS];
#if STOCK
    /* For each sensor: its last report, how near to that it is while silent, its innovation at its
     * last look, and what the corrections since then have added to the estimate. */
    stc_real reported[STC_NREADINGS], band[STC_NREADINGS], looked[STC_NREADINGS];
    stc_real corrections[STC_NREADINGS][STC_NOWN_STATES];
#endif
#if TRACKED
    /* The controller's side: the last set point, and what it found for it. */
    stc_real setpoint[STC_NTRACKED], target[2 * STC_NSCALED + 2 * STC_NINPUTS + 2];
#endif
    stc_real answered_input[STC_NINPUTS]; /* the controller's side: that of the newest request */
    uint32_t newest, newest_checksum;     /* and that request's number and checksum */
    int32_t age, unseen; /* the samples since the request's measurement, and since `before` */
    int32_t unsure;      /* the samples for which x may lack an input whose reply came late */
    int32_t updates, uncorrected; /* the filter's corrections, and the samples since the last */
    int32_t status;               /* that of the last stc_update */
    int32_t distrust;             /* the samples for which `now` may be further off than allowed */
    /* Whether each reading was missing or absurd, and how many absurd ones have agreed in a row. */
    int32_t unread[STC_NREADINGS], streak[STC_NREADINGS];
#if STOCK
    /* The samples since each sensor's last report, and for which its last look still serves. */
    int32_t silent[STC_NREADINGS], serving[STC_NREADINGS];
#endif
    int32_t has_started, has_before, has_target, was_asked, due_before, is_surprised, is_guaranteed;
    int32_t is_open, is_doubted, has_answered, is_updated, has_estimate, has_applied;
} stc_memory;

#ifdef __cplusplus
extern "C" {
#endif

/* Below, x is the whole measured state, and `setpoint` has a value for each tracked output, or is a
 * null pointer for the design's. With a preview, `setpoint` and any `measured` disturbances hold
 * STC_PREVIEW + 1 samples, one after the other. x and u may overlap. */

/* Begin a run. */
void stc_start(stc_memory *memory);

/* All that a sample needs. y has the STC_NREADINGS outputs behind an observer, and otherwise the
 * plant's own states, with NaN for no reading. It writes the held input to u, and returns 1 if that
 * is to be sent. `memory->status` is STC_OK while the guarantee holds, and STC_NOT_FINITE until the
 * estimate has settled after a cold start or an unusable reading. A run that calls it calls none
 * of the functions after stc_assume. */
int stc_update(stc_memory *memory, const stc_real y[], const stc_real setpoint[] STC_MEASURED,
    stc_real u[]);

/* Before an stc_update, tell what the actuator really held at the last sample. Before the first,
 * that is the input under way, and `estimate` may give the plant's STC_NOWN_STATES own states, to
 * within the declared error. Either may be a null pointer. */
void stc_assume(stc_memory *memory, const stc_real estimate[], const stc_real applied[]);

/* Tell whether to transmit now. Call it once at every sample, before any stc_step. */
int stc_due(stc_memory *memory, const stc_real x[], const stc_real setpoint[] STC_MEASURED);

/* Give the input u and the interval, and return a status. With no stc_due since the last step, that
 * step's interval is taken to have passed. */
int stc_step(stc_memory *memory, const stc_real x[], const stc_real setpoint[] STC_MEASURED,
    stc_real u[], int *interval);

/* The first step of a fresh run, for the design's set point and with no measured disturbance. */
int stc_decide(const stc_real x[], stc_real u[], int *interval);

/* A step in its three parts, for a sensor and a controller on two nodes, each with its own memory.
 * The sensor asks, the controller answers, and the sensor accepts the reply.
 *
 * An exchange is open for STC_RETRIES samples after its measurement. Until a reply is accepted,
 * stc_due says yes, and stc_ask repeats the request while the exchange is open. The input must
 * reach the plant's delay exactly STC_RETRIES samples after the measurement. stc_accept returns 1,
 * or 0 for a reply that it ignores because it is late, repeated, or not to the open request. */
void stc_ask(stc_memory *memory, const stc_real x[], const stc_real setpoint[] STC_MEASURED,
    stc_request *request);
int stc_answer(stc_memory *memory, const stc_request *request, stc_reply *reply);
int stc_accept(stc_memory *memory, const stc_request *request, const stc_reply *reply);

/* Write into x the inputs under way, as the run knows them. With an observer and retries, call it
 * on the estimate after each accepted reply, since the observer could not know a late input. */
void stc_recall(const stc_memory *memory, stc_real x[]);

/* Take note that an observer's error may have left its bounds, as when stc_observe did not return
 * STC_OK. The run goes on, but no status is STC_OK until the next stc_start. */
void stc_distrust(stc_memory *memory);

#ifdef __cplusplus
}
#endif

#endif
