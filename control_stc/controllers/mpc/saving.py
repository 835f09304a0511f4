"""The settings of `mpc` as the fields of a file. docs/saving.rst gives their meaning.

The law checks its own answers against the domain, so no value here can break its guarantee.
"""

from typing import cast

import numpy as np

from ...arrays import Array
from ...fileformat.fields import Fields
from ...geometry.polyhedron import Polyhedron
from ...model.record import PlantRecord
from ...sets.region import Region
from ...sets.request import MOST_INTERVAL
from ..options import Options
from ..predictive.objective import Objective
from .planning.soft import SoftLimits
from .planning.timetables import MOST_PLANNED
from .settings import TRIGGERS, Settings, Tuning
from .size import MOST_SOFT_ROWS

#: The largest factor by which a tuning may slow the estimate of the load, or weigh the input.
_MOST_FACTOR = 1e12


def weighed_states(plant: PlantRecord, region: Region) -> int:
    """Return how many of the first states Q may weigh. Any others are inputs, which R weighs."""
    return plant.nstates - region.model.plant.predicted_samples * plant.ninputs


def settings_fields(settings: Settings) -> dict[str, object]:
    """Return the fields of a file, besides the objective's."""
    values = [None if np.isnan(value) else value for value in settings.setpoint.tolist()]
    outputs = len(settings.objective.cost.plant.C)
    names_inputs = any(value is not None for value in values[outputs:])
    return {
        "trigger": settings.trigger,
        "max_silence": settings.silence,
        "preview": settings.preview,
        "soft_limits": settings.soft and settings.soft._asdict(),
        "setpoint": values[:outputs],
        "setpoint_inputs": values[outputs:] if names_inputs else None,
        "price_follows_transient": settings.follows_transient,
        "planned_moves": settings.planned_moves,
        "measured_drift": settings.measured_drift,
        "tuning": settings.tuning._asdict(),
    }


def read_settings(fields: Fields, plant: PlantRecord, region: Region, options: Options) -> Settings:
    """Return the settings of a file's controller."""
    if options.exponential:
        fields.refuse("exponential", "false for mpc")
    inputs = np.full(plant.ninputs, np.nan)
    if not fields.holds("setpoint_inputs", None):
        inputs = fields.optional_numbers("setpoint_inputs", plant.ninputs, np.nan)
    settings = Settings(
        objective=_objective(fields, plant, weighed_states(plant, region)),
        trigger=fields.text("trigger", TRIGGERS),
        silence=fields.whole("max_silence", MOST_INTERVAL, least=options.max_interval),
        preview=fields.whole("preview", MOST_INTERVAL, least=0),
        soft=None if fields.holds("soft_limits", None) else _soft_limits(fields, plant),
        setpoint=np.append(fields.optional_numbers("setpoint", len(plant.C), np.nan), inputs),
        follows_transient=fields.flag("price_follows_transient"),
        planned_moves=fields.whole("planned_moves", MOST_PLANNED // plant.ninputs, least=0),
        measured_drift=fields.number("measured_drift", 0, 1),
        tuning=_tuning(fields.section("tuning"), region.step.length),
    )
    fields.finish()
    return settings


def _objective(fields: Fields, plant: PlantRecord, weighed: int) -> Objective:
    given = Objective.arguments_in(fields, weighed, plant.ninputs, least_tracked=0)
    Q, R = cast(tuple[Array, Array], given["cost"])
    if weighed > plant.own_states:  # Q is taken for the plant's own states, or else for all.
        Q = np.pad(Q, (0, plant.nstates - weighed))
    return Objective.checked(plant, given | {"cost": (Q, R)}, may_track_nothing=True)


def _soft_limits(law: Fields, plant: PlantRecord) -> SoftLimits:
    fields = law.section("soft_limits")
    H = fields.array("H", range(1, MOST_SOFT_ROWS + 1), plant.own_states + len(plant.C))
    limits = SoftLimits(H, fields.array("h", len(H)), fields.array("weights", len(H)))
    fields.finish()
    if not H.any(axis=1).all():
        fields.refuse("H", "rows that are not zero")
    if (limits.weights < 0).any():
        fields.refuse("weights", "numbers that are not negative")
    if Polyhedron(H, limits.h).is_empty:
        law.refuse("soft_limits", "rows that some value satisfies, but its bounds are crossed")
    return limits


def _tuning(fields: Fields, shortest: int) -> Tuning:
    period = memory = None
    if not fields.holds("longest_period", None):
        period = fields.whole("longest_period", MOST_INTERVAL, least=shortest)
    if not fields.holds("load_memory", None):
        memory = fields.number("load_memory", 1, _MOST_FACTOR)
    tuning = Tuning(period, memory, fields.number("input_weight", 1, _MOST_FACTOR))
    fields.finish()
    return tuning
