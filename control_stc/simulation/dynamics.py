"""One sample of a python-control system, under inputs that are held."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from control import NonlinearIOSystem
from scipy.integrate import DOP853, RK45, Radau

from .. import tolerances
from ..arrays import Array

#: The integrators that are tried in turn over one sample, each with its most steps. They suit
#: ordinary plants, stiff ones, those with a quick resonance, and stiff ones with such a resonance.
#: BDF is not among them, because it can step over a switch or a resonance and report success.
_INTEGRATORS = (RK45, 30), (Radau, 60), (DOP853, 2000), (Radau, 10_000)

#: An integrator gives up when so many steps cover less than a fifth of what it needs to finish.
_PACE_STEPS = 100

#: If none finishes, as where dry friction chatters, Euler's method tries these numbers of steps.
_EULER_STEPS = 100 * 2 ** np.arange(8)

_Slope = Callable[[float, Array], Array]


class LinearDynamics(NamedTuple):
    """The sampled plant [x⁺; y] = matrix @ [x; v] + constant. It gives `nstates` entries of x⁺."""

    matrix: Array
    constant: Array
    nstates: int

    def step(self, time: float, period: float, x: Array, v: Array) -> tuple[Array, Array]:
        """Return the next state, and this sample's outputs."""
        both = self.matrix @ np.concatenate([x, v]) + self.constant
        return both[: self.nstates], both[self.nstates :]

    def outputs(self, time: float, x: Array, v: Array) -> Array:
        return self.step(time, 0.0, x, v)[1]


class NonlinearDynamics(NamedTuple):
    """A nonlinear system, discrete or continuous, with the values of its parameters."""

    system: NonlinearIOSystem
    params: dict[str, object] | None

    def outputs(self, time: float, x: Array, v: Array) -> Array:
        if not np.isfinite(x).all():
            return np.full(self.system.noutputs or len(x), np.nan)
        return self._returned("output", self.system.noutputs, self.system.output, time, x, v)

    def step(self, time: float, period: float, x: Array, v: Array) -> tuple[Array, Array]:
        """Return the next state, and this sample's outputs. A run that has diverged gets NaN."""
        system, outputs = self.system, self.outputs(time, x, v)
        if not np.isfinite(x).all():
            return np.full(len(x), np.nan), outputs

        undefined: list[Array] = []

        def update(t: float, state: Array) -> Array:
            values = self._returned("update", len(x), system.dynamics, t, state, v)
            if np.isnan(values).any() and np.isfinite(state).all():
                undefined[:] = [state.copy()]
            return values

        discrete = system.isdtime(strict=True)
        following = update(time, x) if discrete else _integrate(update, time, time + period, x)
        if np.isnan(following).any():
            cause = (
                f"its update function returns NaN for the state {undefined[0].tolist()}. Define it "
                "there too, as np.sqrt(np.maximum(level, 0)) does for a tank that runs empty"
                if undefined
                else "it cannot be integrated over the sample. Unless its state grows without "
                "bound, it switches or oscillates too quickly. Smooth each jump, as tanh does for "
                "sign, leave out its quickest modes, or give it in discrete time"
            )
            message = f"at t = {time:g} the run of {system.name} turns to NaN, because {cause}"
            warnings.warn(message, stacklevel=2)
        return following, outputs

    def _returned(
        self, name: str, size: int | None, function: Callable[..., object], *arguments: object
    ) -> Array:
        """Call one of the system's two functions, and check that it gives `size` real numbers."""
        values = np.ravel(np.asarray(function(*arguments, self.params)))
        if values.dtype.kind not in "biuf" or size not in (None, len(values)):
            raise ValueError(
                f"the {name} function of {self.system.name} must return {size or 'some'} real "
                f"numbers, but returned {values.tolist()!r:.80}"
            )
        return values.astype(float)


def _integrate(slope: _Slope, time: float, end: float, x: Array) -> Array:
    """Return the state at the time `end`, or NaN. The work is bounded, whatever the plant does."""
    accuracy = tolerances.INTEGRATION
    for method, most_steps in _INTEGRATORS:
        change = (end - time) * np.abs(slope(time, x))
        if not np.isfinite(change).all():
            return np.full(len(x), np.nan)
        # The move from x is integrated, so that the error does not grow with x's distance from
        # zero. Each state is held to its own move, unless that is tiny beside the others.
        least = np.sqrt(accuracy) * max(change.max(initial=0.0), accuracy)
        errors = accuracy * np.clip(
            np.abs(x), least, np.maximum(change, least)
        ) + tolerances.NEGLIGIBLE * np.abs(x)
        start, moving = x, partial(lambda first, now, move: slope(now, first + move), x)
        # The implicit methods raise for a Jacobian with NaN. An error of the plant's own function
        # comes up again in Euler's method.
        with suppress(ValueError):
            # With a long first step, Radau would damp a quick oscillation away unnoticed.
            step = None if method is Radau else end - time
            solver = method(moving, time, 0 * x, end, rtol=accuracy, atol=errors, first_step=step)
            goal = time
            for count in range(most_steps):
                if count % _PACE_STEPS == 0:
                    if time < goal:
                        break
                    goal = time + (end - time) * _PACE_STEPS / (5 * most_steps)
                solver.step()
                time, x = solver.t, start + solver.y
                if solver.status == "finished":
                    return x
                if solver.status == "failed":
                    break
    return _euler(slope, time, end, x)


def _euler(slope: _Slope, time: float, end: float, x: Array) -> Array:
    """Return the state at the time `end` once halving the step hardly changes it, or else NaN."""
    last = np.full(len(x), np.nan)
    for steps in _EULER_STEPS:
        path = [x]
        for now in np.linspace(time, end, steps, endpoint=False):
            if np.isfinite(path[-1]).all():
                path.append(path[-1] + (end - time) / steps * slope(now, path[-1]))
        # Chatter shows in the fourth differences, and smooth motion does not. The states that
        # integrate the chatter gather it over the sample.
        chatter = np.abs(np.diff(path, 4, axis=0)).max(initial=0.0) * max(end - time, 1.0)
        allowed = tolerances.SWITCHING * np.ptp(path, axis=0) + chatter
        if np.isfinite(allowed).all() and (np.abs(path[-1] - last) <= allowed).all():
            return path[-1]
        last = path[-1]
    return np.full(len(x), np.nan)
