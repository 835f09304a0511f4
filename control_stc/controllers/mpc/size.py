"""The sizes above which the law of `mpc` is refused, because building it would run away.

A design and a loaded file meet the same checks, so a file never fails one that its design passed.
"""

from ...fileformat.limits import MOST_ENTRIES, MOST_HELD, check_count, check_work, lp_work
from ...model.record import PlantRecord
from ...sets.region import Region
from .settings import Settings

#: Each soft row adds about 40 rows and 20 slacks to the dense QP of every decision.
MOST_SOFT_ROWS = 240

#: A timetable has up to about this many plans, and the second number if its holds are all short.
_PLANS, _SHORT_PLANS = 50, 10

#: The centres of a preview are described by up to about this many numbers.
_PREVIEWED = 256

#: The filters' Riccati equations take about as long as this many products of their matrices.
_FILTER_PRODUCTS = 20_000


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
    if plant.observer or plant.noise_bounds:
        check_work(_FILTER_PRODUCTS * loads**3, "the filter of the disturbances", merge)

    if settings.trigger == "event":  # Its steady period may outlast the longest planned hold.
        silent = settings.silence * model.sample_rows * (n + m)
        check_count(silent, MOST_HELD, "coefficients in its longest silence")
