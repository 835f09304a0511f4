"""A controller as a block of a python-control diagram."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from control import NonlinearIOSystem

from ..arrays import Array
from ..model.record import PlantRecord
from ..simulation.loop import Action


def as_iosystem(
    plant: PlantRecord, act: Callable[[Array], Action], name: str | None
) -> NonlinearIOSystem:
    """Return a block whose state is the samples left to wait, and then the held input."""
    if "transmit" in plant.input_labels:
        raise ValueError("the block has its own output `transmit`; rename that input of the plant")

    # An interconnection asks for the output several times a step, partly with made-up inputs.
    @lru_cache(maxsize=16)
    def remembered(measured: bytes) -> Action:
        with np.errstate(over="ignore", invalid="ignore"):
            return act(np.frombuffer(measured))

    def current(state: Array, measured: Array) -> tuple[Array, float, bool]:
        if state[0] >= 0.5:
            return state[1:], state[0], False
        action = remembered(np.asarray(measured, dtype=float).tobytes())
        return action.input, action.interval, True

    def update(t: float, state: Array, measured: Array, params: object) -> Array:
        held, left, _ = current(state, measured)
        return np.append(left - 1, held)

    def output(t: float, state: Array, measured: Array, params: object) -> Array:
        held, _, transmit = current(state, measured)
        return np.append(held, float(transmit))

    return NonlinearIOSystem(
        update,
        output,
        inputs=plant.state_labels,
        outputs=[*plant.input_labels, "transmit"],
        states=["wait", *(f"held_{label}" for label in plant.input_labels)],
        dt=plant.dt,
        name=name,
    )
