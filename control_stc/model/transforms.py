"""The matrices and constraints of a plant after sampling, with added states, or less disturbed."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, expm, matrix_balance

from ..arrays import Array
from ..geometry.polyhedron import Polyhedron
from .estimator import Image
from .record import PlantRecord
from .sensor import Sensor


def held_response(A: Array, inputs: Array, period: float) -> tuple[Array, Array]:
    """Return the zero-order hold of (A, inputs), accurate also where units differ widely."""
    size, count = inputs.shape
    whole = np.block([[A, inputs], [np.zeros((count, size + count))]]) * period
    # Powers of two change no digit. The inputs' columns are scaled down to the size of A.
    _, (scale, _) = matrix_balance(A, permute=False, separate=True)
    reach = np.abs(whole[:size, size:] / scale[:, None]).max(axis=0, initial=0.0)
    scale = np.append(scale, 2.0 ** -np.frexp(reach)[1])
    with np.errstate(over="ignore", invalid="ignore"):
        sampled = expm(whole * scale / scale[:, None]) / scale * scale[:, None]
    if not np.isfinite(sampled).all():
        raise ValueError(f"the state overflows within one sample of {period:g}; sample faster")
    return sampled[:size, :size], sampled[:size, size:]


def delayed(plant: PlantRecord, steps: int) -> PlantRecord:
    """Return the plant whose inputs pass through `steps` more states, oldest first."""
    if not steps:
        return plant
    plant = _with_past_inputs(plant, steps - _has_idle_input(plant))
    n, m = plant.B.shape
    first = n - steps * m

    def delay(rows: Array) -> Array:
        """Move the columns of u, in rows on [x; u], to the input sent `steps` samples ago."""
        return np.hstack([rows[:, :first], rows[:, n:], np.zeros((len(rows), steps * m))])

    dynamics, outputs = np.hstack([plant.A, plant.B]), delay(np.hstack([plant.C, plant.D]))
    dynamics[:first], mixed = delay(dynamics[:first]), plant.mixed_constraints
    return replace(
        plant,
        A=dynamics[:, :n],
        B=dynamics[:, n:],
        C=outputs[:, :n],
        D=outputs[:, n:],
        mixed_constraints=Polyhedron(delay(mixed.H), mixed.h),
    )


def rate_limited(plant: PlantRecord, rates: Polyhedron) -> PlantRecord:
    """Return the plant with the last input as a state, and u - u@1 within these limits too."""
    if old := plant.rate_limits:
        rates = Polyhedron(np.vstack([old.H, rates.H]), np.append(old.h, rates.h))
    return replace(_with_past_inputs(plant, 0 if plant.delay else 1), rate_limits=rates)


def check_added_states(plant: PlantRecord) -> None:
    """Raise unless the added states are what rate limits, retries and an observer rest on."""
    if not (plant.rate_limits or plant.retries or plant.observer):
        return
    (n, m), own = plant.B.shape, plant.own_states
    dynamics, outputs = np.hstack([plant.A, plant.B]), np.hstack([plant.C, plant.D])
    early = np.vstack([dynamics[:own], outputs])[:, n + m - plant.retries * m :]
    if (
        not own
        or plant.delay < max(plant.retries, bool(plant.rate_limits))
        or (plant.observer and len(plant.observer.gain) != own)
        or not np.array_equal(dynamics[own:], np.eye(n + m)[own + m :])
        or early.any()
    ):
        raise ValueError(
            f"the states that hold past inputs, named like {plant.input_labels[0]}@1, were renamed "
            "or edited. Make such changes before with_delay, with_rate_limits, with_retries and "
            "with_observer."
        )
    pushes = Image.of(
        plant.disturbance_map[own:], plant.disturbance_bounds, plant.disturbance_origin
    )
    axes = np.eye(n - own)
    for index in np.flatnonzero((pushes.support(axes) != 0) | (pushes.support(-axes) != 0)):
        raise ValueError(
            f"the disturbance acts on {plant.state_labels[own + index]}, which is a past input and "
            "known exactly. Declare the disturbance before the plant gains such states."
        )


def less_disturbed(plant: PlantRecord, share: float) -> PlantRecord:
    """Return the plant with this share of its noise, and of its disturbance about the constant."""

    def scaled(region: Polyhedron) -> Polyhedron:
        return Polyhedron(region.H, share * region.h)

    plant = plant.declared
    pushes, noise, sensor = plant.disturbance_bounds, plant.noise_bounds, plant.observer
    if pushes:
        fixed = (1 - share) * pushes.H @ plant.known_disturbance
        pushes = Polyhedron(pushes.H, share * pushes.h + fixed)
    if sensor:
        first = sensor.initial_error_bounds
        sensor = Sensor(scaled(sensor.noise_bounds), sensor.gain, first and scaled(first))
    noise = noise and scaled(noise)
    return replace(plant, disturbance_bounds=pushes, noise_bounds=noise, observer=sensor)


def _has_idle_input(plant: PlantRecord) -> bool:
    """Whether the last input is a state for the rate limits' sake alone."""
    last = slice(plant.own_states, plant.nstates)
    users = plant.A, plant.C, plant.mixed_constraints.H
    alone = plant.rate_limits and plant.delay == 1 and not plant.retries
    return bool(alone) and not any(rows[:, last].any() for rows in users)


def _with_past_inputs(plant: PlantRecord, count: int) -> PlantRecord:
    """Return the plant with `count` more past inputs as states, on which nothing depends."""
    if not count:
        return plant
    (n, m), added = plant.B.shape, count * plant.ninputs
    first = plant.own_states if _has_idle_input(plant) else n

    def widened(rows: Array) -> Array:
        return np.insert(rows, [first] * added, 0.0, axis=1)

    # Over [x; the past inputs; u], each input moves up one place.
    shift = np.eye(n + added + m)[first + m :]
    dynamics = np.vstack([widened(np.hstack([plant.A, plant.B])[:first]), shift])
    point, mixed = plant.operating_point, plant.mixed_constraints
    exact = Polyhedron.from_bounds(np.zeros(added), np.zeros(added))
    return replace(
        plant,
        A=dynamics[:, : n + added],
        B=dynamics[:, n + added :],
        C=widened(plant.C),
        state_labels=plant.state_labels[: plant.own_states] + plant.under_way(plant.delay + count),
        state_constraints=_product(plant.state_constraints, *[plant.input_constraints] * count),
        mixed_constraints=Polyhedron(widened(mixed.H), mixed.h),
        operating_point=point
        and point._replace(states=np.append(point.states, [point.inputs] * count)),
        disturbance_matrix=(
            None
            if plant.disturbance_bounds is None
            else np.pad(plant.disturbance_map, ((0, added), (0, 0)))
        ),
        noise_bounds=None if plant.noise_bounds is None else _product(plant.noise_bounds, exact),
    )


def _product(*parts: Polyhedron) -> Polyhedron:
    return Polyhedron(block_diag(*(p.H for p in parts)), np.concatenate([p.h for p in parts]))
