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
/* Return by how much, in scaled signals, the inputs under way differ from those that were sent. */
static Real mismatch_of(const stc_memory *memory, const Real change[], const Real held[])
{
    Real most = 0;
    int at;
    for (at = OWN_STATES; at < STC_NSTATES; at++) {
        const long earlier = at + (long)memory->unseen * INPUTS;
        const int input = (at - OWN_STATES) % INPUTS;
        const Real sent = earlier < STC_NSTATES ? memory->before[earlier] : held[input];
        most = larger(ABS(change[at] - sent) / input_scale[input], most);
    }
    return most;
}

/* Compare a measurement with its prediction from the last one, unless that was at this sample.
 * `present` has the measured loads. */
static void take_measurement(stc_memory *memory, const Real change[], const Real present[])
{
    Real error[OWN_STATES], held[INPUTS], mismatch;
    int model = 0, is_predicted, i;
    while (model < ERROR_MODELS && error_samples[model] != memory->unseen) model++;
    for (i = 0; i < INPUTS; i++) held[i] = memory->reply.input[i] - input_origin[i];
    mismatch = mismatch_of(memory, change, held);
    is_predicted = memory->has_before && model < ERROR_MODELS && mismatch <= other_input;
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
