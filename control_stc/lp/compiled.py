"""PuLP models read back into matrices, so that they can be solved many times at speed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pulp
from scipy import sparse
from scipy.sparse.linalg import splu

from .. import tolerances
from ..arrays import Array, Indices
from .program import Program, Vector
from .solvers import Solution, rough_optima, solve_dense, solve_sparse, solve_wide

#: If rows share a coefficient larger than this, DAQP mistakes them for parallel.
_STEEP = 1e4

#: With no more variables than this, DAQP is quick whatever their scale.
_FEW = 10

#: How often a wide LP is solved again with its violated rows added, before HiGHS takes over.
_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class _Compiled:
    """Minimise ``cost @ z``, with right-hand sides ``response @ parameters``."""

    columns: Indices
    cost: Array
    response: Array

    def place(self, variable: Vector) -> slice:
        """Return where a variable of the program stands in a solution's values."""
        first = int(self.columns.searchsorted(variable.columns[0]))
        return slice(first, first + len(variable))


@dataclass(frozen=True, eq=False)
class DenseLP(_Compiled):
    """An LP of inequalities alone, for DAQP."""

    rows: Array

    @property
    def nbytes(self) -> int:
        return 2 * self.rows.nbytes + self.response.nbytes

    def solve(
        self,
        parameters: Array,
        accepted: float = tolerances.ACCEPTED,
        *,
        cost: Array | None = None,
        optimality: float = tolerances.DAQP_OPTIMALITY,
        feasible: bool = False,
    ) -> Solution | None:
        """Return an optimum, for its own cost or another, as `solve_dense` does."""
        bounds, cost = self.response.dot(parameters), self.cost if cost is None else cost
        transform, rows = self._conditioned or (None, self.rows)
        cost = cost if transform is None else cost @ transform
        solution = solve_dense(cost, rows, bounds, accepted, optimality, feasible=feasible)
        if solution is None or transform is None:
            return solution
        values = transform @ solution.values
        excess = self.rows.dot(values) - bounds
        return Solution(values, solution.multipliers, excess) if excess.max() <= accepted else None

    @cached_property
    def _conditioned(self) -> tuple[Array, Array] | None:
        """T and ``rows @ T`` for a better scaled LP in y, with z = T y. DAQP does not scale."""
        transform, count = np.eye(len(self.cost)), len(self.rows)
        steep = np.flatnonzero(np.abs(self.rows).max(axis=0) > _STEEP)
        if len(self.cost) > _FEW:
            # DAQP's proximal steps converge slowly in a variable whose coefficients are small.
            effects = np.linalg.norm(self.rows, axis=0) / np.sqrt(count)
            transform /= np.clip(effects, 10 / _STEEP, 1.0)
        elif not len(steep):
            return None
        if 0 < len(steep) <= count:
            # A long hold of an unstable plant gives some input directions huge coefficients.
            _, slopes, axes = np.linalg.svd(self.rows[:, steep], full_matrices=False)
            transform[np.ix_(steep, steep)] = axes.T / np.maximum(slopes / _STEEP, 1.0)
        return transform, self.rows @ transform

    def excess(self, values: Array, parameters: Array) -> Array:
        """Return by how much the values violate each row."""
        return self.rows @ values - self.response @ parameters

    def stacked(self, count: int, other: "DenseLP") -> "DenseLP":
        """Return the LP of the first `count` rows, followed by the other's."""
        response = np.concatenate([self.response[:count], other.response])
        rows = np.concatenate([self.rows[:count], other.rows])
        return DenseLP(self.columns, self.cost, response, rows)

    def relaxed(self, count: int) -> "DenseLP":
        """Return the LP of those rows that have only the first `count` variables."""
        if count == len(self.cost):
            return self
        kept = ~self.rows[:, count:].any(axis=1)
        rows = self.rows[kept, :count]
        return DenseLP(self.columns[:count], self.cost[:count], self.response[kept], rows)


@dataclass(frozen=True, eq=False)
class WideLP(_Compiled):
    """An LP with very many variables, most of which appear only in its few equalities.

    Attributes
    ----------
    narrow : DenseLP
        The inequalities, over the first few variables.
    rows, response : array
        The equalities, over all variables. Those after the first few are at least 0.
    """

    narrow: DenseLP
    rows: Array

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + self.narrow.nbytes

    def solve(self, parameters: Array, accepted: float = tolerances.ACCEPTED) -> Solution | None:
        """Solve through the dual, which stays small since only violated inequalities are added."""
        limits, few = self.narrow.rows, len(self.narrow.cost)
        bounds, targets = self.narrow.response.dot(parameters), self.response.dot(parameters)
        used = np.arange(min(2 * few, len(limits)))
        for _ in range(_ROUNDS):
            found = solve_wide(self.cost, self.rows, targets, limits[used], bounds[used])
            if found is None:
                break
            values = found[0]
            violation = limits.dot(values[:few]) - bounds
            violation[used] = 0.0
            if violation.max() <= tolerances.DAQP_FEASIBILITY:
                excess = self.excess(values, parameters)
                if excess.max() > accepted:
                    break
                return Solution(values, np.zeros(len(excess)), excess)
            worst = violation.argsort()[-few:]
            used = np.append(used, worst[violation[worst] > 0])

        padding = sparse.csc_array((len(limits), len(self.cost) - few))
        rows = sparse.vstack(
            [sparse.hstack([sparse.csc_array(limits), padding]), sparse.csc_array(self.rows)]
        )
        equal = np.arange(rows.shape[0]) >= len(limits)
        lower = np.where(np.arange(len(self.cost)) < few, -np.inf, 0.0)
        return solve_sparse(
            self.cost, rows.tocsc(), np.append(bounds, targets), equal, lower, accepted
        )

    def excess(self, values: Array, parameters: Array) -> Array:
        """Return by how much the values violate each inequality, each equality, and their signs."""
        few = len(self.narrow.cost)
        missed = np.abs(self.rows.dot(values) - self.response.dot(parameters))
        signs = [-values[few:].min()]
        return np.concatenate([self.narrow.excess(values[:few], parameters), missed, signs])

    def relaxed(self, count: int) -> DenseLP:
        """Return the LP of those inequalities that have only the first `count` variables."""
        return self.narrow.relaxed(count)


CompiledLP = DenseLP | WideLP


def _dense(columns: Indices, cost: Array, response: Array, rows: Array, lower: Array) -> DenseLP:
    """Return the LP with the variables' lower bounds as its last rows.

    Their right-hand sides multiply the first parameter, which is always 1.
    """
    bounded = np.flatnonzero(np.isfinite(lower))
    bound_rows = np.zeros((len(bounded), len(cost)))
    constants = np.zeros((len(bounded), response.shape[1]))
    bound_rows[np.arange(len(bounded)), bounded], constants[:, 0] = -1.0, -lower[bounded]
    rows = np.ascontiguousarray(np.vstack([rows, bound_rows]))
    response = np.ascontiguousarray(np.vstack([response, constants]))
    return DenseLP(columns, cost, response, rows)


class Table:
    """The coefficients of a program's PuLP constraints. Unlike the constraints, it pickles."""

    def __init__(self, program: Program, objective: Vector) -> None:
        column = {variable.name: index for index, variable in enumerate(program.variables)}
        terms = [list(row.items()) for row in program.rows]
        self._matrix = sparse.csr_array(
            (
                np.array([value for row in terms for _, value in row], dtype=float),
                np.array([column[each.name] for row in terms for each, _ in row], dtype=np.int32),
                np.cumsum([0, *map(len, terms)], dtype=np.int32),
            ),
            shape=(len(terms), len(column)),
        )
        self._equal = np.array([row.sense == pulp.LpConstraintEQ for row in program.rows])
        self._defines = np.full(len(terms), -1)
        self._defines[list(program.definitions)] = list(program.definitions.values())
        self._lower = np.array(
            [-np.inf if each.lowBound is None else each.lowBound for each in program.variables]
        )
        self._cost = np.zeros(len(column))
        self._cost[objective.columns] = objective.matrix[0]
        self._parameters = np.array(program.parameters)
        self.names = list(column)

    def compile(self, selection: Sequence[int] | Indices | None = None) -> CompiledLP:
        """Return the LP of the selected rows, in their order, without the defined variables."""
        chosen = np.arange(len(self._equal)) if selection is None else np.asarray(selection)
        defining = chosen[self._defines[chosen] >= 0]
        chosen = chosen[self._defines[chosen] < 0]
        matrix = self._matrix[chosen]
        if len(defining):
            matrix = matrix @ self._substitution(defining)

        free = np.ones(len(self._cost), dtype=bool)
        free[self._parameters] = free[self._defines[defining]] = False
        columns = np.flatnonzero(free)
        cost, lower, equal = self._cost[columns], self._lower[columns], self._equal[chosen]
        if not equal.any():
            kept = np.concatenate([columns, self._parameters])
            # Picking columns is slow in a sparse matrix, and wasteful in a very wide dense one.
            dense = matrix.toarray()[:, kept] if len(free) < 200 else matrix[:, kept].toarray()
            return _dense(columns, cost, -dense[:, len(columns) :], dense[:, : len(columns)], lower)
        sides = -matrix[:, self._parameters].toarray()
        limits = matrix[np.flatnonzero(~equal)][:, columns]
        few = limits.indices.max() + 1
        narrow = _dense(
            columns[:few], cost[:few], sides[~equal], limits[:, :few].toarray(), lower[:few]
        )
        assert not lower[few:].any()
        return WideLP(
            columns, cost, sides[equal], narrow, matrix[np.flatnonzero(equal)][:, columns].toarray()
        )

    def compile_dense(self) -> DenseLP:
        """Compile a whole program whose only equalities are definitions."""
        lp = self.compile()
        assert isinstance(lp, DenseLP)
        return lp

    def rough_optima(self, parameters: Array) -> Array:
        """Return the unchecked optimal cost for each row of parameters, or NaN.

        Defined variables are not substituted here, so that a long trajectory's LP stays sparse.
        """
        columns = np.setdiff1d(np.arange(len(self._cost)), self._parameters)
        series = -(self._matrix[:, self._parameters] @ parameters.T).T
        rows = self._matrix[:, columns].tocsc()
        return rough_optima(self._cost[columns], rows, self._equal, self._lower[columns], series)

    def _substitution(self, defining: Indices) -> sparse.csr_array:
        """Return the matrix that writes every variable in terms of those that are not defined."""
        definitions, defined = self._matrix[defining].tocsc(), self._defines[defining]
        size = len(self._cost)
        others = np.setdiff1d(np.arange(size), defined)
        sources = others[np.diff(definitions.indptr)[others] > 0]
        values = -splu(definitions[:, defined]).solve(definitions[:, sources].toarray())
        row, column = np.nonzero(values)
        return sparse.csr_array(
            (
                np.concatenate([values[row, column], np.ones(len(others))]),
                (np.concatenate([defined[row], others]), np.concatenate([sources[column], others])),
            ),
            shape=(size, size),
        )
