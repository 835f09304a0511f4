"""Moving set points, and the estimate that removes an offset."""

import runpy
from functools import cache
from pathlib import Path

import control as ct
import numpy as np
import pytest
from scipy.optimize import brentq

import control_stc as stc
from control_stc.facade import core_of
from control_stc.simulation.policy import Reading

from ..plants import discrete, double_integrator, everyday, states_at
from .worst_case import SLACK

KINDS = ("exact", "lifted", "vertices")
CRUISE = runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/cruise_control.py"))


def pushed_cart():
    return double_integrator(disturbance_bounds=(-0.02, 0.04), disturbance_matrix=[[0.5], [1]])


PLANTS = {
    "nominal": (double_integrator, 1),
    "disturbed": (pushed_cart, 1),
    "noisy": (lambda: stc.ConstrainedStateSpace(pushed_cart(), noise_bounds=0.01), 2),
    "rates": (lambda: pushed_cart().with_rate_limits(0.6), 1),
    "mixed": (
        lambda: stc.ConstrainedStateSpace(
            pushed_cart(), mixed_constraints=stc.Polyhedron([[0.2, 0.3, 1]], [1])
        ),
        2,
    ),
}


@cache
def tracker(name="disturbed", kind="exact"):
    build, shortest = PLANTS[name]
    plant, robust = build(), name != "nominal"
    region = plant.contractive_set(0.95, method=kind, min_interval=shortest, ultimate_bound=0.6)
    return plant.self_triggered("predictive", domain=region, tracked_outputs=0, offset_free=robust)


def corners(bounds, size):
    return np.zeros((1, size)) if bounds is None else bounds.vertices


@pytest.mark.filterwarnings("ignore:the set point", "ignore:an offset")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", PLANTS)
def test_no_set_point_or_estimate_breaks_a_limit(name, kind):
    """Each hold is checked against every sequence of disturbances, and the worst is played."""
    controller, rng = tracker(name, kind), np.random.default_rng(0)
    law, plant, region = core_of(controller), controller.plant, controller.domain
    n, limits = plant.nstates, law.plant.joint_limits
    pushes = corners(plant.disturbance_bounds, n) @ law.plant.disturbance_map.T
    noise = corners(plant.noise_bounds, n)
    measured = states_at(region, [1])[0]
    for turn in range(60):
        wanted = np.array([rng.choice([-1e9, -5, 4.9, rng.uniform(-6, 6)])])
        memory = np.append(np.zeros(n + 2), rng.choice([-0.02, 0.04, 3.0]))[: law.memory_size]
        action = law.start(memory).step(Reading(measured, wanted[None]))
        assert action.interval >= controller.min_interval and action.gauge <= 1 + 1e-9
        states, rows, spread = measured - noise, limits.H[:, :n], 0.0
        for _ in range(action.interval):
            used = (states @ limits.H[:, :n].T).max(axis=0) + spread
            assert (used + limits.H[:, n:] @ action.input <= limits.h + 5 * SLACK).all()
            spread, rows = spread + (rows @ pushes.T).max(axis=1), rows @ plant.A
            states = states @ plant.A.T + plant.B @ action.input
        growth = sum(np.linalg.matrix_power(plant.A, k) for k in range(action.interval))
        ends = (states[:, None, None] + (pushes @ growth.T)[:, None] + noise).reshape(-1, n)
        gauges = region.gauge(ends)
        assert gauges.max() <= 1 + SLACK, turn
        measured = ends[gauges.argmax()]


@pytest.mark.parametrize("kind", KINDS)
def test_the_gauge_about_the_set_point_falls_by_its_factor(kind):
    controller, anchor = tracker("nominal", kind), np.array([3.0, 0])
    plant, region = controller.plant, controller.domain

    def about(x):
        return brentq(lambda t: region.gauge(x - (1 - t) * anchor) - t, 0, 2, xtol=1e-13)

    opposite = region.gauge(-anchor)
    for x in states_at(region, np.linspace(0.05, 1, 10)):
        u, interval, factor = controller.decide(x, 3)
        end = ct.forced_response(plant, np.arange(interval + 1), u[0], x).states[:, -1]
        assert about(end) <= factor * about(x) + 1e-8
        assert factor <= (0.95 + opposite) / (1 + opposite) + SLACK


def test_the_designs_own_set_point_changes_nothing():
    for x in states_at(tracker().domain, [0, 0.3, 1]):
        assert np.hstack(tracker().decide(x, 0)).tolist() == np.hstack(tracker().decide(x)).tolist()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["disturbed", "noisy", "rates", "mixed"])
def test_a_constant_load_leaves_no_offset(name, kind):
    response = tracker(name, kind).simulate(np.arange(200), setpoint=1.5, disturbances=0.03)
    assert response.success and response.outputs[0, -1] == pytest.approx(1.5, abs=1e-3)


@cache
def car(bound):
    plant = everyday("cruise_control")
    return plant.self_triggered("predictive", cost=(1, 10), offset_free=True, ultimate_bound=bound)


@pytest.mark.filterwarnings("ignore:the default ultimate bound")
@pytest.mark.parametrize("bound", [None, 0.8])
@pytest.mark.parametrize("slope", [0, 0.06])
def test_the_car_ends_each_stretch_on_its_speed(slope, bound):
    wanted = np.repeat([0, 4, -2], 400)
    response = car(bound).simulate(np.arange(1200) * 0.1, setpoint=wanted, disturbances=slope)
    assert response.success and len(response.transmissions) <= 120
    assert response.outputs[399::400] == pytest.approx([0, 4, -2], abs=0.02)


def test_the_nonlinear_car_does_too_on_a_hill():
    response = CRUISE["simulate"](CRUISE["design"]())
    assert response.outputs[399::400] == pytest.approx([20, 24, 18], abs=0.02)
    assert len(response.transmissions) <= 120


@pytest.mark.parametrize("delay", [0, 1])
def test_the_furnace_at_any_ambient_temperature(delay):
    plant = everyday("furnace").with_delay(delay)
    controller = plant.self_triggered("predictive", offset_free=True, setpoint=55)
    for ambient in (38, 39.3, 42):
        wanted = np.repeat([55, 69], 200)
        run = controller.simulate(
            np.arange(400) * 5, X0=[50], setpoint=wanted, disturbances=ambient
        )
        assert run.success and run.outputs[199::200] == pytest.approx([55, 69], abs=0.02)


@pytest.mark.parametrize("name", PLANTS)
def test_the_ray_from_a_set_point_ends_on_the_boundary(name):
    region, rng = core_of(tracker(name, "lifted")).region, np.random.default_rng(0)
    for share in (0.01, 0.5, 0.99) * 5:
        centre, offset = rng.normal(size=(2, region.model.nstates))
        centre *= share / region.gauge(centre)
        end = centre + offset / region.gauge_about(centre, offset)
        assert region.gauge(end) == pytest.approx(1, abs=1e-9)


def test_the_aircraft_flies_a_square():
    square = np.array([[4, 0], [4, 4], [0, 4], [0, 0]])
    controller = everyday("aircraft").self_triggered("predictive")
    response = controller.simulate(np.arange(1200) * 0.05, setpoint=np.repeat(square, 300, 0).T)
    assert response.success and pytest.approx(square, abs=0.02) == response.outputs[:, 299::300].T


@pytest.mark.parametrize("kind", KINDS)
def test_a_set_point_out_of_reach_gives_way_to_the_nearest(kind):
    controller = tracker("nominal", kind)
    for _ in range(2):
        with pytest.warns(UserWarning, match="y.0. = 1e.300 is out of reach"):
            controller.decide([0, 0], 1e300)
    running = controller.start()
    with pytest.warns(UserWarning, match="out of reach") as caught:
        running.step([0, 0], 7), running.step([0, 0], 8)
        response = controller.simulate(np.arange(400), setpoint=7)
    assert len(caught) == 2
    assert controller.domain.gauge(response.states[:, -1]) == pytest.approx(0.99, abs=1e-3)


def test_the_nearest_is_measured_in_scaled_outputs():
    plant = discrete(0.5 * np.eye(2), np.diag([1, 100]), [1, 100], 1)
    with pytest.warns(UserWarning, match=r"y\[0\] = 0.99, y\[1\] = 40 is followed"):
        plant.self_triggered("predictive").decide([0, 0], [3, 40])


def test_a_dict_leaves_the_other_outputs_free():
    controller = double_integrator().self_triggered("predictive")
    assert np.hstack(controller.decide([1, 0], {"y[0]": 2})) == pytest.approx(
        np.hstack(controller.decide([1, 0], [2, 0]))
    )


def test_an_offset_that_cannot_be_cancelled_is_announced_once():
    plant = discrete(0.5, 1, 5, (-0.3, 1), disturbance_bounds=0.5)
    with pytest.warns(UserWarning, match="an offset can remain") as caught:
        controller = plant.self_triggered("predictive", offset_free=True, ultimate_bound=0.6)
        response = controller.simulate(np.arange(150), disturbances=0.5)
    assert len(caught) == 1 and response.success
    assert response.outputs[-1] == pytest.approx(0.4, abs=1e-3)


@pytest.mark.parametrize(
    "bounds", [(0.2, 0.4), stc.Polyhedron.from_vertices([[0, 0], [0.1, 0], [0, 0.1]])]
)
def test_the_estimate_starts_at_the_known_constant_and_stays_in_its_bounds(bounds):
    plant = discrete(0.5 * np.eye(2), np.eye(2), 5, 2, disturbance_bounds=bounds)
    running = plant.self_triggered("predictive", offset_free=True, ultimate_bound=0.5).start()
    assert running.disturbance == pytest.approx([0.3, 0.3] if isinstance(bounds, tuple) else [0, 0])
    for x in np.random.default_rng(0).uniform(-3, 3, (20, 2)):
        running.step(x)
        assert plant.disturbance_bounds.contains(running.disturbance)


@pytest.mark.parametrize(
    ("x", "setpoint", "words"),
    [
        ([0, 0], [1, 2, 3], "one value for each tracked output"),
        ([0, 0], {"height": 1}, "unknown signal 'height'"),
        ([0, 0], [np.inf, 0], "setpoint must be finite"),
        ([0, 0], {"y[0]": np.nan}, "contains NaN"),
        ([0, 0], [1, 1], "is no equilibrium"),
        ([9, 0], [1, 0], "outside the controller's domain"),
    ],
)
def test_an_error_leaves_a_running_controller_as_it_was(x, setpoint, words):
    controller = pushed_cart().self_triggered(
        "predictive", offset_free=True, min_interval=1, ultimate_bound=0.6
    )
    running, twin = controller.start(), controller.start()
    running.step([1, 0]), twin.step([1, 0])
    with pytest.raises(ValueError, match=words):
        running.step(x, setpoint)
    assert np.hstack(running.step([0.2, 0])).tolist() == np.hstack(twin.step([0.2, 0])).tolist()
    assert running.disturbance == twin.disturbance != 0


@pytest.mark.parametrize("method", ["online", "explicit"])
def test_the_other_controllers_name_this_one(method):
    controller = double_integrator().self_triggered(method, min_interval=1)
    for call in (
        lambda: controller.decide([0, 0], setpoint=[1, 0]),
        lambda: controller.start(),
        lambda: controller.simulate(np.arange(5), setpoint=0),
    ):
        with pytest.raises(TypeError, match="predictive"):
            call()
