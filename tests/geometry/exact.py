"""Slow answers for small polyhedra in exact arithmetic, sharing no code with the package."""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np

fractions = np.vectorize(Fraction, otypes=[object])


def null_space(rows, size):
    """Return a basis of the vectors normal to all the rows."""
    basis = [np.array([Fraction(i == j) for j in range(size)]) for i in range(size)]
    for row in rows:
        index = next((i for i, vector in enumerate(basis) if row @ vector), None)
        if index is not None:
            pivot = basis.pop(index)
            basis = [vector - pivot * (row @ vector / (row @ pivot)) for vector in basis]
    return basis


def rank(rows, size):
    return size - len(null_space(rows, size))


def volume(points, H, h):
    """Integrate the slices, whose volume is a polynomial between the vertices' heights."""
    if H.shape[1] == 1:
        return max(points)[0] - min(points)[0]
    heights, total = sorted({point[0] for point in points}), 0
    for low, high in zip(heights, heights[1:], strict=False):
        for share, weight in ((0, 1), (Fraction(1, 2), 4), (1, 1)):  # Simpson's rule, to 4-D.
            piece = Exact(H[:, 1:], h - H[:, 0] * (low + share * (high - low)))
            total += weight * (high - low) / 6 * volume(piece.points, piece.H, piece.h)
    return total


class Exact:
    """The set ``H x <= h``, from the extreme rays of the cone ``H x <= h t, t >= 0``."""

    def __init__(self, H, h):
        self.H, self.h = fractions(H), fractions(h)
        self.size = size = self.H.shape[1]
        self.lines = null_space(self.H, size)
        cone = np.vstack([np.column_stack([self.H, -self.h]), [0] * size + [-1]])
        across = [np.append(line, 0) for line in self.lines]
        found = set()
        for rows in combinations(cone, size - len(across)):
            normal = null_space([*rows, *across], size + 1)
            if len(normal) == 1:
                for ray in (normal[0], -normal[0]):
                    if all(row @ ray <= 0 for row in cone):
                        found.add(tuple(ray / (ray[-1] or max(abs(ray)))))
        self.generators = [np.array(ray) for ray in found] + across
        self.points = [ray[:-1] for ray in found if ray[-1]]
        self.rays = [ray[:-1] for ray in found if not ray[-1]]
        self.is_empty = not self.points
        self.is_bounded = self.is_empty or not (self.rays or self.lines)
        self.dimension = rank(self.generators, size + 1) - 1

    def vertices(self):
        return np.array([] if self.lines else self.points, dtype=float).reshape(-1, self.size)

    def volume(self):
        if self.is_empty or self.dimension < self.size:
            return 0.0
        return float(volume(self.points, self.H, self.h)) if self.is_bounded else math.inf

    def support(self, direction):
        direction = fractions(direction)
        if self.is_empty:
            return -math.inf
        if any(direction @ r > 0 for r in self.rays) or any(direction @ r for r in self.lines):
            return math.inf
        return float(max(direction @ point for point in self.points))

    def count_minimal_rows(self):
        if self.is_empty:
            return 1
        facets = set()
        for row in np.column_stack([self.H, -self.h]):
            on = [ray for ray in self.generators if row @ ray == 0]
            if any(ray[-1] for ray in on) and rank(on, self.size + 1) == self.dimension:
                facets.add(frozenset(map(tuple, on)))
        return len(facets) + 2 * (self.size - self.dimension)
