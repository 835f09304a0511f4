"""What the designs of all kinds of set share: their task, and the choice of an ultimate bound."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import TypeVar

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import NoRobustSet, OverBudget
from ..model.step import Step
from ..progress import Bar
from .coverage import seeded_directions
from .lifted.rollout import Rollout
from .region import Region
from .request import ULTIMATE_BOUNDS, Request

#: The default ultimate bound is the least whose set keeps this share of the mean reach that the
#: set has with no disturbance. Reach is measured along this many rays.
_KEPT, _RAYS = 0.98, 64

#: Each ray may cost a large LP, so this many are measured first.
_FIRST_RAYS = 12

#: A set that fails a test by this factor is rejected without further work.
_HOPELESS = 1.5

_Set = TypeVar("_Set", bound=Region)


@dataclass(frozen=True, eq=False)
class SetTask:
    """The task of building one set for one hold.

    Attributes
    ----------
    step : Step
        The hold, with no disturbance yet.
    floor : float
        The largest uncontrollable mode of the step, which every factor must stay above.
    patient : bool
        Whether the exact recursion gets its larger budget.
    thrifty : bool
        Whether a lifted set stops growing as soon as a longer horizon adds little reach.
    nominal_rollouts : dict
        The lifted sets with no disturbance, by factor. Tasks that differ only in their ultimate
        bound share them.
    """

    step: Step
    request: Request
    floor: float
    patient: bool
    bar: Bar
    thrifty: bool = False
    nominal_rollouts: dict[float, Rollout] = field(default_factory=dict)

    @cached_property
    def required(self) -> Array:
        """The measurements that the set must hold, in the user's units."""
        return self.request.required(self.step.model)

    def worst_gauge(self, region: Region) -> float:
        """Return the largest gauge of a required state."""
        return float(region.state_gauges(self.required).max()) if len(self.required) else 0.0

    def holds_required(self, region: Region) -> bool:
        return self.worst_gauge(region) <= 1 + tolerances.BOUNDARY

    def choose(self, attempt: Callable[[float], _Set]) -> _Set:
        """Return the set for the given ultimate bound, or for the least one that costs little.

        `attempt` builds the set for an ultimate bound, where 0 stands for no disturbance.
        """
        if not self.step.model.is_uncertain:
            return attempt(0.0)
        if self.request.contraction == 1 or self.request.ultimate_bound is not None:
            return attempt(self.request.ultimate_bound or 1.0)
        built = cache(attempt)
        try:
            nominal = attempt(0.0)
        except OverBudget:
            nominal = built(1.0)  # The bound 1 gives the largest of the robust sets.
        if self.worst_gauge(nominal) > _HOPELESS:
            return built(1.0)
        rays = seeded_directions(nominal.gauges, self.step.model.nstates, _RAYS)
        states = nominal.model.unscaled(rays / nominal.gauges(rays)[:, None])

        def costs_little(bound: float) -> bool:
            try:
                region = built(bound)
            except (NoRobustSet, OverBudget):
                return False
            if not self.holds_required(region):
                return False
            # Often the first rays alone lose more reach than all the rays together may.
            first = 1 / region.state_gauges(states[:_FIRST_RAYS])
            if (1 - first).sum() > _HOPELESS * (1 - _KEPT) * len(states):
                return False
            return np.append(first, 1 / region.state_gauges(states[_FIRST_RAYS:])).mean() > _KEPT

        # A larger bound gives a larger set, so bisection finds the least. Often it is the first.
        if costs_little(ULTIMATE_BOUNDS[0]):
            return built(ULTIMATE_BOUNDS[0])
        last = len(ULTIMATE_BOUNDS) - 1
        return built(ULTIMATE_BOUNDS[bisect_left(ULTIMATE_BOUNDS, True, 1, last, key=costs_little)])
