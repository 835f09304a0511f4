"""A controller as a block of a python-control diagram."""

import numpy as np
from control import NonlinearIOSystem

from ..arrays import Array
from ..model.record import PlantRecord
from ..simulation.loop import Act, Action

#: An interconnection asks for the output several times a step, partly with made-up inputs. So this
#: many actions are kept.
_KEPT = 16


class _Block:
    """The update and the output of a controller. Unlike closures, they can be pickled."""

    def __init__(self, plant: PlantRecord, act: Act, sensed: int) -> None:
        self._plant, self._act, self._sensed = plant, act, sensed
        self._held = held = slice(1, 1 + plant.ninputs)
        self._estimated = slice(held.stop, held.stop + (plant.nstates if plant.observer else 0))
        self._kept: dict[bytes, Action] = {}

    def update(self, t: float, state: Array, signals: Array, params: object) -> Array:
        action, following = self._current(state, signals), np.zeros(len(state))
        following[0], following[self._held] = action.interval - 1, action.input
        if action.memory is not None:
            following[self._estimated.stop :] = action.memory
        if estimator := self._plant.estimator:
            with np.errstate(over="ignore", invalid="ignore"):
                following[self._estimated] = estimator.update(
                    self._estimate(state), action.input, signals[: self._sensed]
                )
        return following

    def output(self, t: float, state: Array, signals: Array, params: object) -> Array:
        return np.append(self._current(state, signals).input, float(not state[0] >= 0.5))

    def _estimate(self, state: Array) -> Array:
        # Zeros are a fresh start, and in absolute values that is the operating point.
        return state[self._estimated] if state.any() else self._plant.origin.states

    def _current(self, state: Array, signals: Array) -> Action:
        memory = state[self._estimated.stop :]
        if state[0] >= 0.5:
            return Action(state[self._held], round(state[0]), np.nan, memory=memory)
        # The estimate is from earlier outputs only, so a plant with D makes no algebraic loop.
        measured = self._estimate(state) if self._plant.observer else signals[: self._sensed]
        parts = [np.array(part, float) for part in (measured, signals[self._sensed :], memory)]
        kept = self._kept  # It is replaced, never changed, so that threads can share it.
        if (action := kept.get(key := np.concatenate(parts).tobytes())) is None:
            setpoint, remembered = (part if part.size else None for part in parts[1:])
            with np.errstate(over="ignore", invalid="ignore"):
                action = self._act(parts[0], False, setpoint, remembered)
            self._kept = dict([*kept.items(), (key, action)][-_KEPT:])
        return action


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
    block = _Block(plant, act, len(sensed))
    return NonlinearIOSystem(
        block.update,
        block.output,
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
