"""The equilibrium that a set point asks for, under any loads.

Of the equilibria whose outputs are at the set point, and whose inputs are nearest to any that it
names, a `TieBreak` picks one. Only the equilibrium with no load enters the guarantee, as the
`Target` about which the level sets shrink.

A set point has a value for each output and then each input, with NaN for those that it leaves free.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space, orth

from .. import tolerances
from ..arrays import Array, Mask, lengths
from ..errors import OutOfReach, SetPointWarning
from ..learning.loads import Loads
from ..lp.solvers import solve_nearest
from ..model.equilibria import allowed_misfit
from ..model.record import PlantRecord
from ..sets.region import MOST_PLANES, Region
from .soft import WeightedRows
from .targets import Target, Targets

#: A set point's equilibrium stays within this share of the domain and of the limits.
REACH = 0.99

#: Beside an output's error, the weight of a move among equilibria that changes no output.
INDIFFERENT = 1e-4

#: A set point further than this many times the domain's reach is followed as one that far.
FARTHEST = 1e6

#: Among equilibria with the same input, the one nearest to the domain's centre is taken. Its
#: distance has this weight beside the input's.
_TIE = 1e-4

#: Passing a soft limit by some distance weighs as much as this many times that move of the input.
FIRM = 1e3

#: An equilibrium with a scaled signal above this is far beyond the limits.
_FAR = 2.0

#: The aims of this many set points are kept, since most stay for many decisions.
_KEPT = 64


class TieBreak(NamedTuple):
    """Of several equilibria [z; v], the one with the least ``|effort @ ([z; v] - best)|`` is taken.

    Attributes
    ----------
    input_reach : float
        The share of a limit on the inputs alone that an equilibrium may use.
    soft : WeightedRows or None
        Limits that are kept where the set point allows, whatever the effort.
    """

    effort: Array
    best: Array
    input_reach: float
    soft: WeightedRows | None

    @classmethod
    def nearest(cls, size: int) -> "TieBreak":
        """Take the one nearest to the domain's centre, strictly inside every limit."""
        return cls(np.eye(size), np.zeros(size), REACH, None)

    @classmethod
    def least_input(cls, root: Array, best: Array, soft: WeightedRows | None) -> "TieBreak":
        """Take the input nearest to that of `best`, by a root of R. It may lie on a limit."""
        n = len(best) - len(root)
        effort = block_diag(_TIE * np.eye(n), root / np.abs(root).max())
        return cls(effort, np.append(np.zeros(n), best[n:]), 1.0, soft)


class Balance(NamedTuple):
    """The best equilibrium with no limits, for set points that name certain signals.

    It is ``rest + from_outputs @ r + from_loads @ d`` for the scaled set point r and the loads d.

    Attributes
    ----------
    moves, spare
        The columns lead to other equilibria, and are scaled to be equally undesirable. The last
        `spare` of them change no named output, as when one input takes over from another.
    shift : array
        The least move that keeps the named outputs where they are, under a constant w.
    misfit : array
        The part of r that no equilibrium gives is ``misfit @ r``.
    """

    rest: Array
    from_outputs: Array
    from_loads: Array
    moves: Array
    spare: int
    shift: Array
    misfit: Array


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


class Equilibria:
    """Finds equilibria [z; v] in scaled signals.

    `steady` has the outputs which a target's floor must be able to hold against a constant
    disturbance, beside those that its set point names.
    """

    def __init__(
        self,
        plant: PlantRecord,
        region: Region,
        targets: Targets,
        tracked: list[int],
        tie: TieBreak,
        loads: Loads | None = None,
        steady: Mask | bool = False,
    ) -> None:
        self._region, self._tie, self._steady, model = region, tie, steady, region.model
        self.targets, self.tracked, (n, m) = targets, tracked, model.B.shape
        self.labels = plant.output_labels + plant.input_labels
        self._is_output = np.arange(len(self.labels)) < len(plant.C)
        signals = np.vstack([np.hstack([plant.C, plant.D]), np.eye(m, n + m, n)])
        signals = signals * np.append(model.state_scale, model.input_scale)
        #: The scaled set point is (values - origin) / scale, and an equilibrium's is rows @ [z; v].
        outputs = plant.outputs(model.state_origin, model.input_origin)
        self.origin, self.scale = np.append(outputs, model.input_origin), lengths(signals)
        self.rows = signals / self.scale[:, None]

        change = np.hstack([model.A - np.eye(n), model.B])
        sizes = lengths(change)[:, None]
        #: A basis of the equilibria with no disturbance.
        self.resting = null_space(change / sizes, rcond=tolerances.RANK)
        balancing = -np.linalg.pinv(change / sizes, rcond=tolerances.RANK) / sizes.T
        # The least [z; v] that is an equilibrium under each component of w, and under each load.
        self._under_w = balancing @ (model.plant.disturbance_map / model.state_scale[:, None])
        self._under_loads = balancing @ (loads.on_state if loads else np.zeros((n, 0)))
        through = plant.declared.sensing.feedthrough(self._under_w.shape[1])
        self._through = through / self.scale[: len(plant.C), None]
        #: What each load adds to [z; v] to give the true state, to which the outputs and the soft
        #: limits refer.
        self.bias = np.pad(loads.bias if loads else np.zeros((n, 0)), ((0, m), (0, 0)))

        #: An equilibrium must keep ``limits @ [z; v] <= bounds``.
        self.limits = np.vstack([block_diag(model.state_rows, model.input_rows), model.mixed_rows])
        self.bounds = self._reach(self.limits)
        self._balances: dict[bytes, Balance] = {}
        self._aims: dict[bytes, Aim] = {}
        #: The balance for the tracked outputs, and the target at the domain's centre.
        self.usual = self.balance(np.isin(np.arange(len(self.labels)), tracked))
        self.design = targets.at(
            np.zeros(n + m), self.floor_shift(self.whole(outputs[tracked])), False
        )

    def whole(self, given: Array) -> Array:
        """Return set points for the values of the tracked outputs, and perhaps then the inputs."""
        values = np.full((*given.shape[:-1], len(self.labels)), np.nan)
        places = [*self.tracked, *np.flatnonzero(~self._is_output)]
        values[..., places[: given.shape[-1]]] = given
        return values

    def check(self, given: Array) -> None:
        """Raise unless an equilibrium gives each row of values, in the form that `whole` takes."""
        if given.shape[1] == len(self.tracked) and not self.usual.misfit.any():
            return
        for values in {row.tobytes(): row for row in self.whole(given)}.values():
            named, wanted = self._scaled(values)
            # Values are often copied from a printout, with six digits of their own size.
            size = np.abs(np.append(wanted, (self.origin / self.scale)[named])).max(initial=0.0)
            misfit = np.abs(self.balance(named).misfit @ wanted).max(initial=0.0)
            if misfit > allowed_misfit(tolerances.PRINTED, size):
                raise ValueError(
                    f"the set point {self._in_words(values)} is no equilibrium: no constant input "
                    "holds these signals there together. Name fewer of them, in a dict or in "
                    "tracked_outputs, or give values that the plant can rest at."
                )

    def aim(self, values: Array) -> Aim:
        """Return the aim for a set point."""
        kept = self._aims  # It is replaced, never changed, so that threads can share it.
        if (aim := kept.get(key := values.tobytes())) is None:
            aim = self._aim(values)
            self._aims = dict([*kept.items(), (key, aim)][-_KEPT:])
        return aim

    def centre(self, aim: Aim, loads: Array) -> Array:
        """Return the equilibrium of z under these loads."""
        if not any(loads.tolist()):
            return aim.target.point
        point = aim.unloaded + aim.balance.from_loads.dot(loads)
        return self._admissible(aim.balance, point, self.bias.dot(loads), self.limits, self.bounds)

    def span(self, changing: slice) -> Array:
        """Return an orthonormal basis of the true state's centres, as some of the loads change."""
        shifts = (self._under_loads + self.bias)[:, changing]
        return orth(np.hstack([self.resting, shifts / lengths(shifts.T)]))

    def caution(
        self, aim: Aim, values: Array, centre: Array, is_run: bool = True
    ) -> Warning | None:
        """Return what the user should know of a set point, given the true state's centre for it.

        A single decision cannot settle short of it, so only a run is told of that.
        """
        if aim.target.out_of_reach:
            reached = self.origin + self.scale * (self.rows @ centre)
            reached[np.abs(reached) < tolerances.NO_SLOPE * self.scale] = 0.0
            if np.nanmax(np.abs(reached - values) / self.scale) > tolerances.PRINTED:
                nearest = np.where(np.isnan(values), np.nan, reached)
                return OutOfReach(
                    f"the set point {self._in_words(values)} is out of reach within the limits and "
                    f"the domain, so {self._in_words(nearest)} is followed instead"
                )
        return self.offset_caution(aim.target, values) if is_run else None

    def offset_caution(self, target: Target, values: Array) -> Warning | None:
        """Say why the loop may not settle on a set point, if it may not."""
        if not target.keeps_offset and target.resting_level <= target.ultimate_bound:
            return None
        return SetPointWarning(self.targets.offset_cause(target, self._in_words(values)))

    def floor_shift(self, values: Array) -> Array:
        """Return how a constant w moves the equilibria that a set point's floor allows for."""
        return self.balance((~np.isnan(values) | self._steady) & self._is_output).shift

    def _in_words(self, values: Array) -> str:
        pairs = zip(self.labels, values.tolist(), strict=True)
        return ", ".join(
            f"{label} = {value:.6g}" for label, value in pairs if not math.isnan(value)
        )

    def _scaled(self, values: Array) -> tuple[Mask, Array]:
        """Return which signals a set point names, and its scaled values for those."""
        named = ~np.isnan(values)
        moves = (np.minimum(np.maximum(values, -1e150), 1e150) - self.origin) / self.scale
        wanted = moves[named]
        if (size := max(map(abs, wanted.tolist()), default=0.0)) > FARTHEST:
            wanted *= FARTHEST / size
        return named, wanted

    def _aim(self, values: Array) -> Aim:
        named, wanted = self._scaled(values)
        balance = self.balance(named)
        unloaded = asked = balance.rest + balance.from_outputs.dot(wanted)
        point, gauge, was_cut = self._within_domain(balance, asked)
        if was_cut:
            unloaded = balance.rest + balance.from_outputs.dot(self.rows[named].dot(point))
        # The solver may have failed. A smaller multiple of an equilibrium is an equilibrium too.
        used = max(gauge, self.limits.dot(point).max(initial=0.0)) / self._tie.input_reach
        if used > 1:
            point, gauge = point / used, gauge / used
        missed = np.abs(self.rows[named].dot(point - asked)).max(initial=0.0)
        is_inside = gauge <= REACH + tolerances.ACCEPTED
        is_short, inward = bool(missed > tolerances.EQUILIBRIUM), 1.0 if is_inside else REACH
        target = self.targets.at(point, self.floor_shift(values), is_short, inward)
        return Aim(balance, unloaded, target, is_inside)

    def _within_domain(self, balance: Balance, asked: Array) -> tuple[Array, float, bool]:
        """Return the nearest equilibrium in the domain, its gauge, and whether the domain bound it.

        The domain's planes join the limits as they are found to be broken.
        """
        region, (n, m) = self._region, self._region.model.B.shape
        facets, resting = np.pad(region.known_facets, ((0, 0), (0, m))), self.resting
        rows, bounds = self.limits, self.bounds
        for turn in range(MOST_PLANES):
            point = self._admissible(balance, asked, np.zeros(n + m), rows, bounds)
            if np.abs(asked).max() > _FAR:
                # The guarantee needs an exact equilibrium, since a long hold amplifies any error.
                # The way back from a far set point has lost digits, so the point is projected.
                point = resting.dot(point.dot(resting))
            gauge, plane = region.separate(point[:n], REACH + tolerances.ACCEPTED)
            if plane is None:
                gauge = min(gauge, REACH)
                break
            planes = facets if len(facets) and not turn else np.append(plane, np.zeros(m))[None]
            if (planes @ point <= self._reach(planes) + tolerances.ACCEPTED).all():
                break
            rows, bounds = np.vstack([rows, planes]), np.append(bounds, self._reach(planes))
        return point, gauge, len(rows) > len(self.limits)

    def _reach(self, rows: Array) -> Array:
        """Return the share of each row that an equilibrium may use."""
        return np.where(self._on_inputs(rows), self._tie.input_reach, REACH)

    def _on_inputs(self, rows: Array) -> Mask:
        on_own = np.abs(rows[:, : self._region.model.plant.own_states]).max(axis=1, initial=0.0)
        return on_own <= tolerances.NEGLIGIBLE * np.abs(rows).max(axis=1)

    def balance(self, named: Mask) -> Balance:
        """Return the best equilibrium with no limits, for set points that name these signals."""
        if (key := named.tobytes()) not in self._balances:
            self._balances[key] = self._balance(named)
        return self._balances[key]

    def _balance(self, named: Mask) -> Balance:
        equilibria, effort = self.resting, self._tie.effort
        outputs, inputs = self.rows[named & self._is_output], self.rows[named & ~self._is_output]
        # The equilibria are split into moves that set the outputs, and spare ones that do not.
        left, gains, right = np.linalg.svd(outputs @ equilibria)
        rank = int(np.count_nonzero(gains > tolerances.NO_SLOPE))
        setting, spare = equilibria @ right[:rank].T / gains[:rank], equilibria @ right[rank:].T
        moved = outputs @ self._under_w + self._through[named[self._is_output]]
        shift = self._under_w - setting @ left[:, :rank].T @ moved
        if spare.size:  # In these coordinates, each spare move adds the same effort.
            spare = spare @ np.linalg.inv(np.linalg.qr(effort @ spare, "r"))
        # This projection gives the part of a point's effort that spare moves can take away.
        avoidable = spare @ (effort @ spare).T @ effort
        setting = setting - avoidable @ setting
        from_outputs = setting @ left[:, :rank].T
        from_loads = self._under_loads - from_outputs @ outputs @ (self._under_loads + self.bias)
        from_loads = from_loads - avoidable @ from_loads
        rest = avoidable @ self._tie.best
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
        left, gains, _ = np.linalg.svd(self.rows[named] @ equilibria)
        beyond = left[:, np.count_nonzero(gains > tolerances.NO_SLOPE) :]
        return Balance(
            rest, from_outputs, from_loads, moves, spare.shape[1], shift, beyond @ beyond.T
        )

    def _admissible(
        self, balance: Balance, point: Array, bias: Array, rows: Array, bounds: Array
    ) -> Array:
        """Return the equilibrium that keeps the rows, and has the outputs nearest to a point's.

        The rows are the `limits`, followed by any planes of the domain.
        """
        slack = bounds - rows.dot(point)
        is_admissible = slack.min(initial=0.0) >= -tolerances.INPUT_ROUNDING
        if balance.spare and (self._tie.soft or not is_admissible):
            spare = balance.moves[:, -balance.spare :]
            moved = self._within_soft(spare / np.abs(spare).max(), point + bias, rows, slack)
            if moved is not None:
                return point + moved
        if is_admissible:
            return point
        # Under a load that is too large, the limits on the state give way before those on inputs.
        inputs_only = self._on_inputs(self.limits)
        for kept in (slice(None), np.flatnonzero(inputs_only)):
            if (move := solve_nearest(rows[kept] @ balance.moves, slack[kept])) is not None:
                return point + balance.moves.dot(move)
        # No equilibrium keeps even those, so the input alone is pulled inside its limits.
        n, used = len(point) - self._region.model.ninputs, self.limits[inputs_only] @ point
        return np.append(point[:n], point[n:] / used.max(initial=1.0))

    def _within_soft(self, moves: Array, point: Array, rows: Array, slack: Array) -> Array | None:
        """Return the least move that keeps the rows and, as far as it can, the soft limits."""
        rows, count = rows @ moves, moves.shape[1]
        if self._tie.soft:
            soft, bounds, groups = self._tie.soft
            excess = soft.dot(point) - bounds
            if excess.max() <= 0 <= slack.min(initial=0.0):
                return 0 * point
            give = np.abs(soft).max() / FIRM * np.eye(groups.max() + 1)[groups]
            rows = np.block([[rows, np.zeros((len(rows), give.shape[1]))], [soft @ moves, -give]])
            slack = np.append(slack, -excess)
        found = solve_nearest(rows, slack)
        return None if found is None else moves.dot(found[:count])
