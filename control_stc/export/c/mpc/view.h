/* From the whole state, in the plant's own units, to the scaled state z. */

/* Find the whole state less the domain's centre, and return whether it is finite. That comes before
 * any scaling, so that values far from zero lose no more digits than they must. */
static int find_change(const Real x[], Real change[])
{
    Real size;
    int i;
    if (!all_finite(x, STC_NSTATES)) return 0;
    for (i = 0; i < STC_NSTATES; i++) change[i] = x[i] - whole_origin[i];
    if ((size = max_norm(change, STC_NSTATES)) <= ENORMOUS) return 1;
    if (!all_finite(change, STC_NSTATES)) return 0;
    for (i = 0; i < STC_NSTATES; i++) change[i] = change[i] / size * ENORMOUS;
    return 1;
}

/* Set every field of a struct to 0. */
static void erase(void *start, unsigned long size)
{
    while (size--) ((unsigned char *)start)[size] = 0;
}

/* A long sum gathers less rounding if it is taken in blocks. */
static Real long_inner(const Real a[], const Real b[], int count)
{
    Real sum = 0;
    int at;
    for (at = 0; at + SUM_BLOCK < count; at += SUM_BLOCK) sum += inner(a + at, b + at, SUM_BLOCK);
    return sum + inner(a + at, b + at, count - at);
}

#if TRACKED
static int is_same(const Real a[], const Real b[], int count)
{
    int i;
    for (i = 0; i < count; i++)
        if (a[i] != b[i]) return 0;
    return 1;
}
#endif

/* Return the row of a preview for so many samples ahead. Its last row lasts. */
#define AHEAD(samples) ((samples) < STC_PREVIEW ? (int)(samples) : STC_PREVIEW)

/* A set point can differ from what the last decision saw of it, and beyond what that saw. */
enum { NEW_SETPOINT = 1, ANNOUNCED_SETPOINT = 2 };

#if MEASURED
/* Find one sample's measured loads. A value that cannot be used gives way to the last one. */
static void read_measured(const stc_memory *memory, const Real measured[], int sample, Real loads[])
{
    int i;
    for (i = 0; i < MEASURED; i++) {
        loads[i] = memory->loads[i];
        if (measured && all_finite(measured + sample * MEASURED + i, 1)) {
            const Real load = measured[sample * MEASURED + i] - measured_origin[i];
            if (ABS(load) < wild * wild) loads[i] = load;
        }
    }
}
#endif
