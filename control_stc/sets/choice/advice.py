"""The search for a remedy when there is no set. A set is built for each value that is advised."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import ROUND_DOWN, Context
from functools import cache, partial

from ...errors import DesignError, ExactTooCostly, LostControl, NoRobustSet, StateLeftOut
from ...lp.work import bisected, budget, uncounted, within
from ...model.observer import slowed
from ...model.predictor import predictor_like
from ...model.record import PlantRecord
from ...model.step import Step
from ..request import MOST_INTERVAL, Request, least_interval
from . import refusals
from .search import SetSearch

#: The ultimate bounds that may be advised.
ADVISED_BOUNDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)

#: The shares of the declared disturbance and noise that may be advised, in rising order.
_SHARES = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 0.002, 0.005, *ADVISED_BOUNDS[:-1])

#: An observer, and a contraction, are tried that are about this many times slower.
_SLOWER = 10

#: The yardsticks of work for all remedies together, and for any one of them.
_ALL_WORK, _REMEDY_WORK = 100, 20


def refusal(plant: PlantRecord, search: SetSearch, lengths: Sequence[int]) -> DesignError:
    """Say why a search found no set for any of these holds, and what would give one."""
    return _Adviser(plant, search).refusal(lengths)


class _Adviser:
    """Tries remedies in turn. Each runs within a budget, and keeps what it found by its end."""

    def __init__(self, plant: PlantRecord, search: SetSearch) -> None:
        self._plant, self._search, self._request = plant, search, search.request
        self._work = _REMEDY_WORK * search.scale

    def refusal(self, lengths: Sequence[int]) -> DesignError:
        other = gentler = None
        with budget(_ALL_WORK * self._search.scale):
            length, cause = self._cause(lengths)
            if len(lengths) == 1 and not isinstance(cause, ExactTooCostly):
                with budget(3 * self._work):
                    other = self._other_hold(length, cause)
            error = cause
            if isinstance(cause, NoRobustSet):
                error = self._disturbance_error(length, lengths, has_remedy=bool(other))
            if not other and isinstance(cause, NoRobustSet | StateLeftOut):
                gentler = self._gentler(lengths)
        if other:
            return refusals.with_advice(error, length, other, self._request.max_interval)
        no_hold = f"No min_interval up to {lengths[-1]} was found to help." * (len(lengths) > 1)
        return DesignError(" ".join(filter(None, [f"{str(error).rstrip('.')}.", no_hold, gentler])))

    def _cause(self, lengths: Sequence[int]) -> tuple[int, Exception]:
        """Return the hold that came nearest to a set, and why it has none."""
        search, length = self._search, lengths[0]
        attempts = search.tubes if search.usual.method == "tube" else search.usual
        with budget(self._work):
            if len(lengths) > 1 and not attempts.is_noise_too_wide:
                length = attempts.ranking(lengths).most_promising()[0]
            if not search.has_no_tube(length):
                attempts.at(length)
        usual, tube = (each.outcomes.get(length) for each in (attempts, search.tubes))
        # The most useful cause is a set that only lacks a required state. Next is a disturbance too
        # large for any tube, which would remain even if a numerical failure were cured.
        if isinstance(tube, StateLeftOut) and not isinstance(usual, StateLeftOut):
            return length, tube
        if search.has_no_tube(length) and not isinstance(usual, StateLeftOut):
            return length, NoRobustSet()
        if isinstance(usual, Exception):
            return length, usual
        return length, refusals.out_of_work()

    def _varied(self, plant: PlantRecord | None = None, **changes: float) -> SetSearch:
        """Return the search for another plant, or with changes to the request."""
        request: Request = replace(self._request, **changes)  # type: ignore[arg-type]
        plant = predictor_like(plant, self._plant).plant if plant else self._plant
        return self._search.varied(request.model(plant), request)

    def _other_hold(self, length: int, cause: Exception) -> int | None:
        """Return a hold that has a set, by preference one that the given max_interval allows."""
        search, longest = self._search, self._request.max_interval
        nearby = [length + 1, length - 1] * isinstance(cause, LostControl)
        allowed = range(least_interval(self._plant), 1 + (longest or MOST_INTERVAL))
        ladders = [
            replace(self._request, max_interval=most).ladder(self._plant)
            for most in dict.fromkeys([longest, None])
        ]
        for lengths in [[near] for near in nearby if near in allowed] + ladders:
            if lengths == [length]:
                continue
            region = None
            if search.usual.method != "tube" and not search.is_hopeless(lengths):
                with budget(self._work):
                    region = (search.usual if search.allows_tube else search.trials).best(lengths)
            if region := region or search.first_tube(lengths):
                return region.step.length
        return None

    def _disturbance_error(
        self, length: int, lengths: Sequence[int], has_remedy: bool
    ) -> DesignError:
        """Return the refusal with a larger ultimate bound, or else a share of the bounds."""
        step, asked = Step(self._search.model, length), self._request.ultimate_bound or 1.0
        if bound := self._least_bound(lengths):
            share, works = float(Context(2, ROUND_DOWN).create_decimal(repr(asked / bound))), False
            with budget(self._work), suppress(DesignError):
                works = self._varied(self._plant.less_disturbed(share)).exists(lengths)
            return refusals.small_bound_error(step.model, asked, bound, share * works)
        share, with_auto = self._largest_share(lengths), 0.0
        if self._request.min_interval is None and not has_remedy:
            with_auto = self._largest_share(self._request.ladder(self._plant), 2 * share)
        with uncounted():
            return refusals.disturbance_error(step, self._request.contraction, share, with_auto)

    def _least_bound(self, lengths: Sequence[int]) -> float | None:
        """Return the least ultimate bound above the given one that has a set."""
        larger = [bound for bound in ADVISED_BOUNDS if bound > (self._request.ultimate_bound or 1)]

        def works(bound: float) -> bool:
            return self._varied(ultimate_bound=bound).exists(lengths)

        # A larger bound gives a larger set, so the largest is tried first.
        return min(bisected(larger, works, len(larger) - 1, 3 * self._work), default=None)

    def _largest_share(self, lengths: Sequence[int], least: float = 0.0) -> float:
        """Return the largest share of the bounds that was found to have a set, or 0."""
        shares = [share for share in reversed(_SHARES) if share >= least]
        holds = within(self._work, partial(self._search.likeliest, lengths)) or lengths

        @cache
        def milder(share: float) -> SetSearch:
            return self._varied(self._plant.less_disturbed(share), ultimate_bound=1.0)

        def seems_to_work(share: float) -> bool:
            with suppress(DesignError):
                return milder(share).seems_to_exist(holds)
            return False

        # Most plants can take a tenth, so that is tried first.
        tenth = sum(share >= 0.1 for share in shares) - 1
        likely = bisected(shares, seems_to_work, tenth, 2 * self._work)
        proved = (share for share in likely if milder(share).exists(holds))
        return within(3 * self._work, lambda: next(proved, 0.0)) or 0.0

    def _gentler(self, lengths: Sequence[int]) -> str | None:
        """Return the advice of the first gentler design that has a set."""
        contraction = self._request.contraction
        slower = round(1 - (1 - contraction) / _SLOWER, 12)

        def slower_observer() -> str | None:
            plant = slowed(self._plant.declared, _SLOWER)
            if not (plant and self._varied(plant).exists(lengths)):
                return None
            return (
                "A slower observer works with nothing else changed, as its estimate jumps less: "
                "give with_observer the `gain` that it computes for noise bounds "
                f"{_SLOWER} times as large."
            )

        def slower_contraction() -> str | None:
            if not (
                0 < contraction < slower < 1 and self._varied(contraction=slower).exists(lengths)
            ):
                return None
            return (
                f"A slower contraction works with nothing else changed: use contraction={slower}."
            )

        for shares_of_work, remedy in ((1, slower_observer), (2, slower_contraction)):
            with suppress(DesignError):
                if advice := within(shares_of_work * self._work, remedy):
                    return advice
        return None
