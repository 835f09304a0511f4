/* What both controllers need for a set point other than the design's. */

#if GAUGES_ABOUT
/* Return the least t >= 0 for which t times the domain holds offset + t anchor, with `share` times
 * the shortest hold's margin. With no margin, t is the gauge of anchor + offset about the
 * anchor. */
static Real level_about(Gauge *gauge, const Real offset[], const Real anchor[], Real share)
{
    Real level = 0;
#if FACETS
    long facet;
    spend(gauge->budget, FACETS * (2L * STATES + 2));
    for (facet = 0; facet < FACETS; facet++)
        level = larger(level, (dot(facets[facet], offset) + share * PLANE_MARGIN(0, facet))
                                  / (1 - dot(facets[facet], anchor)));
#else
    int planes;
    /* Each tangent gives a lower bound, and the next is taken there (Dinkelbach's method). */
    for (planes = 0; planes < PLANES && has_budget(gauge->budget); planes++) {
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

#endif

#if FLOORS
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
        if (!has_budget(gauge->budget)) return ultimate_bound;
        spend(gauge->budget, first_work(0));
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

#endif

#if TRACKED
/* Scale a set point. One that is very far away is moved in along its ray. */
static void scale_setpoint(const Real setpoint[], Real wanted[])
{
    int i;
    for (i = 0; i < TRACKED; i++) {
        const Real value = larger(smaller(setpoint[i], ENORMOUS), -ENORMOUS);
        wanted[i] = (value - output_origin[i]) / output_scale[i];
    }
    set_multiple(wanted, 1 / larger(max_norm(wanted, TRACKED) / farthest, 1), wanted, TRACKED);
}

/* Tell whether an equilibrium has other outputs than the scaled set point. */
static int misses_setpoint(const Real point[], const Real wanted[])
{
    int i;
    for (i = 0; i < TRACKED; i++)
        if (ABS(inner(output_rows[i], point, PAIR) - wanted[i]) > output_tolerances[i]) return 1;
    return 0;
}
#endif
