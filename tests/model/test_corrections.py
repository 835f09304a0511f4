"""Answers that users found wrong, and advice that must work when it is followed."""

import re
import warnings

import control as ct
import numpy as np
import pytest

import control_stc as stc

from ..plants import discrete, quietly


def heater(dt, weather=21):
    return stc.ConstrainedStateSpace(
        -0.2, 1, 1, 0, input_constraints=(0, 8), state_constraints=(-50, 90),
        disturbance_matrix=0.2, disturbance_bounds=(weather, weather),
    ).sample(dt)  # fmt: skip


@pytest.mark.parametrize("dt", [0.01, 1 / 12, 0.1, 0.3, 1, 7])
@pytest.mark.parametrize("weather", [21, 20.7, 0.3])
def test_a_heater_that_would_rest_at_zero_warns_of_the_weather_it_is_designed_for(dt, weather):
    words = rf"w\[0\] = {weather}, since.* on the limit u\[0\] >= 0.*u\[0\] = {weather / 5:g} .*mpc"
    with pytest.warns(UserWarning, match=words):
        heater(dt, weather).contractive_set(0.9999, setpoint=weather)


def test_the_warning_about_the_heater_names_a_controller_that_holds_its_set_point():
    with pytest.warns(UserWarning, match="which simulate takes too.*plant.mpc"):
        heater(1).self_triggered(setpoint=21, ultimate_bound=0.5)
    response = heater(1).mpc(setpoint=21, price=0).simulate(np.arange(100), initial_state=18)
    assert (response.outputs[-1], response.inputs[-1]) == pytest.approx((21, 0), abs=1e-6)


def test_a_small_resting_input_is_still_inside_its_limit():
    region = quietly(heater(1).contractive_set, setpoint=21.00001)
    assert region.setpoint.inputs == pytest.approx([2e-6])


@pytest.mark.parametrize(
    ("A", "B", "C", "E"),
    [
        (0, 1, 1, 1),
        ([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], [0, 1]),
        (np.diag([1e-6, 0.9]), np.eye(2), np.eye(2), np.diag([1, 0.1])),
    ],
)
def test_the_default_observer_shows_a_load_on_a_plant_with_no_memory(A, B, C, E):
    limits = {"state_constraints": 2, "input_constraints": 2, "disturbance_bounds": 0.1}
    plant = stc.ConstrainedStateSpace(A, B, C, 0, 1, disturbance_matrix=E, **limits)
    design = plant.with_observer(0.01).self_triggered
    controller = quietly(design, "predictive", offset_free=True, setpoint=0.8)
    response = controller.simulate(np.arange(400), initial_state=0, disturbances=0.1)
    assert response.outputs[..., -1] == pytest.approx(0.8, abs=1e-6)
    blind = plant.with_observer(0.01, gain=0 * plant.C.T)
    with pytest.warns(UserWarning, match="its offset remains"):
        blind.self_triggered("predictive", offset_free=True, setpoint=0.8, ultimate_bound=1)


@pytest.mark.parametrize("first", [0.45, 0.5, 0.6, 0.75, 0.9])
def test_a_large_first_error_gets_a_gain_that_has_a_set(first):
    plant = discrete(0.9, 0.1, 1, 1, disturbance_bounds=0.01)
    observed = plant.with_observer(0.01, initial_error_bounds=first)
    assert observed.observer.gain < 0.2
    assert quietly(observed.contractive_set).gauge([0.05]) < 1


def suggested(plant, setpoint):
    with pytest.raises(stc.DesignError, match="is no equilibrium") as refusal:
        plant.contractive_set(setpoint=setpoint)
    return {name: float(x) for name, x in re.findall(r"(\S+) = (\S+?)[,.] ", str(refusal.value))}


def test_the_set_point_that_is_suggested_for_two_lags_works():
    lags = ct.ss(np.diag([-0.1, -0.25]), [[0.2], [1.3]], np.eye(2), 0)
    plant = stc.ConstrainedStateSpace(lags, input_constraints=30).sample(1)
    values = list(suggested(plant, [5, 0]).values())
    region = quietly(plant.contractive_set, setpoint=values)
    assert region.setpoint.outputs == pytest.approx(values, rel=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_every_suggested_set_point_works_as_printed(seed):
    rng = np.random.default_rng(seed)
    n, units = rng.integers(2, 4), 10.0 ** rng.integers(-3, 4, 3)
    A, B = np.diag(rng.uniform(0.3, 0.95, n)), rng.normal(size=(n, 1)) * units[:n, None]
    more = {"state_constraints": list(8 * units[:n])} if seed % 2 else {}
    if seed % 3 == 0:
        more |= {"disturbance_matrix": B, "disturbance_bounds": (0.1, 0.11)}
    if seed % 5 == 0:
        more |= {"operating_point": ct.OperatingPoint(rng.normal(size=n) * units[:n], [0.2])}
    plant = stc.ConstrainedStateSpace(A, B, np.eye(n), 0, 1, input_constraints=(-1, 3), **more)
    plant = plant.with_delay(seed % 4 // 3)
    values = suggested(plant, rng.normal(size=n) * units[:n] * 10 ** rng.uniform(-1, 2))
    assert len(values) == n
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for setpoint in (values, list(values.values())):
            found = plant.contractive_set(1, setpoint=setpoint).setpoint.outputs
            assert found / units[:n] == pytest.approx(list(values.values()) / units[:n], abs=1e-4)


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize("method", ["hybr", "lm"])
def test_the_last_iterate_of_a_failed_root_finder_is_no_operating_point(dt, method):
    def update(t, x, u, params):
        rate = u - 0.5 - 0.1 * (x - 1) ** 2
        return x + dt * rate if dt else rate

    def plant_at(held):
        system = ct.nlsys(update, None, states=1, inputs=1, outputs=1, dt=dt)
        point = ct.find_operating_point(system, [3], [held], return_result=True, root_method=method)
        linear = ct.linearize(system, point.states, point.inputs)
        return stc.ConstrainedStateSpace(linear, operating_point=point, state_constraints=(-5, 5))

    with pytest.raises(ValueError, match=r"no equilibrium.*residual of 0\.0*1"):
        plant_at(0.4)
    assert plant_at(0.6).operating_point.states == pytest.approx([2])


def test_a_root_counts_whatever_the_root_finder_says_of_it():
    system = ct.nlsys(lambda t, x, u, params: u - x, None, states=1, inputs=1, outputs=1)
    point = ct.find_operating_point(system, [1], [0], return_result=True)
    point.result.success, point.result.fun = False, np.array([1e-17])
    plant = stc.ConstrainedStateSpace(-1, 1, 1, 0, operating_point=point)
    assert plant.operating_point.states == pytest.approx([0])
