/* The filter of the true state, the loads and the errors of the inputs' gains, in that order.
 *
 * A few Kalman filters run side by side, each for another guess of how restless the load is, and
 * are blended by how well each has predicted. All is scaled, and taken about the domain's centre.
 * Nothing that is learnt bears on the guarantee.
 */
#define FIRST_GAIN (OWN_STATES + LEARNT)
#define SERIES_TERMS (sizeof(Real) * CHAR_BIT > 32 ? 14 : 6)

/* Return exp(-x) for an x of at least 0. The C library's version may compute in a wider type. */
static Real decay(Real x)
{
    Real sum = 1;
    int halvings = 0, term;
    if (!(x < 64)) return 0;
    for (; 4 * x > 1; x /= 2) halvings++;
    for (term = SERIES_TERMS; term; term--) sum = 1 - sum * x / (Real)term;
    while (halvings--) sum *= sum;
    return sum;
}

/* Return the logarithm of a positive x. Each square root halves it, until a series is quick. */
static Real logarithm(Real x)
{
    Real factor = 2, sum = 0;
    int term;
    for (; (2 * x > 3 || 3 * x < 2) && factor < 4096; factor *= 2) x = SQRT(x);
    x = (x - 1) / (x + 1);
    for (term = SERIES_TERMS; term--;) sum = 1 / (Real)(2 * term + 1) + sum * x * x;
    return factor * x * sum;
}

/* Return the estimate of one entry, over all modes. */
static Real filtered(const stc_memory *memory, int at)
{
    Real sum = 0;
    int mode;
    for (mode = 0; mode < MODES; mode++) sum += memory->chances[mode] * memory->means[mode][at];
    return sum;
}

/* Put in another Gaussian of the state, and keep all else that was learnt. */
static void restart_filter(
    stc_memory *memory, const Real change[], const Real covariance[OWN_STATES][OWN_STATES])
{
    int mode, i, k;
    for (mode = 0; mode < MODES; mode++)
        for (i = 0; i < OWN_STATES; i++) {
            memory->means[mode][i] = within(change[i] / state_scale[i], wild);
            for (k = 0; k < FILTERED; k++)
                memory->covariances[mode][i][k] = memory->covariances[mode][k][i] =
                    k < OWN_STATES ? covariance[i][k] : 0;
        }
    memory->uncorrected = 0;
}

static void start_filter(stc_memory *memory)
{
    int mode, i;
    memory->white = 1;
    memory->walk = first_walk;
    copy(memory->chances, first_chances, MODES);
    for (mode = 0; mode < MODES; mode++)
        for (i = 0; i < FILTERED; i++) memory->covariances[mode][i][i] = first_variances[mode][i];
}

/* Let each mode give way within the samples of a `model`. What is given up forms one Gaussian, which
 * is shared out again by the modes' odds. */
static void mix_modes(stc_memory *memory, int model)
{
    const Real *const leavings = mode_leavings[model];
    Real shares[MODES], kept[MODES], gaps[MODES][FILTERED];
    const Real total = inner(leavings, memory->chances, MODES);
    int mode, i, k;
    for (mode = 0; mode < MODES; mode++) {
        const Real staying = memory->chances[mode] * (1 - leavings[mode]);
        shares[mode] = memory->chances[mode] * leavings[mode] / total;
        memory->chances[mode] = staying + mode_odds[mode] * total;
        kept[mode] = staying / memory->chances[mode];
        memory->jumps[mode] =
            mode_jumps[model][mode] * mode_odds[mode] * total / memory->chances[mode];
    }
    for (i = 0; i < FILTERED; i++) {
        Real common = 0;
        for (mode = 0; mode < MODES; mode++) common += shares[mode] * memory->means[mode][i];
        for (mode = 0; mode < MODES; mode++) {
            gaps[mode][i] = memory->means[mode][i] - common;
            memory->means[mode][i] -= (1 - kept[mode]) * gaps[mode][i];
        }
        for (k = 0; k <= i; k++) {
            for (common = 0, mode = 0; mode < MODES; mode++)
                common += shares[mode]
                        * (memory->covariances[mode][i][k] + gaps[mode][i] * gaps[mode][k]);
            for (mode = 0; mode < MODES; mode++)
                memory->covariances[mode][k][i] = memory->covariances[mode][i][k] =
                    kept[mode] * memory->covariances[mode][i][k]
                    + (1 - kept[mode]) * (common + kept[mode] * gaps[mode][i] * gaps[mode][k]);
        }
    }
}

/* Keep each variance below its cap, even where no reading shows it. */
static void cap_variances(Real mean[], Real covariance[FILTERED][FILTERED])
{
    int i, k;
    for (i = 0; i < FILTERED; i++) {
        mean[i] = within(mean[i], wild);
        if (covariance[i][i] > variance_caps[i]) {
            const Real share = SQRT(variance_caps[i] / covariance[i][i]);
            for (k = 0; k < FILTERED; k++) covariance[i][k] *= share;
            for (k = 0; k < FILTERED; k++) covariance[k][i] *= share;
        }
    }
}

/* Move on by one sample. `signals` has the whole state, the input that is sent and the measured
 * loads. `model` tells how many samples are expected between two readings. */
static void predict_filter(stc_memory *memory, const Real signals[], int model)
{
    /* `late` has the effect of each input that may be yet to come. */
    Real moving[OWN_STATES][FILTERED], drift[OWN_STATES], late[OWN_STATES][INPUTS], moved = 0;
    int mode, i, k;
    if (!memory->uncorrected) mix_modes(memory, model);
    if (memory->uncorrected < MOST_SAMPLES) memory->uncorrected++;
    for (i = 0; i < OWN_STATES; i++) {
        copy(moving[i], filter_transition[i], FILTERED);
        clear(late[i], INPUTS);
        drift[i] = filter_drift[i];
        for (k = 0; k < TAPS; k++) {
            const Real effect = filter_taps[i][k] * signals[OWN_STATES + tap_places[k]];
            drift[i] += effect;
#if GAINS
            moving[i][FIRST_GAIN + tap_places[k] % INPUTS] += effect;
            late[i][tap_places[k] % INPUTS] += effect - filter_taps[i][k] * memory->lagging[k];
#endif
        }
        moved += inner(late[i], late[i], INPUTS);
#if MEASURED
        drift[i] += inner(filter_measured[i], signals + STC_NSTATES + INPUTS, MEASURED);
#endif
    }
    memory->moved = larger(move_fading * memory->moved, smaller(moved / least_move, ENORMOUS));
    for (k = 0; k < TAPS; k++)
        memory->lagging[k] +=
            (signals[OWN_STATES + tap_places[k]] - memory->lagging[k]) / lag_samples;
    for (mode = 0; mode < MODES; mode++) {
        Real (*const covariance)[FILTERED] = memory->covariances[mode];
        Real product[OWN_STATES][FILTERED], next[OWN_STATES];
        for (i = 0; i < OWN_STATES; i++) {
            next[i] = drift[i] + inner(moving[i], memory->means[mode], FILTERED);
            for (k = 0; k < FILTERED; k++) product[i][k] = inner(moving[i], covariance[k], FILTERED);
        }
        copy(memory->means[mode], next, OWN_STATES);
        /* Only one triangle is computed, since an unstable plant would amplify any difference. */
        for (i = 0; i < FILTERED; i++)
            for (k = 0; k <= i; k++) {
                Real sum = filter_pushes[mode][i][k] + memory->jumps[mode] * filter_stepping[i][k];
                if (i >= OWN_STATES) sum += k < OWN_STATES ? product[k][i] : covariance[i][k];
                else
                    sum += inner(product[i], moving[k], FILTERED)
                         + lag_variance * inner(late[i], late[k], INPUTS);
                covariance[k][i] = covariance[i][k] = sum;
            }
        cap_variances(memory->means[mode], covariance);
    }
}

#if STOCK
#include "band.h"

#endif
/* Correct every mode with one scaled reading, and add to how badly each has predicted. */
static void take_reading(stc_memory *memory, int reading, Real value, Real misfits[])
{
    const Real *const row = filter_sensing[reading];
    Real shown[MODES][FILTERED], variances[MODES], innovations[MODES], least = LARGEST;
    int mode, i, k;
    for (mode = 0; mode < MODES; mode++) {
        Real square;
        for (i = 0; i < FILTERED; i++)
            shown[mode][i] = inner(memory->covariances[mode][i], row, OWN_STATES);
        variances[mode] = larger(inner(shown[mode], row, OWN_STATES), 0) + filter_noise[reading];
        innovations[mode] = value - inner(memory->means[mode], row, OWN_STATES);
#if STOCK
        if (memory->silent[reading]) {
            const Real band = memory->band[reading] / reading_scale[reading];
            least = smaller(least, cut_to_band(band, innovations + mode, variances + mode, misfits + mode));
            continue;
        }
#endif
        square = smaller(innovations[mode] * innovations[mode] / variances[mode], ENORMOUS);
        misfits[mode] += square + logarithm(variances[mode]);
        least = smaller(least, square);
    }
    for (mode = 0; mode < MODES; mode++) {
        Real (*const covariance)[FILTERED] = memory->covariances[mode];
        /* A reading that no mode expects says nothing of a gain, or of any error of the model. */
        const int first = least > far_outlier ? FIRST_SLOW : least > outlier ? FIRST_GAIN : FILTERED;
        for (i = first; i < FILTERED; i++)
            for (shown[mode][i] = 0, k = 0; k < first; k++) covariance[i][k] = covariance[k][i] = 0;
        for (i = 0; i < FILTERED; i++) {
            const Real gain = shown[mode][i] / variances[mode];
            /* Until the input moves, gains are allowed for but not corrected. */
            const int count = i >= FIRST_GAIN && NOISY && memory->moved < 1 ? FIRST_GAIN : i + 1;
            Real *const mean = memory->means[mode] + i;
            if (count > i) *mean = within(*mean + gain * innovations[mode], wild);
            /* This outweighs the rounding of the difference, which so stays positive. */
            if (count > i) covariance[i][i] += filter_rounding * covariance[i][i];
            for (k = 0; k < count; k++) covariance[k][i] = covariance[i][k] -= gain * shown[mode][k];
        }
    }
}

/* Correct the filter with the innovations about a state, but for those that are `unread`. */
static void correct_filter(
    stc_memory *memory, const Real change[], const Real innovation[], const int32_t unread[])
{
    const Real seen = smaller(memory->samples + first_walk_samples, walk_span);
    const Real samples = (Real)memory->uncorrected;
    Real misfits[MODES], state[OWN_STATES], least = LARGEST, total = 0, white = 0;
    int count = 0, i;
    clear(misfits, MODES);
    for (i = 0; i < OWN_STATES; i++) state[i] = change[i] / state_scale[i];
    for (i = 0; i < READINGS; i++) {
        const Real value =
            innovation[i] / reading_scale[i] + inner(filter_sensing[i], state, OWN_STATES);
        if ((unread && unread[i]) || !all_finite(&value, 1) || ABS(value) >= wild) continue;
        take_reading(memory, i, value, misfits);
        count++;
    }
    if (!count) return;
    for (i = 0; i < MODES; i++) least = smaller(least, misfits[i]);
    for (i = 0; i < MODES; i++) total += memory->chances[i] *= decay((misfits[i] - least) / 2);
    set_multiple(memory->chances, 1 / total, memory->chances, MODES);
    if (!memory->uncorrected) return;
    for (i = 0; i < MODES; i++) {
        /* Doubt about the load unsettles a long hold just as a white load does. */
        Real variance = mode_whites[i];
        int at;
        for (at = OWN_STATES; at < FIRST_SLOW; at++)
            variance += memory->covariances[i][at][at] * level_shares[at];
        white += memory->chances[i] * smaller(variance, white_growth * memory->white);
    }
    memory->white += (white - memory->white) / smaller((Real)memory->updates + 1, white_span);
    memory->walk +=
        (inner(memory->chances, mode_walks, MODES) - memory->walk) * samples / (seen + samples);
    memory->samples = smaller(memory->samples + samples, walk_span);
    if (memory->updates < MOST_SAMPLES) memory->updates++;
    memory->uncorrected = 0;
}
