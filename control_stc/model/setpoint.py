"""The equilibrium that a set point asks for."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from control import ControlDimension, OperatingPoint
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, null_space

from .. import tolerances
from ..arrays import Array, finite_array, one_state, signal_indices
from ..errors import DesignError
from ..geometry.polyhedron import Polyhedron, support
from ..lp.solvers import solve_dense, solve_least
from .extents import complete_sizes, finite_size, signal_extents
from .limits import split_inputs
from .minkowski import MinkowskiSum
from .record import PlantRecord

SetPoint: TypeAlias = ArrayLike | Mapping[str, float] | OperatingPoint

#: Singular values below this share of the largest are zero: the equilibrium is then not unique.
_RANK = 1e-11


class Equilibrium(NamedTuple):
    """A state and an input at which the plant rests, under a constant disturbance."""

    state: Array
    input: Array
    disturbance: Array


def equilibrium(plant: PlantRecord, setpoint: object) -> Equilibrium:
    """Return the equilibrium under the known disturbance, or else an admissible one without it."""
    plant = plant.design_plant
    known, origin = plant.known_disturbance, plant.unloaded_disturbance
    if np.array_equal(known, origin):
        return _rest(plant, setpoint, known)
    try:
        return check_admissible(plant, _rest(plant, setpoint, known))
    except DesignError:
        # The whole of W then disturbs, which is as sound, but leaves an offset.
        with suppress(DesignError):
            return check_admissible(plant, _rest(plant, setpoint, origin))
        raise


def check_admissible(plant: PlantRecord, point: Equilibrium) -> Equilibrium:
    """Return the equilibrium, if it is strictly inside every limit."""
    moved = point.state.any() or point.input.any()
    for region, value, name in (
        (plant.state_limits, point.state, plant.state_limit_name),
        (plant.input_constraints, point.input, plant.input_limit_name),
        (plant.mixed_limits, np.append(point.state, point.input), plant.mixed_limit_name),
    ):
        slack = region.h - region.H @ value
        # A slack that is only the rounding of a computed set point is none.
        tight = slack <= 1e-11 * (np.abs(region.H) @ np.abs(value))
        for row in np.flatnonzero(tight & (region.H.any(axis=1) | (region.h < 0))):
            where = "outside" if slack[row] < -1e-11 * abs(region.h[row]) else "on"
            remedy = "move the set point" if moved else "give a setpoint inside it"
            if plant.source:
                remedy = f"lessen the observer's error if it leaves no room, or {remedy}"
            raise DesignError(
                f"{'the set point' if moved else 'the origin'} is {where} the limit "
                f"{name(int(row))}, but must lie strictly inside every limit. Widen that limit, "
                f"{'' if plant.source else 'or '}{remedy}."
            )
    return point


def _rest(plant: PlantRecord, setpoint: object, disturbance: Array) -> Equilibrium:
    n, m, delay = plant.nstates, plant.ninputs, plant.delay
    own, drift = plant.own_states, plant.affine_term(disturbance)
    if setpoint is None and np.array_equal(disturbance, plant.unloaded_disturbance):
        point = np.concatenate(plant.origin[:2])
    elif isinstance(setpoint, OperatingPoint):
        name = "the set point's"
        held, _ = split_inputs(setpoint.inputs, m, plant.disturbance_inputs, f"{name} inputs")
        state = finite_array(setpoint.states, f"{name} states")
        state = np.append(state, [held] * delay) if state.size == own else state
        point = _nearest_rest(plant, drift, np.append(one_state(state, n, f"{name} states"), held))
    else:
        point = _Rests(plant, drift, *_wanted(plant, setpoint, own)).point()
    return Equilibrium(point[:n], point[n:], disturbance)


def _wanted(plant: PlantRecord, setpoint: object, own: int) -> tuple[list[int], Array]:
    """Return the signals that a set point gives, as places in [y; x], and their values."""
    count = len(plant.C)
    if setpoint is None:
        return list(range(count, count + own)), plant.origin.states[:own]
    if isinstance(setpoint, Mapping):
        places = signal_indices(
            list(setpoint), plant.output_labels + plant.state_labels, "setpoint"
        )
        values = [one_state(value, 1, f"setpoint[{key!r}]") for key, value in setpoint.items()]
        return places, np.concatenate(values)
    outputs = finite_array(setpoint, "setpoint")
    if outputs.shape not in ((), (count,)):
        raise ControlDimension(
            f"setpoint needs one value for each output {plant.output_labels}, but has shape "
            f"{outputs.shape}"
        )
    return list(range(count)), np.broadcast_to(outputs, count)


def signal_sizes(plant: PlantRecord, hint: Array) -> Array:
    """Return a size for each entry of [x; u]: half its range, or else what the hint suggests."""
    extents = np.hstack(signal_extents(plant, np.zeros(plant.nstates), np.zeros(plant.ninputs)))
    bounded = np.isfinite(extents).all(axis=0)
    half = np.where(bounded, extents, 0.0).mean(axis=0)
    known = np.where(half > 0, half, np.maximum(finite_size(extents), np.abs(hint)))
    limits = plant.state_limits
    usable = np.isfinite(limits.h) & (limits.h != 0)
    rows = limits.H[usable] / limits.h[usable, None]
    return np.concatenate(complete_sizes(plant.A, plant.B, rows, *np.split(known, [plant.nstates])))


def held_multiple(plant: PlantRecord, enough: float) -> float:
    """Return the multiple of the disturbance, up to `enough`, that equilibria can hold off.

    It is the least over some corners of W, each taken as a constant. Below 1 there is no set.
    """
    n, sizes = plant.nstates, signal_sizes(plant, np.zeros(sum(plant.B.shape)))
    resting, known = _resting(plant) * sizes / sizes[:n, None], plant.known_disturbance
    rows, bounds = _depth_rows(plant.joint_limits, sizes)
    rows, bounds = block_diag(rows, 1.0), np.append(bounds, enough)
    errors = MinkowskiSum.of(plant.disturbance_bounds, known)
    groups = errors.mapped(plant.disturbance_map / sizes[:n, None]).groups
    corners = sum(group[np.hstack([group, -group]).argmax(axis=0)] for group in groups)
    least = enough
    for corner in np.unique(corners, axis=0) if groups else ():
        balance = np.column_stack([resting, corner])
        base = np.linalg.lstsq(balance, -plant.affine_term(known) / sizes[:n], rcond=_RANK)[0]
        free = null_space(balance, rcond=_RANK)
        best = solve_dense(-free[-1], rows @ free, bounds - rows @ base, tolerances.SLACK)
        least = min(least, 0.0 if best is None else base[-1] + free[-1] @ best.values)
    return float(least)


def _resting(plant: PlantRecord) -> Array:
    return np.hstack([plant.A - np.eye(plant.nstates), plant.B])


def _nearest_rest(plant: PlantRecord, drift: Array, given: Array) -> Array:
    """Return the operating point without the error that a root finder leaves in it."""
    sizes, resting = signal_sizes(plant, given), _resting(plant)
    state_sizes = sizes[: plant.nstates]
    change = resting @ given + drift
    magnitude = np.abs(resting) @ np.abs(given) + np.abs(given[: plant.nstates])
    if (np.abs(change) <= 1e-14 * magnitude).all():
        return given
    scaled = resting * sizes / state_sizes[:, None]
    step = np.linalg.lstsq(scaled, change / state_sizes, rcond=_RANK)[0]
    left = np.abs(scaled @ step - change / state_sizes).max()
    if np.abs(step).max() > tolerances.EQUILIBRIUM or left > _RANK:
        worst = np.abs(change / state_sizes).argmax()
        remedy = "Give the outputs to settle at instead."
        if plant.operating_point is None:
            remedy += (
                " If the model was linearised about this point, give it to the plant as "
                "`operating_point`, and leave `setpoint` out."
            )
        raise DesignError(
            f"the set point is no equilibrium: with its input held, {plant.state_labels[worst]} "
            f"changes by {change[worst]:.4g} each sample. {remedy}"
        )
    return given - step * sizes


class _Rests:
    """The plant's equilibria, in scaled signals, and how near each comes to some wanted values."""

    def __init__(self, plant: PlantRecord, drift: Array, places: list[int], values: Array) -> None:
        n, self._plant, self._values = plant.nstates, plant, values
        self._labels = [(plant.output_labels + plant.state_labels)[place] for place in places]
        measuring = np.block([[plant.C, plant.D], [np.eye(n), 0 * plant.B]])[places]
        self._offset = np.append(plant.output_offset, np.zeros(n))[places]
        wanted = values - self._offset
        direct = (np.count_nonzero(measuring, axis=1) == 1)[:, None] & (measuring != 0)
        hint = np.abs(wanted[:, None] / np.where(direct, measuring, np.inf)).max(axis=0, initial=0)
        self._sizes = sizes = signal_sizes(plant, hint)

        matrix = np.vstack([_resting(plant), measuring]) * sizes
        least = np.append(1e-6 * sizes[:n], np.zeros(len(places)))
        weights = np.maximum(np.abs(matrix).max(axis=1), least)
        weights[weights == 0] = 1.0
        matrix, load = matrix / weights[:, None], -drift / weights[:n]
        self._measuring, self._weights = matrix[n:], weights[n:]
        # Points are sought among exact equilibria, so that any misfit falls on the values alone.
        self._basis = null_space(matrix[:n], rcond=_RANK)
        self._base = np.linalg.lstsq(matrix[:n], load, rcond=_RANK)[0]
        if (miss := np.abs(matrix[:n] @ self._base - load)).max() > _RANK * (
            1 + np.abs(load).max()
        ):
            raise DesignError(
                "the plant has no equilibrium: no constant input cancels what the known part of "
                f"the disturbance does to {plant.state_labels[miss.argmax()]}. Add an input that "
                "does, or widen disturbance_bounds to hold zero."
            )
        self._reach = self._measuring @ self._basis
        self._reach[np.abs(self._reach) < _RANK] = 0.0

    def point(self) -> Array:
        """Return the deepest [x; u] with the wanted values, or suggest values that work."""
        nearest, fits = self._fit(self._values)
        if not fits:
            raise DesignError(
                f"the set point {self._values.tolist()} is no equilibrium: no constant input holds "
                f"{', '.join(self._labels)} there. {self._advice(nearest)}"
            )
        return _cleaned(nearest) * self._sizes

    def _fit(self, values: Array) -> tuple[Array, bool]:
        """Return the deepest of the equilibria nearest to the values, and whether it has them."""
        target = (values - self._offset) / self._weights
        move = np.linalg.lstsq(self._reach, target - self._measuring @ self._base, rcond=_RANK)[0]
        point = self._base + self._basis @ move
        misfit = np.abs(self._measuring @ point - target).max(initial=0.0)
        fits = misfit <= tolerances.EQUILIBRIUM * np.abs(np.append(target, self._base)).max()
        freedom = self._basis @ null_space(self._reach, rcond=_RANK)
        return _deepest(self._plant, self._sizes, point, freedom), bool(fits)

    def _advice(self, nearest: Array) -> str:
        """Print an admissible equilibrium near the given one, with the digits that it needs."""
        deepest = _deepest(self._plant, self._sizes, nearest, self._basis)
        for share, digits in product(np.linspace(0, 1, 21), (6, 9, 12, 17)):
            point = _cleaned(nearest + share * (deepest - nearest))
            values = self._measuring @ point * self._weights + self._offset
            printed = [f"{value + 0.0:.{digits}g}" for value in values]
            found, fits = self._fit(np.array(printed, dtype=float))
            state, held = np.split(found * self._sizes, [self._plant.nstates])
            with suppress(DesignError):
                check_admissible(self._plant, Equilibrium(state, held, np.zeros(0)))
                if fits:
                    pairs = ", ".join(map(" = ".join, zip(self._labels, printed, strict=True)))
                    return (
                        f"The nearest equilibrium{' inside the limits' * bool(share)} has {pairs}. "
                        "Give those values as `setpoint`, or a dict that names fewer signals."
                    )
        return "No equilibrium lies strictly inside the limits; widen them."


def _cleaned(point: Array) -> Array:
    """Return a scaled point with 0 for the entries that are only rounding."""
    return np.where(np.abs(point) < 1e-15 * np.abs(point).max(), 0.0, point)


def _deepest(plant: PlantRecord, sizes: Array, point: Array, freedom: Array) -> Array:
    """Move the scaled point within `freedom` to raise its least depth, then its next least."""
    if not freedom.size:
        return point
    rows, bounds = _depth_rows(plant.joint_limits, sizes)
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
