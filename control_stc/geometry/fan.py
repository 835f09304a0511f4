"""A simplicial fan: the cones from the origin over a triangulation of a polytope's boundary.

Within a cone, a point's weights on the vertices are a linear function of it, and need no LP.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from .. import tolerances
from ..arrays import Array, Indices
from .hull import HullError, whitening

_MOST_CONES = 400_000


@dataclass(frozen=True, eq=False)
class Fan:
    """Cones over simplices. Those of facet f are ``starts[f]`` up to ``starts[f + 1]``.

    Attributes
    ----------
    facets : array
        The polytope {x: facets @ x <= 1}.
    simplices : array
        For each cone, the indices of its vertices.
    inverses : array
        For each cone, the matrix that turns a point into the weights of those vertices.
    weight_errors : array
        For each cone, how far rounding can move those weights. It is large for thin cones.
    """

    facets: Array
    vertices: Array
    starts: list[int]
    simplices: Indices
    inverses: Array
    weight_errors: Array
    _least_weights: list[Array] = field(default_factory=list, init=False)

    def locate(
        self, point: Array, facet: int, gauge: float, most_miss: float
    ) -> tuple[Indices, Array] | None:
        """Return the indices of some vertices, and weights with which they add up to the point.

        `facet` is where the ray through the point leaves the polytope, and `gauge` is the point's.
        The weights are refined if rounding could leave an error of `most_miss` in their sum.
        """
        first, last = self.starts[facet], self.starts[facet + 1]
        if first < last:
            least = np.minimum.reduce(
                self._least_weights[facet].dot(point).reshape(-1, last - first)
            )
            cone = int(least.argmax())
            if least.item(cone) >= -tolerances.NEGATIVE_WEIGHT * gauge:
                return self._weights(first + cone, point, most_miss)

        # Rounding can pick the wrong one of two nearly parallel facets, so search all cones.
        unit = point / gauge
        least = (self.inverses @ unit).min(axis=1)
        cone = int((least - self.weight_errors).argmax())
        if least[cone] - self.weight_errors[cone] >= -tolerances.NEGATIVE_WEIGHT:
            return self._weights(cone, point, most_miss)
        # In very thin cones, rounding hides the weights' signs. Try least squares in each near one.
        for near in np.flatnonzero(least > -tolerances.NEAR_CONE - self.weight_errors).tolist():
            if fit := self._fitted(near, unit):
                return fit[0], gauge * fit[1]
        return None

    def __post_init__(self) -> None:
        """Stack, for each facet, the matrices that give lower bounds on its cones' weights."""
        for facet, first, last in zip(self.facets, self.starts, self.starts[1:], strict=False):
            least = self.inverses[first:last] - self.weight_errors[first:last, None, None] * facet
            self._least_weights.append(least.transpose(1, 0, 2).reshape(-1, len(facet)))

    def _weights(self, cone: int, point: Array, most_miss: float) -> tuple[Indices, Array]:
        members, inverse = self.simplices[cone], self.inverses[cone]
        weights = inverse.dot(point)
        if len(point) * self.weight_errors.item(cone) > most_miss:
            weights += inverse.dot(point - weights.dot(self.vertices.take(members, 0)))
        return members, weights

    def _fitted(self, cone: int, point: Array) -> tuple[Indices, Array] | None:
        """Drop vertices until no weight is negative. Return None if the rest miss the point."""
        members = self.simplices[cone]
        while len(members):
            points = self.vertices[members].T
            weights = np.linalg.lstsq(points, point, rcond=tolerances.LAST_DIGIT)[0]
            if weights.min() >= -tolerances.NEGATIVE_WEIGHT:
                residual = np.linalg.norm(points @ weights - point)
                return (members, weights) if residual <= tolerances.EXACT_FIT else None
            members = np.delete(members, weights.argmin())
        return None


def build_fan(facets: Array, vertices: Array) -> Fan | None:
    """Split each facet into simplices. Return None if they are too many.

    Each vertex is moved along its ray by its own random factor, and a facet is split as the hull
    of its moved vertices is. Neighbouring facets then split their common faces alike, so weights
    are continuous in the point. Qhull's own triangulation does not promise that.
    """
    size = vertices.shape[1]
    whitened = vertices @ whitening(vertices)
    heights = np.random.default_rng(0).uniform(1.0, 1.5, len(vertices))
    parts, count = [], 0
    for facet in facets:
        members = np.flatnonzero(vertices @ facet >= 1 - tolerances.ACCEPTED)
        parts.append(members[_triangulate(whitened[members], heights[members])])
        count += len(parts[-1])
        if count > _MOST_CONES:
            return None

    simplices = np.concatenate(parts)
    owners = np.repeat(np.arange(len(facets)), [len(part) for part in parts])
    solid = np.linalg.svd(whitened[simplices], compute_uv=False)[:, size - 1] > tolerances.THIN_CONE
    starts = np.searchsorted(owners[solid], np.arange(len(facets) + 1)).tolist()
    simplices = simplices[solid]
    inverses = np.linalg.inv(vertices[simplices].transpose(0, 2, 1)).astype(float, copy=False)
    weight_errors = 4 * np.finfo(float).eps * np.abs(inverses).sum(axis=2).max(axis=1)
    return Fan(facets, vertices, starts, simplices, inverses, weight_errors)


def _triangulate(points: Array, heights: Array) -> Indices:
    """Return the simplices of one facet, as rows of indices into its points."""
    count, size = points.shape
    if count <= size:
        return np.arange(count if count == size else 0).reshape(-1, size)
    try:
        moved = heights[:, None] * (points @ whitening(points))
        hull = ConvexHull(np.vstack([moved, np.zeros(size)]), qhull_options="Qt Q12")
    except (HullError, QhullError):
        return np.zeros((0, size), dtype=np.intp)  # A sliver; `locate` reports any gap it leaves.
    outer = (hull.simplices < count).all(axis=1)
    outer &= hull.equations[:, -1] < -tolerances.THROUGH_ORIGIN
    return hull.simplices[outer].astype(np.intp)
