"""A discrete plant's dynamics and limits, in the user's units, and those limits in words."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag

from .. import tolerances
from ..arrays import Array, Indices, count_of
from ..constraints import describe_row
from ..geometry.polyhedron import Polyhedron, support
from .limits import Limits, Point, changes, disturbance_labels


@dataclass(frozen=True, eq=False)
class DiscretePlant(Limits):
    """The plant x+ = Ax + Bu + affine_term(w), with the outputs y = Cx + Du + output_offset."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float | bool
    name: str
    state_labels: list[str]
    input_labels: list[str]
    output_labels: list[str]
    #: How many samples of past inputs follow the plant's own states, oldest first.
    delay: int = 0
    #: The affine term at `disturbance_origin`. None makes the operating point an equilibrium.
    constant: Array | None = None
    #: The controller receives ``x + noise_matrix @ v``, with v in `noise_bounds`. None is I.
    noise_matrix: Array | None = None
    #: Where a transform has tightened the limits: the same plant with the limits that the user
    #: wrote, and the words for what the tightening allows for.
    untightened: "DiscretePlant | None" = None
    tightened_for: str = ""

    @property
    def nstates(self) -> int:
        return self.B.shape[0]

    @property
    def ninputs(self) -> int:
        return self.B.shape[1]

    @property
    def own_states(self) -> int:
        """How many states come before the added ones, which are past inputs."""
        return self.nstates - self.delay * self.ninputs

    @property
    def disturbance_map(self) -> Array:
        """E, which is the identity unless it was given."""
        return np.eye(self.nstates) if self.disturbance_matrix is None else self.disturbance_matrix

    @property
    def noise_map(self) -> Array:
        """The matrix by which a point of `noise_bounds` adds to the measured state."""
        return np.eye(self.nstates) if self.noise_matrix is None else self.noise_matrix

    @property
    def measured_columns(self) -> list[int]:
        """The entries of w that are measured, in the order in which their values are given."""
        return list(self.measured)

    @property
    def disturbance_labels(self) -> list[str]:
        """The names of the entries of w."""
        matrix, named = self.disturbance_matrix, self.disturbance_inputs
        return disturbance_labels(self.state_labels, matrix, named)

    @property
    def measured_labels(self) -> list[str]:
        """The names of the measured disturbances."""
        return [self.disturbance_labels[index] for index in self.measured]

    @cached_property
    def origin(self) -> Point:
        """The operating point, or else zeros."""
        return self.operating_point or Point(*map(np.zeros, (*self.B.shape, len(self.C))))

    @property
    def disturbance_origin(self) -> Array:
        """The value of w at the operating point, or else zeros."""
        if named := self.disturbance_inputs:
            return named.origin
        matrix = self.disturbance_matrix
        return np.zeros(self.nstates if matrix is None else matrix.shape[1])

    @cached_property
    def known_disturbance(self) -> Array:
        """The middle of each component whose range leaves out its origin, and else that origin."""
        origin = self.disturbance_origin
        if self.disturbance_bounds is None:
            return origin
        axes = np.eye(len(origin))
        low, high = -support(self.disturbance_bounds, -axes), support(self.disturbance_bounds, axes)
        return np.where((low > origin) | (high < origin), low / 2 + high / 2, origin)

    @property
    def has_load(self) -> bool:
        """Whether some component of w has a known constant."""
        return not np.array_equal(self.known_disturbance, self.disturbance_origin)

    def affine_term(self, disturbances: Array) -> Array:
        """Return what is added to Ax + Bu, for one w or for one a row."""
        state, held, _ = self.origin
        pushes = (disturbances - self.disturbance_origin) @ self.disturbance_map.T
        if self.constant is not None:
            return pushes + self.constant
        return pushes + (state - self.A @ state - self.B @ held)

    @cached_property
    def output_offset(self) -> Array:
        """What is added to Cx + Du."""
        state, held, outputs = self.origin
        return outputs - self.C @ state - self.D @ held

    def outputs(self, states: Array, inputs: Array) -> Array:
        """Return y, for one sample or for one a row."""
        return states @ self.C.T + inputs @ self.D.T + self.output_offset

    def states_in(self, given: object, name: str, column: bool = True) -> list[str]:
        """Return the names of the states that a user gives: the plant's own, or else all.

        A column is one state, unless `column` is false because each row is one.
        """
        own = self.delay and count_of(given, self.state_labels, name, column) == self.own_states
        return self.state_labels[: self.own_states] if own else self.state_labels

    def under_way(self, steps: int) -> list[str]:
        """Return the names of the inputs under way in a delay of so many samples, oldest first."""
        return [f"{label}@{age}" for age in range(steps, 0, -1) for label in self.input_labels]

    @cached_property
    def state_limits(self) -> Polyhedron:
        """X: the rows of the state, output and mixed constraints that involve no input."""
        if self.state_places.size == len(self.state_constraints.h):
            return self.state_constraints
        rows, bounds = self._stacked
        return Polyhedron(rows[self.state_places, : self.nstates], bounds[self.state_places])

    @cached_property
    def mixed_limits(self) -> Polyhedron:
        """The rows on [x; u] of the output and mixed constraints and rate limits that involve u."""
        rows, bounds = self._stacked
        return Polyhedron(rows[self.mixed_places], bounds[self.mixed_places])

    @cached_property
    def joint_limits(self) -> Polyhedron:
        """Every limit, as rows on [x; u]: those of X, then of U, then the mixed ones."""
        states, inputs, mixed = self.state_limits, self.input_constraints, self.mixed_limits
        rows = np.vstack([block_diag(states.H, inputs.H), mixed.H])
        return Polyhedron(rows, np.concatenate([states.h, inputs.h, mixed.h]))

    @property
    def written_limits(self) -> list[tuple[Polyhedron, list[str]]]:
        """All limits but the input constraints, each with the names of its signals."""
        written = [
            (self.state_constraints, self.state_labels),
            (self.output_constraints, self.output_labels),
            (self.mixed_constraints, self.state_labels + self.input_labels),
        ]
        rates = self.rate_limits
        return [*written, (rates, changes(self.input_labels))] if rates else written

    @cached_property
    def mixed_places(self) -> Indices:
        """Where each row of `mixed_limits` stands among the rows of `written_limits`."""
        rows, bounds = self._stacked
        return np.flatnonzero(rows[:, self.nstates :].any(axis=1) & (bounds < np.inf))

    @cached_property
    def state_places(self) -> Indices:
        """Where each row of `state_limits` stands among the rows of `written_limits`."""
        return np.setdiff1d(np.arange(len(self._stacked[1])), self.mixed_places)

    @cached_property
    def _stacked(self) -> tuple[Array, Array]:
        """The `written_limits`, as rows on [x; u] and their bounds."""
        (n, m), outputs = self.B.shape, self.output_constraints
        rows = [
            np.pad(self.state_constraints.H, ((0, 0), (0, m))),
            np.hstack([outputs.H @ self.C, outputs.H @ self.D]),
            self.mixed_constraints.H,
        ]
        bounds = [region.h for region, _ in self.written_limits]
        bounds[1] = outputs.h - outputs.H @ self.output_offset
        if rates := self.rate_limits:
            rows.append(np.pad(np.hstack([0.0 - rates.H, rates.H]), ((0, 0), (n - m, 0))))
        return np.vstack(rows), np.concatenate(bounds)


_Plant = TypeVar("_Plant", bound=DiscretePlant)


def rows_to_tighten(plant: DiscretePlant) -> Array:
    """Return the state, output and mixed constraints as rows on the state."""
    mixed = plant.mixed_constraints.H[:, : plant.nstates]
    return np.vstack([plant.state_constraints.H, plant.output_constraints.H @ plant.C, mixed])


def tightened(plant: _Plant, supports: Array, cause: str) -> _Plant:
    """Return the plant with its limits moved in by a set of errors of the state.

    `supports` says how far that set reaches along the `rows_to_tighten`, and `cause` names it.
    """
    states, outputs, mixed = (region for region, _ in plant.written_limits[:3])
    margins = np.split(np.maximum(supports, 0.0), np.cumsum([len(states.h), len(outputs.h)]))
    return replace(
        plant,
        state_constraints=Polyhedron(states.H, states.h - margins[0]),
        output_constraints=Polyhedron(outputs.H, outputs.h - margins[1]),
        mixed_constraints=Polyhedron(mixed.H, mixed.h - margins[2]),
        untightened=plant.untightened or plant,
        tightened_for=" and ".join(filter(None, [plant.tightened_for, cause])),
    )


def limit_name(plant: DiscretePlant, row: int) -> str:
    """Return a row of `joint_limits` in words, with the amount by which it was tightened."""
    states, inputs = len(plant.state_limits.h), plant.input_constraints
    if 0 <= (index := row - states) < len(inputs.h):
        return describe_row(inputs.H[index], inputs.h[index], plant.input_labels)
    place = plant.state_places[row] if row < states else plant.mixed_places[index - len(inputs.h)]
    written, bound, labels = _written_row(plant.untightened or plant, int(place))
    name, tightened = describe_row(written, bound, labels), _written_row(plant, int(place))[1]
    if tightened == bound:
        return name
    factor = np.abs(written).max() if np.count_nonzero(written) == 1 else 1.0
    return f"{name} (less {plant.tightened_for} of {(bound - tightened) / factor:.4g})"


def tightened_shares(plant: DiscretePlant) -> Array:
    """For each of the `joint_limits`, return the share of its range that the tightening takes."""
    limits = (plant.untightened or plant).joint_limits
    ranges = limits.h + support(limits, -limits.H)
    return _tightening(plant) / np.maximum(ranges, tolerances.TINY)


def most_tightened(plant: DiscretePlant) -> str:
    """Name the limit of whose range the tightening takes the largest share."""
    return limit_name(plant, int(np.lexsort((_tightening(plant), tightened_shares(plant)))[-1]))


def _tightening(plant: DiscretePlant) -> Array:
    true = (plant.untightened or plant).joint_limits.h
    return np.subtract(true, plant.joint_limits.h, out=np.zeros(len(true)), where=true < np.inf)


def _written_row(plant: DiscretePlant, place: int) -> tuple[Array, float, list[str]]:
    for region, labels in plant.written_limits:
        if place < len(region.h):
            return region.H[place], region.h[place], labels
        place -= len(region.h)
    raise IndexError(place)
