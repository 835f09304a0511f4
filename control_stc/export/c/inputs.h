/* Keeps an input, in the plant's own units, within its plain bounds and its rate limits. */
static double clipped(double input, int k)
{
    return input < input_lower[k] ? input_lower[k]
         : input > input_upper[k] ? input_upper[k] : input;
}

#if RATE_ROWS
/* Return the least factor, of 1 or more, by which the rows must widen to hold to - from. */
static double excess(const double rows[][INPUTS], int count, const double from[], const double to[])
{
    double most = 1.0;
    int i, k;
    for (i = 0; i < count; i++) {
        double used = 0.0;
        for (k = 0; k < INPUTS; k++) used += rows[i][k] * (to[k] - from[k]);
        if (used > most) most = used;
    }
    return most;
}

/* Go from the last input toward u, as far as the rate limits allow. A last input that is unknown,
 * or itself outside the input limits, cannot be kept to. */
static void keep_rates(double last[], double u[])
{
    double factor;
    int k;
    for (k = 0; k < INPUTS; k++)
        if (!(magnitude(last[k]) <= LARGEST)) last[k] = u[k];
#if INPUT_ROWS
    factor = excess(input_rows, INPUT_ROWS, input_origin, last);
    for (k = 0; k < INPUTS && factor > 1.0; k++)
        last[k] = input_origin[k] + (last[k] - input_origin[k]) / factor;
#endif
    factor = excess(rate_rows, RATE_ROWS, last, u);
    for (k = 0; k < INPUTS; k++) u[k] = clipped(last[k] + (u[k] - last[k]) / factor, k);
}
#endif
