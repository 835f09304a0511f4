/* The gauge of a domain with known facets: {z: facets z <= 1}. */
typedef struct {
    double plane[STATES];
    int failed;
} Gauge;

/* Return the gauge, and leave in `plane` a tangent at the point. */
static double gauge_of(Gauge *gauge, const double point[], double enough)
{
    double most = dot(facets[0], point);
    long facet, found = 0;
    (void)enough;
    for (facet = 1; facet < FACETS; facet++) {
        const double along = dot(facets[facet], point);
        if (along > most) {
            most = along;
            found = facet;
        }
    }
    copy(gauge->plane, facets[found], STATES);
    return most;
}
