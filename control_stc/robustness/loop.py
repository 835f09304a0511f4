"""Any linear plant, in one form for the analysis of a loop."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import orth

from .. import tolerances
from ..arrays import Array, lengths
from ..learning.steady import SteadyFilter
from ..model.record import PlantRecord
from ..model.scaled import Model
from ..search.riccati import Stage
from ..simulation.actual import ActualPlant
from ..simulation.dynamics import LinearDynamics

Poles: TypeAlias = NDArray[np.inexact]

#: A swing must shrink by this factor in each half cycle. That is a damping ratio of about 0.1.
#: An estimate that adapts is at its quickest only just after a step, so it needs only the second.
_SHRINKING, _PASSING_SHRINKING = 0.73, 0.85

#: Where the loop on the declared plant, or the other plant by itself, is hardly damped, this share
#: of that damping is enough. Slowing the loop down could not give more.
_SHARE = 0.5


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
        return cls._split(np.vstack([dynamics[:own], plant.sensing.rows]), own, plant.ninputs)

    @classmethod
    def actual(cls, actual: ActualPlant, plant: PlantRecord) -> "LinearPlant":
        """Return a linear system that was matched to the declared plant."""
        system, m, size = actual.system, plant.ninputs, len(actual.system.states)
        dynamics = system.dynamics
        assert isinstance(dynamics, LinearDynamics)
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


class RestLoop:
    """Sends the input of the `steady` LQR once in each of its periods, and holds it.

    The LQR acts on the scaled signals [z; v] of `model`, about the equilibrium ``shift @ d`` of the
    estimated loads. Where a delay is predicted through, `prediction` gives the model's state from
    the plant's whole state. All signals are deviations from rest.
    """

    def __init__(
        self,
        plant: PlantRecord,
        model: Model,
        steady: Stage,
        shift: Array,
        loads: SteadyFilter,
        prediction: Array | None = None,
    ) -> None:
        self.plant, self.period, n = plant, steady.period, model.nstates
        self.declared, self.adapts = LinearPlant.declared(plant), loads.adapts
        # A combination of the loads that no update changes stays zero. It is left out, since it
        # would show as a pole at 1.
        on_state, on_loads = np.split(loads.gain, [plant.own_states])
        sizes = 1 / lengths((loads.pushes / model.state_scale[: plant.own_states, None]).T)
        scaled = on_loads / sizes[:, None]
        basis = (
            orth(scaled / lengths(scaled.T), tolerances.NO_SLOPE) if scaled.any() else scaled[:, :0]
        )
        gain, basis = np.vstack([on_state, basis.T @ scaled]), basis * sizes[:, None]
        self._loads = loads._replace(pushes=loads.pushes @ basis, gain=gain)
        scale = model.input_scale[:, None]
        self._load_gain = scale * (shift[n:] - steady.gain @ shift[:n]) @ basis
        self._state_gain = scale * steady.gain / model.state_scale
        if prediction is not None:
            self._state_gain = self._state_gain @ prediction

    def poles(self, actual: LinearPlant) -> Poles:
        """Return the eigenvalues of the map from one transmission to the next, on this plant."""
        with np.errstate(all="ignore"):
            matrix = self._period_map(actual)
        return np.linalg.eigvals(matrix) if np.isfinite(matrix).all() else np.full(1, np.inf)

    def is_stable(self, actual: LinearPlant) -> bool:
        """Tell whether every small deviation from rest dies out on this plant."""
        return bool(np.abs(self.poles(actual)).max() < 1 - tolerances.MEMBERSHIP)

    def _period_map(self, actual: LinearPlant) -> Array:
        """Return that map, on the states of `_between` followed by the past decisions.

        An input is held for a period, so a delay of d samples needs only d / period of those.
        """
        step, taps, update, sensed = self._between(actual)
        period, size = self.period, len(step)
        ages, m = len(taps), taps.shape[2]
        past = -(-(ages - 1) // period)
        identity = np.eye(size + past * m)
        states, decisions = identity[:size], identity[size:].reshape(past, m, len(identity))
        # The input sent a samples ago is the decision of ceil(a / period) transmissions ago.
        under_way = decisions[np.arange(self.plant.delay)[::-1] // period]
        whole = np.vstack([sensed @ states, *under_way])
        loads = states[size - self._loads.pushes.shape[1] :]
        sent = self._state_gain @ whole + self._load_gain @ loads
        decisions = np.concatenate([sent[None], decisions])

        used = np.flatnonzero(taps.any(axis=(1, 2)))
        effects, last = taps[used].swapaxes(0, 1).reshape(size, -1), None
        for sample in range(period):
            if (acting := (-((sample - used) // period)).tolist()) != last:
                forced, last = effects @ decisions[acting].reshape(-1, len(identity)), acting
            states = step @ states + forced
            if (sample + 1) % self._loads.samples == 0:
                states = update @ states

        # An input with less delay than the others needs fewer of its past decisions.
        is_read = np.vstack([states, sent])[:, size:].any(axis=0).reshape(past, m)
        kept = np.append(np.ones(size, bool), np.logical_or.accumulate(is_read[::-1])[::-1])
        return np.vstack([states, *decisions[:-1]])[np.ix_(kept, kept)]

    def _between(self, actual: LinearPlant) -> tuple[Array, Array, Array, Array]:
        """Return how the loop moves between transmissions: its step, taps, update and sensor.

        Its states are the plant's, any observer's, what an error of the feedthrough adds to the
        readings, and the filter's x and d. The step and the taps give one sample, as in
        `LinearPlant`. The update is the filter's. The sensor gives the own states that are used.
        """
        model, own, loads = self.declared, self.plant.own_states, self._loads
        observed = 0 if loads.reads else own * bool(self.plant.sensing.estimated)
        counts = actual.nstates, observed, len(model.from_state) - own, own, loads.pushes.shape[1]
        identity = np.eye(sum(counts))
        true, estimate, through, state, load = np.split(identity, np.cumsum(counts)[:-1])
        ages = max(len(actual.taps), len(model.taps))
        A, C = np.split(actual.from_state @ true, [actual.nstates])
        B, D = np.split(padded(actual.taps, ages), [actual.nstates], axis=1)
        model_A, model_C = np.split(model.from_state, [own])
        model_B, model_D = np.split(padded(model.taps, ages), [own], axis=1)

        step = true.T @ A + state.T @ (model_A @ state + loads.pushes @ load) + load.T @ load
        # A reading is taken before the decision, when each input is one sample older.
        early = padded((D - model_D)[1:], ages)
        early[0] += (D - model_D)[0]
        taps, innovation = (
            true.T @ B + state.T @ model_B + through.T @ early,
            C + through - model_C @ state,
        )
        if observed:
            L, innovation = self.plant.sensing.correction, estimate - state
            step += estimate.T @ (model_A @ estimate + L @ (C - model_C @ estimate))
            taps += estimate.T @ (model_B + L @ (D - model_D))
        update = identity + np.vstack([state, load]).T @ loads.gain @ innovation
        return step, taps, update, C if self.plant.sensing.is_exact else state


def is_damped(loop: RestLoop, actual: LinearPlant) -> bool:
    """Tell whether the loop is stable on this plant, and its swings die out soon enough."""
    poles, declared = loop.poles(actual), loop.declared
    if not np.abs(poles).max() < 1 - tolerances.MEMBERSHIP:
        return False
    round_trip = 1 + (max(len(actual.taps), len(declared.taps)) - 1) / loop.period
    shrinking = _PASSING_SHRINKING if loop.adapts else _SHRINKING
    if (decay := _least_decay(poles, round_trip)) >= -np.log(shrinking):
        return True
    modes = np.linalg.eigvals(actual.from_state[: actual.nstates])
    alone = modes[np.abs(modes) < 1 - tolerances.MEMBERSHIP] ** loop.period
    others = np.append(alone, loop.poles(declared))
    return decay >= _SHARE * _least_decay(others, round_trip)


def _least_decay(poles: Poles, round_trip: float) -> float:
    """Return the least logarithmic decay of a stable pole over half of its cycle.

    No feedback acts in less than a round trip, which is the delay plus one period. So a quicker
    swing gets that long to decay. It is given in periods.
    """
    angles = np.clip(np.abs(np.angle(poles)), tolerances.ROUNDING, np.pi / round_trip)
    return float((-np.log(np.abs(poles) + tolerances.TINY) * np.pi / angles).min())
