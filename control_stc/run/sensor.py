"""What the runs of `mpc` share: all that their sensor's side needs to learn and to trigger."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..learning.filter import Filter
from ..learning.loads import error_boxes
from ..model.record import PlantRecord
from ..problem.law import Options
from ..search.decisions import LevelLaw
from ..search.settings import Settings
from ..sets.region import Region
from .screen import Screen
from .trigger import SafetyTests, SoftWatch

#: At a cold start, this is the variance of the scaled state about the equilibria.
_OFF_REST = 1e-4


class ColdStart(NamedTuple):
    """What a run assumes of a plant at an unknown equilibrium, about the domain's centre.

    Attributes
    ----------
    covariance : array
        That of the filter's x.
    states, inputs : array
        The default target's own states as a map of [1; measured loads], and the input that keeps
        own states at rest as a map of [those; measured loads; 1].
    """

    covariance: Array
    states: Array
    inputs: Array


class SensorLaw(LevelLaw):
    """A `LevelLaw` with the tables of its sensor."""

    def __init__(
        self, plant: PlantRecord, region: Region, options: Options, settings: Settings
    ) -> None:
        super().__init__(plant, region, options, settings)
        channel, loads, memory = self.channel, self.loads, settings.tuning.load_memory
        intervals = {interval for each in self.plannings for interval in each.search.intervals}
        self.error_boxes = error_boxes(channel, intervals | {1})
        self.filter = Filter(channel, loads, memory)
        #: Whether there is anything to filter, and whether the sensor reads at every sample.
        self.filters = loads.count > len(plant.measured)
        self.reads_always = self.is_event or bool(plant.sensing.estimated)
        #: Whether the input before a run's start acts on the state, or shows in the first readings.
        self.guess_matters = bool(plant.delay or plant.sensing.rows[:, plant.nstates :].any())
        self.safety = SafetyTests(region, self.holds[0]) if self.is_event else None
        self.soft_watch = self.soft and SoftWatch(
            self.soft, self.holds, loads, self.input_box, self.shortest
        )

    @cached_property
    def revealing(self) -> dict[int, Array]:
        """By number of samples, the steady innovation that explains an error of the prediction."""
        own, scale, found = self.channel.own, self.filter.scale[:, None], {}
        effect = gain = self.plant.sensing.correction * self.filter.reading_scale
        for samples in range(1, max(self.error_boxes) + 1):
            if samples in self.error_boxes:
                inverse = np.linalg.pinv(effect / scale, tolerances.SLACK)
                found[samples] = inverse * self.filter.reading_scale[:, None] / scale.T
            effect = self.plant.A[:own, :own] @ effect + gain
        return found

    @cached_property
    def screen(self) -> Screen:
        return Screen(self, self.error_boxes[1])

    @cached_property
    def innovation_box(self) -> tuple[Array, Array]:
        """The innovations that the design allows for, with their rounding."""
        sensing, own = self.plant.sensing, self.channel.own
        lower, upper = sensing.innovation_bounds(self.plant.room)
        rounding = np.abs(sensing.rows[:, :own]) @ self.model.magnitudes[:own] + np.abs(
            sensing.offset
        )
        rounding = (
            tolerances.BOUNDARY * self.filter.reading_scale + tolerances.NEGLIGIBLE * rounding
        )
        return lower - rounding, upper + rounding

    @cached_property
    def settling(self) -> int:
        """The samples until the observer is trusted again, from an error within its range."""
        return self.plant.sensing.settling(self.screen.ranges, self.plant.room)

    @cached_property
    def cold_start(self) -> ColdStart:
        model, own, n = self.model, self.channel.own, self.model.nstates
        aim, scale = self.equilibria.aim(self.settings.setpoint), self.filter.scale
        moves = (aim.balance.from_loads + self.equilibria.bias)[:, self.loads.measured]
        rest = np.column_stack([aim.target.point, moves])
        states, inputs = self.equilibria.resting[:own], self.equilibria.resting[n:]
        slopes = inputs @ np.linalg.pinv(states, tolerances.SLACK)
        offsets = np.roll(rest[n:] - slopes @ rest[:own], -1, axis=1)
        return ColdStart(
            states @ states.T + _OFF_REST * np.eye(own) + self.filter.given,
            scale[:, None] * rest[:own],
            model.input_scale[:, None] * np.hstack([slopes / scale, offsets]),
        )

    def unexplained(self, readings: Array, state: Array, held: Array) -> Array:
        """Return readings less those of a whole state, and of the input that is being held."""
        sensing = self.plant.sensing
        return readings - sensing.rows.dot(np.concatenate([state, held])) - sensing.offset

    def centred(self, innovation: Array, state: Array) -> Array:
        """Return what the filter takes as readings, given their innovation about a whole state."""
        own = self.channel.own
        return innovation + self.plant.sensing.rows[:, :own].dot(state[:own] - self.filter.centre)
