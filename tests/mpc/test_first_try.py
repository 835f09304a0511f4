"""The defaults of `mpc` on examples that give it little more than a model and a cost."""

import control as ct
import numpy as np
import pytest

import control_stc as stc
from control_stc.lp import work

from ..benchmarks import first_try, rival
from ..export.compiled import needs_compiler
from ..export.triggered import Firmware, live
from ..plants import case, quietly


@pytest.mark.parametrize("seed", [0, 1, 22, 23, 34])
def test_each_kind_of_limits_comes_near_to_a_qp_with_few_transmissions(seed):
    example = first_try.example(seed)
    costs, shares = first_try.tried(example, first_try.designed(example)).T
    assert costs.max() <= 1.3 and shares.max() <= 1 / 3


def test_the_quadcopter_reaches_its_height():
    """The cost is that of OSQP's example, where a QP at every sample costs 28.0."""
    plant, Q = case("osqp_quadcopter"), np.diag([0, 0, 10, 10, 10, 10, 0, 0, 0, 5, 5, 5])
    controller = quietly(plant.mpc, cost=(Q, 0.1), tracked_outputs=[2])
    response = controller.simulate(np.arange(41) * plant.dt, setpoint=1)
    errors = response.states.T - np.eye(12)[2]
    assert np.sum(errors @ Q * errors) + 0.1 * np.sum(response.inputs**2) < 1.1 * 28
    assert len(response.transmissions) <= 8


def cart(limit):
    system = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
    limits = {"state_constraints": limit, "input_constraints": limit}
    return stc.ConstrainedStateSpace(system, **limits).sample(0.2)


def test_the_default_price_does_not_follow_an_idle_limit(tmp_path):
    wanted, runs, prices = np.repeat([1, 1.001, -5], 60), [], []
    for limit in (100, 1e6, None):
        stc.save(quietly(cart(limit).mpc, cost=(1, 0.1)), tmp_path / "saved.json")
        controller = stc.load(tmp_path / "saved.json")
        runs.append(controller.simulate(np.arange(180) * 0.2, setpoint=wanted))
        prices.append(controller.price)
    assert prices == pytest.approx([prices[0]] * 3, rel=1e-4)
    for response in runs:
        assert response.outputs == pytest.approx(runs[0].outputs, abs=1e-4)
        assert response.outputs[119] == pytest.approx(1.001, abs=1e-4)
        assert len(response.transmissions) < 30


@needs_compiler
@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_c_takes_its_price_from_each_transient_too(precision, tmp_path):
    controller, wanted = cart(100).mpc(cost=(1, 0.1)), np.repeat([[1], [1.05], [-5]], 60, axis=0)
    runs = Firmware(controller, tmp_path, precision).start(), controller.start()
    ours, expected = (live(controller, run, [0, 0], 180, setpoints=wanted) for run in runs)
    assert ours.transmissions == expected.transmissions
    assert ours.states == pytest.approx(expected.states, abs=1e-3)


@pytest.mark.parametrize("cost", [None, (1, 0.1)])
@pytest.mark.parametrize("limits", [{}, {"input_constraints": 1}])
def test_made_up_bounds_neither_shape_a_step_nor_replace_its_set_point(cost, limits):
    A, B = [[0, 1, 0], [0, 0, 1], [0, 0, -1]], [[0], [0], [1]]
    plant, runs = stc.ConstrainedStateSpace(A, B, [[1, 0, 0]], 0, **limits).sample(0.1), []
    for containing in (None, [[10, 0, 0]]):
        controller = quietly(plant.mpc, cost=cost, containing=containing)
        runs.append(controller.simulate(np.arange(300) * 0.1, setpoint=0.1).outputs)
    assert runs[0] == pytest.approx(runs[1], abs=0.01) and runs[1].max() < 0.11
    far = controller.simulate(np.arange(600) * 0.1, setpoint=50)
    assert far.success and far.outputs[-1] == pytest.approx(50, rel=0.02)


def test_containing_does_not_inflate_the_bounds_of_the_other_states():
    A, B = [[0, 1, 0], [0, 0, 1], [0, 0, -1]], [[0], [0], [1]]
    plant = stc.ConstrainedStateSpace(A, B, [[1, 0, 0]], 0).sample(0.1)
    region = quietly(plant.contractive_set, containing=[[10, 0, 0]])
    assert [10, 0, 0] in region and [0, 50, 0] not in region and [0, 0, 50] not in region


def test_the_default_hold_does_not_slow_a_rate_limited_input():
    plant = stc.ConstrainedStateSpace(0, 1, 1, 0, state_constraints=10, input_constraints=1)
    controller = plant.sample(0.05).with_rate_limits(0.02).mpc(cost=(1, 1), price=0.01)
    response = controller.simulate(np.arange(200) * 0.05, initial_state=[0, 0.3])
    assert controller.min_interval == 1 and response.outputs.max() < 0.12


def test_a_car_with_slow_steering_plans_its_whole_manoeuvre():
    limits = {"state_constraints": [20, 1], "input_constraints": 0.3}
    plant = stc.ConstrainedStateSpace([[0, 10], [0, 0]], [[0], [10 / 3]], [[1, 0]], 0, **limits)
    plant, start = plant.sample(0.02).with_rate_limits(0.02), np.array([3.0, 0, 0])
    response = plant.mpc(cost=(1, 1)).simulate(np.arange(200) * 0.02, initial_state=start)
    A, rows = np.column_stack([plant.A[:, :2], plant.B]), np.diag([1 / 20, 1, 1 / 0.3])
    rates = np.array([[50.0], [-50.0]])
    task = rival.Task(A, plant.B, np.eye(3), 1e-9 * np.eye(1), np.vstack([rows, -rows]), rates)
    best = rival.PeriodicMPC(task, 1, 200).run(start, np.zeros((200, 1)))[0]
    assert np.sum(response.states**2) < 1.1 * np.sum(best**2)


def test_a_slow_measured_load_takes_few_transmissions():
    """Send-on-delta with feedforward, tuned in hindsight, has a total of 20 a day."""
    room = stc.ConstrainedStateSpace(
        ct.ss(-1 / 360, [[0.35 / 360, 1 / 360]], 1, 0, inputs=["valve", "outdoors"]),
        state_constraints=(0, 40),
        input_constraints=(0, 100),
        disturbance_indices=["outdoors"],
        disturbance_bounds=(-10, 15),
        measured_disturbances=["outdoors"],
    ).sample(0.5)
    controller = room.mpc(cost=(1, 1e-4), price=1, min_interval=20, setpoint=21)
    times = np.arange(2 * 2880) * 0.5
    outdoors = -3.4 + 4 * np.sin(2 * np.pi * times / 1440)
    response = controller.simulate(times, initial_state=21, disturbances=outdoors)
    spare = response.inputs - (21 - outdoors) / 0.35
    cost = np.sum((response.outputs - 21) ** 2) + 1e-4 * np.sum(spare**2)
    assert (cost + len(response.transmissions)) / 2 < 22


def cart_and_pole(share):
    A = [[0, 1, 0, 0], [0, -10, 9.81, 0], [0, 0, 0, 1], [0, -20, 39.24, 0]]
    system = ct.ss(A, [[0], [100], [0], [200]], np.eye(4)[::2], 0).sample(0.01)
    pushes = list(share * np.array([0, 0.05, 0, 0.005]))
    limits = {"state_constraints": 100, "input_constraints": 2, "disturbance_bounds": pushes}
    return stc.ConstrainedStateSpace(system, **limits).with_observer([0.1 * share, 0.01 * share])


def test_the_default_gain_is_slower_only_where_the_first_leaves_no_room():
    roomy, tight = cart_and_pole(0.3), cart_and_pole(1)
    assert roomy.observer.gain == pytest.approx(cart_and_pole(0.15).observer.gain, rel=0.3)
    assert np.abs(tight.observer.gain).max() < 0.7 * np.abs(roomy.observer.gain).max()
    assert np.zeros(4) in tight.mpc(robust_to=[]).domain


def test_a_refusal_stays_within_its_work():
    plant = cart_and_pole(3)
    with work.budget(1000):
        with pytest.raises(stc.DesignError, match="too large"):
            plant.mpc()
        spent = 1000 - work.work_left() / work.YARDSTICK
    assert spent < 150
