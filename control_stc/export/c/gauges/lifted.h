/* The gauge of a lifted or a tube set is 1 / t, for the largest t at which t times the point has a
 * trajectory that keeps `stage_rows` for HORIZON stages and ends within `terminal_rows`.
 *
 * The variables are t and each stage's move, which adds to the input of `loop_gain`. The rows are
 * labelled stage by stage, and their matrix is never formed: a product with it is a simulation,
 * and a product with its transpose a backward pass.
 */
#define TERMINAL ((long)HORIZON * STAGE_ROWS)
#define ROWS (TERMINAL + TERMINAL_ROWS)

#include "simplex.h"

/* A row and its opposite are kept if `value` times the upper scale, and `-value` times the lower
 * one, are at most 1. */
#if ROW_MARGINS
#define UPPER_SCALE(gauge, label) (gauge)->scales[label][0]
#define LOWER_SCALE(gauge, label, mirror) (gauge)->scales[label][1]
#define WIDEST_SCALE(gauge) (gauge)->widest_scale
#else
#define UPPER_SCALE(gauge, label) ((void)(gauge), (Real)1)
#define LOWER_SCALE(gauge, label, mirror) (mirror)
#define WIDEST_SCALE(gauge) 1
#endif
#define USAGE(gauge, label, value, mirror) \
    larger((value) * UPPER_SCALE(gauge, label), -(value) * LOWER_SCALE(gauge, label, mirror))

/* Fix a row at the value nearest to the wanted one that its bounds allow. */
static void set_row_slot(const Gauge *gauge, Slot *slot, long label, Real wanted)
{
    const Real scale = LOWER_SCALE(gauge, label,
                                   label < TERMINAL ? stage_mirrors[label % STAGE_ROWS]
                                                    : terminal_mirrors[label - TERMINAL]);
    const Real least = scale > 0 ? -1 / scale : -UNBOUNDED, most = 1 / UPPER_SCALE(gauge, label);
    set_slot(slot, label, least, most, smaller(larger(wanted, least), most), 0);
}

typedef struct {
    Real score, value;
    long label;
} Violation;

static void note_worst(Violation *found, Real score, Real value, long label)
{
    if (!(score <= found->score)) {
        found->score = all_finite(&score, 1) ? score : LARGEST;
        found->value = value;
        found->label = label;
    }
}

/* Simulate the trajectory, and return the row that passes a level by the most. Each stage's excess
 * counts `fading` times the one before's. With a fading below 1, a large excess ends the search. */
static Violation roll_out(const Gauge *gauge, Real level, Real fading)
{
    Real pair[PAIR], next[STATES], weight = 1, reach = 0;
    Violation found = {0, 0, -1};
    long row;
    int stage, i;
    set_multiple(pair, gauge->values[0], gauge->point, STATES);
    for (stage = 0; stage < HORIZON; stage++) {
        copy(pair + STATES, gauge->values + 1 + stage * INPUTS, INPUTS);
        for (row = 0; row < STAGE_ROWS; row++) {
            const long label = (long)stage * STAGE_ROWS + row;
            const Real value = inner(stage_rows[row], pair, PAIR);
            const Real used = USAGE(gauge, label, value, stage_mirrors[row]);
            note_worst(&found, weight * (used - level), value, label);
        }
        weight *= fading;
        if (fading < 1 && found.score > weight) return found;
        /* Adding the change of the state rounds less than forming the next state would. */
        advance(loop_change, pair, next);
        add_multiple(pair, 1, next, STATES);
    }
    /* The envelope bounds every terminal row, and mostly shows that none of them matters. */
    for (i = 0; i < STATES; i++) reach += terminal_envelope[i] * ABS(pair[i]);
    reach *= WIDEST_SCALE(gauge);
    for (row = 0; row < TERMINAL_ROWS && !(weight * (reach - level) <= found.score); row++) {
        const Real value = dot(terminal_rows[row], pair);
        const Real used = USAGE(gauge, TERMINAL + row, value, terminal_mirrors[row]);
        note_worst(&found, weight * (used - level), value, TERMINAL + row);
    }
    return found;
}

/* Write into `row` the weighted sum of some labelled rows, and return its part on the state. */
static void sweep_back(Gauge *gauge, const Slot slots[], const Real weights[], int count,
                       Real on_pair[PAIR])
{
    int stage = HORIZON, k;
    if (count == 1 && slots->label < TERMINAL) stage = (int)(slots->label / STAGE_ROWS);
    clear(gauge->row, VARIABLES);
    clear(on_pair, PAIR);
    for (; stage >= 0; stage--) {
        const long first = (long)stage * STAGE_ROWS;
        for (k = 0; k < count; k++) {
            const long row = slots[k].label - first;
            if (row >= 0 && stage == HORIZON)
                add_multiple(on_pair, weights[k], terminal_rows[row], STATES);
            else if (row >= 0 && row < STAGE_ROWS)
                add_multiple(on_pair, weights[k], stage_rows[row], PAIR);
        }
        if (stage < HORIZON) copy(gauge->row + 1 + stage * INPUTS, on_pair + STATES, INPUTS);
        if (stage > 0) pull_back(loop_map, on_pair);
    }
    gauge->row[0] = dot(on_pair, gauge->point);
}

static void write_row(Gauge *gauge, long label)
{
    const Real weight = 1;
    Real on_pair[PAIR];
    Slot slot;
    set_slot(&slot, label, 0, 0, 0, 0);
    sweep_back(gauge, &slot, &weight, 1, on_pair);
}

static Real find_broken(const Gauge *gauge, Slot *entering)
{
    const Violation found = roll_out(gauge, 1 + feasibility, discount);
    if (found.label < 0) return 0;
    set_row_slot(gauge, entering, found.label, found.value);
    return found.value - entering->held;
}

/* Any trajectory bounds the gauge from above. */
static void prove_upper(Gauge *gauge)
{
    const Real multiple = gauge->values[0];
    Real upper;
    int i;
    if (!(multiple > 0 && all_finite(gauge->values, VARIABLES))) return;
    upper = roll_out(gauge, 0, 1).score / multiple;
    if (!(upper < gauge->upper)) return;
    gauge->upper = upper;
    for (i = 0; i < INPUTS; i++)
        gauge->input[i] = dot(loop_gain[i], gauge->point) + gauge->values[1 + i] / multiple;
}

/* A weighted sum of rows in which the moves cancel bounds the gauge from below, by weak duality.
 * `on_state` is that sum, and the residual allows for moves that did not quite cancel. */
static void prove_lower(Gauge *gauge, const Slot slots[], const Real weights[], int count,
                        const Real on_state[], Real residual)
{
    const Real value = dot(on_state, gauge->point);
    Real bound = 0;
    int k;
    for (k = 0; k < count; k++)
        bound += weights[k] * (weights[k] > 0 ? slots[k].ceiling : slots[k].floor);
    bound += residual;
    if (!(bound > 0 && value > gauge->lower * bound)) return;
    gauge->lower = value / bound;
#if ROW_MARGINS
    /* The plane is for the set itself, so its rows' margins are kept apart from their bounds. */
    bound = residual;
    clear(gauge->plane_margins, INTERVALS);
    for (k = 0; k < count; k++) {
        const int side = weights[k] < 0;
        if (weights[k] != 0) {
            const Real part = ABS(weights[k]) / row_scales[slots[k].label][side];
            add_multiple(gauge->plane_margins, part, row_margins[slots[k].label][side], INTERVALS);
            bound += part;
        }
    }
    set_multiple(gauge->plane_margins, 1 / bound, gauge->plane_margins, INTERVALS);
#endif
    set_multiple(gauge->plane, 1 / bound, on_state, STATES);
}

/* The limits on the state itself bound the gauge from below, and the feedback with no moves bounds
 * it from above. Tell whether that settles it. */
static int bound_quickly(Gauge *gauge, Real enough)
{
    int row;
    for (row = 0; row < STATE_ROWS; row++) {
        const Real value = dot(stage_rows[row], gauge->point), sign = (Real)(value < 0 ? -1 : 1);
        if (USAGE(gauge, row, value, stage_mirrors[row]) > gauge->lower) {
            Real on_state[STATES];
            Slot slot;
            set_row_slot(gauge, &slot, row, 0);
            set_multiple(on_state, sign, stage_rows[row], STATES);
            prove_lower(gauge, &slot, &sign, 1, on_state, 0);
        }
    }
    clear(gauge->values, VARIABLES);
    gauge->values[0] = 1;
    prove_upper(gauge);
    return is_settled(gauge, enough, optimality);
}

/* Start with a t that is just too large. The plain start has no moves, and the other one has the
 * feedback's inputs, clipped to their limits. */
static void choose_basis(Gauge *gauge, Real enough, int plain)
{
    const Real most = 1 / larger((Real)0.999 * gauge->lower, enough * (1 - boundary));
    Real pair[PAIR], next[STATES], *const coasting = gauge->row;
    int stage = 0, k;
    set_slot(gauge->slots, -1, 0, most, most, 1);
    reset_edges(gauge);
    copy(pair, gauge->point, STATES);
    clear(pair + STATES, INPUTS);
    for (k = 1; k < VARIABLES && plain; k++)
        set_slot(gauge->slots + k, -1 - k, -UNBOUNDED, UNBOUNDED, 0, 0);
    for (k = 1; k < VARIABLES && !plain; k++) {
        const long label = (long)first_basis[k - 1];
        for (; stage < HORIZON && stage < label / STAGE_ROWS; stage++) {
            advance(loop_map, pair, next);
            copy(pair, next, STATES);
        }
        coasting[k] = label < TERMINAL ? dot(stage_rows[label % STAGE_ROWS], pair)
                                       : dot(terminal_rows[label - TERMINAL], pair);
        set_row_slot(gauge, gauge->slots + k, label, most * coasting[k]);
    }
    for (k = 1; k < VARIABLES && !plain; k++) {
        gauge->edges[k][0] = -inner(first_edges[k - 1], coasting + 1, VARIABLES - 1);
        copy(gauge->edges[k] + 1, first_edges[k - 1], VARIABLES - 1);
    }
}

/* Prove both bounds from the present basis. Its multipliers are the first row of its inverse. */
static void prove_bounds(Gauge *gauge)
{
    Real on_pair[PAIR], *const weights = gauge->ratios, residual = 0;
    int pass, k;
    prove_upper(gauge);
    copy(weights, gauge->edges[0], VARIABLES);
    for (pass = 0; pass < 2; pass++) {
        if (pass) { /* One step of iterative refinement. */
            gauge->row[0] -= 1;
            find_pivots(gauge);
            add_multiple(weights, -1, gauge->pivots, VARIABLES);
        }
        for (k = 0; k < VARIABLES; k++) {
            const Slot *slot = &gauge->slots[k];
            if (pass) gauge->slots[k].price = ABS(weights[k]);
            if (slot->label < 0 || (weights[k] < 0 && slot->floor <= -UNBOUNDED))
                weights[k] = 0;
        }
        sweep_back(gauge, gauge->slots, weights, VARIABLES, on_pair);
    }
    for (k = 1; k < VARIABLES; k++) residual += ABS(gauge->row[k]) * (1 + ABS(gauge->values[k]));
    prove_lower(gauge, gauge->slots, weights, VARIABLES, on_pair, residual);
}

#if ROW_MARGINS
#include "row_margins.h"
#else
#include "one_margin.h"
#endif
