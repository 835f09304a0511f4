"""What is sensed: the state itself, or outputs from which an observer estimates it.

`Sensing` answers all that the rest of the package asks about either. An observer also transforms
the plant, into the one that its estimate obeys.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from .. import tolerances
from ..arrays import Array, lengths
from ..errors import DesignError
from ..geometry.polyhedron import Polyhedron, support
from .discrete import DiscretePlant, most_tightened, rows_to_tighten, tightened
from .error_bounds import Image, ObserverDynamics
from .gaps import Gaps
from .limits import DisturbanceInputs
from .sensor import Reporting, Sensor

_Plant = TypeVar("_Plant", bound=DiscretePlant)

#: The iterations of Gilbert's algorithm, which nears the reachable error closest to a given one.
_STEPS = 12


class Sensing:
    """A sensor that reads the whole state, perhaps with noise, and sends it as it is.

    Attributes
    ----------
    labels, rows, offset
        The signals that it reads. Those that are not past inputs are ``rows @ [x; u] + offset``.
    outputs : list of str
        The outputs that it reads, by which a plant with other states can be matched.
    estimated : list of str
        The states of which it keeps an estimate. That estimate is its memory.
    noise_std : array
        The standard deviation of each reading's Gaussian noise, or NaN if it has only bounds.
    noise_gain, correction : array
        What a reading's noise adds to the state that is sent, and its innovation to the estimate.
    """

    #: What is transmitted, in a word.
    subject = "state"

    #: When the sensors report, unless that is at every sample.
    reporting: Reporting | None = None

    def __init__(self, plant: DiscretePlant) -> None:
        self._plant, self._own = plant, plant.own_states
        self.labels, self.rows = plant.state_labels, np.eye(self._own, sum(plant.B.shape))
        self.outputs, self.estimated, self.offset = list[str](), list[str](), np.zeros(self._own)
        self.noise_bounds, self.noise_std = plant.noise_bounds, np.full(len(self.labels), np.nan)
        self.noise_gain, self.correction = np.eye(self._own), np.zeros((self._own, self._own))

    @property
    def deviation(self) -> Array:
        """The standard deviation of each reading's noise: as declared, or else as if uniform."""
        image, axes = (
            Image.of(np.eye(len(self.labels)), self.noise_bounds),
            np.eye(len(self.labels)),
        )
        uniform = (image.support(axes) + image.support(-axes)) / np.sqrt(12)
        return np.where(np.isnan(self.noise_std), uniform, self.noise_std)[: len(self.rows)]

    @property
    def is_exact(self) -> bool:
        """Whether the controller is always given the true state."""
        return not self.deviation.any()

    @property
    def first_subject(self) -> str:
        """What is transmitted at the start of a run, in words."""
        return "the initial state" if self.is_exact else "the first measurement"

    def uncertainties(self, design: list[str]) -> list[str]:
        """Name what the user declared as uncertain, given what is uncertain in the design."""
        return design

    def true_disturbance(self, design: Array) -> Array | None:
        """Return the w that a disturbance of the design's plant stands for, if any."""
        return design

    def feedthrough(self, count: int) -> Array:
        """Return what each of the design's disturbances adds to the outputs."""
        return np.zeros((len(self._plant.C), count))

    def error_support(self, rows: Array) -> Array:
        """Return a bound of each row times the true state, less the state that the domain holds."""
        return np.zeros(len(rows))

    def innovation_bounds(self, room: float) -> tuple[Array, Array]:
        """Return the least and the greatest reading less its estimate that a design allows for."""
        return np.full(self._own, -np.inf), np.full(self._own, np.inf)

    def settling(self, first: Array, room: float) -> int:
        """Return the samples after which an error within ±`first` is within the bounds again."""
        return 0

    def given(self, estimate: Array, readings: Array) -> Array:
        """Return the own states that a decision rests on, given their estimate and all readings."""
        return readings

    def steady_response(self) -> Array:
        """Return how a constant push on each own state shows in the end."""
        return np.eye(self._own)

    def sent(self, memory: Array, readings: Array) -> Array:
        """Return what the controller would be sent at a sample."""
        return readings

    def advanced(self, memory: Array, applied: Array, readings: Array, measured: Array) -> Array:
        """Return the memory for the next sample, given this one's input and measured loads."""
        return memory

    def read(self, state: Array, outputs: Array) -> Array:
        """Return what it reads of a plant, before the noise."""
        return state

    def recorded(self, sent: Array) -> Array | None:
        """Return the estimates of a response, given what would have been sent at each sample."""
        return None

    def deviations(
        self, noise: Array, w: Array, source: DiscretePlant, first: Array | None
    ) -> Array:
        """Return what would be sent at each sample, less the true state. No input changes that.

        `source` is the plant that declares w, and `first` is the first state less its estimate.
        """
        return noise

    def noise_beside(self, other: DiscretePlant) -> Polyhedron | None:
        """Return the set of its noise, in runs that it shares with another plant."""
        return other.noise_bounds

    def draw_first_error(
        self, draw: Callable[[Polyhedron], Array], rng: np.random.Generator
    ) -> Array | None:
        """Return a random first state less its estimate. `draw` gives a point of a set."""
        return None

    def check_first_estimate(self) -> None:
        """Raise unless a run can be given a first estimate."""
        raise ValueError(
            "initial_estimate needs a plant with an observer; design for plant.with_observer(...), "
            "or give the error of the measured state as `noise`"
        )

    def passed_bounds(self, first_error: Array) -> str | None:
        """Name the bounds that a first error of the own states is certainly beyond."""
        return None


class ObserverSensing(Sensing):
    """A sensor that reads the outputs, and sends an observer's estimate."""

    subject, first_subject, is_exact = "estimate", "the first estimate", False

    def __init__(self, plant: DiscretePlant, sensor: Sensor) -> None:
        super().__init__(plant)
        self._sensor, self.noise_bounds, self.reporting = (
            sensor,
            sensor.noise_bounds,
            sensor.reporting,
        )
        self.labels = self.outputs = plant.output_labels
        self.offset, self.noise_gain, self.correction = (
            plant.output_offset,
            sensor.gain,
            sensor.gain,
        )
        self.noise_std = np.full(
            len(plant.C), np.nan if sensor.noise_std is None else sensor.noise_std
        )
        self.rows, self.estimated = np.hstack([plant.C, plant.D]), plant.state_labels

    @cached_property
    def dynamics(self) -> ObserverDynamics:
        """The observer's matrices and error bounds."""
        return self._observer(self.fed_noise)

    @cached_property
    def gaps(self) -> Gaps | None:
        """What the samples with no look add to the noise, if there are any."""
        if not self.reporting or self.reporting.gaps.max() == 1:
            return None
        return Gaps(self._plant, self._observer(self._sensor.noise_at_looks), self.reporting.gaps)

    @cached_property
    def fed_noise(self) -> Polyhedron:
        """The set of what the observer is fed, less the true outputs."""
        if self.reporting and self.gaps:
            return self.reporting.widened(self._sensor.noise_bounds, self.gaps.noise)
        return self._sensor.noise_at_looks

    def _observer(self, noise: Polyhedron) -> ObserverDynamics:
        plant, sensor = self._plant, self._sensor
        (_, gain, first, *_), own, known = sensor, plant.own_states, plant.known_disturbance
        L = np.pad(gain, ((0, plant.nstates - own), (0, 0)))
        M = plant.disturbance_map[:, plant.measured_columns]
        return ObserverDynamics(
            F=plant.A - L @ plant.C,
            G=plant.B - L @ plant.D,
            L=L,
            M=M,
            constant=plant.affine_term(known)
            - L @ plant.output_offset
            - M @ known[plant.measured_columns],
            first=Image.of(np.eye(own), first),
            pushes=(
                Image.of(unmeasured_map(plant), plant.disturbance_bounds, known),
                Image.of(-gain, noise),
            ),
        )

    def uncertainties(self, design: list[str]) -> list[str]:
        declared = {
            "disturbance": self._plant.disturbance_bounds,
            "output noise": True,
            "first error": self._sensor.initial_error_bounds,
        }
        return [name for name, bounds in declared.items() if bounds]

    def true_disturbance(self, design: Array) -> None:
        """The design's disturbance is the innovation, which stands for none."""

    def feedthrough(self, count: int) -> Array:
        return np.eye(len(self._plant.C), count)

    def error_support(self, rows: Array) -> Array:
        return self.dynamics.error_support(rows)

    def innovation_bounds(self, room: float) -> tuple[Array, Array]:
        axes = np.vstack([np.eye(len(self.rows)), -np.eye(len(self.rows))])
        sides = self.error_support(axes @ self._plant.C) + support(self.fed_noise, axes)
        upper, below = (1 + room) * np.maximum(sides, 0.0).reshape(2, -1)
        return -below, upper

    def settling(self, first: Array, room: float) -> int:
        plant, axes = self._plant, np.eye(self._own, self._plant.nstates)
        rows = np.vstack([plant.C, -plant.C, rows_to_tighten(plant), axes, -axes])
        if self.gaps:
            return self.gaps.settling(rows, first, self.dynamics.room(rows, first, room))
        return self.dynamics.settling(rows[rows[:, : self._own].any(axis=1)], first, room)

    def given(self, estimate: Array, readings: Array) -> Array:
        return estimate

    def steady_response(self) -> Array:
        own = self._own
        return self.rows[:, :own] @ np.linalg.inv(np.eye(own) - self.dynamics.F[:own, :own])

    def sent(self, memory: Array, readings: Array) -> Array:
        """The estimate is from earlier outputs only, so a plant with D makes no algebraic loop."""
        return memory

    def advanced(self, memory: Array, applied: Array, readings: Array, measured: Array) -> Array:
        return self.dynamics.update(memory, applied, readings, measured)

    def read(self, state: Array, outputs: Array) -> Array:
        return outputs

    def recorded(self, sent: Array) -> Array:
        return sent

    def deviations(
        self, noise: Array, w: Array, source: DiscretePlant, first: Array | None
    ) -> Array:
        plant, own = self._plant, self._own
        assumed = np.tile(plant.known_disturbance, (len(w), 1))
        if measured := plant.measured_columns:
            assumed[:, measured] = w[:, measured]
        errors = np.zeros((len(w), plant.nstates))
        if first is not None:
            errors[0] = -first
        errors[1:] = noise[:-1] @ self.dynamics.L.T
        errors[1:] += plant.affine_term(assumed[:-1]) - source.affine_term(w[:-1])
        times_F, error = self.dynamics.F[:own, :own].copy().dot, errors[0, :own]
        for following in errors[1:, :own] if errors.any() else ():
            following += times_F(error)
            error = following
        return errors

    def noise_beside(self, other: DiscretePlant) -> Polyhedron | None:
        return self.noise_bounds

    def draw_first_error(
        self, draw: Callable[[Polyhedron], Array], rng: np.random.Generator
    ) -> Array:
        if declared := self._sensor.initial_error_bounds:
            return np.pad(draw(declared), (0, self._plant.nstates - self._own))
        return self.dynamics.draw_reached_error(rng)

    def check_first_estimate(self) -> None:
        """Any first estimate will do."""

    def passed_bounds(self, first_error: Array) -> str | None:
        if declared := self._sensor.initial_error_bounds:
            return None if declared.contains(first_error) else "the declared initial_error_bounds"
        is_reached = _may_be_reached(self.dynamics, first_error)
        return None if is_reached else "the errors that the observer can reach from zero"


def _may_be_reached(observer: ObserverDynamics, error: Array) -> bool:
    """Return False only for an error that the observer certainly cannot reach from zero.

    That set is known only by its support function, so Gilbert's algorithm seeks a plane that
    separates the error from it.
    """
    sizes = np.abs(observer.error_bounds).max(axis=0)
    if (np.abs(error) > sizes).any():
        return False
    weights, nearest, normals = np.where(sizes > 0, sizes, np.inf) ** -2, 0 * error, []
    for _ in range(_STEPS):
        normals.append(weights * (error - nearest))
        way = observer.reached_error(normals[-1]) - nearest
        nearest = nearest + way * np.clip(normals[-1] @ way / (weights @ way**2 or 1.0), 0, 1)
    rows = np.array(normals)
    return bool((rows @ error <= observer.error_support(rows)).all())


def unmeasured_map(plant: DiscretePlant) -> Array:
    """Return E for the plant's own states, with zeros for the disturbances that are measured."""
    matrix = plant.disturbance_map[: plant.own_states].copy()
    matrix[:, plant.measured_columns] = 0.0
    return matrix


def hidden_load(plant: DiscretePlant) -> str | None:
    """Return a warning if a constant disturbance shows in the outputs but not in the estimate."""
    if plant.observer is None or plant.disturbance_bounds is None:
        return None
    own, gain, axes = plant.own_states, plant.observer.gain, np.eye(len(plant.known_disturbance))
    widths = support(plant.disturbance_bounds, axes) + support(plant.disturbance_bounds, -axes)
    C, E = plant.C[:, :own], unmeasured_map(plant) * widths
    innovations = C @ np.linalg.solve(np.eye(own) - plant.A[:own, :own] + gain @ C, E)
    shown, passed = (
        np.linalg.matrix_rank(rows / lengths(rows)[:, None], tolerances.NO_SLOPE)
        for rows in (innovations, gain @ innovations)
    )
    if passed >= shown:
        return None
    return (
        "the observer's gain ignores what some constant disturbance does to the outputs, so the "
        "estimate does not show it, and its offset remains. Leave out with_observer's `gain`."
    )


def estimate_plant(plant: _Plant, sensing: ObserverSensing, room: float) -> _Plant:
    """Return the plant whose state is the estimate, which the controller knows exactly.

    Its limits are the true state's, tightened by the observer's error. Its w is the innovation
    y - ŷ, which enters through L, and then the measured disturbances. Under a known load, w has a
    last entry for a change of that load, which is always 0. The error and the innovation get this
    share of `room`, for what is left of a start or an outage.
    """
    observer, outputs, known = sensing.dynamics, len(plant.C), plant.known_disturbance
    lower, upper = sensing.innovation_bounds(room)
    # Each entry of `sides` holds upper bounds of some of w, and then minus their lower bounds.
    sides, errors = (
        [np.append(upper, -lower)],
        (1 + room) * observer.error_support(rows_to_tighten(plant)),
    )
    columns, origin = [observer.L], [np.zeros(outputs)]
    if plant.disturbance_bounds and plant.measured:
        chosen = np.eye(len(known))[plant.measured_columns]
        sides.append(support(plant.disturbance_bounds, np.vstack([chosen, -chosen])))
        columns.append(observer.M)
        origin.append(known[plant.measured_columns])
    if plant.has_load:
        sides.append(np.zeros(2))
        columns.append(plant.disturbance_map @ (known - plant.disturbance_origin))
        origin.append(np.zeros(1))
    upper, below = np.hstack([side.reshape(2, -1) for side in sides])
    labels = [f"w[{index}]" for index in range(len(upper))]
    estimate = replace(
        tightened(plant, errors, "the observer's error"),
        disturbance_bounds=Polyhedron.from_bounds(-below, upper),
        disturbance_matrix=np.column_stack(columns),
        disturbance_inputs=DisturbanceInputs(labels, [], np.concatenate(origin)),
        measured=tuple(range(outputs, outputs + len(plant.measured))),
        constant=plant.affine_term(known),
        observer=None,
    )
    if estimate.joint_limits.is_empty and not plant.joint_limits.is_empty:
        raise DesignError(
            f"the observer's error leaves no room inside the limit {most_tightened(estimate)}. "
            "Widen that limit, declare less noise, disturbance or first error, measure more, or "
            "give another gain."
        )
    return estimate
