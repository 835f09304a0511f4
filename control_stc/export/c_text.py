"""The C that surrounds the tables. It follows `ExplicitController._decide` and `Fan.locate`."""

from string import Template

HEADER = Template("""\
/* An explicit self-triggered controller, written by control-stc.
 *
 * Plant:          ${plant}
 * Sampling time:  ${period}
 * Tables:         ${bytes} bytes, all constant
 *                 (${shells} shells, ${facets} facets, ${vertices} vertices, ${cones} cones)
 * Signals, in the plant's own units:
${signals} */
#ifndef ${NAME}_DECIDE_H
#define ${NAME}_DECIDE_H

#define ${NAME}_NSTATES ${states}
#define ${NAME}_NINPUTS ${inputs}
#define ${NAME}_TABLE_BYTES ${bytes}
${period_macro}
/* The statuses. With any but the first, the input is admissible, the interval is 1,
 * and nothing is guaranteed. */
#define ${NAME}_OK 0
#define ${NAME}_OUTSIDE 1    /* x is outside the domain; u is that of the boundary on its ray */
#define ${NAME}_NOT_FINITE 2 /* x has a NaN or an infinity; u is the equilibrium input */
#define ${NAME}_NO_CONE 3    /* rounding left x between the cones; u is that of the nearest */

#ifdef __cplusplus
extern "C" {
#endif

/* For the measured state x, give the input u and the number of samples to hold it for.
 * Returns a status. It keeps no state, so it is reentrant, and x and u may overlap. */
int ${name}_decide(const double x[], double u[], int *interval);

#ifdef __cplusplus
}
#endif

#endif
""")

SOURCE = Template("""\
/* Written by control-stc. ${name}.h describes the controller.
 *
 * The domain is {z: facets z <= 1} in z = (x - state_origin) / state_scale. Its boundary is split
 * into simplices, and the cones over those of facet f are starts[f] up to starts[f + 1]. A cone's
 * inverse turns a point into the weights of its member vertices, which rounding may move by its
 * doubt. Each shell has an outer edge, an interval, and an input for each vertex and the centre.
 */
#include "${name}.h"

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "compile without -ffast-math, which removes the checks for NaN and infinity"
#endif
typedef char the_guarantee_needs_64_bit_doubles[sizeof(double) * 8 >= 64 ? 1 : -1];

#define STATES ${states}
#define INPUTS ${inputs}
#define SHELLS ${shells}
#define FACETS ${facets}
#define VERTICES ${vertices}
#define CONES ${cones}
#define LARGEST 1.7976931348623157e308

static const double ultimate_bound = ${ultimate_bound};
static const double negative_weight = ${negative_weight};
static const double near_cone = ${near_cone};
static const double exact_fit = ${exact_fit};
static const double most_miss = ${most_miss};

${tables}
static double dot(const double a[], const double b[])
{
    double sum = a[0] * b[0];
    int i;
    for (i = 1; i < STATES; i++) sum += a[i] * b[i];
    return sum;
}

static double magnitude(double value)
{
    return value < 0.0 ? -value : value;
}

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
        const double least = least_weight(cone, point) - doubts[cone];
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
    /* Between very thin cones it can leave each in doubt. What the weights miss then decides. */
    *cone = 0;
    for (other = 0; other < CONES && least > exact_fit * exact_fit; other++) {
        if (least_weight(other, point) > -near_cone - doubts[other]) {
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

int ${name}_decide(const double x[], double u[], int *interval)
{
    double point[STATES], weights[STATES], size = 0.0, reach = 0.0, gauge;
    long facet = 0, other, cone;
    int status, shell = 0, i, k;

    for (i = 0; i < STATES; i++) {
        point[i] = x[i] - state_origin[i];
        if (!(magnitude(point[i]) <= LARGEST)) {
            for (k = 0; k < INPUTS; k++) u[k] = input_origin[k];
            *interval = 1;
            return ${NAME}_NOT_FINITE;
        }
        if (magnitude(point[i]) > size) size = magnitude(point[i]);
    }
    if (size <= 0.0) {
        for (k = 0; k < INPUTS; k++) u[k] = setpoint_input[k];
        *interval = ${setpoint_interval};
        return ${NAME}_OK;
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

    status = locate(point, facet, &cone, weights) ? ${NAME}_OK : ${NAME}_NO_CONE;
    if (gauge > edges[SHELLS - 1]) {
        status = ${NAME}_OUTSIDE;
        gauge = 1.0;
    }
    for (i = 1; i < SHELLS; i++) shell += gauge > edges[i - 1];

    for (k = 0; k < INPUTS; k++) {
        double input = 0.0;
        for (i = 0; i < STATES; i++) input += weights[i] * inputs[shell][members[cone][i]][k];
        input *= gauge;
        if (gauge < ultimate_bound) input += (ultimate_bound - gauge) * inputs[shell][VERTICES][k];
        input += input_origin[k];
        u[k] = input < input_lower[k] ? input_lower[k]
             : input > input_upper[k] ? input_upper[k] : input;
    }
    *interval = status == ${NAME}_OK ? (int)intervals[shell] : 1;
    return status;
}
""")
