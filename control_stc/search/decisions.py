"""The controller's side of `mpc`: from what the sensor sends to a checked decision.

Each hold must end in a level set S_t, and the level t
falls from one decision to the next, while the gauge itself may rise. See "The guarantee of mpc" in
the manual. Outside the domain nothing can be guaranteed, and the controller recovers.
"""

import math
from dataclasses import replace
from operator import sub
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..learning.loads import Loads
from ..model.channel import Channel, within_rates
from ..model.record import PlantRecord
from ..problem.holds import offered_holds
from ..problem.law import Decision, Options
from ..sets.region import Region
from .cost import PRICE_SHARE, ScaledCost, boundary_price, tracking_cost
from .equilibria import Aim, Equilibria, TieBreak
from .first_hold import FirstHold
from .messages import ControllerReply, Promise, Reference, SensorRequest
from .outlook import preview_knots
from .planning import Planning, SearchLaw
from .search import Choice, Outlook
from .settings import Settings
from .soft import completed, weighted_rows
from .targets import Targets
from .timetables import disturbed_price, timetables, with_silences


class _Situation(NamedTuple):
    """What one decision is about, in scaled signals.

    Attributes
    ----------
    state, gauge
        The measurement z, and its gauge in the domain.
    aims : list of Aim
        One for each stretch of the preview over which the set point and the forecast stay the same.
    centres : array
        The cost's centre for the true state, with a row for each knot of the preview, or only one
        row if they are all alike.
    bias : array
        The true state less z, on [z; v].
    """

    state: Array
    gauge: float
    aims: list[Aim]
    centres: Array
    bias: Array


class LevelLaw(SearchLaw):
    """Minimises a quadratic cost plus a price for each transmission. Each hold ends in S_t."""

    gauge_falls = False

    def __init__(
        self, plant: PlantRecord, region: Region, options: Options, settings: Settings
    ) -> None:
        super().__init__(plant, region, options)
        self.channel = channel = Channel(plant, self.model)
        self.loads, self.objective = (
            Loads(channel, settings.objective.offset_free, settings.learn_gains),
            settings.objective,
        )
        self.is_event, self.preview = settings.trigger == "event", settings.preview
        self.input_box = lower, upper = self.model.scaled_input_box
        self._input_bounds = list(zip(lower.tolist(), upper.tolist(), strict=True))
        if settings.soft:
            settings = replace(settings, soft=completed(settings.soft, channel.design, region))
            self.soft_limits = settings.soft and settings.soft.bounds
        self.settings = settings

        offered = self._lay_out_holds()
        self._weigh()
        self._find_equilibria()
        tables = timetables(
            region,
            self.holds,
            offered,
            self.regulators,
            self.loads,
            self.scaled_price,
            self.is_event,
            settings.planned_moves,
            settings.measured_drift,
        )
        self.plannings = [Planning(self, table) for table in tables]

    def _lay_out_holds(self) -> int:
        """Find the holds to plan with, and return how many of them can be guaranteed as a whole."""
        settings = self.settings
        # A change that comes into view during a hold must leave time to prepare for it.
        longest = min(settings.silence, settings.tuning.longest_period or settings.silence)
        longest = max(min(longest, self.preview // 2) if self.preview else longest, self.shortest)
        offered = offered_holds(self.region, min(self.options.max_interval, longest))
        may_extend = self.is_event and not settings.soft
        self.holds = with_silences(self.model, offered, longest) if may_extend else offered
        return len(offered)

    def _weigh(self) -> None:
        """Fill in the defaults of the cost and the price, and scale them and the soft limits."""
        objective, design = self.objective, self.channel.design
        self.cost = Q, R = tracking_cost(objective.cost, design, self.region, objective.tracked)
        scaled = ScaledCost(self.model, self.holds, (Q, R * self.settings.tuning.input_weight))
        self.regulators = scaled.regulators
        self.price = scaled.price(objective.price, self._default_price)
        self.scaled_price = scaled.scaled(self.price)
        if limits := self.settings.soft:
            weights = np.array([*map(scaled.scaled, limits.weights)])
            self.soft = weighted_rows(limits, design, self.region, weights)

    def _find_equilibria(self) -> None:
        region, channel, (n, m) = self.region, self.channel, self.model.B.shape
        has_floor = 0 < region.ultimate_bound < 1 and bool(self.model.disturbance)
        targets = Targets(region, self.holds[self.shortest - 1], has_floor)

        def nearest_to(best: Array) -> Equilibria:
            tie = TieBreak.least_input(self.regulators.weights[n:, n:], best, self.soft)
            tracked = self.objective.tracked
            return Equilibria(
                channel.design, region, targets, tracked, tie, self.loads, steady=True
            )

        self.equilibria = nearest_to(np.pad(channel.scaled_input(self.plant.origin.inputs), (n, 0)))
        default = self.settings.setpoint
        if not np.isnan(default[-m:]).all():  # Other set points stay near the design's inputs.
            self.equilibria = nearest_to(self.equilibria.aim(default).unloaded)
        self.basis = self.equilibria.span(self.loads.measured)
        self.knots = preview_knots(self.preview, self.basis.shape[1])

    def _default_price(self) -> float:
        if self.model.is_uncertain:
            return disturbed_price(self.model, self.loads, self.regulators)
        # A run takes its own from each transient. This is the price of one in which a state is off
        # by a unit, unless the domain is too small for that.
        root, own = self.regulators.every_sample().root / self.model.state_scale, self.channel.own
        unit_price = PRICE_SHARE * np.square(root[:, :own]).sum() / own
        return min(unit_price, boundary_price(self.region, self.regulators))

    def _price(self, planning: Planning, situation: _Situation, last: float) -> float:
        """Return the scaled price of a decision, given that of the last one in this transient.

        With no disturbance and no given price, only the transient says what is much or little. The
        price is then a share of the largest cost to go since the set point last changed.
        """
        if not self.settings.follows_transient:
            return self.scaled_price
        state, _, _, centres, bias = situation
        offsets = state - (centres - bias)[[0, -1], : len(state)]
        # The price of an offset that is only rounding keeps the loop silent at rest.
        sizes = np.abs(centres[0, : len(state)]) + self.model.magnitudes / self.model.state_scale
        root = planning.table.quickest.stage.root
        costs = np.square(offsets.dot(root.T)).sum(axis=1)
        rounding = np.square(root * sizes * tolerances.BOUNDARY).sum()
        return max(last, PRICE_SHARE * float(costs.max()), float(rounding))

    def answer(self, request: SensorRequest) -> ControllerReply:
        """Decide for a finite measurement, inside the domain or outside."""
        planning, situation = self.plannings[request.timetable], self._situation(request)
        state, gauge, aims, centres, bias = situation
        price = self._price(planning, situation, request.price)
        # The first hold is in the input that is sent, so its centre is geared about the held one.
        n, gains = len(state), request.gains if self.loads.learns_gains else None
        last = centres[-1] - bias
        last[n:] += (last[n:] - request.held) * (1 / request.gains - 1)
        if is_safe := gauge <= 1 + tolerances.BOUNDARY:
            choice, promise, setpoint_gauge = self._keep_level(
                planning, situation, request.level, price, last, gains
            )
            held = self._sent(choice.held)
        else:
            choice = planning.recover(state, centres, last, self._fee_scale(price), gains)
            promise, setpoint_gauge = Promise(1.0, 0 * state, state, gauge), gauge
            held = within_rates(self.model, self._sent(choice.held), request.state)

        centre = centres[0] - self.equilibria.bias.dot(request.loads)
        offset, sent = state - centre[:n], self.channel.scaled_input(held)
        then_wake = not self.is_event or self._counts_on_waking(
            planning, choice, offset, centres, price
        )
        return ControllerReply(
            decision=Decision(held, choice.interval, choice.factor),
            period=choice.period,
            then_wake=then_wake,
            is_safe=is_safe,
            price=price,
            promise=promise,
            effective=sent + (sent - request.held) * (request.gains - 1),
            centre=Reference(centre[:n], centre[n:], request.loads),
            load_gain=planning.regret.load_gain(aims[0].balance.from_loads),
            gauge=gauge,
            setpoint_gauge=setpoint_gauge,
            caution=self._caution(aims[0], request, centres[0]),
        )

    def _situation(self, request: SensorRequest) -> _Situation:
        state, gauge = self.bounded(self.channel.predicted(request.state))
        bias, loads = self.equilibria.bias.dot(request.loads), request.loads
        if len(request.setpoints) == len(request.forecast) == 1:
            aim = self.equilibria.aim(request.setpoints[0])
            centre = self.equilibria.centre(aim, loads) + bias
            return _Situation(state, gauge, [aim], centre[None], bias)

        bias[: len(state)] += self.loads.forecast_bias(request.forecast)
        # The next input acts after the delay, so the preview begins there.
        setpoints, forecast = (
            rows.take(self.channel.delay + self.knots, axis=0, mode="clip")
            for rows in (request.setpoints, request.forecast)
        )
        # A centre is found only where something changes. NaN would not compare equal to itself.
        values = np.hstack([np.where(np.isnan(setpoints), np.inf, setpoints), forecast])
        is_new = np.append(True, (values[1:] != values[:-1]).any(axis=1))
        aims, centres, loads = [], [], loads.copy()
        for index in np.flatnonzero(is_new):
            loads[self.loads.measured] = forecast[index]
            aims.append(self.equilibria.aim(setpoints[index]))
            centres.append(
                self.equilibria.centre(aims[-1], loads) + self.equilibria.bias.dot(loads)
            )
        at_knots = np.array(centres)[np.cumsum(is_new) - 1 if len(centres) > 1 else [0]]
        return _Situation(state, gauge, aims, at_knots, bias)

    def _keep_level(
        self,
        planning: Planning,
        situation: _Situation,
        level: float,
        price: float,
        centre: Array,
        gains: Array | None,
    ) -> tuple[Choice, Promise, float]:
        """Return the best hold that Problem 1 allows at a level, and the gauge about the target."""
        state, gauge, aims, centres, _ = situation
        # With an ultimate bound of 1 the level is always 1, and the target plays no part.
        target = self.equilibria.design if self.region.ultimate_bound == 1 else aims[-1].target
        anchor, floor = target.point[: len(state)], target.ultimate_bound
        if not (is_moved := any(anchor.tolist())):
            setpoint_gauge = gauge
        elif aims[-1].is_inside:
            no_margin = 0 * self.holds[0].margin
            setpoint_gauge = self.region.level_about(anchor, state - anchor, no_margin, 0.0)
        else:  # There is no gauge about a point on the boundary, so S_ℓ itself is tested.
            needed = self.region.gauge(state - (1 - level) * anchor)
            setpoint_gauge = level if needed <= level * (1 + tolerances.BOUNDARY) else 1.0
        if setpoint_gauge > level * (1 + tolerances.BOUNDARY):
            level = 1.0

        offset, search = (state - anchor) / max(level, floor), planning.search
        first = FirstHold(search.first, target, offset, level, centre)
        outlook = planning.outlook(first, centres, planning.soft)
        choice = search.safe_choice(first, gauge, outlook, self._fee_scale(price), gains)
        held, interval, factor, period = self._onto_limits(planning, first, choice, price)
        # A decision's ε is a share of the gauge, where the search's is a share of the level.
        if start := max(setpoint_gauge, floor):
            factor = factor * first.level / start
        elif factor:
            factor = math.inf
        # Rounding keeps a level set about any other point than the centre from shrinking for ever.
        least = tolerances.SLACK if is_moved else tolerances.LEAST_LEVEL
        level = max(first.cap(interval) * first.level, least)
        return (
            Choice(held, interval, factor, period),
            Promise(level, anchor, state, gauge),
            setpoint_gauge,
        )

    def _fee_scale(self, price: float) -> float:
        """With no disturbance, the fees of the schedules are in proportion to the price."""
        return price / self.scaled_price if self.settings.follows_transient and price else 1.0

    def _onto_limits(
        self, planning: Planning, first: FirstHold, choice: Choice, price: float
    ) -> Choice:
        """Put an input that is all but on a limit exactly on it, so that off is really off."""
        wanted = choice.held.tolist()
        snapped = _snapped(wanted, self._input_bounds, tolerances.NEARLY_ON_LIMIT)
        if max(map(abs, map(sub, snapped, wanted))) <= tolerances.NEGLIGIBLE:
            return choice  # At most a rounding is left, which `_sent` removes.
        held = np.array(snapped)
        if planning.regret.rate(held - choice.held) > tolerances.UNNOTICED * price:
            return choice
        proposal = (held - first.centre[len(first.state) :]) / first.level
        accepted, factor, _ = first.propose(choice.interval, proposal)
        if (
            factor is None
            or np.abs(accepted - proposal).max() * first.level > tolerances.NEGLIGIBLE
        ):
            return choice
        return choice._replace(held=held, factor=factor)

    def _sent(self, held: Array) -> Array:
        """Return the input in the user's units, exactly on a limit where it is but for rounding."""
        sent = self.sent(held * self.model.input_scale)
        for index, value in enumerate(held.tolist()):
            for side, bound in enumerate(self._input_bounds[index]):
                if abs(value - bound) <= tolerances.NEGLIGIBLE:
                    sent[index] = self.model.input_box[side][index]
        return sent

    def _counts_on_waking(
        self, planning: Planning, choice: Choice, offset: Array, centres: Array, price: float
    ) -> bool:
        """Tell whether the plan needs its next transmission, whatever the regret will say."""
        n = self.model.nstates
        if len(centres) > 1:  # It does if the centre moves in a way that the cost can see.
            moves = (centres - centres[0]).dot(self.regulators.weights.T)
            if np.square(moves).sum() > tolerances.SLACK * price:
                return True
        if (
            self.soft
            and (self.soft.rows.dot(centres[0]) - self.soft.bounds).max() > -tolerances.SLACK
        ):
            # A centre on a soft limit moves with the loads in a way that the sensor cannot follow.
            lower, upper = self.input_box
            if np.minimum(centres[0, n:] - lower, upper - centres[0, n:]).max() > tolerances.SLACK:
                return True
        # It does if the cost chose a short hold. One that only the margins cut short may sleep on.
        search, steady = planning.search, planning.table.steady.period
        if choice.period >= steady:
            return False
        totals = Outlook(offset).values(search) + self._fee_scale(price) * search.fees
        return search.plans[totals.argmin()].period < steady

    def is_told_at_design(self, aim: Aim) -> bool:
        """Whether the design can judge its set point. Measured loads may bring it in reach."""
        return not (self.plant.measured and aim.target.out_of_reach)

    def _caution(self, aim: Aim, request: SensorRequest, centre: Array) -> Warning | None:
        values = request.setpoints[min(self.channel.delay, len(request.setpoints) - 1)]
        if values.tobytes() == self.settings.setpoint.tobytes() and self.is_told_at_design(aim):
            return None
        return self.equilibria.caution(aim, values, centre)


def _snapped(values: list[float], bounds: list[tuple[float, float]], gap: float) -> list[float]:
    """Return the values, with each that lies within the gap of one of its bounds put on it."""
    return [
        lower if value - lower <= gap else upper if upper - value <= gap else value
        for value, (lower, upper) in zip(values, bounds, strict=True)
    ]
