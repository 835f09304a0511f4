"""What the designs of all kinds of set share: their task, and the choice of an ultimate bound."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from typing import TypeVar

import numpy as np

from .. import tolerances
from ..errors import NoRobustSet, OverBudget
from ..model.step import Step
from ..progress import Bar
from .coverage import seeded_directions
from .region import Region
from .request import ULTIMATE_BOUNDS, Request, required_states

#: The default ultimate bound is the least that keeps this share of the mean reach.
_KEPT = 0.98

#: A set that misses a test by this factor is not looked at further, and the rays of a first look.
_HOPELESS, _FIRST_RAYS = 1.5, 12

_Set = TypeVar("_Set", bound=Region)


class SetTask:
    """One attempt at a set, for a step with no disturbance yet.

    Attributes
    ----------
    floor : float
        The largest uncontrollable mode of the step, which every factor must stay above.
    required : array
        The measurements that the set must hold, in the user's units.
    patient : bool
        Whether this kind was asked for by name, and so may take longer.
    """

    def __init__(self, step: Step, request: Request, floor: float, patient: bool, bar: Bar) -> None:
        self.step, self.request, self.floor, self.patient, self.bar = (
            step,
            request,
            floor,
            patient,
            bar,
        )
        self.required = required_states(step.model, request.containing)

    def worst_gauge(self, region: Region) -> float:
        """Return the largest gauge of a required state."""
        return float(region.state_gauges(self.required).max()) if len(self.required) else 0.0

    def holds_required(self, region: Region) -> bool:
        return self.worst_gauge(region) <= 1 + tolerances.BOUNDARY

    def choose(self, attempt: Callable[[float], _Set]) -> _Set:
        """Return the set for the given ultimate bound, or for the least one that costs little."""
        if not self.step.model.is_uncertain:
            return attempt(0.0)
        if self.request.contraction == 1 or self.request.ultimate_bound is not None:
            return attempt(self.request.ultimate_bound or 1.0)
        built = cache(attempt)
        try:
            nominal = attempt(0.0)
        except OverBudget:
            nominal = built(1.0)  # The mildest robust set is the nearest thing to it.
        if self.worst_gauge(nominal) > _HOPELESS:
            return built(1.0)
        rays = seeded_directions(nominal.gauges, self.step.model.nstates, 64)
        states = nominal.model.unscaled(rays / nominal.gauges(rays)[:, None])

        def costs_little(bound: float) -> bool:
            try:
                region = built(bound)
            except (NoRobustSet, OverBudget):
                return False
            if not self.holds_required(region):
                return False
            # Each ray may be a large LP, and a few often lose more than all of them may.
            first = 1 / region.state_gauges(states[:_FIRST_RAYS])
            if (1 - first).sum() > _HOPELESS * (1 - _KEPT) * len(states):
                return False
            return np.append(first, 1 / region.state_gauges(states[_FIRST_RAYS:])).mean() > _KEPT

        # A larger bound gives a larger set, so bisection finds the least. Often it is the first.
        if costs_little(ULTIMATE_BOUNDS[0]):
            return built(ULTIMATE_BOUNDS[0])
        last = len(ULTIMATE_BOUNDS) - 1
        return built(ULTIMATE_BOUNDS[bisect_left(ULTIMATE_BOUNDS, True, 1, last, key=costs_little)])
