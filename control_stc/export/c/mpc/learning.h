/* What a run learns from the errors of its predictions: the loads, and how restless they are.
 *
 * The loads are the measured disturbances, the declared unmeasured ones, constants that stand for
 * an error of the model, and with noise the error of the state. None of them bears on the
 * guarantee.
 */
#if LEARNS
/* Average in one more sample of the white variance, and of the square of a jump of the load. */
static void note_variances(stc_memory *memory, int model, Real white, Real jump)
{
    const Real span = smaller(memory->samples + first_walk_samples, walk_span);
    const Real samples = (Real)error_samples[model];
    memory->white += (white - memory->white) / smaller((Real)memory->updates + 1, variance_span);
    memory->walk = (memory->walk * span + smaller(jump, most_counted)) / (span + samples);
    memory->samples = smaller(memory->samples + samples, walk_span);
    if (memory->updates < MOST_SAMPLES) memory->updates++;
}

#if FILTERS
#include "filters.h"
#else
#include "mean.h"
#endif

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
    int model = 0, is_predicted, i;
    while (model < ERROR_MODELS && error_samples[model] != memory->unseen) model++;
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
        }
#if LEARNS
#if MEASURED
        /* Over a longer time, only the values at its two ends are known. */
        for (i = 0; i < MEASURED && memory->unseen > 1; i++)
            memory->loads[i] = (memory->loads[i] + present[i]) / 2;
#endif
        learn(memory, model, error);
#endif
    }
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
