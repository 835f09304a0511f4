"""A loaded controller is the saved one."""

import json
import pickle

import numpy as np
import pulp
import pytest

import control_stc as stc
from control_stc.model.scaled import Model
from tests import plants

from .designs import NAMES, assert_same_decisions, designed, fields_of, without_facets
from .judge import broken_promise


def reloaded(controller, folder):
    stc.save(controller, folder / "c.json")
    return stc.load(folder / "c.json")


@pytest.mark.parametrize("name", NAMES)
def test_decisions_and_properties_are_the_same(name, tmp_path):
    saved = designed(name)
    loaded = reloaded(saved, tmp_path)
    assert type(loaded) is type(saved)
    assert_same_decisions(saved, loaded)
    assert_same_decisions(saved, pickle.loads(pickle.dumps(loaded)))
    for key in ("contraction", "max_interval", "weights", "ultimate_bound"):
        assert getattr(loaded, key) == getattr(saved, key)
    assert np.array_equal(loaded.setpoint.outputs, saved.setpoint.outputs)
    assert str(loaded.plant) == str(saved.plant)
    assert (loaded.plant.dt is True) == (saved.plant.dt is True)


@pytest.mark.parametrize("name", NAMES)
def test_saving_again_gives_the_same_strict_json(name, tmp_path):
    stc.save(reloaded(designed(name), tmp_path), tmp_path / "again.json")
    text = (tmp_path / "again.json").read_text(encoding="ascii")
    assert text == (tmp_path / "c.json").read_text()
    json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("method", ["online", "explicit"])
def test_the_reactor_runs_the_same(method, tmp_path):
    saved = plants.reactor().self_triggered(method, domain=plants.reactor_set())
    runs = [
        controller.simulate(np.arange(101) * 0.1, initial_state=plants.X0)
        for controller in (saved, reloaded(saved, tmp_path))
    ]
    assert np.array_equal(runs[0].states, runs[1].states)


@pytest.mark.parametrize("seed", range(8))
def test_random_plants_in_odd_units(seed, tmp_path):
    plant, rng = plants.random_plant(seed), np.random.default_rng(seed)
    units = (10 ** rng.uniform(-6, 6, size) for size in plant.B.shape)
    saved = plants.in_units(plant, *units).self_triggered(["online", "explicit"][seed % 2])
    assert_same_decisions(saved, reloaded(saved, tmp_path))


def test_a_vertex_set_without_facets(tmp_path):
    assert_same_decisions(without_facets(), reloaded(without_facets(), tmp_path))


@pytest.mark.parametrize("name", ["unbounded", "explicit-exact-robust", "online-vertices-nominal"])
def test_other_heuristics_do_not_change_a_file(name, tmp_path, monkeypatch):
    saved = designed(name)
    stc.save(saved, tmp_path / "c.json")
    for chosen in ("input_scale", "bounded_state_rows", "bounded_input_rows"):
        monkeypatch.setattr(vars(Model)[chosen], "func", lambda _: pytest.fail("chosen again"))
    assert_same_decisions(saved, stc.load(tmp_path / "c.json"))


def test_a_loaded_domain_serves_a_new_design(tmp_path):
    saved = designed("hull-disturbance")
    domain = reloaded(saved, tmp_path).domain
    assert_same_decisions(
        saved, saved.plant.self_triggered(domain=domain, max_interval=6, weights=(50, 1))
    )
    assert domain.coverage() == pytest.approx(saved.domain.coverage())


def test_a_loaded_domain_does_not_claim_to_be_the_largest(tmp_path):
    saved = designed("online-exact-nominal")
    assert saved.domain.is_maximal
    assert not reloaded(saved, tmp_path).domain.is_maximal


def test_the_plant_is_saved_as_designed_and_without_its_subclass(tmp_path):
    class Own(stc.ConstrainedStateSpace):
        pass

    plant = Own(plants.double_integrator())
    saved = plant.self_triggered(max_interval=4)
    plant.A[0, 0], plant.input_constraints = 7.0, 0.001
    loaded = reloaded(saved, tmp_path)
    assert type(loaded.plant) is stc.ConstrainedStateSpace
    assert loaded.plant.A[0, 0] == 1
    assert_same_decisions(saved, loaded)


def test_a_solver_is_left_out_with_a_warning(tmp_path):
    plant = plants.double_integrator()
    saved = plant.self_triggered(max_interval=4, solver=pulp.HiGHS(msg=False))
    with pytest.warns(UserWarning, match="built-in solver"):
        loaded = reloaded(saved, tmp_path)
    assert_same_decisions(plant.self_triggered(max_interval=4), loaded)


def test_an_explicit_table_from_a_solver_is_kept(tmp_path):
    saved = plants.double_integrator().self_triggered(
        "explicit", max_interval=2, shells=2, solver=pulp.HiGHS(msg=False)
    )
    loaded = reloaded(saved, tmp_path)
    assert_same_decisions(saved, loaded)
    assert broken_promise(fields_of(saved, tmp_path), loaded) is None


def test_matrices_in_column_order(tmp_path):
    """MATLAB files and transposes give these, and BLAS rounds their products differently."""
    plant = plants.random_plant(173)
    plant.A, plant.B = np.asfortranarray(plant.A), np.asfortranarray(plant.B)
    domain = plant.contractive_set(0.9, method="vertices")
    saved = plant.self_triggered(domain=domain, max_interval=5, weights=(50, 1))
    loaded = reloaded(saved, tmp_path)
    for state in plants.states_at(domain, np.linspace(0.1, 1, 20)):
        assert saved.decide(state).input.tolist() == loaded.decide(state).input.tolist()


@pytest.mark.parametrize("seed", [173, 197])
def test_an_exact_set_with_nearly_parallel_facets(seed, tmp_path):
    saved = plants.random_plant(seed).self_triggered(contraction=0.9, max_interval=2)
    assert_same_decisions(saved, reloaded(saved, tmp_path))
