"""The ways to seek a set, which `design.py` puts in order, and what they have found so far.

The usual kinds are the exact set, and the lifted or vertex set where that is too costly. The tube
and a more patient exact recursion are the last resorts.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from ... import tolerances
from ...errors import DesignError, NoRobustSet
from ...lp.work import spend, within
from ...model.scaled import Model
from ...model.step import Step, check_growth
from ...progress import Bar
from ..exact import MOST_EXACT_STATES
from ..kinds import KINDS
from ..lifted import LiftedSet
from ..lifted_design import reaching_equilibria
from ..region import Region
from ..request import Request
from ..rollout import Loop
from ..tube_design import MOST_SHARE, least_share
from . import bounding
from .attempts import FEW_STATES, Attempts

#: The yardsticks of work for the usual kinds, for a first tube, for the patient exact recursion,
#: and for each way to improve on a set. Like every budget of a design, they are for up to 12
#: states, and are multiplied by `work_scale` for larger plants.
_USUAL_WORK, _TUBE_WORK, _EXACT_WORK, _IMPROVING_WORK = 160, 60, 60, 15

#: Those for finding out whether one hold has a tube, and for trying the holds from the shortest up.
_SHARE_WORK, _SHORTEST_WORK = 15, 40

#: If the best tube of a large plant needs over the first multiple of its limits, the usual kinds
#: are most unlikely to have a set, and get only the second many yardsticks.
_HOPELESS_SHARE, _HOPELESS_WORK = 1.5, 40

#: With method="exact" the user asks for a long search, and the budgets are this many times larger.
_PATIENCE = 20

#: Tubes are built for at most this many holds.
_MOST_TUBES = 3

#: A set is quick to design and to use if the plant's time constant is at most this many holds.
#: A hold above 1 adds rows for the samples inside it, which beyond 12 states cost more than the
#: steps that they save. So there this number grows with the square of the plant's size.
_HOLDS_TO_SETTLE = 25

_Result = TypeVar("_Result")


def work_scale(nstates: int, ninputs: int) -> float:
    """Return the factor on every budget, which grows with a plant's size as its LPs do."""
    return max(1.0, nstates / 12, ninputs / 6) ** 4


def settles_soon(model: Model, length: int) -> bool:
    """Whether an LQR that weighs each signal by its range settles within a few dozen holds."""
    with suppress(DesignError):
        check_growth(step := Step(model, length))
        slowest = np.abs(np.linalg.eigvals(Loop.lqr(step, 1.0).closed)).max()
        return bool(slowest <= np.exp(-1 / _HOLDS_TO_SETTLE / max(1.0, model.nstates / 12) ** 2))
    return False


class SetSearch:
    """The search for a set that meets one request.

    `method` is a kind of set, "auto" or `FURTHEST`. `fallback` is the kind that "auto" takes after
    the exact one. Where that is the vertex set, the controller needs a polytope, so no tube serves.
    """

    def __init__(
        self, model: Model, request: Request, method: str, fallback: str, bar: Bar
    ) -> None:
        self.model, self.request = bounding.reachable(model), request
        self.usual = Attempts(self.model, request, method, fallback, bar)
        self.allows_tube = method == "tube" or (method not in KINDS and fallback == "lifted")
        self.scale = work_scale(*model.B.shape)
        self.patience = _PATIENCE if method == "exact" else 1
        self._shares: dict[int, float] = {}

    def varied(self, model: Model, request: Request) -> "SetSearch":
        """Return the search by the same method for another plant or request."""
        return SetSearch(model, request, self.usual.method, self.usual.fallback, self.usual.bar)

    def within(self, work: float, task: Callable[[], _Result]) -> _Result | None:
        """Return what the task gives, or None if it takes more than this work for a small plant."""
        return within(work * self.scale, task)

    def best_usual(self, lengths: Sequence[int]) -> Region | None:
        """Return the set of a usual kind whose hold is the best for reach."""
        if self.usual.method == "tube":
            return None
        work = _HOPELESS_WORK if self.is_hopeless(lengths) else _USUAL_WORK * self.patience
        return self.within(work, partial(self.usual.best, lengths)) or self.usual.furthest_built()

    def shortest_usual(self, lengths: Sequence[int]) -> Region | None:
        """Return the set of a usual kind for the shortest hold that has one."""

        def may_have_set(length: int) -> bool:
            return not self.rests_on_tube or self.tube_share(length) < MOST_SHARE

        return self.within(
            _SHORTEST_WORK, lambda: self.usual.first(filter(may_have_set, self.likely(lengths)))
        )

    def best_tube(self, lengths: Sequence[int]) -> Region | None:
        """Return the tube of the best hold and the default ultimate bound, as work allows."""
        if not (first := self.first_tube(lengths)):
            return None

        def best_hold() -> Region | None:
            feasible = [length for length in lengths if self.tube_share(length) < MOST_SHARE]
            return self.tubes.best(feasible, len(self.tubes.outcomes) + _MOST_TUBES)

        region = self.within(2 * _IMPROVING_WORK, best_hold) or first
        if self.request.ultimate_bound is not None:
            return region
        region.has_default_bound = True
        tighter = partial(self.tubes.with_bound(None).at, region.step.length)
        return self.within(3 * _IMPROVING_WORK, tighter) or region

    def exists(self, lengths: Sequence[int]) -> bool:
        """Tell whether a design gives a set, by the cheapest means. False is not a proof."""
        if self.rests_on_tube:
            return bool(self.first_tube(lengths))
        return bool(self.trials.best(lengths) or self.first_tube(lengths))

    def seems_to_exist(self, lengths: Sequence[int]) -> bool:
        """Guess the same, without building a set if the plant is large."""
        if self.rests_on_tube:
            return any(self.tube_share(length) < MOST_SHARE for length in lengths)
        return self.exists(lengths)

    def finished(self, region: Region) -> Region:
        """Return the set as users get it, with a warning if made-up bounds cut it."""
        bounding.warn_of_box(region.model, region.cut_sides)
        with suppress(DesignError, NoRobustSet):
            region = self.within(_IMPROVING_WORK, partial(with_equilibria, region)) or region
        return region

    @cached_property
    def trials(self) -> Attempts:
        """Attempts that tell cheaply whether the usual kinds have a set.

        The ultimate bound is 1 unless one was given. A vertex set exists where a lifted one does.
        """
        usual = self.usual
        request = replace(self.request, ultimate_bound=self.request.ultimate_bound or 1.0)
        method = "lifted" if usual.method == "vertices" else usual.method
        return Attempts(self.model, request, method, "lifted", usual.bar)

    @cached_property
    def tubes(self) -> Attempts:
        """The tube sets, for the ultimate bound 1 unless one was given."""
        return self._last_resort("tube")

    @cached_property
    def exact(self) -> Attempts:
        """The exact sets of the patient recursion, for the same ultimate bound."""
        return self._last_resort("exact")

    def _last_resort(self, method: str) -> Attempts:
        request = replace(self.request, ultimate_bound=self.request.ultimate_bound or 1.0)
        return Attempts(self.model, request, method, method, self.usual.bar)

    def tube_share(self, length: int) -> float:
        """Return the share of the limits that a tube takes for a hold, without building it.

        It is inf if there can be no tube, and NaN if finding out took too much work.
        """
        if length not in self._shares:
            share = self.within(_SHARE_WORK, partial(self._tube_share, length))
            spend(0)  # If it was an enclosing budget that ran out, nothing is known yet.
            self._shares[length] = np.nan if share is None else share
        return self._shares[length]

    def _tube_share(self, length: int) -> float:
        if self.allows_tube and (contraction := self.request.contraction):
            with suppress(DesignError, NoRobustSet):
                step = self.tubes.task(length).step.against(self.request.ultimate_bound or 1.0)
                step.check_steady_errors(contraction)
                return least_share(step, contraction)
        return np.inf

    def first_tube(self, lengths: Sequence[int]) -> Region | None:
        """Return a tube set for one of these holds. Those that are quick to design come first."""
        if not self.allows_tube:
            return None
        holds = (
            one for one in self._quickest_first(lengths) if not self.tube_share(one) >= MOST_SHARE
        )
        work = _USUAL_WORK if self.usual.method == "tube" else _TUBE_WORK
        return self.within(work, partial(self.tubes.first, holds))

    def is_hopeless(self, lengths: Sequence[int]) -> bool:
        """Whether the plant is too large for an exact set, and no hold comes near to a tube."""
        if not self.rests_on_tube or self.model.nstates <= MOST_EXACT_STATES:
            return False
        shares = map(self.tube_share, self._quickest_first(lengths))
        return bool(self.within(_TUBE_WORK, lambda: all(one > _HOPELESS_SHARE for one in shares)))

    def has_no_tube(self, length: int) -> bool:
        """Whether the search has found that the disturbance leaves no tube for a hold."""
        is_possible = self.rests_on_tube and length in self.tubes.tasks
        return is_possible and self._shares.get(length, 0.0) >= MOST_SHARE

    def likely(self, lengths: Sequence[int]) -> Iterable[int]:
        """Return the holds, less those for which estimates put a required state out of reach."""
        if len(lengths) == 1 or not len(self.request.containing):
            return lengths
        return self.usual.ranking(lengths).likely()

    def likeliest(self, lengths: Sequence[int]) -> Sequence[int]:
        """Return the holds worth trying under a milder disturbance: for a large plant, only one."""
        if not self.rests_on_tube:
            return lengths
        order = self._quickest_first(lengths)
        return [min(order, key=lambda one: np.fmin(self._shares.get(one, np.inf), np.inf))]

    @property
    def rests_on_tube(self) -> bool:
        """Beyond a few states, the usual kinds rarely withstand a disturbance that no tube does."""
        return self.allows_tube and self.model.is_uncertain and self.model.nstates > FEW_STATES

    def _quickest_first(self, lengths: Sequence[int]) -> Iterator[int]:
        """Yield the holds from the first that `settles_soon` upward, and then downward."""
        first = next((i for i, one in enumerate(lengths) if settles_soon(self.model, one)), 0)
        yield from [*lengths[first:], *reversed(lengths[:first])]

    def exact_set(self, lengths: Sequence[int]) -> Region | None:
        """Return the exact set of the first of these holds that has one within the budget."""
        if self.usual.method in KINDS or self.model.nstates > MOST_EXACT_STATES:
            return None
        if region := within(_EXACT_WORK, lambda: self.exact.first(self.likely(lengths))):
            region.has_default_bound = self.request.ultimate_bound is None
        return region


def with_equilibria(region: Region) -> Region:
    """Return a lifted or tube set with a longer horizon, if it lacks equilibria that this adds."""
    if not isinstance(region, LiftedSet):
        return region
    if (rollout := reaching_equilibria(region.rollout)) is region.rollout:
        return region
    other = type(region)(rollout, region.contraction)
    other.has_default_bound = region.has_default_bound
    other.check_rounding()
    return other if other.certify() <= region.contraction + tolerances.CERTIFICATE else region
