"""The gauge of the convex hull of very many points, by column generation.

Each LP uses only a few of the points. Those beyond its supporting plane join the next LP.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices
from ..lp.solvers import solve_wide
from .hull import HullError, hull_weights, whitening

#: Per dimension, the points in the first LP and the most that a round adds; and the most rounds.
_FIRST, _ADDED, _ROUNDS = 10, 6, 12

#: Artificial points at this distance from the origin, on each axis, keep every LP feasible.
_NEAR = 1e-2

#: The target is scaled to this size. It is the dual LP's cost, and DAQP cycles with a larger one.
_COST = 5.0


class Blend(NamedTuple):
    """Nonnegative weights with which the points `members` add up to ``target + effect @ change``.

    Every point has ``plane @ point <= 1``. The gauge of that sum is at least `least`, and at most
    the sum of the weights.
    """

    change: Array
    members: Indices
    weights: Array
    plane: Array
    least: float


class VertexGauge:
    """Points whose hull contains the origin. `turn` is their `whitening` matrix."""

    def __init__(self, points: Array, turn: Array | None = None) -> None:
        self.points, self.turn = points, whitening(points) if turn is None else turn
        axes = _NEAR * np.eye(points.shape[1])
        self._whitened = np.vstack([points @ self.turn, axes, -axes])

    def add(self, point: Array) -> None:
        """Take one more point."""
        before, after = self._whitened[: len(self.points)], self._whitened[len(self.points) :]
        self._whitened = np.concatenate([before, point.dot(self.turn)[None], after])
        self.points = np.concatenate([self.points, point[None]])

    def blend(self, target: Array) -> Blend:
        """Return the least weights that give the target. Their sum is its gauge."""
        for blend, is_best in self._rounds(target):
            if is_best and self._adds_up(blend, target):
                return blend
        weights, plane = hull_weights(self.points, target)
        members = np.flatnonzero(weights)
        return Blend(np.zeros(0), members, weights[members], plane, float(plane @ target))

    def holds(self, target: Array) -> bool:
        """Whether the hull surely contains the target."""
        level, whitened = 1 + tolerances.CONVERGED, target.dot(self.turn)
        if whitened.dot(whitened) > level * self._whitened.dot(whitened).max():
            return False
        for blend, is_best in self._rounds(target):
            if blend.weights.sum() <= level and self._adds_up(blend, target):
                return True
            if blend.least > level or (is_best and self._adds_up(blend, target)):
                return False
        try:
            return bool(hull_weights(self.points, target)[0].sum() <= level)
        except HullError:
            return False

    def corners(self) -> Indices:
        """Return the indices of the hull's vertices: the points outside the hull of the others."""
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
        self._whitened[index] *= factor

    def minimize_gauge(
        self, target: Array, effect: Array, rows: Array, slack: Array
    ) -> Blend | None:
        """Minimise the gauge of ``target + effect @ change`` over ``rows @ change <= slack``.

        The caller must check the result. None means that the solver failed.
        """
        rounds = self._rounds(target, (effect, rows, slack))
        return next((blend for blend, is_best in rounds if is_best), None)

    def _adds_up(self, blend: Blend, target: Array) -> bool:
        residual = abs(blend.weights.dot(self.points[blend.members]) - target).max()
        return bool(residual <= tolerances.DAQP_FEASIBILITY * max(1.0, blend.weights.sum()))

    def _rounds(
        self, target: Array, moves: tuple[Array, Array, Array] | None = None
    ) -> Iterator[tuple[Blend, bool]]:
        """Yield each round's weights, and whether they are optimal. A failure ends the rounds."""
        size, count = len(target), len(self.points)
        effect, rows, slack = moves or (np.zeros((size, 0)), np.zeros((0, 0)), np.zeros(0))
        few, target, effect = effect.shape[1], target.dot(self.turn), self.turn.T.dot(effect)
        scale = _COST / max(float(abs(target).max()), tolerances.ROUGH_OPTIMALITY)
        products = self._whitened[:count].dot(target)
        used = np.append(_largest(products, _FIRST * size), np.arange(count, count + 2 * size))
        limits = _largest(-slack, 3 * few)
        for _ in range(_ROUNDS):
            cost = np.ones(few + len(used))
            cost[:few] = 0.0
            columns = np.concatenate([-effect.T, self._whitened[used]]).T
            found = solve_wide(cost, columns, scale * target, rows[limits], scale * slack[limits])
            if found is None:
                return
            values, plane = found[0] / scale, found[1]
            change, weights, products = values[:few], values[few:], self._whitened.dot(plane)
            furthest, violation = products.max(), rows.dot(change) - slack
            products[used], violation[limits] = 0.0, 0.0
            beyond = (products > 1 + tolerances.DAQP_FEASIBILITY).nonzero()[0]
            violated = (violation > tolerances.DAQP_FEASIBILITY).nonzero()[0]
            is_best, members = not len(beyond) + len(violated), used[weights > 0]
            if members.max(initial=0) < count and furthest > 0:
                least = float(plane.dot(target + effect.dot(change)) / furthest)
                plane = self.turn.dot(plane) / max(furthest, 1.0)
                yield Blend(change, members, weights[weights > 0], plane, least), is_best
            if is_best:
                return
            used = np.concatenate([used, beyond[_largest(products[beyond], _ADDED * size)]])
            limits = np.concatenate([limits, violated[_largest(violation[violated], few)]])


def _largest(values: Array, count: int) -> Indices:
    return values.argpartition(-count)[-count:] if len(values) > count else np.arange(len(values))
