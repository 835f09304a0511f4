"""Bounds for the states that the constraints leave open."""

import warnings
from dataclasses import replace

import numpy as np

from ... import tolerances
from ...arrays import Array, Mask
from ...errors import DesignError, DesignWarning, stack_level
from ...model.extents import effective_sizes
from ...model.scaled import Model
from ...model.step import Step
from ..rollout import Loop, Rollout

#: To see which states the plant bounds by itself, a set is computed in a box this many times the
#: guessed one. A state is bounded if that set stays within the second share of the box.
_WIDE, _CLEAR = 1000.0, 0.02

#: A bound that is meant to take nothing away stands this many times as far out as the states go.
_MARGIN = 1.05

#: For `mpc`, a made-up bound stands this many times as far out as its guess. Where no input is
#: limited either, nothing gives the guess a scale, so it is also at least the second far out.
_FAR, _FAR_WITHOUT_LIMITS = 1e3, 1e5


def close(model: Model, length: int, contraction: float) -> tuple[Model, Mask]:
    """Return the model with its final bounding box, and the sides on which that cuts the set.

    A limit on one state often bounds another: a speed, through the position that it would
    overshoot. There the bounding box is put around the largest set, and takes nothing from it.
    """
    missing = np.isinf(model.state_extents)
    if not missing.any() or contraction == 0:
        return model, missing
    # A state that hardly moves any limited one can be far larger before a limit stops it.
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
        box = np.where(bounded, _MARGIN * reach, model.bounding_box)
        return _with_box(model, box), missing & ~bounded
    return model, missing


def _steps(model: Model) -> int:
    """Return the length of the trial, which is shorter where each step has many variables."""
    return max(10, min(40, 160 // model.ninputs))


def widened(model: Model) -> Model:
    """Return the model with every open side ten times as far out."""
    return _with_box(model, np.where(np.isinf(model.state_extents), 10, 1) * model.bounding_box)


def _too_near(model: Model) -> Mask:
    """Return the open sides whose bound a stable state can pass, under some admissible inputs."""
    reach = model.reachable_extents
    passes = np.isfinite(reach) & (reach > model.bounding_box * (1 + tolerances.MAXIMAL))
    return np.isinf(model.state_extents) & passes


def reachable(model: Model) -> Model:
    """Return the model with made-up bounds that hold all that its stable states can reach."""
    if np.isfinite(model.state_extents).all() or not (short := _too_near(model)).any():
        return model
    return _with_box(model, np.where(short, _MARGIN * model.reachable_extents, model.bounding_box))


def out_of_the_way(model: Model, cutting: Mask) -> Model | None:
    """Return the model with the bounds that cut its set far out, or None if none need be."""
    if not cutting.any() or not (cutting := cutting & np.isinf(model.reachable_extents)).any():
        return None
    factor, box = _FAR, model.bounding_box
    if np.isinf(model.input_extents).all():
        factor = max(factor, _FAR_WITHOUT_LIMITS / box[cutting].min())
    return _with_box(model, np.where(cutting, factor * box, box))


def warn_of_box(model: Model, cutting: Mask) -> None:
    """Name the made-up bounds that cut the set, other than those that no input can pass."""
    if cutting.any():
        cutting = cutting & (_too_near(model) | np.isinf(model.reachable_extents))
    if not cutting.any():
        return
    ends = model.state_origin + np.array([[-1], [1]]) * model.bounding_box
    bounds = [
        (f"{ends[0, index]:.4g} <= " if cutting[0, index] else "")
        + label
        + (f" <= {ends[1, index]:.4g}" if cutting[1, index] else "")
        for index, label in enumerate(model.plant.state_labels)
        if cutting[:, index].any()
    ]
    warnings.warn(
        f"the constraints leave some states unbounded, so the set was sought within "
        f"{', '.join(bounds)}. Add these limits to state_constraints, or put the furthest states "
        "that you need in `containing`, to choose the bounds yourself.",
        DesignWarning,
        stacklevel=stack_level(),
    )


def _with_box(model: Model, bounding_box: Array) -> Model:
    return replace(model, bounding_box=bounding_box, state_scale=bounding_box.max(axis=0))
