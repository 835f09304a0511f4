"""Set points other than the design's: their equilibria, and the gauge about them.

One domain serves them all (Blanchini and Miani, 2000). The proof is in the manual.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from ... import tolerances
from ...arrays import Array, Mask, lengths
from ...lp.solvers import solve_nearest
from ...model.minkowski import MinkowskiSum
from ...model.record import PlantRecord
from ...sets.region import Region
from ..problem.holds import Hold

#: A set point's equilibrium stays within this share of the domain and of the limits.
REACH = 0.99

#: Beside an output's error, the weight of a move among equilibria that changes no output.
_INDIFFERENT = 1e-4

#: A set point further than this many times the domain's reach is followed as one that far.
FARTHEST = 1e6

#: The most supporting planes for one gauge or one nearest equilibrium.
MOST_PLANES = 60

#: Above this many corners of W, the floor is found for points whose hull holds them.
_MOST_CORNERS = 16

#: Singular values below this share of the largest are zero.
_RANK = 1e-9


class Target(NamedTuple):
    """What Problem 1 needs of a set point.

    Attributes
    ----------
    point : array
        Its equilibrium [z; v], in scaled signals.
    opposite, contraction, ultimate_bound : float
        Ψ(-z), the factor λ_r, and the level that the gauge about it is brought to.
    shift : array
        How the equilibrium with the same outputs moves with a constant disturbance.
    """

    point: Array
    opposite: float
    contraction: float
    ultimate_bound: float
    shift: Array
    out_of_reach: bool = False
    keeps_offset: bool = False


class Equilibria(NamedTuple):
    """The equilibria ``basis @ φ``, with the named outputs ``fit.T @ φ``, scaled and orthonormal.

    For scaled outputs r, the nearest equilibrium has the φ nearest to ``fit @ r``.
    """

    basis: Array
    fit: Array
    shift: Array


class Targets:
    """Finds the target for any values of the tracked outputs."""

    def __init__(
        self, plant: PlantRecord, region: Region, step: Hold, tracked: list[int], offset_free: bool
    ) -> None:
        self._region, self._step, model = region, step, region.model
        n, m = model.B.shape
        self.labels = [plant.output_labels[index] for index in tracked]
        outputs = np.hstack([plant.C * model.state_scale, plant.D * model.input_scale])[tracked]
        #: The scaled outputs are (y - origin) / scale.
        self.origin = plant.outputs(model.state_origin, model.input_origin)[tracked]
        self.scale = lengths(outputs)
        #: The scaled outputs, as rows on [z; v].
        self.rows = outputs / self.scale[:, None]
        pushes = model.plant.disturbance_map / model.state_scale[:, None]
        # With an observer, the disturbance is the innovation, which adds to the measured outputs.
        through = np.eye(len(plant.C), pushes.shape[1]) * (plant.observer is not None)
        self._through = through[tracked] / self.scale[:, None]
        resting = np.hstack([model.A - np.eye(n), model.B])
        sizes = lengths(resting)[:, None]
        self._resting = null_space(resting / sizes, rcond=_RANK / 100)
        self._pushed = -np.linalg.pinv(resting / sizes, rcond=_RANK / 100) @ (pushes / sizes)
        #: The limits on an equilibrium, as rows on [z; v].
        self.limits = np.vstack([block_diag(model.state_rows, model.input_rows), model.mixed_rows])
        #: The corners of W less its known constant, or none where no offset is to be cancelled.
        self.corners = _corners(region) if offset_free else np.zeros((0, pushes.shape[1]))
        self.all_named = self.equilibria(np.ones(len(tracked), bool))
        self._independent = np.count_nonzero(self.all_named.fit.any(axis=1)) == len(tracked)
        self._walls = self.limits
        if region.facets is not None:
            self._walls = np.vstack([self.limits, np.pad(region.facets, ((0, 0), (0, m)))])
        # A step that holds an equilibrium keeps its limits if ``rows @ [z; v] <= room``.
        samples = region.step.samples
        self._step_rows = np.vstack(
            [np.pad(model.input_rows, ((0, 0), (n, 0))), *(s.rows for s in samples)]
        )
        self._step_room = 1 - np.concatenate(
            [np.zeros(len(model.input_rows)), *(s.tightening for s in samples)]
        )
        self._step_end = np.hstack([step.from_state, step.from_input])
        self.design = self._target(np.zeros(n + m), self.all_named.shift, False)

    def equilibria(self, named: Mask) -> Equilibria:
        """Return the equilibria in coordinates that suit some of the tracked outputs."""
        outputs = self.rows[named]
        left, gains, right = np.linalg.svd(outputs @ self._resting)
        rank, free = int(np.count_nonzero(gains > _RANK)), len(right)
        spare = _INDIFFERENT * (gains[rank - 1] if rank else 1.0)
        basis = self._resting @ right.T / np.append(gains[:rank], np.full(free - rank, spare))
        fit = np.pad(left.T[:rank], ((0, free - rank), (0, 0)))
        shift = self._pushed - basis @ fit @ (outputs @ self._pushed + self._through[named])
        return Equilibria(basis, fit, shift)

    def check(self, setpoints: Array) -> None:
        """Raise unless an equilibrium gives each row of values. NaN leaves an output free."""
        if self._independent:
            return
        for values in np.unique(setpoints, axis=0) if len(setpoints) > 1 else setpoints:
            named, wanted, equilibria = self._wanted(values)
            nearest = equilibria.fit.T @ (equilibria.fit @ wanted)
            # Values are often copied from a printout, with six digits of their own size.
            size = np.abs(np.append(wanted, (self.origin / self.scale)[named])).max(initial=0.0)
            if np.abs(nearest - wanted).max(initial=0.0) > 10 * tolerances.EQUILIBRIUM * size:
                raise ValueError(
                    f"the set point {self.in_words(values)} is no equilibrium: no constant input "
                    "holds these outputs there together. Name fewer of them, in a dict or in "
                    "tracked_outputs, or give values that the plant can rest at."
                )

    def of(self, values: Array) -> Target:
        """Return the target with these outputs, or the nearest within reach."""
        named, wanted, (basis, fit, shift) = self._wanted(values)
        asked = fit.dot(wanted)
        point = self._nearest(basis, asked)
        missed = fit.dot(self.rows.dot(point)[named]) - asked
        return self._target(
            point, shift, max(map(abs, missed.tolist()), default=0) > tolerances.EQUILIBRIUM
        )

    def outputs(self, target: Target) -> Array:
        """Return the tracked outputs at a target, in the user's units and without rounding."""
        values = self.origin + self.scale * (self.rows @ target.point)
        return np.where(np.abs(values) < _RANK * self.scale, 0.0, values)

    def in_words(self, values: Array) -> str:
        pairs = zip(self.labels, values.tolist(), strict=True)
        return ", ".join(f"{label} = {value:.6g}" for label, value in pairs if value == value)

    def level(self, offset: Array, anchor: Array, margin: Array, start: float) -> float:
        """Return the least t, from 0, with ``Ψ(offset + t * anchor) + margin <= t``.

        With no margin, that is the gauge of ``anchor + offset`` about the anchor. Each tangent
        gives a lower bound, and the next is taken there (Dinkelbach's method).
        """
        facets = self._region.facets
        if facets is not None:
            levels = (facets.dot(offset) + margin) / (1 - facets.dot(anchor))
            return max(levels.item(levels.argmax()), 0.0)
        level = start
        for _ in range(MOST_PLANES):
            gauge, plane = self._region.tangent(offset + level * anchor)
            before, level = level, level + (gauge + margin.item() - level) / (1 - plane.dot(anchor))
            if abs(level - before) <= tolerances.ACCEPTED * level or not anchor.any():
                break
        return max(float(level), 0.0)

    def _wanted(self, values: Array) -> tuple[Mask, Array, Equilibria]:
        named = ~np.isnan(values)
        moves = (np.minimum(np.maximum(values, -1e150), 1e150) - self.origin) / self.scale
        wanted = moves[named]
        if (size := max(map(abs, wanted.tolist()), default=0.0)) > FARTHEST:
            wanted *= FARTHEST / size
        return named, wanted, self.all_named if named.all() else self.equilibria(named)

    def _nearest(self, basis: Array, asked: Array) -> Array:
        """Return the equilibrium within reach whose coordinates are nearest to those asked for."""
        region, n = self._region, self._region.model.nstates
        rows, point, gauge = self._walls.dot(basis), basis.dot(asked), 0.0
        for _ in range(MOST_PLANES):
            if (room := REACH - rows.dot(asked)).min(initial=0.0) < 0:
                move = solve_nearest(rows, room)
                point = point if move is None else basis.dot(asked + move)
            if region.facets is not None:
                break
            gauge, plane = region.separate(point[:n], REACH + tolerances.ACCEPTED)
            if plane is None:
                gauge = min(gauge, REACH)
                break
            rows = np.vstack([rows, plane @ basis[:n]])
        # Whatever the solver did, a multiple of an equilibrium is one too.
        return point * (REACH / max(gauge, self._walls.dot(point).max(initial=REACH)))

    def _target(self, point: Array, shift: Array, out_of_reach: bool) -> Target:
        region, n = self._region, self._region.model.nstates
        opposite = region.gauge(-point[:n])
        contraction = (region.contraction + opposite) / (1 + opposite)
        floor = self._floor(point, self.corners.dot(shift.T))
        keeps_offset = floor > 1
        floor = region.ultimate_bound if keeps_offset else floor
        return Target(point, opposite, contraction, floor, shift, bool(out_of_reach), keeps_offset)

    def _floor(self, point: Array, moves: Array) -> float:
        """Return the least level, from μ, at which a step can hold each moved equilibrium."""
        level, n = self._region.ultimate_bound, self._region.model.nstates
        if not len(moves):
            return level
        if ((point + moves).dot(self._step_rows.T) > self._step_room).any():
            return np.inf
        for end in moves.dot(self._step_end.T):
            least = self.level(end, point[:n], self._step.margin, level)
            level = max(level, (1 + tolerances.SLACK) * least)
        return level


def _corners(region: Region) -> Array:
    model = region.model
    rest = MinkowskiSum.of(model.plant.disturbance_bounds, model.known_disturbance)
    if math.prod(map(len, rest.groups)) > _MOST_CORNERS:
        return rest.around(np.zeros((1, len(model.known_disturbance))))
    return np.array([sum(parts) for parts in product(*rest.groups)])
