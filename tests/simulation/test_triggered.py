"""`mpc` in `simulate`, as a block, in `evaluate` and in the plots."""

import pickle
from functools import cache

import control as ct
import numpy as np
import pytest

import control_stc as stc

T = np.arange(120.0)
NAMES = {"states": ["pos", "vel"], "inputs": ["force", "wind", "slope"], "outputs": ["pos", "vel"]}
CART = ct.ss([[0, 1], [0, -0.1]], [[0, 0, 0], [1, 1, 1]], np.eye(2), 0, **NAMES).sample(0.2)
CART.dt = 1
LOADS = np.array([0.04 * (T > 30) + 0.005 * np.sin(T), -0.05 * (T > 80)])
WANTED = 2.0 * (T > 50)


def cart(**more):
    limits = {"state_constraints": 5, "input_constraints": 1, "disturbance_bounds": 0.05}
    return stc.ConstrainedStateSpace(CART, disturbance_indices=2, **limits, **more)


@cache
def design(trigger="event", observed=False, preview=0, delay=0):
    plant = cart(measured_disturbances=["slope"]).with_delay(delay)
    plant = plant.with_observer(0.001) if observed else plant
    return plant.mpc(trigger=trigger, tracked_outputs=["pos"], preview=preview, price=0.001)


def ahead(signal, count):
    return [signal[np.minimum(np.arange(len(T)) + k, len(T) - 1)] for k in range(1, count + 1)]


@pytest.mark.parametrize("trigger", ["event", "self"])
@pytest.mark.parametrize(
    ("observed", "preview", "delay"), [(False, 0, 0), (False, 6, 0), (True, 0, 2), (True, 6, 0)]
)
def test_the_block_gives_the_run_of_simulate(trigger, observed, preview, delay):
    controller = design(trigger, observed, preview, delay)
    expected = controller.simulate(T, setpoint=WANTED, disturbances=LOADS)
    block = pickle.loads(pickle.dumps(controller.to_iosystem(tracking=True, preview=bool(preview))))
    assert (
        block.input_labels[:5]
        == ["pos", "vel", "pos_ref", "slope", "pos_ref_ahead[1]"][: 4 + bool(preview)]
    )
    plant = controller.plant
    inputs = np.hstack([plant.B, plant.disturbance_matrix])
    true = ct.ss(plant.A, inputs, plant.C, 0, 1, inputs=NAMES["inputs"], outputs=NAMES["outputs"])
    outside = ["wind", *block.input_labels[2:]]
    loop = ct.interconnect([true, block], inplist=outside, outlist=["force", "transmit"])
    signals = [LOADS[0], WANTED, LOADS[1], *ahead(WANTED, preview), *ahead(LOADS[1], preview)]
    forces, sent = ct.input_output_response(loop, T, signals).outputs
    assert np.flatnonzero(sent).tolist() == expected.transmissions.tolist()
    np.testing.assert_allclose(forces, expected.u[0], atol=1e-8)


def test_a_preview_is_offered_only_by_a_controller_that_has_one():
    assert design(preview=6).to_iosystem().input_labels == ["pos", "vel", "slope"]
    with pytest.raises(ValueError, match="has no preview"):
        design().to_iosystem(preview=True)


@pytest.mark.parametrize("trigger", ["event", "self"])
def test_simulate_gives_the_run_of_a_loop_written_by_hand(trigger):
    controller = design(trigger, preview=6)
    response = controller.simulate(T, 0, [1, 0], setpoint=WANTED, disturbances=LOADS)
    running, sent = controller.start(), []
    for sample, x in enumerate(response.x.T):
        wanted, known = WANTED[None, sample : sample + 7], LOADS[1:, sample : sample + 7]
        if decision := running.update(x, wanted, measured=known):
            assert decision.input == pytest.approx(response.u[0, sample])
            sent.append(sample)
    assert sent == response.transmissions.tolist() and len(response.causes) == len(sent)
    assert response.causes[0] == "start"


def test_a_start_outside_the_domain_warns_once_and_is_no_success():
    with pytest.warns(UserWarning, match="outside") as warned:
        response = design().simulate(T, 0, [6, 0])
    assert len(warned) == 1 and not response.success and response.gauge[-1] < 0.1


def test_the_plot_marks_each_cause_and_the_soft_limits():
    controller = cart().mpc(tracked_outputs=["pos"], soft_limits={"vel": 0.5}, price=0.001)
    response = controller.simulate(T, setpoint=WANTED, disturbances=LOADS)
    picture = response.plot()
    labels = {text.get_text() for text in picture.figure.legends[0].get_texts()}
    assert {"soft limit", *(f"sent: {cause}" for cause in response.causes)} <= labels
    assert {"setpoint", "cost"} <= set(response.causes)
    marks = [
        each.get_offsets()[:, 0]
        for each in picture.axes[0, 0].collections
        if hasattr(each, "get_sizes")
    ]
    assert sorted(np.concatenate(marks)) == response.transmission_times.tolist()


@pytest.mark.parametrize("delay", [0, 2, 80])
def test_evaluate_draws_starts_that_are_guaranteed(delay):
    lag = stc.ConstrainedStateSpace(
        0.9, 0.2, 1, 0, 1, state_constraints=2, input_constraints=1, disturbance_bounds=0.02
    ).with_delay(delay)
    controllers = {trigger: lag.mpc(trigger=trigger) for trigger in ("event", "self")}
    result = stc.evaluate(controllers, T, 8, disturbances="corners")
    rows = result.to_pandas()
    assert rows.success.all() and rows.cost.notna().all() and rows.constraint_use.max() > 0.7
