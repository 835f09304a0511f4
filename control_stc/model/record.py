"""A frozen copy of a discrete plant that later edits cannot reach, and its chain of transforms.

A controller is designed for the end of a chain. The declared plant comes first. An observer turns
it into the plant of its estimate (`design_plant`), and a predictor then removes the delay.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..geometry.polyhedron import Polyhedron
from .discrete import DiscretePlant, limit_name
from .error_bounds import ObserverDynamics
from .sensing import ObserverSensing, Sensing, estimate_plant


@dataclass(frozen=True, eq=False)
class PlantRecord(DiscretePlant):
    """A discrete plant, as it was declared or as a transform made it."""

    #: For a plant that transforms made, the declared one at the start of their chain.
    transformed_from: "PlantRecord | None" = None
    #: For a predictor's plant, how many samples its state lies ahead of the measurement.
    predicted_samples: int = 0
    #: The share by which a design widens the bounds of an observer's error. See `Sensing.settling`.
    room: float = 0.0

    @property
    def declared(self) -> "PlantRecord":
        """The plant as the user declared it."""
        return self.transformed_from or self

    @cached_property
    def sensing(self) -> Sensing:
        """What its sensor reads and sends."""
        return ObserverSensing(self, self.observer) if self.observer else Sensing(self)

    @property
    def estimator(self) -> ObserverDynamics | None:
        """The observer's matrices and error bounds, or None."""
        return self.sensing.dynamics if isinstance(self.sensing, ObserverSensing) else None

    @cached_property
    def design_plant(self) -> "PlantRecord":
        """The plant that sets and controllers are designed for: this one, or its estimate's."""
        if not isinstance(self.sensing, ObserverSensing):
            return self
        return replace(estimate_plant(self, self.sensing, self.room), transformed_from=self)

    @cached_property
    def unloaded_disturbance(self) -> Array:
        """The w under which no constant acts. For an estimate, its last entry takes that away."""
        origin = self.disturbance_origin
        is_estimate = self.transformed_from and self.declared.observer
        return np.append(origin[:-1], -1.0) if is_estimate and self.declared.has_load else origin

    def less_disturbed(self, share: float) -> "PlantRecord":
        """Return the declared plant with a share of its noise and of w about its constant."""

        def scaled(region: Polyhedron) -> Polyhedron:
            return Polyhedron(region.H, share * region.h)

        true = self.declared
        pushes, noise, sensor = true.disturbance_bounds, true.noise_bounds, true.observer
        if pushes:
            fixed = (1 - share) * pushes.H @ true.known_disturbance
            pushes = Polyhedron(pushes.H, share * pushes.h + fixed)
        if sensor:
            first = sensor.initial_error_bounds
            sensor = sensor._replace(
                noise_bounds=scaled(sensor.noise_bounds),
                initial_error_bounds=first and scaled(first),
            )
        noise = noise and scaled(noise)
        return replace(true, disturbance_bounds=pushes, noise_bounds=noise, observer=sensor)

    def state_limit_name(self, row: int) -> str:
        """Return a row of `state_limits` as the user wrote it."""
        return limit_name(self, row)

    def input_limit_name(self, row: int) -> str:
        """Return a row of the input constraints as the user wrote it."""
        return limit_name(self, len(self.state_limits.h) + row)

    def mixed_limit_name(self, row: int) -> str:
        """Return a row of `mixed_limits` as the user wrote it."""
        return limit_name(self, len(self.state_limits.h) + len(self.input_constraints.h) + row)

    def sample_limit_name(self, row: int) -> str:
        """Return a row of a `Sample` in words. Those leave out the rows that limit nothing."""
        mixed, states = self.mixed_limits, self.state_limits
        real = np.concatenate([np.isfinite(r.h) & r.H.any(axis=1) for r in (mixed, states)])
        row = int(np.flatnonzero(real)[row])
        if row >= len(mixed.h):
            return self.state_limit_name(row - len(mixed.h))
        return self.mixed_limit_name(row)

    def difference(self, other: "PlantRecord") -> str | None:
        """Name something in which the plants differ and on which a guarantee rests."""
        if self.declared is other.declared:
            return None
        mine, theirs = self.declared.essentials(), other.declared.essentials()
        return next((name for name in mine if not np.array_equal(mine[name], theirs[name])), None)

    def essentials(self) -> dict[str, Array]:
        """Return all that a guarantee rests on, by name."""
        sensor, nothing = self.observer, np.zeros(0)
        return {
            "A": self.A,
            "B": self.B,
            "operating point": self.affine_term(self.disturbance_origin),
            "state or output constraints": _sorted_rows(self.state_limits),
            "input constraints": _sorted_rows(self.input_constraints),
            "mixed constraints or rate limits": _sorted_rows(self.mixed_limits),
            "disturbance bounds": _sorted_rows(self.disturbance_bounds),
            "disturbance matrix": self.disturbance_map,
            "operating point of the disturbance": self.disturbance_origin,
            "noise bounds": _sorted_rows(self.noise_bounds),
            "retries": np.array(self.retries),
            "observer gain": sensor.gain if sensor else nothing,
            "measured outputs": np.hstack([self.C, self.D]) if sensor else nothing,
            "measured disturbances": np.array(self.measured) if sensor else nothing,
            "output noise": _sorted_rows(sensor.noise_bounds) if sensor else nothing,
            "reporting of the sensors": np.array(self.sensing.reporting or nothing),
            "initial error bounds": _sorted_rows(sensor and sensor.initial_error_bounds),
        }


def _sorted_rows(region: Polyhedron | None) -> Array:
    if region is None:
        return np.zeros(0)
    rows = np.column_stack([region.H, region.h])[region.h < np.inf]
    return rows[np.lexsort(rows.T)]
