"""The observer's transform: from a plant with an observer to the plant that its estimate obeys."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from .. import tolerances
from ..arrays import Array, lengths
from ..errors import DesignError
from ..geometry.polyhedron import Polyhedron, support
from .discrete import DiscretePlant, most_tightened, rows_to_tighten, tightened
from .limits import DisturbanceInputs
from .sensor import Image, ObserverDynamics, Sensor

_Plant = TypeVar("_Plant", bound=DiscretePlant)


def observer_dynamics(plant: DiscretePlant, sensor: Sensor) -> ObserverDynamics:
    """Return the observer that the sensor runs on this plant."""
    (noise, gain, first), own, known = sensor, plant.own_states, plant.known_disturbance
    L = np.pad(gain, ((0, plant.nstates - own), (0, 0)))
    M = plant.disturbance_map[:, plant.measured_columns]
    return ObserverDynamics(
        F=plant.A - L @ plant.C,
        G=plant.B - L @ plant.D,
        L=L,
        M=M,
        constant=plant.affine_term(known)
        - L @ plant.output_offset
        - M @ known[plant.measured_columns],
        first=Image.of(np.eye(own), first),
        pushes=(
            Image.of(unmeasured_map(plant), plant.disturbance_bounds, known),
            Image.of(-gain, noise),
        ),
    )


def unmeasured_map(plant: DiscretePlant) -> Array:
    """Return E for the plant's own states, with zeros for the disturbances that are measured."""
    matrix = plant.disturbance_map[: plant.own_states].copy()
    matrix[:, plant.measured_columns] = 0.0
    return matrix


def hidden_load(plant: DiscretePlant) -> str | None:
    """Return a warning if a constant disturbance shows in the outputs but not in the estimate."""
    if plant.observer is None or plant.disturbance_bounds is None:
        return None
    own, gain, axes = plant.own_states, plant.observer.gain, np.eye(len(plant.known_disturbance))
    widths = support(plant.disturbance_bounds, axes) + support(plant.disturbance_bounds, -axes)
    C, E = plant.C[:, :own], unmeasured_map(plant) * widths
    innovations = C @ np.linalg.solve(np.eye(own) - plant.A[:own, :own] + gain @ C, E)
    shown, passed = (
        np.linalg.matrix_rank(rows / lengths(rows)[:, None], tolerances.NO_SLOPE)
        for rows in (innovations, gain @ innovations)
    )
    if passed >= shown:
        return None
    return (
        "the observer's gain ignores what some constant disturbance does to the outputs, so the "
        "estimate does not show it, and its offset remains. Leave out with_observer's `gain`."
    )


def estimate_plant(plant: _Plant, observer: ObserverDynamics) -> _Plant:
    """Return the plant whose state is the estimate, which the controller knows exactly.

    Its limits are the true state's, tightened by the observer's error. Its w is the innovation
    y - ŷ, which enters through L, and then the measured disturbances. Under a known load, w has a
    last entry for a change of that load, which is always 0.
    """
    assert plant.observer is not None
    outputs, noise, known = len(plant.C), plant.observer.noise_bounds, plant.known_disturbance
    axes = np.vstack([np.eye(outputs), -np.eye(outputs)])
    errors = observer.error_support(np.vstack([rows_to_tighten(plant), plant.C, -plant.C]))
    # Each entry of `sides` holds upper bounds of some of w, and then minus their lower bounds.
    sides = [np.maximum(errors[-len(axes) :] + support(noise, axes), 0.0)]
    columns, origin = [observer.L], [np.zeros(outputs)]
    if plant.disturbance_bounds and plant.measured:
        chosen = np.eye(len(known))[plant.measured_columns]
        sides.append(support(plant.disturbance_bounds, np.vstack([chosen, -chosen])))
        columns.append(observer.M)
        origin.append(known[plant.measured_columns])
    if plant.has_load:
        sides.append(np.zeros(2))
        columns.append(plant.disturbance_map @ (known - plant.disturbance_origin))
        origin.append(np.zeros(1))
    upper, below = np.hstack([side.reshape(2, -1) for side in sides])
    labels = [f"w[{index}]" for index in range(len(upper))]
    estimate = replace(
        tightened(plant, errors[: -len(axes)], "the observer's error"),
        disturbance_bounds=Polyhedron.from_bounds(-below, upper),
        disturbance_matrix=np.column_stack(columns),
        disturbance_inputs=DisturbanceInputs(labels, [], np.concatenate(origin)),
        measured=tuple(range(outputs, outputs + len(plant.measured))),
        constant=plant.affine_term(known),
        observer=None,
    )
    if estimate.joint_limits.is_empty and not plant.joint_limits.is_empty:
        raise DesignError(
            f"the observer's error leaves no room inside the limit {most_tightened(estimate)}. "
            "Widen that limit, declare less noise, disturbance or first error, measure more, or "
            "give another gain."
        )
    return estimate
