"""Problem 1, stated once in PuLP for every interval, every controller and every kind of set.

It is stated for the state over its level L = max(Ψ(x), μ), so that tolerances keep their meaning
near the origin. The limits then become `limit_scale` = 1/L times as wide, and the
disturbance `disturbance_scale` = 1/L times as large.
"""

from typing import Protocol

import numpy as np
import pulp

from ...arrays import Array
from ...lp.compiled import Table
from ...lp.program import Program, Vector
from ...sets.region import Region, stacked
from .holds import Hold

#: Limits wider than this never bind, and would only cost the solver digits.
WIDEST = 1e6


class Parameters:
    """Names for the entries of the vector that a compiled statement takes."""

    __slots__ = ("vector",)

    def __init__(self, vector: Array) -> None:
        self.vector = vector

    @classmethod
    def of(
        cls, state: Array, level: float, disturbance_scale: float, cap: float = 0.0
    ) -> "Parameters":
        """Return the parameters for a state that is already divided by its level."""
        limit_scale = 1 / level if level * WIDEST > 1 else WIDEST
        return cls(np.array([1.0, *state.tolist(), limit_scale, disturbance_scale, cap]))

    def at(self, states: Array) -> Array:
        """Return the vectors, one a row, that have these states instead."""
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
    """Return the largest ε allowed: λ for each of the steps, and more near the ultimate bound."""
    factor = goal.contraction**steps
    return max(factor * gauge, goal.ultimate_bound) / level if goal.ultimate_bound else factor


class Statement:
    """Minimise ε over the held input, with every step in X and the last one in ε times the domain.

    The rows on U come first, then the limits sample by sample. `selections[j]` has the rows of the
    problem for the interval j.

    Given an `outer_approximation`, those planes stand in for the domain, and a last row keeps
    its level above 0.
    """

    def __init__(
        self, domain: Region, holds: list[Hold], intervals: range, outline: Array | None = None
    ) -> None:
        model = domain.model
        self.program = program = Program("problem_1")
        state = program.parameter("x", model.nstates)
        limit_scale, disturbance_scale, cap = map(
            program.parameter, ("limit_scale", "disturbance_scale", "cap")
        )
        self.held = held = program.variable("_u", model.ninputs)
        self.factor = factor = program.variable("eps", lower=0)

        def after(hold: Hold) -> Vector:
            return hold.from_state @ state + hold.from_input @ held

        program.at_most(model.input_rows @ held, limit_scale)
        samples = holds[: intervals.stop - 1]  # (C.1)
        limits = stacked(np.vstack([hold.rows for hold in samples]), state, held)
        drifts = np.concatenate([hold.tightening for hold in samples])
        bounds = np.repeat([1 - hold.rounding for hold in samples], len(samples[0].rows))
        program.at_most(limits + drifts * disturbance_scale, bounds * limit_scale)
        capped = len(program.rows)
        program.at_most(factor, cap)

        self.selections: dict[int, list[range]] = {}
        for interval in intervals:  # (C.2)
            hold, first = holds[interval - 1], len(program.rows)
            rounding = hold.rounding * (disturbance_scale if domain.ultimate_bound else program.one)
            level, margin = factor - rounding, hold.margin * disturbance_scale
            if outline is None:
                domain.require(program, after(hold), level, margin)
            else:
                program.at_most(np.pad(outline, ((0, 1), (0, 0))) @ after(hold), level - margin)
            self.selections[interval] = [
                range(len(model.input_rows) + interval * len(hold.rows)),
                range(capped, capped + 1),
                program.common,
                range(max(first, program.common.stop), len(program.rows)),
            ]


def limit_rows(domain: Region, holds: list[Hold]) -> tuple[Array, Array]:
    """Return the statement's rows on U and (C.1) at the level 1, as ``rows @ [z; v] <= bounds``."""
    statement, model = Statement(domain, holds, range(len(holds) + 1, len(holds) + 1)), domain.model
    lp = Table(statement.program, statement.factor).compile_dense()
    count = len(model.input_rows) + len(holds) * len(holds[0].rows)
    on_state = -Parameters(lp.response[:count].T).state.T
    bounds = lp.response[:count] @ Parameters.of(np.zeros(model.nstates), 1.0, 1.0).vector
    return np.hstack([on_state, lp.rows[:count, lp.place(statement.held)]]), bounds


def end_margin(domain: Region, hold: Hold, disturbance_scale: float) -> Array:
    """Return what (C.2) adds to the gauge. Under a disturbance, rounding does not shrink with x."""
    rounding = hold.rounding * (disturbance_scale if domain.ultimate_bound else 1.0)
    return hold.margin * disturbance_scale + rounding


def pulp_problem(
    domain: Region, holds: list[Hold], interval: int, values: Parameters, level: float | None
) -> pulp.LpProblem:
    """Return one problem for PuLP. Given the level, it has the input in the user's units too."""
    model = domain.model
    statement = Statement(domain, holds, range(interval, interval + 1))
    program = statement.program
    if level is not None:
        scale = level * model.input_scale
        # Solvers drop tiny coefficients, so the row is balanced between its two variables.
        balance = 1 / np.sqrt(np.clip(scale, 1e-14, 1e14))
        sent = model.input_origin * program.one + scale * statement.held
        program.equal(balance * program.variable("u", model.ninputs), balance * sent)
    return program.to_pulp(statement.factor, values.vector)
