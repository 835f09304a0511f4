/* A schedule's plan, and the rows that it breaks, which a simulation of its feedback finds.
 *
 * A schedule is a chain of stages. Each holds the input `gains` z + `corrections` c for its period,
 * which adds |c|^2 to the cost. The solver's unknowns are the slack of the gauge's outer bounds,
 * each hold's c, and then the slacks of any soft rows. Only the first hold bears on the guarantee.
 *
 * A row's label encodes its hold, its place and its side. The limits have the first places. Then
 * come the domain's planes in the first hold, and the outer bounds of the gauge in the later ones.
 */
#define PLACES (LIMITS + OUTER_ROWS + FACETS + CUTS)

typedef struct {
    Nearest solver;
    /* The stage of each hold, and the period for which the first is sent. */
    int stages[HOLDS], length, period;
    /* The first hold's input as it is planned, and as it is sent and checked. */
    Real held[INPUTS], sent[INPUTS];
    /* The excess and the label of the row that is broken the most. */
    Real excess;
    long label;
    /* By period, the least slack that the centre leaves in any limit of a later hold. */
    Real slacks[PERIODS];
#if PREVIEW
    /* For each hold, the corrections that are best with no limits, and what the loads add to its
     * end. */
    Real offsets[HOLDS][INPUTS], pushed[HOLDS][STATES];
#endif
#if SOFT_ROWS
    /* For each slack of the soft rows, which of the solver's unknowns it is; 0 while it is none. */
    int columns[SOFT_SLACKS];
#endif
    Budget *budget;
} Plan;

/* A first hold that is planned for longer than the longest interval is sent with that one. */
static int sent_period(int stage)
{
    const int period = (int)stage_periods[stage];
    return period < INTERVALS ? period : INTERVALS - 1;
}

/* The later holds keep the limits at the samples of `checks`, up to their own length. */
#define CHECKED(problem, check) ((int)checks[(problem)->timetable][check])
#define CHECK_COUNT(problem, period) ((int)check_counts[(problem)->timetable][period])

static void find_slacks(Plan *plan, const Problem *problem)
{
    const int moved = max_norm(problem->centre, PAIR) > 0;
    Real used = 0;
    int period, check = 0, k;
    spend(plan->budget, moved ? (long)LIMITS * PAIR : 0);
    for (period = 0; period < PERIODS; period++) {
        for (; moved && check < CHECK_COUNT(problem, period); check++) {
            const int sample = CHECKED(problem, check);
            long row = first_limit(sample);
            for (k = sample ? INPUT_LIMITS : 0; row < first_limit(sample + 1); row++, k++)
                used = larger(used, either_side(inner(limit_rows[row], problem->centre, PAIR),
                                                limit_mirrors[k]));
        }
        plan->slacks[period] = larger(1 - used, least_input_slack) * problem->limit_scale;
    }
}

#if PREVIEW
/* Find a plan's offsets, and what the loads add. A shortest hold with no plan after it does not
 * look ahead. */
static void foresee(Plan *plan, const Problem *problem)
{
    const int is_moving = problem->is_moving && plan->length > 1;
    int sample = 0, hold, left;
    for (hold = 0; hold < plan->length; hold++) {
        Real pair[PAIR];
        clear(pair, PAIR);
        if (is_moving && sample < PREVIEW)
            for (left = (int)period_lengths[stage_periods[plan->stages[hold]]]; left--; sample++)
                pass_sample(problem, sample, pair);
        copy(plan->pushed[hold], pair, STATES);
        clear(plan->offsets[hold], INPUTS);
    }
    spend(plan->budget, sample * (STATES + 1L) * PAIR);
    if (is_moving) look_ahead(problem, plan->stages[0], plan->offsets, plan->budget);
}
#endif

static void begin_plan(Plan *plan, const Problem *problem, int stage, int length)
{
    int hold;
    plan->length = length;
    plan->period = sent_period(stage);
    plan->stages[0] = stage;
    for (hold = 1; hold < length; hold++)
        plan->stages[hold] = (int)following[plan->stages[hold - 1]];
    restart(&plan->solver, 1 + INPUTS);
#if SOFT_ROWS
    for (hold = 0; hold < SOFT_SLACKS; hold++) plan->columns[hold] = 0;
#endif
#if PREVIEW
    foresee(plan, problem);
#else
    (void)problem;
#endif
}

/* Keep a row if it is the worst so far. An active row can only look broken, by rounding. */
static void note_broken(Plan *plan, Real excess, int hold, long place, int mirrored)
{
    const long label = 2 * (hold * (long)PLACES + place) + mirrored;
    if (excess > plan->excess && !is_active(&plan->solver, label)) {
        plan->excess = excess;
        plan->label = label;
    }
}

/* Find a hold's input from its state. Return the most that its corrections can add to any limit. */
static inline Real plan_input(const Plan *plan, int hold, const Real state[], Real held[])
{
    const int stage = plan->stages[hold], at = 1 + hold * INPUTS;
    Real own[INPUTS], most = 0;
    int i;
    for (i = 0; i < INPUTS; i++) held[i] = dot(gains[stage][i], state);
#if PREVIEW
    copy(own, plan->offsets[hold], INPUTS);
    if (at < plan->solver.width) add_multiple(own, 1, plan->solver.point + at, INPUTS);
#else
    if (at >= plan->solver.width) return 0;
    copy(own, plan->solver.point + at, INPUTS);
#endif
    for (i = 0; i < INPUTS; i++) {
        held[i] += inner(corrections[stage][i], own, INPUTS);
        most += stage_envelopes[stage][STATES + i] * ABS(own[i]);
    }
    return most;
}

/* Divide the entry of each input by its learnt gain. */
static void gear(const Problem *problem, Real entries[])
{
#if GAINS
    int i;
    for (i = 0; i < INPUTS; i++) entries[i] *= problem->gearing[i];
#endif
    (void)problem;
    (void)entries;
}

static void find_first_input(Plan *plan, const Problem *problem)
{
    plan_input(plan, 0, problem->state, plan->held);
    copy(plan->sent, plan->held, INPUTS);
    gear(problem, plan->sent);
}

/* Tell whether the first hold breaks a limit, or one of the planes that are known. */
static int breaks_first(Plan *plan, const Problem *problem)
{
    const Real scale = problem->limit_scale, share = problem->disturbance_scale;
    const long last = first_limit((int)period_lengths[plan->period] + 1);
    Real pair[PAIR], end[STATES], level, leeway = 0;
    long row = 0;
    const int period = plan->period;
    int k = 0;
    spend(plan->budget, first_work(period));
    plan->excess = broken;
    plan->label = -1;
    find_first_input(plan, problem);
    first_pair(problem, plan->sent, pair);
    if (problem->recovering) {
        /* The input changes only at the first sample, so that sample has all the rate limits. */
        for (; k < INPUT_LIMITS + SAMPLE_LIMITS; k++) {
            const Real value = inner(limit_rows[k], pair, PAIR);
            if (limit_is_hard[k])
                note_broken(plan, either_side(value, limit_mirrors[k]) - scale, 0, k, value < 0);
        }
        return plan->label >= 0;
    }
    for (; row < last; row++, k++) {
        const Real value = inner(limit_rows[row], pair, PAIR);
        Real above, below;
        if (k == INPUT_LIMITS + SAMPLE_LIMITS) k = INPUT_LIMITS;
        if (row == INPUT_LIMITS) leeway = LIMIT_LEEWAY(problem);
        above = value - scale * limit_bounds[row][0];
        below = -limit_mirrors[k] * value - scale * limit_bounds[row][1];
        if (larger(above, below) > plan->excess)
            note_broken(plan, larger(above, below) - leeway, 0, row, below > above);
    }
    level = hold_end(problem, plan->period, problem->offset, plan->sent, end) + END_LEEWAY(problem);
#if FACETS
    if (rough_gauge(end) + largest_margins[plan->period] * share <= level)
        return plan->label >= 0;
#endif
    spend(plan->budget, PLANE_COUNT(problem) * (STATES + 1L));
    for (row = 0; row < PLANE_COUNT(problem); row++) {
        const Real needed = dot(PLANE(problem, row), end) + MARGIN(problem, period, row) * share;
        if (needed > level) note_broken(plan, needed - level, 0, LIMITS + row, 0);
    }
    return plan->label >= 0;
}

/* Tell whether the first hold breaks the one row with this label. */
static int breaks_row(Plan *plan, const Problem *problem, long label)
{
    const long place = label / 2, index = place - LIMITS;
    const int mirrored = (int)(label % 2);
    Real point[PAIR], excess;
    spend(plan->budget, 3L * PAIR * PAIR);
    find_first_input(plan, problem);
    if (index < 0) {
        first_pair(problem, plan->sent, point);
        excess = (mirrored ? -limit_mirror(place) : 1) * inner(limit_rows[place], point, PAIR);
        excess -=
            problem->limit_scale * (problem->recovering ? 1 : limit_bounds[place][mirrored]);
    } else {
        excess = -hold_end(problem, plan->period, problem->offset, plan->sent, point);
        excess += dot(PLANE(problem, index), point);
        excess += MARGIN(problem, plan->period, index) * problem->disturbance_scale;
    }
    plan->excess = excess;
    plan->label = label;
    return excess > broken;
}

/* Look for broken limits in a later hold: in U alone, or with `all`, at every checked sample. */
static void scan_limits(Plan *plan, const Problem *problem, int hold, const Real pair[], int all)
{
    const int count = all ? CHECK_COUNT(problem, stage_periods[plan->stages[hold]]) : 1;
    Real whole[PAIR];
    int check, k;
    copy(whole, pair, PAIR);
    add_multiple(whole, problem->limit_scale, problem->centre, PAIR);
    for (check = 0; check < count; check++) {
        const int sample = CHECKED(problem, check);
        long row = first_limit(sample);
        for (k = sample ? INPUT_LIMITS : 0; row < first_limit(sample + 1); row++, k++) {
            const Real value = inner(limit_rows[row], whole, PAIR);
            const Real excess = either_side(value, limit_mirrors[k]) - problem->limit_scale;
            if (excess > plan->excess && (limit_is_hard[k] || !problem->recovering)) {
                /* A limit is widened where the centre itself leaves too little of it. */
                const Real side = value < 0 ? -limit_mirrors[k] : 1;
                const Real slack = 1 - side * inner(limit_rows[row], problem->centre, PAIR);
                const Real least = sample ? least_slack : least_input_slack;
                const Real widening = larger(least - slack, 0) * problem->limit_scale;
                note_broken(plan, excess - widening, hold, row, value < 0);
            }
        }
    }
    spend(plan->budget, (INPUT_LIMITS + (check - 1L) * SAMPLE_LIMITS) * (PAIR + 2));
}

#if OUTER_ROWS
/* Where the gauge must fall, a later hold starts within an outer bound of its level set. */
static void scan_outer_rows(Plan *plan, const Problem *problem, int hold, Real state[], Real factor)
{
    const Real level = larger(factor, problem->target.ultimate_bound / problem->level);
    const Real slack = softness * plan->solver.point[0];
    int i;
    for (i = 0; i < STATES; i++) state[i] += problem->shift[i] + level * problem->target.point[i];
    if (outer_norm * max_norm(state, STATES) <= level + slack) return;
    for (i = 0; i < OUTER_ROWS; i++) {
        const Real value = dot(outer_rows[i], state);
        const Real excess = either_side(value, outer_mirrors[i]) - level - slack;
        if (excess > plan->excess) note_broken(plan, excess, hold, LIMITS + i, value < 0);
    }
}
#endif

/* Tell whether a later hold breaks a row, and note the worst row of the first such hold. The limits
 * on the state are looked at only with `all`, since they cost the most and are seldom broken. */
static int breaks_later(Plan *plan, const Problem *problem, int all)
{
    Real pair[PAIR], state[STATES];
    int hold, i;
#if OUTER_ROWS
    Real factor = 1;
#endif
    plan->excess = planned;
    plan->label = -1;
    copy(pair, problem->state, STATES);
    copy(pair + STATES, plan->held, INPUTS);
    for (hold = 1; hold < plan->length && plan->label < 0; hold++) {
        const int stage = plan->stages[hold];
        Real most;
        advance(hold_maps[stage_periods[plan->stages[hold - 1]]], pair, state);
#if PREVIEW
        add_multiple(state, 1, plan->pushed[hold - 1], STATES);
#endif
        copy(pair, state, STATES);
        most = plan_input(plan, hold, state, pair + STATES);
        /* The envelope bounds every row of the hold. Most holds are too near the centre to
         * matter. */
        for (i = 0; i < STATES; i++) most += stage_envelopes[stage][i] * ABS(state[i]);
        if (most - plan->slacks[stage_periods[stage]] > plan->excess)
            scan_limits(plan, problem, hold, pair, all);
#if OUTER_ROWS
        if (!problem->recovering)
            scan_outer_rows(plan, problem, hold, state, factor *= problem->contraction);
#endif
    }
    spend(plan->budget, (long)hold * PAIR * (PAIR + 2));
    return plan->label >= 0;
}

/* Express a row on one hold's first pair in the corrections, by a backward pass over the holds. */
static void sweep_plan(Plan *plan, int hold, Real row[PAIR])
{
    spend(plan->budget, (hold + 2L) * PAIR * PAIR);
    for (; hold >= 0; hold--) {
        close_loop(plan->stages[hold], row, plan->solver.normal + 1 + hold * INPUTS);
        if (hold) pull_back(hold_maps[stage_periods[plan->stages[hold - 1]]], row);
    }
}

/* Impose the row that was found to be broken. Return 0 if no corrections keep it. */
static int impose_broken(Plan *plan, const Problem *problem)
{
    Nearest *const solver = &plan->solver;
    const long place = plan->label / 2 % PLACES, index = place - LIMITS;
    const int mirrored = (int)(plan->label % 2);
    const int hold = (int)(plan->label / 2 / PLACES);
    Real row[PAIR];
    widen(solver, 1 + (hold + 1) * INPUTS);
    clear(solver->normal, solver->width);
    clear(row, PAIR);
    if (index < 0) {
        set_multiple(row, mirrored ? -limit_mirror(place) : 1, limit_rows[place], PAIR);
#if OUTER_ROWS
    } else if (hold) {
        set_multiple(row, mirrored ? -outer_mirrors[index] : 1, outer_rows[index], STATES);
        solver->normal[0] = -softness;
#endif
    } else {
        copy(row, PLANE(problem, index), STATES);
        pull_back(hold_maps[plan->period], row);
    }
    if (!hold) gear(problem, row + STATES);
    sweep_plan(plan, hold, row);
    return impose(solver, plan->label, plan->excess, plan->budget);
}
