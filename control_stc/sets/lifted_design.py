"""The design of a lifted set: its horizon, and a factor small enough to absorb the disturbance."""

from dataclasses import replace

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import DesignError, NoRobustSet
from ..model.step import Step
from .coverage import extreme_equilibria, seeded_directions
from .horizons import BETTER_GAIN, HORIZONS, TRIAL_HORIZON, affordable, well_scaled
from .lifted import LiftedSet
from .request import SetTask
from .rollout import Loop, Rollout

#: The horizon grows until the set has a share of an outer bound's reach: the first while its LP is
#: quick, and the second once that is slow.
_WANTED, _NEEDED = 0.99, 0.975

#: It also stops once a longer horizon multiplies the mean reach by less than the first of these
#: while the LP is slow, or by less than the second in a thrifty task.
_WORTHWHILE, _THRIFTY = 1.002, 1.005

#: Up to the first work, one LP is quick. Up to the second it is slow, and up to the third only a
#: state in `containing` justifies it.
_QUICK, _SLOW, _MOST = 2e7, 3e8, 1.5e9

#: The horizon is lengthened for the sake of equilibria only if the first step shrinks the gauge of
#: one by the first factor. It then grows for as long as each step does so by the second.
_FIRST_GAIN, _NEXT_GAIN = 1.15, 1.03

#: The rays on which reach is measured, and those that are kept once the LPs are not cheap.
_RAYS, _FEW_RAYS = 32, 12

#: A regulator that spares its inputs keeps them admissible further out, which often saves most of
#: the horizon. So these weights on the inputs are tried as well.
_EFFORTS = (30.0, 1e3)

#: The search for a robust set's factor takes at most so many rounds. Each allows for this multiple
#: of the last margin, and the search fails below this share of the contraction.
_ROUNDS, _OVERSHOOT, _LEAST_FACTOR = 25, 1.02, 0.05


def lifted_set(task: SetTask, contraction: float) -> LiftedSet:
    """Return a lifted set, which is not certified yet."""
    factor = task.factor(contraction)
    if factor not in task.nominal_rollouts:
        task.nominal_rollouts[factor] = grown(first_rollout(task.step, factor), task)
    nominal = task.nominal_rollouts[factor]

    def attempt(bound: float) -> LiftedSet:
        if not bound:
            return LiftedSet(nominal, contraction)
        task.step.against(bound).check_steady_errors(contraction)
        try:
            return robust_set(nominal, contraction, bound, task)
        except DesignError:  # The factor fell until the set was too thin to compute with.
            raise NoRobustSet from None

    return task.choose(attempt)


def first_rollout(step: Step, factor: float) -> Rollout:
    """Return the rollout of the first horizon."""

    def trial(step: Step) -> Rollout:
        return Rollout(loop := Loop.lqr(step, factor), 2 * HORIZONS[0], loop.terminal_rows())

    found = well_scaled(step, trial)
    return Rollout(found.loop, HORIZONS[0], found.terminal)


def grown(rollout: Rollout, task: SetTask) -> Rollout:
    """Lengthen the horizon until the set covers the largest one and holds the required states."""
    points = rollout.loop.model.scaled(task.required)
    progress = _Progress(rollout.loop, task.thrifty)
    for horizon in [steps for steps in HORIZONS if steps > rollout.horizon]:
        if horizon not in affordable(rollout, _MOST):
            break
        share = _WANTED if horizon in affordable(rollout, _QUICK) else _NEEDED
        if _is_decided(rollout, points) and (
            horizon not in _worthwhile(rollout) or progress.covers(rollout, share)
        ):
            break
        rollout = replace(rollout, horizon=horizon)
        rollout = progress.retuned(rollout) if horizon == TRIAL_HORIZON else rollout
        task.bar.update()
    return rollout


def reaching_equilibria(rollout: Rollout) -> Rollout:
    """Lengthen the horizon while that brings some equilibrium outside the set much nearer."""
    points, gain = extreme_equilibria(rollout.loop.step), _FIRST_GAIN
    gauges = rollout.rough_gauges(points)
    for horizon in [steps for steps in HORIZONS if steps > rollout.horizon]:
        points, gauges = points[outside := gauges > _NEXT_GAIN], gauges[outside]
        if not (gauges > gain).any():
            break
        longer = rollout.lengthened(horizon)
        if horizon not in _worthwhile(longer):
            break
        before, gauges = gauges, longer.rough_gauges(points)
        if (before / gauges).max() < gain:
            break
        rollout, gain = longer, _NEXT_GAIN
    return rollout


def _worthwhile(rollout: Rollout) -> list[int]:
    """Return the horizons worth their LP. Reach toward a made-up bound is not worth a slow one."""
    is_bounded = np.isfinite(rollout.loop.model.state_extents).all()
    return affordable(rollout, _SLOW if is_bounded else _QUICK)


class _Progress:
    """The gauges, along seeded rays, of ever longer rollouts and of their outer bounds."""

    def __init__(self, loop: Loop, thrifty: bool) -> None:
        self._loop, self._thrifty = loop, thrifty
        rough = Rollout.outer(loop, 30).rough_gauges
        self._rays = seeded_directions(rough, loop.model.nstates, _RAYS)
        self._inner, self._outer = np.full(_RAYS, np.inf), np.zeros(_RAYS)

    def covers(self, rollout: Rollout, share: float) -> bool:
        """Whether the rollout has this share of the largest set's reach, or has stopped growing."""
        count = _RAYS if rollout.work < _QUICK / 4 else _FEW_RAYS
        rays, inner, outer = self._rays[:count], self._inner[:count], self._outer[:count]
        before, apart = inner.copy(), inner > outer * (1 + tolerances.MAXIMAL)
        inner[apart] = rollout.rough_gauges(rays[apart])
        gain = (before / inner).mean()
        if (share == _NEEDED and gain < _WORTHWHILE) or (self._thrifty and gain < _THRIFTY):
            return True
        outer[apart] = Rollout.outer(self._loop, 3 * rollout.horizon // 2).rough_gauges(rays[apart])
        return bool((outer / inner).mean() >= share)

    def retuned(self, rollout: Rollout) -> Rollout:
        """Return the rollout with the terminal feedback that lets it reach clearly the furthest."""
        step, factor, rays = self._loop.step, self._loop.factor, self._rays[:_FEW_RAYS]
        best = rollout.rough_gauges(rays)
        for effort in _EFFORTS:
            try:
                loop = Loop.lqr(step, factor, effort)
                gentle = Rollout(loop, rollout.horizon, loop.terminal_rows())
                gauges = gentle.rough_gauges(rays)
            except DesignError:
                break
            if (best / gauges).mean() < BETTER_GAIN:
                break
            rollout, best = gentle, gauges
        return rollout


def _is_decided(rollout: Rollout, points: Array) -> bool:
    """Whether the set holds the points, or one of them is out of every set's reach."""
    missing = [point for point in points if rollout.gauge(point) > 1 + tolerances.BOUNDARY]
    if not missing:
        return True
    outer = Rollout.outer(rollout.loop, rollout.horizon)
    return any(outer.gauge(point) > 1 + tolerances.BOUNDARY for point in missing)


def robust_set(start: Rollout, contraction: float, bound: float, task: SetTask) -> LiftedSet:
    """Return a set with ``factor + margin <= contraction``, for the ultimate bound given.

    The margin is the gauge of one step's disturbance, divided by the ultimate bound. A smaller
    factor gives a smaller set and so a larger margin, so the factor is found by iteration.
    """
    step = start.loop.step.against(bound)
    loop = replace(start.loop, step=step)
    # The disturbance tightens the limits inside the hold, and so changes the terminal set.
    rollout = Rollout(
        loop, start.horizon, loop.terminal_rows() if len(step.rows) else start.terminal
    )
    for _ in range(_ROUNDS):
        region = LiftedSet(rollout, contraction)
        margin = region.step_margin[0]
        if rollout.loop.factor + margin <= contraction * (1 - tolerances.SLACK):
            if _is_decided(rollout, region.model.scaled(task.required)):
                return region
            return LiftedSet(grown(rollout, task), contraction)
        factor = contraction * (1 - tolerances.SLACK) - _OVERSHOOT * margin
        if factor <= max(task.floor * (1 + tolerances.SLACK), _LEAST_FACTOR * contraction):
            break
        loop = Loop.lqr(step, factor, start.loop.effort)
        rollout = Rollout(loop, start.horizon, loop.terminal_rows())
        task.bar.update()
    raise NoRobustSet
