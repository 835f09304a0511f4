"""`evaluate`: its table against `simulate`, what it draws, its executors and its failures."""

import multiprocessing
import os
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from copy import copy
from functools import cache

import control as ct
import numpy as np
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import control_stc as stc
from control_stc.controllers.online import OnlineLaw
from control_stc.evaluation import batches

from . import plants

T = np.arange(41)
UNCERTAIN = {"disturbance_bounds": 0.02, "noise_bounds": 0.005}


@cache
def designs():
    plant, robust = plants.double_integrator(), plants.double_integrator(**UNCERTAIN)
    region = robust.contractive_set(0.95, ultimate_bound=0.6)
    return {
        "nominal": plant.self_triggered(),
        "online": robust.self_triggered(domain=region, max_interval=8),
        "explicit": robust.self_triggered("explicit", domain=region, max_interval=8),
    }


def only(*names):
    return {name: designs()[name] for name in names}


def table(executor=None, count=21, seed=5):
    return stc.evaluate(
        designs(), T, count, disturbances="uniform", seed=seed, executor=executor
    ).to_pandas()


def scenarios(monkeypatch, controllers, *args, **kwargs):
    """Return the scenario of each run."""
    seen, run_loop = [], batches.run_loop

    def spy(*arguments):
        seen.append(arguments[-1])
        return run_loop(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(batches, "run_loop", spy)
        result = stc.evaluate(controllers, *args, **kwargs)
    return seen, result


def test_each_row_is_what_simulate_gives():
    plant, timepts = plants.reactor(), 7 + np.arange(101) * 0.2
    controllers = {
        method: plant.self_triggered(method, domain=plants.reactor_set())
        for method in ("online", "explicit")
    }
    result = stc.evaluate(controllers, timepts, 4)
    rows = result.to_pandas()
    assert list(rows) == [
        *("controller", "run", "transmissions", "settling_time", "constraint_use", "success"),
        *("message", "cost"),
    ]
    assert list(zip(rows.controller, rows.run, strict=True)) == [
        (name, run) for name in controllers for run in range(4)
    ]
    for row in rows.itertuples():
        start = result.initial_states[row.run]
        response = controllers[row.controller].simulate(timepts, X0=start, interpolate=True)
        gauges = response.gauge[response.transmissions]
        settled = response.transmission_times[gauges <= 1e-3 * gauges[0]][0]
        use = max(np.abs(response.x).max() / 2, np.abs(response.u).max() / 5)
        assert (row.transmissions, row.success, row.message) == (len(gauges), True, "")
        assert (row.settling_time, row.constraint_use) == pytest.approx((settled - 7, use))
        assert row.cost == pytest.approx(np.sum(response.x**2) / 4 + np.sum(response.u**2) / 250)


def test_one_cost_serves_all_and_is_taken_about_each_set_point():
    plant = plants.double_integrator()
    controllers = {"origin": plant.self_triggered(), "moved": plant.self_triggered(setpoint=[1, 0])}
    starts = [[3, 0], [-1, 1], [0, 0.5]]
    result = stc.evaluate(controllers, T, starts, cost=({"x[0]": 2}, 7))
    rows = result.to_pandas()
    for row in rows.itertuples():
        response = controllers[row.controller].simulate(T, X0=starts[row.run])
        error = response.x[0] - (row.controller == "moved")
        assert row.cost == pytest.approx(2 * np.sum(error**2) + 7 * np.sum(response.u**2))
    header, first = str(result).splitlines()[:2]
    assert header.endswith("cost") and first.endswith(f"{rows.cost[:3].median():.5g}")
    ax = result.plot(y="cost")
    assert ax.get_ylabel() == "cost"
    np.testing.assert_array_equal(
        ax.collections[1].get_offsets(), rows[["transmissions", "cost"]][3:]
    )
    with pytest.raises(ValueError, match="unknown y 'price'.*'cost'"):
        result.plot(y="price")


def test_given_states_may_leave_out_the_past_inputs():
    controller = plants.double_integrator().with_delay(2).self_triggered(contraction=0.9)
    result = stc.evaluate({"late": controller}, T, [[1, 0], [-2, 0]])
    np.testing.assert_allclose(result.initial_states, [[1, 0, 0, 0], [-2, 0, 0, 0]], atol=1e-12)
    assert result.to_pandas().success.all()


def test_robust_controllers_keep_their_limits_where_the_nominal_one_does_not():
    rows = stc.evaluate(designs(), T, 30, disturbances="corners").to_pandas()
    robust, nominal = rows[rows.controller != "nominal"], rows[rows.controller == "nominal"]
    assert robust.success.all() and robust.constraint_use.max() <= 1 + 1e-9
    broken = nominal[nominal.constraint_use > 1.001]
    assert len(broken) and not broken.success.any()
    assert broken.message.str.contains("the limit").all() and broken.transmissions.notna().all()


def test_a_delayed_robust_loop_with_a_set_point():
    plant = plants.double_integrator(**UNCERTAIN).with_delay(1)
    controller = plant.self_triggered(
        "explicit", contraction=0.95, setpoint=[1.5, 0], shells=3, ultimate_bound=0.6
    )
    rows = stc.evaluate({"a": controller}, T, 20, disturbances="corners").to_pandas()
    assert rows.success.all() and rows.settling_time.notna().all()


@pytest.mark.parametrize("kind", ["uniform", "corners"])
def test_every_controller_meets_the_same_draws(kind, monkeypatch):
    seen, _ = scenarios(monkeypatch, designs(), T, 12, disturbances=kind)
    fewer, _ = scenarios(monkeypatch, designs(), T, 3, disturbances=kind)
    for name, bound in (("initial_state", None), ("disturbances", 0.02), ("noise", 0.005)):
        drawn = np.array([getattr(scenario, name) for scenario in seen])
        assert (drawn[:12] == drawn[12:24]).all() and (drawn[:12] == drawn[24:]).all()
        assert len(np.unique(drawn, axis=0)) == 12
        np.testing.assert_allclose([getattr(run, name) for run in fewer[:3]], drawn[:3], 1e-12)
        if bound:
            assert np.abs(drawn).max() <= bound and abs(drawn.mean()) < 0.1 * bound
            share = np.abs(drawn).mean() / bound
            assert share == (
                pytest.approx(1) if kind == "corners" else pytest.approx(0.5, abs=0.03)
            )


def test_nothing_is_drawn_unless_asked_for_and_the_seed_matters(monkeypatch):
    seen, _ = scenarios(monkeypatch, only("online"), T, 2)
    assert not any(run.disturbances.any() or run.noise.any() for run in seen)
    assert not table(count=2, seed=1).equals(table(count=2, seed=2))


@pytest.mark.parametrize(
    "corners",
    [[[0, 0], [1, 0], [0, 1]], [[-1, -1], [1, 1], [1, 0.999]], [[-1, -2], [0.5, 1]]],
    ids=["triangle", "sliver", "segment"],
)
def test_draws_from_a_simplex_are_uniform_or_its_vertices(corners, monkeypatch):
    corners = 0.01 * np.array(corners)
    plant = plants.double_integrator(disturbance_bounds=stc.Polyhedron.from_vertices(corners))
    controllers = {"a": plant.self_triggered("explicit", contraction=0.9, shells=2)}
    weights = {}
    for kind in ("uniform", "corners"):
        (run,), _ = scenarios(monkeypatch, controllers, np.arange(3000), 1, disturbances=kind)
        points = np.column_stack([run.disturbances, np.ones(3000)])
        lifted = np.column_stack([corners, np.ones(len(corners))])
        weights[kind] = points @ np.linalg.pinv(lifted)
        np.testing.assert_allclose(weights[kind] @ lifted, points, atol=1e-11)
        assert weights[kind].min() > -1e-7
        np.testing.assert_allclose(weights[kind].mean(axis=0), 1 / len(corners), atol=0.03)
    assert weights["corners"].max(axis=1).min() > 1 - 1e-7
    beyond_half = (weights["uniform"] > 0.5).mean(axis=0)
    np.testing.assert_allclose(beyond_half, 0.5 ** (len(corners) - 1), atol=0.03)


def test_drawn_states_fill_the_overlap_and_leave_room_for_noise():
    states = stc.evaluate(designs(), [0], 400, disturbances="corners").initial_states
    errors = 0.005 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    for controller in designs().values():
        assert all(controller.domain.contains(states + error).all() for error in errors)
    gauges = designs()["online"].domain.gauge(states)
    assert gauges.max() > 0.98 and (gauges < 0.5).mean() == pytest.approx(0.25, abs=0.06)


def test_drawn_states_reach_the_ends_of_a_thin_domain():
    strip = stc.Polyhedron([[1, -1], [-1, 1], [1, 1], [-1, -1]], [1e-3, 1e-3, 2, 2])
    controller = plants.discrete(0.5 * np.eye(2), np.eye(2), strip, 1).self_triggered("explicit")
    states = stc.evaluate({"a": controller}, [0], 200).initial_states
    assert strip.contains(states).all() and (np.abs(states[:, 0]) > 0.5).mean() > 0.3


@pytest.mark.parametrize("threads", [1, 5])
def test_threads_give_the_serial_table(threads):
    serial = table()
    assert not serial.success.all()
    with ThreadPoolExecutor(threads) as executor:
        assert_frame_equal(table(executor), serial, check_exact=True)


def test_the_table_does_not_depend_on_the_batches():
    # More runs than the most batches can hold at their least size make each batch larger.
    few, many = (
        stc.evaluate(only("explicit"), T[:3], np.ones((count, 2)), disturbances="uniform")
        for count in (30, 2700)
    )
    assert_frame_equal(many.to_pandas()[:30], few.to_pandas(), check_exact=True)


def test_a_dask_cluster_gives_the_serial_table():
    # Over TCP everything is serialised, as between machines, without the wait for new processes.
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        assert_frame_equal(table(client.get_executor()), table(), check_exact=True)
        with pytest.raises(TypeError, match="get_executor"):
            table(client)


class Scripted(Executor):
    """Runs the first batches at once, and hands the future of each later one to `then`."""

    def __init__(self, served, then=None):
        self.served, self.then, self.futures = served, then, []

    def submit(self, function, *args):
        self.futures.append(future := Future())
        if len(self.futures) <= self.served:
            future.set_result(function(*args))
        else:
            self.then(future)
        return future


def test_a_controller_is_sent_once_a_batch():
    for count, most in ((100, 10), (2700, 256)):
        executor = Scripted(served=np.inf)
        rows = stc.evaluate(only("explicit"), [0], count, executor=executor).to_pandas()
        assert rows.run.tolist() == list(range(count)) and len(executor.futures) <= most


def refuse(future):
    raise RuntimeError("the pool is gone")


@pytest.mark.parametrize(
    ("then", "cause"),
    [
        (lambda future: future.set_exception(MemoryError()), "MemoryError"),
        (Future.cancel, "CancelledError"),
        (refuse, "the pool is gone"),
    ],
)
def test_a_lost_batch_is_rows_that_say_so(then, cause):
    rows = stc.evaluate(only("online"), T, 25, executor=Scripted(1, then)).to_pandas()
    assert rows.success.tolist() == [True] * 10 + [False] * 15
    assert rows.run.tolist() == list(range(25))
    assert rows.message[10:].str.contains(cause).all() and rows.transmissions[10:].isna().all()


class Fatal(OnlineLaw):
    def start(self, *arguments):
        os._exit(1)


def test_another_process_gives_the_serial_table_and_its_death_loses_only_what_was_left():
    fatal = copy(designs()["online"])
    fatal.__wrapped__ = copy(fatal.__wrapped__)
    fatal.__wrapped__.__class__ = Fatal
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_frame_equal(table(pool), table(), check_exact=True)
        rows = stc.evaluate({**only("online"), "fatal": fatal}, T, 3, executor=pool).to_pandas()
    assert rows.success.tolist() == [True] * 3 + [False] * 3
    assert rows.message[3:].str.contains("BrokenProcessPool").all()


def test_an_executor_that_never_worked_raises():
    executor = ThreadPoolExecutor(1)
    executor.shutdown()
    with pytest.raises(RuntimeError, match="shutdown"):
        table(executor)


def test_an_interrupt_cancels_what_is_pending(monkeypatch):
    class Interrupted(batches.SimpleQueue):
        def get(self):
            raise KeyboardInterrupt

    monkeypatch.setattr(batches, "SimpleQueue", Interrupted)
    executor = Scripted(1, lambda future: None)
    with pytest.raises(KeyboardInterrupt):
        table(executor)
    assert [future.cancelled() for future in executor.futures] == [False] + [True] * 8


def test_a_state_outside_the_domain_is_a_row_that_says_so():
    result = stc.evaluate(only("online"), T, [[1, 0], [5, 5], [0, 1]])
    rows = result.to_pandas()
    assert rows.success.tolist() == [True, False, True]
    assert "outside the controller's domain" in rows.message[1]
    assert rows.loc[1, ["transmissions", "settling_time", "constraint_use", "cost"]].isna().all()
    assert "2/3" in str(result) and "online first failed in run 1" in str(result)
    ax = result.plot()
    assert ax.get_legend().get_texts()[0].get_text() == "online: 1 failed"
    expected = rows.loc[[0, 2], ["transmissions", "settling_time"]].to_numpy()
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), expected)


def test_a_controller_whose_runs_all_fail_is_printed_and_drawn():
    result = stc.evaluate(only("nominal"), T, [5, 5])
    assert str(result).splitlines()[1].split() == ["nominal", "0/1", "0/1", *"----"]
    assert not len(result.plot().collections[0].get_offsets())


def test_only_the_table_needs_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    result = stc.evaluate(only("nominal"), T, 2)
    assert "2/2" in str(result)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_pandas()


@pytest.mark.parametrize("executor", [None, Scripted(np.inf), Scripted(1, refuse)])
def test_the_bar_counts_runs(executor, capsys):
    stc.evaluate(only("nominal", "explicit"), T, 11, executor=executor, progress=True)
    assert "22/22" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        (lambda: plants.discrete(1, 1, 5, 1), "numbers of states"),
        (lambda: plants.double_integrator(dt=0.5), "sampling times"),
        (lambda: plants.discrete([[1, 1], [0, 0.9]], [[0.5], [1]], 5, 1), "its A"),
        (lambda: plants.discrete([[1, 1], [0, 1]], np.eye(2), 5, 1), "its B"),
        (lambda: plants.discrete([[1, 1], [0, 1]], [[0.5], [1]], 5, 2), "input constraints"),
        (lambda: plants.double_integrator(disturbance_bounds=0.01), "disturbance bounds"),
        (lambda: plants.double_integrator(noise_bounds=0.01), "noise bounds"),
    ],
)
def test_controllers_of_other_plants_are_refused(other, difference):
    odd = plants.quietly(other().self_triggered, contraction=0.9, max_interval=1)
    controllers = {**designs(), "odd": odd}
    with pytest.raises(ValueError, match=f"'odd' differs .*{difference}"):
        stc.evaluate(controllers, T, 1, disturbances="uniform")
    if "bounds" in difference:
        assert stc.evaluate(controllers, T, 1).to_pandas().success.all()


def test_different_set_points_need_given_states():
    moved = plants.double_integrator().self_triggered(setpoint=[1, 0])
    controllers = {**only("nominal"), "moved": moved}
    with pytest.raises(ValueError, match="different set points"):
        stc.evaluate(controllers, T)
    assert stc.evaluate(controllers, T, [[2, 0]]).to_pandas().success.all()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"controllers": [1]}, TypeError, "must be a dict"),
        ({"controllers": {}}, ValueError, "empty"),
        ({"controllers": {"a": 1}}, TypeError, r"controllers\['a'\]"),
        ({"timepts": [0, 0.5]}, ValueError, "multiple of the plant's sampling time"),
        ({"initial_states": 0}, ValueError, "initial_states must be from 1"),
        ({"initial_states": 10**9}, ValueError, "initial_states must be from 1"),
        ({"initial_states": 2.5}, TypeError, "must be an integer"),
        ({"initial_states": np.zeros((2, 5))}, ct.ControlDimension, "one state a row"),
        ({"initial_states": np.zeros((0, 2))}, ValueError, "empty"),
        ({"initial_states": [[np.nan, 0]]}, ValueError, "NaN"),
        ({"disturbances": "gauss"}, ValueError, "'uniform', 'corners'"),
        ({"disturbances": "uniform"}, ValueError, "no disturbances to draw"),
        ({"cost": np.eye(2)}, TypeError, r"the pair \(Q, R\)"),
        ({"cost": ({"height": 1}, 1)}, ValueError, "Q names the unknown signal 'height'"),
        ({"seed": -1}, ValueError, "seed"),
        ({"seed": None}, TypeError, "seed"),
        ({"executor": 4}, TypeError, "concurrent.futures.Executor"),
        ({"progress": "yes"}, TypeError, "progress"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        stc.evaluate(**{"controllers": only("nominal"), "timepts": T, **arguments})


@cache
def networked():
    cart = ct.ss([[1, 1], [0, 1]], [[0.5], [1]], [[1, 0]], 0, 1)
    limits = {"state_constraints": 5, "input_constraints": 1, "disturbance_bounds": 0.002}
    plant = stc.ConstrainedStateSpace(cart, **limits)
    versions = {
        "declared": plant.with_observer(0.01, initial_error_bounds=0.03).with_retries(2),
        "reached": plant.with_observer(0.01).with_retries(2),
        "measured": plant.with_retries(2),
        "delayed": plant.with_delay(2),
    }
    return {
        name: each.self_triggered(max_interval=6, ultimate_bound=0.5)
        for name, each in versions.items()
    }


@pytest.mark.parametrize("kind", ["uniform", "corners"])
def test_output_noise_first_errors_and_losses_are_drawn_as_declared(kind, monkeypatch):
    seen, result = scenarios(monkeypatch, networked(), T, 8, disturbances=kind)
    rows = result.to_pandas()
    assert rows.success[rows.controller != "delayed"].all()
    assert not rows.success[rows.controller == "delayed"].all()
    declared, reached, measured, delayed = np.split(np.array(seen), 4)
    for name, drawn in (("declared", declared), ("reached", reached)):
        assert 0.009 < max(np.abs(run.noise).max() for run in drawn) <= 0.01
        assert all(run.first_error[:2].all() and not run.first_error[2:].any() for run in drawn)
        # `simulate` would warn of anything that is not declared.
        for run, cost in zip(drawn, rows.cost[rows.controller == name], strict=True):
            response = networked()[name].simulate(
                T,
                initial_state=run.initial_state,
                initial_estimate=run.initial_state - run.first_error,
                disturbances=run.disturbances.T,
                noise=run.noise.T,
                lost=run.lost,
            )
            assert cost == pytest.approx(
                np.sum(response.x[:2] ** 2) / 25 + np.sum(response.u**2) / 10
            )
    assert not any(run.noise.any() or run.first_error is not None for run in measured)
    for one, other in zip(declared, delayed, strict=True):
        assert np.convolve(one.lost, np.ones(3)).max() == 2
        assert (one.lost == other.lost).all() and (one.disturbances == other.disturbances).all()


def test_a_drawn_first_error_never_takes_the_estimate_out_of_the_domain():
    controller = networked()["declared"]
    starts = plants.states_at(controller.domain, [0.9999] * 12)
    assert (
        stc.evaluate({"a": controller}, T, starts, disturbances="corners").to_pandas().success.all()
    )


def test_an_observer_meets_a_constant_that_only_another_plant_declares():
    tank = plants.discrete(0.5, 1, 5, 2)
    blind = tank.with_observer(0, gain=0.25).self_triggered(max_interval=1)
    aware = stc.ConstrainedStateSpace(tank, disturbance_bounds=(0.3, 0.3)).self_triggered()
    rows = stc.evaluate({"blind": blind, "aware": aware}, T, [[1]], cost=(1, 0)).to_pandas()
    with pytest.warns(UserWarning, match="disturbances went beyond"):
        response = blind.simulate(T, 0, 1, disturbances=0.3)
    assert rows.cost[0] == pytest.approx(np.sum(response.x**2))
