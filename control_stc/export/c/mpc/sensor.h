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
#if MODES
    start_filter(memory);
#endif
}

/* Tell whether the last request still waits for a reply that could come in time. */
static int is_waiting(const stc_memory *memory)
{
    return memory->is_open && memory->age <= STC_RETRIES;
}

static void count_samples(stc_memory *memory, int32_t count)
{
    if (memory->age < MOST_SAMPLES) memory->age += count;
    if (memory->unseen < MOST_SAMPLES) memory->unseen += count;
    memory->unsure = memory->unsure > count ? memory->unsure - count : 0;
    if (count && is_waiting(memory)) memory->unsure = PAST_INPUTS;
}

/* A sensor that does not call stc_due has slept until the end of the hold, or until its next try. */
static void count_sleep(stc_memory *memory)
{
    if (memory->has_started && !memory->was_asked)
        count_samples(memory, memory->is_open ? 1 : memory->reply.interval - memory->age);
}

/* Move on by one sample, and tell whether to transmit. `measured` may be null. */
static int next_sample(
    stc_memory *memory, const Real x[], const Real setpoint[], const Real measured[])
{
#if EVENT
    Real change[STC_NSTATES], pair[PAIR];
#if MEASURED
    Real present[MEASURED];
#else
    const Real *const present = 0;
#endif
#endif
    count_samples(memory, 1);
#if EVENT
    if (!memory->is_open) {
        if (memory->reply.is_blind) return memory->age >= memory->reply.interval;
        find_held(memory, pair + STATES);
        if (memory->age <= memory->reply.period) expect_next(memory, memory->age);
    }
    if (!read_state(memory, x, change))
        return memory->is_open || memory->age >= memory->reply.interval;
#if MEASURED
    read_measured(memory, measured, 0, present);
#endif
    take_measurement(memory, change, present);
    if (memory->is_open || memory->age < STC_FALLBACK_INTERVAL) return (int)memory->is_open;
    scale_state(change, pair);
    return must_transmit(memory, pair, setpoint_changes(memory, setpoint), measured);
#else
    (void)x;
    (void)setpoint;
    (void)measured;
    return memory->is_open || memory->age >= memory->reply.interval;
#endif
}

int stc_due(stc_memory *memory, const Real x[], const Real setpoint[] STC_MEASURED)
{
#if !MEASURED
    const Real *const measured = 0;
#endif
    memory->was_asked = 1;
    if (!memory->has_started) return 1;
    /* A transmission that was due at the end of a hold, and did not come, voids its guarantee. */
    memory->is_surprised |=
        !memory->is_open && memory->due_before && memory->age >= memory->reply.interval;
    return (int)(memory->due_before = next_sample(memory, x, setpoint, measured));
}

void stc_recall(const stc_memory *memory, Real x[])
{
    int at;
    for (at = OWN_STATES; at < STC_NSTATES && memory->has_started; at++)
        x[at] = whole_origin[at] + remembered(memory, at);
}

void stc_distrust(stc_memory *memory)
{
    memory->is_doubted = 1;
}

/* Make the request for this sample's measurement, from which the hold is then counted. */
static void open_exchange(stc_memory *memory, const Real x[], const Real setpoint[],
    const Real measured[], stc_request *request)
{
    Real change[STC_NSTATES];
    const Real *present = 0;
    int changes = setpoint_changes(memory, setpoint), sample, at;
#if PRICE_FOLLOWS
    request->price = changes ? 0 : memory->reply.price;
#endif
    request->is_stale = 0;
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
#else
    (void)measured;
#endif
    copy(request->state, x, STC_NSTATES);
    if (memory->unsure) stc_recall(memory, request->state);
    if (read_state(memory, x, change)) take_measurement(memory, change, present);
    else {
        for (at = OWN_STATES; at < STC_NSTATES; at++) memory->before[at] = remembered(memory, at);
        memory->has_before = memory->unseen = 0;
    }
#if PAST_INPUTS
    /* Until the first reply, the actuator keeps the last of the inputs under way. */
    if (!memory->reply.interval && memory->has_before)
        copy(memory->reply.input, request->state + STC_NSTATES - INPUTS, INPUTS);
#endif
#if LOADS
    copy(request->loads, memory->loads, LOADS);
#endif
#if GAINS
    find_held(memory, request->held);
    for (at = 0; at < INPUTS; at++)
        request->gains[at] =
            smaller(larger(1 + filtered(memory, FIRST_GAIN + at), least_gain), most_gain);
#endif
    request->is_stale |= memory->is_doubted;
    request->is_fresh = memory->is_open || !memory->is_guaranteed || memory->is_surprised;
    request->level = request->is_fresh || changes ? 1 : memory->reply.level;
    request->timetable = learnt_timetable(memory);
    request->sequence = memory->request.sequence + 1;
    memory->request = *request;
    memory->age = memory->is_surprised = 0;
    memory->has_started = memory->is_open = memory->is_guaranteed = 1;
}

void stc_ask(stc_memory *memory, const Real x[], const Real setpoint[] STC_MEASURED,
    stc_request *request)
{
#if !MEASURED
    const Real *const measured = 0;
#endif
    count_sleep(memory);
    if (STC_RETRIES && is_waiting(memory)) *request = memory->request;
    else open_exchange(memory, x, setpoint, measured, request);
}

int stc_accept(stc_memory *memory, const stc_request *request, const stc_reply *reply)
{
    int32_t late;
    (void)request;
    if (!memory->is_open || reply->sequence != memory->request.sequence) return 0;
    if (reply->status == STC_OLD_REQUEST) {
        /* This node has restarted. It gives up the exchange, and goes on with numbers that are far
         * beyond those of any request from before, answered or not. */
        memory->request.sequence = reply->newest + ((uint32_t)1 << 20);
        memory->age = STC_RETRIES + 1;
    }
    if (!is_waiting(memory)) return 0;
    memory->reply = *reply;
    /* The input counts as sent in each sample since the measurement. */
    for (late = 1; late <= (memory->age - memory->unseen) * INPUTS; late++) {
        const int input = (int)(INPUTS - 1 - (late - 1) % INPUTS);
        memory->before[STC_NSTATES - late] = reply->input[input] - input_origin[input];
    }
    copy(memory->expected, reply->witness, STATES);
#if EVENT
    for (late = 1; late <= memory->age; late++) expect_next(memory, late);
#endif
    memory->regret = 0;
    memory->is_open = memory->was_asked = memory->due_before = 0;
    memory->is_guaranteed &= reply->is_safe && reply->status != STC_OUTSIDE;
    return 1;
}
