"""Whether a finished run kept its limits."""

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..geometry.polyhedron import Polyhedron
from ..model.record import PlantRecord

#: A sample, and what went wrong there.
Fault = tuple[int, str]


def audit_limits(
    plant: PlantRecord, centre: tuple[Array, Array], states: Array, inputs: Array
) -> tuple[float, list[Fault]]:
    """Return the largest share of a limit that was used, and the first fault of each kind.

    Shares are of the way from `centre`, which is a state and an input strictly inside the limits.
    """
    checks = [
        (states, plant.state_limits, centre[0], plant.state_limit_name),
        (inputs, plant.input_constraints, centre[1], plant.input_limit_name),
    ]
    if len(plant.mixed_limits.h):
        both = np.hstack([states, inputs])
        checks.append((both, plant.mixed_limits, np.append(*centre), plant.mixed_limit_name))
    use, faults = 0.0, []
    for signal, limits, origin, name in checks:
        shares = _shares(signal, limits, origin)
        worst = shares.max(axis=0, initial=0.0)
        use = max(use, float(worst.max()))
        for sample in np.flatnonzero(worst > 1 + 2 * tolerances.BOUNDARY)[:1].tolist():
            faults.append((sample, f"the limit {name(int(shares[:, sample].argmax()))} was broken"))
    return use, faults


def _shares(signal: Array, limits: Polyhedron, origin: Array) -> Array:
    """Return, by limit and sample, the share of the way from the origin to the limit."""
    slack = limits.h - limits.H @ origin
    shares = limits.H / np.where(slack > 0, slack, np.inf)[:, None] @ (signal - origin).T
    return shares if np.isfinite(signal).all() else np.where(np.isnan(shares), np.inf, shares)
