"""Convex hulls of full-dimensional point sets, and through polarity the vertices of rows.

The facets of the hull of the rows of H are the vertices of {x: Hx <= 1}, and the reverse.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from .. import tolerances
from ..arrays import Array, Indices
from ..lp.solvers import solve_dense, solve_nonnegative

# Merging facets that rounding split comes first. Joggling, the last resort, never fails outright.
_QHULL_OPTIONS = ("Qt C-1e-13", "Qt Q12", "Qt Qx Q12 C-1e-11", "QJ")


class HullError(Exception):
    """No hull passed its check."""


class Hull(NamedTuple):
    """The hull {x: facets @ x <= 1} of some points, and which of them are its corners."""

    facets: Array
    corners: Indices


def whitening(points: Array) -> Array:
    """Return T such that ``points @ T`` is about as wide in every direction, and about 1."""
    _, widths, axes = np.linalg.svd(points, full_matrices=False)
    if len(widths) < points.shape[1] or not widths[-1] > 1e-14 * widths[0]:
        raise HullError("the points are flat")
    return axes.T * (np.sqrt(len(points)) / widths)


def polar(points: Array) -> Hull:
    """Return the hull of points around the origin, checked to tolerance.

    Qhull returns a closed surface. If each of its simplices lies on a plane that has every point
    on the origin's side, that surface is the whole boundary, and no facet is missing.
    """
    if points.shape[1] == 1:
        ends = np.array([points.argmin(), points.argmax()])
        if not points[ends[0], 0] < 0 < points[ends[1], 0]:
            raise HullError("the origin is not inside")
        return Hull(1 / points[ends], ends)

    transform = whitening(points)
    rounded = points @ transform
    for options in _QHULL_OPTIONS:
        try:
            hull = ConvexHull(rounded, qhull_options=options)
        except QhullError:
            continue
        depth = -hull.equations[:, -1:]
        if depth.min() <= 1e-13:
            raise HullError("the origin is not inside")
        planes = hull.equations[:, :-1] / depth
        touching = np.einsum("svi,si->sv", rounded[hull.simplices], planes)
        facets = _distinct(planes)
        error = max(np.abs(touching - 1).max(), largest_products(rounded, facets).max() - 1)
        if error <= tolerances.ACCEPTED:
            return Hull(facets @ transform.T, hull.vertices.astype(np.intp))
    raise HullError("Qhull found no hull to the required precision")


def largest_products(points: Array, rows: Array) -> Array:
    """Return ``max(rows @ point)`` for each point, in pieces that bound the memory."""
    piece = max(1, 200_000 // len(rows))
    parts = [(points[at : at + piece] @ rows.T).max(axis=1) for at in range(0, len(points), piece)]
    return np.concatenate(parts) if parts else np.zeros(0)


def corners_of(rows: Array, bounds: Array) -> Array | None:
    """Return the vertices of the bounded set {x: rows @ x <= bounds}; None with no interior."""
    centre = np.zeros(rows.shape[1])
    if bounds.min() < 0.01 * bounds.max():
        cost = np.append(centre, -1.0)
        deepest = solve_dense(cost, np.column_stack([rows, np.ones(len(rows))]), bounds)
        if deepest is None or deepest.values[-1] <= tolerances.BOUNDARY:
            return None
        centre = deepest.values[:-1]
    return centre + polar(rows / (bounds - rows @ centre)[:, None]).facets


def hull_weights(points: Array, target: Array) -> tuple[Array, Array]:
    """Return the least weights with which points around the origin add up to `target`.

    Their sum is the gauge of their hull. The second result is the facet that the ray meets.
    """
    solution = solve_dense(-target, points, np.ones(len(points)), feasible=True)
    if solution is None:
        raise HullError("the origin is not inside")
    weights = np.maximum(solution.multipliers, 0.0)
    if not _add_up(weights, points, target):
        weights = weights_at(points, target, float(target @ solution.values))
    return weights, solution.values


def weights_at(points: Array, target: Array, gauge: float) -> Array:
    """Return weights for a target whose gauge is known. Clustered points do not upset this way."""
    blends = np.vstack([points.T, np.ones(len(points))])
    try:
        weights = solve_nonnegative(blends, np.append(target, gauge))
    except np.linalg.LinAlgError:
        raise HullError("no weights were found") from None
    if not _add_up(weights, points, target):
        raise HullError("the weights do not give the point")
    return weights


def _add_up(weights: Array, points: Array, target: Array) -> bool:
    return np.abs(weights @ points - target).max() <= tolerances.ACCEPTED * max(1.0, weights.sum())


def _distinct(planes: Array) -> Array:
    """Return one copy of each plane. Qhull repeats a facet for each of its simplices."""
    planes = planes[np.append(True, (planes[1:] != planes[:-1]).any(axis=1))]
    radius = tolerances.SAME_FACET * float(np.median(np.abs(planes).max(axis=1)))
    pairs = KDTree(planes).query_pairs(radius, p=np.inf, output_type="ndarray")
    return np.delete(planes, pairs[:, 1], axis=0)
