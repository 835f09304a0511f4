"""Soft limits: the forms in which users write them, and the rows and weights that they become."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, by_name, finite_array
from ..constraints import Signals, plain_bounds, read_constraint
from ..geometry.polyhedron import Polyhedron
from ..model.record import PlantRecord
from ..sets.region import Region
from .cost import signal_sizes

#: By default, an excess of half the band costs this much at each sample.
_DEFAULT_COST = 100.0


class SoftLimits(NamedTuple):
    """Rows ``H @ [own states; outputs] <= h`` in the user's units, each with a weight.

    The weight is that of the squared excess at each sample. NaN stands for the default.
    """

    H: Array
    h: Array
    weights: Array

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lower and the upper limit of each own state and each output."""
        return plain_bounds(Polyhedron(self.H, self.h))


class WeightedRows(NamedTuple):
    """Soft rows ``rows @ [z; v] <= bounds``, whose squared excess costs exactly itself.

    Rows with the same entry of `groups` share one slack, so only the worst of them counts.
    """

    rows: Array
    bounds: Array
    groups: Indices


def read_soft_limits(plant: PlantRecord, limits: object, cost: object) -> SoftLimits | None:
    """Return the checked arguments `soft_limits` and `soft_cost`, or None with no such limit."""
    own, outputs = plant.own_states, plant.output_labels
    labels = plant.state_labels[:own] + outputs
    # A name that a state and an output share means the output.
    names = {label: index for index, label in enumerate(labels)}
    limits = by_name(limits, list(names), "soft_limits")
    if isinstance(limits, Mapping):
        region = read_constraint(limits, Signals("soft_limits", list(names)))
        H = region.H @ np.eye(len(labels))[list(names.values())]
    else:
        region = read_constraint(limits, Signals("soft_limits", outputs))
        H = np.pad(region.H, ((0, 0), (own, 0)))
    if region.is_empty:
        raise ValueError("soft_limits has crossed bounds: no value satisfies all of its rows")
    real = np.isfinite(region.h) & H.any(axis=1)
    # A limit on one signal is measured in that signal's own unit.
    units = np.abs(H[real]).max(axis=1, initial=0.0)
    H, h = H[real] / units[:, None], region.h[real] / units
    weights = _read_weights(by_name(cost, list(names), "soft_cost"), H, names)
    return SoftLimits(H, h, weights) if len(h) else None


def _read_weights(cost: object, H: Array, names: dict[str, int]) -> Array:
    weights = np.full(len(H), np.nan)
    if cost is None:
        return weights
    if not len(H):
        raise ValueError("soft_cost weighs soft limits, but there are none; give soft_limits too")
    limited = [label for label, index in names.items() if H[:, index].any()]
    for label, value in cost.items() if isinstance(cost, Mapping) else [(None, cost)]:
        name = "soft_cost" if label is None else f"soft_cost[{label!r}]"
        if label is not None and label not in limited:
            raise ValueError(f"{name} names no signal with a soft limit; those are {limited}")
        weight = finite_array(value, name)
        if weight.size != 1 or weight.item() < 0:
            raise ValueError(f"{name} must be one number, and not negative, but is {value!r:.80}")
        weights[slice(None) if label is None else H[:, names[label]] != 0] = weight.item()
    return weights


def completed(limits: SoftLimits, design: PlantRecord, region: Region) -> SoftLimits:
    """Return the limits with their default weights: 100/r², where r is half of the band."""
    H, h, weights = limits
    sizes = signal_sizes(design, region, _on_signals(H, design))
    for index, other in enumerate(_opposites(H)):
        if other != index and (width := h[index] + h[other]) > 0:
            sizes[index] = width / 2
    return SoftLimits(H, h, np.where(np.isnan(weights), _DEFAULT_COST / sizes**2, weights))


def weighted_rows(
    limits: SoftLimits, design: PlantRecord, region: Region, weights: Array
) -> WeightedRows:
    """Return the limits as rows on scaled signals, for weights in the scaled cost's unit."""
    model, roots = region.model, np.sqrt(weights)
    rows = _on_signals(limits.H, design)
    bounds = limits.h - limits.H[:, design.own_states :] @ design.output_offset
    bounds -= rows @ np.append(model.state_origin, model.input_origin)
    rows = rows * np.append(model.state_scale, model.input_scale)
    # The two sides of a band are never broken together, so they need only one slack.
    pairs = np.minimum(np.arange(len(rows)), _opposites(limits.H))
    groups = np.unique(pairs, return_inverse=True)[1]
    return WeightedRows(rows * roots[:, None], bounds * roots, groups)


def _on_signals(H: Array, design: PlantRecord) -> Array:
    """Return rows on the own states and the outputs as rows on [x; u]."""
    own, outputs = design.own_states, np.hstack([design.C, design.D])
    return H @ np.vstack([np.eye(own, outputs.shape[1]), outputs])


def _opposites(H: Array) -> list[int]:
    """Return for each row the index of the opposite row, or its own if there is none."""
    matches = (H[:, None] == -H).all(axis=2)
    return np.where(matches.any(axis=1), matches.argmax(axis=1), np.arange(len(H))).tolist()
