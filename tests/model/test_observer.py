"""The observer's gain and error bounds, and the limits of the true state behind its estimate."""

import pickle

import control as ct
import numpy as np
import pytest

import control_stc as stc
from control_stc.system import record_of

from ..opponent import games, worst_uses
from ..plants import X0, discrete, everyday, reactor

Plant, box = stc.ConstrainedStateSpace, stc.Polyhedron.from_bounds
CART = ct.ss([[1, 1], [0, 1]], [[0.5], [1]], [[1, 0]], 0, 1, states=["position", "speed"])


def cart(**more):
    return Plant(CART, state_constraints=5, input_constraints=1, **more)


def lane():
    plant = everyday("lane_keeping", nominal=True)
    return Plant(plant, disturbance_bounds=0.002, disturbance_matrix=plant.B)


def measured_reactor():
    plant = reactor()
    limits = {"state_constraints": 2, "input_constraints": 5, "disturbance_bounds": 0.002}
    return Plant(plant.A, plant.B, [[1, 0, 1, -1], [0, 1, 0, 0]], 0, plant.dt, **limits)


def worst_errors(F, first, pushes, samples):
    """Return the bounds by brute force over the corners, one sample at a time."""
    rows = np.vstack([np.eye(len(F)), -np.eye(len(F))])
    total, worst = 0, -np.inf
    for _ in range(samples):
        worst = np.maximum(worst, total + (rows @ first.T).max(axis=1))
        total = total + sum((rows @ corners.T).max(axis=1) for corners in pushes)
        rows = rows @ F
    return -worst[len(F) :], worst[: len(F)]


@pytest.mark.parametrize("seed", range(12))
def test_error_bounds_are_the_exact_worst_case(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(1, 5), rng.integers(1, 3)
    A, C, E = rng.normal(size=(n, n)), rng.normal(size=(p, n)), rng.normal(size=(n, 2))
    A *= rng.uniform(0.8, 1.2) / np.abs(np.linalg.eigvals(A)).max()
    corners = rng.normal(size=(5, 2))
    W = stc.Polyhedron.from_vertices(0.01 * (corners - corners.mean(axis=0)))
    # A third of the sensors are biased, and a third of the first errors leave out zero.
    V = box(np.full(p, 0.01 if seed % 3 == 0 else -0.01), rng.uniform(0.02, 0.1, p))
    first = [None, box(-rng.random(n), rng.random(n)), box(np.ones(n), 1 + rng.random(n))][
        seed // 4
    ]
    plant = Plant(A, np.ones((n, 1)), C, 0, 1, disturbance_bounds=W, disturbance_matrix=E)
    observer = plant.with_observer(V, initial_error_bounds=first).observer
    L, start = observer.gain, np.zeros((1, n)) if first is None else first.vertices
    exact = worst_errors(A - L @ C, start, [W.vertices @ E.T, -V.vertices @ L.T], 3000)
    lower, upper = observer.error_bounds
    assert (lower <= exact[0]).all() and (upper >= exact[1]).all()
    assert (upper - lower) == pytest.approx(exact[1] - exact[0], rel=1e-6)


@pytest.mark.parametrize("gain", [0.5, 1e-3, 1.999])
def test_a_slow_error_is_bounded_as_tightly(gain):
    tank = Plant(1, 1, 1, 0, 1, disturbance_bounds=0.01).with_observer(0.1, gain)
    exact = (0.01 + 0.1 * gain) / (1 - abs(1 - gain))
    assert exact <= tank.observer.error_bounds[1][0] <= exact * (1 + 1e-6)


def test_the_default_gain_is_kalmans():
    plant = measured_reactor()
    kalman = ct.dlqe(plant.A, np.eye(4), plant.C, 0.002**2 * np.eye(4), 0.01**2 * np.eye(2))[0]
    assert plant.with_observer(0.01).observer.gain == pytest.approx(kalman, rel=0.01, abs=1e-4)


@pytest.mark.parametrize("name", ["lane_keeping", "motor", "aircraft"])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_the_default_gain_needs_no_disturbance_and_follows_the_units(name, noise):
    plant = everyday(name, nominal=True)
    units, X = 10.0 ** np.resize([5, -4, 2], plant.nstates), plant.state_constraints
    other = Plant(
        plant.A * units[:, None] / units,
        plant.B * units[:, None],
        1e3 * plant.C / units,
        0,
        plant.dt,
        state_constraints=stc.Polyhedron(X.H / units, X.h),
    )
    gain = plant.with_observer(noise).observer.gain
    assert np.abs(np.linalg.eigvals(plant.A - gain @ plant.C)).max() < 0.999
    scaled = other.with_observer(1e3 * noise).observer.gain * 1e3 / units[:, None]
    assert scaled == pytest.approx(gain, rel=1e-4, abs=1e-9)


def test_update_takes_the_input_that_acts_or_the_one_sent():
    point = ct.OperatingPoint(np.array([20.0]), np.array([3.0]), outputs=np.array([7.0]))
    plant = Plant(0.9, 2, 4, 5, 1, operating_point=point, disturbance_bounds=(1, 2))
    observer = pickle.loads(pickle.dumps(plant.with_observer(0.1, 0.2).with_delay(2).observer))
    expected = 20 + 0.9 * 1 + 2 * 0.5 + 1.5 + 0.2 * (9 - 7 - 4 * 1 - 5 * 0.5)
    assert observer.update([21], [3.5], [9]) == pytest.approx([expected])
    assert observer.update([21, 3.5, 4], 6, 9) == pytest.approx([expected, 4, 6])
    with pytest.raises(ct.ControlDimension, match="the estimate"):
        observer.update([21, 3.5], 6, 9)
    assert plant.observer is None


def test_drawn_first_errors_stay_within_the_bounds_and_come_near_them():
    estimator, rng = record_of(lane().with_observer(0.05)).estimator, np.random.default_rng(0)
    errors = np.array([estimator.draw_reached_error(rng) for _ in range(100)])
    shares = np.abs(errors).max(axis=0) / estimator.error_bounds[1]
    assert ((shares > 0.8) & (shares <= 1)).all()


@pytest.mark.parametrize(
    "kind, method",
    [("exact", "online"), ("lifted", "online"), ("vertices", "explicit"), ("exact", "predictive")],
)
@pytest.mark.parametrize("retries", [0, 1])
def test_the_true_state_keeps_every_kind_of_limit(kind, method, retries):
    base = Plant(
        CART.A,
        CART.B,
        np.eye(2),
        [[0], [2]],
        1,
        output_constraints=[5, 2],
        input_constraints=1,
        disturbance_bounds=(0.1, 0.11),
        disturbance_matrix=CART.B,
    )
    noise, first = box([-0.02, -0.02], [0.03, 0.02]), box([-0.1, -0.05], [0.1, 0.05])
    plant = base.with_observer(noise, initial_error_bounds=first)
    plant = plant.with_rate_limits(0.5).with_retries(retries)
    domain = plant.contractive_set(method=kind, ultimate_bound=1)
    controller = plant.self_triggered(method, domain=domain, max_interval=8)
    uses = worst_uses(controller, base, lag=retries, samples=60)
    assert max(uses.values()) <= 1 + 1e-8 and uses["output_constraints"] > 0.9


def test_lane_keeping_from_position_alone():
    plant = lane().with_observer(0.05)
    assert plant.observer.error_bounds[1] == pytest.approx([0.13, 0.015], rel=0.02)
    controller = plant.self_triggered(containing=[-3, 0], ultimate_bound=0.5)
    assert max(worst_uses(controller, lane()).values()) <= 1 + 1e-8


def test_the_reactor_from_two_outputs_sends_seldom():
    base = measured_reactor()
    controller = base.with_observer(0.01).self_triggered(ultimate_bound=0.5, containing=X0 / 2)
    for x, _, sent, *_ in games(controller, base, samples=300):
        assert np.abs(x).max() <= 2
        assert 1 + np.diff(sent, axis=0).any(axis=1).sum() <= 40


@pytest.mark.parametrize(
    "plant, arguments, error, message",
    [
        (Plant(CART.A, CART.B, [[0, 1]], 0, 1), [0.1], stc.DesignError, r"undetectable.* x\[0\]"),
        (Plant(2, 1, 0, 0, 1), [0.1, 1], stc.DesignError, "undetectable"),
        (cart(), [0.1, [3, 0.1]], stc.DesignError, "gain is unstable.* position"),
        (cart(), [0.1, [0, 0]], stc.DesignError, "gain is unstable"),
        (cart(), [0.1, [[1, 1]]], ct.ControlDimension, r"shape \(2, 1\).*speed"),
        (cart(), [[0.1, 0.1]], ct.ControlDimension, r"one value for each of \['y\[0\]'\]"),
        (cart(), [(0, None)], stc.DesignError, r"y\[0\] unbounded"),
        (cart(), [None], TypeError, "give 0 for no noise"),
        (cart(noise_bounds=[0, 1]), [0.1], stc.DesignError, r"on its states \(speed\)"),
    ],
)
def test_bad_observers(plant, arguments, error, message):
    with pytest.raises(error, match=message):
        plant.with_observer(*arguments)


def test_errors_that_leave_too_little_room():
    with pytest.raises(stc.DesignError, match="no room inside the limit position"):
        cart().with_observer(6, [1, 0.25]).self_triggered()
    with pytest.raises(stc.DesignError, match=r"position <= 5 \(less the observer's error of 0.75"):
        cart().with_observer(0.5, [1, 0.25]).self_triggered(setpoint=4.5)
    with pytest.raises(stc.DesignError, match="output noise"):
        cart().with_observer(1.2, [1, 0.25]).self_triggered()
    with pytest.raises(stc.DesignError, match="decays too slowly"):
        Plant(1, 1, 1, 0, 1, state_constraints=1).with_observer(0.1, 1e-8).self_triggered()


def test_later_edits_reach_the_observer():
    plant = cart(disturbance_bounds=0.001).with_observer(0.01)
    domain, before = plant.contractive_set(ultimate_bound=0.5), plant.observer.error_bounds[1]
    with pytest.raises(ValueError, match="other output noise"):
        plant.with_observer(0.02, plant.observer.gain).self_triggered(domain=domain)
    plant.disturbance_bounds = 0.002
    assert (plant.observer.error_bounds[1] > before).all()
    with pytest.raises(stc.DesignError, match="noise_bounds on its states"):
        plant.noise_bounds = 0.1


@pytest.mark.parametrize("noise", [0.02, 0.1])
def test_the_default_gain_leaves_the_input_room_to_follow(noise):
    """The steepest hill takes most of the throttle, and Kalman's corrections all the rest."""
    plant = everyday("cruise_control").with_observer(noise)
    controller = plant.self_triggered("predictive", ultimate_bound=1, offset_free=True)
    response = controller.simulate(np.arange(1500) * 0.1, disturbances=0.05)
    assert response.success and abs(response.outputs[-1]) < 0.02


@pytest.mark.parametrize("method", ["online", "explicit", "predictive"])
def test_a_set_point_that_rests_only_without_the_load(method, tmp_path):
    load = {"disturbance_bounds": (0.1, 0.12), "disturbance_matrix": [1, 0]}
    base = discrete([[0.9, 0.1], [0, 0.8]], [[0], [1]], 3, 1, **load)
    with pytest.warns(UserWarning, match="cannot be held.*Move the set point"):
        designed = base.with_observer(0.01).self_triggered(method, ultimate_bound=0.8)
    stc.save(designed, tmp_path / "c")
    controller = stc.load(tmp_path / "c")
    assert not controller.setpoint.states.any()
    for states, *_ in games(controller, base):
        assert np.abs(states).max() <= 3
    assert controller.simulate(np.arange(200), initial_state=[2, 0]).success
