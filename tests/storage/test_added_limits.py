"""Files of plants with mixed limits, rate limits, retries and an observer."""

import json

import numpy as np
import pytest

import control_stc as stc
from control_stc.system import record_of

from ..plants import double_integrator, states_at


def design(kind, method):
    base = double_integrator(
        mixed_constraints=stc.Polyhedron([[0, 1, 2]], [1.5]), disturbance_bounds=0.002
    )
    noise = stc.Polyhedron.from_vertices([[0.02, 0], [-0.01, 0.01], [-0.01, -0.01]])
    plant = base.with_observer(noise, initial_error_bounds=0.02).with_rate_limits(0.5)
    plant = plant.with_retries(1) if method == "online" else plant
    domain = plant.contractive_set(method=kind, ultimate_bound=0.8)
    return plant.self_triggered(method, domain=domain, max_interval=6)


@pytest.fixture(
    scope="module",
    params=[
        "exact online",
        "lifted online",
        "vertices online",
        "exact explicit",
        "exact predictive",
    ],
)
def saved(request, tmp_path_factory):
    controller, path = design(*request.param.split()), tmp_path_factory.mktemp("saved") / "c.json"
    stc.save(controller, path)
    return controller, path


def test_the_loaded_controller_is_the_same(saved):
    controller, path = saved
    loaded = stc.load(path)
    assert record_of(loaded.plant).difference(record_of(controller.plant)) is None
    assert np.array_equal(
        loaded.plant.observer.error_bounds, controller.plant.observer.error_bounds
    )
    for state in states_at(controller.domain, [1, 0.6, 0.1]):
        assert np.array_equal(loaded.decide(state).input, controller.decide(state).input)


def noisier(plant):
    plant["observer"]["initial_error_bounds"]["h"] = [0.2] * 4


def noisier_and_admitted(plant):
    noisier(plant)
    plant["observer"]["error_bounds"] = [[-9, -9], [9, 9]]


@pytest.mark.parametrize(
    "edit, message",
    [
        (noisier, "beyond its error_bounds"),
        (noisier_and_admitted, "guarantee does not hold"),
        (lambda plant: plant["observer"].update(gain=[[3, 0], [0, 3]]), "gain is unstable"),
        (lambda plant: plant["observer"].update(gain=[[1, 0]]), "observer.gain must be"),
        (lambda plant: plant["observer"].update(noise_bounds=None), "observer.noise_bounds must"),
        (lambda plant: plant["rate_limits"].update(h=[0.2, 0.2]), "guarantee does not hold"),
        (lambda plant: plant["rate_limits"].update(h=[0.2, -0.1]), "leaves out zero"),
        (lambda plant: plant["mixed_constraints"].update(h=[1]), "guarantee does not hold"),
        (lambda plant: plant.update(retries=2), "past inputs"),
        (lambda plant: plant["B"][2].__setitem__(0, 0.5), "past inputs"),
    ],
)
def test_an_edit_that_breaks_the_guarantee_is_refused(saved, tmp_path, edit, message):
    fields = json.loads(saved[1].read_text())
    edit(fields["plant"])
    (tmp_path / "edited.json").write_text(json.dumps(fields))
    with pytest.raises(ValueError, match=message):
        stc.load(tmp_path / "edited.json")


def test_retries_need_a_hold_that_outlasts_them(tmp_path):
    path = tmp_path / "late.json"
    stc.save(double_integrator().with_delay(1).self_triggered(max_interval=4), path)
    path.write_text(path.read_text().replace('"retries": null', '"retries": 1'))
    with pytest.raises(ValueError, match="too short"):
        stc.load(path)
