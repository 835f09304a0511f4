"""The guarantee under the worst disturbances and noise, with set points and delay."""

import re

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import control_stc as stc

from ..plants import (
    X0,
    case,
    discrete,
    double_integrator,
    random_plant,
    reactor,
    reactor_set,
    states_at,
)
from .worst_case import PAIRS, SLACK, WorstCase

both = pytest.mark.parametrize("method", ["online", "explicit"])
every_kind = pytest.mark.parametrize("kind", ["exact", "lifted", "vertices"])
every_pair = pytest.mark.parametrize(("method", "kind"), PAIRS)


def design(plant, method, kind, contraction=0.99, *, bound=None, setpoint=None, **options):
    region = plant.contractive_set(
        contraction, method=kind, ultimate_bound=bound, setpoint=setpoint
    )
    return plant.self_triggered(
        method, domain=region, ultimate_bound=region.ultimate_bound, **options
    )


def check_controllers(plant, kind, contraction, *, bound, setpoint=None, steps=40, **options):
    """Check every controller that a kind of set serves, and return the set."""
    online = design(plant, "online", kind, contraction, bound=bound, setpoint=setpoint, **options)
    WorstCase(online).check(8, steps)
    if kind != "lifted":
        options |= {"domain": online.domain, "ultimate_bound": online.ultimate_bound}
        WorstCase(plant.self_triggered("explicit", **options)).check(8, steps)
    return online.domain


def tank(**more):
    return stc.ConstrainedStateSpace(
        ct.ss(0.9, 0.3, 1, 0, 1, states="level", inputs="pump"),
        state_constraints=(0, 20),
        input_constraints=(0, 10),
        **more,
    )


def test_the_opponent_defeats_the_nominal_controller():
    nominal = reactor().self_triggered(domain=reactor_set())
    opponent = WorstCase(nominal, reactor(disturbance_bounds=0.01))
    for start in states_at(reactor_set(), [0.5, 0.1]):
        assert np.abs(opponent.play(start, 30).states).max() > 2
        with pytest.raises(AssertionError):
            opponent.check_hold(start)


@every_kind
@pytest.mark.parametrize("noise", [None, 0.005])
def test_the_reactor_holds(kind, noise):
    plant = reactor(disturbance_bounds=0.01, noise_bounds=noise)
    check_controllers(plant, kind, 0.99, bound=0.2, steps=100)


@pytest.mark.parametrize(("method", "kind"), [("online", "lifted"), ("explicit", "vertices")])
def test_the_cart_and_pendulum_holds(method, kind):
    cart = case("pympc_cart_pole", state_constraints=[2, 3, 0.5, 3])
    plant = stc.ConstrainedStateSpace(cart, disturbance_bounds=0.1, disturbance_matrix=cart.B)
    controller = design(plant, method, kind, bound=0.5, max_interval=8, shells=3)
    WorstCase(controller).check(count=6)


@every_kind
@pytest.mark.parametrize(
    "more",
    [
        {"disturbance_bounds": ([-0.002, -0.03], [0.04, 0.001])},
        pytest.param(
            {"disturbance_bounds": ([0.01, 0.02], [0.02, 0.03])},
            # No input balances this bias, and test_setpoints.py tests the warning that says so.
            marks=pytest.mark.filterwarnings("ignore:the set point cannot be held against"),
        ),
        {"disturbance_bounds": 0.04, "disturbance_matrix": [[0.5], [1]]},
        {"disturbance_bounds": stc.Polyhedron.from_vertices([[0.03, -0.02], [-0.01, 0.02]])},
        {"disturbance_bounds": 0.005, "disturbance_matrix": np.cos(np.arange(12)).reshape(2, 6)},
        {"noise_bounds": ([-0.05, 0], [0, 0.01])},
    ],
    ids=["lopsided", "biased", "flat", "segment", "six sources", "noise alone"],
)
def test_odd_disturbances_hold(kind, more):
    check_controllers(double_integrator(**more), kind, 0.9, bound=0.3, max_interval=12)


@every_kind
@pytest.mark.parametrize("bound", [None, 1])
def test_disturbance_noise_setpoint_and_delay_hold_together(kind, bound):
    plant = discrete(
        [[1, 1], [0, 0.9]],
        [[0.5], [1]],
        ([0, -2], [20, 3]),
        (-1, 2),
        disturbance_bounds=(-0.01, 0.02),
        disturbance_matrix=[[0.5], [1]],
        noise_bounds=([-0.02, 0], [0.01, 0]),
    ).with_delay(2)
    region = check_controllers(plant, kind, 0.95, bound=bound, setpoint=[12, 0], max_interval=10)
    assert_allclose(region.setpoint.states, [12, 0, 0, 0], atol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_random_plants_hold(seed):
    rng, plain = np.random.default_rng(seed), random_plant(seed)
    n = plain.nstates
    sizes = rng.uniform(0, 0.004, (4, n)) * (rng.random((4, n)) < 0.8)
    plant = stc.ConstrainedStateSpace(
        plain, disturbance_bounds=(-sizes[0], sizes[1] + 1e-3), noise_bounds=(-sizes[2], sizes[3])
    )
    u = rng.uniform(-0.01, 0.01, plant.ninputs)
    setpoint = ct.OperatingPoint(np.linalg.solve(np.eye(n) - plant.A, plant.B @ u), u)
    controller = design(
        plant,
        *PAIRS[seed % 5],
        0.95,
        bound=(0.5, 1)[seed % 2],
        setpoint=setpoint,
        weights=((0, 1), (30, 1), (1, 0))[seed % 3],
        exponential=seed % 4 == 0,
        max_interval=15,
        shells=4,
    )
    WorstCase(controller).check(count=6, seed=seed)


@every_pair
def test_the_true_state_reaches_the_ultimate_bound_and_stays(method, kind):
    plant = double_integrator(disturbance_bounds=0.01, noise_bounds=[0.03, 0.005])
    controller = design(plant, method, kind, 0.8, bound=0.2, max_interval=10)
    # The measured gauge is 0.8^m at most, which is below 0.2 from the eighth hold on.
    for start in states_at(controller.domain, [1, 1]):
        play = WorstCase(controller).check_run(start, 150, "facet")
        gauges = controller.domain.gauge(play.states[play.transmissions])
        assert 0.1 < gauges[8:].max() <= 0.2 + SLACK


@both
def test_a_vertex_set_without_facets_holds(method):
    first = np.eye(7)[:, :1]
    plant = discrete(
        np.diag([1.05] + [0.3] * 6), first, 5, 1, disturbance_bounds=0.05, disturbance_matrix=first
    )
    controller = design(plant, method, "vertices", 0.95, bound=0.3, max_interval=12, shells=3)
    WorstCase(controller).check(count=4, steps=25)


@both
def test_the_exponential_variant_holds_down_to_the_bound(method):
    plant = double_integrator(disturbance_bounds=0.005)
    controller = design(plant, method, "exact", 0.9, bound=0.1, exponential=True)
    play = WorstCase(controller).check_run(states_at(controller.domain, [1])[0], 80, "facet")
    gauges = controller.domain.gauge(play.states[play.transmissions])
    assert (gauges <= np.maximum(0.9**play.transmissions, 0.1) + SLACK).all()


@pytest.mark.parametrize(("method", "most"), [("online", 42), ("explicit", 55)])
@pytest.mark.parametrize("aim", ["limit", "facet"])
def test_robustness_costs_the_reactor_little(method, most, aim):
    controller = reactor(disturbance_bounds=0.01).self_triggered(method, ultimate_bound=0.2)
    assert controller.domain.polyhedron.volume >= 0.95 * reactor_set().polyhedron.volume
    opponent = WorstCase(controller)
    plays = [opponent.check_run(x, 300, aim) for x in states_at(controller.domain, [0.9] * 10)]
    assert np.mean([len(play.transmissions) for play in plays]) <= most


@both
def test_simulate_replays_a_worst_case(method):
    plant = reactor(disturbance_bounds=0.01, noise_bounds=0.005)
    controller = plant.self_triggered(method, ultimate_bound=0.2)
    play = WorstCase(controller).play(states_at(controller.domain, [1])[0], 60)
    response = controller.simulate(
        np.arange(60) * 0.1, X0=play.states[0], disturbances=play.disturbances.T, noise=play.noise.T
    )
    assert response.success
    assert_array_equal(response.transmissions, play.transmissions)
    assert_allclose(response.states.T, play.states, atol=1e-6)


@both
def test_containing_holds_a_state_with_all_of_its_noise(method):
    plant = double_integrator(noise_bounds=0.02)
    with pytest.warns(UserWarning, match="ultimate bound came out as 1"):
        opponent = WorstCase(plant.self_triggered(method, containing=[[4.9, 0]]))
    for v in opponent.v:
        opponent.check_hold([4.9, 0] + v)
    with pytest.raises(stc.DesignError, match="with its noise"):
        plant.self_triggered(method, containing=[[4.99, 0]])


@both
def test_bounds_of_zero_change_nothing(method):
    nominal = reactor().self_triggered(method)
    zero = reactor(disturbance_bounds=0, noise_bounds=0).self_triggered(method)
    assert zero.ultimate_bound == 0
    assert_array_equal(np.hstack(zero.decide(X0 / 2)), np.hstack(nominal.decide(X0 / 2)))


@pytest.mark.parametrize(
    ("shells", "levels"),
    [(5, [0.2, 0.4, 0.6, 0.8, 1]), (1, [0.2, 1]), ([0.1, 0.5, 1], [0.2, 0.5, 1])],
)
def test_the_ultimate_bound_is_the_first_level(shells, levels):
    plant = double_integrator(disturbance_bounds=0.01)
    controller = plant.self_triggered("explicit", ultimate_bound=0.2, shells=shells)
    assert_allclose(controller.levels, levels)
    WorstCase(controller).check()


@both
@pytest.mark.parametrize("delay", [0, 3])
def test_the_tank_settles_at_its_level(method, delay):
    controller = tank().with_delay(delay).self_triggered(method, setpoint=12, contraction=0.9)
    assert_allclose(controller.setpoint.inputs, [4])
    assert_allclose(controller.decide(controller.setpoint.states).input, [4])
    response = controller.simulate(np.arange(400), X0=[3] + [4] * delay, squeeze=False)
    assert response.success
    assert 0 <= response.inputs.min() <= response.inputs.max() <= 10
    assert response.states[0, -1] == pytest.approx(12, abs=1e-3)
    arrived = np.append([4] * delay, response.inputs[0])[:399]
    assert_allclose(response.states[0, 1:], 0.9 * response.states[0, :-1] + 0.3 * arrived)
    with pytest.raises(stc.OutsideDomainError, match="set point"):
        controller.decide([21] + [4] * delay)


@both
def test_an_unstable_plant_rests_at_a_distant_setpoint(method):
    plant = discrete(7.4, 1, (999, 1001), (-6410, -6390))
    controller = plant.self_triggered(method, setpoint=1000.1)
    for start in (1000.1, 1000.7):
        response = controller.simulate(np.arange(200), X0=start)
        assert response.success
        assert response.gauge[response.transmissions[1:]].max() < 1e-4


def test_too_small_a_bound_names_one_that_works():
    plant = double_integrator(disturbance_bounds=0.1)
    with pytest.raises(stc.DesignError, match="too small") as caught:
        plant.self_triggered(ultimate_bound=0.01)
    advised = float(re.search(r"ultimate_bound=(\d+(\.\d+)?)", str(caught.value))[1])
    assert plant.self_triggered(ultimate_bound=advised).ultimate_bound == advised


@every_kind
def test_too_large_a_disturbance_names_one_that_works(kind):
    with pytest.raises(stc.DesignError, match="too large") as caught:
        double_integrator(disturbance_bounds=3).contractive_set(method=kind)
    share = float(re.search(r"About (\S+) times", str(caught.value))[1])
    assert double_integrator(disturbance_bounds=3 * share).contractive_set(method=kind).verify() < 1


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: tank(disturbance_bounds=(0, None)), "bounded"),
        (lambda: tank(noise_bounds=np.inf), "bounded"),
        (lambda: tank(disturbance_matrix=[[1]]), "unbounded"),
        (lambda: tank(noise_bounds=9).self_triggered(setpoint=12), "noise"),
        (lambda: tank(noise_bounds=0.1).self_triggered(setpoint=12, ultimate_bound=0), "above 0"),
        (lambda: tank(noise_bounds=0.1).self_triggered(setpoint=12, ultimate_bound=2), "ultimate"),
        (lambda: tank().self_triggered(), "origin is on the limit.*level"),
        (lambda: tank().self_triggered(setpoint=20), "on the limit.*level"),
        (lambda: tank().self_triggered(setpoint=25), "outside the limit.*level"),
        (lambda: discrete(0.5, 1, 5, 1).self_triggered(setpoint=3), r"outside the limit.*u\[0\]"),
        (lambda: tank().self_triggered(setpoint=ct.OperatingPoint([12], [5])), "no equilibrium"),
        (lambda: double_integrator().self_triggered(setpoint=[1, 1]), "no equilibrium"),
        (
            lambda: tank().self_triggered(domain=tank().contractive_set(setpoint=9), setpoint=8),
            "conflicts",
        ),
        (lambda: tank().with_delay(-1), "steps"),
    ],
)
def test_bad_input_is_named(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()


@pytest.mark.parametrize("signal", ["disturbances", "noise"])
def test_a_signal_beyond_its_bounds_runs_with_a_warning(signal):
    controller = tank(disturbance_bounds=0.01, noise_bounds=0.01).self_triggered(setpoint=12)
    with pytest.warns(UserWarning, match="bounds"):
        response = controller.simulate(np.arange(20), X0=10, **{signal: 0.02})
    assert len(response.time) == 20
