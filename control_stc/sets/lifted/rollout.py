"""Admissible trajectories of the scaled plant (A/λ, B/λ), as linear programs.

A set is λ-contractive exactly when it is control invariant for the scaled plant. So the states
with an admissible trajectory of N steps bound the largest set from outside, and those whose
trajectory also ends in an invariant set are a contractive set themselves.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import control
import numpy as np
from scipy.spatial import KDTree

from ... import tolerances
from ...arrays import Array
from ...errors import DesignError
from ...lp.compiled import DenseLP, Table
from ...lp.program import Program, Vector
from ...lp.solvers import Solution, largest_over
from ...model.scaled import Model
from ...model.step import Step
from ..projected import Bounds, Projection
from ..region import stacked

_MOST_TERMINAL_ROWS = 4000

#: Beyond this many steps for each state, sparse LPs that share a basis are the quicker way.
_DENSE_STEPS = 30

ILL_CONDITIONED = (
    "the plant is too ill-conditioned for a certified set at this contraction; try a contraction "
    "nearer 1, a longer sampling time, or a model without barely controllable modes"
)


@dataclass(frozen=True, eq=False)
class Loop:
    """The scaled plant under v = gain @ z, which keeps long trajectories well posed."""

    step: Step
    factor: float
    gain: Array
    #: The weight on the inputs that gave the gain.
    effort: float = 1.0

    @classmethod
    def lqr(cls, step: Step, factor: float, effort: float = 1.0) -> "Loop":
        """Return the loop of the linear quadratic regulator with unit weights on the states."""
        weights = np.eye(step.model.nstates), effort * np.eye(step.model.ninputs)
        for method in ("slycot", "scipy"):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # Stability is checked below.
                    gain = control.dlqr(step.A / factor, step.B / factor, *weights, method=method)
                loop = cls(step, factor, -np.asarray(gain[0]), effort)
                if np.abs(np.linalg.eigvals(loop.closed)).max() < 1:
                    return loop
            except (ValueError, ArithmeticError):
                continue
        raise DesignError(ILL_CONDITIONED)

    @property
    def model(self) -> Model:
        return self.step.model

    @cached_property
    def closed(self) -> Array:
        return (self.step.A + self.step.B @ self.gain) / self.factor

    @cached_property
    def limits(self) -> Array:
        """The rows on the state that keep it, and the feedback's input, admissible."""
        model, on_the_way = self.model, self.step.design_rows
        both = on_the_way @ np.vstack([np.eye(model.nstates), self.gain])
        return np.vstack([model.bounded_state_rows, model.bounded_input_rows @ self.gain, both])

    def terminal_rows(self) -> Array:
        """Return the largest set that the loop keeps admissible (Gilbert and Tan, 1991)."""
        rows = fresh = self.limits
        steps = 0
        while len(fresh):
            # The successors of a redundant row are redundant. So most steps need no test, and
            # bisection finds the step at which each limit stops mattering.
            stride = 2 + steps // 2
            later = np.empty((stride, *fresh.shape))
            for index in range(stride):
                later[index] = fresh = fresh @ self.closed
            needed, most = np.zeros(len(fresh), dtype=np.intp), np.full(len(fresh), stride)
            tried = most - 1
            while (open_ := needed < most).any():
                for step in np.unique(tried[open_]):
                    known = np.vstack([rows, later[:step][np.arange(step)[:, None] < most]])
                    some = np.flatnonzero(open_ & (tried == step))
                    cuts = largest_over(known, later[step, some]) > 1 + tolerances.CONVERGED
                    needed[some[cuts]], most[some[~cuts]] = step + 1, step
                tried = (needed + most) // 2
            rows = np.vstack([rows, later[np.arange(stride)[:, None] < needed]])
            fresh, steps = fresh[needed == stride], steps + stride
            if len(rows) > _MOST_TERMINAL_ROWS:
                raise DesignError(
                    "the plant settles too slowly, in samples, for a terminal set of "
                    f"{_MOST_TERMINAL_ROWS} rows; sample it less often or lower the contraction"
                )
        return rows

    def terminal_excess(self, rows: Array) -> float:
        """Return the factor by which a set fails to be admissible and invariant, or else 1."""
        needed = np.vstack([self.limits, rows @ self.closed])
        axes = np.eye(rows.shape[1])
        box = largest_over(rows, np.vstack([axes, -axes])).reshape(2, -1).max(axis=0)
        if not (np.isfinite(box).all() and np.isfinite(needed).all()):
            return np.inf
        # Most of these are, up to rounding, rows of the set already, and need no LP.
        reach = 1 + KDTree(rows * box).query(needed * box, p=1)[0]
        new = reach > 1 + tolerances.CONVERGED
        reach[new] = largest_over(rows, needed[new])
        return max(1.0, reach.max())


@dataclass(frozen=True, eq=False)
class Rollout:
    """The states with `horizon` admissible steps that end in {z: terminal @ z <= 1}."""

    loop: Loop
    horizon: int
    terminal: Array

    @classmethod
    def outer(cls, loop: Loop, horizon: int) -> "Rollout":
        """Return the recursion's set of that number, which holds every contractive set."""
        return cls(loop, horizon, loop.model.bounded_state_rows)

    @property
    def entries(self) -> int:
        """The size of the compiled LP, which sets its memory."""
        return (self.horizon * len(self.loop.limits) + len(self.terminal)) * self._width

    @property
    def work(self) -> int:
        """About the arithmetic of one solve, which takes an iteration for each variable."""
        return self.entries * self._width

    @property
    def is_sparse(self) -> bool:
        """Whether rough gauges come from the sparse LP, whose time `work` overstates."""
        return self.horizon > _DENSE_STEPS * max(self.loop.model.nstates, 3)

    @property
    def _width(self) -> int:
        return self.horizon * self.loop.model.ninputs + self.loop.model.nstates

    def require(self, program: Program, point: Vector, level: Vector) -> None:
        """State that the point lies in `level` times the set."""
        loop, model = self.loop, self.loop.model
        for step in range(self.horizon):
            move = program.variable(f"_move{step}", model.ninputs)
            program.at_most(model.bounded_state_rows @ point, level)
            program.at_most(model.bounded_input_rows @ (held := loop.gain @ point + move), level)
            program.at_most(stacked(loop.step.design_rows, point, held), level)
            following = loop.closed @ point + (loop.step.B / loop.factor) @ move
            point = program.define(program.variable(f"_z{step + 1}", model.nstates), following)
        program.at_most(self.terminal @ point, level)

    def gauge(self, point: Array, optimality: float = tolerances.DAQP_OPTIMALITY) -> float:
        """Return the least level, to tolerance, at which the point has a trajectory."""
        return self.bounds(point, 0.0, optimality).gauge

    def bounds(
        self, point: Array, enough: float = 0.0, optimality: float = tolerances.DAQP_OPTIMALITY
    ) -> Bounds:
        """Return the gauge with its plane, or a bound of at most `enough`, perhaps with none."""
        size = float(np.abs(point).max())
        if size == 0:
            return Bounds(0.0, point)
        found = self.projection.bounds(point / size, enough / size)
        if found is not None:
            gauge = size * found.gauge
            return Bounds(gauge if found.plane is not None else min(gauge, enough), found.plane)
        values, multipliers, excess = self._lowest(point / size, optimality)
        plane = -multipliers @ self._lp.response[:, 1:]
        return Bounds(size * float(values[0] + max(excess.max(), 0.0)), plane)

    def rough_gauges(self, points: Array) -> Array:
        """Return gauges that may be off by a millionth."""
        sizes, gauges = np.abs(points).max(axis=1), np.full(len(points), np.nan)
        if len(points) and self.is_sparse:
            units = points / np.where(sizes > 0, sizes, 1.0)[:, None]
            gauges = sizes * self._table.rough_optima(np.column_stack([np.ones(len(units)), units]))
        for index in np.flatnonzero(np.isnan(gauges)):
            gauges[index] = self.gauge(points[index], tolerances.ROUGH_OPTIMALITY)
        return gauges

    def through(self, direction: Array) -> tuple[Array, Array]:
        """Return the boundary point on a ray, and the moves of its trajectory."""
        direction = direction / np.abs(direction).max()
        level, *moves = self._lowest(direction, tolerances.DAQP_OPTIMALITY).values
        return direction / level, np.array(moves) / level

    def furthest(self, direction: Array) -> tuple[Array, Array]:
        """Return a point of the set that is furthest along a direction, and its moves."""
        lp, size = self._free_lp, len(direction)
        cost = np.append(-direction / np.abs(direction).max(), lp.cost[size:])
        best = lp.solve(
            np.ones(1), cost=cost, optimality=tolerances.ROUGH_OPTIMALITY, feasible=True
        )
        if best is None:
            raise DesignError(ILL_CONDITIONED)
        return best.values[:size], best.values[size:]

    def extents(self) -> Array:
        """Return how far the set reaches below (first row) and above the origin on each axis."""
        axes = np.eye(self.loop.model.nstates)
        return np.array([[way @ self.furthest(way)[0] for way in side] for side in (-axes, axes)])

    def _lowest(self, point: Array, optimality: float) -> Solution:
        lp, parameters = self._lp, np.append(1.0, point)
        # Rows are compared with the level, which is large where the set is thin.
        accepted = tolerances.ACCEPTED * max(1.0, np.abs(lp.response @ parameters).max())
        solution = lp.solve(parameters, accepted, optimality=optimality, feasible=True)
        if solution is None:
            raise DesignError(ILL_CONDITIONED)
        return solution

    @cached_property
    def _table(self) -> Table:
        program = Program("gauge")
        point, level = program.parameter("x", self.loop.model.nstates), program.variable("level")
        self.require(program, point, level)
        return Table(program, level)

    @cached_property
    def _rows(self) -> Array:
        """What `require` states at level 1, as rows on the point and the moves.

        Going through PuLP would take longer than all the gauges of a design.
        """
        loop, model, (n, m) = self.loop, self.loop.model, self.loop.step.B.shape
        unmoved = np.zeros((len(model.bounded_state_rows), m))
        on_move = np.vstack([unmoved, model.bounded_input_rows, loop.step.design_rows[:, n:]])
        state, stages = np.eye(n, self._width), []
        for first in range(n, self._width, m):
            stages.append(loop.limits @ state)
            state = loop.closed @ state
            stages[-1][:, first : first + m] = on_move
            state[:, first : first + m] = loop.step.B / loop.factor
        return np.vstack([*stages, self.terminal @ state])

    @cached_property
    def projection(self) -> Projection:
        model, each = self.loop.model, len(self.loop.limits)
        stages, place = np.divmod(np.arange(len(self._rows)), each)
        place -= len(model.bounded_state_rows)
        inputs = (stages < self.horizon) & (place >= 0) & (place < len(model.bounded_input_rows))
        return Projection(self._rows, model.nstates, np.minimum(stages, self.horizon), inputs)

    @cached_property
    def _lp(self) -> DenseLP:
        """The level and the moves are the variables, and 1 and the point the parameters."""
        size, ones = self.loop.model.nstates, np.ones((len(self._rows), 1))
        rows = np.hstack([-ones, self._rows[:, size:]])
        response, columns = np.hstack([0 * ones, -self._rows[:, :size]]), np.arange(rows.shape[1])
        return DenseLP(columns, 1.0 * (columns == 0), response, rows)

    @cached_property
    def _free_lp(self) -> DenseLP:
        """At level 1, the point is a variable too."""
        ones = np.ones((len(self._rows), 1))
        return DenseLP(np.arange(self._width), np.zeros(self._width), ones, self._rows)
