/* One call a sample. The run keeps the observer itself, and screens the readings.
 *
 * `memory->now` has the whole state that a decision would rest on, the held input and the measured
 * disturbances, in the plant's own units.
 */
#define HELD(memory) ((memory)->now + STC_NSTATES)

/* Find `now` less the domain's centre and the known constants. */
static void find_signals(const stc_memory *memory, Real signals[])
{
    int i;
    for (i = 0; i < SIGNALS; i++) signals[i] = within(memory->now[i] - signal_origin[i], ENORMOUS);
}

#if OBSERVED
static void find_innovation(const Real signals[], const Real y[], Real innovation[]);
static void move_estimate(const Real signals[], const Real innovation[], Real estimate[]);
#else
static void find_innovation(const Real now[], const Real y[], Real innovation[])
{
    int i;
    for (i = 0; i < OWN_STATES; i++) innovation[i] = y[i] - now[i];
}
#endif

static void distrust_for(stc_memory *memory, int32_t samples)
{
    if (memory->distrust < samples) memory->distrust = samples;
}

#if STOCK
/* Tell whether there is no report. An infinity is one, though an absurd one. */
static int is_nan(Real value)
{
    union {
        Real value;
        Bits bits;
    } number;
    number.value = value;
    return (Bits)(number.bits << 1) > (Bits)(EXPONENT_BITS << 1);
}

#include "stock.h"

#define GAP(memory, sensor) (Real)((memory)->silent[sensor] + 1)
#else
#define GAP(memory, sensor) 1
#endif

/* Mark the readings that are missing or absurd, and return whether there are any. An absurd one is
 * believed once enough have followed from it as the model says. */
static int screen_readings(stc_memory *memory, const Real y[])
{
    Real *const innovation = memory->innovation, last[READINGS];
    int is_unread = 0, i;
    copy(last, memory->suspect_error, READINGS);
    for (i = 0; i < READINGS; i++) {
        const int is_wild =
            !all_finite(innovation + i, 1) || ABS(innovation[i]) >= wild * reading_widths[i];
        const int is_suspect = !is_wild && (y[i] < reading_lower[i] || y[i] > reading_upper[i])
                            && ABS(innovation[i]) > far_share * reading_widths[i];
        const int follows = is_suspect && y[i] != memory->suspect[i]
                         && ABS(innovation[i] - inner(persistence[i], last, READINGS))
                                <= GAP(memory, i) * follow_tolerances[i] + most_slack * ABS(last[i]);
#if STOCK
        if (is_nan(y[i])) { /* A silence neither confirms an absurd reading nor refutes it. */
            memory->suspect_error[i] =
                memory->streak[i] ? within(inner(persistence[i], last, READINGS), ENORMOUS) : 0;
            memory->unread[i] = 1;
            continue;
        }
#endif
        if (!follows) memory->streak[i] = is_suspect;
        else if (memory->streak[i] <= CONFIRMATIONS) memory->streak[i]++;
        memory->suspect[i] = is_wild ? 0 : y[i];
        memory->suspect_error[i] = is_suspect ? innovation[i] : 0;
        memory->unread[i] = is_wild || (is_suspect && memory->streak[i] <= CONFIRMATIONS);
        is_unread |= (int)memory->unread[i];
    }
    return is_unread;
}

static int has_unread(const stc_memory *memory)
{
    int i = 0;
    while (i < READINGS && !memory->unread[i]) i++;
    return i < READINGS;
}

/* Correct the filter, find the state that a decision would rest on, and note if it is trusted. */
static void read_sensors(stc_memory *memory, const Real y[], int is_cold)
{
    const int was_unread = is_cold || has_unread(memory);
    int is_unread, i;
#if MODES
    Real signals[SIGNALS];
#endif
    find_innovation(memory->now, y, memory->innovation);
    is_unread = screen_readings(memory, y);
#if STOCK
    is_unread = find_looks(memory, y);
    find_innovation(memory->now, y = memory->reported, memory->innovation);
#endif
#if MODES
    find_signals(memory, signals);
    correct_filter(memory, signals, memory->innovation, memory->unread);
    if (is_unread || was_unread) { /* The filter knows better than an observer that was blind. */
        for (i = 0; i < OWN_STATES; i++)
            memory->now[i] = whole_origin[i] + state_scale[i] * filtered(memory, i);
        find_innovation(memory->now, y, memory->innovation);
    }
#endif
#if STOCK
    feed_observer(memory, is_unread || was_unread);
#endif
    for (i = 0; i < READINGS; i++) {
        if (memory->unread[i]) memory->innovation[i] = 0;
#if OBSERVED
        else if (memory->innovation[i] < innovation_bounds[0][i]
                 || memory->innovation[i] > innovation_bounds[1][i])
            distrust_for(memory, SETTLING + 1L);
#else
        else memory->now[i] = y[i];
#endif
    }
    if (is_unread || was_unread) distrust_for(memory, SETTLING + (int32_t)is_unread);
}

/* Fill the inputs under way and the held one. */
static void assume_inputs(stc_memory *memory, const Real u[])
{
    int at;
    for (at = OWN_STATES; at < STC_NSTATES + INPUTS; at++)
        memory->now[at] = u[(at - OWN_STATES) % INPUTS];
    copy(memory->reply.input, u, INPUTS);
}

/* Guess the inputs under way, as those that keep the state at rest. */
static void guess_inputs(stc_memory *memory)
{
    Real signals[SIGNALS], u[INPUTS];
    int i;
    find_signals(memory, signals);
    /* The table is a map of the own states, the measured loads, and a 1. */
    for (i = 0; i < MEASURED; i++) signals[OWN_STATES + i] = signals[STC_NSTATES + INPUTS + i];
    signals[OWN_STATES + MEASURED] = 1;
    for (i = 0; i < INPUTS; i++)
        u[i] = clipped(
            input_origin[i] + inner(resting_inputs[i], signals, OWN_STATES + MEASURED + 1), i);
    assume_inputs(memory, u);
}

/* Take the first readings, about the first estimate or else about the design's set point. */
static void read_first(stc_memory *memory, const Real y[])
{
    const int is_cold = !memory->has_estimate, is_guessed = !memory->has_applied;
    Real signals[SIGNALS];
    int i;
    find_signals(memory, signals);
    /* The table is a map of a 1 and the measured loads. */
    signals[STC_NSTATES + INPUTS - 1] = 1;
    for (i = 0; i < OWN_STATES && is_cold; i++) {
        signals[i] = inner(resting_states[i], signals + STC_NSTATES + INPUTS - 1, 1 + MEASURED);
        memory->now[i] = whole_origin[i] + signals[i];
    }
    if (is_guessed) guess_inputs(memory);
#if MODES
    restart_filter(memory, signals, is_cold ? cold_covariance : given_covariance);
#endif
    read_sensors(memory, y, is_cold);
    if (is_guessed && is_cold) guess_inputs(memory);
    if (is_guessed && GUESS_MATTERS)
        distrust_for(memory, PAST_INPUTS + !PAST_INPUTS + (int32_t)SETTLING);
    memory->has_applied = 0;
}

/* Move the observer and the filter on by one sample. */
static void advance_run(stc_memory *memory)
{
    Real signals[SIGNALS];
#if !OBSERVED
    int i;
#endif
    find_signals(memory, signals);
#if MODES
    predict_filter(memory, signals, READS_ALWAYS ? 0 : error_model(memory->reply.interval));
#endif
#if STOCK
    add_correction(memory);
#endif
#if OBSERVED
    copy(signals, memory->now, SIGNALS);
    move_estimate(signals, memory->innovation, memory->now);
#else
    step_signals(signals);
    for (i = 0; i < OWN_STATES; i++) memory->now[i] = whole_origin[i] + signals[i];
    shift_inputs(memory->now);
#endif
    if (memory->distrust) memory->distrust--;
}

void stc_assume(stc_memory *memory, const Real estimate[], const Real applied[])
{
    /* The actuator applies each input only once the time for its retries has passed. */
    Real *const last = HELD(memory) - STC_RETRIES * INPUTS;
    int differs = 0, i;
    if (estimate && !memory->has_started && all_finite(estimate, OWN_STATES)) {
        copy(memory->now, estimate, OWN_STATES);
        memory->has_estimate = 1;
    }
    if (!applied) return;
    if (!all_finite(applied, INPUTS) || max_norm(applied, INPUTS) > ENORMOUS) {
        distrust_for(memory, PAST_INPUTS + SETTLING + 2L);
        return;
    }
    if (!memory->has_started) assume_inputs(memory, applied);
    for (i = 0; i < INPUTS; i++) differs |= ABS(applied[i] - last[i]) > same_input * input_scale[i];
    if (differs) copy(last, applied, INPUTS);
    copy(memory->reply.input, HELD(memory), INPUTS);
    memory->is_surprised |= differs;
    memory->has_applied |= differs || !memory->has_started;
}

#if EVENT
/* Tell whether the trigger's own tests prove the guarantee, once the hold has ended. */
static int is_proved(const stc_memory *memory)
{
    Real state[STATES];
    scale_state(memory->before, state);
#if DELAY
    if (!keeps_limits_under_way(memory->before)) return 0;
#endif
    return memory->reply.is_safe && is_within(&memory->reply, state, memory->reply.level, 0);
}
#endif

/* Take the measured disturbances, and return the status that they allow. */
static int read_loads(stc_memory *memory, const Real measured[])
{
    int status = STC_OK;
#if MEASURED
    int i;
    if (!memory->has_started) copy(HELD(memory) + INPUTS, measured_origin, MEASURED);
    for (i = 0; i < MEASURED && measured; i++) {
        const Real load = measured[i] - measured_origin[i];
        if (all_finite(&load, 1) && ABS(load) < wild * wild) HELD(memory)[INPUTS + i] = measured[i];
        else distrust_for(memory, SETTLING + 1L);
        if (load < measured_bounds[0][i] || load > measured_bounds[1][i]) status = STC_OUTSIDE;
    }
#endif
    (void)memory;
    (void)measured;
    return status;
}

int stc_update(stc_memory *memory, const Real y[], const Real setpoint[] STC_MEASURED, Real u[])
{
#if !MEASURED
    const Real *const measured = 0;
#endif
    const int is_first = !memory->has_started, has_ended = memory->age + 1 >= memory->reply.interval;
    int sends, status;
    memory->is_updated = 1;
    if (!is_first) advance_run(memory);
    status = read_loads(memory, measured);
    if (is_first) read_first(memory, y);
    else if (READS_ALWAYS || has_ended || memory->has_applied) read_sensors(memory, y, 0);
    if (EVENT && has_ended && memory->is_surprised) memory->is_guaranteed = memory->is_surprised = 0;
    sends = is_first || next_sample(memory, memory->now, setpoint, measured) || memory->has_applied;
    if (sends) {
        step_alone(memory, memory->now, setpoint, measured);
        copy(HELD(memory), memory->reply.input, INPUTS);
        memory->is_guaranteed &= !has_unread(memory);
    }
#if EVENT
    else if (has_ended && !memory->is_guaranteed) memory->is_guaranteed = is_proved(memory);
#endif
    if (!memory->is_guaranteed || memory->is_surprised)
        status = memory->reply.status == STC_GAVE_UP ? STC_GAVE_UP : STC_OUTSIDE;
#if TRACKED
    if (!is_usable(setpoint)) status = STC_NOT_FINITE;
#endif
    memory->status = memory->distrust || memory->is_doubted ? STC_NOT_FINITE : status;
    memory->has_applied = 0;
    copy(u, HELD(memory), INPUTS);
    return sends;
}
