"""The plant's side of a loop: it is measured, and it moves on under a held input."""

from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..model.record import PlantRecord
from .actual import ActualPlant
from .scenario import Scenario


class Recording(NamedTuple):
    """The plant's signals in a run, with one sample a row. See `Trajectory`."""

    states: Array
    estimates: Array | None
    outputs: Array
    other_states: Array | None = None

    def first(self, count: int) -> "Recording":
        """Return the first `count` samples."""
        return Recording._make(None if signal is None else signal[:count] for signal in self)


class Process(Protocol):
    """A plant and its sensor in one run."""

    #: Whether it is the declared plant, measured with no error.
    exact: bool

    def measurement(self, sample: int) -> Array:
        """Return what the controller would be sent: the noisy state, or the estimate."""

    def readings(self, sample: int, held: Array) -> Array:
        """Return what the sensors read, while the plant still has the input `held`."""

    def hold(self, sample: int, held: Array, samples: int) -> None:
        """Send the same input at so many samples, from this one on."""

    def signals(self, inputs: Array, estimates: Array | None) -> Recording:
        """Return the signals of a run that has ended, given its inputs and any own estimates."""


def start_process(plant: PlantRecord, scenario: Scenario) -> Process:
    """Return the scenario's plant at its first sample."""
    if scenario.actual is None:
        return _DeclaredProcess(plant, scenario)
    return _ActualProcess(plant, scenario.actual, scenario)


class _DeclaredProcess:
    """The plant that the controller was designed for.

    It is linear, so all that comes from outside the loop is worked out before the run.
    """

    def __init__(self, plant: PlantRecord, scenario: Scenario) -> None:
        self._plant, source, w = plant, scenario.source or plant, scenario.disturbances
        self._errors = plant.sensing.deviations(scenario.noise, w, source, scenario.first_error)
        self.exact, self._noise = not self._errors.any(), scenario.noise
        # Each row starts as what comes from outside the loop. `hold` adds Ax + Bu in place.
        self._states = states = np.empty((scenario.grid.samples, plant.nstates))
        states[0] = scenario.initial_state
        states[1:] = scenario.inputs[:-1] @ plant.B.T
        states[1:] += source.affine_term(w[:-1])
        self._state, self._times_A, self._times_B = states[0], plant.A.dot, plant.B.dot

    def measurement(self, sample: int) -> Array:
        return self._state if self.exact else self._state + self._errors[sample]

    def readings(self, sample: int, held: Array) -> Array:
        sensing = self._plant.sensing
        shown = sensing.rows.dot(np.concatenate([self._state, held])) + sensing.offset
        return shown + self._noise[sample, : len(shown)]

    def hold(self, sample: int, held: Array, samples: int) -> None:
        # Powers of A would be quicker. But they would round in another way than
        # `control.forced_response` does, and an unstable plant amplifies the difference.
        state, times_A, forced = self._state, self._times_A, self._times_B(held)
        if samples == 1 and sample + 1 < len(self._states):  # The same sums, without a slice.
            self._state = following = self._states[sample + 1]
            following += forced
            following += times_A(state)
            return
        coming = self._states[sample + 1 : sample + 1 + samples]
        coming += forced
        for following in coming:
            following += times_A(state)
            state = following
        self._state = state

    def signals(self, inputs: Array, estimates: Array | None) -> Recording:
        plant, states = self._plant, self._states[: len(inputs)]
        estimates = states + self._errors[: len(inputs)] if estimates is None else estimates
        return Recording(states, plant.sensing.recorded(estimates), plant.outputs(states, inputs))


class _ActualProcess:
    """Another plant than the declared one, with the declared observer and past inputs."""

    exact = False

    def __init__(self, plant: PlantRecord, actual: ActualPlant, scenario: Scenario) -> None:
        self._plant, self._actual, self._scenario = plant, actual, scenario
        count, start = scenario.grid.samples, scenario.initial_state
        self._times = scenario.grid.sample_times()
        own, under_way = actual.start(plant, start, scenario.actual_state)
        #: The inputs sent, after those that were under way at the start.
        self._sent = np.vstack([under_way, np.zeros((count, plant.ninputs))])
        self._earlier = len(under_way)
        self._states = np.vstack([own, np.zeros((count, len(own)))])
        self._outputs = np.zeros((count, len(plant.C)))
        self._estimates = np.zeros((count + 1, plant.nstates))
        self._estimates[0] = start if scenario.first_error is None else start - scenario.first_error

    def measurement(self, sample: int) -> Array:
        sensing, noise = self._plant.sensing, self._scenario.noise[sample]
        readings = sensing.read(self._declared_state(sample), self._outputs[sample]) + noise
        return sensing.sent(self._estimates[sample], readings)

    def readings(self, sample: int, held: Array) -> Array:
        plant, scenario, state = self._plant, self._scenario, self._declared_state(sample)
        recent = np.vstack([self._sent[sample : self._earlier + sample], held])
        w = scenario.disturbances[sample]
        outputs = self._actual.shown(self._times[sample], self._states[sample], recent, w)
        outputs = plant.outputs(state, held) if outputs is None else outputs
        return plant.sensing.read(state, outputs) + scenario.noise[sample]

    def hold(self, sample: int, held: Array, samples: int) -> None:
        plant, actual, scenario = self._plant, self._actual, self._scenario
        for now in range(sample, min(sample + samples, len(self._times))):
            sent = self._sent[self._earlier + now] = held + scenario.inputs[now]
            w, recent = scenario.disturbances[now], self._sent[now : self._earlier + now + 1]
            self._states[now + 1], outputs = actual.step(
                self._times[now], scenario.grid.period, self._states[now], recent, w
            )
            if outputs is None:
                outputs = plant.outputs(self._declared_state(now), sent)
            self._outputs[now] = outputs
            readings = plant.sensing.read(self._declared_state(now), outputs) + scenario.noise[now]
            self._estimates[now + 1] = plant.sensing.advanced(
                self._estimates[now], sent, readings, w[plant.measured_columns]
            )

    def signals(self, inputs: Array, estimates: Array | None) -> Recording:
        plant, count, own = self._plant, len(inputs), self._plant.own_states
        outputs = self._outputs[:count]
        estimates = self._estimates[:count] if estimates is None else estimates
        if self._actual.states is not None:
            states = np.array([self._declared_state(sample) for sample in range(count)])
            return Recording(states, plant.sensing.recorded(estimates), outputs)
        # The limits are checked at the state nearest to the estimate that has the true outputs.
        states, misses = estimates.copy(), outputs - plant.outputs(estimates, inputs)
        states[:, :own] += misses @ np.linalg.pinv(plant.C[:, :own]).T
        return Recording(states, estimates, outputs, self._states[:count])

    def _declared_state(self, sample: int) -> Array:
        """Return the plant's own states, followed by the past inputs that the controller keeps."""
        now = self._earlier + sample
        return np.append(self._states[sample], self._sent[now - self._plant.delay : now])
