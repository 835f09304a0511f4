"""The arguments of `mpc`, their defaults, the members of a run, and bad input."""

import control as ct
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import control_stc as stc

from .. import plants
from ..plants import guessing
from .designs import both_triggers, cart, design, lag, simulate


def test_it_takes_keywords_only_and_has_the_members_of_a_predictive_controller():
    with pytest.raises(TypeError, match="positional"):
        lag().mpc("event")
    controller = design(lag())
    assert isinstance(controller, stc.TriggeredMPC)
    assert isinstance(controller, stc.SelfTriggeredController)
    assert isinstance(controller.start(), stc.RunningController)
    members = {name for name in dir(stc.PredictiveController) if not name.startswith("_")}
    assert members <= set(dir(controller))
    assert controller.trigger == "event" and "event" in repr(controller)
    assert design(lag(), trigger="self").trigger == "self"


def test_the_default_cost_is_on_the_tracked_outputs_with_a_little_on_each_state():
    plant = cart([4, 2])
    released = plants.quietly(plant.self_triggered, "predictive").cost
    Q, R = design(plant).cost
    np.testing.assert_allclose(Q, np.diag([1 / 16, 0]) + 0.01 * released[0])
    np.testing.assert_allclose(R, released[1])


def test_the_default_price_is_ten_samples_of_the_expected_cost():
    plant = cart(load=0.1)
    value = solve_discrete_are(plant.A, plant.B, np.eye(2), 0.5)
    expected = (plant.B.T @ value @ plant.B).item() * 0.1**2 / 3
    assert design(plant, cost=(1, 0.5)).price == pytest.approx(10 * expected, rel=1e-6)


def test_with_no_disturbance_the_stated_price_is_that_of_a_state_that_is_off_by_a_unit():
    plant = cart()
    value = ct.dlqr(plant.A, plant.B, np.eye(2), 0.5)[1]
    assert design(plant, cost=(1, 0.5)).price == pytest.approx(0.01 * np.trace(value) / 2)


def test_the_defaults_of_the_set():
    assert design(cart(load=0.1)).ultimate_bound == 1
    assert design(lag(noise_bounds=0.1)).ultimate_bound == 1
    controller = design(cart())
    assert controller.ultimate_bound == 0 and 0.99 <= controller.contraction < 1
    assert controller.max_interval == 30 * controller.min_interval
    assert design(lag(), min_interval=2, contraction=0.9).max_interval == 60


@both_triggers
def test_offset_free_is_on_by_default(trigger):
    errors = []
    for offset_free in (None, False):
        options = {"trigger": trigger, "cost": (1, 1), "price": 0.01, "offset_free": offset_free}
        response = simulate(design(lag(load=0.5), **options), 300, disturbances=0.4)
        errors.append(abs(response.outputs[0, -1]))
    assert errors[0] < 0.01 and errors[1] > 0.1


def test_containing_is_in_the_domain_also_with_a_delay():
    running = design(cart([20, 5]).with_delay(2), containing=[[-15, 3]]).start()
    running.step([-15, 3, 0, 0])
    assert running.guaranteed


def test_a_set_point_inside_the_limits_is_the_centre_and_the_default_target():
    controller = design(lag(), setpoint=1.5)
    assert controller.domain.setpoint.states == pytest.approx([1.5])
    assert controller.setpoint.inputs == pytest.approx([1.5])
    assert simulate(controller, 200).outputs[0, -1] == pytest.approx(1.5, abs=0.05)


@both_triggers
def test_decide_is_the_first_decision_of_a_fresh_run(trigger):
    controller = design(cart(load=0.1), trigger=trigger)
    running = controller.start()
    assert running.due([3, -1], 1) is True and not running.guaranteed
    first = running.step([3, -1], 1)
    running.step([0, 1])
    decided = controller.decide([3, -1], setpoint=1)
    assert isinstance(decided, stc.Decision) and running.guaranteed
    assert decided.input == first.input and decided[1:] == first[1:]


@pytest.mark.parametrize("method", ["mpc", "predictive"])
def test_a_sleeping_sensor_counts_the_interval_whatever_it_sees(method):
    plant, options = lag(1, 1), {"cost": (1, 1), "price": 5}
    if method == "mpc":
        running = design(plant, trigger="self", **options).start()
    else:
        running = plants.quietly(plant.self_triggered, method, **options).start()
    assert running.due([1])
    interval = running.step([1]).interval
    assert interval > 1
    assert [running.due([4], 2) for _ in range(interval)] == [False] * (interval - 1) + [True]


@pytest.mark.parametrize("whole", [True, False])
@guessing
def test_with_no_due_the_interval_is_taken_to_have_passed(whole):
    plant = cart(load=0.1).with_delay(3)
    controller = design(plant, trigger="self", price=0.5)
    expected = simulate(controller, 60, [2, 0, 0, 0, 0], disturbances=0.05)
    running = controller.start()
    for k, interval in zip(expected.transmissions, expected.intervals, strict=True):
        decision = running.step(expected.states[: 5 if whole else 2, k])
        assert decision.interval == interval
        assert decision.input == pytest.approx(expected.inputs[:, k], abs=1e-9)


@guessing
def test_the_first_inputs_under_way_are_those_of_initial_state():
    controller = design(lag().with_delay(4).with_rate_limits(0.3))
    response = simulate(controller, 2, [1.5])
    assert response.states[1:, 0] == pytest.approx(1.5)
    assert controller.decide([1.5]).input == pytest.approx(response.inputs[:, 0])


def test_the_response_has_a_word_for_each_transmission():
    controller = design(cart(load=0.1), max_interval=40)
    signals = {"setpoint": np.repeat([0, 2, 2], 70), "disturbances": np.repeat([0, 0, 0.1], 70)}
    response = simulate(controller, 210, **signals)
    causes = dict(zip(response.transmissions.tolist(), response.causes, strict=True))
    assert (causes[0], causes[40], causes[70]) == ("start", "timeout", "setpoint")
    assert "cost" in response.causes and all(word.isalpha() for word in response.causes)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"trigger": "periodic"}, ValueError, "trigger 'periodic'.*'event', 'self'"),
        ({"domain": 3}, TypeError, "domain"),
        ({"domain": stc.Polyhedron.from_bounds([-1], [1])}, ct.ControlDimension, "domain"),
        ({"price": -1}, ValueError, "price"),
        ({"price": np.nan}, ValueError, "price"),
        ({"cost": (-1, 1)}, ValueError, "semidefinite"),
        ({"cost": 3}, TypeError, "cost"),
        ({"contraction": 1}, stc.DesignError, "contraction below 1"),
        ({"ultimate_bound": 0}, ValueError, "ultimate_bound"),
        ({"min_interval": 3, "max_interval": 2}, ValueError, "min_interval.*max_interval"),
        ({"max_interval": 1001}, ValueError, "max_interval"),
        ({"offset_free": 3}, TypeError, "offset_free"),
        ({"tracked_outputs": ["height"]}, ValueError, "tracked_outputs.*'height'"),
        ({"setpoint": np.nan}, ValueError, "setpoint"),
        ({"preview": -1}, ValueError, "preview"),
        ({"preview": 1.5}, TypeError, "preview"),
        ({"soft_limits": {"height": 1}}, ValueError, "soft_limits.*'height'"),
        ({"soft_limits": {"v": (2, 1)}}, ValueError, "soft_limits.*above its upper bound"),
        ({"soft_limits": (2, 1)}, ValueError, "soft_limits.*above its upper bound"),
        ({"soft_limits": 1, "soft_cost": -1}, ValueError, "soft_cost.*negative"),
        ({"soft_limits": 1, "soft_cost": {"position": -1}}, ValueError, "soft_cost.*negative"),
        ({"soft_limits": 1, "soft_cost": {"v": 1}}, ValueError, r"soft_cost\['v'\]"),
        ({"soft_cost": 1}, ValueError, "soft_cost.*soft_limits"),
    ],
)
def test_a_bad_argument_is_named(options, error, words):
    with pytest.raises(error, match=words):
        design(cart(load=0.1), **options)


def test_a_domain_of_another_plant_is_refused():
    for other in (lag().contractive_set(), cart().contractive_set()):
        with pytest.raises(ValueError, match="domain belongs to another plant"):
            design(cart(load=0.1), domain=other)
    predicted = design(cart(load=0.1).with_delay(2)).domain
    for plant in (cart(load=0.1), cart(load=0.1).with_delay(3)):
        with pytest.raises(ValueError, match="domain"):
            design(plant, domain=predicted)


def test_a_continuous_plant_is_refused():
    with pytest.raises(ValueError, match="sample"):
        plants.discrete(1, 1, 1, 1, dt=0).mpc()


BAD_CALLS = [
    ({"x": [np.nan, 0]}, ValueError, "state"),
    ({"x": [0, np.inf]}, ValueError, "state"),
    ({"x": [0, 0, 0]}, ct.ControlDimension, "state"),
    ({"measured": None}, TypeError, "measured"),
    ({"measured": [[0], [0]]}, ct.ControlDimension, "measured"),
    ({"measured": np.nan}, ValueError, "measured"),
    ({"measured": {"wind": 0}}, ValueError, "measured.*wind"),
    ({"measured": np.zeros((1, 6))}, ct.ControlDimension, "measured.*preview=4"),
    ({"setpoint": np.zeros((1, 6))}, ct.ControlDimension, "setpoint.*preview=4"),
    ({"setpoint": np.inf}, ValueError, "setpoint"),
    ({"setpoint": {"height": 1}}, ValueError, "height"),
]


@both_triggers
@guessing
def test_a_bad_call_is_named_and_leaves_the_run_as_it_was(trigger):
    plant = cart(disturbance_bounds=0.03, measured_disturbances=["v"]).with_delay(2)
    controller = design(plant, trigger=trigger, preview=4, price=0.05)
    pushes = np.random.default_rng(0).uniform(-0.03, 0.03, (2, 25))
    pushes[1] = 0.02
    expected = simulate(controller, 25, [2, 0], disturbances=pushes, setpoint=1)
    running, sent = controller.start(), []

    def call(method, good):
        for bad, error, words in BAD_CALLS:
            with pytest.raises(error, match=words):
                method(**good | bad)
        return method(**good)

    for k, state in enumerate(expected.states.T):
        good = {"x": state[:2], "setpoint": 1, "measured": 0.02}
        if call(running.due, good):
            assert call(running.step, good).input == pytest.approx(expected.inputs[:, k], abs=1e-9)
            sent.append(k)
    assert sent == expected.transmissions.tolist()


def test_measured_and_a_preview_are_refused_where_they_were_not_declared():
    controller = design(cart(load=0.1))
    with pytest.raises(TypeError, match="measured_disturbances"):
        controller.decide([0, 0], measured=0)
    with pytest.raises(ct.ControlDimension, match="preview"):
        controller.decide([0, 0], setpoint=[[0, 1]])


def test_a_run_does_not_keep_or_change_the_arrays_of_its_caller():
    controller = design(cart(load=0.1).with_delay(1), price=0.1)
    expected = simulate(controller, 40, [2, 0], disturbances=0.05, setpoint=1)
    running, x, setpoint = controller.start(), np.zeros(3), np.zeros(1)
    for k, state in enumerate(expected.states.T):
        x[:], setpoint[:] = state, 1
        assert running.due(x, setpoint) == (k in expected.transmissions)
        if k in expected.transmissions:
            running.step(x, setpoint).input[:] = 99
        assert (x == state).all()
        x[:] = setpoint[:] = running.disturbance[:] = 99
