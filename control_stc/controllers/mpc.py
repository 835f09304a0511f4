"""`TriggeredMPC` as users see it, and its design: the predictor, the centre, the set, the law."""

from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
from control import OperatingPoint, StateSpace
from numpy.typing import ArrayLike

from ..arrays import Array, Mask, frozen, one_state
from ..errors import warn_of
from ..facade import core_of
from ..geometry.polyhedron import Polyhedron
from ..model.centre import centre_of
from ..model.channel import full_states
from ..model.predictor import Predictor, predictor_like, predictor_of
from ..model.record import PlantRecord
from ..model.sensing import hidden_load
from ..problem.law import Decision, Options
from ..robustness.laws import mpc_loops
from ..robustness.margins import Margins, brittleness, margins_of
from ..robustness.tuning import read_plants, tuned_for
from ..run.law import TriggeredLaw
from ..run.running import RunningController, Signal
from ..search.cost import Objective
from ..search.settings import Settings
from ..search.timetables import MEASURED_DRIFT, hold_cost, planned_moves
from ..sets.choice.design import design_for_cost
from ..sets.choice.given import inherited_set, verified_set
from ..sets.choice.observer_gain import with_room
from ..sets.contractive import ContractiveSet
from ..sets.region import Region
from ..sets.request import CONTRACTION, DesignArguments, Request, default_longest
from .controller import SelfTriggeredController
from .mpc_c import write_c


class TriggeredMPC(SelfTriggeredController):
    """Model predictive control that transmits only when that pays, and keeps every limit.

    It minimises the sum of ``x'Qx + u'Ru`` over all later samples, plus `price` for each
    transmission. From a start in its domain, it keeps every limit against all that the plant
    declares. From any other state it keeps the limits on its inputs, breaks the others as little
    as it can, and heads back. Design one with `ConstrainedStateSpace.mpc`.

    Examples
    --------
    >>> tank = ct.ss(1, 1, 1, 0, dt=1)
    >>> plant = stc.ConstrainedStateSpace(tank, state_constraints=5, input_constraints=1)
    >>> response = plant.mpc(cost=(1, 0.1), price=2).simulate(np.arange(200), X0=4)
    >>> response.transmissions, response.causes
    (array([0, 4]), ...)
    """

    _law: TriggeredLaw

    @property
    def trigger(self) -> str:
        """``"event"`` if the sensor looks at every sample, and ``"self"`` if it sleeps."""
        return self._law.settings.trigger

    @property
    def cost(self) -> tuple[Array, Array]:
        """The matrices (Q, R), with their defaults filled in.

        Any weight on inputs under way that are predicted through has been moved into R.
        """
        Q, R = self._law.weighed_cost
        return frozen(np.pad(Q, (0, self._law.plant.nstates - len(Q)))), frozen(R)

    @property
    def price(self) -> float:
        """What one transmission costs, in the units of the cost.

        With no disturbance, no noise and no given price, a run takes its own from each transient.
        This is then the price of a typical one, in which a state is off by at most one unit.
        """
        return self._law.price

    @property
    def weights(self) -> tuple[float, float]:
        """This controller has `cost` and `price` instead, so this raises AttributeError."""
        raise AttributeError("mpc has a cost and a price, not weights")

    @property
    def setpoint(self) -> OperatingPoint:
        """The default target, as a `control.OperatingPoint`. It may differ from the domain's."""
        state, held = self._law.default_target
        return OperatingPoint(state, held, outputs=self._law.plant.outputs(state, held))

    def decide(self, x: ArrayLike, setpoint: Signal = None, measured: Signal = None) -> Decision:
        """Return the first decision of a fresh run.

        Parameters
        ----------
        x, setpoint, measured
            As for `RunningController.step`.

        Returns
        -------
        Decision

        Warns
        -----
        GuaranteeWarning, SetPointWarning
            If the state is outside the domain, or the set point is out of reach.
        """
        return self.start().step(x, setpoint, measured)

    def margins(self) -> Margins:
        """Return how wrong each input's gain and delay may be before the loop at rest is unstable.

        The loop at rest is linear: no limit is active, it transmits with a steady period, and its
        estimate of the load is at its quickest. The margins hold for each of the steady periods
        among which a run chooses. See :doc:`model_error`.

        Returns
        -------
        Margins
            For each input, the least and the greatest factor on its gain, and the most samples of
            further delay. It prints as a table.
        """
        return margins_of(mpc_loops(self._law))

    def start(self, initial_estimate: Signal = None) -> RunningController:
        """Return the controller for one run, which learns the load and knows when it is due.

        Parameters
        ----------
        initial_estimate : array_like or dict, optional
            For `RunningController.update`, the first state, whose error must be within the
            observer's declared one. It may leave out the inputs under way. Without it, a run starts
            from the equilibrium that best fits its first readings, and has no guarantee until the
            observer has settled.

        Returns
        -------
        RunningController
        """
        law, first = self._law, None
        if initial_estimate is not None:
            labels = law.plant.states_in(initial_estimate, "initial_estimate")
            first = one_state(initial_estimate, labels, "initial_estimate")
        return RunningController(
            law, law.start(), law.start_reading(first), is_updated=first is not None
        )

    def to_c(
        self, directory: str | PathLike[str], name: str = "stc", *, precision: str = "double"
    ) -> tuple[Path, Path]:
        """Write the controller as C99, with constant tables, no heap and bounded loops.

        ``NAME.h`` declares ``NAME_start``, ``NAME_due`` and ``NAME_step``, which are `start`,
        `RunningController.due` and `RunningController.step`, and the parts of a step for a sensor
        and a controller on two nodes. A plant with an observer also gets ``NAME_observe``. The
        header states the memory, the work of a call, and how far rounding can pass a limit.

        Parameters
        ----------
        directory : str or path
            Where to write ``NAME.h`` and ``NAME.c``. It is made if it is missing.
        name : str, optional
            A C identifier that begins with a letter.
        precision : {"double", "single"}, optional
            The type of ``NAME_real``. With "single" it is ``float``, and no ``double`` is left.

        Returns
        -------
        header, source : pathlib.Path

        Raises
        ------
        ValueError
            If the tables and the working memory would pass 8 MB, or if rounding in single
            precision could pass a limit by more than 1e-4 of its distance.

        Examples
        --------
        >>> import tempfile
        >>> tank = ct.ss(1, 1, 1, 0, dt=1)
        >>> plant = stc.ConstrainedStateSpace(tank, state_constraints=5, input_constraints=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in plant.mpc().to_c(folder, "tank", precision="single")]
        ['tank.h', 'tank.c']
        """
        return write_c(self._law, directory, name, precision)

    def __repr__(self) -> str:
        return (
            f"<TriggeredMPC for {self._law.plant.name}: trigger {self.trigger}, price "
            f"{self.price:.3g}, domain {self.domain!r}>"
        )


def design_mpc(plant: StateSpace, record: PlantRecord, given: DesignArguments) -> TriggeredMPC:
    """Return the controller that the arguments of `mpc` ask for."""
    settings, domain = Settings.checked(record, given), given.domain
    if not isinstance(domain, ContractiveSet | Polyhedron | None):
        raise TypeError(f"domain must be a ContractiveSet or a Polyhedron, not {domain!r:.80}")
    if isinstance(domain, ContractiveSet):
        record = replace(record, room=core_of(domain).model.plant.declared.room)
    elif domain is None:
        record = with_room(record)
    others = read_plants(given.robust_to, record)
    region, wanted = _domain(record, given, settings.objective)
    if given.setpoint is None:
        wanted = np.where(_free_outputs(record, settings), np.nan, wanted[: len(record.C)])
        wanted = np.append(wanted, np.full(record.ninputs, np.nan))

    longest = default_longest(region.step.length)
    options = Options(longest if given.max_interval is None else settings.silence, False)
    settings = replace(
        settings,
        setpoint=wanted,
        follows_transient=settings.objective.price is None and not region.model.is_uncertain,
        planned_moves=planned_moves(region.model),
        measured_drift=MEASURED_DRIFT,
    )
    law = TriggeredLaw(record, region, options, settings)
    if others:
        law = tuned_for(law, others)
    warn_of(
        [
            None if given.setpoint is None else _setpoint_caution(law),
            hidden_load(record) if settings.objective.offset_free else None,
        ]
    )
    if (
        given.robust_to is None
        and record.disturbance_bounds is not None
        and not law.loads.learns_gains
    ):
        warn_of([brittleness(mpc_loops(law))])
    return TriggeredMPC(plant, law, domain if isinstance(domain, ContractiveSet) else None)


def _domain(
    record: PlantRecord, given: DesignArguments, objective: Objective
) -> tuple[Region, Array]:
    """Return the controller's domain, and the default set point of each output and input."""
    domain = given.domain
    brought = core_of(domain) if isinstance(domain, ContractiveSet) else None
    # A domain that the user brings has all the plant's states, unless `mpc` designed it.
    if domain is None:
        predictor = predictor_of(record)
    else:
        predictor = predictor_like(record, brought.model.plant if brought else record)
    design = predictor.plant
    request, R = _request(record, predictor, given, brought), objective.cost.R
    weights = None if R is None or np.isnan(R).any() else R
    choose_centre = partial(centre_of, design, given.setpoint, weights)

    if brought is not None:
        region = inherited_set(design, brought, replace(request, setpoint=None))
        if given.setpoint is None:
            return region, design.outputs(region.model.state_origin, region.model.input_origin)
        return region, choose_centre().wanted
    centre = choose_centre()
    request = replace(request, setpoint=centre.equilibrium)
    if isinstance(domain, Polyhedron):
        return verified_set(design, domain, request), centre.wanted

    def other_centre() -> object:
        """Return a second centre, since a set point may be too near a limit for a set about it."""
        other = choose_centre(always_choose=True)
        return other.equilibrium if centre.is_setpoint and not other.is_setpoint else None

    cost, is_free = partial(hold_cost, record, objective), given.contraction is None
    return design_for_cost(
        design, request, cost, is_free, given.progress, other_centre
    ), centre.wanted


def _free_outputs(record: PlantRecord, settings: Settings) -> Mask:
    """Tell which outputs have no default set point: those not tracked, and those with a band."""
    own, count = record.own_states, len(record.C)
    is_free = ~np.isin(np.arange(count), settings.objective.tracked)
    for row in settings.soft.H if settings.soft else ():
        if np.count_nonzero(row) == 1:
            # An output counts if the limit is on itself, or on the only state that it shows.
            reads = np.hstack([record.C, record.D]) != 0
            shows = reads[:, :own] @ (row[:own] != 0) & (reads.sum(axis=1) == 1)
            is_free |= shows | (row[own:] != 0)
    return is_free


def _setpoint_caution(law: TriggeredLaw) -> Warning | None:
    """Say why the default set point may not be reached, unless measured loads decide that."""
    wanted = law.settings.setpoint
    aim = law.equilibria.aim(wanted)
    if not law.is_told_at_design(aim):
        return None
    return law.equilibria.caution(aim, wanted, aim.target.point)


def _request(
    record: PlantRecord,
    predictor: Predictor,
    given: DesignArguments,
    brought: Region | None,
) -> Request:
    """Return what is asked of the set, with the defaults of `mpc`."""
    contraction, bound, containing = given.contraction, given.ultimate_bound, given.containing
    if contraction is None:
        contraction = CONTRACTION if brought is None else brought.contraction
    if bound is None and brought is None:
        bound = 1.0
    is_empty = containing is None or (isinstance(containing, list | tuple) and not containing)
    if not is_empty:
        containing = predictor.predict(full_states(record, containing, "containing"))
    shortest = "auto" if given.min_interval is None else given.min_interval
    filled = DesignArguments(contraction, containing, shortest, bound, given.setpoint)
    request = Request.checked(predictor.plant, replace(filled, max_interval=given.max_interval))
    request.check_convergence()
    return request
