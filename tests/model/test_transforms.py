"""Sampled and delayed plants, against the plants that they came from."""

import control as ct
import numpy as np
import pytest

import control_stc as stc
from control_stc.system import record_of

from ..plants import REACTOR_A, REACTOR_B, discrete, in_units


def test_sampling_holds_the_disturbance_as_it_holds_the_input():
    for E in (None, [[1], [0], [2], [0]]):
        plant = discrete(REACTOR_A, REACTOR_B, dt=0, disturbance_bounds=1, disturbance_matrix=E)
        pushed = ct.ss(REACTOR_A, np.eye(4) if E is None else E, np.eye(4), 0)
        assert plant.sample(0.1).disturbance_matrix == pytest.approx(pushed.sample(0.1).B)


def test_sampling_is_accurate_in_any_units():
    plant = discrete(REACTOR_A, REACTOR_B, 2, 5, dt=0)
    units = np.array([1e-9, 1, 1e9, 1e3]), np.array([1e9, 1e-9])
    ours, expected = in_units(plant, *units).sample(0.1), in_units(plant.sample(0.1), *units)
    np.testing.assert_allclose(ours.A, expected.A, rtol=1e-11)
    np.testing.assert_allclose(ours.B, expected.B, rtol=1e-11)


@pytest.fixture
def plant():
    matrices = np.random.default_rng(0).uniform(-0.5, 0.5, (4, 2, 2))
    limits = {"state_constraints": 5, "input_constraints": ([-1, -2], [3, 4])}
    return stc.ConstrainedStateSpace(
        *matrices, 0.5, inputs=["a", "b"], disturbance_bounds=0.1, noise_bounds=0.2, **limits
    )


@pytest.mark.parametrize("steps", [0, 1, 3])
def test_inputs_arrive_late(plant, steps):
    late = np.random.default_rng(1).normal(size=(2, 10 + steps))
    start = np.append([1, 2], late[:, :steps].T)
    ours = ct.forced_response(plant.with_delay(steps), U=late[:, steps:], X0=start)
    expected = ct.forced_response(plant, U=late[:, :10], X0=[1, 2])
    np.testing.assert_allclose(ours.outputs, expected.outputs, atol=1e-14)


def test_inputs_under_way_are_named_limited_and_undisturbed(plant):
    delayed = plant.with_delay(2)
    assert delayed.state_labels == ["x[0]", "x[1]", "a@2", "b@2", "a@1", "b@1"]
    corners = delayed.state_constraints.vertices
    assert corners.min(axis=0).tolist() == [-5, -5, -1, -2, -1, -2]
    assert corners.max(axis=0).tolist() == [5, 5, 3, 4, 3, 4]
    np.testing.assert_array_equal(delayed.disturbance_matrix, np.eye(6, 2))
    assert delayed.noise_bounds.vertices.max(axis=0).tolist() == [0.2, 0.2, 0, 0, 0, 0]


def test_delays_add_up(plant):
    twice, once = plant.with_delay(1).with_delay(2), plant.with_delay(3)
    assert twice.state_labels == once.state_labels
    assert record_of(twice).difference(record_of(once)) is None


@pytest.mark.parametrize("steps, error", [(-1, ValueError), (10**6, ValueError), (0.5, TypeError)])
def test_bad_delays(plant, steps, error):
    with pytest.raises(error, match="steps must be"):
        plant.with_delay(steps)
