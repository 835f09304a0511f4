"""The computations behind a `Polyhedron`. Each takes the quickest method, and is cached."""

import math
from functools import cached_property
from itertools import product

import numpy as np

from ..arrays import Array, frozen
from ..tolerances import NEGLIGIBLE, PICTURE, TINY
from .conversion import VertexForm, hull_of_points, vertex_form
from .frame import Frame, find_frame
from .hull import MOST_FACES, too_many
from .queries import maximise


class Halfspaces:
    """The set ``H x <= h`` with a finite h. `hull` is given if it was made from points."""

    def __init__(self, H: Array, h: Array, hull: VertexForm | None = None) -> None:
        if (h == -np.inf).any():
            H, h = np.zeros((1, H.shape[1])), np.array([-1.0])
        self.H, self.h, self.size, self.hull = H[h < np.inf], h[h < np.inf], H.shape[1], hull

    @cached_property
    def box(self) -> tuple[Array, Array] | None:
        """The lower and upper bounds, if no row couples coordinates. They give closed forms."""
        if (np.count_nonzero(self.H, axis=1) > 1).any():
            return None
        bounds = self.h[:, None] / np.where(self.H == 0, 1.0, self.H) + 0.0
        lower = bounds.max(axis=0, where=self.H < 0, initial=-np.inf)
        upper = bounds.min(axis=0, where=self.H > 0, initial=np.inf)
        # Halving avoids overflow where users write the largest float for no bound.
        flat = np.abs(upper / 2 - lower / 2) < NEGLIGIBLE * np.minimum(np.abs(lower), np.abs(upper))
        return lower, np.where(flat, lower, upper)

    @cached_property
    def frame(self) -> Frame | None:
        return find_frame(self.H, self.h)

    @cached_property
    def is_empty(self) -> bool:
        if self.box:
            return bool(np.greater(*self.box).any() or (self.h[~self.H.any(axis=1)] < 0).any())
        # Containing the origin is the usual case, and needs no solver.
        return not self.hull and bool((self.h < 0).any()) and self.frame is None

    @property
    def is_bounded(self) -> bool:
        if self.hull or self.is_empty:
            return True
        if self.box:
            return bool(np.isfinite(self.box).all())
        return self.frame is None or self.frame.is_bounded

    @cached_property
    def _vertex_form(self) -> VertexForm:
        if self.hull:
            return self.hull
        if self.is_empty or self.frame is None or self.frame.lines.size:
            return VertexForm(np.zeros((0, self.size)), np.zeros((0, 0)))
        return vertex_form(self.H, self.h, self.frame)

    @cached_property
    def vertices(self) -> Array:
        if self.box and not self.is_empty and not self.hull:
            ends = [set(pair) - {-np.inf, np.inf} for pair in zip(*self.box, strict=True)]
            if math.prod(map(len, ends)) > MOST_FACES:
                raise too_many("vertices", self.size)
            points = np.array(list(product(*ends))).reshape(-1, self.size)
        else:
            points = self._vertex_form.vertices
        # Single precision, so that the last digit does not decide the order.
        keys = (points / np.abs(points).max(axis=0, initial=TINY)).astype(np.float32)
        return frozen(points[np.lexsort([*points.T[::-1], *keys.T[::-1]])])

    @cached_property
    def volume(self) -> float:
        if self.is_empty:
            return 0.0
        if self.box:
            widths = (self.box[1] - self.box[0]).tolist()
            return math.prod(widths) if all(widths) else 0.0
        if not self.hull and (self.frame is None or len(self.frame.equalities)):
            return 0.0
        return self._vertex_form.volume() if self.is_bounded else math.inf

    def support(self, directions: Array) -> Array:
        """Return the largest ``d @ x`` for each row d: inf if unbounded, and -inf if empty."""
        if self.box and not self.is_empty:
            ends = np.where(directions > 0, self.box[1], np.where(directions < 0, self.box[0], 0.0))
            return (directions * ends).sum(axis=1)
        if self.hull:
            return (directions @ self.vertices.T).max(axis=1)
        if self.is_empty or self.frame is None:
            return np.full(len(directions), -np.inf)
        return maximise(self.frame, directions)[0]

    def picture(self, shown: list[int]) -> tuple[Array, Array, Array]:
        """Return points whose hull is the projection, and where an unbounded one was cut off."""
        selection, uncut = np.eye(self.size)[shown], np.full(len(shown), np.inf)
        if self.hull or (self.size <= 4 and self.is_bounded):
            return self.vertices[:, shown], -uncut, uncut
        assert self.frame is not None  # An empty set has no picture.
        limits, points = maximise(self.frame, np.vstack([-selection, selection]))
        if self.size <= 4:
            points = np.vstack([points, self.vertices])
        lower, upper = cutoffs(points[:, shown], *np.split(limits, 2))
        H, h = np.vstack([self.H, -selection, selection]), np.hstack([self.h, -lower, upper])
        return project(Halfspaces(H, h).frame or self.frame, selection), lower, upper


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
