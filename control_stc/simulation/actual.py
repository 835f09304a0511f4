"""The plant that is really there: any python-control system, matched to the declared signals."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import control
import numpy as np

from .. import tolerances
from ..arrays import Array
from ..facade import Facade, core_of
from ..model.dead_time import held_response
from ..model.interface import frozen_record, matrices_of, realisation
from ..model.limits import Point
from ..model.record import PlantRecord
from .dynamics import LinearDynamics, NonlinearDynamics

#: When a start is fitted to the outputs, this is the weight of its being at rest.
_REST_WEIGHT = 1e-6


class _System(NamedTuple):
    """A system's dynamics, and the names of its signals in its own order.

    Attributes
    ----------
    states : list of str
        Its own states. They are followed by `past_inputs` samples of the inputs that were sent.
    deviations : bool
        Whether its signals are deviations from the declared plant's operating point.
    physical : bool
        False for the states of a transfer function's realisation, which have no meaning.
    """

    dynamics: LinearDynamics | NonlinearDynamics
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    past_inputs: int
    deviations: bool
    physical: bool = True


@dataclass(frozen=True, eq=False)
class ActualPlant:
    """A system to simulate in place of the declared plant.

    Attributes
    ----------
    inputs : list of int
        For each of the system's inputs, its place in the declared [u; w].
    states, outputs : list of int or None
        For each declared state or output, its place in the system. None if the system has others.
    delays : (samples, m) array
        The share of each of the last inputs sent, oldest first, in the input that the system gets.
    pushes : array or None
        The declared E, for a system that has no inputs for the disturbances.
    origin : Point
        The declared values at which the system's signals are zero.
    """

    system: _System
    inputs: list[int]
    states: list[int] | None
    outputs: list[int] | None
    delays: Array
    pushes: Array | None
    origin: Point
    disturbance_origin: Array

    def step(
        self, time: float, period: float, state: Array, sent: Array, w: Array
    ) -> tuple[Array, Array | None]:
        """Return the next state, and the outputs if it has them. `sent` ends with this sample."""
        system, (x, v) = self.system, self._signals(state, sent, w)
        following, y = system.dynamics.step(time, period, x, v)
        following = following[: len(state)] if self.states is None else following[self.states]
        if self.pushes is not None:
            following = following + self.pushes @ (w - self.disturbance_origin)
        outputs = None if self.outputs is None else y[self.outputs] + self.origin.outputs
        return following + self.origin.states, outputs

    def shown(self, time: float, state: Array, sent: Array, w: Array) -> Array | None:
        """Return the outputs alone, if it has them."""
        if self.outputs is None:
            return None
        outputs = self.system.dynamics.outputs(time, *self._signals(state, sent, w))
        return outputs[self.outputs] + self.origin.outputs

    def _signals(self, state: Array, sent: Array, w: Array) -> tuple[Array, Array]:
        """Return the system's own state and inputs."""
        system, m = self.system, sent.shape[1]
        sent = sent[-len(self.delays) - system.past_inputs :] - self.origin.inputs
        state, change = state - self.origin.states, w - self.disturbance_origin
        acting = (self.delays * sent[system.past_inputs :]).sum(axis=0)
        past = sent[: system.past_inputs, [place for place in self.inputs if place < m]]
        x = np.append(state if self.states is None else state[np.argsort(self.states)], past)
        v = np.append(acting, change if system.deviations else w)[self.inputs]
        return x, v

    def start(self, plant: PlantRecord, state: Array, given: Array | None) -> tuple[Array, Array]:
        """Return its first state and the inputs under way, for a state of the declared plant.

        A plant with other states starts in the `given` one, or else at rest with the same outputs.
        """
        past = state[plant.own_states :].reshape(-1, plant.ninputs)
        oldest = past[0] if len(past) else plant.origin.inputs
        missing = max(len(self.delays) + self.system.past_inputs - 1 - len(past), 0)
        under_way = np.vstack([np.tile(oldest, (missing, 1)), past])
        if self.states is not None:
            return state[: plant.own_states], under_way
        if given is not None:
            return given, under_way
        dynamics, size = self.system.dynamics, len(self.system.states)
        assert isinstance(dynamics, LinearDynamics) and self.outputs is not None
        sent = np.vstack([under_way, oldest])
        following, outputs = self.step(0.0, 0.0, np.zeros(size), sent, self.disturbance_origin)
        assert outputs is not None
        A, C = np.split(dynamics.matrix[:, :size], [size])
        rows = np.vstack([_REST_WEIGHT * (A - np.eye(size)), C[self.outputs]])
        wanted = np.append(-_REST_WEIGHT * following, plant.outputs(state, oldest) - outputs)
        return np.linalg.pinv(rows) @ wanted, under_way

    def check_disturbed(self, name: str) -> None:
        """Raise if disturbances would have no way to act on it."""
        if self.pushes is None and len(self.inputs) == self.delays.shape[1]:
            raise ValueError(
                f"{name} has other states than the controller's plant, and no inputs for the "
                "disturbances, so they cannot act on it; give it those inputs after the others"
            )


def read_actual(
    given: object,
    plant: PlantRecord,
    name: str = "plant",
    params: dict[str, object] | None = None,
    source: PlantRecord | None = None,
) -> ActualPlant:
    """Match a system to the declared plant, or say what differs. `source` declares w."""
    source, own, m = source or plant, plant.own_states, plant.ninputs
    matrix, named = source.disturbance_matrix, source.disturbance_inputs
    loads = [] if matrix is None else source.disturbance_labels
    _check_timebase(given, plant.dt, name)
    if isinstance(given, Facade):
        system, delays = _read_ours(given, plant, bool(loads))
        load_places = list(range(m, len(system.inputs)))
    else:
        system, delays = _read_other(given, plant, params)
        load_places = named.indices if named else list(range(m, len(system.inputs)))
        if len(delays) > 1 and _has_delays_by_pair(plant):
            raise ValueError(
                f"the controller's plant has a dead time for each pair of signals, which {name} "
                "cannot be given; make it a ConstrainedStateSpace, and sample it with its own delay"
            )

    inputs = _input_places(system.inputs, plant.input_labels, loads, load_places)
    if inputs is None:
        also = f", with or without the disturbances {loads}" if loads else ""
        raise ValueError(
            f"{name} has the inputs {system.inputs}, but needs those of the controller's plant: "
            f"{plant.input_labels}{also}"
        )
    comparable = len(system.states) == own and system.physical
    states = _places(plant.state_labels[:own], system.states) if comparable else None
    sensed = plant.sensing.outputs
    outputs = _places(sensed, system.outputs) if sensed else None
    if states is None and outputs is None:
        also = f", or its outputs {sensed}" * bool(sensed)
        has = f"the states {system.states}" if system.physical else "no states of its own"
        has += f" and the outputs {system.outputs}" * bool(sensed)
        raise ValueError(
            f"{name} has {has}, but needs the states of the controller's plant, "
            f"{plant.state_labels[:own]}{also}"
        )
    origin = plant.origin._replace(states=plant.origin.states[:own])
    if not system.deviations:
        origin = Point(*map(np.zeros_like, origin))
    if states is None:
        origin = origin._replace(states=np.zeros(len(system.states)))
    pushes = source.disturbance_map[:own] if states is not None and len(inputs) == m else None
    return ActualPlant(
        system, inputs, states, outputs, delays, pushes, origin, source.disturbance_origin
    )


def _check_timebase(given: object, dt: float | bool, name: str) -> None:
    if not isinstance(given, control.NonlinearIOSystem | control.TransferFunction):
        raise TypeError(
            f"{name} must be a python-control system, as control.ss, control.tf and "
            f"control.nlsys return, but is {given!r:.80}"
        )
    if given.dt is None:
        raise ValueError(
            f"{name} has no timebase (dt=None), so it could be continuous or discrete; make it "
            f"with dt=0 if it is continuous, or with dt={dt} if it is discrete"
        )
    if not given.isdtime(strict=True):
        if dt is True:
            raise ValueError(
                f"{name} is continuous-time, but the controller's plant has no sampling time "
                "(dt=True); sample it first"
            )
        return
    unspecified = dt is True or given.dt is True
    if not (unspecified or math.isclose(given.dt, dt, rel_tol=tolerances.TIME_GRID)):
        raise ValueError(
            f"{name} has the sampling time {given.dt:g}, but the controller's is {dt:g}; "
            f"sample it at {dt:g}, or give it in continuous time"
        )


def _read_ours(
    given: control.StateSpace, plant: PlantRecord, disturbed: bool
) -> tuple[_System, Array]:
    """Read a `ConstrainedStateSpace`, which has its own delay and operating point."""
    given = given if given.isdtime(strict=True) else given.sample(plant.dt)
    record = frozen_record(given, core_of(given))
    own, E, w = record.own_states, record.disturbance_map, record.known_disturbance
    loads = []
    if disturbed and record.disturbance_matrix is not None:
        loads = record.disturbance_labels
        w = np.zeros(len(w))
    E = E[:own, : len(loads)]
    matrix = np.block(
        [
            [record.A[:own], record.B[:own], E],
            [record.C, record.D, np.zeros((len(record.C), len(loads)))],
        ]
    )
    constant = np.append(record.affine_term(w)[:own], record.output_offset)
    system = _System(
        LinearDynamics(matrix, constant, own),
        record.state_labels[:own],
        record.input_labels + loads,
        record.output_labels,
        record.delay,
        deviations=record.operating_point is None,
    )
    # The actuator waits for all the retries, whatever the delay of the plant behind it.
    own_delay = int(_delay_shares(record)[::-1].any(axis=1).argmax())
    waits = max(plant.retries - own_delay, 0)
    return system, np.eye(waits + 1, 1) * np.ones(plant.ninputs)


def _read_other(
    given: control.InputOutputSystem, plant: PlantRecord, params: dict[str, object] | None
) -> tuple[_System, Array]:
    """Read any other system. It gets the declared delay, unless it has the states for that."""
    own, linear = plant.own_states, isinstance(given, control.LTI)
    discrete, realised = given.isdtime(strict=True), isinstance(given, control.TransferFunction)
    system = realisation(given) if realised else given
    if system.nstates is None or system.ninputs is None:
        raise ValueError(f"give {system.name} its `states` and `inputs`, as counts or as names")
    states, past_inputs = _state_names(system, plant.state_labels[:own]), 0
    has_delay = discrete and len(states) >= plant.nstates > own
    if has_delay and len(states) == plant.nstates and not realised:
        states, past_inputs = states[:own], plant.delay

    dynamics: LinearDynamics | NonlinearDynamics = NonlinearDynamics(system, params)
    if linear:
        A, B, C, D = matrices_of(system)
        A, B = (A, B) if discrete else held_response(A, B, plant.dt)
        sensed = plant.C[:, :own]
        if realised and C.shape == sensed.shape == A.shape and np.linalg.matrix_rank(sensed) == own:
            to_declared = np.linalg.solve(sensed, C)  # Equal outputs then mean equal states.
            A, B, C = to_declared @ A @ np.linalg.inv(to_declared), to_declared @ B, sensed
            realised = False
        if past_inputs and not np.array_equal(A[own:], plant.A[own:]):
            states, past_inputs = system.state_labels, 0
        dynamics = LinearDynamics(np.block([[A, B], [C, D]]), np.zeros(len(A) + len(C)), len(A))
    names = states, given.input_labels, given.output_labels
    read = _System(dynamics, *names, past_inputs, deviations=linear, physical=not realised)
    return read, np.ones((1, plant.ninputs)) if has_delay else _delay_shares(plant)


def _state_names(system: control.NonlinearIOSystem, declared: list[str]) -> list[str]:
    """Return the names of the states, without prefixes that an interconnection has made up."""
    labels: list[str] = system.state_labels
    if not (parts := getattr(system, "syslist", None)):
        return labels
    joint = control.config.defaults["iosys.state_name_delim"]
    inner = [label for part in parts for label in part.state_labels]
    made_up = all(
        any(label == f"{prefix}{joint}{own}" for prefix in system.syslist_index)
        for label, own in zip(labels, inner, strict=True)
    )
    if not _unnamed(labels) and (not made_up or set(declared) <= set(labels)):
        return labels
    names = [name for part in parts for name in _state_names(part, declared)]
    if len(set(names)) == len(names) == system.nstates:
        return names
    # The parts share names, as x[0], so these say nothing of what the states are.
    return [f"x[{index}]" for index in range(system.nstates)]


def _delay_shares(plant: PlantRecord) -> Array:
    """Return, for each input, the share of its effect that each of its last values has.

    The oldest value is first. A dead time that is no whole number of samples shows as two shares.
    """
    own = plant.own_states
    effects = np.hstack([plant.A[:own, own:], plant.B[:own]])
    sizes = np.linalg.norm(effects, axis=0).reshape(-1, plant.ninputs)
    sizes[0, ~sizes.any(axis=0)] = 1.0
    return sizes / sizes.sum(axis=0)


def _has_delays_by_pair(plant: PlantRecord) -> bool:
    """Return whether some input acts at other ages than the one or two that a dead time gives."""
    moves = _delay_shares(plant) > 0
    shows = np.hstack([plant.C[:, plant.own_states :], plant.D]).any(axis=0).reshape(moves.shape)
    spans = [np.ptp(np.flatnonzero(ages)) for ages in moves.T]
    return bool((shows & ~moves).any() or max(spans) > 1)


def _input_places(
    offered: list[str], inputs: list[str], loads: list[str], load_places: list[int]
) -> list[int] | None:
    """Return each offered input's place in [u; w]. With no names, w is at `load_places`."""
    if len(offered) == len(inputs):
        loads, load_places = [], []
    elif set(inputs) <= set(offered):
        load_places = [place for place, label in enumerate(offered) if label not in inputs]
    if len(offered) != len(inputs) + len(loads):
        return None
    order = []
    others = [place for place in range(len(offered)) if place not in load_places]
    for wanted, places in ((inputs, others), (loads, load_places)):
        if (found := _places(wanted, [offered[place] for place in places])) is None:
            return None
        order += [places[index] for index in found]
    return np.argsort(order).tolist()


def _unnamed(labels: list[str]) -> bool:
    return all(re.fullmatch(r"[uwxy]\[\d+\]", label) for label in labels)


def _places(wanted: list[str], offered: list[str]) -> list[int] | None:
    """Return each wanted signal's place: by its name, or by its position if a side has no names."""
    if _unnamed(wanted) or _unnamed(offered):
        return list(range(len(wanted))) if len(wanted) == len(offered) else None
    return [offered.index(label) for label in wanted] if set(wanted) <= set(offered) else None
