"""The gauge of a polytope's projection, {z: some w has rows @ [z; w] <= 1}, at speed.

Dividing by the level turns "the least level that holds z" into "the largest multiple of z in the
set". Opposite rows then make one row with two sides, which suits the dual simplex method.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from .. import tolerances
from ..arrays import Array, Indices
from ..lp.simplex import UNBOUNDED, maximise_first

#: The inputs serve as variables unless other rows are this many times better conditioned.
_PREFERENCE = 1e4

#: How much less urgent a broken row is than one of the stage before. The early stages mostly fix
#: the gauge, and work on the later ones is lost while it still changes.
_DISCOUNT, _MOST_DISCOUNTED = 0.85, 22


class Bounds(NamedTuple):
    """What is known of a gauge: it is at most `gauge`, and at least ``plane @ z`` for every z."""

    gauge: float
    plane: Array | None


class Projection:
    """Rows on a point and a trajectory's moves, of which those marked `inputs` bound the moves."""

    def __init__(self, rows: Array, size: int, stages: Indices, inputs: np.ndarray) -> None:
        self._on_point, self._on_moves = rows[:, :size].copy(), rows[:, size:].copy()
        self._fixed = abs(self._on_moves).max(axis=1) == 0
        kept, lower = _two_sided(rows)
        weighted = self._on_moves[kept] * np.where(inputs[kept], _PREFERENCE, 1.0)[:, None]
        order = qr(weighted.T, mode="r", pivoting=True, check_finite=False)[1]
        kept, self._lower, count = kept[order], lower[order], rows.shape[1] - size
        # The variables are the values of the first rows, in place of the moves.
        self._feedback = self._on_point[kept[:count]]
        self._to_moves = np.linalg.inv(self._on_moves[kept[:count]])
        self._from_values = self._on_moves[kept] @ self._to_moves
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

        # The search starts just outside what the first stage allows.
        least = max(coasting[self._fixed].max() * 0.999, enough * (1 - tolerances.BOUNDARY))
        count, most = len(self._feedback), 1 / least
        rows = np.zeros((1 + len(self._lower), 1 + count))
        rows[0, 0], rows[1:, 0], rows[1:, 1:] = 1.0, self._from_point.dot(point), self._from_values
        lower, upper = np.append(0.0, self._lower), np.ones(len(rows))
        upper[0], feedback = most, self._feedback.dot(point)
        start = np.append(most, np.minimum(np.maximum(most * feedback, self._lower[:count]), 1.0))
        best = maximise_first(rows, lower, upper, start, np.append(1.0, self._priority))
        if best is None or best.values is None or not best.values.item(0) > 0:
            return None
        moves = self._to_moves.dot(best.values[1:] / best.values.item(0) - feedback)
        gauge = float((coasting + self._on_moves.dot(moves)).max())
        if gauge <= enough:
            return Bounds(gauge, None)
        real = best.basis > 0
        plane = best.multipliers[real].dot(self._from_point[best.basis[real] - 1]) / best.bound
        tight = abs(plane.dot(point) - gauge) <= tolerances.DAQP_OPTIMALITY * gauge
        return Bounds(gauge, plane) if tight else None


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
