"""Outside the domain nothing raises, the inputs keep their limits, and the loop heads back."""

import warnings

import numpy as np
import pytest

from .. import plants
from .designs import both_triggers, cart, design, lag, simulate

#: The benchmark plants that design quickly, and that their inputs can bring back from anywhere.
RETURNING = {
    "double integrator": lambda: plants.case("mpt3_double_integrator"),
    "ball on plate": lambda: plants.case("ball_on_plate"),
    "two masses": lambda: plants.masses(2),
    "cruise control": lambda: plants.everyday("cruise_control", nominal=True),
}


@both_triggers
@pytest.mark.parametrize("name", RETURNING)
def test_it_comes_back_from_beyond_the_boundary(name, trigger):
    plant = RETURNING[name]()
    controller = design(plant, trigger=trigger)
    for start in plants.states_at(controller.domain, [1.5]):
        with pytest.warns(UserWarning, match="outside") as caught:
            response = simulate(controller, 500, start)
        assert len(caught) == 1 and not response.success
        assert response.gauge[-1] < 0.2
        assert plant.input_constraints.contains(response.inputs.T).all()


@both_triggers
def test_a_run_warns_once_keeps_the_rates_and_regains_the_guarantee(trigger):
    plant = cart(load=0.02).with_rate_limits(0.3)
    running = design(plant, trigger=trigger).start()
    x, guaranteed = np.array([8.0, 3, 1]), []
    with pytest.warns(UserWarning, match="outside the controller's domain") as caught:
        for k in range(200):
            x[0] -= 9 * (k == 120)
            if running.due(x):
                u = running.step(x).input
            assert abs(u[0]) <= 1 and abs(u[0] - x[2]) <= 0.3 + 1e-9
            guaranteed.append(running.guaranteed)
            x = plant.A @ x + plant.B @ u
    assert len(caught) == 1 and abs(x[0]) < 0.2
    assert not guaranteed[0] and guaranteed[119] and not all(guaranteed[120:]) and guaranteed[-1]


@both_triggers
@pytest.mark.parametrize(
    "plant",
    [
        cart(load=0.2),
        lag(load=0.5),
        lag(1.05, 0.2, load=0.3),
        lag(load=0.5).with_delay(5),
        lag(load=0.5).with_rate_limits(0.2),
        lag(load=0.5).with_observer(0.01),
    ],
    ids=["cart", "lag", "unstable", "delayed", "rate limited", "observed"],
)
def test_a_load_of_three_times_its_bound_leaves_no_steady_error(plant, trigger):
    load = 3 * plant.disturbance_bounds.vertices.max()
    controller = design(plant, trigger=trigger, cost=(1, 0.1), price=0.01, max_interval=30)
    with pytest.warns(UserWarning):
        response = simulate(controller, 400, disturbances=load, setpoint=0.3)
    assert np.abs(response.outputs[0, -50:] - 0.3).max() < 0.02
    if trigger == "event":  # A sleeping sensor's holds are cut short by the declared margins.
        assert np.count_nonzero(response.transmissions >= 300) < 35


@both_triggers
def test_it_breaks_the_limits_as_little_as_it_can(trigger):
    """Full braking from a speed of 4 at 0 ends at 8. The cost alone would hardly brake."""
    controller = design(cart(), trigger=trigger, cost=(1e-3, 1), price=0.01)
    with pytest.warns(UserWarning, match="outside"):
        response = simulate(controller, 60, [0, 4])
    assert response.states[0].max() <= 8.1 and np.abs(response.states[0, 15:]).max() <= 5 + 1e-9


@both_triggers
def test_at_rest_outside_the_domain_transmissions_still_have_their_price(trigger):
    """The input cannot hold this load, so the state rests at 8 with the input on its limit."""
    controller = design(lag(load=0.5), trigger=trigger)
    with pytest.warns(UserWarning):
        response = simulate(controller, 300, disturbances=10)
    assert (response.inputs[0, 100:] == -2).all()
    assert np.count_nonzero(response.transmissions >= 100) <= 50


@both_triggers
@pytest.mark.parametrize(("delay", "glitch"), [(0, 50), (2, 1e6), (2, 1e300)])
def test_one_wild_measurement_is_forgotten(delay, glitch, trigger):
    plant = cart(load=0.05).with_delay(delay)
    running = design(plant, trigger=trigger, cost=(1, 0.1), price=0.01).start()
    x, sent, glitched = np.zeros(plant.nstates), [], False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for k in range(250):
            given = x[:2] + glitch * (k >= 30 and not glitched)
            if running.due(given):
                u, glitched = running.step(given).input, k >= 30
                sent.append(k)
            assert abs(u[0]) <= 1
            x = plant.A @ x + plant.B @ u + plant.disturbance_matrix[:, 0] * 0.03
    assert running.guaranteed and abs(x[0]) < 0.1 and sum(k >= 200 for k in sent) < 20
    assert running.disturbance == pytest.approx([0.03], abs=1e-3)


@both_triggers
@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_finite_number_raises(delay, trigger):
    running = design(cart(load=0.05).with_delay(delay), trigger=trigger).start()
    for value in (0, 1e-320, 1e10, -1e300, 1.7e308, -1.7e308, 0):
        for x, setpoint in [([value, value], 0), ([0, 0], value)]:
            running.due(x, setpoint)
            assert abs(running.step(x, setpoint).input[0]) <= 1


def test_the_estimate_may_pass_the_declared_bounds():
    running, x = design(lag(load=0.2)).start(), np.zeros(1)
    for _ in range(20):
        if running.due(x):
            u = running.step(x).input
        x = 0.9 * x + 0.1 * (u + 0.6)
    assert running.disturbance == pytest.approx([0.6], rel=0.01)


def test_recovery_does_not_pump_a_resonance():
    """A plan that hides its peak between its checked samples would do so anew at each decision."""
    controller = design(plants.case("dc_servo_elastic_shaft"))
    with pytest.warns(UserWarning, match="outside"):
        response = simulate(controller, 100, [0.022, -0.533, 2.29, 12.522])
    assert response.gauge[60:].max() <= 1
