"""From the fields of a file to a controller. Each part is checked before the next builds on it."""

import sys
from typing import Any

import numpy as np

from ..controllers.base import SelfTriggeredController
from ..controllers.explicit import ExplicitController
from ..controllers.online import OnlineController
from ..controllers.options import MOST_INTERVAL, MOST_SHELLS, Options
from ..controllers.shells import Mapping
from ..facade import core_of
from ..geometry.polyhedron import Polyhedron
from ..model.extents import sides
from ..model.limits import DisturbanceInputs, Point, read_limits
from ..model.record import PlantRecord
from ..model.scaled import MOST_INPUTS, MOST_STATES, Model
from ..sets import polytope
from ..sets.base import ContractiveSet
from ..sets.lifted import LiftedSet
from ..sets.polytope import ExactSet, PolytopeSet, VertexSet
from ..sets.rollout import Loop, Rollout
from ..system import ConstrainedStateSpace, record_of
from . import certificate, limits
from .fields import Fields
from .upgrade import upgraded
from .writing import FORMAT, VERSION

_ROWS, _POINTS = range(limits.MOST_ROWS + 1), range(2, limits.MOST_POINTS + 1)


def read_controller(document: Any) -> SelfTriggeredController:
    """Return the controller of a parsed file, with its guarantee proved."""
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise ValueError(f'it is not a saved controller: it lacks "format": "{FORMAT}"')
    file = Fields(upgraded(document) if document.get("version") == 1 else document)
    if (version := file.whole("version", 1_000_000)) > VERSION:
        raise ValueError(
            f"it has format version {version}, but this control-stc reads up to version "
            f"{VERSION}; install a newer control-stc"
        )
    plant = _plant(file.section("plant"))
    record = twin = record_of(plant)
    if not file.holds("domain_plant", None):
        twin = record_of(_plant(file.section("domain_plant")))
        if difference := record.difference(twin):
            raise ValueError(f"plant and domain_plant must agree, but differ in their {difference}")
    domain = _domain(file.section("domain"), _model(file.section("coordinates"), twin))
    law = file.section("controller")
    file.finish()

    options = Options.checked(
        law.whole("max_interval", MOST_INTERVAL),
        law.array("weights", 2),
        law.flag("exponential"),
        None,
    )
    if law.text("method", ("online", "explicit")) == "online":
        law.finish()
        certificate.check_online(domain, options)
        return OnlineController(plant, record, domain, options)
    if not isinstance(domain, PolytopeSet):
        raise ValueError("an explicit controller needs vertices, which a lifted domain lacks")
    mapping = _mapping(law, domain, options)
    certificate.check_explicit(domain, options, mapping)
    return ExplicitController(plant, record, domain, options, mapping)


def _plant(fields: Fields) -> ConstrainedStateSpace:
    states = fields.names("states", range(1, MOST_STATES + 1))
    inputs = fields.names("inputs", range(1, MOST_INPUTS + 1))
    outputs = fields.names("outputs", range(1, limits.MOST_SIGNALS + 1))
    n, m, p = len(states), len(inputs), len(outputs)
    matrix = None
    if not fields.holds("disturbance_columns", None):
        matrix = fields.array("disturbance_columns", range(1, limits.MOST_SIGNALS + 1), n).T
    plant = ConstrainedStateSpace(
        fields.array("A", n, n),
        fields.array("B", n, m),
        fields.array("C", p, n),
        fields.array("D", p, m),
        fields.holds("dt", True) or float(fields.number("dt", 5e-324, sys.float_info.max)),
        name="loaded",
        states=states,
        inputs=inputs,
        outputs=outputs,
        state_constraints=_constraint(fields, "state_constraints", n),
        input_constraints=_constraint(fields, "input_constraints", m),
        output_constraints=_constraint(fields, "output_constraints", p),
        disturbance_matrix=matrix,
        disturbance_bounds=_bounded(
            fields, "disturbance_bounds", n if matrix is None else matrix.shape[1]
        ),
        noise_bounds=_bounded(fields, "noise_bounds", n),
    )
    forms = core_of(plant).forms()
    if not fields.holds("operating_point", None):
        point = fields.section("operating_point")
        forms["operating_point"] = Point(*map(point.array, Point._fields, (n, m, p)))
        point.finish()
    if not fields.holds("disturbance_inputs", None):
        count = 0 if matrix is None else matrix.shape[1]
        forms["disturbance_inputs"] = _disturbance_inputs(
            fields.section("disturbance_inputs"), count, m
        )
    plant.__wrapped__ = read_limits(plant, forms)
    plant.name = fields.text("name")  # The constructor refuses names that assigning allows.
    fields.finish()
    return plant


def _disturbance_inputs(fields: Fields, count: int, ninputs: int) -> DisturbanceInputs:
    labels, indices = (
        fields.names("labels", range(count, count + 1)),
        fields.array("indices", count),
    )
    if not count or len(set(indices) & set(range(count + ninputs))) < count:
        fields.refuse("indices", "different places among the inputs and the disturbances")
    named = DisturbanceInputs(labels, indices.astype(int).tolist(), fields.array("origin", count))
    fields.finish()
    return named


def _rows(fields: Fields, size: int) -> Polyhedron:
    H = fields.array("H", _ROWS, size)
    return Polyhedron(H, fields.bounds("h", len(H)))


def _constraint(plant: Fields, key: str, size: int) -> Polyhedron:
    fields = plant.section(key)
    region = _rows(fields, size)
    fields.finish()
    return region


def _bounded(plant: Fields, key: str, size: int) -> Polyhedron | None:
    if plant.holds(key, None):
        return None
    fields = plant.section(key)
    region = _rows(fields, size)
    slanted = (np.count_nonzero(region.H, axis=1) > 1).any()
    if not fields.holds("vertices", None):
        points = fields.array("vertices", _ROWS[1:], size)
        limits.check_hull(points, fields.place("vertices"))
        hull = Polyhedron.from_vertices(points)
        certificate.check_same_set(region, hull, plant.place(key))
        region.__setstate__((region.H, region.h, hull._points))
    elif slanted and not limits.surely_few_faces(*region.H.shape):
        plant.refuse(key, "a box, a hull of points, or fewer rows: its vertices are too many")
    fields.finish()
    return region


def _model(fields: Fields, plant: PlantRecord) -> Model:
    n, m = plant.nstates, plant.ninputs
    state, held = fields.array("state_origin", n), fields.array("input_origin", m)
    certificate.check_inside(plant, state, held)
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
    _pin(model, input_scale=fields.positive("input_scale", m))
    fields.finish()
    return model


def _pin(model: Model, **values: Any) -> None:
    """Fix what a model would choose by heuristics, so that changing them changes no file."""
    vars(model).update(values)


def _domain(fields: Fields, model: Model) -> ContractiveSet:
    n, m = model.nstates, model.ninputs
    contraction = fields.number("contraction", 0, 1)
    bound = fields.number("ultimate_bound", 0, 1)
    if contraction == 1:
        fields.refuse("contraction", "below 1, or the state need not converge")
    if bool(bound) != model.is_uncertain:
        fields.refuse("ultimate_bound", "above 0 with a disturbance or noise, and 0 with neither")

    domain: ContractiveSet
    kind = fields.text("kind", ("exact", "vertices", "lifted"))
    if kind == "exact":
        facets, vertices = fields.array("facets", _POINTS, n), fields.array("vertices", _POINTS, n)
        domain = ExactSet(model, contraction, bound, facets, vertices)
    elif kind == "vertices":
        vertices = fields.array("vertices", _POINTS, n)
        inputs = fields.array("inputs", len(vertices), m)
        if len(vertices) <= polytope._MOST_HULL_VERTICES.get(n, 0):  # The set finds its facets.
            limits.check_hull(vertices, "domain.vertices")
        domain = VertexSet(model, contraction, bound, vertices, inputs)
    else:
        _pin(
            model,
            fenced_state_rows=fields.array("state_rows", _POINTS, n),
            fenced_input_rows=fields.array("input_rows", _POINTS, m),
        )
        loop = Loop(model, fields.number("factor", 5e-324, 1), fields.array("gain", m, n))
        horizon = fields.whole("horizon", limits.MOST_STEPS)
        rollout = Rollout(loop, horizon, fields.array("terminal_rows", _POINTS, n))
        domain = LiftedSet(rollout, contraction, bound)
    fields.finish()
    certificate.check_domain(domain)
    return domain


def _mapping(fields: Fields, domain: PolytopeSet, options: Options) -> Mapping:
    count, m = len(domain._vertices), domain._model.ninputs
    rows = []
    for shell in fields.sections("shells", MOST_SHELLS):
        level, factor = shell.number("level", 0, 1), shell.number("contraction", 0, 2)
        inputs = np.vstack([shell.array("inputs", count, m), np.zeros(m)])
        rows.append((level, shell.whole("interval", options.max_interval), factor, inputs))
        shell.finish()
    mapping = Mapping(*map(np.array, zip(*rows, strict=True)))
    if domain.ultimate_bound:
        mapping.inputs[0, -1] = fields.array("centre_input", m)
    elif fields.take("centre_input") is not None:
        fields.refuse("centre_input", "null with no disturbance or noise")
    fields.finish()

    levels = mapping.levels
    if levels[0] == 0 or (np.diff(levels) <= 0).any() or levels[-1] != 1:
        fields.refuse("shells", "in order, with levels that are positive, increase and end at 1")
    if domain.ultimate_bound not in (0, levels[0]):
        fields.refuse("shells[0].level", "the ultimate bound")
    return mapping
