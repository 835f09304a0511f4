"""The timetables of `mpc`, one for each of a few variances, and the cost of its shortest hold."""

from collections.abc import Sequence
from itertools import islice, pairwise, takewhile

import numpy as np
from scipy.linalg import null_space

from .. import tolerances
from ..learning.filter import Belief
from ..learning.loads import Loads, covariances
from ..model.channel import Channel
from ..model.record import PlantRecord
from ..model.scaled import Model
from ..problem.holds import Hold
from ..sets.region import Region
from .cost import Objective, ScaledCost, rough_cost
from .riccati import Regulators
from .schedules import Fees, Timetable, best_steady, ladder, restful, timetable

#: The white variances that have a timetable, as shares of the one that the declared bounds give.
VARIANCES = (1.0, 0.1, 0.01, 0.0001)

#: A sleeping sensor must also allow for steps of the load. With each of those timetables, the
#: load's level is taken to gain this share of the declared variance in each sample.
WALKS = (0.02, 0.02, 0.004, 0.0005)

#: A measured load is taken to gain this share of its declared variance in each sample. Were it
#: taken to stay, each small change would be answered as if for ever.
MEASURED_DRIFT = 0.0002

#: The estimate of a load is about this share of a hold older than the measurement.
_LAG = 0.33

#: The variances are believed once they have seen this many errors.
LEAST_UPDATES = 4

#: The default price is the every-sample LQR's expected cost over this many samples.
_PRICED_SAMPLES = 10

#: An event trigger's steady period may be this many times the longest planned hold.
_LONG_SILENCE = 8

#: Over that period, the plant must amplify an error by less than this.
_MOST_GROWTH = 1e4

#: A plan of rate-limited moves has at most this many inputs in all.
MOST_PLANNED = 128


def slew_samples(model: Model) -> float:
    """Return how many moves the rate limits make of the way across the range of some input."""
    ranges = model.input_extents.sum(axis=0)
    ranges = np.where(np.isfinite(ranges), ranges, 2 * model.input_scale)
    return float((np.abs(model.rate_rows) * ranges).max(initial=0.0))


def planned_moves(model: Model) -> int:
    """Return how many moves in a row a plan must cover, for an input to go out and come back."""
    return min(round(2 * slew_samples(model)), MOST_PLANNED // model.ninputs)


def unchecked_holds(model: Model, count: int) -> list[Hold]:
    """Return holds that can be planned with, but lack the margins that a guarantee needs."""
    return [Hold(*sample, np.full(1, np.inf), 0.0) for sample in islice(model.samples(), count)]


def with_silences(model: Model, holds: list[Hold], silence: int) -> list[Hold]:
    """Return the holds, followed by the longer ones that only an event trigger can keep up."""
    longer = unchecked_holds(model, min(_LONG_SILENCE * len(holds), silence))[len(holds) :]
    return [*holds, *takewhile(lambda hold: np.abs(hold.from_state).max() < _MOST_GROWTH, longer)]


def fees_for(
    model: Model,
    loads: Loads,
    regulators: Regulators,
    price: float,
    longest: int,
    white: float = 1.0,
    walk: float = 0.0,
    drift: float = 0.0,
) -> Fees:
    """Return the fees of holds up to the longest, for these shares of the declared variances.

    In each sample, the level of every load gains `walk`, and that of a measured one `drift`.
    """
    pushes, noise = loads.pushes, loads.scaled(loads.state_noise)
    spreads = white * np.array(covariances(model.A, pushes, longest))
    measured = np.arange(pushes.shape[1]) < loads.measured.stop
    if (shares := np.maximum(walk, drift * measured)).any():
        # A step is noticed only at the next transmission, and measured over the hold after that.
        effect, walked, pushes = 0 * pushes, 0 * model.A, pushes * np.sqrt(shares)
        for samples in range(1, longest + 1):
            effect = model.A @ effect + pushes
            walked += effect @ effect.T
            spreads[samples] += walked + _LAG * samples * effect @ effect.T
    # A slower filter lets less noise through: its gain goes with the fourth root of the variance.
    return Fees(regulators, price, spreads, white**0.25 * noise @ noise.T)


def disturbed_price(model: Model, loads: Loads, regulators: Regulators) -> float:
    """Return the default price for a plant with a disturbance or noise."""
    stage, weights = regulators.every_sample(), regulators.weights[:, : model.nstates]
    pushes, noise, cost = loads.pushes, loads.scaled(loads.state_noise), 0.0
    for _ in range(model.plant.predicted_samples):  # No input can answer a push within the delay.
        cost += np.square(weights @ pushes).sum()
        pushes, noise = model.A @ pushes, model.A @ noise
    fees = Fees(regulators, 0.0, covariances(model.A, pushes, 1), noise @ noise.T)
    return _PRICED_SAMPLES * (cost + fees.of(stage, stage))


def timetable_for(belief: Belief, count: int, is_event: bool) -> int:
    """Return which of so many timetables is nearest to what has been learnt."""
    if count == 1 or belief.updates < LEAST_UPDATES:
        return 0
    # The borders between neighbouring variances are their geometric means.
    by_white = sum(belief.white**2 < more * less for more, less in pairwise(VARIANCES))
    if is_event:
        return int(by_white)
    by_walk = sum(belief.walk**2 <= more * less or more == less for more, less in pairwise(WALKS))
    return min(by_white, by_walk)


def timetables(
    region: Region,
    holds: Sequence[Hold],
    offered: int,
    regulators: Regulators,
    loads: Loads,
    price: float,
    is_event: bool,
    moves: int,
    drift: float,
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
    shares = list(zip(VARIANCES, WALKS, strict=True))
    if not (loads.unmeasured and price):
        # Where all that disturbs is measured, the event trigger answers it at once.
        shares = shares[-1:] if is_event and not loads.is_noisy else shares[:1]
    tables = []
    for white, walk in shares:
        fees = fees_for(
            region.model,
            loads,
            regulators,
            price,
            len(holds),
            white,
            0 if is_event else walk,
            drift,
        )
        steady = best_steady(regulators, steady_periods, fees)
        tables.append(timetable(regulators, periods, steady, fees, longest, moves))
    return tables


def hold_cost(plant: PlantRecord, objective: Objective, model: Model, length: int) -> float:
    """Return by what factor the loop gets worse if it cannot act within so many samples.

    For a transient, that is the cost of the hold's LQR over that of the every-sample LQR, as a
    mean over the plant's states. A hold is also the time for which a step of the load can go
    unanswered, so it must be well below the best fixed rate's period. That is judged by the total,
    with the price, of four times the hold over that of twice the hold. The larger factor counts.
    """
    if objective.price == 0 and length > 1 + plant.retries:  # Nothing pays for a longer hold.
        return np.inf
    if slew_samples(model) > 1 and length > 1 + plant.retries:
        return np.inf  # The input moves once a hold, so a longer one would slow it down.
    cost = ScaledCost(
        model,
        unchecked_holds(model, 4 * length),
        rough_cost(objective.cost, model, objective.tracked),
    )
    regulators, own = cost.regulators, plant.own_states
    if (stage := regulators.steady(length)) is None:
        return np.inf
    roots = stage.root, regulators.every_sample().root
    held, best = (np.square(root).sum(axis=0)[:own] for root in roots)
    factor = float(np.mean(held / best))
    # One slow mode can dominate the cost of every state, and hide what the hold costs the others.
    steps = null_space(np.hstack([model.A - np.eye(len(model.A)), model.B]))[: len(model.A)]
    held, best = (root @ steps for root in roots)
    worst_step = np.linalg.svd(held @ np.linalg.pinv(best, tolerances.NO_SLOPE), compute_uv=False)
    factor = max(factor, worst_step.max(initial=0.0))
    if not model.disturbance or length == 1 + plant.retries:
        return factor
    stages = [regulators.steady(times * length) for times in (4, 2)]
    if None in stages:
        return np.inf
    loads = Loads(Channel(plant, model))
    price = cost.price(objective.price, lambda: disturbed_price(model, loads, regulators))
    fees = fees_for(
        model, loads, regulators, cost.scaled(price), 4 * length, VARIANCES[2], WALKS[2]
    )
    longer, shorter = (fees.of(s, s) / s.period for s in stages if s)
    return max(factor, longer / shorter) if shorter else factor
