"""Outside the domain nothing raises, the inputs keep their limits, and the loop heads back."""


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
    for start in plants.states_at(controller.domain, [1.5, 1.5]):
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
def test_it_breaks_the_limits_as_little_as_it_can(trigger):
    """Full braking from a speed of 4 at 0 ends at 8. The cost alone would hardly brake."""
    controller = design(cart(), trigger=trigger, cost=(1e-3, 1), price=0.01)
    with pytest.warns(UserWarning, match="outside"):
        response = simulate(controller, 60, [0, 4])
    assert response.states[0].max() <= 8.1 and np.abs(response.states[0, 15:]).max() <= 5 + 1e-9


def test_the_estimate_may_pass_the_declared_bounds():
    running, x = design(lag(load=0.2)).start(), np.zeros(1)
    for _ in range(20):
        if running.due(x):
            u = running.step(x).input
        x = 0.9 * x + 0.1 * (u + 0.6)
    assert running.disturbance == pytest.approx([0.6])
