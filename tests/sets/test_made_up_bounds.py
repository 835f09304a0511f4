"""The bounds that a design makes up hold all that a stable state can reach."""

import control as ct
import numpy as np
import pytest

import control_stc as stc

from ..plants import discrete, sampled


def heater(**more):
    """160 T' = 23 - T + 0.4 Q with 0 <= Q <= 100, which can hold T anywhere from 23 to 63."""
    point = ct.OperatingPoint([23.0], [0.0], outputs=[23.0])
    limits = {"input_constraints": (0, 100), "operating_point": point}
    return stc.ConstrainedStateSpace(-1 / 160, 0.4 / 160, 1, 0, **limits | more).sample(1)


def designs(plant):
    return {"predictive": lambda **k: plant.self_triggered("predictive", **k), "mpc": plant.mpc}


@pytest.mark.parametrize("name", ["predictive", "mpc"])
@pytest.mark.parametrize(("centre", "start", "goal"), [(30, 30, 40), (40, 23, 40), (30, 23, 60)])
def test_a_heater_starts_cold_and_goes_wherever_its_input_can_hold_it(name, centre, start, goal):
    controller = designs(heater())[name](setpoint=centre)
    response = controller.simulate(np.arange(1500), initial_state=[start], setpoint=goal)
    assert response.success and response.outputs[-1] == pytest.approx(goal, abs=0.1)


@pytest.mark.parametrize("kind", ["exact", "lifted", "vertices"])
def test_the_starts_of_the_narrower_bounds_stay_accepted(kind):
    """Release 0.2.0 accepts 21.144 to 38.856, the reach of 50 samples either way."""
    region = heater().contractive_set(method=kind, setpoint=30, min_interval=4)
    assert region.contains([[21.144], [38.856], [62.9]]).all()


def test_the_disturbance_and_the_noise_count_toward_the_reach():
    plant = heater(disturbance_bounds=5, disturbance_matrix=[[1 / 160]], noise_bounds=0.1)
    region = plant.contractive_set(setpoint=40, min_interval=8, ultimate_bound=1)
    assert region.contains([[23 - 5.1], [63 + 5.1]]).all()


@pytest.mark.parametrize("kind", ["auto", "lifted"])
def test_a_resonance_reaches_further_than_any_constant_input(kind):
    plant = sampled([[0, 1], [-1, -0.02]], [[0], [1]], None, 1, 0.5)
    region, x = plant.contractive_set(0.9999, method=kind), np.zeros(2)
    for _ in range(2000):
        x = plant.A @ x + plant.B[:, 0] * (np.sign(x[1]) or 1)
    assert np.linalg.norm(x) > 55 and x in region


def test_only_the_states_that_do_not_settle_are_warned_of():
    plant = discrete(np.diag([0.999, 1]), np.diag([0.001, 1000]), None, 1)
    with pytest.warns(UserWarning, match=r"within \S+ <= x\[1\] <= \S+\. ") as caught:
        region = plant.contractive_set(0.9999)
    assert len(caught) == 1 and [0.99, 0] in region
