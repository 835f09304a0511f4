"""The paper's recursion as a user would write it with other libraries, with no certificate.

Each takes the `Setup` of the plain reading of the paper, and returns the number of facets.
"""

import itertools
import logging

import cdd
import numpy as np
from scipy.spatial import ConvexHull

logging.getLogger("polytope").setLevel(logging.ERROR)


def _box(size, bound):
    return np.vstack([np.eye(size), -np.eye(size)]) / bound


def _pairs(setup, rows):
    """Return the rows, with bounds 1, of the states in Ω with the inputs that take them to λΩ."""
    n, m = setup.B.shape
    following = rows @ np.hstack([setup.A, setup.B]) / setup.contraction
    inputs = np.pad(_box(m, setup.u_max), ((0, 0), (n, 0)))
    return np.vstack([following, inputs, np.pad(rows, ((0, 0), (0, m)))])


def with_qhull(setup):
    def facets(hull):
        planes = hull.equations[:, :-1] / -hull.equations[:, -1:]
        return planes[np.unique(planes.round(9), axis=0, return_index=True)[1]]

    n, m = setup.B.shape
    pushes = setup.u_max * np.array(list(itertools.product([-1, 1], repeat=m))) @ setup.B.T
    rows = _box(n, setup.x_max)
    while True:
        hull = ConvexHull(rows)
        rows, vertices = rows[hull.vertices], facets(hull)
        sums = (setup.contraction * vertices[:, None] - pushes).reshape(-1, n)
        cuts = facets(ConvexHull(sums)) @ setup.A
        cuts = cuts[(cuts @ vertices.T).max(axis=1) > 1 + 1e-7]
        if not len(cuts):
            return len(rows)
        rows = np.vstack([rows, cuts])


def with_pycddlib(setup):
    """Eliminate the inputs. cdd's hull of the sums, as above, silently loses facets."""

    def matrix(rows):
        array = np.column_stack([np.ones(len(rows)), -rows])
        return cdd.matrix_from_array(array, rep_type=cdd.RepType.INEQUALITY)

    n, m = setup.B.shape
    rows = _box(n, setup.x_max)
    while True:
        smaller = matrix(_pairs(setup, rows))
        for _ in range(m):
            smaller = cdd.fourier_elimination(smaller)
            cdd.matrix_canonicalize(smaller)
        smaller = np.array(smaller.array)
        smaller = -smaller[:, 1:] / smaller[:, :1]
        corners = np.array(cdd.copy_generators(cdd.polyhedron_from_matrix(matrix(rows))).array)
        if (smaller @ corners[:, 1:].T).max() <= 1 + 1e-7:
            return len(rows)
        rows = smaller


def with_polytope(setup):
    import polytope  # noqa: PLC0415  # After its logger was quietened.

    def region(rows):
        return polytope.Polytope(rows, np.ones(len(rows)))

    n = len(setup.A)
    rows = _box(n, setup.x_max)
    while True:
        shadow = polytope.projection(region(_pairs(setup, rows)), list(range(1, n + 1)))
        smaller = polytope.reduce(shadow)
        smaller = smaller.A / smaller.b[:, None]
        if (smaller @ polytope.extreme(region(rows)).T).max() <= 1 + 1e-7:
            return len(rows)
        rows = smaller
