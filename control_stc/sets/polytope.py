"""The sets whose vertices are known, which the explicit controller needs."""

from functools import cached_property

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices
from ..errors import DesignError
from ..fileformat.limits import lp_work
from ..geometry.fan import Fan, build_fan
from ..geometry.hull import HullError, largest_products, weights_at
from ..geometry.polyhedron import Polyhedron
from ..geometry.vertex_gauge import Blend, VertexGauge
from ..lp.program import Program, Vector
from .inner import inner_box
from .region import Cut, GaugeMinimum, ReachableEnds, Region
from .rollout import ILL_CONDITIONED

#: By the number of states, the most vertices whose boundary is split into simplices. The count of
#: simplices grows so fast with the dimension that beyond these one small LP is the cheaper way.
_MOST_FAN_VERTICES = {1: 2, 2: 100_000, 3: 30_000, 4: 20_000, 5: 2_000, 6: 600, 7: 150, 8: 60}


class PolytopeSet(Region):
    """A contractive set with its vertices, and with its facets where they are few enough."""

    vertices: Array

    def polyhedron(self) -> Polyhedron:
        model = self.model
        if self.facets is None:
            return Polyhedron.from_vertices(model.unscaled(self.vertices))
        H = self.facets / model.state_scale
        return Polyhedron(H, 1 + H @ model.state_origin)

    def gauge(self, point: Array) -> float:
        if self.facets is not None:
            reach = self.facets.dot(point)
            return reach.item(reach.argmax())
        size = np.abs(point).max()
        return float(size * self._blend(point / size).weights.sum()) if size else 0.0

    def tangent(self, point: Array) -> tuple[float, Array]:
        if self.facets is not None:
            reach = self.facets.dot(point)
            return reach.item(facet := reach.argmax()), self.facets[facet]
        size = np.abs(point).max()
        if not size:
            return 0.0, point
        blend = self._blend(point / size)
        return float(size * blend.weights.sum()), blend.plane

    def gauges(self, points: Array) -> Array:
        if self.facets is None:
            return super().gauges(points)
        return largest_products(points, self.facets)

    def level_of(self, point: Array, margin: Array, enough: float) -> tuple[float, Cut | None]:
        if self.facets is None:
            return super().level_of(point, margin, enough)
        levels = self.facets.dot(point) + margin
        return levels.item(levels.argmax()), None

    def level_about(self, centre: Array, offset: Array, margin: Array, start: float) -> float:
        if self.facets is None:
            return super().level_about(centre, offset, margin, start)
        levels = (self.facets.dot(offset) + margin) / (1 - self.facets.dot(centre))
        return max(levels.item(levels.argmax()), 0.0)

    @property
    def gauge_is_lp(self) -> bool:
        """Whether each gauge costs an LP, because the facets are not known."""
        return self.facets is None

    def largest_level(self, points: Array, margin: Array, known: dict[bytes, float]) -> float:
        """Return the largest `level_of` the points. Gauges that cost an LP are kept in `known`."""
        if self.facets is not None:
            return float((largest_products(self.facets, points) + margin).max())
        for point in points:
            if point.tobytes() not in known:
                known[point.tobytes()] = self.gauge(point)
        return max(known[point.tobytes()] for point in points) + margin.item()

    @cached_property
    def inner_facets(self) -> Array:
        return inner_box(self.vertices, self.gauges) if self.facets is None else self.facets

    def constrain(self, program: Program, point: Vector, level: Vector) -> None:
        if self.facets is not None and not self._is_weighted:
            program.at_most(self.facets @ point, level)
            return
        # The point is a sum of the vertices and the origin, with weights that add up to the level.
        corners = np.vstack([self.vertices, np.zeros(len(point))])
        blend = program.combination("_weight", np.column_stack([corners, np.ones(len(corners))]))
        program.equal(point, blend[:-1])
        program.equal(level, blend[-1:])

    @property
    def _is_weighted(self) -> bool:
        """Whether LPs state the set by weights of its vertices, as its facets are too many."""
        return self.facets is None or len(self.facets) > 5000 + 4 * len(self.vertices)

    @cached_property
    def outer_approximation(self) -> Array | None:
        if not self._is_weighted:
            return None
        axes = np.vstack([np.eye(self.model.nstates), -np.eye(self.model.nstates)])
        return axes / largest_products(axes, self.vertices)[:, None]

    def minimize_gauge(self, ends: ReachableEnds) -> GaugeMinimum | None:
        count, gauge = ends.effect.shape[1], float(self.axis_gauges.dot(abs(ends.point)))
        if gauge <= tolerances.DAQP_FEASIBILITY:  # At the origin, no vertex has a weight.
            return GaugeMinimum(np.zeros(count), gauge, np.zeros((count, 0)))
        blend = self._vertex_gauge.minimize_gauge(ends.point, ends.effect, ends.rows, ends.slack)
        if blend is None:
            return None
        given = blend.weights.dot(self.vertices[blend.members])
        missed = abs(ends.point + ends.effect.dot(blend.change) - given)
        gauge = float(blend.weights.sum() + self.axis_gauges.dot(missed))
        if not gauge <= blend.least + tolerances.ACCEPTED or blend.least <= ends.ceiling < gauge:
            return None
        return GaugeMinimum(blend.change, gauge, np.zeros((count, 0)))

    def shadow(self, states: list[int]) -> Array:
        return self.vertices[:, states]

    def furthest(self, direction: Array) -> Array:
        return self.vertices[(self.vertices @ direction).argmax()]

    def locate(self, point: Array, most_miss: float) -> tuple[float, Indices, Array]:
        """Return a point's gauge, and vertices with weights that give it to within `most_miss`."""
        if self.facets is None:
            size = float(np.abs(point).max())
            members, weights = self._solve_weights(point / size)
            return size * float(weights.sum()), members, size * weights
        reach = self.facets.dot(point)
        facet = int(reach.argmax())
        gauge, fan = reach.item(facet), self.fan
        if fan is not None and (found := fan.locate(point, facet, gauge, most_miss)):
            return gauge, *found
        members, weights = self._solve_weights(point / gauge)
        return gauge, members, gauge * weights

    def _solve_weights(self, point: Array) -> tuple[Indices, Array]:
        """Return vertices and weights that give a point. With facets, its gauge must be 1."""
        if self.facets is None:
            _, members, weights, *_ = self._blend(point)
        else:
            try:
                weights = weights_at(self.vertices, point, 1.0)
            except HullError:
                raise DesignError(ILL_CONDITIONED) from None
            members, weights = np.flatnonzero(weights), weights[weights > 0]
        # A hold amplifies the error with which the weights give the point, so they are refined.
        corners = self.vertices[members].T
        missed = point - corners @ weights
        return members, weights + np.linalg.lstsq(corners, missed, rcond=tolerances.UNREFINED)[0]

    def _blend(self, point: Array) -> Blend:
        try:
            return self._vertex_gauge.blend(point)
        except HullError:
            raise DesignError(ILL_CONDITIONED) from None

    @cached_property
    def _vertex_gauge(self) -> VertexGauge:
        return VertexGauge(self.vertices)

    def fits(self, vertices: Array) -> bool:
        """Whether the hull of these points, and each true state behind it, lies in X."""
        rows = self.model.state_rows
        reach = (rows @ vertices.T).max(axis=1) + self.model.noise.support(-rows)
        return bool((reach <= 1 + tolerances.CERTIFICATE).all())

    def audit_vertices(self) -> None:
        """Raise unless the vertices are of about unit size, and lie in X."""
        self.audit_size(np.abs(self.vertices).max(axis=0))
        self.audit_states(largest_products(self.model.state_rows, self.vertices))

    @property
    def gauge_work(self) -> int:
        return lp_work(self.vertices.size) if self.facets is None else self.facets.size

    @cached_property
    def fan(self) -> Fan | None:
        """The set split into cones over simplices, if they are few enough."""
        count, size = self.vertices.shape
        if self.facets is None or count > _MOST_FAN_VERTICES.get(size, 0):
            return None
        return build_fan(self.facets, self.vertices)


def fixed_order(points: Array) -> Indices:
    """Return an order of the points that neither rounding nor a change of units alters."""
    return np.argsort(points @ np.random.default_rng(0).uniform(1, 2, points.shape[1]))
