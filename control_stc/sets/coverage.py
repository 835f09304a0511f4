"""How much of the largest contractive set another set reaches."""

from collections.abc import Callable

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..model.step import Step
from .lifted.rollout import Loop, Rollout

_STEPS, _FEW_STEPS = 300, (30, 60, 120)
_DIRECTIONS = 100

#: The most work of one LP for a bound. A shorter recursion is still a bound from outside.
_MOST_WORK = 3e8


def seeded_directions(gauges: Callable[[Array], Array], size: int, count: int) -> Array:
    """Return Gaussian directions, stretched by a set's reach along each axis."""
    reach = 1 / gauges(np.vstack([np.eye(size), -np.eye(size)])).reshape(2, size)
    return np.random.default_rng(0).standard_normal((count, size)) * reach.mean(axis=0)


def outer_bound(step: Step, contraction: float) -> Rollout:
    """Return the recursion's 300th set, or the last one whose LP is affordable."""
    if contraction == 0:
        # There is no scaled plant. The recursion ends after one step, which reaches the origin.
        axes, idle = np.eye(len(step.A)), np.zeros(step.B.T.shape)
        return Rollout(Loop(step, 1.0, idle), 1, np.vstack([axes, -axes]) / tolerances.SLACK)
    outer = Rollout.outer(Loop.lqr(step, contraction), _STEPS)
    while outer.horizon > _FEW_STEPS[0] and not outer.is_sparse and outer.work > _MOST_WORK:
        outer = Rollout.outer(outer.loop, outer.horizon - 10)
    return outer


def mean_coverage(step: Step, contraction: float, gauges: Callable[[Array], Array]) -> float:
    """Return the mean ratio of a set's reach to that of the outer bound."""
    far = outer_bound(step, contraction)
    ladder = [Rollout.outer(far.loop, steps) for steps in _FEW_STEPS if steps < far.horizon]

    def both_gauges(directions: Array) -> tuple[Array, Array]:
        own, bounds = gauges(directions), np.zeros(len(directions))
        apart = np.ones(len(directions), dtype=bool)
        for outer in [*ladder, far]:
            before = bounds.copy()
            bounds[apart] = outer.rough_gauges(directions[apart])
            # More steps tell nothing new where the bound has met the set, or has come to rest.
            near = 1 + tolerances.MAXIMAL
            apart &= (own > bounds * near) & (bounds > before * near)
        return own, bounds

    directions = seeded_directions(lambda axes: both_gauges(axes)[1], len(step.A), _DIRECTIONS)
    own, bounds = both_gauges(directions)
    return float(np.minimum(bounds / own, 1.0).mean())
