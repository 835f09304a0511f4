/* What a run learns from noisy states or from an observer. A few Kalman filters with fixed gains
 * run side by side, and their estimates are blended by how well each has predicted. */

/* Return exp(-x) for an x of at least 0. The C library's version may compute in a wider type. */
static Real decay(Real x)
{
    Real sum = 1;
    int halvings = 0, term;
    if (!(x < 64)) return 0;
    for (; 4 * x > 1; x /= 2) halvings++;
    for (term = sizeof(Real) * CHAR_BIT > 32 ? 12 : 6; term; term--) sum = 1 - sum * x / (Real)term;
    while (halvings--) sum *= sum;
    return sum;
}

/* Update the loads after a prediction has missed by `error`. `model` tells over how many
 * samples. */
static void learn(stc_memory *memory, int model, const Real error[])
{
    Real next[FILTERS][LOADS], chances[FILTERS], misfits[FILTERS], sensed[SENSED];
    Real least = LARGEST, total = 0;
    int filter, i;
    for (i = 0; i < SENSED; i++) sensed[i] = inner(filter_sensing[model][i], error, OWN_STATES);
    for (filter = 0; filter < FILTERS; filter++) {
        Real mixed[LOADS], innovation[SENSED];
        /* Each filter starts from a blend of all, by the chance that they have given way to it. */
        chances[filter] = inner(filter_switching[model][filter], memory->chances, FILTERS);
        clear(mixed, LOADS);
        for (i = 0; i < FILTERS; i++) {
            const Real chance = filter_switching[model][filter][i] * memory->chances[i];
            add_multiple(mixed, chance / chances[filter], memory->filters[i], LOADS);
        }
        copy(mixed, memory->loads, MEASURED);
        for (i = 0; i < SENSED; i++)
            innovation[i] = sensed[i] - inner(filter_observation[model][i], mixed, LOADS);
        misfits[filter] = filter_log_sizes[model][filter];
        for (i = 0; i < SENSED; i++) {
            const Real white = inner(filter_whitening[model][filter][i], innovation, SENSED);
            misfits[filter] += white * white;
        }
        for (i = 0; i < LOADS; i++)
            next[filter][i] = inner(filter_transition[model][i], mixed, LOADS)
                            + inner(filter_gains[model][filter][i], innovation, SENSED);
        if (!all_finite(next[filter], LOADS) || !all_finite(misfits + filter, 1)) return;
        least = smaller(least, misfits[filter]);
    }
    if (!(least < wild * wild)) return;
    for (filter = 0; filter < FILTERS; filter++)
        total += chances[filter] *= decay((misfits[filter] - least) / 2);
    clear(memory->loads, LOADS);
    for (filter = 0; filter < FILTERS; filter++) {
        memory->chances[filter] = chances[filter] / total;
        copy(memory->filters[filter], next[filter], LOADS);
        add_multiple(memory->loads, memory->chances[filter], next[filter], LOADS);
    }
    note_variances(memory, model, inner(memory->chances, filter_whites, FILTERS),
                   (Real)error_samples[model] * inner(memory->chances, filter_walks, FILTERS));
}
