"""Trajectories whose limits are tightened step by step (Chisci, Rossiter and Zappa, 2001).

After each step of the scaled plant, the state is off its prediction by an error in M_P / (μλ), and
the loop's feedback carries that error on. Each limit is moved in by as much as all the errors so
far can add to it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...errors import NoRobustSet
from ..lifted.rollout import Loop, Rollout
from ..lifted.terminal import excess_over
from .terminal import MOST_ROWS, invariance_excess, robust_rows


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
