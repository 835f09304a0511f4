"""Solves Problem 1, and accepts only the answers that pass its own check."""

from bisect import bisect_left
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ... import tolerances
from ...arrays import Array
from ...errors import DesignError
from ...lp.compiled import CompiledLP, DenseLP
from ...lp.external import solve_with
from ...lp.solvers import Solution, solve_least
from ...sets.lifted.rollout import ILL_CONDITIONED
from ...sets.region import GaugeMinimum, Region
from ..options import Options
from .holds import offered_holds
from .programs import SHORT, Programs
from .statement import Parameters, Statement, factor_cap, pulp_problem


class Plan(NamedTuple):
    """An answer to Problem 1: the scaled input, ε, and the LP's solution if one gave them."""

    held: Array
    factor: float
    solution: Solution | None
    #: What the domain said, if it found the input.
    minimum: GaugeMinimum | None = None
    #: Whether no other input is as good.
    is_only: bool = False


class Planner:
    """Problem 1 for one domain and every interval that is offered."""

    def __init__(self, domain: Region, options: Options) -> None:
        self._domain, self._options = domain, options
        self.holds = offered_holds(domain, options.max_interval)
        self.intervals = range(domain.step.length, len(self.holds) + 1)
        self._accepted = tolerances.ACCEPTED + np.array([hold.rounding for hold in self.holds]) / 2
        self._factor, self._input_rows = domain.model.ninputs, len(domain.model.input_rows)
        self._held = slice(self._factor)
        self._first = Programs(
            Statement(domain, self.holds, self.intervals, domain.outer_approximation)
        )
        self._is_small = domain.outer_approximation is None and self._first.is_small

    @cached_property
    def _whole(self) -> Programs:
        """The problems with the domain itself. Where it has an outline, they are seldom needed."""
        if self._domain.outer_approximation is None:
            return self._first
        return Programs(Statement(self._domain, self.holds, self.intervals))

    def relaxed(self, interval: int) -> DenseLP:
        """Return a problem in the input and ε alone, whose optimum is no higher."""
        return self._first.small(interval)

    def limit_rows(self, interval: int) -> int:
        """Return how many of a problem's first rows are the limits."""
        return self._first.limit_rows(interval)

    def accepted(self, interval: int) -> float:
        """Return by how much an answer may break a row. Half of the rounding's margin pays."""
        return self._accepted.item(interval - 1)

    def cap(self, interval: int, gauge: float, level: float) -> float:
        """Return the largest ε allowed."""
        return factor_cap(
            self._domain, self._options.steps(interval, self.intervals.start), gauge, level
        )

    def solve(self, interval: int, values: Parameters) -> Plan | None:
        """Return the best plan for these parameters, or None. The shortest interval has one."""
        longer = interval > self.intervals.start
        if (
            longer
            and not self._is_small
            and not self.relaxed(interval).solve(values.vector, np.inf)
        ):
            return None  # Most intervals that fail do so here, for a hundredth of the work.
        plan = self._solve_whole(interval, values)
        return self._certified_step(values) if plan is None and not longer else plan

    def _solve_whole(self, interval: int, values: Parameters) -> Plan | None:
        lp, accepted = self._whole.lp(interval), self.accepted(interval)
        if self._options.solver is None:
            solution = lp.solve(values.vector, accepted)
        else:
            solution = self._solve_externally(interval, values, accepted)
        return None if solution is None else self._checked(interval, lp, values, solution)

    def longest_hold(self, values: Parameters) -> int:
        """Return an interval, `SHORT` or more, beyond which no input keeps the limits.

        A hold has all the rows on U and X of a shorter one, so bisection finds where they fail.
        """
        lp = self._first.limits
        response = lp.response.copy()
        response[:, 0] += self._accepted[-1] + tolerances.SLACK  # Only a clear failure counts.

        def fails(interval: int) -> bool:
            count = self._first.limit_rows(interval)
            limits = DenseLP(lp.columns, 0 * lp.cost, response[:count], lp.rows[:count])
            return count > 0 and limits.solve(values.vector, np.inf) is None

        first = max(SHORT, self.intervals.start)
        return first + bisect_left(range(first + 1, len(self.holds) + 1), True, key=fails)

    def smallest(self, interval: int, values: Parameters, plan: Plan) -> Plan:
        """Return, among the plans that are as good, the one with the smallest scaled input."""
        solution = plan.solution
        if solution is not None and isinstance(lp := self._whole.lp(interval), DenseLP):
            if np.count_nonzero(solution.multipliers > tolerances.IDLE_MULTIPLIER) >= len(lp.cost):
                return plan
            accepted = self.accepted(interval)
            pinned, weights = Parameters(values.vector.copy()), np.zeros(len(lp.cost))
            pinned.cap = min(values.cap, plan.factor + tolerances.DAQP_FEASIBILITY)
            weights[self._held] = weights[self._factor] = 1.0
            least = solve_least(weights, lp.rows, lp.response @ pinned.vector, accepted)
            if least is not None and (better := self._checked(interval, lp, values, least)):
                return better
        return plan._replace(held=self.without_idle_part(plan.held, values.limit_scale))

    def scale_needed(self, interval: int, values: Parameters, plan: Plan) -> float:
        """Return the least multiple of the limits that the plan keeps."""
        model = self._domain.model
        if plan.solution is None:
            return values.limit_scale
        limits = self._input_rows + interval * len(self.holds[0].rows)
        # `smallest` may have moved the input since, in a way that only U can tell.
        used = max((model.input_rows @ plan.held).tolist(), default=0.0)
        return max(used, values.limit_scale + plan.solution.excess[:limits].max(initial=-np.inf))

    def _checked(
        self, interval: int, lp: CompiledLP, values: Parameters, solution: Solution
    ) -> Plan | None:
        found, excess = solution.values, solution.excess
        if self._input_rows:
            # An input is cut to its limits before it is sent, and a hold amplifies that cut.
            limit_scale, over = values.limit_scale, max(excess[: self._input_rows].tolist())
            if over > 4e-16 * limit_scale:
                found = found.copy()
                found[self._held] *= limit_scale / (limit_scale + over)
                excess = lp.excess(found, values.vector)
                if excess.max() > self.accepted(interval):
                    return None
        if self.holds[interval - 1].rounding:
            # The early steps have smaller margins than the last one, and so less to pay with.
            count = len(self.holds[0].rows)
            steps = excess[self._input_rows :][: interval * count].reshape(interval, count)
            if (steps > self._accepted[:interval, None]).any():
                return None
        factor = min(max(found.item(self._factor), 0.0), values.cap)
        return Plan(found[self._held], factor, solution)

    def _solve_externally(
        self, interval: int, values: Parameters, accepted: float
    ) -> Solution | None:
        lp, names = self._whole.lp(interval), self._whole.table.names
        problem = pulp_problem(self._domain, self.holds, interval, values, None)
        by_name = solve_with(self._options.solver, problem)
        if by_name is None:
            return None
        found = np.array([by_name.get(names[column], 0.0) for column in lp.columns])
        excess = lp.excess(found, values.vector)
        if excess.max() <= tolerances.DAQP_FEASIBILITY:
            return Solution(found, np.zeros(len(excess)), excess)
        # Some solvers return eight digits, which is not enough for the guarantee.
        return lp.solve(values.vector, accepted)

    def _certified_step(self, values: Parameters) -> Plan:
        """Return the step that the domain's certificate promises, where ε = λ only to tolerance."""
        step, scale = self._domain.best_step(values.state, values.limit_scale), 1.0
        if step is None or step[1] > values.cap + tolerances.SLACK:
            scale = min(values.limit_scale, 1.0)
            step = self._domain.promised_step(values.state, 1 / scale)
        if step is None:
            raise DesignError(ILL_CONDITIONED)
        held, factor = scale * step[0], scale * step[1]
        if factor <= values.cap + tolerances.CERTIFICATE:
            factor = min(factor, values.cap)
        return Plan(held, factor, None)

    def without_idle_part(self, held: Array, limit_scale: float) -> Array:
        """Return the smallest admissible input that B turns into the same push."""
        idle, rows = self._idle_inputs, self._domain.model.input_rows
        if not idle.size or len(self._domain.model.mixed_rows):
            return held
        core = held - idle @ (idle.T @ held)
        if (rows @ core <= limit_scale).all():
            return core
        weights = np.ones(idle.shape[1])
        least = solve_least(weights, rows @ idle, limit_scale - rows @ core, 1e-15 * limit_scale)
        return held if least is None else core + idle @ least.values

    @cached_property
    def _idle_inputs(self) -> Array:
        return null_space(self._domain.model.B)
