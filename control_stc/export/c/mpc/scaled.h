/* The scaled state and the scaled input. */

/* Find z. One that is very far outside the domain is moved in along its ray. */
HELPER void scale_state(const Real change[], Real state[])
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

HELPER void find_held(const stc_memory *memory, Real held[])
{
    int i;
    for (i = 0; i < INPUTS; i++)
        held[i] = (memory->reply.input[i] - input_origin[i]) / input_scale[i];
}
