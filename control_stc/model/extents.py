"""How large each signal is, in a way that follows any change of units."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import schur

from ..arrays import Array
from ..geometry.polyhedron import Polyhedron, support
from ..lp.compiled import Table
from ..lp.program import Program
from ..lp.solvers import solve_dense
from ..tolerances import CONTROLLABLE, NEGLIGIBLE, ROUGH_OPTIMALITY, SLACK, WEAK_EFFECT
from .record import PlantRecord

#: The number of samples over which the inputs' reach stands in for a missing bound.
_REACH_STEPS = 50

#: An impulse response is summed in blocks of so many samples, and over at most so many blocks.
_BLOCK, _MOST_BLOCKS = 1024, 1024


def sides(region: Polyhedron, centre: Array) -> Array:
    """Return how far the region extends below (first row) and above the centre on each axis."""
    axes = np.eye(len(centre))
    return support(region, np.vstack([-axes, axes])).reshape(2, -1) + np.array([centre, -centre])


def signal_extents(plant: PlantRecord, state: Array, held: Array) -> tuple[Array, Array]:
    """Return the `sides` of the states and of the inputs, under all the limits together."""
    if len(plant.mixed_limits.h) and not plant.joint_limits.is_empty:
        extents = sides(plant.joint_limits, np.append(state, held))
        return extents[:, : len(state)], extents[:, len(state) :]
    return sides(plant.state_limits, state), sides(plant.input_constraints, held)


def finite_size(extents: Array) -> Array:
    """Return the larger finite side of each signal, or 0 where it has none."""
    return np.abs(extents).max(axis=0, where=np.isfinite(extents), initial=0.0)


def _without_growth(A: Array) -> Array:
    """Return A with its unstable growth divided out."""
    return A / max(1.0, np.abs(np.linalg.eigvals(A)).max())


def _responses(A: Array, start: Array, steps: int) -> Array:
    """Return |A^k start| for each k below `steps`, without unstable growth."""
    bounded, responses = _without_growth(A), [start]
    for _ in range(steps - 1):
        responses.append(bounded @ responses[-1])
    return np.abs(responses)


def pushed(A: Array, pushes: Array) -> Array:
    """Return how far the columns of `pushes`, applied at every sample, can move each state."""
    return _responses(A, pushes, max(len(A), _REACH_STEPS)).sum(axis=(0, 2))


def summed_response(A: Array, rows: Array, support: Callable[[Array], Array]) -> Array:
    """Return the sum of ``support(row @ A^k)`` over all k, for each row; inf unless that decays."""
    # In Schur's form, the last coordinates obey the stable modes alone.
    form, basis, unstable = schur(A, sort=lambda re, im: np.hypot(re, im) > 1 - SLACK)
    is_stable = np.abs(rows @ basis[:, :unstable]).max(axis=1, initial=0.0) <= CONTROLLABLE
    total, count = np.where(is_stable, 0.0, np.inf), is_stable.sum()
    if not count:
        return total
    power, basis = form[unstable:, unstable:], basis[:, unstable:]
    block = rows[is_stable] @ basis
    while len(block) < _BLOCK * count and np.abs(power).max() > NEGLIGIBLE:
        block, power = np.vstack([block, block @ power]), power @ power
    for _ in range(_MOST_BLOCKS):
        total[is_stable] += support(block @ basis.T).reshape(-1, count).sum(axis=0)
        block = block @ power
        has_decayed = np.abs(block[:count]).max(axis=1) <= SLACK
        if has_decayed.all():
            break
    total[is_stable] += np.where(has_decayed, 0.0, np.inf)
    return total


def steered(A: Array, B: Array, rows: Array) -> Array:
    """Return roughly how far inputs within ±1 can move each state while ``rows @ x <= 1`` holds."""
    size, count = B.shape
    # Holding each input for some samples keeps the LP small.
    stride = max(1, round(count * _REACH_STEPS / 60))
    bounded, program = _without_growth(A), Program("reach")
    state = np.zeros((size, 1)) @ program.one
    for step in range(max(size, _REACH_STEPS)):
        if step % stride == 0:
            held = program.variable(f"u{step}", count)
            program.at_most(np.vstack([np.eye(count), -np.eye(count)]) @ held, program.one)
        state = bounded @ state + B @ held
        program.at_most(rows @ state, program.one)
    lp, reach = Table(program, held[:1]).compile_dense(), np.zeros(size)
    for index, row in enumerate(state.matrix[:, 1:]):
        for way in (row, -row) if row.any() else ():
            cost = -way / np.abs(way).max()
            best = solve_dense(cost, lp.rows, lp.response[:, 0], SLACK, ROUGH_OPTIMALITY)
            reach[index] = max(reach[index], np.inf if best is None else way @ best.values)
    return reach


def free_response_peak(A: Array, states: Array) -> Array:
    """Return how far each state gets when the plant runs free from the given ones."""
    # A stable plant is followed past its peak, which a slow one reaches late.
    steps = _REACH_STEPS * (20 if np.abs(np.linalg.eigvals(A)).max() < 1 - SLACK else 1)
    return _responses(A, states.T, max(len(A), steps)).max(axis=(0, 2), initial=0.0)


def effective_sizes(A: Array, rows: Array, columns: Array, steps: int = 0) -> Array:
    """Return the multiple of each column that soon moves some row by 1; 0 if none does.

    Soon is within `steps` samples, by default as many as there are states.
    """
    effects, moved, bounded = np.zeros(columns.shape[1]), columns, _without_growth(A)
    for _ in range(steps or len(A)):
        effects = np.maximum(effects, np.abs(rows @ moved).max(axis=0, initial=0.0))
        moved = bounded @ moved
    return np.divide(1.0, effects, out=np.zeros_like(effects), where=effects > 0)


def complete_sizes(
    A: Array, B: Array, rows: Array, states: Array, inputs: Array
) -> tuple[Array, Array]:
    """Fill in the sizes that are 0 from those that are known, through the dynamics.

    `rows` are further limits, as rows @ x <= 1. A signal that nothing ties to a limit gets 1.
    """

    def limits() -> Array:
        return np.vstack([rows, np.eye(len(A))[states > 0] / states[states > 0, None]])

    if states.all() and inputs.all():
        return states, inputs
    inputs = np.where(inputs > 0, inputs, effective_sizes(A, limits(), B))
    for _ in range(2):
        forward, backward = pushed(A, B * inputs), effective_sizes(A, limits(), np.eye(len(A)))
        # `forward` is how far the inputs move a state, and `backward` is how large it can be before
        # it breaks a limit. A tiny `forward` is rounding in A and B, where zeros were meant.
        guess = np.where(forward > WEAK_EFFECT * backward, forward, backward)
        states = np.where(states > 0, states, guess)
        inputs = np.where(inputs > 0, inputs, effective_sizes(A, limits(), B))
        inputs = np.where(inputs > 0, inputs, 1.0)
    states = np.where(states > 0, states, free_response_peak(A, np.diag(states)))
    return np.where(states > 0, states, 1.0), inputs
