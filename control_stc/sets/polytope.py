"""The sets whose vertices are known, which the explicit controller needs."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices
from ..errors import DesignError
from ..geometry.fan import Fan, build_fan
from ..geometry.polar import HullError, hull_weights, largest_products, polar, weights_at
from ..geometry.polyhedron import Polyhedron
from ..lp.program import Program, Vector
from ..model.scaled import Model
from ..model.spread import Spread
from .base import ContractiveSet
from .rollout import ILL_CONDITIONED

#: By the number of states, the most vertices whose boundary is split into simplices. The count of
#: simplices grows so fast with the dimension that beyond these one small LP is the cheaper way.
_MOST_FAN_VERTICES = {1: 2, 2: 100_000, 3: 30_000, 4: 20_000, 5: 2_000, 6: 600, 7: 150, 8: 60}

#: The same for finding the facets of a hull of points.
_MOST_HULL_VERTICES = {1: 2, 2: 100_000, 3: 30_000, 4: 6_000, 5: 500, 6: 200}


class PolytopeSet(ContractiveSet):
    """A contractive set with its vertices, and with its facets where they are few enough."""

    _vertices: Array
    _facets: Array | None

    @cached_property
    def polyhedron(self) -> Polyhedron:
        """The set as a `Polyhedron`."""
        model = self._model
        if self._facets is None:
            return Polyhedron.from_vertices(model.unscaled(self._vertices))
        H = self._facets / model.state_scale
        return Polyhedron(H, 1 + H @ model.state_origin)

    def _gauge(self, point: Array) -> float:
        if self._facets is not None:
            reach = self._facets.dot(point)
            return reach.item(reach.argmax())
        size = np.abs(point).max()
        return float(size * self._solve_weights(point / size)[1].sum()) if size else 0.0

    def _gauges(self, points: Array) -> Array:
        if self._facets is None:
            return super()._gauges(points)
        return largest_products(points, self._facets)

    def _describe(self, program: Program, point: Vector, level: Vector) -> None:
        # Few points can have a great many facets. Their weights then make the smaller LP.
        if self._facets is not None and len(self._facets) <= 5000 + 4 * len(self._vertices):
            program.at_most(self._facets @ point, level)
            return
        # The origin's weight takes up what the others leave of the level.
        corners = np.vstack([self._vertices, np.zeros(len(point))])
        blend = program.combination("_weight", np.column_stack([corners, np.ones(len(corners))]))
        program.equal(point, blend[:-1])
        program.equal(level, blend[-1:])

    def _shadow(self, states: list[int]) -> Array:
        return self._vertices[:, states]

    def _furthest(self, direction: Array) -> Array:
        return self._vertices[(self._vertices @ direction).argmax()]

    def _locate(self, point: Array, most_miss: float) -> tuple[float, Indices, Array]:
        """Return a point's gauge, and vertices with the weights that give the point."""
        if self._facets is None:
            size = float(np.abs(point).max())
            members, weights = self._solve_weights(point / size)
            return size * float(weights.sum()), members, size * weights
        reach = self._facets.dot(point)
        facet = int(reach.argmax())
        gauge, fan = reach.item(facet), self._fan
        if fan is not None and (found := fan.locate(point, facet, gauge, most_miss)):
            return gauge, *found
        members, weights = self._solve_weights(point / gauge)
        return gauge, members, gauge * weights

    def _solve_weights(self, point: Array) -> tuple[Indices, Array]:
        """Return vertices and weights that give a point. With facets, its gauge must be 1."""
        try:
            if self._facets is None:
                weights = hull_weights(self._vertices, point)[0]
            else:
                weights = weights_at(self._vertices, point, 1.0)
        except HullError:
            raise DesignError(ILL_CONDITIONED) from None
        members = np.flatnonzero(weights)
        # A hold amplifies whatever the weights miss of the point, so that is corrected once.
        corners, weights = self._vertices[members].T, weights[members]
        return members, weights + np.linalg.lstsq(corners, point - corners @ weights, rcond=1e-6)[0]

    def _fits(self, vertices: Array) -> bool:
        """Whether the hull of these points, and each true state behind it, lies in X."""
        rows = self._model.state_rows
        reach = (rows @ vertices.T).max(axis=1) + self._model.noise.support(-rows)
        return bool((reach <= 1 + tolerances.CERTIFICATE).all())

    @cached_property
    def _fan(self) -> Fan | None:
        count, size = self._vertices.shape
        if self._facets is None or count > _MOST_FAN_VERTICES.get(size, 0):
            return None
        return build_fan(self._facets, self._vertices)


class ExactSet(PolytopeSet):
    """A set given by its facets: the recursion's, or a user's own."""

    _kind = "exact"
    _facets: Array

    def __init__(
        self, model: Model, contraction: float, bound: float, facets: Array, vertices: Array
    ) -> None:
        super().__init__(model, contraction, bound)
        self._facets, self._vertices = facets, vertices

    @classmethod
    def fitted(
        cls, model: Model, contraction: float, bound: float, facets: Array, vertices: Array
    ) -> "ExactSet":
        """Return the set in a model scaled to its own size, with its vertices in a fixed order."""
        reach = np.abs(vertices).max(axis=0)
        facets, vertices = facets * reach, vertices / reach
        facets, vertices = facets[fixed_order(facets)], vertices[fixed_order(vertices)]
        return cls(model.rescaled(reach), contraction, bound, facets, vertices)

    def _require(self, program: Program, point: Vector, level: Vector, margin: Vector) -> None:
        if not self._ultimate_bound:
            super()._require(program, point, level, margin)
        else:
            program.at_most(self._facets @ point + margin, level)

    def _margin(self, spread: Spread) -> Array:
        """Give each facet its own margin, which loses nothing."""
        return spread.support(self._facets) if self._ultimate_bound else np.zeros(1)

    def _proved_factor(self) -> float:
        try:
            return self._factor_at(polar(self._facets).facets)
        except HullError:
            return np.inf

    def _factor_at(self, vertices: Array) -> float:
        """Return the largest factor that a vertex needs. By convexity it serves their hull."""
        if not self._fits(vertices):
            return np.inf
        return max(np.inf if step is None else step[1] for step in map(self._best_step, vertices))

    def _size(self) -> str:
        return f"{len(self._facets)} facets, {len(self._vertices)} vertices"


class VertexSet(PolytopeSet):
    """The hull of some points, each with an input that moves it deep enough into the hull."""

    _kind = "vertex"

    def __init__(
        self, model: Model, contraction: float, bound: float, vertices: Array, inputs: Array
    ) -> None:
        super().__init__(model, contraction, bound)
        self._vertices, self._inputs, self._facets = vertices, inputs, None
        if len(vertices) <= _MOST_HULL_VERTICES.get(model.nstates, 0):
            # The vertices alone describe the set; facets only make it faster.
            with suppress(HullError):
                self._facets = polar(vertices).facets

    def _proved_factor(self) -> float:
        model = self._model
        used = (self._inputs @ model.input_rows.T).max(initial=0.0)
        if used > 1 + tolerances.CERTIFICATE or not self._fits(self._vertices):
            return np.inf
        following = self._vertices @ model.A.T + self._inputs @ model.B.T
        return float(self._gauges(following).max() + self._step_margin()[0])

    def _size(self) -> str:
        return f"{len(self._vertices)} vertices"


def fixed_order(points: Array) -> Indices:
    """Return an order that rounding does not change, so that a change of units does not either."""
    return np.argsort(points @ np.random.default_rng(0).uniform(1, 2, points.shape[1]))
