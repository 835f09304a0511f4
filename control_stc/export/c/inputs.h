/* Keeps an input, in the plant's own units, within its plain bounds and its rate limits. */
static Real clipped(Real input, int k)
{
    return input < input_lower[k] ? input_lower[k]
         : input > input_upper[k] ? input_upper[k] : input;
}

#if RATE_ROWS
/* Return the least factor, of 1 or more, by which the rows must widen to hold to - from. */
static Real excess(const Real rows[][INPUTS], int count, const Real from[], const Real to[])
{
    Real most = 1;
    int i, k;
    for (i = 0; i < count; i++) {
        Real used = 0;
        for (k = 0; k < INPUTS; k++) used += rows[i][k] * (to[k] - from[k]);
        if (used > most) most = used;
    }
    return most;
}

/* Go from the last input toward u, as far as the rate limits allow. A last input that is unknown,
 * or itself outside the input limits, cannot be kept to. */
static void keep_rates(Real last[], Real u[])
{
    Real factor;
    int k;
    for (k = 0; k < INPUTS; k++)
        if (!all_finite(last + k, 1)) last[k] = u[k];
#if INPUT_ROWS
    factor = excess(input_rows, INPUT_ROWS, input_origin, last);
    for (k = 0; k < INPUTS && factor > 1; k++)
        last[k] = input_origin[k] + (last[k] - input_origin[k]) / factor;
#endif
    factor = excess(rate_rows, RATE_ROWS, last, u);
    for (k = 0; k < INPUTS; k++) u[k] = clipped(last[k] + (u[k] - last[k]) / factor, k);
}
#endif
