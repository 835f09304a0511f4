"""A quick answer for a periodic controller, at the states where its LQR breaks no row.

It is the answer that the search would reach in its first round, about the design's set point.
"""

import numpy as np

from ...arrays import Array
from ...sets.region import Region
from ..problem.statement import WIDEST, end_margin, factor_cap
from .first_hold import FirstHolds
from .plans import LaterLimits, Prediction


class Unconstrained:
    """One product that gives the LQR's input, its end's gauges, and its excess over every row.

    It acts on the state over its level, 1, the limits' scale, the disturbance's scale, and whether
    the level is the ultimate bound.
    """

    def __init__(
        self, region: Region, facets: Array, first: FirstHolds, later: LaterLimits, plan: Prediction
    ) -> None:
        self._region, (n, m) = region, region.model.B.shape
        self._steps = first.options.steps(plan.period, region.step.length)
        one, limit_scale, disturbance_scale, at_floor = np.eye(4, n + 4, n)
        pairs = plan.free @ np.eye(n, n + 4)
        state, held, hold = np.eye(n, n + 4), pairs[0, -m:], first.holds[plan.period - 1]

        fixed = end_margin(region, hold, 0.0)
        ends = facets @ (hold.from_state @ state + hold.from_input @ held) + np.outer(fixed, one)
        ends += np.outer(end_margin(region, hold, 1.0) - fixed, disturbance_scale)
        limits = first.rows @ np.vstack([state, held]) - np.outer(first.bounds, limit_scale)

        planned, walls = plan.rows @ pairs[1:], len(later.walls)
        # Above the ultimate bound these levels may be too low, which leaves more to the search.
        levels = region.contraction ** np.arange(1.0, len(pairs))[:, None, None]
        planned[:, :walls] -= levels * one + (1 - levels) * at_floor
        planned[:, walls:] -= limit_scale
        planned = planned[plan.weights > 0]
        # Most of these hold all over the domain's box, even at the least scale of the limits.
        extents = np.abs([region.furthest(way) for way in (*np.eye(n), *-np.eye(n))]).max(axis=0)
        most = abs(planned[:, :n]) @ extents + planned @ (one + limit_scale)
        planned = planned[most + (planned @ at_floor).clip(0.0) > 0]
        rows = np.vstack([held * region.model.input_scale[:, None], ends, limits, planned])
        self._rows = np.asfortranarray(rows)
        self._held, self._ends = slice(m), slice(m, m + len(facets))
        self._excess = slice(m + len(facets), None) if len(rows) > m + len(facets) else None

    def answer(self, direction: Array, size: float, unit: float) -> tuple[Array, float] | None:
        """Return u less its origin, and ε, for a state of the gauge ``size * unit``, or None."""
        gauge, floor = unit * size, self._region.ultimate_bound
        level = max(gauge, floor)
        if not level:
            return None
        state = direction / unit if level == gauge else direction * (size / level)
        scale = 1 / level if level * WIDEST > 1 else WIDEST
        parameters = [*state.tolist(), 1.0, scale, 1 / level if floor else 0.0, level == floor]
        found = self._rows.dot(np.array(parameters))
        if self._excess:
            excess = found[self._excess]
            if not excess.item(excess.argmax()) <= 0:
                return None
        ends = found[self._ends]
        factor = ends.item(ends.argmax())
        if not factor <= factor_cap(self._region, self._steps, min(gauge, 1.0), level):
            return None
        return found[self._held] * level, max(factor, 0.0)
