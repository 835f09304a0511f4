"""The recursion for steps whose rows couple state and input, against Fourier-Motzkin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull, HalfspaceIntersection

import control_stc as stc

from ..plants import discrete


def exact_set(A, B, mixed, length, contraction, push=0):
    limits = stc.Polyhedron(mixed, np.ones(len(mixed))) if len(mixed) else None
    plant = discrete(A, B, 1, 1, mixed_constraints=limits, disturbance_bounds=push or None)
    bound = 0.5 if push else None
    return plant.contractive_set(
        contraction, method="exact", min_interval=length, ultimate_bound=bound
    )


def needed(rows):
    return (
        rows[ConvexHull(rows).vertices]
        if rows.shape[1] > 1
        else rows[[rows.argmin(), rows.argmax()]]
    )


def without_last(rows):
    """Eliminate the last coordinate of {z: rows @ z <= 1}."""
    up, down = rows[rows[:, -1] > 1e-12], rows[rows[:, -1] < -1e-12]
    blends = [(b[-1] * a - a[-1] * b) / (b[-1] - a[-1]) for a in up for b in down]
    return needed(np.vstack([rows[np.abs(rows[:, -1]) <= 1e-12], blends])[:, :-1])


def plain_recursion(A, B, mixed, length, contraction, push):
    """Return the limit's vertices, for limits of 1 and a disturbance up to `push` on each state."""
    n, m = B.shape
    box = np.vstack([np.eye(n + m), -np.eye(n + m)])
    sample = np.block([[A, B], [np.zeros((m, n)), np.eye(m)]])

    def after(rows, count, bound=1.0):
        powers = [np.linalg.matrix_power(sample, k) for k in range(count + 1)]
        drift = sum(np.abs(rows @ power[:, :n]).sum(axis=1) for power in powers[:-1])
        return rows @ powers[-1] / np.reshape(bound - push * drift, (-1, 1))

    limits = np.vstack([after(np.vstack([box, mixed]), count) for count in range(length)])
    facets = np.vstack([np.eye(n), -np.eye(n)])
    for _ in range(300):
        corners = HalfspaceIntersection(np.c_[facets, -np.ones(len(facets))], np.zeros(n))
        target = after(np.pad(facets, ((0, 0), (0, m))), length, contraction)
        facets = needed(np.vstack([limits, target]))
        for _ in range(m):
            facets = without_last(facets)
        if (facets @ corners.intersections.T).max() <= 1 + 1e-9:
            return corners.intersections
    raise AssertionError("the plain recursion did not converge")


@pytest.mark.parametrize("push", [0, 0.002])
@pytest.mark.parametrize(
    ("n", "m", "length", "count"),
    [(2, 1, 1, 3), (2, 2, 1, 3), (2, 1, 4, 0), (3, 1, 4, 0), (3, 2, 3, 2), (3, 1, 12, 2)],
)
def test_the_set_is_that_of_a_plain_recursion(n, m, length, count, push):
    rng = np.random.default_rng([n, m, length])
    A = np.eye(n) + 0.6 / length * rng.normal(size=(n, n))
    A *= 1.2 ** (1 / length) / np.abs(np.linalg.eigvals(A)).max()
    B, mixed = rng.normal(size=(n, m)) / length, rng.normal(size=(count, n + m))
    region = exact_set(A, B, mixed, length, 0.9, push / length)
    expected = plain_recursion(A, B, mixed, length, 0.9, push / length / 0.5)
    directions = rng.normal(size=(n, 300))
    reach = (region.polyhedron.vertices @ directions).max(axis=0)
    assert_allclose(reach, (expected @ directions).max(axis=0), rtol=1e-5)
    assert region.is_maximal and region.verify() <= 0.9 + 1e-9


def test_contraction_zero_keeps_the_mixed_rows():
    # The input must be -2x, so that x - u <= 1 leaves x <= 1/3, and u <= 1 leaves x >= -1/2.
    region = exact_set(2, 1, np.array([[1.0, -1.0]]), 1, 0.0)
    assert_allclose(region.polyhedron.vertices, [[-1 / 2], [1 / 3]])


def test_a_projection_from_many_dimensions_is_refused():
    rng = np.random.default_rng(0)
    A, B = np.eye(7) + 0.1 * rng.normal(size=(7, 7)), rng.normal(size=(7, 4))
    with pytest.raises(stc.DesignError, match='budget.*simplices.*"lifted"'):
        exact_set(A, B, rng.normal(size=(100, 11)) / 3, 1, 0.99)
