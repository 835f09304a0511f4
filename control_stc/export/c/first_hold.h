/* Problem 1's constraints on the hold that is applied. Every guarantee comes from `check_hold`.
 *
 * A rung is one of the `periods` on offer, from the shortest. The limits are rows on the pair at
 * the start of a hold: those of U, as sample 0, and then those of each sample.
 */
#define MARGIN(rung, facet) margins[rung][MARGINS > 1 ? (facet) : 0]

/* A set point: its equilibrium, the gauge of minus its state, and the floor of the level. */
typedef struct {
    double point[PAIR], opposite, ultimate_bound;
} Target;

/* One measurement's problem, in signals less the cost's centre, over the level. */
typedef struct {
    Target target;
    double centre[PAIR], shift[PAIR], offset[STATES], state[STATES];
    double level, contraction, limit_scale, disturbance_scale;
    double caps[RUNGS];
    /* By how much the last resort lets the solver pass the constraints. */
    double slack;
    int resting;
#if !FACETS
    int cut_count;
    double cuts[CUTS][STATES];
#endif
} Posed;

static long first_limit(int sample)
{
    return sample ? INPUT_LIMITS + (sample - 1L) * SAMPLE_LIMITS : 0;
}

static double limit_mirror(long row)
{
    return limit_mirrors[row < INPUT_LIMITS ? row
                                            : INPUT_LIMITS + (row - INPUT_LIMITS) % SAMPLE_LIMITS];
}

/* Tell whether a pair keeps the limits, times a scale, up to a sample. With a tolerance, half of
 * each sample's margin for rounding is allowed too. */
static int keeps_limits(const double pair[], double scale, int last, double tolerance)
{
    long row = 0;
    int sample, k;
    for (sample = 0; sample <= last; sample++) {
        const double allowed = tolerance > 0.0 ? tolerance + roundings[sample] / 2 : 0.0;
        for (k = sample ? INPUT_LIMITS : 0; row < first_limit(sample + 1); row++, k++) {
            const double value = inner(limit_rows[row], pair, PAIR);
            if (!(value - scale * limit_bounds[row][0] <= allowed
                  && -limit_mirrors[k] * value - scale * limit_bounds[row][1] <= allowed))
                return 0;
        }
    }
    return 1;
}

/* Return the least multiple of U that holds an input. */
static double input_use(const double input[])
{
    double most = 0.0;
    int row;
    for (row = 0; row < INPUT_LIMITS; row++)
        most = larger(most, either_side(inner(limit_rows[row] + STATES, input, INPUTS),
                                        limit_mirrors[row]));
    return most;
}

/* Complete a problem that has its target, centre, level and offset. The error is the measurement's
 * gauge about the target. */
static void pose(Posed *posed, double error)
{
    const double level = posed->level, least = posed->target.ultimate_bound;
    int i;
    posed->contraction = (contraction + posed->target.opposite) / (1.0 + posed->target.opposite);
    posed->limit_scale = least > 0.0 || level * widest > 1.0 ? 1.0 / level : widest;
    posed->disturbance_scale = least > 0.0 ? 1.0 / level : 0.0;
    posed->resting = least > 0.0 && error * posed->contraction <= least;
    posed->slack = 0.0;
    for (i = 0; i < PAIR; i++)
        posed->shift[i] = (posed->centre[i] - posed->target.point[i]) / level;
    for (i = 0; i < STATES; i++) posed->state[i] = posed->offset[i] - posed->shift[i];
    for (i = 0; i < RUNGS; i++) {
#if EXPONENTIAL
        const double factor = pow(posed->contraction, (double)periods[i] / periods[0]);
#else
        const double factor = posed->contraction;
#endif
        posed->caps[i] = least > 0.0 ? larger(factor * smaller(error, 1.0), least) / level : factor;
    }
#if !FACETS
    posed->cut_count = 0;
#endif
}

/* Find the pair that the limits, times `limit_scale`, apply to. */
static void whole_pair(const Posed *posed, const double state[], const double held[], double pair[])
{
    copy(pair, state, STATES);
    copy(pair + STATES, held, INPUTS);
    add_multiple(pair, posed->limit_scale, posed->centre, PAIR);
}

/* Find the point whose gauge (C.2) bounds, and return that bound, before the margin. */
static double hold_end(
    const Posed *posed, int rung, const double offset[], const double held[], double end[])
{
    const double rounding = roundings[periods[rung]];
    double pair[PAIR];
    int i;
    copy(pair, offset, STATES);
    for (i = 0; i < INPUTS; i++) pair[STATES + i] = posed->shift[STATES + i] + held[i];
    advance(hold_maps[rung], pair, end);
    add_multiple(end, posed->caps[rung], posed->target.point, STATES);
    return posed->caps[rung] - rounding * (ultimate_bound > 0.0 ? posed->disturbance_scale : 1.0);
}

/* Tell whether a hold ends deep enough in the domain. */
static int ends_within(const Posed *posed, Gauge *gauge, int rung, const double offset[],
                       const double held[], double tolerance)
{
    double end[STATES], level = hold_end(posed, rung, offset, held, end) + tolerance;
#if FACETS
    long facet;
    (void)gauge;
    for (facet = 0; facet < FACETS; facet++)
        if (!(dot(facets[facet], end) + MARGIN(rung, facet) * posed->disturbance_scale <= level))
            return 0;
    return 1;
#else
    level -= MARGIN(rung, 0) * posed->disturbance_scale;
    return gauge_of(gauge, end, level) <= level;
#endif
}

/* Near the set point, a period that cannot hold the centre would leave an offset. */
static int is_offered(const Posed *posed, Gauge *gauge, int rung)
{
    double still[INPUTS];
    if (!posed->resting || !rung) return 1;
    clear(still, INPUTS);
    return keeps_limits(posed->centre, 1.0, (int)periods[rung], 0.0)
        && ends_within(posed, gauge, rung, posed->shift, still, 0.0);
}

enum { FAILED, PASSED, CUT };

/* Pull an input into U, as it will be sent, and check it against every constraint. Where the gauge
 * is an oracle, an end that fails gives a cut, with which the search can try again. */
static int check_hold(Posed *posed, Gauge *gauge, int rung, double held[])
{
    const double tolerance = accepted + roundings[periods[rung]] / 2 + posed->slack;
    double pair[PAIR], used;
    whole_pair(posed, posed->state, held, pair);
    used = input_use(pair + STATES);
    if (used > posed->limit_scale) {
        add_multiple(held, posed->limit_scale / used - 1.0, pair + STATES, INPUTS);
        whole_pair(posed, posed->state, held, pair);
    }
    if (!keeps_limits(pair, posed->limit_scale, (int)periods[rung],
                      accepted + smaller(posed->slack, boundary)))
        return FAILED;
    if (ends_within(posed, gauge, rung, posed->offset, held, tolerance)) return PASSED;
#if !FACETS
    if (posed->cut_count < CUTS) {
        double end[STATES];
        const double level = hold_end(posed, rung, posed->offset, held, end) + posed->slack;
        const double margin = MARGIN(rung, 0) * posed->disturbance_scale;
        copy(posed->cuts[posed->cut_count++], gauge->plane, STATES);
        if (dot(gauge->plane, end) + margin - level > 2 * broken) return CUT;
    }
#endif
    return FAILED;
}
