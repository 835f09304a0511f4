"""PuLP models read back into matrices, so that they can be solved many times at speed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pulp
from scipy import sparse
from scipy.sparse.linalg import splu

from .. import tolerances
from ..arrays import Array, Indices
from .program import Program, Vector
from .solvers import Simplex, Solution, solve_dense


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
        return self.rows.nbytes + self.response.nbytes

    def solve(self, parameters: Array, accepted: float = tolerances.ACCEPTED) -> Solution | None:
        """Return an optimum that breaks no row by more than `accepted`, if there is one."""
        return solve_dense(self.cost, self.rows, self.response.dot(parameters), accepted)

    def excess(self, values: Array, parameters: Array) -> Array:
        """Return by how much the values break each row."""
        return self.rows @ values - self.response @ parameters

    def session(self) -> "DenseLP":
        """Return what solves a series of these LPs, which for DAQP needs no memory."""
        return self


@dataclass(frozen=True, eq=False)
class SparseLP(_Compiled):
    """An LP with equalities and many bounded columns, for HiGHS."""

    rows: sparse.csc_array
    equal: np.ndarray
    lower: Array

    @property
    def nbytes(self) -> int:
        return 2 * self.rows.data.nbytes + self.response.nbytes

    def solve(self, parameters: Array, accepted: float = tolerances.ACCEPTED) -> Solution | None:
        """Solve from a cold start, so that the answer depends on the parameters alone."""
        return self.session().solve(parameters, accepted)

    def excess(self, values: Array, parameters: Array) -> Array:
        """Return by how much the values break each row, and after those each bound."""
        excess = self.rows @ values - self.response @ parameters
        return np.append(np.where(self.equal, np.abs(excess), excess), (self.lower - values).max())

    def session(self) -> "WarmLP":
        """Return a solver for a series of these LPs, each started from the one before."""
        return WarmLP(self)


class WarmLP:
    """A `SparseLP` that keeps its basis between solves."""

    def __init__(self, lp: SparseLP) -> None:
        self._response = lp.response
        self._simplex = Simplex(lp.cost, lp.rows, lp.equal, lp.lower)

    def solve(self, parameters: Array, accepted: float = tolerances.ACCEPTED) -> Solution | None:
        """Return an optimum that breaks no row by more than `accepted`, if there is one."""
        return self._simplex.solve(self._response.dot(parameters), accepted)


CompiledLP = DenseLP | SparseLP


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
        if equal.any():
            response = -matrix[:, self._parameters].toarray()
            return SparseLP(columns, cost, response, matrix[:, columns].tocsc(), equal, lower)

        # Bounds on variables become the last rows, and `one` carries their constants.
        bounded = np.flatnonzero(np.isfinite(lower))
        rows = np.zeros((len(chosen) + len(bounded), len(columns)))
        response = np.zeros((len(rows), len(self._parameters)))
        kept = np.concatenate([columns, self._parameters])
        dense = matrix[:, kept].toarray() if len(defining) else matrix.toarray()[:, kept]
        rows[: len(chosen)] = dense[:, : len(columns)]
        response[: len(chosen)] = -dense[:, len(columns) :]
        rows[len(chosen) + np.arange(len(bounded)), bounded] = -1.0
        response[len(chosen) :, 0] = -lower[bounded]
        return DenseLP(columns, cost, response, rows)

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


def compile_dense(program: Program, objective: Vector) -> DenseLP:
    """Compile a whole program whose only equalities are definitions."""
    lp = Table(program, objective).compile()
    assert isinstance(lp, DenseLP)
    return lp
