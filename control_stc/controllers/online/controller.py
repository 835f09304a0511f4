"""`OnlineController`: the online law as users see it."""

import pulp
from numpy.typing import ArrayLike

from ...arrays import whole_number
from ..controller import SelfTriggeredController
from ..law import Decision
from ..problem.statement import pulp_problem
from .law import OnlineLaw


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
