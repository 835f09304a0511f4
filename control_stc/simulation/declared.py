"""Warnings for a run whose signals go beyond what the plant declares."""

import warnings

import numpy as np

from ..arrays import Array
from ..geometry.polyhedron import Polyhedron
from ..model.estimation.dynamics import ObserverDynamics
from ..model.record import PlantRecord
from .scenario import Scenario

#: The iterations of Gilbert's algorithm, which nears the reachable error closest to a given one.
_STEPS = 12


def warn_beyond(plant: PlantRecord, constant: Array, scenario: Scenario) -> None:
    """Warn of each signal that the guarantee does not cover, at the caller of `simulate`."""
    noise = plant.observer.noise_bounds if plant.observer else plant.noise_bounds
    causes = []
    for name, signal, rest, bounds, argument in (
        ("disturbances", scenario.disturbances, constant, plant.disturbance_bounds, "disturbance"),
        ("noise", scenario.noise, 0.0, noise, "noise"),
    ):
        beyond = (signal != rest).any(axis=1)
        if bounds is not None and beyond.any():
            beyond &= ~bounds.contains(signal)
        if beyond.any():
            declared = f"the declared {argument}_bounds"
            declared = declared if bounds else f"0, with no {argument}_bounds declared,"
            time = scenario.grid.sample_times()[beyond.argmax()]
            causes.append(f"the simulated {name} went beyond {declared} at t = {time:g}")
    error = scenario.first_error
    if plant.observer and plant.estimator and error is not None and error.any():
        own, first = plant.own_states, plant.observer.initial_error_bounds
        # The error is a difference of two states, whose rounding must not cause a warning.
        rounding = 4 * np.spacing(np.abs(scenario.initial_state[:own]))
        error = np.sign(error[:own]) * np.maximum(np.abs(error[:own]) - rounding, 0.0)
        if not _may_be_first(plant.estimator, first, error):
            declared = "the errors that the observer can reach from zero"
            declared = "the declared initial_error_bounds" if first else declared
            causes.append(f"initial_state less initial_estimate is beyond {declared}")
    for cause in causes:
        warnings.warn(f"{cause}, so the guarantee does not cover this run", stacklevel=3)


def _may_be_first(estimator: ObserverDynamics, declared: Polyhedron | None, error: Array) -> bool:
    """Return False only for a first error that the guarantee certainly does not cover.

    With none declared, it covers the errors that the observer can reach from zero. That set is
    known only by its support function, so Gilbert's algorithm seeks a plane that separates the
    error from it.
    """
    if declared is not None:
        return bool(declared.contains(error))
    sizes = np.abs(estimator.error_bounds).max(axis=0)
    if (np.abs(error) > sizes).any():
        return False
    weights, nearest, normals = np.where(sizes > 0, sizes, np.inf) ** -2, 0 * error, []
    for _ in range(_STEPS):
        normals.append(weights * (error - nearest))
        way = estimator.reached_error(normals[-1]) - nearest
        nearest = nearest + way * np.clip(normals[-1] @ way / (weights @ way**2 or 1.0), 0, 1)
    rows = np.array(normals)
    return bool((rows @ error <= estimator.error_support(rows)).all())
