"""The schedules of transmissions among which a decision chooses.

A schedule is some holds of growing length, and then the LQR of a steady period J for ever. Its
fee is the price of its transmissions, and what white noise is expected to cost, beyond J's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...geometry.polyhedron import Polyhedron, support
from ...model.scaled import Model
from ...sets.region import Region
from ..problem.holds import Hold
from .riccati import Regulators, Stage

#: About how many periods the ladder has. Twice as many schedules gain under 1% on the benchmark.
_RUNGS = 10

#: A schedule has one of these counts of equal holds, or else climbs the ladder by two rungs a hold.
_COUNTS = (1, 2, 4, 8, 16)

#: The limits are planned for over this many steady periods, and this many shortest holds.
_STEADY_SPAN, _SHORT_SPAN = 3, 90

#: The most holds of a plan, and the same where there is only one period to plan with.
_HOLDS, _PERIODIC_HOLDS = 20, 40

#: Where a constant load is estimated, the share of the disturbance's variance that is taken to last
#: through a hold unnoticed. White noise alone would leave a change of the load unanswered for long.
_LASTING = 0.25

#: A steady period must leave this share of the ultimate bound to the disturbance's margin.
_STEADY_MARGIN = 0.9


@dataclass(frozen=True, eq=False)
class Schedule:
    """A hold, and the schedule that follows it; None after the steady period's, which repeats."""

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
    steady, span, most_holds : int
        The period J, the samples that a plan should cover, and the holds that it may use for that.
    value : float
        The quickest schedule's mean value at a unit of one scaled state.
    """

    schedules: list[Schedule]
    quickest: Schedule
    steady: int
    span: int
    most_holds: int
    value: float


def timetable(
    region: Region, holds: Sequence[Hold], regulators: Regulators, price: float, steady_load: bool
) -> Timetable:
    """Return the schedules for a cost and a price, and for a load that may last through a hold."""
    shortest, fees = region.step.length, _Fees(region.model, holds, regulators, price, steady_load)
    ladder = _ladder(shortest, len(holds) if price else shortest)
    steady, rate = _steady(region, holds, regulators, ladder, fees)
    last, known = Schedule(steady, 0.0), dict[tuple[int, ...], Schedule]()

    def schedule(periods: tuple[int, ...]) -> Schedule:
        if periods and periods not in known:
            following = schedule(periods[1:])
            stage = regulators.before(periods[0], following.stage.root)
            fee = following.fee + fees.of(stage, following.stage) - rate * stage.period
            known[periods] = Schedule(stage, fee, following)
        return known.get(periods, last)

    below = [period for period in ladder if period < steady.period]
    plans = [(), *_climbs(below), *((period,) for period in ladder if period > steady.period)]
    span = max(_STEADY_SPAN * steady.period, _SHORT_SPAN * shortest)
    schedules = [*map(schedule, dict.fromkeys(plans))]

    def value(schedule: Schedule) -> float:
        return float(np.square(schedule.stage.root).sum(axis=0).mean())

    quickest = min((each for each in schedules if each.stage.period == shortest), key=value)
    most = _HOLDS if len(ladder) > 1 else _PERIODIC_HOLDS
    return Timetable(schedules, quickest, steady.period, span, most, value(quickest))


def _ladder(shortest: int, longest: int) -> list[int]:
    """Return periods that grow by a steady factor, or else by one."""
    periods = [shortest]
    while periods[-1] < longest:
        ratio = max((longest / periods[-1]) ** (1 / max(_RUNGS - len(periods), 1)), 1.15)
        periods.append(min(max(round(periods[-1] * ratio), periods[-1] + 1), longest))
    return periods


def _climbs(ladder: list[int]) -> Iterator[tuple[int, ...]]:
    """Yield the periods of each schedule before the steady one."""
    for rung, period in enumerate(ladder):
        yield from ((period,) * count for count in _COUNTS)
        yield tuple(ladder[rung::2])


class _Fees:
    """The price of a hold, plus the cost that uniform, white disturbances and noise add to it."""

    def __init__(
        self,
        model: Model,
        holds: Sequence[Hold],
        regulators: Regulators,
        price: float,
        steady_load: bool,
    ) -> None:
        self.price = price
        self._spreads, self._noise = (
            covariances(model, len(holds), _LASTING * steady_load),
            noise_covariance(model),
        )
        weights = regulators.weights[:, model.ninputs :]
        self._sums = np.cumsum([np.sum(weights @ each * weights) for each in self._spreads])

    def of(self, stage: Stage, following: Stage) -> float:
        later = np.sum(following.root @ self._spreads[stage.period] * following.root)
        misled = np.linalg.solve(stage.correction, stage.gain)
        noise = np.sum(misled @ self._noise * misled)
        return float(self.price + self._sums[stage.period - 1] + later + noise)


def variances(bounds: Polyhedron | None, size: int) -> Array:
    """Return each component's variance, as if it were uniform over its range."""
    if bounds is None:
        return np.zeros(size)
    return (support(bounds, np.eye(size)) + support(bounds, -np.eye(size))) ** 2 / 12


def noise_covariance(model: Model) -> Array:
    """Return the covariance of the scaled measurement noise."""
    return np.diag(variances(model.plant.noise_bounds, model.nstates) / model.state_scale**2)


def covariances(model: Model, longest: int, lasting: float = 0.0) -> list[Array]:
    """Return the state's covariance after 0, 1, ... samples of a white and a constant disturbance.

    The constant one has the share `lasting` of the white one's variance.
    """
    E = model.plant.disturbance_map / model.state_scale[:, None]
    E = E * np.sqrt(variances(model.plant.disturbance_bounds, E.shape[1]))
    white, effect = 0 * model.A, 0 * E
    found = [white]
    for _ in range(longest):
        white, effect = model.A @ white @ model.A.T + E @ E.T, model.A @ effect + E
        found.append(white + lasting * effect @ effect.T)
    return found


def _steady(
    region: Region, holds: Sequence[Hold], regulators: Regulators, ladder: list[int], fees: _Fees
) -> tuple[Stage, float]:
    """Return the steady period's LQR, and its price and expected cost for each sample."""
    best: tuple[Stage, float] | None = None
    least = np.inf
    for period in reversed(ladder):
        hold, bound = holds[period - 1], region.ultimate_bound
        fits = hold.margin.max() <= _STEADY_MARGIN * bound and hold.tightening.max(initial=0.0) < 1
        if fees.price / period > least:
            break
        if (fits or not bound or period == ladder[0]) and (stage := regulators.steady(period)):
            rate = fees.of(stage, stage) / period
            if rate < least:
                best, least = (stage, rate), rate
    if best is None:  # No period has an LQR. Problem 1 still makes the state converge.
        stage = regulators.before(
            ladder[0], regulators.weights[-len(hold.from_state) :, -len(hold.from_state) :]
        )
        return stage, fees.of(stage, stage) / ladder[0]
    return best
