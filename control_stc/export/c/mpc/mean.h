/* What a run learns from exact states. The estimate of a load is the mean of what the errors of the
 * predictions have shown since the last outlier. */

/* Update the loads after a prediction has missed by `error`. `model` tells over how many
 * samples. */
static void learn(stc_memory *memory, int model, Real error[])
{
    const Real bound = outlier * outlier * memory->white + least_variances[model];
    Real loads[LOADS], changes[LOADS - MEASURED], worst = 0, counted = 0, jump = 0;
    int is_outlier, i;
    copy(loads, memory->loads, LOADS);
    copy(loads + MEASURED, memory->means, LEARNT);
    for (i = 0; i < OWN_STATES; i++) error[i] -= inner(error_effects[model][i], loads, LOADS);
    for (i = 0; i < LOADS - MEASURED; i++)
        changes[i] = inner(error_gains[model][i], error, OWN_STATES);
    if (!all_finite(changes, LOADS - MEASURED)) return;
    for (i = 0; i < LEARNT; i++) {
        const Real information = error_informations[model][i];
        Real square = changes[i] / error_deviations[model][i];
        if (!(ABS(square) < wild)) return;
        jump += square * square / information / LEARNT;
        /* The estimate's own error adds to each error, most of all just after a fresh start. */
        square *= square / (1 + information / larger(memory->weights[i], information));
        worst = larger(worst, square);
        counted += square / LEARNT;
    }
    is_outlier = worst > bound;
    /* A step of the load makes a few outliers in a row. Any more show a larger variance. */
    memory->streak = is_outlier ? memory->streak + 1 : 0;
    if (memory->streak <= step_outliers) counted = smaller(counted, bound);
    note_variances(memory, model, smaller(counted, most_counted), is_outlier ? jump : 0);

#if !FIXED_MEMORY
    for (i = 0; i < LEARNT; i++) {
        const Real kept = is_outlier ? 0 : smaller(memory->weights[i], load_span);
        memory->weights[i] = kept + error_informations[model][i];
    }
#endif
    for (i = 0; i < LEARNT && OFFSET_FREE; i++) {
#if FIXED_MEMORY
        memory->loads[MEASURED + i] = memory->means[i] += load_shares[model] * changes[i];
#else
        /* A mean that chance alone could give is not acted on. */
        const Real weight = memory->weights[i];
        const Real mean = memory->means[i] += error_informations[model][i] / weight * changes[i];
        const Real chance = outlier * outlier * memory->white / weight;
        const Real square = mean / load_spreads[i] * (mean / load_spreads[i]);
        const Real doubt = square > chance ? chance / square : 1;
        memory->loads[MEASURED + i] = mean * (1 - doubt * doubt);
#endif
    }
    for (i = LEARNT; i < LOADS - MEASURED && OFFSET_FREE && !is_outlier; i++)
        memory->loads[MEASURED + i] += model_shares[model] * changes[i];
}
