"""Files, pickles, threads, diagrams, `evaluate`, plots and units all give the same run."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import control_stc as stc

from .. import plants
from ..plants import guessing
from .designs import both_triggers, cart, design, lag, simulate

SAMPLES = 60


def on_set(kind):
    plant = cart(load=0.05)
    return plant, {"domain": plant.contractive_set(method=kind, ultimate_bound=0.5)}


def linearised():
    point = ct.OperatingPoint([0.5], [0.2], outputs=[0.5])
    return lag(load=(0.1, 0.3), inputs=(0, 2), operating_point=point), {"setpoint": 0.8}


def known_ahead():
    plant = cart(dt=0.5, disturbance_bounds=0.01, measured_disturbances=["x"])
    options = {"preview": 8, "soft_limits": {"v": 0.3, "position": (None, 0.9)}}
    return plant.with_observer(0.01).with_delay(2), options


DESIGNS = {
    "nominal": lambda: (cart(), {"contraction": 0.9}),
    "noise and rates": lambda: (cart(load=0.05, noise_bounds=0.01).with_rate_limits(0.5), {}),
    "retries": lambda: (cart(load=0.02).with_delay(1).with_retries(2), {}),
    "linearised": linearised,
    "known ahead": known_ahead,
    "lifted": lambda: on_set("lifted"),
    "vertices": lambda: on_set("vertices"),
    "tube": lambda: on_set("tube"),
}
each_design = pytest.mark.parametrize("name", DESIGNS)


@cache
def controller_of(name, trigger):
    plant, options = DESIGNS[name]()
    return design(plant, trigger=trigger, cost=(1, 0.5), price=0.02, **options)


def life(controller, seed=0):
    """A run with a step of the set point, and loads that are drawn from the declared corners."""
    plant, signals = controller.plant, {"setpoint": np.repeat([1.0, 0.7], SAMPLES // 2)}
    if plant.disturbance_bounds is not None:
        corners = np.random.default_rng(seed).choice(plant.disturbance_bounds.vertices, 6)
        signals["disturbances"] = np.repeat(corners.T, SAMPLES // 6, axis=1)
    return simulate(controller, SAMPLES, controller.setpoint.states, **signals), signals


@cache
def expected_life(name, trigger):
    return life(controller_of(name, trigger))


def assert_same(response, expected, tolerance=1e-9):
    assert response.transmissions.tolist() == expected.transmissions.tolist()
    assert response.causes == expected.causes and response.success
    np.testing.assert_allclose(response.inputs, expected.inputs, rtol=0, atol=tolerance)


@both_triggers
@each_design
def test_a_saved_controller_decides_the_same(name, trigger, tmp_path):
    controller = controller_of(name, trigger)
    stc.save(controller, tmp_path / "first.json")
    loaded = stc.load(tmp_path / "first.json")
    assert isinstance(loaded, stc.TriggeredMPC) and loaded.trigger == trigger
    assert (loaded.price, loaded.max_interval) == (controller.price, controller.max_interval)
    assert loaded.setpoint.states == pytest.approx(controller.setpoint.states)
    assert_same(life(loaded)[0], expected_life(name, trigger)[0])
    if trigger == "event":
        stc.save(loaded, tmp_path / "second.json")
        assert (tmp_path / "second.json").read_text() == (tmp_path / "first.json").read_text()


@each_design
def test_so_does_a_pickled_one(name):
    twin = pickle.loads(pickle.dumps(controller_of(name, "event")))
    assert_same(life(twin)[0], expected_life(name, "event")[0])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda run: pickle.loads(pickle.dumps(run))])
@guessing
def test_a_run_can_be_copied_in_its_middle(duplicate):
    expected, signals = expected_life("retries", "event")
    running = controller_of("retries", "event").start()
    for k, (x, setpoint) in enumerate(zip(expected.states.T, signals["setpoint"], strict=True)):
        running = duplicate(running) if k % 20 == 13 else running
        assert running.due(x[:2], setpoint) == (k in expected.transmissions)
        if k in expected.transmissions:
            assert running.step(x[:2], setpoint).input == pytest.approx(expected.inputs[:, k])


@pytest.mark.parametrize("name", ["known ahead", "lifted", "vertices", "tube"])
def test_threads_share_a_controller(name):
    controller = controller_of(name, "event")
    with ThreadPoolExecutor(4) as pool:
        responses = list(pool.map(lambda seed: life(controller, seed % 2)[0], range(4)))
    assert_same(responses[0], expected_life(name, "event")[0])
    assert_same(responses[2], responses[0])
    assert_same(responses[3], responses[1])


@both_triggers
@each_design
def test_the_block_gives_the_run_of_simulate(name, trigger):
    controller, (expected, signals) = controller_of(name, trigger), expected_life(name, trigger)
    sensed, known = expected.states, signals["setpoint"][None]
    if name == "known ahead":
        sensed, known = expected.outputs, np.vstack([known, signals["disturbances"][0]])
        later = np.minimum(np.arange(1, 9)[:, None] + np.arange(SAMPLES), SAMPLES - 1)
        known = np.vstack([known, known[0, later], known[1, later]])
    block = controller.to_iosystem(tracking=True, preview=name == "known ahead")
    response = ct.input_output_response(block, expected.time, np.vstack([sensed, known]))
    assert np.flatnonzero(response.outputs[-1]).tolist() == expected.transmissions.tolist()
    np.testing.assert_allclose(response.outputs[:-1], expected.inputs, rtol=0, atol=1e-9)


@both_triggers
@pytest.mark.parametrize("value", [0, 6, -1e300, 1.7e308, np.inf, np.nan])
def test_the_block_never_raises_and_goes_on_after_a_bad_measurement(value, trigger):
    block = controller_of("retries", trigger).to_iosystem()
    state, outputs = np.zeros(block.nstates), []
    for k in range(40):
        given = [value, value, 0, 0, 0] if k < 8 else [0, 0, 0, 0, 0]
        outputs.append(block.output(k, state, given))
        state = block.dynamics(k, state, given)
    assert outputs[0][1] == 1 and np.isfinite(state).all() and np.abs(outputs).max() <= 1


@each_design
def test_evaluate_runs_both_triggers(name):
    controllers = {trigger: controller_of(name, trigger) for trigger in ("event", "self")}
    timepts, kind = np.arange(30) * controllers["self"].plant.dt, "corners" * (name != "nominal")
    table = stc.evaluate(controllers, timepts, 3, disturbances=kind or None).to_pandas()
    assert len(table) == 6 and table["success"].all()


def test_evaluate_counts_the_transmissions_of_simulate_and_fails_a_start_outside():
    controller = controller_of("nominal", "event")
    table = stc.evaluate({"mpc": controller}, np.arange(40), [[3, 0], [9, 0]]).to_pandas()
    assert table["success"].tolist() == [True, False]
    assert table["transmissions"][0] == len(simulate(controller, 40, [3, 0]).transmissions)


def test_the_plot_marks_the_causes_and_draws_the_soft_limits():
    response = expected_life("known ahead", "event")[0]
    figure = response.plot().figure
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    words = " ".join(text.get_text() for legend in legends for text in legend.get_texts())
    paths = [path.vertices for drawn in figure.axes[0].collections for path in drawn.get_paths()]
    plt.close(figure)
    assert all(cause in words for cause in response.causes) and "soft" in words
    assert any(np.allclose(path[:, 1], 0.9) for path in paths)


@both_triggers
@pytest.mark.parametrize(
    ("states", "force", "costs"),
    [([1e6, 1e-6], 1e3, 1), ([1e-9, 1e-9], 1e9, 1e-30), ([1, 1], 1, 1e30)],
)
def test_units_change_nothing(states, force, costs, trigger):
    def run(states, force, costs):
        plain = plants.in_units(plants.double_integrator(), states, np.array([force]))
        pushes = {"disturbance_matrix": plain.B, "disturbance_bounds": 0.05 * force}
        plant = stc.ConstrainedStateSpace(plain, **pushes).with_delay(2)
        options = {"cost": (costs / states**2, costs / force**2), "price": 0.05 * costs}
        options |= {"soft_limits": {"x[1]": 0.5 * states[1]}, "tracked_outputs": [0]}
        options["soft_cost"] = 300 * costs / states[1] ** 2
        loads = np.repeat([0.013, -0.041, 0.029], 20) * force
        controller = design(plant, trigger=trigger, **options)
        return simulate(controller, 60, [3, 0] * states, disturbances=loads, setpoint=states[0])

    expected, response = run(np.ones(2), 1, 1), run(np.array(states, float), force, costs)
    assert response.transmissions.tolist() == expected.transmissions.tolist()
    np.testing.assert_allclose(response.inputs / force, expected.inputs, atol=1e-6)


@both_triggers
def test_an_operating_point_far_from_zero_changes_nothing(trigger):
    def run(level, held):
        point = ct.OperatingPoint([level], [held], outputs=[level])
        limits = {"states": (level - 5, level + 5), "inputs": (held - 2, held + 2)}
        plant = lag(load=0.3, operating_point=point, **limits).with_delay(2)
        controller = design(plant, trigger=trigger, cost=(1, 0.1), price=0.01)
        loads = np.repeat([0, 0.25, -0.1], 40)
        return simulate(controller, 120, [level + 2], disturbances=loads, setpoint=level + 1)

    expected, response = run(0, 0), run(1e6, -1e5)
    assert response.success and response.transmissions.tolist() == expected.transmissions.tolist()
    np.testing.assert_allclose(response.inputs + 1e5, expected.inputs, atol=1e-5)
