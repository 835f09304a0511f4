/* Problem 1's constraints on the hold that is applied. Every guarantee comes from `check_hold`.
 *
 * A period is an index into `period_lengths`, the intervals on offer, from the shortest. The limits
 * are rows on the pair at the start of a hold: those of U, as sample 0, and then each sample's.
 */

/* A set point: its equilibrium, the gauge of minus its state, and the floor of the level. */
typedef struct {
    Real point[PAIR], opposite, ultimate_bound;
} Target;

/* One measurement's problem. Its signals are measured from the cost's centre, and divided by the
 * level. `offset` and `shift` are the state and the centre, measured from the target instead. */
typedef struct {
    Target target;
    Real centre[PAIR], shift[PAIR], offset[STATES], state[STATES];
    Real level, contraction, limit_scale, disturbance_scale;
    /* For each period, the multiple of the domain in which its hold must end. */
    Real caps[PERIODS];
    /* By how much the last resort lets the solver pass the constraints. */
    Real leeway;
    /* Which timetable is searched, and whether the state has settled at the level's floor. */
    int timetable, resting;
#if !FACETS
    /* The planes that the gauge has given for ends that were outside. */
    int cut_count;
    Real cuts[CUTS][STATES];
#if ROW_MARGINS
    Real cut_margins[CUTS][PERIODS];
#endif
#endif
} Problem;

/* The planes that are known to bound the domain, and their margins. */
#if FACETS
#define PLANE(problem, index) facets[index]
#define PLANE_COUNT(problem) FACETS
#define MARGIN(problem, period, index) PLANE_MARGIN(period, index)
#else
#define PLANE(problem, index) (problem)->cuts[index]
#define PLANE_COUNT(problem) (problem)->cut_count
#if ROW_MARGINS
#define MARGIN(problem, period, index) (problem)->cut_margins[index][period]
#else
#define MARGIN(problem, period, index) margins[period][0]
#endif
#endif

static long first_limit(int sample)
{
    return sample ? INPUT_LIMITS + (sample - 1L) * SAMPLE_LIMITS : 0;
}

static Real limit_mirror(long row)
{
    return limit_mirrors[row < INPUT_LIMITS ? row
                                            : INPUT_LIMITS + (row - INPUT_LIMITS) % SAMPLE_LIMITS];
}

/* Tell whether a pair keeps the limits, times a scale, up to a sample. With a tolerance, half of
 * each sample's margin for rounding is allowed too. */
static int keeps_limits(const Real pair[], Real scale, int last, Real tolerance)
{
    long row = 0;
    int sample, k;
    for (sample = 0; sample <= last; sample++) {
        const Real allowed = tolerance > 0 ? tolerance + roundings[sample] / 2 : 0;
        for (k = sample ? INPUT_LIMITS : 0; row < first_limit(sample + 1); row++, k++) {
            const Real value = inner(limit_rows[row], pair, PAIR);
            if (!(value - scale * limit_bounds[row][0] <= allowed
                  && -limit_mirrors[k] * value - scale * limit_bounds[row][1] <= allowed))
                return 0;
        }
    }
    return 1;
}

/* Return the least multiple of U that holds an input. */
static Real input_use(const Real input[])
{
    Real most = 0;
    int row;
    for (row = 0; row < INPUT_LIMITS; row++)
        most = larger(most, either_side(inner(limit_rows[row] + STATES, input, INPUTS),
                                        limit_mirrors[row]));
    return most;
}

/* Complete a problem that has its target, centre, level and offset. The error is the measurement's
 * gauge about the target. */
static void pose(Problem *problem, Real error)
{
    const Real level = problem->level, least = problem->target.ultimate_bound;
    int i;
    problem->contraction = (contraction + problem->target.opposite) / (1 + problem->target.opposite);
    problem->limit_scale = least > 0 || level * widest > 1 ? 1 / level : widest;
    problem->disturbance_scale = least > 0 ? 1 / level : 0;
    problem->resting = least > 0 && error * problem->contraction <= least;
    problem->leeway = 0;
    for (i = 0; i < PAIR; i++)
        problem->shift[i] = (problem->centre[i] - problem->target.point[i]) / level;
    for (i = 0; i < STATES; i++) problem->state[i] = problem->offset[i] - problem->shift[i];
    for (i = 0; i < PERIODS; i++) {
#if EXPONENTIAL
        const Real factor = pow(problem->contraction, (Real)period_lengths[i] / period_lengths[0]);
#else
        const Real factor = problem->contraction;
#endif
        problem->caps[i] = least > 0 ? larger(factor * smaller(error, 1), least) / level : factor;
    }
#if !FACETS
    problem->cut_count = 0;
#endif
}

/* Find the pair that the limits, times `limit_scale`, apply to. */
static void whole_pair(const Problem *problem, const Real state[], const Real held[], Real pair[])
{
    copy(pair, state, STATES);
    copy(pair + STATES, held, INPUTS);
    add_multiple(pair, problem->limit_scale, problem->centre, PAIR);
}

/* Find the point whose gauge (C.2) bounds, and return that bound, before the margin. */
static Real hold_end(
    const Problem *problem, int period, const Real offset[], const Real held[], Real end[])
{
    const Real rounding = roundings[period_lengths[period]];
    Real pair[PAIR];
    int i;
    copy(pair, offset, STATES);
    for (i = 0; i < INPUTS; i++) pair[STATES + i] = problem->shift[STATES + i] + held[i];
    advance(hold_maps[period], pair, end);
    add_multiple(end, problem->caps[period], problem->target.point, STATES);
    return problem->caps[period] - rounding * (ultimate_bound > 0 ? problem->disturbance_scale : 1);
}

/* Tell whether a hold ends deep enough in the domain. */
static int ends_within(const Problem *problem, Gauge *gauge, int period, const Real offset[],
                       const Real held[], Real tolerance)
{
    Real end[STATES];
    const Real level = hold_end(problem, period, offset, held, end) + tolerance;
    return level_of(gauge, end, period, problem->disturbance_scale, level) <= level;
}

/* Near the set point, a period that cannot hold the centre would leave an offset. */
static int is_offered(const Problem *problem, Gauge *gauge, int period)
{
    Real still[INPUTS];
    if (!problem->resting || !period) return 1;
    clear(still, INPUTS);
    return keeps_limits(problem->centre, 1, (int)period_lengths[period], 0)
        && ends_within(problem, gauge, period, problem->shift, still, 0);
}

enum { FAILED, PASSED, CUT };

/* Pull an input into U, as it will be sent, and check it against every constraint. Where the gauge
 * is an oracle, an end that fails gives a cut, with which the search can try again. */
static int check_hold(Problem *problem, Gauge *gauge, int period, Real held[])
{
    const Real tolerance = accepted + roundings[period_lengths[period]] / 2 + problem->leeway;
    Real pair[PAIR], used;
    whole_pair(problem, problem->state, held, pair);
    used = input_use(pair + STATES);
    if (used > problem->limit_scale) {
        add_multiple(held, problem->limit_scale / used - 1, pair + STATES, INPUTS);
        whole_pair(problem, problem->state, held, pair);
    }
    if (!keeps_limits(pair, problem->limit_scale, (int)period_lengths[period],
                      accepted + smaller(problem->leeway, boundary)))
        return FAILED;
    if (ends_within(problem, gauge, period, problem->offset, held, tolerance)) return PASSED;
#if !FACETS
    if (problem->cut_count < CUTS) {
        Real end[STATES];
        const Real level = hold_end(problem, period, problem->offset, held, end) + problem->leeway;
        const int cut = problem->cut_count++;
        copy(problem->cuts[cut], gauge->plane, STATES);
#if ROW_MARGINS
        copy(problem->cut_margins[cut], gauge->plane_margins, PERIODS);
#endif
        if (dot(gauge->plane, end) + MARGIN(problem, period, cut) * problem->disturbance_scale
            > level + 2 * broken)
            return CUT;
    }
#endif
    return FAILED;
}
