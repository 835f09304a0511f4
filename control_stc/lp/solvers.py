"""The two numerical solvers, behind one kind of answer. Every solve has a limit on its work."""

from typing import NamedTuple

import daqp
import highspy
import numpy as np
from scipy import sparse

from .. import tolerances
from ..arrays import Array

_DAQP_OPTIMAL, _DAQP_INFEASIBLE = 1, -1
_HIGHS_SECONDS = 20.0

#: HiGHS's settings: first for a quick warm start, then ever more forgiving. Every answer is checked.
_HIGHS_ATTEMPTS = (
    ("simplex", "off", tolerances.HIGHS_FEASIBILITY, tolerances.HIGHS_FEASIBILITY),
    ("simplex", "on", tolerances.HIGHS_FEASIBILITY, tolerances.ROUGH_OPTIMALITY / 100),
    ("simplex", "on", 100 * tolerances.HIGHS_FEASIBILITY, tolerances.ROUGH_OPTIMALITY / 10),
    ("ipm", "on", 10 * tolerances.HIGHS_FEASIBILITY, tolerances.ROUGH_OPTIMALITY / 10),
)
_HIGHS_SETTINGS = ("solver", "presolve", "primal_feasibility_tolerance", "dual_feasibility_tolerance")


class Solution(NamedTuple):
    """An optimum, the multipliers of its rows, and by how much it breaks each row."""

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
) -> Solution | None:
    """Minimise ``cost @ z`` over ``rows @ z <= bounds``, with DAQP and then HiGHS.

    An answer breaks no row by more than `accepted`. None means that no such optimum was found.
    With `feasible`, the caller knows that the rows can be met, and DAQP's denial is not believed.
    """
    values, _, flag, info = daqp.solve(
        None,
        cost,
        rows,
        bounds,
        primal_tol=tolerances.DAQP_FEASIBILITY,
        eps_prox=1,
        eta_prox=optimality,
        iter_limit=_iterations(len(cost)),
    )
    if flag == _DAQP_OPTIMAL:
        excess = rows.dot(values) - bounds
        if excess.max() <= accepted:
            return Solution(values, info["lam"], excess)
    elif flag == _DAQP_INFEASIBLE and not feasible:
        return None
    free = np.full(len(cost), -np.inf)
    simplex = Simplex(cost, sparse.csc_array(rows), np.zeros(len(rows), bool), free)
    return simplex.solve(bounds, accepted, difficult=True)


def solve_least(weights: Array, rows: Array, bounds: Array, accepted: float) -> Solution | None:
    """Minimise the sum of ``weights * z**2`` over ``rows @ z <= bounds``. Weights may be zero."""
    values, _, flag, info = daqp.solve(
        np.diag(weights),
        np.zeros(len(weights)),
        rows,
        bounds,
        primal_tol=tolerances.DAQP_FEASIBILITY,
        iter_limit=_iterations(len(weights)),
    )
    if flag != _DAQP_OPTIMAL:
        return None
    excess = rows.dot(values) - bounds
    return Solution(values, info["lam"], excess) if excess.max() <= accepted else None


def _iterations(variables: int) -> int:
    """Return a solver's limit. It needs a few iterations a variable, or else it is going in circles."""
    return 500 + 25 * variables


class Simplex:
    """One LP in HiGHS. Each solve starts from the last one's basis, so it serves one thread."""

    def __init__(
        self, cost: Array, rows: sparse.csc_array, equal: np.ndarray, lower: Array
    ) -> None:
        self._rows, self._equal, self._lower = rows, equal, lower
        self._all = np.arange(rows.shape[0], dtype=np.int32)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("small_matrix_value", 1e-12)
        count, size = rows.shape
        self._highs.setOptionValue("simplex_iteration_limit", 2 * _iterations(min(count, size)))
        self._highs.setOptionValue("ipm_iteration_limit", 200)
        self._highs.addRows(count, np.zeros(count), np.zeros(count), 0, [], [], [])
        upper = np.full(size, np.inf)
        self._highs.addCols(
            size, cost, lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )

    def solve(self, bounds: Array, accepted: float, difficult: bool = False) -> Solution | None:
        """Solve for these right-hand sides, as `solve_dense` does. `difficult` skips the quick try."""
        highs = self._highs
        highs.changeRowsBounds(
            len(bounds), self._all, np.where(self._equal, bounds, -np.inf), bounds
        )
        for attempt in _HIGHS_ATTEMPTS[difficult:]:
            for setting, value in zip(_HIGHS_SETTINGS, attempt, strict=True):
                highs.setOptionValue(setting, value)
            # HiGHS counts its time limit over all runs of one instance.
            highs.setOptionValue("time_limit", highs.getRunTime() + _HIGHS_SECONDS)
            highs.run()
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                answer = highs.getSolution()
                values = np.maximum(answer.col_value, self._lower)
                excess = self._rows @ values - bounds
                excess[self._equal] = np.abs(excess[self._equal])
                if excess.max() <= accepted:
                    return Solution(values, -np.array(answer.row_dual), excess)
            elif status in _FINAL:
                return None
            highs.clearSolver()  # A worn basis is the usual cause, so go on without it.
        return None


_FINAL = (
    highspy.HighsModelStatus.kInfeasible,
    highspy.HighsModelStatus.kUnbounded,
    highspy.HighsModelStatus.kTimeLimit,
)
