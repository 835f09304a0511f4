"""Problem 1 at many vertices at once, for a domain that is known by its vertices alone."""

from typing import NamedTuple

import numpy as np

from ... import tolerances
from ...arrays import Array, Indices, lengths
from ...geometry.hull import whitening
from ...lp.sweep import Sweep
from ...sets.polytope import PolytopeSet
from ..problem.planner import Planner
from ..problem.statement import Parameters
from ..problem.two_stage import LEVEL_ROW


class VertexPlans(NamedTuple):
    """The points that were solved, with each one's input, ε and `Planner.scale_needed`."""

    which: Indices
    inputs: Array
    factors: Array
    needs: Array


class VertexSweep:
    """One interval's problems, as a `Sweep`. Any that it fails to solve are left to the planner."""

    def __init__(self, domain: PolytopeSet, planner: Planner, interval: int, count: int) -> None:
        self._domain, self._hold = domain, planner.holds[interval - 1]
        self._lp, self._limits = planner.relaxed(interval), planner.limits.count(interval)
        self._interval = interval
        self._planner, self._whitening = planner, whitening(domain.vertices)
        n, m = self._hold.from_input.shape
        axes, gains, directions = np.linalg.svd(self._whitening.T @ self._hold.from_input)
        rank = np.count_nonzero(gains > tolerances.WEAK_INPUT * gains[0])
        # The unknowns are the state at the end of the hold, and the part of the input that has no
        # effect on that state. The input moves the state along the first `rank` axes only, so along
        # the others the state is fixed by equalities.
        idle = np.eye(n + m - rank)[n:]
        self._padded = np.pad(self._whitening, ((0, 0), (0, len(idle))))
        self._fixed = np.pad(axes[:, rank:], ((0, len(idle)), (0, 0)))
        self._to_input = np.vstack(
            [axes[:, :rank] / gains[:rank] @ directions[:rank], directions[rank:]]
        )
        rows = self._lp.rows[: self._limits, :m] @ self._to_input.T
        self._lengths = lengths(rows)
        self._rows = rows / self._lengths[:, None]
        points = np.vstack([domain.vertices @ self._padded, idle, -idle])
        costs = np.append(np.ones(len(domain.vertices)), np.zeros(2 * len(idle)))
        self._sweep = Sweep(points, costs, self._fixed.T, self._rows, count)

    def solve(self, which: Indices, points: Array, values: Parameters) -> VertexPlans:
        """Return the best plans of those points whose inputs `accept_hold` accepts."""
        lp, hold, model = self._lp, self._hold, self._domain.model
        vectors = values.at(points[which])
        bounds = vectors @ lp.response.T
        margin, coasting = -bounds[0, LEVEL_ROW], points[which] @ hold.from_state.T
        start, most = coasting @ self._padded, values.cap + tolerances.ACCEPTED / 4
        limits = bounds[:, : self._limits] / self._lengths + start @ self._rows.T
        ends, gauges = self._sweep.solve(which, start @ self._fixed, limits, most - margin)

        inputs = (ends - start) @ self._to_input
        if len(self._to_input) > model.nstates:
            for index in np.flatnonzero(np.isfinite(gauges)):
                inputs[index] = self._planner.without_idle_part(inputs[index], values.limit_scale)
        ends = ends[:, : model.nstates] @ np.linalg.inv(self._whitening)
        residual = coasting + inputs @ hold.from_input.T - ends
        errors = abs(residual) @ self._domain.axis_gauges
        factors = gauges + errors + margin
        # With a large residual, ε would be overstated and the interval would look too poor.
        good = (factors <= most) & (errors <= tolerances.ACCEPTED / 4)
        for index in np.flatnonzero(good):
            proposal = Parameters(vectors[index]), inputs[index], factors.item(index)
            if plan := self._planner.accept(self._interval, *proposal):
                inputs[index], factors[index] = plan.held, plan.factor
            good[index] = plan is not None
        excess = inputs @ lp.rows[: self._limits, : model.ninputs].T - bounds[:, : self._limits]
        needs = values.limit_scale + excess.max(axis=1, initial=-values.limit_scale).clip(max=0.0)
        return VertexPlans(which[good], inputs[good], factors[good], needs[good])
