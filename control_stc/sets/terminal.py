"""Terminal sets: the largest that a linear loop keeps admissible (Gilbert and Tan, 1991), one with
few rows that it keeps invariant in spite of its errors, and their check.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from .. import tolerances
from ..arrays import Array
from ..errors import DesignError, NoRobustSet
from ..lp.solvers import largest_over, solve_nearest, solve_nonnegative
from ..lp.work import spend

#: A terminal set may have the first many rows, or the second many for each state.
_MOST_ROWS, _ROWS_A_STATE = 4000, 125

#: A least-squares fit costs about so many passes over its matrix.
_PASSES = 50

MOST_ROWS = 4000

#: Each k is the first share of the k that would shrink the row's change the most. That costs the
#: loop up to half this share of its damping. If the errors leave too little, the next is tried.
_PACES = (0.2, 0.03)

#: The Lyapunov sum ends once the loop has shrunk every state by this factor.
_DECAYED = 0.01


def invariant_rows(limits: Array, successors: Callable[[Array], Array]) -> Array:
    """Return the limits, their successors, theirs and so on, until further ones are implied.

    Rows stand for ``rows @ z <= 1``. A state meets a row's successor exactly when the next state
    is sure to meet the row.
    """
    rows = fresh = limits
    steps = 0
    while len(fresh):
        # The successors of a redundant row are redundant. So most steps need no test, and
        # bisection finds the step at which each limit stops mattering.
        stride = 2 + steps // 2
        later = np.empty((stride, *fresh.shape))
        for index in range(stride):
            later[index] = fresh = successors(fresh)
        needed, most = np.zeros(len(fresh), dtype=np.intp), np.full(len(fresh), stride)
        tried = most - 1
        while (open_ := needed < most).any():
            for step in np.unique(tried[open_]):
                known = np.vstack([rows, later[:step][np.arange(step)[:, None] < most]])
                some = np.flatnonzero(open_ & (tried == step))
                cuts = np.array([_cuts(known, row) for row in later[step, some]])
                needed[some[cuts]], most[some[~cuts]] = step + 1, step
            tried = (needed + most) // 2
        rows = np.vstack([rows, later[np.arange(stride)[:, None] < needed]])
        fresh, steps = fresh[needed == stride], steps + stride
        if len(rows) > (most_rows := max(_MOST_ROWS, _ROWS_A_STATE * rows.shape[1])):
            raise DesignError(
                "the plant settles too slowly, in samples, for a terminal set of "
                f"{most_rows} rows; sample it less often or lower the contraction"
            )
    return rows


def _cuts(rows: Array, new: Array) -> bool:
    """Tell whether a new row seems to cut {z: rows @ z <= 1}. The certificate checks the result.

    Finding a point beyond it takes a fraction of an LP's time, so that is tried first.
    """
    return _passes(rows, new) or bool(largest_over(rows, new[None])[0] > 1 + tolerances.CONVERGED)


def _passes(rows: Array, new: Array) -> bool:
    """Tell whether a point of {z: rows @ z <= 1} is found that is clearly beyond the new row."""
    bounds = np.append(np.ones(len(rows)), -1 - tolerances.SLACK)
    return solve_nearest(np.vstack([rows, -new]), bounds) is not None


def bounding_box(rows: Array) -> Array:
    """Return a bound of each coordinate's magnitude over {z: rows @ z <= 1}."""
    axes = np.eye(rows.shape[1])
    return largest_over(rows, np.vstack([axes, -axes])).reshape(2, -1).max(axis=0)


def is_implied(rows: Array, new: Array, box: Array) -> bool:
    """Whether a new row is sure to hold all over {z: rows @ z <= 1}, a set within the `box`.

    A point of the set beyond the row shows that it does not. Weights that make it a convex
    combination of the rows and zero show that it does. Among nearly parallel rows, either is found
    much sooner than the optimum of an LP.
    """
    if _passes(rows, new):
        return False
    blends = np.ones((len(new) + 1, len(rows) + 1))
    blends[:-1, :-1], blends[:-1, -1] = (rows * box).T, 0.0
    spend(_PASSES * blends.size)
    try:
        weights = solve_nonnegative(blends, np.append(new * box, 1.0))[:-1]
    except np.linalg.LinAlgError:
        return False
    return bool(weights.sum() + np.abs(new - weights @ rows) @ box <= 1 + tolerances.CONVERGED)


def excess_over(rows: Array, needed: Array, blends: Array | None = None) -> float:
    """Return the most that a needed row reaches over {z: rows @ z <= 1}, and at least 1.

    A needed row takes no LP if it equals, up to rounding, one that the set is known to meet. That
    is its entry of `blends`, which must be convex combinations of the rows, or the nearest row.
    """
    box = bounding_box(rows)
    if not (np.isfinite(box).all() and np.isfinite(needed).all()):
        return np.inf
    if blends is None:
        blends = rows[KDTree(rows * box).query(needed * box, p=1)[1]]
    reach = 1 + np.abs(needed - blends) @ box
    new = ~(reach <= 1 + tolerances.CONVERGED)
    reach[new] = largest_over(rows, needed[new])
    return float(max(1.0, reach.max()))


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
