"""Thousands of small LPs on one hull, solved side by side by the dual simplex method.

Each finds the cheapest weights of some points whose sum z has ``planes @ z == targets`` and
``rows @ z <= bounds``. Only the right-hand sides differ, so the basis that solved one question is
a start for the next. One solver call for each would spend most of its time in Python.
"""

from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices

#: The entries of the arrays that are priced at once, which should fit in the processor's cache.
_PIECE = 40_000

#: The least pivot, as a share of its row, and the least reduced cost that is not rounding.
_LEAST_PIVOT, _LEAST_COST = 1e-10, 1e-13

#: By how much a weight may be negative, or a row broken.
_SLACK = 1e-13


class Sums(NamedTuple):
    """For each question, z and the cost of its weights, which is infinite if none was found."""

    points: Array
    gauges: Array


class Sweep:
    """The bases of `count` questions. `planes` and `rows` have rows of about unit length."""

    def __init__(self, points: Array, costs: Array, planes: Array, rows: Array, count: int) -> None:
        self._points, self._costs, self._planes = points, costs, planes
        self._lifted = np.vstack([points.T, costs, np.ones(len(points))])
        # Of the rows, a basis has a few in its slots: one more than can bind. The last is empty.
        self._rows, size = np.vstack([rows, np.zeros(points.shape[1])]), points.shape[1] + 1
        self._slots = np.full((count, size - len(planes)), len(rows))
        #: A point's index, or -1 - i for the slack of equation i.
        self._bases = np.tile(-1 - np.arange(size), (count, 1))

    def solve(self, which: Indices, targets: Array, bounds: Array, ceiling: float) -> Sums:
        """Answer these questions, giving up on any whose cost must pass the ceiling."""
        size, fixed = self._points.shape[1], len(self._planes)
        found = Sums(np.zeros((len(which), size)), np.full(len(which), np.inf))
        bounds, open_ = np.column_stack([bounds, np.ones(len(which))]), np.arange(len(which))
        for _ in range(40 * size):
            if not len(open_):
                break
            bases, slots = self._bases[which[open_]], self._slots[which[open_]]
            planes = np.broadcast_to(self._planes, (len(open_), fixed, size))
            equations = np.concatenate([planes, self._rows[slots]], axis=1)
            sides = np.hstack([targets[open_], bounds[open_[:, None], slots]])[:, :, None]
            real = bases >= 0
            members = self._points[bases * real] * real[:, :, None]
            columns = equations @ members.transpose(0, 2, 1)
            columns += (-1 - bases)[:, None, :] == np.arange(size + 1)[:, None]
            try:
                inverse = np.linalg.inv(columns)
            except np.linalg.LinAlgError:
                break
            values = inverse @ sides
            values = (values + inverse @ (sides - columns @ values))[:, :, 0]
            costs = self._costs[bases * real] * real
            prices = (costs[:, None, :] @ inverse)[:, 0]
            facets = (prices[:, None, :] @ equations)[:, 0]

            lengths = np.sqrt(np.einsum("bij,bij->bi", inverse, inverse))
            wrong = np.where(real | (bases < -fixed), -values, abs(values)) / lengths
            sums, settled = (values * costs).sum(axis=1), wrong.max(axis=1) <= _SLACK / 100
            going = sums <= ceiling

            at = np.flatnonzero(going & settled)
            weights = values[at].clip(0.0) * real[at]
            ends = (weights[:, None, :] @ members[at])[:, 0]
            broken = ends @ self._rows.T - bounds[open_[at]]
            np.put_along_axis(broken, slots[at], 0.0, axis=1)
            done, worst = broken.max(axis=1) <= _SLACK, broken.argmax(axis=1)
            # A broken row takes a slot whose own row does not bind.
            spare = -1 - fixed - bases[at].min(axis=1)
            swap = ~done & (spare >= 0)
            self._slots[which[open_[at[swap]]], spare[swap]] = worst[swap]
            going[at[~swap]] = False
            done[done] = self._is_optimal(facets[at[done]], prices[at[done], fixed:])
            found.points[open_[at[done]]] = ends[done]
            found.gauges[open_[at[done]]] = (weights * costs[at])[done].sum(axis=1)

            at = np.flatnonzero(going & ~settled)
            leaving = wrong[at].argmax(axis=1)
            turns = inverse[at, leaving] * (np.sign(values) / lengths)[at, leaving, None]
            entering, helps = self._entering(turns, equations[at], prices[at], facets[at])
            self._bases[which[open_[at[helps]]], leaving[helps]] = entering[helps]
            going[at[~helps]] = False
            open_ = open_[going]
        return found

    def _entering(
        self, turns: Array, equations: Array, prices: Array, facets: Array
    ) -> tuple[Indices, np.ndarray]:
        """Return the point or slack that each turning facet meets first, and whether it does."""
        count, fixed = len(turns), len(self._planes)
        along = np.column_stack(
            [(turns[:, None, :] @ equations)[:, 0], np.zeros(count), np.full(count, -_LEAST_PIVOT)]
        )
        depths = np.column_stack([-facets, np.ones(count), np.zeros(count)])
        entering, rates = np.zeros(count, dtype=np.intp), np.zeros(count)
        for piece in self._pieces(count):
            speeds, gaps = along[piece] @ self._lifted, depths[piece] @ self._lifted
            np.divide(speeds, np.maximum(gaps, _LEAST_COST, out=gaps), out=speeds)
            entering[piece] = first = speeds.argmax(axis=1)
            rates[piece] = speeds[np.arange(len(first)), first]
        slacks = (turns[:, fixed:] - _LEAST_PIVOT) / np.maximum(-prices[:, fixed:], _LEAST_COST)
        best = slacks.max(axis=1)
        entering = np.where(best > rates, -1 - fixed - slacks.argmax(axis=1), entering)
        return entering, np.maximum(best, rates) > 0

    def _is_optimal(self, facets: Array, prices: Array) -> np.ndarray:
        """Whether no point is beyond each facet, and no row has a price of the wrong sign."""
        beyond = prices.max(axis=1)
        for piece in self._pieces(len(facets)):
            reach = (facets[piece] @ self._lifted[:-2] - self._costs).max(axis=1)
            beyond[piece] = np.maximum(beyond[piece], reach)
        return beyond <= tolerances.DAQP_OPTIMALITY

    def _pieces(self, count: int) -> list[slice]:
        size = max(1, _PIECE // len(self._points))
        return [slice(first, first + size) for first in range(0, count, size)]
