"""Quick gauges for the projection of a polytope: {z: some c has rows @ [z; c] <= 1}.

The least level that holds z is one over the largest multiple of z in the set. In that second form
the rows have fixed bounds, so two opposite rows become one row with two sides. That suits the dual
simplex method with bound flipping. Each method returns None if it fails to prove its answer, and
the caller then uses a general solver.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from .. import tolerances
from ..arrays import Array, Indices
from ..lp.simplex import UNBOUNDED, Optimum, TwoSidedLP, maximise_first, nearest_tie
from .region import GaugeMinimum, ReachableEnds

#: The inputs serve as variables unless other rows are this many times better conditioned.
_PREFERENCE = 1e4

#: A violated row is mended with this share of the priority of a row one step earlier, over at most
#: so many steps. The early steps mostly fix the gauge, and work on later ones is lost until then.
_DISCOUNT, _MOST_DISCOUNTED = 0.85, 22

#: The search along a ray starts at this share of a lower bound of the gauge. So it is the set's own
#: rows that end the search, and their multipliers give a supporting plane.
_INSIDE = 0.999

#: The most levels that are tried for one point with a margin. Three are usual.
_MOST_LEVELS = 20


class Bounds(NamedTuple):
    """What is known of a gauge: it is at most `gauge`, and at least ``plane @ z`` for every z."""

    gauge: float
    plane: Array | None


class Projection:
    """Rows on a point and a trajectory's corrections.

    `stages` has the step of each row, and `inputs` marks the rows that limit an input.
    """

    def __init__(self, rows: Array, size: int, stages: Indices, inputs: np.ndarray) -> None:
        self._on_point, on_moves = rows[:, :size].copy(), rows[:, size:]
        #: The rows that no correction changes.
        self._fixed = abs(on_moves).max(axis=1) == 0
        kept, opposites, lower = _two_sided(rows)
        weighted = on_moves[kept] * np.where(inputs[kept], _PREFERENCE, 1.0)[:, None]
        order = qr(weighted.T, mode="r", pivoting=True, check_finite=False)[1]
        self._kept, self._opposites, self._lower = kept[order], opposites[order], lower[order]
        kept, count = self._kept, rows.shape[1] - size
        self._given = rows[kept]
        # The LP's variables are the values of its first rows, in place of the corrections.
        self._feedback = self._on_point[kept[:count]]
        self._to_moves = np.linalg.inv(on_moves[kept[:count]])
        self._from_values = on_moves[kept] @ self._to_moves
        self._from_values[:count] = np.eye(count)
        self._from_point = self._on_point[kept] - self._from_values @ self._feedback
        self._priority = _DISCOUNT ** (stages[kept] * min(1.0, _MOST_DISCOUNTED / stages.max()))

    def bounds(self, point: Array, enough: float = 0.0) -> Bounds | None:
        """Return the gauge with its plane, or an upper bound of at most `enough` with no plane."""
        uncorrected = self._on_point.dot(point)
        worst = uncorrected.argmax()
        if self._fixed[worst]:
            return Bounds(uncorrected.item(worst), self._on_point[worst])
        if uncorrected.item(worst) <= enough:
            return Bounds(uncorrected.item(worst), None)

        floor = max(uncorrected[self._fixed].max() * _INSIDE, enough * (1 - tolerances.BOUNDARY))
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
        fixed = self._on_point[self._fixed]
        floor = (fixed.dot(offset) / (1 - fixed.dot(centre))).max() * _INSIDE
        if not floor > 0:
            return None
        lp = self._ray(offset[:, None] / floor, np.zeros((0, 1)))
        shift = self._from_point.dot(centre)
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

    def minimize_gauge(self, ends: ReachableEnds) -> GaugeMinimum | None:
        """Return what `Region.minimize_gauge` does, for a margin that is the same in every row."""
        count = ends.effect.shape[1]
        uncorrected = float(self._on_point.dot(ends.point).max())
        if uncorrected <= ends.floor + tolerances.DAQP_FEASIBILITY:
            return GaugeMinimum(np.zeros(count), uncorrected, np.eye(count))
        floor = max(ends.floor * _INSIDE, tolerances.NEGLIGIBLE)
        lp = self._ray_of(ends, floor)
        best = maximise_first(lp, floor / ends.ceiling)
        if best is None:
            return None
        if best.values is None:
            return GaugeMinimum(np.zeros(count), np.inf, np.zeros((count, 0)))
        return self._minimum(ends, lp, best, floor, floor / best.bound)

    def minimize_level(
        self, ends: ReachableEnds, margin: Array, enough: float = -np.inf
    ) -> tuple[GaugeMinimum, Array | None] | None:
        """Return what `Region.minimize_gauge` does, for a margin with an entry for each row.

        At a trial level t, the rows' bounds are t less the margin. If the point does not fit, the
        multipliers prove a higher lower bound of the level, which is tried next (Newton's method).
        The weights of the rows in the last such proof are returned too; None stands for no proof
        beyond `ends.floor`. Any gauge up to `enough` ends the search.
        """
        count, largest = ends.effect.shape[1], margin.item(margin.argmax())
        relief, gauge, weights = largest - margin, max(ends.floor, enough, 0.0), None
        uncorrected = max((self._on_point.dot(ends.point) - relief).max(), 0.0)
        if uncorrected <= max(ends.floor + tolerances.DAQP_FEASIBILITY, enough):
            return GaugeMinimum(np.zeros(count), float(uncorrected), np.eye(count)), None
        for _ in range(_MOST_LEVELS):
            level = max(gauge + largest, tolerances.NEGLIGIBLE)
            # The point fits at this level if the ray gets as far as _INSIDE.
            lp = self._ray_of(ends, level * _INSIDE, (gauge + relief) / level)
            if (best := maximise_first(lp)) is None:
                return None
            if found := self._minimum(ends, lp, best, level * _INSIDE, gauge, relief):
                return found, weights
            weights = self._weights(best)
            if not (total := weights.sum()) > 0:
                return None
            weights /= total
            before, gauge = gauge, gauge + (_INSIDE - best.bound) * level / total
            if gauge > ends.ceiling:
                return GaugeMinimum(np.zeros(count), np.inf, np.zeros((count, 0))), weights
            if not gauge > before:
                return None
        return None

    def _minimum(
        self,
        ends: ReachableEnds,
        lp: TwoSidedLP,
        best: Optimum,
        scale: float,
        least: float,
        relief: Array | None = None,
    ) -> GaugeMinimum | None:
        """Return the optimum of `_ray_of`, if its gauge meets the lower bound `least`."""
        optimum, count = best.values, ends.effect.shape[1]
        assert optimum is not None
        # Leaving a row with so small a multiplier changes the gauge by less than is checked.
        ties = best.edges[:, abs(best.multipliers) <= tolerances.DAQP_OPTIMALITY / 10 * best.bound]

        def checked(values: Array | None) -> GaugeMinimum | None:
            if values is None:
                return None
            values = values[1:] * (scale / values.item(0))
            end = ends.point + ends.effect.dot(values[:count])
            gauge = self._reached(end, values[count:], relief)
            if not gauge - least <= tolerances.DAQP_OPTIMALITY:
                return None
            return GaugeMinimum(values[:count], gauge, ties[1 : 1 + count], nearest)

        def nearest(wanted: Array) -> GaugeMinimum | None:
            wanted = wanted / (scale / optimum.item(0))
            return checked(nearest_tie(lp, optimum, ties, slice(1, 1 + count), wanted))

        return checked(optimum)

    def _weights(self, best: Optimum) -> Array:
        """Return the multipliers of a ray's LP as weights, all at least 0, of the given rows."""
        rows = best.basis - (len(best.basis) - len(self._feedback))
        own = (rows >= 0) & (rows < len(self._kept))
        rows, multipliers = rows[own], best.multipliers[own]
        weights, is_upper = np.zeros(len(self._on_point)), multipliers >= 0
        given = np.where(is_upper, self._kept[rows], self._opposites[rows])
        weights[given] = multipliers * np.where(is_upper, 1.0, self._lower[rows])
        return weights

    def _ray_of(self, ends: ReachableEnds, scale: float, bounds: Array | None = None) -> TwoSidedLP:
        """Return the `_ray` through the reachable ends, divided by `scale`."""
        points = np.column_stack([ends.point / scale, ends.effect])
        return self._ray(points, np.column_stack([-ends.slack / scale, ends.rows]), bounds)

    def _ray(self, points: Array, cone: Array, bounds: Array | None = None) -> TwoSidedLP:
        """Maximise y[0], up to 1, with ``points @ y`` in the set and ``cone @ y <= 0``.

        The set's rows have these `bounds`, or else 1.
        """
        few, count = points.shape[1], len(self._feedback)
        own = slice(few, few + len(self._lower))
        rows = np.zeros((own.stop + len(cone), few + count))
        rows[:few, :few], rows[own.stop :, :few] = np.eye(few), cone
        rows[own, :few], rows[own, few:] = self._from_point.dot(points), self._from_values
        lower, upper, priority = np.empty((3, len(rows)))
        lower[:], upper[:few], upper[own.stop :], priority[:] = -UNBOUNDED, UNBOUNDED, 0.0, 1.0
        lower[own], upper[own], priority[own] = self._lower, 1.0, self._priority
        if bounds is not None:
            upper[own] = bounds[self._kept]
            lower[own] *= np.where(self._opposites == self._kept, 1.0, bounds[self._opposites])
        start, first = np.zeros(few + count), slice(few, few + count)
        lower[0], upper[0], start[0] = 0.0, 1.0, 1.0
        start[first] = self._feedback.dot(points[:, 0]).clip(lower[first], upper[first])
        return TwoSidedLP(rows, lower, upper, start, priority)

    def _reached(self, point: Array, values: Array, relief: Array | None = None) -> float:
        """Return the most that a trajectory reaches along a given row, less that row's relief."""
        moves = self._to_moves.dot(values - self._feedback.dot(point))
        above = self._given.dot(np.concatenate([point, moves]))
        below = above / self._lower
        if relief is not None:
            above, below = above - relief[self._kept], below - relief[self._opposites]
        return max(float(np.maximum(above, below).max()), 0.0)


def _two_sided(rows: Array) -> tuple[Indices, Indices, Array]:
    """Return one of each two opposite rows and all other rows, their opposites, and lower bounds.

    A row that has no opposite is given as its own.
    """
    used = np.flatnonzero(rows.any(axis=1))
    sizes = np.linalg.norm(rows[used], axis=1)
    units = rows[used] / sizes[:, None]
    order = abs(units @ np.random.default_rng(0).normal(size=rows.shape[1])).argsort()
    opposite = abs(units[order[1:]] + units[order[:-1]]).max(axis=1) <= tolerances.NEGLIGIBLE
    lower, kept, others = np.full(len(used), -UNBOUNDED), np.ones(len(used), bool), used.copy()
    for first, second in zip(order[:-1][opposite], order[1:][opposite], strict=True):
        if kept[first]:
            lower[first], kept[second] = -sizes[first] / sizes[second], False
            others[first] = used[second]
    return used[kept], others[kept], lower[kept]
