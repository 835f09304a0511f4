"""Cheap estimates of the largest set, by which holds are ranked. No guarantee rests on them."""

import numpy as np

from ... import tolerances
from ...arrays import Array, lengths
from ...lp.solvers import solve_dense
from ...model.step import Step
from ..lifted.rollout import Loop

#: The most variables of one LP, and the least and the most knots of each input.
_VARIABLES, _KNOTS = 72, (6, 20)

#: A trajectory ends once the contraction alone has shrunk it by e to the first of these, or else
#: within the second pair of steps.
_DECAY, _STEPS = 4.0, (40, 2000)

#: How many samples inside a step are checked.
_INSIDE = 4


class Estimate:
    """The states with a long admissible trajectory of the scaled plant, as one small LP.

    The input is a regulator's plus a correction, which is linear between knots that lie ever
    further apart (move blocking). The limits are checked at the knots and half way between them.
    Raises DesignError if no regulator makes the step contract by the factor.
    """

    def __init__(self, step: Step, factor: float) -> None:
        loop, (n, m) = Loop.lqr(step, factor), step.B.shape
        horizon = int(np.clip(_DECAY / (1 - factor) if factor < 1 else 400, *_STEPS))
        knots = _knots(horizon, int(np.clip(_VARIABLES // m, *_KNOTS)))
        checked = {*knots.tolist(), *((knots[1:] + knots[:-1]) // 2).tolist()}
        shares = np.array([np.interp(range(horizon + 1), knots, one) for one in np.eye(len(knots))])
        # Each maps the first state and the knots' corrections to a signal at the present step.
        corrections = np.pad(np.kron(shares.T, np.eye(m)), ((0, 0), (n, 0)))
        state, pushes, limits = np.eye(n, corrections.shape[1]), step.B / factor, _limits(step)
        blocks = []
        for time, correction in enumerate(np.split(corrections, horizon + 1)):
            if time in checked:
                blocks.append(limits @ np.vstack([state, loop.gain @ state + correction]))
            state = loop.closed @ state + pushes @ correction
        self._response, moves = np.hsplit(np.vstack(blocks), [n])
        self._rows = np.column_stack([-np.ones(len(moves)), moves / lengths(moves.T)])
        self._cost = np.eye(self._rows.shape[1])[0]
        self._tangents = [np.zeros(n)]

    def gauges(self, points: Array) -> Array:
        """Return Ψ for one point a row, and inf where the LP is beyond the solvers."""
        return np.array([self._gauge(point) for point in points])

    def margin(self, step: Step) -> float:
        """Return a step's margin, from the supporting planes that `gauges` has met so far."""
        planes = np.array(self._tangents)
        return step.margin(
            lambda errors: np.array([sum((planes @ group.T).max() for group in errors.groups)])
        ).item()

    def _gauge(self, point: Array) -> float:
        bounds = -self._response @ point
        size = np.abs(bounds).max()
        if not size:
            return 0.0
        rough = tolerances.ROUGH_OPTIMALITY
        best = solve_dense(self._cost, self._rows, bounds / size, np.inf, rough, feasible=True)
        if best is None or best.values[0] <= 0:
            return np.inf
        self._tangents.append(best.multipliers @ self._response)
        return float(size * best.values[0])


def _knots(horizon: int, count: int) -> Array:
    """Return times from 0 to the horizon, whose gaps are 1 at first and then grow geometrically."""
    return np.maximum(np.geomspace(1, horizon + 1, count).round() - 1, np.arange(count))


def _limits(step: Step) -> Array:
    """Return X, U, and the limits at the first sample of the step and at a few more."""
    if not len(step.rows):
        return step.bounding_rows
    by_sample = step.rows.reshape(step.length, -1, step.rows.shape[1])
    # Uneven shares, so that no oscillation hides between them.
    inside = ((np.arange(_INSIDE) + 0.618) ** 1.1 / (_INSIDE + 0.3) ** 1.1 * step.length).astype(
        int
    )
    return np.vstack([step.bounding_rows, *by_sample[sorted({0, *inside.tolist()})]])
