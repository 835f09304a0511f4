"""Delays and retries, which `mpc` predicts through."""

import json

import numpy as np
import pytest

import control_stc as stc

from .. import jobs
from ..plants import guessing
from .designs import both_triggers, cart, design, lag, simulate


@pytest.mark.parametrize(
    ("delay", "trigger"), [(1, "self"), (7, "event"), (300, "self"), (1000, "event")]
)
def test_a_delayed_loop_is_the_loop_with_no_delay_shifted(delay, trigger):
    options = {"trigger": trigger, "cost": (1, 0.1), "price": 0.01, "min_interval": 1}
    setpoint = np.repeat([1.5, -1, -1], [20, 20, delay])
    prompt = simulate(design(lag(), **options), 40, setpoint=setpoint[:40])
    controller = design(lag().with_delay(delay), **options)
    late = simulate(controller, 40 + delay, setpoint=setpoint)
    assert late.success and controller.domain.polyhedron.H.shape[1] == 1
    np.testing.assert_allclose(late.inputs[:, :40], prompt.inputs, atol=1e-8)
    np.testing.assert_allclose(late.outputs[:, delay:], prompt.outputs, atol=1e-8)


def test_the_gauge_is_that_of_the_state_after_the_delay():
    controller = design(cart(load=(0.2, 0.2)).with_delay(4))
    response = simulate(controller, 30, [2, -0.3, 0.1, -0.4, 0, -0.2])
    later = controller.domain.gauge(response.states[:2, 4:].T)
    np.testing.assert_allclose(response.gauge[:-4], later, atol=1e-9)


@pytest.mark.parametrize("delay", [300, 1000])
@guessing
def test_a_long_delay_cancels_a_load_and_is_saved_as_a_count(delay, tmp_path):
    controller = design(lag(load=0.5).with_delay(delay), cost=(1, 0.1), price=0.01)
    response = simulate(controller, delay + 150, disturbances=0.4, setpoint=1)
    assert response.success and response.outputs[0, -1] == pytest.approx(1, abs=0.02)
    stc.save(controller, path := tmp_path / "controller.json")
    assert len(json.dumps(json.loads(path.read_text()))) < 5000
    loaded = stc.load(path)
    assert loaded.plant.nstates == 1 + delay
    assert loaded.decide([2], 1).input == pytest.approx(controller.decide([2], 1).input, abs=1e-9)


def test_more_than_1000_added_states_are_refused():
    with pytest.raises(ValueError, match="1000"):
        design(lag().with_delay(600).with_retries(401))


def test_a_domain_that_the_user_gives_has_all_the_states():
    plant = lag().with_delay(2)
    domain = plant.contractive_set()
    controller = design(plant, domain=domain)
    response = simulate(controller, 30, [3, 1, -1])
    assert controller.domain is domain and response.success
    np.testing.assert_allclose(response.gauge, domain.gauge(response.states.T), atol=1e-9)


@guessing
def test_a_domain_of_predicted_states_serves_another_design():
    plant = cart(load=0.02).with_delay(3)
    first = design(plant, price=0.1)
    second = design(plant, price=0.1, domain=first.domain)
    assert second.decide([2, 0]).input == pytest.approx(first.decide([2, 0]).input)


@both_triggers
def test_the_platoon_keeps_its_gap_with_five_retries_under_any_such_losses(trigger):
    controller, rng = design(jobs.platoon(5), trigger=trigger), np.random.default_rng(0)
    leader = np.repeat([0, 2, -4, -4, 2, -4, 2, 2, 0, -4], 30)
    noise = np.array(jobs.PLATOON_NOISE)[:, None] * rng.choice([-1, 1], (3, 300))
    lost = np.arange(300) % 6 < 5
    response = simulate(controller, 300, disturbances=leader, noise=noise, lost=lost)
    assert response.success and response.states[0].min() >= -4
    assert np.diff(response.transmissions).min() >= 6


@both_triggers
def test_when_the_retries_run_out_the_run_warns_and_goes_on(trigger):
    controller = design(cart(load=0.02).with_retries(2), trigger=trigger, price=0.01)
    with pytest.warns(UserWarning, match="without the guarantee") as caught:
        response = simulate(controller, 100, [2, 0], lost=np.arange(100) < 8, disturbances=0.01)
    assert len(caught) == 1 and not response.inputs[0, :6].any()
    assert abs(response.outputs[0, -1]) < 0.1


def test_a_dead_time_of_part_of_a_sample_is_predicted_through():
    controller = design(jobs.dead_time(23.4), cost=({"y": 1}, 0.1), price=0.01)
    response = simulate(controller, 300, setpoint=4, disturbances=0.5)
    assert controller.domain.polyhedron.H.shape[1] == 2
    assert response.success and response.outputs[0, -1] == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize("delay", [0, 3])
def test_inputs_under_way_that_are_rounded_do_not_stop_the_learning(delay):
    plant = lag(load=0.5, noise_bounds=0.01).with_rate_limits(0.3).with_delay(delay)
    running, x = design(plant, cost=(1, 0.1), price=0.01).start(), np.zeros(plant.nstates)
    for _ in range(200):
        if running.due(x.astype(np.float32), 1):
            u = running.step(x.astype(np.float32), 1).input
        x = plant.A @ x + plant.B @ u + plant.disturbance_matrix[:, 0] * 0.4
    assert running.disturbance == pytest.approx([0.4], abs=0.01)
    assert x[0] == pytest.approx(1, abs=0.02)


def test_nor_does_declared_noise_on_them():
    plant = stc.ConstrainedStateSpace(lag(load=0.5).with_delay(1), noise_bounds=0.01)
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, (2, 200))
    controller = design(plant, cost=(1, 0.1), price=0.01)
    response = simulate(controller, 200, disturbances=0.4, noise=noise)
    assert response.success and np.abs(response.outputs[0, -50:]).max() < 0.05
