"""`Law`: the contract that every controller meets, and what they have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from operator import le
from typing import ClassVar, NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array, one_state
from ..errors import OutsideDomainError
from ..fileformat.fields import Fields
from ..model.record import PlantRecord
from ..sets.region import Region
from ..simulation.loop import Action
from ..simulation.scenario import resting_disturbance
from .options import Options

#: Designs a law for a domain, the shared options and `progress`.
Designer = Callable[[Region, Options, bool | None], "Law"]

#: Outside the domain, the limits on the way may be broken by this much if no input keeps them.
_ANY_EXCESS = 1e6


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
        ultimate bound if that is larger.
    """

    input: Array
    interval: int
    contraction: float


class Law(ABC):
    """A rule from measurements to decisions that meet Problem 1's constraints.

    A state reaches it in scaled signals, as ``size * direction``. Inputs leave in the user's units.
    """

    #: Its name in `self_triggered` and in files, and the arguments that not every method takes.
    method: ClassVar[str]
    arguments: ClassVar[tuple[str, ...]]
    #: The kind of set to design where the exact one is not affordable.
    fallback: ClassVar[str] = "lifted"
    #: What ``min_interval=None`` means: the least allowed, or "auto".
    default_min_interval: ClassVar[str | None] = None
    #: How many numbers it remembers from one transmission to the next.
    memory_size = 0

    def __init__(self, plant: PlantRecord, region: Region, options: Options) -> None:
        self.plant, self.region, self.options = plant, region, options
        self.model = model = region.model
        self.shortest = region.step.length
        self.shifted = bool(model.state_origin.any() or model.input_origin.any())
        self._lower, self._upper = (bounds.tolist() for bounds in model.input_box)

    @classmethod
    @abstractmethod
    def designer(cls, plant: PlantRecord, given: Mapping[str, object]) -> Designer:
        """Check the method's own arguments, before any time is spent on a set."""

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
        """The w of a run that is given none. An estimate could not follow one outside of W."""
        plant = self.plant
        return (
            plant.known_disturbance if self.memory_size else resting_disturbance(plant, self.model)
        )

    def tracked(self) -> list[int]:
        """Return the outputs that a moving set point gives, or raise if none can be followed."""
        raise TypeError(
            f"the {self.method} controller keeps the set point of its design; for one that moves, "
            'use self_triggered("predictive")'
        )

    def check_setpoints(self, setpoints: Array) -> None:
        """Raise unless an equilibrium gives each row of values, whatever the limits."""
        self.tracked()

    def rescue(self, direction: Array, size: float) -> Array:
        """Outside the domain, return the admissible input that ends a step deepest in it."""
        unit = self.region.gauge(direction)
        level = min(unit * size, 1e3)
        pose = direction / unit, 1 / level
        step = self.region.best_step(*pose) or self.region.best_step(*pose, _ANY_EXCESS)
        held = np.zeros(self.model.ninputs) if step is None else step[0] * level
        used = (self.model.input_rows @ held).max(initial=1.0)
        return self.sent(held / used * self.model.input_scale)

    def within_rates(self, wanted: Array, measured: Array) -> Array:
        """Go from the last input toward an admissible one, as far as the rate limits allow."""
        rows, model = self.model.rate_rows, self.model
        if not len(rows):
            return wanted
        last = measured[-model.ninputs :]
        # A last input that is unknown, or itself outside U, cannot be kept to.
        last = np.where(np.isfinite(last), last, wanted)
        used = (model.input_rows @ ((last - model.input_origin) / model.input_scale)).max(initial=1)
        if used > 1:
            last = model.input_origin + (last - model.input_origin) / used
        move = (wanted - last) / (rows @ (wanted - last)).max(initial=1.0)
        return np.clip(last + move, *model.input_box)

    def direction(self, x: object) -> tuple[Array, float]:
        """Split the scaled state into a direction and a size, which keeps 1e-300 in range."""
        model = self.model
        if not (type(x) is np.ndarray and x.dtype == float and x.shape == model.state_scale.shape):
            x = one_state(x, model.nstates)
        offset = x - model.state_origin if self.shifted else x
        size = math.hypot(*offset.tolist())
        if 1e-30 < size < 1e30:
            return offset / model.state_scale, 1.0
        if not size < math.inf:
            size = float(np.abs(one_state(offset, model.nstates)).max())
        return offset / (size or 1.0) / model.state_scale, size

    def check_inside(self, gauge: float) -> None:
        if gauge > 1 + tolerances.BOUNDARY:
            raise self.outside("the state", gauge)

    def outside(self, subject: str, gauge: float) -> OutsideDomainError:
        centre = "set point" if self.shifted else "origin"
        digits = 3 if gauge > 1.01 else 10
        return OutsideDomainError(
            f"{subject} is outside the controller's domain (gauge {gauge:.{digits}g}, at most 1). "
            f"Start nearer the {centre}, or design with containing=[x0] or a contraction nearer 1.",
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

    def act(
        self,
        measured: Array,
        first: bool = False,
        setpoint: Array | None = None,
        memory: Array | None = None,
    ) -> Action:
        """Decide, or fall back outside the domain. It raises only for the first state of a run.

        It is a pure function. `setpoint` has the values of the `tracked` outputs, and `memory` is
        that of the last action; None, or `memory_size` zeros, is a fresh start.
        """
        if not all(map(math.isfinite, measured.tolist())):  # Quicker than NumPy.
            held = self.within_rates(self.model.input_origin.copy(), measured)
            return Action(held, self.shortest, math.inf)
        direction, size = self.direction(measured)
        try:
            decision, gauge = self.choose(direction, size)
        except OutsideDomainError as error:
            if first:
                subject = "the first measurement" if self.model.noise else "the initial state"
                subject = "the first estimate" if self.plant.observer else subject
                raise self.outside(subject, error.gauge) from None
            held = self.within_rates(self.rescue(direction, size), measured)
            return Action(held, self.shortest, error.gauge)
        return Action(decision.input, decision.interval, gauge)
