/* The run time of an explicit controller of control-stc. Its header describes the controller.
 *
 * The domain is {z: facets z <= 1} in z = (x - state_origin) / state_scale. Its boundary is split
 * into simplices, and the cones over those of facet f are starts[f] up to starts[f + 1]. A cone's
 * inverse turns a point into the weights of its member vertices, to within its weight error. Each
 * shell has an outer edge, an interval, and an input for each vertex and the centre.
 */
#include "explicit.h"
#include "double.h"
#include "arithmetic.h"
#include "tables.h"

#include "inputs.h"

static double least_weight(long cone, const double point[])
{
    double least = LARGEST;
    int i;
    for (i = 0; i < STATES; i++) {
        const double weight = dot(inverses[cone][i], point);
        least = weight < least ? weight : least;
    }
    return least;
}

/* Return the cone, from first up to last, whose least weight for the point is the largest, or -1
 * if none holds it. Cones do not overlap, so one that surely holds it is the best. */
static long best_cone(const double point[], long first, long last)
{
    double best = -negative_weight;
    long cone, found = -1;
    for (cone = first; cone < last && best <= 0.0; cone++) {
        const double least = least_weight(cone, point) - weight_errors[cone];
        if (least > best) {
            best = least;
            found = cone;
        }
    }
    return found;
}

/* Find what the weighted vertices of a cone miss of the point. */
static void miss(long cone, const double point[], const double weights[], double missed[])
{
    int i, k;
    for (i = 0; i < STATES; i++) {
        double sum = 0.0;
        for (k = 0; k < STATES; k++) sum += weights[k] * vertices[members[cone][k]][i];
        missed[i] = point[i] - sum;
    }
}

/* Find the weights and correct them once, since a hold amplifies whatever they miss. */
static void weigh(long cone, const double point[], double weights[])
{
    double missed[STATES];
    int i;
    for (i = 0; i < STATES; i++) weights[i] = dot(inverses[cone][i], point);
    miss(cone, point, weights, missed);
    for (i = 0; i < STATES; i++) weights[i] += dot(inverses[cone][i], missed);
}

/* Find the least-squares weights of the members that are not dropped, by Gram-Schmidt. */
static void project(long cone, const double point[], const int dropped[], double weights[])
{
    double rest[STATES + 1][STATES], shares[STATES][STATES + 1];
    int i, k, later;
    for (k = 0; k <= STATES; k++)
        for (i = 0; i < STATES; i++)
            rest[k][i] = k < STATES ? vertices[members[cone][k]][i] : point[i];
    for (k = 0; k < STATES; k++) {
        for (later = k + 1; later <= STATES; later++) {
            shares[k][later] = dropped[k] ? 0.0 : dot(rest[k], rest[later]) / dot(rest[k], rest[k]);
            for (i = 0; i < STATES; i++) rest[later][i] -= shares[k][later] * rest[k][i];
        }
    }
    for (k = STATES - 1; k >= 0; k--) {
        weights[k] = shares[k][STATES];
        for (i = k + 1; i < STATES; i++) weights[k] -= shares[k][i] * weights[i];
    }
}

/* Drop members until no weight is negative, and return the square of what the rest miss. */
static double fit(long cone, const double point[], double weights[])
{
    double missed[STATES];
    int dropped[STATES], pass, worst, i;
    for (i = 0; i < STATES; i++) dropped[i] = 0;
    for (pass = 0; pass <= STATES; pass++) {
        project(cone, point, dropped, weights);
        for (worst = i = 0; i < STATES; i++) worst = weights[i] < weights[worst] ? i : worst;
        if (weights[worst] >= -negative_weight) break;
        dropped[worst] = 1;
    }
    miss(cone, point, weights, missed);
    return dot(missed, missed);
}

/* Find the cone and the weights of a point on a facet. Return whether they give it. */
static int locate(const double point[], long facet, long *cone, double weights[])
{
    long other;
    double least = LARGEST, total = 0.0;
    int i;
    *cone = best_cone(point, (long)starts[facet], (long)starts[facet + 1]);
    /* Rounding can name the wrong one of two nearly parallel facets. */
    if (*cone < 0) *cone = best_cone(point, 0, CONES);
    if (*cone >= 0) {
        weigh(*cone, point, weights);
        return 1;
    }
    /* Between very thin cones it can leave each uncertain. What the weights miss then decides. */
    *cone = 0;
    for (other = 0; other < CONES && least > exact_fit * exact_fit; other++) {
        if (least_weight(other, point) > -near_cone - weight_errors[other]) {
            const double squared = fit(other, point, weights);
            if (squared < least) {
                least = squared;
                *cone = other;
            }
        }
    }
    if (fit(*cone, point, weights) <= most_miss * most_miss) return 1;
    /* Whatever they miss, weights that sum to at most 1 give an admissible input. */
    for (i = 0; i < STATES; i++) total += weights[i];
    for (i = 0; i < STATES && total > 1.0; i++) weights[i] /= total;
    return 0;
}

static int look_up(const double x[], double u[], int *interval)
{
    double point[STATES], weights[STATES], size = 0.0, reach = 0.0, gauge;
    long facet = 0, other, cone;
    int status, shell = 0, i, k;

    for (i = 0; i < STATES; i++) {
        point[i] = x[i] - state_origin[i];
        if (!all_finite(x + i, 1) || !all_finite(point + i, 1)) {
            for (k = 0; k < INPUTS; k++) u[k] = input_origin[k];
            *interval = STC_FALLBACK_INTERVAL;
            return STC_NOT_FINITE;
        }
        if (point[i] > size) size = point[i];
        if (-point[i] > size) size = -point[i];
    }
    if (size <= 0.0) {
        for (k = 0; k < INPUTS; k++) u[k] = setpoint_input[k];
        *interval = SETPOINT_INTERVAL;
        return STC_OK;
    }

    /* Taking the size out first keeps 1e-300 and 1e300 in range. */
    for (i = 0; i < STATES; i++) point[i] = point[i] / size / state_scale[i];
    for (other = 0; other < FACETS; other++) {
        const double along = dot(facets[other], point);
        if (along > reach) {
            reach = along;
            facet = other;
        }
    }
    for (i = 0; i < STATES; i++) point[i] /= reach;
    gauge = reach * size;

    status = locate(point, facet, &cone, weights) ? STC_OK : STC_NO_CONE;
    if (gauge > edges[SHELLS - 1]) {
        status = STC_OUTSIDE;
        gauge = 1.0;
    }
    for (i = 1; i < SHELLS; i++) shell += gauge > edges[i - 1];

    for (k = 0; k < INPUTS; k++) {
        double input = 0.0;
        for (i = 0; i < STATES; i++) input += weights[i] * inputs[shell][members[cone][i]][k];
        input *= gauge;
        if (gauge < ultimate_bound) input += (ultimate_bound - gauge) * inputs[shell][VERTICES][k];
        u[k] = clipped(input + input_origin[k], k);
    }
    *interval = status == STC_OK ? (int)intervals[shell] : STC_FALLBACK_INTERVAL;
    return status;
}

int stc_decide(const double x[], double u[], int *interval)
{
#if RATE_ROWS
    double last[INPUTS];
    int status, k;
    for (k = 0; k < INPUTS; k++) last[k] = x[STATES - INPUTS + k]; /* u may overlap x. */
    status = look_up(x, u, interval);
    if (status != STC_OK) keep_rates(last, u);
    return status;
#else
    return look_up(x, u, interval);
#endif
}
