"""The equilibria of a plant, and how deep inside the limits each of them lies."""

import numpy as np
from scipy.linalg import block_diag, null_space

from .. import tolerances
from ..arrays import Array
from ..errors import DesignError
from ..geometry.polyhedron import Polyhedron, support
from ..lp.solvers import solve_dense, solve_least
from ..tolerances import RANK
from .extents import complete_sizes, finite_size, signal_extents
from .minkowski import MinkowskiSum
from .record import PlantRecord


class SteadyStates:
    """The equilibria [x; u] under a constant term, and how near they come to some wanted values.

    Points are in scaled signals, so that the rank decisions do not depend on the user's units.

    Attributes
    ----------
    places, labels : list
        The wanted signals, as places in [y; x; u] and by name.
    sizes : array
        A scaled point times these is [x; u].
    base : array
        The equilibrium that is nearest to zero.
    basis, freedom : array
        Orthonormal moves from one equilibrium to another: all, and those that change none of the
        wanted signals.
    signals : array
        All of [y; x; u], less its offset, as rows on a scaled point.
    """

    def __init__(self, plant: PlantRecord, constant: Array, places: list[int], hint: Array) -> None:
        n, self._plant, self.constant, self.places = plant.nstates, plant, constant, places
        self.labels = [signal_labels(plant)[place] for place in places]
        signals = np.vstack([np.hstack([plant.C, plant.D]), np.eye(n + plant.ninputs)])
        self._rows = rows = signals[places]
        self._offset = np.append(plant.output_offset, np.zeros(n + plant.ninputs))[places]
        # A signal with no limit takes its size from a wanted value that is a multiple of it.
        direct = (np.count_nonzero(rows, axis=1) == 1)[:, None] & (rows != 0)
        multiples = (hint - self._offset)[:, None] / np.where(direct, rows, np.inf)
        self.sizes = sizes = signal_sizes(plant, np.abs(multiples).max(axis=0, initial=0))
        self.signals = signals * sizes

        matrix = np.vstack([change_rows(plant), rows]) * sizes
        least = np.append(tolerances.EQUILIBRIUM * sizes[:n], np.zeros(len(places)))
        weights = np.maximum(np.abs(matrix).max(axis=1), least)
        weights[weights == 0] = 1.0
        matrix, load = matrix / weights[:, None], -constant / weights[:n]
        self._wanted, self._weights = matrix[n:], weights[n:]
        # Points are sought among exact equilibria, so that any misfit falls on the values alone.
        self.basis = null_space(matrix[:n], rcond=RANK)
        self.base = np.linalg.lstsq(matrix[:n], load, rcond=RANK)[0]
        miss = np.abs(matrix[:n] @ self.base - load)
        if miss.max() > RANK * (1 + np.abs(load).max()):
            raise DesignError(
                "the plant has no equilibrium: no constant input cancels what the known part of "
                f"the disturbance does to {plant.state_labels[miss.argmax()]}. Add an input that "
                "does, or widen disturbance_bounds to hold zero."
            )
        self._gains = self._wanted @ self.basis
        self._gains[np.abs(self._gains) < RANK] = 0.0
        self.freedom = self.basis @ null_space(self._gains, rcond=RANK)

    def fit(self, values: Array) -> tuple[Array, bool]:
        """Return an equilibrium that is nearest to the values, and whether it has them."""
        target = (values - self._offset) / self._weights
        move = np.linalg.lstsq(self._gains, target - self._wanted @ self.base, rcond=RANK)[0]
        point = self.base + self.basis @ move
        misfit = np.abs(self._wanted @ point - target).max(initial=0.0)
        size = np.abs(np.append(target, self.base)).max()
        return point, bool(misfit <= allowed_misfit(tolerances.EQUILIBRIUM, size))

    def centred(self, point: Array, moves: Array) -> Array:
        """Return the point that these moves take furthest inside the limits."""
        if not moves.size:
            return point
        return maximize_slack(*slack_rows(self._plant.joint_limits, self.sizes), point, moves)

    def unscaled(self, point: Array) -> Array:
        """Return [x; u] in the user's units, with 0 for the entries that are only rounding."""
        rounding = tolerances.ROUNDING / 2 * np.abs(point).max()
        return np.where(np.abs(point) < rounding, 0.0, point) * self.sizes

    def values(self, point: Array) -> Array:
        """Return the wanted signals at an [x; u] in the user's units."""
        return self._rows @ point + self._offset


def allowed_misfit(share: float, size: float) -> float:
    """Return a share of a scaled set point's size, but no more than its ranges make negligible."""
    return min(share * size, tolerances.MOST_MISFIT + tolerances.NEGLIGIBLE * size)


def signal_labels(plant: PlantRecord) -> list[str]:
    """Return the names of [y; x; u], any of which a set point may give."""
    return plant.output_labels + plant.state_labels + plant.input_labels


def change_rows(plant: PlantRecord) -> Array:
    """Return the rows on [x; u] that give x+ - x, less the affine term."""
    return np.hstack([plant.A - np.eye(plant.nstates), plant.B])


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
    """Return the largest multiple of a constant disturbance that the limits let one balance.

    It is the least over some corners of W, and at most `enough`. Below 1 there is no set.
    """
    n, sizes = plant.nstates, signal_sizes(plant, np.zeros(sum(plant.B.shape)))
    change, known = change_rows(plant) * sizes / sizes[:n, None], plant.known_disturbance
    rows, bounds = slack_rows(plant.joint_limits, sizes)
    rows, bounds = block_diag(rows, 1.0), np.append(bounds, enough)
    errors = MinkowskiSum.of(plant.disturbance_bounds, known)
    groups = errors.mapped(plant.disturbance_map / sizes[:n, None]).groups
    corners = sum(group[np.hstack([group, -group]).argmax(axis=0)] for group in groups)
    least = enough
    for corner in np.unique(corners, axis=0) if groups else ():
        balance = np.column_stack([change, corner])
        base = np.linalg.lstsq(balance, -plant.affine_term(known) / sizes[:n], rcond=RANK)[0]
        free = null_space(balance, rcond=RANK)
        best = solve_dense(-free[-1], rows @ free, bounds - rows @ base, tolerances.SLACK)
        least = min(least, 0.0 if best is None else base[-1] + free[-1] @ best.values)
    return float(least)


def nearest_equilibrium(plant: PlantRecord, constant: Array, given: Array) -> Array:
    """Return the given [x; u] without the error that a root finder leaves in it."""
    sizes, rows = signal_sizes(plant, given), change_rows(plant)
    state_sizes = sizes[: plant.nstates]
    change = rows @ given + constant
    magnitude = np.abs(rows) @ np.abs(given) + np.abs(given[: plant.nstates])
    if (np.abs(change) <= 5 * tolerances.ROUNDING * magnitude).all():
        return given
    scaled = rows * sizes / state_sizes[:, None]
    step = np.linalg.lstsq(scaled, change / state_sizes, rcond=RANK)[0]
    left = np.abs(scaled @ step - change / state_sizes).max()
    if np.abs(step).max() > tolerances.EQUILIBRIUM or left > RANK:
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


def maximize_slack(rows: Array, bounds: Array, point: Array, moves: Array) -> Array:
    """Move a point along the columns of `moves` to raise its least slack, then its next least.

    A slack of 1 is enough, since a one-sided limit has no greatest. Once every row can have that,
    the nearest such point is taken.
    """
    while moves.size:
        moving = np.abs(rows @ moves).max(axis=1, initial=0.0) > tolerances.NO_SLOPE
        if not moving.any():
            break
        slopes, slack = rows[moving] @ moves, bounds[moving] - rows[moving] @ point
        enough = solve_least(np.ones(moves.shape[1]), slopes, slack - 1, tolerances.ACCEPTED)
        if enough is not None:
            return point + moves @ enough.values
        cost = np.append(np.zeros(moves.shape[1]), -1.0)
        best = solve_dense(cost, np.column_stack([slopes, np.ones(len(slopes))]), slack)
        if best is None:
            break
        point = point + moves @ best.values[:-1]
        # The rows that limit the least slack stay where they are from now on.
        active = slopes[best.multipliers > tolerances.IDLE_MULTIPLIER]
        moves = moves @ null_space(active, rcond=tolerances.NO_SLOPE)
    return point


def slack_rows(region: Polyhedron, sizes: Array) -> tuple[Array, Array]:
    """Return the rows in scaled signals, such that their slack is 1 halfway across the region."""
    real = np.isfinite(region.h) & region.H.any(axis=1)
    H, h = region.H[real], region.h[real]
    half = (h + support(region, -H)) / 2 if len(h) else h
    unit = np.where(np.isfinite(half) & (half > 0), half, np.abs(H * sizes).max(axis=1, initial=0))
    return H * sizes / unit[:, None], h / unit
