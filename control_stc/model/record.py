"""A frozen copy of a discrete plant, in the user's units, that later edits cannot reach."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..constraints import describe_row
from ..geometry.polyhedron import Polyhedron, support
from .estimator import Estimator, Image
from .limits import Limits, Point


@dataclass(frozen=True, eq=False)
class PlantRecord(Limits):
    """The plant x+ = Ax + Bu + drift(w), y = Cx + Du + output_offset, in absolute values."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float | bool
    name: str
    state_labels: list[str]
    input_labels: list[str]
    output_labels: list[str]

    @property
    def nstates(self) -> int:
        return self.B.shape[0]

    @property
    def ninputs(self) -> int:
        return self.B.shape[1]

    @property
    def disturbance_map(self) -> Array:
        """E, which is the identity unless it was given."""
        return np.eye(self.nstates) if self.disturbance_matrix is None else self.disturbance_matrix

    @cached_property
    def origin(self) -> Point:
        """The operating point, or else zeros."""
        return self.operating_point or Point(*map(np.zeros, (*self.B.shape, len(self.C))))

    @property
    def disturbance_origin(self) -> Array:
        """The value of w that does nothing."""
        named = self.disturbance_inputs
        return named.origin if named else np.zeros(self.disturbance_map.shape[1])

    @cached_property
    def known_disturbance(self) -> Array:
        """The middle of each component whose range leaves out its origin, and else that origin."""
        origin = self.disturbance_origin
        if self.disturbance_bounds is None:
            return origin
        axes = np.eye(len(origin))
        low, high = -support(self.disturbance_bounds, -axes), support(self.disturbance_bounds, axes)
        return np.where((low > origin) | (high < origin), low / 2 + high / 2, origin)

    def drift(self, disturbances: Array) -> Array:
        """Return what is added to Ax + Bu, for one w or for one a row."""
        state, held, _ = self.origin
        pushes = (disturbances - self.disturbance_origin) @ self.disturbance_map.T
        return pushes + (state - self.A @ state - self.B @ held)

    @cached_property
    def output_offset(self) -> Array:
        """What is added to Cx + Du."""
        state, held, outputs = self.origin
        return outputs - self.C @ state - self.D @ held

    def outputs(self, states: Array, inputs: Array) -> Array:
        """Return y, for one sample or for one a row."""
        return states @ self.C.T + inputs @ self.D.T + self.output_offset

    @property
    def delay(self) -> int:
        """The delay in samples, which shows in the names of the last states."""
        steps, m = 0, self.ninputs
        while self.state_labels[-(steps + 1) * m :] == self.under_way(steps + 1):
            steps += 1
        return steps

    @property
    def own_states(self) -> int:
        """How many states come before the added ones, which are past inputs."""
        return self.nstates - self.delay * self.ninputs

    @cached_property
    def estimator(self) -> Estimator | None:
        """The observer's matrices and error bounds, or None."""
        if self.observer is None:
            return None
        (noise, gain, first), own = self.observer, self.own_states
        L, known = np.pad(gain, ((0, self.nstates - own), (0, 0))), self.known_disturbance
        return Estimator(
            self.A - L @ self.C,
            self.B - L @ self.D,
            L,
            self.drift(known) - L @ self.output_offset,
            Image.of(np.eye(own), first),
            (
                Image.of(self.disturbance_map[:own], self.disturbance_bounds, known),
                Image.of(-gain, noise),
            ),
        )

    @cached_property
    def seen(self) -> "PlantRecord":
        """The plant that sets and controllers are designed for."""
        return self

    def under_way(self, steps: int) -> list[str]:
        """Return the names of the inputs under way in a delay of so many samples, oldest first."""
        return [f"{label}@{age}" for age in range(steps, 0, -1) for label in self.input_labels]

    @cached_property
    def state_limits(self) -> Polyhedron:
        """X: the rows of the state constraints, then those of the output constraints through C."""
        states, outputs = self.state_constraints, self.output_constraints
        if not len(outputs.h):
            return states
        bounds = np.append(states.h, outputs.h - outputs.H @ self.output_offset)
        return Polyhedron(np.vstack([states.H, outputs.H @ self.C]), bounds)

    @cached_property
    def mixed_limits(self) -> Polyhedron:
        """The limits on [x; u] that are on neither alone."""
        return Polyhedron(np.zeros((0, self.nstates + self.ninputs)), np.zeros(0))

    @cached_property
    def joint_limits(self) -> Polyhedron:
        """Every limit, as rows on [x; u]."""
        states, inputs, mixed = self.state_limits, self.input_constraints, self.mixed_limits
        rows = np.vstack([block_diag(states.H, inputs.H), mixed.H])
        return Polyhedron(rows, np.concatenate([states.h, inputs.h, mixed.h]))

    def sample_limit_name(self, row: int) -> str:
        """Return a row of a `Sample` in words. Those leave out the rows that limit nothing."""
        mixed, states = self.mixed_limits, self.state_limits
        real = np.concatenate([np.isfinite(r.h) & r.H.any(axis=1) for r in (mixed, states)])
        row = int(np.flatnonzero(real)[row])
        if row >= len(mixed.h):
            return self.state_limit_name(row - len(mixed.h))
        return self.mixed_limit_name(row)

    def mixed_limit_name(self, row: int) -> str:
        """Return a row of `mixed_limits` in words."""
        region = self.mixed_limits
        return describe_row(region.H[row], region.h[row], self.state_labels + self.input_labels)

    def state_limit_name(self, row: int) -> str:
        """Return a row of `state_limits` as the user wrote it."""
        region, labels = self.state_constraints, self.state_labels
        if row >= len(region.h):
            region, labels, row = self.output_constraints, self.output_labels, row - len(region.h)
        return describe_row(region.H[row], region.h[row], labels)

    def input_limit_name(self, row: int) -> str:
        """Return a row of the input constraints as the user wrote it."""
        region = self.input_constraints
        return describe_row(region.H[row], region.h[row], self.input_labels)

    def difference(self, other: "PlantRecord") -> str | None:
        """Name something in which the plants differ and on which a guarantee rests."""
        mine, theirs = self.essentials(), other.essentials()
        return next((name for name in mine if not np.array_equal(mine[name], theirs[name])), None)

    def essentials(self) -> dict[str, Array]:
        """Return all that a guarantee rests on, by name."""
        return {
            "A": self.A,
            "B": self.B,
            "operating point": self.drift(self.disturbance_origin),
            "state or output constraints": _sorted_rows(self.state_limits),
            "input constraints": _sorted_rows(self.input_constraints),
            "disturbance bounds": _sorted_rows(self.disturbance_bounds),
            "disturbance matrix": self.disturbance_map,
            "operating point of the disturbance": self.disturbance_origin,
            "noise bounds": _sorted_rows(self.noise_bounds),
        }


def _sorted_rows(region: Polyhedron | None) -> Array:
    if region is None:
        return np.zeros(0)
    rows = np.column_stack([region.H, region.h])[region.h < np.inf]
    return rows[np.lexsort(rows.T)]
