/* The predictive controller's equilibrium for a set point other than the design's. */

/* Return the largest share that an equilibrium takes of a limit, and write that limit's row. */
static Real rest_use(const Real point[], Real row[])
{
    Real most = 0;
    int i;
    clear(row, PAIR);
    for (i = 0; i < REST_LIMITS; i++) {
        const Real used = inner(rest_limits[i], point, PAIR);
        if (used > most) {
            most = used;
            copy(row, rest_limits[i], PAIR);
        }
    }
    return most;
}

/* The solver's point holds the coordinates of an equilibrium. Move it to the nearest one that is
 * within `most_reach` of the limits and the domain. */
static void nearest_equilibrium(Nearest *solver, Gauge *gauge, Real point[])
{
    Real row[PAIR], used;
    int rows, i;
    for (rows = 0; rows <= PLAN_ROWS + PLANES; rows++) {
        for (i = 0; i < PAIR; i++) point[i] = inner(equilibria[i], solver->point, FREEDOMS);
        used = rest_use(point, row);
        if (used <= most_reach + broken) {
            used = gauge_of(gauge, point, most_reach);
            if (used <= most_reach + accepted) break;
            copy(row, gauge->plane, STATES);
            clear(row + STATES, INPUTS);
        }
        clear(solver->normal, FREEDOMS);
        for (i = 0; i < PAIR; i++) add_multiple(solver->normal, row[i], equilibria[i], FREEDOMS);
        if (!impose(solver, rows, used - most_reach, gauge->budget)) break;
    }
    /* Whatever the solver did, a multiple of an equilibrium is one too. */
    used = larger(rest_use(point, row), gauge_of(gauge, point, most_reach));
    if (!all_finite(point, PAIR)) clear(point, PAIR);
    else if (used > most_reach) set_multiple(point, most_reach / used, point, PAIR);
}

/* Put into the memory the target with these finite outputs, or the nearest within reach. */
static void find_target(Work *work, stc_memory *memory, const Real setpoint[])
{
    Nearest *const solver = &work->plan.solver;
    Real wanted[STC_NTRACKED], opposite[STATES], *const point = memory->equilibrium;
    int i;
    scale_setpoint(setpoint, wanted);
    restart(solver, FREEDOMS);
    for (i = 0; i < FREEDOMS; i++) solver->point[i] = inner(output_fit[i], wanted, STC_NTRACKED);
    nearest_equilibrium(solver, &work->gauge, point);

    memory->replaced = misses_setpoint(point, wanted);
    set_multiple(opposite, -1, point, STATES);
    memory->opposite = gauge_of(&work->gauge, opposite, 0);
    memory->ultimate_bound = floor_about(&work->gauge, point);
    memory->tracking = 1;
    copy(memory->setpoint, setpoint, STC_NTRACKED);
}
