"""Algorithm 1: solve Problem 1 at each transmission, and take the interval with the best reward.

Only the right-hand side of Problem 1 depends on the state. So the multipliers of one solution
bound the optimum at every state from below (weak duality). They are gathered at the design, from
seeded states. A bound never picks an input, so it can save time but cannot change a decision.
"""

import numpy as np
import pulp
from numpy.typing import ArrayLike

from .. import tolerances
from ..arrays import Array, whole_number
from ..fileformat.fields import Fields
from ..fileformat.limits import MOST_PROBLEM_ROWS, SMALLER
from ..lp.compiled import DenseLP
from ..lp.solvers import solve_dense
from ..model.record import PlantRecord
from ..problem.acceptance import Scales
from ..problem.holds import proved_holds
from ..problem.law import Decision, Designer, Law, Options
from ..problem.planner import SHORT, Plan, Planner
from ..problem.statement import Parameters, pulp_problem
from ..problem.two_stage import make_planner
from ..sets.region import Region
from ..sets.request import DesignArguments
from .controller import SelfTriggeredController
from .shells import checked_shells

#: Once this many long intervals have proved infeasible, bisection finds the longest feasible one.
_FAILURES = 8

#: The most states to gather multipliers at.
_STATES = 100

#: The most rows in all the LPs that this takes. Each call of the solver counts as some more rows.
_WORK, _ROWS_A_CALL = 1_250_000, 250

#: The rows are made soft with this penalty, so that an infeasible problem has multipliers too.
_PENALTY = 1e3

#: The bounds are found with this cap on ε, which never binds, so they hold for any real cap.
_NO_CAP = 1e6

#: A new function is kept only if it raises the bound at its own state by this much.
_LEAST_GAIN = 1e-3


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
    def designer(cls, plant: PlantRecord, given: DesignArguments) -> Designer:
        weighted = given.weights, given.solver
        Options(1, False).weighted(*weighted)
        checked_shells(given.shells)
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


class LowerBounds:
    """For each interval, a few affine functions of Problem 1's parameters that lie below its ε."""

    def __init__(self, domain: Region, planner: Planner) -> None:
        intervals = planner.intervals
        # This compiles every problem, so that the first decision is as quick as the rest.
        work = sum(len(planner.relaxed(j).rows) + _ROWS_A_CALL for j in intervals)
        samples = _samples(domain, min(_STATES, _WORK // work))
        found = [_bounds(planner.relaxed(j), samples, planner.accepted(j)) for j in intervals]
        self._starts = np.cumsum([0, *map(len, found[:-1])])
        self._functions = np.asfortranarray(np.vstack(found))

    def least_factors(self, values: Parameters) -> Array:
        """Return a lower bound on ε for each interval that is offered."""
        return np.maximum.reduceat(self._functions.dot(values.vector), self._starts)


def _samples(domain: Region, count: int) -> list[Array]:
    """Return parameters for seeded states, mostly far out, where long holds are infeasible."""
    rng, bound = np.random.default_rng(0), domain.ultimate_bound
    rays = rng.uniform(-1, 1, (count, domain.model.nstates))
    levels = np.maximum(np.sqrt(rng.uniform(size=count)), bound)
    return [
        Parameters.of(ray / domain.gauge(ray), Scales.at(level, bool(bound)), _NO_CAP).vector
        for ray, level in zip(rays, levels, strict=True)
    ]


def _bounds(lp: DenseLP, samples: list[Array], accepted: float) -> Array:
    """Return functions, one a row, that are below the LP's optimum and meet it at the samples."""
    count, size = lp.rows.shape
    rows = np.block([[lp.rows, -np.ones((count, 1))], [np.zeros(size), -1.0]])
    cost, bounds = np.append(lp.cost, _PENALTY), np.zeros(count + 1)
    functions = np.zeros((1, lp.response.shape[1]))
    for values in samples:
        known = functions.dot(values).max()
        if known > 1.5:  # The bound already rules the interval out at this state.
            continue
        bounds[:-1] = lp.response.dot(values)
        best = solve_dense(cost, rows, bounds, np.inf, tolerances.ROUGH_OPTIMALITY, quick=True)
        if best is None:
            continue
        multipliers = np.maximum(best.multipliers[:-1], 0.0)
        function = -multipliers.dot(lp.response)
        residual = np.abs(multipliers.dot(lp.rows) + lp.cost).max()
        # Lower the bound, since an accepted answer may violate each row a little, and since the
        # multipliers are not exactly dual feasible.
        error_bound = 2 * accepted * (1 + multipliers.sum()) + 1e3 * residual
        function[0] += Parameters(function).cap * _NO_CAP - error_bound
        Parameters(function).cap = 0.0
        if residual < tolerances.SLACK and function.dot(values) > known + _LEAST_GAIN:
            functions = np.vstack([functions, function])
    return functions


class OnlineController(SelfTriggeredController):
    """The paper's Algorithm 1, which solves linear programs at each transmission.

    For an interval j, Problem 1 finds the held input that keeps every step within the limits and
    ends with the least gauge, εΨ(x). The controller takes the feasible j with the largest reward
    ``w1 * (1 - ε) / j + w2 * j``, and the longer of two equal ones. Theorem 1 of the paper gives
    its guarantee. Design one with ``plant.self_triggered("online")``.
    """

    _law: OnlineLaw

    def candidates(self, x: ArrayLike) -> list[Decision]:
        """Return the decision for every feasible interval, shortest first.

        Parameters
        ----------
        x : (n,) array_like
            A state in the domain.

        Returns
        -------
        list of Decision
            The shortest interval is always among them. The others may have gaps.
        """
        return self._law.candidates(*self._law.direction(x))

    def problem(self, x: ArrayLike, interval: int) -> pulp.LpProblem:
        """Return Problem 1 as a PuLP model, to solve, extend or write out.

        Parameters
        ----------
        x : (n,) array_like
            A state in the domain.
        interval : int
            The number of samples to hold the input for.

        Returns
        -------
        pulp.LpProblem
            It minimises the variable ``eps``. The variables ``u_0``, ``u_1``, ... are the input in
            the user's units, and those that start with an underscore are private.

        Examples
        --------
        >>> import pulp
        >>> tank = ct.ss(1, 1, 1, 0, dt=1)
        >>> plant = stc.ConstrainedStateSpace(tank, state_constraints=5, input_constraints=1)
        >>> problem = plant.self_triggered().problem([4.0], interval=3)
        >>> _ = problem.solve(pulp.HiGHS(msg=False))
        >>> {v.name: round(v.varValue, 6) for v in problem.variables() if v.name[0] != "_"}
        {'eps': 0.25, 'u_0': -1.0}
        """
        law, holds = self._law, self._law.planner.holds
        interval = whole_number(interval, "interval", self.min_interval, self.max_interval)
        if interval > len(holds):
            raise ValueError(
                f"intervals above {len(holds)} are not offered for this plant: it amplifies "
                "rounding errors or disturbances too much for a guarantee over a longer hold"
            )
        values, gauge, level = law.parameters(*law.direction(x))
        values.cap = law.planner.cap(interval, gauge, level)
        return pulp_problem(law.planner.limits, interval, values, level)
