"""The forms of a cost, their defaults, and what is refused."""

import control as ct
import numpy as np
import pytest

import control_stc as stc

from ..plants import discrete, quietly, states_at


def cart(**more):
    names = {"states": ["position", "speed"], "inputs": ["push", "brake"], "outputs": ["sum"]}
    system = ct.ss([[1, 1], [0, 1]], [[0.5, 0], [1, 0.1]], [[1, 1]], 0, 1, **names)
    limits = {"state_constraints": ([-4, -2], [5, 2]), "input_constraints": ([-1, -2], [0.5, 2])}
    return stc.ConstrainedStateSpace(system, **limits | more)


def used(cost, plant=None, **more):
    return (plant or cart()).self_triggered("predictive", cost=cost, min_interval=1, **more).cost


@pytest.mark.parametrize(
    ("cost", "Q", "R"),
    [
        (None, np.diag([1 / 16, 1 / 4]), np.diag([0.4, 0.025])),
        ((2, None), 2 * np.eye(2), np.diag([0.4, 0.025])),
        (([1, 3], 0), np.diag([1, 3]), np.zeros((2, 2))),
        (([[2, 1], [1, 2]], [1, 5]), [[2, 1], [1, 2]], np.diag([1, 5])),
        (({"speed": 3}, {"brake": 7}), np.diag([0, 3]), np.diag([0.4, 7])),
        (({"sum": 2, "speed": 1}, 1), [[2, 2], [2, 3]], np.eye(2)),
    ],
)
def test_each_form(cost, Q, R):
    assert np.array(used(cost)) == pytest.approx(np.array([Q, R]))


def test_the_default_is_about_the_set_point():
    Q, _ = used(None, setpoint={"position": 4, "speed": 0})
    assert Q.diagonal() == pytest.approx([1, 1 / 4])


@pytest.mark.parametrize("limit", [None, 1e3])
def test_the_domain_stands_in_for_a_missing_or_distant_limit(limit):
    plant = discrete(2, 1, limit, 1)
    controller = quietly(plant.self_triggered, "predictive", min_interval=1)
    assert controller.cost[0] == pytest.approx(controller.domain.gauge([1]) ** 2)


@pytest.mark.parametrize("form", [None, 1, [1, 1], np.eye(2), {"position": 1, "speed": 1}])
def test_added_states_weigh_nothing_unless_named(form):
    Q, _ = used((form, None), cart().with_delay(1))
    assert Q.shape == (4, 4) and Q[:2, :2].diagonal().all() and not Q[2:].any()


def test_the_default_price_is_a_hundredth_of_the_regulators_cost():
    controller = cart().self_triggered("predictive", min_interval=1)
    value = ct.dlqr(controller.plant.A, controller.plant.B, *controller.cost)[1]
    boundary = states_at(controller.domain, np.ones(2000))
    assert controller.price == pytest.approx(
        0.01 * (boundary @ value * boundary).sum(1).mean(), 0.2
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"cost": 1}, "the pair"),
        ({"cost": (np.eye(3), 1)}, "Q must be a number, a diagonal"),
        ({"cost": (1, [1, 2, 3])}, "R must be a number, a diagonal"),
        ({"cost": ({"height": 1}, 1)}, "Q names the unknown signal 'height'"),
        ({"cost": (1, {"speed": 1})}, "R names the unknown signal 'speed'"),
        ({"cost": ([[1, 1], [0, 1]], 1)}, "Q must be symmetric"),
        ({"cost": ([[1e12, 0], [0, -1e-6]], 1)}, "Q must be positive semidefinite"),
        ({"cost": (1, [[1, 2], [2, 1]])}, "R must be positive semidefinite"),
        ({"cost": (1, [[0, 1e-3], [1e-3, 1]])}, "R must be positive semidefinite"),
        ({"cost": ({"speed": -1}, 1)}, r"Q\['speed'\] must be one number, and not negative"),
        ({"cost": (np.inf, 1)}, "Q must be finite"),
        ({"cost": (1, np.nan)}, "R contains NaN"),
        ({"cost": (1j, 1)}, "Q must be real"),
        ({"price": -1}, "price must be finite and not negative"),
        ({"price": np.nan}, "price must be finite"),
        ({"price": "low"}, "price must be a number"),
        ({"weights": (0, 1)}, "weights does not apply to the predictive"),
        ({"shells": 10}, "shells does not apply"),
        ({"solver": "any"}, "solver does not apply"),
        ({"tracked_outputs": ["speed"]}, "tracked_outputs names the unknown signal"),
        ({"offset_free": True}, "offset_free estimates a declared disturbance"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        cart().self_triggered("predictive", **arguments)


@pytest.mark.parametrize("method", ["online", "explicit"])
@pytest.mark.parametrize(
    "arguments", [{"cost": (1, 1)}, {"price": 0}, {"tracked_outputs": 0}, {"offset_free": True}]
)
def test_the_other_methods_name_this_one(method, arguments):
    with pytest.raises(TypeError, match='method="predictive"'):
        cart().self_triggered(method, **arguments)
