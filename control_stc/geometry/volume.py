"""The volume of a polytope, computed from the list of vertices on each facet.

Qhull can give a volume, but it is slow and fragile when facets have many vertices each.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, lengths

Face = tuple[int, ...]


def transpose(faces: Sequence[Face], count: int) -> list[Face]:
    """Return, for each of `count` points, the faces that contain it."""
    incidence: list[list[int]] = [[] for _ in range(count)]
    for index, face in enumerate(faces):
        for point in face:
            incidence[point].append(index)
    return [tuple(indices) for indices in incidence]


def enclosed_volume(points: Array, facets: Sequence[Face], tolerance: float) -> float | None:
    """Return the volume that the facets enclose, or None if they do not close up.

    Each face is cut into pyramids that share its first vertex. Facets are sorted tuples.
    """
    size = points.shape[1]
    incidence = transpose(facets, len(points))
    faces, levels = list(facets), []
    for dimension in range(size - 1, 0, -1):
        numbers: dict[Face, int] = {}
        pairs = [
            (index, numbers.setdefault(base, len(numbers)))
            for index, face in enumerate(faces)
            for base in _bases(face, dimension, incidence)
        ]
        if len({index for index, _ in pairs}) < len(faces):
            return None
        levels.append((points[[face[0] for face in faces]], *np.array(pairs).T))
        faces = list(numbers)

    centroids = points[[face[0] for face in faces]]
    volumes, axes = np.ones(len(faces)), np.zeros((len(faces), 0, size))
    for dimension, (apexes, parent, base) in enumerate(reversed(levels), start=1):
        offsets = centroids[base] - apexes[parent]
        heights = _normal_part(offsets, axes[base])
        pieces = np.linalg.norm(heights, axis=1) * volumes[base] / dimension
        volumes = np.bincount(parent, pieces).astype(float)
        shares = pieces / np.where(volumes > 0, volumes, 1.0)[parent]
        centroids = apexes.copy()
        np.add.at(centroids, parent, shares[:, None] * offsets * dimension / (dimension + 1))
        # The largest pyramid gives the most accurate axes for the face.
        largest = np.lexsort((pieces, parent))[np.cumsum(np.bincount(parent)) - 1]
        new = heights[largest] / lengths(heights[largest])[:, None]
        axes = np.concatenate([axes[base[largest]], new[:, None]], axis=1)

    centroids = centroids - points.mean(axis=0)
    heights = _normal_part(centroids, axes)
    # By the divergence theorem, this is the volume times the identity on a closed surface.
    flux = (heights * (volumes / lengths(heights))[:, None]).T @ centroids
    volume = float(np.trace(flux)) / size
    return volume if np.abs(flux - volume * np.eye(size)).max() < tolerance * volume else None


def _bases(face: Face, dimension: int, incidence: Sequence[Face]) -> list[Face]:
    """Return the facets of a face that do not contain its first vertex."""
    if len(face) <= dimension + 1:
        return [face[1:]] if len(face) > 1 else []
    shared = defaultdict(list)
    for point in face:
        for facet in incidence[point]:
            shared[facet].append(point)
    parts = {tuple(part) for part in shared.values() if dimension <= len(part) < len(face)}
    largest: dict[Face, set[int]] = {}
    for part in sorted(parts, key=len, reverse=True):
        if not any(other.issuperset(part) for other in largest.values()):
            largest[part] = set(part)
    return [part for part in largest if part[0] != face[0]]


def _normal_part(vectors: Array, axes: Array) -> Array:
    """Remove from each vector its parts along its own orthonormal axes."""
    for _ in range(2):  # One pass leaves rounding error along the axes.
        vectors = vectors - np.einsum("ik,ikj->ij", np.einsum("ikj,ij->ik", axes, vectors), axes)
    return vectors
