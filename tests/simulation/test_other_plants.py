"""`simulate(plant=...)` and `evaluate(plants=...)`, against python-control's own simulations."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache

import control as ct
import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy.integrate import solve_ivp

import control_stc as stc
from control_stc.simulation.dynamics import NonlinearDynamics

from .. import plants

DT, T = 0.5, np.arange(40) * 0.5
NAMES = {"states": ["position", "speed"], "inputs": ["force", "wind"], "outputs": ["position"]}
WIND = 0.02 * np.sin(T)


def cart(gain=1.0):
    return ct.ss([[0, 1], [0, -0.1]], [[0, 0], [gain, 1]], [[1, 0]], 0, **NAMES)


def limited(system):
    limits = {"state_constraints": 5, "input_constraints": 1, "disturbance_bounds": 0.02}
    return stc.ConstrainedStateSpace(system, disturbance_indices=["wind"], **limits)


def slopes(t, x, u, params):
    return [x[1], params.get("gain", 1) * u[0] + u[1] - 0.1 * x[1] * (1 + abs(x[1]))]


def position(t, x, u, params):
    return x[:1]


@cache
def design(method="predictive", delay=0, observed=False):
    plant = limited(cart()).sample(DT).with_delay(delay)
    plant = plant.with_observer(0.001) if observed else plant
    return plants.quietly(plant.self_triggered, method, max_interval=4, ultimate_bound=0.5)


def assert_same_run(first, second, tolerance=1e-9):
    assert first.transmissions.tolist() == second.transmissions.tolist()
    for name in ("outputs", "inputs"):
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), atol=tolerance)


def shuffled():
    names = {"states": ["speed", "position"], "inputs": ["wind", "force"]}
    return ct.ss([[-0.1, 0], [1, 0]], [[1, 1], [0, 0]], [[0, 1]], 0, outputs=["position"], **names)


@pytest.mark.parametrize("observed", [False, True])
@pytest.mark.parametrize("delay", [0, 2])
def test_the_declared_plant_in_any_form_gives_the_declared_run(delay, observed):
    controller, system = design(delay=delay, observed=observed), cart()
    noise = 0.001 * np.cos(3 * T) if observed else None
    signals = {"initial_state": [3, -0.5], "disturbances": WIND, "noise": noise, "inputs": 0.001}
    expected = controller.simulate(T, **signals)
    A, B = system.A, system.B
    for form in (
        controller.plant,
        plants.plain(controller.plant),
        limited(system).sample(DT).with_delay(delay),
        system,
        system.sample(DT),
        system[:, "force"],
        shuffled(),
        ct.interconnect([shuffled()], inputs=["force", "wind"], outputs=["position"]),
        ct.ss(A, B, np.eye(2), 0),
        ct.nlsys(lambda t, x, u, params: A @ x + B @ u, position, **NAMES),
    ):
        response = controller.simulate(T, **signals, plant=form)
        assert_same_run(response, expected, 1e-6)
        np.testing.assert_allclose(response.states, expected.states, atol=1e-6)


@pytest.mark.filterwarnings("ignore:at t = ")
@pytest.mark.parametrize(
    ("method", "observed"),
    [("online", False), ("explicit", False), ("predictive", False), ("predictive", True)],
)
def test_a_nonlinear_plant_agrees_with_interconnect(method, observed):
    def update(t, x, u, params):
        path = solve_ivp(slopes, (0, DT), x, args=(u, {"gain": 1.1}), rtol=1e-11, atol=1e-13)
        return path.y[:, -1]

    controller = design(method, observed=observed)
    sampled = ct.nlsys(update, None, dt=DT, **NAMES | {"outputs": NAMES["states"]})
    outputs = ["position", "force", "transmit"]
    loop = ct.interconnect(
        [sampled, controller.to_iosystem()], inputs=["wind"], outputs=outputs, check_unused=False
    )
    start = [0, 0] if observed else [3, -0.5]  # The block's estimate starts at zero.
    expected = ct.input_output_response(loop, T, WIND, [start, 0])
    for system in (sampled, ct.nlsys(slopes, position, params={"gain": 1}, **NAMES)):
        response = controller.simulate(
            T, 0, start, params={"gain": 1.1}, disturbances=WIND, plant=system
        )
        assert response.transmissions.tolist() == np.flatnonzero(expected.outputs[2]).tolist()
        np.testing.assert_allclose([response.outputs, response.inputs], expected.y[:2], atol=1e-6)


@pytest.mark.filterwarnings("ignore:at t = ")
@pytest.mark.parametrize(("declared", "actual"), [(2, 0), (0, 1), (2, 3)])
def test_one_of_ours_has_its_own_delay(declared, actual):
    true = limited(cart(1.1)).sample(DT).with_delay(actual)
    start = [1, 0, *[0] * declared]
    response = design(delay=declared).simulate(T, 0, start, plant=true)
    expected = ct.forced_response(plants.plain(true), T, response.inputs, [1, 0, *[0] * actual])
    np.testing.assert_allclose(response.outputs, expected.outputs, atol=1e-12)
    assert response.state_labels == design(delay=declared).plant.state_labels


def test_behind_an_observer_it_may_have_other_states():
    controller, lag = design(observed=True), ct.tf(1, [0.02, 1])
    true = ct.ss(ct.tf(1, [1, 0.1, 0]) * lag)
    response = controller.simulate(T, initial_state=[1, 0], plant=true, return_states=True)
    assert response.success and response.states.shape == (3, len(T))
    assert response.estimates.shape == (2, len(T))
    assert response.outputs[0] == pytest.approx(1) and abs(response.outputs[-1]) < 0.01
    expected = ct.forced_response(true.sample(DT), T, response.inputs, response.states[:, 0])
    np.testing.assert_allclose(response.outputs, expected.outputs, atol=1e-9)
    given = controller.simulate(T, 0, response.states[:, 0], initial_estimate=[1, 0], plant=true)
    assert_same_run(given, response)
    with pytest.raises(ValueError, match="no inputs for the disturbances"):
        controller.simulate(T, disturbances=WIND, plant=true)


def test_a_linear_plant_is_about_the_declared_operating_point():
    point = ct.OperatingPoint([20], [0.5])
    limits = {"state_constraints": (15, 25), "input_constraints": (0, 1)}
    plant = stc.ConstrainedStateSpace(-0.1, 2, 1, 0, operating_point=point, **limits).sample(DT)
    controller = plant.self_triggered("predictive")
    expected = controller.simulate(T, 0, 17)
    for form in (ct.ss(-0.1, 2, 1, 0), ct.tf(2, [1, 0.1]), plant):
        assert_same_run(controller.simulate(T, 0, 17, plant=form), expected)


@pytest.mark.parametrize(
    "slope",
    [
        lambda t, x, u, params: [x[1], 1e7 * (u[0] - x[1])],
        lambda t, x, u, params: [x[1], u[0] - 2 * np.sign(x[1])],
        lambda t, x, u, params: [x[1] + x[0] ** 3, u[0]],
    ],
    ids=["stiff", "dry friction", "finite escape"],
)
@pytest.mark.filterwarnings("ignore:at t = ")
def test_a_hard_plant_still_gives_a_run(slope):
    response = design().simulate(T[:6], 0, [2, 0.1], plant=ct.nlsys(slope, states=2, inputs=1))
    assert len(response.time) == 6 and response.success == np.isfinite(response.states).all()


@pytest.mark.parametrize(
    ("other", "error", "message"),
    [
        (np.eye(2), TypeError, "plant must be a python-control system"),
        (cart().sample(0.1), ValueError, "sampling time 0.1, but the controller's is 0.5"),
        (ct.rss(2, 1, 3), ValueError, "needs those of the controller's plant: .'force'."),
        (ct.ss(cart(), inputs=["push", "wind"]), ValueError, "has the inputs .'push', 'wind'."),
        (ct.rss(3, 1, 1), ValueError, "needs the states of the controller's plant"),
        (ct.ss(cart(), states=["a", "b"]), ValueError, "has the states .'a', 'b'."),
        (ct.tf(1, [1, 0.1, 0]), ValueError, "no states of its own"),
        (ct.ss(cart(), dt=None), ValueError, "no timebase .* dt=0 if .* dt=0.5 if"),
        (ct.nlsys(slopes, position, dt=None, **NAMES), ValueError, "has no timebase"),
        (limited(ct.ss(cart(), dt=None)), ValueError, "has no timebase"),
    ],
)
def test_a_plant_that_does_not_fit_is_named(other, error, message):
    with pytest.raises(error, match=message):
        design().simulate(T, plant=other)
    with pytest.raises(error, match=r"plants\['odd'\]"):
        stc.evaluate({"a": design()}, T, 1, plants={"odd": other})


@pytest.mark.parametrize("wrong", [None, [0], "ab", [1j, 0]])
def test_a_function_that_returns_no_state_or_output_is_named(wrong):
    with pytest.raises(ValueError, match="the update function of .* must return 2 real numbers"):
        design().simulate(T, plant=ct.nlsys(lambda *given: wrong, states=2, inputs=1))
    with pytest.raises(ValueError, match="the output function of .* must return 2 real numbers"):
        design().simulate(T, plant=ct.nlsys(slopes, lambda *_: wrong, **NAMES | {"outputs": 2}))


def test_each_row_of_an_evaluation_is_what_simulate_gives_on_any_executor():
    others = {
        "weak": cart(0.8),
        "nonlinear": ct.nlsys(slopes, position, **NAMES),
        "lambda": ct.nlsys(lambda *given: slopes(*given), position, **NAMES),
    }
    controllers, starts = {"a": design(), "b": design("online")}, [[1, 0], [-2, 0.3]]
    result = stc.evaluate(controllers, T[:20], starts, cost=(1, 0), plants=others)
    rows = result.to_pandas()
    assert list(rows)[:3] == ["controller", "plant", "run"] and len(rows) == 12
    for row in rows.itertuples():
        response = controllers[row.controller].simulate(
            T[:20], 0, starts[row.run], plant=others[row.plant]
        )
        assert row.cost == pytest.approx(np.sum(response.x**2))
    assert str(result).splitlines()[1].split()[:3] == ["a", "weak", "2/2"]
    assert result.plot(y="cost").get_legend().get_texts()[0].get_text() == "a on weak"
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, spawn) as processes:
        for executor in (threads, processes):
            again = stc.evaluate(
                controllers, T[:20], starts, cost=(1, 0), plants=others, executor=executor
            )
            assert_frame_equal(again.to_pandas(), rows, check_exact=True)


def test_drawn_disturbances_reach_the_other_plant():
    controllers = {"a": design(observed=True)}
    options = {"initial_states": 3, "disturbances": "corners"}
    declared = stc.evaluate(controllers, T, **options).to_pandas()
    same = stc.evaluate(controllers, T, plants={"same": cart()}, **options).to_pandas()
    np.testing.assert_allclose(same.cost, declared.cost, rtol=1e-7)


@pytest.mark.parametrize("given", [[cart()], {}, {1: cart()}])
def test_plants_must_be_a_dict_by_name(given):
    with pytest.raises((TypeError, ValueError), match="plants (must be a dict|is empty)"):
        stc.evaluate({"a": design()}, T, 1, plants=given)


def test_a_part_of_a_sample_of_delay_is_given_to_another_plant_too():
    controller = (
        limited(cart()).sample(DT, delay=0.7).self_triggered(max_interval=4, ultimate_bound=1)
    )
    expected = controller.simulate(T, 0, [3, -0.5])
    assert_same_run(controller.simulate(T, 0, [3, -0.5], plant=cart()), expected, 0.05)


def test_dead_times_by_pair_need_one_of_ours():
    lags = ct.tf([[[1]], [[2]]], [[[3, 1]], [[5, 1]]])
    plant = stc.ConstrainedStateSpace(lags, output_constraints=3, input_constraints=1)
    controller = plant.sample(1, delay=[[0], [2]]).with_observer(0).self_triggered(max_interval=2)
    later = plant.sample(1, delay=[[1], [2.5]])
    response = controller.simulate(np.arange(20), 0.1, plant=later)
    expected = ct.forced_response(plants.plain(later), np.arange(20), response.inputs)
    np.testing.assert_allclose(response.outputs, expected.outputs, atol=1e-12)
    with pytest.raises(ValueError, match="a dead time for each pair"):
        controller.simulate(np.arange(20), plant=lags)


@cache
def lag_design():
    lag = ct.ss(-1, 1, 1, 0, inputs="u", outputs="y")
    plant = stc.ConstrainedStateSpace(lag, output_constraints=5, input_constraints=1).sample(1)
    return plants.quietly(plant.with_observer(0.01).self_triggered, max_interval=2)


def as_nonlinear(system):
    A, B, C = system.A, system.B, system.C
    sizes = {"states": len(A), "inputs": 1, "outputs": 1}
    return ct.nlsys(lambda t, x, u, _: A @ x + B @ u, lambda t, x, u, _: C @ x, **sizes)


@pytest.mark.parametrize(("frequency", "drive"), [(50, 10), (500, 10), (50, 1e7)])
def test_a_quick_resonance_is_integrated_as_its_state_space_is(frequency, drive):
    A = np.diag([-1, 0, -0.04 * frequency, -drive])
    A[0, 1], A[1, 2], A[2, 1], A[2, 3] = 1, frequency, -frequency, frequency
    linear = ct.ss(A, [[0], [0], [0], [drive]], np.eye(1, 4), 0)
    options = {"initial_state": [2, 1, 0, 0], "initial_estimate": [2]}
    expected = lag_design().simulate(np.arange(4), plant=linear, **options)
    response = lag_design().simulate(np.arange(4), plant=as_nonlinear(linear), **options)
    np.testing.assert_allclose(response.states, expected.states, atol=1e-6)


def one_sample(slope, x, period=1.0):
    system = ct.nlsys(lambda t, x, u, params: slope(x), states=len(x), inputs=1)
    with np.errstate(over="ignore", invalid="ignore"):
        return NonlinearDynamics(system, None).step(0.0, period, np.array(x, float), np.zeros(1))[0]


def test_a_large_state_does_not_blur_a_small_one():
    found = one_sample(lambda x: [0, 9 * x[2], -9 * x[1]], [1e5, 1e-2, 0])
    np.testing.assert_allclose(found[1:], [1e-2 * np.cos(9), -1e-2 * np.sin(9)], atol=1e-6)


@pytest.mark.parametrize("period", [0.01, 1, 60])
def test_dry_friction_stops_a_cart_where_it_should(period):
    found = one_sample(lambda x: [x[1], 1 - 3 * np.sign(x[1])], [0, period], period)
    np.testing.assert_allclose(found / [period**2, period], [0.25, 0], atol=0.01)


def test_dry_friction_does_not_excite_a_resonance():
    found = one_sample(lambda x: [1 - 3 * np.sign(x[0]), 20 * x[2], -20 * x[1]], [0, 1, 0])
    np.testing.assert_allclose(found, [0, np.cos(20), -np.sin(20)], atol=0.03)


@pytest.mark.parametrize(
    "slope",
    [lambda x: [1 - 3 * np.sign(x[0]), 1e7 * (x[0] - x[1])], lambda x: [1e6 * x[1], -1e6 * x[0]]],
    ids=["stiff with dry friction", "too quick"],
)
def test_a_plant_that_cannot_be_integrated_says_so(slope):
    with pytest.warns(UserWarning, match="cannot be integrated over the sample"):
        assert np.isnan(one_sample(slope, [0.1, 1])).all()


@pytest.mark.parametrize("dt", [0, 1])
def test_a_tank_that_runs_empty_is_named_and_the_remedy_works(dt):
    def run(root):
        tank = ct.nlsys(lambda t, x, u, _: dt * x - 3 * root(x), states=1, inputs=1, dt=dt)
        return lag_design().simulate(np.arange(4), 0, [1], plant=tank)

    with pytest.warns(UserWarning) as caught:
        assert not run(np.sqrt).success
    assert sum("returns NaN for the state [-" in str(each.message) for each in caught) == 1
    repaired = plants.quietly(run, lambda level: np.sqrt(np.maximum(level, 0)))
    assert repaired.states[0, -1] == pytest.approx(-2 * dt, abs=1e-6)


def test_an_error_of_the_plants_own_function_is_not_hidden():
    with pytest.raises(ValueError, match="math domain error|nonnegative"):
        one_sample(lambda x: [-1 - math.sqrt(x[0])], [0.1])


def joined(part, **names):
    return ct.interconnect([part], inputs=["force", "wind"], outputs=["position"], **names)


@pytest.mark.parametrize("inner", [2, ["a", "b"], ["position", "speed"]])
def test_an_interconnection_keeps_the_names_given_to_its_states(inner):
    system = joined(ct.ss(shuffled(), states=inner), states=["speed", "position"])
    expected = design().simulate(T, 0, [3, -0.5])
    for form in (system, joined(system), joined(shuffled(), states=2)):
        assert_same_run(design().simulate(T, 0, [3, -0.5], plant=form), expected, 1e-6)


def test_a_plant_declared_from_an_interconnection_matches_its_prefixed_names():
    declared = limited(joined(ct.ss(cart(), name="cart"))).sample(DT)
    controller = plants.quietly(declared.self_triggered, max_interval=4, ultimate_bound=0.5)
    response = controller.simulate(T, 0, [3, -0.5], plant=joined(ct.ss(shuffled(), name="cart")))
    assert_same_run(response, controller.simulate(T, 0, [3, -0.5]), 1e-6)


def test_robust_to_reads_names_and_timebases_as_simulate_does():
    plant = limited(cart()).sample(DT)
    named = joined(ct.ss(shuffled(), states=2), states=["speed", "position"])
    first, second = (plant.mpc(max_interval=2, robust_to=[other]) for other in (named, cart()))
    assert_same_run(first.simulate(T, 0, [3, -0.5]), second.simulate(T, 0, [3, -0.5]), 1e-6)
    with pytest.raises(ValueError, match="has no timebase"):
        plant.mpc(max_interval=2, robust_to=[ct.ss(cart(), dt=None)])
