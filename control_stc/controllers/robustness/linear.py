"""Any linear plant, in one form for the analysis of a loop."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...model.record import PlantRecord
from ...simulation.actual import ActualPlant
from ...simulation.dynamics import LinearDynamics


class LinearPlant(NamedTuple):
    """The deviations from rest obey ``[x⁺; y] = from_state @ x + Σ taps[a] @ u(t - a)``.

    Here u is the input sent, and y is what the sensor reads: the declared outputs behind an
    observer, and otherwise the declared own states. A delay adds taps, and no states.
    """

    from_state: Array
    taps: Array

    @classmethod
    def declared(cls, plant: PlantRecord) -> "LinearPlant":
        """Return the plant that the controller was designed for."""
        own, dynamics = plant.own_states, np.hstack([plant.A, plant.B])
        outputs = np.hstack([plant.C, plant.D]) if plant.observer else np.eye(*dynamics.shape)[:own]
        return cls._split(np.vstack([dynamics[:own], outputs]), own, plant.ninputs)

    @classmethod
    def actual(cls, actual: ActualPlant, plant: PlantRecord) -> "LinearPlant":
        """Return a linear system that was matched to the declared plant."""
        system, m, size = actual.system, plant.ninputs, len(actual.system.states)
        assert isinstance(dynamics := system.dynamics, LinearDynamics)
        states = np.arange(size) if actual.states is None else np.array(actual.states)
        outputs = dynamics.nstates + np.array(actual.outputs or [], int)
        rows, first = dynamics.matrix[np.append(states, outputs)], size + system.past_inputs * m
        order = np.argsort([place for place in actual.inputs if place < m])
        past = rows[:, size:first].reshape(len(rows), -1, m)[..., order]
        acting = rows[:, first:][:, np.argsort(actual.inputs)[:m]]
        inputs = np.hstack([past, acting[:, None] * actual.delays]).reshape(len(rows), -1)
        found = cls._split(np.hstack([rows[:, states], inputs]), size, m)
        if actual.outputs is not None:
            return found
        # It has the declared states, which the sensor reads as it would on the declared plant.
        declared = cls.declared(plant)
        ages = max(len(found.taps), len(declared.taps))
        taps = np.hstack([padded(found.taps, ages), padded(declared.taps, ages)[:, size:]])
        return cls(np.vstack([found.from_state, declared.from_state[size:]]), taps)

    @classmethod
    def _split(cls, rows: Array, size: int, m: int) -> "LinearPlant":
        """Take apart rows on the state, the past inputs from the oldest on, and the input."""
        return cls(rows[:, :size], rows[:, size:].reshape(len(rows), -1, m).swapaxes(0, 1)[::-1])

    @property
    def nstates(self) -> int:
        return self.from_state.shape[1]

    def with_gain(self, index: int, factor: float) -> "LinearPlant":
        """Return the plant with this factor on the gain of one input."""
        taps = self.taps.copy()
        taps[..., index] *= factor
        return self._replace(taps=taps)

    def with_delay(self, index: int, samples: int) -> "LinearPlant":
        """Return the plant with so many more samples of delay on one input."""
        taps = padded(self.taps, len(self.taps) + samples)
        taps[..., index] = np.roll(taps[..., index], samples, axis=0)
        return self._replace(taps=taps)


def padded(taps: Array, ages: int) -> Array:
    """Return the taps with zeros added, up to so many ages."""
    return np.concatenate([taps, np.zeros((ages - len(taps), *taps.shape[1:]))])
