"""A terminal set with few rows, which a loop keeps invariant in spite of its errors.

A set is invariant if it meets the successor s of each of its rows r. Adding s, its successor and
so on gives the largest such set, but a slow loop then needs thousands of nearly equal rows. The
row r + k (s - r) serves as well for any k >= 1, since s lies between it and r. It is about what k
successions would give, as in Euler's method (Blanchini, 1990).
"""

from collections.abc import Callable

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...errors import DesignError, NoRobustSet
from ..lifted.terminal import bounding_box, excess_over, is_implied

MOST_ROWS = 4000

#: Each k is the first share of the k that would shrink the row's change the most. That costs the
#: loop up to half this share of its damping. If the errors leave too little, the next is tried.
_PACES = (0.2, 0.03)

#: The Lyapunov sum ends once the loop has shrunk every state by this factor.
_DECAYED = 0.01


def robust_rows(
    closed: Array, limits: Array, successors: Callable[[Array], Array], most_rows: int
) -> Array:
    """Return an invariant set within the limits: each limit, followed by its chain of rows."""
    try:
        return _chains(closed, limits, successors, most_rows, _PACES[0])
    except NoRobustSet:
        return _chains(closed, limits, successors, most_rows, _PACES[1])


def _chains(
    closed: Array, limits: Array, successors: Callable[[Array], Array], most_rows: int, pace: float
) -> Array:
    change, norm = closed - np.eye(len(closed)), _lyapunov(closed)

    def jumped(rows: Array) -> Array:
        first = rows @ change
        second = first @ change
        weighted = second @ norm
        best = -(weighted * first).sum(axis=1) / ((weighted * second).sum(axis=1) + tolerances.TINY)
        return rows + np.maximum(pace * best, 1.0)[:, None] * (successors(rows) - rows)

    rows, owners, box = [limits], [np.arange(len(limits))], bounding_box(limits)
    while len(owners[-1]):
        known = np.vstack(rows)
        if len(known) > most_rows:
            raise DesignError(
                "the plant settles too slowly, in samples, for a terminal set of "
                f"{most_rows} rows; sample it less often or lower the contraction"
            )
        # A chain ends once its next row is implied. Long chains are tested less often.
        fresh = jumped(rows[-1])
        needed = np.array([not is_implied(known, row, box) for row in fresh])
        rows.append(fresh[needed])
        owners.append(owners[-1][needed])
        for _ in range(len(rows) // 6):
            rows.append(jumped(rows[-1]))
            owners.append(owners[-1])
    return np.vstack(rows)[np.concatenate(owners).argsort(kind="stable")]


def _lyapunov(closed: Array) -> Array:
    """Return the matrix of a norm in which a stable loop shrinks every row, by Smith's doubling.

    It only steers the choice of k, so it need not be accurate.
    """
    norm, power = np.eye(len(closed)), closed
    while np.abs(power).max() > _DECAYED:
        norm, power = norm + power @ norm @ power.T, power @ power
    return norm


def invariance_excess(rows: Array, successors: Array) -> float:
    """Return the most that a successor reaches over the set. Most lie between two of its rows."""
    steps = np.roll(rows, -1, axis=0) - rows
    along = ((successors - rows) * steps).sum(axis=1) / ((steps**2).sum(axis=1) + tolerances.TINY)
    return excess_over(rows, successors, rows + along.clip(0.0, 1.0)[:, None] * steps)
