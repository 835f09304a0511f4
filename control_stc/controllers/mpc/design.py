"""From the arguments of `mpc` to a controller: the predictor, the centre, the set and the law."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from control import StateSpace

from ...arrays import Array, Mask
from ...facade import core_of
from ...geometry.polyhedron import Polyhedron
from ...model.centre import centre_of
from ...model.estimation.estimate import hidden_load
from ...model.record import PlantRecord
from ...model.start import full_states
from ...model.transforms.predictor import Predictor, predictor_of
from ...sets.choice.by_cost import design_for_cost
from ...sets.choice.shortcomings import warn_of
from ...sets.contractive import ContractiveSet
from ...sets.given import inherited_set, verified_set
from ...sets.region import Region
from ...sets.request import CONTRACTION, Request, default_longest
from ..options import Options
from ..predictive.objective import Objective
from ..robustness.laws import mpc_loops
from ..robustness.margins import brittleness
from ..robustness.tuning import read_plants, tuned_for
from .controller import TriggeredMPC
from .law import TriggeredLaw
from .planning.hold_cost import hold_cost
from .planning.timetables import MEASURED_DRIFT, planned_moves
from .settings import Settings


def design_mpc(
    plant: StateSpace, record: PlantRecord, given: Mapping[str, object], progress: bool | None
) -> TriggeredMPC:
    """Return the controller that the arguments of `mpc`, by name, ask for."""
    settings, domain = Settings.checked(record, given), given["domain"]
    if not isinstance(domain, ContractiveSet | Polyhedron | None):
        raise TypeError(f"domain must be a ContractiveSet or a Polyhedron, not {domain!r:.80}")
    others = read_plants(given["robust_to"], record)
    region, wanted = _domain(record, given, settings.objective, progress)
    if given["setpoint"] is None:
        wanted = np.where(_free_outputs(record, settings), np.nan, wanted[: len(record.C)])
        wanted = np.append(wanted, np.full(record.ninputs, np.nan))

    longest = default_longest(region.step.length)
    options = Options(longest if given["max_interval"] is None else settings.silence, False)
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
            None if given["setpoint"] is None else _setpoint_caution(law),
            hidden_load(record) if settings.objective.offset_free else None,
        ]
    )
    if given["robust_to"] is None and record.disturbance_bounds is not None:
        warn_of([brittleness(mpc_loops(law))])
    return TriggeredMPC(plant, law, domain if isinstance(domain, ContractiveSet) else None)


def _domain(
    record: PlantRecord, given: Mapping[str, object], objective: Objective, progress: bool | None
) -> tuple[Region, Array]:
    """Return the controller's domain, and the default set point of each output and input."""
    domain = given["domain"]
    brought = core_of(domain) if isinstance(domain, ContractiveSet) else None
    # A domain that the user brings has all the plant's states, unless `mpc` designed it.
    predicts = domain is None or (brought is not None and brought.model.plant.predicted_samples)
    predictor = predictor_of(record) if predicts else None
    design = predictor.plant if predictor else record
    request, R = _request(record, predictor, given, brought), objective.cost.R
    weights = None if R is None or np.isnan(R).any() else R
    choose_centre = partial(centre_of, design, given["setpoint"], weights)

    if brought is not None:
        region = inherited_set(design, brought, replace(request, setpoint=None))
        if given["setpoint"] is None:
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

    cost, is_free = partial(hold_cost, record, objective), given["contraction"] is None
    return design_for_cost(design, request, cost, is_free, progress, other_centre), centre.wanted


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


def _setpoint_caution(law: TriggeredLaw) -> str | None:
    """Say why the default set point may not be reached, unless measured loads decide that."""
    wanted = law.settings.setpoint
    aim = law.centres.aim(wanted)
    if law.plant.measured and aim.target.out_of_reach:
        return None
    return law.caution(aim, wanted, aim.target.point, law.learner.fresh.loads)


def _request(
    record: PlantRecord,
    predictor: Predictor | None,
    given: Mapping[str, object],
    brought: Region | None,
) -> Request:
    """Return what is asked of the set, with the defaults of `mpc`."""
    contraction, bound, containing = (
        given[k] for k in ("contraction", "ultimate_bound", "containing")
    )
    if contraction is None:
        contraction = CONTRACTION if brought is None else brought.contraction
    if bound is None and brought is None:
        bound = 1.0
    is_empty = containing is None or (isinstance(containing, list | tuple) and not containing)
    if predictor and not is_empty:
        containing = predictor.predict(full_states(record, containing, "containing"))
    shortest = "auto" if given["min_interval"] is None else given["min_interval"]
    filled = {"contraction": contraction, "ultimate_bound": bound, "containing": containing}
    design = predictor.plant if predictor else record
    request = Request.checked(design, {**given, **filled, "min_interval": shortest})
    request.check_convergence()
    return request
