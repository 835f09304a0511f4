"""Set points other than the design's: their equilibria, and the gauge about them.

One domain serves them all (Blanchini and Miani, 2000). The proof is in the manual.

Of the equilibria whose outputs are at the set point, and whose inputs are nearest to any that it
names, it is the one with the least input within the soft limits. That input may lie on a limit.
 Only the equilibrium with no load enters the guarantee,
as the `Target` about which the level sets shrink.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space, orth

from .. import tolerances
from ..arrays import Array, Mask, lengths
from ..learning.loads import Loads
from ..lp.solvers import solve_nearest
from ..model.equilibria import allowed_misfit
from ..model.minkowski import MinkowskiSum
from ..model.record import PlantRecord
from ..problem.holds import Hold
from ..sets.region import MOST_PLANES, Region
from ..sets.request import ULTIMATE_BOUNDS
from .soft import WeightedRows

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

#: Among equilibria with the same input, the one nearest to the domain's centre is taken. Its
#: distance has this weight beside the input's.
_TIE = 1e-4

#: Passing a soft limit by some distance weighs as much as this many times that move of the input.
FIRM = 1e3

#: An equilibrium with a scaled signal above this is far beyond the limits.
_FAR = 2.0

#: The aims of this many set points are kept, since most stay for many decisions.
_KEPT = 64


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


class Balance(NamedTuple):
    """The best equilibrium with no limits, for set points that name certain outputs.

    It is ``rest + from_outputs @ r + from_loads @ d`` for the scaled set point r and the loads d.
    The columns of `moves` lead to other equilibria, and are scaled to be equally undesirable. The
    last `spare` of them change no named output, as when one input takes over from another.
    """

    rest: Array
    from_outputs: Array
    from_loads: Array
    moves: Array
    spare: int


class Aim(NamedTuple):
    """The equilibria for one set point, from which its centre under any load follows.

    Attributes
    ----------
    unloaded : array
        The best equilibrium with no limits and no load. If the domain does not reach the set
        point, it is that of the nearest outputs which the domain does reach.
    target : Target
        The best equilibrium within the limits and the domain, with no load.
    is_inside : bool
        Whether that lies strictly inside the domain, so that there is a gauge about it.
    """

    balance: Balance
    unloaded: Array
    target: Target
    is_inside: bool


class Centres:
    """Finds equilibria [z; v] in scaled signals.

    `input_root` is a root of the scaled R, and the input is measured from `least_input`.
    """

    def __init__(
        self,
        region: Region,
        targets: Targets,
        loads: Loads,
        input_root: Array,
        least_input: Array,
        soft: WeightedRows | None,
    ) -> None:
        self._region, self._targets, model = region, targets, region.model
        n, m = model.B.shape
        self._own = model.plant.own_states
        #: What each load adds to [z; v] to give the true state, to which the outputs and the soft
        #: limits refer.
        self.bias = np.pad(loads.bias, ((0, m), (0, 0)))
        self._pushed = targets.balanced(loads.on_state)
        self._effort = block_diag(_TIE * np.eye(n), input_root / np.abs(input_root).max())
        self._least = np.append(np.zeros(n), least_input)
        #: An equilibrium must keep ``limits @ [z; v] <= bounds``.
        self.limits, self.bounds = targets.limits, self._reach(targets.limits)
        self._inputs_only = self.bounds == 1
        self.soft = soft
        self._balances: dict[bytes, Balance] = {}
        self._kept: dict[bytes, Aim] = {}

    def aim(self, values: Array) -> Aim:
        """Return the aim for values of the tracked outputs, with NaN for one that is free."""
        kept = self._kept  # It is replaced, never changed, so that threads can share it.
        if (aim := kept.get(key := values.tobytes())) is None:
            aim = self._aim(values)
            self._kept = dict([*kept.items(), (key, aim)][-_KEPT:])
        return aim

    def centre(self, aim: Aim, loads: Array) -> Array:
        """Return the equilibrium of z under these loads."""
        if not any(loads.tolist()):
            return aim.target.point
        point = aim.unloaded + aim.balance.from_loads.dot(loads)
        return self._admissible(aim.balance, point, self.bias.dot(loads), self.limits, self.bounds)

    def span(self, changing: slice) -> Array:
        """Return an orthonormal basis of the true state's centres, as some of the loads change."""
        shifts = (self._pushed + self.bias)[:, changing]
        return orth(np.hstack([self._targets.resting, shifts / lengths(shifts.T)]))

    def misses(self, aim: Aim, values: Array, centre: Array, loads: Array) -> Array | None:
        """Return the tracked outputs at a centre, if they fall short of the set point."""
        if not aim.target.out_of_reach:
            return None
        reached = self._targets.outputs(centre + self.bias.dot(loads))
        gap = np.nan_to_num(np.abs(reached - values)) / self._targets.scale
        return reached if gap.max() > tolerances.PRINTED else None

    def _aim(self, values: Array) -> Aim:
        targets = self._targets
        named, wanted = targets.scaled(values)
        balance = self.balance(named)
        unloaded = asked = balance.rest + balance.from_outputs.dot(wanted)
        point, gauge, was_cut = self._within_domain(balance, asked)
        if was_cut:
            unloaded = balance.rest + balance.from_outputs.dot(targets.rows[named].dot(point))
        # The solver may have failed. A smaller multiple of an equilibrium is an equilibrium too.
        if (used := max(gauge, self.limits.dot(point).max(initial=0.0))) > 1:
            point = point / used
        missed = np.abs(targets.rows[named].dot(point - asked)).max(initial=0.0)
        is_inside = gauge <= REACH + tolerances.ACCEPTED
        target = targets.at(point, missed > tolerances.EQUILIBRIUM, 1.0 if is_inside else REACH)
        return Aim(balance, unloaded, target, is_inside)

    def _within_domain(self, balance: Balance, asked: Array) -> tuple[Array, float, bool]:
        """Return the nearest equilibrium in the domain, its gauge, and whether the domain bound it.

        The domain's planes join the limits as they are found to be broken.
        """
        region, (n, m) = self._region, self._region.model.B.shape
        facets, resting = np.pad(region.known_facets, ((0, 0), (0, m))), self._targets.resting
        rows, bounds = self.limits, self.bounds
        for turn in range(MOST_PLANES):
            point = self._admissible(balance, asked, np.zeros(n + m), rows, bounds)
            if np.abs(asked).max() > _FAR:
                # The guarantee needs an exact equilibrium, since a long hold amplifies any error.
                # The way back from a far set point has lost digits, so the point is projected.
                point = resting.dot(point.dot(resting))
            gauge, plane = region.separate(point[:n], REACH + tolerances.ACCEPTED)
            if plane is None:
                break
            planes = facets if len(facets) and not turn else np.append(plane, np.zeros(m))[None]
            if (planes @ point <= self._reach(planes) + tolerances.ACCEPTED).all():
                break
            rows, bounds = np.vstack([rows, planes]), np.append(bounds, self._reach(planes))
        return point, gauge, len(rows) > len(self.limits)

    def _reach(self, rows: Array) -> Array:
        """Return how much of each row an equilibrium may use: all of it, for one on inputs only."""
        on_own = np.abs(rows[:, : self._own]).max(axis=1, initial=0.0)
        return np.where(on_own <= tolerances.NEGLIGIBLE * np.abs(rows).max(axis=1), 1.0, REACH)

    def balance(self, named: Mask) -> Balance:
        """Return the best equilibrium with no limits, for set points that name these outputs."""
        if (key := named.tobytes()) not in self._balances:
            self._balances[key] = self._balance(named)
        return self._balances[key]

    def _balance(self, named: Mask) -> Balance:
        targets, equilibria, effort = self._targets, self._targets.resting, self._effort
        outputs = targets.rows[named & targets.is_output]
        inputs = targets.rows[named & ~targets.is_output]
        # The equilibria are split into moves that set the outputs, and spare ones that do not.
        left, gains, right = np.linalg.svd(outputs @ equilibria)
        rank = int(np.count_nonzero(gains > tolerances.RANK))
        setting, spare = equilibria @ right[:rank].T / gains[:rank], equilibria @ right[rank:].T
        if spare.size:  # In these coordinates, each spare move adds the same effort.
            spare = spare @ np.linalg.inv(np.linalg.qr(effort @ spare, "r"))
        # This projection gives the part of a point's effort that spare moves can take away.
        avoidable = spare @ (effort @ spare).T @ effort
        setting = setting - avoidable @ setting
        from_outputs = setting @ left[:, :rank].T
        from_loads = self._pushed - from_outputs @ outputs @ (self._pushed + self.bias)
        from_loads = from_loads - avoidable @ from_loads
        rest = avoidable @ self._least
        # Spare moves then bring any named inputs as near to their values as the outputs allow.
        slopes = inputs @ spare
        slopes[np.abs(slopes) < tolerances.NO_SLOPE * np.abs(spare).max(initial=0.0)] = 0.0
        from_inputs = spare @ np.linalg.pinv(slopes, rcond=tolerances.NO_SLOPE)
        rest, from_outputs, from_loads = (
            part - from_inputs @ inputs @ part for part in (rest, from_outputs, from_loads)
        )
        from_outputs = np.hstack([from_outputs, from_inputs])
        # Spare moves are made long, and so cheap, so that they are used before an output gives way.
        length = 1 / (INDIFFERENT * (gains[rank - 1] if rank else 1.0))
        spare = spare * length / np.linalg.norm(spare, axis=0).max(initial=1.0)
        moves = np.hstack([setting, spare])
        return Balance(rest, from_outputs, from_loads, moves, spare.shape[1])

    def _admissible(
        self, balance: Balance, point: Array, bias: Array, rows: Array, bounds: Array
    ) -> Array:
        """Return the equilibrium that keeps the rows, and has the outputs nearest to a point's."""
        slack, spare = bounds - rows.dot(point), balance.moves[:, -balance.spare :]
        is_admissible = slack.min(initial=0.0) >= -tolerances.INPUT_ROUNDING
        if balance.spare and (self.soft or not is_admissible):
            moved = self._within_soft(spare / np.abs(spare).max(), point + bias, rows, slack)
            if moved is not None:
                return point + moved
        if is_admissible:
            return point
        # Under a load that is too large, the limits on the state give way before those on inputs.
        for kept in (slice(None), np.flatnonzero(self._inputs_only)):
            if (move := solve_nearest(rows[kept] @ balance.moves, slack[kept])) is not None:
                return point + balance.moves.dot(move)
        # No equilibrium keeps even those, so the input alone is pulled inside its limits.
        n, used = len(point) - self._region.model.ninputs, self.limits[self._inputs_only] @ point
        return np.append(point[:n], point[n:] / used.max(initial=1.0))

    def _within_soft(self, moves: Array, point: Array, rows: Array, slack: Array) -> Array | None:
        """Return the least move that keeps the rows and, as far as it can, the soft limits."""
        rows, count = rows @ moves, moves.shape[1]
        if self.soft:
            soft, bounds, groups = self.soft
            excess = soft.dot(point) - bounds
            if excess.max() <= 0 <= slack.min(initial=0.0):
                return 0 * point
            give = np.abs(soft).max() / FIRM * np.eye(groups.max() + 1)[groups]
            rows = np.block([[rows, np.zeros((len(rows), give.shape[1]))], [soft @ moves, -give]])
            slack = np.append(slack, -excess)
        found = solve_nearest(rows, slack)
        return None if found is None else moves.dot(found[:count])
