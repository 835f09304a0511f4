"""Cheap estimates of the largest set, by which holds are ranked. No guarantee rests on them."""

import numpy as np

from ... import tolerances
from ...arrays import Array, lengths
from ...lp.solvers import solve_dense
from ...lp.work import spend
from ...model.step import Step
from ..lifted.rollout import Loop

#: The most variables of one LP, and the least and the most knots of each input.
_VARIABLES, _KNOTS = 72, (6, 20)

#: A trajectory has the N steps for which factor^N is about exp(-_DECAY). N is kept within _STEPS.
_DECAY, _STEPS = 4.0, (40, 2000)

#: How many samples inside a step are checked.
_INSIDE = 4

#: An LP with fewer rows than the first is solved whole. Others gain the second many at a time.
_FEW_ROWS, _ADDED_ROWS = 1000, 150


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
        # `state` and each correction are linear maps of [first state; corrections at the knots].
        corrections = np.pad(np.kron(shares.T, np.eye(m)), ((0, 0), (n, 0)))
        state, pushes, limits = np.eye(n, corrections.shape[1]), step.B / factor, _limits(step)
        blocks = []
        spend(horizon * (10_000 + n * state.size))
        for time, correction in enumerate(np.split(corrections, horizon + 1)):
            if time in checked:
                blocks.append(limits @ np.vstack([state, loop.gain @ state + correction]))
            state = loop.closed @ state + pushes @ correction
        self._response, moves = np.hsplit(np.vstack(blocks), [n])
        self._rows = np.column_stack([-np.ones(len(moves)), moves / lengths(moves.T)])
        self._cost = np.eye(self._rows.shape[1])[0]
        self._tangents = [np.zeros(n)]
        self._gauges: dict[bytes, float] = {}
        #: The rows that each LP starts with: the first limits, and those that have been active.
        self._likely = (np.arange(len(moves)) < len(limits)) | (len(moves) < _FEW_ROWS)

    def gauges(self, points: Array) -> Array:
        """Return Ψ for one point a row, and inf where the LP is beyond the solvers."""
        for point in points:
            if point.tobytes() not in self._gauges:
                self._gauges[point.tobytes()] = self._gauge(point)
        return np.array([self._gauges[point.tobytes()] for point in points])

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
        # Few rows matter, so the LP is solved with some, and the most violated ones are added.
        bounds, used, rough = bounds / size, self._likely.copy(), tolerances.ROUGH_OPTIMALITY
        excess = -bounds - np.max(-bounds[used])
        while True:
            worst = excess.argsort()[-_ADDED_ROWS:]
            used[worst[excess[worst] > 0]] = True
            rows = self._rows[used]
            best = solve_dense(self._cost, rows, bounds[used], np.inf, rough, feasible=True)
            if best is None or best.values[0] <= 0:
                return np.inf
            excess = np.where(used, 0.0, self._rows @ best.values - bounds)
            spend(self._rows.size + 50 * len(bounds))
            if excess.max() <= rough * best.values[0]:
                break
        self._likely[np.flatnonzero(used)[best.multipliers > 0]] = True
        self._tangents.append(best.multipliers @ self._response[used])
        return float(size * best.values[0])


def _knots(horizon: int, count: int) -> Array:
    """Return times from 0 to the horizon, whose gaps are 1 at first and then grow geometrically."""
    return np.maximum(np.geomspace(1, horizon + 1, count).round() - 1, np.arange(count))


def _limits(step: Step) -> Array:
    """Return X, U, and the limits at the first sample of the step and at a few more."""
    if not len(step.rows):
        return step.bounding_rows
    by_sample = step.rows.reshape(step.length, -1, step.rows.shape[1])
    # The samples are unevenly spaced, so that no oscillation has its peaks between all of them.
    shares = (np.arange(_INSIDE) + 0.618) ** 1.1 / (_INSIDE + 0.3) ** 1.1
    inside = (shares * step.length).astype(int)
    return np.vstack([step.bounding_rows, *by_sample[sorted({0, *inside.tolist()})]])
