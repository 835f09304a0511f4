"""Support functions and redundant rows. They need no vertices, and so work in any dimension."""

import numpy as np
from scipy.linalg import qr

from ..arrays import Array, Indices, Mask, lengths
from ..lp.solvers import Maximizer, ill_conditioned, solve_nonnegative
from ..tolerances import GEOMETRY_LP, NEGLIGIBLE, ROUNDING
from .frame import Frame


def maximise(frame: Frame, directions: Array) -> tuple[Array, Array]:
    """Return the largest ``d @ x`` for each row d, and a maximiser wherever that is finite."""
    scaled = directions * frame.units
    costs = scaled @ frame.basis
    scaled /= lengths(scaled)[:, None]
    values = np.where((np.abs(scaled @ frame.lines) > frame.tilt).any(axis=1), np.inf, 0.0)
    points = np.tile(frame.units * frame.centre, (len(directions), 1))
    if costs.size:
        length, sizes = lengths(frame.A), lengths(costs)
        A, costs = frame.A / length[:, None], costs / sizes[:, None]
        if not frame.is_bounded:
            # A direction that is orthogonal to the set, or to one of its rays, has a finite value.
            # Rounding must not make it look unbounded.
            along = np.abs(scaled @ np.linalg.qr(frame.basis)[0]).max(axis=1)
            amplification = np.abs(scaled @ frame.inverse).sum(axis=1) + bool(len(frame.equalities))
            costs[along <= np.minimum(frame.tilt, NEGLIGIBLE * amplification)] = 0.0
            terms = (np.abs(scaled) + amplification[:, None]) @ np.abs(frame.basis)
            cancellation = lengths(terms) / lengths(scaled @ frame.basis)
            unbounded, costs = _along_rays(A, frame.noise, costs, ROUNDING * cancellation)
            values[unbounded] = np.inf
            values[values == 0] = np.where(_outside_cone(frame, scaled[values == 0]), np.inf, 0.0)
        program = Maximizer(A, 1 / length, 0.0 if frame.is_bounded else frame.noise.max())
        for index in np.flatnonzero((values == 0) & costs.any(axis=1)):
            solution = program.optimum(costs[index])
            if not frame.is_bounded and np.abs(solution[0]).max() * frame.noise.max() > 0.01:
                solution = _boxed_optimum(A, 1 / length, frame.noise, costs[index]) or solution
            points[index] += frame.units * (frame.basis @ solution[0])
            # Correct the value to first order: multipliers times the slacks of the user's rows.
            values[index] = (
                sizes[index] * solution[1] / length @ (frame.g - frame.G @ points[index])
            )
    values += (directions * points).sum(axis=1)
    # A value within rounding of zero becomes zero. Over a cone, every finite value is zero.
    terms = np.abs(directions * points).sum(axis=1)
    if len(frame.equalities):  # The correction above leaves out the error in the equalities.
        terms += np.abs(directions * frame.units).sum(axis=1) * np.abs(frame.centre).max()
    values[np.abs(values) <= ROUNDING * terms] = 0.0
    return values, points


def _boxed(A: Array, b: Array, radius: float) -> Maximizer:
    """Return the LP over ``A z <= b`` and ``abs(z) <= radius``."""
    axes = np.eye(A.shape[1])
    return Maximizer(np.vstack([A, axes, -axes]), np.append(b, np.full(2 * len(axes), radius)))


def _boxed_optimum(A: Array, b: Array, noise: Array, cost: Array) -> tuple[Array, Array] | None:
    """Maximise within a growing box, until the box no longer limits the optimum.

    Rounding can make parallel rows meet in a very distant vertex, which has no correct digits.
    """
    for radius in np.geomspace(10, 0.01 / noise.max(), 8):
        point, weights = _boxed(A, b, radius).optimum(cost)
        if weights[len(A) :].sum() <= 10 * weights[: len(A)] @ noise:
            return point, weights[: len(A)]
    return None


def _along_rays(A: Array, noise: Array, costs: Array, errors: Array) -> tuple[Mask, Array]:
    """Tell which costs grow along a ray of the set by more than rounding errors explain.

    Also returns each cost as a nonnegative sum of rows, so that its LP is bounded.
    """
    program = _boxed(A, noise, 1.0)
    unbounded, sums = np.zeros(len(costs), dtype=bool), np.zeros_like(costs)
    for index in np.flatnonzero(costs.any(axis=1)):
        weights, growth = np.split(program.optimum(costs[index])[1], [len(A)])
        unbounded[index] = growth.sum() > GEOMETRY_LP + 10 * (weights @ noise + errors[index])
        sums[index] = weights @ A
    return unbounded, sums


def _outside_cone(frame: Frame, directions: Array) -> list[bool]:
    """Tell which unit directions are clearly no nonnegative sum of rows, and so unbounded (Farkas).

    The frame's basis can shrink the growth along a ray to the size of its rounding errors, so this
    test uses an orthonormal basis instead.
    """
    span = np.linalg.qr(frame.basis)[0]
    rows = frame.G * frame.units
    rows = rows / lengths(rows)[:, None] @ span
    error = NEGLIGIBLE if span.shape[0] == span.shape[1] else frame.tilt
    fits = (_fit(rows, target, "bound the polyhedron") for target in directions @ span)
    return [np.linalg.norm(rest) > 10 * error * (1 + weights.sum()) for weights, rest in fits]


def _fit(rows: Array, target: Array, task: str) -> tuple[Array, Array]:
    """Return the nonnegative weights whose sum of rows is nearest to a target, and the residual."""
    try:
        weights = solve_nonnegative(rows.T, target)
    except np.linalg.LinAlgError:
        raise ill_conditioned(task) from None
    return weights, target - weights @ rows


def facet_rows(frame: Frame) -> Indices:
    """Return the rows of the frame's A that no others imply; of repeated rows, the first.

    By Farkas' lemma, a row is implied if it is a nonnegative sum of others and of ``0 <= 1``.
    """
    count, size = frame.A.shape
    rows = np.vstack([np.column_stack([frame.A, np.ones(count)]), np.eye(size + 1)[-1]])
    noise = np.append(frame.noise, 0.0)
    keep = np.ones(count + 1, dtype=bool)
    for row in reversed(range(count)):
        keep[row] = False
        keep[row] = not _is_sum(rows, noise, keep, row)
    return np.flatnonzero(keep[:-1])


def _is_sum(rows: Array, noise: Array, usable: Mask, row: int) -> bool:
    """Tell whether a row is a nonnegative sum of the usable rows, to within their noise.

    Rows join the least-squares fit a few at a time, since only a few of thousands matter.
    """
    scale = np.ones(rows.shape[1])
    scale[:-1] = lengths(rows[row, :-1])  # So that a distant row is not mistaken for 0 <= 1.
    target, unused, chosen = rows[row] / scale, usable.copy(), np.zeros(0, dtype=int)
    tolerance = NEGLIGIBLE + noise[row]
    # The first separating direction to try is the row's own normal, which often proves at once
    # that the row is a facet. Later ones are the residuals of the fit.
    residual = np.append(target[:-1], 100 * (NEGLIGIBLE + noise.max()) - 1)
    while True:
        gains = rows @ (residual / scale)
        useful = np.flatnonzero(unused & (gains > -ROUNDING))
        if len(useful) == 0:
            return False
        if len(useful) > (batch := 6 * len(target)):
            # Prefer rows whose gain is large for their distance from this row: its neighbours.
            offsets = rows[useful] - rows[row]
            slopes = gains[useful] / (np.einsum("ij,ij->i", offsets, offsets) + NEGLIGIBLE)
            useful = useful[np.argpartition(slopes, -batch)[-batch:]]
        unused[useful] = False
        chosen = np.append(chosen, useful)
        parts = rows[chosen] / scale
        parts /= lengths(parts)[:, None]
        weights, residual = _fit(parts, target, "find the redundant rows of the polyhedron")
        if np.abs(residual).max() <= tolerance + weights @ noise[chosen]:
            return True
        # Project out the rows in use. Rounding along them would hide a small residual's gains.
        used = np.linalg.qr(parts[weights > 0].T)[0]
        residual -= used @ (residual @ used)
        residual /= lengths(residual)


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
