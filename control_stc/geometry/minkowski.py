"""The facets of the sum of two polytopes, without a hull of all the sums of their vertices.

A facet of a sum is a sum of two faces. So its normal is a convex combination of the k + 1 rows that
meet in a face of the first polytope, at right angles to the k directions of a face of the second.
Trying each such pair is Fourier-Motzkin elimination, restricted to rows that are neighbours.
"""

from itertools import combinations
from math import comb

import numpy as np

from ..arrays import Array, Indices
from .hull import MOST_FACES, HullTooLarge, polar

#: So many pairs of faces take about as long as one of Qhull's simplices.
_PAIRS_PER_SIMPLEX = 100


def sum_normals(
    rows: Array, simplices: Indices, matrix: Array, limits: Array, budget: int = MOST_FACES
) -> Array:
    """Return directions that include each facet's normal of P + `matrix` {u: limits @ u <= 1}.

    P has these rows, and `simplices` is from their `polar`. Raises HullTooLarge if the work would
    exceed that of a hull with `budget` simplices.
    """
    size, count = matrix.shape
    faces = [_faces(simplices, order + 1) for order in range(min(size - 1, count) + 1)]
    vertices, sides = np.zeros((0, count)), None
    if (np.count_nonzero(limits, axis=1) > 1).any():
        vertices = polar(limits, budget).facets
        sides = polar(vertices, budget).simplices
    normals, pairs = [rows[faces[0][:, 0]]], 0
    for order, own in enumerate(faces[1:], start=1):
        others = None if sides is None or order == count else _faces(sides, order + 1)
        pairs += len(own) * (comb(count, order) if others is None else len(others))
        if pairs > _PAIRS_PER_SIMPLEX * budget:
            raise HullTooLarge(f"a sum of two polytopes has over {pairs:,} pairs of faces")
        if others is None:  # The faces of a box lie along its axes.
            spans = np.eye(count)[list(combinations(range(count), order))]
        else:
            spans = vertices[others[:, 1:]] - vertices[others[:, :1]]
        for part in np.array_split(spans @ matrix.T, 1 + len(spans) * len(own) // 50_000):
            normals.append(_normals_to(rows, own, part))
    return np.vstack(normals)


def _faces(simplices: Indices, count: int) -> Indices:
    """Return each set of `count` points that share a simplex, once."""
    choices = list(combinations(range(simplices.shape[1]), count))
    faces = np.sort(simplices, axis=1)[:, choices].reshape(-1, count)
    faces = faces[np.lexsort(faces.T)]
    return faces[np.append(True, (faces[1:] != faces[:-1]).any(axis=1))]


def _normals_to(rows: Array, faces: Indices, spans: Array) -> Array:
    """Return the convex combinations of a face's rows that are normal to a span's directions."""
    slopes = spans @ rows.T
    rising, falling = (signs.T[faces.T].any(axis=0) for signs in (slopes > 0, slopes < 0))
    span, face = np.nonzero(np.all(rising & falling, axis=1).T)
    count = faces.shape[1]
    systems = np.ones((len(face), count, count))
    systems[:, :-1] = slopes[span[:, None], :, faces[face]].swapaxes(1, 2)
    # Whatever solves a singular system also solves a smaller one, which has been tried.
    with np.errstate(all="ignore"):
        regular = np.abs(np.linalg.det(systems)) > 0
    weights = np.linalg.solve(systems[regular], np.eye(count)[None, :, -1:])[..., 0]
    convex = (weights >= 0).all(axis=1)
    return np.einsum("fk,fki->fi", weights[convex], rows[faces[face[regular][convex]]])
