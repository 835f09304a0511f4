"""Checked convex hulls, and through polarity the vertices of rows.

The facets of the hull of the rows of H are the vertices of {x: Hx <= 1}, and the reverse.
`convex_hull` keeps facets whole, however degenerate. `polar`, which designs use, is quicker: it
cuts them into simplices, and gives up when its work exceeds a budget.
"""

from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import comb, log
from typing import NamedTuple

import cdd
import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, KDTree, QhullError

from .. import tolerances
from ..arrays import Array, Indices
from ..lp.solvers import ill_conditioned, precise_vertex, solve_dense, solve_nonnegative
from ..lp.work import spend, work_left
from .volume import Face, enclosed_volume, transpose

# Merging facets that rounding split comes first. Joggling, the last resort, never fails outright.
_QHULL_OPTIONS = ("Qt C-1e-13", "Qt Q12", "Qt Qx Q12 C-1e-11", "QJ")

#: The most vertices, facets or simplices that are worth waiting for.
MOST_FACES = 2_000_000

#: The most simplices of a hull that is found by LPs, each of which takes a millisecond or two.
_MOST_EXPANDED = 10_000

#: The hull ``normals @ z <= 1``, and the extreme points on each facet.
Facets = tuple[Array, list[Face]]


class HullError(Exception):
    """No hull passed its check."""


class HullTooLarge(HullError):
    """The hull would take more work than its budget allows."""


class SimplicialHull(NamedTuple):
    """The hull {x: facets @ x <= 1} of some points, its vertices, and its boundary's simplices."""

    facets: Array
    corners: Indices
    simplices: Indices


def whitening(points: Array) -> Array:
    """Return T such that ``points @ T`` is about as wide in every direction, and about 1."""
    _, widths, axes = np.linalg.svd(points, full_matrices=False)
    if len(widths) < points.shape[1] or not widths[-1] > tolerances.FLAT_POINTS * widths[0]:
        raise HullError("the points are flat")
    return axes.T * (np.sqrt(len(points)) / widths)


def polar(points: Array, budget: int = MOST_FACES) -> SimplicialHull:
    """Return the hull of points around the origin, checked to tolerance.

    Qhull returns a closed surface. If each of its simplices lies on a plane that has every point
    on the origin's side, that surface is the whole boundary, and no facet is missing.

    Raises HullTooLarge, after work in proportion to `budget`, if it has many more simplices.
    """
    if points.shape[1] == 1:
        ends = np.array([points.argmin(), points.argmax()])
        if not points[ends[0], 0] < 0 < points[ends[1], 0]:
            raise HullError("the origin is not inside")
        return SimplicialHull(1 / points[ends], ends, ends[:, None])

    transform = whitening(points)
    whitened = points @ transform
    for options in _QHULL_OPTIONS:
        try:
            hull = _within_budget(whitened, options, budget)
        except QhullError:
            continue
        depth = -hull.equations[:, -1:]
        if depth.min() <= tolerances.NEGLIGIBLE:
            raise HullError("the origin is not inside")
        planes = hull.equations[:, :-1] / depth
        touching = np.einsum("svi,si->sv", whitened[hull.simplices], planes)
        facets = distinct(planes)
        error = max(np.abs(touching - 1).max(), largest_products(whitened, facets).max() - 1)
        if error <= tolerances.ACCEPTED:
            corners = hull.vertices.astype(np.intp)
            return SimplicialHull(facets @ transform.T, corners, hull.simplices)
    raise HullError("Qhull found no hull to the required precision")


def _within_budget(points: Array, options: str, budget: int) -> ConvexHull:
    """Run Qhull, which cannot be interrupted, with a growing limit on the vertices that it adds.

    The first limit keeps within the budget by McMullen's bound. Each further one is extrapolated
    from how fast the number of simplices has grown.
    """
    count, size = points.shape
    budget = int(min(budget, 1 + work_left() / _simplex_work(points)))
    first = budget if size <= 7 else budget // 100  # Above 7, a full budget takes minutes.
    added = size + bisect_right(range(size + 1, count + 1), first, key=partial(most_facets, size))
    added, power, before = max(added, size + 2), float(size // 2), None
    while added < count:
        hull = _qhull(points, f"{options} TA{added - size - 1}")
        outside = largest_products(np.column_stack([points, np.ones(count)]), hull.equations)
        if outside.max() <= tolerances.ACCEPTED:
            return hull
        faces = len(hull.simplices)
        # A point that is the furthest in its own direction is surely a vertex. The share of such
        # points in a sample predicts how many simplices are still to come.
        sample = points[:: 1 + count // 200]
        own = (sample**2).sum(axis=1)
        certain = largest_products(sample, points) <= own * (1 + tolerances.MEMBERSHIP)
        if faces * max(1.0, certain.mean() * count / added / 2) ** max(1, size / 7) > budget:
            raise HullTooLarge(f"a hull in {size} dimensions has over {budget:,} simplices")
        if before:
            power = max(1.0, log(faces / before[1]) / log(added / before[0]))
        before = added, faces
        added = 1 + int(added * min(1.5 * budget / faces, 30.0) ** (1 / power))
    return _qhull(points, options)


def _qhull(points: Array, options: str) -> ConvexHull:
    hull = ConvexHull(points, qhull_options=options)
    spend(5e4 + _simplex_work(points) * len(hull.simplices))
    return hull


def _simplex_work(points: Array) -> float:
    """Return Qhull's work for a simplex, as fitted to measured times.

    In many dimensions, thousands of points are nearly coplanar, and merging them takes most of it.
    """
    count, size = points.shape
    return 900 * size * (float(np.clip(count / 2000, 1, 5)) if size > 4 else 1.0)


def most_facets(size: int, count: int) -> int:
    """Return McMullen's upper bound for the hull of more than `size` points."""
    half = size // 2
    return comb(count - size + half, half) + comb(count - half - 1, size - half - 1)


def largest_products(points: Array, rows: Array) -> Array:
    """Return ``max(rows @ point)`` for each point, in pieces that bound the memory."""
    piece = max(1, 200_000 // len(rows))
    parts = [(points[at : at + piece] @ rows.T).max(axis=1) for at in range(0, len(points), piece)]
    return np.concatenate(parts) if parts else np.zeros(0)


def corners_of(
    rows: Array, bounds: Array, budget: int = MOST_FACES
) -> tuple[Array, Indices] | None:
    """Return the vertices of the bounded set {x: rows @ x <= bounds}; None with no interior.

    The second result has the rows that meet at them, as the simplices of `polar`.
    """
    centre = np.zeros(rows.shape[1])
    if bounds.min() < 0.01 * bounds.max() or not bounds.any():
        cost = np.append(centre, -1.0)
        ball = solve_dense(cost, np.column_stack([rows, np.ones(len(rows))]), bounds)
        if ball is None or ball.values[-1] <= tolerances.BOUNDARY:
            return None
        centre = ball.values[:-1]
    hull = polar(rows / (bounds - rows @ centre)[:, None], budget)
    return centre + hull.facets, hull.simplices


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
    """Return weights that add up to `gauge`, and with which the points add up to the target.

    Nonnegative least squares finds them even among clustered points, where an LP solver fails.
    """
    system = np.vstack([points.T, np.ones(len(points))])
    try:
        weights = solve_nonnegative(system, np.append(target, gauge))
    except np.linalg.LinAlgError:
        raise HullError("no weights were found") from None
    if not _add_up(weights, points, target):
        raise HullError("the weights do not give the point")
    return weights


def _add_up(weights: Array, points: Array, target: Array) -> bool:
    return np.abs(weights @ points - target).max() <= tolerances.ACCEPTED * max(1.0, weights.sum())


def distinct(planes: Array) -> Array:
    """Return one copy of each plane. Qhull repeats a facet for each of its simplices."""
    planes = planes[np.append(True, (planes[1:] != planes[:-1]).any(axis=1))]
    radius = tolerances.SAME_FACET * float(np.median(np.abs(planes).max(axis=1)))
    pairs = KDTree(planes).query_pairs(radius, p=np.inf, output_type="ndarray")
    return np.delete(planes, pairs[:, 1], axis=0)


def too_many(what: str, dimension: int) -> ValueError:
    """Return the error for an enumeration that would not end in reasonable time."""
    return ValueError(
        f"this polyhedron may have more than {MOST_FACES:,} {what} in its {dimension} dimensions, "
        "which is too many to list. Work with fewer dimensions, or with its inequalities alone."
    )


def is_hopeless(count: int, dimension: int) -> bool:
    """Tell whether the hull of so many points is likely to have too many facets."""
    if dimension <= 6:
        return False
    # The second is roughly what points scattered on a sphere give.
    return min(most_facets(dimension, count), count * 6 ** (dimension - 3)) > MOST_FACES


def convex_hull(points: Array, noise: float, *, general: bool = False) -> Facets:
    """Return the hull by the first method whose result passes the checks.

    The points must be normalised, and `noise` is their rounding error. The `general` hulls,
    of flat and unbounded sets, are degenerate by nature, so cdd goes first unless they are large.
    """
    tolerance = tolerances.HULL_CHECK + 100 * noise
    exact = "Qx" if points.shape[1] > 4 else ""
    merges = [f"C-{merge:.3g} {exact}" for merge in (noise, 30 * noise, tolerance / 10)]
    # Q12 lets Qhull finish after a wide merge, which the checks then judge.
    methods: list[Callable[[Array], Facets]] = [
        partial(_by_qhull, options=options) for options in (*merges, exact, f"C-{noise:.3g} Q12")
    ]
    if points.shape[1] == 1:
        methods = [_on_a_line]
    elif len(points) <= 200:  # Beyond that, cdd can take minutes.
        first = general and len(points) <= 40
        methods.insert(0 if first else len(methods), partial(_by_cdd, tolerance=tolerance))
    methods += [partial(_by_expansion, tolerance=tolerance, seed=seed) for seed in range(4)]
    for method in methods:
        hull = None
        with suppress(QhullError, HullError, RuntimeError), np.errstate(all="ignore"):
            hull = method(points)
        if hull is not None and _fits(points, *hull, tolerance):
            return hull[0], _extreme(hull[1], len(points))
    raise ill_conditioned("convert between the polyhedron's inequalities and its vertices")


def _on_a_line(points: Array) -> Facets:
    ends = [int(points.argmax()), int(points.argmin())]
    return 1 / points[ends], [(end,) for end in ends]


def _by_qhull(points: Array, options: str) -> Facets:
    # Unlike ConvexHull, the dual problem leaves facets whole instead of triangulating them.
    size = points.shape[1]
    halfspaces = np.column_stack([points, -np.ones(len(points))])
    result = HalfspaceIntersection(halfspaces, np.zeros(size), qhull_options=options)
    return result.intersections, [tuple(sorted(facet)) for facet in result.dual_facets]


def _by_cdd(points: Array, tolerance: float) -> Facets:
    rows = np.column_stack([np.ones(len(points)), -points]).tolist()
    polar = cdd.polyhedron_from_matrix(cdd.matrix_from_array(rows, rep_type=cdd.RepType.INEQUALITY))
    found = np.array(cdd.copy_generators(polar).array).reshape(-1, points.shape[1] + 1)
    facets = [tuple(sorted(facet - {len(points)})) for facet in cdd.copy_incidence(polar)]
    # Qhull checks that its facets close up, but cdd can silently lose some.
    if not facets or enclosed_volume(points, _extreme(facets, len(points)), tolerance) is None:
        raise RuntimeError("cdd lost a facet")
    return found[:, 1:] / found[:, :1], facets


def _by_expansion(points: Array, tolerance: float, seed: int) -> Facets:
    """Find the facets by LPs, as the vertices of the polar set. This is the slow last resort.

    Each face of the hull of the vertices found so far is pushed outwards, until none moves.
    """
    size, settled, tree = points.shape[1], set(), KDTree(points)
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))[0]
    normals = inner = np.vstack([axes, -axes]) / (2 * np.abs(points @ axes.T).max())
    for _ in range(50):
        count, directions = len(normals), polar(normals, _MOST_EXPANDED).facets
        # A face whose normal is one of the points is a true face of the polar set. It needs no LP.
        gaps = tree.query(directions)[0] * np.linalg.norm(normals, axis=1).max()
        for direction in directions[gaps > tolerance / 2]:
            key, support = direction.round(12).tobytes(), (normals @ direction).max()
            if key not in settled and support <= 1 + 2 * tolerances.ACCEPTED:
                settled.add(key)
                vertex = precise_vertex(points, direction)
                if vertex @ direction > support + tolerance:
                    normals = np.vstack([normals, vertex])
        touching = normals @ points.T >= 1 - tolerance / 100
        facets = [tuple(np.flatnonzero(each).tolist()) for each in touching]
        # A plane whose points all lie on another is the same facet, or touches one of its edges.
        kept = sorted(set().union(*_extreme(transpose(facets, len(points)), len(facets))))
        if len(normals) == count:
            return normals[kept], [facets[index] for index in kept]
        normals = np.vstack([inner, normals[kept]])
    raise HullError("the corners did not settle")


def _fits(points: Array, normals: Array, facets: list[Face], tolerance: float) -> bool:
    """Tell whether every point satisfies every facet, and each facet's own points lie on it."""
    counts = [len(facet) for facet in facets]
    if not np.isfinite(normals).all() or min(counts) < points.shape[1]:
        return False
    own = (np.repeat(normals, counts, axis=0) * points[np.concatenate(facets)]).sum(axis=1)
    return bool(max(largest_products(normals, points).max() - 1, 1 - own.min()) <= tolerance)


def _extreme(facets: list[Face], count: int) -> list[Face]:
    """Drop the points that are no vertices: those whose facets all share some other point."""
    incidence = transpose(facets, count)
    dropped: set[int] = set()
    for point in reversed(range(count)):
        if incidence[point]:
            others = set(facets[incidence[point][0]]) - dropped - {point}
            for facet in incidence[point]:
                if not others:
                    break
                others.intersection_update(facets[facet])
            if others:
                dropped.add(point)
    return [tuple(p for p in facet if p not in dropped) for facet in facets] if dropped else facets
