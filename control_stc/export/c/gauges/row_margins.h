/* A tube set, in which each row has its own margin. At a given level, the margins move the rows in,
 * and the point must have a gauge of at most that level in the smaller set. */
static void tighten_rows(Gauge *gauge, int period, Real share)
{
    long row;
    int side;
    spend(gauge->budget, 4L * ROWS);
    for (row = 0; row < ROWS; row++)
        for (side = 0; side < 2; side++)
            gauge->scales[row][side] =
                row_scales[row][side] / (1 - share * row_margins[row][side][period]);
    gauge->widest_scale = 1 / (1 - share * margins[period][0]);
}

static Real gauge_of(Gauge *gauge, const Real point[], Real enough)
{
    tighten_rows(gauge, 0, 0);
    return solve_gauge(gauge, point, enough);
}

/* Return `enough` if that many times the domain holds the point with `share` times the margin of a
 * period. Otherwise return a higher level that is needed, with the plane that proves it. */
static Real level_of(Gauge *gauge, const Real point[], int period, Real share, Real enough)
{
    const Real largest = share * margins[period][0];
    const Real level = larger(enough, (1 + most_slack) * largest);
    int i;
    if (!(largest > 0)) return gauge_of(gauge, point, enough);
    tighten_rows(gauge, period, share / level);
    clear(gauge->plane_margins, INTERVALS);
    if (!(solve_gauge(gauge, point, level) <= level))
        return larger(dot(gauge->plane, point) + share * gauge->plane_margins[period],
                      (1 + accepted) * level);
    /* No level is below the largest margin, whatever the point. */
    clear(gauge->plane, STATES);
    for (i = 0; i < INTERVALS; i++) gauge->plane_margins[i] = (1 + most_slack) * margins[i][0];
    return level;
}
