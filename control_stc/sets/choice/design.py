"""From a plant and a request to a certified set, or to the reason why there is none."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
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
from . import bounding
from .advice import refusal
from .ranking import Ranking
from .search import SetSearch, settles_soon

#: A hold is cheap if its LQR costs at most this many times that of the least hold allowed.
_CHEAP = 1.1

#: The contractions to choose among. The last shrinks about as fast as the first does over a hold
#: that is a hundred times longer.
_CONTRACTIONS = (0.99, 0.999, 0.9999)

#: The yardsticks of work for finding a set for `self_triggered`, and for `mpc`. Both include the
#: advice of a refusal, and the latter a second set point. Improving on a set has its own work.
_REACH_WORK, _COST_WORK = 220, 130

#: Those of `mpc` for choosing the contraction, for the first hold, and for one set point.
_ESTIMATE_WORK, _FIRST_WORK, _SETPOINT_WORK = 15, 70, 90

#: Those for a set within far bounds, which must keep this share of the first set's reach.
_FURTHER_WORK, _KEPT = 50, 0.99

Stage = Callable[[SetSearch, Sequence[int]], Region | None]

#: The stages of a design, of which the first that finds a set ends it. `mpc` wants a short hold,
#: and comes to its stages only if the hold that suits its cost has no set.
_FOR_REACH: list[Stage] = [SetSearch.best_usual, SetSearch.best_tube, SetSearch.exact_set]
_FOR_COST: list[Stage] = [SetSearch.shortest_usual, SetSearch.first_tube, SetSearch.exact_set]


def _first_set(stages: list[Stage], search: SetSearch, lengths: Sequence[int]) -> Region | None:
    return next(filter(None, (stage(search, lengths) for stage in stages)), None)


def design_set(
    plant: PlantRecord, request: Request, method: str, fallback: str, progress: bool | None
) -> Region:
    """Return a certified set. `fallback` is the kind that "auto" takes after the exact one."""
    with progress_bar(progress, "contractive set", "steps") as bar:
        search = SetSearch(request.model(plant), request, method, fallback, bar)
        with budget(_REACH_WORK * search.scale * search.patience):
            if not (region := _first_set(_FOR_REACH, search, lengths := request.lengths(plant))):
                raise refusal(plant, search, lengths)
        return search.finished(region)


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
            model = requests[0].model(plant)
            return [SetSearch(model, each, FURTHEST, "lifted", bar) for each in requests]

        def find(searches: list[SetSearch]) -> Region | None:
            model = searches[0].model
            cheap = _cheap_holds(model, lengths, hold_cost)
            first = next((length for length in cheap if settles_soon(model, length)), cheap[-1])
            return _at_hold(searches, first) or _first_set(_FOR_COST, searches[-1], lengths)

        searches = searches_about(request.setpoint)
        # The budget ends the stages inside it, each of which then gives None.
        with budget(_COST_WORK * searches[0].scale):
            region = searches[0].within(_SETPOINT_WORK, partial(find, searches))
            if not region and (setpoint := other_setpoint()) is not None:
                searches = searches_about(setpoint)
                region = searches[0].within(_SETPOINT_WORK, partial(find, searches))
            if not region:
                raise refusal(plant, searches[-1], lengths)
        further = searches[0].within(_FURTHER_WORK, partial(_further_out, searches, region))
        return searches[0].finished(further or region)


def _further_out(searches: list[SetSearch], region: Region) -> Region | None:
    """Return a set whose made-up bounds stand far out, if there is one that loses no reach."""
    if (model := bounding.out_of_the_way(region.model, region.cut_sides)) is None:
        return None
    # With far bounds, the last contraction would make the terminal set very large.
    most = max(region.contraction, _CONTRACTIONS[1])
    usable = [each for each in searches if region.contraction <= each.request.contraction <= most]
    further = _at_hold([each.varied(model, each.request) for each in usable], region.step.length)
    return further if further and kept_reach(further, region) >= _KEPT else None


def _at_hold(searches: list[SetSearch], length: int) -> Region | None:
    """Return the set for one hold. The searches are in order of their contraction."""

    def built() -> Region | None:
        least = searches[0].within(_ESTIMATE_WORK, partial(_least_contraction, searches, length))
        tries = dict.fromkeys([least or searches[-1], searches[-1]])
        sets = (search.usual.at(length) for search in tries if not search.is_hopeless([length]))
        return next(filter(None, sets), None)

    return searches[0].within(_FIRST_WORK, built)


def _least_contraction(searches: list[SetSearch], length: int) -> SetSearch:
    """Return the first search whose contraction seems to cost a hold's set hardly any reach."""
    ranking = Ranking(searches[0].model, searches[0].request, [length])
    keeping = (each for each in searches[:-1] if ranking.keeps_reach(each.request.contraction))
    return next(keeping, searches[-1])


def _cheap_holds(
    model: Model, lengths: Sequence[int], hold_cost: Callable[[Model, int], float]
) -> list[int]:
    """Return the first of the holds, and those after it that cost little more."""
    most = _CHEAP * hold_cost(model, lengths[0]) if len(lengths) > 1 else np.inf
    cheap = takewhile(lambda length: hold_cost(model, length) <= most < np.inf, lengths[1:])
    return [lengths[0], *cheap]
