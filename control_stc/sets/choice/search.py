"""The order in which kinds of set and holds are tried, and the work that each stage may take.

The usual kinds come first. Only where they find nothing, or run out of work, are the tube set and
a more patient exact recursion tried. So adding those changed no design that has a usual set.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...errors import DesignError, NoRobustSet
from ...lp.work import budget, spend
from ...model.scaled import Model
from ...progress import Bar
from ..exact.design import MOST_EXACT_STATES
from ..kinds import KINDS
from ..region import Region
from ..request import Request
from ..tube.gains import MOST_SHARE, least_share
from . import bounding
from .attempts import FEW_STATES, Attempts
from .enlarging import with_equilibria, with_reachable_states

#: The yardsticks of work for the usual kinds, for a first tube, for each way to improve on a set
#: that has been found, and for the patient exact recursion. These are for up to 12 states.
_USUAL_WORK, _TUBE_WORK, _IMPROVING_WORK, _EXACT_WORK = 150, 40, 15, 30

#: The budgets are this many times larger for a kind that the user asked for by name.
_PATIENCE = 20

#: Tubes are built for at most this many holds.
_MOST_TUBES = 3


def work_scale(model: Model) -> float:
    """Return the factor on every budget, which grows with a plant's size as its LPs do."""
    return max(1.0, model.nstates / 12, model.ninputs / 6) ** 4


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
        self.scale = work_scale(model)
        self._shares: dict[int, float] = {}

    def varied(self, model: Model, request: Request) -> "SetSearch":
        """Return the search by the same method for another plant or request."""
        return SetSearch(model, request, self.usual.method, self.usual.fallback, self.usual.bar)

    def find(self, lengths: Sequence[int]) -> tuple[Region, Attempts] | None:
        """Return the best set for one of these holds, and the attempts that gave it."""
        usual, region = self.usual, None
        if usual.method != "tube":
            with budget(_USUAL_WORK * self.scale * (_PATIENCE if usual.method in KINDS else 1)):
                region = usual.best(lengths)
        if region := region or usual.first(sorted(set(lengths) & set(usual.outcomes))):
            with budget(_USUAL_WORK / 3 * self.scale):
                return with_reachable_states(region, usual, lengths)
            return region, usual
        if region := self.first_tube(sorted(lengths, key=self.tube_share)):
            return self._improved_tube(region, lengths), self.tubes
        if region := self.exact_set(lengths):
            return region, self.exact
        return None

    def exists(self, lengths: Sequence[int]) -> bool:
        """Tell whether `find` gives a set, by the cheapest means. False is not a proof."""
        if self.first_tube(lengths):
            return True
        # Beyond a few states, the usual kinds rarely succeed where the tube does not.
        if self.allows_tube and self.model.is_uncertain and self.model.nstates > FEW_STATES:
            return False
        return bool(self.usual.best(lengths))

    def finished(self, region: Region, attempts: Attempts) -> Region:
        """Return the set as users get it, with a warning if made-up bounds cut it."""
        with budget(_IMPROVING_WORK * self.scale), suppress(DesignError, NoRobustSet):
            region = with_equilibria(region)
        bounding.warn_of_box(region.model, attempts.cutting(region.step.length))
        return region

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
        """Return the share of the limits that a tube takes for a hold. It is found with no LP."""
        if length not in self._shares:
            share, tubes = np.inf, self.tubes
            if self.allows_tube and self.request.contraction:
                with budget(_TUBE_WORK / 4 * self.scale), suppress(DesignError, NoRobustSet):
                    step = tubes.task(length).step.against(tubes.request.ultimate_bound or 1.0)
                    share = least_share(step, self.request.contraction)
            spend(0)  # If it was an enclosing budget that ran out, nothing is known yet.
            self._shares[length] = share
        return self._shares[length]

    def first_tube(self, lengths: Sequence[int]) -> Region | None:
        """Return the tube set of the first of these holds that has one."""
        with budget(_TUBE_WORK * self.scale * (_PATIENCE if self.usual.method == "tube" else 1)):
            for length in lengths:
                if self.tube_share(length) < MOST_SHARE and (region := self.tubes.at(length)):
                    return region
        return None

    def exact_set(self, lengths: Sequence[int]) -> Region | None:
        """Return the exact set of the first of these holds that has one within the budget."""
        if self.usual.method in KINDS or self.model.nstates > MOST_EXACT_STATES:
            return None
        with budget(_EXACT_WORK):
            if region := self.exact.first(lengths):
                region.has_default_bound = self.request.ultimate_bound is None
                return region
        return None

    def _improved_tube(self, region: Region, lengths: Sequence[int]) -> Region:
        """Return the tube of the best hold and the default ultimate bound, as work allows."""
        work = _IMPROVING_WORK * self.scale * (_PATIENCE if self.usual.method == "tube" else 1)
        feasible = [length for length in lengths if self.tube_share(length) < MOST_SHARE]
        with budget(2 * work):
            region = self.tubes.best(feasible, len(self.tubes.outcomes) + _MOST_TUBES) or region
        if self.request.ultimate_bound is None:
            region.has_default_bound = True
            with budget(work):
                region = self.tubes.with_bound(None).at(region.step.length) or region
        return region
