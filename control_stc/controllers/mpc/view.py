"""How the controller sees the plant: through the observer, the predictor and the scaling."""

import numpy as np

from ...arrays import Array
from ...model.record import PlantRecord
from ...model.scaled import Model
from ...model.transforms.predictor import Predictor, predictor_of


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
