"""A PuLP model that is written with vectors and matrices, and that has parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pulp

from ..arrays import Array, Indices

_Shared = TypeVar("_Shared")

# PuLP 4 builds an expression from pairs with from_list; PuLP 3 does so in the constructor.
_expression = getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)


@dataclass(frozen=True, eq=False)
class Vector:
    """The linear expressions ``matrix @ variables[columns]`` of one program."""

    columns: Indices
    matrix: Array

    # Makes NumPy leave `array @ vector` and `array * vector` to the methods below.
    __array_ufunc__ = None

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, rows: slice) -> "Vector":
        matrix = self.matrix[rows]
        used = matrix.any(axis=0)
        return Vector(self.columns[used], matrix[:, used])

    def __rmatmul__(self, matrix: Array) -> "Vector":
        return Vector(self.columns, matrix @ self.matrix)

    def __rmul__(self, factor: float | Array) -> "Vector":
        return Vector(self.columns, np.reshape(factor, (-1, 1)) * self.matrix)

    def __add__(self, other: "Vector") -> "Vector":
        columns = np.union1d(self.columns, other.columns)
        matrix = np.zeros((len(other) if len(self) == 1 else len(self), len(columns)))
        matrix[:, columns.searchsorted(self.columns)] = self.matrix
        matrix[:, columns.searchsorted(other.columns)] += other.matrix
        return Vector(columns, matrix)

    def __sub__(self, other: "Vector") -> "Vector":
        return self + -1.0 * other


class Program:
    """PuLP variables and constraints. Any selection of the constraints can be compiled to an LP.

    Attributes
    ----------
    one : Vector
        The first parameter, which is always 1 and carries the constant terms.
    rows : list
        The PuLP constraints, each ``expression <= 0`` or ``expression == 0``.
    definitions : dict
        For each row that only gives a variable its value, the column of that variable.
    common : range
        The rows stated through `once`, which belong to every selection.
    """

    def __init__(self, name: str) -> None:
        self._problem = pulp.LpProblem(name, pulp.LpMinimize)
        self._shared: Any = None
        self.variables: list[pulp.LpVariable] = []
        self.parameters: list[int] = []
        self.rows: list[pulp.LpConstraint] = []
        self.definitions: dict[int, int] = {}
        self.common = range(0)
        self.one = self.parameter("one")

    def variable(self, name: str, size: int | None = None, *, lower: float | None = None) -> Vector:
        """Add the variables ``name_0``, ``name_1``, ..., or with no size the one called `name`."""
        names = [name] if size is None else [f"{name}_{index}" for index in range(size)]
        return Vector(self._add(names, lower), np.eye(len(names)))

    def combination(self, name: str, points: Array) -> Vector:
        """Add a weight of at least 0 for each row of `points`, and return the weighted sum."""
        return Vector(self._add([f"{name}_{index}" for index in range(len(points))], 0), points.T)

    def parameter(self, name: str, size: int | None = None) -> Vector:
        """Add private variables whose values are given anew for each solve."""
        vector = self.variable(f"_{name}", size)
        self.parameters += vector.columns.tolist()
        return vector

    def at_most(self, left: Vector, right: Vector) -> None:
        """Require ``left <= right``. A single entry on one side stands for every row."""
        self.rows += [row <= 0 for row in self._expressions(left - right)]

    def equal(self, left: Vector, right: Vector) -> None:
        """Require ``left == right``."""
        self.rows += [row == 0 for row in self._expressions(left - right)]

    def define(self, variable: Vector, value: Vector) -> Vector:
        """Require ``variable == value``, in rows that the compiler substitutes away."""
        self.definitions.update(enumerate(variable.columns.tolist(), start=len(self.rows)))
        self.equal(variable, value)
        return variable

    def once(self, state: Callable[[], _Shared]) -> _Shared:
        """Return what `state` returned at the first call. The rows that it adds become `common`."""
        if self._shared is None:
            first = len(self.rows)
            self._shared = state()
            self.common = range(first, len(self.rows))
        return self._shared

    def to_pulp(self, objective: Vector, parameters: Array) -> pulp.LpProblem:
        """Return all rows as a `pulp.LpProblem`, with the parameters fixed by their bounds."""
        for column, value in zip(self.parameters, parameters.tolist(), strict=True):
            self.variables[column].lowBound = self.variables[column].upBound = value
        self._problem.setObjective(self._expressions(objective)[0])
        for index, row in enumerate(self.rows):
            self._problem += row, f"row{index}"
        return self._problem

    def _add(self, names: list[str], lower: float | None) -> Indices:
        first = len(self.variables)
        self.variables += [self._problem.add_variable(name, lower, None) for name in names]
        return np.arange(first, len(self.variables))

    def _expressions(self, vector: Vector) -> list[pulp.LpAffineExpression]:
        variables = [self.variables[column] for column in vector.columns.tolist()]
        return [
            _expression([term for term in zip(variables, row, strict=True) if term[1]])
            for row in vector.matrix.tolist()
        ]
