"""From a plant and the user's wishes to a certified set, or to the reason why there is none."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from ... import tolerances
from ...errors import (
    DesignError,
    ExactTooCostly,
    LostControl,
    NoRobustSet,
    StateLeftOut,
    stack_level,
)
from ...model.kalman import slowed
from ...model.modes import check_growth, check_modes
from ...model.record import PlantRecord
from ...model.scaled import Model
from ...model.step import Step
from ...model.transforms import less_disturbed
from ...progress import Bar, progress_bar
from ..kinds import build
from ..region import Region
from ..request import MOST_INTERVAL, Request, least_interval
from ..task import SetTask
from . import bounding
from .ranking import Ranking
from .refusals import (
    disturbance_error,
    slower_contraction,
    slower_observer,
    state_error,
    with_advice,
)

#: Exact robust sets are cheap for a plant with up to the first number of its own states, and
#: likely to be affordable with up to the second number in all.
_FEW_OWN, _FEW = 2, 4

#: How many holds are built although their estimates give no hope.
_LAST_TRIES = 3

#: A refusal tries an observer, and a contraction, that are about this many times slower.
_SLOWER = 10


def design_set(
    plant: PlantRecord, request: Request, method: str, fallback: str, progress: bool | None
) -> Region:
    """Return a certified set. `fallback` is the kind that "auto" takes after the exact one."""
    with progress_bar(progress, "contractive set", "steps") as bar:
        design, lengths = Design(plant, request, method, fallback, bar), request.lengths(plant)
        if (region := design.among(lengths)) is None:
            raise design.refusal(lengths)
    return design.announced(region)


class Design:
    """The sets that one request gives for holds of different lengths, each built at most once.

    Attributes
    ----------
    cautions : dict
        By length, the warning for a set that made-up bounds cut.
    """

    def __init__(
        self, plant: PlantRecord, request: Request, method: str, fallback: str, bar: Bar
    ) -> None:
        self._plant, self._request, self._bar = plant, request, bar
        self._method, self._fallback = method, fallback
        self._model = request.model(plant)
        self._outcomes: dict[int, Region | DesignError | NoRobustSet] = {}
        self._rankings: dict[tuple[int, ...], Ranking] = {}
        self.cautions: dict[int, str] = {}

    def at(self, length: int) -> Region | None:
        """Return the set for one hold, if there is one."""
        if length not in self._outcomes:
            try:
                self._outcomes[length] = self._attempt(length)
            except (DesignError, NoRobustSet) as error:
                self._outcomes[length] = error
        outcome = self._outcomes[length]
        return outcome if isinstance(outcome, Region) else None

    def announced(self, region: Region) -> Region:
        """Return one of these sets, with a warning if made-up bounds cut it."""
        if caution := self.cautions.get(region.step.length):
            warnings.warn(caution, stacklevel=stack_level())
        return region

    def shortest(self, lengths: Sequence[int]) -> Region | None:
        """Return the set of the shortest hold that has one. Estimates rule out most of the rest."""
        if _is_blinded(self._model):
            return None
        likely = islice(self.ranking(lengths).likely(), _LAST_TRIES)
        return next(filter(None, map(self.at, likely)), None) or self.best(lengths)

    def among(self, lengths: Sequence[int]) -> Region | None:
        """Return the set for the one hold that the user allows, or the best of several."""
        return self.at(lengths[0]) if len(lengths) == 1 else self.best(lengths)

    def best(self, lengths: Sequence[int], most: int = MOST_INTERVAL) -> Region | None:
        """Return the set that "auto" chooses among these holds, building at most so many."""

        def at(length: int) -> Region | None:
            return (
                self.at(length) if length in self._outcomes or len(self._outcomes) < most else None
            )

        model = self._model
        if not lengths or _is_blinded(model):
            return None
        exact = model.is_uncertain and self._method in ("auto", "exact") and model.nstates <= _FEW
        ranking = self.ranking(lengths)
        if region := ranking.choose(at, exact and self._plant.own_states <= _FEW_OWN):
            return region
        tries = ranking.most_promising()[: _LAST_TRIES if exact else 1]
        return next(filter(None, map(at, tries)), None)

    def ranking(self, lengths: Sequence[int]) -> Ranking:
        """Return the estimates for these holds."""
        if tuple(lengths) not in self._rankings:
            self._rankings[tuple(lengths)] = Ranking(self._model, self._request, lengths)
        return self._rankings[tuple(lengths)]

    def refusal(self, lengths: Sequence[int]) -> DesignError:
        """Say why none of these holds has a set, and name another that has."""
        length, request = lengths[0], self._request
        if len(lengths) > 1 and not _is_blinded(self._model):
            length = self.ranking(lengths).most_promising()[0]
        self.at(length)

        def works(share: float, bound: float) -> bool:
            milder = replace(request, ultimate_bound=bound)
            return self._has_set(less_disturbed(self._plant, share), milder, [length])

        outcome = error = self._outcomes[length]
        assert not isinstance(error, Region)
        if isinstance(error, NoRobustSet):
            error = disturbance_error(Step(self._model, length), request, works)
        if len(lengths) == 1 and (other := self._other_hold(length)):
            return with_advice(error, length, other, request.max_interval)
        sentences = [f"{str(error).rstrip('.')}."]
        if len(lengths) > 1:
            sentences.append(f"No min_interval up to {lengths[-1]} was found to help.")
        if isinstance(outcome, NoRobustSet | StateLeftOut):
            sentences += filter(None, [self._gentler_design(lengths)])
        return DesignError(" ".join(sentences))

    def _has_set(self, plant: PlantRecord, request: Request, lengths: Sequence[int]) -> bool:
        with suppress(DesignError):
            other = Design(plant, request, self._method, self._fallback, self._bar)
            return bool(other.among(lengths))
        return False

    def _gentler_design(self, lengths: Sequence[int]) -> str | None:
        """Return the advice of a slower observer or contraction, if that gives a set."""
        plant, request = self._plant, self._request
        with suppress(DesignError):
            if plant.observer and self._has_set(slowed(plant, _SLOWER), request, lengths):
                return slower_observer(_SLOWER)
        slower = replace(request, contraction=round(1 - (1 - request.contraction) / _SLOWER, 12))
        if 0 < request.contraction < slower.contraction < 1 and self._has_set(
            plant, slower, lengths
        ):
            return slower_contraction(slower.contraction)
        return None

    def _other_hold(self, length: int) -> int | None:
        """Return a hold that has a set, by preference one that the given max_interval allows."""
        if isinstance(self._outcomes[length], ExactTooCostly):  # Each try could take as long.
            return None
        if isinstance(self._outcomes[length], LostControl):
            allowed = range(
                least_interval(self._plant), 1 + (self._request.max_interval or MOST_INTERVAL)
            )
            for near in (length + 1, length - 1):
                if near in allowed and self.at(near):
                    return near
        for longest in dict.fromkeys([self._request.max_interval, None]):
            ladder = replace(self._request, max_interval=longest).ladder(self._plant)
            if ladder != [length] and (region := self.best(ladder)):
                return region.step.length
        return None

    def _attempt(self, length: int) -> Region:
        model, request, worst = self._model, self._request, np.inf
        check_growth(step := Step(model, length))
        floor = check_modes(step, request.contraction)
        if _is_blinded(model):
            raise NoRobustSet
        first, cutting = bounding.close(model, length, request.contraction)
        model = first
        while True:
            task = SetTask(Step(model, length), request, floor, self._method == "exact", self._bar)
            try:
                region = build(task, self._method, self._fallback)
            except NoRobustSet:
                # It may be the made-up bounds that leave no room for the disturbance.
                if not cutting.any() or model is not first:
                    raise
                model = bounding.widened(model)
                continue
            before, worst = worst, task.worst_gauge(region)
            if worst <= 1 + tolerances.BOUNDARY:
                break
            # Wider made-up bounds help only while it is they that keep a state out.
            if not cutting.any() or worst >= 0.8 * before:
                raise state_error(region, request.containing, self._method)
            model = bounding.widened(model)
        region.check_rounding()
        region.has_default_bound = request.ultimate_bound is None
        if cutting.any():
            region.is_maximal = False
            self.cautions[length] = bounding.describe_box(model, cutting)
        return region


def _is_blinded(model: Model) -> bool:
    """Whether the noise alone spans the way from the set point to a limit."""
    return bool((model.noise.support(-model.state_rows) >= 1).any())
