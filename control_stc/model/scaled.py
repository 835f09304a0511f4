"""The model that all designs work on: signals shifted to the set point and scaled to about 1."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np
from control import OperatingPoint

from .. import tolerances
from ..arrays import Array
from ..constraints import plain_bounds
from ..errors import DesignError
from ..geometry.polyhedron import Polyhedron
from .extents import (
    complete_sizes,
    finite_size,
    free_response_peak,
    pushed,
    sides,
    signal_extents,
    steered,
    summed_response,
)
from .minkowski import MinkowskiSum
from .record import PlantRecord
from .setpoint import Equilibrium, check_admissible

#: The most states and inputs. Beyond them one decision takes minutes and gigabytes.
MOST_STATES, MOST_INPUTS = 60, 30

#: The largest ratio of a signal's range to the distance from the set point to one of its limits.
#: The second is for limits that involve the input, which every decision must solve for.
_LOPSIDED, _LOPSIDED_MIXED = 1e18, 1e8

_Size = TypeVar("_Size", float, Array)


class Sample(NamedTuple):
    """The ith sample of a hold that starts from the measurement z with the input v.

    Attributes
    ----------
    from_state, from_input : array
        The prediction p_i is ``from_state @ z + from_input @ v``.
    rows, tightening : array
        The limits of this sample are ``rows @ [z; v] + tightening <= 1``: first the mixed rows of
        the sample before, and then X. `tightening` is the most that the disturbance and noise add.
    """

    from_state: Array
    from_input: Array
    rows: Array
    tightening: Array


@dataclass(frozen=True, eq=False)
class Model:
    """The plant in z = (x - state_origin) / state_scale and v = (u - input_origin) / input_scale.

    Attributes
    ----------
    known_disturbance : array
        The constant w under which the origins are an equilibrium. Only the rest of W disturbs.
    state_extents, input_extents : array
        How far X and U reach below and above the origin, in the user's units; inf for no bound.
    bounding_box : array
        The same for the box in which sets are sought. It is finite where X is not.
    """

    plant: PlantRecord
    state_origin: Array
    input_origin: Array
    known_disturbance: Array
    state_scale: Array
    state_extents: Array
    input_extents: Array
    bounding_box: Array

    @property
    def nstates(self) -> int:
        return self.plant.nstates

    @property
    def ninputs(self) -> int:
        return self.plant.ninputs

    @cached_property
    def A(self) -> Array:
        return self.plant.A * self.state_scale / self.state_scale[:, None]

    @cached_property
    def B(self) -> Array:
        return self.plant.B * self.input_scale / self.state_scale[:, None]

    @cached_property
    def input_scale(self) -> Array:
        return np.minimum(self._input_reach.max(axis=0), self._useful_inputs(self.state_scale))

    @cached_property
    def state_rows(self) -> Array:
        """X as {z: rows @ z <= 1}."""
        return _unit_rows(self.plant.state_limits, self.state_origin) * self.state_scale

    @cached_property
    def input_rows(self) -> Array:
        """U as {v: rows @ v <= 1}."""
        return _unit_rows(self.plant.input_constraints, self.input_origin) * self.input_scale

    @cached_property
    def mixed_rows(self) -> Array:
        """The limits that tie the state to the input, as {[z; v]: rows @ [z; v] <= 1}."""
        origin = np.append(self.state_origin, self.input_origin)
        scale = np.append(self.state_scale, self.input_scale)
        return _unit_rows(self.plant.mixed_limits, origin) * scale

    @cached_property
    def rate_rows(self) -> Array:
        """The rate limits as {d: rows @ d <= 1}, for a change d of u in the user's units."""
        rates, still = self.plant.rate_limits, np.zeros(self.ninputs)
        return _unit_rows(rates, still) if rates else np.zeros((0, self.ninputs))

    @cached_property
    def bounded_state_rows(self) -> Array:
        """The bounded region for measurements: X less the noise, inside the bounding box."""
        rows = np.vstack([self.state_rows, self._nearly_state_rows()])
        slack = 1 - self.noise.support(-rows)
        box = _box_rows(self.bounding_box / self.state_scale, np.isinf(self.state_extents))
        return np.vstack([rows / slack[:, None], box])

    @cached_property
    def bounded_input_rows(self) -> Array:
        """U without the inputs that would throw every state out of the bounding box."""
        useful = np.tile(4 * self._useful_inputs(self.bounding_box.max(axis=0)), (2, 1))
        # Where only mixed rows bound an input, the box stands just outside of them.
        useful = np.minimum(useful, 1.05 * np.minimum(self._input_reach, useful))
        box = _box_rows(useful / self.input_scale, self.input_extents > useful)
        return np.vstack([self.input_rows, box])

    @cached_property
    def scaled_input_box(self) -> tuple[Array, Array]:
        """The least and the greatest v of each input."""
        lower, upper = ((side - self.input_origin) / self.input_scale for side in self.input_box)
        return lower, upper

    @cached_property
    def input_box(self) -> tuple[Array, Array]:
        """The plain bounds on the inputs, in the user's units."""
        return plain_bounds(self.plant.input_constraints)

    @cached_property
    def disturbance(self) -> MinkowskiSum:
        """EW, scaled."""
        into_states = self.plant.disturbance_map / self.state_scale[:, None]
        return MinkowskiSum.of(self.plant.disturbance_bounds, self.known_disturbance).mapped(
            into_states
        )

    @cached_property
    def noise(self) -> MinkowskiSum:
        """V, scaled."""
        into_states = self.plant.noise_map / self.state_scale[:, None]
        return MinkowskiSum.of(self.plant.noise_bounds).mapped(into_states)

    @property
    def resting_disturbance(self) -> Array:
        """The declared plant's w under which the set point is an equilibrium."""
        true = self.plant.declared
        known = true.sensing.true_disturbance(self.known_disturbance)
        return true.known_disturbance if known is None else known

    @cached_property
    def magnitudes(self) -> Array:
        """For each state, the size of the terms that the plant adds up at the set point."""
        plant = self.plant
        states = np.maximum(np.abs(self.state_origin), np.abs(plant.origin.states))
        inputs = np.maximum(np.abs(self.input_origin), np.abs(plant.origin.inputs))
        true = plant.declared
        pushes = np.abs(plant.origin.states)
        if true.disturbance_bounds is not None:
            constant = np.abs(self.resting_disturbance - true.disturbance_origin)
            pushes = pushes + (np.abs(true.disturbance_map) @ constant)[: plant.nstates]
        return np.abs(plant.A) @ states + np.abs(plant.B) @ inputs + pushes

    @cached_property
    def is_uncertain(self) -> bool:
        return bool(self.disturbance or self.noise)

    @cached_property
    def reachable_extents(self) -> Array:
        """How far below and above the origin the measurement of each stable state can ever be.

        That is from rest, under any admissible inputs and disturbances. It is inf for other states.
        """
        axes = np.vstack([-np.eye(self.nstates), np.eye(self.nstates)])
        below, above = self._input_reach / self.input_scale

        def one_sample(rows: Array) -> Array:
            effects = rows @ self.B
            reach = np.where(effects > 0, above, below)
            moved = np.abs(effects) * np.where(np.abs(effects) > 0, reach, 0.0)
            return moved.sum(axis=1) + self.disturbance.support(rows)

        reach = summed_response(self.A, axes, one_sample) + self.noise.support(axes)
        return reach.reshape(2, -1) * self.state_scale

    @property
    def sample_rows(self) -> int:
        """How many rows each `Sample` has."""
        return len(self.state_rows) + len(self.mixed_rows)

    def operating_point(self) -> OperatingPoint:
        """Return the set point, as a new object that the caller may edit."""
        outputs = self.plant.outputs(self.state_origin, self.input_origin)
        return OperatingPoint(self.state_origin.copy(), self.input_origin.copy(), outputs=outputs)

    def scaled(self, states: Array) -> Array:
        """Return z for states in the user's units."""
        return (states - self.state_origin) / self.state_scale

    def unscaled(self, points: Array) -> Array:
        """Return the states, in the user's units, for z."""
        return self.state_origin + points * self.state_scale

    def pin(self, **values: Array) -> None:
        """Set cached values from a file, so that it decides alike if the rules for them change."""
        vars(self).update(values)

    def rescaled(self, factors: Array) -> "Model":
        """Return the same model in the states z / factors."""
        return replace(self, state_scale=self.state_scale * factors)

    def holds(self) -> Iterator[tuple[Array, Array]]:
        """Yield, for j = 1, 2, ..., the maps from the state and a held input to the jth state."""
        from_state, from_input = self.A, self.B
        while True:
            yield from_state, from_input
            from_state, from_input = self.A @ from_state, self.A @ from_input + self.B

    def samples(self) -> Iterator[Sample]:
        """Yield the samples 1, 2, ... of a hold."""
        n, m, limits, mixed = self.nstates, self.ninputs, self.state_rows, self.mixed_rows
        on_states = self.deviations(lambda errors: errors.support(limits))
        on_mixed = chain(
            [self.noise.support(-mixed[:, :n])],
            self.deviations(lambda errors: errors.support(mixed[:, :n])),
        )
        before = np.eye(n + m)
        for (from_state, from_input), *both in zip(self.holds(), on_mixed, on_states, strict=False):
            after = np.hstack([from_state, from_input])
            rows = np.vstack([mixed @ before, limits @ after])
            yield Sample(from_state, from_input, rows, np.concatenate(both))
            before[:n] = after

    def deviations(self, measure: Callable[[MinkowskiSum], _Size]) -> Iterator[_Size]:
        """Yield, for j = 1, 2, ..., how far the true state can be from its prediction.

        That is the sum of A^i Ew over i < j, less A^j v for the noise in the measurement that the
        prediction started from. `measure` must be subadditive, as supports and gauges are.
        """
        pushes, error = self.disturbance, self.noise.mapped(-self.A)
        total = measure(pushes)
        while True:
            yield total + measure(error)
            pushes, error = pushes.mapped(self.A), error.mapped(self.A)
            total = total + measure(pushes)

    @cached_property
    def _input_reach(self) -> Array:
        """`input_extents`, less what the mixed rows take away."""
        if not len(self.plant.mixed_limits.h):
            return self.input_extents
        return signal_extents(self.plant, self.state_origin, self.input_origin)[1]

    def _nearly_state_rows(self) -> Array:
        """Return rows on z alone that imply the mixed rows in which the input hardly counts.

        A linearisation by finite differences leaves such a tiny D. A set that relied on the input
        to keep that row would need the input to many digits.
        """
        on_state, on_input = np.hsplit(self.mixed_rows, [self.nstates])
        if not len(on_state):
            return on_state
        useful = 4 * self._useful_inputs(self.bounding_box.max(axis=0))
        reach = np.minimum(useful, self._input_reach.max(axis=0)) / self.input_scale
        slack = 1 - np.abs(on_input) @ reach - tolerances.SLACK
        weak = (slack > 1 - tolerances.MAXIMAL) & (self.noise.support(-on_state) < slack)
        return on_state[weak] / slack[weak, None]

    def _useful_inputs(self, box: Array) -> Array:
        """Return input sizes that suffice for every step from one state of the box to another."""
        moves = self.plant.B / box[:, None]
        strength = np.abs(moves).max(axis=0)
        # An input that moves no state keeps the size of its limits, or 1 if it has none.
        idle = strength == 0
        strength[idle] = 1 / np.maximum(finite_size(self.input_extents)[idle], tolerances.TINY)
        need = 1 + np.abs(self.plant.A) @ box / box
        inverse = np.abs(np.linalg.pinv(moves / strength, rcond=tolerances.WEAK_EFFECT))
        useful = np.maximum(inverse @ need, need.max()) / strength
        return np.where(idle & (finite_size(self.input_extents) == 0), 1.0, useful)


def build_model(
    plant: PlantRecord, origin: Equilibrium, containing: Array, contraction: float
) -> Model:
    """Check that the origin is strictly inside the limits, and scale the plant about it."""
    _check_size(plant)
    plant, (state, held, constant) = plant.design_plant, origin
    check_admissible(plant, origin)

    states, inputs = sides(plant.state_limits, state), sides(plant.input_constraints, held)
    bounding_box, efforts = signal_extents(plant, state, held)
    if not np.isfinite(bounding_box).all():
        # A set that holds a state holds a whole trajectory from it of the plant A / λ, so the box
        # must too.
        least = 2 * free_response_peak(plant.A / max(contraction, 0.01), containing - state)
        guessed = _bounding_box(plant, bounding_box, efforts, origin)
        bounding_box = np.where(np.isfinite(bounding_box), bounding_box, np.maximum(guessed, least))
    model = Model(
        plant, state, held, constant, bounding_box.max(axis=0), states, inputs, bounding_box
    )
    _check_proportions(model)
    return model


def _check_size(plant: PlantRecord) -> None:
    """Raise if the plant has too many states or inputs, and say whether a delay is the cause."""
    if plant.nstates <= MOST_STATES and plant.ninputs <= MOST_INPUTS:
        return
    remedy = "reduce the model first, for example with control.balanced_reduction"
    if plant.own_states + plant.ninputs <= MOST_STATES and plant.ninputs <= MOST_INPUTS:
        most = (MOST_STATES - plant.own_states) // plant.ninputs
        remedy = (
            f"{plant.nstates - plant.own_states} of the states are delayed inputs. Use mpc(), "
            "which predicts through up to 1,000 of those, or sample more slowly, so that the "
            f"delay and the retries come to at most {most} samples"
        )
    raise ValueError(
        f"the plant has {plant.nstates} states and {plant.ninputs} inputs, but at most "
        f"{MOST_STATES} states and {MOST_INPUTS} inputs are supported; {remedy}"
    )


def _check_proportions(model: Model) -> None:
    """Raise if a limit is so near the set point, beside its signals' ranges, that it is lost."""
    mixed = len(model.mixed_rows)
    most = np.full(model.sample_rows, _LOPSIDED)
    most[:mixed] = _LOPSIDED_MIXED
    ratios = np.append(*(np.abs(r).max(axis=1) for r in (model.mixed_rows, model.state_rows)))
    for row in np.flatnonzero(ratios > most).tolist():
        raise DesignError(
            f"the limit {model.plant.sample_limit_name(row)} leaves the set point only "
            f"{1 / ratios[row]:.1g} of its signals' range, which is lost in rounding. Widen that "
            "limit, or narrow the other limits on those signals; write None for no limit."
        )


def _bounding_box(plant: PlantRecord, states: Array, inputs: Array, origin: Equilibrium) -> Array:
    """Give each open side a bound, from how far the inputs and disturbances move its state."""
    rows = _unit_rows(plant.state_limits, origin.state)
    pushes = MinkowskiSum.of(plant.disturbance_bounds, origin.disturbance).mapped(
        plant.disturbance_map
    )
    axes = np.vstack([np.eye(plant.nstates), -np.eye(plant.nstates)])
    noise = MinkowskiSum.of(plant.noise_bounds).mapped(plant.noise_map)
    one_step = pushes.support(axes) + 2 * noise.support(axes)
    # The least default ultimate bound asks for a set 20 times as wide as the disturbance's reach.
    least = 20 * pushed(plant.A, np.diag(one_step.reshape(2, -1).max(axis=0)))

    known = np.where(np.isfinite(states).all(axis=0), finite_size(states), 0.0)
    if not len(rows) and not finite_size(inputs).any():
        known = least
    sizes, efforts = complete_sizes(plant.A, plant.B, rows, known, finite_size(inputs))
    if len(rows):
        # A limit on another state, such as a tilt, can keep a position far nearer than the inputs'
        # own limits would.
        A, B = plant.A * sizes / sizes[:, None], plant.B * efforts / sizes[:, None]
        driven = (known == 0) & (pushed(A, B) > 0.99)
        sizes = sizes * np.where(
            driven, np.clip(2 * steered(A, B, rows * sizes), tolerances.SLACK, 1.0), 1.0
        )
    return np.where(
        np.isfinite(states), states, np.max([sizes, least, finite_size(states)], axis=0)
    )


def _unit_rows(region: Polyhedron, origin: Array) -> Array:
    real = np.isfinite(region.h) & region.H.any(axis=1)
    return region.H[real] / (region.h - region.H @ origin)[real, None]


def _box_rows(extents: Array, wanted: np.ndarray) -> Array:
    return np.vstack([np.diag(-1 / extents[0]), np.diag(1 / extents[1])])[wanted.ravel()]
