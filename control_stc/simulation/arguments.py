"""The arguments of `simulate`, read as `control.forced_response` reads its own."""

import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import control
import numpy as np

from ..arrays import Array, finite_array
from ..geometry.polyhedron import Polyhedron
from ..model.record import PlantRecord
from .grid import Grid

#: The length of a run whose time points are not given, unless it settles sooner.
_OPEN_SAMPLES = 1000

#: Each argument's default, its aliases, and its spellings that python-control is phasing out.
_SPELLINGS = {
    "timepts": (None, ["T"], []),
    "inputs": (0.0, ["U"], ["u"]),
    "initial_state": (0.0, ["X0"], ["x0"]),
    "return_states": (None, ["return_x"], []),
}


@dataclass(frozen=True, eq=False)
class Scenario:
    """What happens to the loop. Signals have one sample a row."""

    grid: Grid
    initial_state: Array
    inputs: Array
    disturbances: Array
    noise: Array
    until_settled: bool = False


def read_arguments(
    plant: PlantRecord,
    constant: Array,
    named: dict[str, Any],
    aliased: dict[str, Any],
    transpose: bool,
    disturbances: object,
    noise: object,
) -> tuple[Scenario, bool]:
    """Return the scenario, and whether unpacking the response gives the states."""
    named = _resolve_aliases(named, dict(aliased))
    # Each signal's size, and how many of its last entries belong to inputs under way.
    under_way = plant.delay * plant.ninputs
    sizes = (
        (plant.ninputs, 0),
        (plant.disturbance_map.shape[1], under_way if plant.disturbance_matrix is None else 0),
        (plant.nstates, under_way),
    )
    given = {"inputs": named["inputs"], "disturbances": disturbances, "noise": noise}
    signals = {name: finite_array(0.0 if v is None else v, name) for name, v in given.items()}
    signals = {name: signal.T if transpose else signal for name, signal in signals.items()}

    lengths = [signal.shape[-1] for signal in signals.values() if signal.ndim]
    if named["timepts"] is not None:
        grid = Grid.checked(named["timepts"], plant.dt, transpose)
    else:
        grid = Grid.regular(max(lengths[0], 1) if lengths else _OPEN_SAMPLES, plant.dt)
    added, pushes, errors = (
        _series(name, signal, *size, len(grid.times))
        for (name, signal), size in zip(signals.items(), sizes, strict=True)
    )
    if disturbances is None:
        pushes = pushes + constant
    scenario = Scenario(
        grid,
        _initial_state(named["initial_state"], plant.state_labels),
        grid.interpolated(added),
        grid.held(pushes),
        grid.held(errors),
        until_settled=named["timepts"] is None and not lengths,
    )
    _warn_beyond(
        "disturbances", pushes, constant, plant.disturbance_bounds, "disturbance_bounds", grid
    )
    _warn_beyond("noise", errors, 0.0, plant.noise_bounds, "noise_bounds", grid)
    return_x = named["return_states"]
    default = control.config.defaults["forced_response.return_x"]
    return scenario, default if return_x is None else return_x


def _resolve_aliases(named: dict[str, Any], aliased: dict[str, Any]) -> dict[str, Any]:
    values = {}
    for name, (default, aliases, legacy) in _SPELLINGS.items():
        spellings = [alias for alias in aliases + legacy if alias in aliased]
        value = named[name]
        untouched = value is default or (isinstance(value, Real) and value == default)
        if len(spellings) + (not untouched) > 1:
            raise TypeError(f"simulate got multiple values for {name}, also as {spellings[-1]}")
        if spellings and spellings[0] in legacy:
            message = f"alias `{spellings[0]}` is legacy name; use `{name}` instead"
            warnings.warn(message, PendingDeprecationWarning, stacklevel=4)
        values[name] = aliased.pop(spellings[0]) if spellings else value
    if aliased:
        raise TypeError(f"simulate got unrecognized keywords: {', '.join(aliased)}")
    return values


def _series(name: str, signal: Array, size: int, spared: int, count: int) -> Array:
    """Return a signal with one time point a row. Its last `spared` entries are 0 unless given."""
    if signal.shape == (size, count):
        return signal.T
    own = size - spared
    if signal.ndim and signal.shape != (own, count) and (own, signal.shape) != (1, (count,)):
        raise control.ControlDimension(
            f"{name} must be a number or have shape ({own}, {count}), one row a signal and one "
            f"column a time point (the reverse with transpose=True), but has shape {signal.shape}"
        )
    series = np.broadcast_to(signal, (own, count)).T
    return np.pad(series, ((0, 0), (0, spared))) if spared else series


def _initial_state(value: object, labels: list[str]) -> Array:
    state, size = finite_array(value, "initial_state"), len(labels)
    if state.shape not in ((), (size,), (size, 1)):
        raise control.ControlDimension(
            f"initial_state must be a number or have shape ({size},), one value for each of "
            f"{labels}, but has shape {state.shape}"
        )
    return np.broadcast_to(state.ravel(), size)


def _warn_beyond(
    name: str,
    signal: Array,
    rest: Array | float,
    bounds: Polyhedron | None,
    argument: str,
    grid: Grid,
) -> None:
    beyond = (signal != rest).any(axis=1)
    if bounds is not None and beyond.any():
        beyond &= ~bounds.contains(signal)
    if beyond.any():
        declared = f"the declared {argument}" if bounds else f"0, with no {argument} declared,"
        warnings.warn(
            f"the simulated {name} went beyond {declared} at t = {grid.times[beyond.argmax()]:g}, "
            "so the guarantee does not cover this run",
            stacklevel=4,
        )
