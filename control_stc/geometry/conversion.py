"""From inequalities to vertices and back. By polarity, each direction is a convex hull."""

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy.linalg import qr
from scipy.spatial import ConvexHull, QhullError

from ..arrays import Array, Mask, lengths
from ..lp.solvers import ill_conditioned
from ..tolerances import HULL_CHECK, LAST_DIGIT, MEMBERSHIP, NEGLIGIBLE, ROUNDING
from .frame import Frame
from .hull import Facets, convex_hull, is_hopeless, too_many
from .queries import facet_rows
from .volume import Face, enclosed_volume, transpose


@dataclass(frozen=True)
class VertexForm:
    """The vertices of a polyhedron, and which of them lie on each facet.

    Attributes
    ----------
    rounded : array
        The vertices in normalised coordinates, of which there is one for each dimension of the set.
    stretch : float
        The volume of a unit cube of those coordinates, in the user's. It is 0 for a flat set.
    noise : float
        The rounding error in `rounded`.
    """

    vertices: Array
    rounded: Array
    facets: list[Face] = field(default_factory=list)
    stretch: float = 0.0
    noise: float = 0.0

    def volume(self) -> float:
        """Return the volume of the hull of the vertices."""
        if self.stretch == 0:
            return 0.0
        tolerance = HULL_CHECK + 100 * self.noise
        volume = enclosed_volume(self.rounded, self.facets, tolerance)
        if volume is None:  # Facets that Qhull has merged may not form a closed surface.
            with suppress(QhullError):
                hull = ConvexHull(self.rounded, qhull_options="QJ")
                simplices = [tuple(simplex) for simplex in np.sort(hull.simplices).tolist()]
                volume = enclosed_volume(self.rounded, simplices, tolerance)
        if volume is None:
            raise ill_conditioned("compute the volume of the polyhedron")
        return volume * self.stretch


#: Pickles of polyhedra from releases 0.1 and 0.2 look for the class under this name.
Outline = VertexForm


def vertex_form(H: Array, h: Array, frame: Frame) -> VertexForm:
    """Return the vertices of ``H x <= h``, which must not contain a line."""
    size = frame.basis.shape[1]
    if size == 0:
        return VertexForm(_polish(H, h, frame, np.zeros((1, 0)), [()]), np.zeros((1, 0)))
    rows = np.arange(len(frame.A))
    if is_hopeless(len(rows), size):
        rows = facet_rows(frame)
        if is_hopeless(len(rows), size):
            raise too_many("vertices", size)
    # Each facet of the polar set is a vertex, or a ray if it holds the origin.
    polar = frame.A[rows] if frame.is_bounded else np.vstack([frame.A[rows], np.zeros(size)])
    middle = polar.mean(axis=0)
    noise = float(frame.noise.max())
    is_flat = size < H.shape[1]
    normals, facets = convex_hull(polar - middle, noise, general=is_flat or not frame.is_bounded)
    offsets = 1 + normals @ middle
    finite = [
        index
        for index, facet in enumerate(facets)
        if frame.is_bounded or (facet[-1] < len(rows) and offsets[index] > NEGLIGIBLE + 10 * noise)
    ]
    rounded = normals[finite] / offsets[finite, None]
    active = [tuple(rows[list(facets[index])].tolist()) for index in finite]
    return VertexForm(
        vertices=_polish(H, h, frame, rounded, active),
        rounded=rounded,
        facets=[facet for facet in transpose(active, len(frame.A)) if facet],
        stretch=0.0 if is_flat else _determinant(frame.basis, frame.units),
        noise=noise,
    )


def _polish(H: Array, h: Array, frame: Frame, rounded: Array, active: list[Face]) -> Array:
    """Return the vertices in the user's coordinates, corrected so that they satisfy ``H x <= h``.

    Each is projected on the equalities, and then on its `active` rows.
    """
    centre, basis = frame.units * frame.centre, frame.units[:, None] * frame.basis
    points = centre + rounded @ basis.T
    tight = frame.equalities
    length = lengths(H[tight] * frame.units)
    inverse = np.linalg.pinv(H[tight] * frame.units / length[:, None], rcond=NEGLIGIBLE)
    points += (h[tight] - points @ H[tight].T) / length @ inverse.T * frame.units
    rough, counts = points.copy(), np.array([len(rows) for rows in active])
    for count in np.unique(counts[counts > 0]):
        group = np.flatnonzero(counts == count)
        rows = np.array([active[index] for index in group])
        residuals = frame.g[rows, None] - frame.G[rows] @ points[group, :, None]
        transposed = frame.A[rows].swapaxes(1, 2)
        gram = transposed @ frame.A[rows]
        # Regularisation keeps a vertex from moving along nearly parallel rows.
        gram += MEMBERSHIP * gram.max(axis=(1, 2), keepdims=True) * np.eye(basis.shape[1])
        points[group] += np.linalg.solve(gram, transposed @ residuals)[..., 0] @ basis.T

    # Tolerances are relative, so x >= 0 has none at x = 0. Tiny entries must become exact zeros.
    magnitude = np.abs(frame.centre) + np.abs(frame.basis).sum(axis=1)
    if len(tight):  # Solving equalities mixes the coordinates' errors.
        magnitude = magnitude.max()
    snapped = np.where(np.abs(points) <= NEGLIGIBLE * frame.units * magnitude, 0.0, points)
    # A vertex that replaces several merged ones may lie just outside. It is moved towards the
    # centre by the least share that brings it inside, up to the hull's tolerance.
    shares = [0.0, *np.geomspace(LAST_DIGIT, HULL_CHECK + 100 * frame.noise.max(initial=0.0), 16)]
    result, pending = points.copy(), np.arange(len(points))
    for share, start in [*product(shares, (snapped, points)), *product(shares, [rough])]:
        candidates = start[pending] + share * (centre - start[pending])
        inside = satisfies(H, h, candidates)
        result[pending[inside]] = candidates[inside]
        pending = pending[~inside]
        if len(pending) == 0:
            return result
    raise ill_conditioned("place the vertices of the polyhedron")


def satisfies(H: Array, h: Array, points: Array) -> Mask:
    """Tell which points satisfy ``H x <= h``, to a tolerance on the size of each row's terms."""
    limits, margins = h + MEMBERSHIP * np.abs(h), MEMBERSHIP * np.abs(H)
    blocks = np.array_split(points, 1 + len(points) * len(h) // 10**6)
    return np.concatenate(
        [(block @ H.T - np.abs(block) @ margins.T <= limits).all(axis=1) for block in blocks]
    )


def hull_of_points(points: Array) -> tuple[Array, Array, VertexForm]:
    """Return minimal rows H and h for the hull of at least one point, and its vertices."""
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    # Each coordinate's rounding is relative to its magnitude, so flatness is judged on that scale.
    units = np.exp2(np.frexp(np.abs(points).max(axis=0))[1].astype(float))
    spread = (points - points[0]) / units
    spread -= spread.mean(axis=0)
    axes = np.linalg.svd(spread, full_matrices=len(points) < points.shape[1])[2]
    extents = np.abs(spread @ axes.T).max(axis=0)
    wide = extents > NEGLIGIBLE
    size = int(wide.sum())
    normalise = axes[wide] / extents[wide, None]
    rounded = spread @ normalise.T
    noise = ROUNDING / extents[wide].min(initial=1.0)
    if is_hopeless(len(points), size):
        raise too_many("facets", size)
    single_point: Facets = np.zeros((0, 0)), []
    normals, facets = convex_hull(rounded, noise, general=not wide.all()) if size else single_point
    extreme = sorted({point for facet in facets for point in facet}) or [0]
    number = {point: index for index, point in enumerate(extreme)}
    form = VertexForm(
        vertices=points[extreme],
        rounded=rounded[extreme],
        facets=[tuple(number[point] for point in facet) for facet in facets],
        stretch=_determinant(np.diag(extents), units) if wide.all() else 0.0,
        noise=noise,
    )

    across = axes[~wide]
    if len(across):  # In echelon form, a constant coordinate gets a plain pair of bounds.
        pivots = np.sort(qr(across, mode="r", pivoting=True)[1][: len(across)])
        across = np.linalg.solve(across[:, pivots], across)
    H = np.vstack([normals @ normalise, across, -across])
    effect = np.abs(H) * np.where(np.ptp(spread, axis=0) > NEGLIGIBLE, np.ptp(spread, axis=0), 1.0)
    H = np.where(effect > ROUNDING * effect.max(axis=1, keepdims=True), H, 0.0) / units
    H /= lengths(H)[:, None]
    return H, _offsets(H, points, len(across)), form


def _offsets(H: Array, points: Array, pairs: int) -> Array:
    """Return the least h with which all the points satisfy ``H x <= h``.

    An entry within rounding of zero becomes zero. The last ``2 * pairs`` rows are the two sides of
    equalities, and get exactly opposite values.
    """
    blocks = np.array_split(H, 1 + len(H) * len(points) // 10**6)
    h, least = np.zeros(0), np.zeros(0)
    for block in blocks:
        values, terms = block @ points.T, np.abs(block) @ np.abs(points).T
        h = np.append(h, values.max(axis=1))
        least = np.append(least, (values - MEMBERSHIP / 2 * terms).max(axis=1))
    if pairs:
        middle = (h[-pairs:] - h[-2 * pairs : -pairs]) / 2
        h[-pairs:] = np.clip(middle, least[-pairs:], -least[-2 * pairs : -pairs])
        h[-2 * pairs : -pairs] = -h[-pairs:]
    h[np.abs(h) <= 4 * ROUNDING * np.abs(H) @ np.abs(points).max(axis=0)] = 0.0
    return np.maximum(h, least) + 0.0


def _determinant(matrix: Array, units: Array) -> float:
    """Return ``abs(det(diag(units) @ matrix))`` without overflow on the way."""
    return float(np.exp2(np.linalg.slogdet(matrix)[1] / np.log(2) + np.log2(units).sum()))
