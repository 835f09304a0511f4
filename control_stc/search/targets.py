"""What the guarantee needs of a set point other than the design's: the gauge about it.

One domain serves all set points (Blanchini and Miani, 2000). The proof is in the manual.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..model.minkowski import MinkowskiSum
from ..problem.holds import Hold
from ..sets.region import Region
from ..sets.request import ULTIMATE_BOUNDS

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
    out_of_reach: bool
    keeps_offset: bool
    resting_level: float


class Targets:
    """Finds the target at an equilibrium.

    `step` is the shortest hold. With `offset_free`, a target's floor is raised until that hold can
    cancel every constant disturbance within W.
    """

    def __init__(self, region: Region, step: Hold, offset_free: bool) -> None:
        self._region, self._step, model = region, step, region.model
        #: The corners of W less its known constant, or none where no offset is to be cancelled.
        self.corners = np.zeros((0, len(model.known_disturbance)))
        if offset_free:
            self.corners = _corners(region)
        # A step that holds an equilibrium keeps its limits if ``rows @ [z; v] <= bounds``.
        samples = region.step.samples
        self._step_rows = np.vstack(
            [np.pad(model.input_rows, ((0, 0), (model.nstates, 0))), *(s.rows for s in samples)]
        )
        self._step_bounds = 1 - np.concatenate(
            [np.zeros(len(model.input_rows)), *(s.tightening for s in samples)]
        )
        self._step_end = np.hstack([step.from_state, step.from_input])

    def at(self, point: Array, shift: Array, out_of_reach: bool, inward: float = 1.0) -> Target:
        """Return the target at an equilibrium, which a constant w moves by ``shift @ w``.

        A point on the domain's boundary has no gauge about it, so the floor is found for the point
        times `inward`.
        """
        region, n = self._region, self._region.model.nstates
        opposite = region.gauge(-point[:n])
        contraction = (region.contraction + opposite) / (1 + opposite)
        floor = self._floor(inward * point, self.corners.dot(shift.T))
        keeps_offset = floor > 1
        floor = region.ultimate_bound if keeps_offset else floor
        may_fall_short = floor > 0 and point.any()
        resting = self._floor(inward * point, 0 * point[None]) if may_fall_short else 0.0
        return Target(point, opposite, contraction, floor, out_of_reach, keeps_offset, resting)

    def offset_cause(self, target: Target, name: str) -> str:
        """Say why the loop may not settle on a target. `name` has its values."""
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
                f"the loop will settle short of the set point {name}, even with "
                f"no disturbance: there {cause} too little margin for the declared disturbance and "
                f"noise. {remedy}"
            )
        return (
            f"an offset can remain at the set point {name}: within "
            "disturbance_bounds there is a constant that cannot be cancelled there while the "
            "limits are kept against all the others. Narrow the bounds, widen the limits, or "
            "choose a set point further from them."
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
