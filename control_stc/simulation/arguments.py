"""The arguments of `simulate`, read as `control.forced_response` reads its own."""

import warnings
from numbers import Real
from typing import NamedTuple

import control
import numpy as np

from ..arrays import Array, finite_array
from ..model.record import PlantRecord
from ..model.start import full_state
from .grid import Grid
from .scenario import Scenario
from .signals import losses, series, setpoint_rows, setpoint_series

#: The length of a run whose time points are not given, unless it settles sooner.
_OPEN_SAMPLES = 1000

#: Each argument's default, its aliases, and its spellings that python-control is phasing out.
_SPELLINGS = {
    "timepts": (None, ["T"], []),
    "inputs": (0.0, ["U"], ["u"]),
    "initial_state": (0.0, ["X0"], ["x0"]),
    "return_states": (None, ["return_x"], []),
}


class Arguments(NamedTuple):
    """What the user gave for a run."""

    timepts: object
    inputs: object
    initial_state: object
    disturbances: object
    noise: object
    setpoint: object
    initial_estimate: object
    lost: object


def read_scenario(
    plant: PlantRecord, constant: Array, tracked: list[str], given: Arguments, transpose: bool
) -> Scenario:
    """Return the run that was asked for. By default w is `constant`."""
    signals = {
        name: finite_array(0.0 if getattr(given, name) is None else getattr(given, name), name)
        for name in ("inputs", "disturbances", "noise", "lost")
    }
    signals = {name: signal.T if transpose else signal for name, signal in signals.items()}
    wanted = {} if given.setpoint is None else setpoint_rows(given.setpoint, tracked, transpose)

    lengths = [each.shape[-1] for each in (*signals.values(), *wanted.values()) if each.ndim]
    if given.timepts is not None:
        grid = Grid.checked(given.timepts, plant.dt, transpose)
    else:
        grid = Grid.regular(max(lengths[0], 1) if lengths else _OPEN_SAMPLES, plant.dt)
    count, under_way = len(grid.times), plant.nstates - plant.own_states

    added = series("inputs", signals["inputs"], plant.ninputs, count)
    size, spared = plant.disturbance_map.shape[1], under_way * (plant.disturbance_matrix is None)
    pushes = series("disturbances", signals["disturbances"], size, count, spared)
    size, spared = (len(plant.C), 0) if plant.observer else (plant.nstates, under_way)
    noise = series("noise", signals["noise"], size, count, spared)
    state, error = _start(plant, given.initial_state, given.initial_estimate)
    return Scenario(
        grid,
        state,
        grid.interpolated(added),
        grid.held(pushes + constant if given.disturbances is None else pushes),
        grid.held(noise),
        until_settled=given.timepts is None and not lengths,
        setpoints=grid.held(setpoint_series(wanted, tracked, count)) if wanted else None,
        first_error=error,
        lost=None if given.lost is None else grid.held(losses(signals["lost"], count)),
    )


def resolve_aliases(named: dict[str, object], aliased: dict[str, object]) -> dict[str, object]:
    """Return the arguments that have aliases, each under its own name."""
    values, aliased = {}, dict(aliased)
    for name, (default, aliases, legacy) in _SPELLINGS.items():
        spellings = [alias for alias in aliases + legacy if alias in aliased]
        value = named[name]
        untouched = value is default or (isinstance(value, Real) and value == default)
        if len(spellings) + (not untouched) > 1:
            raise TypeError(f"simulate got multiple values for {name}, also as {spellings[-1]}")
        if spellings and spellings[0] in legacy:
            message = f"alias `{spellings[0]}` is legacy name; use `{name}` instead"
            warnings.warn(message, PendingDeprecationWarning, stacklevel=3)
        values[name] = aliased.pop(spellings[0]) if spellings else value
    if aliased:
        raise TypeError(f"simulate got unrecognized keywords: {', '.join(aliased)}")
    return values


def _start(plant: PlantRecord, state: object, estimate: object) -> tuple[Array, Array | None]:
    """Return the first state with its added states, and the error of its estimate."""
    first, own = _state(plant, state, "initial_state", plant.nstates), plant.own_states
    if estimate is None:
        return full_state(plant, first), None
    if not plant.observer:
        raise ValueError(
            "initial_estimate needs a plant with an observer; design for plant.with_observer(...), "
            "or give the error of the measured state as `noise`"
        )
    guess = _state(plant, estimate, "initial_estimate", own)
    if len(first) == len(guess) and not np.array_equal(first[own:], guess[own:]):
        raise ValueError(
            f"initial_estimate differs from initial_state in {plant.state_labels[own:]}, which are "
            "past inputs and known exactly; leave them out of initial_estimate"
        )
    first = full_state(plant, np.append(first, guess[len(first) :]))
    return first, np.pad(first[:own] - guess[:own], (0, plant.nstates - own))


def _state(plant: PlantRecord, value: object, name: str, filled: int) -> Array:
    """Return a state with or without the added ones. A number stands for `filled` states."""
    state, n, own = finite_array(value, name), plant.nstates, plant.own_states
    if not state.ndim:
        return np.full(filled, state)
    if state.shape not in ((n,), (n, 1), (own,), (own, 1)):
        shorter = f" or for the first {own}" if own < n else ""
        raise control.ControlDimension(
            f"{name} must be a number or have shape ({n},), one value for each of "
            f"{plant.state_labels}{shorter}, but has shape {state.shape}"
        )
    return state.ravel()
