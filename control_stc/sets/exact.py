"""The exact set: facets and vertices of one polytope, by the paper's recursion under a budget."""

from functools import cached_property

import numpy as np
from scipy.linalg import null_space, orth
from scipy.spatial import KDTree

from .. import tolerances
from ..arrays import Array, Indices
from ..errors import DesignError, NoRobustSet, OverBudget
from ..fileformat.fields import TOLERANCE, Fields, refuse
from ..fileformat.limits import POINTS, check_hull, check_work, lp_work
from ..geometry.hull import (
    HullError,
    HullTooLarge,
    corners_of,
    distinct,
    largest_products,
    polar,
    whitening,
)
from ..geometry.minkowski import sum_normals
from ..geometry.polyhedron import Polyhedron
from ..lp.program import Program, Vector
from ..lp.solvers import solve_nonnegative
from ..lp.work import spend
from ..model.minkowski import MinkowskiSum
from ..model.step import Step
from ..progress import Bar
from .polytope import PolytopeSet, fixed_order

#: By the number of states, the most vertices that a set may have, and the factor on that for a
#: patient recursion.
_MOST_VERTICES = {1: 2, 2: 3000, 3: 1200, 4: 1200, 5: 600, 6: 300, 7: 130}

_PATIENT_VERTICES = {1: 1, 2: 10, 3: 10, 4: 4, 5: 4, 6: 3, 7: 2}

MOST_EXACT_STATES = max(_MOST_VERTICES)

#: The budget for all steps together, what a step costs on top of the number of its vertices and
#: facets, and the factor on the budget for a patient recursion.
_WORK, _STEP_WORK, _PATIENT_WORK = 120_000, 30, 15

#: What a step counts for in the budget of the whole design, besides its hulls and products.
_STEP_OVERHEAD = 1.5e5

#: The budget of one hull, in simplices, as a share of that for all steps.
_HULL_SHARE = 0.07

#: What a simplex costs in the hulls of a projection.
_SIMPLEX_WORK = 0.3

#: In the plane, Qhull's work on a vertex is this much cheaper.
_PLANAR = 0.2

#: Once the first share of the budget is spent, the recursion goes on with a smaller factor, so that
#: it ends sooner. The factor falls by the second share of 1 - λ. That costs about the same share of
#: the reach along an integrator, which is proportional to 1 / (1 - λ).
_LATE, _HURRY = 0.3, 0.005


class ExactSet(PolytopeSet):
    """A set given by its facets, which come from the recursion or from the user."""

    name = kind = "exact"
    facets: Array

    def __init__(self, step: Step, contraction: float, facets: Array, vertices: Array) -> None:
        super().__init__(step, contraction)
        self.facets, self.vertices = facets, vertices

    @classmethod
    def fitted(cls, step: Step, contraction: float, facets: Array, vertices: Array) -> "ExactSet":
        """Return the set in a model scaled to its own size, with its vertices in a fixed order."""
        reach = np.abs(vertices).max(axis=0)
        facets, vertices = facets * reach, vertices / reach
        facets, vertices = facets[fixed_order(facets)], vertices[fixed_order(vertices)]
        return cls(step.rescaled(reach), contraction, facets, vertices)

    def require(self, program: Program, point: Vector, level: Vector, margin: Vector) -> None:
        if not self.ultimate_bound:
            super().require(program, point, level, margin)
        else:
            program.at_most(self.facets @ point + margin, level)

    @cached_property
    def outer_approximation(self) -> Array | None:
        # A margin for each facet needs the facets themselves, however many they are.
        return None if self.ultimate_bound else super().outer_approximation

    def margin(self, errors: MinkowskiSum) -> Array:
        """Give each facet its own margin, which loses nothing."""
        return errors.support(self.facets) if self.ultimate_bound else np.zeros(1)

    def certify(self) -> float:
        try:
            return self.factor_at(polar(self.facets).facets)
        except HullError:
            return np.inf

    def factor_at(self, vertices: Array) -> float:
        """Return the largest contraction that a vertex needs. By convexity, their hull has it."""
        if not self.fits(vertices):
            return np.inf
        return max(np.inf if step is None else step[1] for step in map(self.best_step, vertices))

    def size(self) -> str:
        return f"{len(self.facets)} facets, {len(self.vertices)} vertices"

    def saved(self) -> dict[str, object]:
        return {"facets": self.facets, "vertices": self.vertices}

    @classmethod
    def load(cls, fields: Fields, step: Step, contraction: float) -> "ExactSet":
        n = step.model.nstates
        facets, vertices = fields.array("facets", POINTS, n), fields.array("vertices", POINTS, n)
        return cls(step, contraction, facets, vertices)

    def audit(self) -> float:
        facets, vertices, model = self.facets, self.vertices, self.model
        rows = len(facets) + len(self.step.rows)
        step_work = lp_work(rows * (model.ninputs + 1) + model.input_rows.size)
        check_work(len(vertices) * (facets.size + step_work), "the domain")
        self.audit_vertices()
        if not largest_products(vertices, facets).max() <= 1 + TOLERANCE:
            refuse("a vertex of the domain lies outside its facets")
        check_hull(facets, "domain.facets")
        if _lacks_corner(facets, vertices):
            refuse("the domain's facets have a corner that its vertices lack")
        return self.factor_at(vertices)


def _lacks_corner(facets: Array, vertices: Array) -> bool:
    """Tell whether a corner of the facets is further from the vertices' hull than rounding."""
    corners, transform = polar(facets).facets, whitening(vertices)
    nearest = KDTree(vertices @ transform).query(corners @ transform)[1]
    # Where nearly parallel facets meet, rounding slides a corner along them.
    corners = corners[largest_products(corners - vertices[nearest], facets) > TOLERANCE]
    check_work(len(corners) * lp_work(vertices.size), "the domain")
    blends = np.vstack([(vertices @ transform).T, np.ones(len(vertices))])
    for corner in corners:
        # Least squares finds the nearest point of the hull, where an LP would be too degenerate.
        weights = solve_nonnegative(blends, np.append(corner @ transform, 1.0))
        if weights.sum() + (facets @ (corner - weights @ vertices)).max() > 1 + TOLERANCE:
            return True
    return False


def exact_set(step: Step, contraction: float, floor: float, patient: bool, bar: Bar) -> ExactSet:
    """Return the certified limit of Ω ← X ∩ Pre(λΩ) for the step.

    `floor` is the largest uncontrollable mode, which a smaller factor must stay above.
    """
    size = len(step.A)
    if size not in _MOST_VERTICES:
        raise OverBudget(f"it is limited to {MOST_EXACT_STATES} states")
    try:
        facets, vertices, maximal = _recurse(step, contraction, floor, patient, bar)
    except HullTooLarge as error:
        raise OverBudget(str(error)) from None
    except HullError as error:
        raise OverBudget(
            f"its facets are too nearly parallel for floating point ({error})"
        ) from None
    region = ExactSet.fitted(step, contraction, facets, vertices)
    if region.factor_at(region.vertices) > contraction + tolerances.CERTIFICATE:
        raise OverBudget("its result is too ill-conditioned to be certified")
    region.is_maximal = maximal and not step.is_thinned
    return region


def _recurse(
    step: Step, contraction: float, floor: float, patient: bool, bar: Bar
) -> tuple[Array, Array, bool]:
    model, deadbeat = step.model, contraction == 0 and not step.ultimate_bound
    most = _MOST_VERTICES[model.nstates] * (_PATIENT_VERTICES[model.nstates] if patient else 1)
    budget = _WORK * (_PATIENT_WORK if patient else 1)
    if deadbeat:
        _check_deadbeat(step)
    inputs = Polyhedron(model.bounded_input_rows, np.ones(len(model.bounded_input_rows)))
    pushes = MinkowskiSum.of(inputs).mapped(-step.B)
    most_simplices = int(_HULL_SHARE * budget)
    facets, vertices, simplices = _reduced(model.bounded_state_rows, most_simplices)
    factor, outer, work = contraction, vertices, 0.0
    while True:
        if len(vertices) > most or work > budget:
            raise OverBudget(
                f"it has not converged at {len(facets)} facets and {len(vertices)} vertices"
            )
        if factor == contraction:
            outer = vertices
        if deadbeat and not len(step.design_rows):
            cuts = _deadbeat_rows(step, pushes, most_simplices)
        elif len(step.design_rows) and patient and model.ninputs == 1 and not deadbeat:
            cuts, spent = _eliminated_rows(step, facets, factor, most_simplices)
            work += _SIMPLEX_WORK * spent
        elif len(step.design_rows):
            cuts, spent = _projected_rows(
                step, None if deadbeat else facets, factor, most_simplices
            )
            work += _SIMPLEX_WORK * spent
        else:
            target = factor * vertices
            if step.ultimate_bound:
                target, simplices = _solid(
                    facets, _target_bounds(step, facets, factor), most_simplices
                )
            normals = sum_normals(facets, simplices, -step.B, inputs.H, most_simplices)
            cuts = _touching_rows(normals, target, pushes) @ step.A
        excess = largest_products(cuts, vertices) - 1
        gap = excess.max()
        if gap <= tolerances.CONVERGED:
            break
        rows = np.vstack([facets, distinct(cuts[excess > tolerances.CONVERGED])])
        facets, vertices, simplices = _reduced(rows, most_simplices)
        # Each state of the new set can be steered into `factor` times the old set, which lies in
        # (1 + gap) times the new one. So the new set contracts by factor * (1 + gap).
        if contraction and factor * (1 + gap) <= contraction:
            break

        work += _STEP_WORK + (len(facets) + len(vertices)) * (_PLANAR if model.nstates < 3 else 1)
        spend(_STEP_OVERHEAD + len(cuts) * len(vertices) * model.nstates)
        bar.update()
        slack = tolerances.CREEPING if gap < tolerances.CREEPING else 0.0
        if work > _LATE * budget:
            slack = max(_HURRY * (1 - contraction), 10 * tolerances.SLACK)
        factor = min(factor, max(contraction * (1 - slack), (contraction + floor) / 2))
    return facets, vertices, bool(largest_products(outer, facets).max() <= 1 + tolerances.MAXIMAL)


def _reduced(rows: Array, most_simplices: int) -> tuple[Array, Array, Indices]:
    """Return the facets and the vertices of {z: rows @ z <= 1}, and which facets meet."""
    hull = polar(rows, most_simplices)
    kept = np.isin(np.arange(len(rows)), hull.corners)
    return rows[kept], hull.facets, (kept.cumsum() - 1)[hull.simplices]


def _target_bounds(step: Step, facets: Array, factor: float) -> Array:
    """Return the facets' bounds in the set that the next prediction must lie in."""
    return factor - step.margin(lambda errors: errors.support(facets))


def _solid(rows: Array, bounds: Array, most_simplices: int) -> tuple[Array, Indices]:
    """Return `corners_of` a set, which the disturbance must have left an interior."""
    found = corners_of(rows, bounds, most_simplices)
    if found is None:
        raise NoRobustSet
    return found


def _projected_rows(
    step: Step, facets: Array | None, factor: float, most_simplices: int
) -> tuple[Array, int]:
    """Return the rows of Pre where limits couple state and input, and the simplices it took.

    Pre is the projection on z of the pairs [z; v] that keep the limits and reach the target set.
    With no `facets`, the target is the origin.
    """
    limits, moves = np.vstack([step.bounding_rows, step.design_rows]), np.hstack([step.A, step.B])
    if facets is None:
        basis, most_simplices = (
            null_space(moves, tolerances.CONVERGED),
            _PATIENT_WORK * most_simplices,
        )
        hull = polar(limits @ basis, most_simplices)
        pairs, simplices = hull.facets @ basis.T, hull.simplices
    else:
        bounds = np.append(np.ones(len(limits)), _target_bounds(step, facets, factor))
        pairs, simplices = _solid(np.vstack([limits, facets @ moves]), bounds, most_simplices)
    states = pairs[:, : len(step.A)]
    shadow = polar(states - states.mean(axis=0), most_simplices)
    rows = _touching_rows(shadow.facets, states[shadow.corners], MinkowskiSum())
    return rows, len(simplices) + len(shadow.simplices)


def _eliminated_rows(
    step: Step, facets: Array, factor: float, most_simplices: int
) -> tuple[Array, int]:
    """Return what `_projected_rows` does for a single input, by Fourier-Motzkin elimination.

    That needs no hull of the projected points, which takes seconds from six states on. Only rows
    that meet at a vertex are combined, since the other combinations are redundant.
    """
    limits = np.vstack([step.bounding_rows, step.design_rows])
    rows = np.vstack([limits, facets @ np.hstack([step.A, step.B])])
    bounds = np.append(np.ones(len(limits)), _target_bounds(step, facets, factor))
    pairs, simplices = _solid(rows, bounds, most_simplices)
    on_state, on_input = rows[:, :-1], rows[:, -1]
    meet = (on_input[simplices] > 0)[:, :, None] & (on_input[simplices] < 0)[:, None]
    codes = np.unique((simplices[:, :, None] * len(rows) + simplices[:, None])[meet])
    up, down = np.divmod(codes, len(rows))
    shares = (on_input[down] / (on_input[down] - on_input[up]))[:, None]
    combined = shares * on_state[up] + (1 - shares) * on_state[down]
    normals = np.vstack([on_state[on_input == 0], combined])
    # Two opposite rows combine to zero, which bounds nothing.
    normals = normals[np.abs(normals).max(axis=1) > tolerances.CONVERGED]
    return _touching_rows(normals, pairs[:, :-1], MinkowskiSum()), len(simplices)


def _touching_rows(normals: Array, points: Array, pushes: MinkowskiSum) -> Array:
    """Return the rows, with bounds 1, that touch the hull of the points plus the pushes."""
    bounds = largest_products(normals, points) + pushes.support(normals)
    if (bounds <= tolerances.BOUNDARY * (bounds - normals @ points.mean(axis=0))).any():
        raise NoRobustSet
    return normals / bounds[:, None]


def _check_deadbeat(step: Step) -> None:
    basis = orth(step.B)
    if np.abs(step.A - basis @ basis.T @ step.A).max() > tolerances.CONVERGED:
        raise DesignError(
            "contraction 0 asks for the origin in one sample, but the inputs cannot cancel every "
            "state that soon; use a larger contraction"
        )


def _deadbeat_rows(step: Step, pushes: MinkowskiSum, most_simplices: int) -> Array:
    """Return the rows of the states that one input takes to the origin."""
    basis = orth(step.B)
    if not basis.size:
        return np.zeros((1, len(step.A)))
    # Ax must lie in -BU. That set is flat, so it is described within the range of B.
    points = np.zeros((1, basis.shape[1]))
    for group in pushes.mapped(basis.T).groups:
        points = (points[:, None] + group).reshape(-1, basis.shape[1])
        hull = polar(points, _PATIENT_WORK * most_simplices)  # No other kind of set can stand in.
        points = points[hull.corners]
    return hull.facets @ basis.T @ step.A
