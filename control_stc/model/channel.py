"""The way from a decision to the plant: its delay, the inputs under way, and their rate limits."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real

import numpy as np

from .. import tolerances
from ..arrays import Array, filled, finite_array, state_rows
from ..constraints import plain_bounds
from ..lp.solvers import solve_least
from .equilibria import signal_sizes
from .past_inputs import common_delay, without_delay
from .predictor import predictor_like
from .record import PlantRecord
from .scaled import MOST_STATES, Model

#: A small weight on the input's own size, which decides where several keep the state equally still.
_TIE = 1e-5


class Channel:
    """Converts between the declared plant's whole state and the domain's scaled state z.

    Attributes
    ----------
    plant, design : PlantRecord
        The declared plant, and the one that z obeys. Both begin with the plant's own states.
    own : int
        How many own states there are. In a whole state, the past inputs follow them, oldest first.
    predictor, delay
        What carries a measurement to the domain's state, and through how many samples.
    scaled_change : array
        What a change of the whole state, in the user's units, adds to z.
    """

    def __init__(self, plant: PlantRecord, model: Model) -> None:
        self.plant, self.model, self.own = plant, model, plant.own_states
        self.predictor = predictor = predictor_like(plant, model.plant)
        self.design, self.delay = predictor.plant.design_plant, predictor.delay
        self.scaled_change = predictor.matrix / model.state_scale[:, None]

    def predicted(self, states: Array) -> Array:
        """Return whole states as the domain's, in the user's units."""
        return self.predictor.predict(states)

    def scaled_input(self, held: Array) -> Array:
        """Return v for an input in the user's units."""
        return (held - self.model.input_origin) / self.model.input_scale

    def whole(self, point: Array) -> tuple[Array, Array]:
        """Return the whole state and the input, in the user's units, of an equilibrium [z; v]."""
        model, n = self.model, self.model.nstates
        held = np.clip(model.input_origin + point[n:] * model.input_scale, *model.input_box)
        return np.append(model.unscaled(point[:n])[: self.own], [held] * self.plant.delay), held

    def stepped(self, state: Array, sent: Array, measured: Array) -> Array:
        """Return the model's next whole state, under these measured loads."""
        rows, signals = self._step_rows, np.concatenate([state, sent, measured, [1.0]])
        return np.concatenate(
            [rows.dot(signals), signals[self.own + len(sent) : len(state) + len(sent)]]
        )

    @cached_property
    def _step_rows(self) -> Array:
        plant = self.plant
        pushes, constant = (
            plant.disturbance_map[:, plant.measured_columns],
            plant.affine_term(plant.known_disturbance),
        )
        return np.column_stack([plant.A, plant.B, pushes, constant])[: self.own]

    def completed(self, state: Array, sent: Array | None) -> tuple[Array, float]:
        """Return the whole state, and by how much its scaled inputs under way differ from `sent`.

        A state may leave them out. They are then those that were sent, or else a guess.
        """
        if sent is None or not self.plant.delay:
            return full_state(self.plant, state), 0.0
        if len(state) == self.plant.nstates:
            gaps = np.abs(state[self.own :] - sent).reshape(self.plant.delay, -1)
            # Inputs that differ from those sent only as a float's rounding does are those sent.
            if (mismatch := float((gaps / self.model.input_scale).max())) > tolerances.EQUILIBRIUM:
                return state, mismatch
        return np.append(state[: self.own], sent), 0.0

    def keeps_limits(self, state: Array) -> bool:
        """Tell whether the samples that the inputs under way have fixed keep every limit."""
        centre = self.model.state_origin, self.model.input_origin
        return self.predictor.keeps_limits(state, centre)

    def present_reach(self, reach: Array) -> Array:
        """Return how far the own states can be from the centre, given how far z can be."""
        # A predicted state says little of the present one, which only the limits bound.
        model = self.model
        sizes = model.bounding_box.max(axis=0) if self.delay else reach * model.state_scale
        return sizes[: self.own]

    def prediction_error(self, summed: Array, plain: Array) -> Array:
        """Return the rounding of z, given that of each term of a sum and of a bare state."""
        return np.abs(self.predictor.matrix) @ summed if self.delay else plain

    def c_numbers(self) -> dict[str, Array | int]:
        """Return its numbers in C, with the limits on the samples that are already fixed."""
        counts = {"DELAY": self.delay, "OWN_STATES": self.own, "PAST_INPUTS": self.plant.delay}
        if not self.delay:
            return {**counts}
        predictor, (state, held) = self.predictor, self.interior_point
        plant = predictor.undelayed
        rows, centre = plant.joint_limits.H, np.append(state[: plant.nstates], held)
        distances = plant.joint_limits.h - rows @ centre
        used = np.isfinite(distances) & rows.any(axis=1)
        return {
            **counts,
            "predictor": predictor.matrix / self.model.state_scale[:, None],
            "UNDELAYED": plant.nstates,
            "WAY_LIMITS": max(int(used.sum()), 1),
            "way_map": np.hstack([plant.A, plant.B]),
            "way_rows": filled(rows[used] / distances[used, None]),
            "way_bounds": filled(
                ((predictor.bounds - rows @ centre)[:, used] / distances[used]).T
            ).T,
        }

    @property
    def interior_point(self) -> tuple[Array, Array]:
        """The whole state and the input of the domain's centre."""
        return self.whole(np.zeros(sum(self.model.B.shape)))

    def under_way(self, state: Array, held: Array, samples: int) -> Array:
        """Return the inputs under way so many samples after a state, if `held` was sent in each."""
        if not (count := min(samples, self.plant.delay)):
            return state[self.own :].copy()
        return np.concatenate([state[self.own + count * len(held) :], *[held] * count])


def within_inputs(model: Model, held: Array) -> Array:
    """Return a scaled input, pulled toward the design's until it lies in U."""
    return held / (model.input_rows @ held).max(initial=1.0)


def within_rates(model: Model, wanted: Array, state: Array) -> Array:
    """Go from the last input, with which the state ends, toward an admissible one.

    Both are in the user's units. The move stops where the rate limits do.
    """
    if not len(rows := model.rate_rows):
        return wanted
    last = state[-model.ninputs :]
    # A last input that is unknown, or itself outside U, cannot be kept to.
    last = np.where(np.isfinite(last), last, wanted)
    used = (model.input_rows @ ((last - model.input_origin) / model.input_scale)).max(initial=1)
    if used > 1:
        last = model.input_origin + (last - model.input_origin) / used
    move = (wanted - last) / (rows @ (wanted - last)).max(initial=1.0)
    return np.clip(last + move, *model.input_box)


def start_limits(plant: PlantRecord, models: list[Model]) -> tuple[int, list[Array]]:
    """Return how many of the first states a random start may move, and further limits on those.

    A domain of predicted states does not bound the inputs under way, so they start at rest.
    """
    rows = [_limits_on_the_way(model) for model in models if model.plant.predicted_samples]
    return plant.own_states if rows else plant.nstates, rows


def _limits_on_the_way(model: Model) -> Array:
    """Return the limits of the samples before the predicted one, with the inputs at rest.

    They are ``rows @ (x - centre) <= 1``, for the plant's own states x.
    """
    own = model.plant.own_states
    rows = [np.vstack([model.state_rows, model.mixed_rows[:, : model.nstates]])]
    for _ in range(model.plant.predicted_samples):
        rows.append(rows[-1] @ model.A)
    return np.vstack(rows)[:, :own] / model.state_scale[:own]


def filling_advice(plant: PlantRecord, initial_state: object) -> str:
    """Return a sentence on a start that was given as one number, if that fills past inputs too."""
    if not plant.delay or not isinstance(initial_state, Real):
        return ""
    own = [float(initial_state)] * plant.own_states
    return f" A number fills the past inputs too; initial_state={own} leaves them out."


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
