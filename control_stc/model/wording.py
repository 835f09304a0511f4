"""Parts of messages, such as a limit as the user wrote it, before a transform tightened it."""

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..constraints import describe_row
from ..geometry.polyhedron import support
from .discrete import DiscretePlant


def told_apart(value: float, bound: float = 1.0, digits: int = 3) -> str:
    """Return a number with at least these digits, and enough to show its excess over a bound."""
    if 0 < value - bound < np.inf:
        digits = max(digits, 2 + int(np.ceil(-np.log10((value - bound) / value))))
    return f"{value:.{digits}g}"


def shorter_hold(length: int, retries: int) -> str:
    """Return the remedy for a hold that is too long. The retries may forbid a shorter one."""
    if length > 1 + retries:
        return "shorten min_interval"
    return "sample faster" + " or declare fewer retries" * (retries > 0)


def limit_name(plant: DiscretePlant, row: int) -> str:
    """Return a row of `joint_limits` in words, with the amount by which it was tightened."""
    states, inputs = len(plant.state_limits.h), plant.input_constraints
    if 0 <= (index := row - states) < len(inputs.h):
        return describe_row(inputs.H[index], inputs.h[index], plant.input_labels)
    place = plant.state_places[row] if row < states else plant.mixed_places[index - len(inputs.h)]
    written, bound, labels = _written_row(plant.untightened or plant, int(place))
    name, tightened = describe_row(written, bound, labels), _written_row(plant, int(place))[1]
    if tightened == bound:
        return name
    factor = np.abs(written).max() if np.count_nonzero(written) == 1 else 1.0
    return f"{name} (less {plant.tightened_for} of {(bound - tightened) / factor:.4g})"


def tightened_shares(plant: DiscretePlant) -> Array:
    """For each of the `joint_limits`, return the share of its range that the tightening takes."""
    limits = (plant.untightened or plant).joint_limits
    ranges = limits.h + support(limits, -limits.H)
    return _tightening(plant) / np.maximum(ranges, tolerances.TINY)


def most_tightened(plant: DiscretePlant) -> str:
    """Name the limit of whose range the tightening takes the largest share."""
    return limit_name(plant, int(np.lexsort((_tightening(plant), tightened_shares(plant)))[-1]))


def _tightening(plant: DiscretePlant) -> Array:
    true = (plant.untightened or plant).joint_limits.h
    return np.subtract(true, plant.joint_limits.h, out=np.zeros(len(true)), where=true < np.inf)


def _written_row(plant: DiscretePlant, place: int) -> tuple[Array, float, list[str]]:
    for region, labels in plant.written_limits:
        if place < len(region.h):
            return region.H[place], region.h[place], labels
        place -= len(region.h)
    raise IndexError(place)
