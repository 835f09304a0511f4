"""The arguments of `simulate`, read as `control.forced_response` reads its own, and the warnings
for signals that go beyond what the plant declares.
"""

import warnings
from numbers import Real
from typing import NamedTuple

import control
import numpy as np

from ..arrays import Array, Mask, finite_array, in_order
from ..errors import GuaranteeWarning
from ..model.channel import full_state
from ..model.record import PlantRecord
from .actual import ActualPlant
from .dynamics import LinearDynamics
from .scenario import Grid, Scenario
from .signals import flags, read_signal, series, setpoint_rows, time_lengths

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
    missing: object
    actual: ActualPlant | None


def read_scenario(
    plant: PlantRecord, constant: Array, tracked: list[str], given: Arguments, transpose: bool
) -> Scenario:
    """Return the run that was asked for. By default w is `constant`."""
    labels = {
        "inputs": plant.input_labels,
        "disturbances": plant.disturbance_labels,
        "noise": plant.sensing.labels,
        "lost": ["lost"],
        "missing": plant.sensing.labels[: len(plant.sensing.rows)],
    }
    signals = {
        name: read_signal(getattr(given, name), labels[name], name, transpose) for name in labels
    }
    wanted = {} if given.setpoint is None else setpoint_rows(given.setpoint, tracked, transpose)

    lengths = [size for signal in (*signals.values(), wanted) for size in time_lengths(signal)]
    if given.timepts is not None:
        grid = Grid.checked(given.timepts, plant.dt, transpose)
    else:
        grid = Grid.regular(max(lengths[0], 1) if lengths else _OPEN_SAMPLES, plant.dt)
    count, under_way = len(grid.times), plant.nstates - plant.own_states

    def rows(name: str, default: Array | float = 0.0, optional: int = 0) -> Array:
        return series(name, signals[name], labels[name], count, default, optional)

    def lost(name: str) -> Mask:
        return grid.held(flags(name, signals[name], labels[name], count))

    added = rows("inputs")
    pushes = rows("disturbances", constant, under_way * (plant.disturbance_matrix is None))
    noise = rows("noise", 0.0, len(plant.sensing.labels) - len(plant.sensing.rows))
    first, actual_state = given.initial_state, None
    if given.actual:
        if (pushes != plant.disturbance_origin).any():
            given.actual.check_disturbed("plant")
        first, actual_state = _split_start(plant, given.actual, first, given.initial_estimate)
    state, error = _start(plant, first, given.initial_estimate)
    return Scenario(
        grid,
        state,
        grid.interpolated(added),
        grid.held(pushes),
        grid.held(noise),
        until_settled=given.timepts is None and not lengths,
        setpoints=grid.held(series("the setpoint", wanted, tracked, count, np.nan))
        if wanted
        else None,
        first_error=error,
        lost=None if given.lost is None else lost("lost")[:, 0],
        missing=None if given.missing is None else lost("missing"),
        actual=given.actual,
        actual_state=actual_state,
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


def _split_start(
    plant: PlantRecord, actual: ActualPlant, state: object, estimate: object
) -> tuple[object, Array | None]:
    """Return the declared plant's first state, and the actual plant's if that one was given.

    It is given where the actual plant has other states, and `state` has as many entries. The
    observer then starts at `estimate`, or at the operating point.
    """
    if actual.states is not None:
        return state, None
    labels = actual.system.states
    given = finite_array(in_order(state, labels, "initial_state"), "initial_state")
    linear = isinstance(actual.system.dynamics, LinearDynamics)
    if (given.ndim and given.size == len(labels)) or not (linear or given.ndim):
        first = plant.origin.states if estimate is None else estimate
        return first, np.full(len(labels), given.ravel())
    if not linear:
        raise control.ControlDimension(
            f"initial_state needs one value for each state of `plant`, {labels}, but has shape "
            f"{given.shape}; give the observer's first state as initial_estimate"
        )
    return state, None


def _start(plant: PlantRecord, state: object, estimate: object) -> tuple[Array, Array | None]:
    """Return the first state with its added states, and the error of its estimate."""
    first, own = _state(plant, state, "initial_state", plant.nstates), plant.own_states
    if estimate is None:
        return full_state(plant, first), None
    plant.sensing.check_first_estimate()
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
    n, own = plant.nstates, plant.own_states
    state = finite_array(in_order(value, plant.states_in(value, name), name), name)
    if not state.ndim:
        return np.full(filled, state)
    if state.shape not in ((n,), (n, 1), (own,), (own, 1)):
        shorter = f" or for the first {own}" if own < n else ""
        raise control.ControlDimension(
            f"{name} must be a number or have shape ({n},), one value for each of "
            f"{plant.state_labels}{shorter}, but has shape {state.shape}"
        )
    return state.ravel()


def warn_beyond(plant: PlantRecord, constant: Array, scenario: Scenario) -> None:
    """Warn of each signal that the guarantee does not cover, at the caller of `simulate`."""
    noise, causes = plant.sensing.noise_bounds, []
    bounded = scenario.noise * np.isnan(plant.sensing.noise_std)  # Gaussian noise passes any bound.
    for name, signal, rest, bounds, argument in (
        ("disturbances", scenario.disturbances, constant, plant.disturbance_bounds, "disturbance"),
        ("noise", bounded, 0.0, noise, "noise"),
    ):
        beyond = (signal != rest).any(axis=1)
        if bounds is not None and beyond.any():
            beyond &= ~bounds.contains(signal)
        if beyond.any():
            declared = f"the declared {argument}_bounds"
            declared = declared if bounds else f"0, with no {argument}_bounds declared,"
            time = scenario.grid.sample_times()[beyond.argmax()]
            causes.append(f"the simulated {name} went beyond {declared} at t = {time:g}")
    error, own = scenario.first_error, plant.own_states
    if error is not None and error.any():
        # The error is a difference of two states, whose rounding must not cause a warning.
        rounding = 4 * np.spacing(np.abs(scenario.initial_state[:own]))
        error = np.sign(error[:own]) * np.maximum(np.abs(error[:own]) - rounding, 0.0)
        if passed := plant.sensing.passed_bounds(error):
            causes.append(f"initial_state less initial_estimate is beyond {passed}")
    for cause in causes:
        warnings.warn(
            f"{cause}, so the guarantee does not cover this run", GuaranteeWarning, stacklevel=3
        )
