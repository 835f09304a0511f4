"""How large each signal is, in a way that follows any change of units."""

import numpy as np

from ..arrays import Array
from ..geometry.polyhedron import Polyhedron, support

#: The number of samples over which the inputs' reach stands in for a missing bound.
_REACH_STEPS = 50


def sides(region: Polyhedron, centre: Array) -> Array:
    """Return how far the region extends below (first row) and above the centre on each axis."""
    axes = np.eye(len(centre))
    return support(region, np.vstack([-axes, axes])).reshape(2, -1) + np.array([centre, -centre])


def finite_size(extents: Array) -> Array:
    """Return the larger finite side of each signal, or 0 where it has none."""
    return np.abs(extents).max(axis=0, where=np.isfinite(extents), initial=0.0)


def _responses(A: Array, start: Array, steps: int) -> Array:
    """Return |A^k start| for each k below `steps`, with unstable growth divided out."""
    calm = A / max(1.0, np.abs(np.linalg.eigvals(A)).max())
    responses = [start]
    for _ in range(steps - 1):
        responses.append(calm @ responses[-1])
    return np.abs(responses)


def pushed(A: Array, pushes: Array) -> Array:
    """Return how far the columns of `pushes`, applied at every sample, can move each state."""
    return _responses(A, pushes, max(len(A), _REACH_STEPS)).sum(axis=(0, 2))


def drifted(A: Array, states: Array) -> Array:
    """Return how far each state gets when the plant runs free from the given ones."""
    return _responses(A, states.T, max(len(A), _REACH_STEPS)).max(axis=(0, 2), initial=0.0)


def felt(A: Array, rows: Array, columns: Array) -> Array:
    """Return the multiple of each column that soon moves some row by 1; 0 if none does."""
    effects, moved = np.zeros(columns.shape[1]), columns
    calm = A / max(1.0, np.abs(np.linalg.eigvals(A)).max())
    for _ in range(len(A)):
        effects = np.maximum(effects, np.abs(rows @ moved).max(axis=0, initial=0.0))
        moved = calm @ moved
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
    inputs = np.where(inputs > 0, inputs, felt(A, limits(), B))
    for _ in range(2):
        forward, backward = pushed(A, B * inputs), felt(A, limits(), np.eye(len(A)))
        # A reach this small beside the limits is rounding in A and B, where zeros were meant.
        guess = np.where(forward > 1e-9 * backward, forward, backward)
        states = np.where(states > 0, states, guess)
        inputs = np.where(inputs > 0, inputs, felt(A, limits(), B))
        inputs = np.where(inputs > 0, inputs, 1.0)
    states = np.where(states > 0, states, drifted(A, np.diag(states)))
    return np.where(states > 0, states, 1.0), inputs
