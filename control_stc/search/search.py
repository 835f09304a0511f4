"""The schedule and the input of least cost, among those whose first hold meets Problem 1.

Each schedule is a least-distance QP in its corrections. Its value with only some rows is a lower
bound, so the search always works on the schedule with the least bound, adds the rows that it
breaks, and ends when one breaks none. The order of the work cannot change the answer.
"""

from collections.abc import Sequence
from heapq import heappop, heappush
from typing import NamedTuple, Protocol

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices
from ..lp.solvers import solve_nearest
from ..problem.holds import Hold
from ..problem.law import Options
from ..sets.region import Region
from .first_hold import FirstHold, FirstHolds, Outcome
from .plans import LaterLimits, Prediction
from .schedules import Timetable

#: The most times that rows are added to one schedule, and to all of them in one decision.
MOST_ROUNDS, MOST_SOLVES = 60, 600


class Choice(NamedTuple):
    """A scaled input, its interval, a bound of its ε, and the period that it was planned for."""

    held: Array
    interval: int
    factor: float
    period: int


class InputConstraints(Protocol):
    """What the search needs to know of the first hold. `FirstHold` describes each member."""

    state: Array
    centre: Array
    level: float
    barred: set[int]

    def rows(self, interval: int) -> tuple[Array, Array]: ...

    def offers(self, interval: int) -> bool: ...

    def propose(self, interval: int, held: Array) -> Outcome: ...


class Geared:
    """A first hold as the search sees it, where each input's gain is off by a learnt factor.

    The search plans in the effective input. The hold's limits and its check stay in the input that
    is sent, on the declared model. The hold's centre must be in that input already.
    """

    def __init__(self, first: InputConstraints, gains: Array) -> None:
        self._first, self._gains, self.offers = first, gains, first.offers
        self.state, self.centre, self.level, self.barred = (
            first.state,
            first.centre,
            first.level,
            first.barred,
        )

    def rows(self, interval: int) -> tuple[Array, Array]:
        rows, bounds = self._first.rows(interval)
        return rows / self._gains, bounds

    def propose(self, interval: int, held: Array) -> Outcome:
        return self._first.propose(interval, held / self._gains)


class SoftRows(NamedTuple):
    """Rows on a plan's corrections, each with the index of a slack whose square it costs."""

    rows: Array
    bounds: Array
    slacks: Indices


class Outlook:
    """How the plans of one decision go with no corrections, for a centre that stays put.

    A subclass may let the centre move, and add soft rows. Signals are those of `FirstHold`.
    """

    def __init__(self, state: Array) -> None:
        self.state = state

    def values(self, search: "ScheduleSearch") -> Array:
        """Return each schedule's cost with no limits."""
        count = len(search.plans)
        return np.square(search.roots.dot(self.state)).reshape(count, -1).sum(axis=1)

    def pairs(self, plan: Prediction) -> Array:
        """Return [σ; z; v] for each hold of the plan."""
        return plan.free.dot(self.state)

    def soft_rows(self, plan: Prediction) -> SoftRows | None:
        """Return the plan's soft rows, if it has any."""
        return None


class _Attempt:
    """One schedule's QP in one decision, with the rows that were broken so far.

    `pairs` has each hold's [σ; z; v] at the last solution, and `free` has them with no corrections.
    `solved` tells whether that solution allows for all the rows that have been added.
    """

    def __init__(self, plan: Prediction, outlook: Outlook) -> None:
        self.plan, self.rounds, self.solved = plan, 0, True
        self.free = self.pairs = outlook.pairs(plan)
        self.rows: list[Array] = []
        self.bounds: list[Array] = []
        self.soft = outlook.soft_rows(plan)
        if self.soft:
            self._soft_excess = -self.soft.bounds
            self._soft_used = np.zeros(len(self.soft.bounds), bool)

    def add_broken(self, first: InputConstraints, later_bounds: Array) -> float:
        """Add broken rows, and return a bound of what they add to the cost; 0 if none is broken."""
        least = max(self._add_first(first), self._add_later(later_bounds), self._add_soft())
        self.solved = not least
        return least * least

    def solve(self) -> float:
        """Return the least cost of the corrections, and of the soft rows, for the rows so far."""
        self.rounds += 1
        width = self.plan.forced.shape[2]
        rows = np.concatenate(self.rows) if self.rows else np.zeros((0, width))
        bounds = np.concatenate(self.bounds) if self.bounds else np.zeros(0)
        self.rows, self.bounds = [rows], [bounds]
        if self.soft:  # Each slack in use is one more unknown.
            soft_rows, soft_bounds = (part[self._soft_used] for part in self.soft[:2])
            used, columns = np.unique(self.soft.slacks[self._soft_used], return_inverse=True)
            hard, rows = rows, np.zeros((len(rows) + len(soft_rows), width + len(used)))
            rows[: len(hard), :width], rows[len(hard) :, :width] = hard, soft_rows
            rows[np.arange(len(hard), len(rows)), width + columns] = -1.0
            bounds = np.append(bounds, soft_bounds)
        found = solve_nearest(rows, bounds) if self.rounds <= MOST_ROUNDS else None
        if found is None:
            return np.inf
        self.pairs, self.solved = self.free + self.plan.forced.dot(found[:width]), True
        if self.soft:
            given = np.zeros(self.soft.slacks.max() + 1)
            given.put(used, found[width:])
            self._soft_excess = self.soft.rows.dot(found[:width]) - self.soft.bounds
            self._soft_excess -= given.take(self.soft.slacks)
        return float(found.dot(found))

    def _add_first(self, first: InputConstraints) -> float:
        """Add the first hold's worst rows, and return the least correction that one needs."""
        plan, m = self.plan, len(self.plan.correction)
        rows, slack = first.rows(plan.interval)
        excess = rows.dot(self.pairs[0, -m:]) - slack
        if not len(excess) or excess.item(excess.argmax()) <= tolerances.BROKEN:
            return 0.0
        broken = np.flatnonzero(excess > tolerances.BROKEN)
        slopes = rows[broken].dot(plan.correction)
        needs = excess[broken] / (np.sqrt((slopes * slopes).sum(axis=1)) + tolerances.FLAT_ROW)
        worst = needs.argsort()[-2 * m :]
        rows, slack = rows[broken[worst]], slack[broken[worst]]
        self.rows.append(rows.dot(plan.forced[0, -m:]))
        self.bounds.append(slack - rows.dot(self.free[0, -m:]))
        return needs.item(worst[-1])

    def _add_later(self, bounds: Array) -> float:
        """Do the same for the later holds."""
        plan = self.plan
        if not plan.weights.size:
            return 0.0
        needs = self.pairs[1:].dot(plan.rows.T)
        needs -= bounds[: len(needs), : len(plan.rows)]
        needs *= plan.weights
        if not (most := needs.item(needs.argmax())) > tolerances.PLANNED:
            return 0.0
        # Neighbouring samples give nearly the same row, so only the worst of them is added.
        worst = np.zeros(needs.shape, bool)
        worst[:, : plan.first_sample] = True
        worst[np.arange(len(needs)), needs.argmax(axis=1)] = True
        holds, places = np.nonzero(worst & (needs > tolerances.PLANNED))
        rows, holds = plan.rows[places], holds + 1
        self.rows.append((rows[:, None] @ plan.forced[holds])[:, 0])
        self.bounds.append(bounds[holds - 1, places] - (rows * self.free[holds]).sum(axis=1))
        return most

    def _add_soft(self) -> float:
        """Do the same for the soft rows, whose slack counts as a correction."""
        if not self.soft:
            return 0.0
        broken = (self._soft_excess > tolerances.PLANNED) & ~self._soft_used
        if not broken.any():
            return 0.0
        self._soft_used |= broken
        slopes = np.sqrt(1 + np.square(self.soft.rows[broken]).sum(axis=1))
        return float((self._soft_excess[broken] / slopes).max())


class ScheduleSearch:
    """The plans of a timetable, and the search among them.

    With `gauge_falls`, the later holds are planned as if their gauges had to fall too.
    """

    def __init__(
        self,
        region: Region,
        holds: Sequence[Hold],
        table: Timetable,
        options: Options,
        gauge_falls: bool,
    ) -> None:
        self.table, schedules = table, table.schedules
        periods = sorted({schedule.stage.period for schedule in schedules})
        self.intervals = sorted({min(period, table.longest) for period in periods})
        self.first = FirstHolds(region, holds, self.intervals, options)
        self.later = LaterLimits(region, holds, periods, table, gauge_falls)
        self.fees = np.array([schedule.fee for schedule in schedules])
        self.roots = np.vstack([schedule.stage.root for schedule in schedules])
        self.plans = [
            Prediction(each.planned(table.span, table.most_holds), holds, self.later, table.longest)
            for each in schedules
        ]
        self._shortest_alone = [Prediction([table.quickest], holds, self.later, table.longest)]

    def safe_choice(
        self,
        first: FirstHold,
        domain_gauge: float,
        outlook: Outlook | None = None,
        fee_scale: float = 1.0,
        gains: Array | None = None,
    ) -> Choice:
        """Return the best choice. If the search finds none, the domain's certificate gives one."""
        if choice := self.best(first, self.later.bounds(first), outlook, fee_scale, gains):
            return choice
        held, factor = first.certified(domain_gauge)
        return Choice(held, self.intervals[0], factor, self.intervals[0])

    def best(
        self,
        first: InputConstraints,
        later_bounds: Array,
        outlook: Outlook | None,
        fee_scale: float,
        gains: Array | None,
    ) -> Choice | None:
        """Return the best choice. If no whole plan keeps the limits, try a shortest hold alone."""
        first, plain = first if gains is None else Geared(first, gains), Outlook(first.state)
        outlook = outlook or plain
        totals = first.level**2 * outlook.values(self) + fee_scale * self.fees
        return _least_total(self.plans, totals, first, later_bounds, outlook) or _least_total(
            self._shortest_alone, np.zeros(1), first, later_bounds, plain
        )


def _least_total(
    plans: list[Prediction],
    totals: Array,
    first: InputConstraints,
    later_bounds: Array,
    outlook: Outlook,
) -> Choice | None:
    """Search the plans, given each one's total with no limits.

    The plan with the least bound takes one step: it is solved, or gains the rows that it breaks, or
    proposes its first hold. It leaves the queue if it is infeasible, or is refused with no new cut.
    """
    least, weight, n = totals.tolist(), first.level**2, len(first.state)
    queue = [(least[index], index) for index in totals.argsort(kind="stable").tolist()]
    attempts: dict[int, _Attempt] = {}
    solves = 0
    while queue and solves < MOST_SOLVES:
        bound, index = heappop(queue)
        plan = plans[index]
        if plan.interval in first.barred:
            continue
        attempt = attempts.get(index) or attempts.setdefault(index, _Attempt(plan, outlook))
        if not attempt.solved:
            solves += 1
            if (extra := attempt.solve()) < np.inf:
                heappush(queue, (least[index] + weight * extra, index))
        elif extra := attempt.add_broken(first, later_bounds):
            heappush(queue, (bound + weight * extra, index))
        elif first.offers(plan.interval):
            held, factor, is_cut = first.propose(plan.interval, attempt.pairs[0, 1 + n :])
            if factor is not None:
                held = first.centre[n:] + first.level * held
                return Choice(held, plan.interval, factor, plan.period)
            if is_cut:
                heappush(queue, (bound, index))
    return None
