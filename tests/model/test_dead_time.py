"""Sampling with dead times, checked against the step responses of the continuous plant."""

import control as ct
import numpy as np
import pytest
from scipy.linalg import expm

import control_stc as stc
from control_stc.model.predictor import predictor_of
from control_stc.system import record_of

# The distillation column of Wood and Berry (1973), with its feed as the last input.
GAINS, LAGS = [[12.8, -18.9, 3.8], [6.6, -19.4, 4.9]], [[16.7, 21, 14.9], [10.9, 14.4, 13.2]]
DEAD_TIMES = [[1, 3, 8.1], [7, 3, 3.4]]


def column(**more):
    process = ct.tf(
        [[[gain] for gain in row] for row in GAINS],
        [[[lag, 1] for lag in row] for row in LAGS],
        inputs=["reflux", "steam", "feed"],
        outputs=["top", "bottom"],
    )
    limits = {"output_constraints": 3, "input_constraints": 0.5, "disturbance_bounds": 0.34}
    return stc.ConstrainedStateSpace(process, disturbance_indices=["feed"], **limits | more)


def sampled_steps(plant, count):
    """Return y by sample, output and drive, for a unit step of each input and disturbance."""
    pushes = [] if plant.disturbance_matrix is None else [plant.disturbance_matrix]
    B = np.hstack([plant.B, *pushes])
    D, state, outputs = np.pad(plant.D, ((0, 0), (0, B.shape[1] - plant.ninputs))), 0 * B, []
    for _ in range(count):
        outputs.append(plant.C @ state + D)
        state = plant.A @ state + B
    return np.array(outputs)


def exact_steps(system, times, delays):
    (n, m), delays = system.B.shape, np.broadcast_to(delays, system.D.shape)
    whole = np.block([[system.A, system.B], [np.zeros((m, n + m))]])
    steps = np.zeros((len(times), *delays.shape))
    for k, i, j in np.ndindex(steps.shape):
        if (elapsed := times[k] - delays[i, j]) > -1e-12:
            steps[k, i, j] = system.C[i] @ expm(whole * elapsed)[:n, n + j] + system.D[i, j]
    return steps


@pytest.mark.parametrize("shape", [(), (2,), (3,), (2, 2), (2, 3)])
@pytest.mark.parametrize("seed", range(6))
def test_the_step_responses_are_exact(shape, seed):
    rng, n = np.random.default_rng(seed), 1 + seed % 3
    D = rng.normal(size=(2, 3)) * [seed % 2, 1, 0]
    system = ct.ss(rng.normal(size=(n, n)), rng.normal(size=(n, 3)), rng.normal(size=(2, n)), D)
    delay = rng.choice([0, 0.04, 0.1, 0.3, 0.37, 0.55], shape)
    plant = stc.ConstrainedStateSpace(system, disturbance_indices=1, disturbance_bounds=1)
    delays = np.zeros((2, 3))
    delays[:, : shape[-1] if shape else 2] = delay
    expected = exact_steps(system, 0.1 * np.arange(12), delays)
    assert sampled_steps(plant.sample(0.1, delay=delay), 12) == pytest.approx(expected, abs=1e-12)


def test_the_column_has_one_state_a_pair_and_its_common_sample_is_predicted():
    plant = column().sample(1, delay=DEAD_TIMES)
    elapsed = np.maximum(np.arange(40)[:, None, None] - np.array(DEAD_TIMES), 0)
    assert sampled_steps(plant, 40) == pytest.approx(GAINS * -np.expm1(-elapsed / LAGS), abs=1e-12)
    assert plant.state_labels[5:8] == ["x[5]", "feed@9", "feed@8"]
    assert plant.disturbance_labels == ["feed"]
    assert predictor_of(record_of(plant.with_observer(0.01))).delay == 1


def test_whole_samples_give_the_plant_of_with_delay():
    plant = stc.ConstrainedStateSpace(
        ct.ss(-1, 2, 1, 0.5),
        state_constraints=4,
        input_constraints=1,
        mixed_constraints=stc.Polyhedron([[1, 1]], [3]),
        disturbance_bounds=0.1,
        noise_bounds=0.01,
        operating_point=ct.OperatingPoint([1], [0.2]),
    )
    ours, theirs = plant.sample(0.1, delay=0.3), plant.sample(0.1).with_delay(3)
    assert ours.state_labels == theirs.state_labels
    for name, value in record_of(ours).essentials().items():
        assert value == pytest.approx(record_of(theirs).essentials()[name], abs=1e-15), name
    predictor = predictor_of(record_of(plant.sample(0.1, delay=2.34).with_retries(2)))
    assert (predictor.delay, predictor.plant.state_labels) == (25, ["x[0]", "u[0]@1"])


@pytest.mark.parametrize("units", [1, 1e9])
def test_a_mode_that_outputs_share_stays_one_state(units):
    cart = ct.ss([[0, units], [0, 0]], [[0], [1]], np.eye(2), 0)
    plant = stc.ConstrainedStateSpace(cart).sample(0.1, delay=[[0.35], [0.1]])
    assert record_of(plant).own_states == 2
    expected = exact_steps(cart, 0.1 * np.arange(9), [[0.35], [0.1]])
    assert sampled_steps(plant, 9) == pytest.approx(expected, rel=1e-11, abs=1e-13)


def test_the_dead_time_of_signals_that_are_not_connected_does_not_count():
    process = ct.tf([[[1], [0]], [[2], [3]]], [[[5, 1, 0], [1]], [[4, 1], [2, 3, 1]]])
    plant = stc.ConstrainedStateSpace(process).sample(1, delay=[[4, 0], [4.5, 6]])
    assert predictor_of(record_of(plant)).delay == 4


def test_dead_times_follow_the_order_and_the_names_of_the_inputs():
    pd = pytest.importorskip("pandas")
    system = ct.ss(-1, [[1, 2, 3]], 1, 0, inputs=["wind", "a", "b"])
    plant = stc.ConstrainedStateSpace(system, disturbance_indices="wind", disturbance_bounds=1)
    expected = exact_steps(system, np.arange(6), [1.5, 2, 0])[:, :, [1, 2, 0]]
    for delay in ([1.5, 2, 0], {"b": 0, "a": 2, "wind": 1.5}):
        assert sampled_steps(plant.sample(1, delay=delay), 6) == pytest.approx(expected)
    table = pd.DataFrame(DEAD_TIMES, ["top", "bottom"], ["reflux", "steam", "feed"])
    for delay in (table.iloc[::-1, ::-1], table.T):
        assert np.array_equal(*(column().sample(1, delay=d).C for d in (delay, DEAD_TIMES)))


def test_the_operating_point_stays_at_rest():
    point = ct.OperatingPoint(np.zeros(6), [2, 3, 4], outputs=[96, 0.5])
    plant = column(operating_point=point, input_constraints=9, disturbance_bounds=(3, 5))
    record = record_of(plant.sample(1, delay=DEAD_TIMES))
    state, held, _ = record.origin
    assert record.A @ state + record.B @ held + record.affine_term(4.0) == pytest.approx(state)
    assert record.outputs(state, held) == pytest.approx([96, 0.5])


@pytest.mark.parametrize(
    ("delay", "error", "words"),
    [
        (-0.1, ValueError, "delay must not be negative"),
        ([1, 2], ct.ControlDimension, r"delay must be a number.*shape \(2,\)"),
        ([[1], [2]], ct.ControlDimension, "for each of the outputs"),
        ([[1]], ValueError, "matrix of dead times.*state_constraints"),
        (np.nan, ValueError, "delay contains NaN"),
        ("1", TypeError, "delay must hold numbers"),
        (1001, ValueError, "over 1000 samples"),
    ],
)
def test_a_bad_dead_time_is_named(delay, error, words):
    with pytest.raises(error, match=words):
        stc.ConstrainedStateSpace(-1, 1, 1, 0, state_constraints=1).sample(1, delay=delay)


def test_the_column_settles_under_mpc_behind_an_observer():
    # At the default price, an error of 0.01 is not worth a transmission for 1,000 samples.
    controller = column().sample(1, delay=DEAD_TIMES).with_observer(0.01).mpc(price=1e-4)
    response = controller.simulate(np.arange(1500), setpoint=[1, 0], disturbances=0.3)
    assert response.success
    assert response.outputs[:, -1] == pytest.approx([1, 0], abs=0.01)
