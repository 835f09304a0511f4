"""The designer's choices that the controllers share, and the reward."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import TypeVar

import numpy as np
import pulp

from ..arrays import Array, finite_array, whole_number
from ..lp.external import check_solver
from ..tolerances import MEMBERSHIP

#: A design's time and memory grow in proportion to its shells. Far fewer than this are useful.
MOST_SHELLS = 1000

_Values = TypeVar("_Values", float, Array)


@dataclass(frozen=True)
class Options:
    """The checked arguments of `self_triggered` that shape Problem 1 and its reward."""

    max_interval: int
    exponential: bool
    weights: tuple[float, float] = (0.0, 1.0)
    solver: pulp.LpSolver | None = None

    def weighted(self, weights: object, solver: object = None) -> "Options":
        """Return the options with a reward and a solver, or say which of them is wrong."""
        pair = finite_array(self.weights if weights is None else weights, "weights")
        if pair.shape != (2,):
            raise ValueError(f"weights must be the pair (convergence, interval), but got {weights}")
        if (pair < 0).any():
            raise ValueError(f"weights must not be negative, but got {weights}")
        check_solver(solver)
        return replace(self, weights=(float(pair[0]), float(pair[1])), solver=solver)

    def steps(self, interval: int, shortest: int) -> float:
        """Return how many times the gauge must shrink by λ over an interval."""
        return interval / shortest if self.exponential else 1

    def reward(self, factor: _Values, interval: _Values) -> _Values:
        """Return w1 (1 - ε) / j + w2 j, for numbers or arrays."""
        return self.weights[0] * (1 - factor) / interval + self.weights[1] * interval


def checked_shells(shells: object) -> int | Array:
    """Return the number of evenly spaced shells, or the levels that were given."""
    if shells is None:
        return 10
    if isinstance(shells, Integral):
        return whole_number(shells, "shells", 1, MOST_SHELLS)
    levels = finite_array(shells, "shells")
    if levels.ndim != 1 or not 1 <= len(levels) <= MOST_SHELLS:
        raise ValueError(f"shells must be a whole number or a list of 1 to {MOST_SHELLS} levels")
    if levels[0] <= 0 or (np.diff(levels) <= 0).any() or abs(levels[-1] - 1) > MEMBERSHIP:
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
