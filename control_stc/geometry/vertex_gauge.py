"""The gauge of the hull of very many points, from LPs in the few that lie near the answer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices
from ..lp.solvers import solve_wide
from .hull import HullError, hull_weights, whitening

#: For each dimension, the points that a search starts with, and the most that a round adds.
_FIRST, _ADDED, _ROUNDS = 10, 6, 12

#: Points this near the origin on each axis give every LP an answer, however few others it has.
_NEAR = 1e-2

#: DAQP's proximal steps grow with the cost. With a larger one it often goes in circles.
_COST = 5.0


class Blend(NamedTuple):
    """Weights of some points that add up to the target, once that is moved by `change`.

    No point is beyond `plane`, and the moved target's gauge is at least `least`.
    """

    change: Array
    members: Indices
    weights: Array
    plane: Array
    least: float


class VertexGauge:
    """Points around the origin. `turn` makes them about as wide in every direction."""

    def __init__(self, points: Array, turn: Array | None = None) -> None:
        self.points, self.turn = points, whitening(points) if turn is None else turn
        axes = _NEAR * np.eye(points.shape[1])
        self._round = np.vstack([points @ self.turn, axes, -axes])

    def add(self, point: Array) -> None:
        """Take one more point."""
        before, after = self._round[: len(self.points)], self._round[len(self.points) :]
        self._round = np.concatenate([before, point.dot(self.turn)[None], after])
        self.points = np.concatenate([self.points, point[None]])

    def blend(self, target: Array) -> Blend:
        """Return the least weights that give the target. Their sum is its gauge."""
        for blend, is_best in self._rounds(target):
            if is_best and self._gives(blend, target):
                return blend
        weights, plane = hull_weights(self.points, target)
        members = np.flatnonzero(weights)
        return Blend(np.zeros(0), members, weights[members], plane, float(plane @ target))

    def holds(self, target: Array) -> bool:
        """Whether the hull surely holds the target."""
        level, rounded = 1 + tolerances.CONVERGED, target.dot(self.turn)
        if rounded.dot(rounded) > level * self._round.dot(rounded).max():
            return False
        for blend, is_best in self._rounds(target):
            if blend.weights.sum() <= level and self._gives(blend, target):
                return True
            if blend.least > level or (is_best and self._gives(blend, target)):
                return False
        try:
            return bool(hull_weights(self.points, target)[0].sum() <= level)
        except HullError:
            return False

    def corners(self) -> Indices:
        """Return the points that the others' hull does not hold."""
        others, kept = VertexGauge(self.points.copy(), self.turn), []
        for index, point in enumerate(self.points):
            # Pulling the point in, rather than leaving it out, keeps the origin inside.
            others.stretch(index, 0.5)
            if not others.holds(point):
                others.stretch(index, 2.0)
                kept.append(index)
        return np.array(kept)

    def stretch(self, index: int, factor: float) -> None:
        """Multiply one point."""
        self.points[index] *= factor
        self._round[index] *= factor

    def minimize_gauge(
        self, target: Array, effect: Array, rows: Array, slack: Array
    ) -> Blend | None:
        """Return the likely least weights for ``target + effect @ change``, or None.

        The change keeps ``rows @ change <= slack``.
        """
        rounds = self._rounds(target, (effect, rows, slack))
        return next((blend for blend, is_best in rounds if is_best), None)

    def _gives(self, blend: Blend, target: Array) -> bool:
        missed = abs(blend.weights.dot(self.points[blend.members]) - target).max()
        return bool(missed <= tolerances.DAQP_FEASIBILITY * max(1.0, blend.weights.sum()))

    def _rounds(
        self, target: Array, moves: tuple[Array, Array, Array] | None = None
    ) -> Iterator[tuple[Blend, bool]]:
        """Yield ever better blends, and whether each is the best. They end early on a failure."""
        size, count = len(target), len(self.points)
        effect, rows, slack = moves or (np.zeros((size, 0)), np.zeros((0, 0)), np.zeros(0))
        few, target, effect = effect.shape[1], target.dot(self.turn), self.turn.T.dot(effect)
        scale = _COST / max(float(abs(target).max()), tolerances.ROUGH_OPTIMALITY)
        reach = self._round[:count].dot(target)
        used = np.concatenate([_largest(reach, _FIRST * size), np.arange(count, count + 2 * size)])
        limits = _largest(-slack, 3 * few)
        for _ in range(_ROUNDS):
            cost = np.ones(few + len(used))
            cost[:few] = 0.0
            columns = np.concatenate([-effect.T, self._round[used]]).T
            found = solve_wide(cost, columns, scale * target, rows[limits], scale * slack[limits])
            if found is None:
                return
            values, plane = found[0] / scale, found[1]
            change, weights, reach = values[:few], values[few:], self._round.dot(plane)
            furthest, broken = reach.max(), rows.dot(change) - slack
            reach[used], broken[limits] = 0.0, 0.0
            beyond = (reach > 1 + tolerances.DAQP_FEASIBILITY).nonzero()[0]
            passed = (broken > tolerances.DAQP_FEASIBILITY).nonzero()[0]
            is_best, members = not len(beyond) + len(passed), used[weights > 0]
            if members.max(initial=0) < count and furthest > 0:
                least = float(plane.dot(target + effect.dot(change)) / furthest)
                plane = self.turn.dot(plane) / max(furthest, 1.0)
                yield Blend(change, members, weights[weights > 0], plane, least), is_best
            if is_best:
                return
            used = np.concatenate([used, beyond[_largest(reach[beyond], _ADDED * size)]])
            limits = np.concatenate([limits, passed[_largest(broken[passed], few)]])


def _largest(values: Array, count: int) -> Indices:
    return values.argpartition(-count)[-count:] if len(values) > count else np.arange(len(values))
