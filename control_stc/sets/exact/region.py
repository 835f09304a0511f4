"""The exact set: facets and vertices that describe the same polytope."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ...arrays import Array
from ...fileformat.fields import Fields
from ...fileformat.limits import POINTS, check_hull, check_work, lp_work
from ...fileformat.proof import TOLERANCE, refuse
from ...geometry.hull import HullError, largest_products, polar, whitening
from ...lp.program import Program, Vector
from ...lp.solvers import solve_nonnegative
from ...model.minkowski import MinkowskiSum
from ...model.step import Step
from ..polytope import PolytopeSet, fixed_order


class ExactSet(PolytopeSet):
    """A set given by its facets, which come from the recursion or from the user."""

    name = kind = "exact"
    facets: Array

    def __init__(self, step: Step, contraction: float, facets: Array, vertices: Array) -> None:
        super().__init__(step, contraction)
        self.facets, self.vertices = facets, vertices

    @classmethod
    def fitted(cls, step: Step, contraction: float, facets: Array, vertices: Array) -> "ExactSet":
        """Return the set in a model scaled to its own size, with its vertices in a fixed order."""
        reach = np.abs(vertices).max(axis=0)
        facets, vertices = facets * reach, vertices / reach
        facets, vertices = facets[fixed_order(facets)], vertices[fixed_order(vertices)]
        return cls(step.rescaled(reach), contraction, facets, vertices)

    def require(self, program: Program, point: Vector, level: Vector, margin: Vector) -> None:
        if not self.ultimate_bound:
            super().require(program, point, level, margin)
        else:
            program.at_most(self.facets @ point + margin, level)

    @cached_property
    def outer_approximation(self) -> Array | None:
        # A margin for each facet needs the facets themselves, however many they are.
        return None if self.ultimate_bound else super().outer_approximation

    def margin(self, errors: MinkowskiSum) -> Array:
        """Give each facet its own margin, which loses nothing."""
        return errors.support(self.facets) if self.ultimate_bound else np.zeros(1)

    def certify(self) -> float:
        try:
            return self.factor_at(polar(self.facets).facets)
        except HullError:
            return np.inf

    def factor_at(self, vertices: Array) -> float:
        """Return the largest contraction that a vertex needs. By convexity, their hull has it."""
        if not self.fits(vertices):
            return np.inf
        return max(np.inf if step is None else step[1] for step in map(self.best_step, vertices))

    def size(self) -> str:
        return f"{len(self.facets)} facets, {len(self.vertices)} vertices"

    def saved(self) -> dict[str, object]:
        return {"facets": self.facets, "vertices": self.vertices}

    @classmethod
    def load(cls, fields: Fields, step: Step, contraction: float) -> "ExactSet":
        n = step.model.nstates
        facets, vertices = fields.array("facets", POINTS, n), fields.array("vertices", POINTS, n)
        return cls(step, contraction, facets, vertices)

    def audit(self) -> float:
        facets, vertices, model = self.facets, self.vertices, self.model
        rows = len(facets) + len(self.step.rows)
        step_work = lp_work(rows * (model.ninputs + 1) + model.input_rows.size)
        check_work(len(vertices) * (facets.size + step_work), "the domain")
        self.audit_vertices()
        if not largest_products(vertices, facets).max() <= 1 + TOLERANCE:
            refuse("a vertex of the domain lies outside its facets")
        check_hull(facets, "domain.facets")
        if _lacks_corner(facets, vertices):
            refuse("the domain's facets have a corner that its vertices lack")
        return self.factor_at(vertices)


def _lacks_corner(facets: Array, vertices: Array) -> bool:
    """Tell whether a corner of the facets is further from the vertices' hull than rounding."""
    corners, transform = polar(facets).facets, whitening(vertices)
    nearest = KDTree(vertices @ transform).query(corners @ transform)[1]
    # Where nearly parallel facets meet, rounding slides a corner along them.
    corners = corners[largest_products(corners - vertices[nearest], facets) > TOLERANCE]
    check_work(len(corners) * lp_work(vertices.size), "the domain")
    blends = np.vstack([(vertices @ transform).T, np.ones(len(vertices))])
    for corner in corners:
        # Least squares finds the nearest point of the hull, where an LP would be too degenerate.
        weights = solve_nonnegative(blends, np.append(corner @ transform, 1.0))
        if weights.sum() + (facets @ (corner - weights @ vertices)).max() > 1 + TOLERANCE:
            return True
    return False
