"""Problem 1's constraints on the hold that is applied, about any set point.

The rows of (C.1) are those of the one statement. For (C.2) the gauge is an oracle, so that a lifted
set's own variables never enter a QP: each end that fails gives a supporting plane.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...sets.region import Region
from ..options import Options
from ..problem.holds import Hold
from ..problem.statement import WIDEST, end_margin, factor_cap, limit_rows
from .targets import Target

#: The most supporting planes in one decision.
MOST_CUTS = 100


class FirstHolds:
    """What all decisions share: the limits ``rows @ [z; v] <= bounds``, sample by sample."""

    def __init__(
        self, region: Region, holds: Sequence[Hold], periods: list[int], options: Options
    ) -> None:
        self.options = options
        self.region, self.holds, model = region, holds[: periods[-1]], region.model
        self.rows, self.bounds = limit_rows(region, list(self.holds))
        self.on_state, self.on_input = (
            np.ascontiguousarray(part) for part in np.hsplit(self.rows, [model.nstates])
        )
        inputs, limits = len(model.input_rows), len(holds[0].rows)
        #: By period, how many of the rows it has.
        self.counts = {period: inputs + period * limits for period in periods}
        # As in the planner, half of a sample's margin for rounding pays for the solver's.
        paid = np.repeat([hold.rounding / 2 for hold in self.holds], limits)
        self.accepted = tolerances.ACCEPTED + np.append(np.zeros(inputs), paid)
        #: Rows with which the gauge is bounded from below; all that there are, if it has facets.
        self.planes = np.zeros((0, model.nstates)) if region.facets is None else region.facets
        self.known = {
            period: np.vstack([self.on_input[:count], self.planes @ holds[period - 1].from_input])
            for period, count in self.counts.items()
        }


class Verdict(NamedTuple):
    """An input within U, and its ε if it passes. If not, whether there is a new row to try."""

    held: Array
    factor: float | None
    cut: bool = False


class PosedProblem:
    """The constraints for one measurement, in signals less the cost's `centre`, over the `level`.

    Parameters
    ----------
    offset : array
        The scaled measurement less the target's state, over the level.
    error : float
        The measurement's gauge about the target. The level is that or the target's floor.
    centre : array
        The equilibrium [z; v] that the cost is centred on.
    """

    def __init__(
        self, first: FirstHolds, target: Target, offset: Array, error: float, centre: Array
    ) -> None:
        self._first, self._region, n = first, first.region, len(offset)
        self.target, self.centre, self._error, floor = target, centre, error, target.ultimate_bound
        self.level = level = max(error, floor)
        # An estimate can put the centre beyond a limit, and a smaller scale would then loosen it.
        self.limit_scale = 1 / level if floor or level * WIDEST > 1 else WIDEST
        self._disturbance_scale = 1 / level if floor else 0.0
        self._anchor, self._opposite = target.point[:n], target.opposite
        self._resting = bool(floor) and error * target.contraction <= floor
        self._offset, self.shift = offset, (centre - target.point) / level
        self.state = offset - self.shift[:n]
        self._room = (first.bounds - first.rows.dot(centre)) * self.limit_scale
        self._slack = self._room - first.on_state.dot(self.state)
        self._cuts = first.planes[:0]
        self._known: dict[int, tuple[Array, Array]] = {}
        self._ends: dict[int, tuple[Array, Array, float]] = {}
        self._offered = {first.region.step.length}
        #: The intervals that are known not to be on offer.
        self.barred: set[int] = set()

    def cap(self, period: int) -> float:
        """Return the largest ε allowed."""
        steps = self._first.options.steps(period, self._region.step.length)
        return factor_cap(self.target, steps, min(self._error, 1.0), self.level)

    def rows(self, period: int) -> tuple[Array, Array]:
        """Return the constraints on the input that are known so far, as rows and bounds."""
        if period not in self._known:
            first, (end, level, _) = self._first, self._end(period)
            rows, slack = first.known[period], self._slack[: first.counts[period]]
            planes = self._cuts if len(self._cuts) else first.planes
            if len(self._cuts):
                rows = np.vstack([rows, planes.dot(first.holds[period - 1].from_input)])
            self._known[period] = rows, np.concatenate([slack, level - planes.dot(end)])
        return self._known[period]

    def check(self, period: int, held: Array) -> Verdict:
        """Check an input against every constraint, as it will be sent."""
        first, count = self._first, self._first.counts[period]
        hold, inputs = first.holds[period - 1], len(self._region.model.input_rows)
        # An input is cut to its limits before it is sent, and a hold amplifies that cut.
        held = self._within_inputs(held, inputs)
        excess = first.on_input[:count].dot(held) - self._slack[:count] - first.accepted[:count]
        if count and not excess.item(excess.argmax()) <= 0:
            return Verdict(held, None)
        end, level, cap = self._end(period)
        accepted = tolerances.ACCEPTED + hold.rounding / 2
        spare, plane = self._spare(end + hold.from_input.dot(held), level, accepted)
        if spare >= -accepted:
            return Verdict(held, max(cap - max(spare, 0.0) / (1 + self._opposite), 0.0))
        if plane is None or len(self._cuts) == MOST_CUTS:
            return Verdict(held, None)
        self._cuts = np.vstack([self._cuts, plane])
        self._known.clear()
        rows, slack = self.rows(period)
        return Verdict(held, None, bool(rows[-1].dot(held) - slack[-1] > tolerances.BROKEN))

    def offers(self, period: int) -> bool:
        """Tell whether an interval is on offer: one that cannot hold the centre leaves offset."""
        if self._resting and period not in self._offered:
            hold, n = self._first.holds[period - 1], len(self.state)
            end, level, _ = self._end(period)
            end = end + hold.from_state.dot(self.shift[:n] - self._offset)
            keeps = self._room[: self._first.counts[period]].min(initial=0.0) >= 0
            holds = keeps and self._spare(end, level, 0.0)[0] >= 0
            (self._offered if holds else self.barred).add(period)
        return period not in self.barred

    def _end(self, period: int) -> tuple[Array, Array, float]:
        """Return e and l, where (C.2) is Ψ(e + B_j v) <= l, and the cap on ε."""
        if period not in self._ends:
            hold, cap, n = self._first.holds[period - 1], self.cap(period), len(self.state)
            end = hold.from_state.dot(self._offset) + hold.from_input.dot(self.shift[n:])
            margin = end_margin(self._region, hold, self._disturbance_scale)
            self._ends[period] = end + cap * self._anchor, cap - margin, cap
        return self._ends[period]

    def _spare(self, end: Array, level: Array, accepted: float) -> tuple[float, Array | None]:
        """Return at least how far below its level the gauge is, and a plane if it is above."""
        if self._region.facets is not None:
            spare = level - self._region.facets.dot(end)
            return spare.item(spare.argmin()), None
        gauge, plane = self._region.separate(end, level.item() + accepted)
        return level.item() - gauge, plane

    def _within_inputs(self, held: Array, count: int) -> Array:
        """Return the input, pulled toward the design's by whatever rounding leaves over U."""
        first = self._first
        over = max((first.on_input[:count].dot(held) - self._slack[:count]).tolist(), default=0.0)
        if over <= 4e-16 * self.limit_scale:
            return held
        whole = held + self.centre[len(self.state) :] * self.limit_scale
        return held - whole * (over / (self.limit_scale + over))
