"""Controllers with a fixed rate, or with free transmissions, keep the guarantee."""

import numpy as np
import pytest

from .. import plants
from .worst_case import WorstCase

DESIGNS = {
    "reactor": lambda: plants.reactor().self_triggered(domain=plants.reactor_set(), max_interval=1),
    "robust": lambda: plants.reactor(disturbance_bounds=0.01).self_triggered(max_interval=1),
    "longer": lambda: plants.double_integrator(noise_bounds=0.01).self_triggered(
        min_interval=3, max_interval=3, setpoint=[1, 0], exponential=True
    ),
    **{
        f"random {seed}": lambda seed=seed: plants.random_plant(seed).self_triggered(max_interval=1)
        for seed in range(6)
    },
}


@pytest.mark.parametrize("name", DESIGNS)
def test_an_online_controller_with_one_interval(name):
    WorstCase(DESIGNS[name]()).check()


@pytest.mark.parametrize("name", DESIGNS)
def test_a_predictive_controller_with_no_price(name):
    online = DESIGNS[name]()
    controller = online.plant.self_triggered("predictive", domain=online.domain, price=0)
    # Naming the design's own set point changes nothing.
    rest = controller.setpoint.outputs
    for state in plants.states_at(controller.domain, [*np.linspace(0.01, 0.999, 10), 1e-6]):
        decision, named = controller.decide(state), controller.decide(state, rest)
        np.testing.assert_allclose(decision.input, named.input, rtol=1e-7, atol=1e-9)
        assert decision[1:] == pytest.approx(named[1:], abs=1e-7)
    WorstCase(controller).check()
