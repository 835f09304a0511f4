"""Problem 1, stated once in PuLP for every interval, every controller and every kind of set.

Its signals are divided by the level L = max(Ψ(x), μ), as in acceptance.py.
"""

from typing import Protocol

import numpy as np
import pulp

from ..arrays import Array
from ..lp.program import Program, Vector
from ..sets.region import stacked
from ..tolerances import PULP_BALANCE
from .acceptance import HoldLimits, Scales
from .holds import Hold


class Parameters:
    """Problem 1's parameters, as the vector [1, state, the two `Scales`, the cap on ε]."""

    __slots__ = ("vector",)

    def __init__(self, vector: Array) -> None:
        self.vector = vector

    @classmethod
    def of(cls, state: Array, scales: Scales, cap: float = 0.0) -> "Parameters":
        """Return the parameters for a state that is already divided by its level."""
        return cls(np.array([1.0, *state.tolist(), *scales, cap]))

    def at(self, states: Array) -> Array:
        """Return one copy of the vector for each of these states, with that state in it."""
        vectors = np.tile(self.vector, (len(states), 1))
        vectors[:, 1:-3] = states
        return vectors

    @property
    def state(self) -> Array:
        return self.vector[1:-3]

    @property
    def limit_scale(self) -> float:
        return self.vector.item(-3)

    @property
    def scales(self) -> Scales:
        return Scales(self.vector.item(-3), self.vector.item(-2))

    @property
    def cap(self) -> float:
        return self.vector.item(-1)

    @cap.setter
    def cap(self, cap: float) -> None:
        self.vector[-1] = cap


class Goal(Protocol):
    """A domain, or a set point within it: how fast its gauge must fall, and down to where."""

    @property
    def contraction(self) -> float: ...

    @property
    def ultimate_bound(self) -> float: ...


def factor_cap(goal: Goal, steps: float, gauge: float, level: float) -> float:
    """Return the largest ε allowed: ``max(λ**steps * gauge, μ) / level``, or λ**steps if μ = 0."""
    factor = goal.contraction**steps
    return max(factor * gauge, goal.ultimate_bound) / level if goal.ultimate_bound else factor


class Statement:
    """Minimise ε over the held input, with every step in X and the last one in ε times the domain.

    The rows on U come first, then the limits sample by sample. `selections[j]` has the rows of the
    problem for the interval j.

    Given the `planes` of an outer approximation, those stand in for the domain. One more row, with
    a zero normal, then keeps ε from falling below the disturbance's margin.
    """

    def __init__(self, limits: HoldLimits, intervals: range, planes: Array | None = None) -> None:
        domain, holds, model = limits.region, limits.holds, limits.region.model
        self.program = program = Program("problem_1")
        state = program.parameter("x", model.nstates)
        limit_scale, disturbance_scale, cap = map(
            program.parameter, ("limit_scale", "disturbance_scale", "cap")
        )
        self.held = held = program.variable("_u", model.ninputs)
        self.factor = factor = program.variable("eps", lower=0)

        def after(hold: Hold) -> Vector:
            return hold.from_state @ state + hold.from_input @ held

        count = limits.count(intervals.stop - 1)  # U and (C.1)
        program.at_most(
            stacked(limits.rows[:count], state, held)
            + limits.tightening[:count] * disturbance_scale,
            limits.bounds[:count] * limit_scale,
        )
        capped = len(program.rows)
        program.at_most(factor, cap)

        self.selections: dict[int, list[range]] = {}
        for interval in intervals:  # (C.2)
            hold, first = holds[interval - 1], len(program.rows)
            rounding = hold.rounding * (disturbance_scale if domain.ultimate_bound else program.one)
            level = factor - rounding
            if planes is None:
                domain.require(program, after(hold), level, hold.margin * disturbance_scale)
            else:
                margin = domain.outer_margins(hold.margin) * disturbance_scale
                program.at_most(np.pad(planes, ((0, 1), (0, 0))) @ after(hold), level - margin)
            self.selections[interval] = [
                range(limits.count(interval)),
                range(capped, capped + 1),
                program.common,
                range(max(first, program.common.stop), len(program.rows)),
            ]


def pulp_problem(
    limits: HoldLimits, interval: int, values: Parameters, level: float | None
) -> pulp.LpProblem:
    """Return one problem for PuLP. With a `level`, it also has the input in the user's units."""
    model = limits.region.model
    statement = Statement(limits, range(interval, interval + 1))
    program = statement.program
    if level is not None:
        scale = level * model.input_scale
        # Solvers drop tiny coefficients, so the row is balanced between its two variables.
        balance = 1 / np.sqrt(np.clip(scale, PULP_BALANCE, 1 / PULP_BALANCE))
        sent = model.input_origin * program.one + scale * statement.held
        program.equal(balance * program.variable("u", model.ninputs), balance * sent)
    return program.to_pulp(statement.factor, values.vector)
