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

/* These two take most of a decision. They are unrolled, so that their sums run side by side. */
static inline double inner(const double a[], const double b[], int count)
{
    double even = a[0] * b[0], odd;
    int i;
    if (count < 2) return even;
    odd = a[1] * b[1];
    for (i = 2; i + 1 < count; i += 2) {
        even += a[i] * b[i];
        odd += a[i + 1] * b[i + 1];
    }
    return i < count ? even + odd + a[i] * b[i] : even + odd;
}

static inline void add_multiple(double sum[], double factor, const double term[], int count)
{
    int i;
    for (i = 0; i + 4 <= count; i += 4) {
        const double a = sum[i] + factor * term[i], b = sum[i + 1] + factor * term[i + 1];
        const double c = sum[i + 2] + factor * term[i + 2], d = sum[i + 3] + factor * term[i + 3];
        sum[i] = a;
        sum[i + 1] = b;
        sum[i + 2] = c;
        sum[i + 3] = d;
    }
    /* If i runs on from above, gcc 12 for ARM warns of an overflow that cannot happen. */
    for (i = count - count % 4; i < count; i++) sum[i] += factor * term[i];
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
