"""Problem 1 on a domain whose own LP is large, in two parts.

A small LP has the limits, and a few planes in place of the domain. Most intervals fail there. For
the others the domain goes on from that optimum, in its own way. Whatever that leaves in doubt is
solved whole.
"""

from functools import cached_property

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...lp.simplex import UNBOUNDED
from ...lp.solvers import Solution, solve_least
from ...sets.region import GaugeMinimum, ReachableEnds, Region
from ..options import Options
from .planner import Plan, Planner
from .statement import Parameters

#: In an outline's problem, the row whose slack is the domain's level. The bound on ε follows it.
LEVEL_ROW = -2

#: In the search for the smallest input, a second plane costs about as much as the domain's own QP,
#: and seldom is the last. Without that QP, there may be this many.
_CUTS = 30


def make_planner(domain: Region, options: Options) -> Planner:
    """Return the quickest planner. A user's solver is given whole problems."""
    outlined = domain.outer_approximation is not None and options.solver is None
    return (TwoStagePlanner if outlined else Planner)(domain, options)


class TwoStagePlanner(Planner):
    """A planner for a domain that has an `outer_approximation`, and so a `minimize_gauge`."""

    @cached_property
    def _input_spans(self) -> Array:
        """A little more than the distance between each input's bounds."""
        lower, upper = self._domain.model.input_box
        return (1.001 * (upper - lower) / self._domain.model.input_scale).clip(max=UNBOUNDED)

    def solve(self, interval: int, values: Parameters) -> Plan | None:
        lp, hold = self.relaxed(interval), self.holds[interval - 1]
        longer, rough = interval > self.intervals.start, lp.solve(values.vector, np.inf)
        if rough is None:
            return None if longer else super().solve(interval, values)
        held, limits = rough.values[self._held], self.limits.count(interval)
        floor = -rough.excess.item(LEVEL_ROW)
        margin = rough.values.item(self._factor) - floor
        rows, slack = lp.rows[:limits, self._held], -rough.excess[:limits]
        # Most limits are further off than the whole range of the input could take the state.
        near = slack < abs(rows).dot(self._input_spans) * values.limit_scale
        reach = ReachableEnds(
            hold.from_state.dot(values.state) + hold.from_input.dot(held),
            hold.from_input,
            rows[near],
            slack[near],
            floor,
            max(values.cap - margin, 0.0) + tolerances.ACCEPTED / 4,
            hold.margin * values.scales.disturbance,
        )
        best = self._domain.minimize_gauge(reach)
        if best is not None and best.gauge > reach.ceiling and longer:
            return None
        plan = best and self._within(interval, values, held + best.change, best.gauge + margin)
        if best is None or plan is None:
            return super().solve(interval, values)
        if abs(best.ties).max(initial=0.0) <= tolerances.IDLE_MULTIPLIER or (
            best.gauge <= floor + tolerances.DAQP_FEASIBILITY
            and np.count_nonzero(rough.multipliers > tolerances.IDLE_MULTIPLIER) > self._factor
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
            if better := self._within(interval, values, held, found.gauge + margin):
                return better
        return self._without_idle_part(interval, values, plan)

    def _by_cuts(
        self, interval: int, values: Parameters, solution: Solution, best: GaugeMinimum
    ) -> GaugeMinimum | None:
        """Move the input along its ties, and add the domain's planes as they are crossed."""
        axes, sizes, _ = np.linalg.svd(best.ties, full_matrices=False)
        free = axes[:, sizes > tolerances.IDLE_MULTIPLIER * max(1.0, sizes[0])]
        hold, held = self.holds[interval - 1], solution.values[self._held]
        end, now = hold.from_state.dot(values.state) + hold.from_input.dot(held), held @ free
        rows, slack = self.relaxed(interval).rows[:, self._held], -solution.excess
        for _ in range(1 if best.nearest else _CUTS):
            along, change = rows @ free, -free @ now
            # A row that the ties leave alone would be all rounding.
            moved = abs(along).max(axis=1) > tolerances.IDLE_MULTIPLIER * abs(rows).max(axis=1)
            bounds = slack[moved].clip(0.0) + along[moved] @ now
            if (bounds < 0).any():
                least = solve_least(np.ones(len(now)), along[moved], bounds, tolerances.ACCEPTED)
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

    def _within(self, interval: int, values: Parameters, held: Array, factor: float) -> Plan | None:
        """Check an input that is known to bring the state within `factor` times the domain."""
        if (plan := self.accept(interval, values, held, factor)) is None:
            return None
        found = np.append(held, factor)
        excess = self.relaxed(interval).excess(found, values.vector)
        return plan._replace(solution=Solution(found, 0 * excess, excess))
