"""The tube set: its reach, its guarantee against an opponent, and its files."""

from functools import cache
from itertools import islice, product

import control as ct
import numpy as np
import pulp
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

import control_stc as stc
from control_stc.facade import core_of
from control_stc.sets.rollout import Rollout
from control_stc.sets.tube import TubeSet

from ..opponent import worst_uses
from ..plants import case, double_integrator, everyday, masses, quietly, reactor, states_at
from ..storage.designs import fields_of, load_fields

Plant, box = stc.ConstrainedStateSpace, stc.Polyhedron.from_bounds


def loaded(plant, share, **more):
    """The plant with a load on each input of this share of its limit."""
    limits = plant.input_constraints.vertices.max(axis=0)
    return Plant(plant, disturbance_matrix=plant.B, disturbance_bounds=share * limits, **more)


def lags(rates, dt):
    """A fast-sampled chain of lags, whose first one the input drives."""
    A = np.diag(rates) @ (np.eye(len(rates), k=-1) - np.eye(len(rates)))
    B = rates[0] * np.eye(len(rates), 1)
    return Plant(A, B, np.eye(len(A)), 0, state_constraints=1, input_constraints=1).sample(dt)


PLANTS = {
    "aircraft": (lambda: loaded(everyday("aircraft"), 0.25), {}),
    "cart and pole": (lambda: loaded(case("pympc_cart_pole"), 0.25), {}),
    "noisy": (
        lambda: reactor(disturbance_bounds=0.01, noise_bounds=0.005),
        {"ultimate_bound": 0.5},
    ),
    "long hold": (
        lambda: double_integrator(
            disturbance_bounds=([-0.01, -0.03], [0.02, 0.01]),
            noise_bounds=0.01,
            mixed_constraints=stc.Polyhedron([[0.2, 0.3, 1]], [1.2]),
        ),
        {"min_interval": 3, "ultimate_bound": 0.6, "contraction": 0.9},
    ),
    "slow": (lambda: loaded(lags([10, 1, 0.1], 0.002), 0.3), {"contraction": 0.9999}),
}


@cache
def design(name):
    build, options = PLANTS[name]
    plant, options = build(), {"min_interval": 1, "ultimate_bound": 1} | options
    return plant, quietly(plant.contractive_set, method="tube", **options)


@pytest.mark.parametrize(
    ("build", "share", "least"),
    [
        (lambda: everyday("aircraft"), 0.1, 2.3),
        (lambda: case("pympc_cart_pole"), 0.1, 0.9),
        (lambda: masses(3), 0.25, 1.5),
    ],
)
def test_its_reach_under_a_quarter_load_compared_with_a_lifted_sets(build, share, least):
    # The first two have no lifted set at that load, so theirs is designed for a tenth.
    plant, options = build(), {"min_interval": 1, "ultimate_bound": 1}
    lifted = quietly(loaded(plant, share).contractive_set, method="lifted", **options)
    tube = quietly(loaded(plant, 0.25).contractive_set, method="tube", **options)
    assert repr(tube).startswith("<ContractiveSet: tube") and tube.verify() <= 0.99
    sizes = plant.state_constraints.vertices.max(axis=0)
    rays = np.random.default_rng(0).normal(size=(40, plant.nstates)) * sizes
    assert np.mean(lifted.gauge(rays) / tube.gauge(rays)) > least


def test_the_horizon_grows_until_the_set_holds_a_required_state():
    plant, options = loaded(masses(2), 0.2), {"min_interval": 1, "ultimate_bound": 1}
    usual = plant.contractive_set(method="tube", **options)
    longer = TubeSet(core_of(usual).rollout.lengthened(128), 0.99)
    states = states_at(usual, [1] * 10)
    gauges = longer.state_gauges(states)
    state = states[gauges.argmin()] * 2 / (1 + gauges.min())
    assert state not in usual
    assert state in plant.contractive_set(method="tube", containing=state, **options)


@pytest.mark.parametrize("seed", range(6))
def test_there_is_a_set_where_an_lqr_with_any_weights_has_a_fifth_to_spare(seed):
    rng = np.random.default_rng(seed)
    A, B, period = np.eye(4) + 0.15 * rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), 1 + seed % 3
    sample = np.block([[A, B], [np.eye(2, 6, 4)]])
    holds = [np.linalg.matrix_power(sample, count)[:4] for count in range(period + 1)]
    pushes = np.hstack([hold[:, :4] @ B for hold in holds[:-1]])

    def share(weights):
        gain = ct.dlqr(*np.hsplit(holds[-1], [4]), np.diag(weights[:4]), np.diag(weights[4:]))[0]
        maps = [hold @ np.vstack([np.eye(4), -gain]) for hold in holds]
        inside = [np.abs(pushes[:, : 2 * i]).sum(axis=1) for i in range(period)]
        rows, used = np.vstack([*maps[:-1], gain]), np.concatenate([*inside, np.zeros(2)])
        for _ in range(200):
            used, rows = used + np.abs(rows @ pushes).sum(axis=1), rows @ maps[-1]
        return used.max()

    load = 0.8 / min(map(share, 10 ** rng.uniform(-2, 2, (30, 6))))
    limits = {"state_constraints": 1, "input_constraints": 1}
    plant = Plant(A, B, np.eye(4), 0, 1, disturbance_bounds=load, disturbance_matrix=B, **limits)
    options = {"method": "tube", "min_interval": period, "ultimate_bound": 1}
    assert quietly(plant.contractive_set, 0.999, **options).verify() <= 0.999


def test_fast_sampling_costs_few_terminal_rows():
    # The slowest lag's time constant is 5,000 samples.
    assert len(core_of(design("slow")[1]).rollout.terminal) < 500


@pytest.mark.parametrize("name", PLANTS)
def test_every_hold_on_offer_ends_within_its_level_for_the_worst_errors(name):
    plant, region = design(name)
    controller = quietly(plant.self_triggered, "online", domain=region, max_interval=8)
    pushes = plant.disturbance_bounds.vertices @ plant.disturbance_matrix.T
    noise = plant.noise_bounds.vertices if plant.noise_bounds else np.zeros((1, plant.nstates))
    rng, bound, gauges = np.random.default_rng(0), region.ultimate_bound, [1, 1, 0.7, 0.1]
    intervals = set()
    for start, gauge in zip(states_at(region, gauges), gauges, strict=True):
        for held, interval, factor in controller.candidates(start):
            level = factor * max(gauge, bound)
            assert level <= max(region.contraction * gauge, bound) + 1e-9
            # Each run keeps one corner of W, which drives the state the furthest.
            states = start - noise[rng.integers(len(noise), size=len(pushes))]
            for _ in range(interval):
                states = states @ plant.A.T + plant.B @ held + pushes
            measured = states + noise[rng.integers(len(noise), size=len(pushes))]
            assert region.gauge(measured).max() <= level + 1e-8
            intervals.add(interval)
    assert min(intervals) == region.min_interval < max(intervals)


@pytest.mark.parametrize("name", ["aircraft", "noisy"])
def test_the_set_contracts_against_the_errors_over_the_ultimate_bound(name):
    region = core_of(design(name)[1])
    step, rng = region.step, np.random.default_rng(0)
    for direction in rng.normal(size=(4, len(step.A))):
        point = region.furthest(direction)
        end = step.A @ point + step.B @ region.best_step(point)[0]
        corners = sum(group[rng.integers(len(group), size=12)] for group in step.errors.groups)
        assert region.gauges(end + corners / region.ultimate_bound).max() <= 0.99 + 1e-8


def test_the_gauge_of_the_errors_lets_holds_last_longer_than_the_feedback_alone_would():
    plant, region = design("aircraft")
    controller = quietly(plant.self_triggered, "online", domain=region)
    core = core_of(region)
    assert list(islice(core.model.deviations(core.margin), 3))[-1].max() > 1
    assert controller.candidates(np.zeros(6))[-1].interval >= 5


@pytest.mark.parametrize("method", ["online", "predictive"])
@pytest.mark.parametrize("name", ["aircraft", "cart and pole"])
def test_an_opponent_breaks_no_limit(name, method):
    plant, region = design(name)
    controller = quietly(plant.self_triggered, method, domain=region, max_interval=6)
    uses = worst_uses(controller, plant, runs=4, samples=30)
    assert 0.99 < max(uses.values()) <= 1 + 1e-8


@pytest.mark.parametrize("method", ["online", "predictive"])
def test_an_opponent_breaks_no_limit_behind_an_observer_with_retries_and_a_rate_limit(method):
    cart = ct.ss([[1, 1], [0, 1]], [[0.5], [1]], [[1, 0]], 0, 1)
    base = loaded(Plant(cart, state_constraints=5, input_constraints=1), 0.01)
    noise = box([-0.01], [0.02])
    plant = base.with_observer(noise).with_rate_limits(0.5).with_retries(1)
    region = plant.contractive_set(method="tube", ultimate_bound=1)
    controller = quietly(plant.self_triggered, method, domain=region, max_interval=8)
    uses = worst_uses(controller, base, lag=1, samples=40)
    assert 0.99 < max(uses.values()) <= 1 + 1e-8


@pytest.mark.parametrize("trigger", ["self", "event"])
def test_mpc_follows_a_set_point_against_the_whole_load(trigger):
    plant, region = design("aircraft")
    controller = quietly(plant.mpc, domain=region, trigger=trigger)
    times = plant.dt * np.arange(200)
    loads = np.where(times < 2, 1, -1) * np.array([[1.25], [5]])
    response = controller.simulate(times, setpoint=[3, -2], disturbances=loads)
    assert response.success
    assert (np.abs(response.states).max(axis=1) <= [5, 5, 0.4, 3, 3, 3]).all()
    assert_allclose(response.outputs[:, -1], [3, -2], atol=0.3)


@pytest.mark.parametrize("name", ["noisy", "long hold"])
def test_a_level_is_that_of_a_plain_lp_and_its_cut_holds_elsewhere(name):
    region = core_of(design(name)[1])
    on_state, on_moves = np.hsplit(region.rollout.rows, [region.model.nstates])
    rows = np.column_stack([-np.ones(len(on_moves)), on_moves])
    rays = np.random.default_rng(0).normal(size=(4, region.model.nstates))
    points = rays * [[1], [0.5], [0.1], [1e-3]] / region.gauges(rays)[:, None]
    cases = list(product(points, islice(region.margins(), 2, 7, 2)))
    found = [region.level_of(point, margin, -np.inf) for point, margin in cases]
    for (point, margin), (level, cut) in zip(cases, found, strict=True):
        cost, free = np.eye(rows.shape[1])[0], (None, None)
        least = linprog(cost, rows, -on_state @ point - margin, bounds=free).fun
        assert level == pytest.approx(max(least, margin.max()), abs=1e-7)
        assert cut.plane @ point + cut.weights @ margin == pytest.approx(level, abs=1e-9)
        assert region.level_of(point, margin, 1.01 * level)[0] <= 1.01 * level
        assert all(c.plane @ point + c.weights @ margin <= level + 1e-9 for _, c in found)


@pytest.mark.parametrize("name", ["noisy", "long hold"])
def test_the_online_controller_finds_the_optimum_of_the_problem_as_stated(name):
    plant, region = design(name)
    quick, stated = (
        quietly(plant.self_triggered, "online", domain=region, max_interval=5, solver=solver)
        for solver in (None, pulp.HiGHS(msg=False))
    )
    for state in states_at(region, [0.3, 1]):
        ours, expected = ([each[1:] for each in c.candidates(state)] for c in (quick, stated))
        assert_allclose(ours, expected, atol=1e-7)


@pytest.mark.parametrize("method", ["online", "predictive"])
@pytest.mark.parametrize("name", ["long hold", "slow"])
def test_a_saved_controller_decides_the_same(name, method, tmp_path):
    plant, region = design(name)
    controller = quietly(plant.self_triggered, method, domain=region, max_interval=6)
    again = load_fields(fields_of(controller, tmp_path), tmp_path)
    for state in states_at(region, [0.1, 0.6, 1]):
        assert_array_equal(again.decide(state).input, controller.decide(state).input)


@pytest.mark.parametrize(
    ("key", "change", "cause"),
    [
        ("terminal_rows", lambda rows: 0.98 * np.array(rows), "contraction against"),
        ("terminal_rows", lambda rows: np.array(rows[::3]), "contraction|bound a set"),
        ("ultimate_bound", lambda bound: np.array(0.9 * bound), "contraction against"),
        ("ultimate_bound", lambda bound: np.array(bound / 20), "under the domain's gain"),
        ("gain", lambda gain: 0 * np.array(gain), "gain does not make"),
        ("kind", lambda _: np.array("lifted"), "contraction against"),
    ],
)
def test_an_edited_file_is_refused(key, change, cause, tmp_path):
    plant, region = design("noisy")
    controller = quietly(plant.self_triggered, "online", domain=region, max_interval=3)
    fields = fields_of(controller, tmp_path)
    fields["domain"][key] = change(fields["domain"][key]).tolist()
    with pytest.raises(ValueError, match=cause):
        load_fields(fields, tmp_path)


def test_rows_that_are_not_tightened_certify_nothing():
    loop = core_of(design("noisy")[1]).rollout.loop
    assert TubeSet(Rollout.of(loop, 10), 0.99).certify() == np.inf


def test_it_is_drawn_but_has_no_polyhedron_or_explicit_controller():
    plant, region = design("long hold")
    assert region.plot().get_title().startswith("Tube set")
    with pytest.raises(ValueError, match='tube set is never projected.*"vertices"'):
        _ = region.polyhedron
    with pytest.raises(stc.DesignError, match='tube set does not have.*"vertices"'):
        plant.self_triggered("explicit", domain=region)
