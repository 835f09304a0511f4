"""The schedules of transmissions among which a decision chooses.

A schedule is some holds of growing length, and then the LQR of a steady period J for ever. Its
fee is the price of its transmissions plus the expected cost of the disturbance and the noise, less
what the steady period would spend on both in the same time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..learning.loads import covariances, noise_covariance, variances
from ..problem.holds import Hold
from ..sets.region import Region
from .riccati import Regulators, Stage

#: About how many periods are on offer. Twice as many schedules gain under 1% on the benchmark.
_PERIODS = 10

#: A schedule has one of these counts of equal holds, or else takes every second period in turn.
_COUNTS = (1, 2, 4, 8, 16)

#: A plan keeps the limits for 3 steady periods or 90 shortest holds, whichever is longer.
STEADY_SPAN, SHORT_SPAN = 3, 90

#: The most holds of a plan, and the same where there is only one period to plan with.
_HOLDS, _PERIODIC_HOLDS = 20, 40

#: Where a constant load is estimated, the share of the disturbance's variance that is taken to last
#: through a hold unnoticed. White noise alone would leave a change of the load unanswered for long.
_LASTING = 0.25

#: A steady period must leave this share of the ultimate bound to the disturbance's margin.
_STEADY_MARGIN = 0.9


@dataclass(frozen=True, eq=False)
class Schedule:
    """A hold, and the schedule that follows it. With none to follow, the hold repeats for ever."""

    stage: Stage
    fee: float
    following: "Schedule | None" = None

    def planned(self, span: int, most: int) -> list["Schedule"]:
        """Return the holds in which limits are planned for, each with what follows it."""
        holds, covered = [self], self.stage.period
        while len(holds) < most and (covered < span or holds[-1].following):
            holds.append(holds[-1].following or holds[-1])
            covered += holds[-1].stage.period
        return holds


class Timetable(NamedTuple):
    """The schedules on offer.

    Attributes
    ----------
    quickest : Schedule
        The one of least value among those that start with the shortest hold.
    steady : Stage
        The LQR of the steady period J.
    longest : int
        The longest interval. A first hold with a longer period is sent with this one.
    span, most_holds : int
        The samples that a plan should cover, and the holds that it may use for that.
    value : float
        The quickest schedule's cost from a start with one scaled state at 1, as a mean over the
        states. It is the scale for penalties.
    """

    schedules: list[Schedule]
    quickest: Schedule
    steady: Stage
    longest: int
    span: int
    most_holds: int
    value: float


class Fees:
    """The price of a hold, plus the cost that the disturbance and the noise are expected to add.

    `spreads` has the state's covariance after 0, 1, ... samples, and `noise` a measurement's.
    """

    def __init__(
        self, regulators: Regulators, price: float, spreads: Sequence[Array] | Array, noise: Array
    ) -> None:
        self.price, self._spreads, self._noise = price, np.asarray(spreads), noise
        weights = regulators.weights[:, : len(noise)]
        self._sums = np.cumsum((weights @ self._spreads * weights).sum(axis=(1, 2)))

    def of(self, stage: Stage, following: Stage) -> float:
        """Return the fee of a hold that is followed by another."""
        later = np.sum(following.root @ self._spreads[stage.period] * following.root)
        # The gain turns noise into a wrong input, which costs what a correction of that size does.
        misled = np.linalg.solve(stage.correction, stage.gain)
        noise = np.sum(misled @ self._noise * misled)
        return float(self.price + self._sums[stage.period - 1] + later + noise)


def declared_timetable(
    region: Region, holds: Sequence[Hold], regulators: Regulators, price: float, steady_load: bool
) -> Timetable:
    """Return the schedules for a disturbance and a noise that are uniform within their bounds."""
    model, shortest = region.model, region.step.length
    pushes = model.plant.disturbance_map / model.state_scale[:, None]
    pushes = pushes * np.sqrt(variances(model.plant.disturbance_bounds, pushes.shape[1]))
    spreads = covariances(model.A, pushes, len(holds), _LASTING * steady_load)
    fees = Fees(regulators, price, spreads, noise_covariance(model))
    periods = ladder(shortest, len(holds) if price else shortest)
    steady = best_steady(regulators, restful(region, holds, periods), fees)
    return timetable(regulators, periods, steady, fees, periods[-1])


def timetable(
    regulators: Regulators,
    periods: list[int],
    steady: Stage,
    fees: Fees,
    longest: int,
    moves: int = 0,
) -> Timetable:
    """Return the schedules that are made of these periods, and end in the steady one.

    Under slow rate limits, some of them begin with up to `moves` shortest holds.
    """
    shortest, rate = periods[0], fees.of(steady, steady) / steady.period
    last, known = Schedule(steady, 0.0), dict[tuple[int, ...], Schedule]()

    def schedule(periods: tuple[int, ...]) -> Schedule:
        if periods and periods not in known:
            following = schedule(periods[1:])
            stage = regulators.before(periods[0], following.stage.root)
            fee = following.fee + fees.of(stage, following.stage) - rate * stage.period
            known[periods] = Schedule(stage, fee, following)
        return known.get(periods, last)

    below = [period for period in periods if period < steady.period]
    plans = [(), *_climbs(below), *((period,) for period in periods if period > steady.period)]
    span = max(STEADY_SPAN * steady.period, max(SHORT_SPAN, moves) * shortest)
    counts = [count for count in (moves // 4, moves // 2, moves) if count > _COUNTS[-1]]
    plans += [(shortest,) * count + tuple(below[1::2]) for count in counts if below]
    schedules = [*map(schedule, dict.fromkeys(plans))]

    def value(schedule: Schedule) -> float:
        return float(np.square(schedule.stage.root).sum(axis=0).mean())

    quickest = min((each for each in schedules if each.stage.period == shortest), key=value)
    most = max(_HOLDS if len(periods) > 1 else _PERIODIC_HOLDS, moves + _PERIODS)
    return Timetable(schedules, quickest, steady, longest, span, most, value(quickest))


def ladder(shortest: int, longest: int) -> list[int]:
    """Return periods from the shortest to the longest, in a roughly constant ratio."""
    periods = [shortest]
    while periods[-1] < longest:
        ratio = max((longest / periods[-1]) ** (1 / max(_PERIODS - len(periods), 1)), 1.15)
        periods.append(min(max(round(periods[-1] * ratio), periods[-1] + 1), longest))
    return periods


def _climbs(periods: list[int]) -> Iterator[tuple[int, ...]]:
    """Yield the periods of each schedule before the steady one."""
    for index, period in enumerate(periods):
        yield from ((period,) * count for count in _COUNTS)
        yield tuple(periods[index::2])


def restful(region: Region, holds: Sequence[Hold], periods: list[int]) -> list[int]:
    """Return the periods whose margins leave enough of the limits for the loop to rest at them."""

    def fits(hold: Hold) -> bool:
        within = hold.margin.max() <= _STEADY_MARGIN * region.ultimate_bound
        return bool(within and hold.tightening.max(initial=0.0) < 1) or not region.ultimate_bound

    return [period for period in periods if period == periods[0] or fits(holds[period - 1])]


def best_steady(regulators: Regulators, periods: list[int], fees: Fees) -> Stage:
    """Return the LQR of the period whose fee for each sample is least."""
    best, least = None, np.inf
    for period in reversed(periods):
        if fees.price / period > least:
            break
        stage = regulators.steady(period)
        if stage and (rate := fees.of(stage, stage) / period) < least:
            best, least = stage, rate
    if best is None:  # No period has an LQR. Problem 1 still makes the state converge.
        n = regulators.nstates
        return regulators.before(periods[0], regulators.weights[:n, :n])
    return best
