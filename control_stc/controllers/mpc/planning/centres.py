"""The equilibrium that the cost is centred on, for any set point and any load.

Of the equilibria whose outputs are at the set point, and whose inputs are nearest to any that it
names, it is the one with the least input within the soft limits. That input may lie on a limit.
 Only the equilibrium with no load enters the guarantee,
as the `Target` about which the level sets shrink.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, orth

from .... import tolerances
from ....arrays import Array, Mask, lengths
from ....lp.solvers import solve_nearest
from ....sets.region import MOST_PLANES, Region
from ...predictive.targets import INDIFFERENT, REACH, Target, Targets
from ..loads import Loads
from .soft import WeightedRows

#: Among equilibria with the same input, the one nearest to the domain's centre is taken. Its
#: distance has this weight beside the input's.
_TIE = 1e-4

#: Passing a soft limit by some distance weighs as much as this many times that move of the input.
FIRM = 1e3

#: An equilibrium with a scaled signal above this is far beyond the limits.
_FAR = 2.0

#: The aims of this many set points are kept, since most stay for many decisions.
_KEPT = 64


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
