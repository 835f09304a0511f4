"""Signals that are given by name, and disturbances that are measured."""

from functools import cache

import control as ct
import numpy as np
import pandas as pd
import pytest

import control_stc as stc

T = np.arange(30.0)
NAMES = {"states": ["pos", "vel"], "inputs": ["force", "wind", "slope"], "outputs": ["p", "v"]}
CART = ct.ss([[1, 1], [0, 0.9]], [[0.5, 0, 1], [1, 1, 0]], np.eye(2), 0, 1, **NAMES)
LOADS = np.array([0.02 * np.sin(T), 0.01 * np.cos(T)])


def cart(**more):
    limits = {"state_constraints": 5, "input_constraints": 1, "disturbance_bounds": 0.02}
    return stc.ConstrainedStateSpace(CART, disturbance_indices=2, **limits, **more)


def design(plant):
    return plant.self_triggered("predictive", max_interval=4, ultimate_bound=1)


@cache
def noisy():
    return design(cart(noise_bounds=0.01).with_delay(1))


def test_labels_count_as_names_in_every_signal():
    noise, wanted = np.array([0.01 * np.cos(2 * T), 0 * T]), np.array([T // 15, 0 * T])
    expected = noisy().simulate(T, 0, [3, -0.5], disturbances=LOADS, noise=noise, setpoint=wanted)

    def table(signal, labels):
        return pd.DataFrame(signal.T, index=T, columns=labels).iloc[:, ::-1]

    tables = {
        "disturbances": table(LOADS, ["wind", "slope"]),
        "noise": table(noise, ["pos", "vel"]),
        "setpoint": table(wanted, ["p", "v"]),
    }
    start = pd.Series({"vel": -0.5, "pos": 3})
    for form in (lambda each: each, pd.DataFrame.transpose, lambda each: each.to_dict("list")):
        for transpose in (False, True):
            given = {name: form(each) for name, each in tables.items()}
            response = noisy().simulate(T, 0, start, transpose, **given)
            np.testing.assert_array_equal(response.x, expected.x)


def test_a_name_may_have_a_constant_and_the_others_keep_their_default():
    expected = noisy().simulate(T, disturbances=[0 * T, 0.01 + 0 * T])
    for given in ({"slope": 0.01}, pd.Series({"slope": 0.01, "wind": 0})):
        np.testing.assert_array_equal(noisy().simulate(T, disturbances=given).x, expected.x)


def test_evaluate_reads_labelled_states():
    starts = pd.DataFrame({"vel": [0.5, 0], "pos": [1, -2]})
    result = stc.evaluate({"a": noisy()}, T[:3], starts)
    assert result.initial_states[:, :2].tolist() == [[1, 0.5], [-2, 0]]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"disturbances": {"wind": 0, "rain": 0}}, "rain"),
        ({"initial_state": pd.Series({"pos": 1, "speed": 0})}, "speed"),
        ({"inputs": np.ma.masked_greater(T, 20)}, "inputs has a masked entry"),
        ({"initial_state": np.ma.masked_equal([1.0, 0], 0)}, "initial_state has a masked entry"),
        ({"disturbances": {"wind": T[:5]}}, r"disturbances of wind must .* \(1, 30\)"),
    ],
)
def test_a_label_that_is_unknown_or_an_entry_that_is_masked_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        noisy().simulate(T, **given)


def test_the_observer_is_told_the_measured_disturbances_in_every_kind_of_loop():
    plant = cart(measured_disturbances=["slope"]).with_observer(0.001)
    controller = design(plant)
    response = controller.simulate(T, disturbances=LOADS, squeeze=False)
    estimate = np.zeros(2)
    for sample in range(len(T)):
        np.testing.assert_allclose(response.estimates[:, sample], estimate, atol=1e-12)
        signals = response.inputs[:, sample], response.outputs[:, sample], LOADS[1:, sample]
        estimate = plant.observer.update(estimate, *signals)

    other = controller.simulate(T, disturbances=LOADS, plant=CART)
    np.testing.assert_allclose(other.estimates, response.estimates, atol=1e-9)
    block = controller.to_iosystem()
    assert block.input_labels == ["p", "v", "slope"]
    loop = ct.interconnect(
        [CART, block], inputs=["wind", "slope"], outputs=["force"], check_unused=False
    )
    forces = ct.input_output_response(loop, T, LOADS, squeeze=False).outputs
    np.testing.assert_allclose(forces, response.inputs, atol=1e-9)

    blind = design(cart().with_observer(0.001))
    for drawn in (None, "corners"):
        both = stc.evaluate({"told": controller, "blind": blind}, T, 3, disturbances=drawn)
        assert both.to_pandas().success.all()
