"""The law of `mpc`: the predictive search, with a level in place of the falling gauge."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from ... import tolerances
from ...arrays import Array
from ...model.record import PlantRecord
from ...sets.region import Region
from ..cost import tracking_cost
from ..fallback import within_inputs, within_rates
from ..law import Decision, Law
from ..options import Options
from ..predictive.first_hold import FirstHold
from ..predictive.objective import ScaledCost, boundary_price
from ..predictive.schedules import Timetable
from ..predictive.search import Choice, Outlook, ScheduleSearch
from ..predictive.targets import Targets
from ..problem.holds import offered_holds
from .centres import Aim, Centres
from .errors import error_boxes
from .filters import FilterBank
from .learning import RunningMean
from .loads import Loads
from .outlook import Courses, LookingAhead, SpreadRows, preview_knots
from .recovery import DEARNESS, InputsOnly, softened_limits
from .settings import Settings
from .soft import completed, weighted_rows
from .timetables import disturbed_price, timetables, with_silences
from .trigger import Promise, Reference, Regret, SafetyTests, SoftWatch
from .view import PlantView

#: A state that is further than this many times the domain's size is treated as one that far.
_FARTHEST = 1e6


class SensorRequest(NamedTuple):
    """What the sensor sends.

    Attributes
    ----------
    state : array
        The whole measured state, in the user's units.
    setpoints, forecast : array
        The outputs' set points, and the measured loads, with a row for each known sample.
    loads : array
        The present loads, measured and learnt.
    timetable : int
        Which of the timetables suits the variance that has been learnt.
    level : float
        The level ℓ that the last hold promised, or 1 after a surprise or a new set point.
    """

    state: Array
    setpoints: Array
    forecast: Array
    loads: Array
    timetable: int
    level: float


class ControllerReply(NamedTuple):
    """The decision, and what the sensor needs until the next.

    Attributes
    ----------
    period : int
        How long the input is planned to be held. The decision's interval is at most that.
    then_wake : bool
        Whether the plan counts on a transmission at the end of that period.
    is_safe : bool
        Whether the hold meets Problem 1's constraints, with its end in the promised level set.
    centre, load_gain
        The cost's centre for the present loads, and what the steady LQR adds for a change of them.
    """

    decision: Decision
    period: int
    then_wake: bool
    is_safe: bool
    promise: Promise
    centre: Reference
    load_gain: Array
    gauge: float
    setpoint_gauge: float
    caution: str | None


class Planning:
    """The search of one timetable, with what is needed to look ahead in it."""

    def __init__(self, law: "LevelLaw", table: Timetable) -> None:
        self._law, self.table = law, table
        self.search = ScheduleSearch(law.region, law.holds, table, law.options, gauge_falls=False)
        self.regret = Regret(table.steady, law.input_box)
        self.soft = [self.courses.spread(law.soft, False)] if law.soft else []
        if law.preview:
            _ = self.courses  # They are built now, so that no decision has to wait for them.

    @cached_property
    def courses(self) -> Courses:
        law = self._law
        return Courses(self.search, law.holds, law.regulators, law.basis, law.knots)

    @cached_property
    def softened(self) -> list[SpreadRows]:
        """The soft rows in recovery."""
        weight = DEARNESS * max(self.table.value, self._law.scaled_price, 1.0)
        limits = softened_limits(self._law.model, weight)
        return [*self.soft, self.courses.spread(limits, True)] if len(limits.rows) else self.soft


class LevelLaw(Law):
    """Minimises a quadratic cost plus a price for each transmission. Each hold ends in S_t."""

    def __init__(
        self, plant: PlantRecord, region: Region, options: Options, settings: Settings
    ) -> None:
        super().__init__(plant, region, options)
        model, objective, tuning = self.model, settings.objective, settings.tuning
        self.view = view = PlantView(plant, model)
        self.loads, self.objective = Loads(view), objective
        self.is_event, self.preview = settings.trigger == "event", settings.preview
        self.input_box = (
            view.scaled_input(model.input_box[0]),
            view.scaled_input(model.input_box[1]),
        )
        if settings.soft:
            settings = replace(settings, soft=completed(settings.soft, view.design, region))
            self.soft_limits = settings.soft and settings.soft.bounds
        self.settings = settings

        # A step that comes into view must not come before the next transmission is over.
        longest = min(
            self.preview // 2 if self.preview else math.inf, tuning.longest_period or math.inf
        )
        longest = max(min(longest, settings.silence), self.shortest)
        offered = offered_holds(region, int(min(options.max_interval, longest)))
        may_extend = self.is_event and not settings.soft
        self.holds = with_silences(model, offered, int(longest)) if may_extend else offered
        self.cost = tracking_cost(objective.cost, view.design, region, objective.tracked)
        scaled = ScaledCost(model, self.holds, (self.cost[0], self.cost[1] * tuning.input_weight))
        self.regulators = regulators = scaled.regulators
        self.price = scaled.price(objective.price, self._default_price)
        self.scaled_price = scaled.scaled(self.price)
        self.soft = None
        if limits := settings.soft:
            weights = np.array([*map(scaled.scaled, limits.weights)])
            self.soft = weighted_rows(limits, view.design, region, weights)

        has_floor = 0 < region.ultimate_bound < 1 and bool(model.disturbance)
        step = self.holds[self.shortest - 1]
        self.targets = Targets(view.design, region, step, objective.tracked, False)
        every_output = Targets(view.design, region, step, list(range(len(plant.C))), has_floor)
        m, least = model.ninputs, view.scaled_input(plant.origin.inputs)
        root = regulators.weights[:m, :m]
        self.centres = Centres(region, every_output, self.loads, root, least, self.soft)
        self.outputs = every_output
        #: The centres of a preview differ within the span of `basis`, and are found at `knots`.
        shifts = (every_output.balanced(self.loads.on_state) + self.centres.bias)[
            :, self.loads.measured
        ]
        self.basis = orth(
            np.hstack(
                [every_output.resting, shifts / np.abs(shifts).max(axis=0, initial=tolerances.TINY)]
            )
        )
        self.knots = preview_knots(self.preview, self.basis.shape[1])

        tables = timetables(
            region,
            self.holds,
            len(offered),
            regulators,
            self.loads,
            self.scaled_price,
            self.is_event,
        )
        self.plannings = [Planning(self, table) for table in tables]
        intervals = {interval for each in self.plannings for interval in each.search.intervals}
        self.error_boxes = error_boxes(view, intervals | {1})
        self.learner = (FilterBank if self.loads.is_noisy else RunningMean)(
            view, self.loads, self.error_boxes, objective.offset_free, tuning.load_memory
        )
        self.safety = SafetyTests(region, self.holds[0]) if self.is_event else None
        self.soft_watch = self.soft and SoftWatch(
            self.soft, offered, self.loads, self.input_box, self.shortest
        )

    def _default_price(self) -> float:
        if self.model.is_uncertain:
            return disturbed_price(self.model, self.loads, self.regulators)
        return boundary_price(self.region, self.regulators)

    def answer(self, request: SensorRequest) -> ControllerReply:
        """Decide for a finite measurement, inside the domain or outside."""
        planning, n = self.plannings[request.timetable], self.model.nstates
        direction, size = self.direction(self.view.predicted(request.state))
        gauge = self.region.tangent(direction)[0] * size
        state = direction * min(size, _FARTHEST / (np.abs(direction).max() or 1.0))
        aims, centres = self._centres(request)
        # The cost is about the true state, which differs from z by the loads' bias.
        last, bias = centres[-1], self.centres.bias.dot(request.loads)
        if len(request.forecast) > 1 and self.view.delay:
            bias[:n] += self.loads.forecast_bias(request.forecast)
        moves = (centres[:-1] - last).dot(self.basis) if len(centres) > 1 else None

        if gauge <= 1 + tolerances.BOUNDARY:
            first, error = self._first_hold(
                planning, aims[-1], state, gauge, last - bias, request.level
            )
            outlook = self._outlook(planning, first, moves, last, planning.soft)
            choice = self._onto_limits(
                planning, first, planning.search.safe_choice(first, gauge, outlook)
            )
            level, anchor = first.cap(choice.interval) * first.level, first.target.point[:n]
            floor = max(error, first.target.ultimate_bound)
            factor = choice.factor * first.level / floor if floor else choice.factor and math.inf
            held = self._sent(choice.held)
        else:
            choice, level, anchor = (
                self._recover(planning, state, last, bias, moves),
                1.0,
                0 * state,
            )
            error, factor = gauge, math.inf
            held = within_rates(self.model, self._sent(choice.held), request.state)

        centre = centres[0] - self.centres.bias.dot(request.loads)
        return ControllerReply(
            Decision(held, choice.interval, factor),
            choice.period,
            self._counts_on_waking(planning, choice, state - centre[:n], centres),
            gauge <= 1 + tolerances.BOUNDARY,
            Promise(max(level, tolerances.LEAST_LEVEL), anchor, state, gauge),
            Reference(centre[:n], centre[n:], request.loads),
            planning.regret.load_gain(aims[0].balance.from_loads),
            gauge,
            error,
            self._caution(aims[0], request, centre),
        )

    def _centres(self, request: SensorRequest) -> tuple[list[Aim], Array]:
        """Return the aims and the true state's centres: at each knot, or one if they are all alike.

        The next input acts after the delay, so the preview begins there.
        """
        setpoints, forecast = (rows[min(self.view.delay, len(rows) - 1) :] for rows in request[1:3])
        knots = self.knots if max(len(setpoints), len(forecast)) > 1 else self.knots[:1]
        setpoints, forecast = (
            rows[np.minimum(knots, len(rows) - 1)] for rows in (setpoints, forecast)
        )
        values = np.hstack([np.nan_to_num(setpoints), forecast])
        is_new = np.append(True, (values[1:] != values[:-1]).any(axis=1))
        aims, centres, loads = [], [], request.loads.copy()
        for index in np.flatnonzero(is_new):
            loads[self.loads.measured] = forecast[index]
            aims.append(self.centres.aim(setpoints[index]))
            centres.append(self.centres.centre(aims[-1], loads) + self.centres.bias.dot(loads))
        return aims, np.array(centres)[np.cumsum(is_new) - 1 if len(centres) > 1 else [0]]

    def _first_hold(
        self, planning: Planning, aim: Aim, state: Array, gauge: float, centre: Array, level: float
    ) -> tuple[FirstHold, float]:
        """Return Problem 1 for the level, and the state's gauge about the target."""
        # With an ultimate bound of 1 the level is always 1, and the target plays no part.
        target = self.outputs.design if self.region.ultimate_bound == 1 else aim.target
        anchor, error = target.point[: len(state)], gauge
        if anchor.any() and aim.is_inside:
            error = self.region.level_about(anchor, state - anchor, 0 * self.holds[0].margin, 0.0)
        elif anchor.any():  # There is no gauge about a point on the boundary, so S_ℓ is tested.
            inside = self.region.gauge(state - (1 - level) * anchor) <= level + tolerances.ACCEPTED
            error = level if inside else 1.0
        level = level if error <= level * (1 + tolerances.BOUNDARY) else 1.0
        offset = (state - anchor) / max(level, target.ultimate_bound)
        return FirstHold(planning.search.first, target, offset, level, centre), error

    def _outlook(
        self,
        planning: Planning,
        first: FirstHold | InputsOnly,
        moves: Array | None,
        last: Array,
        soft: list[SpreadRows],
    ) -> Outlook | None:
        """Return how the plans look ahead, or None if there is nothing to look at."""
        if moves is None and not soft:
            return None
        given = np.zeros(len(first.state) + (len(self.knots) - 1) * self.basis.shape[1])
        given[: len(first.state)] = first.state
        if moves is not None:
            given[len(first.state) :] = moves.ravel() / first.level
        return LookingAhead(
            planning.courses, given, [each.about(last, first.level) for each in soft]
        )

    def _recover(
        self, planning: Planning, state: Array, last: Array, bias: Array, moves: Array | None
    ) -> Choice:
        search, n = planning.search, len(state)
        first = InputsOnly(search.first, state, last - bias)
        outlook = self._outlook(planning, first, moves, last, planning.softened)
        choice = search.best(first, first.later_bounds(search), outlook)
        if choice is None:  # No input keeps the rates, since the last one was not admissible.
            held = last[n:] + first.level * planning.table.quickest.stage.gain.dot(first.state)
            choice = Choice(held, self.shortest, math.inf, self.shortest)
        return choice._replace(held=within_inputs(self.model, choice.held))

    def _onto_limits(self, planning: Planning, first: FirstHold, choice: Choice) -> Choice:
        """Put an input that is all but on a limit exactly on it, so that off is really off."""
        (lower, upper), held = self.input_box, choice.held
        nearest = np.where(held - lower < upper - held, lower, upper)
        gaps = np.abs(nearest - held)
        if gaps.min() > tolerances.NEARLY_ON_LIMIT:
            return choice
        snapped = np.where(gaps <= tolerances.NEARLY_ON_LIMIT, nearest, held)
        if planning.regret.rate(snapped - held) > tolerances.UNNOTICED * self.scaled_price:
            return choice
        proposal = (snapped - first.centre[len(first.state) :]) / first.level
        accepted, factor, _ = first.propose(choice.interval, proposal)
        if factor is None:
            return choice
        return choice._replace(held=snapped if accepted is proposal else held, factor=factor)

    def _sent(self, held: Array) -> Array:
        """Return the input in the user's units. One that rounding keeps off a limit is put on it."""
        sent = self.sent(held * self.model.input_scale)
        for scaled, bound in zip(self.input_box, self.model.input_box, strict=True):
            sent = np.where(np.abs(held - scaled) <= tolerances.NEGLIGIBLE, bound, sent)
        return sent

    def _counts_on_waking(
        self, planning: Planning, choice: Choice, offset: Array, centres: Array
    ) -> bool:
        """Tell whether the plan needs its next transmission, whatever the regret will say."""
        if not self.is_event:
            return True
        n, m = self.model.B.shape
        if len(centres) > 1:  # It does if the centre moves in a way that the cost can see.
            moves = np.roll(centres - centres[0], m, axis=1).dot(self.regulators.weights.T)
            if np.square(moves).sum() > tolerances.SLACK * self.scaled_price:
                return True
        if (
            self.soft
            and (self.soft.rows.dot(centres[0]) >= self.soft.bounds - tolerances.SLACK).any()
        ):
            # A centre on a soft limit moves with the loads in a way that the sensor cannot follow.
            lower, upper = self.input_box
            if np.minimum(centres[0, n:] - lower, upper - centres[0, n:]).max() > tolerances.SLACK:
                return True
        # A hold that only the margins cut short may sleep on.
        search = planning.search
        wanted = search.plans[(Outlook(offset).values(search) + search.fees).argmin()].period
        return max(wanted, choice.period) < planning.table.steady.period

    def _caution(self, aim: Aim, request: SensorRequest, centre: Array) -> str | None:
        values = request.setpoints[min(self.view.delay, len(request.setpoints) - 1)]
        if np.array_equal(values, self.settings.setpoint, equal_nan=True):
            return None  # The design has said what there is to say of it.
        return self.caution(aim, values, centre, request.loads)

    def caution(self, aim: Aim, values: Array, centre: Array, loads: Array) -> str | None:
        """Return what the user should know of a set point."""
        if (reached := self.centres.misses(aim, values, centre, loads)) is not None:
            return self.outputs.reach_caution(values, reached)
        return self.outputs.offset_caution(aim.target, values)
