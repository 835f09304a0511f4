"""The inputs before the start, for a state that leaves them out."""

import numpy as np

from .. import tolerances
from ..arrays import Array, finite_array, state_rows
from ..constraints import plain_bounds
from ..lp.solvers import solve_least
from .record import PlantRecord
from .setpoint import signal_sizes

#: The weight of an input's own size, which settles the choice where several do equally well.
_TIE = 1e-5


def full_states(plant: PlantRecord, given: object, name: str) -> Array:
    """Return one state or many, one a row, each of which may leave out the added states."""
    states, own, n = finite_array(given, name), plant.own_states, plant.nstates
    if own < n and states.ndim == 0:
        return np.full((1, n), states)
    if own < n and states.ndim <= 2 and states.shape[-1] == own:
        return np.reshape([full_state(plant, row) for row in states.reshape(-1, own)], (-1, n))
    return state_rows(states, n, name)


def full_state(plant: PlantRecord, state: Array) -> Array:
    """Append to the plant's own states the admissible inputs that keep them most nearly still.

    A state of full size is returned as it is.
    """
    n, m, own = plant.nstates, plant.ninputs, plant.own_states
    if len(state) == n:
        return state
    plant = plant.design_plant
    start = np.append(state, [plant.origin.inputs] * (plant.delay + 1))
    sizes = signal_sizes(plant, start)
    # With one input held since long ago, [x; u] is start + spread @ z.
    spread = np.vstack([np.zeros((own, m)), *[np.diag(sizes[n:])] * (plant.delay + 1)])
    dynamics = np.hstack([plant.A, plant.B])[:own]
    change = dynamics @ start + plant.affine_term(plant.known_disturbance)[:own] - state
    effect = dynamics @ spread / sizes[:own, None]
    best = np.linalg.lstsq(effect, -change / sizes[:own], rcond=1e-11)[0]

    # In these variables, the excess over the least change is a plain distance.
    weighted = np.vstack([effect / (np.abs(effect).max() or 1.0), _TIE * np.eye(m)])
    directions = spread @ np.linalg.inv(np.linalg.qr(weighted, mode="r"))
    point, limits, inputs = start + spread @ best, plant.joint_limits, plant.input_constraints
    # A state that no input makes admissible still gets inputs within their own limits.
    for H, h in ((limits.H, limits.h), (np.pad(inputs.H, ((0, 0), (n, 0))), inputs.h)):
        kept = (H @ spread).any(axis=1) & np.isfinite(h)
        rows, slack = H[kept] @ directions, h[kept] - H[kept] @ point
        if (slack >= 0).all():
            break
        norms = np.linalg.norm(rows, axis=1)
        far = np.max(-slack / norms)
        found = solve_least(
            np.ones(m), rows / norms[:, None], slack / norms / far, tolerances.ACCEPTED
        )
        if found is not None:
            point = point + far * directions @ found.values
            break
    return np.append(state, [np.clip(point[n:], *plain_bounds(inputs))] * plant.delay)
