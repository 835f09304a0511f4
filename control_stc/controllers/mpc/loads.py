"""The loads that a run knows or learns, and how they move the state. They enter the cost alone.

A vector of loads has three parts, each less its known constant:

* the measured disturbances;
* the unmeasured ones;
* further constants, which stand for whatever steady error of the model the others cannot explain.

With an observer, the controller sees only the estimate. An unmeasured load then shows as a steady
innovation, which pushes the estimate, and it leaves a bias between the estimate and the true state.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import null_space, solve_discrete_lyapunov

from ... import tolerances
from ...arrays import Array, lengths
from ..predictive.schedules import variances
from .view import PlantView


class Loads:
    """The effect of each load.

    Attributes
    ----------
    measured, declared : slice
        Where a vector of loads has the measured and the declared unmeasured disturbances.
    on_own : array
        What each load adds in one sample to the own states that are sent, in the user's units.
    on_state, bias : array
        What each adds to z in one sample, and by how much the true state differs from z at the
        sample where the next input acts.
    white, noise : array
        Roots of two covariances on the own states, for uniform draws within the declared bounds:
        what the unmeasured signals add in one sample, and the noise of one measurement.
    """

    def __init__(self, view: PlantView) -> None:
        self._view, plant, own = view, view.plant, view.own
        E, self._A = plant.disturbance_map[:own], plant.A[:own, :own]
        spread = np.sqrt(variances(plant.disturbance_bounds, E.shape[1]))
        known = list(plant.measured)
        #: The components of w that are learnt.
        self.unmeasured = [i for i in np.flatnonzero(spread).tolist() if i not in known]
        count = len(known) + len(self.unmeasured)
        self.measured, self.declared = slice(len(known)), slice(len(known), count)
        self.spreads = spread[known + self.unmeasured]
        pushes, self._on_measured = E[:, self.unmeasured], E[:, known]
        if plant.observer is None:
            noise = np.sqrt(variances(plant.noise_bounds, plant.nstates))[:own]
            self.white, self.noise = pushes * spread[self.unmeasured], np.diag(noise)
            scale = view.model.state_scale[:own, None]
            pushes = np.hstack([pushes, scale * _complement(pushes / scale)])
            errors = 0 * pushes
        else:
            pushes, errors = self._through_observer(pushes, spread[self.unmeasured])
        if not self.unmeasured:
            pushes, errors = pushes[:, :0], errors[:, :0]
        self.on_own = np.hstack([self._on_measured, pushes])
        self.count = self.on_own.shape[1]
        self.on_state = view.ahead @ self.on_own
        errors = np.hstack([0 * self._on_measured, errors])
        self.bias = self.scaled(errors + self._over_delay.sum(axis=0))

    def scaled(self, columns: Array) -> Array:
        """Return columns on the own states as columns on z, with no prediction."""
        scale = self._view.model.state_scale
        return np.pad(columns, ((0, len(scale) - len(columns)), (0, 0))) / scale[:, None]

    def forecast_bias(self, forecast: Array) -> Array:
        """Return what is added to `bias` by measured loads that change during the delay."""
        effects = self._over_delay[::-1, :, self.measured]
        changes = (forecast - forecast[0])[np.minimum(np.arange(len(effects)), len(forecast) - 1)]
        return self.scaled(np.einsum("ijk,ik->j", effects, changes)[:, None])[:, 0]

    @cached_property
    def _over_delay(self) -> Array:
        """What a load at one sample has added to the own states 1, 2, ... samples later."""
        effects = np.empty((self._view.delay, *self.on_own.shape))
        for age in range(len(effects)):
            effects[age] = self._A @ effects[age - 1] if age else self.on_own
        return effects

    def _through_observer(self, pushes: Array, spread: Array) -> tuple[Array, Array]:
        """Return what steady loads add to the estimate in each sample, and the errors they leave.

        It also finds the covariances, for which the innovation takes the disturbance's place.
        """
        plant, own = self._view.plant, self._view.own
        assert plant.observer is not None
        L, C = plant.observer.gain, plant.C[:, :own]
        decay, sensor = self._A - L @ C, np.diag(variances(plant.observer.noise_bounds, len(C)))
        scale = self._view.model.state_scale[:own, None]
        driven = (pushes * spread**2 @ pushes.T + L @ sensor @ L.T) / scale / scale.T
        error = solve_discrete_lyapunov(decay * scale.T / scale, driven) * scale * scale.T
        values, axes = np.linalg.eigh(C @ error @ C.T + sensor)
        self.white, self.noise = L @ axes * np.sqrt(values.clip(0.0)), np.zeros((own, 0))

        errors = np.linalg.solve(np.eye(own) - decay, pushes)
        sizes = lengths(C * scale.T)[:, None]
        others = _complement(C @ errors / sizes)
        innovations = np.hstack([C @ errors, sizes * others])
        errors = np.hstack([errors, scale * np.linalg.pinv(C * scale.T / sizes) @ others])
        return L @ innovations, np.asarray(errors, float)


def _complement(columns: Array) -> Array:
    """Return an orthonormal basis of the directions that the columns leave out."""
    if not columns.size:
        return np.eye(len(columns))
    return null_space(columns.T / lengths(columns.T)[:, None], rcond=tolerances.RANK)
