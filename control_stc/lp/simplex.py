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

#: Stands for a missing bound. Unlike infinity, it gives zero when multiplied by zero.
UNBOUNDED = 1e30

#: No multiplier starts at zero, where the method could go in circles, but at about this.
PERTURBATION = 1e-13

#: An entry of the pivot row below this is rounding.
LEAST_PIVOT = 1e-11

#: Of all rows, so many are watched for so many iterations.
_WATCHED, _SPELL = 64, 8


class Optimum(NamedTuple):
    """The end of a search. Its multipliers prove that no first variable is above `bound`.

    Attributes
    ----------
    values : array or None
        A point within the rows, or None if the search ended because the bound fell too low.
    basis, multipliers : array
        Some rows, and their weights: above 0 for an upper bound, and below 0 for a lower one.
    edges : array
        For each of those rows, a column along which it alone changes.
    """

    values: Array | None
    bound: float
    basis: Indices
    multipliers: Array
    edges: Array


def maximise_first(
    rows: Array, lower: Array, upper: Array, start: Array, priority: Array, least: float = 0.0
) -> Optimum | None:
    """Maximise z[0] over ``lower <= rows @ z <= upper``, or show that it is below `least`.

    The first rows are the identity. `start` is within their bounds, with z[0] at its upper one.
    Broken rows are mended in the order of their excess times their `priority`. None means that the
    method failed, and says nothing of the LP.
    """
    size, slack = len(start), tolerances.DAQP_FEASIBILITY
    basis, edges, held = np.arange(size), np.eye(size, order="F"), start.copy()
    floors, ceilings = lower[:size].copy(), upper[:size].copy()
    prices = PERTURBATION * (1 + basis * 0.618034 % 1)
    prices[0] = 1.0
    values, watched, few = start, np.arange(len(rows)), len(rows) <= 2 * _WATCHED
    for _ in range(20 + size):
        reached = rows.dot(values)
        if abs(reached[basis] - held).max() > slack / 4:  # The updates have gathered rounding.
            try:
                edges = np.asfortranarray(np.linalg.inv(rows[basis]))
            except np.linalg.LinAlgError:
                return None
            values = edges.dot(held)
            reached = rows.dot(values)
        urgency = (np.maximum(reached - upper, lower - reached) - slack) * priority
        if urgency.item(urgency.argmax()) <= 0:
            return _proved(rows, lower, upper, basis, edges, values)
        if not few:
            watched = urgency.argpartition(-_WATCHED)[-_WATCHED:]
        part, weights = rows[watched], priority[watched]
        low, high = lower[watched] - slack, upper[watched] + slack
        reached, urgency = reached[watched], urgency[watched]
        for _ in range(_SPELL):
            worst = urgency.argmax()
            if urgency.item(worst) <= 0:
                break
            row, above = watched.item(worst), reached.item(worst) > high.item(worst)
            side = upper.item(row) if above else lower.item(row)
            pivots = part[worst].dot(edges)
            targets = np.where(pivots > 0 if above else pivots < 0, floors, ceilings)
            slopes, travel = abs(pivots), abs(held - targets)
            # The rows that can help go to their other bounds, the cheapest first, until one is
            # left between its bounds. That one leaves the basis.
            helpers = ((slopes > LEAST_PIVOT) & (travel > 0)).nonzero()[0]
            ratios = prices[helpers] / slopes[helpers]
            order = ratios.argsort()
            helpers = helpers[order]
            mended = (slopes * travel)[helpers].cumsum()
            count = mended.searchsorted(abs(reached.item(worst) - side) - slack / 2)
            if count == len(helpers):
                return None
            leaving, price = helpers.item(count), ratios.item(order.item(count))
            slopes[helpers] *= -1.0
            prices = abs(prices + price * slopes)
            held[helpers[:count]] = targets[helpers[:count]]
            basis[leaving], prices[leaving], held[leaving] = row, price, side
            floors[leaving], ceilings[leaving] = lower.item(row), upper.item(row)
            column = edges[:, leaving] / pivots.item(leaving)
            pivots[leaving] -= 1.0
            edges = dger(-1.0, column, pivots, a=edges, overwrite_a=True)
            values = edges.dot(held)
            if values.item(0) < least:
                proof = _proved(rows, lower, upper, basis, edges, values)
                if proof is not None and proof.bound < least:
                    return proof._replace(values=None)
            reached = part.dot(values)
            urgency = np.maximum(reached - high, low - reached) * weights
    return None


def _proved(
    rows: Array, lower: Array, upper: Array, basis: Indices, edges: Array, values: Array
) -> Optimum | None:
    """Return the bound that a basis gives by weak duality, if its multipliers add up."""
    multipliers = edges[0].copy()
    sides = np.where(multipliers > 0, upper[basis], lower[basis])
    multipliers[abs(sides) >= UNBOUNDED] = 0.0
    residual = multipliers.dot(rows[basis])
    residual[0] -= 1.0
    if not abs(residual).dot(1 + abs(values)) <= tolerances.DAQP_OPTIMALITY * abs(values.item(0)):
        return None
    return Optimum(values, float(multipliers.dot(sides)), basis, multipliers, edges)
