"""One sample of a python-control system, under inputs that are held."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from control import NonlinearIOSystem
from scipy.integrate import BDF, RK45

from .. import tolerances
from ..arrays import Array

#: The integrators that are tried in turn over one sample, each with its most steps. The second is
#: for stiff plants. If neither finishes, as where dry friction chatters, Euler's method does.
_INTEGRATORS, _EULER_STEPS = ((RK45, 30), (BDF, 150)), 200


class LinearDynamics(NamedTuple):
    """The sampled plant [x⁺; y] = matrix @ [x; v] + constant. It gives `nstates` entries of x⁺."""

    matrix: Array
    constant: Array
    nstates: int

    def step(self, time: float, period: float, x: Array, v: Array) -> tuple[Array, Array]:
        """Return the next state, and this sample's outputs."""
        both = self.matrix @ np.concatenate([x, v]) + self.constant
        return both[: self.nstates], both[self.nstates :]


class NonlinearDynamics(NamedTuple):
    """A nonlinear system, discrete or continuous, with the values of its parameters."""

    system: NonlinearIOSystem
    params: dict[str, object] | None

    def step(self, time: float, period: float, x: Array, v: Array) -> tuple[Array, Array]:
        """Return the next state, and this sample's outputs. A run that has diverged gets NaN."""
        system = self.system
        if not np.isfinite(x).all():
            return np.full(len(x), np.nan), np.full(system.noutputs or len(x), np.nan)

        def update(t: float, state: Array) -> Array:
            return self._returned("update", len(x), system.dynamics, t, state, v)

        outputs = self._returned("output", system.noutputs, system.output, time, x, v)
        if system.isdtime(strict=True):
            return update(time, x), outputs
        return _integrate(update, time, time + period, x), outputs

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


def _integrate(slope: Callable[[float, Array], Array], time: float, end: float, x: Array) -> Array:
    """Return the state at the time `end`. The work is bounded, whatever the plant does."""
    accuracy = tolerances.INTEGRATION
    for method, most_steps in _INTEGRATORS:
        change = (end - time) * np.abs(slope(time, x))
        if not np.isfinite(change).all():
            break
        size = max(np.abs(x).max(initial=0.0), change.max(initial=0.0), accuracy)
        solver = method(
            slope, time, x, end, rtol=accuracy, atol=accuracy * size, first_step=end - time
        )
        for _ in range(most_steps):
            if solver.status == "running":
                solver.step()
        time, x = solver.t, solver.y
        if solver.status == "finished":
            return x
    for now in np.linspace(time, end, _EULER_STEPS, endpoint=False):
        x = x + (end - time) / _EULER_STEPS * slope(now, x)
    return x
