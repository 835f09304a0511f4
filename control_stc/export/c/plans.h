/* A schedule's plan: the rows that it breaks, found by rolling its gains forward.
 *
 * A schedule is a chain of stages. Each holds the input gain z + correction c for its rung's
 * period. The solver's unknowns are the slack of the soft rows, and then each hold's c. Only the
 * first hold bears on the guarantee.
 *
 * A row's label is made of its hold, its place and its side. The limits have the first places.
 * Then come the gauge's planes in the first hold, and the soft walls in the later ones.
 */
#define PLACES (LIMITS + WALLS + FACETS + CUTS)
#if FACETS
#define PLANE(posed, index) facets[index]
#define PLANE_COUNT(posed) FACETS
#else
#define PLANE(posed, index) (posed)->cuts[index]
#define PLANE_COUNT(posed) (posed)->cut_count
#endif

typedef struct {
    Nearest solver;
    int stages[HOLDS], length;
    /* The first hold's input, and the row that is broken the most. */
    double held[INPUTS], excess;
    long label;
    /* By rung, the least that the centre leaves of a limit in a later hold. */
    double rooms[RUNGS];
} Plan;

static void find_rooms(Plan *plan, const Posed *posed)
{
    const int moved = peak(posed->centre, PAIR) > 0.0;
    double used = 0.0;
    int rung, check = 0, k;
    for (rung = 0; rung < RUNGS; rung++) {
        for (; moved && check < CHECKS && checks[check] <= periods[rung]; check++) {
            const int sample = (int)checks[check];
            long row = first_limit(sample);
            for (k = sample ? INPUT_LIMITS : 0; row < first_limit(sample + 1); row++, k++)
                used = larger(used, either_side(inner(limit_rows[row], posed->centre, PAIR),
                                                limit_mirrors[k]));
        }
        plan->rooms[rung] = larger(1.0 - used, planned_room) * posed->limit_scale;
    }
}

static void begin_plan(Plan *plan, int schedule, int length)
{
    int hold;
    plan->length = length;
    plan->stages[0] = schedule;
    for (hold = 1; hold < length; hold++)
        plan->stages[hold] = (int)following[plan->stages[hold - 1]];
    restart(&plan->solver, 1 + INPUTS);
}

/* Rounding can make an active row look broken. */
static void note_broken(Plan *plan, double excess, int hold, long place, int mirrored)
{
    const long label = 2 * (hold * (long)PLACES + place) + mirrored;
    if (excess > plan->excess && !is_active(&plan->solver, label)) {
        plan->excess = excess;
        plan->label = label;
    }
}

/* Find a hold's input from its state, and return its corrections; null while it has none. */
static const double *plan_input(const Plan *plan, int hold, const double state[], double held[])
{
    const int stage = plan->stages[hold], at = 1 + hold * INPUTS;
    const double *own = at < plan->solver.width ? plan->solver.point + at : 0;
    int i;
    for (i = 0; i < INPUTS; i++) {
        held[i] = dot(gains[stage][i], state);
        if (own) held[i] += inner(corrections[stage][i], own, INPUTS);
    }
    return own;
}

/* Tell whether the first hold breaks one of the rows that are known. */
static int breaks_first(Plan *plan, const Posed *posed)
{
    const int rung = (int)rungs[plan->stages[0]];
    const double scale = posed->limit_scale;
    double pair[PAIR], end[STATES], level, slack = 0.0;
    long row = 0, last = first_limit((int)periods[rung] + 1);
    int k = 0;
    plan->excess = broken;
    plan->label = -1;
    plan_input(plan, 0, posed->state, plan->held);
    whole_pair(posed, posed->state, plan->held, pair);
    for (; row < last; row++, k++) {
        const double value = inner(limit_rows[row], pair, PAIR);
        double above, below;
        if (k == INPUT_LIMITS + SAMPLE_LIMITS) k = INPUT_LIMITS;
        if (row == INPUT_LIMITS) slack = smaller(posed->slack, boundary);
        above = value - scale * limit_bounds[row][0];
        below = -limit_mirrors[k] * value - scale * limit_bounds[row][1];
        if (larger(above, below) > plan->excess)
            note_broken(plan, larger(above, below) - slack, 0, row, below > above);
    }
    level = hold_end(posed, rung, posed->offset, plan->held, end) + posed->slack;
    for (row = 0; row < PLANE_COUNT(posed); row++) {
        const double excess =
            dot(PLANE(posed, row), end) + MARGIN(rung, row) * posed->disturbance_scale - level;
        if (excess > plan->excess) note_broken(plan, excess, 0, LIMITS + row, 0);
    }
    return plan->label >= 0;
}

static void scan_limits(Plan *plan, const Posed *posed, int hold, const double pair[], int all)
{
    const unsigned period = all ? periods[rungs[plan->stages[hold]]] : 0u;
    double whole[PAIR];
    int check, k;
    whole_pair(posed, pair, pair + STATES, whole);
    for (check = 0; check < CHECKS && checks[check] <= period; check++) {
        const int sample = (int)checks[check];
        long row = first_limit(sample);
        for (k = sample ? INPUT_LIMITS : 0; row < first_limit(sample + 1); row++, k++) {
            const double value = inner(limit_rows[row], whole, PAIR);
            const double excess = either_side(value, limit_mirrors[k]) - posed->limit_scale;
            if (excess > plan->excess) {
                const double side = value < 0.0 ? -limit_mirrors[k] : 1.0;
                const double room = 1.0 - side * inner(limit_rows[row], posed->centre, PAIR);
                const double granted = larger(planned_room - room, 0.0) * posed->limit_scale;
                note_broken(plan, excess - granted, hold, row, value < 0.0);
            }
        }
    }
}

/* Find the first later hold that breaks a wall or U; or with `all`, any row. Return 0 if none. */
static int breaks_later(Plan *plan, const Posed *posed, int all)
{
    const double least = posed->target.ultimate_bound / posed->level;
    const double slack = softness * plan->solver.point[0];
    double pair[PAIR], state[STATES], factor = 1.0;
    int hold, i;
    plan->excess = planned;
    plan->label = -1;
    copy(pair, posed->state, STATES);
    copy(pair + STATES, plan->held, INPUTS);
    for (hold = 1; hold < plan->length && plan->label < 0; hold++) {
        const int stage = plan->stages[hold];
        const double level = larger(factor *= posed->contraction, least);
        const double *own;
        double reach = 0.0;
        advance(hold_maps[rungs[plan->stages[hold - 1]]], pair, state);
        copy(pair, state, STATES);
        own = plan_input(plan, hold, state, pair + STATES);
        /* Most holds are too near the centre to reach any limit. */
        for (i = 0; i < STATES; i++) reach += reaches[stage][i] * fabs(state[i]);
        for (i = 0; i < INPUTS && own; i++) reach += reaches[stage][STATES + i] * fabs(own[i]);
        if (reach - plan->rooms[rungs[stage]] > plan->excess)
            scan_limits(plan, posed, hold, pair, all);
        for (i = 0; i < STATES; i++) state[i] += posed->shift[i] + level * posed->target.point[i];
        if (wall_reach * peak(state, STATES) <= level + slack) continue;
        for (i = 0; i < WALLS; i++) {
            const double value = dot(walls[i], state);
            const double excess = either_side(value, wall_mirrors[i]) - level - slack;
            if (excess > plan->excess) note_broken(plan, excess, hold, LIMITS + i, value < 0.0);
        }
    }
    return plan->label >= 0;
}

/* Sweep the broken row back to the corrections, and impose it. Return 0 if it cannot be kept. */
static int mend_plan(Plan *plan, const Posed *posed)
{
    Nearest *const solver = &plan->solver;
    const long place = plan->label / 2 % PLACES, index = place - LIMITS;
    const int mirrored = (int)(plan->label % 2);
    int hold = (int)(plan->label / 2 / PLACES), i;
    double row[PAIR];
    (void)posed; /* Only cuts are kept there. */
    widen(solver, 1 + (hold + 1) * INPUTS);
    clear(solver->normal, solver->width);
    clear(row, PAIR);
    if (index < 0) {
        set_multiple(row, mirrored ? -limit_mirror(place) : 1.0, limit_rows[place], PAIR);
    } else if (hold) {
        set_multiple(row, mirrored ? -wall_mirrors[index] : 1.0, walls[index], STATES);
        solver->normal[0] = -softness;
    } else {
        copy(row, PLANE(posed, index), STATES);
        pull_back(hold_maps[rungs[plan->stages[0]]], row);
    }
    for (; hold >= 0; hold--) {
        const int stage = plan->stages[hold];
        for (i = 0; i < INPUTS; i++) {
            add_multiple(solver->normal + 1 + hold * INPUTS, row[STATES + i], corrections[stage][i],
                         INPUTS);
            add_multiple(row, row[STATES + i], gains[stage][i], STATES);
        }
        if (hold) pull_back(hold_maps[rungs[plan->stages[hold - 1]]], row);
    }
    return impose(solver, plan->label, plan->excess);
}
