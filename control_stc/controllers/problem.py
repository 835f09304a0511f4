"""Problem 1, stated once in PuLP for every interval, every controller and every kind of set.

It is stated for the state over its level L = max(Ψ(x), μ), so that tolerances keep their meaning
near the origin. The limits then become `room` = 1/L times as wide, and the disturbance `jolt` =
1/L times as large.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..lp.program import Program, Vector
from ..sets.base import ContractiveSet

#: Limits wider than this never bind, and would only cost the solver digits.
_MOST_ROOM = 1e6


class Hold(NamedTuple):
    """What holding an input for some number of samples does, in scaled signals."""

    from_state: Array
    from_input: Array
    #: How far disturbance and noise can push the true state along each row of X.
    drift: Array
    #: The domain's margin for the measurement at the end.
    margin: Array
    #: A bound of the gauge of the amplified rounding errors; 0 while it is below every tolerance.
    rounding: float


def offered_holds(domain: ContractiveSet, max_interval: int) -> list[Hold]:
    """Return the holds of 1, 2, ... samples, for as long as a guarantee can survive them."""
    model = domain._model
    drifts = model.deviations(lambda spread: spread.support(model.state_rows))
    steps = zip(model.holds(), drifts, domain._margins(), _roundings(domain), strict=False)
    holds: list[Hold] = []
    for (from_state, from_input), drift, margin, rounding in steps:
        if holds and (rounding > tolerances.AMPLIFIED_ROUNDING or margin.min() > 2):
            break
        rounding = rounding if holds and rounding > tolerances.ACCEPTED / 4 else 0.0
        holds.append(Hold(from_state, from_input, drift, margin, rounding))
        if len(holds) == max_interval:
            break
    return holds


def _roundings(domain: ContractiveSet) -> Iterator[float]:
    """Yield the gauge of the rounding errors of 1, 2, ... steps, each grown by the later steps."""
    model = domain._model
    axes = np.eye(model.nstates)
    thinness = np.maximum(domain._gauges(axes), domain._gauges(-axes))
    # The plant computes in the user's units, where a distant set point costs digits.
    sizes = np.abs(model.A).sum(axis=1) + np.abs(model.B).sum(axis=1)
    error = 4 * np.finfo(float).eps * (sizes + model.magnitudes / model.state_scale)
    total = float(thinness @ error)
    for power, _ in model.holds():
        yield total
        total += float(thinness @ np.abs(power) @ error)


def parameters(point: Array, level: float, jolt: float, cap: float) -> Array:
    """Return the values of the statement's parameters, in their order."""
    room = 1 / level if level * _MOST_ROOM > 1 else _MOST_ROOM
    return np.array([1.0, *point.tolist(), room, jolt, cap])


#: Where `room` and `cap` stand among them.
ROOM, CAP = -3, -1


class Statement:
    """Minimise ε over the held input, with every step in X and the last one in ε times the domain.

    The rows on U come first, then those on X step by step. `selections[j]` has the rows of the
    problem for the interval j.
    """

    def __init__(self, domain: ContractiveSet, holds: list[Hold], intervals: range) -> None:
        model = domain._model
        self.program = program = Program("problem_1")
        state = program.parameter("x", model.nstates)
        room, jolt, cap = (program.parameter(name) for name in ("room", "jolt", "cap"))
        self.held = held = program.variable("_u", model.ninputs)
        self.factor = factor = program.variable("eps", lower=0)

        def after(hold: Hold) -> Vector:
            return hold.from_state @ state + hold.from_input @ held

        program.at_most(model.input_rows @ held, room)
        for hold in holds[: intervals[-1]]:  # (C.1)
            worst = model.state_rows @ after(hold) + hold.drift * jolt
            program.at_most(worst, (1 - hold.rounding) * room)
        capped = len(program.rows)
        program.at_most(factor, cap)

        self.selections: dict[int, list[range]] = {}
        for interval in intervals:  # (C.2)
            hold, first = holds[interval - 1], len(program.rows)
            # Under a disturbance, rounding errors do not shrink with the state.
            rounding = hold.rounding * (jolt if domain.ultimate_bound else program.one)
            domain._require(program, after(hold), factor - rounding, hold.margin * jolt)
            self.selections[interval] = [
                range(len(model.input_rows) + interval * len(model.state_rows)),
                range(capped, capped + 1),
                program.common,
                range(max(first, program.common.stop), len(program.rows)),
            ]


def pulp_problem(
    domain: ContractiveSet, holds: list[Hold], interval: int, values: Array, level: float | None
) -> Any:
    """Return one problem for PuLP. Given the level, it has the input in the user's units too."""
    model = domain._model
    statement = Statement(domain, holds, range(interval, interval + 1))
    program = statement.program
    if level is not None:
        scale = level * model.input_scale
        # Solvers drop tiny coefficients, so the row is balanced between its two variables.
        balance = 1 / np.sqrt(np.clip(scale, 1e-14, 1e14))
        sent = model.input_origin * program.one + scale * statement.held
        program.equal(balance * program.variable("u", model.ninputs), balance * sent)
    return program.to_pulp(statement.factor, values)
