"""Sensors with deadbands, periods, heartbeats and lost reports, in Python and in C."""

import pickle
import re
import warnings
from functools import cache

import control as ct
import numpy as np
import pytest
from scipy.stats import norm, truncnorm

import control_stc as stc
from control_stc.facade import core_of
from control_stc.learning.band import within_band
from docs.examples import wireless_heater

from ..export.compiled import needs_compiler
from ..export.triggered import Firmware
from ..opponent import Model, StockSensors, play
from ..storage.designs import fields_of, undocumented


def tanks(**more):
    """One tank drains into another, and each has its own sensor and its own load."""
    names = {"states": ["upper", "lower"], "outputs": ["upper", "lower"], "inputs": ["pump"]}
    model = ct.ss([[0.95, 0], [0.05, 0.97]], [[0.2], [0]], np.eye(2), 0, 1, **names)
    limits = {"state_constraints": [3, 2], "input_constraints": 1}
    return stc.ConstrainedStateSpace(model, disturbance_bounds=[0.01, 0.004], **limits, **more)


def cart(pole=1.0):
    model = ct.ss([[pole, 0.2], [0, 1]], [[0.02], [0.2]], [[1, 0]], 0, 1, outputs="position")
    limits = {"state_constraints": [2, 1], "input_constraints": 1, "disturbance_bounds": 0.005}
    return stc.ConstrainedStateSpace(model, disturbance_matrix=model.B, **limits)


def lag():
    limits = {"output_constraints": 2, "input_constraints": 1, "disturbance_bounds": 0.01}
    return stc.ConstrainedStateSpace(0.9, 0.3, 1, 0.2, 1, **limits)


#: The plant, what is added to it, its delay, and its sensors.
CASES = {
    "deadbands": (tanks, lambda p: p, 0, {"deadband": [0.1, 0.05], "heartbeat": [12, 20]}),
    "mixed, retries": (
        tanks,
        lambda p: p.with_delay(1).with_retries(1),
        2,
        {"deadband": [0.05, 0], "period": [2, 3], "heartbeat": [6, None], "missed": [1, 2]},
    ),
    "measured, rates": (
        lambda: tanks(measured_disturbances=[0]),
        lambda p: p.with_rate_limits(0.4),
        0,
        {"deadband": 0.05, "period": [4, 1]},
    ),
    "cart": (cart, lambda p: p, 0, {"deadband": 0.01, "period": 3, "heartbeat": 30}),
    "feedthrough": (lag, lambda p: p, 0, {"period": 4, "missed": 1}),
}


@cache
def designed(name):
    base, added, _, sensors = CASES[name]
    plant = added(base()).with_observer(0.005, **sensors)
    return plant.mpc(cost=(1, 0.01), price=0.02, tracked_outputs=[plant.noutputs - 1])


def game(name, runner, seed):
    base, _, lag, sensors = CASES[name]
    controller, rng = designed(name), np.random.default_rng(seed)
    model = Model.of(base(), controller.plant, lag)
    start, far = np.zeros(controller.plant.nstates), lambda row, rng: [3.0 * np.sign(row.sum())]
    stock, running = StockSensors(len(model.C), **sensors), runner.start(start[: model.n])
    played = play(model, running, start, rng, 250, far, updates=len(model.C), sensors=stock)
    return played, played.excess(model, controller)


@pytest.mark.parametrize("name", CASES)
def test_the_opponent_breaks_no_limit_and_the_guarantee_never_lapses(name):
    games = [game(name, designed(name), seed) for seed in range(3)]
    assert all(all(played.guaranteed) and excess <= 1e-7 for played, excess in games)


@needs_compiler
@pytest.mark.parametrize("name", CASES)
def test_c_follows_python_and_in_floats_withstands_the_opponent(name, tmp_path):
    ours = game(name, Firmware(designed(name), tmp_path / "double"), 0)[0]
    assert ours.sent == pytest.approx(game(name, designed(name), 0)[0].sent, abs=1e-6)
    played, excess = game(name, single := Firmware(designed(name), tmp_path, "single"), 1)
    assert all(ours.guaranteed) and all(played.guaranteed) and excess <= single.excess


@pytest.mark.parametrize("name", CASES)
def test_the_error_stays_within_its_bounds_and_nears_them(name):
    controller, sensors, shares = designed(name), CASES[name][3], []
    plant, (_, upper) = core_of(controller).plant, controller.plant.observer.error_bounds
    for half in (2, 7, 60):
        x, held = np.zeros(plant.nstates), np.zeros(1)
        running, stock = controller.start(x), StockSensors(len(plant.C), **sensors)
        for k in range(150):
            side = 1 if k // half % 2 else -1
            w = side * plant.disturbance_bounds.vertices.max(axis=0)
            y = stock.arriving(plant.outputs(x, held), np.full(len(plant.C), -0.005 * side))
            told = w[plant.measured_columns].tolist() or None
            if decision := running.update(y, measured=told, applied=None if k else held):
                held = decision.input
            shares.append(np.abs(x - running._run.now)[: len(upper)] / upper)
            x = plant.A @ x + plant.B @ held + plant.affine_term(w)
    assert 0.2 < np.max(shares) <= 1


@pytest.mark.parametrize("language", ["python", pytest.param("c", marks=needs_compiler)])
def test_a_dead_sensor_is_noticed_at_its_heartbeat_and_the_other_carries_the_loop(
    language, tmp_path
):
    controller, stock = designed("deadbands"), StockSensors(2, **CASES["deadbands"][3])
    runner = controller if language == "python" else Firmware(controller, tmp_path)
    running, x, log, last = runner.start([0, 0]), np.zeros(2), [], 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for k in range(650):
            y = stock.arriving(x, np.zeros(2))
            last = k if k < 50 and not np.isnan(y[0]) else last
            y[0] = np.nan if 50 <= k < 200 else y[0]
            if decision := running.update(y, [0.5 * (k >= 100)]):
                held = decision.input
            log.append((running.guaranteed, x[1]))
            x = controller.plant.A @ x + controller.plant.B @ held + [0.005, 0]
    guaranteed, levels = np.transpose(log)
    assert guaranteed.argmin() == last + 12 and not guaranteed[last + 12 : 200].any()
    assert guaranteed[-50:].all() and levels[170:] == pytest.approx(0.5, abs=0.15)
    named = [re.search(r"sensor of (\w+)", str(each.message))[1] for each in caught]
    assert named == ["upper"] * (language == "python")


def test_an_absurd_report_is_confirmed_by_no_silence_and_ends_the_trust_in_silence():
    running = designed("deadbands").start([0, 0])
    running.update([0, 0])
    with pytest.warns(stc.GuaranteeWarning, match="sensor of upper"):
        for y in [{"upper": -127}, {}, {}, {}] * 2:
            assert running.update(y) is None or np.abs(running.estimate).max() < 0.01
            assert not running.guaranteed and np.abs(running.estimate).max() < 0.01


def test_nothing_is_guaranteed_before_every_sensor_has_reported_and_nothing_warns():
    running = designed("deadbands").start([0, 0])
    for y in ({"upper": 0}, {}, {}):
        running.update(y)
        assert not running.guaranteed


@pytest.mark.parametrize(("innovation", "band"), [(0, 0.1), (0.5, 1), (0, 30), (-3, 2), (40, 5)])
def test_a_silence_gives_the_moments_of_the_gaussian_cut_to_the_band(innovation, band):
    _, shift, variance, misfit = np.ravel(within_band(np.array([innovation]), np.ones(1), band))
    mean, spread = truncnorm.stats(innovation - band, innovation + band)
    assert (shift / variance, 1 - 1 / variance) == pytest.approx((mean, spread), abs=1e-3)
    chance = norm.sf(abs(innovation) - band) - norm.sf(abs(innovation) + band)
    assert misfit == pytest.approx(-2 * np.log(chance * np.sqrt(2 * np.pi)), abs=1e-3)


def test_simulate_reports_as_the_sensors_do_and_so_do_the_block_and_a_copy(tmp_path):
    controller, times = designed("deadbands"), np.arange(120)
    response = controller.simulate(times, setpoint=1)
    stock = StockSensors(2, **CASES["deadbands"][3])
    sent = np.isfinite([stock.arriving(y, np.zeros(2)) for y in response.y.T])
    assert [each.tolist() for each in response.reports.values()] == [
        np.flatnonzero(each).tolist() for each in sent.T
    ]
    assert [*response.reports] == ["upper", "lower"] and 5 < len(response.reports["lower"]) < 40
    signals = np.vstack([response.y, np.ones(120)])
    block = ct.input_output_response(controller.to_iosystem(tracking=True), times, signals)
    assert block.outputs[0] == pytest.approx(response.u[0], abs=1e-8)
    stc.save(controller, tmp_path / "tanks.json")
    assert undocumented([fields_of(controller, tmp_path)]) == set()
    for copy in stc.load(tmp_path / "tanks.json"), pickle.loads(pickle.dumps(controller)):
        assert copy.simulate(times, setpoint=1).u == pytest.approx(response.u, abs=1e-8)


def test_simulate_warns_only_of_losses_beyond_those_declared():
    controller, times = designed("feedthrough"), np.arange(60)
    assert controller.simulate(times, missing=times % 8 == 4).success
    with pytest.warns(stc.GuaranteeWarning, match="t = 8 the sensor of y"):
        controller.simulate(times, missing=(times > 0) & (times < 10))


def test_evaluate_counts_the_reports():
    result = stc.evaluate({"cart": designed("cart")}, np.arange(50), 2)
    assert result.to_pandas().reports.between(2, 17).all() and "reports" in str(result)
    assert result.plot(x="reports", y="cost").get_xlabel() == "reports"


def test_the_heater_beats_the_best_pidplus():
    ours, rival = wireless_heater.with_mpc(wireless_heater.design()), wireless_heater.with_pidplus()
    assert wireless_heater.totals(ours) <= 0.9 * wireless_heater.totals(rival)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"deadband": {"lower": -0.1}}, "deadband of lower.*give 0.1"),
        ({"period": [1, 2.5]}, "period of lower.*give 3"),
        ({"period": 0}, "period of upper.*give 1"),
        ({"deadband": 0.1, "heartbeat": 7.5}, "heartbeat of upper.*give 8"),
        ({"deadband": 0.1, "period": 5, "heartbeat": [10, 3]}, "heartbeat of lower.*give 5"),
        ({"deadband": 0.1, "missed": [0, 1]}, "sensor of lower.*heartbeat, such as 10"),
        ({"period": 10**9}, "sensor of upper.*period=5000"),
    ],
)
def test_bad_arguments_name_the_sensor_and_a_value(arguments, words):
    with pytest.raises(ValueError, match=words):
        tanks().with_observer(0.01, **arguments)


@pytest.mark.parametrize(
    "sensor", [{"period": 40}, {"deadband": 0.1, "heartbeat": 20, "missed": 2}]
)
def test_gaps_that_no_observer_bridges_are_refused_with_ones_that_work(sensor):
    with pytest.raises(stc.DesignError, match="position may go unseen") as caught:
        cart(1.1).with_observer(0.01, **sensor)
    advice = {key: int(value) for key, value in re.findall(r"(\w+)=(\d+)", str(caught.value))}
    assert advice and cart(1.1).with_observer(0.01, **sensor | advice).observer


def test_other_ways_to_run_say_what_to_use():
    with pytest.raises(TypeError, match=r"use plant\.mpc"):
        designed("cart").plant.self_triggered()
    with pytest.raises(TypeError, match="call update"):
        designed("cart").start().due([0, 0])


def test_a_quick_plant_settles_within_some_of_its_long_gaps():
    limits = {"state_constraints": 5, "input_constraints": 10, "disturbance_bounds": 0.01}
    plant = stc.ConstrainedStateSpace(0.5, 0.1, 1, 0, 1, **limits)
    controller = plant.with_observer(0.01, deadband=0.1, heartbeat=200, missed=2).mpc()
    assert core_of(controller).settling < 30 * 600


def test_a_guess_of_the_input_that_shows_in_the_first_reading_is_not_guaranteed():
    guessed, told = (designed("feedthrough").start([0]) for _ in range(2))
    guessed.update([0.0])
    told.update([0.0], applied=[0.0])
    assert told.guaranteed and not guessed.guaranteed
