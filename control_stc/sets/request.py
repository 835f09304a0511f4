"""What the user asks of a set, and the task of building one for one hold."""

from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import TypeVar

import numpy as np

from .. import tolerances
from ..arrays import Array, fraction, whole_number
from ..errors import DesignError, NoRobustSet, OverBudget
from ..geometry.hull import HullError, polar
from ..model.channel import full_states
from ..model.record import PlantRecord
from ..model.scaled import Model, build_model
from ..model.setpoint import equilibrium
from ..model.step import Step
from ..progress import Bar
from .coverage import seeded_directions
from .region import Region
from .rollout import Rollout

CONTRACTION = 0.99

#: The longest hold, far above what a network asks for, and the longest that "auto" tries unasked.
MOST_INTERVAL, _MOST_AUTO = 1000, 512

#: By default the longest hold is this many times the shortest.
_LONGEST_OVER_SHORTEST = 30

#: The ultimate bounds to choose among, where none is given.
ULTIMATE_BOUNDS = (0.05, 0.1, 0.2, 0.5, 1.0)

#: The default ultimate bound is the least whose set keeps this share of the mean reach that the
#: set has with no disturbance. Reach is measured along this many rays.
_KEPT, _RAYS = 0.98, 64

#: Each ray may cost a large LP, so this many are measured first.
_FIRST_RAYS = 12

#: A set that fails a test by this factor is rejected without further work.
_HOPELESS = 1.5

_Set = TypeVar("_Set", bound=Region)


@dataclass(frozen=True, eq=False)
class DesignArguments:
    """The arguments of `contractive_set`, `self_triggered` or `mpc`, as the user gave them.

    Each part of a design checks those that it reads. One that a call does not take has its default.
    """

    contraction: object = None
    containing: object = None
    min_interval: object = None
    ultimate_bound: object = None
    setpoint: object = None
    progress: bool | None = None
    domain: object = None
    max_interval: object = None
    cost: object = None
    price: object = None
    tracked_outputs: object = None
    offset_free: object = False
    # These are only for `self_triggered`.
    weights: object = None
    exponential: object = False
    shells: object = None
    solver: object = None
    # These are only for `mpc`.
    trigger: object = "event"
    soft_limits: object = None
    soft_cost: object = None
    preview: object = 0
    robust_to: object = None
    learn_gains: object = None


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments that say which set is wanted."""

    contraction: float
    containing: Array
    ultimate_bound: float | None
    setpoint: object
    #: A number of samples, "auto", or None for the least allowed.
    min_interval: int | str | None = None
    max_interval: int | None = None

    @classmethod
    def checked(cls, plant: PlantRecord, given: DesignArguments) -> "Request":
        """Return the request for the arguments, or say which one is wrong."""
        contraction = fraction(given.contraction, "contraction")
        containing, bound = given.containing, given.ultimate_bound
        if containing is None or (isinstance(containing, list | tuple) and not containing):
            containing = np.zeros((0, plant.nstates))
        bound = None if bound is None else fraction(bound, "ultimate_bound")
        states = full_states(plant.design_plant, containing, "containing")
        return cls(contraction, states, bound, given.setpoint, *_intervals(plant, given))

    def check_convergence(self) -> None:
        """Raise if the set need only be invariant, which is not enough for a controller."""
        if self.contraction == 1:
            raise DesignError(
                "a controller needs a contraction below 1, such as 0.99: with 1 the state need "
                "not converge"
            )

    def ladder(self, plant: PlantRecord) -> list[int]:
        """Return the least hold allowed and its doublings, as far as "auto" may go."""
        least = least_interval(plant)
        most = max(self.max_interval or _MOST_AUTO, least)
        return [least << doublings for doublings in range((most // least).bit_length())]

    def lengths(self, plant: PlantRecord) -> list[int]:
        """Return the holds that the user allows."""
        if isinstance(self.min_interval, int):
            return [self.min_interval]
        return self.ladder(plant)[: None if self.min_interval else 1]

    def required(self, model: Model) -> Array:
        """Return all the measurements that the set must hold, in the user's units."""
        return required_states(model, self.containing)

    def model(self, plant: PlantRecord) -> Model:
        """Return the plant about the set point, if the ultimate bound can be meant for it."""
        origin = equilibrium(plant, self.setpoint)
        model = build_model(plant, origin, self.containing, self.contraction)
        if model.is_uncertain and self.ultimate_bound == 0:
            raise ValueError("with a disturbance or noise, ultimate_bound must be above 0")
        if model.is_uncertain and self.contraction == 1 and self.ultimate_bound not in (None, 1):
            raise ValueError(
                "with contraction 1 the gauge need not shrink, so ultimate_bound is 1; leave it "
                "out, or use a contraction below 1"
            )
        return model


def default_longest(shortest: int) -> int:
    """Return the longest planned hold where `max_interval` is left out."""
    return min(_LONGEST_OVER_SHORTEST * shortest, MOST_INTERVAL)


def least_interval(plant: PlantRecord) -> int:
    """Return the shortest hold that leaves time for every retry of an exchange."""
    return 1 + plant.retries


def _intervals(plant: PlantRecord, given: DesignArguments) -> tuple[int | str | None, int | None]:
    """Return the checked `min_interval` and `max_interval`."""
    asked, least = given.min_interval, least_interval(plant)
    shortest: int | str | None = None
    if isinstance(asked, str):
        if asked != "auto":
            raise ValueError(f'min_interval must be a number of samples or "auto", not {asked!r}')
        shortest = asked
    elif asked is not None:
        shortest = whole_number(asked, "min_interval", 1, MOST_INTERVAL)
    longest = given.max_interval
    if longest is not None:
        longest = whole_number(longest, "max_interval", 1, MOST_INTERVAL)
    for name, samples in (("min_interval", shortest), ("max_interval", longest)):
        if isinstance(samples, int) and samples < least:
            raise ValueError(
                f"{name}={samples} is too short for the plant's retries: an exchange can take "
                f"{least} samples, and must end before the next begins. Use {least} or more."
            )
    if isinstance(shortest, int) and longest is not None and shortest > longest:
        raise ValueError(
            f"min_interval={shortest} is above max_interval={longest}; raise max_interval, or "
            "leave it out"
        )
    return shortest, longest


def required_states(model: Model, containing: Array) -> Array:
    """Return measurements that a set must hold, so that it holds those of these true states."""
    states = model.noise.mapped(np.diag(model.state_scale)).around(containing)
    if len(states) > 100 and model.nstates <= 4:
        # Each costs an LP at every step of a design, and only the corners of their hull matter.
        points = model.scaled(states)
        with suppress(HullError):
            return states[polar(points - points.mean(axis=0)).corners]
    return states


@dataclass(frozen=True, eq=False)
class SetTask:
    """The task of building one set for one hold.

    Attributes
    ----------
    step : Step
        The hold, with no disturbance yet.
    floor : float
        The largest uncontrollable mode of the step, which every factor must stay above.
    patient : bool
        Whether the exact recursion gets its larger budget.
    thrifty : bool
        Whether a lifted set stops growing as soon as a longer horizon adds little reach.
    nominal_rollouts : dict
        The lifted sets with no disturbance, by factor. Tasks that differ only in their ultimate
        bound share them.
    """

    step: Step
    request: Request
    floor: float
    patient: bool
    bar: Bar
    thrifty: bool = False
    nominal_rollouts: dict[float, Rollout] = field(default_factory=dict)

    @cached_property
    def required(self) -> Array:
        """The measurements that the set must hold, in the user's units."""
        return self.request.required(self.step.model)

    def factor(self, contraction: float) -> float:
        """Return a factor a little below the contraction, and above every uncontrollable mode."""
        return max(contraction * (1 - tolerances.SLACK), (contraction + self.floor) / 2)

    def worst_gauge(self, region: Region) -> float:
        """Return the largest gauge of a required state."""
        return float(region.state_gauges(self.required).max()) if len(self.required) else 0.0

    def holds_required(self, region: Region) -> bool:
        return self.worst_gauge(region) <= 1 + tolerances.BOUNDARY

    def choose(self, attempt: Callable[[float], _Set]) -> _Set:
        """Return the set for the given ultimate bound, or for the least one that costs little.

        `attempt` builds the set for an ultimate bound, where 0 stands for no disturbance.
        """
        if not self.step.model.is_uncertain:
            return attempt(0.0)
        if self.request.contraction == 1 or self.request.ultimate_bound is not None:
            return attempt(self.request.ultimate_bound or 1.0)
        built = cache(attempt)
        try:
            nominal = attempt(0.0)
        except OverBudget:
            nominal = built(1.0)  # The bound 1 gives the largest of the robust sets.
        if self.worst_gauge(nominal) > _HOPELESS:
            return built(1.0)
        rays = seeded_directions(nominal.gauges, self.step.model.nstates, _RAYS)
        states = nominal.model.unscaled(rays / nominal.gauges(rays)[:, None])

        def costs_little(bound: float) -> bool:
            try:
                region = built(bound)
            except (NoRobustSet, OverBudget):
                return False
            if not self.holds_required(region):
                return False
            # Often the first rays alone lose more reach than all the rays together may.
            first = 1 / region.state_gauges(states[:_FIRST_RAYS])
            if (1 - first).sum() > _HOPELESS * (1 - _KEPT) * len(states):
                return False
            return np.append(first, 1 / region.state_gauges(states[_FIRST_RAYS:])).mean() > _KEPT

        # A larger bound gives a larger set, so bisection finds the least. Often it is the first.
        if costs_little(ULTIMATE_BOUNDS[0]):
            return built(ULTIMATE_BOUNDS[0])
        last = len(ULTIMATE_BOUNDS) - 1
        return built(ULTIMATE_BOUNDS[bisect_left(ULTIMATE_BOUNDS, True, 1, last, key=costs_little)])
