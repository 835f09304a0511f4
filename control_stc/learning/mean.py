"""What a run learns from exact states: the loads, and how restless they are.

The estimate of a load is the mean of what the errors of the predictions have shown since the last
outlier. Nothing that is learnt bears on the guarantee.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..export.c_text import Numbers
from ..model.channel import Channel
from .learner import (
    FIRST_WALK,
    MODEL_MEMORY,
    MOST_COUNTED,
    VARIANCE_MEMORY,
    Belief,
    Learner,
    LoadFilter,
    walked,
)
from .loads import Loads

#: The most samples in the mean of a load.
LOAD_MEMORY = 200.0

#: An error is an outlier beyond this many of its learnt standard deviations.
OUTLIER = 3.0

#: A step of the load, or one wrong measurement, can make this many outliers in a row. Any more
#: show a larger variance.
STEP_OUTLIERS = 3


class Evidence(NamedTuple):
    """What the error of a prediction over some samples shows of the loads.

    Attributes
    ----------
    effect : array
        What constant loads add to the error.
    gain : array
        The change of the unmeasured loads that best explains what is left of the error.
    deviation : array
        For each declared load, the standard deviation of that change under the declared bounds.
    """

    effect: Array
    gain: Array
    deviation: Array


class RunningMean(Learner):
    """Learns from exact states. With no memory, its mean starts afresh at each outlier.

    A belief's `inner` has the number of outliers in a row, the samples in each load's mean, and
    those means.
    """

    def _design(self) -> None:
        loads = self.loads
        self.evidence = _evidence(self.channel, loads, self.holds)
        self._spreads = loads.spreads[loads.declared]
        inner = np.zeros(1 + 2 * len(self._spreads))
        self.fresh = Belief(np.zeros(loads.count), 0.0, FIRST_WALK, 0.0, 0.0, inner)

    def update(self, belief: Belief, samples: int, error: Array) -> Belief:
        if not (count := len(self._spreads)):
            return belief
        effect, gain, deviation = self.evidence[samples]
        weight, loads = belief.inner[1 : 1 + count], belief.loads.copy()
        loads[self.loads.declared] = mean = belief.inner[1 + count :]
        change = gain.dot(error - effect.dot(loads))
        change, model_error = change[:count], change[count:]
        # This error tells as much about each load as so many single samples would.
        information = np.square(self._spreads / deviation)
        # The estimate's own error adds to each error, most of all just after a fresh start.
        squares = np.square(change / deviation) / (
            1 + information / np.maximum(weight, information)
        )
        if not (square := squares.item(squares.argmax())) < tolerances.WILD**2:
            return belief
        bound = OUTLIER**2 * belief.white + tolerances.LEAST_VARIANCE
        is_outlier = square > bound
        streak = (belief.inner.item(0) + 1) * is_outlier
        # The first outliers of a streak may be a step, so they add to the variance only in part.
        counted = sum(squares.tolist()) / count
        counted = min(counted, MOST_COUNTED, math.inf if streak > STEP_OUTLIERS else bound)
        white = belief.white + (counted - belief.white) / min(belief.updates + 1, VARIANCE_MEMORY)

        if self.memory is None:
            weight = np.minimum(weight, LOAD_MEMORY) * (not is_outlier) + information
            step = change * information / weight
        else:
            step = change * -math.expm1(-samples / self.memory)
        if self.offset_free:
            loads[self.loads.declared] = mean = mean + step
            if self.memory is None:  # A mean that chance alone could give is not acted on.
                chance = OUTLIER**2 * white * np.square(self._spreads) / weight
                doubt = chance / np.maximum(np.square(mean), chance + tolerances.TINY)
                loads[self.loads.declared] *= 1 - np.square(doubt)
            if len(model_error) and not is_outlier:
                memory = max(MODEL_MEMORY, self.memory or 0.0)
                loads[self.loads.modelled] += model_error * -math.expm1(-samples / memory)
        jump = float(np.square(change / self._spreads).mean()) if is_outlier else 0.0
        inner = np.concatenate([[streak], weight, mean])
        return walked(belief._replace(loads=loads, white=white, inner=inner), samples, jump)

    def quickest(self, samples: int) -> LoadFilter:
        loads, memory = self.loads, self.memory
        if not (self.offset_free and loads.unmeasured):
            return LoadFilter.still(loads.count, self.channel.own)
        shares, (effect, gain, _) = np.zeros(loads.count), self.evidence[samples]
        shares[loads.declared] = -np.expm1(-samples / memory) if memory else 1.0
        shares[loads.modelled] = -np.expm1(-samples / max(MODEL_MEMORY, memory or 0.0))
        gain = shares[:, None] * np.pad(gain, ((loads.declared.start, 0), (0, 0)))
        return LoadFilter(samples, np.eye(loads.count) - gain @ effect, gain, memory is None)

    def c_numbers(self, roundings: Array) -> Numbers:
        if not self.loads.unmeasured:
            return {}
        samples = list(self.holds)
        effects, gains, deviations = map(
            np.array, zip(*map(self.evidence.get, samples), strict=True)
        )
        spreads, memory = self._spreads, self.memory
        # Rounding alone must not look like an outlier.
        rounded = (np.abs(gains[:, : len(spreads)]) @ roundings[:, :, None])[:, :, 0] / deviations
        return {
            "OFFSET_FREE": int(self.offset_free),
            "FIXED_MEMORY": int(memory is not None),
            "load_spreads": spreads,
            "error_effects": effects,
            "error_gains": gains,
            "error_deviations": deviations,
            "error_informations": np.square(spreads / deviations),
            "least_variances": np.maximum(
                np.square(rounded).max(axis=1), tolerances.LEAST_VARIANCE
            ),
            "load_shares": -np.expm1(-np.array(samples) / (memory or 1.0)),
            "model_shares": -np.expm1(-np.array(samples) / max(MODEL_MEMORY, memory or 0.0)),
            "load_span": LOAD_MEMORY,
            "outlier": OUTLIER,
            "step_outliers": float(STEP_OUTLIERS),
        }


def _evidence(channel: Channel, loads: Loads, holds: Collection[int]) -> dict[int, Evidence]:
    """Return the evidence of these numbers of samples, by weighted least squares."""
    scale, spreads = channel.model.state_scale[: channel.own, None], loads.spreads[loads.declared]
    A = channel.plant.A[: channel.own, : channel.own] * scale.T / scale
    pushes, found = loads.on_own / scale, {}
    effect, white, once = 0 * pushes, 0 * A, pushes[:, loads.declared] * spreads
    for samples in range(1, max(holds) + 1) if loads.unmeasured else ():
        effect, white = A @ effect + pushes, A @ white @ A.T + once @ once.T
        if samples not in holds:
            continue
        values, axes = np.linalg.eigh(white)
        # A direction with no noise at all gets a little, so that its weight stays finite.
        values = np.maximum(values, tolerances.SLACK * values.max() + tolerances.TINY)
        whitening, declared = axes.T / np.sqrt(values)[:, None], effect[:, loads.declared] * spreads
        gain = np.linalg.pinv(whitening @ declared, rcond=tolerances.SLACK) @ whitening
        left = np.eye(len(A)) - declared @ gain
        # Over some holds a constant almost cancels itself. Then little is concluded about it.
        others = left @ effect[:, loads.modelled]
        doubt = np.square(np.linalg.norm(others, 2) / MODEL_MEMORY) if others.size else 0.0
        normal = others.T @ others + doubt * np.eye(others.shape[1])
        gains = np.vstack([gain * spreads[:, None], np.linalg.pinv(normal) @ others.T @ left])
        variance = np.maximum((gain @ white * gain).sum(axis=1), tolerances.ROUNDING)
        found[samples] = Evidence(effect * scale, gains / scale.T, np.sqrt(variance) * spreads)
    return found
