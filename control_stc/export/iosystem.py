"""A controller as a block of a python-control diagram."""

from functools import lru_cache

import numpy as np
from control import NonlinearIOSystem

from ..arrays import Array
from ..model.record import PlantRecord
from ..simulation.loop import Act, Action


def as_iosystem(
    plant: PlantRecord, act: Act, memory_size: int, tracked: list[int], name: str | None
) -> NonlinearIOSystem:
    """Return a block whose state is the samples left to wait, the input, estimate and memory."""
    estimator = plant.estimator
    sensed = plant.output_labels if estimator else plant.state_labels
    references = [f"{plant.output_labels[index]}_ref" for index in tracked]
    if "transmit" in plant.input_labels:
        raise ValueError("the block has its own output `transmit`; rename that input of the plant")
    for label in sorted({*references} & {*sensed, *plant.input_labels}):
        raise ValueError(f"the block has its own input `{label}`; rename that signal of the plant")
    held = slice(1, 1 + plant.ninputs)
    estimated = slice(held.stop, held.stop + (plant.nstates if estimator else 0))

    # An interconnection asks for the output several times a step, partly with made-up inputs.
    @lru_cache(maxsize=16)
    def remembered(key: bytes) -> Action:
        parts = np.split(np.frombuffer(key).copy(), np.cumsum([plant.nstates, len(tracked)]))
        measured, setpoint, memory = parts
        with np.errstate(over="ignore", invalid="ignore"):
            return act(
                measured, False, setpoint if tracked else None, memory if memory_size else None
            )

    def estimate(state: Array) -> Array:
        # Zeros are a fresh start, and in absolute values that is the operating point.
        return state[estimated] if state.any() else plant.origin.states

    def current(state: Array, signals: Array) -> Action:
        memory = state[estimated.stop :]
        if state[0] >= 0.5:
            return Action(state[held], round(state[0]), np.nan, memory=memory)
        # The estimate is from earlier outputs only, so a plant with D makes no algebraic loop.
        measured = estimate(state) if estimator else signals[: len(sensed)]
        key = np.concatenate([measured, signals[len(sensed) :], memory], dtype=float)
        return remembered(key.tobytes())

    def update(t: float, state: Array, signals: Array, params: object) -> Array:
        action, following = current(state, signals), np.zeros(len(state))
        following[0], following[held] = action.interval - 1, action.input
        if action.memory is not None:
            following[estimated.stop :] = action.memory
        if estimator:
            outputs = signals[: len(sensed)]
            with np.errstate(over="ignore", invalid="ignore"):
                following[estimated] = estimator.update(estimate(state), action.input, outputs)
        return following

    def output(t: float, state: Array, signals: Array, params: object) -> Array:
        return np.append(current(state, signals).input, float(not state[0] >= 0.5))

    return NonlinearIOSystem(
        update,
        output,
        inputs=sensed + references,
        outputs=[*plant.input_labels, "transmit"],
        states=[
            "wait",
            *(f"held_{label}" for label in plant.input_labels),
            *(f"estimated_{label}" for label in plant.state_labels if estimator),
            *(f"memory[{index}]" for index in range(memory_size)),
        ],
        dt=plant.dt,
        name=name,
    )
