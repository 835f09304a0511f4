"""The order in which kinds of set and holds are tried, and the work that each stage may take.

The usual kinds come first: the exact set, and the lifted or vertex set where that is too costly.
Only if they find nothing, or run out of work, are the tube and a more patient recursion tried. That
order keeps the sets, and so the decisions, of programs written for releases without the tube.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ... import tolerances
from ...errors import DesignError, NoRobustSet
from ...lp.work import budget, spend
from ...model.scaled import Model
from ...model.step import Step, check_growth
from ...progress import Bar
from ..exact import MOST_EXACT_STATES
from ..kinds import KINDS
from ..lifted import LiftedSet
from ..lifted_design import grown, reaching_equilibria
from ..polytope import PolytopeSet
from ..region import Region
from ..request import Request
from ..rollout import Loop, Rollout
from ..tube_design import MOST_SHARE, least_share
from . import bounding
from .attempts import FEW_STATES, Attempts

#: The yardsticks of work for the whole search, with the advice of a refusal. Like every budget of
#: a design, it is for up to 12 states, and is multiplied by `work_scale` for larger plants.
DESIGN_WORK = 220

#: Those for the usual kinds, for a first tube, for the patient exact recursion, and for each way to
#: improve on a set that has been found.
_USUAL_WORK, _TUBE_WORK, _EXACT_WORK, _IMPROVING_WORK = 160, 60, 60, 15

#: Those for finding out whether one hold has a tube.
_SHARE_WORK = 15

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
        self.model, self.request = model, request
        self.usual = Attempts(model, request, method, fallback, bar)
        self.allows_tube = method == "tube" or (method not in KINDS and fallback == "lifted")
        self.scale = work_scale(*model.B.shape)
        self.patience = _PATIENCE if method == "exact" else 1
        self._shares: dict[int, float] = {}

    def varied(self, model: Model, request: Request) -> "SetSearch":
        """Return the search by the same method for another plant or request."""
        return SetSearch(model, request, self.usual.method, self.usual.fallback, self.usual.bar)

    def find(self, lengths: Sequence[int]) -> tuple[Region, Attempts] | None:
        """Return the best set for one of these holds, and the attempts that gave it."""
        usual, region = self.usual, None
        if usual.method != "tube":
            work = _HOPELESS_WORK if self.is_hopeless(lengths) else _USUAL_WORK * self.patience
            with budget(work * self.scale):
                region = usual.best(lengths)
        if region := region or usual.furthest_built():
            with budget(_USUAL_WORK * self.scale), suppress(DesignError):
                return with_reachable_states(region, usual, lengths)
            return region, usual
        if region := self.first_tube(lengths):
            return self._improved_tube(region, lengths), self.tubes
        if region := self.exact_set(lengths):
            return region, self.exact
        return None

    def exists(self, lengths: Sequence[int]) -> bool:
        """Tell whether `find` gives a set, by the cheapest means. False is not a proof."""
        if self.rests_on_tube:
            return bool(self.first_tube(lengths))
        return bool(self.trials.best(lengths) or self.first_tube(lengths))

    def seems_to_exist(self, lengths: Sequence[int]) -> bool:
        """Guess the same, without building a set if the plant is large."""
        if self.rests_on_tube:
            return any(self.tube_share(length) < MOST_SHARE for length in lengths)
        return self.exists(lengths)

    def finished(self, region: Region, attempts: Attempts) -> Region:
        """Return the set as users get it, with a warning if made-up bounds cut it."""
        with budget(_IMPROVING_WORK * self.scale), suppress(DesignError, NoRobustSet):
            region = with_equilibria(region)
        bounding.warn_of_box(region.model, attempts.cutting(region.step.length))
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
        return Attempts(bounding.reachable(self.model), request, method, method, self.usual.bar)

    def tube_share(self, length: int) -> float:
        """Return the share of the limits that a tube takes for a hold, without building it.

        It is inf if there can be no tube, and NaN if finding out took too much work.
        """
        if length not in self._shares:
            share = np.nan
            with budget(_SHARE_WORK * self.scale):
                share = self._tube_share(length)
            spend(0)  # If it was an enclosing budget that ran out, nothing is known yet.
            self._shares[length] = share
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
        with budget((_USUAL_WORK if self.usual.method == "tube" else _TUBE_WORK) * self.scale):
            for length in self._quickest_first(lengths) if self.allows_tube else ():
                is_ruled_out = self.tube_share(length) >= MOST_SHARE
                if not is_ruled_out and (region := self.tubes.at(length)):
                    return region
        return None

    def is_hopeless(self, lengths: Sequence[int]) -> bool:
        """Whether the plant is too large for an exact set, and no hold comes near to a tube."""
        with budget(_TUBE_WORK * self.scale):
            return (
                self.rests_on_tube
                and self.model.nstates > MOST_EXACT_STATES
                and all(
                    self.tube_share(length) > _HOPELESS_SHARE
                    for length in self._quickest_first(lengths)
                )
            )
        return False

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

    def _quickest_first(self, lengths: Sequence[int]) -> list[int]:
        """Return the holds from the first that `settles_soon` upward, and then downward."""
        first = next((i for i, one in enumerate(lengths) if settles_soon(self.model, one)), 0)
        return [*lengths[first:], *reversed(lengths[:first])]

    def exact_set(self, lengths: Sequence[int]) -> Region | None:
        """Return the exact set of the first of these holds that has one within the budget."""
        if self.usual.method in KINDS or self.model.nstates > MOST_EXACT_STATES:
            return None
        with budget(_EXACT_WORK):
            if region := self.exact.first(self.likely(lengths)):
                region.has_default_bound = self.request.ultimate_bound is None
                return region
        return None

    def _improved_tube(self, region: Region, lengths: Sequence[int]) -> Region:
        """Return the tube of the best hold and the default ultimate bound, as work allows."""
        work = _IMPROVING_WORK * self.scale
        with budget(2 * work):
            feasible = [length for length in lengths if self.tube_share(length) < MOST_SHARE]
            region = self.tubes.best(feasible, len(self.tubes.outcomes) + _MOST_TUBES) or region
        if self.request.ultimate_bound is None:
            region.has_default_bound = True
            with budget(3 * work):
                region = self.tubes.with_bound(None).at(region.step.length) or region
        return region


def with_equilibria(region: Region) -> Region:
    """Return a lifted or tube set with a longer horizon, if it lacks equilibria that this adds."""
    if not isinstance(region, LiftedSet):
        return region
    rollout = reaching_equilibria(region.rollout)
    return region if rollout is region.rollout else _with_rollout(region, rollout)


def with_reachable_states(
    region: Region, attempts: Attempts, lengths: Sequence[int]
) -> tuple[Region, Attempts]:
    """Design again, if a made-up bound cuts off values that a stable state can reach.

    The set is first designed within the narrower bounds, so that every start that they admit stays
    admitted. With it come the attempts that gave it.
    """
    short = bounding.too_near(region.model) & attempts.cutting(region.step.length)
    if not short.any():
        return region, attempts
    if isinstance(region, PolytopeSet):
        corners = region.model.unscaled(region.vertices * (1 - tolerances.SLACK))
        request = replace(attempts.request, measurements=corners)
        model = bounding.reachable(attempts.model)
        wider = Attempts(model, request, attempts.method, attempts.fallback, attempts.bar)
        larger = wider.best(lengths) or wider.at(region.step.length)
        return (larger, wider) if larger else (region, attempts)

    # With the same gain, factor and scaling, each admissible trajectory stays admissible.
    assert type(region) is LiftedSet  # A tube is designed within the wider bounds at once.
    box = np.where(short, bounding.reachable(region.model).bounding_box, region.model.bounding_box)
    step = Step(replace(region.model, bounding_box=box), region.step.length, region.ultimate_bound)
    loop = replace(region.rollout.loop, step=step)
    with suppress(DesignError):
        rollout = Rollout.of(loop, region.rollout.horizon)
        region = _with_rollout(region, grown(rollout, attempts.task(step.length), keep_gain=True))
    return region, attempts


def _with_rollout(region: LiftedSet, rollout: Rollout) -> LiftedSet:
    """Return the set of another rollout if it can be certified, and else the given set."""
    other = type(region)(rollout, region.contraction)
    other.has_default_bound = region.has_default_bound
    other.check_rounding()
    return other if other.certify() <= region.contraction + tolerances.CERTIFICATE else region
