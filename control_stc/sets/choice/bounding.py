"""Bounds for the states that the constraints leave open."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import DesignError
from ...model.extents import effective_sizes
from ...model.scaled import Model
from ...model.step import Step
from ..lifted.rollout import Loop, Rollout

#: The trial box is this many times the guessed one. A set that stays within the given share of
#: it is bounded by the plant itself.
_WIDE, _CLEAR = 1000.0, 0.02


def close(model: Model, length: int, contraction: float) -> tuple[Model, np.ndarray]:
    """Return the model with its final bounding box, and the sides on which that cuts the set.

    A limit on one state often bounds another: a speed, through the position that it would
    overshoot. There the bounding box is put around the largest set, and takes nothing from it.
    """
    missing = np.isinf(model.state_extents)
    if not missing.any() or contraction == 0:
        return model, missing
    influence = np.clip(effective_sizes(model.A, model.state_rows, np.eye(model.nstates)), 1.0, 1e6)
    for width, clear in ((_WIDE * influence, _CLEAR), (1.0, 0.5)):
        wide = np.where(missing, width * model.bounding_box, model.bounding_box)
        try:
            loop = Loop.lqr(Step(replace(model, bounding_box=wide), length), contraction)
            trial = Rollout.outer(loop, _steps(model))
            reach = trial.extents() * model.state_scale
        except DesignError:
            continue  # Too wide to compute with.
        bounded = missing & (reach < clear * wide)
        return _with_box(
            model, np.where(bounded, 1.05 * reach, model.bounding_box)
        ), missing & ~bounded
    return model, missing


def _steps(model: Model) -> int:
    """Return the length of the trial, which is shorter where each step has many variables."""
    return max(10, min(40, 160 // model.ninputs))


def widened(model: Model) -> Model:
    """Return the model with every open side ten times as far out."""
    return _with_box(model, np.where(np.isinf(model.state_extents), 10, 1) * model.bounding_box)


def describe_box(model: Model, cutting: np.ndarray) -> str:
    """Return the warning that names the made-up bounds."""
    ends = model.state_origin + np.array([[-1], [1]]) * model.bounding_box
    bounds = [
        (f"{ends[0, index]:.4g} <= " if cutting[0, index] else "")
        + label
        + (f" <= {ends[1, index]:.4g}" if cutting[1, index] else "")
        for index, label in enumerate(model.plant.state_labels)
        if cutting[:, index].any()
    ]
    return (
        f"the constraints leave some states unbounded, so the set was sought within "
        f"{', '.join(bounds)}. Add these limits to state_constraints, or put the furthest states "
        "that you need in `containing`, to choose the bounds yourself."
    )


def _with_box(model: Model, bounding_box: Array) -> Model:
    return replace(model, bounding_box=bounding_box, state_scale=bounding_box.max(axis=0))
