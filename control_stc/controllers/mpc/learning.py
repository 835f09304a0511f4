"""What a run learns from the errors of its predictions: the loads, and how restless they are.

The estimate of a load is the mean of what the errors have shown since the last outlier. Nothing
that is learnt bears on the guarantee.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ... import tolerances
from ...arrays import Array, lengths
from ...model.estimation.dynamics import Image
from ...model.transforms.past_inputs import without_delay
from .loads import Loads
from .view import PlantView

#: The most samples in the mean of a load, and in that of its variance.
LOAD_MEMORY, VARIANCE_MEMORY = 200.0, 100.0

#: The time constant, in samples, of the constants that stand for an error of the model.
MODEL_MEMORY = 100.0

#: An error is an outlier beyond this many of its learnt standard deviations.
OUTLIER = 3.0

#: A step of the load can make this many outliers in a row. Any more show a larger variance.
STEP_OUTLIERS = 2

#: A step that hides in the noise shows in the mean of this many errors, beyond so many of that
#: mean's standard deviations.
RECENT, SHIFTED = 8.0, 4.0


class Belief(NamedTuple):
    """What has been learnt. Variances are shares of those that the declared bounds would give.

    Attributes
    ----------
    loads : array
        The measured loads at the last update, and the estimates of the others.
    updates : float
        How many errors the variances have seen.
    weight, variance, streak : array
        For each declared unmeasured load: the samples in its mean, the variance of its errors, and
        how many of those in a row were outliers.
    recent, recent_variance : array
        The mean of its last few errors, and that mean's variance.
    """

    loads: Array
    updates: float
    weight: Array
    variance: Array
    streak: Array
    recent: Array
    recent_variance: Array


class ErrorModel(NamedTuple):
    """How the own states are predicted over some samples, and what an error of that shows.

    Attributes
    ----------
    from_before : array
        The prediction is this times [whole state; held input; 1], for the known constant load.
    lower, upper : array
        The box around the errors that the declared disturbance and noise allow.
    effect : array
        What constant loads add to the error.
    gain : array
        The change of the unmeasured loads that best explains what is left of the error.
    deviation, information, caution : array
        For each declared load: the standard deviation of that change under the declared bounds,
        how many single samples it is worth, and the weight that noise gives to the old estimate.
    """

    from_before: Array
    lower: Array
    upper: Array
    effect: Array
    gain: Array
    deviation: Array
    information: Array
    caution: Array


class Learner:
    """Updates a belief after holds of the given lengths.

    `memory` is None for a mean that starts afresh at outliers, and otherwise a fixed time constant
    in samples. Without `offset_free`, only the variance is learnt.
    """

    def __init__(
        self,
        view: PlantView,
        loads: Loads,
        intervals: Collection[int],
        offset_free: bool,
        memory: float | None,
    ) -> None:
        self.loads, self.offset_free, self.memory = loads, offset_free, memory
        self.error_models = _error_models(view, loads, {1, *intervals})
        self.fresh = Belief(np.zeros(loads.count), 0.0, *np.zeros((5, len(loads.unmeasured))))

    def update(
        self, belief: Belief, samples: int, before: Array, own_states: Array, measured: Array
    ) -> tuple[Belief, bool]:
        """Return the new belief, and whether the error passed what the declared bounds allow.

        `before` is [whole state; held input; 1] at the last measurement, so many samples ago.
        """
        errors, loads = self.error_models[samples], belief.loads.copy()
        error = own_states - errors.from_before.dot(before)
        is_surprise = not ((error >= errors.lower) & (error <= errors.upper)).all()
        if len(measured) and samples > 1:  # Only the values at the two ends are known.
            loads[: len(measured)] = (loads[: len(measured)] + measured) / 2
        if len(belief.weight):
            change = errors.gain.dot(error - errors.effect.dot(loads))
            if np.abs(change[: len(belief.weight)] / errors.deviation).max() < tolerances.WILD:
                belief = self._learnt(belief._replace(loads=loads), errors, samples, change)
        loads[: len(measured)] = measured
        return belief._replace(loads=loads), is_surprise

    def _learnt(self, belief: Belief, errors: ErrorModel, samples: int, change: Array) -> Belief:
        """Update the loads in place, and return the belief with its new statistics."""
        loads, updates, weight, variance, streak, recent, recent_variance = belief
        change, model_error = change[: len(weight)], change[len(weight) :]
        information, share = errors.information, 1 / min(updates + 1, VARIANCE_MEMORY)
        # The estimate's own error adds to each error, most of all just after a fresh start.
        doubt = 1 + information / np.maximum(weight, information)
        square = np.square(change / errors.deviation) / doubt
        bound = OUTLIER**2 * variance + tolerances.LEAST_VARIANCE
        is_outlier = square > bound
        streak = (streak + 1) * is_outlier
        counted = np.where(streak > STEP_OUTLIERS, square, np.minimum(square, bound))
        variance = variance + share * (counted - variance)

        if self.memory is not None:
            step = change * -np.expm1(-samples / self.memory)
        else:
            recent = (recent + min(samples / RECENT, 1.0) * (change - recent)) * ~is_outlier
            square = np.square(recent / self.loads.spreads[self.loads.declared])
            square /= 1 + 2 * RECENT / np.maximum(weight, 1.0)
            bound = SHIFTED**2 * recent_variance + tolerances.LEAST_VARIANCE
            is_shifted = (square > bound) & (weight > 2 * RECENT) & (updates > 2 * RECENT)
            recent_variance = recent_variance + share * (square - recent_variance)
            weight = np.minimum(weight * ~is_outlier + information, LOAD_MEMORY + information)
            step = change * information / (weight + errors.caution)
            if is_shifted.any():
                step, weight = np.where(is_shifted, (recent, 0 * weight + RECENT), (step, weight))
                recent = recent * ~is_shifted
        if self.offset_free:
            loads[self.loads.declared] += step
            if len(model_error) and not is_outlier.any():
                memory = max(MODEL_MEMORY, self.memory or 0.0)
                loads[self.loads.declared.stop :] += model_error * -np.expm1(-samples / memory)
        return Belief(loads, updates + 1, weight, variance, streak, recent, recent_variance)


def _error_models(view: PlantView, loads: Loads, holds: Collection[int]) -> dict[int, ErrorModel]:
    """Return the error models for these numbers of samples."""
    plant, own, m = view.plant, view.own, view.plant.ninputs
    constant = plant.affine_term(plant.known_disturbance)
    step = np.column_stack([plant.A[:own], plant.B[:own], constant[:own]])
    # With an observer it is the estimate that is predicted, and the innovation that disturbs it.
    sent = without_delay(plant, view.delay).design_plant if view.delay else view.design
    pushes = Image.of(sent.disturbance_map[:own], sent.disturbance_bounds, sent.known_disturbance)
    noise = Image.of(sent.noise_map[:own], sent.noise_bounds)
    sides, scale = np.vstack([np.eye(own), -np.eye(own)]), view.model.state_scale[:own]
    rounding = tolerances.BOUNDARY * scale + tolerances.NEGLIGIBLE * view.model.magnitudes[:own]

    found: dict[int, ErrorModel] = {}
    rows, reach = np.eye(own, step.shape[1]), np.zeros(2 * own)
    effect, white, growth = 0 * loads.on_own, np.zeros((own, own)), np.zeros(own)
    for samples in range(1, max(holds) + 1):
        power = rows[:, :own]
        reach += pushes.support(sides @ power)
        effect, growth = effect + power @ loads.on_own, growth + np.abs(power) @ rounding
        white = white + power @ loads.white @ (power @ loads.white).T
        # One sample earlier, each input under way stood one place further back.
        earlier = power @ step
        earlier[:, own + m : -1] += rows[:, own : -1 - m]
        earlier[:, -1 - m :] += rows[:, -1 - m :]
        rows = earlier
        if samples in holds:
            power = rows[:, :own]
            box = reach + noise.support(sides) + noise.support(-sides @ power)
            box += np.tile(growth + np.abs(power) @ rounding, 2)
            noises = np.hstack([loads.noise, power @ loads.noise])
            gain, deviation, caution = _gain(loads, effect, white, noises @ noises.T, scale)
            information = np.square(found[1].deviation / deviation) if found else deviation**0
            found[samples] = ErrorModel(
                rows, -box[own:], box[:own], effect, gain, deviation, information, caution
            )
    return found


def _gain(
    loads: Loads, effect: Array, white: Array, noise: Array, scale: Array
) -> tuple[Array, Array, Array]:
    """Return a `ErrorModel`'s gain, deviation and caution, by weighted least squares."""
    if not loads.unmeasured:
        return np.zeros((0, len(scale))), np.zeros(0), np.zeros(0)
    spreads, total = loads.spreads[loads.declared], white + noise
    declared, others = effect[:, loads.declared] * spreads, effect[:, loads.declared.stop :]
    values, axes = np.linalg.eigh(total / scale / scale[:, None])
    # A direction with no noise at all gets a little, so that its weight stays finite.
    values = np.maximum(values, tolerances.SLACK * values.max() + tolerances.TINY)
    whitening = axes.T / np.sqrt(values)[:, None] / scale
    gain = np.linalg.pinv(whitening @ declared, rcond=tolerances.SLACK) @ whitening
    left = (np.eye(len(scale)) - declared @ gain) / scale[:, None]
    sizes = lengths((others / scale[:, None]).T)
    model_gain = np.linalg.pinv(left @ others / sizes, rcond=tolerances.SLACK) @ left
    deviation = np.sqrt(np.maximum((gain @ total * gain).sum(axis=1), tolerances.ROUNDING))
    gains = np.vstack([gain * spreads[:, None], model_gain / sizes[:, None]])
    return gains, deviation * spreads, (gain @ noise * gain).sum(axis=1)
