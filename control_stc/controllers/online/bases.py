"""Optimal bases of one small LP, gathered at the design, which spare most decisions the solver.

Only the right-hand side of Problem 1 depends on the state. So a basis whose multipliers are
positive once is dual feasible at every state, and its vertex is the only optimum wherever it keeps
the rows. Among such bases, only the one with the highest objective can do that.
"""

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...lp.compiled import DenseLP
from ...sets.region import Region
from ..problem.statement import Parameters

#: The most states to gather bases at, and the rows of LPs that all of them may cost.
_STATES, _WORK = 600, 100_000

#: A basis is kept only if rounding cannot move its vertex, or hide a tie.
_CONDITION, _LEAST_MULTIPLIER = 1e5, 1e-6


class Bases:
    """Maps from Problem 1's parameters to its input and ε. The rows on U come first in the LP."""

    def __init__(self, domain: Region, lp: DenseLP) -> None:
        count, width = lp.response.shape
        allowed = np.zeros((count, width))
        # An input is cut to its limits before it is sent, so it may pass them by rounding only.
        inputs = len(domain.model.input_rows)
        allowed[:inputs] = 4e-16 * lp.response[:inputs]
        allowed[inputs:, 0] = tolerances.DAQP_FEASIBILITY
        self._rows = np.hstack([lp.rows, -lp.response - allowed])
        self._objectives = np.zeros((0, width))
        self._vertices: list[Array] = []
        seen = set()
        for values in _samples(domain, min(_STATES, _WORK // count)):
            if self.solve(values) is not None or not (best := lp.solve(values)):
                continue
            basis = np.flatnonzero(best.multipliers > _LEAST_MULTIPLIER)
            if len(basis) != len(lp.cost) or basis.tobytes() in seen:
                continue
            seen.add(basis.tobytes())
            square = lp.rows[basis]
            if np.linalg.cond(square) > _CONDITION:
                continue
            if np.linalg.solve(square.T, -lp.cost).min() > _LEAST_MULTIPLIER:
                vertex = np.linalg.solve(square, lp.response[basis])
                self._objectives = np.vstack([self._objectives, lp.cost @ vertex])
                self._vertices.append(np.vstack([vertex, np.eye(width)]))

    def solve(self, values: Array) -> Array | None:
        """Return the checked optimum followed by the parameters, or None if no basis gives it."""
        if not self._vertices:
            return None
        found = self._vertices[self._objectives.dot(values).argmax()].dot(values)
        excess = self._rows.dot(found)
        return found if excess.item(excess.argmax()) <= 0 else None


def _samples(domain: Region, count: int) -> list[Array]:
    """Return parameters for seeded states, half of them near the set point, where runs dwell."""
    rng, bound = np.random.default_rng(0), domain.ultimate_bound
    rays = rng.standard_normal((count, domain.model.nstates)) / domain.axis_gauges
    gauges = rng.uniform(size=count) * np.where(np.arange(count) % 2, 1.0, bound or 1e-3)
    levels = np.maximum(gauges, bound)
    states = rays * (gauges / levels / domain.gauges(rays))[:, None]
    return [
        Parameters.of(state, level, 1 / level if bound else 0.0, 1.0).vector
        for state, level in zip(states, levels, strict=True)
    ]
