"""The dual simplex method with bound flipping, for dense LPs whose rows have two sides.

In a trajectory's LP nearly every input ends on a limit. A solver that adds one row at a time takes
an iteration for each of them. Bound flipping (Maros, 2003) moves any number from one limit to the
other in one iteration, so it takes about as many as there are states.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dger

from .. import tolerances
from ..arrays import Array, Indices
from ..tolerances import LEAST_PIVOT, PERTURBATION
from .solvers import solve_least
from .work import spend

#: Stands for a missing bound. Unlike infinity, it gives zero when multiplied by zero.
UNBOUNDED = 1e30

#: A row with one bound, whose multiplier has the wrong sign, is moved this far off that bound.
_FAR = 100.0

#: Partial pricing: between two passes over all rows, only this many of the worst are updated.
_PRICED_ROWS = 64

#: The pivots between two such passes, and the number of variables for which one more is made.
_PIVOTS_PER_PASS, _VARIABLES_PER_PIVOT = 3, 25


class TwoSidedLP(NamedTuple):
    """Maximise z[0] over ``lower <= rows @ z <= upper``.

    The first rows are the identity. `start` is within their bounds, with z[0] at its upper one.
    The row with the largest violation times its `priority` enters the basis first.
    """

    rows: Array
    lower: Array
    upper: Array
    start: Array
    priority: Array


class Optimum(NamedTuple):
    """The simplex method's result. Its multipliers prove that z[0] cannot exceed `bound`.

    Attributes
    ----------
    values : array or None
        A feasible point, or None if the method stopped because `bound` fell below `least`.
    basis, multipliers : array
        The active rows, and their multipliers: positive at an upper bound, negative at a lower one.
    edges : array
        The inverse of ``rows[basis]``. Along its column i, only active row i changes.
    """

    values: Array | None
    bound: float
    basis: Indices
    multipliers: Array
    edges: Array


def maximise_first(lp: TwoSidedLP, least: float = 0.0) -> Optimum | None:
    """Return an optimum, which must be above 0, or the proof that it is below `least`.

    None means that the method failed, and says nothing about the LP. Throughout,
    ``rows[basis] @ values == active_at``, which lies between `basis_lower` and `basis_upper`, and
    `duals` has the magnitudes of the multipliers.
    """
    rows, lower, upper, start, priority = lp
    size, tolerance = len(start), tolerances.DAQP_FEASIBILITY
    basis, edges, active_at = np.arange(size), np.eye(size, order="F"), start.copy()
    basis_lower, basis_upper = lower[:size].copy(), upper[:size].copy()
    duals = PERTURBATION * (1 + basis * 0.618034 % 1)  # All different, to avoid ties.
    duals[0] = 1.0
    values, priced, few = start, np.arange(len(rows)), len(rows) <= 2 * _PRICED_ROWS
    per_pass = _PIVOTS_PER_PASS + size // _VARIABLES_PER_PIVOT
    spend(150_000)  # This figure and those below are fitted to measured times.
    for _ in range((200 + 8 * size) // per_pass):
        spend(23_000 * per_pass + 0.2 * rows.size)
        reached = rows.dot(values)
        residual = active_at - reached[basis]
        if (error := residual.dot(residual) ** 0.5) > tolerance / 4:
            if error > tolerances.BASIS_RESIDUAL:
                try:
                    edges = np.asfortranarray(np.linalg.inv(rows[basis]))
                except np.linalg.LinAlgError:
                    return None
            values = values + edges.dot(residual)
            reached = rows.dot(values)
        violation = (np.maximum(reached - upper, lower - reached) - tolerance) * priority
        if violation.item(violation.argmax()) <= 0:
            if not values.item(0) > 0:
                return None
            proof = _dual_bound(lp, basis, edges, values)
            if proof.bound <= values.item(0) * (1 + tolerances.DAQP_OPTIMALITY / 2):
                return proof
            # Rounding has moved `duals` away from the exact multipliers. Each active row whose
            # multiplier has the wrong sign is moved to its other bound, or by _FAR if it has none.
            exact = edges[0]
            wanted = np.where(exact > 0, basis_upper, basis_lower)
            wanted = wanted.clip(active_at - _FAR, active_at + _FAR)
            wrong = abs(exact * (wanted - active_at)) > tolerances.DAQP_OPTIMALITY / 4 / size
            if not wrong.any():
                return proof
            values = values + edges.dot(wrong * (wanted - active_at))
            active_at, duals = np.where(wrong, wanted, active_at), abs(exact)
            basis_lower = np.where(wrong & (exact < 0), active_at, basis_lower)
            basis_upper = np.where(wrong & (exact > 0), active_at, basis_upper)
            continue
        if not few:
            priced = violation.argpartition(-_PRICED_ROWS)[-_PRICED_ROWS:]
        part, weights = rows.take(priced, 0), priority[priced]
        low, high = lower[priced] - tolerance, upper[priced] + tolerance
        reached, violation = reached[priced], violation[priced]
        for _ in range(per_pass):
            worst = violation.argmax()
            if violation.item(worst) <= 0:
                break
            row, above = priced.item(worst), reached.item(worst) > high.item(worst)
            side = upper.item(row) if above else lower.item(row)
            pivots = part[worst].dot(edges)
            targets = np.where(pivots > 0 if above else pivots < 0, basis_lower, basis_upper)
            slopes, travel = abs(pivots), targets - active_at
            # The bound-flipping ratio test. Active rows flip to their other bounds, in the order of
            # their ratios, until one more flip would overshoot. That row leaves the basis.
            flips = ((slopes > LEAST_PIVOT) * travel).nonzero()[0]
            ratios = (duals[flips] + PERTURBATION) / slopes[flips]
            order = ratios.argsort()
            flips = flips[order]
            gained, missing = abs(slopes * travel)[flips].cumsum(), side - reached.item(worst)
            count = int(gained.searchsorted(abs(missing) - tolerance / 2))
            if count == len(flips):
                return None
            leaving, step = flips.item(count), ratios.item(order.item(count))
            slopes[flips] *= -1.0
            duals = abs(duals + step * slopes)
            if count:
                flipped = flips[:count]
                active_at[flipped] = targets[flipped]
                values = values + edges[:, flipped].dot(travel[flipped])
                missing += gained.item(count - 1) if above else -gained.item(count - 1)
            basis[leaving], duals[leaving], active_at[leaving] = row, step, side
            basis_lower[leaving], basis_upper[leaving] = lower.item(row), upper.item(row)
            column = edges[:, leaving] / pivots.item(leaving)
            pivots[leaving] -= 1.0
            edges = dger(-1.0, column, pivots, 1, 1, edges, 1, 1, 1)  # In place.
            values = values + missing * column
            if values.item(0) < least:
                proof = _dual_bound(lp, basis, edges, values)
                if proof.bound < least:
                    return proof._replace(values=None)
            reached = part.dot(values)
            violation = np.maximum(reached - high, low - reached) * weights
    return None


def _dual_bound(lp: TwoSidedLP, basis: Indices, edges: Array, values: Array) -> Optimum:
    """Return the bound on z[0] that a basis gives by weak duality, plus its residual's effect."""
    active, multipliers = lp.rows[basis], edges[0].copy()
    multipliers += edges[0] - multipliers.dot(active).dot(edges)
    sides = np.where(multipliers > 0, lp.upper[basis], lp.lower[basis])
    multipliers[abs(sides) >= UNBOUNDED] = 0.0
    residual = multipliers.dot(active)
    residual[0] -= 1.0
    bound = multipliers.dot(sides) + abs(residual).dot(abs(values.item(0)) + abs(values))
    return Optimum(values, float(bound), basis, multipliers, edges)


def nearest_tie(
    lp: TwoSidedLP, optimum: Array, ties: Array, part: slice, wanted: Array
) -> Array | None:
    """Return the feasible point ``optimum + ties @ y`` whose `part` is nearest to `wanted`.

    The columns of `ties` are directions in which the cost does not change.
    """
    ties = np.linalg.qr(ties)[0]
    axes, sizes, rotation = np.linalg.svd(ties[part])
    ties, count = ties @ rotation.T, np.count_nonzero(sizes > tolerances.IDLE_MULTIPLIER)
    ideal = optimum + ties[:, :count] @ ((wanted - optimum[part]) @ axes[:, :count] / sizes[:count])
    weights = np.full(ties.shape[1], tolerances.LEAST_WEIGHT)
    weights[:count] = sizes[:count] ** 2
    along, reached = lp.rows @ ties, lp.rows @ optimum
    slack = np.concatenate([lp.upper - reached, reached - lp.lower]).clip(0.0)
    # Drop the rows that do not change along the ties: their coefficients are rounding errors.
    moved = abs(along).max(axis=1) > tolerances.IDLE_MULTIPLIER * abs(lp.rows).max(axis=1)
    kept, shift = np.tile(moved, 2) & (slack < UNBOUNDED / 2), lp.rows @ (ideal - optimum)
    bounds = slack - np.concatenate([shift, -shift]) + tolerances.DAQP_FEASIBILITY
    least = solve_least(weights, np.vstack([along, -along])[kept], bounds[kept], np.inf)
    return None if least is None else ideal + ties @ least.values
