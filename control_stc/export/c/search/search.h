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
    unsigned char offered[INTERVALS];
    /* By period, the labels of the rows that last held its first hold in place, or -1. */
    long binding[INTERVALS][INPUTS];
    /* The schedules that may still be the best. */
    int open[SCHEDULES], open_count;
#if PREVIEW
    Real first_offsets[SCHEDULES][INPUTS];
#endif
    /* The first stage of the schedule that is best with no limits. */
    int unlimited;
    long rows_left;
    unsigned long patience;
} Work;

/* NO_HOLD means that the first hold alone is infeasible, and so for every schedule of its
 * period. */
enum { SOLVED, PAUSED, NO_PLAN, NO_HOLD };

static void begin_work(Work *work, unsigned long patience)
{
    work->budget.spent = 0;
    work->budget.allowed = work->patience = patience;
    work->plan.budget = work->gauge.budget = &work->budget;
    work->gauge.failed = work->problem.timetable = 0;
    work->problem.fee_scale = 1;
}

/* A hurried search imposes no more rows on later holds, and takes the best plan that it has. */
static int is_hurried(const Work *work)
{
    return work->budget.spent > work->patience;
}

/* Find what each schedule costs with no limits. */
static void find_free_costs(Work *work)
{
    const Problem *const problem = &work->problem;
    Real least = LARGEST;
    int schedule;
    spend(&work->budget, SCHEDULES * (STATES + 4L) * STATES / 2);
    for (schedule = 0; schedule < SCHEDULE_COUNT(problem); schedule++) {
        const int stage = FIRST_STAGE(problem, schedule);
        Real cost = settled_cost(stage, problem->state);
#if PREVIEW
        clear(work->first_offsets[schedule], INPUTS);
        if (problem->is_moving) {
            if (schedule && is_hurried(work)) {
                work->bounds[schedule] = work->free_costs[schedule] = LARGEST;
                continue;
            }
            cost = look_ahead(problem, stage, work->plan.offsets, &work->budget);
            copy(work->first_offsets[schedule], work->plan.offsets[0], INPUTS);
        }
#endif
        cost = problem->level * problem->level * cost
             + problem->fee_scale * fees[problem->timetable][schedule];
        work->bounds[schedule] = work->free_costs[schedule] = cost;
        if (!schedule || cost < least) {
            least = cost;
            work->unlimited = stage;
        }
    }
}

/* Raise the bounds of the schedules that have the same first period as the present plan, which
 * has only rows of its first hold. Those rows, weighted by their multipliers, add up to one row on
 * the input that all of these schedules must keep. */
static void share_first_hold(Work *work)
{
    const Plan *const plan = &work->plan;
    const int own = plan->stages[0];
    Real normal[INPUTS], bound;
    int at, i, k;
    for (i = 0; i < INPUTS; i++)
        work->binding[plan->period][i] = i < plan->solver.count ? plan->solver.labels[i] : -1;
    /* The plan's corrections c are normal to that row, and a stage's `corrections` a triangle. */
    for (i = 0; i < INPUTS; i++) {
        normal[i] = plan->solver.point[1 + i];
        for (k = 0; k < i; k++) normal[i] -= corrections[own][k][i] * normal[k];
        normal[i] /= corrections[own][i][i];
    }
    bound = inner(normal, plan->held, INPUTS);
    for (at = 0; at < work->open_count; at++) {
        const int schedule = work->open[at], stage = FIRST_STAGE(&work->problem, schedule);
        Real slopes[INPUTS], excess = bound, cost;
        if (sent_period(stage) != plan->period || stage == own) continue;
        spend(&work->budget, INPUTS * (PAIR + 2) + 4);
        clear(slopes, INPUTS);
        for (i = 0; i < INPUTS; i++) {
            excess -= normal[i] * dot(gains[stage][i], work->problem.state);
            add_multiple(slopes, normal[i], corrections[stage][i], INPUTS);
        }
#if PREVIEW
        excess -= inner(slopes, work->first_offsets[schedule], INPUTS);
#endif
        if (!(excess > 0)) continue;
        excess *= work->problem.level;
        cost = work->free_costs[schedule] + excess * excess / inner(slopes, slopes, INPUTS);
        work->bounds[schedule] = larger(cost, work->bounds[schedule]);
    }
}

/* Return the cost of the present plan, which is a lower bound for its schedule. */
static Real raise_bound(Work *work, int schedule)
{
    const Nearest *const solver = &work->plan.solver;
    const Real level = work->problem.level;
    const Real cost = level * level * inner(solver->point, solver->point, solver->width)
                    + work->free_costs[schedule];
    work->bounds[schedule] = larger(work->bounds[schedule], cost);
    return cost;
}

/* Impose a schedule's broken rows until there is none, or its bound passes the ceiling. It also
 * pauses if its first hold alone takes its bound above the rival's. */
static int solve_plan(Work *work, int schedule, Real rival, Real ceiling)
{
    Plan *const plan = &work->plan;
    const Problem *const problem = &work->problem;
    const int stage = FIRST_STAGE(problem, schedule);
    int later = 0, rows;
    begin_plan(plan, problem, stage, (int)lengths[stage]);
    /* The rows that bound another schedule's first hold mostly bind this one's too. */
    for (rows = 0; rows < INPUTS && work->binding[plan->period][rows] >= 0; rows++)
        if (breaks_row(plan, problem, work->binding[plan->period][rows])
            && !impose_broken(plan, problem))
            return NO_HOLD;
    if (plan->solver.count && raise_bound(work, schedule) > ceiling) return PAUSED;
    for (rows = 0; rows < PLAN_ROWS && work->rows_left > 0 && has_budget(&work->budget); rows++) {
        /* Once the first hold is likely to be right, the later inputs are looked at before it. */
        const int is_eager = (later || (!rows && plan->solver.count && ceiling < LARGEST))
                          && !is_hurried(work);
        work->rows_left--;
        if (is_eager) plan_input(plan, 0, problem->state, plan->held);
        if (is_eager && breaks_later(plan, problem, 0)) {
            later = 1;
            if (!impose_broken(plan, problem)) return NO_PLAN;
        } else if (breaks_first(plan, problem)) {
            if (!impose_broken(plan, problem)) return later ? NO_PLAN : NO_HOLD;
        } else {
            if (is_hurried(work)) return ceiling < LARGEST ? PAUSED : SOLVED;
            if (!later && rows) share_first_hold(work);
            if (!later && work->bounds[schedule] > rival) return PAUSED;
            later = 1;
            if ((!is_eager && breaks_later(plan, problem, 0)) || breaks_later(plan, problem, 1)) {
                if (!impose_broken(plan, problem)) return NO_PLAN;
#if SOFT_ROWS
            } else if (breaks_soft(plan, problem)) {
                if (!impose_soft(plan, problem)) return NO_PLAN;
#endif
            } else {
                return SOLVED;
            }
        }
        if (raise_bound(work, schedule) > ceiling) return PAUSED;
    }
    return NO_PLAN;
}

static void open_all(Work *work)
{
    int at;
    work->open_count = SCHEDULE_COUNT(&work->problem);
    for (at = 0; at < work->open_count; at++) work->open[at] = at;
}

/* Close the schedules whose bounds are above the ceiling. Return the one with the least bound, or
 * -1 if none is left, and find the next bound. */
static int most_promising(Work *work, Real ceiling, Real *next)
{
    Real least = LARGEST, second = LARGEST;
    int at, count = 0, found = -1;
    spend(&work->budget, work->open_count);
    for (at = 0; at < work->open_count; at++) {
        const int schedule = work->open[at];
        const Real bound = work->bounds[schedule];
        work->open[count] = schedule;
        count += bound <= ceiling;
        if (!(bound < second)) continue;
        second = larger(least, bound);
        if (bound < least) {
            least = bound;
            found = schedule;
        }
    }
    work->open_count = count;
    *next = second;
    return found;
}

static void bar_period(Work *work, int period)
{
    int schedule;
    for (schedule = 0; schedule < SCHEDULE_COUNT(&work->problem); schedule++)
        if (sent_period(FIRST_STAGE(&work->problem, schedule)) == period)
            work->bounds[schedule] = LARGEST;
}

/* Find the best input, and return its schedule's first stage, or -1 if no plan keeps the limits.
 * When the search must end early, the best plan so far is checked as it is. */
static int best_plan(Work *work, Real held[])
{
    int best = -1, schedule;
    long turn;
    find_free_costs(work);
    open_all(work);
    for (schedule = 0; schedule < INTERVALS; schedule++) {
        work->offered[schedule] = 0;
        work->binding[schedule][0] = -1;
    }
    find_slacks(&work->plan, &work->problem);
    work->rows_left = STC_SEARCH_ROWS;
    /* Each turn spends a row, bars a period, or checks a plan that an earlier turn solved. */
    for (turn = 0; turn <= 2L * STC_SEARCH_ROWS + PERIODS; turn++) {
        Real rival = LARGEST;
        int period, outcome;
        const int goes_on = work->rows_left > 0 && has_budget(&work->budget);
        const Real ceiling = best < 0 ? LARGEST : work->bounds[best];
        schedule = best;
        if (goes_on && (best < 0 || !is_hurried(work)))
            schedule = most_promising(work, ceiling, &rival);
        if (schedule < 0) break;
        period = sent_period(FIRST_STAGE(&work->problem, schedule));
        if (schedule == best) {
            outcome = check_hold(&work->problem, &work->gauge, period, held);
            if (outcome == PASSED) return FIRST_STAGE(&work->problem, schedule);
            if (outcome == FAILED) work->bounds[schedule] = LARGEST;
            best = -1;
            open_all(work);
            continue;
        }
        if (!work->offered[period] && !is_offered(&work->problem, &work->gauge, period)) {
            bar_period(work, period);
            continue;
        }
        work->offered[period] = 1;
        outcome = solve_plan(work, schedule, rival, ceiling);
        if (outcome == NO_HOLD) bar_period(work, period);
        if (outcome == NO_PLAN) work->bounds[schedule] = LARGEST;
        if (outcome == SOLVED) {
#if SOFT_ROWS
            /* Soft rows that must be broken make a large cost, which loses digits. Another schedule
             * must beat this one by more than that. */
            if (work->plan.solver.width > 1 + work->plan.length * INPUTS)
                work->bounds[schedule] -= tie * ABS(work->bounds[schedule]);
#endif
            best = schedule;
            copy(held, work->plan.sent, INPUTS);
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
        begin_plan(plan, &work->problem, (int)quickest_stages[work->problem.timetable], 1);
        for (rows = 0; breaks_first(plan, &work->problem) && rows < PLAN_ROWS; rows++)
            if (!has_budget(&work->budget) || !impose_broken(plan, &work->problem)) break;
        copy(held, plan->sent, INPUTS);
        outcome = check_hold(&work->problem, &work->gauge, 0, held);
        if (!has_budget(&work->budget)) break;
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
        held[i] =
            work->gauge.input[i] - problem->target.point[STATES + i] - problem->shift[STATES + i];
    if (check_hold(problem, &work->gauge, 0, held) == PASSED) return 1;
#endif
    for (problem->leeway = broken; has_budget(&work->budget); problem->leeway *= 2) {
        if (problem->leeway > larger(most_limit_leeway, most_end_leeway)) break;
#if !FACETS
        problem->cut_count = 0;
#endif
        if (best_hold(work, held)) return 1;
    }
    return 0;
}
