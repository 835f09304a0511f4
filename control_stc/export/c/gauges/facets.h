/* The gauge of a domain with known facets, {z: facets z <= 1}. Each facet has its own margin. */
#define PLANE_MARGIN(period, facet) margins[period][MARGINS > 1 ? (facet) : 0]

typedef struct {
    Real plane[STATES];
    Budget *budget;
    int failed;
} Gauge;

/* Return the gauge, and leave in `plane` the facet that the point's ray meets. */
static Real gauge_of(Gauge *gauge, const Real point[], Real enough)
{
    Real most = dot(facets[0], point);
    long facet, found = 0;
    (void)enough;
    spend(gauge->budget, (long)FACETS * STATES);
    for (facet = 1; facet < FACETS; facet++) {
        const Real along = dot(facets[facet], point);
        if (along > most) {
            most = along;
            found = facet;
        }
    }
    copy(gauge->plane, facets[found], STATES);
    return most;
}

/* Return the least t such that t times the domain holds the point with `share` times the margin
 * of a period. */
static Real level_of(Gauge *gauge, const Real point[], int period, Real share, Real enough)
{
    Real most = -LARGEST;
    long facet;
    (void)enough;
    spend(gauge->budget, FACETS * (STATES + 1L));
    for (facet = 0; facet < FACETS; facet++)
        most = larger(most, dot(facets[facet], point) + share * PLANE_MARGIN(period, facet));
    return all_finite(point, STATES) ? most : LARGEST;
}
