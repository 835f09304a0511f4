"""The timetables of a controller: one for each of a few variances that a run may learn."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from ...model.scaled import Model
from ...sets.region import Region
from ..predictive.riccati import Regulators
from ..predictive.schedules import (
    Fees,
    Timetable,
    best_steady,
    covariances,
    ladder,
    restful,
    timetable,
)
from ..problem.holds import Hold
from .loads import Loads

#: The variances that have a timetable, as shares of the one that the declared bounds give.
VARIANCES = (1.0, 0.1, 0.01, 0.001)

#: The default price is the every-sample LQR's expected cost over this many samples.
_PRICED_SAMPLES = 10

#: A sleeping sensor must allow for a change of the load that lasts through its hold. This is the
#: share of the variance that is taken to do so.
_LASTING = 0.25

#: An event trigger's steady period may be this many times the longest planned hold, as long as the
#: plant amplifies an error by less than the second number over it.
_LONG_SILENCE, _MOST_GROWTH = 8, 1e4


def unchecked_holds(model: Model, count: int) -> list[Hold]:
    """Return holds that can be planned with, but lack the margins that a guarantee needs."""
    return [Hold(*sample, np.full(1, np.inf), 0.0) for sample in islice(model.samples(), count)]


def with_silences(model: Model, holds: list[Hold], silence: int) -> list[Hold]:
    """Return the holds, followed by the longer ones that only an event trigger can keep up."""
    longer = unchecked_holds(model, min(_LONG_SILENCE * len(holds), silence))[len(holds) :]
    growth = [np.abs(hold.from_state).max() for hold in longer]
    return holds + longer[: np.argmin(np.append(np.less(growth, _MOST_GROWTH), False))]


def fees_for(
    model: Model,
    loads: Loads,
    regulators: Regulators,
    price: float,
    longest: int,
    lasting: float = 0.0,
) -> Fees:
    """Return the fees of holds up to the longest, for uniform draws within the declared bounds."""
    measured = loads.on_own[:, loads.measured] * loads.spreads[loads.measured]
    pushes, noise = loads.scaled(np.hstack([measured, loads.white])), loads.scaled(loads.noise)
    return Fees(regulators, price, covariances(model.A, pushes, longest, lasting), noise @ noise.T)


def disturbed_price(model: Model, loads: Loads, regulators: Regulators) -> float:
    """Return the default price for a plant with a disturbance or noise."""
    stage = regulators.every_sample()
    return _PRICED_SAMPLES * fees_for(model, loads, regulators, 0.0, 1).of(stage, stage)


def timetables(
    region: Region,
    holds: Sequence[Hold],
    offered: int,
    regulators: Regulators,
    loads: Loads,
    price: float,
    is_event: bool,
) -> list[Timetable]:
    """Return a timetable for each of `VARIANCES`, or a single one if no variance is learnt.

    The first `offered` holds have their margins. With an event trigger a hold need only begin
    safely, since the sensor checks each further sample. So there its period may be longer.
    """
    shortest = region.step.length
    periods = ladder(shortest, offered if price else shortest)
    steady_periods = restful(region, holds, periods)
    longest = steady_periods[-1] if is_event else periods[-1]
    if is_event and price:
        steady_periods = periods.copy()
        while steady_periods[-1] < len(holds):
            steady_periods.append(min(2 * steady_periods[-1], len(holds)))
    lasting = 0.0 if is_event else _LASTING
    declared = fees_for(region.model, loads, regulators, price, len(holds), lasting)
    shares = VARIANCES if loads.unmeasured and price else VARIANCES[:1]
    if is_event and loads.count and not loads.unmeasured and not loads.white.any():
        shares = VARIANCES[
            -1:
        ]  # All that disturbs is measured, and the trigger answers it at once.
    tables = []
    for share in shares:
        fees = declared.scaled(share)
        steady = best_steady(regulators, steady_periods, fees)
        tables.append(timetable(regulators, periods, steady, fees, longest))
    return tables
