"""A frozen copy of a discrete plant, in the user's units, that later edits cannot reach."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..constraints import describe_row
from ..geometry.polyhedron import Polyhedron


@dataclass(frozen=True, eq=False)
class PlantRecord:
    """The matrices, names and constraints of x+ = Ax + Bu + Ew, y = Cx + Du."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float | bool
    name: str
    state_labels: list[str]
    input_labels: list[str]
    output_labels: list[str]
    state_constraints: Polyhedron
    input_constraints: Polyhedron
    output_constraints: Polyhedron
    disturbance_bounds: Polyhedron | None
    disturbance_matrix: Array | None
    noise_bounds: Polyhedron | None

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

    @property
    def delay(self) -> int:
        """The delay in samples, which shows in the names of the last states."""
        steps, m = 0, self.ninputs
        while self.state_labels[-(steps + 1) * m :] == self.under_way(steps + 1):
            steps += 1
        return steps

    def under_way(self, steps: int) -> list[str]:
        """Return the names of the inputs under way in a delay of so many samples, oldest first."""
        return [f"{label}@{age}" for age in range(steps, 0, -1) for label in self.input_labels]

    @cached_property
    def state_limits(self) -> Polyhedron:
        """X: the rows of the state constraints, then those of the output constraints through C."""
        states, outputs = self.state_constraints, self.output_constraints
        if not len(outputs.h):
            return states
        return Polyhedron(np.vstack([states.H, outputs.H @ self.C]), np.append(states.h, outputs.h))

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
        mine, theirs = self._essentials(), other._essentials()
        return next((name for name in mine if not np.array_equal(mine[name], theirs[name])), None)

    def _essentials(self) -> dict[str, Array]:
        return {
            "A": self.A,
            "B": self.B,
            "state or output constraints": _sorted_rows(self.state_limits),
            "input constraints": _sorted_rows(self.input_constraints),
            "disturbance bounds": _sorted_rows(self.disturbance_bounds),
            "disturbance matrix": self.disturbance_map,
            "noise bounds": _sorted_rows(self.noise_bounds),
        }


def _sorted_rows(region: Polyhedron | None) -> Array:
    if region is None:
        return np.zeros(0)
    rows = np.column_stack([region.H, region.h])[region.h < np.inf]
    return rows[np.lexsort(rows.T)]
