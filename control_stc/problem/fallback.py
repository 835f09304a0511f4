"""What a controller sends outside its domain, where nothing is guaranteed."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..lp.compiled import CompiledLP, Table
from ..lp.program import Program
from ..sets.region import Region, stacked

#: Gives the scaled input for a scaled state, which comes as a direction and a size.
Fallback = Callable[[Array, float], Array]

#: A state with a larger gauge than this is treated as one with this gauge.
_FARTHEST = 1e3

#: Passing a limit by some share costs as much as raising the gauge by this many times that share.
_PENALTY = 10.0

#: The excess is weighed at up to this many stretches of the shortest hold.
_STRETCHES = 8


class LeastExcess:
    """The admissible input that breaks the limits least, and ends its hold nearest the domain.

    It minimises the gauge at the end of the shortest hold, plus a penalty on the excess over the
    limits on the way. The gauge stays in the sum so that an unstable plant is not given up for the
    sake of a limit.
    """

    def __init__(self, region: Region) -> None:
        self._region = region

    def __call__(self, direction: Array, size: float) -> Array:
        region, model = self._region, self._region.model
        unit = region.gauge(direction)
        level = min(unit * size, _FARTHEST)
        state = direction / unit
        step = region.best_step(state, 1 / level)
        held = None if step is None else step[0]
        if held is None or (self._rows @ np.append(state, held)).max(initial=0.0) * level > 1:
            lp, place = self._softened
            best = lp.solve(np.concatenate([[1.0], state, [1 / level]]))
            held = held if best is None else best.values[place]
        return np.zeros(model.ninputs) if held is None else level * held

    @cached_property
    def _rows(self) -> Array:
        return np.vstack([sample.rows for sample in self._region.step.samples])

    @cached_property
    def _softened(self) -> tuple[CompiledLP, slice]:
        region, step, model = self._region, self._region.step, self._region.model
        program = Program("least_excess")
        state, scale = program.parameter("x", model.nstates), program.parameter("limit_scale")
        held, total = program.variable("u", model.ninputs), program.variable("total")
        gauge = program.variable("eps", lower=0)
        # Each stretch has its own excess, or one that no input can avoid would excuse the others.
        count = min(step.length, _STRETCHES)
        stretches = np.repeat(np.arange(step.length) * count // step.length, model.sample_rows)
        excess = program.variable("excess", count, lower=0)
        program.at_most(model.input_rows @ held, scale)
        program.at_most(stacked(self._rows, state, held) - np.eye(count)[stretches] @ excess, scale)
        program.at_most(gauge + np.full((1, count), _PENALTY / count) @ excess, total)
        region.constrain(program, step.A @ state + step.B @ held, gauge)
        lp = Table(program, total).compile()
        return lp, lp.place(held)
