"""The sizes above which a file is refused, so that loading cannot run away in time or memory.

A limit may grow in a later version but never shrink, or a released file would stop opening.
"""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from ..arrays import Array
from ..geometry.hull import most_facets

MOST_BYTES = 64_000_000

#: Outputs or disturbances; rows of a constraint; vertices or facets; steps of a lifted set.
MOST_SIGNALS, MOST_ROWS, MOST_POINTS, MOST_STEPS = 1000, 10_000, 100_000, 1000

ROWS, POINTS = range(MOST_ROWS + 1), range(2, MOST_POINTS + 1)

#: Coefficients of a lifted set's LP, and rows of Problem 1 over all intervals.
MOST_ENTRIES, MOST_PROBLEM_ROWS = 20_000_000, 2_000_000

#: Coefficients of the limits over the longest hold, and rows that a predictive plan checks.
MOST_HELD, MOST_PLANNED_ROWS = 200_000_000, 100_000

#: The most multiplications in one check.
_MOST_WORK = 5e11

#: An LP counts as this many passes over its coefficients, and as having at least this many.
_LP_PASSES, _SMALLEST_LP = 100, 5000

_MOST_FACES = 2_000_000

SMALLER = "design with fewer shells, a shorter max_interval or a simpler set"
_SHORTER = "design with shorter intervals, or with fewer rows and corners in the limits and bounds"


def lp_work(entries: int) -> int:
    """Return the work of solving an LP with so many coefficients."""
    return _LP_PASSES * max(entries, _SMALLEST_LP)


def check_work(work: float, what: str, remedy: str = SMALLER) -> None:
    """Raise if a check would take more than minutes."""
    if work > _MOST_WORK:
        raise ValueError(
            f"{what} is too large to check ({work:.1g} operations, at most {_MOST_WORK:.1g}); "
            + remedy
        )


def check_count(count: int, most: int, what: str, remedy: str = _SHORTER) -> None:
    """Raise if something would take too much memory."""
    if count > most:
        raise ValueError(
            f"the controller is too large, with {count:,} {what} (at most {most:,}); {remedy}"
        )


def surely_few_faces(count: int, size: int) -> bool:
    """Tell whether every hull of so many points is affordable, by McMullen's upper bound."""
    return count <= size or most_facets(size, count) <= _MOST_FACES


def check_hull(points: Array, what: str) -> None:
    """Raise if the hull of the points has too many faces.

    Qhull cannot be interrupted. So it is tried on growing samples, each of which has only a few
    times the faces of the one before.
    """
    count, size = points.shape
    if surely_few_faces(count, size):
        return
    refusal = ValueError(f"{what} span a polytope with too many faces to check")
    if size > 10:
        raise refusal
    shuffled, taken = np.random.default_rng(0).permutation(points), 4 * size
    while taken < count:
        try:
            faces = len(ConvexHull(shuffled[:taken], qhull_options="QJ").simplices)
        except QhullError:
            raise refusal from None
        if faces > _MOST_FACES / 3:
            raise refusal
        taken += 2 * taken // size
