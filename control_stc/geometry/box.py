"""Polyhedra whose rows each bound one coordinate, for which every answer has a closed form."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..tolerances import NEGLIGIBLE


@dataclass(frozen=True)
class Box:
    """The set ``lower <= x <= upper``, where a bound may be infinite."""

    lower: Array
    upper: Array
    is_empty: bool

    def support(self, directions: Array) -> Array:
        """Return the largest ``d @ x`` for each row d."""
        if self.is_empty:
            return np.full(len(directions), -np.inf)
        corners = np.where(directions > 0, self.upper, np.where(directions < 0, self.lower, 0.0))
        return (directions * corners).sum(axis=1)


def as_box(H: Array, h: Array) -> Box | None:
    """Return ``H x <= h`` as a box, or None if a row couples coordinates. h must be finite."""
    counts = np.count_nonzero(H, axis=1)
    if (counts > 1).any():
        return None
    bounds = h[:, None] / np.where(H == 0, 1.0, H) + 0.0
    lower = bounds.max(axis=0, where=H < 0, initial=-np.inf)
    upper = bounds.min(axis=0, where=H > 0, initial=np.inf)
    flat = np.abs(upper - lower) < 2 * NEGLIGIBLE * np.minimum(np.abs(lower), np.abs(upper))
    upper = np.where(flat, lower, upper)
    return Box(lower, upper, bool((lower > upper).any() or (h[counts == 0] < 0).any()))
