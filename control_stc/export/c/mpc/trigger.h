/* The event trigger: the tests that let the sensor stay silent safely, and the regret of doing so.
 *
 * The tests use a polytope I inside the domain, and never an estimate of the load. A test that
 * fails when it need not only costs a transmission.
 */
#if INNER_FACETS
#define INNER(facet) inner_facets[facet]
#else
#define INNER(facet) facets[facet]
#endif

/* Tell whether a state is shown to lie in the level set of the last reply's anchor. With `share` 1,
 * so must all that a disturbance and the noise can add to it in one sample. */
static int is_within(const stc_reply *reply, const Real state[], Real level, Real share)
{
    Real point[STATES], most = share * largest_inner_margin;
    int i;
    long facet;
    for (i = 0; i < STATES; i++) {
        point[i] = state[i] - (1 - level) * reply->anchor[i];
        most += inner_envelope[i] * ABS(point[i]);
    }
    if (most <= level + sensor_tolerance) return 1;
    for (facet = 0; facet < INNER_ROWS; facet++)
        if (!(dot(INNER(facet), point) + share * inner_margins[facet] <= level + sensor_tolerance))
            break;
#if HAS_WITNESS
    if (facet == INNER_ROWS) return 1;
    /* The gauge of p is at most that of a multiple c of the witness, plus that of p - c in I. */
    add_multiple(point, -level, reply->witness, STATES);
    level *= 1 - reply->witness_gauge;
    for (facet = 0; facet < INNER_ROWS; facet++)
        if (!(dot(INNER(facet), point) + share * inner_margins[facet] <= level + sensor_tolerance))
            break;
#endif
    return facet == INNER_ROWS;
}

/* Tell whether a state and the held input keep the limits for one more sample. */
static int keeps_next_limits(const Real pair[])
{
    int row;
    for (row = 0; row < NEXT_LIMITS; row++) {
        const Real value = inner(next_rows[row], pair, PAIR);
        if (!(value >= next_bounds[row][0] && value <= next_bounds[row][1])) return 0;
    }
    return 1;
}

/* Tell whether the held input meets Problem 1's constraints for a hold of one more sample. */
static int may_sleep_on(const stc_reply *reply, const Real pair[])
{
    Real next[STATES];
    advance(sample_map, pair, next);
    return keeps_next_limits(pair) && is_within(reply, next, reply->level, 1);
}

#if LOADS
/* Find the loads that the last decision assumed for so many samples after it. */
static void assume_loads(const stc_request *request, int32_t age, Real loads[])
{
    copy(loads, request->loads, LOADS);
#if MEASURED
    copy(loads, request->measured[AHEAD(age)], MEASURED);
#else
    (void)age;
#endif
}
#endif

/* Find the scaled input that would do on the model what the held one does. */
static void find_effective(const stc_memory *memory, Real held[])
{
#if GAINS
    int i;
#endif
    find_held(memory, held);
#if GAINS
    for (i = 0; i < INPUTS; i++)
        held[i] += (held[i] - memory->request.held[i]) * (memory->request.gains[i] - 1);
#endif
}

/* Move the expected state on by one sample, to this age. */
static void expect_next(stc_memory *memory, int32_t age)
{
    Real pair[PAIR];
#if LOADS
    Real loads[LOADS];
    int i;
#endif
    copy(pair, memory->expected, STATES);
    find_effective(memory, pair + STATES);
    advance(sample_map, pair, memory->expected);
#if LOADS
    assume_loads(&memory->request, age - 1, loads);
    for (i = 0; i < STATES; i++) memory->expected[i] += inner(load_effects[i], loads, LOADS);
#else
    (void)age;
#endif
}

/* Return the regret for one sample of an input that the LQR wants, as far as its limits allow. */
static Real regret_of(int timetable, const Real wanted[], const Real held[])
{
    Real change[INPUTS];
    int i;
    for (i = 0; i < INPUTS; i++)
        change[i] = smaller(larger(wanted[i], held_lower[i]), held_upper[i]) - held[i];
    return regret_rate(timetable, change);
}

#if SOFT_LIMITS
/* Return the cost of a soft limit's excess some samples ahead, beyond the planned excess, where an
 * input can reduce it. Each point is a pair followed by the loads. */
static Real soft_regret(const Real now[], const Real planned_point[])
{
    Real sum = 0;
    int row, i;
    for (row = 0; row < SOFT_LIMITS; row++) {
        const Real *const slopes = watched_rows[row];
        const Real allowed =
            larger(inner(slopes, planned_point, PAIR + LOADS), watched_bounds[row]);
        const Real excess = inner(slopes, now, PAIR + LOADS) - allowed;
        int helps = 0;
        for (i = 0; i < INPUTS; i++)
            helps |= (slopes[STATES + i] > 0 && now[STATES + i] > held_lower[i])
                  || (slopes[STATES + i] < 0 && now[STATES + i] < held_upper[i]);
        if (helps && excess > 0) sum += excess * excess;
    }
    return sum;
}
#endif

/* Return the regret for one sample of the LQR's input about a reference: a pair and its loads. */
static Real rate_about(const stc_memory *memory, const Real pair[], const Real reference[])
{
    const int timetable = (int)memory->request.timetable;
    Real change[STATES + LOADS], wanted[INPUTS];
    int i;
    for (i = 0; i < STATES; i++) change[i] = pair[i] - reference[i];
#if LOADS
    for (i = 0; i < LOADS; i++) change[STATES + i] = memory->loads[i] - reference[PAIR + i];
#endif
    for (i = 0; i < INPUTS; i++) {
        wanted[i] = reference[STATES + i] + dot(steady_gains[timetable][i], change);
#if LOADS
        wanted[i] += inner(memory->reply.load_gain[i], change + STATES, LOADS);
#endif
    }
    return regret_of(timetable, wanted, pair + STATES);
}

/* Add this sample's regret, and tell whether a transmission would now pay its price. */
static int regrets(stc_memory *memory, const Real pair[])
{
    const int timetable = (int)memory->request.timetable;
    Real reference[PAIR + LOADS], rate, foreseen;
    copy(reference, memory->reply.centre, PAIR);
#if LOADS
    copy(reference + PAIR, memory->request.loads, LOADS);
#endif
    rate = rate_about(memory, pair, reference);
    /* Within the planned period only the surprise counts, unless the whole input's regret is
     * less. */
    if (memory->age < memory->reply.period) {
        copy(reference, memory->expected, STATES);
        find_effective(memory, reference + STATES);
#if LOADS
        assume_loads(&memory->request, memory->age, reference + PAIR);
#endif
        rate = smaller(rate, rate_about(memory, pair, reference));
    }
#if SOFT_LIMITS
    {
        Real now[PAIR + LOADS];
        copy(now, pair, PAIR);
#if LOADS
        copy(now + PAIR, memory->loads, LOADS);
#endif
        rate += soft_regret(now, reference);
    }
#endif
    memory->regret = smaller(memory->regret + rate, ENORMOUS);
    foreseen = lookaheads[timetable] * rate;
#if MEASURED
    {
        Real change[MEASURED], wanted[INPUTS];
        int i;
        for (i = 0; i < MEASURED; i++) change[i] = memory->loads[i] - reference[PAIR + i];
        for (i = 0; i < INPUTS; i++)
            wanted[i] = pair[STATES + i] + inner(memory->reply.load_gain[i], change, MEASURED);
        foreseen += measured_lookahead * smaller(regret_of(timetable, wanted, pair + STATES), rate);
    }
#endif
    return !(past_weight * memory->regret + foreseen <= PRICE(&memory->reply));
}

#if FORECASTS
/* Tell whether the forecast now shows a change that would be worth a transmission. */
static int has_news(const stc_memory *memory, const Real pair[], const Real measured[])
{
    const int timetable = (int)memory->request.timetable;
    Real coming[PAIR + LOADS], wanted[INPUTS], most = -1, rate;
    int sample, i;
    copy(coming, pair, PAIR);
    copy(coming + PAIR, memory->loads, LOADS);
    copy(wanted, pair + STATES, INPUTS);
    for (sample = 0; sample <= STC_PREVIEW; sample++) {
        Real news[MEASURED], step[INPUTS];
        read_measured(memory, measured, sample, coming + PAIR);
        copy(news, coming + PAIR, MEASURED);
        add_multiple(news, -1, memory->request.measured[AHEAD(memory->age + sample)], MEASURED);
        for (i = 0; i < INPUTS; i++) step[i] = inner(memory->reply.load_gain[i], news, MEASURED);
        if ((rate = regret_rate(timetable, step)) > most) {
            most = rate;
            for (i = 0; i < INPUTS; i++) wanted[i] = pair[STATES + i] + step[i];
        }
    }
    rate = regret_of(timetable, wanted, pair + STATES);
#if SOFT_LIMITS
    {
        Real assumed[PAIR + LOADS];
        copy(assumed, memory->reply.centre, PAIR);
        copy(assumed + PAIR, memory->request.loads, LOADS);
        rate += soft_regret(coming, assumed);
    }
#endif
    return measured_lookahead * rate > PRICE(&memory->reply);
}
#endif

/* Tell whether a limit is at stake that was not at the last decision. */
static int nears_limit(const stc_reply *reply, const Real pair[])
{
    Real then[PAIR];
    copy(then, reply->witness, STATES);
    copy(then + STATES, pair + STATES, INPUTS);
    return !keeps_next_limits(pair) && keeps_next_limits(then);
}

/* Tell whether the sensor must transmit now. `changes` tells how the set point has changed. */
static int must_transmit(stc_memory *memory, const Real pair[], int changes, const Real measured[])
{
    const stc_reply *const reply = &memory->reply;
    const int has_ended = memory->age >= reply->interval, is_over = memory->age >= reply->period;
    /* During a hold the state may lie outside the level set, where no decision is safe. */
    const int may_wake = has_ended || memory->is_surprised || !reply->is_safe;
    if (changes & NEW_SETPOINT && (may_wake || is_within(reply, pair, 1, 0))) return 1;
    if (is_over && (changes & ANNOUNCED_SETPOINT || reply->then_wake)) return 1;
    if (memory->age >= SILENCE) return 1;
#if FORECASTS
    if (is_over && has_news(memory, pair, measured)) return 1;
#else
    (void)measured;
#endif
    if (has_ended && reply->is_safe && !may_sleep_on(reply, pair)) return 1;
    /* Outside the domain, it wakes when the guarantee can resume or a limit is at stake. */
    if (has_ended && !reply->is_safe && (is_within(reply, pair, 1, 0) || nears_limit(reply, pair)))
        return 1;
    return regrets(memory, pair) && (may_wake || is_within(reply, pair, reply->level, 0));
}
