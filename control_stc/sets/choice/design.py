"""From a plant and a request to a certified set, or to the reason why there is none."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from ...lp.work import budget
from ...model.record import PlantRecord
from ...model.scaled import Model
from ...progress import progress_bar
from ..coverage import kept_reach
from ..kinds import FURTHEST
from ..region import Region
from ..request import Request
from ..tube_design import MOST_SHARE
from . import bounding
from .advice import refusal
from .attempts import Attempts
from .ranking import Ranking
from .search import DESIGN_WORK, SetSearch, settles_soon

#: A hold is cheap if its LQR costs at most this many times that of the least hold allowed.
_CHEAP = 1.1

#: The contractions to choose among. The last shrinks about as fast as the first does over a hold
#: that is a hundred times longer.
_CONTRACTIONS = (0.99, 0.999, 0.9999)

#: The yardsticks of work for choosing the contraction, for the first hold, for the search among
#: the other holds from the shortest up, and for the whole search about one set point.
_ESTIMATE_WORK, _FIRST_WORK, _OTHERS_WORK, _SETPOINT_WORK = 15, 70, 40, 90

#: Those for the whole design, with a second set point and the advice of a refusal.
_DESIGN_WORK = 130

#: Those for a set within far bounds, which must keep this share of the first set's reach.
_FURTHER_WORK, _KEPT = 50, 0.99


def design_set(
    plant: PlantRecord, request: Request, method: str, fallback: str, progress: bool | None
) -> Region:
    """Return a certified set. `fallback` is the kind that "auto" takes after the exact one."""
    with progress_bar(progress, "contractive set", "steps") as bar:
        search = SetSearch(request.model(plant), request, method, fallback, bar)
        with budget(DESIGN_WORK * search.scale * search.patience):
            found = search.find(lengths := request.lengths(plant))
            if not found:
                raise refusal(plant, search, lengths)
        return search.finished(*found)


def design_for_cost(
    plant: PlantRecord,
    request: Request,
    hold_cost: Callable[[Model, int], float],
    free_contraction: bool,
    progress: bool | None,
    other_setpoint: Callable[[], object] = lambda: None,
) -> Region:
    """Return a certified set whose hold is short for a cost.

    `hold_cost` gives the mean cost of the LQR that holds its input for so many samples, as a
    multiple of the every-sample LQR's. With `free_contraction`, the request's contraction is
    raised where that gives more reach, or is needed for a set. If there is no set about the
    request's set point, `other_setpoint` may give a second one to try.
    """
    lengths, factors = request.lengths(plant), [request.contraction]
    factors += [each for each in _CONTRACTIONS if free_contraction and each > request.contraction]
    with progress_bar(progress, "contractive set", "steps") as bar:

        def searches_about(setpoint: object) -> list[SetSearch]:
            requests = [replace(request, contraction=each, setpoint=setpoint) for each in factors]
            model = bounding.reachable(requests[0].model(plant))
            return [SetSearch(model, each, FURTHEST, "lifted", bar) for each in requests]

        searches = searches_about(request.setpoint)
        with budget(_DESIGN_WORK * searches[0].scale):
            found = _find(searches, lengths, hold_cost)
            if not found and (setpoint := other_setpoint()) is not None:
                searches = searches_about(setpoint)
                found = _find(searches, lengths, hold_cost)
            if not found:
                raise refusal(plant, searches[-1], lengths)
        return searches[0].finished(*_further_out(searches, *found))


def _further_out(
    searches: list[SetSearch], region: Region, attempts: Attempts
) -> tuple[Region, Attempts]:
    """Design again with made-up bounds far out, and keep that set if it loses no reach."""
    length = region.step.length
    if (model := bounding.out_of_the_way(region.model, attempts.cutting(length))) is None:
        return region, attempts
    # With far bounds, the last contraction would make the terminal set very large.
    most = max(region.contraction, _CONTRACTIONS[1])
    usable = [each for each in searches if region.contraction <= each.request.contraction <= most]
    with budget(_FURTHER_WORK * searches[0].scale):
        found = _at_hold([each.varied(model, each.request) for each in usable], length)
        if found and kept_reach(found[0], region) >= _KEPT:
            return found
    return region, attempts


def _find(
    searches: list[SetSearch], lengths: Sequence[int], hold_cost: Callable[[Model, int], float]
) -> tuple[Region, Attempts] | None:
    """Return a set and the attempts that gave it. The searches are in order of contraction."""
    model, slowest = searches[0].model, searches[-1]
    with budget(_SETPOINT_WORK * slowest.scale):
        cheap = _cheap_holds(model, lengths, hold_cost)
        first = next((length for length in cheap if settles_soon(model, length)), cheap[-1])
        return _at_hold(searches, first) or _shortest(slowest, lengths)
    return None


def _at_hold(searches: list[SetSearch], length: int) -> tuple[Region, Attempts] | None:
    """Return the set for one hold, with the least contraction that serves."""
    with budget(_FIRST_WORK * searches[0].scale):
        for search in dict.fromkeys([_least_contraction(searches, length), searches[-1]]):
            if not search.is_hopeless([length]) and (region := search.usual.at(length)):
                return region, search.usual
    return None


def _least_contraction(searches: list[SetSearch], length: int) -> SetSearch:
    """Return the first search whose contraction seems to cost a hold's set hardly any reach."""
    with budget(_ESTIMATE_WORK * searches[0].scale):
        ranking = Ranking(searches[0].model, searches[0].request, [length])
        for search in searches[:-1]:
            if ranking.keeps_reach(search.request.contraction):
                return search
    return searches[-1]


def _shortest(search: SetSearch, lengths: Sequence[int]) -> tuple[Region, Attempts] | None:
    """Return the set of the shortest hold that has one, and the attempts that gave it."""
    usual = search.usual
    with budget(_OTHERS_WORK * search.scale):
        for length in search.likely(lengths):
            has_tube = search.rests_on_tube and search.tube_share(length) < MOST_SHARE
            if (has_tube or not search.rests_on_tube) and (region := usual.at(length)):
                return region, usual
    if region := search.first_tube(lengths):
        return region, search.tubes
    return (region, search.exact) if (region := search.exact_set(lengths)) else None


def _cheap_holds(
    model: Model, lengths: Sequence[int], hold_cost: Callable[[Model, int], float]
) -> list[int]:
    """Return the first of the holds, and those after it that cost little more."""
    most = _CHEAP * hold_cost(model, lengths[0]) if len(lengths) > 1 else np.inf
    cheap = takewhile(lambda length: hold_cost(model, length) <= most < np.inf, lengths[1:])
    return [lengths[0], *cheap]
