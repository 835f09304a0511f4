"""The tube set as a `Region`: a lifted set with one margin for each of its rows."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...lp.program import Program, Vector
from ...model.minkowski import MinkowskiSum
from ..lifted.region import LiftedSet
from ..region import Cut, Region
from .rollout import TubeRollout


class TubeSet(LiftedSet):
    """The states z for which some corrections c have ``G_z @ z + G_c @ c <= 1``.

    The margin m of some errors is their reach along each row of G_z. A point p, with those errors,
    lies in t times the set if some c has ``G_z @ p + G_c @ c + m <= t``. The controllers use that
    test, for levels t of at least max(m).
    """

    name = kind = "tube"
    rollout_type = TubeRollout

    @cached_property
    def _on_state(self) -> Array:
        return self.rollout.rows[:, : self.model.nstates].copy()

    def margin(self, errors: MinkowskiSum) -> Array:
        return errors.support(self._on_state)

    def margins(self) -> Iterator[Array]:
        return Region.margins(self)

    def level_of(self, point: Array, margin: Array, enough: float) -> tuple[float, Cut | None]:
        margin = np.broadcast_to(margin, len(self._on_state))
        level, weights = self.rollout.level(point, margin, enough)
        return level, None if weights is None else Cut(weights.dot(self._on_state), weights)

    def require(self, program: Program, point: Vector, level: Vector, margin: Vector) -> None:
        def describe() -> Vector:
            anchor = program.variable("_end", self.model.nstates + len(self._on_state))
            self.rollout.require(program, anchor[: len(point)], anchor[len(point) :])
            return anchor

        anchor = program.once(describe)
        program.define(anchor[: len(point)], point)
        program.define(anchor[len(point) :], level - margin)
        # A margin is one parameter times fixed numbers, so this is its largest entry.
        program.at_most(Vector(margin.columns, margin.matrix.max(axis=0, keepdims=True)), level)

    @cached_property
    def outer_approximation(self) -> Array | None:
        return None

    def certify(self) -> float:
        """Return the rollout's own factor, since its rows already allow for the errors."""
        return self._rollout_factor()

    @property
    def margin_work(self) -> float:
        corners = sum(map(len, self.model.disturbance.groups + self.model.noise.groups))
        return corners * (len(self.rollout.terminal) + self.rollout.horizon) * self.model.nstates
