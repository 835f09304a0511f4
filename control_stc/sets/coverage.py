"""How far a set reaches, as a share of another set's reach or of the largest contractive set's."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space

from .. import tolerances
from ..arrays import Array
from ..geometry.hull import distinct
from ..lp.solvers import solve_dense
from ..model.step import Step
from .region import Region
from .rollout import Loop, Rollout

#: The largest set is bounded from outside by this many steps of the recursion. The shorter
#: recursions are tried first, since along most rays they give the same bound.
_STEPS, _FEW_STEPS = 300, (30, 60, 120)

#: The rays on which coverage is measured, and those on which two sets are compared.
_DIRECTIONS, _COMPARED = 100, 12

#: The most work of one LP for a bound. A shorter recursion is still a bound from outside.
_MOST_WORK = 3e8

#: Extreme equilibria are sought along this many seeded directions, and along their opposites.
_EQUILIBRIUM_RAYS = 6


def seeded_directions(gauges: Callable[[Array], Array], size: int, count: int) -> Array:
    """Return Gaussian directions, stretched by a set's reach along each axis."""
    reach = 1 / gauges(np.vstack([np.eye(size), -np.eye(size)])).reshape(2, size)
    return np.random.default_rng(0).standard_normal((count, size)) * reach.mean(axis=0)


def kept_reach(region: Region, other: Region) -> float:
    """Return the mean share of another set's reach that a set has, where more counts as all."""
    rays = seeded_directions(other.gauges, other.model.nstates, 24)
    states = other.model.unscaled(rays / other.gauges(rays)[:, None])
    return float(np.minimum(1 / region.state_gauges(states), 1.0).mean())


def relative_reach(region: Region, other: Region) -> float:
    """Return the mean reach of a set, as a multiple of another's about the same set point."""
    rays = seeded_directions(other.gauges, other.model.nstates, _COMPARED)
    rays = np.vstack([rays, -rays])
    return float(np.mean(other.gauges(rays) / region.state_gauges(other.model.unscaled(rays))))


def extreme_equilibria(step: Step) -> Array:
    """Return the states at some corners of the polytope of equilibria that keep the limits.

    The equilibria lie in a subspace, which random rays miss. Where the inputs change slowly, a set
    can have nearly all of the reach along such rays, and yet lack half of the set points.
    """
    model, n = step.model, step.model.nstates
    basis = null_space(np.hstack([model.A - np.eye(n), model.B]))
    limits = np.vstack([step.bounding_rows, model.mixed_rows]) @ basis
    rays = np.random.default_rng(0).standard_normal((_EQUILIBRIUM_RAYS, n)) @ basis[:n]
    found = (solve_dense(ray, limits, np.ones(len(limits)), quick=True) for ray in (*rays, *-rays))
    corners = np.reshape([basis[:n] @ best.values for best in found if best], (-1, n))
    corners = corners[np.abs(corners).max(axis=1) > tolerances.SLACK]
    return distinct(corners) if len(corners) else corners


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
    """Return the mean ratio of a set's reach to that of the outer bound.

    One mean is over seeded rays, and one over the rays to extreme equilibria. The lesser counts.
    """
    far = outer_bound(step, contraction)
    nearer = [Rollout.outer(far.loop, steps) for steps in _FEW_STEPS if steps < far.horizon]

    def both_gauges(directions: Array) -> tuple[Array, Array]:
        own, bounds = gauges(directions), np.zeros(len(directions))
        apart = np.ones(len(directions), dtype=bool)
        for outer in [*nearer, far]:
            before = bounds.copy()
            bounds[apart] = outer.rough_gauges(directions[apart])
            # More steps tell nothing new where the bound has met the set, or has stopped moving.
            near = 1 + tolerances.MAXIMAL
            apart &= (own > bounds * near) & (bounds > before * near)
        return own, bounds

    def mean_share(directions: Array) -> float:
        own, bounds = both_gauges(directions)
        return float(np.minimum(bounds / own, 1.0).mean())

    seeded = seeded_directions(lambda axes: both_gauges(axes)[1], len(step.A), _DIRECTIONS)
    return min(mean_share(rays) for rays in (seeded, extreme_equilibria(step)) if len(rays))
