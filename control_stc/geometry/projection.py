"""The shadow of a polyhedron on a few coordinates, found without listing its vertices."""

import numpy as np

from ..arrays import Array
from ..tolerances import NEGLIGIBLE, PICTURE
from .conversion import hull_of_points
from .frame import Frame
from .queries import furthest


def shadow(frame: Frame, selection: Array) -> Array:
    """Return points whose hull is the image of the set under `selection`, which must be bounded.

    Each facet of the hull so far is pushed outwards, until none moves (Lassez and Lassez).
    """
    points = furthest(frame, np.vstack([selection, -selection]))[1] @ selection.T
    settled: set[bytes] = set()
    while True:
        H, h, outline = hull_of_points(points)
        points = outline.vertices
        keys = [points[list(facet)].tobytes() for facet in outline.facets]
        fresh = [row for row in range(len(h)) if row >= len(keys) or keys[row] not in settled]
        settled.update(keys)
        H, h = H[fresh], h[fresh]
        values, found = furthest(frame, H @ selection)
        margin = PICTURE * np.ptp(H @ points.T, axis=1)
        moved = values > h + margin + 10 * NEGLIGIBLE * np.abs(H) @ np.abs(points).max(axis=0)
        grown = np.unique(np.vstack([points, found[moved] @ selection.T]), axis=0)
        if len(grown) == len(points):
            return points
        points = np.vstack([points, found[moved] @ selection.T])


def window(landmarks: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return finite stand-ins for infinite limits, well beyond some points of interest."""
    low, high = landmarks.min(axis=0), landmarks.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    margin = np.where(high - low > PICTURE * size, high - low, np.where(size > 0, size, 1.0))
    return (
        np.where(np.isinf(lower), low - margin, -np.inf),
        np.where(np.isinf(upper), high + margin, np.inf),
    )
