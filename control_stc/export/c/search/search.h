/* The schedule and the input of least cost, among those whose first hold meets Problem 1.
 *
 * A plan's cost with only some of its rows is a lower bound. The search always takes up the
 * schedule with the least bound, and ends when that one breaks no row and passes the check.
 */
#ifndef STC_SEARCH_ROWS
#define STC_SEARCH_ROWS FULL_SEARCH
#endif

#define SCHEDULE_COUNT(problem) ((int)schedule_counts[(problem)->timetable])
#define FIRST_STAGE(problem, schedule) ((int)first_stages[(problem)->timetable][schedule])

typedef struct {
    Problem problem;
    Plan plan;
    Gauge gauge;
    Budget budget;
    /* For each schedule, its cost with no limits, and the best lower bound of its cost so far. */
    Real free_costs[SCHEDULES], bounds[SCHEDULES];
    unsigned char offered[PERIODS];
    long rows_left;
} Work;

/* NO_HOLD means that the first hold alone is infeasible, and so for every schedule of its period. */
enum { SOLVED, PAUSED, NO_PLAN, NO_HOLD };

static void begin_work(Work *work, unsigned long allowed)
{
    work->budget.spent = 0;
    work->budget.allowed = allowed;
    work->plan.budget = work->gauge.budget = &work->budget;
    work->gauge.failed = work->problem.timetable = 0;
}

/* Return a schedule's cost with no corrections. Its root is a triangle, packed by rows. */
static Real free_cost(const Problem *problem, int schedule)
{
    const Real *root = roots[FIRST_STAGE(problem, schedule)];
    Real sum = 0;
    int i;
    for (i = 0; i < STATES; root += STATES - i++) {
        const Real part = inner(root, problem->state + i, STATES - i);
        sum += part * part;
    }
    return problem->level * problem->level * sum + fees[problem->timetable][schedule];
}

/* Raise the bounds of the schedules that have the same first period as the present plan, which
 * has only rows of its first hold. Those rows, weighted by their multipliers, add up to one row on
 * the input that all of these schedules must keep. */
static void share_first_hold(Work *work)
{
    const Plan *const plan = &work->plan;
    const int own = plan->stages[0];
    Real normal[INPUTS], bound;
    int schedule, i, k;
    /* The plan's corrections c are normal to that row, and a stage's `corrections` a triangle. */
    for (i = 0; i < INPUTS; i++) {
        normal[i] = plan->solver.point[1 + i];
        for (k = 0; k < i; k++) normal[i] -= corrections[own][k][i] * normal[k];
        normal[i] /= corrections[own][i][i];
    }
    bound = inner(normal, plan->held, INPUTS);
    for (schedule = 0; schedule < SCHEDULE_COUNT(&work->problem); schedule++) {
        const int stage = FIRST_STAGE(&work->problem, schedule);
        Real slopes[INPUTS], excess = bound, cost;
        if (sent_period(stage) != plan->period || stage == own) continue;
        spend(&work->budget, INPUTS * (PAIR + 2) + 4);
        clear(slopes, INPUTS);
        for (i = 0; i < INPUTS; i++) {
            excess -= normal[i] * dot(gains[stage][i], work->problem.state);
            add_multiple(slopes, normal[i], corrections[stage][i], INPUTS);
        }
        if (!(excess > 0)) continue;
        excess *= work->problem.level;
        cost = work->free_costs[schedule] + excess * excess / inner(slopes, slopes, INPUTS);
        work->bounds[schedule] = larger(cost, work->bounds[schedule]);
    }
}

/* Impose a schedule's broken rows until there is none, or its bound passes the ceiling. It also
 * pauses if its first hold alone takes its bound above the rival's. */
static int solve_plan(Work *work, int schedule, Real rival, Real ceiling)
{
    Plan *const plan = &work->plan;
    const Problem *const problem = &work->problem;
    const int stage = FIRST_STAGE(problem, schedule);
    int later = 0, rows;
    begin_plan(plan, stage, (int)lengths[stage]);
    for (rows = 0; rows < PLAN_ROWS && work->rows_left > 0; rows++) {
        const Real *const point = plan->solver.point;
        Real cost;
        work->rows_left--;
        if (!breaks_first(plan, problem)) {
            if (!later && rows) share_first_hold(work);
            if (!later && work->bounds[schedule] > rival) return PAUSED;
            if (!breaks_later(plan, problem, 0) && !breaks_later(plan, problem, 1)) return SOLVED;
            later++;
        }
        if (!impose_broken(plan, problem)) return later ? NO_PLAN : NO_HOLD;
        cost = problem->level * problem->level * inner(point, point, plan->solver.width);
        cost += work->free_costs[schedule];
        work->bounds[schedule] = larger(work->bounds[schedule], cost);
        if (cost > ceiling) return PAUSED;
    }
    return NO_PLAN;
}

/* Return the schedule with the least bound, or -1 if none is left, and find the next bound. */
static int most_promising(const Work *work, Real *next)
{
    Real least = LARGEST;
    int schedule, found = -1;
    *next = LARGEST;
    for (schedule = 0; schedule < SCHEDULE_COUNT(&work->problem); schedule++) {
        const Real bound = work->bounds[schedule];
        if (!(bound < *next)) continue;
        *next = larger(least, bound);
        if (bound < least) {
            least = bound;
            found = schedule;
        }
    }
    return found;
}

static void bar_period(Work *work, int period)
{
    int schedule;
    for (schedule = 0; schedule < SCHEDULE_COUNT(&work->problem); schedule++)
        if (sent_period(FIRST_STAGE(&work->problem, schedule)) == period)
            work->bounds[schedule] = LARGEST;
}

/* Find the best input, and return its period, or -1 if no plan keeps the limits. With no rows left
 * to spend, the best plan so far is checked as it is. */
static int best_plan(Work *work, Real held[])
{
    int best = -1, schedule;
    long turn;
    for (schedule = 0; schedule < SCHEDULE_COUNT(&work->problem); schedule++)
        work->bounds[schedule] = work->free_costs[schedule] = free_cost(&work->problem, schedule);
    for (schedule = 0; schedule < PERIODS; schedule++) work->offered[schedule] = 0;
    find_slacks(&work->plan, &work->problem);
    work->rows_left = STC_SEARCH_ROWS;
    /* Each turn spends a row, bars a period, or checks a plan that an earlier turn solved. */
    for (turn = 0; turn <= 2L * STC_SEARCH_ROWS + PERIODS; turn++) {
        Real rival = LARGEST;
        int period, outcome;
        schedule = work->rows_left > 0 ? most_promising(work, &rival) : best;
        if (schedule < 0) break;
        period = sent_period(FIRST_STAGE(&work->problem, schedule));
        if (schedule == best) {
            outcome = check_hold(&work->problem, &work->gauge, period, held);
            if (outcome == PASSED) return period;
            if (outcome == FAILED) work->bounds[schedule] = LARGEST;
            best = -1;
            continue;
        }
        if (!work->offered[period] && !is_offered(&work->problem, &work->gauge, period)) {
            bar_period(work, period);
            continue;
        }
        work->offered[period] = 1;
        outcome = solve_plan(work, schedule, rival, best < 0 ? LARGEST : work->bounds[best]);
        if (outcome == NO_HOLD) bar_period(work, period);
        if (outcome == NO_PLAN) work->bounds[schedule] = LARGEST;
        if (outcome == SOLVED) {
            best = schedule;
            copy(held, work->plan.held, INPUTS);
        }
    }
    return -1;
}

/* Find the cheapest shortest hold, with no plan after it. Return whether it passed the check. */
static int best_hold(Work *work, Real held[])
{
    Plan *const plan = &work->plan;
    int outcome = CUT, cuts, rows;
    for (cuts = 0; cuts <= CUTS && outcome == CUT; cuts++) {
        begin_plan(plan, (int)quickest_stages[work->problem.timetable], 1);
        for (rows = 0; breaks_first(plan, &work->problem) && rows < PLAN_ROWS; rows++)
            if (!impose_broken(plan, &work->problem)) break;
        copy(held, plan->held, INPUTS);
        outcome = check_hold(&work->problem, &work->gauge, 0, held);
    }
    return outcome == PASSED;
}

/* On the boundary of a largest set, one input may be all that Problem 1 leaves, and rounding can
 * lose it. Try the input of the set's certificate. Failing that, relax the constraints little by
 * little, up to the slack with which the set was built. */
static int last_resort(Work *work, Real held[])
{
    Problem *const problem = &work->problem;
#if !FACETS
    Real point[STATES];
    int i;
    for (i = 0; i < STATES; i++) point[i] = problem->target.point[i] + problem->offset[i];
    gauge_of(&work->gauge, point, 0);
    for (i = 0; i < INPUTS; i++)
        held[i] = work->gauge.input[i] - problem->target.point[STATES + i] - problem->shift[STATES + i];
    if (check_hold(problem, &work->gauge, 0, held) == PASSED) return 1;
#endif
    for (problem->leeway = broken; problem->leeway < most_slack; problem->leeway *= 2) {
#if !FACETS
        problem->cut_count = 0;
#endif
        if (best_hold(work, held)) return 1;
    }
    return 0;
}
