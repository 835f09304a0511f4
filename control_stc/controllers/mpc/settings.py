"""The checked arguments of `mpc` that shape the law."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array, choice, whole_number
from ...model.record import PlantRecord
from ...sets.request import MOST_INTERVAL
from ..predictive.objective import Objective
from .planning.soft import SoftLimits, read_soft_limits

TRIGGERS = ("event", "self")


class Tuning(NamedTuple):
    """How the loop is slowed down, so that it is stable on other plants than the declared one.

    Attributes
    ----------
    longest_period : int or None
        The longest period that is planned with.
    load_memory : float or None
        A fixed time constant, in samples, for the estimate of the load. With None, the estimate
        starts afresh at each outlier.
    input_weight : float
        A factor on R.
    """

    longest_period: int | None = None
    load_memory: float | None = None
    input_weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Settings:
    """All that the law needs besides its plant, its domain and its longest planned hold.

    Attributes
    ----------
    silence : int
        The most samples between two transmissions of the event trigger.
    setpoint : array
        The default value of each output and then each input, with NaN for one that is free.
    follows_transient : bool
        Whether a run takes its price from each transient, in the place of the objective's.
    planned_moves : int
        How many shortest holds in a row a plan must cover, as slow rate limits ask.
    measured_drift : float
        The share of its declared variance that a measured load is taken to gain in a sample.
    """

    objective: Objective
    trigger: str
    silence: int
    preview: int
    soft: SoftLimits | None
    setpoint: Array
    follows_transient: bool
    planned_moves: int = 0
    measured_drift: float = 0.0
    tuning: Tuning = Tuning()

    @classmethod
    def checked(cls, plant: PlantRecord, given: Mapping[str, object]) -> "Settings":
        """Return the settings for the arguments by name, with every output still free."""
        trigger, offset_free = choice(given["trigger"], "trigger", TRIGGERS), given["offset_free"]
        if offset_free is None:
            unmeasured = len(plant.measured) < plant.disturbance_map.shape[1]
            offset_free = unmeasured and plant.disturbance_bounds is not None
        objective = Objective.checked(plant, {**given, "offset_free": offset_free}, True)
        longest = MOST_INTERVAL if given["max_interval"] is None else given["max_interval"]
        return cls(
            objective,
            trigger,
            whole_number(longest, "max_interval", 1, MOST_INTERVAL),
            whole_number(given["preview"], "preview", 0, MOST_INTERVAL),
            read_soft_limits(plant, given["soft_limits"], given["soft_cost"]),
            np.full(len(plant.C) + plant.ninputs, np.nan),
            follows_transient=False,
        )
