"""From a plant and the user's wishes to a certified set, or to the reason why there is none."""

import warnings
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

import numpy as np

from .. import tolerances
from ..errors import DesignError
from ..model.modes import check_modes
from ..model.record import PlantRecord
from ..model.scaled import Model
from ..model.transforms import calmer
from ..progress import progress_bar
from . import fence
from .base import ContractiveSet
from .coverage import seeded_directions
from .failures import NoRobustSet, OverBudget
from .lifted import LiftedSet, first_rollout, grown, nominal_factor, robust_set
from .recursion import exact_set
from .refusals import disturbance_error, state_error
from .request import ULTIMATE_BOUNDS, Request, required_states
from .rollout import ILL_CONDITIONED
from .trajectories import vertex_set

#: The default ultimate bound is the least that keeps this share of the mean reach.
_KEPT = 0.98

#: A vertex set follows a lifted set whose factor is smaller by this share of the room below 1, or
#: above the uncontrollable modes. That costs about this share of its reach along an integrator,
#: and lets it leave out most points of a slow trajectory. The second is for made-up bounds.
_SPARE, _FENCED_SPARE = 0.03, 0.1

_Set = TypeVar("_Set", bound=ContractiveSet)


def design_set(
    plant: PlantRecord, request: Request, method: str, fallback: str, progress: bool | None
) -> ContractiveSet:
    """Return a certified set. `fallback` is the kind that "auto" takes after the exact one."""
    model = request.model(plant)
    floor = check_modes(model, request.contraction)

    def attempt(model: Model, request: Request) -> tuple[ContractiveSet, Model, np.ndarray]:
        model, cutting = _fenced(model, request)
        worst = np.inf
        while True:
            design = _Design(model, request, floor, bar)
            region = design.build(method, fallback)
            before, worst = worst, design.worst_gauge(region)
            if worst <= 1 + tolerances.BOUNDARY:
                return region, model, cutting
            # Wider made-up bounds help only while it is they that keep a state out.
            if not cutting.any() or worst >= 0.8 * before:
                raise state_error(region, request.containing)
            model = fence.widened(model)

    def works(share: float, bound: float) -> bool:
        milder = replace(request, ultimate_bound=bound)
        try:
            attempt(milder.model(calmer(plant, share)), milder)
        except (NoRobustSet, DesignError):
            return False
        return True

    with progress_bar(progress, "contractive set", "steps") as bar:
        try:
            region, model, cutting = attempt(model, request)
        except NoRobustSet:
            raise disturbance_error(model, request, works) from None
    if cutting.any():
        region._is_maximal = False
        warnings.warn(fence.describe_fence(model, cutting), stacklevel=3)
    return region


def _fenced(model: Model, request: Request) -> tuple[Model, np.ndarray]:
    if (model.noise.support(-model.state_rows) >= 1).any():
        raise NoRobustSet
    return fence.close(model, request.contraction)


class _Design:
    """The attempts at a set for one model."""

    def __init__(self, model: Model, request: Request, floor: float, bar: Any) -> None:
        self._model, self._request, self._floor, self._bar = model, request, floor, bar
        self._contraction = request.contraction
        self._required = required_states(model, request.containing)

    def build(self, method: str, fallback: str) -> ContractiveSet:
        """Return a certified set, which may still miss a required state."""
        model, contraction, floor, bar = self._model, self._contraction, self._floor, self._bar
        if method in ("auto", "exact"):
            patient = method == "exact"
            try:
                return self._choose(
                    lambda mu: exact_set(model, contraction, mu, floor, patient, bar)
                )
            except OverBudget as reason:
                if contraction == 0:
                    raise DesignError(
                        f"contraction 0 needs the exact recursion, which is over its budget: "
                        f"{reason}. Use a contraction above 0."
                    ) from None
                if patient:
                    raise DesignError(
                        f'the exact recursion is over its budget: {reason}. Use method="lifted" '
                        'for the online controller, method="vertices" for either, or "auto".'
                    ) from None
            method = fallback
        if contraction == 0:
            raise DesignError(
                'contraction 0 needs the exact set; use a larger one, or method="exact"'
            )
        region = self._vertices() if method == "vertices" else self._lifted(contraction)
        if region.verify() > contraction + tolerances.CERTIFICATE:
            raise DesignError(ILL_CONDITIONED)
        return region

    def worst_gauge(self, region: ContractiveSet) -> float:
        """Return the largest gauge of a required state."""
        return float(region.gauge(self._required).max()) if len(self._required) else 0.0

    def _holds_required(self, region: ContractiveSet) -> bool:
        return self.worst_gauge(region) <= 1 + tolerances.BOUNDARY

    def _lifted(self, contraction: float) -> LiftedSet:
        floor, required, bar = self._floor, self._required, self._bar
        first = first_rollout(self._model, nominal_factor(contraction, floor))
        nominal = grown(first, required, bar)

        def attempt(bound: float) -> LiftedSet:
            if not bound:
                return LiftedSet(nominal, contraction, bound)
            try:
                return robust_set(nominal, contraction, bound, floor, required, bar)
            except DesignError:  # The factor fell until the set was too thin to compute with.
                raise NoRobustSet from None

        return self._choose(attempt)

    def _vertices(self) -> ContractiveSet:
        contraction, required, bar = self._contraction, self._required, self._bar
        share = _SPARE if np.isfinite(self._model.state_extents).all() else _FENCED_SPARE
        if spare := share * min(1 - contraction, contraction - self._floor):
            with suppress(NoRobustSet, DesignError):
                if self._holds_required(lifted := self._lifted(contraction - spare)):
                    return vertex_set(lifted, contraction, required, bar)
        if self._holds_required(lifted := self._lifted(contraction)):
            return vertex_set(lifted, contraction, required, bar)
        return lifted

    def _choose(self, attempt: Callable[[float], _Set]) -> _Set:
        """Return the set for the given ultimate bound, or for the least one that costs little."""
        if not self._model.is_uncertain:
            return attempt(0.0)
        if self._contraction == 1 or self._request.ultimate_bound is not None:
            return attempt(self._request.ultimate_bound or 1.0)
        built = cache(attempt)
        try:
            nominal = attempt(0.0)
        except OverBudget:
            nominal = built(1.0)  # The mildest robust set is the nearest thing to it.
        rays = seeded_directions(nominal._gauges, self._model.nstates, 64)
        states = nominal._model.unscaled(rays / nominal._gauges(rays)[:, None])

        def costs_little(bound: float) -> bool:
            try:
                region = built(bound)
            except (NoRobustSet, OverBudget):
                return False
            return (1 / region.gauge(states)).mean() > _KEPT and self._holds_required(region)

        # A larger bound gives a larger set, so bisection finds the least. Often it is the first.
        if costs_little(ULTIMATE_BOUNDS[0]):
            return built(ULTIMATE_BOUNDS[0])
        last = len(ULTIMATE_BOUNDS) - 1
        return built(ULTIMATE_BOUNDS[bisect_left(ULTIMATE_BOUNDS, True, 1, last, key=costs_little)])
