/* A set that has one margin for all directions, which adds to its gauge. */
static Real gauge_of(Gauge *gauge, const Real point[], Real enough)
{
    return solve_gauge(gauge, point, enough);
}

/* Return the least t such that t times the domain holds the point with `share` times the margin
 * of a period. Where that is at most `enough`, any upper bound up to `enough` may be returned. */
static Real level_of(Gauge *gauge, const Real point[], int period, Real share, Real enough)
{
    const Real margin = share * margins[period][0], slack = enough - margin;
    const Real found = solve_gauge(gauge, point, slack);
    return found <= slack ? smaller(found + margin, enough) : found + margin;
}
