"""Two ways to enlarge a set that has been found. Each result holds the set that it started from."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ... import tolerances
from ...errors import DesignError
from ...model.step import Step
from ..lifted.design import grown, reaching_equilibria
from ..lifted.region import LiftedSet
from ..lifted.rollout import Rollout
from ..polytope import PolytopeSet
from ..region import Region
from . import bounding
from .attempts import Attempts


def with_equilibria(region: Region) -> Region:
    """Return a lifted or tube set with a longer horizon, if it lacks equilibria that this adds."""
    if not isinstance(region, LiftedSet):
        return region
    rollout = reaching_equilibria(region.rollout)
    return region if rollout is region.rollout else _with_rollout(region, rollout)


def with_reachable_states(
    region: Region, attempts: Attempts, lengths: Sequence[int]
) -> tuple[Region, Attempts]:
    """Design again, if a made-up bound cuts off values that a stable state can reach.

    The set is first designed within the narrower bounds, so that every start that they admit stays
    admitted. With it come the attempts that gave it.
    """
    short = bounding.too_near(region.model) & attempts.cutting(region.step.length)
    if not short.any():
        return region, attempts
    if isinstance(region, PolytopeSet):
        corners = region.model.unscaled(region.vertices * (1 - tolerances.SLACK))
        request = replace(attempts.request, measurements=corners)
        model = bounding.reachable(attempts.model)
        wider = Attempts(model, request, attempts.method, attempts.fallback, attempts.bar)
        larger = wider.best(lengths) or wider.at(region.step.length)
        return (larger, wider) if larger else (region, attempts)

    # With the same gain, factor and scaling, each admissible trajectory stays admissible.
    assert type(region) is LiftedSet  # A tube is designed within the wider bounds at once.
    box = np.where(short, bounding.reachable(region.model).bounding_box, region.model.bounding_box)
    step = Step(replace(region.model, bounding_box=box), region.step.length, region.ultimate_bound)
    loop = replace(region.rollout.loop, step=step)
    with suppress(DesignError):
        rollout = Rollout.of(loop, region.rollout.horizon)
        region = _with_rollout(region, grown(rollout, attempts.task(step.length), keep_gain=True))
    return region, attempts


def _with_rollout(region: LiftedSet, rollout: Rollout) -> LiftedSet:
    """Return the set of another rollout if it can be certified, and else the given set."""
    other = type(region)(rollout, region.contraction)
    other.has_default_bound = region.has_default_bound
    other.check_rounding()
    return other if other.certify() <= region.contraction + tolerances.CERTIFICATE else region
