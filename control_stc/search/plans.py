"""What a schedule predicts after its first hold. None of it bears on the guarantee.

A later hold is [σ; z; v]: a slack σ that the whole plan shares, the hold's first state z, and its
input v. The slack lets the plan pass the rows on the gauge, at a cost.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from .. import tolerances
from ..arrays import Array
from ..fileformat.limits import MOST_PLANNED_ROWS, MOST_PROBLEM_ROWS, check_count
from ..problem.holds import Hold
from ..sets.region import Region
from .first_hold import FirstHold
from .schedules import Schedule, Timetable

#: The limits are checked at about this many samples of the longest hold, and at each period.
_CHECKS = 30

#: A slack as large as the level costs this many times the LQR's cost from a scaled state of 1.
_PENALTY = 1e3


class LaterLimits:
    """The rows that the later holds keep: on the gauge, on U, and then sample by sample.

    Where Problem 1 makes the gauge fall at each transmission, a plan that ignored this would put
    off a move that it can never make. So with `gauge_falls`, its transmissions keep an outer bound
    of those level sets. These rows are soft, since a later decision may find a way that the plan
    does not.
    """

    def __init__(
        self,
        region: Region,
        holds: Sequence[Hold],
        periods: list[int],
        table: Timetable,
        gauge_falls: bool,
    ) -> None:
        model, longest = region.model, periods[-1]
        #: The samples of a hold at which the limits are checked.
        self.checks = sorted({1, *periods, *range(longest, 0, -math.ceil(longest / _CHECKS))})
        #: The state's limits stand in for the domain, whose own facets gave no better plans.
        self.gauge_rows = model.bounded_state_rows if gauge_falls else model.bounded_state_rows[:0]
        #: The slack for each unit of its correction.
        self.softness = 1 / math.sqrt(_PENALTY * table.value)
        n, m = model.B.shape
        limits = [
            np.pad(model.input_rows, ((0, 0), (n, 0))),
            *(holds[i - 1].rows for i in self.checks),
        ]
        self.limits, self._rows_per_sample = np.vstack(limits), len(holds[0].rows)
        self.rows = block_diag(-np.ones((len(self.gauge_rows), 1)), self.limits)
        self.rows[: len(self.gauge_rows), 1 : 1 + n] = self.gauge_rows
        #: The share of each limit that is left to the later holds, wherever their centre lies.
        #: Without `gauge_falls` the centre may lie on an input's limit, so nothing is left there.
        self.least_slack = np.full(len(self.limits), tolerances.PLANNED_ROOM)
        if not gauge_falls:
            self.least_slack[: len(model.input_rows)] = 0.0
        #: For each later hold, how many transmissions lie before it.
        self._ages = np.arange(1.0, table.most_holds)[:, None]

    def count(self, period: int) -> int:
        """Return how many of the rows belong to a hold of this period."""
        return len(self.rows) - self._rows_per_sample * sum(
            sample > period for sample in self.checks
        )

    def limit_bounds(self, centre: Array, limit_scale: float) -> Array:
        """Return the bounds of `limits`, for signals that are taken about the centre."""
        return np.maximum(1 - self.limits.dot(centre), self.least_slack) * limit_scale

    def bounds(self, first: FirstHold) -> Array:
        """Return the bounds of all the rows, with a row for each later hold."""
        n, rows, target = len(first.state), self.gauge_rows, first.target
        bounds = np.empty((len(self._ages), len(self.rows)))
        bounds[:, len(rows) :] = self.limit_bounds(first.centre, first.scales.limits)
        if len(rows):
            levels = np.maximum(target.contraction**self._ages, target.ultimate_bound / first.level)
            anchored = levels * (1 - rows.dot(target.point[:n]))
            bounds[:, : len(rows)] = anchored - rows.dot(first.shift[:n])
        return bounds


class Prediction:
    """A schedule's holds, as linear maps of the first state and of the corrections.

    Attributes
    ----------
    period, interval : int
        How long the first hold is planned to last, and how much of that Problem 1 must cover.
    free, forced : array
        Each hold's [σ; z; v] is ``free[hold] @ state + forced[hold] @ corrections``. The last
        correction sets the slack.
    rows : array
        The rows of `LaterLimits` that the later holds need. Those on the samples within a hold
        begin at the index `first_sample`.
    weights : array
        For each later hold and row, the least correction that removes one unit of excess. It is 0
        where the row does not apply.
    """

    def __init__(
        self, planned: list[Schedule], holds: Sequence[Hold], later: LaterLimits, longest: int
    ) -> None:
        self.schedule, first = planned[0], planned[0].stage
        self.interval = min(first.period, longest)
        #: The samples that its holds last in all.
        self.covered = sum(each.stage.period for each in planned)
        m, n = first.gain.shape
        self.period, self.correction = first.period, first.correction
        maps = np.zeros((len(planned), 1 + n + m, n + len(planned) * m + 1))
        maps[:, 0, -1], state = later.softness, np.eye(n, maps.shape[2])
        for index, (period, gain, correction, _) in enumerate(each.stage for each in planned):
            held = gain @ state
            held[:, n + index * m : n + (index + 1) * m] += correction
            maps[index, 1 : 1 + n], maps[index, 1 + n :] = state, held
            state = holds[period - 1].from_state @ state + holds[period - 1].from_input @ held
        self.free, self.forced = maps[:, :, :n].copy(), maps[:, :, n:].copy()

        counts = np.array([later.count(each.stage.period) for each in planned[1:]], int)
        self.rows = later.rows[: counts.max(initial=0)]
        self.first_sample = later.count(0)
        grams = self.forced[1:] @ self.forced[1:].transpose(0, 2, 1)
        slopes = np.sqrt(np.abs((self.rows @ grams * self.rows).sum(axis=2)))
        used = (np.arange(len(self.rows)) < counts[:, None]) & (slopes > tolerances.FLAT_ROW)
        self.weights = np.where(used, 1 / np.maximum(slopes, tolerances.FLAT_ROW), 0.0)


def check_plans(region: Region, longest: int) -> None:
    """Raise if a file asks for plans that would take too long to build."""
    model = region.model
    check_count(longest * model.sample_rows, MOST_PROBLEM_ROWS, "rows in its programs")
    planned = min(longest, _MOST_CHECKS) * model.sample_rows + len(model.bounded_state_rows)
    check_count(planned + len(model.input_rows), MOST_PLANNED_ROWS, "rows in each plan")


#: A plan checks the limits at up to about this many samples of a hold.
_MOST_CHECKS = 40
