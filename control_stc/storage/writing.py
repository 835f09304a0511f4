"""A controller as the fields of the file. docs/saving.rst gives their meaning."""

from typing import Any

import numpy as np

from ..controllers.base import SelfTriggeredController
from ..controllers.explicit import ExplicitController
from ..geometry.polyhedron import Polyhedron
from ..model.record import PlantRecord
from ..sets.base import ContractiveSet
from ..sets.lifted import LiftedSet
from ..sets.polytope import ExactSet, VertexSet

FORMAT, VERSION = "control-stc controller", 2


def controller_fields(controller: SelfTriggeredController) -> dict[str, Any]:
    """Return the whole file."""
    plant, model = _plant(controller._record), controller._model
    # A domain may come from a plant with other names, outputs or order of its limits. That order
    # reaches the last digits of a decision.
    twin = _plant(model.plant)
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
            "fence": model.fence,
        },
        "domain": {
            "contraction": controller.contraction,
            "ultimate_bound": controller.ultimate_bound,
            **_set(controller.domain),
        },
        "controller": {
            "max_interval": controller.max_interval,
            "weights": controller.weights,
            "exponential": controller._options.exponential,
            **_law(controller),
        },
    }


def _plant(plant: PlantRecord) -> dict[str, Any]:
    matrix, point, named = plant.disturbance_matrix, plant.operating_point, plant.disturbance_inputs
    return {
        "name": plant.name,
        "dt": plant.dt,
        "states": plant.state_labels,
        "inputs": plant.input_labels,
        "outputs": plant.output_labels,
        **{name: getattr(plant, name).tolist() for name in "ABCD"},
        "state_constraints": _rows(plant.state_constraints),
        "input_constraints": _rows(plant.input_constraints),
        "output_constraints": _rows(plant.output_constraints),
        "disturbance_columns": None if matrix is None else matrix.T.tolist(),
        "disturbance_bounds": _bounded(plant.disturbance_bounds),
        "noise_bounds": _bounded(plant.noise_bounds),
        "operating_point": point and {key: part.tolist() for key, part in point._asdict().items()},
        "disturbance_inputs": named and {**named._asdict(), "origin": named.origin.tolist()},
    }


def _rows(region: Polyhedron) -> dict[str, Any]:
    return {"H": region.H.tolist(), "h": [None if h == np.inf else h for h in region.h.tolist()]}


def _bounded(region: Polyhedron | None) -> dict[str, Any] | None:
    """Keep the points of a set that was given by them, since its rows only round them."""
    if region is None:
        return None
    return {**_rows(region), "vertices": region.vertices.tolist() if region._points else None}


def _set(domain: ContractiveSet) -> dict[str, Any]:
    if isinstance(domain, ExactSet):
        return {"kind": "exact", "facets": domain._facets, "vertices": domain._vertices}
    if isinstance(domain, VertexSet):
        return {"kind": "vertices", "vertices": domain._vertices, "inputs": domain._inputs}
    assert isinstance(domain, LiftedSet)
    rollout = domain._rollout
    return {
        "kind": "lifted",
        "factor": rollout.loop.factor,
        "horizon": rollout.horizon,
        "gain": rollout.loop.gain,
        "state_rows": domain._model.fenced_state_rows,
        "input_rows": domain._model.fenced_input_rows,
        "terminal_rows": rollout.terminal,
    }


def _law(controller: SelfTriggeredController) -> dict[str, Any]:
    if not isinstance(controller, ExplicitController):
        return {"method": "online"}
    mapping = controller._mapping
    shells = zip(
        mapping.levels, mapping.intervals, mapping.contractions, mapping.inputs, strict=True
    )
    return {
        "method": "explicit",
        "centre_input": mapping.inputs[0, -1] if controller.ultimate_bound else None,
        "shells": [
            {"level": level, "interval": int(interval), "contraction": factor, "inputs": rows[:-1]}
            for level, interval, factor, rows in shells
        ],
    }
