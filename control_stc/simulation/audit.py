"""Whether a finished run kept its limits and its domain."""

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..geometry.polyhedron import Polyhedron
from ..model.record import PlantRecord
from ..model.scaled import Model

#: A sample, and what went wrong there.
Fault = tuple[int, str]


def audit_limits(
    plant: PlantRecord, model: Model, states: Array, inputs: Array
) -> tuple[float, list[Fault]]:
    """Return the largest share of a limit that was used, and the first fault of each kind."""
    checks = [
        (states, plant.state_limits, model.state_origin, plant.state_limit_name),
        (inputs, plant.input_constraints, model.input_origin, plant.input_limit_name),
    ]
    if len(plant.mixed_limits.h):
        origin = np.append(model.state_origin, model.input_origin)
        both = np.hstack([states, inputs])
        checks.append((both, plant.mixed_limits, origin, plant.mixed_limit_name))
    use, faults = 0.0, []
    for signal, limits, origin, name in checks:
        shares = _shares(signal, limits, origin)
        worst = shares.max(axis=0, initial=0.0)
        use = max(use, float(worst.max()))
        for sample in np.flatnonzero(worst > 1 + 2 * tolerances.BOUNDARY)[:1].tolist():
            faults.append((sample, f"the limit {name(int(shares[:, sample].argmax()))} was broken"))
    return use, faults


def _shares(signal: Array, limits: Polyhedron, origin: Array) -> Array:
    """Return, by limit and sample, the share of the way from the set point to the limit."""
    slack = limits.h - limits.H @ origin
    shares = limits.H / np.where(slack > 0, slack, np.inf)[:, None] @ (signal - origin).T
    return shares if np.isfinite(signal).all() else np.where(np.isnan(shares), np.inf, shares)
