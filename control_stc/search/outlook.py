"""Plans that look ahead: at a centre that moves, and at soft limits.

Signals are taken about the last centre of the preview. The earlier centres differ from it by
``basis @ θ_k``. Each is an equilibrium of its own load, so the loads add ``-[A - I, B]`` times that
difference to the state. A plan is linear in the state, in θ and in its corrections. Its gains stay
as they are, and θ only shifts its corrections and its value.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..problem.holds import Hold
from .plans import Prediction
from .riccati import Regulators, Stage
from .schedules import SHORT_SPAN, STEADY_SPAN
from .search import Outlook, ScheduleSearch, SoftRows
from .soft import WeightedRows

#: θ has at most about this many entries. Beyond that, the later samples of a preview share them.
_MOST_PREVIEWED = 256

#: Soft rows are checked at up to this many samples, which lie closer together at the start.
_CHECKS = 40


def graded(last: int, most: int) -> Indices:
    """Return up to `most` of the samples 0 to `last`, with gaps that grow from one sample."""
    if last < most:
        return np.arange(last + 1)
    steps = np.arange(most)
    return steps + np.round((last + 1 - most) * (steps / (most - 1)) ** 3).astype(np.intp)


def preview_knots(preview: int, width: int) -> Indices:
    """Return the samples of a preview that have a centre of their own. The last is its end."""
    return graded(preview, max(_MOST_PREVIEWED // max(width, 1), 16) + 1)


class Course(NamedTuple):
    """One plan as linear maps of y = [z; θ], with the best corrections for no limits.

    Attributes
    ----------
    value : array
        Its cost is ``y @ value @ y``.
    pairs : array
        For each hold, its [σ; z; v], as in `Prediction`.
    free, forced : array
        For each checked sample, its [z; v]: as a map of y, and as one of further corrections.
    """

    value: Array
    pairs: Array
    free: Array
    forced: Array


class Courses:
    """The courses of one timetable's plans.

    Attributes
    ----------
    checks, spans : array
        The samples at which soft rows are checked, and how many samples each stands for. They are
        the same for all plans, so that their costs can be compared.
    """

    def __init__(
        self,
        search: ScheduleSearch,
        holds: Sequence[Hold],
        regulators: Regulators,
        basis: Array,
        knots: Indices,
    ) -> None:
        self._holds, self._weights = holds, regulators.weights
        self._basis, self._knots = basis, knots
        table = search.table
        wanted = max(STEADY_SPAN * min(table.steady.period, table.longest), knots[-1])
        covered = min(plan.covered for plan in search.plans)
        end = min(covered, max(wanted, SHORT_SPAN * search.intervals[0]))
        self.checks = graded(end - 1, _CHECKS)
        self.spans = np.gradient(self.checks) if end > 1 else np.ones(1)
        self._courses = {plan: self._course(plan) for plan in search.plans}
        self.values = np.array([course.value for course in self._courses.values()])

    def __getitem__(self, plan: Prediction) -> Course:
        return self._courses[plan]

    def _course(self, plan: Prediction) -> Course:
        m, count = len(plan.correction), len(plan.free)
        given = plan.free.shape[2] + (len(self._knots) - 1) * self._basis.shape[1]
        residuals, at_holds, at_checks = self._simulated(plan, given)
        # The corrections' columns of the residuals are orthonormal, so the best are a projection.
        on_given, on_corrections = np.hsplit(residuals, [given])
        best = np.vstack([np.eye(given), -on_corrections.T @ on_given])
        least = on_given + on_corrections @ best[given:]
        # The padding is for the slack σ and its correction, which these plans do not use.
        return Course(
            value=least.T @ least,
            pairs=np.pad(at_holds[:count] @ best, ((0, 0), (1, 0), (0, 0))),
            free=at_checks @ best,
            forced=np.pad(at_checks[:, :, given : given + count * m], ((0, 0), (0, 0), (0, 1))),
        )

    def _simulated(self, plan: Prediction, given: int) -> tuple[Array, Array, Array]:
        """Run a plan forward, as linear maps of [y; corrections], where y has `given` entries.

        Return the residuals, whose squares add up to the cost, and [z; v] at the start of each hold
        and at each checked sample.
        """
        n, m = self._holds[0].from_input.shape
        preview, width = self._knots[-1], self._basis.shape[1]
        stages, schedule, starts = list[Stage](), plan.schedule, [0]
        while len(stages) < len(plan.free) or starts[-1] < preview:
            stages.append(schedule.stage)
            starts.append(starts[-1] + schedule.stage.period)
            schedule = schedule.following or schedule
        # The cost is summed sample by sample until the first transmission after the preview.
        summed = next(start for start in starts if start >= preview)
        stage_at = dict(zip(starts, [*stages, schedule.stage], strict=True))
        pair = np.eye(n + m, given + len(stages) * m)
        pair[n:] = 0.0
        change = np.hstack([self._holds[0].from_state - np.eye(n), self._holds[0].from_input])
        checks, residuals, at_holds, at_checks = set(self.checks.tolist()), [], list[Array](), []
        samples = sorted({*range(summed), *starts, *checks})
        for sample, following in zip(samples, [*samples[1:], None], strict=True):
            if sample == summed:
                residuals.append(stage_at[sample].root @ pair[:n])
            if following is None:
                break
            if sample in stage_at:
                stage, first = stage_at[sample], given + len(at_holds) * m
                pair[n:] = stage.gain @ pair[:n]
                pair[n:, first : first + m] += stage.correction
                at_holds.append(pair.copy())
            if sample in checks:
                at_checks.append(pair.copy())
            centre = np.zeros(pair.shape)
            if sample < preview:
                first = n + (self._knots.searchsorted(sample, "right") - 1) * width
                centre[:, first : first + width] = self._basis
            if sample < summed:
                residuals.append(self._weights @ (pair - centre))
            hold = self._holds[following - sample - 1]
            pair[:n] = hold.from_state @ pair[:n] + hold.from_input @ pair[n:] - change @ centre
        return np.vstack(residuals), np.array(at_holds), np.array(at_checks)

    def spread(self, soft: WeightedRows, share_slack: bool) -> "SpreadRows":
        """Return soft rows at each checked sample.

        With `share_slack`, neighbouring samples share one slack, which keeps the QP small.
        """
        places = np.arange(len(self.checks))
        blocks = np.minimum(places, 2 + np.sqrt(places).astype(np.intp)) if share_slack else places
        roots = np.sqrt(np.bincount(blocks, self.spans))[blocks]
        groups = blocks[:, None] * (soft.groups.max(initial=0) + 1) + soft.groups
        # The state at the first sample is given, so no input can change a row on it alone.
        n = self._holds[0].from_input.shape[0]
        weights = np.outer(roots, np.ones(len(soft.rows)))
        weights[0, ~soft.rows[:, n:].any(axis=1)] = 0.0
        return SpreadRows(soft.rows, soft.bounds, weights, groups.ravel())


class SpreadRows(NamedTuple):
    """Soft rows, with a weight by checked sample and row, and the slack that each uses."""

    rows: Array
    bounds: Array
    weights: Array
    slacks: Indices

    def about(self, centre: Array, level: float) -> "SpreadRows":
        """Return the rows for signals that are taken about a centre and divided by a level."""
        return self._replace(bounds=(self.bounds - self.rows.dot(centre)) / level)


class LookingAhead(Outlook):
    """The plans of one decision, for y = [z; θ] and any soft rows."""

    def __init__(self, courses: Courses, given: Array, soft: Sequence[SpreadRows]) -> None:
        self._courses, self._given, self._soft = courses, given, soft

    def values(self, search: ScheduleSearch) -> Array:
        forms, given = self._courses.values, self._given
        # This is ``given @ form @ given`` for each plan. One flat product is quicker than many.
        return forms.reshape(-1, len(given)).dot(given).reshape(len(forms), -1).dot(given)

    def pairs(self, plan: Prediction) -> Array:
        return self._courses[plan].pairs.dot(self._given)

    def soft_rows(self, plan: Prediction) -> SoftRows | None:
        if not self._soft:
            return None
        course, parts, used = self._courses[plan], [], 0
        pairs = course.free.dot(self._given)
        for rows, bounds, weights, slacks in self._soft:
            forced = (rows @ course.forced) * weights[:, :, None]
            slack = (bounds - pairs.dot(rows.T)) * weights
            parts.append((forced.reshape(slack.size, -1), slack.ravel(), used + slacks))
            used += slacks.max(initial=-1) + 1
        return SoftRows(*map(np.concatenate, zip(*parts, strict=True)))
