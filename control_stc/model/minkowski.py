"""Bounded disturbances and noise, in a form that linear maps keep small."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..arrays import Array
from ..constraints import plain_bounds
from ..geometry.hull import largest_products
from ..geometry.polyhedron import Polyhedron
from ..lp.work import spend

#: A box with more sides than this is split into a sum of boxes with `_GROUP` sides each.
_WHOLE, _GROUP = 4, 3

#: A sum of more terms than the first, as a long hold has, is measured all at once. That is done in
#: pieces of about the second many products, which fit into the processor's cache.
_FEW_TERMS, _PIECE = 8, 50_000

#: What the calls to NumPy for one term count for in a design's budget.
_CALL_WORK = 15_000


@dataclass(frozen=True, eq=False)
class MinkowskiSum:
    """A Minkowski sum whose terms are each the hull of some points and the origin."""

    groups: tuple[Array, ...] = ()

    @classmethod
    def of(cls, bounds: Polyhedron | None, centre: Array | float = 0.0) -> "MinkowskiSum":
        """Return a sum that holds the origin, and the bounded polyhedron less a centre."""
        if bounds is None:
            return cls()
        if (np.count_nonzero(bounds.H, axis=1) > 1).any():
            return cls((bounds.vertices - centre,))
        lower, upper = (side - centre for side in plain_bounds(bounds))
        axes = np.flatnonzero((lower != 0) | (upper != 0))
        width = _WHOLE if len(axes) <= _WHOLE else _GROUP
        groups = []
        for first in range(0, len(axes), width):
            part = axes[first : first + width]
            corners = list(product(*(sorted({lower[axis], upper[axis]}) for axis in part)))
            groups.append(np.zeros((len(corners), len(lower))))
            groups[-1][:, part] = corners
        return cls(tuple(groups))

    def __bool__(self) -> bool:
        return any(group.any() for group in self.groups)

    def mapped(self, matrix: Array) -> "MinkowskiSum":
        """Return the image under a matrix."""
        return MinkowskiSum(tuple(group @ matrix.T for group in self.groups))

    def support(self, rows: Array) -> Array:
        """Return how far the sum reaches along each row."""
        if len(self.groups) <= _FEW_TERMS:
            spend(len(self.groups) * (_CALL_WORK + 4 * rows.size))
            reaches = (np.maximum(largest_products(rows, group), 0.0) for group in self.groups)
            return sum(reaches, np.zeros(len(rows)))
        total = np.zeros(len(rows))
        for corners in self._stacked:
            points, piece = corners.reshape(-1, rows.shape[1]), 1 + _PIECE // corners[..., 0].size
            spend(_CALL_WORK + 1.5 * len(points) * len(rows))
            for at in range(0, len(rows), piece):
                products = (points @ rows[at : at + piece].T).reshape(len(corners), -1)
                reaches = products.max(axis=0, initial=0.0).reshape(corners.shape[1], -1)
                total[at : at + piece] += reaches.sum(axis=0)
        return total

    @cached_property
    def _stacked(self) -> list[Array]:
        """The terms with equally many points, each lot as one array by point, term and axis."""
        counts = sorted({len(group) for group in self.groups})
        return [np.stack([g for g in self.groups if len(g) == count], axis=1) for count in counts]

    def largest(self, gauge: Callable[[Array], float]) -> float:
        """Return an upper bound of a gauge over the sum, exact if there is one term."""
        return sum(max(map(gauge, group)) for group in self.groups)

    def around(self, points: Array) -> Array:
        """Return points whose hull holds each given point plus the errors."""
        moved = [point + len(self.groups) * group for point in points for group in self.groups]
        return np.vstack([points, *moved])
