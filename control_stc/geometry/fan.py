"""The boundary of a polytope split into simplices, whose cones give weights without an LP."""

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
        """Return vertices, and weights with which they give a point whose ray meets the facet.

        The weights are corrected if rounding could make them miss the point by `most_miss`.
        """
        first, last = self.starts[facet], self.starts[facet + 1]
        if first < last:
            least = np.minimum.reduce(
                self._least_weights[facet].dot(point).reshape(-1, last - first)
            )
            cone = int(least.argmax())
            if least.item(cone) >= -tolerances.NEGATIVE_WEIGHT * gauge:
                return self._weighed(first + cone, point, most_miss)

        # Rounding can name the wrong one of two nearly parallel facets, hence the second search.
        unit = point / gauge
        least = (self.inverses @ unit).min(axis=1)
        cone = int((least - self.weight_errors).argmax())
        if least[cone] - self.weight_errors[cone] >= -tolerances.NEGATIVE_WEIGHT:
            return self._weighed(cone, point, most_miss)
        # Between very thin cones it can hide the sign of every weight. Their miss then decides.
        for near in np.flatnonzero(least > -tolerances.NEAR_CONE - self.weight_errors).tolist():
            if fit := self._fitted(near, unit):
                return fit[0], gauge * fit[1]
        return None

    def __post_init__(self) -> None:
        """Give each facet one matrix for all of its cones' weights, less their errors."""
        for facet, first, last in zip(self.facets, self.starts, self.starts[1:], strict=False):
            least = self.inverses[first:last] - self.weight_errors[first:last, None, None] * facet
            self._least_weights.append(least.transpose(1, 0, 2).reshape(-1, len(facet)))

    def _weighed(self, cone: int, point: Array, most_miss: float) -> tuple[Indices, Array]:
        members, inverse = self.simplices[cone], self.inverses[cone]
        weights = inverse.dot(point)
        if len(point) * self.weight_errors.item(cone) > most_miss:
            weights += inverse.dot(point - weights.dot(self.vertices.take(members, 0)))
        return members, weights

    def _fitted(self, cone: int, point: Array) -> tuple[Indices, Array] | None:
        """Drop a cone's members until no weight is negative, if the rest still give the point."""
        members = self.simplices[cone]
        while len(members):
            corners = self.vertices[members].T
            weights = np.linalg.lstsq(corners, point, rcond=1e-16)[0]
            if weights.min() >= -tolerances.NEGATIVE_WEIGHT:
                missed = np.linalg.norm(corners @ weights - point)
                return (members, weights) if missed <= tolerances.EXACT_FIT else None
            members = np.delete(members, weights.argmin())
        return None


def build_fan(facets: Array, vertices: Array) -> Fan | None:
    """Split each facet into simplices. Return None if they are too many.

    Each vertex is moved along its ray by its own random factor, and a facet is split as the hull
    of its moved vertices is. Neighbouring facets then split their common faces alike, so weights
    are continuous in the point. Qhull's own triangulation does not promise that.
    """
    size = vertices.shape[1]
    rounded = vertices @ whitening(vertices)
    heights = np.random.default_rng(0).uniform(1.0, 1.5, len(vertices))
    parts, count = [], 0
    for facet in facets:
        members = np.flatnonzero(vertices @ facet >= 1 - tolerances.ACCEPTED)
        parts.append(members[_split(rounded[members], heights[members])])
        count += len(parts[-1])
        if count > _MOST_CONES:
            return None

    simplices = np.concatenate(parts)
    owners = np.repeat(np.arange(len(facets)), [len(part) for part in parts])
    # A cone this thin holds no point that its neighbours do not hold to tolerance.
    solid = np.linalg.svd(rounded[simplices], compute_uv=False)[:, size - 1] > 1e-11
    starts = np.searchsorted(owners[solid], np.arange(len(facets) + 1)).tolist()
    simplices = simplices[solid]
    inverses = np.linalg.inv(vertices[simplices].transpose(0, 2, 1)).astype(float, copy=False)
    weight_errors = 4 * np.finfo(float).eps * np.abs(inverses).sum(axis=2).max(axis=1)
    return Fan(facets, vertices, starts, simplices, inverses, weight_errors)


def _split(corners: Array, heights: Array) -> Indices:
    """Return the simplices of one facet, as rows of indices into its corners."""
    count, size = corners.shape
    if count <= size:
        return np.arange(count if count == size else 0).reshape(-1, size)
    try:
        moved = heights[:, None] * (corners @ whitening(corners))
        hull = ConvexHull(np.vstack([moved, np.zeros(size)]), qhull_options="Qt Q12")
    except (HullError, QhullError):
        return np.zeros((0, size), dtype=np.intp)  # A sliver; `locate` reports any gap it leaves.
    outer = (hull.simplices < count).all(axis=1) & (hull.equations[:, -1] < -1e-7)
    return hull.simplices[outer].astype(np.intp)
