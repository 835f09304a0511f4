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
from .solvers import solve_least

#: Stands for a missing bound. Unlike infinity, it gives zero when multiplied by zero.
UNBOUNDED = 1e30

#: No multiplier starts at zero, where the method could go in circles, but at about this.
PERTURBATION = 1e-13

#: An entry of the pivot row below this is rounding.
LEAST_PIVOT = 1e-11

#: The basis is inverted anew once its updates have gathered this much rounding.
_MOST_DRIFT = 1e-10

#: A distance that is large beside the rows' bounds.
_AWAY = 100.0

#: The weight of the variables that do not count in a distance, which DAQP needs to be above 0.
_INDIFFERENCE = 1e-9

#: So many rows are watched between two looks at all of them. The more variables, the dearer a look.
_WATCHED, _SPELL, _VARIABLES_AN_ITERATION = 64, 3, 25


class TwoSidedLP(NamedTuple):
    """Maximise z[0] over ``lower <= rows @ z <= upper``.

    The first rows are the identity. `start` is within their bounds, with z[0] at its upper one.
    Broken rows are mended in the order of their excess times their `priority`.
    """

    rows: Array
    lower: Array
    upper: Array
    start: Array
    priority: Array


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


def maximise_first(lp: TwoSidedLP, least: float = 0.0) -> Optimum | None:
    """Return an optimum, which must be above 0, or the proof that it is below `least`.

    None means that the method failed, and says nothing of the LP.
    """
    rows, lower, upper, start, priority = lp
    size, slack = len(start), tolerances.DAQP_FEASIBILITY
    basis, edges, held = np.arange(size), np.eye(size, order="F"), start.copy()
    floors, ceilings = lower[:size].copy(), upper[:size].copy()
    prices = PERTURBATION * (1 + basis * 0.618034 % 1)
    prices[0] = 1.0
    values, watched, few = start, np.arange(len(rows)), len(rows) <= 2 * _WATCHED
    spell = _SPELL + size // _VARIABLES_AN_ITERATION
    for _ in range((200 + 8 * size) // spell):
        reached = rows.dot(values)
        missed = held - reached[basis]
        if (drift := missed.dot(missed) ** 0.5) > slack / 4:
            if drift > _MOST_DRIFT:
                try:
                    edges = np.asfortranarray(np.linalg.inv(rows[basis]))
                except np.linalg.LinAlgError:
                    return None
            values = values + edges.dot(missed)
            reached = rows.dot(values)
        urgency = (np.maximum(reached - upper, lower - reached) - slack) * priority
        if urgency.item(urgency.argmax()) <= 0:
            if not values.item(0) > 0:
                return None
            proof = _proved(lp, basis, edges, values)
            if proof.bound <= values.item(0) * (1 + tolerances.DAQP_OPTIMALITY / 2):
                return proof
            # The prices have strayed from the multipliers. Rows on the wrong side change sides,
            # and those that have no other side are moved well off this one.
            true = edges[0]
            wanted = np.where(true > 0, ceilings, floors).clip(held - _AWAY, held + _AWAY)
            wrong = abs(true * (wanted - held)) > tolerances.DAQP_OPTIMALITY / 4 / size
            if not wrong.any():
                return proof
            values = values + edges.dot(wrong * (wanted - held))
            held, prices = np.where(wrong, wanted, held), abs(true)
            floors, ceilings = (
                np.where(wrong & (true < 0), held, floors),
                np.where(wrong & (true > 0), held, ceilings),
            )
            continue
        if not few:
            watched = urgency.argpartition(-_WATCHED)[-_WATCHED:]
        part, weights = rows.take(watched, 0), priority[watched]
        low, high = lower[watched] - slack, upper[watched] + slack
        reached, urgency = reached[watched], urgency[watched]
        for _ in range(spell):
            worst = urgency.argmax()
            if urgency.item(worst) <= 0:
                break
            row, above = watched.item(worst), reached.item(worst) > high.item(worst)
            side = upper.item(row) if above else lower.item(row)
            pivots = part[worst].dot(edges)
            targets = np.where(pivots > 0 if above else pivots < 0, floors, ceilings)
            slopes, travel = abs(pivots), targets - held
            # The rows that can help go to their other bounds, the cheapest first, until one is
            # left between its bounds. That one leaves the basis.
            helpers = ((slopes > LEAST_PIVOT) * travel).nonzero()[0]
            ratios = (prices[helpers] + PERTURBATION) / slopes[helpers]
            order = ratios.argsort()
            helpers = helpers[order]
            mended, missing = abs(slopes * travel)[helpers].cumsum(), side - reached.item(worst)
            count = int(mended.searchsorted(abs(missing) - slack / 2))
            if count == len(helpers):
                return None
            leaving, price = helpers.item(count), ratios.item(order.item(count))
            slopes[helpers] *= -1.0
            prices = abs(prices + price * slopes)
            if count:
                flipped = helpers[:count]
                held[flipped] = targets[flipped]
                values = values + edges[:, flipped].dot(travel[flipped])
                missing += mended.item(count - 1) if above else -mended.item(count - 1)
            basis[leaving], prices[leaving], held[leaving] = row, price, side
            floors[leaving], ceilings[leaving] = lower.item(row), upper.item(row)
            column = edges[:, leaving] / pivots.item(leaving)
            pivots[leaving] -= 1.0
            edges = dger(-1.0, column, pivots, 1, 1, edges, 1, 1, 1)  # In place.
            values = values + missing * column
            if values.item(0) < least:
                proof = _proved(lp, basis, edges, values)
                if proof.bound < least:
                    return proof._replace(values=None)
            reached = part.dot(values)
            urgency = np.maximum(reached - high, low - reached) * weights
    return None


def _proved(lp: TwoSidedLP, basis: Indices, edges: Array, values: Array) -> Optimum:
    """Return the bound that a basis gives by weak duality, with a share for what it leaves over."""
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
    """Move an optimum along the columns of `ties`, until a part of it is nearest to `wanted`."""
    ties = np.linalg.qr(ties)[0]
    axes, sizes, turn = np.linalg.svd(ties[part])
    ties, count = ties @ turn.T, np.count_nonzero(sizes > tolerances.IDLE_MULTIPLIER)
    ideal = optimum + ties[:, :count] @ ((wanted - optimum[part]) @ axes[:, :count] / sizes[:count])
    weights = np.full(ties.shape[1], _INDIFFERENCE)
    weights[:count] = sizes[:count] ** 2
    along, reached = lp.rows @ ties, lp.rows @ optimum
    slack = np.concatenate([lp.upper - reached, reached - lp.lower]).clip(0.0)
    # A row that the ties leave alone would be all rounding.
    moved = abs(along).max(axis=1) > tolerances.IDLE_MULTIPLIER * abs(lp.rows).max(axis=1)
    kept, shift = np.tile(moved, 2) & (slack < UNBOUNDED / 2), lp.rows @ (ideal - optimum)
    bounds = slack - np.concatenate([shift, -shift]) + tolerances.DAQP_FEASIBILITY
    least = solve_least(weights, np.vstack([along, -along])[kept], bounds[kept], np.inf)
    return None if least is None else ideal + ties @ least.values
