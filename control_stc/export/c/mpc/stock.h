/* Sensors that report only now and then. A look is a sample at which the run knows a reading to
 * within its deadband. Between looks the observer is fed a prediction. */

/* Find what is known of each reading, and mark in `unread` those of which nothing is. Return
 * whether a sensor has gone unseen for longer than the design allows. */
static int find_looks(stc_memory *memory, const Real y[])
{
    int is_blind = 0, i;
    for (i = 0; i < READINGS; i++) {
        const int32_t age = memory->silent[i] + 1, heartbeat = (int32_t)heartbeats[i];
        const int is_silent = is_nan(y[i]), is_report = !memory->unread[i];
        /* The count goes on by whole periods, for a sensor that may stay silent for ever. */
        memory->silent[i] = !is_silent ? 0 : age < 0x7FFF0000L ? age : age - (int32_t)report_periods[i];
        if (is_report) memory->reported[i] = y[i];
        if (!is_silent) memory->band[i] = is_report ? silent_bands[i] : 0;
        if (heartbeat && memory->silent[i] >= heartbeat) memory->band[i] = 0;
        memory->unread[i] = !is_report && !(memory->band[i] > 0 && age % (int32_t)report_periods[i] == 0);
        /* This counts down the samples for which the last look still serves. */
        if (!memory->unread[i]) memory->serving[i] = (int32_t)look_gaps[i];
        else if (memory->serving[i]) memory->serving[i]--;
        is_blind |= !memory->serving[i];
    }
    return is_blind;
}

/* Turn the innovations at the looks into those that the observer is fed. From here on, `unread`
 * marks only the sensors that have gone unseen for too long. */
static void feed_observer(stc_memory *memory, int has_jumped)
{
    int i;
    for (i = 0; i < READINGS; i++) {
        if (!memory->unread[i] || has_jumped) {
            memory->looked[i] = memory->unread[i] ? 0 : memory->innovation[i];
            clear(memory->corrections[i], OWN_STATES);
        }
        memory->innovation[i] =
            memory->looked[i] - inner(own_sensing[i], memory->corrections[i], OWN_STATES);
        memory->unread[i] = !memory->serving[i];
    }
}

/* Carry on what the corrections since each sensor's last look have added to the estimate. */
static void add_correction(stc_memory *memory)
{
    Real last[OWN_STATES];
    int sensor, i;
    for (sensor = 0; sensor < READINGS; sensor++) {
        copy(last, memory->corrections[sensor], OWN_STATES);
        for (i = 0; i < OWN_STATES; i++)
            memory->corrections[sensor][i] = within(inner(own_transition[i], last, OWN_STATES)
                + inner(observer_gain[i], memory->innovation, READINGS), ENORMOUS);
    }
}
