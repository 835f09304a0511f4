/* Set points other than the design's: their equilibria, and the gauge about them. */

/* Return the least t, from 0, with gauge(offset + t anchor) + margin <= t. The margin is the
 * shortest hold's times `share`. With none, t is the gauge of anchor + offset about the anchor. */
static Real level_about(Gauge *gauge, const Real offset[], const Real anchor[], Real share)
{
    Real level = 0;
#if FACETS
    long facet;
    (void)gauge;
    for (facet = 0; facet < FACETS; facet++)
        level = larger(level, (dot(facets[facet], offset) + share * PLANE_MARGIN(0, facet))
                                  / (1 - dot(facets[facet], anchor)));
#else
    int planes;
    /* Each tangent gives a lower bound, and the next is taken there (Dinkelbach's method). */
    for (planes = 0; planes < PLANES; planes++) {
        Real point[STATES], rise;
        copy(point, offset, STATES);
        add_multiple(point, level, anchor, STATES);
        rise = level_of(gauge, point, 0, share, level) - level;
        if (rise <= 0) break;
        level += rise /= 1 - dot(gauge->plane, anchor);
        if (rise <= accepted * level || max_norm(anchor, STATES) == 0) break;
    }
#endif
    return level;
}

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

/* Move the solver's point, the coordinates of an equilibrium, to the nearest within reach. */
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

/* Return the least level at which the shortest hold can keep the equilibrium of each corner of W,
 * or the domain's ultimate bound if there is none up to 1. */
static Real floor_about(Gauge *gauge, const Real point[])
{
    Real level = ultimate_bound;
#if CORNERS
    int corner;
    for (corner = 0; corner < CORNERS; corner++) {
        Real moved[PAIR], end[STATES];
        copy(moved, point, PAIR);
        add_multiple(moved, 1, corner_moves[corner], PAIR);
        if (!keeps_limits(moved, 1, (int)period_lengths[0], 0)) return ultimate_bound;
        advance(hold_maps[0], corner_moves[corner], end);
        level = larger(level, (1 + most_slack) * level_about(gauge, end, point, 1));
    }
#else
    (void)gauge;
    (void)point;
#endif
    return level <= 1 ? level : ultimate_bound;
}

/* Put into the memory the target with these finite outputs, or the nearest within reach. */
static void find_target(Work *work, stc_memory *memory, const Real setpoint[])
{
    Nearest *const solver = &work->plan.solver;
    Real wanted[STC_NTRACKED], opposite[STATES], *const point = memory->equilibrium;
    int i;
    for (i = 0; i < STC_NTRACKED; i++)
        wanted[i] =
            (larger(smaller(setpoint[i], ENORMOUS), -ENORMOUS) - output_origin[i]) / output_scale[i];
    set_multiple(wanted, 1 / larger(max_norm(wanted, STC_NTRACKED) / farthest, 1), wanted,
                 STC_NTRACKED);
    restart(solver, FREEDOMS);
    for (i = 0; i < FREEDOMS; i++) solver->point[i] = inner(output_fit[i], wanted, STC_NTRACKED);
    nearest_equilibrium(solver, &work->gauge, point);

    memory->replaced = 0;
    for (i = 0; i < STC_NTRACKED; i++)
        if (ABS(inner(output_rows[i], point, PAIR) - wanted[i]) > output_tolerances[i])
            memory->replaced = 1;
    set_multiple(opposite, -1, point, STATES);
    memory->opposite = gauge_of(&work->gauge, opposite, 0);
    memory->ultimate_bound = floor_about(&work->gauge, point);
    memory->tracking = 1;
    copy(memory->setpoint, setpoint, STC_NTRACKED);
}
