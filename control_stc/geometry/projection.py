"""The projection of a polyhedron on a few coordinates, found without listing its vertices."""

import numpy as np

from ..arrays import Array
from ..tolerances import NEGLIGIBLE, PICTURE
from .conversion import hull_of_points
from .frame import Frame
from .queries import maximise


def project(frame: Frame, selection: Array) -> Array:
    """Return points whose hull is the image of the set under `selection`, which must be bounded.

    Each facet of the hull so far is pushed outwards, until none moves (Lassez and Lassez).
    """
    points = maximise(frame, np.vstack([selection, -selection]))[1] @ selection.T
    settled: set[bytes] = set()
    while True:
        H, h, hull = hull_of_points(points)
        points = hull.vertices
        keys = [points[list(facet)].tobytes() for facet in hull.facets]
        fresh = [row for row in range(len(h)) if row >= len(keys) or keys[row] not in settled]
        settled.update(keys)
        H, h = H[fresh], h[fresh]
        values, found = maximise(frame, H @ selection)
        margin = PICTURE * np.ptp(H @ points.T, axis=1)
        moved = values > h + margin + 10 * NEGLIGIBLE * np.abs(H) @ np.abs(points).max(axis=0)
        grown = np.vstack([points, found[moved] @ selection.T])
        if len(np.unique(grown, axis=0)) == len(points):
            return points
        points = grown


def cutoffs(landmarks: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return where to cut off the unbounded sides of a set, well beyond the `landmarks`.

    A side on which `lower` or `upper` is finite needs no cut, and gets an infinite value.
    """
    low, high = landmarks.min(axis=0), landmarks.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    margin = np.where(high - low > PICTURE * size, high - low, np.where(size > 0, size, 1.0))
    return (
        np.where(np.isinf(lower), low - margin, -np.inf),
        np.where(np.isinf(upper), high + margin, np.inf),
    )
