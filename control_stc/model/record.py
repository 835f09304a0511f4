"""A frozen copy of a discrete plant, in the user's units, that later edits cannot reach."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array, Indices
from ..constraints import describe_row
from ..errors import DesignError
from ..geometry.polyhedron import Polyhedron, support
from .estimator import Image, ObserverDynamics
from .limits import Limits, Point, changes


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
    #: For the plant of an estimate, the true one.
    source: "PlantRecord | None" = None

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

    @cached_property
    def unloaded_disturbance(self) -> Array:
        """The w under which no constant acts. For an estimate, its last entry takes that away."""
        origin = self.disturbance_origin
        return np.append(origin[:-1], -1.0) if self.source and self.source.has_load else origin

    @property
    def has_load(self) -> bool:
        """Whether some component of w has a known constant."""
        return not np.array_equal(self.known_disturbance, self.disturbance_origin)

    def affine_term(self, disturbances: Array) -> Array:
        """Return what is added to Ax + Bu, for one w or for one a row."""
        state, held, _ = self.origin
        pushes = (disturbances - self.disturbance_origin) @ self.disturbance_map.T
        if self.source:
            return pushes + self.source.affine_term(self.source.known_disturbance)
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
    def estimator(self) -> ObserverDynamics | None:
        """The observer's matrices and error bounds, or None."""
        if self.observer is None:
            return None
        (noise, gain, first), own = self.observer, self.own_states
        L, known = np.pad(gain, ((0, self.nstates - own), (0, 0))), self.known_disturbance
        return ObserverDynamics(
            self.A - L @ self.C,
            self.B - L @ self.D,
            L,
            self.affine_term(known) - L @ self.output_offset,
            Image.of(np.eye(own), first),
            (
                Image.of(self.disturbance_map[:own], self.disturbance_bounds, known),
                Image.of(-gain, noise),
            ),
        )

    @cached_property
    def design_plant(self) -> "PlantRecord":
        """The plant that sets and controllers are designed for: this one, or its estimate's.

        The estimate is measured exactly. Its disturbance w is the innovation y - ŷ, which enters
        through L, and its limits are the true state's, tightened by the observer's error. Under a
        known load, w has a last entry for a change of that load, which is always 0.
        """
        if self.observer is None or self.estimator is None:
            return self
        n, errors = self.nstates, self.estimator.error_support
        regions = self.state_constraints, self.output_constraints, self.mixed_constraints
        rows = [regions[0].H, regions[1].H @ self.C, regions[2].H[:, :n], self.C, -self.C]
        ends = np.cumsum([len(part) for part in rows])
        *margins, above, below = np.split(errors(np.vstack(rows)), ends[:-1])
        states, outputs, mixed = (
            Polyhedron(region.H, region.h - np.maximum(margin, 0.0))
            for region, margin in zip(regions, margins, strict=True)
        )
        axes, noise = np.eye(len(self.C)), self.observer.noise_bounds
        lower = np.minimum(-below - support(noise, -axes), 0.0)
        upper, pushes = np.maximum(above + support(noise, axes), 0.0), self.estimator.L
        if self.has_load:
            load = self.disturbance_map @ (self.known_disturbance - self.disturbance_origin)
            lower, upper = np.append(lower, 0.0), np.append(upper, 0.0)
            pushes = np.column_stack([pushes, load])
        seen = replace(
            self,
            state_constraints=states,
            output_constraints=outputs,
            mixed_constraints=mixed,
            disturbance_bounds=Polyhedron.from_bounds(lower, upper),
            disturbance_matrix=pushes,
            disturbance_inputs=None,
            observer=None,
            source=self,
        )
        if seen.joint_limits.is_empty and not self.joint_limits.is_empty:
            raise seen.no_room()
        return seen

    @property
    def declared(self) -> "PlantRecord":
        """The plant as the user declared it: the one of which this is `seen`."""
        return self.source or self

    def under_way(self, steps: int) -> list[str]:
        """Return the names of the inputs under way in a delay of so many samples, oldest first."""
        return [f"{label}@{age}" for age in range(steps, 0, -1) for label in self.input_labels]

    @cached_property
    def state_limits(self) -> Polyhedron:
        """X: the rows of the state, output and mixed constraints that involve no input."""
        if self._state_places.size == len(self.state_constraints.h):
            return self.state_constraints
        rows, bounds = self._stacked
        return Polyhedron(rows[self._state_places, : self.nstates], bounds[self._state_places])

    @cached_property
    def mixed_limits(self) -> Polyhedron:
        """The rows on [x; u] of the output and mixed constraints and rate limits that involve u."""
        rows, bounds = self._stacked
        return Polyhedron(rows[self._mixed_places], bounds[self._mixed_places])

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
        """Return a row of `mixed_limits` as the user wrote it."""
        return self._limit_name(int(self._mixed_places[row]))

    def state_limit_name(self, row: int) -> str:
        """Return a row of `state_limits` as the user wrote it."""
        return self._limit_name(int(self._state_places[row]))

    def input_limit_name(self, row: int) -> str:
        """Return a row of the input constraints as the user wrote it."""
        region = self.input_constraints
        return describe_row(region.H[row], region.h[row], self.input_labels)

    def difference(self, other: "PlantRecord") -> str | None:
        """Name something in which the plants differ and on which a guarantee rests."""
        mine, theirs = self.declared.essentials(), other.declared.essentials()
        return next((name for name in mine if not np.array_equal(mine[name], theirs[name])), None)

    def essentials(self) -> dict[str, Array]:
        """Return all that a guarantee rests on, by name."""
        sensor, nothing = self.observer, np.zeros(0)
        return {
            "A": self.A,
            "B": self.B,
            "operating point": self.affine_term(self.disturbance_origin),
            "state or output constraints": _sorted_rows(self.state_limits),
            "input constraints": _sorted_rows(self.input_constraints),
            "mixed constraints or rate limits": _sorted_rows(self.mixed_limits),
            "disturbance bounds": _sorted_rows(self.disturbance_bounds),
            "disturbance matrix": self.disturbance_map,
            "operating point of the disturbance": self.disturbance_origin,
            "noise bounds": _sorted_rows(self.noise_bounds),
            "retries": np.array(self.retries),
            "observer gain": sensor.gain if sensor else nothing,
            "measured outputs": np.hstack([self.C, self.D]) if sensor else nothing,
            "output noise": _sorted_rows(sensor.noise_bounds) if sensor else nothing,
            "initial error bounds": _sorted_rows(sensor.initial_error_bounds)
            if sensor
            else nothing,
        }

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

    @cached_property
    def _mixed_places(self) -> Indices:
        rows, bounds = self._stacked
        return np.flatnonzero(rows[:, self.nstates :].any(axis=1) & (bounds < np.inf))

    @cached_property
    def _state_places(self) -> Indices:
        return np.setdiff1d(np.arange(len(self._stacked[1])), self._mixed_places)

    def _limit_name(self, place: int) -> str:
        written = self.declared.written_limits
        rows = [(row, h, names) for r, names in written for row, h in zip(r.H, r.h, strict=True)]
        name, bound = describe_row(*rows[place]), rows[place][1]
        tightened = np.concatenate([region.h for region, _ in self.written_limits])[place]
        if tightened == bound:
            return name
        row = rows[place][0]
        error = (bound - tightened) / (np.abs(row).max() if np.count_nonzero(row) == 1 else 1.0)
        return f"{name} (less the observer's error of {error:.4g})"

    def error_shares(self) -> Array:
        """For each of the `joint_limits`, return the share of its range that the error takes."""
        limits = self.declared.joint_limits
        return self._error_margins() / np.maximum(limits.h + support(limits, -limits.H), 1e-300)

    def _error_margins(self) -> Array:
        true = self.declared.joint_limits.h
        return np.subtract(true, self.joint_limits.h, out=np.zeros(len(true)), where=true < np.inf)

    def no_room(self) -> DesignError:
        """For an estimate, name the limit of whose range the error takes the largest share."""
        row = int(np.lexsort((self._error_margins(), self.error_shares()))[-1])
        if row < len(self.state_limits.h):
            name = self.state_limit_name(row)
        else:
            name = self.mixed_limit_name(row - len(self.joint_limits.h) + len(self.mixed_limits.h))
        return DesignError(
            f"the observer's error leaves no room inside the limit {name}. Widen that limit, "
            "declare less noise, disturbance or first error, measure more, or give another gain."
        )


def _sorted_rows(region: Polyhedron | None) -> Array:
    if region is None:
        return np.zeros(0)
    rows = np.column_stack([region.H, region.h])[region.h < np.inf]
    return rows[np.lexsort(rows.T)]
