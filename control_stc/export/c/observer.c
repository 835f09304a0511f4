/* The observer: the estimate changes as the plant's model does, plus a gain times the innovation.
 *
 * Its signals are the estimate, u and any measured disturbances, in that order. It works on their
 * distances from an operating point, so that large values cost few digits. */
#include "observer.h"
#include "tables.h"

/* Tell whether a signal is finite, and too small to make the estimate overflow. */
static int is_ordinary(stc_real value)
{
    return all_finite(&value, 1) && value < ENORMOUS && value > -ENORMOUS;
}

/* Return a term of the observer's sums, which leave out the signals that have no effect. */
static stc_real observer_term(const stc_real signals[], int term)
{
    return signals[observer_terms[term]] - observer_point[observer_terms[term]];
}

static void find_innovation(const stc_real signals[], const stc_real y[], stc_real innovation[])
{
    int i, k;
    for (i = 0; i < STC_NOUTPUTS; i++) {
        innovation[i] = y[i] - observer_outputs[i];
        for (k = 0; k < OBSERVER_TERMS; k++)
            innovation[i] -= observer_sensors[i][k] * observer_term(signals, k);
    }
}

static void move_estimate(const stc_real signals[], const stc_real innovation[], stc_real estimate[])
{
    int i, k;
    for (i = 0; i < OBSERVER_STATES; i++) {
        stc_real sum = observer_constant[i];
        for (k = 0; k < STC_NOUTPUTS; k++) sum += observer_gain[i][k] * innovation[k];
        for (k = 0; k < OBSERVER_TERMS; k++) sum += observer_changes[i][k] * observer_term(signals, k);
        estimate[i] = signals[i] + sum;
    }
#if OBSERVER_SHIFTS
    /* The other states are past inputs, which move up. */
    for (k = 0; k < OBSERVER_SHIFTS; k++) estimate[i + k] = signals[observer_sources[k]];
#endif
}

int stc_observe(stc_real estimate[], const stc_real u[], const stc_real y[] STC_MEASURED)
{
    stc_real signals[OBSERVER_SIGNALS], innovation[STC_NOUTPUTS];
    int is_sound = 1, i;

    for (i = 0; i < STC_NSTATES; i++) signals[i] = estimate[i];
    for (i = 0; i < STC_NINPUTS; i++) signals[STC_NSTATES + i] = u[i];
#if MEASURED
    for (i = 0; i < STC_NMEASURED; i++) signals[STC_NSTATES + STC_NINPUTS + i] = measured[i];
#endif
    for (i = 0; i < OBSERVER_SIGNALS; i++)
        if (!is_ordinary(signals[i])) {
            signals[i] = observer_point[i];
            is_sound = 0;
        }
    for (i = 0; i < STC_NOUTPUTS; i++) is_sound = is_sound && is_ordinary(y[i]);
    find_innovation(signals, y, innovation);
    for (i = 0; i < STC_NOUTPUTS && !is_sound; i++) innovation[i] = 0;
    move_estimate(signals, innovation, estimate);
    return is_sound ? STC_OK : STC_NOT_FINITE;
}
