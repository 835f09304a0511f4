/* The nearest point within rows that arrive one at a time, by the dual active-set method of
 * Goldfarb and Idnani (1983). The distance only grows, so it is always a lower bound.
 *
 * The normals of the active rows are the orthonormal `basis` times an upper triangle, which is
 * packed by columns. Only the first `width` unknowns have appeared in a row so far.
 */
#define COLUMN(solver, j) ((solver)->triangle + (long)(j) * ((j) + 1) / 2)

typedef struct {
    Real point[UNKNOWNS], normal[UNKNOWNS];
    Real basis[UNKNOWNS][UNKNOWNS], triangle[UNKNOWNS * (UNKNOWNS + 1L) / 2];
    Real multipliers[UNKNOWNS], shares[UNKNOWNS], rates[UNKNOWNS];
    long labels[UNKNOWNS];
    int count, width;
} Nearest;

/* Take in more unknowns, which start at 0. */
static void widen(Nearest *solver, int width)
{
    int i;
    for (; solver->width < width; solver->width++) {
        solver->point[solver->width] = 0;
        for (i = 0; i < solver->count; i++) solver->basis[i][solver->width] = 0;
    }
}

static void restart(Nearest *solver, int width)
{
    solver->count = solver->width = 0;
    widen(solver, width);
}

static int is_active(const Nearest *solver, long label)
{
    int i;
    for (i = 0; i < solver->count; i++)
        if (solver->labels[i] == label) return 1;
    return 0;
}

static void rotate(Real *first, Real *second, Real cosine, Real sine)
{
    const Real turned = cosine * *first + sine * *second;
    *second = cosine * *second - sine * *first;
    *first = turned;
}

/* Drop an active row, and restore the triangle by Givens rotations. That frees one direction of the
 * basis, and `normal` gets back its component along that direction. */
static void release(Nearest *solver, int row)
{
    int i, j;
    for (j = row + 1; j < solver->count; j++) {
        const Real *column = COLUMN(solver, j);
        const Real length = SQRT(column[j - 1] * column[j - 1] + column[j] * column[j]);
        const Real cosine = column[j - 1] / length, sine = column[j] / length;
        for (i = j; i < solver->count; i++)
            rotate(COLUMN(solver, i) + j - 1, COLUMN(solver, i) + j, cosine, sine);
        for (i = 0; i < solver->width; i++)
            rotate(&solver->basis[j - 1][i], &solver->basis[j][i], cosine, sine);
        rotate(&solver->shares[j - 1], &solver->shares[j], cosine, sine);
        copy(COLUMN(solver, j - 1), column, j);
        solver->multipliers[j - 1] = solver->multipliers[j];
        solver->labels[j - 1] = solver->labels[j];
    }
    j = --solver->count;
    add_multiple(solver->normal, solver->shares[j], solver->basis[j], solver->width);
}

/* Remove from the unit `normal` its components along the basis, and keep them in `shares`. A second
 * pass of Gram-Schmidt follows if the first removed nearly all of it. */
static void orthogonalise(Nearest *solver)
{
    int pass, i;
    clear(solver->shares, solver->count);
    for (pass = 0; pass < 2; pass++) {
        Real taken = 0;
        for (i = 0; i < solver->count; i++) {
            const Real share = inner(solver->basis[i], solver->normal, solver->width);
            add_multiple(solver->normal, -share, solver->basis[i], solver->width);
            solver->shares[i] += share;
            taken += share * share;
        }
        if (taken < (Real)0.99) break;
    }
}

/* As the new row's multiplier grows by up to the stride, the others fall at their `rates`. Return
 * the row whose multiplier reaches 0 first, and shorten the stride to that point; or return -1. */
static int first_released(Nearest *solver, Real *stride)
{
    int found = -1, i;
    copy(solver->rates, solver->shares, solver->count);
    for (i = solver->count - 1; i >= 0; i--) {
        const Real rate = solver->rates[i] /= COLUMN(solver, i)[i];
        add_multiple(solver->rates, -rate, COLUMN(solver, i), i);
        if (rate > flat && solver->multipliers[i] < *stride * rate) {
            *stride = larger(solver->multipliers[i], 0) / rate;
            found = i;
        }
    }
    return found;
}

/* Move the point onto the row `normal`, which it breaks by the excess. Return 0 if no point keeps
 * that row and the active ones. */
static int impose(Nearest *solver, long label, Real excess, Budget *budget)
{
    const int width = solver->width;
    Real length = SQRT(inner(solver->normal, solver->normal, width)), multiplier = 0;
    int passes = solver->count + 1;
    if (!(length > flat)) return 0;
    set_multiple(solver->normal, length = 1 / length, solver->normal, width);
    excess *= length;
    spend(budget, (4L * solver->count + 4) * width);
    orthogonalise(solver);
    while (passes--) {
        const Real squared = inner(solver->normal, solver->normal, width);
        const int last = solver->count, moves = squared > dependent && last < width;
        Real stride = moves ? excess / squared : LARGEST;
        const int released = first_released(solver, &stride);
        spend(budget, (long)last * last / 2 + 3L * width);
        if (released < 0 && !moves) break;
        if (moves) {
            add_multiple(solver->point, -stride, solver->normal, width);
            excess -= stride * squared;
        }
        add_multiple(solver->multipliers, -stride, solver->rates, last);
        multiplier += stride;
        if (released < 0) {
            copy(COLUMN(solver, last), solver->shares, last);
            COLUMN(solver, last)[last] = length = SQRT(squared);
            set_multiple(solver->basis[last], 1 / length, solver->normal, width);
            solver->multipliers[last] = multiplier;
            solver->labels[solver->count++] = label;
            return 1;
        }
        if (!has_budget(budget)) break;
        spend(budget, 4L * (last - released) * (width + last));
        release(solver, released);
    }
    return 0;
}
