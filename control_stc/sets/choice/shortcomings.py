"""What makes a valid set of little use, each with a remedy that has been tried."""

from functools import cached_property

import numpy as np

from ...lp.work import bisected, budget, within
from ...model.record import PlantRecord
from ...progress import SilentBar
from ..coverage import relative_reach, seeded_directions
from ..region import Region
from ..request import CONTRACTION, Request
from .advice import ADVISED_BOUNDS
from .attempts import Attempts
from .bounding import reachable
from .search import work_scale

#: A set is small if a longer hold gives this many times its mean reach.
_SMALL = 2.0

#: The rays on which a set is compared with the limits. That spares most designs every estimate.
_RAYS = 12

#: The holds that are tried for longer intervals. A mode that flips its sign spoils the even ones.
_MULTIPLES = (2, 3, 4)

#: The search for a smaller ultimate bound, which only serves a warning, ends after so many holds.
_MOST_HOLDS = 3

#: The yardsticks of work that the remedy in one warning may take.
_WORK = 20

_LOOSE = (
    "the default ultimate bound came out as 1, so the state keeps its limits but need not come "
    "nearer the set point."
)


def loose_given_bound(region: Region, request: Request) -> str | None:
    """Say so if the default ultimate bound of a domain that the user gave is all of it."""
    if region.ultimate_bound < 1 or not region.has_default_bound or request.ultimate_bound:
        return None
    return f"{_LOOSE} Leave out `domain` to be told of a smaller one, or give ultimate_bound=1."


class Review:
    """Compares a designed set with those that other arguments give."""

    def __init__(self, plant: PlantRecord, request: Request, region: Region, method: str) -> None:
        self._plant, self._request, self._region = plant, request, region
        self._length, self._ladder = region.step.length, request.ladder(plant)
        self._work = _WORK * work_scale(*region.model.B.shape)
        # Other sets are tried as lifted ones, which are the cheapest for large plants and exist
        # only where the other kinds do. A maximal exact set shows that exact ones are cheap here.
        self._method = "tube" if region.kind == "tube" else "lifted"
        if region.is_maximal:
            self._method = method
        #: Users who chose the hold or a fast contraction have what they asked for.
        self._may_advise_hold = (
            not isinstance(request.min_interval, int)
            and request.contraction >= CONTRACTION
            and len(self._ladder) > 1
        )

    def small_domain(self) -> str | None:
        """Say so if a longer hold gives far more reach."""
        region, request = self._region, self._request
        if not self._may_advise_hold or request.min_interval or _fills_limits(region):
            return None
        return within(self._work, self._advise_more_reach)

    def _advise_more_reach(self) -> str | None:
        ranking = self._others.ranking(self._ladder)
        own = ranking.reach_of(self._region)
        if not ranking.may_reach(_SMALL * own) or not (longer := self._others.best(self._ladder)):
            return None
        reach = ranking.reach_of(longer)
        if longer.step.length == self._length or max(reach, ranking.best_reach) <= _SMALL * own:
            return None
        hold = "one sample" if self._length == 1 else f"{self._length} samples"
        return (
            f"the domain is small, since it must contract within {hold}. Use "
            f"min_interval={longer.step.length} for {reach / own:.2g} times its mean reach, or "
            f"give min_interval={self._length} to keep it."
        )

    def loose_bound(self) -> str | None:
        """Say so if the default ultimate bound is the whole domain."""
        request = self._request
        if self._region.ultimate_bound < 1 or request.ultimate_bound:
            return None
        return f"{_LOOSE} {self._tighter_bound()} ultimate_bound=1 to accept it."

    def longer_hold(self) -> str | None:
        """Return the advice to hold for longer, or None if the user has settled the hold."""
        if not self._may_advise_hold:
            return None
        holds = [
            each * self._length for each in _MULTIPLES if each * self._length <= self._ladder[-1]
        ]
        if longer := within(self._work, lambda: self._others.first(holds)):
            loss = self._lost_reach(longer)
            return f"Use min_interval={longer.step.length}{loss}, or the online controller."
        return "Use the online controller, which picks an interval for each state."

    def _tighter_bound(self) -> str:
        """Return the advice of the least ultimate bound that was found to have a set."""
        attempts = [self._others.with_bound(bound) for bound in ADVISED_BOUNDS if 0.5 <= bound < 1]
        length = self._length
        with budget(self._work):
            if not (attempts[0].at(length) or attempts[-1].at(length)):
                if not (other := attempts[-1].best(self._ladder, _MOST_HOLDS)):
                    return (
                        "No smaller one was found: declare less disturbance or noise, widen the "
                        "limits, or give"
                    )
                length = other.step.length
            # A larger bound gives a larger set, so bisection finds the least.
            if not attempts[0].at(length):
                bisected(attempts[1:], lambda each: each.at(length), len(attempts) - 2, self._work)
        hold = f"min_interval={length} and " * (length != self._length)
        for each in attempts:
            if isinstance(tighter := each.outcomes.get(length), Region):
                bound = tighter.ultimate_bound
                return f"Use {hold}ultimate_bound={bound:g}{self._lost_reach(tighter)}, or give"
        return "Try a smaller one, or give"

    def _lost_reach(self, other: Region) -> str:
        share = relative_reach(other, self._region)
        return f", which keeps {share:.0%} of the domain's mean reach" if share < 0.98 else ""

    @cached_property
    def _others(self) -> Attempts:
        model = reachable(self._request.model(self._plant))
        return Attempts(model, self._request, self._method, "lifted", SilentBar())


def _fills_limits(region: Region) -> bool:
    """Whether the set fills so much of the limits that no other set can reach twice as far."""
    limits = region.model.bounded_state_rows

    def gauges(points: np.ndarray) -> np.ndarray:
        return (points @ limits.T).max(axis=1)

    rays = seeded_directions(gauges, region.model.nstates, _RAYS // 2)
    rays = np.vstack([rays, -rays])
    return bool(np.mean(gauges(rays) / region.gauges(rays)) > 1.2 / _SMALL)
