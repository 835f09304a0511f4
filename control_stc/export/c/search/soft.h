/* Soft rows: the user's soft limits and, in recovery, the limits on the state after them.
 *
 * They are checked at the same samples in every plan, so that the plans' costs can be compared. A
 * slack costs its square, and becomes one of the solver's unknowns when a row first needs it.
 */
#define FIRST_SOFT_LABEL (2L * HOLDS * PLACES)

/* Return the index of a row's slack at a checked sample, and find what one unit of it allows. Each
 * soft limit has its own at each check, whereas the rows of recovery share a few. */
static int slack_of(const Problem *problem, int check, int row, Real *give)
{
    const int is_limit = row >= SOFT_LIMITS;
    *give = soft_spreads[problem->timetable][check][is_limit] / soft_sizes[row];
    return is_limit ? SOFT_CHECKS * SOFT_GROUPS + (int)soft_blocks[check]
                    : check * SOFT_GROUPS + (int)soft_groups[row];
}

/* Tell whether the plan breaks a soft row by more than its slack, and note the worst. */
static int breaks_soft(Plan *plan, const Problem *problem)
{
    const int count = problem->recovering ? SOFT_ROWS : SOFT_LIMITS;
    Real pair[PAIR], give;
    int sample = 0, hold = 0, left = 0, check = 0, row;
    plan->excess = planned;
    plan->label = -1;
    copy(pair, problem->state, STATES);
    for (; count && check < (int)soft_check_counts[problem->timetable]; left--) {
        if (!left) {
            plan_input(plan, hold, pair, pair + STATES);
            left = (int)period_lengths[stage_periods[plan->stages[hold++]]];
        }
        if (sample == (int)soft_samples[problem->timetable][check]) {
            for (row = 0; row < count; row++) {
                const long label = FIRST_SOFT_LABEL + (long)check * SOFT_ROWS + row;
                Real excess = inner(soft_rows[row], pair, PAIR) - problem->soft_bounds[row];
                int column;
                if (excess <= plan->excess) continue;
                /* The first state is given, so a row on it alone cannot be helped. */
                if (!check && max_norm(soft_rows[row] + STATES, INPUTS) == 0) continue;
                column = plan->columns[slack_of(problem, check, row, &give)];
                if (column) excess -= give * plan->solver.point[column];
                if (excess > plan->excess && !is_active(&plan->solver, label)) {
                    plan->excess = excess;
                    plan->label = label;
                }
            }
            check++;
        }
        pass_sample(problem, sample++, pair);
    }
    spend(plan->budget, ((sample + hold) * (STATES + 1L) + (long)check * count) * PAIR);
    return plan->label >= 0;
}

/* Express the broken soft row in the corrections and its slack, and impose it. */
static int impose_soft(Plan *plan, const Problem *problem)
{
    Nearest *const solver = &plan->solver;
    const int check = (int)((plan->label - FIRST_SOFT_LABEL) / SOFT_ROWS);
    const int index = (int)((plan->label - FIRST_SOFT_LABEL) % SOFT_ROWS);
    int left = (int)soft_samples[problem->timetable][check], hold = 0, *column;
    Real row[PAIR], give;
    spend(plan->budget, (left * (STATES + 1L) + plan->length * INPUTS) * PAIR);
    column = &plan->columns[slack_of(problem, check, index, &give)];
    widen(solver, 1 + plan->length * INPUTS);
    if (!*column) {
        /* Once every unknown is in use, the last slack is shared. */
        if (solver->width < UNKNOWNS) widen(solver, solver->width + 1);
        *column = solver->width - 1;
    }
    clear(solver->normal, solver->width);
    solver->normal[*column] = -give;
    while (left >= (int)period_lengths[stage_periods[plan->stages[hold]]])
        left -= (int)period_lengths[stage_periods[plan->stages[hold++]]];
    copy(row, soft_rows[index], PAIR);
    while (left--) pull_back_sample(row);
    sweep_plan(plan, hold, row);
    return impose(solver, plan->label, plan->excess, plan->budget);
}
