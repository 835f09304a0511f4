#include "simplex.h"

/* The gauge of a lifted set is 1 / t, for the largest t at which t times the point has a trajectory
 * that keeps `stage_rows` for HORIZON stages and ends within `terminal_rows`.
 *
 * The variables are t and each stage's move, which adds to the input of `loop_gain`. The rows are
 * labelled stage by stage, and are never stored: a trajectory is rolled out, and a row swept back.
 */
#define TERMINAL ((long)HORIZON * STAGE_ROWS)

static double mirror_of(long label)
{
    return label < TERMINAL ? stage_mirrors[label % STAGE_ROWS]
                            : terminal_mirrors[label - TERMINAL];
}

static void set_row_slot(Slot *slot, long label, double wanted)
{
    const double least = mirror_of(label) > 0.0 ? -1.0 / mirror_of(label) : -UNBOUNDED;
    set_slot(slot, label, least, 1.0, smaller(larger(wanted, least), 1.0), 0.0);
}

typedef struct {
    double score, value;
    long label;
} Peak;

static void note_peak(Peak *found, double score, double value, long label)
{
    if (!(score <= found->score)) {
        found->score = score == score ? score : LARGEST;
        found->value = value;
        found->label = label;
    }
}

/* Return the row that a trajectory takes furthest above a level. Each stage counts for `fading`
 * times the one before. Below 1 the search may end early, at a row that is broken badly. */
static Peak roll_out(const Gauge *gauge, double level, double fading)
{
    double pair[PAIR], next[STATES], weight = 1.0, reach = 0.0;
    Peak found = {0.0, 0.0, -1};
    long row;
    int stage, i;
    set_multiple(pair, gauge->values[0], gauge->point, STATES);
    for (stage = 0; stage < HORIZON; stage++) {
        copy(pair + STATES, gauge->values + 1 + stage * INPUTS, INPUTS);
        for (row = 0; row < STAGE_ROWS; row++) {
            const double value = inner(stage_rows[row], pair, PAIR);
            note_peak(&found, weight * (either_side(value, stage_mirrors[row]) - level), value,
                      (long)stage * STAGE_ROWS + row);
        }
        weight *= fading;
        if (fading < 1.0 && found.score > weight) return found;
        advance(loop_map, pair, next);
        copy(pair, next, STATES);
    }
    for (i = 0; i < STATES; i++) reach += terminal_reach[i] * fabs(pair[i]);
    for (row = 0; row < TERMINAL_ROWS && !(weight * (reach - level) <= found.score); row++) {
        const double value = dot(terminal_rows[row], pair);
        note_peak(&found, weight * (either_side(value, terminal_mirrors[row]) - level), value,
                  TERMINAL + row);
    }
    return found;
}

/* Write into `row` the weighted sum of some labelled rows, and return its part on the state. */
static void sweep_back(Gauge *gauge, const Slot slots[], const double weights[], int count,
                       double on_pair[PAIR])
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
    const double weight = 1.0;
    double on_pair[PAIR];
    Slot slot;
    set_slot(&slot, label, 0.0, 0.0, 0.0, 0.0);
    sweep_back(gauge, &slot, &weight, 1, on_pair);
}

static double find_broken(const Gauge *gauge, Slot *entering)
{
    const Peak found = roll_out(gauge, 1.0 + feasibility, discount);
    if (found.label < 0) return 0.0;
    set_row_slot(entering, found.label, found.value);
    return found.value - entering->held;
}

/* Any trajectory bounds the gauge from above. */
static void prove_upper(Gauge *gauge)
{
    const double multiple = gauge->values[0];
    double upper;
    int i;
    if (!(multiple > 0.0 && all_finite(gauge->values, VARIABLES))) return;
    upper = roll_out(gauge, 0.0, 1.0).score / multiple;
    if (!(upper < gauge->upper)) return;
    gauge->upper = upper;
    for (i = 0; i < INPUTS; i++)
        gauge->input[i] = dot(loop_gain[i], gauge->point) + gauge->values[1 + i] / multiple;
}

/* The first stage's rows on the state alone bound it from below, and the feedback from above. */
static int bound_quickly(Gauge *gauge, double enough)
{
    int row;
    for (row = 0; row < WALL_ROWS; row++) {
        const double value = dot(stage_rows[row], gauge->point);
        if (either_side(value, stage_mirrors[row]) > gauge->lower) {
            gauge->lower = either_side(value, stage_mirrors[row]);
            set_multiple(gauge->plane, gauge->lower / value, stage_rows[row], STATES);
        }
    }
    clear(gauge->values, VARIABLES);
    gauge->values[0] = 1.0;
    prove_upper(gauge);
    return is_settled(gauge, enough, optimality);
}

/* Start with t just too large, and with the feedback's inputs cut to their limits, or no moves. */
static void choose_basis(Gauge *gauge, double enough, int plain)
{
    const double most = 1.0 / larger(0.999 * gauge->lower, enough * (1.0 - boundary));
    double pair[PAIR], next[STATES], *const coasting = gauge->row;
    int stage = 0, k;
    set_slot(gauge->slots, -1, 0.0, most, most, 1.0);
    reset_edges(gauge);
    copy(pair, gauge->point, STATES);
    clear(pair + STATES, INPUTS);
    for (k = 1; k < VARIABLES && plain; k++)
        set_slot(gauge->slots + k, -1 - k, -UNBOUNDED, UNBOUNDED, 0.0, 0.0);
    for (k = 1; k < VARIABLES && !plain; k++) {
        const long label = (long)first_basis[k - 1];
        for (; stage < HORIZON && stage < label / STAGE_ROWS; stage++) {
            advance(loop_map, pair, next);
            copy(pair, next, STATES);
        }
        coasting[k] = label < TERMINAL ? dot(stage_rows[label % STAGE_ROWS], pair)
                                       : dot(terminal_rows[label - TERMINAL], pair);
        set_row_slot(gauge->slots + k, label, most * coasting[k]);
    }
    for (k = 1; k < VARIABLES && !plain; k++) {
        gauge->edges[k][0] = -inner(first_edges[k - 1], coasting + 1, VARIABLES - 1);
        copy(gauge->edges[k] + 1, first_edges[k - 1], VARIABLES - 1);
    }
}

/* Multipliers that cancel on the moves give a plane, by weak duality. */
static void prove_bounds(Gauge *gauge)
{
    double on_pair[PAIR], *const weights = gauge->ratios, bound = 0.0, residual = 0.0;
    int pass, k;
    prove_upper(gauge);
    copy(weights, gauge->edges[0], VARIABLES);
    for (pass = 0; pass < 2; pass++) {
        if (pass) { /* Correct them once for what they leave. */
            gauge->row[0] -= 1.0;
            find_pivots(gauge);
            add_multiple(weights, -1.0, gauge->pivots, VARIABLES);
        }
        for (k = 0; k < VARIABLES; k++) {
            const Slot *slot = &gauge->slots[k];
            if (pass) gauge->slots[k].price = fabs(weights[k]);
            if (slot->label < 0 || (weights[k] < 0.0 && slot->floor <= -UNBOUNDED))
                weights[k] = 0.0;
        }
        sweep_back(gauge, gauge->slots, weights, VARIABLES, on_pair);
    }
    for (k = 0; k < VARIABLES; k++) {
        bound += weights[k] * (weights[k] > 0.0 ? 1.0 : gauge->slots[k].floor);
        if (k) residual += fabs(gauge->row[k]) * (1.0 + fabs(gauge->values[k]));
    }
    bound += residual;
    if (bound > 0.0 && gauge->row[0] > gauge->lower * bound) {
        gauge->lower = gauge->row[0] / bound;
        set_multiple(gauge->plane, 1.0 / bound, on_pair, STATES);
    }
}
