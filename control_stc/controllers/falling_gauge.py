"""An estimate of the cost of the rule that the gauge must fall at each transmission.

The rule can slow a loop badly. A cart at 4 m, with limits of 1,000 m and 1 m/s, has the gauge
0.004, and so may never exceed 0.004 m/s.

The estimate compares two optimal plans of shortest holds, from a start with one state off its set
point. Both stay in the domain, and one also lets the gauge fall. They are short, have no
disturbance, and know the domain only by some of its planes, so the estimate errs on the low side.
"""

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..lp.solvers import solve_nearest
from ..search.riccati import Regulators, Stage
from ..sets.region import Region

#: The design warns if the rule multiplies the cost by more than this.
_WARNED_RATIO = 1.25

#: The most holds of a plan, and the most inputs in all of them.
_HOLDS, _VARIABLES = 40, 60

#: The gauge of the starts, unless the ultimate bound is larger. No limit binds this near in.
_START_GAUGE = 0.01

#: The most starts that are tried, and the rounds in which each adds planes of the domain.
_STARTS, _ROUNDS = 8, 3

#: The holds, from 0, at whose ends those planes are sought.
_PROBED = [0, 2, 6, 14]


def falling_gauge_caution(region: Region, regulators: Regulators) -> str | None:
    """Return a warning if, from some start, the falling gauge adds over a quarter to the cost."""
    stage = regulators.steady(region.step.length)
    if stage is None or region.ultimate_bound >= 1:
        return None
    plans, plant = _ShortestHolds(region, stage), region.model.plant
    axes = np.eye(plant.nstates)[: plant.own_states]
    # The rule costs most where the LQR moves other states far, for the size of the start.
    starts = sorted([*axes, *-axes], key=plans.overshoot)[-_STARTS:]
    ratios = [plans.cost_ratio(start) for start in starts]
    if max(ratios) <= _WARNED_RATIO:
        return None
    label = plant.state_labels[int(np.abs(starts[np.argmax(ratios)]).argmax())]
    return (
        "the predictive controller's gauge must fall at each transmission, which holds it back: "
        f"from a small offset in {label}, its cost is about {max(ratios):.2g} times the optimum or "
        "more. Use plant.mpc(), which has no such rule."
    )


class _ShortestHolds:
    """The LQR of the shortest hold. A correction c to one of its inputs costs ``|c|²``."""

    def __init__(self, region: Region, stage: Stage) -> None:
        self._region, self._root, (m, n) = region, stage.root, stage.gain.shape
        count = max(min(_HOLDS, _VARIABLES // m), 2)
        state, inputs, ends = np.eye(n, n + count * m), [], []
        for first in range(n, n + count * m, m):
            inputs.append(stage.gain @ state)
            inputs[-1][:, first : first + m] += stage.correction
            ends.append(state := region.step.A @ state + region.step.B @ inputs[-1])
        #: By hold, its input and its end, as maps of [start; corrections].
        self._inputs, self._ends = np.array(inputs), np.array(ends)
        self._planes = region.model.bounded_state_rows
        # Signals are divided by the start's gauge, so the limits are wider by its inverse.
        self._limit = 1 / max(region.ultimate_bound, _START_GAUGE)
        falling = region.contraction ** np.arange(1, count + 1)
        self._levels = np.maximum(falling, region.ultimate_bound * self._limit)

    def overshoot(self, start: Array) -> float:
        """Return by what factor the LQR raises the largest share of a state limit in use."""
        shares = self._ends[:, :, : len(start)] @ start @ self._planes.T
        return float(shares.max() / (self._planes @ start).max(initial=tolerances.SLACK))

    def cost_ratio(self, direction: Array) -> float:
        """Return the least cost with a falling gauge over that without, or 1 if a QP fails."""
        start = direction / self._region.gauge(direction)
        falling = self._optimum(start, self._levels)
        for _ in range(_ROUNDS):
            if falling is None or not self._add_planes(self._ends @ falling):
                break
            falling = self._optimum(start, self._levels)
        free = self._optimum(start, np.full(len(self._levels), self._limit))
        if falling is None or free is None:
            return 1.0
        lqr = np.square(self._root @ start).sum() + tolerances.TINY
        with_rule, without = (lqr + np.square(plan[len(start) :]).sum() for plan in (falling, free))
        return float(with_rule / without)

    def _add_planes(self, ends: Array) -> bool:
        """Add the domain's planes that cut these ends off their levels. Tell if there were any."""
        known = len(self._planes)
        for index in _PROBED:
            if index < len(ends) and ends[index].any():
                gauge, plane = self._region.tangent(ends[index])
                if gauge > self._levels[index] + tolerances.SLACK:
                    self._planes = np.vstack([self._planes, plane])
        return len(self._planes) > known

    def _optimum(self, start: Array, levels: Array) -> Array | None:
        """Return [start; corrections] for the cheapest plan that ends its holds at these levels."""
        on_inputs = self._region.model.input_rows @ self._inputs
        rows = np.vstack([*self._planes @ self._ends, *on_inputs])
        bounds, n = np.full(len(rows), self._limit), len(start)
        bounds[: len(levels) * len(self._planes)] = np.repeat(levels, len(self._planes))
        corrections = solve_nearest(rows[:, n:], bounds - rows[:, :n] @ start)
        return None if corrections is None else np.append(start, corrections)
