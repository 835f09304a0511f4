/* A gauge as a linear program, solved by the dual simplex method with bound flipping.
 *
 * The basis has one slot for each variable. A slot fixes one row at the value `held`, between the
 * row's floor and its ceiling, and its `price` is the size of the row's multiplier. Column k of
 * `edges`, the inverse of the basis, is the direction along which only slot k changes. The row
 * with the label -1 - i is the variable i itself.
 *
 * The method is not trusted: from what it finds, each kind of set proves an upper and a lower
 * bound of the gauge.
 */
typedef struct {
    long label;
    Real floor, ceiling, held, price;
} Slot;

typedef struct {
    Real edges[VARIABLES][VARIABLES], values[VARIABLES];
    Real row[VARIABLES], pivots[VARIABLES], ratios[VARIABLES];
    Slot slots[VARIABLES];
    Real point[STATES], lower, upper;
    /* The plane that proves the lower bound, and the input that proves the point's contraction. */
    Real plane[STATES], input[INPUTS];
#if ROW_MARGINS
    /* The factors that give both sides of each row the bound 1, once its margin is taken off, and
     * the most by which a margin raised one. */
    Real scales[ROWS][2], widest_scale;
    /* The plane's margin for each period. */
    Real plane_margins[INTERVALS];
#endif
    Budget *budget;
    int failed;
} Gauge;

/* Each kind of set provides these. */
static int bound_quickly(Gauge *gauge, Real enough);
static void choose_basis(Gauge *gauge, Real enough, int plain);
static void write_row(Gauge *gauge, long label);
static Real find_broken(const Gauge *gauge, Slot *entering);
static void prove_bounds(Gauge *gauge);

static void set_slot(Slot *slot, long label, Real least, Real most, Real held, Real price)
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
    Real sum[VARIABLES];
    int i;
    clear(sum, VARIABLES);
    for (i = 0; i < VARIABLES; i++)
        if (gauge->row[i] != 0) add_multiple(sum, gauge->row[i], gauge->edges[i], VARIABLES);
    copy(gauge->pivots, sum, VARIABLES);
}

/* Update the inverse of the basis, as `row` takes the place of the leaving slot's row. */
static void exchange(Gauge *gauge, int leaving)
{
    const Real inverse = 1 / gauge->pivots[leaving];
    Real pivots[VARIABLES];
    int i;
    copy(pivots, gauge->pivots, VARIABLES);
    for (i = 0; i < VARIABLES; i++) {
        const Real share = gauge->edges[i][leaving] * inverse;
        if (share == 0) continue;
        add_multiple(gauge->edges[i], -share, pivots, VARIABLES);
        gauge->edges[i][leaving] = share;
    }
}

static void follow_edge(Gauge *gauge, int slot, Real distance)
{
    int i;
    for (i = 0; i < VARIABLES; i++) gauge->values[i] += distance * gauge->edges[i][slot];
}

static void reset_edges(Gauge *gauge)
{
    int i;
    for (i = 0; i < VARIABLES; i++) {
        clear(gauge->edges[i], VARIABLES);
        gauge->edges[i][i] = 1;
    }
}

/* Invert the basis afresh, without the rounding errors of the updates. Return 0 if singular. */
static int factorise(Gauge *gauge)
{
    int slot, i, best;
    reset_edges(gauge);
    for (slot = 0; slot < VARIABLES; slot++) {
        const long label = gauge->slots[slot].label;
        if (!has_budget(gauge->budget)) return 0;
        spend(gauge->budget, PIVOT_WORK);
        if (label < 0) {
            clear(gauge->row, VARIABLES);
            gauge->row[-1 - label] = 1;
        } else {
            write_row(gauge, label);
        }
        find_pivots(gauge);
        for (best = i = slot; i < VARIABLES; i++)
            if (ABS(gauge->pivots[i]) > ABS(gauge->pivots[best])) best = i;
        if (!(ABS(gauge->pivots[best]) > 0)) return 0;
        exchange(gauge, best);
        for (i = 0; i < VARIABLES && best != slot; i++) {
            const Real entry = gauge->edges[i][best];
            gauge->edges[i][best] = gauge->edges[i][slot];
            gauge->edges[i][slot] = entry;
        }
    }
    return 1;
}

/* Bring into the basis a row that is above its bound by the excess, or below it if the excess is
 * negative. The slots that can reduce the excess move to their other bounds, the cheapest first.
 * The slot that removes the last of it leaves the basis. Return 0 if none can. */
static int pivot(Gauge *gauge, Slot entering, Real excess)
{
    const Real sign = excess > 0 ? 1 : -1;
    int leaving = -1, flips, k;
    write_row(gauge, entering.label);
    find_pivots(gauge);
    for (k = 0; k < VARIABLES; k++) {
        const Slot *slot = &gauge->slots[k];
        const Real slope = sign * gauge->pivots[k];
        const int helps = slope > 0 ? slot->held > slot->floor : slot->held < slot->ceiling;
        gauge->ratios[k] =
            helps && ABS(slope) > least_pivot ? slot->price / ABS(slope) : LARGEST;
    }
    for (flips = 0; flips < VARIABLES && leaving < 0; flips++) {
        Real bound, distance;
        int next = 0;
        for (k = 1; k < VARIABLES; k++)
            if (gauge->ratios[k] < gauge->ratios[next]) next = k;
        if (!(gauge->ratios[next] < LARGEST)) break;
        bound = sign * gauge->pivots[next] > 0 ? gauge->slots[next].floor
                                                 : gauge->slots[next].ceiling;
        distance = bound - gauge->slots[next].held;
        if (sign * (excess + gauge->pivots[next] * distance) <= feasibility / 2) {
            leaving = next;
        } else {
            follow_edge(gauge, next, distance);
            excess += gauge->pivots[next] * distance;
            gauge->slots[next].held = bound;
            gauge->slots[next].price *= -1;
            gauge->ratios[next] = LARGEST;
        }
    }
    if (leaving < 0) return 0;
    entering.price = gauge->slots[leaving].price / ABS(gauge->pivots[leaving]);
    for (k = 0; k < VARIABLES; k++) {
        const Real change = entering.price * ABS(gauge->pivots[k]);
        Slot *slot = &gauge->slots[k];
        slot->price = ABS(slot->price + (gauge->ratios[k] < LARGEST ? -change : change));
    }
    gauge->slots[leaving] = entering;
    exchange(gauge, leaving);
    follow_edge(gauge, leaving, -excess);
    return 1;
}

/* Starting from the present basis, pivot until no row is broken. */
static void optimise(Gauge *gauge)
{
    int i;
    clear(gauge->values, VARIABLES);
    for (i = 0; i < VARIABLES; i++) {
        follow_edge(gauge, i, gauge->slots[i].held);
        /* Unequal prices above zero keep the method from cycling. */
        gauge->slots[i].price += perturbation * (1 + (Real)(i * 633L % 1024) / 1024);
    }
    for (i = 0; i < PIVOTS && has_budget(gauge->budget); i++) {
        Slot entering;
        const Real excess = find_broken(gauge, &entering);
        spend(gauge->budget, PIVOT_WORK);
        if (excess == 0 || !pivot(gauge, entering, excess)) break;
    }
}

static int is_settled(const Gauge *gauge, Real enough, Real gap)
{
    return gauge->upper <= enough || gauge->upper - gauge->lower <= gap * gauge->lower;
}

/* Return an upper bound of the gauge. If that is above `enough`, it is the gauge itself and `plane`
 * is a tangent at the point, unless `failed` has been set. A lower bound is left in `lower`. */
static Real solve_gauge(Gauge *gauge, const Real point[], Real enough)
{
    const Real size = max_norm(point, STATES);
    int attempt, i;
    clear(gauge->plane, STATES);
    clear(gauge->input, INPUTS);
    gauge->lower = 0;
    if (!all_finite(point, STATES)) {
        gauge->failed = 1;
        return LARGEST;
    }
    if (size == 0) return 0;
    for (i = 0; i < STATES; i++) gauge->point[i] = point[i] / size;
    enough /= size;
    gauge->upper = LARGEST;
    spend(gauge->budget, PIVOT_WORK);
    if (!bound_quickly(gauge, enough)) {
        /* There are two bases to start from. Each start is resumed twice with a fresh inverse. */
        for (attempt = 0; attempt < 6 && !is_settled(gauge, enough, optimality); attempt++) {
            if (!has_budget(gauge->budget)) break;
            if (attempt % 3 == 0) choose_basis(gauge, enough, attempt > 0);
            else if (!factorise(gauge)) continue;
            optimise(gauge);
            prove_bounds(gauge);
            spend(gauge->budget, 3L * PIVOT_WORK);
        }
        if (!is_settled(gauge, enough, most_slack)) gauge->failed = 1;
    }
    set_multiple(gauge->input, size, gauge->input, INPUTS);
    gauge->lower *= size;
    return size * gauge->upper;
}
