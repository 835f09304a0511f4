"""From a start that a run calls guaranteed, no opponent breaks a limit."""

import numpy as np
import pytest

import control_stc as stc

from .designs import both_triggers, cart, design, lag, simulate
from .loops import Loop, controller_for, faults, play, random_loop

PUSHED = {"E": [[0.125], [0.5]], "loads": (-0.1, 0.15)}
KINDS = ("exact", "lifted", "vertices", "tube", "given")

#: Each feature's changes to the loop, and its options of `mpc`.
FEATURES = {
    "no disturbance": ({}, {"contraction": 0.8}),
    "noise": (PUSHED | {"noise": np.array([0.05, 0.02])}, {}),
    "observer": (PUSHED | {"noise": np.array([0.01]), "observed": True}, {}),
    "delay": (PUSHED | {"noise": np.array([0.02, 0.01]), "delay": 3}, {}),
    "retries": (PUSHED | {"retries": 2}, {}),
    "rates": (PUSHED | {"rates": np.array([0.6])}, {}),
    "rates and delay": (PUSHED | {"rates": np.array([0.8]), "delay": 2}, {}),
    "mixed": (PUSHED | {"mixed": np.array([[0, 0.6, 0.7], [0.1, -0.5, -0.6]]), "delay": 1}, {}),
    "operating point": (PUSHED | {"origin": (np.array([300, -20]), np.array([50]))}, {}),
    "known load": (PUSHED | {"loads": (0.2, 0.4), "delay": 2}, {}),
    "ultimate bound": (PUSHED, {"ultimate_bound": 0.4, "contraction": 0.9}),
    "long holds": (PUSHED, {"min_interval": 3, "price": 1000}),
    "forecast": (PUSHED | {"measured": [0]}, {"preview": 8, "soft_limits": {"x[1]": 0.5}}),
    "forecast and observer": (
        PUSHED | {"measured": [0], "noise": np.array([0.02]), "observed": True, "delay": 1},
        {"preview": 6},
    ),
    "input on a limit": (
        {"A": [[0.9, 0.3], [0, 0.7]], "inputs": (0, 1), "rates": np.array([0.3])},
        {"contraction": 0.9},
    ),
}


def cart_loop(**changes):
    numbers = {"A": [[1, 0.5], [0, 1]], "B": [[0.125], [0.5]], "C": [[1, 0]]}
    return Loop(**numbers | {"states": ([-3, -2], [4, 1.5]), "inputs": (-1, 1.2)} | changes)


def assert_withstands(loop, options, kind=None):
    controller = controller_for(loop, options, kind)
    # A sleeping sensor sends more, so its game is shorter.
    seed, samples = (0, 160) if controller.trigger == "event" else (1, 80)
    game = play(loop, controller, seed, samples, options.get("preview", 0))
    assert game and not faults(game, controller)


@both_triggers
@pytest.mark.parametrize("feature", FEATURES)
def test_with_each_feature(feature, trigger):
    changes, options = FEATURES[feature]
    assert_withstands(cart_loop(**changes), {"trigger": trigger, **options})


@both_triggers
@pytest.mark.parametrize("kind", KINDS)
def test_on_each_kind_of_set(kind, trigger):
    loop = cart_loop(**PUSHED, noise=np.array([0.02, 0.01]))
    assert_withstands(loop, {"trigger": trigger, "price": 5, "ultimate_bound": 0.8}, kind)


@pytest.mark.parametrize("seed", [0, 3, 7, 8, 9, 10, 13])
def test_on_random_loops(seed):
    assert_withstands(*random_loop(seed))


def test_the_opponent_comes_close_and_wins_with_more_than_is_declared():
    loop = cart_loop(**PUSHED)
    controller = controller_for(loop, {"price": 5})
    declared, more = (
        max(play(loop, controller, seed, strength=strength).state_excess for seed in range(3))
        for strength in (1, 1.5)
    )
    assert -0.01 < declared <= 1e-7 and more > 1e-3


@both_triggers
def test_lost_packets_break_no_limit(trigger):
    controller = design(cart(load=0.05).with_retries(3), trigger=trigger, price=0.1)
    rng = np.random.default_rng(0)
    signals = {
        "setpoint": np.repeat([9, -9, 9, 0], 50),
        "disturbances": np.repeat(rng.choice([-0.05, 0.05], 20), 10),
    }
    with pytest.warns(UserWarning, match="out of reach"):
        lossless = simulate(controller, 200, **signals)
        lossy = simulate(controller, 200, lost=np.arange(200) % 4 < 3, **signals)
    assert lossy.success and 4 < np.abs(lossy.states[0]).max() <= 5 + 1e-9
    assert np.diff(lossy.transmissions).min() >= controller.min_interval >= 4
    assert len(lossy.attempts) > len(lossless.attempts)
    np.testing.assert_allclose(lossy.inputs, lossless.inputs, atol=1e-9)


@both_triggers
@pytest.mark.parametrize("kind", ["exact", "lifted", "vertices"])
@pytest.mark.parametrize("target", [0.0, 3.0])
def test_the_gauge_obeys_the_level(target, kind, trigger):
    """With this cost and price the controller would rather do nothing, so the level drives it."""
    plant = cart()
    domain = plant.contractive_set(0.8, method=kind)
    options = {"cost": (1e-6, 1), "price": 100, "max_interval": 6}
    controller = design(plant, domain=domain, trigger=trigger, **options)
    response = simulate(controller, 150, [-3, 0.5], setpoint=target)
    rest = np.array([target, 0])
    opposite = domain.gauge(-rest)
    levels = ((0.8 + opposite) / (1 + opposite)) ** np.arange(len(response.transmissions))
    points = response.states[:, response.transmissions].T - np.outer(1 - levels, rest)
    shares = domain.gauge(points) / levels
    assert len(levels) >= 25 and 0.9 < shares.max() <= 1 + 1e-6


@both_triggers
def test_under_a_disturbance_the_level_falls_to_the_ultimate_bound(trigger):
    options = {"cost": (1e-6, 1), "price": 100, "max_interval": 5, "offset_free": False}
    controller = design(
        cart(load=0.02), trigger=trigger, contraction=0.8, ultimate_bound=0.3, **options
    )
    response = simulate(controller, 150, [3, 0], disturbances=0.02)
    gauges = response.gauge[response.transmissions]
    assert (gauges <= np.maximum(0.8 ** np.arange(len(gauges)), 0.3) + 1e-7).all()


@both_triggers
def test_the_gauge_may_rise(trigger):
    controller = design(cart([100, 1]), trigger=trigger, cost=([1, 0], 0.1), price=0.1)
    response = simulate(controller, 20, [4, 0])
    assert response.success and response.gauge.max() > 10 * response.gauge[0]


@both_triggers
def test_a_start_is_guaranteed_only_if_the_inputs_under_way_keep_the_limits(trigger):
    """From 0.9, the inputs (1, -1, 0) lead to -0.14, but by way of 1.45."""
    controller = design(lag(0.5, 1, 1, 1).with_delay(3), trigger=trigger)
    running = controller.start()
    running.step([0.9, 0.5, -1, 0])
    assert running.guaranteed
    running = controller.start()
    with pytest.warns(UserWarning, match="inputs under way"):
        running.step([0.9, 1, -1, 0])
    assert not running.guaranteed
    with pytest.warns(UserWarning):
        assert not simulate(controller, 10, [0.9, 1, -1, 0]).success


@both_triggers
def test_so_is_a_decision_after_the_retries_have_run_out(trigger):
    """The inputs under way are not those that the run sent, and they lead to 1.5."""
    running = design(lag(0.5, 1, 1, 1).with_retries(3), trigger=trigger).start()
    running.step([0, 0, 0, 0])
    with pytest.warns(UserWarning, match="inputs under way"):
        running.step([0, 1, 1, -1])
    assert not running.guaranteed


@pytest.mark.parametrize("kind", ["exact", "lifted", "vertices", "tube"])
def test_the_interval_is_safe_with_no_look_at_the_plant(kind):
    plant = cart(load=0.1)
    domain = plant.contractive_set(0.95, method=kind, ultimate_bound=1)
    controller = design(plant, domain=domain, price=1000)
    intervals = []
    for ray in np.random.default_rng(0).normal(size=(6, 2)):
        start = ray / domain.gauge(ray) * 0.999
        u, interval, _ = controller.decide(start, setpoint=4)
        for push in (-0.1, 0.1):
            x = start
            for _ in range(interval):
                x = plant.A @ x + plant.B @ (u + push)
                assert np.abs(x).max() <= 5 + 1e-9
            assert domain.gauge(x) <= 1 + 1e-8
        intervals.append(interval)
    assert max(intervals) > 2


def test_a_polyhedron_that_is_not_contractive_is_refused():
    with pytest.raises(stc.DesignError, match="domain is not contractive"):
        design(cart(), domain=stc.Polyhedron.from_bounds([-5, -5], [5, 5]))


@both_triggers
@pytest.mark.parametrize("setpoint", [0, 0.7, 1])
def test_the_level_may_fall_to_the_rounding_also_where_the_input_is_on_its_limit(setpoint, trigger):
    plant = lag(0.5, 0.5, inputs=1).with_rate_limits(0.4)
    controller = design(plant, trigger=trigger, contraction=0.6, price=0, max_interval=1)
    response = simulate(controller, 250, [-0.5], setpoint=setpoint)
    assert response.success and response.outputs[0, 30:] == pytest.approx(setpoint, abs=1e-5)


def test_a_far_set_point_is_replaced_by_an_exact_equilibrium():
    """Holds of 9 samples amplify the error of that equilibrium 1e8 times."""
    plant = stc.ConstrainedStateSpace(
        [[7.4, 1], [0, 0.5]], [[0], [1]], [[1, 0]], 0, 1, state_constraints=5, input_constraints=3
    )
    controller = design(plant, price=100)
    for setpoint in (1e5, 1e7, -1e9):
        with pytest.warns(UserWarning, match="out of reach"):
            assert simulate(controller, 60, [0, 0], setpoint=setpoint).success


def test_a_wild_forecast_does_not_move_a_limit():
    """The forecast drives the output x + u onto its limit, and the cost's centre far beyond."""
    plant = stc.ConstrainedStateSpace(
        *(0.9, [[0.1, 0.1]], 1, [[1, 0]], 1),
        inputs=["u", "d"],
        disturbance_indices=["d"],
        measured_disturbances=["d"],
        disturbance_bounds=0.1,
        state_constraints=5,
        input_constraints=3,
        output_constraints=1,
    )
    controller = design(plant, preview=10, trigger="self")
    for size in np.logspace(7, 13, 13):
        running, state, forecast = controller.start(), 0.0, [[0.1] + 10 * [-size]]
        for _ in range(40):
            if running.due([state], measured=forecast):
                held = running.step([state], measured=forecast).input[0]
            assert abs(state + held) <= 1 + 1e-9
            state = 0.9 * state + 0.1 * (held + 0.1)
