"""Linear programs over one set of well-scaled rows."""

import highspy
import numpy as np

from ..arrays import Array
from ..tolerances import GEOMETRY_LP


class Maximizer:
    """Maximises over ``A z <= b``, which must be feasible, starting from the last solution."""

    def __init__(self, A: Array, b: Array, tolerance: float = GEOMETRY_LP) -> None:
        count, size = A.shape
        self._columns = np.arange(size, dtype=np.int32)
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")  # It costs more than these small solves.
        highs.setOptionValue("simplex_scale_strategy", 0)  # It would magnify rounding errors.
        highs.setOptionValue("infinite_bound", np.inf)
        highs.setOptionValue("small_matrix_value", 1e-12)
        highs.setOptionValue("primal_feasibility_tolerance", GEOMETRY_LP)
        highs.setOptionValue("dual_feasibility_tolerance", max(tolerance, GEOMETRY_LP))
        highs.setOptionValue("simplex_iteration_limit", 1000 + 50 * (count + size))
        highs.addVars(size, np.full(size, -np.inf), np.full(size, np.inf))
        starts = size * np.arange(count, dtype=np.int32)
        columns = np.tile(self._columns, count)
        highs.addRows(count, np.full(count, -np.inf), b, A.size, starts, columns, A.ravel())

    def optimum(self, direction: Array) -> tuple[Array, Array]:
        """Return the furthest point, which must exist, and the rows' multipliers."""
        highs = self._highs
        highs.changeColsCost(len(direction), self._columns, -direction)
        for strategy in (1, 4):  # The dual simplex method, then the primal from a cold start.
            highs.setOptionValue("simplex_strategy", strategy)
            highs.setOptionValue("time_limit", highs.getRunTime() + 20.0)
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                return np.array(solution.col_value), np.maximum(-np.array(solution.row_dual), 0.0)
            highs.clearSolver()
        raise ill_conditioned("solve a linear program over the polyhedron")


def ill_conditioned(task: str) -> ValueError:
    """Return the error for a computation that no route could finish and check."""
    return ValueError(
        f"could not {task}: some of its faces or corners coincide almost to rounding error. "
        "Remove nearly repeated rows or points, or move the set nearer the origin."
    )
