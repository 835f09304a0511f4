"""The control methods, and the design of a controller from `self_triggered`'s arguments."""

from dataclasses import replace
from typing import NamedTuple

from control import StateSpace

from ..arrays import choice, flag
from ..errors import warn_of
from ..facade import core_of
from ..geometry.polyhedron import Polyhedron
from ..model.predictor import refuse_predicted
from ..model.record import PlantRecord
from ..model.sensing import hidden_load
from ..model.setpoint import load_left_out
from ..problem.law import Law, Options
from ..sets.choice.design import design_set
from ..sets.choice.given import inherited_set, verified_set
from ..sets.choice.shortcomings import Review, loose_given_bound
from ..sets.contractive import ContractiveSet
from ..sets.request import CONTRACTION, DesignArguments, Request, default_longest
from .controller import SelfTriggeredController
from .explicit import ExplicitController, ExplicitLaw
from .online import OnlineController, OnlineLaw
from .predictive import PredictiveController, PredictiveLaw


class Method(NamedTuple):
    """A law, and the class that users see it through."""

    law: type[Law]
    controller: type[SelfTriggeredController]


METHODS = {
    "online": Method(OnlineLaw, OnlineController),
    "explicit": Method(ExplicitLaw, ExplicitController),
    "predictive": Method(PredictiveLaw, PredictiveController),
}


def design_controller(
    plant: StateSpace, record: PlantRecord, method: object, given: DesignArguments
) -> SelfTriggeredController:
    """Return the controller that the arguments of `self_triggered` ask for."""
    law, controller = METHODS[choice(method, "method", list(METHODS))]
    if record.sensing.reporting:
        raise TypeError(
            "self_triggered needs every reading, but this plant's sensors have a deadband, a "
            "period or missed reports; use plant.mpc()"
        )
    for name in dict.fromkeys(name for each in METHODS.values() for name in each.law.arguments):
        if name not in law.arguments and getattr(given, name) is not getattr(DesignArguments, name):
            others = [f'"{key}"' for key, each in METHODS.items() if name in each.law.arguments]
            raise TypeError(
                f"{name} does not apply to the {law.method} controller; leave it out, or use "
                f"method={' or '.join(others)}"
            )
    exponential = flag(given.exponential, "exponential")
    design, domain, contraction = law.designer(record, given), given.domain, given.contraction
    if contraction is None:
        contraction = domain.contraction if isinstance(domain, ContractiveSet) else CONTRACTION
    shortest = given.min_interval
    if shortest is None and not isinstance(domain, ContractiveSet):
        shortest = law.default_min_interval
    request = Request.checked(
        record, replace(given, contraction=contraction, min_interval=shortest)
    )
    request.check_convergence()

    if isinstance(domain, ContractiveSet):
        refuse_predicted(core_of(domain).model.plant)
        region = inherited_set(record, core_of(domain), request)
    elif domain is None:
        region = design_set(record, request, "auto", law.second_kind, given.progress)
    elif isinstance(domain, Polyhedron):
        region = verified_set(record, domain, request)
    else:
        raise TypeError(f"domain must be a ContractiveSet or a Polyhedron, not {domain!r:.80}")
    longest = request.max_interval or default_longest(region.step.length)
    designed = design(region, Options(longest, exponential), given.progress)
    findings = [
        None if isinstance(domain, ContractiveSet) else load_left_out(record, request.setpoint),
        hidden_load(record) if given.offset_free else None,
    ]
    if domain is None:
        review = Review(record, request, region, "auto")
        remedy = review.longer_hold() if designed.saves_nothing else None
        idle = remedy and f"every shell has the shortest interval, so nothing is saved. {remedy}"
        findings += [review.small_domain(), review.loose_bound(), idle]
    else:
        findings.append(loose_given_bound(region, request))
    warn_of(findings)
    return controller(plant, designed, domain if isinstance(domain, ContractiveSet) else None)
