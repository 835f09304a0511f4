"""An observer's matrices, and the bounds of its error."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..constraints import plain_bounds
from ..errors import DesignError
from ..geometry.polyhedron import Polyhedron

#: An error's bound is a sum over samples, with a coarser bound for the rest. The sum goes on until
#: that rest is rounding. If it has to stop before, the rest may be at most this share of the bound.
_MOST_REST = 1e-3

#: The sum is taken in blocks of so many samples. It stops at so many samples or multiplications.
_BLOCK, _MOST_SAMPLES, _MOST_WORK = 64, 2**20, 2e10

#: The most numbers in one array. Beyond it, the rows are split into halves to bound the memory.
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
        mapped = rows @ self.matrix
        return (mapped @ self.points.T).max(axis=-1) + np.abs(mapped) @ self.radii

    def extreme(self, rows: Array) -> Array:
        """Return, for each row, a point of the set that reaches furthest along it."""
        mapped = rows @ self.matrix
        chosen = self.points[(mapped @ self.points.T).argmax(axis=-1)]
        return (chosen + np.sign(mapped) * self.radii) @ self.matrix.T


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
        rows, places = np.unique(rows, axis=0, return_inverse=True)
        if blocks > self._most_blocks(len(rows)):
            raise self._too_slow()
        worst, total, propagated = np.full(len(rows), -np.inf), np.zeros(len(rows)), rows
        for _ in range(blocks):
            worst, total, propagated = self._advanced(worst, total, propagated)
        # An error after sample K is F^K times an earlier error, which lies in the box, plus the
        # sum of K pushes. `worst` covers the errors up to sample K.
        bounds = np.maximum(worst, total + np.abs(propagated) @ box)
        bounds += tolerances.CERTIFICATE * np.abs(rows) @ box  # For the rounding of a long sum.
        return bounds[places.ravel()]

    def room(self, rows: Array, first: Array, share: float) -> Array:
        """Return what each row may exceed its bound by, in a design that widens it by a share."""
        # Half of what `error_support` adds for rounding is room too.
        sizes = tolerances.CERTIFICATE / 2 * self._horizon[1] + tolerances.NEGLIGIBLE * first
        rounding = np.abs(rows[:, : self.own_states]) @ sizes + tolerances.TINY
        return share * self.error_support(rows).clip(0) + rounding

    def settling(self, rows: Array, first: Array, room: float) -> int:
        """Return the samples after which an error within ±`first` passes no row's bound by `room`.

        The error is one that the bounds cover, plus F^k times the first. If F^K shrinks the box of
        the first error enough, all that follows from the smaller box stays within the room.
        """
        own, nothing = self.own_states, Image.of(np.eye(self.own_states), None)
        free = replace(self, first=nothing._replace(radii=first), pushes=(nothing, nothing))
        enough, F = (
            (self.room(rows, first, room) / free.error_support(rows)).min() * first,
            self.F[:own, :own],
        )

        def suffices(samples: int) -> bool:
            return bool((np.abs(np.linalg.matrix_power(F, samples)) @ first <= enough).all())

        most = next((2**k for k in range(30) if suffices(2**k)), 2**30)
        least = bisect_left(range(most), True, key=suffices)
        return least if suffices(least) else most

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
        """F^0 to F^_BLOCK, on the plant's own states."""
        own = self.own_states
        powers = [np.eye(own)]
        for _ in range(_BLOCK):
            powers.append(powers[-1] @ self.F[:own, :own])
        return np.array(powers)

    @cached_property
    def _horizon(self) -> tuple[int, Array]:
        """The blocks after which the sums may end, and a box ±b that holds every error.

        Let m bound both the errors up to sample K and the sum of K pushes. K samples after an
        error e, the error is at most |F^K| |e| + m. So if |F^K| m <= m / 2, it stays within 2m.
        """
        own = self.own_states
        propagated = np.vstack([np.eye(own), -np.eye(own)])
        worst, total = np.zeros(2 * own), np.zeros(2 * own)
        most = self._most_blocks(8 * own)
        for blocks in range(1, most + 1):
            worst, total, propagated = self._advanced(worst, total, propagated)
            sizes = np.maximum(worst, total).reshape(2, own).max(axis=0)
            left = tolerances.MEMBERSHIP if blocks < most else _MOST_REST
            if (np.abs(propagated[:own]) @ sizes <= left * sizes).all():
                return blocks, 2 * sizes
        raise self._too_slow()

    def _advanced(self, worst: Array, total: Array, rows: Array) -> tuple[Array, Array, Array]:
        """Advance one block, from sample k. `rows` are the given rows times F^k.

        Along each row, `worst` is the largest error before sample k, and `total` is the sum of k
        pushes. The same three are repropagated for the end of the block.
        """
        images = (self.first, *self.pushes)
        width = max(max(len(image.points), *image.matrix.shape) for image in images)
        if len(rows) > 1 and _BLOCK * len(rows) * width > _MOST_AT_ONCE:
            halves = zip(*(np.array_split(part, 2) for part in (worst, total, rows)), strict=True)
            first, second = (self._advanced(*half) for half in halves)
            worst, total, rows = map(np.concatenate, zip(first, second, strict=True))
            return worst, total, rows
        propagated = rows @ self._powers
        terms = sum(image.support(propagated[:-1]) for image in self.pushes)
        sums = np.cumsum(np.vstack([total, terms]), axis=0)
        reach = (sums[:-1] + self.first.support(propagated[:-1])).max(axis=0)
        return np.maximum(worst, reach), sums[-1], propagated[-1]

    def _most_blocks(self, rows: int) -> int:
        """Return how many blocks are affordable for so many rows."""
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
