"""The closed loop: its transmissions, its end, its signals from outside, and its failures."""

from functools import cache

import control as ct
import numpy as np
import pytest

import control_stc as stc

from ..plants import X0, discrete, double_integrator, reactor, reactor_set


@pytest.fixture(params=["online", "explicit"])
def method(request):
    return request.param


@cache
def cart(method, **more):
    options = {"contraction": 0.9, "max_interval": 6}
    if "noise_bounds" in more:
        options["ultimate_bound"] = 1
    return double_integrator(**more).self_triggered(method, **options)


def tank(**more):
    water = ct.ss(-0.1, 0.2, 1, 0, states="level", inputs="pump", outputs="level")
    plant = stc.ConstrainedStateSpace(water, state_constraints=(0, 20), input_constraints=(0, 10))
    return stc.ConstrainedStateSpace(plant.sample(1), **more)


def test_the_run_is_the_loop_that_a_user_would_write(method):
    controller = cart(method, disturbance_bounds=0.02, noise_bounds=0.01)
    plant, (added, w, v) = controller.plant, np.random.default_rng(1).uniform(-1, 1, (3, 2, 40))
    added, w, v = 1e-3 * added[:1], 0.02 * w, 0.01 * v
    response = controller.simulate(np.arange(40), added, [3, 0], disturbances=w, noise=v)
    x, due, sent, intervals = np.array([3.0, 0]), 0, [], []
    for k in range(40):
        if k == due:
            u, interval, _ = controller.decide(x + v[:, k])
            due, sent, intervals = k + interval, [*sent, k], [*intervals, interval]
        assert response.states[:, k] == pytest.approx(x, abs=1e-9)
        assert response.inputs[:, k] == pytest.approx(u + added[:, k], abs=1e-9)
        assert response.gauge[k] == pytest.approx(controller.domain.gauge(x), abs=1e-9)
        x = plant.A @ x + plant.B @ (u + added[:, k]) + w[:, k]
    assert (response.transmissions.tolist(), response.intervals.tolist()) == (sent, intervals)
    assert response.success and response.message is None


def test_the_last_point_counts_as_a_transmission():
    controller = discrete(1, 1, 5, 1).self_triggered(max_interval=8)
    assert controller.simulate(np.arange(16), X0=4).transmissions.tolist() == [0, 8]
    assert controller.simulate(np.arange(17), X0=4).transmissions.tolist() == [0, 8, 16]


def test_an_unstable_plant_stays_settled_through_underflow(method):
    controller = reactor().self_triggered(method, domain=reactor_set())
    response = controller.simulate(np.arange(15_000) * 0.1, X0=X0)
    assert response.success
    assert np.abs(response.states[:, -1000:]).max() < 1e-100


@pytest.mark.parametrize("size", [1, 1e-300])
def test_with_no_time_points_the_run_ends_once_settled(method, size):
    response = cart(method).simulate(X0=[3 * size, 0])
    gauges = response.gauge[response.transmissions]
    assert response.transmission_times[-1] == response.time[-1]
    assert gauges[-1] <= 1e-3 * gauges[0] < gauges[:-1].min()


def test_a_robust_run_ends_within_the_ultimate_bound(method):
    controller = cart(method, disturbance_bounds=0.02)
    for push in (0, 0.02):
        response = controller.simulate(X0=[4, 0], disturbances=push)
        gauges = response.gauge[response.transmissions]
        assert gauges[-1] <= controller.ultimate_bound * (1 + 1e-9) < gauges[-2]


def test_a_run_that_never_settles_ends_after_1000_samples(method):
    assert len(cart(method).simulate(U=0.01, X0=[1, 0]).time) == 1000


@pytest.mark.parametrize("level", [7.3, 12, 0.1])
def test_a_run_from_the_set_point_shows_one_hold(method, level):
    response = tank().self_triggered(method, setpoint=level).simulate(X0=level)
    assert len(response.transmissions) == 2
    assert response.outputs == pytest.approx(level)


def test_disturbances_and_noise_are_shaped_like_inputs_and_held():
    controller = cart("online", disturbance_bounds=0.02, noise_bounds=0.01)
    w, v = np.random.default_rng(2).uniform(-0.01, 0.01, (2, 2, 8))
    held = [np.repeat(each, 3, axis=1)[:, :22] for each in (w, v)]
    fine = controller.simulate(X0=[3, 0], disturbances=held[0], noise=held[1])
    coarse = controller.simulate(3 * np.arange(8), 0, [3, 0], True, disturbances=w.T, noise=v.T)
    np.testing.assert_array_equal(coarse.states.T, fine.states[:, ::3])
    np.testing.assert_array_equal(coarse.transmissions, fine.transmissions)
    with pytest.raises(ct.ControlDimension, match=r"noise must .* shape \(2, 8\)"):
        controller.simulate(disturbances=w, noise=v[0])


@pytest.mark.parametrize("name", ["disturbances", "noise"])
def test_signals_beyond_their_bounds_run_with_a_warning(name):
    signal = np.zeros((2, 10))
    signal[0, 4] = 0.03
    for controller in (cart("online"), cart("online", disturbance_bounds=0.02, noise_bounds=0.01)):
        with pytest.warns(UserWarning, match=f"simulated {name} went beyond .* t = 4") as caught:
            response = controller.simulate(**{name: signal})
        assert [warning.filename for warning in caught] == [__file__]
        assert len(response.time) == 10


@pytest.mark.parametrize("start", [1, 19])
def test_the_tank_with_delay_disturbance_and_noise(method, start):
    plant = tank(disturbance_bounds=0.04, noise_bounds=0.02).with_delay(2)
    controller = plant.self_triggered(method, setpoint=12, ultimate_bound=0.2)
    rng = np.random.default_rng(start)
    for w, v in ([1, -1], [-1, 1], rng.choice([-1, 1], (2, 150))):
        signals = {"disturbances": 0.04 * w, "noise": 0.02 * v}
        response = controller.simulate(np.arange(150), X0=[start, 6, 6], **signals)
        level, pump = response.states["level"], response.inputs
        assert response.success
        assert 0 <= level.min() <= level.max() <= 20 and 0 <= pump.min() <= pump.max() <= 10
        np.testing.assert_array_equal(response.states["pump@2"][2:], pump[:-2])
        inside = response.gauge[response.transmissions] <= 0.2 + 1e-9
        assert inside[-2] and inside[inside.argmax() :].all()


@pytest.mark.filterwarnings("ignore:the simulated")
def test_inputs_under_way_get_no_disturbance_or_noise():
    controller = tank().with_delay(1).self_triggered(setpoint=12, max_interval=3)
    full = np.vstack([np.full(20, 0.05), np.zeros(20)])
    for name in ("disturbances", "noise"):
        runs = [
            controller.simulate(np.arange(20), X0=[10, 6], **{name: form}).states
            for form in (full, full[:1], full[0], 0.05)
        ]
        assert all(np.array_equal(run, runs[0]) for run in runs)


def test_a_first_state_outside_the_domain_raises(method):
    with pytest.raises(stc.OutsideDomainError, match=r"initial state .*gauge 2"):
        cart(method).simulate(X0=[10, 0])
    with pytest.raises(ValueError, match="initial_state contains NaN"):
        cart(method).simulate(X0=[np.nan, 0])
    with pytest.raises(ct.ControlDimension, match=r"each of \['x\[0\]', 'x\[1\]'\]"):
        cart(method).simulate(X0=[1])


def test_a_state_that_is_pushed_out_is_brought_back(method):
    controller, push = cart(method), np.zeros(120)
    push[3:6] = 0.9
    with pytest.warns(UserWarning, match="the run went on") as caught:
        response = controller.simulate(100 + np.arange(120), push)
    assert [warning.filename for warning in caught] == [__file__]
    assert not response.success
    assert "at t = 106 the transmitted state was outside the domain" in response.message
    assert "at t = 107 the limit x[0] <= 5 was broken" in response.message
    outside = response.gauge[response.transmissions] > 1 + 1e-9
    assert outside.any() and (response.intervals[outside] == 1).all()
    assert np.abs(response.inputs - push).max() <= 1
    assert response.gauge[-1] < 0.1


def test_a_limit_broken_between_transmissions_is_a_failure():
    plant = discrete(0.1, 1, {"x[0]": (-5, 0.5)}, 1)
    with pytest.warns(UserWarning, match=r"t = 3 the limit x\[0\] <= 0.5"):
        response = plant.self_triggered(max_interval=8).simulate(U=np.eye(12)[2])
    assert not response.success
    assert (response.gauge[response.transmissions] <= 1).all()


def test_a_run_that_overflows_is_still_returned(method):
    controller = discrete(3, 1, 5, 1).self_triggered(method, max_interval=2)
    with pytest.warns(UserWarning, match="the run went on") as caught:
        response = controller.simulate(np.arange(800), 0.9)
    assert len(caught) == 1
    assert not response.success and response.gauge[-1] == np.inf
    assert np.abs(response.inputs - 0.9).max() <= 1 + 1e-12
