/* Outside the domain nothing is guaranteed, and the controller recovers. `last` is the centre of
 * the true state at the end of any preview. */

/* State what the problems inside and outside the domain share. The signals are divided by `unit`,
 * and the cost is centred on the last centre less the bias. */
static void centre_problem(Problem *problem, const Real state[], const Real last[], Real unit)
{
    int i;
    problem->level = unit;
    problem->leeway = 0;
    for (i = 0; i < PAIR; i++)
        problem->shift[i] = (problem->centre[i] - ABOUT_TARGET * problem->target.point[i]) / unit;
    for (i = 0; i < STATES; i++) {
        problem->offset[i] = (state[i] - ABOUT_TARGET * problem->target.point[i]) / unit;
        problem->state[i] = (state[i] - problem->centre[i]) / unit;
    }
#if !FACETS
    problem->cut_count = 0;
#endif
#if SOFT_ROWS
    for (i = 0; i < SOFT_ROWS; i++)
        problem->soft_bounds[i] =
            (soft_bounds[i] - inner(soft_rows[i], last, PAIR)) / unit;
#else
    (void)last;
#endif
}

static void forget_target(Problem *problem)
{
    clear(problem->target.point, PAIR);
    problem->target.opposite = 0;
    problem->target.ultimate_bound = 1;
}

/* Let the same schedules compete with soft limits on the state. Return the stage of the best. */
static int recover(Work *work, const Real state[], const Real last[], Real held[])
{
    Problem *const problem = &work->problem;
    Real unit = 1;
    int stage, i;
    for (i = 0; i < STATES; i++) unit = larger(unit, ABS(state[i] - problem->centre[i]));
    forget_target(problem);
    centre_problem(problem, state, last, unit);
    problem->limit_scale = 1 / unit;
    problem->resting = 0;
    problem->recovering = 1;
    if ((stage = best_plan(work, held)) >= 0) return stage;
    stage = (int)quickest_stages[problem->timetable];
    for (i = 0; i < INPUTS; i++) held[i] = dot(gains[stage][i], problem->state);
    return stage;
}
