"""Thousands of small LPs that differ only in their right-hand sides, solved as one batch.

Each LP minimises ``costs @ w`` over weights w >= 0, where ``z = w @ points`` must satisfy
``planes @ z == targets`` and ``rows @ z <= bounds``. The dual simplex method pivots in all of them
at once, which is several times faster than one solver call for each. Every LP keeps its basis as
the warm start for its next right-hand side.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..tolerances import DAQP_OPTIMALITY, LEAST_BATCH_PIVOT, NEGLIGIBLE

#: How many reduced costs are computed at once, so that they fit in the processor's cache.
_PIECE = 40_000


class BatchOptima(NamedTuple):
    """For each LP, the optimal z and its cost. The cost is infinite if no optimum was found."""

    points: Array
    gauges: Array


class Sweep:
    """A batch of `count` LPs. The rows of `planes` and `rows` must have about unit length."""

    def __init__(self, points: Array, costs: Array, planes: Array, rows: Array, count: int) -> None:
        self._points, self._costs, self._planes = points, costs, planes
        self._lifted = np.vstack([points.T, costs, np.ones(len(points))])
        # Each LP works with only a few of the rows, listed in its slots: one more than can be
        # active at once. An unused slot points at the row of zeros that is appended here.
        self._rows, size = np.vstack([rows, np.zeros(points.shape[1])]), points.shape[1] + 1
        self._slots = np.full((count, size - len(planes)), len(rows))
        #: Each LP's basic variables: a point's index, or -1 - i for the slack of equation i.
        self._bases = np.tile(-1 - np.arange(size), (count, 1))

    def solve(self, which: Indices, targets: Array, bounds: Array, ceiling: float) -> BatchOptima:
        """Solve the LPs with these indices. Any whose cost must exceed `ceiling` is given up."""
        size, fixed = self._points.shape[1], len(self._planes)
        found = BatchOptima(np.zeros((len(which), size)), np.full(len(which), np.inf))
        bounds, pending = np.column_stack([bounds, np.ones(len(which))]), np.arange(len(which))
        for _ in range(40 * size):
            if not len(pending):
                break
            bases, slots = self._bases[which[pending]], self._slots[which[pending]]
            planes = np.broadcast_to(self._planes, (len(pending), fixed, size))
            equations = np.concatenate([planes, self._rows[slots]], axis=1)
            sides = np.hstack([targets[pending], bounds[pending[:, None], slots]])[:, :, None]
            is_point = bases >= 0
            members = self._points[bases * is_point] * is_point[:, :, None]
            columns = equations @ members.transpose(0, 2, 1)
            columns += (-1 - bases)[:, None, :] == np.arange(size + 1)[:, None]
            try:
                inverse = np.linalg.inv(columns)
            except np.linalg.LinAlgError:
                break
            values = inverse @ sides
            values = (values + inverse @ (sides - columns @ values))[:, :, 0]
            costs = self._costs[bases * is_point] * is_point
            duals = (costs[:, None, :] @ inverse)[:, 0]
            normals = (duals[:, None, :] @ equations)[:, 0]

            lengths = np.sqrt(np.einsum("bij,bij->bi", inverse, inverse))
            infeasibility = np.where(is_point | (bases < -fixed), -values, abs(values)) / lengths
            feasible = infeasibility.max(axis=1) <= NEGLIGIBLE / 100
            going = (values * costs).sum(axis=1) <= ceiling

            # A basis that is feasible for the rows in its slots is checked against all rows.
            at = np.flatnonzero(going & feasible)
            weights = values[at].clip(0.0) * is_point[at]
            ends = (weights[:, None, :] @ members[at])[:, 0]
            violation = ends @ self._rows.T - bounds[pending[at]]
            np.put_along_axis(violation, slots[at], 0.0, axis=1)
            done, worst = violation.max(axis=1) <= NEGLIGIBLE, violation.argmax(axis=1)
            # The most violated row replaces an inactive one, whose slack is in the basis.
            spare = -1 - fixed - bases[at].min(axis=1)
            swap = ~done & (spare >= 0)
            self._slots[which[pending[at[swap]]], spare[swap]] = worst[swap]
            going[at[~swap]] = False
            done[done] = self._is_optimal(normals[at[done]], duals[at[done], fixed:])
            found.points[pending[at[done]]] = ends[done]
            found.gauges[pending[at[done]]] = (weights * costs[at])[done].sum(axis=1)

            # In the other LPs, the most infeasible basic variable leaves (dual steepest edge).
            at = np.flatnonzero(going & ~feasible)
            leaving = infeasibility[at].argmax(axis=1)
            pivot_rows = inverse[at, leaving] * (np.sign(values) / lengths)[at, leaving, None]
            entering, exists = self._entering(pivot_rows, equations[at], duals[at], normals[at])
            self._bases[which[pending[at[exists]]], leaving[exists]] = entering[exists]
            going[at[~exists]] = False
            pending = pending[going]
        return found

    def _entering(
        self, pivot_rows: Array, equations: Array, duals: Array, normals: Array
    ) -> tuple[Indices, np.ndarray]:
        """The dual ratio test: return each LP's entering variable, and whether it has one."""
        count, fixed = len(pivot_rows), len(self._planes)
        rows = (pivot_rows[:, None, :] @ equations)[:, 0]
        along = np.column_stack([rows, np.zeros(count), np.full(count, -LEAST_BATCH_PIVOT)])
        pricing = np.column_stack([-normals, np.ones(count), np.zeros(count)])
        entering, rates = np.zeros(count, dtype=np.intp), np.zeros(count)
        for piece in self._pieces(count):
            ratios, reduced = along[piece] @ self._lifted, pricing[piece] @ self._lifted
            np.divide(ratios, np.maximum(reduced, NEGLIGIBLE, out=reduced), out=ratios)
            entering[piece] = first = ratios.argmax(axis=1)
            rates[piece] = ratios[np.arange(len(first)), first]
        reduced = np.maximum(-duals[:, fixed:], NEGLIGIBLE)
        slacks = (pivot_rows[:, fixed:] - LEAST_BATCH_PIVOT) / reduced
        best = slacks.max(axis=1)
        entering = np.where(best > rates, -1 - fixed - slacks.argmax(axis=1), entering)
        return entering, np.maximum(best, rates) > 0

    def _is_optimal(self, normals: Array, duals: Array) -> np.ndarray:
        """Whether each LP's reduced costs are all nonnegative, for the points and the slacks."""
        beyond = duals.max(axis=1)
        for piece in self._pieces(len(normals)):
            worst = (normals[piece] @ self._lifted[:-2] - self._costs).max(axis=1)
            beyond[piece] = np.maximum(beyond[piece], worst)
        return beyond <= DAQP_OPTIMALITY

    def _pieces(self, count: int) -> list[slice]:
        size = max(1, _PIECE // len(self._points))
        return [slice(first, first + size) for first in range(0, count, size)]
