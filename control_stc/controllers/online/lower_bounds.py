"""Lower bounds of ε for all intervals at once, so that a decision solves only those that can win.

Only the right-hand side of Problem 1 depends on the state. So the multipliers of one solution
bound the optimum at every state from below (weak duality). They are gathered at the design, from
seeded states. A bound never picks an input, so it can save time but cannot change a decision.
"""

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...lp.compiled import DenseLP
from ...lp.solvers import solve_dense
from ...sets.region import Region
from ..problem.acceptance import Scales
from ..problem.planner import Planner
from ..problem.statement import Parameters

#: The most states to gather multipliers at.
_STATES = 100

#: The most rows in all the LPs that this takes. Each call of the solver counts as some more rows.
_WORK, _ROWS_A_CALL = 1_250_000, 250

#: The rows are made soft with this penalty, so that an infeasible problem has multipliers too.
_PENALTY = 1e3

#: The bounds are found with this cap on ε, which never binds, so they hold for any real cap.
_NO_CAP = 1e6

#: A new function is kept only if it raises the bound at its own state by this much.
_LEAST_GAIN = 1e-3


class LowerBounds:
    """For each interval, a few affine functions of Problem 1's parameters that lie below its ε."""

    def __init__(self, domain: Region, planner: Planner) -> None:
        intervals = planner.intervals
        # This compiles every problem, so that the first decision is as quick as the rest.
        work = sum(len(planner.relaxed(j).rows) + _ROWS_A_CALL for j in intervals)
        samples = _samples(domain, min(_STATES, _WORK // work))
        found = [_bounds(planner.relaxed(j), samples, planner.accepted(j)) for j in intervals]
        self._starts = np.cumsum([0, *map(len, found[:-1])])
        self._functions = np.asfortranarray(np.vstack(found))

    def least_factors(self, values: Parameters) -> Array:
        """Return a lower bound on ε for each interval that is offered."""
        return np.maximum.reduceat(self._functions.dot(values.vector), self._starts)


def _samples(domain: Region, count: int) -> list[Array]:
    """Return parameters for seeded states, mostly far out, where long holds are infeasible."""
    rng, bound = np.random.default_rng(0), domain.ultimate_bound
    rays = rng.uniform(-1, 1, (count, domain.model.nstates))
    levels = np.maximum(np.sqrt(rng.uniform(size=count)), bound)
    return [
        Parameters.of(ray / domain.gauge(ray), Scales.at(level, bool(bound)), _NO_CAP).vector
        for ray, level in zip(rays, levels, strict=True)
    ]


def _bounds(lp: DenseLP, samples: list[Array], accepted: float) -> Array:
    """Return functions, one a row, that are below the LP's optimum and meet it at the samples."""
    count, size = lp.rows.shape
    rows = np.block([[lp.rows, -np.ones((count, 1))], [np.zeros(size), -1.0]])
    cost, bounds = np.append(lp.cost, _PENALTY), np.zeros(count + 1)
    functions = np.zeros((1, lp.response.shape[1]))
    for values in samples:
        known = functions.dot(values).max()
        if known > 1.5:  # The bound already rules the interval out at this state.
            continue
        bounds[:-1] = lp.response.dot(values)
        best = solve_dense(cost, rows, bounds, np.inf, tolerances.ROUGH_OPTIMALITY, quick=True)
        if best is None:
            continue
        multipliers = np.maximum(best.multipliers[:-1], 0.0)
        function = -multipliers.dot(lp.response)
        residual = np.abs(multipliers.dot(lp.rows) + lp.cost).max()
        # Lower the bound, since an accepted answer may violate each row a little, and since the
        # multipliers are not exactly dual feasible.
        error_bound = 2 * accepted * (1 + multipliers.sum()) + 1e3 * residual
        function[0] += Parameters(function).cap * _NO_CAP - error_bound
        Parameters(function).cap = 0.0
        if residual < tolerances.SLACK and function.dot(values) > known + _LEAST_GAIN:
            functions = np.vstack([functions, function])
    return functions
