"""How much of the largest contractive set another set reaches."""

from collections.abc import Callable

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..model.scaled import Model
from .rollout import Loop, Rollout

_STEPS, _FEW_STEPS = 300, 30
_DIRECTIONS = 100

#: The largest LP to solve for a bound. A shorter recursion is still a bound from outside.
_MOST_ENTRIES = 4_000_000


def seeded_directions(gauges: Callable[[Array], Array], size: int, count: int) -> Array:
    """Return Gaussian directions, stretched by a set's reach along each axis."""
    reach = 1 / gauges(np.vstack([np.eye(size), -np.eye(size)])).reshape(2, size)
    return np.random.default_rng(0).standard_normal((count, size)) * reach.mean(axis=0)


def outer_bound(model: Model, contraction: float) -> Rollout:
    """Return the recursion's 300th set, or the last one whose LP is affordable."""
    loop, steps = Loop.lqr(model, contraction), _STEPS
    while steps > _FEW_STEPS and Rollout.outer(loop, steps).entries > _MOST_ENTRIES:
        steps -= 10
    return Rollout.outer(loop, steps)


def mean_coverage(model: Model, contraction: float, gauges: Callable[[Array], Array]) -> float:
    """Return the mean ratio of a set's reach to that of the outer bound."""
    far = outer_bound(model, contraction)
    near = Rollout.outer(far.loop, _FEW_STEPS)

    def outer_gauges(directions: Array) -> Array:
        # Where the set reaches the short recursion's boundary, the long one lies between them.
        bounds = near.rough_gauges(directions)
        apart = gauges(directions) > bounds * (1 + tolerances.MAXIMAL)
        bounds[apart] = far.rough_gauges(directions[apart])
        return bounds

    directions = seeded_directions(outer_gauges, model.nstates, _DIRECTIONS)
    return float(np.minimum(outer_gauges(directions) / gauges(directions), 1.0).mean())
