"""Algorithm 1: solve Problem 1 at each transmission, and take the interval with the best reward."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import tolerances
from ..arrays import Array, whole_number
from ..model.record import PlantRecord
from ..sets.base import ContractiveSet
from .base import Decision, SelfTriggeredController
from .options import Options
from .planner import SHORT, Plan, Planner
from .problem import CAP, parameters, pulp_problem
from .screen import Screen

#: After this many long intervals have failed, a bisection costs less than they did.
_FAILURES = 8


class OnlineController(SelfTriggeredController):
    """The paper's Algorithm 1, which solves linear programs at each transmission.

    For an interval j, Problem 1 finds the held input that keeps every step within the limits and
    ends with the least gauge, εΨ(x). The controller takes the feasible j with the largest reward
    ``w1 * (1 - ε) / j + w2 * j``, and the longer of two equal ones. Theorem 1 of the paper gives
    its guarantee. Design one with ``plant.self_triggered("online")``.
    """

    def __init__(
        self, plant: Any, record: PlantRecord, domain: ContractiveSet, options: Options
    ) -> None:
        super().__init__(plant, record, domain, options)
        self._planner = Planner(domain, options)
        self._screen = Screen(domain, self._planner)
        intervals = np.arange(1, len(self._planner.holds) + 1)
        self._most = options.reward(0.0, intervals)
        self._slopes = options.weights[0] / intervals

    def candidates(self, x: ArrayLike) -> list[Decision]:
        """Return the decision for every feasible interval, shortest first.

        Parameters
        ----------
        x : (n,) array_like
            A state in the domain.

        Returns
        -------
        list of Decision
            The interval 1 is always among them. The others may have gaps.
        """
        direction, size = self._direction(x)
        if not size and not self.ultimate_bound:
            longest = self._resting(len(self._planner.holds)).interval
            return [self._resting(j)._replace(interval=j) for j in range(1, longest + 1)]
        values, gauge, level = self._pose(direction, size)
        decisions = []
        for interval in range(1, len(self._planner.holds) + 1):
            values[CAP] = self._planner.cap(interval, gauge, level)
            if plan := self._planner.solve(interval, values):
                decisions.append(self._decision(interval, values, level, plan))
        return decisions

    def problem(self, x: ArrayLike, interval: int) -> Any:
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
        interval, holds = (
            whole_number(interval, "interval", 1, self.max_interval),
            self._planner.holds,
        )
        if interval > len(holds):
            raise ValueError(
                f"intervals above {len(holds)} are not offered for this plant: it amplifies "
                "rounding errors or disturbances too much for a guarantee over a longer hold"
            )
        values, gauge, level = self._pose(*self._direction(x))
        values[CAP] = self._planner.cap(interval, gauge, level)
        return pulp_problem(self._domain, holds, interval, values, level)

    def _decide(self, direction: Array, size: float) -> tuple[Decision, float]:
        planner = self._planner
        if not size and not self.ultimate_bound:
            return self._resting(len(planner.holds)), 0.0
        values, gauge, level = self._pose(direction, size)
        least = self._screen.least_factors(values)
        hopes = self._most - self._slopes * least
        least[0] = 0.0  # The interval 1 always has a plan, and no cap is above its cap.
        hopes[least > planner.cap(1, gauge, level)] = -np.inf

        solved: dict[int, tuple[float, Plan]] = {}
        best, chosen, failures, longest = -np.inf, 0, 0, len(hopes)
        for index in reversed(hopes.argsort(kind="stable").tolist()):
            hope, interval = hopes.item(index), index + 1
            if hope < best - tolerances.REWARD_TIE:
                break
            if hope <= best and interval < chosen:
                continue  # It could only tie, and the longer interval wins a tie.
            if interval > longest:
                continue
            values[CAP] = planner.cap(interval, gauge, level)
            if plan := planner.solve(interval, values):
                reward = self._options.reward(plan.factor, interval)
                solved[interval], best = (reward, plan), max(best, reward)
                chosen = max(j for j in solved if solved[j][0] >= best - tolerances.REWARD_TIE)
            elif interval > SHORT:
                failures += 1
                if failures == _FAILURES:
                    longest = planner.longest_hold(values)
        values[CAP] = planner.cap(chosen, gauge, level)
        return self._decision(chosen, values, level, solved[chosen][1]), gauge

    def _rescue(self, direction: Array, size: float) -> Array:
        """Return the input that gives the next sample its least gauge."""
        unit = self._domain._gauge(direction)
        level = min(unit * size, 1e3)
        step = self._domain._best_step(direction / unit, 1 / level)
        held = np.zeros(self._model.ninputs) if step is None else step[0] * level
        used = (self._model.input_rows @ held).max(initial=1.0)
        return self._sent(held / used * self._model.input_scale)

    def _pose(self, direction: Array, size: float) -> tuple[Array, float, float]:
        """Return Problem 1's parameters, without its cap, and the state's gauge and level."""
        unit = self._domain._gauge(direction)
        gauge, bound = unit * size, self._domain.ultimate_bound
        self._check_inside(gauge)
        if gauge < bound:
            return parameters(direction * (size / bound), bound, 1 / bound, 0.0), gauge, bound
        return (
            parameters(direction / (unit or 1.0), gauge, 1 / gauge if bound else 0.0, 0.0),
            gauge,
            gauge,
        )

    def _decision(self, interval: int, values: Array, level: float, plan: Plan) -> Decision:
        plan = self._planner.smallest(interval, values, plan)
        return Decision(
            self._sent(plan.held * self._model.input_scale * level), interval, plan.factor
        )
