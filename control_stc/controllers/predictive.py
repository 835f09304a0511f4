"""The predictive controller: the least total within Problem 1, whose gauge must always fall."""

import warnings
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import warn_of
from ..export.c_observer import with_observer
from ..export.c_text import DOUBLE, Listing, check_size, input_tables, separated, write_files
from ..fileformat.fields import Fields
from ..fileformat.limits import MOST_ENTRIES, check_count, check_work
from ..learning.estimator import LoadEstimator
from ..learning.steady import SteadyFilter
from ..model.record import PlantRecord
from ..problem.holds import offered_holds, proved_holds
from ..problem.law import LARGE_STATE, Decision, Designer, Law, Options, TimedRun
from ..robustness.loop import RestLoop
from ..robustness.margins import Margins, margins_of
from ..run.running import RunningController, Signal, read_setpoint
from ..search.c_tables import SearchTables
from ..search.cost import Objective, ScaledCost, boundary_price
from ..search.equilibria import Equilibria, TieBreak
from ..search.first_hold import FirstHold
from ..search.planning import Planning, SearchLaw
from ..search.plans import check_plans
from ..search.schedules import declared_timetable
from ..search.targets import Target, Targets
from ..sets.region import MOST_PLANES, Region
from ..sets.request import DesignArguments
from ..simulation.policy import Action, Reading
from .controller import SelfTriggeredController
from .falling_gauge import falling_gauge_caution


class PredictiveLaw(SearchLaw):
    """Minimises a quadratic cost plus a price for each transmission, within Problem 1."""

    method, arguments = "predictive", ("cost", "price", "tracked_outputs", "offset_free")
    default_min_interval, gauge_falls = "auto", True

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
        self.scaled_price = price = scaled.scaled(self.price)
        table = declared_timetable(region, holds, regulators, price, objective.offset_free)
        self.plannings = [Planning(self, table)]
        self.search = self.plannings[0].search

        self.estimator = None
        if objective.offset_free and model.disturbance:
            self.estimator = LoadEstimator(model, holds, self.search.intervals)
            self.memory_size = 2 + model.nstates + len(model.known_disturbance)
        targets = Targets(region, holds[self.shortest - 1], self.estimator is not None)
        tie = TieBreak.nearest(sum(model.B.shape))
        self.equilibria = Equilibria(plant, region, targets, objective.tracked, tie)

    @classmethod
    def designer(cls, plant: PlantRecord, given: DesignArguments) -> Designer:
        objective = Objective.checked(plant, given)

        def design(region: Region, options: Options, progress: bool | None) -> Law:
            law = cls(plant, region, options, objective)
            rests = law.equilibria
            offset = rests.offset_caution(rests.design, rests.whole(rests.origin[rests.tracked]))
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

    def start(self, memory: Array | None = None) -> "PredictiveRun":
        return PredictiveRun(self, memory)

    def choose(self, direction: Array, size: float) -> tuple[Decision, float]:
        return self.follow(direction, size, *self.aim(None, None))[:2]

    def aim(self, values: Array | None, estimate: Array | None) -> tuple[Target, Array]:
        """Return the target of a set point or of the design's, and the centre under an estimate."""
        target, balance = self.equilibria.design, self.equilibria.usual
        if values is not None:
            balance, _, target, _ = self.equilibria.aim(values)
        return target, target.point + (0.0 if estimate is None else balance.shift.dot(estimate))

    def caution(self, values: Array | None, is_run: bool) -> Warning | None:
        """Return what the user should know of a set point. The design has warned of its own."""
        if values is None or not (aim := self.equilibria.aim(values)).target.point.any():
            return None
        return self.equilibria.caution(aim, values, aim.target.point, is_run)

    def follow(
        self, direction: Array, size: float, target: Target, centre: Array
    ) -> tuple[Decision, float, float]:
        """Return the decision, and an `Action`'s gauges: in the domain and about the target."""
        n = len(direction)
        if target is not self.equilibria.design and (anchor := target.point[:n]).any():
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
        values, (direction, size) = self._setpoint(reading), law.direction(reading.state)
        estimate = self.estimate if estimator else None
        if estimator and self._interval in estimator.steps and size < LARGE_STATE:
            error = np.nan_to_num(direction * size - self._predicted)
            estimate = estimator.update(self.estimate, int(self._interval), error)
        decision, gauge, setpoint_gauge = law.follow(direction, size, *law.aim(values, estimate))
        if estimate is not None:
            hold = law.holds[decision.interval - 1]
            held = (decision.input - model.input_origin) / model.input_scale
            self._predicted = hold.from_state.dot(direction * size) + hold.from_input.dot(held)
            self._interval, self.estimate = decision.interval, estimate
        caution = law.caution(values, is_run=True)
        return self._begin(Action(*decision, gauge, setpoint_gauge, True, caution))

    def _setpoint(self, reading: Reading) -> Array | None:
        if reading.setpoint is None or np.isinf(reading.setpoint[0]).any():
            return None
        return self._law.equilibria.whole(reading.setpoint[0])

    def _outside(self, reading: Reading) -> Array:
        """Recover as `mpc` does. It transmits after each shortest hold, so a plan has no fees."""
        law = self._law
        centre = law.aim(self._setpoint(reading), self.estimate if law.estimator else None)[1]
        state = law.bounded(reading.state)[0]
        return law.plannings[0].recover(state, centre[None], centre, fee_scale=0.0).held

    def keeps_limits_under_way(self) -> bool:
        return True  # They are states of its domain.

    def lose_count(self) -> None:
        """Do nothing, since each decision is given the whole state."""

    @property
    def disturbance(self) -> Array | None:
        """The estimate of w, if the design's disturbance stands for that."""
        law = self._law
        if law.plant.disturbance_bounds is None:
            return None
        estimate = law.model.known_disturbance + (self.estimate if law.estimator else 0.0)
        return law.plant.sensing.true_disturbance(estimate)

    def undelivered(self, held: Array, samples: int) -> None:
        super().undelivered(held, samples)
        # What it remembers is of a hold that did not take place.
        self._interval, self._predicted = 0.0, 0 * self._predicted
        self.estimate = 0 * self.estimate

    def memory(self) -> Array:
        kept = [self._interval, *self._predicted, *self.estimate] if self._law.estimator else []
        return np.append(super().memory(), kept)

    def _unguaranteed(self, wanted: Array, state: Array, gauge: float) -> Action:
        # Nothing is predicted outside the domain, so the estimate waits.
        self._interval, self._predicted = 0.0, 0 * self._predicted
        return super()._unguaranteed(wanted, state, gauge)


def write_c(law: PredictiveLaw, directory: str | PathLike[str], name: str) -> tuple[Path, Path]:
    """Write NAME.h and NAME.c, and return their paths."""
    plant, search, balance = law.plant, SearchTables(law, DOUBLE), law.equilibria.usual
    inputs, input_counts = input_tables(law.model)
    # The coordinates of an equilibrium are its multiples of `moves`. The spare ones set no output.
    fit = (law.equilibria.rows[law.tracked()] @ balance.moves).T
    fit[len(fit) - balance.spare :] = 0.0
    learning, estimator = separated(law.estimator.c_numbers() if law.estimator else {})
    (n, m), tracked, estimates = plant.B.shape, len(law.tracked()), learning.get("ESTIMATES", 0)
    equilibria = {"equilibria": balance.moves, "output_fit": fit, "estimate_shift": balance.shift}
    memory = 8 * (tracked + 2 * n + m + max(estimates, 1) + 5)
    listing = Listing(
        run_time="predictive",
        plant_name=plant.name,
        dt=None if plant.dt is True else plant.dt,
        signals={"x": plant.state_labels, "u": plant.input_labels, "setpoint": law.tracked_labels},
        summary=search.summary,
        public={
            "NTRACKED": tracked,
            "NESTIMATES": max(estimates, 1),
            "FALLBACK_INTERVAL": law.shortest,
            "MEMORY_BYTES": memory,
            "STACK_BYTES": search.stack_bytes + memory,
        },
        constants={
            **search.constants,
            **input_counts,
            "GAINS": 0,
            "STEADY_PERIOD": search.periods.index(law.search.table.steady.period),
            "FLOORS": 1,
            "GAUGES_ABOUT": 1,
            "design_bound": float(law.equilibria.design.ultimate_bound),
            "ESTIMATES": estimates,
            **learning,
        },
        tables={**inputs, **search.tables, **estimator, **equilibria},
        choices={"gauge.h": search.gauge.file},
    )
    listing = with_observer(
        listing, plant, law.model.state_origin, law.model.input_origin
    ).trimmed()
    check_size(listing)
    return write_files(listing, directory, name)


class PredictiveController(SelfTriggeredController):
    """Model predictive control that also pays for each transmission, with the same guarantee.

    At each transmission it minimises the sum of ``x'Qx + u'Ru`` over all later samples, plus
    `price` for each transmission, over its inputs and over schedules of transmissions. The hold
    that it applies meets the constraints of Problem 1. It can follow a set point that moves, and
    cancel a constant disturbance. Design one with ``plant.self_triggered("predictive")``.

    Examples
    --------
    >>> tank = ct.ss(1, 1, 1, 0, dt=1)
    >>> plant = stc.ConstrainedStateSpace(tank, state_constraints=5, input_constraints=1)
    >>> controller = plant.self_triggered("predictive", cost=(1, 0.1), price=2)
    >>> controller.simulate(np.arange(40), X0=4).transmissions
    array([ 0,  4, 34])
    """

    _law: PredictiveLaw

    @property
    def cost(self) -> tuple[Array, Array]:
        """The matrices (Q, R), with their defaults filled in."""
        return frozen(self._law.cost[0]), frozen(self._law.cost[1])

    @property
    def price(self) -> float:
        """What one transmission costs, in the units of the cost."""
        return self._law.price

    @property
    def weights(self) -> tuple[float, float]:
        """This controller has `cost` and `price` instead, so this raises AttributeError."""
        raise AttributeError("the predictive controller has a cost and a price, not weights")

    def decide(self, x: ArrayLike, setpoint: Signal = None) -> Decision:
        """Return the input to send for a measured state, and how long to hold it.

        Parameters
        ----------
        x : (n,) array_like
            The state.
        setpoint : array_like or dict, optional
            The values of the tracked outputs, or of some of them by name. The default is the
            design's set point.

        Returns
        -------
        Decision
            It depends on the arguments alone, so it uses no estimate of a disturbance; `start`
            gives a controller that does. Its ``contraction`` is that of the gauge about the set
            point.

        Raises
        ------
        OutsideDomainError
            If the state's gauge is above 1.

        Warns
        -----
        SetPointWarning
            If the set point is out of reach, and the nearest within reach is followed instead.
        """
        law, values = self._law, None
        if setpoint is not None:
            law.check_setpoints(rows := read_setpoint(law.tracked_labels, setpoint, 0))
            values = law.equilibria.whole(rows[0])
        decision = law.follow(*law.direction(x), *law.aim(values, None))[0]
        if caution := law.caution(values, is_run=False):
            warnings.warn(caution, stacklevel=2)
        return decision

    def margins(self) -> Margins:
        """Return how wrong each input's gain and delay may be before the loop at rest is unstable.

        The loop at rest is linear: it transmits with the steady period, and neither a limit nor the
        need for a falling gauge changes its input. See :doc:`model_error`.

        Returns
        -------
        Margins
            For each input, the least and the greatest factor on its gain, and the most samples of
            further delay. It prints as a table.
        """
        return margins_of([predictive_loop(self._law)])

    def start(self) -> RunningController:
        """Return the controller for one run, which keeps the estimate of the disturbance.

        Returns
        -------
        RunningController
        """
        return RunningController(self._law, self._law.start())

    def to_c(self, directory: str | PathLike[str], name: str = "stc") -> tuple[Path, Path]:
        """Write the controller as C99, with constant tables, no heap and bounded loops.

        ``NAME.h`` declares ``NAME_decide``, which is `decide` for the design's set point, and
        ``NAME_start`` and ``NAME_step``, which are `start` and `RunningController.step`. A plant
        with an observer also gets ``NAME_observe``. The header states the bytes of the tables and
        of the working memory.

        Parameters
        ----------
        directory : str or path
            Where to write ``NAME.h`` and ``NAME.c``. It is made if it is missing.
        name : str, optional
            A C identifier that begins with a letter.

        Returns
        -------
        header, source : pathlib.Path

        Raises
        ------
        ValueError
            If the tables and the working memory would pass 8 MB.

        Examples
        --------
        >>> import tempfile
        >>> tank = ct.ss(1, 1, 1, 0, dt=1)
        >>> plant = stc.ConstrainedStateSpace(tank, state_constraints=5, input_constraints=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in plant.self_triggered("predictive").to_c(folder, "tank")]
        ['tank.h', 'tank.c']
        """
        return write_c(self._law, directory, name)

    def __repr__(self) -> str:
        return (
            f"<PredictiveController for {self._law.plant.name}: max_interval {self.max_interval}, "
            f"price {self.price:.3g}, domain {self.domain!r}>"
        )


def predictive_loop(law: PredictiveLaw) -> RestLoop:
    """Return the loop at rest on the design's set point."""
    steady, shift = law.search.table.steady, law.equilibria.usual.shift
    own, count = law.plant.own_states, shift.shape[1]
    loads = SteadyFilter.given(1, np.zeros((own, count)), np.zeros((count, own)))
    if law.estimator:
        loads = law.estimator.quickest(steady.period)
    return RestLoop(law.plant, law.model, steady, shift, loads)
