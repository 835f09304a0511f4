"""Plants as people have them, each with default arguments."""

import numpy as np
import pytest

import control_stc as stc

from ..plants import CASES, case, discrete, masses, quietly, sampled, states_at
from .independent import keeps_limits

REFUSED, SLOW = "pycvxset_rendezvous", "helicopter_rank_deficient"
CART = [[1, 1], [0, 1]], [[0.5], [1]]


def check_runs(plant, controller, runs=2):
    for x in states_at(controller.domain, np.ones(runs)):
        response = controller.simulate(np.arange(35) * plant.dt, X0=x)
        assert response.success
        assert keeps_limits(plant, response)
        gauges = controller.domain.gauge(response.x.T[response.transmissions])
        assert (gauges[1:] <= controller.contraction * gauges[:-1] + 1e-8).all()


@pytest.mark.parametrize("name", sorted(set(CASES) - {REFUSED}))
def test_a_public_plant_runs_from_its_boundary_and_its_own_start(name):
    plant, start = case(name), [CASES[name]["x0"]] if "x0" in CASES[name] else None
    contraction = 0.995 if name == SLOW else None
    check_runs(plant, quietly(plant.self_triggered, contraction=contraction, containing=start))


def test_the_rendezvous_is_refused_for_its_origin():
    with pytest.raises(stc.DesignError, match="origin is on the limit .* strictly inside"):
        case(REFUSED).self_triggered()


def test_the_helicopter_is_refused_below_its_uncontrollable_mode():
    with pytest.raises(stc.DesignError, match=r"mode at 0\.99.* uncontrollable .* 0\.995"):
        case(SLOW).self_triggered(contraction=0.95)


@pytest.mark.parametrize("method", ["online", "explicit"])
def test_masses_on_springs_run(method):
    plant = masses(2)
    check_runs(plant, plant.self_triggered(method, min_interval=1))


@pytest.mark.parametrize("method", ["online", "explicit"])
def test_a_vertex_set_without_facets_runs(method):
    plant = discrete(np.diag([1.05, 0.9, 0.5, 0.4, 0.3, 0.2, 0.1]), np.ones((7, 1)), 1, 0.2)
    domain = plant.contractive_set(method="vertices")
    check_runs(plant, plant.self_triggered(method, domain=domain, shells=3), runs=5)


@pytest.mark.parametrize("method", ["online", "explicit"])
@pytest.mark.parametrize(
    ("states", "inputs"),
    [
        (None, 1),
        (5, None),
        (None, None),
        (([-1, None], [None, None]), 1),
        (5, (-1, None)),
        (([-1e-3, -5], [50, 0.1]), (-100, 0.01)),
    ],
)
def test_missing_and_lopsided_limits(states, inputs, method):
    plant = discrete(*CART, states, inputs)
    check_runs(plant, quietly(plant.self_triggered, method))


def test_bounds_that_are_made_up_are_named_and_hold_the_given_states():
    plant = discrete(np.diag([0.5, 1]), np.eye(2), {"x[0]": 1}, 1000)
    with pytest.warns(UserWarning, match=r"within -\S+ <= x\[1\] <= \S+\. "):
        region = plant.contractive_set(containing=[[0, 1e4]])
    assert [0, 1e4] in region
    assert not region.is_maximal


def test_an_output_limit_that_bounds_every_state_needs_no_warning():
    plant = stc.ConstrainedStateSpace(
        *CART, [[1, 0]], 0, 1, output_constraints=5, input_constraints=1
    )
    region = plant.contractive_set()
    assert region.is_maximal
    wide = discrete(*CART, [5, 100], 1).contractive_set()
    assert region.gauge(wide.polyhedron.vertices) == pytest.approx(1)


def test_a_fast_pole_beside_a_slow_one():
    plant = sampled(np.diag([-1e4, 0.1]), [[1e4], [1]], 1, 1, 0.1)
    check_runs(plant, plant.self_triggered())
