"""Questions about a polyhedron that need no vertices, and so can be asked in any dimension."""

import numpy as np
from scipy.linalg import qr
from scipy.optimize import nnls

from .arrays import Array, Indices, lengths
from .frame import Frame
from .solver import Maximizer, ill_conditioned
from .tolerances import NEGLIGIBLE, ROUNDING


def furthest(frame: Frame, directions: Array) -> tuple[Array, Array]:
    """Return the largest ``d @ x`` for each row d, and a point that has it if it is finite."""
    scaled = directions * frame.units
    scaled /= lengths(scaled)[:, None]
    endless = (np.abs(scaled @ frame.lines) > NEGLIGIBLE).any(axis=1)
    costs = scaled @ frame.basis
    points = np.zeros_like(costs)
    if costs.size:
        # Rounding must not tip a direction that is normal to the set, or to one of its rays.
        across = np.abs(scaled @ np.linalg.qr(frame.basis)[0]).max(axis=1) <= NEGLIGIBLE
        skip = endless | (across & (not frame.is_bounded)) | ~costs.any(axis=1)
        tolerance = 0.0 if frame.is_bounded else frame.noise.max()
        length = lengths(frame.A)
        program = Maximizer(frame.A / length[:, None], 1 / length, tolerance)
        for index in np.flatnonzero(~skip):
            point = program.point(costs[index] / lengths(costs[index]))
            if point is not None:
                points[index] = point
            elif frame.is_bounded:
                raise ill_conditioned("solve a linear program over the polyhedron")
            else:
                endless[index] = True
    points = frame.units * (frame.centre + points @ frame.basis.T)
    return np.where(endless, np.inf, (directions * points).sum(axis=1)), points


def facet_rows(frame: Frame) -> Indices:
    """Return the rows of the frame's A that no others imply; of repeated rows, the first.

    By Farkas' lemma, a row is implied if it is a nonnegative sum of others and of ``0 <= 1``.
    """
    A = frame.A
    length = lengths(A)
    columns = np.vstack([np.column_stack([A, np.ones(len(A))]), np.eye(A.shape[1] + 1)[-1]])
    keep = np.ones(len(columns), dtype=bool)
    for row in reversed(range(len(A))):
        keep[row] = False
        tolerance = NEGLIGIBLE + 4 * frame.noise[row]
        # Most facets are the first that is met along their own normal, which saves the solve.
        if (A @ A[row])[keep[:-1]].max(initial=0.0) < (1 - 100 * tolerance) * length[row] ** 2:
            keep[row] = True
            continue
        scale = np.append(np.full(A.shape[1], length[row]), 1.0)
        others, target = (columns[keep] / scale).T, columns[row] / scale
        others /= np.linalg.norm(others, axis=0)
        try:
            weights, _ = nnls(others, target, maxiter=100 * len(target) + 3 * len(columns))
        except (RuntimeError, np.linalg.LinAlgError):
            raise ill_conditioned("find the redundant rows of the polyhedron") from None
        miss = np.abs(others @ weights - target).max()
        keep[row] = miss > tolerance + ROUNDING * weights.sum()
    return np.flatnonzero(keep[:-1])


def minimal_rows(H: Array, h: Array, frame: Frame) -> tuple[Array, Array]:
    """Return the facets in their given order, with a pair of rows for each equality."""
    rows = list(frame.rows[facet_rows(frame)])
    negated = []
    if len(frame.equalities):
        normals = H[frame.equalities] * frame.units
        normals /= lengths(normals)[:, None]
        count = H.shape[1] - frame.basis.shape[1] - frame.lines.shape[1]
        for index in qr(normals.T, mode="r", pivoting=True)[1][:count]:
            opposite = np.abs(normals + normals[index]).max(axis=1) <= ROUNDING
            rows += [frame.equalities[index], *frame.equalities[opposite][:1]]
            if not opposite.any():
                negated.append(frame.equalities[index])
    rows.sort()
    return np.vstack([H[rows], 0.0 - H[negated]]), np.append(h[rows], 0.0 - h[negated])
