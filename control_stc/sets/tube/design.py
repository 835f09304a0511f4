"""The design of a tube set: its gain, and then its horizon."""

from dataclasses import replace
from functools import cache

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...errors import DesignError, NoRobustSet
from ...geometry.hull import largest_products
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

#: A gentler gain has more rows, which makes decisions slower. It must add this much to the reach.
_BETTER_GAIN = 1.015

#: The horizon is the shortest that has this share of the reach of the longest affordable one.
_WANTED = 0.99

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
        rays = np.vstack([rays, rollout.loop.model.scaled(task.required)])
        rollout = _with_best_gain(rollout, others, rays)
        task.bar.update()
        return TubeSet(_with_best_horizon(rollout, rays), contraction)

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
    The first `_RAYS` rays are seeded. The others are required states, and those count first.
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
        missed, new_missed = _worst_miss(gauges), _worst_miss(new)
        if new_missed < missed or (new_missed == 1 and _growth(gauges, new) > _BETTER_GAIN):
            rollout, gauges = other, new
        elif (misses := misses + 1) == 2:
            break
    return rollout


def _with_best_horizon(trial: TubeRollout, rays: Array) -> TubeRollout:
    """Return the shortest rollout that holds the required states and has nearly the best reach.

    Reach can stall over a few steps and grow again later, so the comparison is with a long horizon.
    """
    scale = max(1.0, rays.shape[1] / 6) ** 2

    @cache
    def measured(horizon: int) -> tuple[TubeRollout, Array]:
        try:
            rollout = trial if horizon == trial.horizon else trial.lengthened(horizon)
            return rollout, rollout.rough_gauges(rays)
        except (DesignError, NoRobustSet):
            if horizon == trial.horizon:
                raise
            return measured(trial.horizon)

    def longest(work: float) -> int:
        fitting = (h for h in _HORIZONS if replace(trial, horizon=h).work <= scale * work)
        return max(fitting, default=_HORIZONS[0])

    # No set reaches beyond X, so a trial that nearly fills X needs no comparison.
    gauges, last = measured(trial.horizon)[1], min(trial.horizon, longest(_AFFORDABLE))
    best = largest_products(rays, trial.loop.model.bounded_state_rows)
    if _worst_miss(gauges) > 1 or _growth(best, gauges) < _WANTED:
        best = measured(last := longest(_AFFORDABLE))[1]
    holding = best
    if _worst_miss(best) > 1:
        holding = measured(last := longest(_MOST_WORK))[1]
    for horizon in _HORIZONS[: _HORIZONS.index(last) if _worst_miss(holding) == 1 else 0]:
        rollout, gauges = measured(horizon)
        if _worst_miss(gauges) == 1 and _growth(best, gauges) >= _WANTED:
            return rollout
    return measured(last)[0]


def _growth(before: Array, after: Array) -> float:
    """Return the mean factor by which reach grew, given the gauges along the rays."""
    return float((before[:_RAYS] / after[:_RAYS]).mean())


def _worst_miss(gauges: Array) -> float:
    """Return the largest gauge of a required state, or 1 if all are inside."""
    worst = float(gauges[_RAYS:].max(initial=0.0))
    return worst if worst > 1 + tolerances.BOUNDARY else 1.0
