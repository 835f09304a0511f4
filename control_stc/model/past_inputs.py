"""Past inputs as states, which delays, retries and rate limits add after the plant's own."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array, Mask
from ..constraints import plain_bounds
from ..geometry.polyhedron import Polyhedron, support
from .discrete import DiscretePlant
from .error_bounds import Image

#: The most past inputs that a predictor or a file takes. A plant's matrices hold them all.
MOST_ADDED = 1000

_Plant = TypeVar("_Plant", bound=DiscretePlant)


def delayed(plant: _Plant, steps: int) -> _Plant:
    """Return the plant whose inputs pass through `steps` more states, oldest first."""
    if not steps:
        return plant
    plant = with_past_inputs(plant, steps - _has_idle_input(plant))
    n, m = plant.B.shape
    first = n - steps * m

    def delay(rows: Array) -> Array:
        """Move the columns of u, in rows on [x; u], to the input sent `steps` samples ago."""
        return np.hstack([rows[:, :first], rows[:, n:], np.zeros((len(rows), steps * m))])

    dynamics, outputs = _dynamics(plant), delay(_outputs(plant))
    dynamics[:first], mixed = delay(dynamics[:first]), plant.mixed_constraints
    return replace(
        plant,
        A=dynamics[:, :n],
        B=dynamics[:, n:],
        C=outputs[:, :n],
        D=outputs[:, n:],
        mixed_constraints=Polyhedron(delay(mixed.H), mixed.h),
    )


def rate_limited(plant: _Plant, rates: Polyhedron) -> _Plant:
    """Return the plant with the last input as a state, and u - u@1 within these limits too."""
    if old := plant.rate_limits:
        rates = Polyhedron(np.vstack([old.H, rates.H]), np.append(old.h, rates.h))
    return replace(with_past_inputs(plant, 0 if plant.delay else 1), rate_limits=rates)


def common_delay(plant: DiscretePlant) -> int:
    """Return how many samples pass before an input matters to any state, output or limit.

    It is 0 unless the added states are an exact shift, free of disturbance and noise. Rate limits
    do not count, since they are the same for the input sent and for the input that acts.
    """
    if not plant.delay or not plant.own_states or not _is_shift(plant) or _disturbed(plant).any():
        return 0
    own, m, (states, held, _) = plant.own_states, plant.ninputs, plant.origin
    noisy = plant.noise_bounds and np.array(plain_bounds(plant.noise_bounds))[:, own:].any()
    if noisy or not np.array_equal(states[own:], np.tile(held, plant.delay)):
        return 0
    mixed = plant.mixed_constraints
    limits = np.pad(plant.state_constraints.H[~_repeat_input_limits(plant)], ((0, 0), (0, m)))
    users = np.vstack([_dynamics(plant)[:own], _outputs(plant), mixed.H[mixed.h < np.inf], limits])
    newest = np.flatnonzero(users[:, own:].any(axis=0)).max(initial=0) // m
    # With several dead times, an output can show an input before a state does. That input stays a
    # state like the older ones, since it would give the plant a D that its process does not have.
    shown = newest and plant.C[:, own + newest * m :].any()
    return plant.delay - int(newest + shown)


def without_delay(plant: _Plant, steps: int) -> _Plant:
    """Undo `delayed`, for at most the `common_delay`. Rate limits and retries are left out too."""
    if not steps:
        return plant
    n, m = plant.nstates - steps * plant.ninputs, plant.ninputs
    states, mixed, point = plant.state_constraints, plant.mixed_constraints, plant.operating_point
    # A state constraint on the input that acts now involves u, so it becomes a mixed one.
    on_inputs = states.H[:, n:].any(axis=1)
    moved = on_inputs & ~_repeat_input_limits(plant)
    if noise := plant.noise_bounds:
        kept = noise.H[:, :n].any(axis=1)
        noise = Polyhedron(noise.H[kept, :n], noise.h[kept])
    matrix, own = plant.disturbance_matrix, plant.own_states
    return replace(
        plant,
        A=plant.A[:n, :n].copy(),
        B=plant.A[:n, n : n + m].copy(),
        C=plant.C[:, :n].copy(),
        D=plant.C[:, n : n + m].copy(),
        state_labels=plant.state_labels[:own] + plant.under_way(plant.delay - steps),
        delay=plant.delay - steps,
        state_constraints=Polyhedron(states.H[~on_inputs, :n], states.h[~on_inputs]),
        mixed_constraints=Polyhedron(
            np.vstack([mixed.H[:, : n + m], states.H[moved, : n + m]]),
            np.append(mixed.h, states.h[moved]),
        ),
        operating_point=point and point._replace(states=point.states[:n]),
        disturbance_matrix=None if matrix is None else matrix[:n],
        noise_bounds=noise,
        rate_limits=None,
        retries=0,
    )


def count_past_inputs(states: list[str], inputs: list[str]) -> int:
    """Return how many samples of past inputs the last names among the states stand for."""
    steps, rest, m = 0, len(states), len(inputs)
    while rest >= m and states[rest - m : rest] == [f"{label}@{steps + 1}" for label in inputs]:
        steps, rest = steps + 1, rest - m
    return steps


def check_added_states(plant: DiscretePlant) -> None:
    """Raise unless the added states are what rate limits, retries and an observer rest on."""
    if not (plant.rate_limits or plant.retries or plant.observer):
        return
    (n, m), own = plant.B.shape, plant.own_states
    early = np.vstack([_dynamics(plant)[:own], _outputs(plant)])[:, n + m - plant.retries * m :]
    if (
        not own
        or plant.delay < max(plant.retries, bool(plant.rate_limits))
        or (plant.observer and len(plant.observer.gain) != own)
        or not _is_shift(plant)
        or early.any()
    ):
        raise ValueError(
            f"the states that hold past inputs, named like {plant.input_labels[0]}@1, were renamed "
            "or edited. Make such changes before with_delay, with_rate_limits, with_retries and "
            "with_observer."
        )
    for index in np.flatnonzero(_disturbed(plant)):
        raise ValueError(
            f"the disturbance acts on {plant.state_labels[own + index]}, which is a past input and "
            "known exactly. Declare the disturbance before the plant gains such states."
        )


def _dynamics(plant: DiscretePlant) -> Array:
    return np.hstack([plant.A, plant.B])


def _outputs(plant: DiscretePlant) -> Array:
    return np.hstack([plant.C, plant.D])


def _is_shift(plant: DiscretePlant) -> bool:
    """Whether each added state takes the value of the next newer input, and nothing else."""
    own, rows = plant.own_states, _dynamics(plant)[plant.own_states :]
    ones = rows.diagonal(own + plant.ninputs) == 1
    return bool(ones.all()) and np.count_nonzero(rows) == len(rows)


def _disturbed(plant: DiscretePlant) -> Mask:
    """Tell for each added state whether the disturbance acts on it."""
    if plant.disturbance_bounds is None:
        return np.zeros(plant.nstates - plant.own_states, dtype=bool)
    rows, origin = plant.disturbance_map[plant.own_states :], plant.disturbance_origin
    pushes = Image.of(np.eye(len(origin)), plant.disturbance_bounds, origin)
    return np.logical_or(pushes.support(rows) != 0, pushes.support(-rows) != 0)


def _repeat_input_limits(plant: DiscretePlant) -> Mask:
    """Tell for each state constraint whether it is on one past input, and U implies it."""
    states, inputs, own = plant.state_constraints, plant.input_constraints, plant.own_states
    by_age = states.H[:, own:].reshape(len(states.h), plant.delay, plant.ninputs)
    single = (by_age.any(axis=2).sum(axis=1) == 1) & ~states.H[:, :own].any(axis=1)
    rows, places = np.unique(by_age[single].sum(axis=1), axis=0, return_inverse=True)
    # A copy of one of U's rows must count as implied, whatever an LP's rounding says.
    copies = np.where((rows[:, None] == inputs.H).all(axis=2), inputs.h, np.inf)
    reach = np.minimum(support(inputs, rows), copies.min(axis=1, initial=np.inf))
    implied = states.h == np.inf
    implied[single] = reach[places.ravel()] <= states.h[single]
    return implied


def _has_idle_input(plant: DiscretePlant) -> bool:
    """Whether the last input is a state only for the rate limits, so that a delay can reuse it."""
    last = slice(plant.own_states, plant.nstates)
    users = plant.A, plant.C, plant.mixed_constraints.H
    alone = plant.rate_limits and plant.delay == 1 and not plant.retries
    return bool(alone) and not any(rows[:, last].any() for rows in users)


def with_past_inputs(plant: _Plant, count: int) -> _Plant:
    """Return the plant with `count` more past inputs as states, on which nothing depends."""
    if not count:
        return plant
    (n, m), added = plant.B.shape, count * plant.ninputs
    first = plant.own_states if _has_idle_input(plant) else n

    def widened(rows: Array) -> Array:
        return np.insert(rows, [first] * added, 0.0, axis=1)

    # At each sample, every past input takes the value of the next newer one, and the newest of u.
    shift = np.eye(n + added - first, n + added + m, first + m)
    dynamics = np.vstack([widened(_dynamics(plant)[:first]), shift])
    point, mixed = plant.operating_point, plant.mixed_constraints
    noise, zeros = plant.noise_bounds, np.zeros(added)
    return replace(
        plant,
        A=dynamics[:, : n + added],
        B=dynamics[:, n + added :],
        C=widened(plant.C),
        state_labels=plant.state_labels[: plant.own_states] + plant.under_way(plant.delay + count),
        delay=plant.delay + count,
        state_constraints=_product(plant.state_constraints, *[plant.input_constraints] * count),
        mixed_constraints=Polyhedron(widened(mixed.H), mixed.h),
        operating_point=point
        and point._replace(states=np.append(point.states, [point.inputs] * count)),
        disturbance_matrix=(
            None
            if plant.disturbance_bounds is None
            else np.pad(plant.disturbance_map, ((0, added), (0, 0)))
        ),
        noise_bounds=noise and _product(noise, Polyhedron.from_bounds(zeros, zeros)),
        noise_matrix=None if plant.noise_matrix is None else np.pad(plant.noise_matrix, (0, added)),
        constant=None if plant.constant is None else np.append(plant.constant, zeros),
    )


def _product(*parts: Polyhedron) -> Polyhedron:
    return Polyhedron(block_diag(*(p.H for p in parts)), np.concatenate([p.h for p in parts]))
