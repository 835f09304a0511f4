"""What all three kinds of set promise."""

import pickle
import re
from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm

import control_stc as stc

from ..plants import (
    X0,
    discrete,
    double_integrator,
    in_units,
    integrators,
    random_plant,
    reactor,
    reactor_set,
    states_at,
)
from .independent import needed_factor, outer_reach

KINDS = ["exact", "lifted", "vertices"]


@cache
def designed(method):
    return reactor().contractive_set(method=method, containing=[X0])


@pytest.mark.parametrize("method", KINDS)
def test_each_kind_is_certified_and_nearly_fills_the_exact_set(method):
    region = designed(method)
    states = states_at(region, np.ones(60))
    shares = reactor_set().gauge(states)
    assert shares.max() <= 1 + 1e-8
    assert region.coverage() == pytest.approx(shares.mean(), abs=0.02)
    assert region.coverage() > 0.95
    assert region.verify() <= 0.99 + 1e-9
    assert region.is_maximal == (method == "exact")
    assert X0 in region


@pytest.mark.parametrize("method", KINDS)
def test_the_gauge_is_homogeneous_over_the_whole_range_of_floats(method):
    region, x = designed(method), np.array([0.3, -1, 0.2, 0.7])
    sizes = np.array([0, 1e-300, 1, 1e300])
    assert region.gauge(np.outer(sizes, x)) == pytest.approx(
        sizes * region.gauge(x), rel=1e-9, abs=0
    )
    assert region.contains(np.outer(sizes, x)).tolist() == [True, True, True, False]


@pytest.mark.parametrize("method", KINDS)
def test_a_set_pickles(method):
    region = designed(method)
    assert pickle.loads(pickle.dumps(region)).gauge(X0 / 2) == region.gauge(X0 / 2)


@pytest.mark.parametrize("method", KINDS)
def test_a_change_of_units_changes_no_gauge(method):
    plant, units = double_integrator(), np.array([1e-5, 1e4])
    region = plant.contractive_set(0.9, method=method)
    changed = in_units(plant, units, np.array([1e3])).contractive_set(0.9, method=method)
    states = states_at(region, np.ones(20))
    assert changed.gauge(states * units) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_vertex_set_is_contractive(seed):
    plant = random_plant(seed)
    hull = plant.contractive_set(0.9, method="vertices").polyhedron
    assert plant.state_constraints.contains(hull.vertices).all()
    assert max(needed_factor(plant, hull.H, hull.h, x) for x in hull.vertices[:30]) < 0.9 + 1e-7


def test_auto_lifts_a_chain_of_integrators_and_covers_it():
    plant = integrators(4)
    region = plant.contractive_set()
    assert not region.is_maximal
    shares = [1 / outer_reach(plant, 0.99, x, 120) for x in states_at(region, np.ones(12))]
    assert max(shares) <= 1 + 1e-6
    assert np.mean(shares) > 0.97
    with pytest.raises(ValueError, match='method="vertices"'):
        region.polyhedron  # noqa: B018


@pytest.mark.parametrize("method", ["lifted", "vertices"])
def test_the_set_grows_to_hold_a_state_near_the_largest_one(method):
    plant, direction = integrators(3), np.array([1.0, -1.0, 1.0])
    x = 0.9995 * outer_reach(plant, 0.99, direction, 150) * direction
    assert x in plant.contractive_set(method=method, containing=[x])


@pytest.mark.parametrize("method", KINDS)
def test_a_state_that_no_set_holds_is_refused_with_its_distance(method):
    with pytest.raises(stc.DesignError, match=r"no set .* can hold .* gauge 1\.5, .* 50% too far"):
        discrete(2, 1, 5, 1).contractive_set(0.5, method=method, containing=[[1.0]])


@pytest.mark.parametrize("method", KINDS)
def test_a_stable_uncontrollable_mode_sets_the_least_contraction(method):
    plant = discrete(np.diag([1.1, 0.9]), [[1], [0]], 1, 1)
    assert plant.contractive_set(0.92, method=method).gauge([0, 1]) == pytest.approx(1)
    with pytest.raises(stc.DesignError, match=r"mode at 0\.9, mainly in x\[1\].*such as 0\.95"):
        plant.contractive_set(0.9, method=method)


def test_too_many_states_are_refused_at_once():
    with pytest.raises(ValueError, match="at most 60 states"):
        discrete(np.eye(61), np.ones((61, 1)), 1, 1).contractive_set()


def test_a_bar_shows_when_asked_for_and_not_in_a_log(capsys):
    integrators(3).contractive_set(method="lifted")
    assert not capsys.readouterr().err
    integrators(3).contractive_set(method="lifted", progress=True)
    assert "contractive set" in capsys.readouterr().err


@pytest.mark.parametrize("method", KINDS)
def test_a_crowd_of_noisy_states_is_held(method):
    plant = discrete([[1, 0.18], [0, 0.8]], [[0.02], [0.2]], 5, 2, noise_bounds=0.005)
    crowd = np.random.default_rng(0).uniform(-2, 2, (150, 2))
    region = plant.contractive_set(method=method, containing=crowd, ultimate_bound=1)
    assert region.contains(crowd + [0.005, -0.005]).all()


def test_a_vertex_set_leaves_out_most_steps_of_a_slow_trajectory():
    plant = discrete(0.985 * expm([[0, 5e-3], [-5e-3, 0]]), [[1e-4], [0]], 1, 1)
    hull = plant.contractive_set(method="vertices").polyhedron
    assert len(hull.vertices) < 100
    assert max(needed_factor(plant, hull.H, hull.h, x) for x in hull.vertices[::10]) < 0.99 + 1e-7


@pytest.mark.parametrize("method", ["auto", "lifted"])
@pytest.mark.parametrize(
    ("argument", "size"), [("noise_bounds", 2.5), ("noise_bounds", 4), ("disturbance_bounds", 2)]
)
def test_the_share_that_a_refusal_names_works_and_is_near_the_most(argument, size, method):
    def design(share):
        plant = discrete([[1.1, 0.3], [0, 0.9]], [[0], [1]], 3, 1, **{argument: share * size})
        return plant.contractive_set(method=method, ultimate_bound=1)

    with pytest.raises(stc.DesignError, match=f"the {argument[:-7]} is too large") as refusal:
        design(1)
    share = float(re.search(r"About (\S+) times", str(refusal.value))[1])
    assert design(share).verify() <= 0.99 + 1e-9
    with pytest.raises(stc.DesignError):
        design(2.5 * share)


def test_contraction_zero_on_many_states_names_a_way_out():
    with pytest.raises(stc.DesignError, match="Use a contraction above 0"):
        discrete(0.5 * np.eye(8), np.eye(8), 1, 1).contractive_set(0)
