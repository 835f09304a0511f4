/* Problem 1's constraints on the hold that is applied. Every guarantee comes from `check_hold`.
 *
 * A period is an index into `period_lengths`, the lengths of the holds, from the shortest. Only the
 * first INTERVALS of them can be sent. The limits are rows on the pair at the start of a hold:
 * those of U, as sample 0, and then each sample's. Beyond the longest interval, only the samples
 * that later holds check have rows.
 */

/* A set point: its equilibrium, the gauge of minus its state, and the floor of the level. */
typedef struct {
    Real point[PAIR], opposite, ultimate_bound;
} Target;

/* One measurement's problem. Its signals are measured from the cost's centre, and divided by the
 * level. `offset` and `shift` are the state and the centre, measured from the target instead.
 * Without ABOUT_TARGET they are measured from the origin, and the level is taken as 1. That spares
 * the check of a hold the rounding errors of the target. */
typedef struct {
    Target target;
    Real centre[PAIR], shift[PAIR], offset[STATES], state[STATES];
    Real level, contraction, limit_scale, disturbance_scale;
    /* For each period, the multiple of the domain in which its hold must end. */
    Real caps[INTERVALS];
    /* By how much the last resort lets the solver pass the constraints. */
    Real leeway;
    /* Which timetable is searched, and whether the state has settled at the level's floor. */
    int timetable, resting;
    Real fee_scale; /* the price of this decision, over that of the tables */
#if GAINS
    /* The search plans in the effective input, which times this is the one that is sent. */
    Real gearing[INPUTS];
#endif
    /* Outside the domain only the limits on the inputs are hard, and no hold is checked. */
    int recovering;
#if SOFT_ROWS
    Real soft_bounds[SOFT_ROWS];
#endif
#if PREVIEW
    /* For each sample, its centre less the last, and what its loads add to the state. These are
     * not divided by the level. */
    Real moves[PREVIEW][PAIR], pushes[PREVIEW][STATES];
    int is_moving;
#endif
#if !FACETS
    /* The planes that the gauge has given for ends that were outside. */
    int cut_count;
    Real cuts[CUTS][STATES];
#if ROW_MARGINS
    Real cut_margins[CUTS][INTERVALS];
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

#define LIMIT_LEEWAY(problem) smaller((problem)->leeway, most_limit_leeway)
#define END_LEEWAY(problem) smaller((problem)->leeway, most_end_leeway)

static long first_limit(int sample)
{
    return sample ? INPUT_LIMITS + (sample - 1L) * SAMPLE_LIMITS : 0;
}

static Real limit_mirror(long row)
{
    return limit_mirrors[row < INPUT_LIMITS ? row
                                            : INPUT_LIMITS + (row - INPUT_LIMITS) % SAMPLE_LIMITS];
}

/* Return the work of a pass over a first hold's limits, and of finding its end. */
static long first_work(int period)
{
    return (first_limit((int)period_lengths[period] + 1) + PAIR) * (PAIR + 3);
}

/* Tell whether a pair keeps the limits, times a scale, up to a sample. The bounds were tightened by
 * a margin for rounding. With a tolerance, the solver's error may use half of that margin too. */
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

/* Find the pair at the start of the first hold, to which the limits times `limit_scale` apply. */
static void first_pair(const Problem *problem, const Real held[], Real pair[])
{
    copy(pair, problem->offset, STATES);
    copy(pair + STATES, held, INPUTS);
    if (ABOUT_TARGET) add_multiple(pair, problem->limit_scale, problem->target.point, STATES);
    add_multiple(pair + STATES, problem->limit_scale, problem->centre + STATES, INPUTS);
}

/* Find the point whose gauge (C.2) bounds, and return that bound, before the margin. */
static Real hold_end(
    const Problem *problem, int period, const Real offset[], const Real held[], Real end[])
{
    const Real rounding = end_roundings[period];
    Real pair[PAIR];
    int i;
    copy(pair, offset, STATES);
    for (i = 0; i < INPUTS; i++) pair[STATES + i] = problem->shift[STATES + i] + held[i];
    advance(hold_maps[period], pair, end);
    add_multiple(end, problem->caps[period] - !ABOUT_TARGET, problem->target.point, STATES);
    return problem->caps[period] - rounding * (ultimate_bound > 0 ? problem->disturbance_scale : 1);
}

/* Tell whether a hold ends, with its margin, in the level set that it must reach. */
static int ends_within(const Problem *problem, Gauge *gauge, int period, const Real offset[],
                       const Real held[], Real tolerance)
{
    Real end[STATES];
    const Real level = hold_end(problem, period, offset, held, end) + tolerance;
    return level_of(gauge, end, period, problem->disturbance_scale, level) <= level;
}

/* Near the set point, a period is not on offer if the centre's own input, held for that long, would
 * be refused. Such a period would leave an offset. */
static int is_offered(const Problem *problem, Gauge *gauge, int period)
{
    Real still[INPUTS];
    if (!problem->resting || !period) return 1;
    clear(still, INPUTS);
    spend(gauge->budget, first_work(period));
    return keeps_limits(problem->centre, 1, (int)period_lengths[period], accepted)
        && ends_within(problem, gauge, period, problem->shift, still,
            accepted + end_roundings[period]);
}

enum { FAILED, PASSED, CUT };

/* Pull an input into U, as it will be sent, and check it against every constraint. Where the facets
 * are not known, an end that fails gives a cut, with which the search can try again. */
static int check_hold(Problem *problem, Gauge *gauge, int period, Real held[])
{
    const Real tolerance = accepted + end_roundings[period] / 2 + END_LEEWAY(problem);
    Real pair[PAIR], used;
    if (problem->recovering) return PASSED;
    spend(gauge->budget, first_work(period));
    first_pair(problem, held, pair);
    used = input_use(pair + STATES);
    if (used > problem->limit_scale) {
        add_multiple(held, problem->limit_scale / used - 1, pair + STATES, INPUTS);
        first_pair(problem, held, pair);
    }
    if (!keeps_limits(pair, problem->limit_scale, (int)period_lengths[period],
                      accepted + LIMIT_LEEWAY(problem)))
        return FAILED;
    if (ends_within(problem, gauge, period, problem->offset, held, tolerance)) return PASSED;
#if !FACETS
    if (problem->cut_count < CUTS) {
        Real end[STATES];
        const Real level =
            hold_end(problem, period, problem->offset, held, end) + END_LEEWAY(problem);
        const int cut = problem->cut_count++;
        copy(problem->cuts[cut], gauge->plane, STATES);
#if ROW_MARGINS
        copy(problem->cut_margins[cut], gauge->plane_margins, INTERVALS);
#endif
        if (dot(gauge->plane, end) + MARGIN(problem, period, cut) * problem->disturbance_scale
            > level + 2 * broken)
            return CUT;
    }
#endif
    return FAILED;
}
