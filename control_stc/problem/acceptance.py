"""The check that a hold meets Problem 1's constraints, on which the whole guarantee rests.

Solvers only propose inputs. Each proposal passes `accept_hold` before it is sent, or before it
enters an explicit controller's tables.

Problem 1 is posed for signals divided by a level L, so that tolerances keep their meaning near the
set point. The limits then become 1/L times as wide, and the disturbance 1/L times as large.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import DesignError
from ..sets.region import Cut, Region
from ..sets.rollout import ILL_CONDITIONED
from .holds import Hold

#: Limits that are wider than this many levels never bind, and would only cost the solver digits.
WIDEST = 1e6


class Scales(NamedTuple):
    """The factors on the limits and on the disturbance, once signals are divided by a level."""

    limits: float
    disturbance: float

    @classmethod
    def at(cls, level: float, is_robust: bool) -> "Scales":
        """Return the factors for a level. Under a disturbance, both must be exact."""
        if is_robust:
            return cls(1 / level, 1 / level)
        return cls(1 / level if level * WIDEST > 1 else WIDEST, 0.0)


class HoldLimits:
    """The limits of every hold: U, and then the constraint (C.1) sample by sample.

    They read ``rows @ [z; v] + tightening * scales.disturbance <= bounds * scales.limits``. A
    shorter hold has the first `count` of them.

    Attributes
    ----------
    allowed : array
        By how much an answer may break each row. The bounds were tightened by a margin for
        rounding, and the solver's error may use half of it.
    """

    def __init__(self, region: Region, holds: Sequence[Hold]) -> None:
        self.region, self.holds, model = region, holds, region.model
        self.input_count, self.sample_count = len(model.input_rows), len(holds[0].rows)
        on_inputs = np.pad(model.input_rows, ((0, 0), (model.nstates, 0)))
        self.rows = np.vstack([on_inputs, *(hold.rows for hold in holds)])
        self.on_state, self.on_input = map(
            np.ascontiguousarray, np.hsplit(self.rows, [model.nstates])
        )
        exact = np.zeros(self.input_count)
        rounding = np.append(exact, np.repeat([hold.rounding for hold in holds], self.sample_count))
        self.bounds, self.allowed = 1 - rounding, tolerances.ACCEPTED + rounding / 2
        self.tightening = np.concatenate([exact, *(hold.tightening for hold in holds)])
        self._response = np.column_stack([-self.on_state, self.bounds, -self.tightening])

    def count(self, interval: int) -> int:
        """Return how many of the rows a hold of this length has."""
        return self.input_count + interval * self.sample_count

    def slack(self, state: Array, scales: Scales, interval: int) -> Array:
        """Return what a state leaves of each limit: the input must keep ``on_input @ v`` below."""
        return self._response[: self.count(interval)].dot([*state.tolist(), *scales])

    def end_margin(self, interval: int, scales: Scales) -> Array:
        """Return the margin of (C.2). Under a disturbance, rounding does not shrink with L."""
        hold = self.holds[interval - 1]
        if not scales.disturbance:
            return hold.margin + hold.rounding
        return (hold.margin + hold.rounding) * scales.disturbance


class HoldProblem(NamedTuple):
    """Problem 1's constraints on the input v, for one measurement and one interval.

    The hold must keep ``limits.on_input @ v <= slack``. Its end, ``coasting + B_j @ v`` with its
    margin, must lie in `cap` times the domain. The input is measured from a point that lies
    `input_origin` away from the design's input.
    """

    limits: HoldLimits
    interval: int
    scales: Scales
    slack: Array
    coasting: Array
    cap: float
    input_origin: Array | float = 0.0

    @classmethod
    def of(
        cls, limits: HoldLimits, interval: int, state: Array, scales: Scales, cap: float
    ) -> "HoldProblem":
        """Return the problem about the design's set point, for a state divided by its level."""
        coasting = limits.holds[interval - 1].from_state.dot(state)
        return cls(limits, interval, scales, limits.slack(state, scales, interval), coasting, cap)


class Verdict(NamedTuple):
    """The input as it will be sent, and the multiple of the domain in which its hold ends.

    That level is None if the hold is refused. If only the end is at fault, the domain may give a
    `cut`, which every acceptable input keeps.
    """

    held: Array
    level: float | None
    cut: Cut | None = None


def accept_hold(
    problem: HoldProblem, held: Array, proved_level: float | None = None, leeway: float = 0.0
) -> Verdict:
    """Check a proposed input against U, the limits at every sample, and the end of the hold.

    Where the gauge costs an LP, the proposal may bring the `proved_level` of its end, which the
    domain has checked against its own rows. `leeway` is added to every tolerance.
    """
    limits, interval, scales, slack, coasting, cap, input_origin = problem
    hold, count, proposed = limits.holds[interval - 1], len(slack), held
    if count:
        excess = limits.on_input[:count].dot(held) - slack
        # An input is cut to its limits before it is sent, and a hold amplifies that cut. So it is
        # pulled into U first, and the rest is checked for the result.
        over = max(excess[: limits.input_count].tolist(), default=0.0)
        if over > tolerances.INPUT_ROUNDING * scales.limits:
            held = held - (held + input_origin) * (over / (scales.limits + over))
            excess = limits.on_input[:count].dot(held) - slack
        excess -= limits.allowed[:count]
        if not excess.item(excess.argmax()) <= leeway:
            return Verdict(held, None)

    most, cut = cap + tolerances.ACCEPTED + hold.rounding / 2 + leeway, None
    if proved_level is None:
        end = coasting + hold.from_input.dot(held)
        level, cut = limits.region.level_of(end, limits.end_margin(interval, scales), most)
    elif held is proposed:
        level = proved_level
    else:
        moved = np.abs(hold.from_input.dot(held - proposed))
        level = proved_level + float(limits.region.axis_gauges.dot(moved))
    if not level <= most:
        return Verdict(held, None, cut)
    return Verdict(held, max(level if level > cap + tolerances.CERTIFICATE else min(level, cap), 0))


def certified_hold(limits: HoldLimits, point: Array, gauge: float) -> tuple[Array, float]:
    """Return the input that the domain's certificate has for a point of it, and the end's gauge.

    This is the last resort. On the boundary of a largest set, one input may be all that Problem 1
    leaves, and a solver's rounding can lose it. The state may be `gauge` times the point, and so
    inside only by a tolerance.
    """
    region = limits.region
    if (step := region.promised_step(point, gauge)) is not None:
        scales = Scales.at(1.0, bool(region.ultimate_bound))
        problem = HoldProblem.of(limits, region.step.length, point, scales, region.contraction)
        verdict = accept_hold(problem, step[0], leeway=tolerances.SLACK)
        if verdict.level is not None:
            return verdict.held, step[1]
    raise DesignError(ILL_CONDITIONED)
