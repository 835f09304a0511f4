/* The equilibrium that the cost is centred on, for any set point and any load.
 *
 * It gives the set point, and among those that do, it has the least input within the soft limits.
 * The tables have one balance for the tracked outputs, and a second if the design's set point names
 * other outputs. The columns of `rest_moves` lead to other equilibria, and the last `spare_counts`
 * of them change no named output.
 */

/* What follows from one set point: the best equilibrium with no limits and no load, and the best
 * within the limits and the domain. */
typedef struct {
    Real unloaded[PAIR];
    Target target;
} Goal;

#if CENTRE_MOVES
enum { SPARE_MOVES = 1, INPUT_LIMITS_ONLY = 2, IN_DOMAIN = 4, WAS_CUT = 8 };

/* Find the row that an equilibrium breaks the most, of those that the options ask for. Return its
 * label, or -1 if none is broken. A soft row's slack gets its slope in the solver's normal. */
static long broken_at_rest(Work *work, int balance, const Real point[], const Real bias[],
                           int options, Real row[], Real *excess)
{
    Nearest *const solver = &work->plan.solver;
    long label = -1;
    int i;
    *excess = broken;
    clear(solver->normal, solver->width);
    spend(&work->budget, (REST_LIMITS + 2L * SOFT_LIMITS + 2 * FREEDOMS) * PAIR);
    for (i = 0; i < REST_LIMITS; i++) {
        const Real over = inner(rest_limits[i], point, PAIR) - rest_bounds[i];
        if (options & INPUT_LIMITS_ONLY && rest_bounds[i] < 1) continue;
        if (over > *excess && !is_active(solver, i)) {
            *excess = over;
            copy(row, rest_limits[label = i], PAIR);
        }
    }
#if SOFT_LIMITS
    for (i = 0; i < SOFT_LIMITS && options & SPARE_MOVES; i++) {
        const Real give = soft_gives[balance] / soft_sizes[i];
        const int column = FREEDOMS + (int)soft_groups[i];
        const Real over = inner(soft_rows[i], point, PAIR) + inner(soft_rows[i], bias, PAIR)
                        - soft_bounds[i] - give * solver->point[column];
        if (over > *excess && !is_active(solver, REST_LIMITS + i)) {
            *excess = over;
            label = REST_LIMITS + i;
            copy(row, soft_rows[i], PAIR);
            clear(solver->normal, solver->width);
            solver->normal[column] = -give;
        }
    }
#else
    (void)balance;
    (void)bias;
#endif
    if (label < 0 && options & IN_DOMAIN
        && gauge_of(&work->gauge, point, most_reach + accepted) > most_reach + accepted) {
        /* An equilibrium may lie on a plane that limits only the inputs under way. */
        copy(row, work->gauge.plane, STATES);
        clear(row + STATES, INPUTS);
        *excess = dot(row, point)
                - (max_norm(row, OWN_STATES) <= negligible * max_norm(row, STATES)
                    ? 1 : most_reach);
        if (*excess > accepted) label = REST_LIMITS + SOFT_LIMITS;
    }
    return label;
}

/* Find the equilibrium nearest to `start` that keeps the rows. Return 0 if there is none. */
static int nearest_at_rest(
    Work *work, int balance, const Real start[], const Real bias[], int *options, Real point[])
{
    Nearest *const solver = &work->plan.solver;
    const int first = *options & SPARE_MOVES ? FREEDOMS - (int)spare_counts[balance] : 0;
    const Real scale = *options & SPARE_MOVES ? spare_scales[balance] : 1;
    Real row[PAIR], excess;
    int rows, i;
    restart(solver, FREEDOMS + SOFT_GROUPS);
    for (rows = 0; rows < PLAN_ROWS + PLANES && has_budget(&work->budget); rows++) {
        long label;
        for (i = 0; i < PAIR; i++)
            point[i] = start[i] + scale * inner(rest_moves[balance][i], solver->point, FREEDOMS);
        label = broken_at_rest(work, balance, point, bias, *options, row, &excess);
        if (label < 0) return 1;
        if (label == REST_LIMITS + SOFT_LIMITS) *options |= WAS_CUT;
        for (i = 0; i < PAIR; i++)
            add_multiple(solver->normal, scale * row[i], rest_moves[balance][i], FREEDOMS);
        clear(solver->normal, first);
        if (!impose(solver, label, excess, &work->budget)) break;
    }
    return 0;
}

/* Find the admissible equilibrium whose outputs are nearest to those of `start`. Return the options
 * that were used, which tell whether the domain was in the way. */
static int admit(
    Work *work, int balance, const Real start[], const Real bias[], int options, Real point[])
{
    if (spare_counts[balance]) {
        options |= SPARE_MOVES;
        if (nearest_at_rest(work, balance, start, bias, &options, point)) return options;
        options &= ~SPARE_MOVES;
    }
    if (nearest_at_rest(work, balance, start, bias, &options, point)) return options;
    /* Under a load that is too large, the limits on the state give way before those on inputs. */
    options = (options & WAS_CUT) | INPUT_LIMITS_ONLY;
    if (nearest_at_rest(work, balance, start, bias, &options, point)) return options;
    copy(point, start, PAIR);
    set_multiple(point + STATES, 1 / larger(input_use(point + STATES), 1), start + STATES, INPUTS);
    return options;
}
#endif

static void unpack_goal(Goal *goal, const Real packed[])
{
    copy(goal->unloaded, packed, PAIR);
    copy(goal->target.point, packed + PAIR, PAIR);
    goal->target.opposite = packed[2 * PAIR];
    goal->target.ultimate_bound = packed[2 * PAIR + 1];
}

#if TRACKED
static void find_unloaded(const Real wanted[], Real point[])
{
    int i;
    for (i = 0; i < PAIR; i++) point[i] = rest_point[i] + inner(from_outputs[i], wanted, TRACKED);
}

/* Find a set point's goal. With `is_last`, it is the one that the level sets shrink about. */
static void find_goal(
    Work *work, stc_memory *memory, const Real setpoint[], int is_last, Goal *goal)
{
    Real wanted[TRACKED], other[PAIR], *const point = goal->target.point, gauge, used;
    int i;
    unpack_goal(goal, default_goal);
    if (is_same(setpoint, default_setpoint, TRACKED)) return;
    if (memory->has_target && is_same(setpoint, memory->setpoint, TRACKED)) {
        unpack_goal(goal, memory->target);
        return;
    }
    scale_setpoint(setpoint, wanted);
    find_unloaded(wanted, goal->unloaded);
    clear(other, PAIR);
    if (admit(work, 0, goal->unloaded, other, IN_DOMAIN, point) & WAS_CUT) {
        for (i = 0; i < TRACKED; i++) wanted[i] = inner(output_rows[i], point, PAIR);
        find_unloaded(wanted, goal->unloaded);
    }
    /* The way back from a far set point loses digits, so the result is made an equilibrium
     * again. */
    copy(other, point, PAIR);
    clear(point, PAIR);
    for (i = 0; i < FREEDOMS; i++)
        add_multiple(point, inner(rest_basis[i], other, PAIR), rest_basis[i], PAIR);
    /* Whatever the solver did, a multiple of an equilibrium is one too. */
    if (!all_finite(point, PAIR)) clear(point, PAIR);
    used = gauge = gauge_of(&work->gauge, point, most_reach + accepted);
    for (i = 0; i < REST_LIMITS; i++) used = larger(used, inner(rest_limits[i], point, PAIR));
    if (used > 1) set_multiple(point, 1 / used, point, PAIR);
    if (!is_last) return;
#if LEVELS
    set_multiple(other, -1, point, STATES);
    goal->target.opposite = gauge_of(&work->gauge, other, 0);
    set_multiple(other, gauge <= most_reach + accepted ? 1 : most_reach, point, PAIR);
    goal->target.ultimate_bound = floor_about(&work->gauge, other);
#endif
    memory->has_target = has_budget(&work->budget);
    copy(memory->setpoint, setpoint, TRACKED);
    copy(memory->target, goal->unloaded, PAIR);
    copy(memory->target + PAIR, point, PAIR);
    memory->target[2 * PAIR] = goal->target.opposite;
    memory->target[2 * PAIR + 1] = goal->target.ultimate_bound;
}
#endif

#if LOADS
/* Find by how much the true pair differs from the controller's under some loads. */
static void find_bias(const Real loads[], Real bias[])
{
    int i;
    for (i = 0; i < STATES; i++) bias[i] = inner(load_bias[i], loads, LOADS);
    clear(bias + STATES, INPUTS);
}

/* Find the true state's centre under some loads. */
static void find_centre(
    Work *work, int balance, const Goal *goal, const Real loads[], Real centre[])
{
    Real start[PAIR], bias[PAIR];
    int i;
    copy(centre, goal->target.point, PAIR);
    if (max_norm(loads, LOADS) == 0) return;
    for (i = 0; i < PAIR; i++)
        start[i] = goal->unloaded[i] + inner(from_loads[balance][i], loads, LOADS);
    find_bias(loads, bias);
    admit(work, balance, start, bias, 0, centre);
    add_multiple(centre, 1, bias, PAIR);
}
#endif

/* The true state's centres over the preview, which begins where the next input acts. */
typedef struct {
    Goal goal; /* that of the last set point */
    Real first[PAIR], last[PAIR];
    /* The cost of the differences from the first centre, summed over the knots. */
    Real motion;
    int balance;
} Centres;

/* Find the centre at each of the `knots`, and leave those before the last in the problem. */
static void find_centres(Work *work, stc_memory *memory, const stc_request *request, Centres *found)
{
    int knot, before = -1;
#if LOADS
    Real loads[LOADS];
    copy(loads, request->loads, LOADS);
#endif
    found->motion = 0;
#if TRACKED
    found->balance = is_same(request->setpoint[0], default_setpoint, TRACKED) ? BALANCES - 1 : 0;
#else
    found->balance = BALANCES - 1;
    unpack_goal(&found->goal, default_goal);
    (void)work;
    (void)memory;
    (void)request;
#endif
#if PREVIEW
    work->problem.is_moving = 0;
#endif
    for (knot = 0; knot < KNOTS; knot++) {
        const int row = AHEAD(DELAY + (long)knots[knot]);
        int is_new = before < 0;
#if MEASURED
        int i;
#endif
#if TRACKED
        is_new = is_new || !is_same(request->setpoint[row], request->setpoint[before], TRACKED);
        if (is_new)
            find_goal(work, memory, request->setpoint[row],
                      is_same(request->setpoint[row], request->setpoint[STC_PREVIEW], TRACKED),
                      &found->goal);
#endif
#if MEASURED
        for (i = 0; i < MEASURED; i++) {
            is_new = is_new || loads[i] != request->measured[row][i];
            loads[i] = request->measured[row][i];
        }
#endif
#if LOADS
        if (is_new) find_centre(work, found->balance, &found->goal, loads, found->last);
#else
        if (is_new) copy(found->last, found->goal.target.point, PAIR);
#endif
        if (!knot) copy(found->first, found->last, PAIR);
        before = row;
#if PREVIEW
        {
            Real move[PAIR], slopes[PAIR];
            int sample;
            const int end = knot + 1 < KNOTS ? (int)knots[knot + 1] : 0;
            for (sample = (int)knots[knot]; sample < end; sample++)
                copy(work->problem.moves[sample], found->last, PAIR);
            copy(move, found->last, PAIR);
            add_multiple(move, -1, found->first, PAIR);
            found->motion += sample_cost(move, slopes);
            work->problem.is_moving |= knot && is_new;
        }
#endif
    }
}
