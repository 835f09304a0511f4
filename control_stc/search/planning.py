"""The search of one timetable, inside the domain or outside, which both predictive laws use.

Outside the domain a law recovers: the same schedules compete, with soft limits on the state. The
limits on the inputs and their rates stay hard. Nothing is guaranteed, so no hold is checked.
"""

import math
from functools import cached_property

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices, Mask
from ..model.channel import within_inputs
from ..model.scaled import Model
from ..problem.holds import Hold
from ..problem.law import Law
from .cost import sizes_within_far_bounds
from .equilibria import Equilibria
from .first_hold import FirstHolds, Outcome
from .messages import Regret
from .outlook import Courses, LookingAhead, SpreadRows
from .riccati import Regulators
from .schedules import Timetable
from .search import Choice, InputConstraints, Outlook, ScheduleSearch
from .soft import WeightedRows

#: Passing a limit by its whole distance costs, at each sample, this many times the value of a state
#: that is one unit from the set point.
DEARNESS = 100.0

#: The bound of a row that does not apply.
_NO_BOUND = 1e30


#: A state that is further than this many times the domain's size is treated as one that far.
FARTHEST_STATE = 1e6


class SearchLaw(Law):
    """A law that minimises a quadratic cost plus a price for each transmission, by a search.

    Attributes
    ----------
    basis, knots : array
        The centres of a preview differ within the span of `basis`, and are found at `knots`.
    """

    #: Whether the gauge must fall at each transmission.
    gauge_falls: bool
    holds: list[Hold]
    regulators: Regulators
    scaled_price: float
    equilibria: Equilibria
    plannings: list["Planning"]
    soft: WeightedRows | None = None
    basis: Array = np.zeros((0, 0))
    knots: Indices = np.zeros(1, np.intp)

    def tracked(self) -> list[int]:
        return self.equilibria.tracked

    def check_setpoints(self, setpoints: Array) -> None:
        self.equilibria.check(setpoints)

    def bounded(self, x: Array) -> tuple[Array, float]:
        """Return a state as z, no further out than `FARTHEST_STATE`, and its gauge."""
        direction, size = self.direction(x)
        gauge = self.region.tangent(direction)[0] * size
        size = size if gauge <= FARTHEST_STATE else size * FARTHEST_STATE / gauge
        return direction * size, gauge


class Planning:
    """The search of one timetable, with what is needed to look ahead in it."""

    def __init__(self, law: SearchLaw, table: Timetable) -> None:
        self._law, self.table = law, table
        self.search = ScheduleSearch(law.region, law.holds, table, law.options, law.gauge_falls)
        self.regret = Regret(table.steady, law.model.scaled_input_box)
        self.soft = [self.courses.spread(law.soft, share_slack=False)] if law.soft else []
        if law.preview:
            _ = self.courses  # They are built now, so that no decision has to wait for them.

    @cached_property
    def courses(self) -> Courses:
        law = self._law
        return Courses(self.search, law.holds, law.regulators, law.basis, law.knots)

    @cached_property
    def softened(self) -> list[SpreadRows]:
        """The soft rows in recovery: those of the user, and the limits on the state."""
        model, values = self._law.model, np.square(self.table.quickest.stage.root).sum(axis=0)
        # A made-up bound that stands far out must not make the real limits dearer.
        shares = np.minimum(sizes_within_far_bounds(model) / model.state_scale, 1.0)
        value = max(self.table.value, 1.0) * np.average(shares**2, weights=values)
        limits = softened_limits(model, DEARNESS * max(value, self._law.scaled_price))
        if not len(limits.rows):
            return self.soft
        return [*self.soft, self.courses.spread(limits, share_slack=True)]

    def outlook(
        self, first: InputConstraints, centres: Array, soft: list[SpreadRows]
    ) -> Outlook | None:
        """Return how the plans look ahead, or None if there is nothing to look at."""
        if len(centres) == 1 and not soft:
            return None
        moves = np.zeros((len(self._law.knots) - 1, self._law.basis.shape[1]))
        if len(centres) > 1:
            moves = (centres[:-1] - centres[-1]).dot(self._law.basis) / first.level
        rows = [each.about(centres[-1], first.level) for each in soft]
        return LookingAhead(self.courses, np.append(first.state, moves), rows)

    def recover(
        self,
        state: Array,
        centres: Array,
        centre: Array,
        fee_scale: float,
        gains: Array | None = None,
    ) -> Choice:
        """Return the best hold from outside the domain. `centre` is the last one, as [z; v]."""
        search, shortest = self.search, self._law.shortest
        first = InputsOnly(search.first, state, centre)
        outlook = self.outlook(first, centres, self.softened)
        choice = search.best(first, first.later_bounds(search), outlook, fee_scale, gains)
        if choice is None:  # No input keeps the rates, since the last one was not admissible.
            change = first.level * self.table.quickest.stage.gain.dot(first.state)
            choice = Choice(first.centre[len(state) :] + change, shortest, math.inf, shortest)
        return choice._replace(held=within_inputs(self._law.model, choice.held))


def hard_rows(model: Model) -> Mask:
    """Return which rows of a `Sample` stay hard: those on the inputs alone, as rate limits are."""
    on_inputs = ~model.mixed_rows[:, : model.plant.own_states].any(axis=1)
    return np.append(on_inputs, np.zeros(len(model.state_rows), bool))


def softened_limits(model: Model, weight: float) -> WeightedRows:
    """Return the other limits as soft rows, which share one slack."""
    rows = np.vstack([model.mixed_rows, np.pad(model.state_rows, ((0, 0), (0, model.ninputs)))])
    rows, root = rows[~hard_rows(model)], np.sqrt(weight)
    return WeightedRows(root * rows, np.full(len(rows), root), np.zeros(len(rows), np.intp))


class InputsOnly:
    """The constraints on a first hold in recovery, in the place of a `FirstHold`."""

    def __init__(self, first: FirstHolds, state: Array, centre: Array) -> None:
        n, self._model = len(state), first.region.model
        self.centre, self.barred = centre, set[int]()
        self.level = max(float(np.abs(state - centre[:n]).max()), 1.0)
        self.state = (state - centre[:n]) / self.level
        # The input changes only at the first sample, so that sample has all the rate limits.
        hard = np.append(np.ones(first.input_count, bool), hard_rows(self._model))
        rows = first.rows[: len(hard)][hard]
        self._rows = rows[:, n:], (1 - rows.dot(np.append(state, centre[n:]))) / self.level

    def rows(self, interval: int) -> tuple[Array, Array]:
        return self._rows

    def offers(self, interval: int) -> bool:
        return True

    def propose(self, interval: int, held: Array) -> Outcome:
        excess = (self._rows[0].dot(held) - self._rows[1]).max(initial=0.0)
        return Outcome(held, np.inf if excess <= tolerances.SLACK else None)

    def later_bounds(self, search: ScheduleSearch) -> Array:
        """Return the bounds of the later holds' rows, of which only the hard ones apply."""
        later, inputs = search.later, search.first.input_count
        hard = np.append(np.ones(inputs, bool), np.tile(hard_rows(self._model), len(later.checks)))
        bounds = np.where(hard, later.limit_bounds(self.centre, 1 / self.level), _NO_BOUND)
        bounds = np.append(np.full(len(later.gauge_rows), _NO_BOUND), bounds)
        return np.tile(bounds, (search.table.most_holds - 1, 1))
