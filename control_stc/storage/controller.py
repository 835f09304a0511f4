"""A controller as the fields of a file, and back. docs/saving.rst gives their meaning.

In reading, each part is checked before the next builds on it.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..controllers.controller import SelfTriggeredController
from ..controllers.methods import METHODS, Method
from ..controllers.mpc import TriggeredMPC
from ..fileformat.fields import Fields, refuse
from ..fileformat.limits import MOST_ENTRIES, check_count
from ..model.extents import sides
from ..model.past_inputs import common_delay
from ..model.predictor import predictor_of
from ..model.record import PlantRecord
from ..model.scaled import MOST_STATES, Model
from ..model.step import Step
from ..problem.law import Law, Options
from ..run.law import TriggeredLaw
from ..sets.kinds import KINDS
from ..sets.region import Region
from ..sets.request import MOST_INTERVAL
from ..system import record_of
from .plant import plant_fields, read_plant
from .upgrade import upgraded

FORMAT, VERSION = "control-stc controller", 4

_MPC = {"mpc": Method(TriggeredLaw, TriggeredMPC)}


def controller_fields(law: Law) -> dict[str, object]:
    """Return the whole file."""
    plant, model, region = plant_fields(law.plant), law.model, law.region
    # A domain may come from a plant with other names, outputs or order of its limits. That order
    # reaches the last digits of a decision.
    twin = plant_fields(model.plant.declared)
    return {
        "format": FORMAT,
        "version": VERSION,
        "plant": plant,
        "domain_plant": None if twin == plant else twin,
        "coordinates": {
            "state_origin": model.state_origin,
            "input_origin": model.input_origin,
            "known_disturbance": model.plant.disturbance_bounds and model.known_disturbance,
            "state_scale": model.state_scale,
            "input_scale": model.input_scale,
            "fence": model.bounding_box,
        },
        "domain": {
            "predicted": bool(model.plant.predicted_samples),
            "observer_room": model.plant.declared.room,
            "contraction": region.contraction,
            "ultimate_bound": region.ultimate_bound,
            "min_interval": region.step.length,
            "kind": region.kind,
            **region.saved(),
        },
        "controller": {
            "max_interval": law.options.max_interval,
            "exponential": law.options.exponential,
            "method": law.method,
            **law.saved(),
        },
    }


def read_controller(document: object) -> SelfTriggeredController:
    """Return the controller of a parsed file, with its guarantee proved."""
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise ValueError(f'it is not a saved controller: it lacks "format": "{FORMAT}"')
    file = Fields(upgraded(document))
    if (version := file.whole("version", 1_000_000)) > VERSION:
        raise ValueError(
            f"it has format version {version}, but this control-stc reads up to version "
            f"{VERSION}; install a newer control-stc"
        )
    plant = read_plant(file.section("plant"))
    record = twin = record_of(plant)
    if not file.holds("domain_plant", None):
        twin = record_of(read_plant(file.section("domain_plant")))
        if difference := record.difference(twin):
            raise ValueError(f"plant and domain_plant must agree, but differ in their {difference}")
    fields = file.section("domain")
    is_predicted, room = fields.flag("predicted"), fields.number("observer_room", 0, 1)
    record, twin = (replace(each, room=room) for each in (record, twin))
    design = _predicted_plant(fields, record, twin) if is_predicted else twin
    if design.nstates > MOST_STATES:
        raise ValueError(
            f"its domain would have {design.nstates} states, but at most {MOST_STATES} are "
            "supported; a longer delay needs a domain of predicted states"
        )
    design = design if is_predicted else twin.design_plant
    domain = _domain(fields, _model(file.section("coordinates"), design))
    law = file.section("controller")
    file.finish()

    options = Options(law.whole("max_interval", MOST_INTERVAL), law.flag("exponential"))
    if options.max_interval < domain.step.length:
        law.refuse("max_interval", "at least domain.min_interval")
    methods = _MPC if is_predicted or record.sensing.reporting else METHODS | _MPC
    method = methods[law.text("method", list(methods))]
    return method.controller(plant, method.law.load(law, record, domain, options))


def _predicted_plant(fields: Fields, plant: PlantRecord, twin: PlantRecord) -> PlantRecord:
    """Return the plant that the domain's predicted states obey."""
    # The controller predicts with its own plant, whose names and outputs can shorten the delay.
    if common_delay(plant) != common_delay(twin):
        raise ValueError("plant and domain_plant must agree, but differ in their delay")
    if not (predictor := predictor_of(twin)).delay:
        fields.refuse("predicted", "false for a plant with no delay to predict through")
    return predictor.plant


def _model(fields: Fields, plant: PlantRecord) -> Model:
    n, m = plant.nstates, plant.ninputs
    state, held = fields.array("state_origin", n), fields.array("input_origin", m)
    _check_inside(plant, state, held)
    constant = plant.disturbance_origin
    if not fields.holds("known_disturbance", None):
        if plant.disturbance_bounds is None:
            fields.refuse("known_disturbance", "null with no disturbance")
        constant = fields.array("known_disturbance", len(constant))
    model = Model(
        plant,
        state,
        held,
        constant,
        fields.positive("state_scale", n),
        sides(plant.state_limits, state),
        sides(plant.input_constraints, held),
        fields.positive("fence", 2, n),
    )
    model.pin(input_scale=fields.positive("input_scale", m))
    fields.finish()
    return model


def _domain(fields: Fields, model: Model) -> Region:
    contraction = fields.number("contraction", 0, 1)
    bound = fields.number("ultimate_bound", 0, 1)
    if contraction == 1:
        fields.refuse("contraction", "below 1, or the state need not converge")
    if bool(bound) != model.is_uncertain:
        fields.refuse("ultimate_bound", "above 0 with a disturbance or noise, and 0 with neither")

    step = Step(model, fields.whole("min_interval", MOST_INTERVAL), bound)
    if step.length <= model.plant.retries:
        refuse(f"with {model.plant.retries} retries, a hold of {step.length} samples is too short")
    corners = sum(map(len, model.disturbance.groups))
    each = (model.sample_rows + corners) * (model.nstates + model.ninputs)
    # A hold of one sample is bounded by the file's own size.
    check_count((step.length - 1) * each, MOST_ENTRIES, "coefficients in its shortest hold")
    region = KINDS[fields.text("kind", list(KINDS))].region.load(fields, step, contraction)
    fields.finish()
    region.prove()
    return region


def _check_inside(plant: PlantRecord, state: Array, held: Array) -> None:
    """Raise unless the set point is strictly inside every limit."""
    for region, point, name in (
        (plant.state_limits, state, plant.state_limit_name),
        (plant.input_constraints, held, plant.input_limit_name),
        (plant.mixed_limits, np.append(state, held), plant.mixed_limit_name),
    ):
        outside = np.where(region.H.any(axis=1), region.H @ point >= region.h, region.h < 0)
        for row in np.flatnonzero(outside):
            refuse(f"the set point is not strictly inside the limit {name(int(row))}")
