"""The settings of `mpc`: as arguments, as the fields of a file, and the sizes that are refused.

The law checks its own answers against the domain, so no value here can break its guarantee.
A design and a file meet the same checks of size, so a file never fails one that its design passed.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from ..arrays import Array, choice, flag, whole_number
from ..fileformat.fields import Fields
from ..fileformat.limits import MOST_ENTRIES, MOST_HELD, check_count, check_work, lp_work
from ..geometry.polyhedron import Polyhedron
from ..model.record import PlantRecord
from ..problem.law import Options
from ..sets.region import Region
from ..sets.request import MOST_INTERVAL, DesignArguments
from .cost import Objective
from .soft import SoftLimits, read_soft_limits
from .timetables import MOST_PLANNED

TRIGGERS = ("event", "self")

#: The largest factor by which a tuning may slow the estimate of the load, or weigh the input.
_MOST_FACTOR = 1e12

#: Each soft row adds about 40 rows and 20 slacks to the dense QP of every decision.
MOST_SOFT_ROWS = 240

#: A timetable has up to about this many plans, and the second number if its holds are all short.
_PLANS, _SHORT_PLANS = 50, 10

#: The centres of a preview are described by up to about this many numbers.
_PREVIEWED = 256

#: The filter's steady gains take about as long as this many products of its matrices.
_FILTER_PRODUCTS = 20_000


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
    learn_gains : bool or None
        Whether a run learns the inputs' gains. With None it does where it learns a load.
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
    learn_gains: bool | None
    planned_moves: int = 0
    measured_drift: float = 0.0
    tuning: Tuning = Tuning()

    @classmethod
    def checked(cls, plant: PlantRecord, given: DesignArguments) -> "Settings":
        """Return the settings for the arguments, with every output still free."""
        trigger, offset_free = choice(given.trigger, "trigger", TRIGGERS), given.offset_free
        if offset_free is None:
            unmeasured = len(plant.measured) < plant.disturbance_map.shape[1]
            offset_free = unmeasured and plant.disturbance_bounds is not None
        objective = Objective.checked(plant, replace(given, offset_free=offset_free), True)
        longest = MOST_INTERVAL if given.max_interval is None else given.max_interval
        return cls(
            objective,
            trigger,
            whole_number(longest, "max_interval", 1, MOST_INTERVAL),
            whole_number(given.preview, "preview", 0, MOST_INTERVAL),
            read_soft_limits(plant, given.soft_limits, given.soft_cost),
            np.full(len(plant.C) + plant.ninputs, np.nan),
            follows_transient=False,
            learn_gains=None
            if given.learn_gains is None
            else flag(given.learn_gains, "learn_gains"),
        )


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
        "learn_gains": settings.learn_gains,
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
        learn_gains=None if fields.holds("learn_gains", None) else fields.flag("learn_gains"),
        planned_moves=fields.whole("planned_moves", MOST_PLANNED // plant.ninputs, least=0),
        measured_drift=fields.number("measured_drift", 0, 1),
        tuning=_tuning(fields.section("tuning"), region.step.length),
    )
    fields.finish()
    return settings


def _objective(fields: Fields, plant: PlantRecord, weighed: int) -> Objective:
    given = Objective.arguments_in(fields, weighed, plant.ninputs, least_tracked=0)
    Q, R = cast(tuple[Array, Array], given.cost)
    if weighed > plant.own_states:  # Q is taken for the plant's own states, or else for all.
        Q = np.pad(Q, (0, plant.nstates - weighed))
    return Objective.checked(plant, replace(given, cost=(Q, R)), may_track_nothing=True)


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


def check_size(plant: PlantRecord, region: Region, settings: Settings) -> None:
    """Raise if the law's tables would take gigabytes, or many minutes to build."""
    model, own = region.model, plant.own_states
    n, m = model.B.shape
    if soft := settings.soft:
        fewer = "give fewer soft_limits"
        check_count(len(soft.h), MOST_SOFT_ROWS, "rows of soft limits", fewer)
        each = region.gauge_work + lp_work(model.sample_rows * (n + m))
        check_work(2 * len(soft.h) * each, "soft_limits", fewer)

    # Each plan is a linear map from the state, the preview and its inputs to every sample's cost.
    rows, given = settings.preview * (n + m), n + min(_PREVIEWED, settings.preview * (n + m))
    inputs, shorter = settings.preview // region.step.length * m, "give a shorter preview"
    check_count(rows * (given + inputs), MOST_HELD, "coefficients for its preview", shorter)
    columns = _PLANS * given + _SHORT_PLANS * inputs
    check_work(2 * rows * columns * given, "the preview", shorter)

    loads, merge = plant.disturbance_map.shape[1] + 2 * own, "declare fewer disturbances"
    over_delay = model.plant.predicted_samples * own * loads
    check_count(over_delay, MOST_ENTRIES, "coefficients for its delay", f"{merge}, or less delay")
    if plant.sensing.noise_bounds:
        check_work(_FILTER_PRODUCTS * loads**3, "the filter of the disturbances", merge)

    if settings.trigger == "event":  # Its steady period may outlast the longest planned hold.
        silent = settings.silence * model.sample_rows * (n + m)
        check_count(silent, MOST_HELD, "coefficients in its longest silence")
