"""The checked arguments of `mpc` that shape the law, and their fields of a file."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from ...arrays import Array, choice, whole_number
from ...fileformat.fields import Fields
from ...fileformat.limits import MOST_SIGNALS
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
        The default value of each of the plant's outputs, with NaN for one that is free.
    """

    objective: Objective
    trigger: str
    silence: int
    preview: int
    soft: SoftLimits | None
    setpoint: Array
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
            np.full(len(plant.C), np.nan),
        )

    def saved(self) -> dict[str, object]:
        """Return the fields of a file, besides the objective's."""
        named, soft = ~np.isnan(self.setpoint), self.soft
        return {
            "trigger": self.trigger,
            "max_silence": self.silence,
            "preview": self.preview,
            "soft_limits": soft and soft._asdict(),
            "setpoint": np.nan_to_num(self.setpoint),
            "setpoint_given": named.astype(float),
            **self.tuning._asdict(),
        }

    @classmethod
    def load(cls, fields: Fields, plant: PlantRecord, weighed_states: int) -> "Settings":
        """Return the settings of a file, whose Q is for the first so many states."""
        given = Objective.arguments_in(fields, weighed_states, plant.ninputs, 0)
        Q, R = cast(tuple[Array, Array], given["cost"])
        given |= {
            "cost": (np.pad(Q, (0, plant.nstates - len(Q))) if len(Q) > plant.own_states else Q, R),
            "trigger": fields.text("trigger", TRIGGERS),
            "max_interval": fields.whole("max_silence", MOST_INTERVAL),
            "preview": int(fields.number("preview", 0, MOST_INTERVAL)),
            "soft_limits": None,
            "soft_cost": None,
        }
        count, soft = len(plant.C), None
        if not fields.holds("soft_limits", None):
            section = fields.section("soft_limits")
            H = section.array("H", range(1, MOST_SIGNALS + 1), plant.own_states + count)
            soft = SoftLimits(H, section.array("h", len(H)), section.array("weights", len(H)))
            if (soft.weights < 0).any() or not H.any(axis=1).all():
                fields.refuse("soft_limits", "rows that are not zero, with weights of at least 0")
            section.finish()
        values, named = fields.array("setpoint", count), fields.array("setpoint_given", count)
        period, memory, most = "longest_period", "load_memory", np.finfo(float).max
        tuning = Tuning(
            None if fields.holds(period, None) else fields.whole(period, MOST_INTERVAL),
            None if fields.holds(memory, None) else fields.number(memory, 1e-3, most),
            fields.number("input_weight", 1, 1e12),
        )
        fields.finish()
        setpoint = np.where(named, values, np.nan)
        return replace(cls.checked(plant, given), soft=soft, setpoint=setpoint, tuning=tuning)
