"""Small controllers of every kind, and what the tests do with their files."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np

import control_stc as stc
from control_stc.facade import core_of
from tests import plants

ROBUST = {"disturbance_bounds": 0.01, "noise_bounds": 0.003}
TRIANGLE = stc.Polyhedron.from_vertices([[0.01, 0.003], [-0.007, 0.004], [0.001, -0.011]])


def _design(plant, method, kind, setpoint=None, **options):
    request = {"method": kind, "setpoint": setpoint, "ultimate_bound": 0.3}
    domain = plants.quietly(plant.contractive_set, 0.9, **request)
    return plant.self_triggered(method, domain=domain, **{"max_interval": 6, "shells": 3} | options)


def _tank():
    plant = plants.discrete([[1.05, 0.2], [0, 0.7]], [[0], [0.5]], dt=True)
    return stc.ConstrainedStateSpace(
        plant,
        input_constraints=stc.Polyhedron([[1], [-1], [1]], [2, 3, np.inf]),
        output_constraints=([-1, -4], [6, 4]),
        states=["höhe */", 'a "b"\n\\'],
        inputs=["流量"],
        name="tank 🛢",
    )


def _twin():
    """The domain's plant has the same limits in another order, and other outputs."""
    first = plants.double_integrator()
    X = first.state_constraints
    second = stc.ConstrainedStateSpace(
        first.A,
        first.B,
        [[1, 0]],
        0,
        0.5,
        state_constraints=stc.Polyhedron(X.H[::-1], X.h[::-1]),
        input_constraints=1,
    )
    return second.self_triggered(domain=first.contractive_set(0.9), max_interval=6)


_PLAIN = {
    f"{method}-{kind}-{name}": (more, method, kind)
    for name, more in (("nominal", {}), ("robust", ROBUST))
    for kind in ("exact", "vertices", "lifted")
    for method in ("online", "explicit")
    if (method, kind) != ("explicit", "lifted")
}
_SPECIAL = {
    "setpoint": lambda: _design(_tank(), "explicit", "exact", [2, -0.5], exponential=True),
    "delay": lambda: _design(plants.double_integrator().with_delay(1), "online", "lifted", [1, 0]),
    "unbounded": lambda: _design(
        plants.discrete([[1, 1], [0, 1]], [[0.5], [1]], ([-3, None], None)), "online", "lifted"
    ),
    "hull-disturbance": lambda: _design(
        plants.double_integrator(disturbance_bounds=TRIANGLE), "online", "exact", weights=(50, 1)
    ),
    "twin": _twin,
    "unstable": lambda: _design(plants.discrete(3, 1, 5, 1), "explicit", "exact", max_interval=40),
}
NAMES = [*_PLAIN, *_SPECIAL]


@cache
def designed(name):
    if name in _SPECIAL:
        return _SPECIAL[name]()
    more, method, kind = _PLAIN[name]
    # Its limits bind, so that the shells' intervals differ.
    return _design(
        plants.discrete([[1.1, 0.4], [-0.3, 1]], [[0.2], [1]], [2, 3], 1, **more), method, kind
    )


@cache
def without_facets():
    """An explicit controller whose domain has too many vertices for its facets to be listed."""
    plant = plants.masses(3, disturbance_bounds=1e-4)
    domain = plant.contractive_set(method="vertices")
    assert core_of(domain).facets is None
    return plant.self_triggered("explicit", domain=domain, shells=2, max_interval=3)


def fields_of(controller, folder):
    stc.save(controller, folder / "saved.json")
    return json.loads((folder / "saved.json").read_text())


def load_fields(fields, folder):
    (folder / "edited.json").write_text(json.dumps(fields))
    return stc.load(folder / "edited.json")


def undocumented(files):
    """Return the names of the files' fields that docs/saving.rst does not mention."""

    def keys(value):
        if isinstance(value, dict):
            yield from value
            value = list(value.values())
        for part in value if isinstance(value, list) else ():
            yield from keys(part)

    page = (Path(__file__).parents[2] / "docs" / "saving.rst").read_text(encoding="utf-8")
    return {key for key in keys(files) if not re.search(rf"``{key}\b", page)}


def assert_same_decisions(first, second):
    for state in plants.states_at(first.domain, [0, 1e-9, 0.02, 0.2, 0.4, 0.6, 0.8, 1, 1]):
        one, other = first.decide(state), second.decide(state)
        assert (one.input.tolist(), *one[1:]) == (other.input.tolist(), *other[1:])
