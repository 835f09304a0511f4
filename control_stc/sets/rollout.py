"""Admissible trajectories of the scaled plant (A/λ, B/λ), as linear programs.

A set is λ-contractive exactly when it is control invariant for the scaled plant. So the states
with an admissible trajectory of N steps bound the largest set from outside, and those whose
trajectory also ends in an invariant set are a contractive set themselves.
"""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import control
import numpy as np
from slycot.exceptions import SlycotWarning

from .. import tolerances
from ..arrays import Array
from ..errors import DesignError
from ..lp.compiled import DenseLP, Table
from ..lp.program import Program, Vector
from ..lp.solvers import Solution, solve_dense
from ..lp.work import spend
from ..model.scaled import Model
from ..model.step import Step
from .projected import Bounds, Projection
from .region import stacked
from .terminal import excess_over, invariant_rows

#: Beyond this many steps for each state, sparse LPs that share a basis are the quicker way.
_DENSE_STEPS = 30

ILL_CONDITIONED = (
    "the plant is too ill-conditioned for a certified set at this contraction; try a contraction "
    "nearer 1, a longer sampling time, or a model without barely controllable modes"
)


def riccati_work(nstates: int) -> float:
    """Return about the work of one regulator's design, for a search's budget."""
    return 1e6 + 500 * nstates**3


@dataclass(frozen=True, eq=False)
class Loop:
    """The scaled plant under v = gain @ z. Corrections to a stable loop keep long LPs accurate."""

    step: Step
    factor: float
    gain: Array
    #: The weight on the inputs that gave the gain.
    effort: float = 1.0

    @classmethod
    def lqr(cls, step: Step, factor: float, effort: float = 1.0) -> "Loop":
        """Return the loop of the linear quadratic regulator with unit weights on the states."""
        spend(riccati_work(step.model.nstates))
        weights = np.eye(step.model.nstates), effort * np.eye(step.model.ninputs)
        for method in ("slycot", "scipy"):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # Stability is checked below.
                    gain = control.dlqr(step.A / factor, step.B / factor, *weights, method=method)
                loop = cls(step, factor, -np.asarray(gain[0]), effort)
                if np.abs(np.linalg.eigvals(loop.closed)).max() < 1:
                    return loop
            # python-control raises Slycot's warning of an inaccurate result as an error.
            except (ValueError, ArithmeticError, SlycotWarning):
                continue
        raise DesignError(ILL_CONDITIONED)

    @property
    def model(self) -> Model:
        return self.step.model

    @cached_property
    def closed(self) -> Array:
        return (self.step.A + self.step.B @ self.gain) / self.factor

    @cached_property
    def stage_rows(self) -> Array:
        """The limits of one step, as rows on [z; v]: the bounded X and U, then the step's own."""
        return np.vstack([self.step.bounding_rows, self.step.design_rows])

    @cached_property
    def limits(self) -> Array:
        """The `stage_rows` as rows on the state alone, when the input is the feedback's."""
        return self.stage_rows @ np.vstack([np.eye(self.model.nstates), self.gain])

    def terminal_rows(self) -> Array:
        """Return the largest set that the loop keeps admissible."""
        return invariant_rows(self.limits, lambda rows: rows @ self.closed)


@dataclass(frozen=True, eq=False)
class Rollout:
    """The states with `horizon` admissible steps that end in {z: terminal @ z <= 1}.

    The input of each step is the loop's feedback plus a free correction.
    """

    loop: Loop
    horizon: int
    terminal: Array

    @classmethod
    def of(cls, loop: Loop, horizon: int) -> "Rollout":
        """Return the rollout that ends in the loop's own invariant set."""
        return cls(loop, horizon, loop.terminal_rows())

    @classmethod
    def outer(cls, loop: Loop, horizon: int) -> "Rollout":
        """Return the states with so many admissible steps. They include every contractive set."""
        return cls(loop, horizon, loop.model.bounded_state_rows)

    def lengthened(self, horizon: int) -> "Rollout":
        """Return the same loop's rollout with another horizon."""
        return replace(self, horizon=horizon)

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

    @cached_property
    def bounds(self) -> Array:
        """For each step, the right-hand sides of the loop's `stage_rows`."""
        return np.ones((self.horizon, len(self.loop.stage_rows)))

    @cached_property
    def rows(self) -> Array:
        """The set as ``rows @ [z; corrections] <= 1``: step by step, and then the terminal rows."""
        loop, (n, m) = self.loop, self.loop.step.B.shape
        state, stages = np.eye(n, self._width), []
        for first, bounds in zip(range(n, self._width, m), self.bounds, strict=True):
            stage, state = loop.limits @ state, loop.closed @ state
            stage[:, first : first + m] = loop.stage_rows[:, n:]
            state[:, first : first + m] = loop.step.B / loop.factor
            stages.append(stage / bounds[:, None])
        return np.vstack([*stages, self.terminal @ state])

    def trajectory(self, program: Program, point: Vector) -> list[Vector]:
        """Add a trajectory's variables, and return the values of the `rows` along it, step by step.

        The states on the way are variables too, which keeps the program sparse.
        """
        loop, model, values = self.loop, self.loop.model, []
        for step, bounds in enumerate(self.bounds):
            move = program.variable(f"_move{step}", model.ninputs)
            held = loop.gain @ point + move
            values.append(stacked(loop.stage_rows / bounds[:, None], point, held))
            following = loop.closed @ point + (loop.step.B / loop.factor) @ move
            point = program.define(program.variable(f"_z{step + 1}", model.nstates), following)
        return [*values, self.terminal @ point]

    def require(self, program: Program, point: Vector, level: Vector) -> None:
        """State that the point lies in `level` times the set."""
        for values in self.trajectory(program, point):
            program.at_most(values, level)

    def terminal_excess(self) -> float:
        """Return the factor by which the terminal set fails to be admissible and invariant."""
        loop = self.loop
        return excess_over(self.terminal, np.vstack([loop.limits, self.terminal @ loop.closed]))

    def gauge(self, point: Array, optimality: float = tolerances.DAQP_OPTIMALITY) -> float:
        """Return the least level, to tolerance, at which the point has a trajectory."""
        return self.gauge_bounds(point, 0.0, optimality).gauge

    def gauge_bounds(
        self, point: Array, enough: float = 0.0, optimality: float = tolerances.DAQP_OPTIMALITY
    ) -> Bounds:
        """Return the gauge with its plane, or an upper bound of at most `enough` with no plane."""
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

    def least_level(self, reached: Array) -> tuple[float, Array]:
        """Return the least level to which corrections bring rows that have these values without.

        The multipliers of the rows come too. This is the slow way, by a general solver.
        """
        found = solve_dense(self._lp.cost, self._lp.rows, -reached, feasible=True)
        if found is None:
            raise DesignError(ILL_CONDITIONED)
        return float(found.values[0] + max(found.excess.max(), 0.0)), found.multipliers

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
        """Return the boundary point on a ray, and the corrections of its trajectory."""
        direction = direction / np.abs(direction).max()
        level, *moves = self._lowest(direction, tolerances.DAQP_OPTIMALITY).values
        return direction / level, np.array(moves) / level

    def furthest(self, direction: Array) -> tuple[Array, Array]:
        """Return a point of the set that is furthest along a direction, and its corrections."""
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
        """Solve the gauge's LP with a general solver."""
        lp, parameters = self._lp, np.append(1.0, point)
        # The tolerance is relative to the rows' values, which are large where the set is thin.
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
    def projection(self) -> Projection:
        """The `rows`, prepared for the dual simplex method."""
        model, each = self.loop.model, len(self.loop.limits)
        stages, place = np.divmod(np.arange(len(self.rows)), each)
        place -= len(model.bounded_state_rows)
        inputs = (stages < self.horizon) & (place >= 0) & (place < len(model.bounded_input_rows))
        return Projection(self.rows, model.nstates, np.minimum(stages, self.horizon), inputs)

    @cached_property
    def _lp(self) -> DenseLP:
        """The gauge's LP in the level and the corrections. Its parameters are 1 and the point."""
        size, ones = self.loop.model.nstates, np.ones((len(self.rows), 1))
        rows = np.hstack([-ones, self.rows[:, size:]])
        response, columns = np.hstack([0 * ones, -self.rows[:, :size]]), np.arange(rows.shape[1])
        return DenseLP(columns, 1.0 * (columns == 0), response, rows)

    @cached_property
    def _free_lp(self) -> DenseLP:
        """The rows at the level 1, with the point among the variables."""
        ones = np.ones((len(self.rows), 1))
        return DenseLP(np.arange(self._width), np.zeros(self._width), ones, self.rows)
