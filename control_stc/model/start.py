"""The past inputs that complete a first state for which the user gave only the plant's own."""

from collections.abc import Mapping

import numpy as np

from .. import tolerances
from ..arrays import Array, finite_array, state_rows
from ..constraints import plain_bounds
from ..lp.solvers import solve_least
from .equilibria import signal_sizes
from .record import PlantRecord
from .scaled import MOST_STATES
from .transforms.past_inputs import common_delay, without_delay

#: A small weight on the input's own size, which decides where several keep the state equally still.
_TIE = 1e-5


def full_states(plant: PlantRecord, given: object, name: str) -> Array:
    """Return one state or many, one a row, each of which may leave out the added states."""
    labels = plant.states_in(given, name, column=False)
    if plant.delay and not isinstance(given, Mapping) and np.ndim(np.asarray(given)) == 0:
        return np.full((1, plant.nstates), finite_array(given, name))
    states = [full_state(plant, state) for state in state_rows(given, labels, name)]
    return np.reshape(states, (-1, plant.nstates))


def full_state(plant: PlantRecord, state: Array) -> Array:
    """Append to the plant's own states the admissible inputs that keep them most nearly still.

    A state of full size is returned as it is.
    """
    if len(state) == plant.nstates:
        return state
    delay = plant.delay
    if plant.nstates > MOST_STATES:  # The same input is best for any delay, so a long one is cut.
        plant = without_delay(plant.declared, common_delay(plant.declared))
    plant = plant.design_plant
    n, m, own = plant.nstates, plant.ninputs, plant.own_states
    start = np.append(state, [plant.origin.inputs] * (plant.delay + 1))
    sizes = signal_sizes(plant, start)
    # All past inputs are equal to the present one, so [x; u] = start + spread @ (its scaled move).
    spread = np.vstack([np.zeros((own, m)), *[np.diag(sizes[n:])] * (plant.delay + 1)])
    dynamics = np.hstack([plant.A, plant.B])[:own]
    change = dynamics @ start + plant.affine_term(plant.known_disturbance)[:own] - state
    effect = dynamics @ spread / sizes[:own, None]
    best = np.linalg.lstsq(effect, -change / sizes[:own], rcond=tolerances.RANK)[0]

    # In these coordinates, a point's distance from `best` is how much more the state changes.
    weighted = np.vstack([effect / (np.abs(effect).max() or 1.0), _TIE * np.eye(m)])
    directions = spread @ np.linalg.inv(np.linalg.qr(weighted, mode="r"))
    point, limits, inputs = start + spread @ best, plant.joint_limits, plant.input_constraints
    # Take the nearest input that keeps all limits. If there is none, keep at least those of U.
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
    return np.append(state, [np.clip(point[n:], *plain_bounds(inputs))] * delay)
