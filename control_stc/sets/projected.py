"""The gauge of a polytope's projection, {z: some w has rows @ [z; w] <= 1}, at speed.

Dividing by the level turns "the least level that holds z" into "the largest multiple of z in the
set". Opposite rows then make one row with two sides, which suits the dual simplex method.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from .. import tolerances
from ..arrays import Array, Indices
from ..lp.simplex import UNBOUNDED, TwoSidedLP, maximise_first, nearest_tie
from .region import GaugeMinimum, ReachableEnds

#: The inputs serve as variables unless other rows are this many times better conditioned.
_PREFERENCE = 1e4

#: How much less urgent a broken row is than one of the stage before. The early stages mostly fix
#: the gauge, and work on the later ones is lost while it still changes.
_DISCOUNT, _MOST_DISCOUNTED = 0.85, 22

#: A search starts at this share of a lower bound, so that real rows take over from that bound.
_INSIDE = 0.999

#: A row with a smaller multiplier can be left at no cost that the checks would notice.
_IDLE = 1e-11


class Bounds(NamedTuple):
    """What is known of a gauge: it is at most `gauge`, and at least ``plane @ z`` for every z."""

    gauge: float
    plane: Array | None


class Projection:
    """Rows on a point and a trajectory's moves, of which those marked `inputs` bound the moves."""

    def __init__(self, rows: Array, size: int, stages: Indices, inputs: np.ndarray) -> None:
        self._on_point, on_moves = rows[:, :size].copy(), rows[:, size:]
        self._fixed = abs(on_moves).max(axis=1) == 0
        kept, lower = _two_sided(rows)
        weighted = on_moves[kept] * np.where(inputs[kept], _PREFERENCE, 1.0)[:, None]
        order = qr(weighted.T, mode="r", pivoting=True, check_finite=False)[1]
        kept, self._lower, count = kept[order], lower[order], rows.shape[1] - size
        self._given = rows[kept]
        # The variables are the values of the first rows, in place of the moves.
        self._feedback = self._on_point[kept[:count]]
        self._to_moves = np.linalg.inv(on_moves[kept[:count]])
        self._from_values = on_moves[kept] @ self._to_moves
        self._from_values[:count] = np.eye(count)
        self._from_point = self._on_point[kept] - self._from_values @ self._feedback
        self._priority = _DISCOUNT ** (stages[kept] * min(1.0, _MOST_DISCOUNTED / stages.max()))

    def bounds(self, point: Array, enough: float = 0.0) -> Bounds | None:
        """Return the gauge with its plane, or a bound of at most `enough` with none.

        None means that the method failed.
        """
        coasting = self._on_point.dot(point)
        worst = coasting.argmax()
        if self._fixed[worst]:
            return Bounds(coasting.item(worst), self._on_point[worst])
        if coasting.item(worst) <= enough:
            return Bounds(coasting.item(worst), None)

        floor = max(coasting[self._fixed].max() * _INSIDE, enough * (1 - tolerances.BOUNDARY))
        best = maximise_first(self._ray(point[:, None] / floor, np.zeros((0, 1))))
        if best is None or best.values is None:
            return None
        gauge = self._reached(point, best.values[1:] * (floor / best.values.item(0)))
        if gauge <= enough:
            return Bounds(gauge, None)
        real = best.basis > 0
        plane = best.multipliers[real].dot(self._from_point[best.basis[real] - 1]) / best.bound
        tight = abs(plane.dot(point) - gauge) <= tolerances.DAQP_OPTIMALITY * gauge
        return Bounds(gauge, plane) if tight else None

    def gauge_about(self, centre: Array, offset: Array) -> float | None:
        """Return what `Region.gauge_about` does, from the ray that starts at the centre."""
        on_walls = self._on_point[self._fixed]
        floor = (on_walls.dot(offset) / (1 - on_walls.dot(centre))).max() * _INSIDE
        if not floor > 0:
            return None
        lp, shift = (
            self._ray(offset[:, None] / floor, np.zeros((0, 1))),
            self._from_point.dot(centre),
        )
        lp.lower[1:] -= shift
        lp.upper[1:] -= shift
        count = len(self._feedback)
        lp.start[1:] = self._feedback.dot(centre + offset / floor).clip(self._lower[:count], 1.0)
        best = maximise_first(lp)
        if best is None or best.values is None:
            return None
        # The end of the ray must be on the boundary, as its trajectory and the multipliers show.
        reach = best.values.item(0)
        end = self._reached(centre + offset * (reach / floor), best.values[1:])
        tight = abs(end - 1) + abs(best.bound / reach - 1) <= tolerances.DAQP_OPTIMALITY
        return floor / reach if tight else None

    def minimize_gauge(self, reach: ReachableEnds) -> GaugeMinimum | None:
        """Return what `Region.minimize_gauge` does."""
        point, count = reach.point, reach.effect.shape[1]
        coasting = float(self._on_point.dot(point).max())
        if coasting <= reach.floor + tolerances.DAQP_FEASIBILITY:
            return GaugeMinimum(np.zeros(count), coasting, np.eye(count))
        floor = max(reach.floor * _INSIDE, tolerances.NEGLIGIBLE)
        lp = self._ray(
            np.column_stack([point / floor, reach.effect]),
            np.column_stack([-reach.slack / floor, reach.rows]),
        )
        best = maximise_first(lp, floor / reach.ceiling)
        if best is None:
            return None
        if best.values is None:
            return GaugeMinimum(np.zeros(count), np.inf, np.zeros((count, 0)))
        optimum, scale = best.values, floor / best.values.item(0)
        ties = best.edges[:, abs(best.multipliers) <= _IDLE * best.bound]

        def checked(values: Array | None) -> GaugeMinimum | None:
            if values is None:
                return None
            values = values[1:] * (floor / values.item(0))
            gauge = self._reached(point + reach.effect.dot(values[:count]), values[count:])
            if not gauge - floor / best.bound <= tolerances.DAQP_OPTIMALITY:
                return None
            return GaugeMinimum(values[:count], gauge, ties[1 : 1 + count], nearest)

        def nearest(wanted: Array) -> GaugeMinimum | None:
            return checked(nearest_tie(lp, optimum, ties, slice(1, 1 + count), wanted / scale))

        return checked(optimum)

    def _ray(self, points: Array, cone: Array) -> TwoSidedLP:
        """Maximise y[0], up to 1, with ``points @ y`` in the set and ``cone @ y <= 0``."""
        few, count = points.shape[1], len(self._feedback)
        own = slice(few, few + len(self._lower))
        rows = np.zeros((own.stop + len(cone), few + count))
        rows[:few, :few], rows[own.stop :, :few] = np.eye(few), cone
        rows[own, :few], rows[own, few:] = self._from_point.dot(points), self._from_values
        lower, upper, priority = np.empty((3, len(rows)))
        lower[:], upper[:few], upper[own.stop :], priority[:] = -UNBOUNDED, UNBOUNDED, 0.0, 1.0
        lower[own], upper[own], priority[own] = self._lower, 1.0, self._priority
        start = np.zeros(few + count)
        lower[0], upper[0], start[0] = 0.0, 1.0, 1.0
        start[few:] = self._feedback.dot(points[:, 0]).clip(self._lower[:count], 1.0)
        return TwoSidedLP(rows, lower, upper, start, priority)

    def _reached(self, point: Array, values: Array) -> float:
        """Return the level that a trajectory needs, by the rows as they were given."""
        moves = self._to_moves.dot(values - self._feedback.dot(point))
        reached = self._given.dot(np.concatenate([point, moves]))
        return float(np.maximum(reached, reached / self._lower).max())


def _two_sided(rows: Array) -> tuple[Indices, Array]:
    """Return one of each two opposite rows and all other rows, with their lower bounds."""
    used = np.flatnonzero(rows.any(axis=1))
    sizes = np.linalg.norm(rows[used], axis=1)
    units = rows[used] / sizes[:, None]
    order = abs(units @ np.random.default_rng(0).normal(size=rows.shape[1])).argsort()
    opposite = abs(units[order[1:]] + units[order[:-1]]).max(axis=1) <= tolerances.NEGLIGIBLE
    lower, kept = np.full(len(used), -UNBOUNDED), np.ones(len(used), dtype=bool)
    for first, second in zip(order[:-1][opposite], order[1:][opposite], strict=True):
        if kept[first]:
            lower[first], kept[second] = -sizes[first] / sizes[second], False
    return used[kept], lower[kept]
