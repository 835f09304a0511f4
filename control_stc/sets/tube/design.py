"""The design of a tube set: its gain, and then its horizon."""

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...errors import DesignError, NoRobustSet
from ...model.step import Step
from ..coverage import seeded_directions
from ..lifted.rollout import ILL_CONDITIONED
from ..task import SetTask
from .gains import MOST_SHARE, Feedback, feedbacks
from .region import TubeSet
from .rollout import TubeRollout

_HORIZONS = (10, 15, 22, 32, 45, 64, 90, 128, 180, 256, 360, 512)

#: Gains are compared at this horizon, and reach is measured along this many rays.
_TRIAL_HORIZON, _RAYS = 22, 16

#: Another gain, or a longer horizon, makes decisions slower. It must add this much to the reach.
_BETTER_GAIN, _BETTER_HORIZON = 1.015, 1.005

#: A gain is not taken for its reach if its tube takes more than this share of a limit, since long
#: holds need what is left.
_GENEROUS_SHARE = 0.9

#: Nor is it taken if its terminal set has more rows than this, and more than the set that it beats.
_MANY_ROWS = 1000

#: The most work of one LP, and the most that a state in `containing` justifies. These are for up to
#: six states, and grow with the square of their number.
_AFFORDABLE, _MOST_WORK = 5e7, 5e8


def tube_set(task: SetTask, contraction: float) -> TubeSet:
    """Return a tube set, which is not certified yet."""
    # The factor is a little below the contraction, and above every uncontrollable mode.
    factor = max(contraction * (1 - tolerances.SLACK), (contraction + task.floor) / 2)

    def attempt(bound: float) -> TubeSet:
        rollout, others = _first_rollout(task.step.against(bound), factor)
        rays = seeded_directions(rollout.rough_gauges, len(rollout.loop.closed), _RAYS)
        points = rollout.loop.model.scaled(task.required)
        rollout = _with_best_gain(rollout, others, rays)
        task.bar.update()
        return TubeSet(_with_best_horizon(rollout, rays, points), contraction)

    return task.choose(attempt)


def _first_rollout(step: Step, factor: float) -> tuple[TubeRollout, list[Feedback]]:
    """Return the rollout of the gain that takes the least of the limits, and the gentler gains.

    The model is rescaled where the set is far smaller than the limits.
    """
    for _ in range(4):
        found = feedbacks(step, factor)
        if not found:
            raise DesignError(ILL_CONDITIONED)
        if not found[0].share < MOST_SHARE:
            raise NoRobustSet
        rollout = TubeRollout.of(found[0].loop, _TRIAL_HORIZON)
        reach = rollout.extents().max(axis=0)
        if reach.min() > 0.02:
            break
        step = step.rescaled(np.clip(4 * reach, 1e-6, 1.0))
    return rollout, found[1:]


def _with_best_gain(rollout: TubeRollout, others: list[Feedback], rays: Array) -> TubeRollout:
    """Return the rollout of the gain that reaches clearly the furthest.

    A gentle gain leaves more of the inputs, and has a larger terminal set, but takes more of X.
    """
    gauges, misses = rollout.rough_gauges(rays), 0
    for loop, share in others:
        if share > _GENEROUS_SHARE:
            continue
        try:
            other = TubeRollout.of(loop, rollout.horizon, max(_MANY_ROWS, len(rollout.terminal)))
            new = other.rough_gauges(rays)
        except (DesignError, NoRobustSet):
            break
        if (gauges / new).mean() > _BETTER_GAIN:
            rollout, gauges = other, new
        elif (misses := misses + 1) == 2:
            break
    return rollout


def _with_best_horizon(trial: TubeRollout, rays: Array, points: Array) -> TubeRollout:
    """Lengthen the horizon until the set holds the points and has stopped growing."""
    scale, rays = max(1.0, rays.shape[1] / 6) ** 2, np.vstack([rays, points])
    rollout = TubeRollout.of(trial.loop, _HORIZONS[0])
    gauges = rollout.rough_gauges(rays)
    for horizon in _HORIZONS[1:]:
        longer = TubeRollout.of(trial.loop, horizon)
        missing = gauges[_RAYS:].max(initial=0.0) > 1
        if longer.work > scale * (_MOST_WORK if missing else _AFFORDABLE):
            break
        new = longer.rough_gauges(rays)
        nearer = missing and new[_RAYS:].max() < gauges[_RAYS:].max() * (1 - tolerances.MAXIMAL)
        if not nearer and (gauges / new)[:_RAYS].mean() < _BETTER_HORIZON:
            break
        rollout, gauges = longer, new
    return rollout
