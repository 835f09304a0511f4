"""The designer's choices that both controllers share, and the reward."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ..arrays import Array, finite_array, whole_number
from ..lp.external import check_solver

#: Far above what a network asks for. A design's time and memory grow in proportion to each.
MOST_INTERVAL, MOST_SHELLS = 1000, 1000


@dataclass(frozen=True)
class Options:
    """The checked arguments of `self_triggered` that shape a decision."""

    max_interval: int
    weights: tuple[float, float]
    exponential: bool
    solver: Any

    @classmethod
    def checked(cls, max_interval: Any, weights: Any, exponential: Any, solver: Any) -> "Options":
        """Return the options, or say which one is wrong."""
        longest = whole_number(max_interval, "max_interval", 1, MOST_INTERVAL)
        pair = finite_array(weights, "weights")
        if pair.shape != (2,):
            raise ValueError(f"weights must be the pair (convergence, interval), but got {weights}")
        if (pair < 0).any():
            raise ValueError(f"weights must not be negative, but got {weights}")
        if not isinstance(exponential, bool | np.bool_):
            raise TypeError(f"exponential must be True or False, but got {exponential!r:.80}")
        check_solver(solver)
        return cls(longest, (float(pair[0]), float(pair[1])), bool(exponential), solver)

    def reward(self, factor: Any, interval: Any) -> Any:
        """Return w1 (1 - ε) / j + w2 j, for numbers or arrays."""
        return self.weights[0] * (1 - factor) / interval + self.weights[1] * interval


def checked_shells(shells: Any) -> int | Array:
    """Return a count of even shells, or their levels."""
    if isinstance(shells, Integral):
        return whole_number(shells, "shells", 1, MOST_SHELLS)
    levels = finite_array(shells, "shells")
    if levels.ndim != 1 or not 1 <= len(levels) <= MOST_SHELLS:
        raise ValueError(f"shells must be a whole number or a list of 1 to {MOST_SHELLS} levels")
    if levels[0] <= 0 or (np.diff(levels) <= 0).any() or abs(levels[-1] - 1) > 1e-12:
        raise ValueError(
            f"the levels in shells must be positive, increasing and end at 1, but are {shells}"
        )
    return np.append(levels[:-1][levels[:-1] < 1], 1.0)


def shell_levels(shells: int | Array, ultimate_bound: float) -> Array:
    """Return the levels ρ. With an ultimate bound, that is the first and the others lie above."""
    if isinstance(shells, int):
        if not ultimate_bound:
            return np.arange(1, shells + 1) / shells
        shells = np.linspace(ultimate_bound, 1, max(shells, 2))
    return np.append(ultimate_bound, shells[shells > ultimate_bound]) if ultimate_bound else shells
