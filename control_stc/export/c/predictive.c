/* The run time of a predictive controller of control-stc. Its header describes the controller.
 *
 * It works in z = (x - state_origin) / state_scale and v = (u - input_origin) / input_scale.
 * A state is a direction times a size, which keeps 1e-300 and 1e300 in range.
 */
#include "predictive.h"
#include <limits.h>
#include <math.h>
#include "double.h"
#include "arithmetic.h"
#include "tables.h"

#include "vectors.h"

#include "inputs.h"

#include "search/all.h"

#include "targets.h"

#include "estimator.h"

/* This stops the compilation if the header's size is not true. That is in bytes of 8 bits,
 * whereas sizeof counts in units of 16 bits on some signal processors. */
typedef char memory_has_the_stated_size[
    sizeof(stc_memory) * (CHAR_BIT / 8) == STC_MEMORY_BYTES ? 1 : -1];

/* Complete a problem that has its target, centre, level and offset. The error is the measurement's
 * gauge about the target. */
static void complete_problem(Problem *problem, Real error)
{
    const Real level = problem->level, least = problem->target.ultimate_bound;
    int i;
    problem->contraction =
        (contraction + problem->target.opposite) / (1 + problem->target.opposite);
    problem->limit_scale = least > 0 || level * widest > 1 ? 1 / level : widest;
    problem->disturbance_scale = least > 0 ? 1 / level : 0;
    problem->resting = least > 0 && error * problem->contraction <= least;
    problem->leeway = problem->recovering = 0;
    for (i = 0; i < PAIR; i++)
        problem->shift[i] = (problem->centre[i] - problem->target.point[i]) / level;
    for (i = 0; i < STATES; i++) problem->state[i] = problem->offset[i] - problem->shift[i];
    for (i = 0; i < INTERVALS; i++) {
#if EXPONENTIAL
        const Real factor = pow(problem->contraction, (Real)period_lengths[i] / period_lengths[0]);
#else
        const Real factor = problem->contraction;
#endif
        problem->caps[i] = least > 0 ? larger(factor * smaller(error, 1), least) / level : factor;
    }
#if !FACETS
    problem->cut_count = 0;
#endif
}

static void set_target(Problem *problem, const stc_memory *memory)
{
    const int tracking = memory->tracking != 0.0;
    if (tracking) copy(problem->target.point, memory->equilibrium, PAIR);
    else clear(problem->target.point, PAIR);
    problem->target.opposite = tracking ? memory->opposite : 0.0;
    problem->target.ultimate_bound = tracking ? memory->ultimate_bound : design_bound;
    copy(problem->centre, problem->target.point, PAIR);
}

/* State the problem for the state `size` times `ray`, where the ray has the gauge `unit`. Return 0
 * if the state is exactly at rest, with no disturbance to move it. */
static int set_problem(Work *work, const double ray[], double size, double unit)
{
    Problem *const problem = &work->problem;
    double direction[STATES], error;
    int i;
    copy(direction, ray, STATES);
    if (max_norm(problem->target.point, STATES) > 0.0) {
        for (i = 0; i < STATES; i++) direction[i] = ray[i] * size - problem->target.point[i];
        size = max_norm(direction, STATES);
        for (i = 0; i < STATES && size > 0.0; i++) direction[i] /= size;
        unit = level_about(&work->gauge, direction, problem->target.point, 0.0);
    }
    error = unit * size;
    problem->level = larger(error, problem->target.ultimate_bound);
    if (problem->level == 0.0) return 0;
    set_multiple(problem->offset, problem->level == error ? 1.0 / unit : size / problem->level,
                 direction, STATES);
    complete_problem(problem, error);
    return 1;
}

/* Find the input for a state within the domain, and return its period, or -1 if none passed. */
static int choose(
    Work *work, const double ray[], double size, double unit, int plans, double held[])
{
    const Problem *const problem = &work->problem;
    int period = -1, i;
    if (!set_problem(work, ray, size, unit)) {
        copy(held, problem->target.point + STATES, INPUTS);
        return plans ? STEADY_PERIOD : 0;
    }
    clear(held, INPUTS);
    if (!work->gauge.failed) {
        if (plans && (i = best_plan(work, held)) >= 0) period = sent_period(i);
        if (period < 0 && best_hold(work, held)) period = 0;
        /* A state may be outside by a rounding error, and then gets the boundary's input. */
        if (period < 0 && set_problem(work, ray, smaller(size, 1.0 / unit), unit)
            && last_resort(work, held))
            period = 0;
    }
    for (i = 0; i < INPUTS; i++) {
        if (period < 0) held[i] = dot(gains[quickest_stages[0]][i], problem->state);
        held[i] = problem->centre[STATES + i] + problem->level * held[i];
    }
    return period;
}

/* Decide for a finite state less its origin. Give the scaled pair, the period and a status. */
static int follow(
    Work *work, stc_memory *memory, double ray[], int plans, double pair[], int *period)
{
    Problem *const problem = &work->problem;
    double size = max_norm(ray, STATES), unit, *const held = pair + STATES;
    int inside, i;
    if (size == 0.0 || (size > 1e-30 && size < 1e30)) size = 1.0;
    for (i = 0; i < STATES; i++) ray[i] = ray[i] / size / state_scale[i];
    work->gauge.failed = 0;
    unit = gauge_of(&work->gauge, ray, 0.0);
    inside = unit * size <= 1.0 + boundary;
    set_multiple(pair, smaller(size, farthest_state / larger(unit, 1e-300)), ray, STATES);
    if (!inside) memory->predicted = 0.0; /* The estimate waits until the state is back. */
    set_target(problem, memory);
    apply_estimate(memory, pair, problem->centre);
    if (inside) {
        *period = choose(work, ray, size, unit, plans, held);
        return *period < 0 ? STC_GAVE_UP : STC_OK;
    }
    problem->fee_scale = 0; /* It transmits after each shortest hold in any case. */
    recover(work, pair, problem->centre, held);
    for (i = 0; i < INPUTS; i++) held[i] = problem->centre[STATES + i] + problem->level * held[i];
    return STC_OUTSIDE;
}

static int is_known(const stc_memory *memory, const double setpoint[])
{
    int i;
    for (i = 0; i < STC_NTRACKED; i++)
        if (memory->setpoint[i] != setpoint[i]) return 0;
    return memory->tracking != 0.0;
}

void stc_start(stc_memory *memory)
{
    clear(memory->setpoint, STC_NTRACKED);
    clear(memory->equilibrium, PAIR);
    clear(memory->prediction, STATES);
    clear(memory->estimate, STC_NESTIMATES);
    memory->opposite = memory->ultimate_bound = 0.0;
    memory->predicted = memory->tracking = memory->replaced = 0.0;
}

int stc_step(
    stc_memory *memory, const double x[], const double setpoint[], double u[], int *interval)
{
    Work work;
    double measured[STATES], ray[STATES], pair[PAIR], *const held = pair + STATES, used;
    const int usable = !setpoint || all_finite(setpoint, STC_NTRACKED);
    int status = STC_NOT_FINITE, period = 0, i;

    begin_work(&work, ULONG_MAX);
    if (!setpoint) memory->tracking = memory->replaced = 0.0;
    else if (usable && !is_known(memory, setpoint)) find_target(&work, memory, setpoint);
    copy(measured, x, STATES); /* u may overlap x. */
    for (i = 0; i < STATES; i++) ray[i] = measured[i] - state_origin[i];
    clear(pair, PAIR);
    if (all_finite(measured, STATES) && all_finite(ray, STATES))
        status = follow(&work, memory, ray, usable, pair, &period);

    /* Only an input that passed no check can be outside U by more than rounding. */
    if (!all_finite(held, INPUTS)) clear(held, INPUTS);
    used = larger(input_use(held), 1.0);
    for (i = 0; i < INPUTS; i++)
        u[i] = clipped(input_origin[i] + held[i] / used * input_scale[i], i);
    memory->predicted = 0.0;
    if (status == STC_OK) {
        for (i = 0; i < INPUTS; i++) held[i] = (u[i] - input_origin[i]) / input_scale[i];
        advance(hold_maps[period], pair, memory->prediction);
        memory->predicted = period + 1.0;
    }
#if RATE_ROWS
    else keep_rates(measured + STATES - INPUTS, u);
#endif
    *interval = status == STC_OK ? (int)period_lengths[period] : STC_FALLBACK_INTERVAL;
    return status == STC_OK && !usable ? STC_NOT_FINITE : status;
}

int stc_decide(const double x[], double u[], int *interval)
{
    stc_memory memory;
    stc_start(&memory);
    return stc_step(&memory, x, 0, u, interval);
}
