"""Bounds for the states that the constraints leave open."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import DesignError
from ..model.extents import felt
from ..model.scaled import Model
from .rollout import Loop, Rollout

#: The trial fence is this many times the guessed one. A set that stays within the given share of
#: it is bounded by the plant itself.
_WIDE, _CLEAR = 1000.0, 0.02


def close(model: Model, contraction: float) -> tuple[Model, np.ndarray]:
    """Return the model with its final fence, and the sides on which that fence cuts the set.

    A limit on one state often bounds another: a speed, through the position that it would
    overshoot. There the fence is put around the largest set, and takes nothing from it.
    """
    missing = np.isinf(model.state_extents)
    if not missing.any() or contraction == 0:
        return model, missing
    influence = np.clip(felt(model.A, model.state_rows, np.eye(model.nstates)), 1.0, 1e6)
    for width, clear in ((_WIDE * influence, _CLEAR), (1.0, 0.5)):
        wide = np.where(missing, width * model.fence, model.fence)
        try:
            trial = Rollout.outer(Loop.lqr(replace(model, fence=wide), contraction), _steps(model))
            reach = trial.extents() * model.state_scale
        except DesignError:
            continue  # Too wide to compute with.
        bounded = missing & (reach < clear * wide)
        return _refenced(model, np.where(bounded, 1.05 * reach, model.fence)), missing & ~bounded
    return model, missing


def _steps(model: Model) -> int:
    """Return the length of the trial, which is shorter where each step has many variables."""
    return max(10, min(40, 160 // model.ninputs))


def widened(model: Model) -> Model:
    """Return the model with ten times the room on every open side."""
    return _refenced(model, np.where(np.isinf(model.state_extents), 10, 1) * model.fence)


def describe_fence(model: Model, cutting: np.ndarray) -> str:
    """Return the warning that names the made-up bounds."""
    ends = model.state_origin + np.array([[-1], [1]]) * model.fence
    bounds = [
        (f"{ends[0, index]:.4g} <= " if cutting[0, index] else "")
        + label
        + (f" <= {ends[1, index]:.4g}" if cutting[1, index] else "")
        for index, label in enumerate(model.plant.state_labels)
        if cutting[:, index].any()
    ]
    return (
        f"the constraints leave some states unbounded, so the set was sought within "
        f"{', '.join(bounds)}. Add these limits to state_constraints, or pass the states that you "
        "start from as `containing`, to choose the bounds yourself."
    )


def _refenced(model: Model, fence: Array) -> Model:
    return replace(model, fence=fence, state_scale=fence.max(axis=0))
