"""What the user asks of a set."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, fraction
from ..geometry.hull import HullError, polar
from ..model.record import PlantRecord
from ..model.scaled import Model, build_model
from ..model.setpoint import equilibrium
from ..model.start import full_states

CONTRACTION = 0.99

#: The ultimate bounds to choose among, where none is given.
ULTIMATE_BOUNDS = (0.05, 0.1, 0.2, 0.5, 1.0)


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments that say which set is wanted."""

    contraction: float
    containing: Array
    ultimate_bound: float | None
    setpoint: object
    min_interval: int = 1

    @classmethod
    def checked(cls, plant: PlantRecord, given: Mapping[str, object]) -> "Request":
        """Return the request for the arguments by name, or say which one is wrong."""
        contraction = fraction(given["contraction"], "contraction")
        containing, bound = given["containing"], given["ultimate_bound"]
        if containing is None or (isinstance(containing, list | tuple) and not containing):
            containing = np.zeros((0, plant.nstates))
        bound = None if bound is None else fraction(bound, "ultimate_bound")
        states = full_states(plant.seen, containing, "containing")
        return cls(contraction, states, bound, given["setpoint"])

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


def required_states(model: Model, containing: Array) -> Array:
    """Return measurements that a set must hold, so that it holds those of these true states."""
    states = model.noise.mapped(np.diag(model.state_scale)).around(containing)
    if len(states) > 100 and model.nstates <= 4:
        # Each costs an LP at every step of a design, and only the corners of their hull matter.
        points = model.scaled(states)
        with suppress(HullError):
            return states[polar(points - points.mean(axis=0)).corners]
    return states
