#include "simplex.h"

/* The gauge of the hull of `vertices` is the largest a z over the planes with vertices a <= 1.
 * The variables are a, and the multipliers are the weights that blend the vertices into z.
 */
static int bound_quickly(Gauge *gauge, Real enough)
{
    (void)gauge;
    (void)enough;
    return 0;
}

/* Start at a corner of a box that holds every such plane. */
static void choose_basis(Gauge *gauge, Real enough, int plain)
{
    int i;
    (void)enough;
    reset_edges(gauge);
    for (i = 0; i < STATES; i++) {
        const Real side = (plain ? 3 + i : 2) * axis_gauges[i];
        set_slot(gauge->slots + i, -1 - i, -side, side, gauge->point[i] < 0 ? -side : side,
                 ABS(gauge->point[i]));
    }
}

static void write_row(Gauge *gauge, long label)
{
    copy(gauge->row, vertices[label], STATES);
}

static Real furthest_vertex(const Real plane[], long *found)
{
    Real most = dot(vertices[0], plane);
    long vertex;
    *found = 0;
    for (vertex = 1; vertex < VERTICES; vertex++) {
        const Real along = dot(vertices[vertex], plane);
        if (along > most) {
            most = along;
            *found = vertex;
        }
    }
    return most;
}

static Real find_broken(const Gauge *gauge, Slot *entering)
{
    long vertex;
    const Real excess = furthest_vertex(gauge->values, &vertex) - 1;
    set_slot(entering, vertex, -UNBOUNDED, 1, 1, 0);
    return excess > feasibility ? excess : 0;
}

static void prove_bounds(Gauge *gauge)
{
    Real *const weights = gauge->ratios, upper = 0;
    long vertex;
    const Real reach = furthest_vertex(gauge->values, &vertex);
    int pass, k;
    if (reach > 0 && dot(gauge->values, gauge->point) > gauge->lower * reach) {
        set_multiple(gauge->plane, 1 / reach, gauge->values, STATES);
        gauge->lower = dot(gauge->plane, gauge->point);
    }
    /* `row` is the point less the weighted vertices. A second pass refines the weights. */
    clear(weights, STATES);
    copy(gauge->row, gauge->point, STATES);
    for (pass = 0; pass < 2; pass++) {
        find_pivots(gauge);
        copy(gauge->row, gauge->point, STATES);
        for (k = 0; k < STATES; k++) {
            gauge->slots[k].price = ABS(weights[k] += gauge->pivots[k]);
            vertex = gauge->slots[k].label;
            if (vertex < 0 || !(weights[k] > 0)) weights[k] = 0;
            else add_multiple(gauge->row, -weights[k], vertices[vertex], STATES);
        }
    }
    for (k = 0; k < STATES; k++) upper += weights[k] + axis_gauges[k] * ABS(gauge->row[k]);
    if (!(upper < gauge->upper)) return;
    gauge->upper = upper;
    clear(gauge->input, INPUTS);
    for (k = 0; k < STATES; k++)
        if (weights[k] > 0)
            add_multiple(gauge->input, weights[k], vertex_inputs[gauge->slots[k].label], INPUTS);
}

#include "one_margin.h"
