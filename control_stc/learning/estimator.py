"""The estimate of a constant disturbance, from how far each hold ends from its prediction."""

from collections.abc import Sequence

import numpy as np

from .. import tolerances
from ..arrays import Array, filled
from ..export.c_text import Numbers
from ..geometry.polyhedron import support
from ..model.scaled import Model
from ..problem.holds import Hold
from .loads import covariances, noise_covariance, variances
from .steady import SteadyFilter

#: The variance by which the constant is taken to move each sample, as a share of the white one's.
#: On a slow plant with no noise, a hold of 1, 4 or 10 samples corrects 13, 71 or 94% of the error.
_WANDER = 0.15


class LoadEstimator:
    """A Kalman step for each period. Estimates are of w less its known constant, and stay in W."""

    def __init__(self, model: Model, holds: Sequence[Hold], periods: Sequence[int]) -> None:
        self._model = model
        bounds, E = model.plant.disturbance_bounds, model.plant.disturbance_map
        assert bounds is not None
        E, known, axes = E / model.state_scale[:, None], model.known_disturbance, np.eye(E.shape[1])
        declared = variances(bounds, len(known))
        white = covariances(model.A, E * np.sqrt(declared), max(periods))
        noise = noise_covariance(model)
        sums = np.cumsum([E, *(hold.from_state @ E for hold in holds[: max(periods) - 1])], axis=0)
        #: By period, what a constant adds to the state, and the gain on the rest of the error.
        self.steps: dict[int, tuple[Array, Array]] = {}
        for period in periods:
            effect, power = sums[period - 1], holds[period - 1].from_state
            prior = period * _WANDER * declared
            total = effect * prior @ effect.T + white[period] + noise + power @ noise @ power.T
            gain = (effect * prior).T @ np.linalg.pinv(
                total, rcond=tolerances.MEMBERSHIP, hermitian=True
            )
            self.steps[period] = effect, gain

        self.lower, self.upper = -support(bounds, -axes) - known, support(bounds, axes) - known
        slanted = (np.count_nonzero(bounds.H, axis=1) > 1) & np.isfinite(bounds.h)
        middle = bounds.vertices.mean(axis=0) if slanted.any() else known
        #: Where W is no box, its other rows are ``rows @ (estimate - middle) <= slack``.
        self.middle, self.rows = middle - known, bounds.H[slanted]
        self.slack = np.maximum(bounds.h - bounds.H @ middle, 0.0)[slanted]

    def quickest(self, period: int) -> SteadyFilter:
        """Return the update as a linear filter, which it is while the estimate lies inside W."""
        model, own = self._model, self._model.plant.own_states
        gain = self.steps[period][1] / model.state_scale
        return SteadyFilter.given(period, model.plant.disturbance_map[:own], gain[:, :own])

    def c_numbers(self) -> Numbers:
        """Return its numbers in C."""
        effects, gains = zip(*self.steps.values(), strict=True)
        slants = filled(self.rows)
        return {
            "ESTIMATES": len(self.lower),
            "SLANTS": len(slants),
            "effects": np.array(effects),
            "estimate_gains": np.array(gains),
            "estimate_lower": self.lower,
            "estimate_upper": self.upper,
            "estimate_middle": self.middle,
            "slants": slants,
            "slant_bounds": filled(self.slack),
            "slant_tolerances": tolerances.MEMBERSHIP * np.abs(slants) @ (self.upper - self.lower),
        }

    def update(self, estimate: Array, period: int, error: Array) -> Array:
        """Return the next estimate, given the measurement less its prediction with none."""
        effect, gain = self.steps[period]
        moved = np.clip(estimate + gain.dot(error - effect.dot(estimate)), self.lower, self.upper)
        used = self.rows.dot(moved - self.middle)
        # A flat W has rows with no slack, which rounding alone must not break.
        over = used > self.slack + tolerances.MEMBERSHIP * np.abs(self.rows).dot(
            self.upper - self.lower
        )
        if not over.any():
            return moved
        return self.middle + (moved - self.middle) * (self.slack[over] / used[over]).min()
