"""Checked convex hulls of centred, round, full-dimensional points, by Qhull or by cdd."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import comb

import cdd
import numpy as np
from scipy.spatial import HalfspaceIntersection, QhullError

from ..arrays import Array
from ..tolerances import HULL_CHECK
from .solver import ill_conditioned
from .volume import Face, enclosed_volume, transpose

#: The most vertices or facets that are worth waiting for.
MOST_FACES = 2_000_000

Hull = tuple[Array, list[Face]]


def too_many(what: str, dimension: int) -> ValueError:
    """Return the error for an enumeration that would not end in reasonable time."""
    return ValueError(
        f"this polyhedron may have more than {MOST_FACES:,} {what} in its {dimension} dimensions, "
        "which is too many to list. Work with fewer dimensions, or with its inequalities alone."
    )


def is_hopeless(count: int, dimension: int) -> bool:
    """Tell whether the hull of so many points is likely to have too many facets."""
    half = dimension // 2
    if dimension <= 6:
        return False
    # McMullen's upper bound, and roughly what points scattered on a sphere give.
    most = comb(count - dimension + half, half) + comb(count - half - 1, dimension - half - 1)
    return min(most, count * 6 ** (dimension - 3)) > MOST_FACES


def convex_hull(points: Array, noise: float, *, general: bool = False) -> Hull:
    """Return the hull by the first route whose result passes the checks.

    A hull is ``normals @ z <= 1``, with the extreme points on each facet. The origin must be well
    inside it, and `noise` is the points' rounding error. The `general` hulls, which come from flat
    and unbounded sets, are degenerate by nature, so cdd goes first unless they are large.
    """
    tolerance = HULL_CHECK + 100 * noise
    exact = "Qx" if points.shape[1] > 4 else ""
    merges = [f"C-{merge:.3g} {exact}" for merge in (noise, 30 * noise, tolerance / 10)]
    # Q12 lets Qhull finish after a doubtful merge, which the checks then judge.
    routes: list[Callable[[Array], Hull]] = [
        partial(_by_qhull, options=options) for options in (*merges, exact, f"C-{noise:.3g} Q12")
    ]
    if points.shape[1] == 1:
        routes = [_on_a_line]
    elif len(points) <= 200:  # Beyond that, cdd can take minutes.
        first = general and len(points) <= 40
        routes.insert(0 if first else len(routes), partial(_by_cdd, tolerance=tolerance))
    for route in routes:
        hull = None
        with suppress(QhullError, RuntimeError), np.errstate(all="ignore"):
            hull = route(points)
        if hull is not None and _fits(points, *hull, tolerance):
            return hull[0], _extreme(hull[1], len(points))
    raise ill_conditioned("convert between the polyhedron's inequalities and its vertices")


def _on_a_line(points: Array) -> Hull:
    ends = [int(points.argmax()), int(points.argmin())]
    return 1 / points[ends], [(end,) for end in ends]


def _by_qhull(points: Array, options: str) -> Hull:
    # Unlike ConvexHull, the dual problem leaves facets whole instead of cutting them up.
    size = points.shape[1]
    halfspaces = np.column_stack([points, -np.ones(len(points))])
    result = HalfspaceIntersection(halfspaces, np.zeros(size), qhull_options=options)
    return result.intersections, [tuple(sorted(facet)) for facet in result.dual_facets]


def _by_cdd(points: Array, tolerance: float) -> Hull:
    rows = np.column_stack([np.ones(len(points)), -points]).tolist()
    polar = cdd.polyhedron_from_matrix(cdd.matrix_from_array(rows, rep_type=cdd.RepType.INEQUALITY))
    found = np.array(cdd.copy_generators(polar).array).reshape(-1, points.shape[1] + 1)
    facets = [tuple(sorted(facet - {len(points)})) for facet in cdd.copy_incidence(polar)]
    # Qhull checks that its facets close up, but cdd can lose some without a word.
    if not facets or enclosed_volume(points, _extreme(facets, len(points)), tolerance) is None:
        raise RuntimeError("cdd lost a facet")
    return found[:, 1:] / found[:, :1], facets


def _fits(points: Array, normals: Array, facets: list[Face], tolerance: float) -> bool:
    """Tell whether every point is under every facet, and every facet is on its own points."""
    counts = [len(facet) for facet in facets]
    if not np.isfinite(normals).all() or min(counts) < points.shape[1]:
        return False
    own = (np.repeat(normals, counts, axis=0) * points[np.concatenate(facets)]).sum(axis=1)
    blocks = np.array_split(normals, 1 + len(normals) * len(points) // 10**6)
    highest = max((block @ points.T).max(initial=0.0) for block in blocks)
    return bool(max(highest - 1, 1 - own.min()) <= tolerance)


def _extreme(facets: list[Face], count: int) -> list[Face]:
    """Drop repeats, and points inside faces: all their facets hold some other point too."""
    holders = transpose(facets, count)
    dropped: set[int] = set()
    for point in reversed(range(count)):
        if holders[point]:
            others = set(facets[holders[point][0]]) - dropped - {point}
            for facet in holders[point]:
                if not others:
                    break
                others.intersection_update(facets[facet])
            if others:
                dropped.add(point)
    return [tuple(p for p in facet if p not in dropped) for facet in facets] if dropped else facets
