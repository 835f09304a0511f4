"""The schedule and the input of least cost, among those whose first hold meets Problem 1.

Each schedule is a least-distance QP in its corrections. Its value with only some rows is a lower
bound, so the search always works on the schedule with the least bound, adds the rows that it
breaks, and ends when one breaks none. The order of the work cannot change the answer.
"""

from collections.abc import Sequence
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...lp.solvers import solve_nearest
from ...sets.region import Region
from ..options import Options
from ..problem.holds import Hold
from .first_hold import FirstHolds, PosedProblem
from .plans import FLAT, LaterLimits, Prediction
from .schedules import Timetable
from .unconstrained import Unconstrained

#: The most times that rows are added to one schedule, and to all of them in one decision.
MOST_ROUNDS, MOST_SOLVES = 60, 600


class Choice(NamedTuple):
    """An input in the signals of a `PosedProblem` problem, its interval, and a bound of its ε."""

    held: Array
    interval: int
    factor: float


class _Attempt:
    """One schedule's QP in one decision, with the rows that were broken so far."""

    __slots__ = ("bounds", "free", "pairs", "plan", "rounds", "rows", "solved")

    def __init__(self, plan: Prediction, state: Array) -> None:
        self.plan, self.rounds, self.solved = plan, 0, True
        self.free = self.pairs = plan.free.dot(state)
        self.rows: list[Array] = []
        self.bounds: list[Array] = []

    def add_broken(self, posed: PosedProblem, later: Array) -> float:
        """Add broken rows, and return a bound of the corrections' squares; 0 if none is broken."""
        plan, least, m = self.plan, 0.0, len(self.plan.correction)
        rows, slack = posed.rows(plan.period)
        excess = rows.dot(self.pairs[0, -m:]) - slack
        if len(excess) and excess.item(excess.argmax()) > tolerances.BROKEN:
            broken = np.flatnonzero(excess > tolerances.BROKEN)
            slopes = rows[broken].dot(plan.correction)
            needs = excess[broken] / (np.sqrt((slopes * slopes).sum(axis=1)) + FLAT)
            worst = needs.argsort()[-2 * m :]
            least, rows, slack = needs.item(worst[-1]), rows[broken[worst]], slack[broken[worst]]
            self.rows.append(rows.dot(plan.forced[0, -m:]))
            self.bounds.append(slack - rows.dot(self.free[0, -m:]))
        if len(plan.weights):
            needs = self.pairs[1:].dot(plan.rows.T)
            needs -= later[: len(needs), : len(plan.rows)]
            needs *= plan.weights
            if (most := needs.item(needs.argmax())) > tolerances.PLANNED:
                least = max(least, most)
                # Neighbouring samples give nearly the same row, so only the worst of them is added.
                worst = np.zeros(needs.shape, bool)
                worst[:, : plan.first_sample] = True
                worst[np.arange(len(needs)), needs.argmax(axis=1)] = True
                holds, worst = np.nonzero(worst & (needs > tolerances.PLANNED))
                rows, holds = plan.rows[worst], holds + 1
                self.rows.append((rows[:, None] @ plan.forced[holds])[:, 0])
                self.bounds.append(later[holds - 1, worst] - (rows * self.free[holds]).sum(axis=1))
        self.solved = not least
        return least * least

    def solve(self) -> float:
        """Return the least sum of the corrections' squares for the rows so far."""
        self.rounds += 1
        self.rows, self.bounds = [np.concatenate(self.rows)], [np.concatenate(self.bounds)]
        found = solve_nearest(self.rows[0], self.bounds[0]) if self.rounds <= MOST_ROUNDS else None
        if found is None:
            return np.inf
        self.pairs, self.solved = self.free + self.plan.forced.dot(found), True
        return float(found.dot(found))


class ScheduleSearch:
    """The plans of a timetable."""

    def __init__(
        self, region: Region, holds: Sequence[Hold], table: Timetable, options: Options
    ) -> None:
        self.table, schedules = table, table.schedules
        periods = sorted({schedule.stage.period for schedule in schedules})
        self.first = FirstHolds(region, holds, periods, options)
        self.periods = periods
        self.later = LaterLimits(region, holds, periods, table)
        self._fees = np.array([schedule.fee for schedule in schedules])
        self._roots = np.vstack([schedule.stage.root for schedule in schedules])
        self._plans = [
            Prediction(each.planned(table.span, table.most_holds), holds, self.later)
            for each in schedules
        ]
        self._alone = [Prediction([table.quickest], holds, self.later)]
        #: A periodic controller decides most often, and mostly has nothing to search.
        self.unconstrained = None
        if len(schedules) == 1 and periods == [region.step.length] and region.facets is not None:
            only = region, region.facets, self.first, self.later, self._plans[0]
            self.unconstrained = Unconstrained(*only)

    def best(self, posed: PosedProblem) -> Choice | None:
        """Return the best choice. If no plan keeps the limits, a shortest hold that does."""
        values = np.square(self._roots.dot(posed.state)).reshape(len(self._fees), -1).sum(axis=1)
        weight, later = posed.level**2, self.later.bounds(posed)
        found = self._first_unbroken(
            self._plans, weight * values + self._fees, weight, posed, later
        )
        return found or self._first_unbroken(self._alone, np.zeros(1), weight, posed, later)

    def _first_unbroken(
        self,
        plans: list[Prediction],
        bounds: Array,
        weight: float,
        posed: PosedProblem,
        later: Array,
    ) -> Choice | None:
        order = bounds.argsort(kind="stable").tolist()
        least = bounds.tolist()
        queue = [(least[index], index) for index in order]
        attempts: dict[int, _Attempt] = {}
        solves = 0
        while queue and solves < MOST_SOLVES:
            bound, index = heappop(queue)
            period = plans[index].period
            if period in posed.barred:
                continue
            attempt = attempts.get(index) or attempts.setdefault(
                index, _Attempt(plans[index], posed.state)
            )
            if not attempt.solved:
                solves += 1
                if (extra := attempt.solve()) < np.inf:
                    heappush(queue, (least[index] + weight * extra, index))
            elif extra := attempt.add_broken(posed, later):
                heappush(queue, (bound + weight * extra, index))
            elif posed.offers(period):
                held = attempt.pairs[0, 1 + len(posed.state) :]
                verdict = posed.check(period, held)
                if verdict.factor is not None:
                    return Choice(verdict.held, period, verdict.factor)
                if verdict.cut:
                    heappush(queue, (bound, index))
        return None
