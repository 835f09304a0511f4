"""The predictive law: from a measurement, a set point and an estimate to a checked decision."""

from collections.abc import Mapping

import numpy as np

from ...arrays import Array
from ...fileformat.fields import Fields
from ...fileformat.limits import (
    MOST_ENTRIES,
    MOST_PLANNED_ROWS,
    MOST_PROBLEM_ROWS,
    check_count,
    check_work,
)
from ...model.record import PlantRecord
from ...sets.choice.shortcomings import warn_of
from ...sets.region import MOST_PLANES, Region
from ...simulation.policy import Action, Reading
from ..law import LARGE_STATE, Decision, Designer, Law, TimedRun
from ..options import Options
from ..problem.holds import offered_holds, proved_holds
from .estimator import LoadEstimator
from .falling_gauge import falling_gauge_caution
from .first_hold import FirstHold
from .objective import Objective, ScaledCost, boundary_price
from .schedules import declared_timetable
from .search import ScheduleSearch
from .targets import Target, Targets

#: A plan checks the limits at up to about this many samples of a hold.
_MOST_CHECKS = 40


class PredictiveLaw(Law):
    """Minimises a quadratic cost plus a price for each transmission, within Problem 1."""

    method, arguments = "predictive", ("cost", "price", "tracked_outputs", "offset_free")
    default_min_interval = "auto"

    def __init__(
        self, plant: PlantRecord, region: Region, options: Options, objective: Objective
    ) -> None:
        super().__init__(plant, region, options)
        model, self.objective = self.model, objective
        self.holds = holds = offered_holds(region, options.max_interval)
        self.cost = objective.cost.matrices(region)
        scaled = ScaledCost(model, holds, self.cost)
        self.regulators = regulators = scaled.regulators
        self.price = scaled.price(objective.price, lambda: boundary_price(region, regulators))
        table = declared_timetable(
            region, holds, regulators, scaled.scaled(self.price), objective.offset_free
        )
        self.search = ScheduleSearch(region, holds, table, options, gauge_falls=True)

        self.estimator = None
        if objective.offset_free and model.disturbance:
            self.estimator = LoadEstimator(model, holds, self.search.intervals)
            self.memory_size = 2 + model.nstates + len(model.known_disturbance)
        step = holds[self.shortest - 1]
        self.targets = Targets(plant, region, step, objective.tracked, self.estimator is not None)

    @classmethod
    def designer(cls, plant: PlantRecord, given: Mapping[str, object]) -> Designer:
        objective = Objective.checked(plant, given)

        def design(region: Region, options: Options, progress: bool | None) -> Law:
            law = cls(plant, region, options, objective)
            offset = law.targets.offset_caution(law.targets.design, law.targets.origin)
            warn_of([offset, falling_gauge_caution(region, law.regulators)])
            return law

        return design

    def saved(self) -> dict[str, object]:
        return self.objective.saved(self.plant, self.cost, self.price)

    @classmethod
    def load(cls, fields: Fields, plant: PlantRecord, region: Region, options: Options) -> Law:
        """Read the law from a file. No cost or price needs a proof, as each hold is checked."""
        given = Objective.arguments_in(fields, *plant.B.shape)
        fields.finish()
        objective, model = Objective.checked(plant, given), region.model
        check_plans(region, options.max_interval)
        if objective.offset_free:
            corners, size = sum(map(len, model.disturbance.groups)), len(model.known_disturbance)
            each = corners * (region.step.length * model.sample_rows + size)
            each += options.max_interval * plant.nstates * size
            check_count(each, MOST_ENTRIES, "coefficients for offset_free")
            check_work(corners * MOST_PLANES * region.gauge_work, "the disturbance")
        proved_holds(region, options.max_interval)
        return cls(plant, region, options, objective)

    @property
    def default_disturbance(self) -> Array:
        """An estimate stays in W, so with one the default must lie there too."""
        return self.plant.known_disturbance if self.estimator else super().default_disturbance

    def tracked(self) -> list[int]:
        return self.objective.tracked

    def check_setpoints(self, setpoints: Array) -> None:
        self.targets.check(setpoints)

    def start(self, memory: Array | None = None) -> "PredictiveRun":
        return PredictiveRun(self, memory)

    def choose(self, direction: Array, size: float) -> tuple[Decision, float]:
        return self.follow(direction, size, self.targets.design, None)[:2]

    def follow(
        self, direction: Array, size: float, target: Target, estimate: Array | None
    ) -> tuple[Decision, float, float]:
        """Return the decision, and an `Action`'s gauges: in the domain and about the target."""
        n = len(direction)
        if target is not self.targets.design and (anchor := target.point[:n]).any():
            gauge, direction, size, unit = self._about(anchor, direction, size)
        else:
            unit = self.region.tangent(direction)[0]
            self.check_inside(gauge := unit * size, direction, size)
        setpoint_gauge = unit * size
        level = max(setpoint_gauge, target.ultimate_bound)
        if not level:
            held = self.sent(target.point[n:] * self.model.input_scale)
            return Decision(held, self.search.table.steady.period, 0.0), gauge, setpoint_gauge

        offset = direction / unit if level == setpoint_gauge else direction * (size / level)
        centre = target.point if estimate is None else target.point + target.shift.dot(estimate)
        first = FirstHold(self.search.first, target, offset, setpoint_gauge, centre)
        held, interval, factor, _ = self.search.safe_choice(first, gauge)
        decision = Decision(self.sent(held * self.model.input_scale), interval, factor)
        return decision, gauge, setpoint_gauge

    def _about(
        self, anchor: Array, direction: Array, size: float
    ) -> tuple[float, Array, float, float]:
        """Return the state's gauge in the domain, and the state as seen from the anchor.

        That is a direction, a size, and the direction's gauge about the anchor.
        """
        offset = direction * min(size, LARGE_STATE) - anchor
        if distance := float(np.abs(offset).max()):
            offset /= distance
            unit = self.region.gauge_about(anchor, offset)
            if unit is not None and unit * distance <= 1:
                return 1.0, offset, distance, unit
        gauge, plane = self.region.tangent(direction)
        self.check_inside(gauge * size, direction, size)
        start = max(plane.dot(offset), 0.0) / (1 - plane.dot(anchor))
        no_margin = 0 * self.holds[0].margin
        unit = self.region.level_about(anchor, offset, no_margin, start) if distance else 0.0
        return gauge * size, offset, distance, unit


class PredictiveRun(TimedRun):
    """A run that also keeps the estimate of a constant disturbance, less its known constant.

    To update that, it remembers the last interval and the state that it predicted for its end.
    """

    _law: PredictiveLaw
    guessed = 0

    def __init__(self, law: PredictiveLaw, memory: Array | None) -> None:
        super().__init__(law, memory)
        if memory is None or not np.isfinite(memory).all():
            memory = np.zeros(law.memory_size)
        n = law.model.nstates
        self._interval = memory.item(1) if law.estimator else 0.0
        self._predicted, self.estimate = memory[2 : 2 + n], memory[2 + n :]

    def decide(self, reading: Reading) -> Action:
        law, model, estimator = self._law, self._law.model, self._law.estimator
        values = None if reading.setpoint is None else reading.setpoint[0]
        if values is not None and np.isinf(values).any():
            values = None
        target, (direction, size) = law.targets.of(values), law.direction(reading.state)
        estimate = self.estimate if estimator else None
        if estimator and self._interval in estimator.steps and size < LARGE_STATE:
            error = np.nan_to_num(direction * size - self._predicted)
            estimate = estimator.update(self.estimate, int(self._interval), error)
        decision, gauge, setpoint_gauge = law.follow(direction, size, target, estimate)
        if estimate is not None:
            hold = law.holds[decision.interval - 1]
            held = (decision.input - model.input_origin) / model.input_scale
            self._predicted = hold.from_state.dot(direction * size) + hold.from_input.dot(held)
            self._interval, self.estimate = decision.interval, estimate
        caution = law.targets.caution(target, values)
        return self._begin(Action(*decision, gauge, setpoint_gauge, True, caution))

    def keeps_limits_under_way(self) -> bool:
        return True  # They are states of its domain.

    def lose_count(self) -> None:
        """Do nothing, since each decision is given the whole state."""

    @property
    def disturbance(self) -> Array | None:
        """The estimate of w. An observer's innovation stands for none."""
        law = self._law
        if law.plant.observer is not None or law.plant.disturbance_bounds is None:
            return None
        return law.model.known_disturbance + (self.estimate if law.estimator else 0.0)

    def undelivered(self, held: Array, samples: int) -> None:
        super().undelivered(held, samples)
        # What it remembers is of a hold that did not take place.
        self._interval, self._predicted = 0.0, 0 * self._predicted
        self.estimate = 0 * self.estimate

    def memory(self) -> Array:
        kept = [self._interval, *self._predicted, *self.estimate] if self._law.estimator else []
        return np.append(super().memory(), kept)

    def _unguaranteed(self, wanted: Array, state: Array, gauge: float) -> Action:
        # Nothing is predicted for the fallback's input, so the estimate waits.
        self._interval, self._predicted = 0.0, 0 * self._predicted
        return super()._unguaranteed(wanted, state, gauge)


def check_plans(region: Region, longest: int) -> None:
    """Raise if a file asks for plans that would take too long to build."""
    model = region.model
    check_count(longest * model.sample_rows, MOST_PROBLEM_ROWS, "rows in its programs")
    planned = min(longest, _MOST_CHECKS) * model.sample_rows + len(model.bounded_state_rows)
    check_count(planned + len(model.input_rows), MOST_PLANNED_ROWS, "rows in each plan")
