"""The loads that a run knows or learns, and how they move the state. They enter the cost alone.

A vector of loads has five parts, of which the first two are taken less their known constant:

* `measured`: the measured disturbances;
* `declared`: the other declared disturbances, which are learnt;
* `modelled`: further constants, for any steady error of the model that those cannot explain;
* `geared`: what the errors of the gains add to the held input;
* `errors`: the true z less the one that the controller is given. Noise makes the two differ, and so
  do inputs under way whose gains are wrong.

The own states are the plant's states without the past inputs that a delay or a rate limit adds.
"""

from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from .. import tolerances
from ..arrays import Array, is_within, lengths
from ..geometry.polyhedron import Polyhedron, support
from ..model.channel import Channel
from ..model.error_bounds import Image
from ..model.scaled import Model


class Loads:
    """The effect of each load.

    Attributes
    ----------
    measured, declared, modelled, geared, errors : slice
        Where a vector of loads has each of its parts. `learnt` covers the second and the third, or
        nothing without `offset_free`.
    unmeasured : list of int
        The components of w that are learnt.
    spreads : array
        The standard deviation of each load in the first two parts, if uniform within its bounds.
    noise : array
        The same for each signal that the sensor measures.
    on_own : array
        What each load adds in one sample to the true own states, in the user's units.
    bias : array
        What each load adds to z to give the true state, when the next input acts.
    on_state : array
        What each load adds to z in one sample, as long as all of them stay constant.
    """

    def __init__(
        self, channel: Channel, offset_free: bool = False, learn_gains: bool | None = None
    ) -> None:
        self._channel, plant, own = channel, channel.plant, channel.own
        E, self._A = plant.disturbance_map[:own], plant.A[:own, :own]
        spread = np.sqrt(variances(plant.disturbance_bounds, E.shape[1]))
        measured = list(plant.measured)
        self.unmeasured = [i for i in np.flatnonzero(spread).tolist() if i not in measured]
        by_default = offset_free and bool(self.unmeasured)
        self.learns_gains = learns_gains = by_default if learn_gains is None else learn_gains
        self.spreads = spread[measured + self.unmeasured]
        sensing = plant.sensing
        self.noise = sensing.deviation
        #: Whether the state that the controller is given can differ from the true one.
        self.is_noisy = not sensing.is_exact
        #: A root of the covariance that the noise gives to the state which the controller is given.
        self.state_noise = sensing.noise_gain * self.noise

        pushes = E[:, self.unmeasured]
        taps = np.hstack([plant.A[:own, own:], plant.B[:own]]).reshape(own, -1, plant.ninputs)
        has_errors = self.is_noisy or (learns_gains and plant.delay > 1)
        parts = [
            E[:, measured],
            pushes,
            self._unexplained(pushes if offset_free else pushes[:, :0]),
            taps.sum(axis=1)[:, : plant.ninputs * learns_gains],
            np.zeros((own, channel.model.nstates * has_errors)),
        ]
        ends = np.cumsum([0, *(part.shape[1] for part in parts)]).tolist()
        slices = map(slice, ends, ends[1:])
        self.measured, self.declared, self.modelled, self.geared, self.errors = slices
        self.learnt = slice(ends[1], ends[3] if offset_free else ends[1])
        self.on_own, self.count = np.hstack(parts), ends[-1]
        #: What one standard deviation of each declared load adds to the scaled state in a sample.
        self.pushes = self.scaled(self.on_own[:, : len(self.spreads)] * self.spreads)
        self.bias = self.scaled(self._over_delay.sum(axis=0))
        self.bias[:, self.errors] = np.eye(len(self.bias), self.count - ends[-2])
        self.on_state = self.scaled(self.on_own) + channel.model.A @ self.bias - self.bias

    def scaled(self, columns: Array) -> Array:
        """Return columns on the own states as columns on z, with no prediction."""
        scale = self._channel.model.state_scale
        return np.pad(columns, ((0, len(scale) - len(columns)), (0, 0))) / scale[:, None]

    def forecast_bias(self, forecast: Array) -> Array:
        """Return what is added to `bias` by measured loads that change during the delay."""
        effects = self._over_delay[::-1, :, self.measured]
        changes = (forecast - forecast[0]).take(np.arange(len(effects)), axis=0, mode="clip")
        return self.scaled(np.einsum("ijk,ik->j", effects, changes)[:, None])[:, 0]

    @cached_property
    def _over_delay(self) -> Array:
        """What a load at one sample has added to the own states 1, 2, ... samples later."""
        effects = np.empty((self._channel.delay, *self.on_own.shape))
        for age in range(len(effects)):
            effects[age] = self._A @ effects[age - 1] if age else self.on_own
        return effects

    def _unexplained(self, pushes: Array) -> Array:
        """Return further pushes, with which constant loads can explain any steady measurement."""
        plant, own = self._channel.plant, self._channel.own
        scale = self._channel.model.state_scale[:own, None]
        if not pushes.size:
            return pushes
        shows = plant.sensing.steady_response() * scale.T
        shows = shows / lengths(shows)[:, None]
        explained = shows @ (pushes / scale)
        others = null_space(explained.T / lengths(explained.T)[:, None], rcond=tolerances.RANK)
        return scale * np.linalg.pinv(shows, rcond=tolerances.NO_SLOPE) @ others


class ErrorBox(NamedTuple):
    """The prediction of the own states over some samples, under the known constant load.

    It is ``from_before`` times [whole state; held input; 1]. The declared disturbance and noise,
    and rounding, keep its error between `lower` and `upper`. Of that error, measured loads that
    stay constant explain ``from_measured`` times themselves.
    """

    from_before: Array
    lower: Array
    upper: Array
    from_measured: Array

    def holds(self, error: Array) -> bool:
        """Tell whether an error is one that the guarantee allows for."""
        return is_within(error, self.lower, self.upper)


def error_boxes(channel: Channel, holds: Collection[int]) -> dict[int, ErrorBox]:
    """Return the boxes for these numbers of samples."""
    plant, own, m = channel.plant, channel.own, channel.plant.ninputs
    constant = plant.affine_term(plant.known_disturbance)
    step = np.column_stack([plant.A[:own], plant.B[:own], constant[:own]])
    # With an observer it is the estimate that is predicted, and the innovation that disturbs it.
    given = channel.predictor.undelayed
    pushes = Image.of(
        given.disturbance_map[:own], given.disturbance_bounds, given.known_disturbance
    )
    noise = Image.of(given.noise_map[:own], given.noise_bounds)
    sides, scale = np.vstack([np.eye(own), -np.eye(own)]), channel.model.state_scale[:own]
    rounding = tolerances.BOUNDARY * scale + tolerances.NEGLIGIBLE * channel.model.magnitudes[:own]

    boxes, rows, reach = {}, np.eye(own, step.shape[1]), noise.support(sides)
    measured = plant.disturbance_map[:own, plant.measured_columns]
    from_measured = 0 * measured
    for samples in range(1, max(holds) + 1):
        from_measured = from_measured + rows[:, :own] @ measured
        turned = sides @ rows[:, :own]
        reach = reach + pushes.support(turned) + np.abs(turned) @ rounding
        # One sample earlier, each input under way stood one place further back.
        earlier = rows[:, :own] @ step
        earlier[:, own + m : -1] += rows[:, own : -1 - m]
        earlier[:, -1 - m :] += rows[:, -1 - m :]
        rows = earlier
        if samples in holds:
            turned = sides @ rows[:, :own]
            box = reach + noise.support(-turned) + np.abs(turned) @ rounding
            boxes[samples] = ErrorBox(rows, -box[own:], box[:own], from_measured)
    return boxes


def variances(bounds: Polyhedron | None, size: int) -> Array:
    """Return each component's variance, as if it were uniform over its range."""
    if bounds is None:
        return np.zeros(size)
    return (support(bounds, np.eye(size)) + support(bounds, -np.eye(size))) ** 2 / 12


def noise_covariance(model: Model) -> Array:
    """Return the covariance of the scaled measurement noise."""
    noise = model.plant.noise_map / model.state_scale[:, None]
    return noise * variances(model.plant.noise_bounds, noise.shape[1]) @ noise.T


def covariances(A: Array, pushes: Array, longest: int, lasting: float = 0.0) -> list[Array]:
    """Return the state's covariance after 0, 1, ... samples of a white and a constant disturbance.

    Each column of `pushes` is the effect of one standard deviation of the white one. The constant
    one has the share `lasting` of its variance.
    """
    white, effect, once = 0 * A, 0 * pushes, pushes @ pushes.T
    found = [white]
    for _ in range(longest):
        white, effect = A @ white @ A.T + once, A @ effect + pushes
        found.append(white + lasting * effect @ effect.T)
    return found
