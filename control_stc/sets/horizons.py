"""The ladder of horizons that the lifted and the tube design climb, and the work of each rung."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .. import tolerances
from ..model.step import Step
from .rollout import Rollout

HORIZONS = (10, 15, 22, 32, 45, 64, 90, 128, 180, 256, 360, 512, 720)

#: Gains are compared at this horizon. A gentler one has more rows, which makes decisions slower, so
#: it must multiply the mean reach by at least the second number.
TRIAL_HORIZON, BETTER_GAIN = 22, 1.015

#: The limit on the size of one LP.
_MOST_ENTRIES = 8_000_000

#: A model is rescaled, at most so often, while a set takes less than this share of some state.
_RESCALINGS, _THIN = 4, 0.02

_Rollout = TypeVar("_Rollout", bound=Rollout)


def affordable(rollout: Rollout, work: float) -> list[int]:
    """Return the horizons whose LP takes at most this work, as stated for up to six states."""
    most = work * max(1.0, rollout.loop.model.nstates / 6) ** 2
    rungs = (replace(rollout, horizon=horizon) for horizon in HORIZONS)
    return [each.horizon for each in rungs if each.work <= most and each.entries <= _MOST_ENTRIES]


def well_scaled(step: Step, rollout_for: Callable[[Step], _Rollout]) -> _Rollout:
    """Return a first rollout, in a model rescaled where the set is far smaller than the limits."""
    for _ in range(_RESCALINGS):
        reach = (rollout := rollout_for(step)).extents().max(axis=0)
        if reach.min() > _THIN:
            break
        step = step.rescaled(np.clip(4 * reach, tolerances.SLACK, 1.0))
    return rollout
