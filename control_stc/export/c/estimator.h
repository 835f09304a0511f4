/* The estimate of a constant disturbance, from how far each hold ends from its prediction. */
#if ESTIMATES
static void update_estimate(stc_memory *memory, const Real state[])
{
    Real *const estimate = memory->estimate, miss[STATES], share = 1;
    int period, i;
    if (!(memory->predicted >= 1 && memory->predicted <= PERIODS)) return;
    period = (int)memory->predicted - 1;
    for (i = 0; i < STATES; i++)
        miss[i] = state[i] - memory->prediction[i] - inner(effects[period][i], estimate, ESTIMATES);
    for (i = 0; i < ESTIMATES; i++) {
        const Real moved = estimate[i] + dot(estimate_gains[period][i], miss);
        estimate[i] = smaller(larger(moved, estimate_lower[i]), estimate_upper[i]);
    }
    /* Where W is no box, go back toward its middle. */
    for (i = 0; i < SLANTS; i++) {
        const Real used = inner(slants[i], estimate, ESTIMATES)
                          - inner(slants[i], estimate_middle, ESTIMATES);
        if (used > slant_bounds[i] + slant_tolerances[i])
            share = smaller(share, slant_bounds[i] / used);
    }
    for (i = 0; i < ESTIMATES && share < 1; i++)
        estimate[i] = estimate_middle[i] + share * (estimate[i] - estimate_middle[i]);
}
#endif

/* Update the estimate, and move an equilibrium to the one that has the same outputs under it. */
static void apply_estimate(stc_memory *memory, const Real state[], Real centre[])
{
#if ESTIMATES
    int i;
    if (!all_finite(memory->estimate, ESTIMATES)) clear(memory->estimate, ESTIMATES);
    update_estimate(memory, state);
    for (i = 0; i < PAIR; i++) centre[i] += inner(estimate_shift[i], memory->estimate, ESTIMATES);
#else
    (void)memory;
    (void)state;
    (void)centre;
#endif
}
