"""Sampling with dead times that need not be whole samples, exactly for held inputs.

A dead time of 2.4 samples lets the input sent 3 samples ago act for the first 0.4 of a sample, and
the one sent 2 samples ago for the rest. Both are past inputs of the sampled plant. The drives of a
plant are its inputs and then its disturbances, and all times in this file are in samples.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from control import ControlDimension, StateSpace
from scipy.linalg import block_diag, expm, matrix_balance

from .. import tolerances
from ..arrays import Array, Indices, as_matrix, finite_array, in_order, lengths
from ..geometry.polyhedron import Polyhedron
from .limits import Point
from .past_inputs import MOST_ADDED, with_past_inputs
from .record import PlantRecord


class _Realization(NamedTuple):
    """A continuous system ``x' = Ax + B d``, ``y = Cx``, where d holds the drives."""

    A: Array
    B: Array
    C: Array


def with_dead_time(plant: PlantRecord, A: Array, drives: Array, delay: object) -> PlantRecord:
    """Return the sampled plant with dead times, given the continuous A and [B, E] behind it."""
    times = _dead_times(plant, delay, drives.shape[1])
    system, m = _Realization(A * plant.dt, drives * plant.dt, plant.C), plant.ninputs
    direct = np.pad(plant.D, ((0, 0), (0, drives.shape[1] - m)))
    lags = times
    early: dict[tuple[int, int], Array] = {}
    if times.ndim == 2:
        plant, (system, lags, early) = _without_states(plant), _realized(system, times, direct)
        n = len(system.A)
        plant = _with_states(plant, [f"x[{index}]" for index in range(n)], np.zeros(n))

    # Entry [:, age, j] is what drive j, sent so many samples ago, adds to the next x and to y.
    ages, n = np.ceil(lags).astype(int), len(system.A)
    gains = np.zeros((n + len(direct), ages.max() + 1, len(lags)))
    for j, lag in enumerate(lags):
        gains[:n, : ages[j] + 1, j] = _held_gains(system.A, system.B[:, [j]], lag, 1.0)
    for (i, j), gain in np.ndenumerate(direct):
        if gain:
            gains[n + i, math.ceil(lags[j] if times.ndim == 1 else times[i, j]), j] = gain
    for (i, j), row in early.items():
        gains[n + i, : ages[j] + 1, j] += row
    free = np.vstack([held_response(system.A, system.B, 1.0)[0], system.C])
    return _with_past_drives(plant, free, gains, ages)


def _dead_times(plant: PlantRecord, delay: object, count: int) -> Array:
    """Return the dead times in samples: one for each drive, or a row of them for each output."""
    m, outputs, named = plant.ninputs, plant.output_labels, plant.disturbance_inputs
    labels = [*plant.input_labels, *plant.disturbance_labels][:count]
    # The user counts the drives as the inputs stood before disturbance_indices took some away.
    places = [i for i in range(count) if i not in named.indices] + named.indices if named else None
    listed = [labels[places.index(i)] for i in range(count)] if places else labels
    if hasattr(delay, "keys"):  # A dict, a Series or a DataFrame.
        keys = {*getattr(delay, "index", ()), *delay.keys()}
        names = listed if keys & set(labels[m:]) else labels[:m]
        is_table = hasattr(delay, "columns")
        delay = (
            as_matrix(delay, outputs, names, "delay")
            if is_table
            else in_order(delay, names, "delay")
        )
    given = finite_array(delay, "delay")
    given = np.full(m, given) if given.ndim == 0 else given
    if given.shape[:-1] not in ((), (len(outputs),)) or given.shape[-1] not in (m, count):
        every = f", or for each of {listed}" if count > m else ""
        raise ControlDimension(
            f"delay must be a number, one dead time for each of the inputs {plant.input_labels}"
            f"{every}, or a row of those for each of the outputs {outputs}, but has shape "
            f"{given.shape}"
        )
    if (given < 0).any():
        raise ValueError(f"delay must not be negative, but has the dead time {given.min():g}")
    if given.max() > MOST_ADDED * (1 + tolerances.WHOLE_SAMPLES) * plant.dt:
        raise ValueError(
            f"the delay {given.max():g} is over {MOST_ADDED} samples of {plant.dt:g}; sample less "
            "often. A dead time is in the plant's unit of time."
        )
    times = np.zeros((*given.shape[:-1], count))
    times[..., : given.shape[-1]] = given[..., places] if places and given.shape[-1] > m else given
    times /= plant.dt
    return np.where(np.abs(times - times.round()) < tolerances.WHOLE_SAMPLES, times.round(), times)


def _held_gains(A: Array, column: Array, lag: float, span: float) -> Array:
    """Return, in column k, what a drive sent k samples ago adds to the state within `span`.

    It arrives at ``lag - k`` from now, and acts for one sample.
    """
    gains = np.zeros((len(A), math.ceil(lag) + 1))
    for age in range(gains.shape[1]):
        start, end = max(lag - age, 0.0), min(lag - age + 1, span)
        if start < end:
            pushed = held_response(A, column, end - start)[1]
            gains[:, [age]] = held_response(A, column, span - end)[0] @ pushed
    return gains


def _realized(
    system: _Realization, times: Array, direct: Array
) -> tuple[_Realization, Array, dict[tuple[int, int], Array]]:
    """Return a minimal system with one dead time a drive, those, and the outputs' other terms.

    Each drive gets its longest dead time. An output that feels it earlier is the state carried
    forward by the difference, which takes the drives that are still under way. So a mode that
    several outputs share stays one state, as it must to be controllable.
    """
    sizes = np.abs(np.linalg.eigvals(system.A))
    points = np.append(sizes[sizes > tolerances.NO_SLOPE], 1.0) * np.exp(1.1j)
    allowed = _allowed_errors(system, points)
    pairs = {
        (i, j): _minimal(
            _Realization(system.A, system.B[:, [j]], system.C[[i]]), points, allowed[:, [[i]], [j]]
        )
        for i, j in np.ndindex(times.shape)
    }
    pairs = {place: pair for place, pair in pairs.items() if len(pair.A)}
    if not pairs:
        raise ValueError("no input reaches an output through a state; give one delay an input")
    # The dead time of a pair of signals that are not connected means nothing.
    connected = direct != 0
    connected[tuple(np.transpose(list(pairs)))] = True
    lags = np.where(connected.any(axis=0), np.where(connected, times, 0).max(axis=0), times.max(0))
    early, columns, rows = {}, [], []
    for (i, j), (A, B, C) in pairs.items():
        gain, ahead = C.flat[np.abs(C).argmax()], lags[j] - times[i, j]
        early[i, j] = (C @ _held_gains(A, B, lags[j], ahead))[0]
        # Scaled like this, the states are in the units of their output.
        columns.append(gain * B * np.eye(len(lags))[j])
        rows.append(np.eye(len(times))[:, [i]] * (C / gain @ held_response(A, B, ahead)[0]))
    A = block_diag(*(pair.A for pair in pairs.values()))
    whole = _Realization(A, np.vstack(columns), np.hstack(rows))
    return _minimal(whole, points, _allowed_errors(whole, points)), lags, early


def _response(system: _Realization, points: Array) -> Array:
    """Return the transfer matrix at each of some complex points."""
    A, B, C = system
    return np.array([C @ np.linalg.solve(s * np.eye(len(A)) - A, B) for s in points])


def _allowed_errors(system: _Realization, points: Array) -> Array:
    """Return the error of each entry of `_response` that is rounding, beside its row and column."""
    sizes = np.abs(_response(system, points))
    others = np.minimum(sizes.max(axis=1, keepdims=True), sizes.max(axis=2, keepdims=True))
    return tolerances.CONTROLLABLE * sizes + tolerances.MEMBERSHIP * others


def _minimal(system: _Realization, points: Array, allowed: Array) -> _Realization:
    """Return the system without the states that it does not need, if its response stays the same.

    Balancing hides couplings from the rank test that are rounding, but rescues those that are small
    only through their units. So the system is tried as it is, and then balanced.
    """
    _, (balanced, _) = matrix_balance(system.A, permute=False, separate=True)
    for scale in (np.ones(len(system.A)), balanced):
        A, B, C = system.A * scale / scale[:, None], system.B / scale[:, None], system.C * scale
        into, out = lengths(B.T), lengths(C)[:, None]
        plain = StateSpace(A, B / into, C / out, 0, remove_useless_states=False)
        less = plain.minreal(tolerances.CONTROLLABLE)
        reduced = _Realization(less.A, less.B * into, less.C * out)
        errors = np.abs(_response(reduced, points) - _response(system, points))
        if less.nstates < len(A) and (errors <= allowed).all():
            return reduced
    return system


def _without_states(plant: PlantRecord) -> PlantRecord:
    """Return the plant's declarations with no state left, unless one of them is on the states."""
    n, mixed, point = plant.nstates, plant.mixed_constraints, plant.operating_point
    for name, region in (
        ("state_constraints", plant.state_constraints),
        ("mixed_constraints", mixed),
        ("noise_bounds", plant.noise_bounds),
    ):
        if region and region.H[region.h < np.inf, :n].any():
            raise ValueError(
                f"a matrix of dead times gives the plant other states, so its {name} would not "
                "carry over. Limit the outputs with output_constraints and give their noise to "
                "with_observer, or give one dead time for each input."
            )
    return replace(
        plant,
        state_labels=[],
        state_constraints=Polyhedron(np.zeros((0, 1)), np.zeros(0)),
        mixed_constraints=Polyhedron(mixed.H[:, n:], mixed.h),
        noise_bounds=None,
        operating_point=point and point._replace(states=np.zeros(0)),
    )


def _with_states(plant: PlantRecord, labels: list[str], resting: Array) -> PlantRecord:
    """Return the plant's declarations with further states, which have no limits and no noise."""
    n, count, point, noise = len(plant.state_labels), len(labels), plant.operating_point, None

    def widened(region: Polyhedron, rest: int = 0) -> Polyhedron:
        return Polyhedron(np.insert(region.H[:, : n + rest], [n] * count, 0.0, axis=1), region.h)

    if plant.noise_bounds:
        exact, wide = np.eye(count, n + count, n), widened(plant.noise_bounds)
        noise = Polyhedron(np.vstack([wide.H, exact, -exact]), np.pad(wide.h, (0, 2 * count)))
    return replace(
        plant,
        state_labels=plant.state_labels + labels,
        state_constraints=widened(plant.state_constraints),
        mixed_constraints=widened(plant.mixed_constraints, plant.ninputs),
        noise_bounds=noise,
        operating_point=point and Point(np.append(point.states, resting), *point[1:]),
    )


def _with_past_drives(plant: PlantRecord, free: Array, gains: Array, ages: Indices) -> PlantRecord:
    """Return the plant with past disturbances and then past inputs as states, and these gains.

    `free` has the rows of the next x and of y on x.
    """
    n, m, names = free.shape[1], plant.ninputs, plant.disturbance_labels
    past = [(age, j) for j in range(m, len(ages)) for age in range(ages[j], 0, -1)]
    resting = np.array([plant.disturbance_origin[j - m] for _, j in past])
    plant = _with_states(plant, [f"{names[j - m]}@{age}" for age, j in past], resting)
    own, delay = n + len(past), int(ages[:m].max())
    # This gives the past inputs their names and limits. The matrices are filled in below.
    A, B, C = np.zeros((own, own)), np.zeros((own, m)), np.zeros((len(free) - n, own))
    plant = with_past_inputs(replace(plant, A=A, B=B, C=C, disturbance_matrix=B), delay)

    # The columns are [x; past disturbances; past inputs; u; w], and the rows [the next state; y].
    size, pushes = plant.nstates, [(0, j) for j in range(m, len(ages))]
    drives = [*past, *((age, j) for age in range(delay, -1, -1) for j in range(m)), *pushes]
    column = {drive: n + index for index, drive in enumerate(drives)}
    rows = np.zeros((size + len(plant.C), n + len(drives)))
    rows[np.r_[:n, size : len(rows)]] = np.column_stack(
        [free, *(gains[:, age, j] for age, j in drives)]
    )
    rows[np.arange(n, size), [column[age - 1, j] for age, j in drives[: size - n]]] = 1.0
    # A mixed limit is about the inputs that act at the instant of the sample.
    mixed = np.pad(plant.mixed_constraints.H[:, :size], ((0, 0), (0, m)))
    mixed[:, [column[ages[j], j] for j in range(m)]] = plant.mixed_constraints.H[:, size:]
    return replace(
        plant,
        A=rows[:size, :size],
        B=rows[:size, size : size + m],
        C=rows[size:, :size],
        D=rows[size:, size : size + m],
        disturbance_matrix=rows[:size, size + m :] if pushes else None,
        mixed_constraints=Polyhedron(mixed, plant.mixed_constraints.h),
    )


def held_response(A: Array, inputs: Array, period: float) -> tuple[Array, Array]:
    """Return the zero-order hold of (A, inputs), accurate also where units differ widely."""
    size, count = inputs.shape
    whole = np.block([[A, inputs], [np.zeros((count, size + count))]]) * period
    # The states are balanced and the inputs' columns scaled to about 1, by powers of two, which
    # adds no rounding.
    _, (scale, _) = matrix_balance(A, permute=False, separate=True)
    reach = np.abs(whole[:size, size:] / scale[:, None]).max(axis=0, initial=0.0)
    scale = np.append(scale, 2.0 ** -np.frexp(reach)[1])
    with np.errstate(over="ignore", invalid="ignore"):
        sampled = expm(whole * scale / scale[:, None]) / scale * scale[:, None]
    if not np.isfinite(sampled).all():
        raise ValueError(f"the state overflows within one sample of {period:g}; sample faster")
    return sampled[:size, :size], sampled[:size, size:]
