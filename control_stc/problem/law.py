"""`Law`: the contract that every controller meets, and what they have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import le
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np
import pulp

from .. import tolerances
from ..arrays import Array, finite_array, one_state
from ..errors import OutsideDomainError, told_apart
from ..fileformat.fields import Fields
from ..lp.external import check_solver
from ..model.channel import within_inputs, within_rates
from ..model.record import PlantRecord
from ..sets.region import Region
from ..sets.request import DesignArguments
from ..simulation.policy import Action, Reading, ReadingRun, Run
from .fallback import Fallback, LeastExcess

#: Designs a law for a domain, the shared options and `progress`.
Designer = Callable[[Region, "Options", bool | None], "Law"]

#: A state whose size lies between these can be computed with as it is.
SMALL_STATE, LARGE_STATE = 1e-30, 1e30

_Values = TypeVar("_Values", float, Array)


@dataclass(frozen=True)
class Options:
    """The checked arguments of `self_triggered` that shape Problem 1 and its reward."""

    max_interval: int
    exponential: bool
    weights: tuple[float, float] = (0.0, 1.0)
    solver: pulp.LpSolver | None = None

    def weighted(self, weights: object, solver: object = None) -> "Options":
        """Return the options with a reward and a solver, or say which of them is wrong."""
        pair = finite_array(self.weights if weights is None else weights, "weights")
        if pair.shape != (2,):
            raise ValueError(f"weights must be the pair (convergence, interval), but got {weights}")
        if (pair < 0).any():
            raise ValueError(f"weights must not be negative, but got {weights}")
        check_solver(solver)
        return replace(self, weights=(float(pair[0]), float(pair[1])), solver=solver)

    def steps(self, interval: int, shortest: int) -> float:
        """Return how many times the gauge must shrink by λ over an interval."""
        return interval / shortest if self.exponential else 1

    def reward(self, factor: _Values, interval: _Values) -> _Values:
        """Return w1 (1 - ε) / j + w2 j, for numbers or arrays."""
        return self.weights[0] * (1 - factor) / interval + self.weights[1] * interval


class Decision(NamedTuple):
    """What to send at one transmission.

    Attributes
    ----------
    input : ndarray
        The input u to hold.
    interval : int
        The number of samples j until the next transmission.
    contraction : float
        The factor ε: the next transmission's gauge is at most ε times this one's, or ε times the
        ultimate bound if that is larger. It may pass 1 for `TriggeredMPC`, whose gauge may rise.
    """

    input: Array
    interval: int
    contraction: float


class Law(ABC):
    """A rule from measurements to decisions that meet Problem 1's constraints.

    A state reaches it in scaled signals, as ``size * direction``. Inputs leave in the user's units.
    It is the `Policy` that a loop runs.
    """

    #: Its name in `self_triggered` and in files, and the arguments that not every method takes.
    method: ClassVar[str]
    arguments: ClassVar[tuple[str, ...]]
    #: The kind of set to design where the exact one is not affordable.
    second_kind: ClassVar[str] = "lifted"
    #: What ``min_interval=None`` means: the least allowed, or "auto".
    default_min_interval: ClassVar[str | None] = None
    #: How many numbers a run remembers. The first is the samples that it has left to wait.
    memory_size = 1
    #: How many samples ahead it looks at the set point and the measured disturbances.
    preview = 0
    #: The lower and the upper soft limits on the plant's own states and then its outputs.
    soft_limits: tuple[Array, Array] | None = None

    def __init__(self, plant: PlantRecord, region: Region, options: Options) -> None:
        self.plant, self.region, self.options = plant, region, options
        self.model = model = region.model
        self.shortest = region.step.length
        self.shifted = bool(model.state_origin.any() or model.input_origin.any())
        self.fallback: Fallback = LeastExcess(region)
        self._lower, self._upper = (bounds.tolist() for bounds in model.input_box)

    @classmethod
    def designer(cls, plant: PlantRecord, given: DesignArguments) -> Designer:
        """Check the arguments of a method of `self_triggered`, before any work on a set."""
        raise NotImplementedError

    @abstractmethod
    def choose(self, direction: Array, size: float) -> tuple[Decision, float]:
        """Return the decision and the gauge, or raise OutsideDomainError."""

    @abstractmethod
    def saved(self) -> dict[str, object]:
        """Return the method's own fields of a file."""

    @classmethod
    @abstractmethod
    def load(cls, fields: Fields, plant: PlantRecord, region: Region, options: Options) -> "Law":
        """Return the law of those fields, with whatever the region's proof leaves out proved."""

    @property
    def saves_nothing(self) -> bool:
        """Whether it is known to take the shortest interval always, though not asked to."""
        return False

    @property
    def default_disturbance(self) -> Array:
        """The w of a run that is given none."""
        return self.model.resting_disturbance

    @property
    def interior_point(self) -> tuple[Array, Array]:
        """The whole state and the input of the domain's centre, strictly inside every limit."""
        return self.model.state_origin, self.model.input_origin

    @property
    def default_target(self) -> tuple[Array, Array]:
        """The whole state and the input that a run with no set point aims at."""
        return self.interior_point

    def domain_states(self, states: Array) -> Array:
        """Return the states of the domain that stand for whole states of the plant."""
        return states

    def tracked(self) -> list[int]:
        """Return the outputs that a moving set point gives, or raise if none can be followed."""
        raise self.fixed_setpoint()

    def fixed_setpoint(self) -> TypeError:
        """Return the error for a call that only a controller with a moving set point can answer."""
        return TypeError(
            f"the {self.method} controller keeps the set point of its design; for one that moves, "
            'use plant.mpc(), or self_triggered("predictive") if the gauge must always fall'
        )

    @property
    def tracked_labels(self) -> list[str]:
        return [self.plant.output_labels[index] for index in self.tracked()]

    @property
    def setpoint_inputs(self) -> list[str]:
        """The inputs that a moving set point may name too."""
        return []

    def check_setpoints(self, setpoints: Array) -> None:
        """Raise unless an equilibrium gives each row of values, whatever the limits."""
        raise self.fixed_setpoint()

    def start(self, memory: Array | None = None) -> Run:
        """Return a fresh run, or resume one from its memory."""
        return TimedRun(self, memory)

    def start_reading(self, first: Array, memory: Array | None = None) -> ReadingRun | None:
        """Return a run that reads the sensors itself, if it has one."""
        return None

    def check_start(self, state: Array) -> None:
        """Raise OutsideDomainError if the first measurement of a run is outside the domain."""
        if np.isfinite(state).all():
            subject = self.plant.sensing.first_subject
            direction, size = self.direction(state)
            self.check_inside(self.region.gauge(direction) * size, direction, size, subject)

    def direction(self, x: object) -> tuple[Array, float]:
        """Split the scaled state into a direction and a size, which keeps 1e-300 in range."""
        model = self.model
        if not (type(x) is np.ndarray and x.dtype == float and x.shape == model.state_scale.shape):
            x = one_state(x, self.plant.state_labels)
        offset = x - model.state_origin if self.shifted else x
        size = math.hypot(*offset.tolist())
        if SMALL_STATE < size < LARGE_STATE:
            return offset / model.state_scale, 1.0
        if not size < math.inf:
            size = float(np.abs(one_state(offset, model.nstates)).max())
        return offset / (size or 1.0) / model.state_scale, size

    def check_inside(
        self, gauge: float, direction: Array, size: float, subject: str = "the state"
    ) -> None:
        """Raise OutsideDomainError if the state's gauge is above 1. Name a limit that it breaks."""
        if gauge <= 1 + tolerances.BOUNDARY:
            return
        model = self.model
        shares = model.state_rows @ direction * min(size, LARGE_STATE)
        nearer = f"Start nearer the {'set point' if self.shifted else 'origin'}"
        remedy = f"{nearer}, or design with containing=[x0] or a contraction nearer 1."
        if shares.max(initial=0.0) > 1 + tolerances.BOUNDARY:
            limit = model.plant.sample_limit_name(len(model.mixed_rows) + int(shares.argmax()))
            remedy = (
                f"It breaks the limit {limit}, so no domain can hold it. {nearer}, widen that "
                "limit, or use plant.mpc(), which heads back from any state."
            )
        raise OutsideDomainError(
            f"{subject} is outside the controller's domain (gauge {told_apart(gauge)}, at most "
            f"1). {remedy}",
            gauge,
        )

    def sent(self, change: Array) -> Array:
        """Return the input for a change from the equilibrium, without rounding past its bounds."""
        held = change + self.model.input_origin if self.shifted else change
        wanted = held.tolist()
        if all(map(le, self._lower, wanted)) and all(map(le, wanted, self._upper)):
            return held
        return np.array([*map(min, map(max, wanted, self._lower), self._upper)])

    def resting(self, longest: int) -> Decision:
        """Return the decision at the set point, where only a nonzero one gathers rounding."""
        interval = longest if self.shifted else self.options.max_interval
        return Decision(self.model.input_origin.copy(), interval, 0.0)


class TimedRun:
    """A run whose sensor sleeps for each interval. Outside the domain it takes the fallback."""

    def __init__(self, law: Law, memory: Array | None) -> None:
        self._law = law
        self._wait = round(memory.item(0)) if memory is not None and memory[0] >= 0.5 else 0
        self._is_fresh = memory is None

    def due(self, reading: Reading) -> str | None:
        if self._wait:
            self._wait -= 1
            return None
        return "start" if self._is_fresh else "plan"

    def sleep(self) -> int:
        samples, self._wait = self._wait, 0
        return samples

    def step(self, reading: Reading) -> Action:
        law, model, state = self._law, self._law.model, reading.state
        if not all(map(math.isfinite, state.tolist())):  # This is quicker than NumPy.
            return self._unguaranteed(model.input_origin.copy(), state, math.inf)
        try:
            return self.decide(reading)
        except OutsideDomainError as error:
            held = within_inputs(model, self._outside(reading))
            return self._unguaranteed(law.sent(held * model.input_scale), state, error.gauge)

    def decide(self, reading: Reading) -> Action:
        """Step, but outside the domain raise OutsideDomainError and leave the run as it was."""
        decision, gauge = self._law.choose(*self._law.direction(reading.state))
        return self._begin(Action(*decision, gauge, gauge))

    def undelivered(self, held: Array, samples: int) -> None:
        self._wait = samples - 1

    def memory(self) -> Array:
        return np.array([float(self._wait)])

    def _outside(self, reading: Reading) -> Array:
        """Return the scaled input for a state outside the domain."""
        return self._law.fallback(*self._law.direction(reading.state))

    def _unguaranteed(self, wanted: Array, state: Array, gauge: float) -> Action:
        held = within_rates(self._law.model, wanted, state)
        return self._begin(Action(held, self._law.shortest, math.inf, gauge, gauge, False))

    def _begin(self, action: Action) -> Action:
        self._wait, self._is_fresh = action.interval - 1, False
        return action
