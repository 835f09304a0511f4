/* The schedule and the input of least cost, among those whose first hold meets Problem 1.
 *
 * A plan's cost with only some of its rows is a lower bound. The search always takes up the
 * schedule with the least bound, and ends when that one breaks no row and passes the check.
 */
#ifndef STC_SEARCH_ROWS
#define STC_SEARCH_ROWS FULL_SEARCH
#endif

typedef struct {
    Posed posed;
    Plan plan;
    Gauge gauge;
    double bounds[SCHEDULES];
    unsigned char offered[RUNGS];
    long rows_left;
} Work;

enum { SOLVED, PAUSED, NO_PLAN, NO_HOLD };

/* Return a schedule's cost with no corrections. Its root is a triangle, packed by rows. */
static double free_cost(const Posed *posed, int schedule)
{
    const double *root = roots[schedule];
    double sum = 0.0;
    int i;
    for (i = 0; i < STATES; root += STATES - i++) {
        const double part = inner(root, posed->state + i, STATES - i);
        sum += part * part;
    }
    return posed->level * posed->level * sum + fees[schedule];
}

/* Mend a schedule's rows until none is broken, or its bound passes the ceiling. It also pauses if
 * its first hold alone takes it above a rival's bound. */
static int solve_plan(Work *work, int schedule, double rival, double ceiling)
{
    Plan *const plan = &work->plan;
    const Posed *const posed = &work->posed;
    const double base = free_cost(posed, schedule);
    int later = 0, rows;
    begin_plan(plan, schedule, (int)lengths[schedule]);
    for (rows = 0; rows < PLAN_ROWS && work->rows_left > 0; rows++) {
        const double *const point = plan->solver.point;
        double cost;
        work->rows_left--;
        if (!breaks_first(plan, posed)) {
            if (!later && work->bounds[schedule] > rival) return PAUSED;
            if (!breaks_later(plan, posed, 0) && !breaks_later(plan, posed, 1)) return SOLVED;
            later++;
        }
        if (!mend_plan(plan, posed)) return later ? NO_PLAN : NO_HOLD;
        cost = base + posed->level * posed->level * inner(point, point, plan->solver.width);
        work->bounds[schedule] = larger(work->bounds[schedule], cost);
        if (cost > ceiling) return PAUSED;
    }
    return NO_PLAN;
}

/* Return the schedule with the least bound, or -1 if none is left, and find the next bound. */
static int most_promising(const Work *work, double *next)
{
    double least = LARGEST;
    int schedule, found = -1;
    *next = LARGEST;
    for (schedule = 0; schedule < SCHEDULES; schedule++) {
        const double bound = work->bounds[schedule];
        if (!(bound < *next)) continue;
        *next = larger(least, bound);
        if (bound < least) {
            least = bound;
            found = schedule;
        }
    }
    return found;
}

static void bar_rung(Work *work, int rung)
{
    int schedule;
    for (schedule = 0; schedule < SCHEDULES; schedule++)
        if ((int)rungs[schedule] == rung) work->bounds[schedule] = LARGEST;
}

/* Find the best input, and return its rung, or -1 if no plan keeps the limits. With no rows left
 * to spend, the best plan so far is checked as it is. */
static int best_plan(Work *work, double held[])
{
    int best = -1, schedule;
    long turn;
    for (schedule = 0; schedule < SCHEDULES; schedule++)
        work->bounds[schedule] = free_cost(&work->posed, schedule);
    for (schedule = 0; schedule < RUNGS; schedule++) work->offered[schedule] = 0;
    find_rooms(&work->plan, &work->posed);
    work->rows_left = STC_SEARCH_ROWS;
    /* Each turn spends a row, bars a rung, or checks a plan that an earlier turn solved. */
    for (turn = 0; turn <= 2L * STC_SEARCH_ROWS + RUNGS; turn++) {
        double rival = LARGEST;
        int rung, outcome;
        schedule = work->rows_left > 0 ? most_promising(work, &rival) : best;
        if (schedule < 0) break;
        rung = (int)rungs[schedule];
        if (schedule == best) {
            outcome = check_hold(&work->posed, &work->gauge, rung, held);
            if (outcome == PASSED) return rung;
            if (outcome == FAILED) work->bounds[schedule] = LARGEST;
            best = -1;
            continue;
        }
        if (!work->offered[rung] && !is_offered(&work->posed, &work->gauge, rung)) {
            bar_rung(work, rung);
            continue;
        }
        work->offered[rung] = 1;
        outcome = solve_plan(work, schedule, rival, best < 0 ? LARGEST : work->bounds[best]);
        if (outcome == NO_HOLD) bar_rung(work, rung);
        if (outcome == NO_PLAN) work->bounds[schedule] = LARGEST;
        if (outcome == SOLVED) {
            best = schedule;
            copy(held, work->plan.held, INPUTS);
        }
    }
    return -1;
}

/* Find the cheapest shortest hold, with no plan after it. Return whether it passed the check. */
static int best_hold(Work *work, double held[])
{
    Plan *const plan = &work->plan;
    int outcome = CUT, cuts, rows;
    for (cuts = 0; cuts <= CUTS && outcome == CUT; cuts++) {
        begin_plan(plan, QUICKEST, 1);
        for (rows = 0; breaks_first(plan, &work->posed) && rows < PLAN_ROWS; rows++)
            if (!mend_plan(plan, &work->posed)) break;
        copy(held, plan->held, INPUTS);
        outcome = check_hold(&work->posed, &work->gauge, 0, held);
    }
    return outcome == PASSED;
}

/* On the boundary of a largest set, one input may be all that Problem 1 leaves, and rounding can
 * lose it. Take the input of the set's own proof, or allow what that proof allows. */
static int last_resort(Work *work, double held[])
{
    Posed *const posed = &work->posed;
#if !FACETS
    double point[STATES];
    int i;
    for (i = 0; i < STATES; i++) point[i] = posed->target.point[i] + posed->offset[i];
    gauge_of(&work->gauge, point, 0.0);
    for (i = 0; i < INPUTS; i++)
        held[i] = work->gauge.input[i] - posed->target.point[STATES + i] - posed->shift[STATES + i];
    if (check_hold(posed, &work->gauge, 0, held) == PASSED) return 1;
#endif
    for (posed->slack = broken; posed->slack < most_slack; posed->slack *= 2.0) {
#if !FACETS
        posed->cut_count = 0;
#endif
        if (best_hold(work, held)) return 1;
    }
    return 0;
}
