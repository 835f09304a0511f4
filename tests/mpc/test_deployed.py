"""What a run claims when it starts blind or meets an error, and set points that give inputs."""

import warnings

import control as ct
import numpy as np
import pytest

import control_stc as stc

from ..export.compiled import needs_compiler
from ..export.triggered import Firmware, live


def integrator(**more):
    limits = {"state_constraints": 5, "input_constraints": 1, "disturbance_bounds": 0.2}
    return stc.ConstrainedStateSpace(1, 1, 1, 0, 1, **limits | more)


def tank():
    return stc.ConstrainedStateSpace(
        0.9, 0.3, 1, 0, 1, state_constraints=(5, 20), input_constraints=(0, 10)
    )


@pytest.mark.parametrize("trigger", ["event", "self"])
@pytest.mark.parametrize("bad", [{"x": [np.nan]}, {"setpoint": np.nan}, {"x": [1, 2]}])
@pytest.mark.parametrize("call", ["due", "step"])
def test_an_error_ends_the_guarantee_until_the_next_decision(trigger, bad, call):
    running = integrator().mpc(trigger=trigger, robust_to=[]).start()
    running.step([4.0])
    assert running.guaranteed
    with pytest.raises(ValueError):
        getattr(running, call)(**{"x": [4.0]} | bad)
    assert not running.guaranteed
    running.due([3.0])
    assert not running.guaranteed
    running.step([3.0])
    assert running.guaranteed


def test_after_an_error_the_remembered_inputs_are_not_trusted_until_they_have_passed():
    running = tank().with_delay(4).mpc(setpoint=12, min_interval=1).start()
    running.step([12, 4, 4, 4, 4])
    with pytest.raises(ValueError, match="NaN"):
        running.due([np.nan])
    claims = []
    with pytest.warns(stc.GuaranteeWarning, match="guessed"):
        for _ in range(6):
            running.due([12])
            running.step([12])
            claims.append(running.guaranteed)
    assert claims == [False] * 3 + [True] * 3


@pytest.mark.parametrize(("delay", "rate"), [(4, None), (0, 0.5), (2, 0.5)])
def test_nothing_that_rests_on_a_guess_of_the_inputs_under_way_is_guaranteed(delay, rate):
    plant = tank().with_delay(delay) if delay else tank()
    plant = plant.with_rate_limits(rate) if rate else plant
    controller, past = plant.mpc(setpoint=12, min_interval=1), plant.nstates - 1
    running, claims = controller.start(), []
    with pytest.warns(UserWarning, match=f"guessed.*last {past} inputs") as caught:
        for _ in range(past + 1):
            running.due([12])
            running.step([12])
            claims.append(running.guaranteed)
    assert claims == [False] * past + [True] and len(caught) == 1
    with pytest.warns(UserWarning, match="guessed"):
        controller.decide([12])
    told = controller.start()
    told.step([12, *[4] * past])
    assert told.guaranteed


def test_the_block_makes_no_correction_for_a_bad_reading_and_says_so():
    block = integrator().with_observer(0.01, gain=0.8).mpc(setpoint=2, robust_to=[]).to_iosystem()
    state, level, messages = np.zeros(block.nstates), 0.0, []
    for k in range(80):
        reading = [np.nan if k == 1 else level]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            level += block.output(k, state, reading)[0] + 0.05
            state = block.dynamics(k, state, reading)
        messages += [(k, str(each.message)[:35]) for each in caught]
    assert messages == [(1, "no limit on the state is guaranteed")]
    assert np.isfinite(state).all() and level == pytest.approx(2, abs=0.2)


def two_inputs(**more):
    system = ct.ss(0.5, [[0.5, 0.5]], 1, 0, 1, inputs=["a", "b"], outputs="y", states="x")
    return stc.ConstrainedStateSpace(system, state_constraints=5, input_constraints=3, **more)


GIVEN = [ct.OperatingPoint([1], [2, -1], outputs=[1]), {"y": 1, "a": 2}, {"a": 2, "b": -1}]


@pytest.mark.parametrize("setpoint", [*GIVEN, {"x": 1, "b": -1}])
def test_the_inputs_of_a_designs_set_point_count(setpoint, tmp_path):
    controller = two_inputs().mpc(setpoint=setpoint, price=1e-4)
    stc.save(controller, tmp_path / "saved.json")
    for each in (controller, stc.load(tmp_path / "saved.json")):
        assert each.setpoint.inputs == pytest.approx([2, -1])
        for more in ({}, {"setpoint": 1}):
            response = each.simulate(np.arange(60), **more)
            assert response.inputs[:, -1] == pytest.approx([2, -1], abs=0.01)
    assert two_inputs().self_triggered(setpoint=setpoint).setpoint.inputs == pytest.approx([2, -1])


@needs_compiler
def test_they_count_in_c(tmp_path):
    controller = two_inputs().mpc(setpoint=GIVEN[0], cost=(1, 0.1), price=1e-4)
    firmware = Firmware(controller, tmp_path)
    for wanted, rest in (None, [2, -1]), (np.full((60, 1), 2.0), [2.5, -0.5]):
        life = live(controller, firmware.start(), [0], 60, setpoints=wanted)
        assert life.inputs[-1] == pytest.approx(rest, abs=0.01)


@pytest.mark.parametrize("setpoint", GIVEN[1:])
def test_the_inputs_of_a_runs_set_point_count(setpoint):
    controller = two_inputs().mpc(price=1e-4)
    response = controller.simulate(np.arange(60), setpoint=setpoint)
    assert response.inputs[:, -1] == pytest.approx([2, -1], abs=0.01)
    assert controller.decide([1], setpoint).input == pytest.approx([2, -1])
    response.plot()


def test_under_a_load_the_output_comes_first_and_then_the_named_input():
    plant = two_inputs(disturbance_bounds=0.2)
    # Two named inputs share the load, each in proportion to the square of its range, 5 and 4.
    shared = [2 - 0.2 * 25 / 41, -1 - 0.2 * 16 / 41]
    for setpoint, rest in (GIVEN[0], shared), (GIVEN[1], [2, -1.2]):
        controller = plant.mpc(setpoint=setpoint, cost=(1, 0.1), price=1e-5, robust_to=[])
        response = controller.simulate(np.arange(100), disturbances=0.1)
        assert response.inputs[:, -1] == pytest.approx(rest, abs=0.01)


def test_inputs_that_cannot_hold_the_outputs_are_refused():
    impossible = {"y": 1, "a": 2, "b": 2}
    with pytest.raises(stc.DesignError, match="no equilibrium"):
        two_inputs().mpc(setpoint=impossible)
    with pytest.raises(ValueError, match="no equilibrium"):
        two_inputs().mpc().decide([0], impossible)


@pytest.mark.parametrize("method", ["mpc", "online", "explicit", "predictive"])
def test_a_state_may_be_a_column(method):
    limits = {"state_constraints": 5, "input_constraints": 1}
    plant = stc.ConstrainedStateSpace([[1, 1], [0, 1]], [[0.5], [1]], [[1, 0]], 0, 1, **limits)
    controller = plant.mpc() if method == "mpc" else plant.self_triggered(method, min_interval=1)
    column = np.array([[1.0], [0.5]])
    assert controller.decide(column).input == controller.decide(column.ravel()).input
    if method == "mpc":
        running = plant.with_delay(1).mpc().start()
        running.step(np.vstack([column, [0]]))
        assert running.due(column) in (True, False) and running.step(column).input.shape == (1,)


def test_a_dict_of_measured_disturbances_may_mix_a_forecast_with_a_number():
    system = ct.ss(0.9, [[1, 1, 1]], 1, 0, 1, inputs=["u", "sun", "wind"])
    loads = ["sun", "wind"]
    controller = stc.ConstrainedStateSpace(
        system,
        state_constraints=5,
        input_constraints=1,
        disturbance_indices=loads,
        disturbance_bounds=0.2,
        measured_disturbances=loads,
    ).mpc(preview=3, robust_to=[])
    mixed = controller.decide([1], measured={"wind": 0.1, "sun": [0, 0.1, 0.2]})
    assert mixed.input == controller.decide([1], measured=[[0, 0.1, 0.2], [0.1] * 3]).input


def test_the_observer_is_kept_until_the_plant_is_edited():
    plant = integrator().with_observer(0.1, gain=0.5)
    assert plant.observer is plant.observer
    before = plant.observer.error_bounds[1]
    plant.disturbance_bounds = 0.4
    assert plant.observer.error_bounds[1] > before
    plant.B[0, 0] = 2
    assert plant.observer.update([0], [1], [0]) == [2]


def disturbed_tank(**more):
    limits = {"state_constraints": 5, "input_constraints": 1, "disturbance_bounds": 0.1}
    return stc.ConstrainedStateSpace(1, 1, 1, 0, 1, **limits | more)


@pytest.mark.filterwarnings("ignore::control_stc.GuaranteeWarning")
def test_a_wrong_guess_of_the_inputs_under_way_is_not_taken_for_a_load():
    running, level, under_way = (
        disturbed_tank().with_delay(3).mpc(robust_to=[]).start(),
        0.0,
        [0.5] * 3,
    )
    for _ in range(20):
        if running.due([level]):
            sent = running.step([level]).input[0]
        acting, *under_way = *under_way, sent
        level += acting
        assert running.disturbance == pytest.approx([0], abs=1e-9)


def test_a_decision_that_a_raised_warning_withholds_is_not_relied_on():
    running = disturbed_tank().with_delay(1).mpc(robust_to=[]).start()
    running.step([0, 0])
    with pytest.raises(stc.SetPointWarning):  # The tests raise every warning.
        running.step([0], setpoint=-50)
    assert not running.guaranteed and running.due([0])
    with pytest.warns(stc.GuaranteeWarning, match="guessed"):
        running.step([0])
    assert not running.guaranteed


def test_a_run_warns_of_the_designs_set_point_if_the_measured_load_leaves_it_out_of_reach():
    plant = disturbed_tank(measured_disturbances=[0])
    plant.A, plant.B = np.array([[0.9]]), np.array([[0.1]])
    plant.disturbance_bounds = 0.05
    running = plant.mpc(setpoint=3, robust_to=[]).start()
    with pytest.warns(stc.SetPointWarning, match="out of reach"):
        running.step([0], measured=[0])
