/* Small vectors. A pair is a scaled state and a scaled input, one after the other. */
#define PAIR (STATES + INPUTS)

HELPER Real larger(Real a, Real b)
{
    return a > b ? a : b;
}

HELPER Real smaller(Real a, Real b)
{
    return a < b ? a : b;
}

HELPER Real within(Real value, Real bound)
{
    return smaller(larger(value, -bound), bound);
}

/* These two take most of a decision. They are unrolled, so that their sums run side by side. */
HELPER Real inner(const Real a[], const Real b[], int count)
{
    Real even = a[0] * b[0], odd;
    int i;
    if (count < 2) return even;
    odd = a[1] * b[1];
    for (i = 2; i + 1 < count; i += 2) {
        even += a[i] * b[i];
        odd += a[i + 1] * b[i + 1];
    }
    return i < count ? even + odd + a[i] * b[i] : even + odd;
}

HELPER void add_multiple(Real sum[], Real factor, const Real term[], int count)
{
    int i;
    for (i = 0; i + 4 <= count; i += 4) {
        const Real a = sum[i] + factor * term[i], b = sum[i + 1] + factor * term[i + 1];
        const Real c = sum[i + 2] + factor * term[i + 2], d = sum[i + 3] + factor * term[i + 3];
        sum[i] = a;
        sum[i + 1] = b;
        sum[i + 2] = c;
        sum[i + 3] = d;
    }
    /* If i runs on from above, gcc 12 for ARM warns of an overflow that cannot happen. */
    for (i = count - count % 4; i < count; i++) sum[i] += factor * term[i];
}

HELPER void set_multiple(Real product[], Real factor, const Real from[], int count)
{
    int i;
    for (i = 0; i < count; i++) product[i] = factor * from[i];
}

HELPER void copy(Real to[], const Real from[], int count)
{
    int i;
    for (i = 0; i < count; i++) to[i] = from[i];
}

HELPER void clear(Real values[], int count)
{
    int i;
    for (i = 0; i < count; i++) values[i] = 0;
}

HELPER Real max_norm(const Real values[], int count)
{
    Real most = 0;
    int i;
    for (i = 0; i < count; i++) most = larger(ABS(values[i]), most);
    return most;
}

/* Find the state that a map [A B] makes of a pair. */
HELPER void advance(const Real map[STATES][PAIR], const Real pair[], Real state[])
{
    int i;
    for (i = 0; i < STATES; i++) state[i] = inner(map[i], pair, PAIR);
}

/* Turn a row on the state after a map into a row on the pair before it. */
HELPER void pull_back(const Real map[STATES][PAIR], Real row[PAIR])
{
    Real after[STATES];
    int i;
    copy(after, row, STATES);
    set_multiple(row, after[0], map[0], PAIR);
    for (i = 1; i < STATES; i++) add_multiple(row, after[i], map[i], PAIR);
}

/* Tables keep only one of two opposite limits. The other one is its negative times its mirror,
 * which is 0 if there is none. Given the value of the first, return the larger of both values. */
HELPER Real either_side(Real value, Real mirror)
{
    return larger(value, -mirror * value);
}
