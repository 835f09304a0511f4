"""The centre of `mpc`'s set, and the outputs that a set point asks for."""

import control as ct
import numpy as np
import pytest

import control_stc as stc
from control_stc.model.centre import centre_of
from control_stc.system import record_of

from ..plants import case, discrete, random_plant


def centre(plant, setpoint=None, **more):
    return centre_of(record_of(plant), setpoint, **more)


def cart(limits, **more):
    return discrete([[1, 1], [0, 1]], [[0.5], [1]], limits, 1, **more)


def test_an_admissible_set_point_is_the_centre_with_its_least_input():
    plant = stc.ConstrainedStateSpace(0.5, [[1, 2]], 1, 0, 1, input_constraints=1)
    found = centre(plant, 2)
    assert found.is_setpoint
    assert found.equilibrium.input == pytest.approx([0.2, 0.4])
    assert centre(plant, 2, R=np.diag([1, 4])).equilibrium.input == pytest.approx([0.5, 0.25])
    moved = stc.ConstrainedStateSpace(plant, operating_point=ct.OperatingPoint([2], [0.5, -0.5]))
    assert centre(moved, 2).equilibrium.input == pytest.approx([0.5, -0.5])


def test_a_throttle_and_a_brake_get_a_centre_with_both_pressed():
    found = centre(discrete(1, [[0.1, 0.1]], 10, ([0, -1], [0.5, 0])), 3)
    assert not found.is_setpoint
    assert np.concatenate(found.equilibrium[:2]) == pytest.approx([3, 0.25, -0.25])
    assert found.wanted[:1] == [3]


def test_a_heater_that_is_off_at_its_set_point_gets_a_centre_at_half_power():
    heater = discrete(0.9, 0.5, None, (0, 8), disturbance_matrix=0.1, disturbance_bounds=(21, 21))
    assert np.concatenate(centre(heater, 21).equilibrium) == pytest.approx([41, 4, 21])


def test_a_centre_stays_near_a_set_point_on_a_limit_however_far_the_other_limit_is():
    assert 1 < centre(cart(([0, -1], [1e6, 1]))).equilibrium.state[0] < 25
    assert centre(cart(([-1, -1], [1e6, 1]))).is_setpoint


def test_a_set_point_that_one_push_takes_over_a_limit_is_no_centre():
    assert centre(discrete(0.9, 1, 10, 5), 9.9).is_setpoint
    pushed = centre(discrete(0.9, 1, 10, 5, disturbance_bounds=0.5), 9.9)
    assert pushed.equilibrium.state < 9
    assert pushed.wanted[:1] == [9.9]


def test_outputs_that_the_set_point_leaves_free_are_nan():
    for setpoint in ({"y[0]": 2}, {"x[0]": 2}):
        assert centre(cart(5), setpoint).wanted[:2] == pytest.approx([2, np.nan], nan_ok=True)
    lags = stc.ConstrainedStateSpace(np.diag([0.5, 0.75]), [[1], [1]], [[0, 1]], 0, 1)
    assert centre(lags, {"x[0]": 2}).wanted[:1] == pytest.approx([4])


def test_the_tip_of_a_cone_gets_a_centre_inside_it():
    plant = case("pycvxset_rendezvous", disturbed=True)
    found = centre(plant)
    assert (plant.state_constraints.H @ found.equilibrium.state < plant.state_constraints.h).all()
    assert -600 < found.equilibrium.state[1] < -100
    assert not found.wanted[:2].any()


@pytest.mark.parametrize("seed", range(30))
def test_a_chosen_centre_is_a_strictly_admissible_equilibrium(seed):
    record = record_of(random_plant(seed, disturbance_bounds=(-0.05, 0.2)))
    state, held, _ = centre_of(record, {"x[0]": 50}).equilibrium
    assert record.A @ state + record.B @ held == pytest.approx(state)
    assert (record.joint_limits.H @ np.append(state, held) < record.joint_limits.h - 0.01).all()


def test_a_plant_that_cannot_rest_inside_its_limits_is_told_which():
    with pytest.raises(stc.DesignError, match=r"cannot rest.*the limit u\[0\] >= 0"):
        centre(discrete(1, 1, 5, (0, 1)))
