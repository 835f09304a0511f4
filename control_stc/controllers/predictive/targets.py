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
from ...model.equilibria import allowed_misfit
from ...model.minkowski import MinkowskiSum
from ...model.record import PlantRecord
from ...sets.region import MOST_PLANES, Region
from ...sets.request import ULTIMATE_BOUNDS
from ..problem.holds import Hold

#: A set point's equilibrium stays within this share of the domain and of the limits.
REACH = 0.99

#: Beside an output's error, the weight of a move among equilibria that changes no output.
INDIFFERENT = 1e-4

#: A set point further than this many times the domain's reach is followed as one that far.
FARTHEST = 1e6

#: The targets of this many set points are kept, since most stay for many decisions.
_KEPT = 16

#: Above this many corners of W, the floor is found for points whose hull holds them.
_MOST_CORNERS = 16


class Target(NamedTuple):
    """What Problem 1 needs of a set point.

    Attributes
    ----------
    point : array
        Its equilibrium [z; v], in scaled signals.
    opposite, contraction : float
        The gauge Ψ(-z) of the opposite point, and the factor λ_r that follows from it.
    ultimate_bound : float
        The level μ_r that the gauge about it is brought to, which is also called its floor.
    shift : array
        How the equilibrium with the same outputs moves with a constant disturbance.
    out_of_reach, keeps_offset : bool
        Whether it stands in for a set point beyond reach, and whether some constant disturbance
        cannot be cancelled there.
    resting_level : float
        The least level at which the shortest hold can rest on it with no disturbance at all.
    """

    point: Array
    opposite: float
    contraction: float
    ultimate_bound: float
    shift: Array
    out_of_reach: bool = False
    keeps_offset: bool = False
    resting_level: float = 0.0


class Equilibria(NamedTuple):
    """The equilibria ``basis @ φ``, with the named outputs ``fit.T @ φ``, scaled and orthonormal.

    For scaled outputs r, the nearest equilibrium has the φ nearest to ``fit @ r``.
    """

    basis: Array
    fit: Array
    shift: Array


class Targets:
    """Finds the target for any values of the tracked outputs.

    `tracked` has places among the outputs, followed by the inputs. `step` is the shortest hold.
    With `offset_free`, a target's floor is raised until that hold can cancel every constant
    disturbance within W.
    """

    def __init__(
        self, plant: PlantRecord, region: Region, step: Hold, tracked: list[int], offset_free: bool
    ) -> None:
        self._region, self._step, model = region, step, region.model
        n, m = model.B.shape
        self.labels = [(plant.output_labels + plant.input_labels)[index] for index in tracked]
        self.is_output = np.array(tracked) < len(plant.C)
        outputs = np.vstack([np.hstack([plant.C, plant.D]), np.eye(m, n + m, n)])[tracked]
        outputs = outputs * np.append(model.state_scale, model.input_scale)
        #: The scaled outputs are (y - origin) / scale.
        origin = plant.outputs(model.state_origin, model.input_origin)
        self.origin = np.append(origin, model.input_origin)[tracked]
        self.scale = lengths(outputs)
        #: The scaled outputs, as rows on [z; v].
        self.rows = outputs / self.scale[:, None]
        pushes = model.plant.disturbance_map / model.state_scale[:, None]
        # With an observer, the disturbance is the innovation, which adds to the measured outputs.
        through = np.eye(len(plant.C), pushes.shape[1]) * (plant.declared.observer is not None)
        self._through = np.pad(through, ((0, m), (0, 0)))[tracked] / self.scale[:, None]
        resting = np.hstack([model.A - np.eye(n), model.B])
        sizes = lengths(resting)[:, None]
        #: A basis of the equilibria with no disturbance.
        self.resting = null_space(resting / sizes, rcond=tolerances.RANK)
        self._balance = -np.linalg.pinv(resting / sizes, rcond=tolerances.RANK) / sizes.T
        self._pushed = self.balanced(pushes)
        #: The limits on an equilibrium, as rows on [z; v].
        self.limits = np.vstack([block_diag(model.state_rows, model.input_rows), model.mixed_rows])
        #: The corners of W less its known constant, or none where no offset is to be cancelled.
        self.corners = _corners(region) if offset_free else np.zeros((0, pushes.shape[1]))
        self.all_named = self.equilibria(self.is_output)
        self._independent = np.count_nonzero(self.all_named.fit.any(axis=1)) == len(tracked)
        self._reach_rows = np.vstack([self.limits, np.pad(region.known_facets, ((0, 0), (0, m)))])
        # A step that holds an equilibrium keeps its limits if ``rows @ [z; v] <= bounds``.
        samples = region.step.samples
        self._step_rows = np.vstack(
            [np.pad(model.input_rows, ((0, 0), (n, 0))), *(s.rows for s in samples)]
        )
        self._step_bounds = 1 - np.concatenate(
            [np.zeros(len(model.input_rows)), *(s.tightening for s in samples)]
        )
        self._step_end = np.hstack([step.from_state, step.from_input])
        self.design = self._target(np.zeros(n + m), self.all_named.shift, False)
        self._kept: dict[bytes, Target] = {}

    def balanced(self, pushes: Array) -> Array:
        """Return the least [z; v] that is an equilibrium under each of these constant pushes."""
        return self._balance @ pushes

    def equilibria(self, named: Mask) -> Equilibria:
        """Return the equilibria in coordinates that suit some of the tracked outputs."""
        outputs = self.rows[named]
        left, gains, right = np.linalg.svd(outputs @ self.resting)
        rank, free = int(np.count_nonzero(gains > tolerances.NO_SLOPE)), len(right)
        spare = INDIFFERENT * (gains[rank - 1] if rank else 1.0)
        basis = self.resting @ right.T / np.append(gains[:rank], np.full(free - rank, spare))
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
            if np.abs(nearest - wanted).max(initial=0.0) > allowed_misfit(tolerances.PRINTED, size):
                raise ValueError(
                    f"the set point {self.in_words(values)} is no equilibrium: no constant input "
                    "holds these signals there together. Name fewer of them, in a dict or in "
                    "tracked_outputs, or give values that the plant can rest at."
                )

    def of(self, values: Array | None) -> Target:
        """Return the target for values of the tracked outputs, or the design's for None."""
        if values is None:
            return self.design
        kept = self._kept  # It is replaced, never changed, so that threads can share it.
        if (target := kept.get(key := values.tobytes())) is None:
            target = self._found(values)
            self._kept = dict([*kept.items(), (key, target)][-_KEPT:])
        return target

    def caution(self, target: Target, values: Array | None, in_run: bool = True) -> str | None:
        """Return what the user should know of a set point. The design has warned of its own."""
        if values is None:
            return None
        if target.out_of_reach:
            return self.reach_caution(values, self.outputs(target.point))
        return self.offset_caution(target, values) if in_run and target.point.any() else None

    def reach_caution(self, values: Array, reached: Array) -> str:
        """Say which outputs are followed in the place of a set point."""
        nearest = np.where(np.isnan(values), np.nan, reached)
        return (
            f"the set point {self.in_words(values)} is out of reach within the limits and the "
            f"domain, so {self.in_words(nearest)} is followed instead"
        )

    def offset_caution(self, target: Target, values: Array) -> str | None:
        """Say why the loop may not settle on a target, if it may not."""
        if target.resting_level > target.ultimate_bound:
            bound, step = self._region.ultimate_bound, self._region.step
            can_shorten = step.length > 1 + step.model.plant.declared.retries
            others = "a shorter min_interval, or " * can_shorten + "wider limits"
            cause, remedy = "the limits leave", f"Use {others}."
            if bound < 1:
                cause = f"the ultimate bound {bound:g} leaves"
                enough = [each for each in ULTIMATE_BOUNDS if each >= target.resting_level]
                remedy = f"Design with ultimate_bound={(enough or [1])[0]:g}."
                # A larger bound gives a larger domain too, but by how much only a design can tell.
                remedy += f" Nearer to a limit it also takes {others}." * (not enough)
            return (
                f"the loop will settle short of the set point {self.in_words(values)}, even with "
                f"no disturbance: there {cause} too little margin for the declared disturbance and "
                f"noise. {remedy}"
            )
        if target.keeps_offset:
            return (
                f"an offset can remain at the set point {self.in_words(values)}: within "
                "disturbance_bounds there is a constant that cannot be cancelled there while the "
                "limits are kept against all the others. Narrow the bounds, widen the limits, or "
                "choose a set point further from them."
            )
        return None

    def _found(self, values: Array) -> Target:
        """Return the target with these outputs, or the nearest within reach."""
        named, wanted, (basis, fit, shift) = self._wanted(values)
        asked = fit.dot(wanted)
        point = self._nearest(basis, asked)
        missed = fit.dot(self.rows.dot(point)[named]) - asked
        return self._target(
            point, shift, max(map(abs, missed.tolist()), default=0) > tolerances.EQUILIBRIUM
        )

    def outputs(self, point: Array) -> Array:
        """Return the tracked outputs at an equilibrium, in the user's units, less any rounding."""
        values = self.origin + self.scale * (self.rows @ point)
        return np.where(np.abs(values) < tolerances.NO_SLOPE * self.scale, 0.0, values)

    def in_words(self, values: Array) -> str:
        pairs = zip(self.labels, values.tolist(), strict=True)
        return ", ".join(
            f"{label} = {value:.6g}" for label, value in pairs if not math.isnan(value)
        )

    def scaled(self, values: Array) -> tuple[Mask, Array]:
        """Return which of the outputs a set point names, and its scaled values for those."""
        named = ~np.isnan(values)
        moves = (np.minimum(np.maximum(values, -1e150), 1e150) - self.origin) / self.scale
        wanted = moves[named]
        if (size := max(map(abs, wanted.tolist()), default=0.0)) > FARTHEST:
            wanted *= FARTHEST / size
        return named, wanted

    def at(self, point: Array, out_of_reach: bool, inward: float) -> Target:
        """Return the target at an equilibrium.

        A point on the domain's boundary has no gauge about it, so the floor is found for the point
        times `inward`.
        """
        return self._target(point, self.all_named.shift, out_of_reach, inward)

    def _wanted(self, values: Array) -> tuple[Mask, Array, Equilibria]:
        named, wanted = self.scaled(values)
        is_usual = np.array_equal(named, self.is_output)
        return named, wanted, self.all_named if is_usual else self.equilibria(named)

    def _nearest(self, basis: Array, asked: Array) -> Array:
        """Return the equilibrium within reach whose coordinates are nearest to those asked for."""
        region, n = self._region, self._region.model.nstates
        rows, point, gauge = self._reach_rows.dot(basis), basis.dot(asked), 0.0
        for _ in range(MOST_PLANES):
            if (slack := REACH - rows.dot(asked)).min(initial=0.0) < 0:
                move = solve_nearest(rows, slack)
                point = point if move is None else basis.dot(asked + move)
            gauge, plane = region.separate(point[:n], REACH + tolerances.ACCEPTED)
            if plane is None:
                gauge = min(gauge, REACH)
                break
            rows = np.vstack([rows, plane @ basis[:n]])
        # The solver may have failed. A smaller multiple of an equilibrium is an equilibrium too.
        return point * (REACH / max(gauge, self._reach_rows.dot(point).max(initial=REACH)))

    def _target(
        self, point: Array, shift: Array, out_of_reach: bool, inward: float = 1.0
    ) -> Target:
        region, n = self._region, self._region.model.nstates
        opposite = region.gauge(-point[:n])
        contraction = (region.contraction + opposite) / (1 + opposite)
        floor = self._floor(inward * point, self.corners.dot(shift.T))
        keeps_offset = floor > 1
        floor = region.ultimate_bound if keeps_offset else floor
        may_fall_short = floor > 0 and point.any()
        resting = self._floor(inward * point, 0 * point[None]) if may_fall_short else 0.0
        return Target(
            point, opposite, contraction, floor, shift, bool(out_of_reach), keeps_offset, resting
        )

    def _floor(self, point: Array, moves: Array) -> float:
        """Return the least level, from μ, at which a step can hold each moved equilibrium."""
        level, n = self._region.ultimate_bound, self._region.model.nstates
        if not len(moves):
            return level
        if ((point + moves).dot(self._step_rows.T) > self._step_bounds).any():
            return np.inf
        for end in moves.dot(self._step_end.T):
            least = self._region.level_about(point[:n], end, self._step.margin, level)
            level = max(level, (1 + tolerances.SLACK) * least)
        return level


def _corners(region: Region) -> Array:
    """Return points whose hull holds W less its known constant."""
    model = region.model
    rest = MinkowskiSum.of(model.plant.disturbance_bounds, model.known_disturbance)
    if math.prod(map(len, rest.groups)) > _MOST_CORNERS:
        return rest.around(np.zeros((1, len(model.known_disturbance))))
    return np.array([sum(parts) for parts in product(*rest.groups)])
