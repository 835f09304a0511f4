"""From a plant and the user's wishes to a certified set, or to the reason why there is none."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import DesignError
from ..model.modes import check_modes
from ..model.record import PlantRecord
from ..model.scaled import Model, build_model
from ..model.setpoint import equilibrium
from ..progress import progress_bar
from . import fence
from .base import ContractiveSet
from .coverage import outer_bound, seeded_directions
from .failures import NoRobustSet, OverBudget
from .lifted import LiftedSet, first_rollout, grown, nominal_factor, robust_set
from .recursion import exact_set
from .rollout import ILL_CONDITIONED
from .trajectories import vertex_set

#: The default ultimate bound is the least of these that keeps this share of the mean reach.
ULTIMATE_BOUNDS, _KEPT = (1.0, 0.5, 0.2, 0.1, 0.05), 0.98

_Set = TypeVar("_Set", bound=ContractiveSet)


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments that say which set is wanted."""

    contraction: float
    containing: Array
    ultimate_bound: float | None
    setpoint: Any

    def model(self, plant: PlantRecord) -> Model:
        """Return the plant about the set point, if the ultimate bound can be meant for it."""
        origin = equilibrium(plant, self.setpoint)
        model = build_model(plant, origin, self.containing, self.contraction)
        if model.is_uncertain and self.ultimate_bound == 0:
            raise ValueError("with a disturbance or noise, ultimate_bound must be above 0")
        if model.is_uncertain and self.contraction == 1 and self.ultimate_bound not in (None, 1):
            raise ValueError(
                "with contraction 1 the gauge need not shrink, so ultimate_bound is 1; leave it "
                "out, or use a contraction below 1"
            )
        return model


def design_set(
    plant: PlantRecord, request: Request, method: str, fallback: str, progress: bool | None
) -> ContractiveSet:
    """Return a certified set. `fallback` is the kind that "auto" takes after the exact one."""
    model = request.model(plant)
    floor = check_modes(model, request.contraction)
    model, cutting = fence.close(model, request.contraction)
    with progress_bar(progress, "contractive set", "steps") as bar:
        for attempt in range(3):
            design = _Design(model, request, floor, bar)
            try:
                region = design.build(method, fallback)
                if design.holds_required(region):
                    break
            except NoRobustSet:
                raise design.disturbance_error() from None
            if attempt == 2 or not cutting.any():
                raise design.state_error(region)
            model = fence.widened(model)
    if cutting.any():
        region._is_maximal = False
        warnings.warn(fence.describe_fence(model, cutting), stacklevel=3)
    return region


def required_states(model: Model, containing: Array) -> Array:
    """Return the measurements that a set must hold, for these true states."""
    return model.noise.mapped(np.diag(model.state_scale)).around(containing)


class _Design:
    """The attempts at a set for one model."""

    def __init__(self, model: Model, request: Request, floor: float, bar: Any) -> None:
        self._model, self._request, self._floor, self._bar = model, request, floor, bar
        self._contraction = request.contraction
        self._required = required_states(model, request.containing)
        self._attempt: Callable[[float], ContractiveSet]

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

        nominal = grown(
            first_rollout(model, nominal_factor(contraction, floor)), self._required, bar
        )

        def lifted(bound: float) -> LiftedSet:
            if not bound:
                return LiftedSet(nominal, contraction, bound)
            try:
                return robust_set(nominal, contraction, bound, floor, self._required, bar)
            except DesignError:  # The factor fell until the set was too thin to compute with.
                raise NoRobustSet from None

        region: ContractiveSet = (chosen := self._choose(lifted))
        if method == "vertices" and self.holds_required(chosen):
            region = vertex_set(chosen, self._required, bar)
        if region.verify() > contraction + tolerances.CERTIFICATE:
            raise DesignError(ILL_CONDITIONED)
        return region

    def holds_required(self, region: ContractiveSet) -> bool:
        return not len(self._required) or bool(region.contains(self._required).all())

    def _choose(self, attempt: Callable[[float], _Set]) -> _Set:
        """Return the set for the given ultimate bound, or for the least one that costs little."""
        self._attempt = attempt
        if not self._model.is_uncertain:
            return attempt(0.0)
        if self._contraction == 1 or self._request.ultimate_bound is not None:
            return attempt(self._asked_bound())
        best = attempt(ULTIMATE_BOUNDS[0])
        try:
            nominal = attempt(0.0)
        except OverBudget:
            nominal = best  # The mildest robust set is the nearest thing to it.
        rays = seeded_directions(nominal._gauges, self._model.nstates, 64)
        states = nominal._model.unscaled(rays / nominal._gauges(rays)[:, None])
        for bound in ULTIMATE_BOUNDS[1:]:
            try:
                region = attempt(bound)
            except (NoRobustSet, OverBudget):
                break
            if (1 / region.gauge(states)).mean() <= _KEPT or not self.holds_required(region):
                break
            best = region
        return best

    def _asked_bound(self) -> float:
        return self._request.ultimate_bound or 1.0

    def disturbance_error(self) -> DesignError:
        """Return the error that says roughly which ultimate bound or disturbance would work."""

        def works(bound: float) -> bool:
            try:
                self._attempt(bound)
            except (NoRobustSet, OverBudget):
                return False
            return True

        # Only the ratio of the disturbance to the bound matters, so one search answers both.
        asked = self._asked_bound()
        trials = [bound for bound in ULTIMATE_BOUNDS[::-1] if bound > asked]
        enough = next(
            filter(works, [*trials, *2.0 ** np.arange(1, 4), *4.0 ** np.arange(2, 12)]), 0
        )
        what = "disturbance and noise" if self._model.noise else "disturbance"
        if 0 < enough <= 1:
            return DesignError(
                f"the ultimate bound {asked:g} is too small for this {what}. Use "
                f"ultimate_bound={enough:g}, or bounds about {asked / enough:.2g} times as large."
            )
        remedy = "Widen the limits"
        if enough:
            remedy = (
                f"About {1 / enough:.2g} times the declared bounds would work with "
                "ultimate_bound=1; otherwise widen the limits"
            )
        return DesignError(
            f"the {what} is too large: no set with contraction {self._contraction:g} was found "
            f"that withstands it. {remedy}, or raise the contraction."
        )

    def state_error(self, region: ContractiveSet) -> DesignError:
        """Return the error that says how far out the worst state in `containing` is."""
        model, states = region._model, self._request.containing
        gauges = [region.gauge(required_states(model, state[None])).max() for state in states]
        worst, gauge = states[np.argmax(gauges)], max(gauges)
        labels = model.plant.state_labels
        name = ", ".join(
            f"{label} = {value:.6g}" for label, value in zip(labels, worst, strict=True)
        )
        noisy = ", with its noise," if model.noise else ""
        least = gauge
        if not region.is_maximal:
            least = outer_bound(model, self._contraction).rough_gauges(model.scaled(worst[None]))[0]
        if least > 1 + (tolerances.BOUNDARY if region.is_maximal else tolerances.SLACK):
            cause = f"no set with contraction {self._contraction:g} can hold"
            gauge = least
        else:
            cause = "no set was found that holds"
        return DesignError(
            f"{cause} the state ({name}) of `containing`: it{noisy} has gauge {gauge:.7g}, so it "
            f"lies {100 * (gauge - 1):.3g}% too far out. Start nearer the set point, widen the "
            f"limits, or raise the contraction{' or ultimate_bound' if model.is_uncertain else ''}."
        )
