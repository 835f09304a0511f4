/* What a schedule costs with no limits. */

/* Return the cost from a state on, for a centre that stays put. A stage's root is a triangle,
 * packed by rows. */
static Real settled_cost(int stage, const Real state[])
{
    const Real *root = roots[stage];
    Real sum = 0;
    int i;
    for (i = 0; i < STATES; root += STATES - i++) {
        const Real part = inner(root, state + i, STATES - i);
        sum += part * part;
    }
    return sum;
}

#if PREVIEW
/* Return the cost of one sample at this distance from its centre, and find half of its gradient. */
static Real sample_cost(const Real pair[], Real slopes[])
{
    int i;
    for (i = 0; i < PAIR; i++) slopes[i] = inner(cost_matrix[i], pair, PAIR);
    return inner(slopes, pair, PAIR);
}

/* Take the problem's centres about the last one. Each is an equilibrium of its own load, so the
 * loads push the state by what the plant alone would take from that centre. */
static void follow_moves(Problem *problem, const Real last[])
{
    int sample, i;
    for (sample = 0; sample < PREVIEW; sample++) {
        Real *const move = problem->moves[sample], *const push = problem->pushes[sample];
        add_multiple(move, -1, last, PAIR);
        advance(sample_map, move, push);
        for (i = 0; i < STATES; i++) push[i] = move[i] - push[i];
    }
}
#endif

#if LOOKS_AHEAD
/* Move a pair on from one sample to the next, with its input held. */
static void pass_sample(const Problem *problem, int sample, Real pair[])
{
    Real next[STATES];
    advance(sample_map, pair, next);
    copy(pair, next, STATES);
#if PREVIEW
    if (sample < PREVIEW) add_multiple(pair, 1 / problem->level, problem->pushes[sample], STATES);
#else
    (void)problem;
    (void)sample;
#endif
}

/* Turn a row on the pair at one sample into a row on the pair before it, within a hold. */
static void pull_back_sample(Real row[PAIR])
{
    Real on_input[INPUTS];
    copy(on_input, row + STATES, INPUTS);
    pull_back(sample_map, row);
    add_multiple(row + STATES, 1, on_input, INPUTS);
}
#endif

/* Take a row on the pair at the start of a hold through the stage's feedback. Add its slopes in the
 * corrections to `slopes`, and leave a row on the state alone. */
static void close_loop(int stage, Real row[PAIR], Real slopes[])
{
    int i;
    for (i = 0; i < INPUTS; i++) {
        add_multiple(slopes, row[STATES + i], corrections[stage][i], INPUTS);
        add_multiple(row, row[STATES + i], gains[stage][i], STATES);
        row[STATES + i] = 0;
    }
}

#if PREVIEW
/* Return a schedule's least cost for centres that move, and find the corrections that give it.
 *
 * The cost is J + 2 g c + |c|^2 in the corrections c, so they are -g. A simulation with none gives
 * J, up to the first transmission after the preview, and a backward pass gives g. */
static Real look_ahead(
    const Problem *problem, int stage, Real offsets[HOLDS][INPUTS], Budget *budget)
{
    Real slopes[PREVIEW + LONGEST_LENGTH][PAIR], pair[PAIR], row[PAIR], value = 0;
    const Real *root;
    int stages[PREVIEW], sample = 0, hold, left, i;
    for (hold = 0; sample < PREVIEW; stage = (int)following[stages[hold++] = stage]) {
        if (!hold) copy(pair, problem->state, STATES);
        for (i = 0; i < INPUTS; i++) pair[STATES + i] = dot(gains[stage][i], pair);
        for (left = (int)period_lengths[stage_periods[stage]]; left--; sample++) {
            copy(row, pair, PAIR);
            if (sample < PREVIEW)
                add_multiple(row, -1 / problem->level, problem->moves[sample], PAIR);
            value += sample_cost(row, slopes[sample]);
            pass_sample(problem, sample, pair);
        }
    }
    spend(budget, sample * (3L * PAIR + 4 + 2 * INPUTS) * PAIR);
    value += settled_cost(stage, pair);
    clear(row, PAIR);
    for (i = 0, root = roots[stage]; i < STATES; root += STATES - i++)
        add_multiple(row + i, inner(root, pair + i, STATES - i), root, STATES - i);
    for (i = 0; i < HOLDS; i++) clear(offsets[i], INPUTS);
    while (hold--) {
        Real gradient[INPUTS];
        for (left = (int)period_lengths[stage_periods[stages[hold]]]; left--;) {
            pull_back_sample(row);
            add_multiple(row, 1, slopes[--sample], PAIR);
        }
        clear(gradient, INPUTS);
        close_loop(stages[hold], row, gradient);
        value -= inner(gradient, gradient, INPUTS);
        if (hold < HOLDS) set_multiple(offsets[hold], -1, gradient, INPUTS);
    }
    return value;
}
#endif
