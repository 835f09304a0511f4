"""A plain reading of the paper with `scipy.optimize.linprog`. It shares no code with the package.

The tests compare decisions with it, and the benchmarks time `decide` as their yardstick.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection


class Setup(NamedTuple):
    """The plant, the bounds on |x| and |u|, and the contractive set {x: facets @ x <= 1}."""

    A: np.ndarray
    B: np.ndarray
    x_max: float
    u_max: float
    contraction: float
    facets: np.ndarray


def reactor():
    """Return the batch reactor at 0.1 s, with its largest 0.99-contractive set."""
    continuous = np.zeros((6, 6))
    continuous[:4] = [
        [1.380, -0.208, 6.715, -5.676, 0, 0],
        [-0.581, -4.290, 0, 0.675, 5.679, 0],
        [1.067, 4.273, -6.654, 5.893, 1.136, -3.146],
        [0.048, 4.273, 1.343, -2.104, 1.136, 0],
    ]
    A, B = np.hsplit(expm(0.1 * continuous)[:4], [4])
    return Setup(A, B, 2.0, 5.0, 0.99, contractive_facets(A, B, 2.0, 5.0, 0.99))


def vertices(facets):
    """Return the vertices of {x: facets @ x <= 1}."""
    rows = np.column_stack([facets, -np.ones(len(facets))])
    return _distinct(HalfspaceIntersection(rows, np.zeros(facets.shape[1])).intersections)


def contractive_facets(A, B, x_max, u_max, contraction):
    """Return the facets of the limit of Ω ← X ∩ Pre(λΩ), for a plant where that ends soon."""
    n, m = B.shape
    corners = u_max * (2 * np.array(list(np.ndindex(*[2] * m))) - 1)
    facets = np.vstack([np.eye(n), -np.eye(n)]) / x_max
    for _ in range(50):
        points = vertices(facets)
        sums = (contraction * points[:, None] - corners @ B.T).reshape(-1, n)
        faces = ConvexHull(sums).equations
        cuts = faces[:, :-1] / -faces[:, -1:] @ A
        if (cuts @ points.T).max() <= 1 + 1e-9:
            return facets
        rows = _distinct(np.vstack([facets, cuts]))
        facets = rows[ConvexHull(rows).vertices]
    raise RuntimeError("the recursion has not ended")


def problem_1(setup, x, interval, cap=None):
    """Return the input and the least ε for one interval, or None. It is one call of `linprog`."""
    A, B, x_max, u_max, contraction, facets = setup
    n, m = B.shape
    free, forced, rows, bounds = np.asarray(x, dtype=float), np.zeros((n, m)), [], []
    for _ in range(interval):  # (C.1)
        free, forced = A @ free, A @ forced + B
        rows.append(np.column_stack([np.vstack([forced, -forced]), np.zeros(2 * n)]))
        bounds += [x_max - free, x_max + free]
    gauge = (facets @ x).max()
    rows.append(np.column_stack([facets @ forced, np.full(len(facets), -gauge)]))  # (C.2)
    bounds.append(-facets @ free)
    ranges = [(-u_max, u_max)] * m + [(0, contraction if cap is None else cap)]
    result = linprog(np.eye(m + 1)[m], np.vstack(rows), np.concatenate(bounds), bounds=ranges)
    return (result.x[:m], result.x[m]) if result.status == 0 else None


def candidates(setup, x, max_interval=30, exponential=False):
    """Return (u, j, ε) for every feasible interval, with one call of `linprog` for each j."""
    found = []
    for j in range(1, max_interval + 1):
        if answer := problem_1(setup, x, j, setup.contraction**j if exponential else None):
            found.append((answer[0], j, answer[1]))
    return found


def best(options, weights):
    """Return the (u, j, ε) with the largest reward, and the longer of two equal ones."""
    rewards = [weights[0] * (1 - eps) / j + weights[1] * j for _, j, eps in options]
    return options[np.flatnonzero(np.array(rewards) >= max(rewards) - 1e-9)[-1]]


def decide(setup, x, weights=(50, 1), max_interval=30):
    """Algorithm 1: return one decision (u, j, ε), by `max_interval` calls of `linprog`."""
    return best(candidates(setup, x, max_interval), weights)


def problem_2(setup, level, interval):
    """Return the least ε that serves every vertex of the shell, or None."""
    worst = 0.0
    for vertex in vertices(setup.facets):
        answer = problem_1(setup, level * vertex, interval)
        if answer is None:
            return None
        worst = max(worst, answer[1])
    return worst


def _distinct(points):
    apart = np.abs(points[:, None] - points).max(axis=2) > 1e-9
    return points[apart.argmin(axis=1) == np.arange(len(points))]
