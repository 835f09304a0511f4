"""The vertex set: points, each with the input that proves its contraction."""

from contextlib import suppress

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...fileformat.fields import Fields
from ...fileformat.limits import POINTS, check_hull, check_work
from ...fileformat.proof import TOLERANCE, refuse
from ...geometry.hull import HullError, largest_products, polar
from ...model.step import Step
from ..polytope import PolytopeSet

#: By the number of states, the most vertices whose facets are sought.
_MOST_HULL_VERTICES = {1: 2, 2: 100_000, 3: 30_000, 4: 6_000, 5: 500, 6: 200}


class VertexSet(PolytopeSet):
    """The hull of some points, each with an input that moves it into λ times the hull."""

    name, kind = "vertex", "vertices"

    def __init__(self, step: Step, contraction: float, vertices: Array, inputs: Array) -> None:
        super().__init__(step, contraction)
        self.vertices, self.inputs, self.facets = vertices, inputs, None
        if len(vertices) <= _MOST_HULL_VERTICES.get(step.model.nstates, 0):
            # The vertices alone describe the set; facets only make it faster.
            with suppress(HullError):
                self.facets = polar(vertices).facets

    def certify(self) -> float:
        step, pairs = self.step, np.hstack([self.vertices, self.inputs])
        used = (self.inputs @ self.model.input_rows.T).max(initial=0.0)
        used = max(used, largest_products(step.rows, pairs).max(initial=0.0))
        if used > 1 + tolerances.CERTIFICATE or not self.fits(self.vertices):
            return np.inf
        following = self.vertices @ step.A.T + self.inputs @ step.B.T
        return float(self.gauges(following).max() + self.step_margin[0])

    def size(self) -> str:
        return f"{len(self.vertices)} vertices"

    def saved(self) -> dict[str, object]:
        return {"vertices": self.vertices, "inputs": self.inputs}

    @classmethod
    def load(cls, fields: Fields, step: Step, contraction: float) -> "VertexSet":
        n, m = step.B.shape
        vertices = fields.array("vertices", POINTS, n)
        inputs = fields.array("inputs", len(vertices), m)
        if len(vertices) <= _MOST_HULL_VERTICES.get(n, 0):
            check_hull(vertices, "domain.vertices")
        return cls(step, contraction, vertices, inputs)

    def audit(self) -> float:
        rows = self.model.input_rows
        work = self.gauge_work + rows.size + self.step.rows.size
        check_work(len(self.vertices) * work, "the domain")
        self.audit_vertices()
        _ = self.axis_gauges  # This raises unless the set point is inside.
        if not largest_products(rows, self.inputs).max(initial=0.0) <= 1 + TOLERANCE:
            refuse("an input at the domain's vertices passes the input constraints")
        return self.certify()
