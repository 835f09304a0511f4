"""The observer as plain matrices, and the bounds of its error."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...constraints import plain_bounds
from ...errors import DesignError
from ...geometry.polyhedron import Polyhedron

#: The sums run until what is left of an error is this share of it, so that where they end does
#: not show in a certificate. At the longest horizon, the second share is enough.
_LEFT, _LEFT_AT_MOST = 1e-12, 1e-3

#: Each bound is raised by this share of its terms, for the rounding in sums of a million.
_ROUNDING = 1e-9

#: The samples in one block of a sum, the most samples, and the most multiplications.
_BLOCK, _MOST_SAMPLES, _MOST_WORK = 64, 2**20, 2e10

#: More rows than give an array of this many numbers are taken in parts, to bound the memory.
_MOST_AT_ONCE = 2**21


class Image(NamedTuple):
    """The set ``matrix @ (hull of points + box)``, where the box is ±`radii`."""

    matrix: Array
    points: Array
    radii: Array

    @classmethod
    def of(cls, matrix: Array, region: Polyhedron | None, centre: Array | float = 0.0) -> "Image":
        """Return the image of a bounded polyhedron less a centre. None is the centre alone."""
        zero = np.zeros(matrix.shape[1])
        if region is None:
            return cls(matrix, zero[None], zero)
        if (np.count_nonzero(region.H, axis=1) > 1).any():
            return cls(matrix, region.vertices - centre, zero)
        lower, upper = (side - centre for side in plain_bounds(region))
        return cls(matrix, (lower / 2 + upper / 2)[None], upper / 2 - lower / 2)

    def support(self, rows: Array) -> Array:
        """Return how far the set reaches along each row."""
        pulled = rows @ self.matrix
        return (pulled @ self.points.T).max(axis=-1) + np.abs(pulled) @ self.radii

    def extreme(self, rows: Array) -> Array:
        """Return, for each row, a point of the set that reaches furthest along it."""
        pulled = rows @ self.matrix
        chosen = self.points[(pulled @ self.points.T).argmax(axis=-1)]
        return (chosen + np.sign(pulled) * self.radii) @ self.matrix.T


@dataclass(frozen=True, eq=False)
class ObserverDynamics:
    """The observer x̂⁺ = F x̂ + G u + L y + M d + constant, in the user's absolute values.

    It is of full size: u is the input sent, and the added states shift and have no error. d holds
    the measured disturbances; M has no columns if there are none. On the plant's own states, the
    error x - x̂ starts in `first`, and obeys e⁺ = Fe + the two `pushes`. Those are E(w - w̄), for
    the disturbances that are not measured, and -Lv.
    """

    F: Array
    G: Array
    L: Array
    M: Array
    constant: Array
    first: Image
    pushes: tuple[Image, Image]

    @property
    def own_states(self) -> int:
        return len(self.first.matrix)

    def update(
        self, estimate: Array, sent: Array, outputs: Array, measured: Array | None = None
    ) -> Array:
        """Return the next estimate. A plant with measured disturbances must give their values."""
        following = self.F @ estimate + self.G @ sent + self.L @ outputs + self.constant
        return following + self.M @ np.asarray(measured) if self.M.size else following

    @cached_property
    def error_bounds(self) -> tuple[Array, Array]:
        """The least and the largest error of each of the plant's own states, at any sample."""
        axes = np.eye(self.own_states)
        return 0.0 - self.error_support(-axes), self.error_support(axes)

    def error_support(self, rows: Array) -> Array:
        """Return a bound, at any sample, of each row times the error. Added states may follow."""
        rows, (blocks, box) = rows[:, : self.own_states], self._horizon
        if not len(rows):
            return np.zeros(0)
        rows, places = np.unique(rows, axis=0, return_inverse=True)
        if blocks > self._most_blocks(len(rows)):
            raise self._too_slow()
        worst, total, turned = np.full(len(rows), -np.inf), np.zeros(len(rows)), rows
        for _ in range(blocks):
            worst, total, turned = self._advanced(worst, total, turned)
        # Any later error is F^K times an earlier one, which is in the box, plus the first K terms.
        bounds = np.maximum(worst, total + np.abs(turned) @ box) + _ROUNDING * np.abs(rows) @ box
        return bounds[places.ravel()]

    def reached_error(self, direction: Array) -> Array:
        """Return the error of the own states, reached from zero, that goes furthest this way."""
        best = error = np.zeros(self.own_states)
        power = np.eye(self.own_states)
        for _ in range(min(self._horizon[0], 64)):
            powers = power @ self._powers[:-1]
            pushes = sum(image.extreme(direction @ powers) for image in self.pushes)
            errors = error + np.cumsum(np.einsum("kij,kj->ki", powers, pushes), axis=0)
            candidates = np.vstack([best, errors])
            best, error = candidates[(candidates @ direction).argmax()], errors[-1]
            power = power @ self._powers[-1]
        return best

    def draw_reached_error(self, rng: np.random.Generator) -> Array:
        """Return a random first error, of full size, for a plant that declares no set of them.

        It lies between zero and the boundary of the errors that can be reached from zero.
        """
        box = self._horizon[1]
        direction = rng.standard_normal(len(box)) / np.where(box > 0, box, np.inf)
        error = rng.random() ** (1 / len(box)) * self.reached_error(direction)
        return np.pad(error, (0, len(self.F) - len(box)))

    @cached_property
    def _powers(self) -> Array:
        own = self.own_states
        powers = [np.eye(own)]
        for _ in range(_BLOCK):
            powers.append(powers[-1] @ self.F[:own, :own])
        return np.array(powers)

    @cached_property
    def _horizon(self) -> tuple[int, Array]:
        """The blocks after which the sums may end, and a box ±b that holds every error.

        Let m bound the errors up to the sample K, and the sum of K terms. If |F^K| m is at most
        m / 2, then induction shows that b = 2m will do.
        """
        own = self.own_states
        turned = np.vstack([np.eye(own), -np.eye(own)])
        worst, total = np.zeros(2 * own), np.zeros(2 * own)
        most = self._most_blocks(8 * own)
        for blocks in range(1, most + 1):
            worst, total, turned = self._advanced(worst, total, turned)
            sizes = np.maximum(worst, total).reshape(2, own).max(axis=0)
            left = _LEFT if blocks < most else _LEFT_AT_MOST
            if (np.abs(turned[:own]) @ sizes <= left * sizes).all():
                return blocks, 2 * sizes
        raise self._too_slow()

    def _advanced(self, worst: Array, total: Array, rows: Array) -> tuple[Array, Array, Array]:
        """Add a block of samples to the largest support so far, and to the sum of the pushes."""
        images = (self.first, *self.pushes)
        width = max(max(len(image.points), *image.matrix.shape) for image in images)
        if len(rows) > 1 and _BLOCK * len(rows) * width > _MOST_AT_ONCE:
            halves = zip(*(np.array_split(part, 2) for part in (worst, total, rows)), strict=True)
            first, second = (self._advanced(*half) for half in halves)
            worst, total, rows = map(np.concatenate, zip(first, second, strict=True))
            return worst, total, rows
        turned = rows @ self._powers
        terms = sum(image.support(turned[:-1]) for image in self.pushes)
        sums = np.cumsum(np.vstack([total, terms]), axis=0)
        reach = (sums[:-1] + self.first.support(turned[:-1])).max(axis=0)
        return np.maximum(worst, reach), sums[-1], turned[-1]

    def _most_blocks(self, rows: int) -> int:
        images = (self.first, *self.pushes)
        work = self.own_states**2 + sum(image.matrix.size + image.points.size for image in images)
        return int(min(_MOST_SAMPLES, _MOST_WORK / (max(rows, 1) * work))) // _BLOCK

    def _too_slow(self) -> DesignError:
        own = self.own_states
        radius = np.abs(np.linalg.eigvals(self.F[:own, :own])).max()
        return DesignError(
            "the observer's error decays too slowly to be bounded: A - LC has an eigenvalue of "
            f"magnitude {radius:.9g}. Give a faster gain, or sample less often."
        )
