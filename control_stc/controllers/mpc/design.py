"""From the arguments of `mpc` to a controller: the predictor, the centre, the set and the law."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from control import StateSpace

from ...arrays import Array, fraction
from ...errors import DesignError
from ...facade import core_of
from ...geometry.polyhedron import Polyhedron
from ...model.centre import Centre, centre_of
from ...model.record import PlantRecord
from ...model.scaled import Model
from ...model.start import full_states
from ...model.transforms.predictor import Predictor, predictor_of
from ...sets.choice.by_cost import design_for_cost
from ...sets.choice.shortcomings import warn_of
from ...sets.contractive import ContractiveSet
from ...sets.given import inherited_set, verified_set
from ...sets.region import Region
from ...sets.request import CONTRACTION, MOST_INTERVAL, Request
from ..cost import rough_cost
from ..options import Options
from ..predictive.objective import Objective, ScaledCost
from .controller import TriggeredMPC
from .law import TriggeredLaw
from .planning.timetables import unchecked_holds
from .settings import Settings

#: By default the longest planned hold is this many times the shortest.
_SPAN = 30


def design_mpc(
    plant: StateSpace, record: PlantRecord, given: Mapping[str, object], progress: bool | None
) -> TriggeredMPC:
    """Return the controller that the arguments of `mpc`, by name, ask for."""
    settings, domain = Settings.checked(record, given), given["domain"]
    if not isinstance(domain, ContractiveSet | Polyhedron | None):
        raise TypeError(f"domain must be a ContractiveSet or a Polyhedron, not {domain!r:.80}")
    brought = core_of(domain) if isinstance(domain, ContractiveSet) else None
    # A domain that the user brings has all the plant's states, unless `mpc` designed it.
    predicts = domain is None or (brought is not None and brought.model.plant.predicted_samples)
    predictor = predictor_of(record) if predicts else None
    design = predictor.plant if predictor else record
    request = _request(record, predictor, given, brought)

    R = settings.objective.cost.R
    centre = partial(
        centre_of, design, given["setpoint"], None if R is None or np.isnan(R).any() else R
    )
    if brought is not None:
        region = inherited_set(design, brought, replace(request, setpoint=None))
        wanted = (
            centre().outputs if given["setpoint"] is not None else _centre_outputs(design, region)
        )
    elif isinstance(domain, Polyhedron):
        chosen = centre()
        region = verified_set(design, domain, replace(request, setpoint=chosen.equilibrium))
        wanted = chosen.outputs
    else:
        is_free = given["contraction"] is None
        find = partial(_designed_set, design, request, settings.objective, is_free, progress)
        chosen = centre()
        try:
            region = find(chosen)
        except DesignError:
            # A set point may be admissible, and yet too near a limit for any set about it.
            other = centre(always_choose=True)
            if not chosen.is_setpoint or np.allclose(other.equilibrium[0], chosen.equilibrium[0]):
                raise
            region = find(other)
        wanted = chosen.outputs

    if given["setpoint"] is None:  # Nothing was asked of an output that is not tracked.
        wanted = np.where(
            np.isin(np.arange(len(wanted)), settings.objective.tracked), wanted, np.nan
        )
    longest = request.max_interval or min(_SPAN * region.step.length, MOST_INTERVAL)
    law = TriggeredLaw(record, region, Options(longest, False), replace(settings, setpoint=wanted))
    aim = law.centres.aim(wanted)
    if given["setpoint"] is not None and not (record.measured and aim.target.out_of_reach):
        warn_of([law.caution(aim, wanted, aim.target.point, law.learner.fresh.loads)])
    return TriggeredMPC(plant, law, domain if isinstance(domain, ContractiveSet) else None)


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
    if fraction(contraction, "contraction") == 1:
        raise DesignError(
            "a controller needs a contraction below 1, such as 0.99: with 1 the state need not "
            "converge"
        )
    if bound is None and brought is None:
        bound = 1.0
    if predictor and containing is not None and np.size(np.asarray(containing, object)):
        containing = predictor.predict(full_states(record, containing, "containing"))
    shortest = "auto" if given["min_interval"] is None else given["min_interval"]
    filled = {"contraction": contraction, "ultimate_bound": bound, "containing": containing}
    design = predictor.plant if predictor else record
    return Request.checked(design, {**given, **filled, "min_interval": shortest})


def _centre_outputs(design: PlantRecord, region: Region) -> Array:
    return design.outputs(region.model.state_origin, region.model.input_origin)


def _designed_set(
    design: PlantRecord,
    request: Request,
    objective: Objective,
    free_contraction: bool,
    progress: bool | None,
    centre: Centre,
) -> Region:
    """Return a set about this centre, for a shortest hold that costs little."""

    def hold_cost(model: Model, length: int) -> float:
        """Return the LQR's cost over the every-sample LQR's, as a mean over the plant's states."""
        cost = rough_cost(objective.cost, model, objective.tracked)
        regulators = ScaledCost(model, unchecked_holds(model, length), cost).regulators
        stages, own = (regulators.steady(length), regulators.every_sample()), design.own_states
        if stages[0] is None:
            return np.inf
        held, best = (np.square(stage.root).sum(axis=0)[:own] for stage in stages if stage)
        return float(np.mean(held / best))

    request = replace(request, setpoint=centre.equilibrium)
    return design_for_cost(design, request, hold_cost, free_contraction, progress)
