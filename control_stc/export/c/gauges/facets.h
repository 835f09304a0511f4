/* The gauge of a domain with known facets, {z: facets z <= 1}. Each facet has its own margin. */
#define PLANE_MARGIN(period, facet) margins[period][MARGINS > 1 ? (facet) : 0]

typedef struct {
    Real plane[STATES], lower;
    Budget *budget;
    int failed;
} Gauge;

/* Return an upper bound of the gauge that takes one product. Most points need no more. */
static Real rough_gauge(const Real point[])
{
    Real sum = 0;
    int i;
    for (i = 0; i < STATES; i++) sum += facet_envelope[i] * ABS(point[i]);
    return sum;
}

/* Return an upper bound of the gauge, and leave a lower one in `lower`. If the first is above
 * `enough`, it is the gauge itself, and `plane` is the facet that the point's ray meets. */
static Real gauge_of(Gauge *gauge, const Real point[], Real enough)
{
    Real most = rough_gauge(point);
    long facet, found = 0;
    gauge->lower = 0;
    if (most <= enough) return most;
    most = dot(facets[0], point);
    spend(gauge->budget, (long)FACETS * STATES);
    for (facet = 1; facet < FACETS; facet++) {
        const Real along = dot(facets[facet], point);
        if (along > most) {
            most = along;
            found = facet;
        }
    }
    copy(gauge->plane, facets[found], STATES);
    return gauge->lower = most;
}

/* Return the least t such that t times the domain holds the point with `share` times the margin
 * of a period. Where that is at most `enough`, any upper bound up to `enough` may be returned. */
static Real level_of(Gauge *gauge, const Real point[], int period, Real share, Real enough)
{
    Real most = rough_gauge(point) + share * largest_margins[period];
    long facet;
    if (most <= enough) return most;
    most = -LARGEST;
    spend(gauge->budget, FACETS * (STATES + 1L));
    for (facet = 0; facet < FACETS; facet++)
        most = larger(most, dot(facets[facet], point) + share * PLANE_MARGIN(period, facet));
    return all_finite(point, STATES) ? most : LARGEST;
}
