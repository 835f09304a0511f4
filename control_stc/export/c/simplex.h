/* A gauge as a linear program, solved by the dual simplex method with bound flipping.
 *
 * Each slot of the basis holds one row at the value `held`, between its floor and its ceiling.
 * Column k of `edges` is the direction along which only slot k changes, and `prices` are the sizes
 * of the multipliers. The row with the label -1 - i is the variable i itself.
 *
 * Nothing rests on the method: the kind of set proves a bound from each side with what it finds.
 */
#define UNBOUNDED 1e30

typedef struct {
    long label;
    double floor, ceiling, held, price;
} Slot;

typedef struct {
    double edges[VARIABLES][VARIABLES], values[VARIABLES];
    double row[VARIABLES], pivots[VARIABLES], ratios[VARIABLES];
    Slot slots[VARIABLES];
    double point[STATES], lower, upper;
    /* A tangent at the point, and the input that proves the point's contraction. */
    double plane[STATES], input[INPUTS];
    int failed;
} Gauge;

/* Each kind of set provides these. */
static int bound_quickly(Gauge *gauge, double enough);
static void choose_basis(Gauge *gauge, double enough, int plain);
static void write_row(Gauge *gauge, long label);
static double find_broken(const Gauge *gauge, Slot *entering);
static void prove_bounds(Gauge *gauge);

static void set_slot(Slot *slot, long label, double least, double most, double held, double price)
{
    slot->label = label;
    slot->floor = least;
    slot->ceiling = most;
    slot->held = held;
    slot->price = price;
}

/* Find how `row` changes along each edge. */
static void find_pivots(Gauge *gauge)
{
    double sum[VARIABLES];
    int i;
    clear(sum, VARIABLES);
    for (i = 0; i < VARIABLES; i++)
        if (gauge->row[i] != 0.0) add_multiple(sum, gauge->row[i], gauge->edges[i], VARIABLES);
    copy(gauge->pivots, sum, VARIABLES);
}

/* Update the edges for `row` in place of a slot's. */
static void exchange(Gauge *gauge, int leaving)
{
    const double inverse = 1.0 / gauge->pivots[leaving];
    double pivots[VARIABLES];
    int i;
    copy(pivots, gauge->pivots, VARIABLES);
    for (i = 0; i < VARIABLES; i++) {
        const double share = gauge->edges[i][leaving] * inverse;
        if (share == 0.0) continue;
        add_multiple(gauge->edges[i], -share, pivots, VARIABLES);
        gauge->edges[i][leaving] = share;
    }
}

static void follow_edge(Gauge *gauge, int slot, double distance)
{
    int i;
    for (i = 0; i < VARIABLES; i++) gauge->values[i] += distance * gauge->edges[i][slot];
}

static void reset_edges(Gauge *gauge)
{
    int i;
    for (i = 0; i < VARIABLES; i++) {
        clear(gauge->edges[i], VARIABLES);
        gauge->edges[i][i] = 1.0;
    }
}

/* Find the edges from the slots alone, free of the rounding that updates gather. */
static int factorise(Gauge *gauge)
{
    int slot, i, best;
    reset_edges(gauge);
    for (slot = 0; slot < VARIABLES; slot++) {
        const long label = gauge->slots[slot].label;
        if (label < 0) {
            clear(gauge->row, VARIABLES);
            gauge->row[-1 - label] = 1.0;
        } else {
            write_row(gauge, label);
        }
        find_pivots(gauge);
        for (best = i = slot; i < VARIABLES; i++)
            if (fabs(gauge->pivots[i]) > fabs(gauge->pivots[best])) best = i;
        if (!(fabs(gauge->pivots[best]) > 0.0)) return 0;
        exchange(gauge, best);
        for (i = 0; i < VARIABLES && best != slot; i++) {
            const double entry = gauge->edges[i][best];
            gauge->edges[i][best] = gauge->edges[i][slot];
            gauge->edges[i][slot] = entry;
        }
    }
    return 1;
}

/* Bring in a row that is above its bound by the excess, or below it if that is negative. The slots
 * that can help go to their other bounds, the cheapest first, until one is left between its bounds.
 * That one leaves. */
static int mend(Gauge *gauge, Slot entering, double excess)
{
    const double sign = excess > 0.0 ? 1.0 : -1.0;
    int leaving = -1, flips, k;
    write_row(gauge, entering.label);
    find_pivots(gauge);
    for (k = 0; k < VARIABLES; k++) {
        const Slot *slot = &gauge->slots[k];
        const double slope = sign * gauge->pivots[k];
        const int helps = slope > 0.0 ? slot->held > slot->floor : slot->held < slot->ceiling;
        gauge->ratios[k] =
            helps && fabs(slope) > least_pivot ? slot->price / fabs(slope) : LARGEST;
    }
    for (flips = 0; flips < VARIABLES && leaving < 0; flips++) {
        double bound, distance;
        int next = 0;
        for (k = 1; k < VARIABLES; k++)
            if (gauge->ratios[k] < gauge->ratios[next]) next = k;
        if (!(gauge->ratios[next] < LARGEST)) break;
        bound = sign * gauge->pivots[next] > 0.0 ? gauge->slots[next].floor
                                                 : gauge->slots[next].ceiling;
        distance = bound - gauge->slots[next].held;
        if (sign * (excess + gauge->pivots[next] * distance) <= feasibility / 2) {
            leaving = next;
        } else {
            follow_edge(gauge, next, distance);
            excess += gauge->pivots[next] * distance;
            gauge->slots[next].held = bound;
            gauge->slots[next].price *= -1.0;
            gauge->ratios[next] = LARGEST;
        }
    }
    if (leaving < 0) return 0;
    entering.price = gauge->slots[leaving].price / fabs(gauge->pivots[leaving]);
    for (k = 0; k < VARIABLES; k++) {
        const double change = entering.price * fabs(gauge->pivots[k]);
        Slot *slot = &gauge->slots[k];
        slot->price = fabs(slot->price + (gauge->ratios[k] < LARGEST ? -change : change));
    }
    gauge->slots[leaving] = entering;
    exchange(gauge, leaving);
    follow_edge(gauge, leaving, -excess);
    return 1;
}

/* Mend broken rows, starting from the slots and their edges, until there is none. */
static void optimise(Gauge *gauge)
{
    int i;
    clear(gauge->values, VARIABLES);
    for (i = 0; i < VARIABLES; i++) {
        follow_edge(gauge, i, gauge->slots[i].held);
        /* With unequal prices above zero, the method does not go in circles. */
        gauge->slots[i].price += perturbation * (1.0 + (double)(i * 633L % 1024) / 1024.0);
    }
    for (i = 0; i < PIVOTS; i++) {
        Slot entering;
        const double excess = find_broken(gauge, &entering);
        if (excess == 0.0 || !mend(gauge, entering, excess)) break;
    }
}

static int is_settled(const Gauge *gauge, double enough, double gap)
{
    return gauge->upper <= enough || gauge->upper - gauge->lower <= gap * gauge->lower;
}

/* Return an upper bound of the gauge. If that is above `enough`, it is the gauge itself and `plane`
 * is a tangent, or else `failed` is set. */
static double gauge_of(Gauge *gauge, const double point[], double enough)
{
    const double size = peak(point, STATES);
    int attempt, i;
    clear(gauge->plane, STATES);
    clear(gauge->input, INPUTS);
    if (!all_finite(point, STATES)) {
        gauge->failed = 1;
        return LARGEST;
    }
    if (size == 0.0) return 0.0;
    for (i = 0; i < STATES; i++) gauge->point[i] = point[i] / size;
    enough /= size;
    gauge->lower = 0.0;
    gauge->upper = LARGEST;
    if (!bound_quickly(gauge, enough)) {
        /* Each of two first bases gets further tries from where it ended. */
        for (attempt = 0; attempt < 6 && !is_settled(gauge, enough, optimality); attempt++) {
            if (attempt % 3 == 0) choose_basis(gauge, enough, attempt > 0);
            else if (!factorise(gauge)) continue;
            optimise(gauge);
            prove_bounds(gauge);
        }
        if (!is_settled(gauge, enough, most_slack)) gauge->failed = 1;
    }
    set_multiple(gauge->input, size, gauge->input, INPUTS);
    return size * gauge->upper;
}
