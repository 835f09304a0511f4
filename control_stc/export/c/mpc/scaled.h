/* What the event trigger and the controller both need. */

/* Find z. One that is very far outside the domain is moved in along its ray. */
static void scale_state(const Real change[], Real state[])
{
    Real size;
    int i;
    for (i = 0; i < STATES; i++)
#if DELAY
        state[i] = long_inner(predictor[i], change, STC_NSTATES);
#else
        state[i] = change[i] / state_scale[i];
#endif
    if ((size = max_norm(state, STATES)) > farthest_state)
        set_multiple(state, farthest_state / size, state, STATES);
}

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
