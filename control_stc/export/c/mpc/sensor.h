/* The sensor's side of a run, which remembers, learns and decides when to transmit. */

#if TRACKED
/* Return the set point for so many samples ahead. A null pointer stands for the design's. */
static const Real *setpoint_ahead(const Real setpoint[], int sample)
{
    return setpoint ? setpoint + sample * TRACKED : default_setpoint;
}

static int is_usable(const Real setpoint[])
{
    return !setpoint || all_finite(setpoint, (STC_PREVIEW + 1) * TRACKED);
}
#endif

/* Tell how the set point has changed since the last transmission. */
static int setpoint_changes(const stc_memory *memory, const Real setpoint[])
{
    int changes = 0;
#if TRACKED
    int sample;
    if (!is_usable(setpoint)) return 0;
    for (sample = 0; sample <= STC_PREVIEW; sample++) {
        const int32_t then = memory->age + sample;
        const Real *const known = memory->request.setpoint[AHEAD(then)];
        if (!is_same(setpoint_ahead(setpoint, sample), known, TRACKED))
            changes |= !sample || then <= STC_PREVIEW ? NEW_SETPOINT : ANNOUNCED_SETPOINT;
    }
#else
    (void)memory;
    (void)setpoint;
#endif
    return changes;
}

void stc_start(stc_memory *memory)
{
#if TRACKED
    int at;
#endif
    erase(memory, sizeof(stc_memory));
#if TRACKED
    for (at = 0; at <= STC_PREVIEW; at++)
        copy(memory->request.setpoint[at], default_setpoint, TRACKED);
#endif
#if LEARNS
    memory->walk = first_walk;
#endif
#if FILTERS
    copy(memory->chances, first_chances, FILTERS);
#endif
}

/* Move on by one sample, and tell whether to transmit. `measured` may be null. */
static int next_sample(
    stc_memory *memory, const Real x[], const Real setpoint[], const Real measured[])
{
#if EVENT
    Real change[STC_NSTATES], pair[PAIR];
    int i;
#if MEASURED
    Real present[MEASURED];
#else
    const Real *const present = 0;
#endif
#endif
    if (memory->age < MOST_SAMPLES) memory->age++;
    if (memory->unseen < MOST_SAMPLES) memory->unseen++;
    memory->was_asked = 1;
#if EVENT
    if (memory->reply.is_blind) return memory->age >= memory->reply.interval;
    for (i = 0; i < INPUTS; i++)
        pair[STATES + i] = (memory->reply.input[i] - input_origin[i]) / input_scale[i];
    if (memory->age <= memory->reply.period) expect_next(memory, pair + STATES);
    if (!find_change(x, change)) return memory->age >= memory->reply.interval;
#if MEASURED
    read_measured(memory, measured, 0, present);
#endif
    take_measurement(memory, change, present);
    if (memory->age < STC_FALLBACK_INTERVAL) return 0;
    scale_state(change, pair);
    return must_transmit(memory, pair, setpoint_changes(memory, setpoint), measured);
#else
    (void)x;
    (void)setpoint;
    (void)measured;
    return memory->age >= memory->reply.interval;
#endif
}

int stc_due(stc_memory *memory, const Real x[], const Real setpoint[] STC_MEASURED)
{
#if !MEASURED
    const Real *const measured = 0;
#endif
    if (!memory->has_started) return 1;
    /* A transmission that was due at the end of a hold, and did not come, voids its guarantee. */
    memory->is_surprised |= memory->due_before && memory->age >= memory->reply.interval;
    return (int)(memory->due_before = next_sample(memory, x, setpoint, measured));
}

void stc_ask(stc_memory *memory, const Real x[], const Real setpoint[] STC_MEASURED,
    stc_request *request)
{
    Real change[STC_NSTATES];
    const Real *present = 0;
    int changes, sample;
    if (memory->has_started && !memory->was_asked)
        memory->age = memory->unseen = memory->reply.interval;
    changes = setpoint_changes(memory, setpoint);
    request->is_stale = request->spare = 0;
#if TRACKED
    request->is_stale = !is_usable(setpoint);
#endif
    for (sample = 0; sample <= STC_PREVIEW; sample++) {
#if TRACKED
        copy(request->setpoint[sample],
             request->is_stale ? memory->request.setpoint[AHEAD(memory->age + sample)]
                               : setpoint_ahead(setpoint, sample), TRACKED);
        changes |= !is_same(request->setpoint[sample], request->setpoint[0], TRACKED);
#endif
#if MEASURED
        read_measured(memory, measured, sample, request->measured[sample]);
#endif
    }
#if MEASURED
    request->is_stale |= measured && !all_finite(measured, (STC_PREVIEW + 1) * MEASURED);
    present = request->measured[0];
#endif
    copy(request->state, x, STC_NSTATES);
    if (find_change(x, change)) take_measurement(memory, change, present);
    else memory->has_before = 0;
#if LOADS
    copy(request->loads, memory->loads, LOADS);
#endif
    request->is_fresh = !memory->is_guaranteed || memory->is_surprised;
    request->level = request->is_fresh || changes ? 1 : memory->reply.level;
    request->timetable = learnt_timetable(memory);
    /* If no reply comes, the next request starts afresh. */
    memory->is_guaranteed = 0;
}

void stc_accept(stc_memory *memory, const stc_request *request, const stc_reply *reply)
{
    memory->request = *request;
    memory->reply = *reply;
    copy(memory->expected, reply->witness, STATES);
    memory->regret = 0;
    memory->age = memory->unseen = 0;
    memory->was_asked = memory->due_before = memory->is_surprised = 0;
    memory->has_started = 1;
    memory->is_guaranteed = reply->is_safe && reply->status != STC_OUTSIDE;
}
