/* Small vectors. A pair is a scaled state and a scaled input, one after the other. */
#define PAIR (STATES + INPUTS)

static double larger(double a, double b)
{
    return a > b ? a : b;
}

static double smaller(double a, double b)
{
    return a < b ? a : b;
}

static double inner(const double a[], const double b[], int count)
{
    double sum = a[0] * b[0];
    int i;
    for (i = 1; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static void add_multiple(double sum[], double factor, const double term[], int count)
{
    int i;
    for (i = 0; i < count; i++) sum[i] += factor * term[i];
}

static void set_multiple(double product[], double factor, const double from[], int count)
{
    int i;
    for (i = 0; i < count; i++) product[i] = factor * from[i];
}

static void copy(double to[], const double from[], int count)
{
    int i;
    for (i = 0; i < count; i++) to[i] = from[i];
}

static void clear(double values[], int count)
{
    int i;
    for (i = 0; i < count; i++) values[i] = 0.0;
}

static double peak(const double values[], int count)
{
    double most = 0.0;
    int i;
    for (i = 0; i < count; i++) most = larger(fabs(values[i]), most);
    return most;
}

static int all_finite(const double values[], int count)
{
    int i;
    for (i = 0; i < count; i++)
        if (!(magnitude(values[i]) <= LARGEST)) return 0;
    return 1;
}

/* Find the state that a map makes of a pair. */
static void advance(const double map[STATES][PAIR], const double pair[], double state[])
{
    int i;
    for (i = 0; i < STATES; i++) state[i] = inner(map[i], pair, PAIR);
}

/* Turn a row on the state after a map into one on the pair before it. */
static void pull_back(const double map[STATES][PAIR], double row[PAIR])
{
    double after[STATES];
    int i;
    copy(after, row, STATES);
    set_multiple(row, after[0], map[0], PAIR);
    for (i = 1; i < STATES; i++) add_multiple(row, after[i], map[i], PAIR);
}

/* A row of a table stands for two: itself, and its negative times its mirror, which may be 0.
 * Return the larger of their values, given the first. */
static double either_side(double value, double mirror)
{
    return larger(value, -mirror * value);
}
