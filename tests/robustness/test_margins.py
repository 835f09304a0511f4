"""`margins` against simulations on other plants, and against loops that are worked out by hand."""

import math
import warnings

import control as ct
import numpy as np
import pytest

import control_stc as stc

from ..plants import quietly


def cart(gain=1.0, late=0, observed=False, disturbed=True, delay=0.0):
    """A damped mass. `late` adds whole samples to its dead time."""
    names = {"states": ["place", "speed"], "inputs": ["force"], "outputs": ["place"]}
    load = {"disturbance_matrix": [[0], [1]], "disturbance_bounds": 0.05} if disturbed else {}
    plant = stc.ConstrainedStateSpace(
        ct.ss([[0, 1], [0, -0.5]], [[0], [gain]], [[1, 0]], 0, **names),
        state_constraints=5,
        input_constraints=2,
        **load,
    ).sample(0.2, delay=delay + 0.2 * late)
    return plant.with_observer(0.002) if observed else plant


def settles(controller, actual, samples=1500):
    """Tell whether a small push dies out, by comparing the end of a run with its middle."""
    push = np.zeros((controller.plant.ninputs, samples))
    push[:, 30] = 1e-7
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        run = controller.simulate(
            np.arange(samples) * controller.plant.dt, inputs=push, plant=actual, squeeze=False
        )
    swings = np.ptp(run.inputs.reshape(-1, 3, samples // 3), axis=2).max(axis=0)
    return swings[2] < 0.7 * swings[1] + 1e-15 and swings[2] < 1e-5


# The listed gains are large enough to need an estimate with a fixed memory, which is linear.
SLOWED = {"trigger": "self", "max_interval": 3, "price": 10}
LOOPS = {
    "exact model": ({"disturbed": False}, SLOWED),
    "predictor": ({"disturbed": False, "delay": 1.1}, SLOWED),
    "load": ({}, SLOWED | {"robust_to": [cart(1.9)]}),
    "observer": ({"observed": True}, SLOWED | {"robust_to": [cart(2.5)]}),
    "event": (
        {"observed": True, "delay": 0.5},
        {"max_interval": 3, "min_interval": 3, "robust_to": [cart(2.2, delay=0.5)]},
    ),
    "predictive": ({"disturbed": False}, {"method": "predictive", "max_interval": 3, "price": 10}),
    "predictive with a load": (
        {"observed": True, "delay": 0.2},
        {"method": "predictive", "offset_free": True, "ultimate_bound": 1, "price": 0},
    ),
}


@pytest.mark.parametrize("name", LOOPS)
def test_the_loop_settles_just_inside_each_margin_and_not_just_outside(name):
    declared, options = LOOPS[name]
    plant = cart(**declared)
    design = plant.self_triggered if "method" in options else plant.mpc
    fixed = {} if "method" in options else {"learn_gains": False}
    controller = quietly(design, cost=({"place": 1}, 0.1), **options, **fixed)
    least, greatest, delay = controller.margins()["force"]
    assert settles(controller, cart(0.98 * greatest, **declared))
    assert not settles(controller, cart(1.02 * greatest, **declared))
    assert settles(controller, cart(late=delay, **declared))
    assert not settles(controller, cart(late=delay + 1, **declared))
    if least > 0.1:
        assert settles(controller, cart(1.1 * least, **declared))
        assert not settles(controller, cart(0.9 * least, **declared))


def test_a_loop_whose_estimate_adapts_settles_inside_its_margins():
    controller = cart(observed=True).mpc(cost=({"place": 1}, 0.1), robust_to=[], **SLOWED)
    _, greatest, delay = controller.margins()["force"]
    assert settles(controller, cart(0.98 * greatest)) and settles(controller, cart(late=delay))


def test_an_event_trigger_that_rests_for_long_has_the_delay_margin_of_its_busiest_loop():
    def process(delay):
        lags = ct.tf([[[0.8], [1]]], [[[300, 65, 1], [60, 1]]], inputs=["valve", "feed"])
        limits = {"disturbance_bounds": 5, "input_constraints": 40, "output_constraints": 25}
        plant = stc.ConstrainedStateSpace(lags, disturbance_indices=["feed"], **limits)
        return plant.sample(2, delay=delay)

    def sent(late):
        actual = process(17 + 2 * late)
        run = quietly(controller.simulate, np.arange(500) * 2.0, setpoint=15, plant=actual)
        return np.count_nonzero(run.transmissions > 300)

    controller = process(17).with_observer(0.3).mpc()
    delay = controller.margins()["valve"].delay
    assert sent(delay) < 10 and sent(delay + 4) > 50


def test_the_margins_of_an_unstable_first_order_loop_are_those_of_its_pole():
    plant = stc.ConstrainedStateSpace(1.2, 1, 1, 0, 1, state_constraints=1, input_constraints=1)
    gain = ct.dlqr(1.2, 1, 1, 5)[0].item()
    least, greatest, delay = plant.mpc(cost=(1, 5), price=0).margins()["u[0]"]
    assert (least, greatest) == pytest.approx((0.2 / gain, 2.2 / gain), rel=1e-4)
    radii = [np.abs(np.roots([1, -1.2, *[0] * late, gain])).max() for late in range(10)]
    assert delay == np.argmax(np.array(radii) > 1) > 0


def test_each_input_has_margins_of_its_own_and_they_print_as_a_table():
    system = ct.ss(np.diag([1.2, 0.2]), np.eye(2), np.eye(2), 0, 1, inputs=["steam", "water"])
    plant = stc.ConstrainedStateSpace(system, state_constraints=1, input_constraints=1)
    margins = plant.mpc(cost=(1, 5), price=10, max_interval=8, trigger="self").margins()
    assert isinstance(margins, stc.Margins) and 0 < margins["steam"].least_gain < 1
    assert (margins["water"].least_gain, margins["water"].delay) == (0, math.inf)
    header, steam, water = str(margins).splitlines()
    assert "greatest gain" in header and steam.startswith("steam") and water.endswith("inf")


def test_loads_that_cannot_be_told_apart_do_not_look_like_instability():
    for noise in (None, 0.01):
        plant = stc.ConstrainedStateSpace(
            ct.ss(0.9, 1, 1, 0, 1),
            state_constraints=5,
            input_constraints=1,
            disturbance_matrix=[[1, 2, 1]],
            disturbance_bounds=[0.05, 0.02, 0],
            noise_bounds=noise,
        )
        for controller in (
            plant.mpc(),
            quietly(plant.self_triggered, "predictive", offset_free=True),
        ):
            assert controller.margins()["u[0]"].greatest_gain > 1.2


def test_margins_do_not_depend_on_the_units():
    def margins(unit):
        system = ct.ss([[1, 0.2 * unit], [0, 0.9]], [[0], [0.2 / unit]], [[1, 0]], 0, 0.2)
        plant = stc.ConstrainedStateSpace(
            system,
            state_constraints=[5 * unit, 5],
            input_constraints=2 * unit,
            disturbance_matrix=[[0], [0.2 * unit]],
            disturbance_bounds=0.05 / unit,
        )
        return plant.with_observer(0.002 * unit).mpc(robust_to=[]).margins()["u[0]"]

    assert margins(1e6) == pytest.approx(margins(1.0), rel=1e-3)
