"""Solves Problem 1, and accepts only the answers that pass its own check."""

from bisect import bisect_left
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space

from .. import tolerances
from ..arrays import Array
from ..errors import DesignError
from ..lp.compiled import CompiledLP, DenseLP, Table
from ..lp.external import solve_with
from ..lp.solvers import Solution, solve_least
from ..sets.base import ContractiveSet
from ..sets.rollout import ILL_CONDITIONED
from .options import Options
from .problem import CAP, ROOM, Statement, offered_holds, pulp_problem

#: Compiled problems are kept up to this many bytes. The rest are compiled again when needed.
_CACHE_BYTES = 300_000_000

#: Up to this interval, a problem is small enough to keep whole, and to solve in vain.
SHORT = 40


class Plan(NamedTuple):
    """An answer to Problem 1: the scaled input, ε, and the LP's solution if one gave them."""

    held: Array
    factor: float
    solution: Solution | None


class Planner:
    """Problem 1 for one domain and every interval that is offered."""

    def __init__(self, domain: ContractiveSet, options: Options) -> None:
        self._domain, self._options = domain, options
        self.holds = offered_holds(domain, options.max_interval)
        statement = Statement(domain, self.holds, range(1, len(self.holds) + 1))
        self._table = Table(statement.program, statement.factor)
        self._accepted = tolerances.ACCEPTED + np.array([hold.rounding for hold in self.holds]) / 2
        self._selections = statement.selections
        self._compiled: dict[int, CompiledLP] = {}
        self._cached_bytes = 0
        self._held = self.lp(1).place(statement.held)
        self._factor = self.lp(1).place(statement.factor).start
        self._input_rows = len(domain._model.input_rows)
        self._relaxed: dict[int, DenseLP] = {}
        #: Whether the input and ε are the only variables, as they are for a set with facets.
        self.is_small = len(self.lp(1).cost) == self._factor + 1

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_compiled": {}, "_relaxed": {}, "_cached_bytes": 0}

    def lp(self, interval: int) -> CompiledLP:
        """Return the compiled problem."""
        if interval > SHORT and self.is_small:
            # The problems share their rows on U and X. Copies would take quadratic memory.
            shared, own = self._selections[interval][0], self._selections[interval][1:]
            return self._limits.stacked(len(shared), self._cached(interval, own))
        return self._cached(interval, self._selections[interval])

    def _cached(self, interval: int, selection: list[range]) -> Any:
        lp = self._compiled.get(interval)
        if lp is None:
            lp = self._table.compile(
                np.concatenate([np.arange(r.start, r.stop) for r in selection])
            )
            if self._cached_bytes + lp.nbytes <= _CACHE_BYTES:
                self._compiled[interval] = lp
                self._cached_bytes += lp.nbytes
        return lp

    @cached_property
    def _limits(self) -> DenseLP:
        return self._table.compile(self._selections[len(self.holds)][0]).relaxed(self._factor + 1)

    def relaxed(self, interval: int) -> DenseLP:
        """Return the problem without the rows that have the domain's own variables."""
        if self.is_small or interval not in self._relaxed:
            lp = self.lp(interval).relaxed(self._factor + 1)
            if self.is_small or self._cached_bytes + lp.nbytes > 1.2 * _CACHE_BYTES:
                return lp
            self._relaxed[interval] = lp
            self._cached_bytes += lp.nbytes
        return self._relaxed[interval]

    def accepted(self, interval: int) -> float:
        """Return by how much an answer may break a row. Half of the rounding's margin pays."""
        return self._accepted.item(interval - 1)

    def cap(self, interval: int, gauge: float, level: float) -> float:
        """Return the largest ε allowed: λ, or λ^j, and more where the ultimate bound is near."""
        domain = self._domain
        factor = domain.contraction ** (interval if self._options.exponential else 1)
        bound = domain.ultimate_bound
        return max(factor * gauge, bound) / level if bound else factor

    def solve(self, interval: int, values: Array) -> Plan | None:
        """Return the best plan for these parameters, or None. The interval 1 always has one."""
        accepted = self.accepted(interval)
        if not self.is_small and interval > 1 and not self.relaxed(interval).solve(values, np.inf):
            return None  # Most intervals that fail do so here, for a hundredth of the work.
        lp = self.lp(interval)
        if self._options.solver is None:
            solution = lp.solve(values, accepted)
        else:
            solution = self._solve_externally(interval, values, accepted)
        plan = None if solution is None else self._checked(interval, lp, values, solution)
        return self._certified_step(values) if plan is None and interval == 1 else plan

    def longest_hold(self, values: Array) -> int:
        """Return an interval, `SHORT` or more, beyond which no input keeps the limits.

        A hold has all the rows on U and X of a shorter one, so bisection finds where they fail.
        """
        lp = self.relaxed(len(self.holds))
        response = lp.response.copy()
        response[:, 0] += self._accepted[-1] + tolerances.SLACK  # Only a clear failure counts.

        def fails(interval: int) -> bool:
            count = len(self._selections[interval][0])
            limits = DenseLP(lp.columns, 0 * lp.cost, response[:count], lp.rows[:count])
            return count > 0 and limits.solve(values, np.inf) is None

        return SHORT + bisect_left(range(SHORT + 1, len(self.holds) + 1), True, key=fails)

    def smallest(self, interval: int, values: Array, plan: Plan) -> Plan:
        """Return, among the plans that are as good, the one with the smallest scaled input."""
        lp, solution = self.lp(interval), plan.solution
        if isinstance(lp, DenseLP) and solution is not None:
            if np.count_nonzero(solution.multipliers > tolerances.IDLE_MULTIPLIER) >= len(lp.cost):
                return plan
            accepted = self.accepted(interval)
            pinned, weights = values.copy(), np.zeros(len(lp.cost))
            pinned[CAP] = min(values[CAP], plan.factor + tolerances.DAQP_FEASIBILITY)
            weights[self._held] = weights[self._factor] = 1.0
            least = solve_least(weights, lp.rows, lp.response @ pinned, accepted)
            if least is not None and (better := self._checked(interval, lp, values, least)):
                return better
        return plan._replace(held=self._without_idle_part(plan.held, values[ROOM]))

    def room_needed(self, interval: int, values: Array, plan: Plan) -> float:
        """Return the least room in which the plan keeps the limits."""
        model = self._domain._model
        if plan.solution is None:
            return values[ROOM]
        limits = self._input_rows + interval * len(model.state_rows)
        # `smallest` may have moved the input since, in a way that only U can tell.
        used = max((model.input_rows @ plan.held).tolist(), default=0.0)
        return max(used, values[ROOM] + plan.solution.excess[:limits].max(initial=-np.inf))

    def _checked(
        self, interval: int, lp: CompiledLP, values: Array, solution: Solution
    ) -> Plan | None:
        found, excess = solution.values, solution.excess
        if self._input_rows:
            # An input is cut to its limits before it is sent, and a hold amplifies that cut.
            room, over = values.item(ROOM), max(excess[: self._input_rows].tolist())
            if over > 4e-16 * room:
                found = found.copy()
                found[self._held] *= room / (room + over)
                excess = lp.excess(found, values)
                if excess.max() > self.accepted(interval):
                    return None
        if self.holds[interval - 1].rounding:
            # The early steps have smaller margins than the last one, and so less to pay with.
            count = len(self._domain._model.state_rows)
            steps = excess[self._input_rows :][: interval * count].reshape(interval, count)
            if (steps > self._accepted[:interval, None]).any():
                return None
        factor = min(max(found.item(self._factor), 0.0), values.item(CAP))
        return Plan(found[self._held], factor, solution)

    def _solve_externally(self, interval: int, values: Array, accepted: float) -> Solution | None:
        lp = self.lp(interval)
        problem = pulp_problem(self._domain, self.holds, interval, values, None)
        by_name = solve_with(self._options.solver, problem)
        if by_name is None:
            return None
        found = np.array([by_name.get(self._table.names[column], 0.0) for column in lp.columns])
        excess = lp.excess(found, values)
        if excess.max() <= tolerances.DAQP_FEASIBILITY:
            return Solution(found, np.zeros(len(excess)), excess)
        # Some solvers return eight digits, which is not enough for the guarantee.
        return lp.solve(values, accepted)

    def _certified_step(self, values: Array) -> Plan:
        """Return the step that the domain's certificate promises, where ε = λ only to tolerance."""
        step = self._domain._best_step(values[1:ROOM], values[ROOM])
        if step is None or step[1] > values[CAP] + tolerances.SLACK:
            raise DesignError(ILL_CONDITIONED)
        held, factor = step
        if factor <= values[CAP] + tolerances.CERTIFICATE:
            factor = min(factor, values.item(CAP))
        return Plan(held, factor, None)

    def _without_idle_part(self, held: Array, room: float) -> Array:
        """Return the smallest admissible input that B turns into the same push."""
        idle, rows = self._idle_inputs, self._domain._model.input_rows
        if not idle.size:
            return held
        core = held - idle @ (idle.T @ held)
        if (rows @ core <= room).all():
            return core
        weights = np.ones(idle.shape[1])
        least = solve_least(weights, rows @ idle, room - rows @ core, 1e-15 * room)
        return held if least is None else core + idle @ least.values

    @cached_property
    def _idle_inputs(self) -> Array:
        return null_space(self._domain._model.B)
