"""The equilibrium that a set point asks for."""

from typing import Any

import numpy as np
from control import ControlDimension, OperatingPoint
from scipy.linalg import block_diag, null_space

from .. import tolerances
from ..arrays import Array, finite_array, one_state
from ..errors import DesignError
from ..geometry.polyhedron import Polyhedron, support
from ..lp.solvers import solve_dense, solve_least
from .extents import complete_sizes, finite_size, sides
from .record import PlantRecord

#: Singular values below this share of the largest are zero: the equilibrium is then not unique.
_RANK = 1e-11


def equilibrium(plant: PlantRecord, setpoint: Any) -> tuple[Array, Array]:
    """Return the state and the input at which the plant rests."""
    n, m = plant.nstates, plant.ninputs
    if setpoint is None:
        return np.zeros(n), np.zeros(m)
    resting = np.hstack([plant.A - np.eye(n), plant.B])
    if isinstance(setpoint, OperatingPoint):
        state = one_state(setpoint.states, n, "the set point's states")
        given = np.append(state, one_state(setpoint.inputs, m, "the set point's inputs"))
        point = _nearest_rest(plant, resting, given)
    else:
        point = _rest_with_outputs(plant, resting, finite_array(setpoint, "setpoint"))
    return point[:n], point[n:]


def _sizes(plant: PlantRecord, hint: Array) -> Array:
    """Return a size for each entry of [x; u]: half its range, or else what the hint suggests."""
    extents = np.hstack(
        [
            sides(plant.state_limits, np.zeros(plant.nstates)),
            sides(plant.input_constraints, np.zeros(plant.ninputs)),
        ]
    )
    bounded = np.isfinite(extents).all(axis=0)
    half = np.where(bounded, extents, 0.0).mean(axis=0)
    known = np.where(half > 0, half, np.maximum(finite_size(extents), np.abs(hint)))
    limits = plant.state_limits
    usable = np.isfinite(limits.h) & (limits.h != 0)
    rows = limits.H[usable] / limits.h[usable, None]
    return np.concatenate(complete_sizes(plant.A, plant.B, rows, *np.split(known, [plant.nstates])))


def _nearest_rest(plant: PlantRecord, resting: Array, given: Array) -> Array:
    """Return the operating point without the error that a root finder leaves in it."""
    sizes = _sizes(plant, given)
    state_sizes = sizes[: plant.nstates]
    drift = resting @ given
    magnitude = np.abs(resting) @ np.abs(given) + np.abs(given[: plant.nstates])
    if (np.abs(drift) <= 1e-14 * magnitude).all():
        return given
    scaled = resting * sizes / state_sizes[:, None]
    step = np.linalg.lstsq(scaled, drift / state_sizes, rcond=_RANK)[0]
    if np.abs(step).max() > tolerances.EQUILIBRIUM:
        worst = np.abs(drift / state_sizes).argmax()
        raise DesignError(
            f"the set point is no equilibrium: with its input held, {plant.state_labels[worst]} "
            f"changes by {drift[worst]:.4g} each sample. Give the outputs to settle at instead, "
            "or find a point with control.find_operating_point."
        )
    return given - step * sizes


def _rest_with_outputs(plant: PlantRecord, resting: Array, outputs: Array) -> Array:
    n, count = plant.nstates, len(plant.C)
    if outputs.shape not in ((), (count,)):
        raise ControlDimension(
            f"setpoint needs one value for each output {plant.output_labels}, but has shape "
            f"{outputs.shape}"
        )
    outputs = np.broadcast_to(outputs, count)
    measuring = np.hstack([plant.C, plant.D])
    direct = (np.count_nonzero(measuring, axis=1) == 1)[:, None] & (measuring != 0)
    hint = np.abs(outputs[:, None] / np.where(direct, measuring, np.inf)).max(axis=0, initial=0.0)
    sizes = _sizes(plant, hint)

    matrix, target = np.vstack([resting, measuring]) * sizes, np.append(np.zeros(n), outputs)
    weights = np.maximum(np.abs(matrix).max(axis=1), np.append(1e-6 * sizes[:n], np.zeros(count)))
    weights[weights == 0] = 1.0
    matrix, target = matrix / weights[:, None], target / weights
    # The point is sought among exact equilibria, so that any misfit falls on the outputs alone.
    rests = null_space(matrix[:n], rcond=_RANK)
    reach = matrix[n:] @ rests
    reach[np.abs(reach) < _RANK] = 0.0
    point = rests @ np.linalg.lstsq(reach, target[n:], rcond=_RANK)[0]
    misfit = np.abs(matrix[n:] @ point - target[n:]).max(initial=0.0)
    if misfit > tolerances.EQUILIBRIUM * np.abs(target).max():
        nearest = measuring @ (_cleaned(point) * sizes)
        values = ", ".join(
            f"{label} = {value:.6g}"
            for label, value in zip(plant.output_labels, nearest, strict=True)
        )
        raise DesignError(
            f"the set point {outputs.tolist()} is no equilibrium: no constant input holds the "
            f"outputs there. The nearest equilibrium has {values}."
        )
    return _cleaned(_deepest(plant, sizes, point, rests @ null_space(reach, rcond=_RANK))) * sizes


def _cleaned(point: Array) -> Array:
    """Return a scaled point with 0 for the entries that are only rounding."""
    return np.where(np.abs(point) < 1e-15 * np.abs(point).max(), 0.0, point)


def _deepest(plant: PlantRecord, sizes: Array, point: Array, freedom: Array) -> Array:
    """Move the scaled point within `freedom` to raise its least depth, then its next least."""
    if not freedom.size:
        return point
    state_rows, state_bounds = _depth_rows(plant.state_limits, sizes[: plant.nstates])
    input_rows, input_bounds = _depth_rows(plant.input_constraints, sizes[plant.nstates :])
    rows, bounds = block_diag(state_rows, input_rows), np.append(state_bounds, input_bounds)
    while freedom.size:
        moving = np.abs(rows @ freedom).max(axis=1, initial=0.0) > 1e-9
        if not moving.any():
            break
        slopes, depths = rows[moving] @ freedom, bounds[moving] - rows[moving] @ point
        # A depth of 1 is the middle of a range. Beyond it, one-sided limits have no deepest point.
        enough = solve_least(np.ones(freedom.shape[1]), slopes, depths - 1, tolerances.ACCEPTED)
        if enough is not None:
            return point + freedom @ enough.values
        cost = np.append(np.zeros(freedom.shape[1]), -1.0)
        best = solve_dense(cost, np.column_stack([slopes, np.ones(len(slopes))]), depths)
        if best is None:
            break
        point = point + freedom @ best.values[:-1]
        freedom = freedom @ null_space(slopes[best.multipliers > 1e-9], rcond=1e-9)
    return point


def _depth_rows(region: Polyhedron, sizes: Array) -> tuple[Array, Array]:
    """Return the rows in scaled signals, such that their slack is 1 halfway across the region."""
    real = np.isfinite(region.h) & region.H.any(axis=1)
    H, h = region.H[real], region.h[real]
    half = (h + support(region, -H)) / 2 if len(h) else h
    unit = np.where(np.isfinite(half) & (half > 0), half, np.abs(H * sizes).max(axis=1, initial=0))
    return H * sizes / unit[:, None], h / unit
