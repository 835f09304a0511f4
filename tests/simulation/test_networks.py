"""Runs with an observer, with lost packets and with past inputs, against a network written out."""

import warnings
from functools import cache
from itertools import product

import control as ct
import numpy as np
import pytest

import control_stc as stc

from .. import plants
from .network import emulate

T = np.arange(40)


def bare(D=0.0):
    """A cart whose position is measured."""
    return stc.ConstrainedStateSpace(
        *([[1, 0.2], [0, 1]], [[0.02], [0.2]], [[1, 0]], D, 1),
        state_constraints=[5, 2],
        input_constraints=1,
        disturbance_bounds=0.002,
    )


@cache
def cart(observed=True, delay=0, retries=0, rate=None, D=0.0, first=None):
    plant = bare(D).with_observer(0.01, initial_error_bounds=first) if observed else bare(D)
    plant = plant.with_delay(delay).with_retries(retries)
    plant = plant.with_rate_limits(rate) if rate else plant
    return plant.self_triggered(min_interval=3, max_interval=8, ultimate_bound=0.7)


def noises(count=40):
    rng = np.random.default_rng(0)
    return rng.uniform(-0.002, 0.002, (count, 2)), rng.uniform(-0.01, 0.01, (count, 1))


@pytest.mark.parametrize(
    "options",
    [
        {"D": 0.3},
        {"retries": 2, "D": 0.3},
        {"retries": 1, "delay": 1, "rate": 0.8},
        {"rate": 0.8},
        {"observed": False, "retries": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("outage", [False, True])
def test_the_run_is_that_of_a_sensor_a_channel_and_an_actuator(options, outage):
    controller, (w, v) = cart(**options), noises()
    observed, retries = controller.plant.observer is not None, options.get("retries", 0)
    lost = (np.random.default_rng(1).random(40) < 0.7) & (T % (retries + 1) > 0)
    lost[14:24] |= outage
    sensor = {"noise": v.T, "initial_estimate": [0.995, 0]} if observed else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        response = controller.simulate(T, 0, [1, 0], disturbances=w.T, lost=lost, **sensor)
    assert [each.filename for each in caught] == [__file__] * outage

    lags = options.get("delay", 0), retries
    plain = bare(options.get("D", 0.0))
    record = emulate(plain, controller, response.x[:, 0], [0.995, 0], w, v, lost, *lags)
    assert response.transmissions.tolist() == record.transmissions
    assert response.attempts.tolist() == record.attempts
    np.testing.assert_allclose(response.x[:2].T, record.states, atol=1e-9)
    outputs = record.states @ plain.C.T + record.acting @ plain.D.T
    np.testing.assert_allclose(response.y.T, outputs, atol=1e-9)
    if observed:
        np.testing.assert_allclose(response.estimates[:2].T, record.estimates, atol=1e-9)
        np.testing.assert_array_equal(response.estimates[2:], response.states[2:])
    else:
        assert response.estimates is None


@cache
def lossy_reactor():
    return plants.reactor(0.05).with_retries(2).self_triggered(max_interval=4)


def test_no_pattern_of_up_to_two_losses_reaches_the_reactor():
    controller, timepts = lossy_reactor(), np.arange(14) * 0.05
    start = plants.states_at(controller.domain, [1])[0]
    clean = controller.simulate(timepts, 0, start)
    assert clean.attempts.tolist() == clean.transmissions.tolist()
    # Only the tries matter, so these are all the patterns for the first three exchanges.
    for failures in product(range(3), repeat=3):
        lost, attempts = np.zeros(14, bool), []
        for sample, count in zip(clean.transmissions, [*failures, 2, 2], strict=False):
            lost[sample : sample + count] = True
            attempts += range(sample, min(sample + count + 1, 14))
        response = controller.simulate(timepts, 0, start, lost=lost)
        assert response.success and response.attempts.tolist() == attempts
        record = emulate(
            plants.reactor(0.05), controller, start, 0, np.zeros((14, 4)), None, lost, retries=2
        )
        assert np.abs(record.states).max() <= 2 + 1e-9 and np.abs(record.acting).max() <= 5
        np.testing.assert_allclose(response.x[:4].T, record.states, atol=1e-9)


def test_a_third_loss_gives_one_warning_and_the_run_goes_on():
    controller, timepts = lossy_reactor(), np.arange(60) * 0.05
    lost = np.arange(60) < 6
    with pytest.warns(UserWarning, match="t = 0 an exchange failed .* 2 retries") as caught:
        response = controller.simulate(timepts, 0, 0.01, lost=lost)
    assert len(caught) == 1 and response.success and response.message is None
    assert response.transmissions[:3].tolist() == [0, 3, 6]
    assert (response.inputs[:, :6] == 0.01).all()


def test_an_outage_that_breaks_a_limit_is_a_failure_with_one_warning():
    with pytest.warns(UserWarning, match="the run went on") as caught:
        response = lossy_reactor().simulate(np.arange(60) * 0.05, 0, 0.1, lost=True)
    assert len(caught) == 1 and not response.success
    assert "an exchange failed" in response.message and "was broken" in response.message
    assert response.attempts.tolist() == list(range(60))


def test_losses_are_held_on_a_coarse_grid_and_give_a_run_its_length():
    controller, lost = cart(retries=2), np.arange(10) % 2 == 0
    coarse = controller.simulate(2 * np.arange(10), 0, [1, 0], lost=lost)
    fine = controller.simulate(initial_state=[1, 0], lost=np.repeat(lost, 2)[:19])
    assert coarse.attempts.tolist() == fine.attempts.tolist() != fine.transmissions.tolist()
    np.testing.assert_array_equal(coarse.estimates, fine.estimates[:, ::2])


def test_estimates_are_shaped_and_named_like_states():
    response = cart().simulate(T, 0, [1, 0], transpose=True)
    assert response.estimates.shape == response.states.shape == (40, 2)
    np.testing.assert_array_equal(response.estimates, response.states)
    upright = response(transpose=False)
    np.testing.assert_array_equal(upright.estimates["x[1]"], upright.states["x[1]"])


def test_the_gauge_and_the_first_check_are_about_the_estimate():
    controller = cart(first=0.05)
    edge = np.array([1 / controller.domain.gauge([1, 0]), 0])
    response = controller.simulate(T, 0, edge + [0.04, 0], initial_estimate=edge)
    assert response.success
    assert response.gauge == pytest.approx(controller.domain.gauge(response.estimates.T))
    with pytest.raises(stc.OutsideDomainError, match="the first estimate is outside"):
        controller.simulate(T, 0, edge, initial_estimate=edge + [0.04, 0])


def test_the_true_state_is_judged_by_the_true_limits():
    controller = cart(first=0.05)
    with pytest.warns(UserWarning) as caught:
        response = controller.simulate(T, 0, [5.01, 0], initial_estimate=[4, 0])
    assert "beyond the declared initial_error_bounds" in str(caught[0].message)
    assert "at t = 0 the limit x[0] <= 5 was broken" in response.message


def test_a_first_error_that_cannot_be_reached_from_zero_warns():
    controller = cart()
    corner = controller.plant.observer.error_bounds[1] * [0.95, -0.95]
    with pytest.warns(UserWarning, match="can reach from zero"):
        controller.simulate(T, 0, corner, initial_estimate=0)
    assert controller.simulate(T, 0, [0.002, -0.002], initial_estimate=0).success


def test_output_noise_is_judged_by_the_observers_bounds():
    assert cart().simulate(T, noise=0.01).success
    with pytest.warns(UserWarning, match="noise went beyond the declared noise_bounds at t = 3"):
        cart().simulate(T, noise=0.011 * (T == 3))


def test_a_run_may_start_without_the_past_inputs():
    tank = stc.ConstrainedStateSpace(0.9, 0.2, 1, 0, 1, state_constraints=20, input_constraints=8)
    controller = tank.with_delay(2).with_rate_limits(2).self_triggered()
    assert controller.simulate(T, 0, [10]).x[:, 0] == pytest.approx([10, 5, 5])
    assert controller.simulate(T, 0, 3).x[:, 0].tolist() == [3, 3, 3]
    with pytest.raises(stc.OutsideDomainError, match=r"initial_state=\[10.0\] leaves them out"):
        controller.simulate(T, 0, 10)
    limited = tank.with_rate_limits(2).self_triggered()
    assert limited.simulate(T, 0, [17]).x[:, 0] == pytest.approx([17, 8])


def test_rate_limits_and_mixed_limits_are_audited():
    mixed = stc.Polyhedron([[1, 1]], [1.5])
    plant = plants.discrete(0.5, 1, 5, 2, mixed_constraints=mixed).with_rate_limits(1)
    controller = plant.self_triggered(max_interval=40)
    with pytest.warns(UserWarning, match=r"t = 3 the limit .*u\[0\].* >= -1 was broken"):
        assert not controller.simulate(T, -1.1 * (T == 3)).success
    with pytest.warns(UserWarning, match=r"t = 4 the limit x\[0\] \+ u\[0\] <= 1.5 was broken"):
        assert not controller.simulate(T, 0.9 * np.isin(T, [3, 4])).success
    rows = stc.evaluate({"a": controller}, T, [[0, 1.4]]).to_pandas()
    response = controller.simulate(T, 0, [0, 1.4])
    assert rows.constraint_use[0] == pytest.approx(np.abs(response.u - response.x[1]).max())


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"lost": [3, 4]}, ValueError, "True or False for each time point"),
        ({"lost": [True, False]}, ct.ControlDimension, r"lost must .* \(1, 40\)"),
        ({"noise": np.zeros((2, 40))}, ct.ControlDimension, r"noise must .* \(1, 40\)"),
        ({"initial_state": [0, 0, 0]}, ct.ControlDimension, "or for the first 2"),
        ({"initial_estimate": [0]}, ct.ControlDimension, "initial_estimate must"),
        ({"initial_estimate": [0, np.nan]}, ValueError, "initial_estimate contains NaN"),
        ({"initial_estimate": [0, 0, 1, 0]}, ValueError, "past inputs and known exactly"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        cart(retries=2).simulate(T, **arguments)


def test_an_estimate_needs_an_observer():
    controller = cart(observed=False, retries=2)
    with pytest.raises(ValueError, match="with_observer"):
        controller.simulate(T, initial_estimate=0)
    with pytest.raises(ValueError, match="with_observer"):
        controller.simulate(T).plot_estimates()


@pytest.mark.parametrize("options", [{"D": 0.3}, {"retries": 1, "delay": 1, "rate": 0.8}], ids=str)
def test_the_block_reads_the_outputs_and_holds_the_observer(options):
    controller, (_, v) = cart(**options), noises()
    plant, block = controller.plant, controller.to_iosystem()
    assert block.input_labels == plant.output_labels
    B, D = np.pad(plant.B, ((0, 0), (0, 1))), np.hstack([plant.D, [[1]]])
    noisy = ct.ss(plant.A, B, plant.C, D, 1, inputs=["u[0]", "v"])
    loop = ct.interconnect([noisy, block], inplist=["v"], outlist=["u[0]", "transmit"])
    start = np.pad([1.0, 0], (0, plant.nstates - 2))
    first = 0.995 * (np.array(block.state_labels) == "estimated_x[0]")
    response = ct.input_output_response(loop, T, v.T, [start, first])
    expected = controller.simulate(T, 0, start, noise=v.T, initial_estimate=[0.995, 0])
    assert np.flatnonzero(response.outputs[1]).tolist() == expected.transmissions.tolist()
    np.testing.assert_allclose(response.outputs[0], expected.inputs, atol=1e-9)
    np.testing.assert_allclose(response.x[-plant.nstates :], expected.estimates, atol=1e-9)


def test_from_zeros_the_blocks_estimate_is_the_operating_point():
    point = ct.OperatingPoint([50.0], [4.0])
    limits = {"state_constraints": (40, 60), "input_constraints": (0, 10)}
    plant = stc.ConstrainedStateSpace(0.9, 0.5, 1, 0, 1, operating_point=point, **limits)
    block = plant.with_observer(0.1, 0.5).self_triggered(max_interval=5).to_iosystem()
    assert block.output(0, [0, 0, 0], [50]) == pytest.approx([4, 1])
    assert block.dynamics(0, [0, 0, 0], [50.1]) == pytest.approx([4, 4, 50.05])
