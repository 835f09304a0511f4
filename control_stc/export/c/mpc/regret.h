/* What the event trigger and the controller both need. */

/* Return the square of a change of the input, weighted by what it costs in one sample. */
static Real regret_rate(int timetable, const Real change[])
{
    Real sum = 0;
    int i;
    for (i = 0; i < INPUTS; i++) {
        const Real weighted = inner(regret_roots[timetable][i], change, INPUTS);
        sum += weighted * weighted;
    }
    return sum;
}

/* The scaled price of a transmission, for the time after this reply. */
#if PRICE_FOLLOWS
#define PRICE(reply) ((reply)->price)
#else
#define PRICE(reply) scaled_price
#endif
