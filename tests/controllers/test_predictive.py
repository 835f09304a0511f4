"""The predictive controller keeps the guarantee, and controls as MPC does for fewer messages."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import control as ct
import numpy as np
import pytest

import control_stc as stc
from control_stc.search import search

from ..benchmarks import rival
from ..benchmarks.trial import Trial
from ..plants import (
    X0,
    case,
    discrete,
    double_integrator,
    everyday,
    in_units,
    masses,
    quietly,
    random_plant,
    reactor,
    reactor_set,
    sampled,
    states_at,
)
from .worst_case import SLACK, WorstCase

KINDS = ("exact", "lifted", "vertices")


def design(plant, kind="auto", min_interval=1, bound=None, **options):
    region = plant.contractive_set(
        0.95, method=kind, min_interval=min_interval, ultimate_bound=bound
    )
    return plant.self_triggered("predictive", domain=region, **options)


@cache
def on_reactor(**options):
    return reactor().self_triggered("predictive", domain=reactor_set(), **options)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("min_interval", [1, 3])
@pytest.mark.parametrize("uncertain", [False, True])
def test_the_opponent_breaks_nothing(kind, min_interval, uncertain):
    bounds = {"disturbance_bounds": (-0.005, 0.01), "noise_bounds": 0.01} if uncertain else {}
    controller = design(double_integrator(**bounds), kind, min_interval, 0.3 if uncertain else None)
    WorstCase(controller).check()
    states = states_at(controller.domain, np.linspace(0, 1, 20))
    assert min(controller.decide(x).interval for x in states) >= min_interval


@pytest.mark.parametrize("seed", range(12))
def test_random_plants_and_costs(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(seed, disturbance_bounds=1e-3 if seed % 2 else None)
    root = rng.normal(size=(rng.integers(1, plant.nstates + 1), plant.nstates))
    cost = root.T @ root * 10 ** rng.uniform(-4, 4), 10 ** rng.uniform(-4, 4)
    WorstCase(design(plant, cost=cost, price=10 ** rng.uniform(-4, 4), bound=0.5)).check(count=6)


def test_the_disturbed_reactor():
    plant = reactor(disturbance_bounds=0.01)
    trial = Trial(plant, plant.contractive_set(ultimate_bound=0.2), 0, 0.01)
    ours, online = (trial.score(trial.design(method)) for method in ("predictive", "online"))
    assert ours.cost < online.cost / 3 and ours.sent <= 1.2 * online.sent
    WorstCase(trial.design("predictive")).check(steps=100)


@pytest.mark.parametrize(
    "plant",
    [
        reactor,
        lambda: masses(3),
        lambda: case("dc_servo_elastic_shaft"),
        lambda: everyday("aircraft"),
    ],
)
def test_it_beats_periodic_mpc(plant):
    plant = plant()
    trial = Trial(plant, quietly(plant.contractive_set))
    _, cost, total = trial.ratios(trial.score(trial.design("predictive")), trial.price)
    assert cost < 1.35 and total < 0.7


def test_with_no_price_it_is_mpc():
    trial = Trial(reactor(), reactor_set())
    controller = trial.design("predictive", price=0)
    gain = ct.dlqr(trial.plant.A, trial.plant.B, *controller.cost)[0]
    for x in states_at(reactor_set(), [0, 1e-200, 1e-3, 0.05]):
        u, interval, _ = controller.decide(x)
        assert interval == 1 and u == pytest.approx(-gain @ x, rel=1e-6, abs=0)
    theirs = rival.PeriodicMPC(trial.task, 1)
    assert np.abs(theirs.decide(X0 / 2)).max() > 0.5
    assert controller.decide(X0 / 2).input == pytest.approx(theirs.decide(X0 / 2), abs=1e-6)


def test_the_price_trades_cost_for_transmissions():
    trial = Trial(reactor(), reactor_set())
    prices = trial.price * np.array([0, 1e-4, 1e-2, 1, 1e2, 1e6])
    sent, cost = np.transpose([trial.score(trial.design("predictive", price)) for price in prices])
    assert sent[0] == 300 and (np.diff(sent) < 0).all() and sent[-1] <= 11
    assert (np.diff(cost) > -1e-9).all() and cost[-1] > 2 * cost[0]


@pytest.mark.parametrize("kind", KINDS)
def test_exponential_shrinks_the_gauge_for_each_step(kind):
    controller = design(double_integrator(), kind, 2, exponential=True, price=100)
    plant, region = controller.plant, controller.domain
    for x in states_at(region, np.geomspace(1e-3, 1, 12)):
        u, interval, factor = controller.decide(x)
        end = ct.forced_response(plant, np.arange(interval + 1), u[0], x).states[:, -1]
        assert region.gauge(end) <= factor * region.gauge(x) + SLACK
        assert factor <= 0.95 ** (interval / 2) + SLACK


@pytest.mark.parametrize(
    "plant",
    [
        # A hold of 5, 10, ... samples cannot move this oscillator in both directions.
        sampled([[0, np.pi / 5], [-np.pi / 5, 0]], [[0], [1]], 2, 1, 1),
        discrete([[3, 1], [0, 2.5]], [[0], [1]], 1, 5),
        discrete(np.zeros((2, 2)), np.eye(2), 1, 1),
        discrete([[1, 1], [0, 1]], [[1, 1], [2, 2]], 1, 1),
    ],
)
@pytest.mark.parametrize("cost", [None, (0, 0), ([0, 1], 0), ([1e150, 1e-150], 1e-150)])
def test_where_riccati_equations_fail_it_still_converges(plant, cost):
    controller = design(plant, cost=cost)
    response = controller.simulate(np.arange(300), X0=states_at(controller.domain, [1])[0])
    gauges = response.gauge[response.transmissions]
    assert response.success and (gauges[1:] <= 0.95 * gauges[:-1] + SLACK).all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_search_that_gives_up_falls_back_on_the_certificate(kind, monkeypatch):
    controller = design(double_integrator(disturbance_bounds=0.01), kind, bound=0.3)
    monkeypatch.setattr(search, "MOST_SOLVES", 0)
    WorstCase(controller).check()
    assert controller.decide([0, 0]).interval == 1


def test_a_change_of_units_changes_no_decision():
    states, inputs = np.array([1e-3, 1, 1e4, 7]), np.array([1e5, 1e-2])
    other = in_units(reactor(), states, inputs).self_triggered("predictive", min_interval=1)
    for x in states_at(reactor_set(), np.linspace(0.1, 0.99, 10)):
        ours, theirs = on_reactor().decide(x), other.decide(x * states)
        assert ours.interval == theirs.interval
        assert ours.input == pytest.approx(theirs.input / inputs, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_copies_and_threads_decide_the_same(kind, tmp_path):
    plant = double_integrator(disturbance_bounds=0.01, disturbance_matrix=[[0.5], [1]])
    controller = design(plant, kind, 2, 0.3, cost=([1, 0], 2), tracked_outputs=0, offset_free=True)
    stc.save(controller, tmp_path / "c.json")
    jobs = [
        (x, k % 5 - 2) for k, x in enumerate(states_at(controller.domain, np.linspace(0, 1, 40)))
    ]

    def decisions(each, mapper=map):
        return [(*d.input, *d[1:]) for d in mapper(lambda job: each.decide(*job), jobs)]

    expected = decisions(controller)
    for copy in (stc.load(tmp_path / "c.json"), pickle.loads(pickle.dumps(controller))):
        assert isinstance(copy, stc.PredictiveController) and copy.price == controller.price
        with ThreadPoolExecutor(4) as pool:
            assert decisions(copy, pool.map) == expected


def test_outside_the_domain_it_raises_and_a_run_goes_on():
    with pytest.raises(stc.OutsideDomainError):
        on_reactor().decide(3 * X0)
    kick = np.zeros((2, 60))
    kick[:, 5] = 20
    with pytest.warns(UserWarning, match="without the guarantee"):
        response = on_reactor().simulate(np.arange(60) * 0.1, kick, X0)
    assert not response.success and np.abs(response.inputs - kick).max() <= 5
