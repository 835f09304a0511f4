"""Solves Problem 1 as a linear program, and has each answer checked by `accept_hold`."""

from bisect import bisect_left
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from .. import tolerances
from ..arrays import Array
from ..lp.compiled import CompiledLP, DenseLP, Table
from ..lp.external import solve_with
from ..lp.solvers import Solution, solve_least
from ..sets.region import GaugeMinimum, Region
from .acceptance import HoldLimits, HoldProblem, accept_hold, certified_hold
from .holds import offered_holds
from .law import Options
from .statement import Parameters, Statement, factor_cap, pulp_problem

#: Compiled problems are kept up to this many bytes. The rest are compiled again when needed.
_CACHE_BYTES = 300_000_000

#: Up to this interval, a problem is small: it is cached with all of its rows, and finding it
#: infeasible costs little.
SHORT = 40


class Programs:
    """The LPs of one statement. Each has the input first, then ε, then the domain's variables."""

    def __init__(self, statement: Statement) -> None:
        self.table = Table(statement.program, statement.factor)
        self._selections = statement.selections
        self._compiled: dict[int, CompiledLP] = {}
        self._cached_bytes = 0
        self._width = len(statement.held) + 1
        shortest = self._compile(self._selections[min(self._selections)])
        #: Whether the input and ε are the only variables.
        self.is_small = len(shortest.cost) == self._width

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_compiled": {}, "_cached_bytes": 0}

    def lp(self, interval: int) -> CompiledLP:
        """Return the compiled problem."""
        if interval > SHORT and self.is_small:
            # The problems share their rows on U and X. Copies would take quadratic memory.
            own = self._cached(interval, self._selections[interval][1:]).relaxed(self._width)
            return self.limits.stacked(len(self._selections[interval][0]), own)
        return self._cached(interval, self._selections[interval])

    def small(self, interval: int) -> DenseLP:
        """Return the problem without the rows that have the domain's own variables."""
        return self.lp(interval).relaxed(self._width)

    @cached_property
    def limits(self) -> DenseLP:
        """The rows on U and X of the longest hold. A shorter hold has the first few of them."""
        return self._compile(self._selections[max(self._selections)][:1]).relaxed(self._width)

    def _cached(self, interval: int, selection: list[range]) -> CompiledLP:
        lp = self._compiled.get(interval)
        if lp is None:
            lp = self._compile(selection)
            if self._cached_bytes + lp.nbytes <= _CACHE_BYTES:
                self._compiled[interval] = lp
                self._cached_bytes += lp.nbytes
        return lp

    def _compile(self, selection: list[range]) -> CompiledLP:
        return self.table.compile(np.concatenate([np.arange(r.start, r.stop) for r in selection]))


class Plan(NamedTuple):
    """An answer to Problem 1: the scaled input, ε, and the LP's solution if one gave them."""

    held: Array
    factor: float
    solution: Solution | None
    #: The result of the domain's `minimize_gauge`, if that found the input.
    minimum: GaugeMinimum | None = None


class Planner:
    """Problem 1 for one domain and every interval that is offered."""

    def __init__(self, domain: Region, options: Options) -> None:
        self._domain, self._options = domain, options
        self.holds = offered_holds(domain, options.max_interval)
        self.intervals = range(domain.step.length, len(self.holds) + 1)
        self.limits = HoldLimits(domain, self.holds)
        # Where the input and ε stand among an LP's variables.
        self._held, self._factor = slice(domain.model.ninputs), domain.model.ninputs
        # The problems with the domain's outer approximation, or with the domain if it has none.
        self._outer = Programs(Statement(self.limits, self.intervals, domain.outer_approximation))
        self._is_small = domain.outer_approximation is None and self._outer.is_small

    @cached_property
    def _exact(self) -> Programs:
        """The problems with the domain itself, instead of its outer approximation."""
        if self._domain.outer_approximation is None:
            return self._outer
        return Programs(Statement(self.limits, self.intervals))

    def relaxed(self, interval: int) -> DenseLP:
        """Return a relaxation of the problem, whose only variables are the input and ε."""
        return self._outer.small(interval)

    def accepted(self, interval: int) -> float:
        """Return by how much a solver's answer may violate a row of this interval's problem."""
        return tolerances.ACCEPTED + self.holds[interval - 1].rounding / 2

    def cap(self, interval: int, gauge: float, level: float) -> float:
        """Return the largest ε allowed."""
        return factor_cap(
            self._domain, self._options.steps(interval, self.intervals.start), gauge, level
        )

    def solve(self, interval: int, values: Parameters) -> Plan | None:
        """Return the optimal plan, or None. The shortest interval always has one."""
        longer = interval > self.intervals.start
        if (
            longer
            and not self._is_small
            and not self.relaxed(interval).solve(values.vector, np.inf)
        ):
            return None  # The relaxation rules out most infeasible intervals, very cheaply.
        plan = self._solve_exactly(interval, values)
        return self._certified_step(values) if plan is None and not longer else plan

    def _solve_exactly(self, interval: int, values: Parameters) -> Plan | None:
        lp, accepted = self._exact.lp(interval), self.accepted(interval)
        if self._options.solver is None:
            solution = lp.solve(values.vector, accepted)
        else:
            solution = self._solve_externally(interval, values, accepted)
        return None if solution is None else self._checked(interval, values, solution)

    def longest_hold(self, values: Parameters) -> int:
        """Return an interval, `SHORT` or more, beyond which no input keeps the limits.

        A hold has all the rows on U and X of a shorter one, so bisection finds the first that is
        infeasible. The rows are widened a little, so that rounding cannot rule out a feasible hold.
        """
        lp = self._outer.limits
        response = lp.response.copy()
        response[:, 0] += self.accepted(len(self.holds)) + tolerances.SLACK

        def fails(interval: int) -> bool:
            count = self.limits.count(interval)
            limits = DenseLP(lp.columns, 0 * lp.cost, response[:count], lp.rows[:count])
            return count > 0 and limits.solve(values.vector, np.inf) is None

        first = max(SHORT, self.intervals.start)
        return first + bisect_left(range(first + 1, len(self.holds) + 1), True, key=fails)

    def smallest(self, interval: int, values: Parameters, plan: Plan) -> Plan:
        """Return the plan with the smallest scaled input among those with the same ε."""
        solution = plan.solution
        if solution is not None and isinstance(lp := self._exact.lp(interval), DenseLP):
            if np.count_nonzero(solution.multipliers > tolerances.IDLE_MULTIPLIER) >= len(lp.cost):
                return plan  # The optimum is unique.
            accepted = self.accepted(interval)
            capped, weights = Parameters(values.vector.copy()), np.zeros(len(lp.cost))
            capped.cap = min(values.cap, plan.factor + tolerances.DAQP_FEASIBILITY)
            weights[self._held] = weights[self._factor] = 1.0
            least = solve_least(weights, lp.rows, lp.response @ capped.vector, accepted)
            if least is not None and (better := self._checked(interval, values, least)):
                return better
        return self._without_idle_part(interval, values, plan)

    def scale_needed(self, interval: int, values: Parameters, held: Array) -> float:
        """Return the least multiple of the limits that this input keeps."""
        slack = self.limits.slack(values.state, values.scales, interval)
        excess = self.limits.on_input[: len(slack)].dot(held) - slack
        return values.limit_scale + min(excess.max(initial=-values.limit_scale), 0.0)

    def accept(
        self, interval: int, values: Parameters, held: Array, proved_level: float | None
    ) -> Plan | None:
        """Return the plan for a proposed input, or None if `accept_hold` refuses it."""
        problem = HoldProblem.of(self.limits, interval, values.state, values.scales, values.cap)
        held, level, _ = accept_hold(problem, held, proved_level)
        return None if level is None else Plan(held, min(level, values.cap), None)

    def _checked(self, interval: int, values: Parameters, solution: Solution) -> Plan | None:
        # An LP with the domain's own variables has proved the end's gauge, which saves a second LP.
        proved = None if self._exact.is_small else solution.values.item(self._factor)
        plan = self.accept(interval, values, solution.values[self._held], proved)
        return plan and Plan(plan.held, plan.factor, solution)

    def _solve_externally(
        self, interval: int, values: Parameters, accepted: float
    ) -> Solution | None:
        lp, names = self._exact.lp(interval), self._exact.table.names
        problem = pulp_problem(self.limits, interval, values, None)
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
        """Return the plan that the domain's certificate guarantees for the shortest interval.

        It is needed where the optimal ε equals λ, so that rounding can make the LP infeasible.
        """
        if step := self._domain.best_step(values.state, values.limit_scale):
            problem = HoldProblem.of(
                self.limits, self.intervals.start, values.state, values.scales, values.cap
            )
            held, level, _ = accept_hold(problem, step[0], leeway=tolerances.SLACK)
            if level is not None:
                return Plan(held, level, None)
        scale = min(values.limit_scale, 1.0)
        held, factor = certified_hold(self.limits, values.state, 1 / scale)
        held, factor = scale * held, scale * factor
        if factor <= values.cap + tolerances.CERTIFICATE:
            factor = min(factor, values.cap)
        return Plan(held, factor, None)

    def _without_idle_part(self, interval: int, values: Parameters, plan: Plan) -> Plan:
        """Return the plan with the smallest input that has the same effect, if that passes."""
        held = self.without_idle_part(plan.held, values.limit_scale)
        if held is plan.held:
            return plan
        moved = np.abs(self.holds[interval - 1].from_input.dot(held - plan.held))
        level = plan.factor + self._domain.axis_gauges.dot(moved)
        return self.accept(interval, values, held, level) or plan

    def without_idle_part(self, held: Array, limit_scale: float) -> Array:
        """Return the smallest admissible input v with the same ``B @ v``."""
        idle, rows = self._idle_inputs, self._domain.model.input_rows
        if not idle.size or len(self._domain.model.mixed_rows):
            return held
        effective = held - idle @ (idle.T @ held)
        if (rows @ effective <= limit_scale).all():
            return effective
        weights, accepted = np.ones(idle.shape[1]), tolerances.IDLE_INPUT * limit_scale
        least = solve_least(weights, rows @ idle, limit_scale - rows @ effective, accepted)
        return held if least is None else effective + idle @ least.values

    @cached_property
    def _idle_inputs(self) -> Array:
        """A basis of the inputs that have no effect on the state."""
        return null_space(self._domain.model.B)
