"""A transfer function becomes a state-space system with the same response, or is refused."""

import control as ct
import numpy as np
import pytest

import control_stc as stc
from control_stc.model import interface

SLOW = -1e-3 * np.logspace(-1, 1, 12)


def assert_same_response(system, points):
    plant = stc.ConstrainedStateSpace(system, input_constraints=1)
    wanted = system(points)
    # An entry of zero has the rounding of the largest one.
    np.testing.assert_allclose(plant(points), wanted, rtol=1e-6, atol=1e-12 * np.abs(wanted).max())


@pytest.mark.parametrize(
    "system",
    [
        ct.tf(np.prod(SLOW), np.poly(SLOW)),
        ct.tf(np.poly(1.3 * SLOW[::2]), np.poly(SLOW)),
        ct.tf(1, [1e-10, 1, 1]),
    ],
)
def test_a_plant_of_high_order_keeps_its_response(system):
    assert_same_response(system, 1j * np.logspace(-5, -2, 7))


@pytest.mark.parametrize("dt", [0, 0.01, 1])
@pytest.mark.parametrize("poles", [[0], [0, 0, 0], [-1, -1, -1], [0, -0.1, -0.1], [2j, -2j, 1]])
def test_integrators_and_repeated_poles_are_not_refused(poles, dt):
    part = ct.tf(1, np.poly(poles))
    part = part.sample(dt) * ct.tf(1, np.eye(1, 30)[0], dt) if dt else part
    assert_same_response(part, np.exp([0.3j, 1j]))
    assert_same_response(ct.combine_tf([[part, 0 * part], [2 * part, part]]), np.exp([0.3j, 1j]))


def test_a_matrix_of_slow_lags_keeps_its_response():
    first, second = (ct.tf(np.prod(poles), np.poly(poles)) for poles in (SLOW[:8], SLOW[4:]))
    system = ct.combine_tf([[first, 2 * second, 0], [3, -first, ct.tf([1, 2], [1, 1])]])
    assert_same_response(system, 1j * np.logspace(-5, -3, 5))


def test_a_conversion_that_stays_wrong_is_refused(monkeypatch):
    monkeypatch.setattr(interface, "_realisations", lambda system: [ct.ss(-1.001, 1, 1, 0)])
    with pytest.raises(ValueError, match="cannot be converted to state space accurately"):
        stc.ConstrainedStateSpace(ct.tf(1, [1, 1]))


def test_a_design_for_a_slow_plant_reaches_its_set_point_on_the_true_one():
    system = ct.tf(1e-24, np.poly([-1e-3] * 8))
    plant = stc.ConstrainedStateSpace(system, output_constraints=5, input_constraints=1)
    times = 2000 * np.arange(40)
    response = plant.sample(2000).mpc(max_interval=2).simulate(times, setpoint=0.5)
    true = ct.series(*[ct.ss(-1e-3, 1e-3, 1, 0) for _ in range(8)]).sample(2000)
    expected = ct.forced_response(true, times, response.inputs).outputs
    np.testing.assert_allclose(response.outputs, expected, atol=1e-8)
    assert expected[-1] == pytest.approx(0.5, abs=1e-3)


def test_a_simulated_transfer_function_keeps_its_response():
    lag = stc.ConstrainedStateSpace(ct.tf(1, [2e4, 1]), output_constraints=5, input_constraints=1)
    controller = lag.sample(2000).with_observer(0.01).mpc(max_interval=2)
    times, factors = 2000 * np.arange(20), [ct.ss(pole, -pole, 1, 0) for pole in SLOW]
    first, second = (
        controller.simulate(times, setpoint=0.5, plant=other)
        for other in (ct.tf(np.prod(SLOW), np.poly(SLOW)), ct.ss(ct.series(*factors), states=12))
    )
    np.testing.assert_allclose(first.outputs, second.outputs, atol=1e-6)
