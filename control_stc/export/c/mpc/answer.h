/* The controller's side: from a request to a reply, inside the domain or outside. */

/* State Problem 1 for a state in the level set of the problem's target. Return the level in which
 * the hold must end. */
static Real state_inside(Problem *problem, const Real state[], const Centres *centres, Real level)
{
    const Target *const target = &problem->target;
    const Real least = target->ultimate_bound, unit = ABOUT_TARGET ? larger(level, least) : 1;
    const Real fallen = (contraction + target->opposite) / (1 + target->opposite) * level;
    /* Rounding keeps a level set about any other point than the centre from shrinking for ever. */
    const Real lowest =
        max_norm(target->point, STATES) > 0 ? larger(most_slack, least_level) : least_level;
    const Real promised = larger(larger(fallen, least), lowest);
    int i;
    centre_problem(problem, state, centres->last, unit);
    problem->limit_scale = ultimate_bound > 0 || unit * widest > 1 ? 1 / unit : widest;
    problem->disturbance_scale = ultimate_bound > 0 ? 1 / unit : 0;
    problem->resting = least > 0 && fallen <= least;
    problem->recovering = 0;
    for (i = 0; i < INTERVALS; i++) problem->caps[i] = promised / unit;
    return promised;
}

#if LEVELS
/* Return the level that was promised if the state has kept to it, and else 1. */
static Real kept_level(Work *work, const Real state[], Real level)
{
    const Real most = level * (1 + boundary);
    Real point[STATES];
    if (!(level > 0 && level < 1)) return 1;
    copy(point, state, STATES);
    add_multiple(point, -1, work->problem.target.point, STATES);
    add_multiple(point, most, work->problem.target.point, STATES);
    return gauge_of(&work->gauge, point, most) <= most ? level : 1;
}
#endif

/* Put each input that is all but on a limit exactly there, so that "off" is really off. */
static void move_onto_limits(Work *work, int period, Real held[])
{
    Problem *const problem = &work->problem;
    Real change[INPUTS];
    int i;
    for (i = 0; i < INPUTS; i++) {
        const Real whole = problem->centre[STATES + i] + problem->level * held[i];
        const Real below = held_lower[i] - whole, above = held_upper[i] - whole;
        change[i] = -below < above ? below : above;
        if (ABS(change[i]) > nearly_on_limit) change[i] = 0;
    }
    /* Rounding alone is dealt with as the input is sent. */
    if (max_norm(change, INPUTS) <= negligible) return;
    if (max_norm(change, INPUTS) > 4 * accepted
        && regret_rate(problem->timetable, change) > unnoticed * scaled_price * problem->fee_scale)
        return;
    for (i = 0; i < INPUTS; i++) change[i] = held[i] + change[i] / problem->level;
    if (check_hold(problem, &work->gauge, period, change) == PASSED) copy(held, change, INPUTS);
}

/* Find a hold that meets Problem 1, and the level that it promises. Return the stage that it was
 * planned as, or -1 if no hold passed the check. Each fallback has its own reserve of work. */
static int safe_hold(
    Work *work, const Real state[], const Centres *centres, Real *level, Real held[])
{
    const Real kept = *level;
    int stage;
    *level = state_inside(&work->problem, state, centres, kept);
    work->budget.allowed += RESERVE;
    if ((stage = best_plan(work, held)) < 0) {
        stage = (int)quickest_stages[work->problem.timetable];
        work->budget.allowed += RESERVE;
        if (!best_hold(work, held)) {
            work->budget.allowed += RESERVE;
            /* Rounding may leave no hold that ends in the level set, and then the domain itself
             * will do. A centre that the loads have moved very far costs digits, so it is given up
             * too. */
            if (most_end_leeway == 0) forget_target(&work->problem);
            copy(work->problem.centre, work->problem.target.point, PAIR);
            *level = state_inside(&work->problem, state, centres, most_end_leeway == 0 ? 1 : kept);
            if (!last_resort(work, held)) return -1;
        }
    }
    move_onto_limits(work, sent_period(stage), held);
    return stage;
}

/* Turn a scaled input into one that can be sent. One that rounding keeps off a limit is put on
 * it. */
static void find_sent(Real held[], Real u[])
{
    Real used;
    int i;
    if (!all_finite(held, INPUTS)) clear(held, INPUTS);
    used = larger(input_use(held), 1);
    for (i = 0; i < INPUTS; i++) {
        const Real pulled = held[i] / used;
        u[i] = pulled <= held_lower[i] + negligible   ? input_lower[i]
               : pulled >= held_upper[i] - negligible ? input_upper[i]
                   : clipped(input_origin[i] + pulled * input_scale[i], i);
    }
}

#if EVENT
/* Tell whether the plan needs its next transmission, whatever the regret will say. */
static int counts_on_waking(Work *work, const Centres *centres, const stc_reply *reply)
{
    Problem *const problem = &work->problem;
    const int32_t steady = (int32_t)steady_lengths[problem->timetable];
#if PREVIEW
    Real least = LARGEST;
#endif
    int i = 0;
    if (centres->motion > least_motion * PRICE(reply)) return 1;
#if SOFT_LIMITS
    /* A centre on a soft limit moves with the loads in a way that the sensor cannot follow. */
    for (i = 0; i < SOFT_LIMITS; i++) {
        const Real *const input = centres->first + STATES;
        const Real excess = inner(soft_rows[i], centres->first, PAIR) - soft_bounds[i];
        int k;
        for (k = 0; k < INPUTS && excess >= -on_limit * (ABOUT_TARGET ? 1 / soft_sizes[i] : 1); k++)
            if (smaller(input[k] - held_lower[k], held_upper[k] - input[k]) > on_limit) return 1;
    }
#endif
    /* It does if the cost chose a short hold. One that only the margins cut short may sleep on. */
    if (reply->period >= steady) return 0;
#if PREVIEW
    /* The search looked at the moving centre, whereas this is about the present one. */
    for (i = 0; i < STATES; i++) problem->state[i] = reply->witness[i] - reply->centre[i];
    spend(&work->budget, SCHEDULES * (STATES + 3L) * STATES / 2);
    for (i = 0; i < SCHEDULE_COUNT(problem); i++) {
        const Real cost = settled_cost(FIRST_STAGE(problem, i), problem->state)
                        + problem->fee_scale * fees[problem->timetable][i];
        if (cost < least) {
            least = cost;
            work->unlimited = FIRST_STAGE(problem, i);
        }
    }
#endif
    (void)i;
    return (int32_t)period_lengths[stage_periods[work->unlimited]] < steady;
}
#endif

#if DELAY
/* Tell whether the samples that the inputs under way have fixed surely keep every limit. */
static int keeps_limits_under_way(const Real change[])
{
    Real pair[UNDELAYED + INPUTS], next[UNDELAYED];
    const Real *input = change + UNDELAYED;
    int sample, i;
    copy(pair, change, UNDELAYED);
    for (sample = 0; sample < DELAY; sample++, input += INPUTS) {
        copy(pair + UNDELAYED, input, INPUTS);
        for (i = 0; i < WAY_LIMITS; i++)
            if (!(inner(way_rows[i], pair, UNDELAYED + INPUTS) <= way_bounds[sample][i] + accepted))
                return 0;
#if RATE_ROWS
        if (sample && excess(rate_rows, RATE_ROWS, input - INPUTS, input) > 1 + boundary) return 0;
#endif
        for (i = 0; i < UNDELAYED; i++) next[i] = inner(way_map[i], pair, UNDELAYED + INPUTS);
        copy(pair, next, UNDELAYED);
    }
    return 1;
}
#endif

/* Tell whether a state and its input keep the limits at this very sample. A state counts as inside
 * the domain up to the error of its gauge, which can be more than a limit may be passed by. */
static int keeps_limits_now(const Real state[], const Real held[])
{
    int i;
    for (i = 0; i < REST_LIMITS; i++)
        if (dot(rest_limits[i], state) + inner(rest_limits[i] + STATES, held, INPUTS)
            > 1 + accepted + most_limit_leeway)
            return 0;
    return 1;
}

/* Fill in what the sensor needs of the centres, and centre the cost. That cost is about the true
 * state, which differs from z by the bias of the loads. */
static void apply_centres(
    Work *work, const stc_request *request, const Centres *centres, stc_reply *reply)
{
    Problem *const problem = &work->problem;
    int i;
    copy(problem->centre, centres->last, PAIR);
    copy(reply->centre, centres->first, PAIR);
#if LOADS
    {
        Real bias[PAIR];
        int k;
        find_bias(request->loads, bias);
        add_multiple(problem->centre, -1, bias, STATES);
        add_multiple(reply->centre, -1, bias, STATES);
        for (i = 0; i < INPUTS; i++) {
            copy(reply->load_gain[i], from_loads[centres->balance][STATES + i], LOADS);
            for (k = 0; k < STATES; k++)
                add_multiple(reply->load_gain[i], -steady_gains[problem->timetable][i][k],
                             from_loads[centres->balance][k], LOADS);
        }
    }
#endif
#if FORECAST_BIAS
    /* Measured loads that change during the delay add to the bias. */
    for (i = 0; i < FORECAST_BIAS * MEASURED; i++) {
        const Real *const ahead = request->measured[1 + i / MEASURED];
        const Real change = ahead[i % MEASURED] - request->measured[0][i % MEASURED];
        add_multiple(problem->centre, -change, forecast_effects[i], STATES);
    }
#endif
#if GAINS
    /* The first hold is in the input that is sent, so its centre is geared about the held one. */
    for (i = 0; i < INPUTS; i++) {
        Real *const centre = problem->centre + STATES + i;
        problem->gearing[i] = 1 / smaller(larger(request->gains[i], least_gain), most_gain);
        *centre += (*centre - request->held[i]) * (problem->gearing[i] - 1);
    }
#endif
#if PREVIEW
    follow_moves(problem, centres->last);
#endif
#if TRACKED
    if (centres->balance == 0) {
        Real wanted[TRACKED];
        scale_setpoint(request->setpoint[AHEAD(DELAY)], wanted);
        reply->replaced = misses_setpoint(centres->first, wanted);
    }
#endif
    (void)request;
    (void)i;
}

#if PRICE_FOLLOWS
/* With no disturbance and no given price, the price is a share of the largest cost to go since the
 * set point last changed. That of an offset which is only rounding keeps the loop silent at rest. */
static void find_price(Problem *problem, const Centres *centres, Real last, stc_reply *reply)
{
    const int stage = (int)quickest_stages[problem->timetable];
    Real offset[STATES], rounding = 0;
    int i;
    for (i = 0; i < STATES; i++) {
        const Real size = boundary * (ABS(centres->first[i]) + scaled_magnitudes[i]);
        rounding += state_values[i] * size * size;
        offset[i] = reply->witness[i] - reply->centre[i];
    }
    reply->price = larger(all_finite(&last, 1) ? smaller(last, ENORMOUS) : 0, rounding);
    reply->price = larger(reply->price, price_share * settled_cost(stage, offset));
    for (i = 0; i < STATES; i++) offset[i] = reply->witness[i] - problem->centre[i];
    reply->price = larger(reply->price, price_share * settled_cost(stage, offset));
    /* Exactly at rest on the origin, any price gives the longest hold. */
    problem->fee_scale = reply->price > 0 ? reply->price / scaled_price : 1;
}
#endif

/* Decide for a finite request, whose whole state less the domain's centre is `change`. */
static void decide(
    stc_memory *memory, const stc_request *request, const Real change[], stc_reply *reply)
{
    Work work;
    Problem *const problem = &work.problem;
    Centres centres;
    Real *const state = reply->witness, held[INPUTS];
    int stage = -1, is_inside, i;

    begin_work(&work, STC_SEARCH_WORK);
    work.budget.allowed += LONGEST_PASS + RESERVE;
    problem->timetable = (int)request->timetable;
    scale_state(change, state);
    /* Only a sensor that cannot test the domain's own facets needs more than a bound. */
    reply->witness_gauge = gauge_of(&work.gauge, state, HAS_WITNESS ? 0 : 1);
    is_inside = work.gauge.lower <= 1 + boundary;
    find_centres(&work, memory, request, &centres);
    apply_centres(&work, request, &centres, reply);
#if PRICE_FOLLOWS
    find_price(problem, &centres, request->price, reply);
#endif

    reply->level = 1;
    if (is_inside) {
#if LEVELS
        problem->target = centres.goal.target;
        reply->level = kept_level(&work, state, request->level);
#else
        forget_target(problem);
#endif
        stage = safe_hold(&work, state, &centres, &reply->level, held);
    }
    reply->is_safe = stage >= 0;
    if (stage < 0) {
        reply->status = reply->witness_gauge <= 1 - boundary ? STC_GAVE_UP : STC_OUTSIDE;
        reply->level = 1;
        work.budget.allowed += RESERVE;
        stage = recover(&work, state, centres.last, held);
    }
    copy(reply->anchor, problem->target.point, STATES);
    for (i = 0; i < INPUTS; i++) held[i] = problem->centre[STATES + i] + problem->level * held[i];
    if (reply->is_safe && reply->witness_gauge > 1 - boundary && !keeps_limits_now(state, held))
        reply->status = STC_OUTSIDE;
    find_sent(held, reply->input);
    reply->interval = (int32_t)period_lengths[sent_period(stage)];
    reply->period = (int32_t)period_lengths[stage_periods[stage]];
#if EVENT
    reply->then_wake = counts_on_waking(&work, &centres, reply);
#endif
#if DELAY
    if (reply->is_safe && request->is_fresh && !keeps_limits_under_way(change))
        reply->status = STC_OUTSIDE;
#endif
#if MEASURED
    for (i = 0; i < MEASURED; i++) {
        const Real present = request->measured[0][i];
        if (present < measured_bounds[0][i] || present > measured_bounds[1][i])
            reply->status = STC_OUTSIDE;
    }
#endif
    reply->work = (int32_t)(work.budget.spent + FIXED_WORK);
}

static void decide_on(stc_memory *memory, const stc_request *request, stc_reply *reply)
{
    Real change[STC_NSTATES];
    /* A request may have come over a network, so nothing in it is trusted. */
    int is_sound = request->timetable >= 0 && request->timetable <= FURTHER_TIMETABLES;
    int sample;
    for (sample = 0; sample <= STC_PREVIEW; sample++) {
#if TRACKED
        is_sound = is_sound && all_finite(request->setpoint[sample], TRACKED);
#endif
#if MEASURED
        is_sound = is_sound && all_finite(request->measured[sample], MEASURED);
#endif
    }
#if LOADS
    is_sound = is_sound && all_finite(request->loads, LOADS);
#endif
#if GAINS
    is_sound = is_sound && all_finite(request->held, INPUTS) && all_finite(request->gains, INPUTS);
#endif
    erase(reply, sizeof(stc_reply));
    reply->sequence = reply->newest = request->sequence;
    reply->then_wake = 1;
    if (is_sound && find_change(request->state, change)) {
        decide(memory, request, change, reply);
        if (reply->status == STC_OK && request->is_stale) reply->status = STC_NOT_FINITE;
    } else {
        copy(reply->input, resting_input, INPUTS);
        reply->status = STC_NOT_FINITE;
        reply->interval = reply->period = STC_FALLBACK_INTERVAL;
        reply->is_blind = 1;
    }
#if RATE_ROWS
    if (!reply->is_safe) {
        copy(change, request->state + STC_NSTATES - INPUTS, INPUTS);
        keep_rates(change, reply->input);
    }
#endif
}

/* Return the FNV-1a hash of a request. */
static uint32_t checksum_of(const stc_request *request)
{
    uint32_t sum = 2166136261UL;
    unsigned long at;
    for (at = 0; at < sizeof(stc_request); at++)
        sum = (uint32_t)((sum ^ ((const unsigned char *)request)[at]) * 16777619UL);
    return sum;
}

int stc_answer(stc_memory *memory, const stc_request *request, stc_reply *reply)
{
    /* The numbers wrap. Another request with the newest one's number is from before a restart of
     * the sensor, or from after it. */
    const uint32_t ahead = request->sequence - memory->newest, checksum = checksum_of(request);
    const int is_old = ahead ? ahead > 0x7FFFFFFFUL : checksum != memory->newest_checksum;
    if (memory->has_answered && is_old) {
        erase(reply, sizeof(stc_reply));
        copy(reply->input, memory->answered_input, INPUTS);
        reply->sequence = request->sequence;
        reply->newest = memory->newest;
        reply->status = STC_OLD_REQUEST;
    } else {
        decide_on(memory, request, reply);
        copy(memory->answered_input, reply->input, INPUTS);
        memory->newest = request->sequence;
        memory->newest_checksum = checksum;
        memory->has_answered = 1;
    }
    return (int)reply->status;
}
