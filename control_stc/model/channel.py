"""How the controller sees the plant: through the observer, the predictor and the scaling."""

from collections.abc import Mapping

import numpy as np

from .. import tolerances
from ..arrays import Array, finite_array, state_rows
from ..constraints import plain_bounds
from ..lp.solvers import solve_least
from .equilibria import signal_sizes
from .past_inputs import common_delay, without_delay
from .predictor import Predictor, predictor_of
from .record import PlantRecord
from .scaled import MOST_STATES, Model

#: A small weight on the input's own size, which decides where several keep the state equally still.
_TIE = 1e-5


class PlantView:
    """Converts between the declared plant's whole state and the domain's scaled state z.

    Attributes
    ----------
    plant, design : PlantRecord
        The declared plant, and the one that z obeys. Both begin with the plant's own states.
    own : int
        How many own states there are. In a whole state, the past inputs follow them, oldest first.
    predictor : Predictor or None
        What carries a measurement through the delay, if the domain holds predicted states.
    ahead : array
        What an error of the own states, in the user's units, adds to z.
    """

    def __init__(self, plant: PlantRecord, model: Model) -> None:
        self.plant, self.model, self.own = plant, model, plant.own_states
        self.predictor: Predictor | None = None
        if model.plant.predicted_samples:
            self.predictor = predictor_of(plant)
        self.design = self.predictor.plant if self.predictor else plant.design_plant
        self.delay = self.predictor.delay if self.predictor else 0
        matrix = self.predictor.matrix if self.predictor else np.eye(plant.nstates)
        self.ahead = matrix[:, : self.own] / model.state_scale[:, None]

    def predicted(self, states: Array) -> Array:
        """Return whole states as the domain's, in the user's units."""
        return self.predictor.predict(states) if self.predictor else states

    def scaled_input(self, held: Array) -> Array:
        """Return v for an input in the user's units."""
        return (held - self.model.input_origin) / self.model.input_scale

    def whole(self, point: Array) -> tuple[Array, Array]:
        """Return the whole state and the input, in the user's units, of an equilibrium [z; v]."""
        model, n = self.model, self.model.nstates
        held = np.clip(model.input_origin + point[n:] * model.input_scale, *model.input_box)
        return np.append(model.unscaled(point[:n])[: self.own], [held] * self.plant.delay), held

    def mismatch(self, state: Array, under_way: Array) -> float:
        """Return by how much, in scaled signals, a state's inputs under way differ from these."""
        gaps = np.abs(state[self.own :] - under_way).reshape(self.plant.delay, -1)
        return float((gaps / self.model.input_scale).max())

    def under_way(self, state: Array, held: Array, samples: int) -> Array:
        """Return the inputs under way so many samples after a state, if `held` was sent in each."""
        count = min(samples, self.plant.delay)
        return np.concatenate([state[self.own + count * len(held) :], *[held] * count])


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
