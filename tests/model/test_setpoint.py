"""The equilibrium behind a set point, in the user's own units."""

import control as ct
import numpy as np
import pytest

import control_stc as stc
from control_stc.model.setpoint import equilibrium
from control_stc.system import record_of

from ..plants import discrete, double_integrator, in_units, random_plant


def tank(pump=(0, 10), gains=0.2):
    """At rest, the level is ten times the inflow."""
    water = ct.ss(-0.1, gains, 1, 0, states="level", outputs="level", input_prefix="pump")
    plant = stc.ConstrainedStateSpace(water, state_constraints=(0, 20), input_constraints=pump)
    return plant.sample(1)


def rest(plant, setpoint):
    return np.concatenate(equilibrium(record_of(plant), setpoint)[:2])


@pytest.mark.parametrize("method", ["online", "explicit"])
@pytest.mark.parametrize("start", [0, 20])
def test_the_tank_is_regulated_with_no_shifting(method, start):
    controller = tank().self_triggered(method, setpoint=12)
    point = controller.setpoint
    assert isinstance(point, ct.OperatingPoint)
    assert np.hstack([point.states, point.inputs, point.outputs]) == pytest.approx([12, 6, 12])
    assert controller.domain.gauge([[12], [16], [6]]) == pytest.approx([0, 0.5, 0.5])
    response = controller.simulate(X0=start)
    assert response.success
    assert response.outputs[-1] == pytest.approx(12, abs=0.012)


def test_a_controller_inherits_the_set_point_of_its_domain():
    region = tank().contractive_set(setpoint=12)
    for same in (None, [12], region.setpoint):
        controller = tank().self_triggered(domain=region, setpoint=same)
        assert controller.setpoint.inputs == pytest.approx([6])
    with pytest.raises(ValueError, match="set ?point"):
        tank().self_triggered(domain=region, setpoint=10)


def test_an_operating_point_loses_its_root_finders_error():
    plant = tank()
    level, pump = rest(plant, ct.OperatingPoint([12 + 1e-7], [6]))
    assert level == pytest.approx(2 * pump, rel=1e-14) and level == pytest.approx(12)
    found = ct.find_operating_point(plant, [10], [5], outputs=[12])
    assert rest(plant, found) == pytest.approx([12, 6])


def test_inputs_under_way_rest_at_the_input():
    assert rest(tank().with_delay(2), 12) == pytest.approx([12, 6, 6, 6])


def test_more_outputs_than_inputs_must_agree_with_an_equilibrium():
    assert rest(double_integrator(), [3, 0]) == pytest.approx([3, 0, 0])
    with pytest.raises(stc.DesignError, match=r"no equilibrium.* y\[0\] = 3, y\[1\] = 0"):
        rest(double_integrator(), [3, 1])


def test_feedthrough_counts_in_the_outputs():
    plant = stc.ConstrainedStateSpace(0.5, 1, 1, 1, 1, state_constraints=5, input_constraints=5)
    assert rest(plant, 3) == pytest.approx([2, 1])


def test_among_many_equilibria_the_deepest_is_taken():
    # The two pumps must add up to 6, and the smallest such pair, (3, 3), breaks a limit.
    assert rest(tank((0, [2, 10]), [[0.2, 0.2]]), 12) == pytest.approx([12, 1, 5])
    assert rest(tank((0, [2, 6]), [[0.2, 0.2]]), 12) == pytest.approx([12, 1.5, 4.5])
    level, *pumps = rest(tank((0, None), [[0.2, -0.2]]), 12)
    assert min(pumps) > 0 and pumps[0] - pumps[1] == pytest.approx(6)


@pytest.mark.parametrize("seed", range(12))
def test_units_do_not_change_the_equilibrium(seed):
    plant, rng = random_plant(seed), np.random.default_rng(seed)
    state = np.linalg.solve(np.eye(plant.nstates) - plant.A, plant.B.sum(axis=1) / 100)
    point = rest(plant, state)
    assert plant.A @ state + plant.B @ point[plant.nstates :] == pytest.approx(state)
    states, inputs = (10 ** rng.uniform(-9, 9, size) for size in plant.B.shape)
    scaled = rest(in_units(plant, states, inputs), states * state)
    assert scaled / np.append(states, inputs) == pytest.approx(point, abs=1e-8)


@pytest.mark.parametrize(
    "plant, setpoint, error, message",
    [
        (tank(), None, stc.DesignError, "origin is on the limit level >= 0.*setpoint"),
        (tank((0, 20)), 20, stc.DesignError, "on the limit level <= 20"),
        (tank((0, 20)), 25, stc.DesignError, "outside the limit level <= 20"),
        (tank((0, 6)), 12, stc.DesignError, r"on the limit pump\[0\] <= 6"),
        (tank((0, 5)), 12, stc.DesignError, r"outside the limit pump\[0\] <= 5"),
        (tank(), ct.OperatingPoint([12], [5]), stc.DesignError, "no equilibrium.*level changes"),
        (discrete(0.5, 0, 5, 1), 1, stc.DesignError, "no equilibrium"),
        (tank(), [12, 6], ct.ControlDimension, r"each output \['level'\]"),
        (tank(), np.nan, ValueError, "setpoint contains NaN"),
    ],
)
def test_bad_set_points(plant, setpoint, error, message):
    with pytest.raises(error, match=message):
        plant.self_triggered(setpoint=setpoint)
