"""The predictive law: from a measurement, a set point and an estimate to a checked decision."""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ... import tolerances
from ...arrays import Array, flag, is_number, signal_indices
from ...errors import DesignError, OutsideDomainError, stack_level
from ...fileformat.fields import Fields
from ...fileformat.limits import (
    MOST_ENTRIES,
    MOST_PLANNED_ROWS,
    MOST_PROBLEM_ROWS,
    MOST_SIGNALS,
    check_count,
    check_work,
)
from ...model.record import PlantRecord
from ...sets.lifted.rollout import ILL_CONDITIONED
from ...sets.region import Region
from ...simulation.loop import Action
from ..cost import CostForm, read_cost
from ..law import Decision, Designer, Law
from ..options import Options
from ..problem.holds import offered_holds, proved_holds
from .estimator import LoadEstimator
from .first_hold import PosedProblem
from .riccati import Regulators
from .schedules import timetable
from .search import ScheduleSearch
from .targets import MOST_PLANES, Target, Targets

#: The default price, as a share of the every-sample LQR's mean cost from so many boundary points.
_PRICE_SHARE, _RAYS, _FEW_RAYS = 0.01, 200, 24

#: The targets of this many set points are kept, since most stay for many decisions.
_KEPT_TARGETS = 16

#: In scaled signals, a price is kept within this factor of 1, so that fees stay finite.
_PRICE_RANGE = 1e100

#: A plan checks the limits at up to about this many samples of a hold.
_MOST_CHECKS = 40

_OFFSET_REMAINS = (
    "an offset can remain at the set point {}: within disturbance_bounds there is a constant that "
    "cannot be cancelled there while the limits are kept against all the others. Narrow the "
    "bounds, widen the limits, or choose a set point further from them."
)


@dataclass(frozen=True, eq=False)
class Objective:
    """The checked arguments that only this controller takes."""

    cost: CostForm
    price: float | None
    tracked: list[int]
    offset_free: bool

    @classmethod
    def checked(cls, plant: PlantRecord, given: Mapping[str, object]) -> "Objective":
        """Return the objective for the arguments by name, or say which one is wrong."""
        price, tracked = given["price"], given["tracked_outputs"]
        price = price.item() if isinstance(price, np.generic) else price
        if price is not None and not is_number(price):
            raise TypeError(f"price must be a number, but got {price!r:.80}")
        if price is not None and (price < 0 or not price <= sys.float_info.max):
            raise ValueError(f"price must be finite and not negative, but is {price}")
        offset_free = flag(given["offset_free"], "offset_free")
        if offset_free and plant.disturbance_bounds is None:
            raise ValueError(
                "offset_free estimates a declared disturbance, but the plant has none; give it "
                "disturbance_bounds, with disturbance_matrix=B for a load on the inputs"
            )
        chosen = slice(None) if tracked is None else tracked
        return cls(
            read_cost(plant, given["cost"]),
            None if price is None else float(price),
            signal_indices(chosen, plant.output_labels, "tracked_outputs"),
            offset_free,
        )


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
        scales = model.state_scale, model.input_scale
        # The largest entry comes out first, since the scales could make it overflow.
        size = max(np.abs(part).max() for part in self.cost) or 1.0
        Q, R = (part / size * s * s[:, None] for part, s in zip(self.cost, scales, strict=True))
        unit = max(Q.max(), R.max()) or 1.0
        regulators = Regulators(holds, Q / unit, R / unit)
        with np.errstate(over="ignore"):
            if objective.price is None:
                self.price = float(np.nan_to_num(_default_price(region, regulators) * unit * size))
            else:
                self.price = objective.price
            price = self.price and np.clip(self.price / size / unit, 1 / _PRICE_RANGE, _PRICE_RANGE)
        table = timetable(region, holds, regulators, float(price), objective.offset_free)
        self.search = ScheduleSearch(region, holds, table, options)

        self.estimator = None
        if objective.offset_free and model.disturbance:
            self.estimator = LoadEstimator(model, holds, self.search.periods)
            self.memory_size = 1 + model.nstates + len(model.known_disturbance)
        step = holds[self.shortest - 1]
        self.targets = Targets(plant, region, step, objective.tracked, self.estimator is not None)
        self._kept: dict[bytes, Target] = {}

    @classmethod
    def designer(cls, plant: PlantRecord, given: Mapping[str, object]) -> Designer:
        objective = Objective.checked(plant, given)

        def design(region: Region, options: Options, progress: bool | None) -> Law:
            law = cls(plant, region, options, objective)
            if law.targets.design.keeps_offset:
                where = law.targets.in_words(law.targets.origin)
                warnings.warn(_OFFSET_REMAINS.format(where), stacklevel=stack_level())
            return law

        return design

    def saved(self) -> dict[str, object]:
        return {
            "Q": self.cost[0],
            "R": self.cost[1],
            "price": self.price,
            "tracked_outputs": [
                self.plant.output_labels[index] for index in self.objective.tracked
            ],
            "offset_free": self.objective.offset_free,
        }

    @classmethod
    def load(cls, fields: Fields, plant: PlantRecord, region: Region, options: Options) -> Law:
        """It checks its own answers, so no cost or price can break its guarantee."""
        n, m = plant.B.shape
        given = {
            "cost": (fields.array("Q", n, n), fields.array("R", m, m)),
            "price": fields.number("price", 0, np.finfo(float).max),
            "tracked_outputs": fields.names("tracked_outputs", range(1, MOST_SIGNALS + 1)),
            "offset_free": fields.flag("offset_free"),
        }
        fields.finish()
        objective, model, longest = (
            Objective.checked(plant, given),
            region.model,
            options.max_interval,
        )
        check_count(longest * model.sample_rows, MOST_PROBLEM_ROWS, "rows in its programs")
        planned = min(longest, _MOST_CHECKS) * model.sample_rows + len(model.bounded_state_rows)
        check_count(planned + len(model.input_rows), MOST_PLANNED_ROWS, "rows in each plan")
        if objective.offset_free:
            corners, size = sum(map(len, model.disturbance.groups)), len(model.known_disturbance)
            each = corners * (region.step.length * model.sample_rows + size) + longest * n * size
            check_count(each, MOST_ENTRIES, "coefficients for offset_free")
            check_work(corners * MOST_PLANES * region.gauge_work, "the disturbance")
        proved_holds(region, longest)
        return cls(plant, region, options, objective)

    def tracked(self) -> list[int]:
        return self.objective.tracked

    def check_setpoints(self, setpoints: Array) -> None:
        self.targets.check(setpoints)

    def target(self, setpoint: Array | None) -> Target:
        """Return the target for values of the tracked outputs, or the design's for None."""
        if setpoint is None:
            return self.targets.design
        kept = self._kept  # It is replaced, never changed, so that threads can share it.
        if (target := kept.get(key := setpoint.tobytes())) is None:
            target = self.targets.of(setpoint)
            self._kept = dict([*kept.items(), (key, target)][-_KEPT_TARGETS:])
        return target

    def caution(self, setpoint: Array | None, target: Target, running: bool) -> str | None:
        """Return what the user should know of a set point."""
        if setpoint is None or not (target.out_of_reach or target.keeps_offset):
            return None
        asked = self.targets.in_words(setpoint)
        if target.out_of_reach:
            nearest = np.where(np.isnan(setpoint), np.nan, self.targets.outputs(target))
            return (
                f"the set point {asked} is out of reach within the limits and the domain, so "
                f"{self.targets.in_words(nearest)} is followed instead"
            )
        # The design has warned of its own.
        return _OFFSET_REMAINS.format(asked) if running and target.point.any() else None

    def choose(self, direction: Array, size: float) -> tuple[Decision, float]:
        return self.follow(direction, size, self.targets.design, None)[:2]

    def follow(
        self, direction: Array, size: float, target: Target, estimate: Array | None
    ) -> tuple[Decision, float, float]:
        """Return the decision, and an `Action`'s gauges: in the domain and about the target."""
        n = len(direction)
        if target is not self.targets.design and (anchor := target.point[:n]).any():
            gauge, direction, size, unit = self._seen_from(anchor, direction, size)
        else:
            unit = self.region.tangent(direction)[0]
            self.check_inside(gauge := unit * size)
            quick = (
                target is self.targets.design and not self.estimator and self.search.unconstrained
            )
            if quick and (answer := quick.answer(direction, size, unit)):
                return Decision(self.sent(answer[0]), self.shortest, answer[1]), gauge, gauge
        error = unit * size
        level = max(error, target.ultimate_bound)
        if not level:
            held = self.sent(target.point[n:] * self.model.input_scale)
            return Decision(held, self.search.table.steady, 0.0), gauge, error

        offset = direction / unit if level == error else direction * (size / level)
        centre = target.point if estimate is None else target.point + target.shift.dot(estimate)
        posed = PosedProblem(self.search.first, target, offset, error, centre)
        if choice := self.search.best(posed):
            held, interval, factor = centre[n:] + level * choice.held, *choice[1:]
        else:
            interval = self.shortest
            held, factor = self._certified_step(offset, level, gauge, target, posed.cap(interval))
        return Decision(self.sent(held * self.model.input_scale), interval, factor), gauge, error

    def act(
        self,
        measured: Array,
        first: bool = False,
        setpoint: Array | None = None,
        memory: Array | None = None,
    ) -> Action:
        if setpoint is None and self.estimator is None:
            return super().act(measured, first)
        if setpoint is not None and np.isinf(setpoint).any():
            setpoint = None
        target, estimate = self.target(setpoint), self.estimate(memory)
        if np.isfinite(measured).all():
            try:
                return self.step(measured, setpoint, target, memory)[1]
            except OutsideDomainError:
                pass
        # Nothing was predicted for the fallback's input, so the estimate waits.
        kept = None if estimate is None else np.append(np.zeros(1 + len(measured)), estimate)
        return super().act(measured, first)._replace(memory=kept)

    def step(
        self, x: object, setpoint: Array | None, target: Target, memory: Array | None
    ) -> tuple[Decision, Action]:
        """Update the estimate and decide, or raise OutsideDomainError."""
        direction, size = self.direction(x)
        estimate, model = self.estimate(memory), self.model
        period = memory.item(0) if self.estimator and memory is not None and size < 1e30 else 0
        if self.estimator and period in self.estimator.steps:
            assert memory is not None and estimate is not None
            miss = direction * size - memory[1 : 1 + model.nstates]
            estimate = self.estimator.update(estimate, int(period), np.nan_to_num(miss))
        decision, gauge, error = self.follow(direction, size, target, estimate)
        if estimate is not None:
            hold = self.holds[decision.interval - 1]
            held = (decision.input - model.input_origin) / model.input_scale
            end = hold.from_state.dot(direction * size) + hold.from_input.dot(held)
            memory = np.concatenate([[decision.interval], end, estimate])
        caution = self.caution(setpoint, target, running=True)
        return decision, Action(decision.input, decision.interval, gauge, error, memory, caution)

    def estimate(self, memory: Array | None) -> Array | None:
        """Return the estimate in a memory, which holds the last interval and prediction first."""
        if self.estimator is None:
            return None
        size = len(self.estimator.lower)
        if memory is None or not np.isfinite(memory).all():
            return np.zeros(size)
        return memory[-size:]

    def _seen_from(
        self, anchor: Array, direction: Array, size: float
    ) -> tuple[float, Array, float, float]:
        """Return a gauge in the domain, and the direction, size and unit gauge from the anchor."""
        offset = direction * min(size, 1e30) - anchor
        if distance := float(np.abs(offset).max()):
            offset /= distance
            unit = self.region.gauge_about(anchor, offset)
            if unit is not None and unit * distance <= 1:
                return 1.0, offset, distance, unit
        gauge, plane = self.region.tangent(direction)
        self.check_inside(gauge * size)
        start = max(plane.dot(offset), 0.0) / (1 - plane.dot(anchor))
        unit = self.targets.level(offset, anchor, np.zeros(1), start) if distance else 0.0
        return gauge * size, offset, distance, unit

    def _certified_step(
        self, offset: Array, level: float, gauge: float, target: Target, cap: float
    ) -> tuple[Array, float]:
        """Return the input of the proof: the set point's, blended with that of a boundary point."""
        n, opposite = len(offset), target.opposite
        if gauge > 1:  # Seen from a set point near the boundary, it is much further outside.
            point, level = (target.point[:n] + level * offset) / gauge, 1.0
        else:
            point, gauge = target.point[:n] + offset, 1.0
        if (step := self.region.promised_step(point, gauge)) is None:
            raise DesignError(ILL_CONDITIONED)
        factor = (step[1] + opposite) / (1 + opposite)
        held = (1 - level) * target.point[n:] + level * step[0]
        return held, factor if factor > cap + tolerances.CERTIFICATE else min(factor, cap)


def _default_price(region: Region, regulators: Regulators) -> float:
    count = _FEW_RAYS if region.facets is None else _RAYS
    rays = np.random.default_rng(0).standard_normal((count, region.model.nstates))
    rays /= region.axis_gauges
    stage = regulators.steady(1) or regulators.before(1, np.eye(region.model.nstates))
    boundary = rays / region.gauges(rays)[:, None]
    return float(_PRICE_SHARE * np.square(boundary @ stage.root.T).sum(axis=1).mean())
