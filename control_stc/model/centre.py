"""The centre of the set for `mpc`, whose set point may lie on a limit or outside of it."""

from typing import NamedTuple

import numpy as np
from control import OperatingPoint
from scipy.linalg import null_space

from .. import tolerances
from ..arrays import Array, Mask, lengths
from ..errors import DesignError
from ..geometry.polyhedron import Polyhedron, support
from .equilibria import SteadyStates, change_rows, maximize_slack, slack_rows
from .error_bounds import Image
from .extents import steered
from .record import PlantRecord
from .setpoint import Equilibrium, given_equilibrium, no_equilibrium, reached_limit, wanted_signals

#: A set point serves as the centre only with this share of the slack that a chosen one would have.
_LEAST_SLACK = 1e-3

#: The search for a centre starts at most this many half ranges beyond a limit. From further away,
#: cancellation would leave a point that is no equilibrium.
_FAR = 1e3

#: A chosen centre must give this much more slack to replace an admissible set point.
_WORTH_MOVING = 0.1

#: A chosen centre keeps away from a limit on the state by this share of the way that the inputs can
#: move it in 50 samples, and by this many samples of disturbance. Further away, a set that
#: contracts by 1% a sample would no longer reach a set point on that limit.
_SHARE_OF_TRAVEL, _DISTURBED_SAMPLES = 0.25, 20


class Centre(NamedTuple):
    """Where a set is centred, and what the user's set point asks for.

    Attributes
    ----------
    equilibrium : Equilibrium
        It is strictly admissible under the known disturbance. A `Request` takes it as it is.
    wanted : array
        The value that the set point asks of each output and input, or NaN where it leaves one free.
    is_setpoint : bool
        Whether the equilibrium is the set point's own.
    """

    equilibrium: Equilibrium
    wanted: Array
    is_setpoint: bool


def centre_of(
    plant: PlantRecord, setpoint: object, R: Array | None = None, *, always_choose: bool = False
) -> Centre:
    """Return the set point's equilibrium if it has room inside the limits, and else choose one.

    Among several equilibria, the set point's is the one whose input is least, weighed by R. By
    default each input is measured by half its range.
    """
    plant = plant.design_plant
    steady, asked, wanted = _asked(plant, setpoint, R)
    point = _with_room(plant, steady, asked, always_choose)
    state, held = np.split(point, [plant.nstates])
    return Centre(Equilibrium(state, held, plant.known_disturbance), wanted, point is asked)


def _asked(
    plant: PlantRecord, setpoint: object, R: Array | None
) -> tuple[SteadyStates, Array, Array]:
    """Return the plant's equilibria, the set point's [x; u], and the [y; u] that it asks for."""
    n, count, constant = plant.nstates, len(plant.C), plant.affine_term(plant.known_disturbance)
    given = isinstance(setpoint, OperatingPoint)
    places, values = wanted_signals(plant, None if given else setpoint)
    steady = SteadyStates(plant, constant, places, values)
    point, fits = steady.fit(values)
    if setpoint is None and not fits:
        # The known load rules out the operating point's state, so its outputs are asked for.
        steady = SteadyStates(plant, constant, list(range(count)), plant.origin.outputs)
        point = steady.fit(plant.origin.outputs)[0]
    if isinstance(setpoint, OperatingPoint):
        asked = given_equilibrium(plant, setpoint, plant.known_disturbance)
    elif setpoint is None and not plant.declared.has_load:
        asked = np.concatenate(plant.origin[:2])
    elif setpoint is None or fits:
        asked = steady.unscaled(_least_input(plant, steady, point, R))
    else:
        raise no_equilibrium(plant, steady, values)
    wanted = np.append(plant.outputs(asked[:n], asked[n:]), asked)
    rows = steady.signals / lengths(steady.signals)[:, None]
    is_named = np.arange(len(wanted)) < count
    if given:  # Its inputs count where its outputs leave them open.
        spare = steady.basis @ null_space(rows[:count] @ steady.basis, rcond=tolerances.RANK)
        is_named[count + n :] = np.abs(spare[n:]).max(axis=1, initial=0.0) > tolerances.NO_SLOPE
    elif setpoint is not None:
        names_state = any(count <= place < count + n for place in places)
        is_named[:count] = names_state and _fixed_outputs(steady, rows[:count], rows[places])
        is_named[places], wanted[places] = True, values
    return steady, asked, np.delete(np.where(is_named, wanted, np.nan), slice(count, count + n))


def _fixed_outputs(steady: SteadyStates, outputs: Array, named: Array) -> Mask:
    """Tell which outputs the named signals fix: by themselves, or else through the equilibria."""
    for free in (null_space(named, rcond=tolerances.RANK), steady.freedom):
        fixed = np.abs(outputs @ free).max(axis=1, initial=0.0) < tolerances.NO_SLOPE
        left = steady.basis @ null_space(outputs[fixed] @ steady.basis, rcond=tolerances.RANK)
        if left.shape[1] <= steady.freedom.shape[1]:
            break
    return fixed


def _least_input(plant: PlantRecord, steady: SteadyStates, point: Array, R: Array | None) -> Array:
    """Move among the equilibria with the wanted values to the least input, then inwards."""
    n, freedom, sizes = plant.nstates, steady.freedom, steady.sizes[plant.nstates :]
    weights = np.eye(len(sizes)) if R is None else R * sizes * sizes[:, None]
    squares, axes = np.linalg.eigh(weights / (np.abs(weights).max() or 1.0))
    root = np.sqrt(np.maximum(squares, 0.0))[:, None] * axes.T
    slopes = root @ freedom[n:]
    slopes[np.abs(slopes) < tolerances.NO_SLOPE] = 0.0
    excess = root @ (point[n:] - plant.origin.inputs / sizes)
    point = point - freedom @ np.linalg.lstsq(slopes, excess, rcond=tolerances.NO_SLOPE)[0]
    return steady.centred(point, freedom @ null_space(slopes, rcond=tolerances.NO_SLOPE))


def _with_room(plant: PlantRecord, steady: SteadyStates, asked: Array, always: bool) -> Array:
    """Return `asked` itself if it serves as the centre, and else a well-centred [x; u]."""
    start, n = asked / steady.sizes, plant.nstates
    rows, bounds = slack_rows(plant.joint_limits, steady.sizes)
    steady_shift, one_sample = _disturbed(plant, steady.sizes, rows)
    margin = np.maximum(steady_shift, one_sample)
    usable = not always and not reached_limit(plant, asked)
    if usable and (bounds - rows @ start - margin > _LEAST_SLACK).all():
        return asked
    if (excess := (rows @ start - bounds).max(initial=0.0)) > _FAR:
        near = maximize_slack(rows, bounds, steady.base, steady.basis)
        start = near + (start - near) * (_FAR / excess)
    inner = maximize_slack(rows, bounds, start, steady.basis)
    if reached := reached_limit(plant, steady.unscaled(inner)):
        load = " under the known part of the disturbance" if plant.declared.has_load else ""
        raise DesignError(
            f"the plant cannot rest strictly inside its limits{load}: the equilibrium that is "
            f"furthest inside is {reached}. Widen that limit."
        )

    # From here on a row's slack is measured by half of the range that equilibria give it.
    slopes, slack = rows @ steady.basis, bounds - rows @ inner
    slopes[np.abs(slopes) < tolerances.NO_SLOPE] = 0.0
    moving = slopes.any(axis=1)
    if not moving.any():
        return asked if usable else steady.unscaled(inner)
    half = (slack + support(Polyhedron(slopes, slack), -slopes)) / 2
    unit = np.where(np.isfinite(half), half, 1.0)
    margin = np.minimum(margin, unit)
    on_state = ~rows[:, n:].any(axis=1)
    scaled = np.hstack([plant.A, plant.B]) * steady.sizes / steady.sizes[:n, None]
    travel = steered(scaled[:, :n], scaled[:, n:], (rows / slack[:, None])[on_state, :n])
    far = np.abs(rows[:, :n]) @ np.minimum(travel, 1 / tolerances.SLACK) * _SHARE_OF_TRAVEL
    far = np.maximum(far, _DISTURBED_SAMPLES * one_sample)
    unit = np.where(on_state & (far > 0), np.minimum(unit, far), unit)[moving]
    rows, bounds, margin = (
        rows[moving] / unit[:, None],
        bounds[moving] / unit,
        margin[moving] / unit,
    )

    chosen = maximize_slack(rows, bounds - margin, start, steady.basis)
    if usable and (bounds - rows @ start > _LEAST_SLACK).all():
        had, gets = ((bounds - margin - rows @ point).min() for point in (start, chosen))
        if had > min(0.0, gets - _WORTH_MOVING):
            return asked
    # Margins on many rows at once can push the best point against a limit.
    return steady.unscaled(chosen if (bounds - rows @ chosen > _WORTH_MOVING).all() else inner)


def _disturbed(plant: PlantRecord, sizes: Array, rows: Array) -> tuple[Array, Array]:
    """Return how much of each scaled row's slack the disturbance and the noise can take.

    The first is for the least shift of the equilibrium that balances a constant disturbance. The
    second is for one sample of disturbance, between two noisy measurements.
    """
    n = plant.nstates
    into_states = plant.disturbance_map / sizes[:n, None]
    change = change_rows(plant) * sizes / sizes[:n, None]
    shift = -np.linalg.pinv(change, rcond=tolerances.NO_SLOPE)
    disturbance = Image.of(into_states, plant.disturbance_bounds, plant.known_disturbance)
    noise, on_state = Image.of(plant.noise_map / sizes[:n, None], plant.noise_bounds), rows[:, :n]
    one_sample = disturbance.support(on_state) + noise.support(on_state) + noise.support(-on_state)
    return disturbance.support(rows @ shift), one_sample
