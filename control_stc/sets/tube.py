"""Trajectories whose limits are tightened step by step (Chisci, Rossiter and Zappa, 2001).

After each step of the scaled plant, the state is off its prediction by an error in M_P / (μλ), and
the loop's feedback carries that error on. Each limit is moved in by as much as all the errors so
far can add to it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import NoRobustSet
from ..fileformat.fields import refuse
from ..fileformat.limits import check_work
from ..lp.program import Program, Vector
from ..model.minkowski import MinkowskiSum
from .lifted import LiftedSet, interpolated_margins
from .region import NO_MARGIN, Cut, GaugeMinimum, ReachableEnds, Region
from .rollout import Loop, Rollout
from .terminal import MOST_ROWS, excess_over, invariance_excess, robust_rows


def error_reach(loop: Loop, rows: Array) -> Array:
    """Return how far the error of one step of the scaled plant reaches along each row."""
    return loop.step.margin(lambda errors: errors.support(rows)) / loop.factor


@dataclass(frozen=True, eq=False)
class TubeRollout(Rollout):
    """A rollout with tightened limits, whose terminal set is invariant in spite of the errors."""

    @classmethod
    def of(cls, loop: Loop, horizon: int, most_rows: int = MOST_ROWS) -> "TubeRollout":
        """Return the rollout with a terminal set of at most so many rows."""
        steps = cls(loop, horizon, loop.limits[:0])
        terminal = robust_rows(loop.closed, steps._final_limits, steps._successors, most_rows)
        return cls(loop, horizon, terminal)

    def lengthened(self, horizon: int) -> "TubeRollout":
        return self.of(self.loop, horizon)

    @cached_property
    def bounds(self) -> Array:
        return self._all_bounds[:-1]

    def terminal_excess(self) -> float:
        following = invariance_excess(self.terminal, self._successors(self.terminal))
        return max(following, excess_over(self.terminal, self._final_limits))

    @cached_property
    def _all_bounds(self) -> Array:
        """For k = 0 to the horizon, 1 less the reach of k errors along each limit."""
        loop, rows = self.loop, [self.loop.limits]
        for _ in range(self.horizon - 1):
            rows.append(rows[-1] @ loop.closed)
        taken = error_reach(loop, np.vstack(rows)).reshape(self.horizon, -1).cumsum(axis=0)
        return _checked(1 - np.vstack([0 * taken[0], taken]))

    @property
    def _final_limits(self) -> Array:
        """The limits on the state at the end of the horizon."""
        return self.loop.limits / self._all_bounds[-1, :, None]

    def _successors(self, rows: Array) -> Array:
        """Return the rows on the final state that make the next final state meet these rows.

        A new error reaches the final state only after the loop has carried it over the horizon.
        """
        slack = _checked(1 - error_reach(self.loop, rows @ self._over_horizon))
        return rows @ self.loop.closed / slack[:, None]

    @cached_property
    def _over_horizon(self) -> Array:
        return np.linalg.matrix_power(self.loop.closed, self.horizon)


def _checked(slack: Array) -> Array:
    """Return what the errors leave of some limits, or raise if they leave nothing of one."""
    if not (slack > tolerances.SLACK).all():
        raise NoRobustSet
    return slack


class TubeSet(LiftedSet):
    """The states z for which some corrections c have ``G_z @ z + G_c @ c <= 1``.

    The margin m of some errors is their reach along each row of G_z. A point p, with those errors,
    lies in t times the set if some c has ``G_z @ p + G_c @ c + m <= t``. The controllers use that
    test, for levels t of at least max(m).
    """

    name = kind = "tube"
    rollout_type = TubeRollout

    @cached_property
    def _on_state(self) -> Array:
        return self.rollout.rows[:, : self.model.nstates].copy()

    def margin(self, errors: MinkowskiSum) -> Array:
        return errors.support(self._on_state)

    def margins(self) -> Iterator[Array]:
        """Yield the rows' own margins, blended with the errors' gauge where they grow too large.

        The rows' own margins leave all errors to the feedback, which soon asks too much of an
        input. The errors' gauge, as a margin for every row, lets the corrections answer them too.
        """
        by_row, length = Region.margins(self), self.step.length
        yield from islice(by_row, length if self.ultimate_bound else None)
        gauges = interpolated_margins(self.step, self._rough_gauge, self.axis_gauges)
        for margin, (gauge,) in zip(by_row, islice(gauges, length, None), strict=False):
            # The blend leaves half as much of the level as the gauge alone would. That level is
            # the ultimate bound if the hold can be kept up there, and 1 otherwise.
            level = self.ultimate_bound if gauge < self.ultimate_bound else max(gauge, 1.0)
            allowed, excess = (level - gauge) / 2, margin.max() - gauge
            yield margin if excess <= allowed else gauge + (margin - gauge) * (allowed / excess)

    def level_of(self, point: Array, margin: Array, enough: float) -> tuple[float, Cut | None]:
        margin = np.broadcast_to(margin, len(self._on_state))
        level, weights = self._level_and_weights(point, margin, enough)
        if level <= enough:
            return level, None
        if weights is None:  # The largest entry of the margin is all that binds.
            return level, Cut(0 * point, np.eye(1, len(margin), int(margin.argmax()))[0])
        return level, Cut(weights.dot(self._on_state), weights)

    def _level_and_weights(
        self, point: Array, margin: Array, enough: float
    ) -> tuple[float, Array | None]:
        """Return `level_of`, and the weights of the rows that prove it, unless max(margin) does."""
        reached, largest = self._on_state.dot(point) + margin, margin.item(margin.argmax())
        if (size := max(reached.item(reached.argmax()), largest)) <= max(enough, largest):
            return size, None
        # Rows of X at the first step have no correction, and so bound the level from below.
        row = int(reached[: len(self.model.bounded_state_rows)].argmax())
        floor, none = (reached.item(row) - largest) / size, np.zeros((len(point), 0))
        ends = ReachableEnds(point / size, none, none[:0], np.zeros(0), max(floor, 0.0), np.inf)
        wanted = (enough - largest) / size - 2 * tolerances.DAQP_OPTIMALITY
        if found := self.rollout.projection.minimize_level(ends, margin / size, wanted):
            minimum, weights = found
            if weights is None and floor > 0:
                weights = np.eye(1, len(margin), row)[0]
            return largest + size * minimum.gauge, weights
        level, weights = self.rollout.least_level(reached / size)
        return (size * level, weights) if size * level > largest else (largest, None)

    def separate(
        self, point: Array, level: float, margin: Array = NO_MARGIN
    ) -> tuple[float, Array | None]:
        if not margin.any():
            return super().separate(point, level)
        needed, cut = self.level_of(point, margin, level + (largest := float(margin.max())))
        return needed - largest, cut.plane if cut else None

    def minimize_gauge(self, ends: ReachableEnds) -> GaugeMinimum | None:
        margin = np.broadcast_to(ends.margin, len(self._on_state))
        found = self.rollout.projection.minimize_level(ends, margin)
        return found[0] if found else None

    def require(self, program: Program, point: Vector, level: Vector, margin: Vector) -> None:
        def describe() -> tuple[Vector, list[Vector]]:
            start = program.variable("_end", self.model.nstates)
            return start, self.rollout.trajectory(program, start)

        start, steps = program.once(describe)
        program.define(start, point)
        first = 0
        for values in steps:
            program.at_most(values + margin[first : first + len(values)], level)
            first += len(values)
        # A margin is one parameter times fixed numbers, so this is its largest entry.
        program.at_most(Vector(margin.columns, margin.matrix.max(axis=0, keepdims=True)), level)

    @cached_property
    def outer_approximation(self) -> Array | None:
        return self._outer_weights @ self._on_state

    def outer_margins(self, margin: Array) -> Array:
        return np.append(self._outer_weights.dot(margin), margin.max())

    @cached_property
    def _outer_weights(self) -> Array:
        """For each plane of the outer approximation, the weights of the rows that it adds up."""
        none = np.zeros(len(self._on_state))
        found = [self._level_and_weights(ray, none, -np.inf)[1] for ray in self._outer_rays()]
        limits = np.eye(len(self.model.bounded_state_rows), len(none))
        weights = np.vstack([limits, *(each for each in found if each is not None)])
        return weights[np.sort(np.unique(weights.round(9), axis=0, return_index=True)[1])]

    def certify(self) -> float:
        """Return the rollout's own factor, since its rows already allow for the errors."""
        return self._rollout_factor() if isinstance(self.rollout, TubeRollout) else np.inf

    def audit(self) -> float:
        loop, horizon = self.rollout.loop, self.rollout.horizon
        corners = sum(map(len, self.step.errors.groups))
        check_work(
            corners * (horizon * loop.limits.size + self.rollout.terminal.size), "the domain"
        )
        try:
            return super().audit()
        except NoRobustSet:
            refuse("under the domain's gain, the disturbance and noise can break a limit")
