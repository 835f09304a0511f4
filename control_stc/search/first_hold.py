"""Problem 1's constraints on the hold that is applied, about any set point.

The end of the hold is bounded by planes, so that a lifted set's own variables never enter a QP. A
set with facets lists them all. Any other gives a cut each time that `accept_hold` refuses an end.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..problem.acceptance import HoldLimits, HoldProblem, Scales, accept_hold, certified_hold
from ..problem.holds import Hold
from ..problem.law import Options
from ..problem.statement import factor_cap
from ..sets.region import Cut, Region
from .targets import Target

#: The most cuts in one decision.
MOST_CUTS = 100


class FirstHolds(HoldLimits):
    """What the first holds of all decisions share."""

    def __init__(
        self, region: Region, holds: Sequence[Hold], intervals: list[int], options: Options
    ) -> None:
        super().__init__(region, holds[: intervals[-1]])
        self.options = options
        #: By interval, the rows on the input that are known before any cut: limits, then facets.
        self.known_rows = {
            interval: np.vstack(
                [
                    self.on_input[: self.count(interval)],
                    region.known_facets @ holds[interval - 1].from_input,
                ]
            )
            for interval in intervals
        }


class Outcome(NamedTuple):
    """An input within U, and its ε if it is accepted. If not, whether a new cut excludes it."""

    held: Array
    factor: float | None
    is_cut: bool = False


class FirstHold:
    """The constraints on the input, for one measurement.

    Its signals have the cost's `centre` subtracted, and are then divided by the `level`.

    Parameters
    ----------
    offset : array
        The scaled measurement less the target's state, over the level.
    gauge : float
        A t such that the measurement lies in the level set S_t about the target. The level is that
        or the target's ultimate bound, whichever is larger.
    centre : array
        The point [z; v] that the cost is centred on.
    """

    def __init__(
        self, first: FirstHolds, target: Target, offset: Array, gauge: float, centre: Array
    ) -> None:
        self._first, self._region, n = first, first.region, len(offset)
        self.target, self.centre, self._gauge, floor = target, centre, gauge, target.ultimate_bound
        self.level = level = max(gauge, floor)
        self.scales = Scales.at(level, bool(floor))
        #: Whether the level has come down to the ultimate bound.
        self._is_settled = bool(floor) and gauge * target.contraction <= floor
        #: The cost's centre less the target, and the measurement less that centre.
        self.shift = (centre - target.point) / level
        self._offset, self.state = offset, offset - self.shift[:n]
        # The slack is taken about the target's state and the centre's input, before the scaling,
        # which keeps digits. The centre's state will not do, as a wild forecast puts it anywhere.
        self._slack = self._slack_at(np.concatenate([target.point[:n], centre[n:]]))
        self._slack -= first.on_state.dot(offset)
        self._cuts: list[Cut] = []
        self._rows: dict[int, tuple[Array, Array]] = {}
        self._problems: dict[int, HoldProblem] = {}
        self._offered = {first.region.step.length}
        #: The intervals that are known not to be on offer.
        self.barred: set[int] = set()

    def cap(self, interval: int) -> float:
        """Return the level in which the hold must end, as a share of the present one."""
        steps = self._first.options.steps(interval, self._region.step.length)
        return factor_cap(self.target, steps, min(self._gauge, 1.0), self.level)

    def rows(self, interval: int) -> tuple[Array, Array]:
        """Return the constraints on the input that are known so far, as rows and bounds."""
        if interval not in self._rows:
            first, problem = self._first, self._problem(interval)
            rows, planes = first.known_rows[interval], self._region.known_facets
            margins = first.end_margin(interval, self.scales)
            if self._cuts:
                planes, weights = (np.array(part) for part in zip(*self._cuts, strict=True))
                rows = np.vstack([rows, planes.dot(first.holds[interval - 1].from_input)])
                margins = weights.dot(margins)
            ends = problem.cap - margins - planes.dot(problem.coasting) if len(planes) else ()
            self._rows[interval] = rows, np.concatenate([problem.slack, ends])
        return self._rows[interval]

    def propose(self, interval: int, held: Array) -> Outcome:
        """Have an input checked by `accept_hold`, and keep the cut if it is refused."""
        problem = self._problem(interval)
        held, level, cut = accept_hold(problem, held)
        if level is not None:
            # The cap enters the end too, so lowering it by δ uses up to (1 + Ψ(-target)) δ.
            spare = max(problem.cap - level, 0.0) / (1 + self.target.opposite)
            return Outcome(held, max(problem.cap - spare, 0.0))
        if cut is None or len(self._cuts) == MOST_CUTS:
            return Outcome(held, None)
        self._cuts.append(cut)
        self._rows.clear()
        rows, slack = self.rows(interval)
        return Outcome(held, None, bool(rows[-1].dot(held) - slack[-1] > tolerances.BROKEN))

    def offers(self, interval: int) -> bool:
        """Tell whether an interval is on offer.

        Near the set point, one that could not hold the cost's centre still would leave an offset.
        """
        if self._is_settled and interval not in self._offered:
            (self._offered if self.can_rest(interval) else self.barred).add(interval)
        return interval not in self.barred

    def can_rest(self, interval: int) -> bool:
        """Tell whether the centre's own input, held from the centre, meets the constraints."""
        first, problem = self._first, self._problem(interval)
        slack = self._slack_at(self.centre)[: first.count(interval)]
        if slack.min(initial=0.0) < -tolerances.INPUT_ROUNDING:
            return False
        end = problem.coasting - first.holds[interval - 1].from_state.dot(self.state)
        most = problem.cap + tolerances.INPUT_ROUNDING
        return self._region.level_of(end, first.end_margin(interval, self.scales), most)[0] <= most

    def certified(self, domain_gauge: float) -> tuple[Array, float]:
        """Return the proof's shortest hold, as a scaled input and its ε.

        The measurement is a blend of the target and a point of the domain, and gets the same blend
        of their inputs.
        """
        n, target, level = len(self.state), self.target, self.level
        if domain_gauge > 1:
            # The measurement is inside only by the tolerance, which a target near the boundary
            # would magnify. So it gets the input of the boundary point on its ray from the origin.
            point, level = (target.point[:n] + level * self._offset) / domain_gauge, 1.0
        else:
            point = target.point[:n] + self._offset
        held, end = certified_hold(self._first, point, max(domain_gauge, 1.0))
        factor = (end + target.opposite) / (1 + target.opposite)
        if factor <= (cap := self.cap(self._region.step.length)) + tolerances.CERTIFICATE:
            factor = min(factor, cap)
        return (1 - level) * target.point[n:] + level * held, factor

    def _slack_at(self, point: Array) -> Array:
        """Return what a hold from the point [z; v] leaves of each limit, over the level."""
        first, scales = self._first, self.scales
        slack = (first.bounds - first.rows.dot(point)) * scales.limits
        return slack - first.tightening * scales.disturbance

    def _problem(self, interval: int) -> HoldProblem:
        """Return Problem 1. Its end is taken less (1 - t) times the target, as S_t asks."""
        if interval not in self._problems:
            first, cap, n = self._first, self.cap(interval), len(self.state)
            hold = first.holds[interval - 1]
            end = hold.from_state.dot(self._offset) + hold.from_input.dot(self.shift[n:])
            self._problems[interval] = HoldProblem(
                first,
                interval,
                self.scales,
                self._slack[: first.count(interval)],
                end + cap * self.target.point[:n],
                cap,
                self.centre[n:] * self.scales.limits,
            )
        return self._problems[interval]
