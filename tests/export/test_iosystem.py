"""The block, inside python-control's own interconnections, against `simulate`."""

import control as ct
import numpy as np
import pytest

import control_stc as stc

from .. import plants


def closed_loop(controller):
    """The plant with its states as outputs, and inputs w and v for a push and for noise."""
    plant, block = controller.plant, controller.to_iosystem("controller")
    n, m, states = plant.nstates, plant.ninputs, plant.state_labels
    outside = [f"{kind}[{index}]" for kind in "wv" for index in range(n)]
    linear = ct.ss(
        plant.A,
        np.hstack([plant.B, np.eye(n), np.zeros((n, n))]),
        np.eye(n),
        np.hstack([np.zeros((n, m + n)), np.eye(n)]),
        plant.dt,
        inputs=plant.input_labels + outside,
        outputs=states,
        name="plant",
    )
    return ct.interconnect(
        [linear, block], inplist=outside, outlist=[*plant.input_labels, "transmit"]
    )


def assert_equals_simulate(controller, start, pushes, noise, tolerance=1e-9):
    plant, timepts = controller.plant, np.arange(pushes.shape[1]) * controller.plant.dt
    into_states = (
        np.eye(plant.nstates) if plant.disturbance_matrix is None else plant.disturbance_matrix
    )
    expected = controller.simulate(
        timepts, 0, start, disturbances=pushes, noise=noise, squeeze=False
    )
    outside = np.vstack([into_states @ pushes, noise])
    response = ct.input_output_response(closed_loop(controller), timepts, outside, [start, 0])
    assert np.flatnonzero(response.outputs[-1]).tolist() == expected.transmissions.tolist()
    np.testing.assert_allclose(response.outputs[:-1], expected.inputs, rtol=0, atol=tolerance)
    np.testing.assert_allclose(response.states[: plant.nstates], expected.x, rtol=0, atol=tolerance)


@pytest.mark.parametrize("method", ["online", "explicit"])
def test_the_reactor_loop_equals_simulate(method):
    controller = plants.reactor().self_triggered(method, domain=plants.reactor_set())
    assert_equals_simulate(controller, plants.X0, *np.zeros((2, 4, 101)))


@pytest.mark.parametrize("method", ["online", "explicit"])
def test_so_does_a_robust_delayed_loop_with_a_set_point(method):
    plant = plants.double_integrator(disturbance_bounds=0.01, noise_bounds=0.002).with_delay(1)
    controller = plant.self_triggered(method, contraction=0.95, setpoint=[1.5, 0])
    rng = np.random.default_rng(0)
    noise = rng.uniform(-0.002, 0.002, (3, 60)) * [[1], [1], [0]]
    assert_equals_simulate(controller, [-3, 0.5, 0], rng.uniform(-0.01, 0.01, (2, 60)), noise)


@pytest.mark.parametrize("method", ["online", "explicit"])
@pytest.mark.filterwarnings("ignore:the simulated disturbances")
def test_so_does_a_loop_that_is_pushed_out_of_the_domain(method):
    controller = plants.double_integrator().self_triggered(method, max_interval=3)
    pushes = np.zeros((2, 30))
    pushes[0, 5] = 9
    with pytest.warns(UserWarning, match="outside the domain"):
        assert_equals_simulate(controller, [1, 0], pushes, 0 * pushes)


def test_labels_and_timebase():
    names = {"states": ["level"], "inputs": ["flow"]}
    for dt in (0.25, True):
        plant = plants.discrete(1, 1, 5, 1, dt)
        plant = stc.ConstrainedStateSpace(plant, **names)
        block = plant.self_triggered(max_interval=2).to_iosystem("valve")
        assert isinstance(block, ct.NonlinearIOSystem)
        assert (block.input_labels, block.output_labels) == (["level"], ["flow", "transmit"])
        assert (block.name, block.dt, type(block.dt)) == ("valve", dt, type(dt))


def test_an_input_named_transmit_is_refused():
    plant = stc.ConstrainedStateSpace(plants.discrete(1, 1, 5, 1), inputs=["transmit"])
    with pytest.raises(ValueError, match="rename that input"):
        plant.self_triggered(max_interval=2).to_iosystem()


@pytest.mark.parametrize("method", ["online", "explicit"])
@pytest.mark.parametrize("value", [0, 1e-300, 6, -1e300, 1.7e308, np.inf, np.nan])
def test_it_transmits_at_once_and_never_raises(method, value):
    block = plants.double_integrator().self_triggered(method, max_interval=4).to_iosystem()
    held, transmit = block.output(0, [0, 0], [value, value])
    assert transmit == 1 and abs(held) <= 1
    assert block.dynamics(0, [0, 0], [value, value]).tolist() == [3 * (abs(value) < 1), held]


def test_it_is_a_pure_function_that_ignores_the_state_while_it_waits():
    block = plants.double_integrator().self_triggered(max_interval=4).to_iosystem()
    first = block.output(0, [0, 0], [3, 0])
    kept = first.copy()
    first[:] = 99
    assert block.output(0, [2, 0.25], [np.nan, 1]).tolist() == [0.25, 0]
    assert block.dynamics(0, [2, 0.25], [np.nan, 1]).tolist() == [1, 0.25]
    assert block.output(7, [0, 0], [3, 0]).tolist() == kept.tolist()
