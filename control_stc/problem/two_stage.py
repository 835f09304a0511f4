"""Problem 1 in two stages, for a domain whose own LP is large.

The first stage is a small LP with the limits, and with an outer approximation in place of the
domain. It rules out most intervals. The second starts from its optimum, and has the domain minimise
the true gauge by its own method. If either stage fails numerically, the exact LP is solved instead.
"""

from functools import cached_property

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..lp.simplex import UNBOUNDED
from ..lp.solvers import Solution, solve_least
from ..sets.region import GaugeMinimum, ReachableEnds, Region
from .law import Options
from .planner import Plan, Planner
from .statement import Parameters

#: The row of the first stage's LP whose slack is ε less the margin. Only ε >= 0 comes after it.
LEVEL_ROW = -2

#: The most cutting planes in the search for the smallest input. A domain with its own QP for that
#: search gets only one, since a second costs about as much as the QP and is seldom enough.
_CUTS = 30


def make_planner(domain: Region, options: Options) -> Planner:
    """Return the quickest planner. A user's solver is given the exact LP."""
    two_stage = domain.outer_approximation is not None and options.solver is None
    return (TwoStagePlanner if two_stage else Planner)(domain, options)


class TwoStagePlanner(Planner):
    """A planner for a domain that has an `outer_approximation`, and so a `minimize_gauge`."""

    @cached_property
    def _input_spans(self) -> Array:
        """A little more than the distance between each input's bounds."""
        lower, upper = self._domain.model.input_box
        return (1.001 * (upper - lower) / self._domain.model.input_scale).clip(max=UNBOUNDED)

    def solve(self, interval: int, values: Parameters) -> Plan | None:
        lp, hold = self.relaxed(interval), self.holds[interval - 1]
        longer, first = interval > self.intervals.start, lp.solve(values.vector, np.inf)
        if first is None:
            return None if longer else super().solve(interval, values)
        held, limits = first.values[self._held], self.limits.count(interval)
        floor = -first.excess.item(LEVEL_ROW)
        margin = first.values.item(self._factor) - floor
        rows, slack = lp.rows[:limits, self._held], -first.excess[:limits]
        # Leave out the rows that no change of the input within its bounds could violate.
        near = slack < abs(rows).dot(self._input_spans) * values.limit_scale
        ends = ReachableEnds(
            hold.from_state.dot(values.state) + hold.from_input.dot(held),
            hold.from_input,
            rows[near],
            slack[near],
            floor,
            max(values.cap - margin, 0.0) + tolerances.ACCEPTED / 4,
            hold.margin * values.scales.disturbance,
        )
        best = self._domain.minimize_gauge(ends)
        if best is not None and best.gauge > ends.ceiling and longer:
            return None
        plan = best and self._accept_with_solution(
            interval, values, held + best.change, best.gauge + margin
        )
        if best is None or plan is None:
            return super().solve(interval, values)
        # The optimal input is unique if no tie moves it, or if the first stage's optimum was unique
        # and is already the true one.
        if abs(best.ties).max(initial=0.0) <= tolerances.IDLE_MULTIPLIER or (
            best.gauge <= floor + tolerances.DAQP_FEASIBILITY
            and np.count_nonzero(first.multipliers > tolerances.IDLE_MULTIPLIER) > self._factor
        ):
            best = best._replace(ties=best.ties[:, :0])
        return plan._replace(minimum=best)

    def smallest(self, interval: int, values: Parameters, plan: Plan) -> Plan:
        best, solution = plan.minimum, plan.solution
        if best is None or solution is None:
            return super().smallest(interval, values, plan)
        margin = solution.values.item(self._factor) - best.gauge
        found = self._by_cuts(interval, values, solution, best) if best.ties.size else None
        if found is None and best.ties.size and best.nearest is not None:
            found = best.nearest(best.change - plan.held)
        if found is not None:
            held = solution.values[self._held] + (found.change - best.change)
            if better := self._accept_with_solution(interval, values, held, found.gauge + margin):
                return better
        return self._without_idle_part(interval, values, plan)

    def _by_cuts(
        self, interval: int, values: Parameters, solution: Solution, best: GaugeMinimum
    ) -> GaugeMinimum | None:
        """Find the smallest optimal input by cutting planes, or return None.

        The input moves only along `best.ties`. Whenever the end of the hold would get a larger
        gauge, the domain's separating plane there becomes one more row.
        """
        axes, sizes, _ = np.linalg.svd(best.ties, full_matrices=False)
        free = axes[:, sizes > tolerances.IDLE_MULTIPLIER * max(1.0, sizes[0])]
        hold, held = self.holds[interval - 1], solution.values[self._held]
        end, offset = hold.from_state.dot(values.state) + hold.from_input.dot(held), held @ free
        rows, slack = self.relaxed(interval).rows[:, self._held], -solution.excess
        for _ in range(1 if best.nearest else _CUTS):
            along, change = rows @ free, -free @ offset
            # Drop the rows that do not change along the ties: they hold only rounding errors.
            moved = abs(along).max(axis=1) > tolerances.IDLE_MULTIPLIER * abs(rows).max(axis=1)
            bounds = slack[moved].clip(0.0) + along[moved] @ offset
            if (bounds < 0).any():
                least = solve_least(np.ones(len(offset)), along[moved], bounds, tolerances.ACCEPTED)
                if least is None:
                    return None
                change += free @ least.values
            if abs(change).max() <= tolerances.IDLE_MULTIPLIER:
                return best
            gauge, plane = self._domain.separate(
                end + hold.from_input @ change,
                best.gauge + tolerances.DAQP_FEASIBILITY,
                hold.margin * values.scales.disturbance,
            )
            if plane is None or gauge <= best.gauge + tolerances.ACCEPTED / 4:
                return best._replace(change=best.change + change, gauge=max(gauge, best.gauge))
            rows = np.vstack([rows, plane @ hold.from_input])
            slack = np.append(slack, best.gauge - gauge + rows[-1] @ change)
        return None

    def _accept_with_solution(
        self, interval: int, values: Parameters, held: Array, factor: float
    ) -> Plan | None:
        """Check an input whose ε is proved to be `factor`, and attach it as an LP's solution."""
        if (plan := self.accept(interval, values, held, factor)) is None:
            return None
        found = np.append(held, factor)
        excess = self.relaxed(interval).excess(found, values.vector)
        return plan._replace(solution=Solution(found, 0 * excess, excess))
