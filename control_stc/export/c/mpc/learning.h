/* What a run makes of a measurement: whether it agrees with its prediction, and the loads.
 *
 * The loads are the measured disturbances, those that are learnt, what the errors of the gains add
 * to the held input, and the error of the state. None of them bears on the guarantee.
 */

/* The signals are a whole state, the input that is sent and the measured loads, about the centre. */
#define SIGNALS (STC_NSTATES + INPUTS + MEASURED)

/* Return the model of a prediction over so many samples, or ERROR_MODELS if there is none. */
static int error_model(int32_t samples)
{
    int model = 0;
    while (model < ERROR_MODELS && error_samples[model] != samples) model++;
    return model;
}

/* Let the inputs under way move up, and take in the one that is sent. */
HELPER void shift_inputs(Real signals[])
{
    int at;
    for (at = OWN_STATES; at < STC_NSTATES; at++) signals[at] = signals[at + INPUTS];
}

/* Move the signals on by one sample of the model. */
HELPER void step_signals(Real signals[])
{
    Real next[OWN_STATES];
    int i;
    for (i = 0; i < OWN_STATES; i++) {
        const Real *const row = error_rows[0][i];
        next[i] = inner(row, signals, STC_NSTATES + INPUTS) + row[STC_NSTATES + INPUTS];
#if MEASURED
        next[i] += inner(error_measured[0][i], signals + STC_NSTATES + INPUTS, MEASURED);
#endif
    }
    for (i = 0; i < OWN_STATES; i++) signals[i] = within(next[i], ENORMOUS);
    shift_inputs(signals);
}

#if MODES
#include "filter.h"

/* Correct the filter with a measured state. An observer's estimate is no reading. */
static void take_state(stc_memory *memory, const Real change[])
{
    Real none[READINGS];
    clear(none, READINGS);
    if (!OBSERVED) correct_filter(memory, change, none, 0);
}

/* Bring the filter up to a measurement, whose prediction over `model` has missed by `error`.
 * Behind an observer the readings are not given. They are taken to have had the one steady
 * innovation that explains the error, which for a single sample is what they had. */
static void learn(stc_memory *memory, int model, const Real change[], const Real held[],
    const Real present[], Real error[])
{
    Real signals[SIGNALS];
#if OBSERVED
    Real innovation[READINGS];
#endif
    int32_t sample;
    int i;
    copy(signals, memory->before, STC_NSTATES);
    copy(signals + STC_NSTATES, held, INPUTS);
#if MEASURED
    /* Over a longer time, only the values at its two ends are known. */
    for (i = 0; i < MEASURED; i++)
        signals[STC_NSTATES + INPUTS + i] =
            memory->unseen > 1 ? (memory->loads[i] + present[i]) / 2 : memory->loads[i];
    for (i = 0; i < OWN_STATES; i++)
        error[i] -= inner(error_measured[model][i], signals + STC_NSTATES + INPUTS, MEASURED);
#endif
#if OBSERVED
    for (i = 0; i < READINGS; i++) innovation[i] = inner(revealing[model][i], error, OWN_STATES);
    for (sample = 0; sample < memory->unseen; sample++) {
        correct_filter(memory, signals, innovation, 0);
        predict_filter(memory, signals, 0);
        step_signals(signals);
        for (i = 0; i < OWN_STATES; i++) signals[i] += inner(observer_gain[i], innovation, READINGS);
    }
#else
    for (sample = 0; sample < memory->unseen; sample++) {
        predict_filter(memory, signals, READS_ALWAYS ? 0 : model);
        shift_inputs(signals);
    }
#endif
    take_state(memory, change);
    (void)i;
    (void)present;
    (void)error;
}

/* Find the loads that are not measured, for a whole state and a held input. */
static void find_loads(stc_memory *memory, const Real change[], const Real held[])
{
    Real gaps[STC_NSTATES];
    int i;
    clear(gaps, STC_NSTATES);
    for (i = 0; i < OWN_STATES && NOISY; i++)
        gaps[i] = state_scale[i] * filtered(memory, i) - change[i];
    for (i = 0; i < LEARNT; i++)
        memory->loads[MEASURED + i] = filter_sizes[OWN_STATES + i] * filtered(memory, OWN_STATES + i);
#if GAINS
    for (i = 0; i < INPUTS; i++) {
        const Real error = filtered(memory, FIRST_GAIN + i);
        int at;
        memory->loads[GEARED_LOADS + i] = error * (held[i] + operating_offsets[i]);
        for (at = OWN_STATES + i; at < STC_NSTATES; at += INPUTS)
            gaps[at] = error * (change[at] - held[i]);
    }
#endif
#if STATE_ERRORS
    scale_state(gaps, memory->loads + LOADS - STATES);
#endif
    (void)held;
}

#endif
/* Return an entry of the whole state that is an input under way, less the domain's centre, as it
 * follows from the last measurement and the input that has been held since. */
static Real remembered(const stc_memory *memory, int at)
{
    const long earlier = at + (long)memory->unseen * INPUTS;
    const int input = (at - OWN_STATES) % INPUTS;
    return earlier < STC_NSTATES ? memory->before[earlier]
                                 : memory->reply.input[input] - input_origin[input];
}

/* Return by how much, in scaled signals, the inputs under way differ from those that were sent. */
static Real mismatch_of(const stc_memory *memory, const Real change[])
{
    Real most = 0;
    int at;
    for (at = OWN_STATES; at < STC_NSTATES; at++) {
        const Real gap = change[at] - remembered(memory, at);
        most = larger(ABS(gap) / input_scale[(at - OWN_STATES) % INPUTS], most);
    }
    return most;
}

/* Find the whole state less the domain's centre, and return whether it is finite. The caller could
 * not know an input before its reply came, so while one is under way the run's own record counts. */
static int read_state(stc_memory *memory, const Real x[], Real change[])
{
    int at;
    if (!find_change(x, change)) return 0;
    if (!memory->unsure) return 1;
#if OBSERVED
    /* The observer would let the wrong input act on its estimate. */
    memory->is_doubted |= !memory->is_open && mismatch_of(memory, change) > other_rounding;
#endif
    for (at = OWN_STATES; at < STC_NSTATES; at++) change[at] = remembered(memory, at);
    return 1;
}

/* Compare a measurement with its prediction from the last one, unless that was at this sample.
 * `present` has the measured loads. */
static void take_measurement(stc_memory *memory, const Real change[], const Real present[])
{
    Real error[OWN_STATES], held[INPUTS], mismatch;
    const int model = error_model(memory->unseen);
    int is_predicted, i;
    for (i = 0; i < INPUTS; i++) held[i] = memory->reply.input[i] - input_origin[i];
    mismatch = mismatch_of(memory, change);
    /* Before the first reply, only the inputs under way tell what the actuator holds. */
    is_predicted = memory->has_before && (PAST_INPUTS || memory->reply.interval)
                && model < ERROR_MODELS && mismatch <= other_input;
    /* After a measurement that could not be checked, the next decision takes nothing for
     * granted. */
    if (mismatch > accepted || (!is_predicted && memory->unseen)) memory->is_guaranteed = 0;
    if (is_predicted) {
        for (i = 0; i < OWN_STATES; i++) {
            const Real *const row = error_rows[model][i];
            error[i] = change[i] - long_inner(row, memory->before, STC_NSTATES)
                     - inner(row + STC_NSTATES, held, INPUTS) - row[STC_NSTATES + INPUTS];
            if (!(error[i] >= error_bounds[model][i][0] && error[i] <= error_bounds[model][i][1]))
                memory->is_surprised = 1;
            is_predicted &= ABS(error[i]) < glitch * state_scale[i];
        }
    }
#if MODES
    /* Under stc_update, the filter has had the readings themselves. */
    if (!memory->is_updated && is_predicted) learn(memory, model, change, held, present, error);
    else if (!memory->is_updated && (memory->unseen || !memory->has_started)) {
        restart_filter(memory, change, given_covariance);
        take_state(memory, change);
    }
    find_loads(memory, change, held);
#endif
#if MEASURED
    copy(memory->loads, present, MEASURED);
#else
    (void)present;
#endif
    copy(memory->before, change, STC_NSTATES);
    memory->has_before = 1;
    memory->unseen = 0;
}

/* Return the timetable whose variance is nearest to the one that was learnt. */
static int learnt_timetable(const stc_memory *memory)
{
    int timetable = 0;
#if FURTHER_TIMETABLES
    /* Only a sensor that sleeps must allow for jumps of the load. */
    while (timetable < FURTHER_TIMETABLES && memory->updates >= LEAST_UPDATES
           && memory->white < white_edges[timetable]
           && (EVENT || memory->walk <= walk_edges[timetable]))
        timetable++;
#else
    (void)memory;
#endif
    return timetable;
}
