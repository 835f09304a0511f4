"""The sets that one method gives for holds of different lengths, each built at most once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from ... import tolerances
from ...arrays import Mask
from ...errors import DesignError, NoRobustSet
from ...lp.work import uncounted
from ...model.scaled import Model
from ...model.step import Step, check_growth, check_modes
from ...progress import Bar
from ..coverage import relative_reach
from ..kinds import KINDS, build
from ..region import Region
from ..request import MOST_INTERVAL, Request, SetTask
from . import bounding
from .ranking import Ranking
from .refusals import state_error

#: Exact robust sets are cheap for a plant with up to the first number of states besides its past
#: inputs, and likely to be affordable with up to the second number in all.
FEW_OWN_STATES, FEW_STATES = 2, 4

#: If the estimates find no hold that has a set, exact sets are still tried for this many holds.
_LAST_TRIES = 3

#: Wider made-up bounds must bring the gauge of a required state below this share of what it was.
_PROGRESS = 0.8


class Attempts:
    """Builds sets on demand, and remembers each result.

    Attributes
    ----------
    outcomes : dict
        By the length of the hold, the set or the reason why there is none.
    tasks : dict
        By the length of the hold, its task and the sides on which made-up bounds cut its set.
    """

    def __init__(
        self, model: Model, request: Request, method: str, fallback: str, bar: Bar
    ) -> None:
        self.model, self.request = model, request
        self.method, self.fallback, self.bar = method, fallback, bar
        self.outcomes: dict[int, Region | DesignError | NoRobustSet] = {}
        self.tasks: dict[int, tuple[SetTask, Mask]] = {}
        self._rankings: dict[tuple[int, ...], Ranking] = {}

    def with_bound(self, ultimate_bound: float | None) -> "Attempts":
        """Return the attempts for another ultimate bound, which reuse the work common to both."""
        request = replace(self.request, ultimate_bound=ultimate_bound)
        other = Attempts(self.model, request, self.method, self.fallback, self.bar)
        other.tasks = self.tasks
        return other

    @property
    def is_noise_too_wide(self) -> bool:
        """Whether the noise alone spans the way from the set point to a limit."""
        return bool((self.model.noise.support(-self.model.state_rows) >= 1).any())

    def at(self, length: int) -> Region | None:
        """Return the set for one hold, if there is one."""
        if length not in self.outcomes:
            try:
                self.outcomes[length] = self._attempt(length)
            except (DesignError, NoRobustSet) as error:
                self.outcomes[length] = error
        outcome = self.outcomes[length]
        return outcome if isinstance(outcome, Region) else None

    def first(self, lengths: Iterable[int]) -> Region | None:
        """Return the set of the first of these holds that has one."""
        return next(filter(None, map(self.at, lengths)), None)

    def best(self, lengths: Sequence[int], most: int = MOST_INTERVAL) -> Region | None:
        """Return the set that min_interval="auto" takes among these holds, after `most` builds."""
        if len(lengths) == 1:
            return self.at(lengths[0])
        if not lengths or self.is_noise_too_wide:
            return None
        model, at, ranking = self.model, self._limited(most), self.ranking(lengths)
        tries_exact = self.method == "exact" or self.method not in KINDS
        exact = tries_exact and model.is_uncertain and model.nstates <= FEW_STATES
        optimistic = self.method == "tube" or (exact and model.plant.own_states <= FEW_OWN_STATES)
        if region := ranking.choose(at, optimistic):
            return region
        tries = ranking.most_promising()[: _LAST_TRIES if exact else 1]
        return next(filter(None, map(at, tries)), None)

    def furthest_built(self) -> Region | None:
        """Return the set with the most reach among those built so far, for a search cut short."""
        built = [each for each in self.outcomes.values() if isinstance(each, Region)]
        with uncounted():
            return max(built, key=lambda each: relative_reach(each, built[0]), default=None)

    def ranking(self, lengths: Sequence[int]) -> Ranking:
        """Return the estimates for these holds."""
        if tuple(lengths) not in self._rankings:
            self._rankings[tuple(lengths)] = Ranking(self.model, self.request, lengths)
        return self._rankings[tuple(lengths)]

    def task(self, length: int) -> SetTask:
        """Return the task for a hold, or raise if no set of any kind can exist for it."""
        if length not in self.tasks:
            check_growth(step := Step(self.model, length))
            floor = check_modes(step, self.request.contraction)
            if self.is_noise_too_wide:
                raise NoRobustSet
            model, cutting = bounding.close(self.model, length, self.request.contraction)
            step = step if model is self.model else Step(model, length)
            task = SetTask(step, self.request, floor, self.method == "exact", self.bar)
            self.tasks[length] = task, cutting
        return replace(self.tasks[length][0], request=self.request)

    def _limited(self, most: int) -> Callable[[int], Region | None]:
        def at(length: int) -> Region | None:
            return self.at(length) if length in self.outcomes or len(self.outcomes) < most else None

        return at

    def _attempt(self, length: int) -> Region:
        task = first = self.task(length)
        cut_sides, worst = self.tasks[length][1], np.inf
        is_cut = cut_sides.any()
        while True:
            try:
                region = build(task, self.method, self.fallback)
            except NoRobustSet:
                # The made-up bounds may be too near for the disturbance. They are widened once.
                if not is_cut or task is not first:
                    raise
            else:
                before, worst = worst, task.worst_gauge(region)
                if worst <= 1 + tolerances.BOUNDARY:
                    break
                if not is_cut or worst >= _PROGRESS * before:
                    raise state_error(region, self.request, self.method)
            wider = Step(bounding.widened(task.step.model), length)
            task = replace(task, step=wider, nominal_rollouts={})
        region.check_rounding()
        region.has_default_bound = self.request.ultimate_bound is None
        region.is_maximal, region.cut_sides = region.is_maximal and not is_cut, cut_sides
        return region
