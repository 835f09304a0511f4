"""What the user asks of a set."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, fraction, whole_number
from ..errors import DesignError
from ..geometry.hull import HullError, polar
from ..model.record import PlantRecord
from ..model.scaled import Model, build_model
from ..model.setpoint import equilibrium
from ..model.start import full_states

CONTRACTION = 0.99

#: The longest hold, far above what a network asks for, and the longest that "auto" tries unasked.
MOST_INTERVAL, _MOST_AUTO = 1000, 512

#: By default the longest hold is this many times the shortest.
_LONGEST_OVER_SHORTEST = 30

#: The ultimate bounds to choose among, where none is given.
ULTIMATE_BOUNDS = (0.05, 0.1, 0.2, 0.5, 1.0)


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
    #: Further states that the set must hold. No noise is added to them, as it is to `containing`.
    measurements: Array | None = None

    @classmethod
    def checked(cls, plant: PlantRecord, given: Mapping[str, object]) -> "Request":
        """Return the request for the arguments by name, or say which one is wrong."""
        contraction = fraction(given["contraction"], "contraction")
        containing, bound = given["containing"], given["ultimate_bound"]
        if containing is None or (isinstance(containing, list | tuple) and not containing):
            containing = np.zeros((0, plant.nstates))
        bound = None if bound is None else fraction(bound, "ultimate_bound")
        states = full_states(plant.design_plant, containing, "containing")
        return cls(contraction, states, bound, given["setpoint"], *_intervals(plant, given))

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
        states = required_states(model, self.containing)
        return states if self.measurements is None else np.vstack([states, self.measurements])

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


def _intervals(
    plant: PlantRecord, given: Mapping[str, object]
) -> tuple[int | str | None, int | None]:
    """Return the checked `min_interval` and `max_interval`."""
    asked, least = given["min_interval"], least_interval(plant)
    shortest: int | str | None = None
    if isinstance(asked, str):
        if asked != "auto":
            raise ValueError(f'min_interval must be a number of samples or "auto", not {asked!r}')
        shortest = asked
    elif asked is not None:
        shortest = whole_number(asked, "min_interval", 1, MOST_INTERVAL)
    longest = given.get("max_interval")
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
