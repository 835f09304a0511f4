"""The set of `mpc`: its hold follows the cost, and its reach comes from the contraction."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

import numpy as np

from ...errors import DesignError
from ...lp.work import budget
from ...model.modes import check_growth
from ...model.record import PlantRecord
from ...model.scaled import Model
from ...model.step import Step
from ...progress import progress_bar
from ..kinds import FURTHEST
from ..lifted.rollout import Loop
from ..region import Region
from ..request import Request
from ..tube.gains import MOST_SHARE
from . import bounding
from .advice import refusal
from .attempts import FEW_STATES, Attempts
from .ranking import Ranking
from .search import SetSearch, work_scale

#: A hold is cheap if its LQR costs at most this many times that of the least hold allowed.
_CHEAP = 1.1

#: A set is quick to design and to use if the plant's time constant is at most this many holds.
_HOLDS_TO_SETTLE = 25

#: The contractions to choose among. The last shrinks about as fast as the first does over a hold
#: that is a hundred times longer.
_CONTRACTIONS = (0.99, 0.999, 0.9999)

#: The yardsticks of work for choosing the contraction, and for each stage of the search.
_ESTIMATE_WORK, _HOLD_WORK = 15, 55


def design_for_cost(
    plant: PlantRecord,
    request: Request,
    hold_cost: Callable[[Model, int], float],
    free_contraction: bool,
    progress: bool | None,
) -> Region:
    """Return a certified set whose hold is short for a cost.

    `hold_cost` gives the mean cost of the LQR that holds its input for so many samples, as a
    multiple of the every-sample LQR's. With `free_contraction`, the request's contraction is
    raised where that gives more reach, or is needed for a set.
    """
    model, lengths = bounding.reachable(request.model(plant)), request.lengths(plant)
    cheap = _cheap_holds(model, lengths, hold_cost)
    first = next((length for length in cheap if _settles_soon(model, length)), cheap[-1])
    factors = [request.contraction]
    factors += [each for each in _CONTRACTIONS if free_contraction and each > request.contraction]
    factor = factors[-1]
    with budget(_ESTIMATE_WORK * work_scale(model)):
        factor = Ranking(model, request, [first]).least_contraction(factors)
    with progress_bar(progress, "contractive set", "steps") as bar:
        for contraction in dict.fromkeys([factor, factors[-1]]):
            slower = replace(request, contraction=contraction)
            search = SetSearch(model, slower, FURTHEST, "lifted", bar)
            with budget(_HOLD_WORK * search.scale):
                search.usual.at(first)
            if search.usual.outcomes and (region := search.usual.at(first)):
                return search.finished(region, search.usual)
        if found := _shortest(search, lengths):
            return search.finished(*found)
        raise refusal(plant, search, lengths)


def _shortest(search: SetSearch, lengths: Sequence[int]) -> tuple[Region, Attempts] | None:
    """Return the set of the shortest hold that has one, and the attempts that gave it."""
    usual, is_small = search.usual, search.model.nstates <= FEW_STATES
    with budget(_HOLD_WORK * search.scale):
        # An exact set may exist where no tube does, and is quick to try for a small plant.
        likely = usual.ranking(lengths).likely() if len(search.request.containing) else lengths
        for length in likely:
            if (is_small or search.tube_share(length) < MOST_SHARE) and (
                region := usual.at(length)
            ):
                return region, usual
    if region := search.first_tube(sorted(lengths, key=search.tube_share)):
        return region, search.tubes
    return (region, search.exact) if (region := search.exact_set(lengths)) else None


def _cheap_holds(
    model: Model, lengths: Sequence[int], hold_cost: Callable[[Model, int], float]
) -> list[int]:
    """Return the first of the holds, and those after it that cost little more."""
    most = _CHEAP * hold_cost(model, lengths[0]) if len(lengths) > 1 else np.inf
    cheap = takewhile(lambda length: hold_cost(model, length) <= most < np.inf, lengths[1:])
    return [lengths[0], *cheap]


def _settles_soon(model: Model, length: int) -> bool:
    """Whether an LQR that weighs each signal by its range settles within a few dozen holds."""
    with suppress(DesignError):
        check_growth(step := Step(model, length))
        slowest = np.abs(np.linalg.eigvals(Loop.lqr(step, 1.0).closed)).max()
        return bool(slowest <= np.exp(-1 / _HOLDS_TO_SETTLE))
    return False
