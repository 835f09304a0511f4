"""Periodic controllers decide by their quick routes as they would with the solver."""

import pickle

import numpy as np
import pytest

from .. import plants
from .worst_case import Opponent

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
def test_decisions_are_those_of_the_solver(name):
    controller = DESIGNS[name]()
    copy = pickle.loads(pickle.dumps(controller))
    gauges = [*np.linspace(0.01, 1, 60), *[1] * 20, 1e-9]
    for state in plants.states_at(controller.domain, gauges):
        decision, (solved,) = controller.decide(state), controller.candidates(state)
        np.testing.assert_allclose(decision.input, solved.input, rtol=1e-7, atol=1e-9)
        assert decision[1:] == pytest.approx(solved[1:], abs=1e-9)
        np.testing.assert_array_equal(copy.decide(state).input, decision.input)
    Opponent(controller).check()


@pytest.mark.parametrize("name", DESIGNS)
def test_the_predictive_controllers_are_those_of_its_search(name):
    online = DESIGNS[name]()
    controller = online.plant.self_triggered("predictive", domain=online.domain, price=0)
    # Only the design's own set point takes the quick route, and not the same one by its values.
    rest = controller.setpoint.outputs
    for state in plants.states_at(controller.domain, [*np.linspace(0.01, 0.999, 60), 1e-6]):
        decision, searched = controller.decide(state), controller.decide(state, rest)
        np.testing.assert_allclose(decision.input, searched.input, rtol=1e-7, atol=1e-9)
        assert decision[1:] == pytest.approx(searched[1:], abs=1e-7)
    Opponent(controller).check()
