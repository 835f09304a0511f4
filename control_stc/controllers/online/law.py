"""Algorithm 1: solve Problem 1 at each transmission, and take the interval with the best reward."""

from collections.abc import Mapping

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...fileformat.fields import Fields
from ...fileformat.limits import MOST_PROBLEM_ROWS, SMALLER
from ...model.record import PlantRecord
from ...sets.region import Region
from ..law import Decision, Designer, Law
from ..options import Options, checked_shells
from ..problem.acceptance import Scales
from ..problem.holds import proved_holds
from ..problem.planner import Plan
from ..problem.programs import SHORT
from ..problem.statement import Parameters
from ..problem.two_stage import make_planner
from .lower_bounds import LowerBounds

#: Once this many long intervals have proved infeasible, bisection finds the longest feasible one.
_FAILURES = 8


class OnlineLaw(Law):
    """Solves Problem 1 for the intervals whose reward could be the best."""

    method, arguments = "online", ("weights", "shells", "solver")

    def __init__(self, plant: PlantRecord, region: Region, options: Options) -> None:
        super().__init__(plant, region, options)
        self.planner = make_planner(region, options)
        self._lower_bounds = LowerBounds(region, self.planner)
        intervals = np.array(self.planner.intervals, dtype=float)
        # An interval's reward is ``best_reward - slope * ε``.
        self._best_rewards = options.reward(0 * intervals, intervals)
        self._slopes = options.weights[0] / intervals

    @classmethod
    def designer(cls, plant: PlantRecord, given: Mapping[str, object]) -> Designer:
        weighted = given["weights"], given["solver"]
        Options(1, False).weighted(*weighted)
        checked_shells(given["shells"])
        return lambda region, options, _: cls(plant, region, options.weighted(*weighted))

    def saved(self) -> dict[str, object]:
        return {"weights": self.options.weights}

    @classmethod
    def load(cls, fields: Fields, plant: PlantRecord, region: Region, options: Options) -> Law:
        """Each decision is checked when it is made, so only the programs' size is checked here."""
        options = options.weighted(fields.array("weights", 2))
        fields.finish()
        holds = proved_holds(region, options.max_interval)
        rows = len(holds[0].rows) + len(holds[0].margin) - 1
        if rows * len(holds) > MOST_PROBLEM_ROWS:
            raise ValueError(f"its linear programs have over {MOST_PROBLEM_ROWS} rows; {SMALLER}")
        return cls(plant, region, options)

    def candidates(self, direction: Array, size: float) -> list[Decision]:
        """Return the decision for every feasible interval."""
        if not size and not self.region.ultimate_bound:
            longest = self.resting(len(self.planner.holds)).interval
            return [self.resting(j)._replace(interval=j) for j in range(self.shortest, longest + 1)]
        values, gauge, level = self.parameters(direction, size)
        decisions = []
        for interval in self.planner.intervals:
            values.cap = self.planner.cap(interval, gauge, level)
            if plan := self.planner.solve(interval, values):
                decisions.append(self._decision(interval, values, level, plan))
        return decisions

    def choose(self, direction: Array, size: float) -> tuple[Decision, float]:
        """Branch and bound: solve the intervals in the order of an upper bound on their reward.

        The search ends when no remaining bound reaches the best reward found.
        """
        planner = self.planner
        if not size and not self.region.ultimate_bound:
            return self.resting(len(planner.holds)), 0.0
        values, gauge, level = self.parameters(direction, size)
        least = self._lower_bounds.least_factors(values)
        reward_bounds = self._best_rewards - self._slopes * least
        # Rule out each interval whose ε must exceed the largest cap, which is the shortest one's.
        least[0] = 0.0  # The shortest interval itself is always feasible.
        reward_bounds[least > planner.cap(self.shortest, gauge, level)] = -np.inf

        solved: dict[int, tuple[float, Plan]] = {}
        best, chosen, failures, longest = -np.inf, 0, 0, len(planner.holds)
        for index in reversed(reward_bounds.argsort(kind="stable").tolist()):
            reward_bound, interval = reward_bounds.item(index), index + self.shortest
            if reward_bound < best - tolerances.REWARD_TIE:
                break
            if reward_bound <= best and interval < chosen:
                continue  # It could only tie, and the longer interval wins a tie.
            if interval > longest:
                continue
            values.cap = planner.cap(interval, gauge, level)
            if plan := planner.solve(interval, values):
                reward = self.options.reward(plan.factor, interval)
                solved[interval], best = (reward, plan), max(best, reward)
                chosen = max(j for j in solved if solved[j][0] >= best - tolerances.REWARD_TIE)
            elif interval > SHORT:
                failures += 1
                if failures == _FAILURES:
                    longest = planner.longest_hold(values)
        values.cap = planner.cap(chosen, gauge, level)
        return self._decision(chosen, values, level, solved[chosen][1]), gauge

    def parameters(self, direction: Array, size: float) -> tuple[Parameters, float, float]:
        """Return Problem 1's parameters, without its cap, and the state's gauge and level."""
        unit_gauge = self.region.gauge(direction)
        gauge, bound = unit_gauge * size, self.region.ultimate_bound
        self.check_inside(gauge, direction, size)
        level = max(gauge, bound)
        state = direction * (size / bound) if gauge < bound else direction / (unit_gauge or 1.0)
        return Parameters.of(state, Scales.at(level, bool(bound))), gauge, level

    def _decision(self, interval: int, values: Parameters, level: float, plan: Plan) -> Decision:
        plan = self.planner.smallest(interval, values, plan)
        return Decision(
            self.sent(plan.held * self.model.input_scale * level), interval, plan.factor
        )
