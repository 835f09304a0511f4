"""How the loop behaves: its cost, its rest, its loads and its silences."""

from functools import cache

import control as ct
import numpy as np
import pytest

from .. import plants
from .designs import both_triggers, cart, design, lag, simulate, step_at


@pytest.mark.parametrize("limit", [5, 100, 1000, 1e6])
def test_a_far_limit_does_not_throttle(limit):
    """With no price and the same limits, the least cost from (4, 0) is 37.2."""
    plant, options = cart([limit, 1]), {"cost": ([1, 0], 0.1), "price": 0.1}
    first = design(plant, **options)
    assert first.min_interval <= 2
    for controller in (first, design(plant, trigger="self", domain=first.domain, **options)):
        response = simulate(controller, 100, [4, 0])
        cost = np.sum(response.outputs**2) + 0.1 * np.sum(response.inputs**2)
        assert response.success and 37 < cost <= 1.1 * 37.2


@both_triggers
def test_a_throttle_and_a_brake_rest_at_exactly_zero(trigger):
    plant = plants.discrete(1, [[0.1, 0.1]], 5, ([0, -1], [0.5, 0]))
    controller = design(plant, trigger=trigger)
    assert controller.setpoint.inputs.tolist() == [0, 0]
    for level in (0, 1):
        assert not simulate(controller, 300, level, setpoint=level).inputs.any()
    for start, setpoint in [(2, 0), (-2, 0), (0, 1)]:
        response = simulate(controller, 400, start, setpoint=setpoint)
        assert response.success and abs(response.outputs[0, -1] - setpoint) < 0.05
        assert not response.inputs.prod(axis=0).any()


@both_triggers
def test_a_heater_rests_at_exactly_zero_in_summer(trigger):
    controller = design(lag(inputs=(0, 2), load=0.2), trigger=trigger, price=0.01)
    response = simulate(controller, 200, 2.0, disturbances=0.1)
    assert response.success and not response.inputs[0, 50:].any()


@both_triggers
def test_an_input_may_rest_on_its_upper_limit(trigger):
    response = simulate(design(lag(), trigger=trigger, setpoint=2, price=1e-4), 200)
    assert response.success and (response.inputs[0, -50:] == 2).all()


@both_triggers
def test_the_rendezvous_whose_origin_lies_on_a_limit_gets_a_controller(trigger):
    plant = plants.case("pycvxset_rendezvous")
    with pytest.warns(UserWarning, match="out of reach"):
        controller = design(plant, trigger=trigger, setpoint=[0, 0, 0, 0])
    response = simulate(controller, 300, [50, -400, 0, 0])
    assert response.success and np.abs(response.states[:2, -1]).max() < 10


@pytest.mark.parametrize("origin", [None, (5.0, [3.0, -1.0])])
def test_of_several_equilibria_the_one_with_the_least_weighted_input_is_taken(origin):
    """The inputs must add up to 1, and u1² + 3 u2² is least at (3/4, 1/4)."""
    level, held = origin or (0.0, [0.0, 0.0])
    point = origin and ct.OperatingPoint([level], held, outputs=[level])
    plant = plants.discrete(0.9, [[0.1, 0.1]], 20, 10, operating_point=point)
    options, expected = {"cost": (1, [1, 3]), "price": 1e-6}, np.add(held, [0.75, 0.25])
    assert design(plant, setpoint=level + 1, **options).setpoint.inputs == pytest.approx(expected)
    response = simulate(design(plant, **options), 200, level, setpoint=level + 1)
    assert response.inputs[:, -1] == pytest.approx(expected, abs=1e-3)


@both_triggers
@pytest.mark.parametrize("plant", [cart(load=0.1), lag(load=0.5).with_delay(4)])
def test_with_exact_states_a_load_is_known_within_a_few_transmissions(plant, trigger):
    running = design(plant, trigger=trigger, max_interval=20, learn_gains=False).start()
    x, after = np.zeros(plant.nstates), []
    for k in range(200):
        if running.due(x):
            u = running.step(x).input
            after += [running.disturbance[0]] * (k > 50)
        x = plant.A @ x + plant.B @ u + plant.disturbance_matrix[:, 0] * 0.08 * (k >= 50)
    # A sensor that sleeps does not know when in its hold the step came.
    known = after[1 if trigger == "event" else 3 :]
    assert len(known) > 2 and known == pytest.approx([0.08] * len(known), rel=0.01)


def test_the_estimate_is_none_with_no_disturbance_and_starts_at_a_known_load():
    assert design(lag()).start().disturbance is None
    assert design(lag(load=(0.2, 0.4))).start().disturbance == pytest.approx([0.3])


QUIET = {
    "nominal": cart,
    "disturbed": lambda: cart(load=0.1),
    "noisy": lambda: cart(load=0.05, noise_bounds=0.01),
    "observed": lambda: cart(load=0.02).with_observer(0.01),
    "delayed": lambda: cart(load=0.02).with_delay(3).with_rate_limits(0.5),
    "known load": lambda: lag(load=(0.2, 0.4)),
    "unstable": lambda: lag(1.3, 1, load=0.1),
    "on a limit": lambda: lag(inputs=(0, 2), load=0.1),
}


@pytest.mark.parametrize("name", QUIET)
def test_at_rest_it_sends_only_what_max_interval_asks_for(name):
    controller = design(QUIET[name](), max_interval=50)
    response = simulate(controller, 201, controller.setpoint.states)
    assert response.transmissions.tolist() == [0, 50, 100, 150, 200]


@pytest.mark.parametrize("kind", ["lifted", "vertices", "tube"])
def test_so_it_does_on_a_set_with_no_facets(kind):
    plant = cart(load=0.05)
    domain = plant.contractive_set(method=kind, ultimate_bound=1)
    response = simulate(design(plant, domain=domain, max_interval=50), 101, [2, 0], setpoint=2)
    assert response.transmissions.tolist() == [0, 50, 100]


def test_by_default_a_silence_ends_after_1000_samples():
    assert simulate(design(cart(load=0.1)), 1500).transmissions.tolist() == [0, 1000]


@both_triggers
def test_max_interval_bounds_the_holds_and_the_silences(trigger):
    response = simulate(design(lag(), trigger=trigger, max_interval=7, price=1e6), 100, 3.0)
    assert response.intervals.max() == np.diff(response.transmissions).max() == 7


@pytest.mark.parametrize("sample", [1, 3, 4, 17, 90])
def test_a_new_set_point_is_answered_once_the_shortest_hold_has_passed(sample):
    controller = design(cart(dt=0.2, load=0.05), min_interval=4)
    response = simulate(controller, 100, setpoint=step_at(sample, 100))
    assert response.transmissions[1] == max(sample, 4) and response.causes[1] == "setpoint"
    assert response.inputs[0, max(sample, 4)] > 0.1


def test_the_event_trigger_answers_a_load_sooner_than_a_sleeping_sensor_and_sends_less():
    plant, totals = cart(dt=0.2, load=0.2), {}
    loads = np.repeat([0, 0.18, -0.15, 0.05], 150)
    for trigger in ("event", "self"):
        controller = design(plant, trigger=trigger, cost=([1, 0], 0.01), price=0.01)
        response = simulate(controller, 600, disturbances=loads)
        totals[trigger] = np.sum(response.outputs**2) + 0.01 * len(response.transmissions)
    assert totals["event"] < 0.6 * totals["self"]


def test_on_one_transient_the_event_trigger_is_no_worse():
    plant, totals = plants.reactor(), {}
    for trigger in ("event", "self"):
        options = {"domain": plants.reactor_set(), "cost": (1, 0.1), "price": 0.3}
        response = simulate(design(plant, trigger=trigger, **options), 300, plants.X0)
        cost = np.sum(response.states**2) + 0.1 * np.sum(response.inputs**2)
        totals[trigger] = cost + 0.3 * len(response.transmissions)
    assert totals["event"] <= totals["self"]


def test_a_sleeping_sensor_learns_that_the_plant_is_quiet():
    controller = design(cart(dt=0.2, load=0.2), trigger="self", cost=([1, 0], 0.01), price=0.01)
    white = np.random.default_rng(0).uniform(-0.2, 0.2, 500)
    loud, quiet = (simulate(controller, 500, disturbances=size * white) for size in (1, 0.02))
    assert quiet.intervals[-1] >= 2 * loud.intervals[-1]


@both_triggers
def test_with_price_zero_and_no_limit_in_play_it_is_the_lqr(trigger):
    plant = cart()
    gain = ct.dlqr(plant.A, plant.B, np.eye(2), 2)[0]
    response = simulate(design(plant, trigger=trigger, cost=(1, 2), price=0), 12, [1, -0.2])
    np.testing.assert_allclose(response.inputs, -gain @ response.states, atol=1e-7)


@both_triggers
@pytest.mark.parametrize(
    ("cost", "price"),
    [((0, 1), 0), ((1, 0), 1e300), ((0, 0), None), (([0, 1], 1), 0), ((1e200, 1e-200), None)],
)
def test_a_semidefinite_cost_and_an_extreme_price_keep_the_limits(price, cost, trigger):
    plant = cart(load=0.1)
    domain = pushed_domain()
    controller = design(plant, trigger=trigger, cost=cost, price=price, domain=domain)
    response = simulate(controller, 30, [3, 0.5], disturbances=0.1)
    assert response.success and np.abs(response.states).max() <= 5 + 1e-9


@cache
def pushed_domain():
    return cart(load=0.1).contractive_set(ultimate_bound=1)


@both_triggers
def test_an_ultimate_bound_below_one_leaves_no_offset(trigger):
    options = {"cost": (1, 0.1), "price": 1e-3, "ultimate_bound": 0.2, "max_interval": 20}
    controller = design(lag(load=0.5), trigger=trigger, **options)
    response = simulate(controller, 200, disturbances=0.5, setpoint=1)
    assert response.success and response.outputs[0, -50:] == pytest.approx(1, abs=0.01)


@both_triggers
@pytest.mark.parametrize("observed", [False, True])
def test_a_load_is_learnt_through_noise(observed, trigger):
    plant = lag(load=0.5).with_observer(0.02) if observed else lag(load=0.5, noise_bounds=0.02)
    controller = design(plant, trigger=trigger, cost=(1, 0.1), price=0.02)
    noise = np.random.default_rng(0).uniform(-0.02, 0.02, 400)
    response = simulate(controller, 400, disturbances=step_at(100, 400, 0, 0.4), noise=noise)
    assert response.success and np.abs(response.states[0, -100:]).max() < 0.05
    assert len(response.transmissions) < (25 if trigger == "event" else 100)
