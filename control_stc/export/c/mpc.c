/* The run time of a triggered MPC of control-stc. Its header describes the controller.
 *
 * It works on the scaled input v = (u - input_origin) / input_scale, and on a state z that is
 * scaled alike. With a delay, z is the state predicted for the sample at which the next input acts.
 * The sensor's part comes first, and the controller's follows.
 */
#include "mpc.h"
#include <limits.h>
#include <math.h>
#include "precision.h"
#define STATES STC_NSCALED
#include "arithmetic.h"
#include "tables.h"

/* This stops the compilation if the header's size is not true. That is in bytes of 8 bits, whereas
 * sizeof counts in units of 16 bits on some signal processors. */
#define HAS_SIZE(type, bytes) (sizeof(type) * (CHAR_BIT / 8) == (bytes) ? 1 : -1)
typedef char memory_has_the_stated_size[HAS_SIZE(stc_memory, STC_MEMORY_BYTES)];
typedef char request_has_the_stated_size[HAS_SIZE(stc_request, STC_REQUEST_BYTES)];
typedef char reply_has_the_stated_size[HAS_SIZE(stc_reply, STC_REPLY_BYTES)];

#include "vectors.h"

#include "mpc/view.h"

#include "mpc/scaled.h"

#include "mpc/learning.h"

#if EVENT
#include "mpc/regret.h"

#include "mpc/trigger.h"

#endif
#include "mpc/sensor.h"

#if !STC_SENSOR_ONLY
#if !EVENT
#include "mpc/regret.h"

#endif
#include "inputs.h"

#include "search/all.h"

#include "mpc/centres.h"

#include "mpc/answer.h"

/* Ask, answer and accept, on one node. */
static void step_alone(stc_memory *memory, const Real x[], const Real setpoint[], const Real measured[])
{
    stc_request request;
    stc_reply reply;
    open_exchange(memory, x, setpoint, measured, &request);
    decide_on(memory, &request, &reply);
    stc_accept(memory, &request, &reply);
}

int stc_step(stc_memory *memory, const Real x[], const Real setpoint[] STC_MEASURED,
    Real u[], int *interval)
{
#if !MEASURED
    const Real *const measured = 0;
#endif
    count_sleep(memory);
    step_alone(memory, x, setpoint, measured);
    copy(u, memory->reply.input, INPUTS);
    *interval = (int)memory->reply.interval;
    return (int)memory->reply.status;
}

#include "mpc/update.h"

int stc_decide(const Real x[], Real u[], int *interval)
{
    stc_memory memory;
    stc_start(&memory);
#if MEASURED
    return stc_step(&memory, x, 0, 0, u, interval);
#else
    return stc_step(&memory, x, 0, u, interval);
#endif
}
#endif
