"""A controller as a block of a python-control diagram."""

import warnings
from typing import NamedTuple

import numpy as np
from control import NonlinearIOSystem

from ..arrays import Array
from ..errors import GuaranteeWarning, stack_level
from ..simulation.policy import Policy, Reading

#: An interconnection asks for the output several times a step, partly with made-up inputs. So this
#: many decisions are kept.
_KEPT = 16


class _BlockStep(NamedTuple):
    """The input at one sample, whether it is transmitted, and the run's memory afterwards."""

    input: Array
    transmits: bool
    memory: Array
    #: The next estimate of a run that reads the sensors itself.
    coming: Array | None = None


class _Block:
    """The update and the output of a controller. Unlike closures, they can be pickled.

    Both are pure functions: each call resumes the run from the block's state. That state is the
    first number of the run's memory, the held input, the estimate, and the rest of the memory.
    """

    def __init__(self, policy: Policy, sensed: int, tracked: int, ahead: int) -> None:
        self._policy, self._sensed, self._tracked, self._ahead = policy, sensed, tracked, ahead
        plant = policy.plant
        self._held = held = slice(1, 1 + plant.ninputs)
        self._estimated = slice(held.stop, held.stop + len(plant.sensing.estimated))
        # A run that decides on the present outputs would close an algebraic loop through D. And it
        # would ignore the inputs under way, where those are among the block's signals.
        rows = plant.sensing.rows
        self._reads = len(rows) == sensed and not rows[:, plant.nstates :].any()
        if plant.sensing.reporting and not self._reads:
            raise TypeError(
                "a block behind stock sensors decides on the present outputs, so a D would close "
                "an algebraic loop; declare the plant with_delay(1), or use simulate(plant=...)"
            )
        self._kept: dict[bytes, _BlockStep] = {}

    def update(self, t: float, state: Array, signals: Array, params: object) -> Array:
        reading = self._reading(state, signals)
        sent, _, memory, estimate = self._sample(state, reading)
        if estimate is None:
            estimate = self._observed(self._estimate(state), reading, sent, signals[: self._sensed])
        memory = np.pad(memory, (0, self._policy.memory_size - len(memory)))
        return np.concatenate(
            [memory[:1], sent, estimate[: len(self._estimate(state))], memory[1:]]
        )

    def _estimate(self, state: Array) -> Array:
        """Zeros are a fresh start, and in absolute values that is the operating point."""
        estimate = np.array(state[self._estimated], float)
        return estimate if np.any(state) else self._policy.plant.origin.states[: len(estimate)]

    def _observed(self, last: Array, reading: Reading, sent: Array, outputs: Array) -> Array:
        """Return the next estimate. A reading that is not finite makes no correction."""
        plant = self._policy.plant
        known = plant.known_disturbance[plant.measured_columns]
        measured = known if reading.measured is None else reading.measured[0]
        with np.errstate(over="ignore", invalid="ignore"):
            estimate = plant.sensing.advanced(last, sent, outputs, measured)
            if np.isfinite(estimate).all():
                return estimate
            warnings.warn(
                "no limit on the state is guaranteed from here on, since a reading was not finite "
                "and the observer made no correction in that sample",
                GuaranteeWarning,
                stacklevel=stack_level(),
            )
            measured = np.where(np.isfinite(measured), measured, known)
            return plant.sensing.advanced(last, sent, plant.outputs(last, sent), measured)

    def output(self, t: float, state: Array, signals: Array, params: object) -> Array:
        sent, transmits = self._sample(state, self._reading(state, signals))[:2]
        return np.append(sent, float(transmits))

    def _reading(self, state: Array, signals: Array) -> Reading:
        readings, known = np.split(np.array(signals, float), [self._sensed])
        size = len(known) // (1 + self._ahead)
        rows = np.vstack([known[:size], known[size:].reshape(size, self._ahead).T])
        setpoint, measured = np.hsplit(rows, [self._tracked])
        return Reading(
            readings, setpoint if setpoint.size else None, measured if measured.size else None
        )

    def _sample(self, state: Array, reading: Reading) -> _BlockStep:
        memory = np.append(state[:1], state[self._estimated.stop :]).astype(float)
        given = self._policy.plant.sensing.sent(self._estimate(state), reading.state)
        key = b"".join(part.tobytes() for part in (memory, given, *reading) if part is not None)
        kept = self._kept  # It is replaced, never changed, so that threads can share it.
        if (sample := kept.get(key)) is None:
            with np.errstate(over="ignore", invalid="ignore"):
                first = given if np.isfinite(given).all() else self._policy.default_target[0]
                sensed = self._policy.start_reading(first, memory) if self._reads else None
                run, reading = (
                    sensed or self._policy.start(memory),
                    reading._replace(state=sensed.reports(reading.state))
                    if sensed
                    else reading._replace(state=given),
                )
                is_due = run.due(reading) is not None
                sent = run.step(reading).input if is_due else state[self._held]
                sample = _BlockStep(sent, is_due, run.memory(), sensed.coming if sensed else None)
            if is_blind := sensed and sensed.overdue.any():
                warnings.warn(
                    "no limit on the state is guaranteed for now, since a reading was not "
                    "finite or was absurd; the block goes on with its prediction",
                    GuaranteeWarning,
                    stacklevel=stack_level(),
                )
            if not is_due and not is_blind:
                return sample
            self._kept = dict([*kept.items(), (key, sample)][-_KEPT:])
        return sample


def as_iosystem(
    policy: Policy, tracked: list[int], ahead: int, name: str | None
) -> NonlinearIOSystem:
    """Return the block, with inputs for these set points, now and for `ahead` more samples."""
    plant = policy.plant
    sensed, loads = plant.sensing.labels, plant.disturbance_labels
    known = [f"{plant.output_labels[index]}_ref" for index in tracked]
    # Where E is the identity, the disturbances have the names of the states.
    known += [
        f"w_{loads[index]}" if loads[index] in plant.state_labels else loads[index]
        for index in plant.measured
    ]
    known += [f"{label}_ahead[{sample}]" for label in known for sample in range(1, ahead + 1)]
    if "transmit" in plant.input_labels:
        raise ValueError("the block has its own output `transmit`; rename that input of the plant")
    for label in sorted({*known} & {*sensed, *plant.input_labels}):
        raise ValueError(f"the block has its own input `{label}`; rename that signal of the plant")
    block = _Block(policy, len(sensed), len(tracked), ahead)
    return NonlinearIOSystem(
        block.update,
        block.output,
        inputs=sensed + known,
        outputs=[*plant.input_labels, "transmit"],
        states=[
            "wait",
            *(f"held_{label}" for label in plant.input_labels),
            *(f"estimated_{label}" for label in plant.sensing.estimated),
            *(f"memory[{index}]" for index in range(policy.memory_size - 1)),
        ],
        dt=plant.dt,
        name=name,
    )
