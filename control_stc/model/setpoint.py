"""The equilibrium that a set point asks for."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from control import ControlDimension, OperatingPoint
from numpy.typing import ArrayLike

from .. import tolerances
from ..arrays import Array, by_name, finite_array, one_state, signal_indices
from ..errors import DesignError
from .discrete import limit_name
from .equilibria import SteadyStates, nearest_equilibrium, signal_labels
from .limits import split_inputs
from .record import PlantRecord

SetPoint: TypeAlias = ArrayLike | Mapping[str, float] | OperatingPoint


class Equilibrium(NamedTuple):
    """A state and an input at which the plant rests, under a constant disturbance."""

    state: Array
    input: Array
    disturbance: Array


def equilibrium(plant: PlantRecord, setpoint: object) -> Equilibrium:
    """Return the equilibrium under the known disturbance, or else an admissible one without it.

    An `Equilibrium` of the design plant, such as a chosen centre, is returned as it is.
    """
    if isinstance(setpoint, Equilibrium):
        return setpoint
    plant = plant.design_plant
    known, unloaded = plant.known_disturbance, plant.unloaded_disturbance
    if not plant.declared.has_load:
        return _equilibrium(plant, setpoint, known, loaded=False)
    try:
        return check_admissible(plant, _equilibrium(plant, setpoint, known, loaded=True))
    except DesignError:
        # The whole of W then counts as disturbance, which is as sound, but leaves an offset. A
        # predictor adds the known constant to its state, so its plant has no such equilibrium.
        if not plant.predicted_samples:
            with suppress(DesignError):
                return check_admissible(plant, _equilibrium(plant, setpoint, unloaded, False))
        raise


def load_left_out(plant: PlantRecord, setpoint: object) -> str | None:
    """Return a warning if `equilibrium` has to rest the plant without its known disturbance."""
    true, plant = plant.declared, plant.design_plant
    if not true.has_load:
        return None
    point = equilibrium(plant, setpoint)
    if np.array_equal(point.disturbance, plant.known_disturbance):
        return None
    cause = "there is no such equilibrium"
    with suppress(DesignError):
        state, held, _ = _equilibrium(plant, setpoint, plant.known_disturbance, loaded=True)
        cause = f"its equilibrium is {reached_limit(plant, np.append(state, held))}"
    remedy = "No other set point can be held either; widen disturbance_bounds to hold zero."
    with suppress(DesignError):
        places, values = wanted_signals(plant, None)
        steady = SteadyStates(plant, plant.affine_term(plant.known_disturbance), places, values)
        inner = steady.centred(steady.fit(values)[0], steady.basis)
        if not reached_limit(plant, steady.unscaled(inner)):
            remedy = "Move the set point, or use plant.mpc, whose input may rest on a limit."
    loads = np.flatnonzero(true.known_disturbance != true.disturbance_origin)
    labels = [true.disturbance_labels[index] for index in loads]
    names = [f"w[{label}]" if label in true.state_labels else label for label in labels]
    known, instead = (
        _in_words(names, w[loads]) for w in (true.known_disturbance, true.disturbance_origin)
    )
    default = ", which simulate takes too unless it has `disturbances` or offset_free"
    default *= true.sensing.true_disturbance(point.disturbance) is not None
    return (
        f"the set point cannot be held against the known disturbance {known}, since {cause}. So "
        f"the design rests with {_in_words(plant.input_labels, point.input)} at {instead}"
        f"{default}. Under the declared disturbance the limits hold, but "
        f"an offset remains. {remedy}"
    )


def _in_words(labels: list[str], values: Array) -> str:
    pairs = zip(labels, values, strict=True)
    return ", ".join(f"{label} = {value + 0.0:.6g}" for label, value in pairs)


def check_admissible(plant: PlantRecord, point: Equilibrium) -> Equilibrium:
    """Return the equilibrium, if it is strictly inside every limit."""
    value = np.append(point.state, point.input)
    if not (reached := reached_limit(plant, value)):
        return point
    remedy = "move the set point" if value.any() else "give a setpoint inside it"
    lessen = f"lessen {plant.tightened_for} if it leaves no room, " * bool(plant.tightened_for)
    raise DesignError(
        f"{'the set point' if value.any() else 'the origin'} is {reached}, but must lie strictly "
        f"inside every limit. Widen that limit, {lessen}or {remedy}."
    )


def reached_limit(plant: PlantRecord, point: Array) -> str | None:
    """Say which limit [x; u] is on or outside, or return None if it is strictly inside them all."""
    H, h = plant.joint_limits.H, plant.joint_limits.h
    # A slack is none if it is only the rounding of a computed equilibrium. A signal takes that
    # rounding from the terms that it balances, and so has it also where its own value is nearly 0.
    state, held = np.abs(point[: plant.nstates]), np.abs(point[plant.nstates :])
    terms = np.abs(plant.A) @ state + state + np.abs(plant.B) @ held
    with np.errstate(all="ignore"):
        balanced = np.where(plant.B != 0, terms[:, None] / np.abs(plant.B), np.inf).min(axis=0)
    terms = np.append(terms, np.where(np.isfinite(balanced), balanced, 0.0))
    error = tolerances.RANK * np.abs(point) + tolerances.NEGLIGIBLE * terms
    slack, margin = h - H @ point, np.abs(H) @ error
    for row in np.flatnonzero((slack <= margin) & (H.any(axis=1) | (h < 0))):
        outside = slack[row] < -max(margin[row], tolerances.RANK * abs(h[row]))
        return f"{'outside' if outside else 'on'} the limit {limit_name(plant, int(row))}"
    return None


def given_equilibrium(plant: PlantRecord, setpoint: OperatingPoint, disturbance: Array) -> Array:
    """Return [x; u] for a set point that states both, and may leave out the added states."""
    name, declared = "the set point's", plant.declared
    named, labels = declared.disturbance_inputs, plant.input_labels
    held, _ = split_inputs(setpoint.inputs, labels, named, f"{name} inputs")
    states = declared.states_in(setpoint.states, f"{name} states")
    state = one_state(setpoint.states, states, f"{name} states")
    state = np.append(state, [held] * plant.delay)[: plant.nstates]
    return nearest_equilibrium(plant, plant.affine_term(disturbance), np.append(state, held))


def wanted_signals(plant: PlantRecord, setpoint: object) -> tuple[list[int], Array]:
    """Return the signals that a set point gives, as places in [y; x; u], and their values."""
    count, own = len(plant.C), plant.own_states
    if setpoint is None:
        return list(range(count, count + own)), plant.origin.states[:own]
    labels = signal_labels(plant)
    setpoint = by_name(setpoint, labels, "setpoint")
    if isinstance(setpoint, Mapping):
        places = signal_indices(list(setpoint), labels, "setpoint")
        values = [one_state(value, 1, f"setpoint[{key!r}]") for key, value in setpoint.items()]
        return places, np.concatenate(values)
    outputs = finite_array(setpoint, "setpoint")
    if outputs.shape not in ((), (count,)):
        raise ControlDimension(
            f"setpoint needs one value for each output {plant.output_labels}, but has shape "
            f"{outputs.shape}"
        )
    return list(range(count)), np.broadcast_to(outputs, count)


def no_equilibrium(plant: PlantRecord, steady: SteadyStates, values: Array) -> DesignError:
    """Return the error for values that no equilibrium has, with nearby values that work."""
    return DesignError(
        f"the set point {values.tolist()} is no equilibrium: no constant input holds "
        f"{', '.join(steady.labels)} there. {_advice(plant, steady, values)}"
    )


def _equilibrium(
    plant: PlantRecord, setpoint: object, disturbance: Array, loaded: bool
) -> Equilibrium:
    if setpoint is None and not loaded:
        point = np.concatenate(plant.origin[:2])
    elif isinstance(setpoint, OperatingPoint):
        point = given_equilibrium(plant, setpoint, disturbance)
    else:
        places, values = wanted_signals(plant, setpoint)
        steady = SteadyStates(plant, plant.affine_term(disturbance), places, values)
        nearest, fits = steady.fit(values)
        if not fits:
            raise no_equilibrium(plant, steady, values)
        point = steady.unscaled(steady.centred(nearest, steady.freedom))
    return Equilibrium(point[: plant.nstates], point[plant.nstates :], disturbance)


def _advice(plant: PlantRecord, steady: SteadyStates, values: Array) -> str:
    """Print an admissible equilibrium near the values, with the digits that it needs."""
    nearest = steady.centred(steady.fit(values)[0], steady.freedom)
    centre = steady.centred(nearest, steady.basis)
    for share, digits in product(np.linspace(0, 1, 21), (6, 9, 12, 17)):
        point = steady.unscaled(nearest + share * (centre - nearest))
        printed = [f"{value + 0.0:.{digits}g}" for value in steady.values(point)]
        # The printed values are tried as a call would try them, in the scaling that they give.
        again = SteadyStates(plant, steady.constant, steady.places, np.array(printed, dtype=float))
        found, fits = again.fit(np.array(printed, dtype=float))
        if fits and not reached_limit(plant, again.unscaled(again.centred(found, again.freedom))):
            pairs = ", ".join(map(" = ".join, zip(steady.labels, printed, strict=True)))
            return (
                f"The nearest equilibrium{' inside the limits' * bool(share)} has {pairs}. "
                "Give those values as `setpoint`, or a dict that names fewer signals."
            )
    return "No equilibrium lies strictly inside the limits; widen them."
