"""The only calls of DAQP and HiGHS. Every solve has a limit on its work.

An answer is checked here, unless the function says that its caller must do so.
"""

from contextlib import suppress
from decimal import Context, Decimal, localcontext
from typing import NamedTuple

import daqp
import highspy
import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from .. import tolerances
from ..arrays import Array, lengths
from .work import spend

_DAQP_OPTIMAL, _DAQP_INFEASIBLE = 1, -1
_HIGHS_SECONDS = 20.0
_STATUS = highspy.HighsModelStatus
_OPTIMAL = _STATUS.kOptimal

#: After one of these, other settings are not tried.
_FINAL = (_STATUS.kInfeasible, _STATUS.kUnbounded, _STATUS.kTimeLimit)

#: The settings that HiGHS tries in turn: method, presolve, and primal and dual tolerance.
_HIGHS_ATTEMPTS = (
    ("simplex", "on", tolerances.HIGHS_FEASIBILITY, tolerances.ROUGH_OPTIMALITY / 100),
    ("simplex", "on", 100 * tolerances.HIGHS_FEASIBILITY, tolerances.ROUGH_OPTIMALITY / 10),
    ("simplex", "off", tolerances.HIGHS_FEASIBILITY, tolerances.HIGHS_FEASIBILITY),
    ("ipm", "on", 10 * tolerances.HIGHS_FEASIBILITY, tolerances.ROUGH_OPTIMALITY / 10),
)


class Solution(NamedTuple):
    """An optimum, the multipliers of its rows, and by how much it violates each row."""

    values: Array
    multipliers: Array
    excess: Array


def solve_dense(
    cost: Array,
    rows: Array,
    bounds: Array,
    accepted: float = tolerances.ACCEPTED,
    optimality: float = tolerances.DAQP_OPTIMALITY,
    *,
    feasible: bool = False,
    quick: bool = False,
) -> Solution | None:
    """Minimise ``cost @ z`` over ``rows @ z <= bounds``, with DAQP and then HiGHS.

    An answer violates no row by more than `accepted`. None means that no such optimum was found.
    With `feasible`, the caller knows that the LP is feasible, so HiGHS is tried even if DAQP says
    that it is not. With `quick`, HiGHS is never tried.
    """
    values, flag, multipliers = _daqp(None, cost, rows, bounds, None, optimality)
    if flag == _DAQP_OPTIMAL:
        excess = rows.dot(values) - bounds
        if excess.item(excess.argmax()) <= accepted:  # Quicker than max.
            return Solution(values, multipliers, excess)
    if quick or (flag == _DAQP_INFEASIBLE and not feasible):
        return None
    if not feasible and _is_infeasible(rows, bounds):
        return None
    free = np.full(len(cost), -np.inf)
    return solve_sparse(
        cost, sparse.csc_array(rows), bounds, np.zeros(len(rows), bool), free, accepted
    )


def _is_infeasible(rows: Array, bounds: Array) -> bool:
    """Whether the least possible violation is clearly above 0, the usual cause of DAQP cycling."""
    cost = np.append(np.zeros(rows.shape[1]), 1.0)
    widened = np.vstack([np.column_stack([rows, -np.ones(len(rows))]), -cost])
    least = solve_dense(cost, widened, np.append(bounds, 0.0), np.inf, quick=True)
    return least is not None and least.values[-1] > tolerances.ROUGH_OPTIMALITY


def solve_least(weights: Array, rows: Array, bounds: Array, accepted: float) -> Solution | None:
    """Minimise the sum of ``weights * z**2`` over ``rows @ z <= bounds``. Weights may be zero."""
    values, flag, multipliers = _daqp(np.diag(weights), np.zeros(len(weights)), rows, bounds)
    if flag != _DAQP_OPTIMAL:
        return None
    excess = rows.dot(values) - bounds
    return Solution(values, multipliers, excess) if excess.max() <= accepted else None


def solve_nearest(rows: Array, bounds: Array) -> Array | None:
    """Return the shortest z with ``rows @ z <= bounds``. The caller must check it."""
    values, flag, _ = _daqp(None, None, rows, bounds)
    return values if flag == _DAQP_OPTIMAL else None


def solve_wide(
    cost: Array, equalities: Array, targets: Array, limits: Array, bounds: Array
) -> tuple[Array, Array] | None:
    """Minimise ``cost @ z`` with ``equalities @ z == targets``, where z has many entries.

    The first few satisfy ``limits @ z[:few] <= bounds``, and the others are at least 0. DAQP
    solves the dual LP, which is small. Returns z, which the caller must check, and the multipliers
    of the equalities.
    """
    count, few = limits.shape
    rows = np.zeros((len(cost), count + len(targets)))
    rows[:few, :count], rows[:, count:] = limits.T, equalities.T
    upper, lower = np.concatenate([np.zeros(count), cost]), np.full(count + len(cost), -np.inf)
    lower[count : count + few] = cost[:few]
    duals, flag, multipliers = _daqp(None, -np.concatenate([bounds, targets]), rows, upper, lower)
    if flag != _DAQP_OPTIMAL:
        return None
    values = multipliers[count:]
    values[few:] = np.maximum(values[few:], 0.0)
    return values, duals[count:]


def _daqp(
    hessian: Array | None,
    cost: Array | None,
    rows: Array,
    upper: Array,
    lower: Array | None = None,
    optimality: float = tolerances.DAQP_OPTIMALITY,
) -> tuple[Array, int, Array]:
    """Return DAQP's values, flag and multipliers.

    With a cost alone it solves an LP, by proximal steps. With neither cost nor Hessian, it finds
    the shortest feasible point.
    """
    # DAQP silently misreads a strided vector, such as b[:, 0], and refuses a read-only array.
    arrays = [
        array if array is None or array.flags.carray else array.copy()
        for array in (hessian, cost, rows, upper, lower)
    ]
    is_lp = hessian is None and cost is not None
    values, _, flag, info = daqp.solve(
        *arrays,
        primal_tol=tolerances.DAQP_FEASIBILITY,
        iter_limit=_iterations(rows.shape[1]),
        **({"eps_prox": 1, "eta_prox": optimality} if is_lp else {}),
    )
    spend(25_000 + rows.size * (3 + 0.22 * info["iterations"]))  # Fitted to measured times.
    return values, flag, info["lam"]


def solve_nonnegative(matrix: Array, target: Array) -> Array:
    """Return the weights, all at least 0, that bring ``matrix @ weights`` nearest to the target.

    Raises LinAlgError if no answer meets the conditions of optimality.
    """
    if not matrix.size:  # SciPy's nnls can crash on these.
        return np.zeros(matrix.shape[1])
    limit = _iterations(4 * matrix.shape[1])
    with suppress(RuntimeError, np.linalg.LinAlgError):
        weights = nnls(matrix, target, maxiter=limit)[0]
        if _is_nearest(matrix, target, weights):  # Before SciPy 1.16, it may be far off.
            return weights
    sizes, size = lengths(matrix.T), lengths(target)
    weights = _lawson_hanson(matrix / sizes, target / size, limit) * size / sizes
    if not _is_nearest(matrix, target, weights):
        raise np.linalg.LinAlgError("nonnegative least squares found no optimum")
    return weights


def _lawson_hanson(columns: Array, target: Array, limit: int) -> Array:
    """Solve nonnegative least squares for unit columns and a unit target, by an active set.

    SciPy's other method, BVLS, stops short of the optimum where columns are nearly parallel.
    """
    weights = np.zeros(columns.shape[1])
    for _ in range(limit):
        # Project out the columns in use. Rounding along them would hide a small improvement.
        others = np.linalg.qr(columns[:, weights > 0], mode="complete")[0][:, (weights > 0).sum() :]
        rest, residual = others.T @ columns, target @ others
        new = np.linalg.norm(rest, axis=0)
        gains = np.where(new > tolerances.ROUNDING, residual @ rest / lengths(rest.T), 0.0)
        gains[weights > 0] = 0.0
        if gains.max() <= tolerances.ROUNDING * (1 + weights.sum()):
            break
        used = np.append(np.flatnonzero(weights), (gains * new).argmax())
        while True:
            basis, triangle = np.linalg.qr(columns[:, used])
            fit, old = np.linalg.solve(triangle, target @ basis), weights[used]
            if (fit >= 0).all():
                break
            # Go towards the fit until a weight is zero, and drop that column.
            shares = np.divide(old, old - fit, out=np.full(len(fit), np.inf), where=fit < 0)
            weights[used] = np.maximum(old + shares.min() * (fit - old), 0.0)
            weights[used[shares.argmin()]] = 0.0
            used = np.delete(used, shares.argmin())
        weights[used] = fit
    return weights


def _is_nearest(matrix: Array, target: Array, weights: Array) -> bool:
    """Whether the weights meet the KKT conditions of nonnegative least squares, to rounding."""
    sizes = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    slopes = (target - matrix @ weights) @ matrix
    noise = tolerances.NEGLIGIBLE * (np.sqrt(target @ target) + sizes @ weights) * sizes
    return bool(weights.min() >= 0 and (np.where(weights, np.abs(slopes), slopes) <= noise).all())


def _iterations(variables: int) -> int:
    """Return a limit on iterations. A solver that needs more than this is cycling."""
    return 500 + 25 * variables


def solve_sparse(
    cost: Array,
    rows: sparse.csc_array,
    bounds: Array,
    equal: np.ndarray,
    lower: Array,
    accepted: float,
) -> Solution | None:
    """Solve with HiGHS, as `solve_dense` does, with some rows `equal` and z at least `lower`."""
    highs = _highs(cost, rows, lower)
    _set_bounds(highs, bounds, equal)
    for solver, presolve, primal, dual in _HIGHS_ATTEMPTS:
        status = _run(
            highs,
            solver=solver,
            presolve=presolve,
            primal_feasibility_tolerance=primal,
            dual_feasibility_tolerance=dual,
        )
        if status == _OPTIMAL:
            answer = highs.getSolution()
            values = np.maximum(answer.col_value, lower)
            excess = rows @ values - bounds
            excess[equal] = np.abs(excess[equal])
            if excess.max() <= accepted:
                return Solution(values, -np.array(answer.row_dual), excess)
        elif status in _FINAL:
            return None
        highs.clearSolver()
    return None


def rough_optima(
    cost: Array, rows: sparse.csc_array, equal: np.ndarray, lower: Array, series: Array
) -> Array:
    """Return the unchecked optimal cost, or NaN, for each row of bounds in `series`.

    Each solve is warm-started from the one before.
    """
    highs, optima = _highs(cost, rows, lower), np.full(len(series), np.nan)
    for index, bounds in enumerate(series):
        _set_bounds(highs, bounds, equal)
        if _run(highs) == _OPTIMAL:
            optima[index] = highs.getObjectiveValue()
        else:
            highs.clearSolver()
    return optima


class Maximizer:
    """Maximises linear functions over one feasible, well-scaled set ``A z <= b``, warm-started."""

    def __init__(self, A: Array, b: Array, tolerance: float = tolerances.GEOMETRY_LP) -> None:
        count, size = A.shape
        self._columns = np.arange(size, dtype=np.int32)
        self._highs = _new_highs(
            presolve="off",  # It costs more than these small solves.
            simplex_scale_strategy=0,  # It would magnify rounding errors.
            infinite_bound=np.inf,
            primal_feasibility_tolerance=tolerances.GEOMETRY_LP,
            dual_feasibility_tolerance=max(tolerance, tolerances.GEOMETRY_LP),
            simplex_iteration_limit=2 * _iterations(count + size),
        )
        self._highs.addVars(size, np.full(size, -np.inf), np.full(size, np.inf))
        starts, columns = size * np.arange(count, dtype=np.int32), np.tile(self._columns, count)
        self._highs.addRows(count, np.full(count, -np.inf), b, A.size, starts, columns, A.ravel())

    def optimum(self, direction: Array) -> tuple[Array, Array]:
        """Return the maximiser of ``direction @ z``, which must exist, and the multipliers."""
        self._highs.changeColsCost(len(direction), self._columns, -direction)
        for strategy in (1, 4):  # The dual simplex method, then the primal from a cold start.
            if _run(self._highs, simplex_strategy=strategy) == _OPTIMAL:
                solution = self._highs.getSolution()
                return np.array(solution.col_value), np.maximum(-np.array(solution.row_dual), 0.0)
            self._highs.clearSolver()
        raise ill_conditioned("solve a linear program over the polyhedron")


def precise_vertex(rows: Array, direction: Array) -> Array:
    """Return the vertex of the normalised set {z: rows @ z <= 1} that maximises ``direction @ z``.

    This is the dual simplex method with 60 digits, for rows so nearly parallel that DAQP and
    HiGHS both fail.
    """
    precise = np.vectorize(Decimal, otypes=[object])
    with localcontext(Context(prec=60)):
        inverse = precise(np.diag(np.copysign(1e12, direction)))  # Start at a huge box's vertex.
        weights = precise(direction) @ inverse
        for _ in range(_iterations(len(direction))):
            vertex = inverse.sum(axis=1).astype(float)
            row = rows[(rows @ vertex).argmax()]
            if row @ vertex <= 1 + tolerances.ROUNDING * np.abs(row) @ np.abs(vertex):
                return vertex
            rates = precise(row) @ inverse
            usable = np.flatnonzero(rates > tolerances.LEAST_PRECISE_PIVOT)
            ratio, leaving = min((weights[i] / rates[i], i) for i in usable)
            column = inverse[:, leaving] / rates[leaving]
            inverse, weights = inverse - np.outer(column, rates), weights - ratio * rates
            inverse[:, leaving], weights[leaving] = column, ratio
    raise ill_conditioned("solve a linear program over the polyhedron")


def ill_conditioned(task: str) -> ValueError:
    """Return the error for a computation in which every method failed its checks."""
    return ValueError(
        f"could not {task}: some of its faces or corners coincide almost to rounding error. "
        "Remove nearly repeated rows or points, or move the set nearer the origin."
    )


def _new_highs(**options: float | str) -> highspy.Highs:
    highs = highspy.Highs()
    defaults = {"output_flag": False, "small_matrix_value": tolerances.HIGHS_ZERO}
    for option, value in (defaults | options).items():
        highs.setOptionValue(option, value)
    return highs


def _run(highs: highspy.Highs, **options: float | str) -> highspy.HighsModelStatus:
    """Solve within a time limit. HiGHS's clock adds up all runs, so the limit moves with it."""
    for option, value in {"time_limit": highs.getRunTime() + _HIGHS_SECONDS, **options}.items():
        highs.setOptionValue(option, value)
    highs.run()
    iterations = highs.getInfo().simplex_iteration_count
    spend(3e5 + (1e4 + 5 * highs.getNumNz()) * iterations)  # Fitted to measured times.
    return highs.getModelStatus()


def _highs(cost: Array, rows: sparse.csc_array, lower: Array) -> highspy.Highs:
    count, size = rows.shape
    limit = 2 * _iterations(min(count, size))
    highs = _new_highs(simplex_iteration_limit=limit, ipm_iteration_limit=200)
    highs.addRows(count, np.zeros(count), np.zeros(count), 0, [], [], [])
    upper = np.full(size, np.inf)
    highs.addCols(size, cost, lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    return highs


def _set_bounds(highs: highspy.Highs, bounds: Array, equal: np.ndarray) -> None:
    every = np.arange(len(bounds), dtype=np.int32)
    highs.changeRowsBounds(len(bounds), every, np.where(equal, bounds, -np.inf), bounds)


def largest_over(rows: Array, directions: Array) -> Array:
    """Return an upper bound on the support function of {z: rows @ z <= 1} in each direction."""
    ones, support = np.ones(len(rows)), np.full(len(directions), np.inf)
    for index, direction in enumerate(directions):
        size = np.abs(direction).max() or 1.0
        best = solve_dense(-direction / size, rows, ones, feasible=True)
        if best is not None:
            support[index] = max(best.multipliers.sum() * size, direction @ best.values)
    return support
