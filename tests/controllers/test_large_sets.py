"""The quick ways with lifted sets and large vertex sets give the whole problem's answers."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from unittest import mock

import numpy as np
import pulp
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

import control_stc as stc
from control_stc.controllers.shells import VertexSweep
from control_stc.facade import core_of
from control_stc.geometry.vertex_gauge import VertexGauge
from control_stc.problem.acceptance import Scales
from control_stc.problem.law import Options
from control_stc.problem.planner import Planner
from control_stc.problem.statement import Parameters
from control_stc.problem.two_stage import TwoStagePlanner, make_planner
from control_stc.sets.vertex import VertexSet

from ..plants import discrete, double_integrator, masses, quietly, reactor, states_at

TRIANGLE = stc.Polyhedron([[1, 1], [-2, 1], [0.3, -1]], [1, 1, 1])
PLANTS = {
    "masses": (lambda: masses(2), {}),
    "disturbed": (lambda: reactor(disturbance_bounds=0.01), {"ultimate_bound": 0.3}),
    "long hold": (lambda: double_integrator(), {"min_interval": 3}),
    "triangle": (
        lambda: discrete([[1.3, 1], [0, 1.1]], np.eye(2), ([-3, -9], [8, 4]), TRIANGLE),
        {},
    ),
    "twin inputs": (lambda: discrete([[1, 1], [0, 1]], [[0.5, 1], [1, 2]], 9, 0.2), {}),
    "apart": (lambda: discrete(np.diag([1.05, 0.9, 1.0]), np.diag([0.2, 3, 1]), 2, 1), {}),
}


@cache
def domain(name, method):
    build, options = PLANTS[name]
    return quietly(build().contractive_set, method=method, **options)


@cache
def region(name, method):
    """A vertex set is stripped of its facets, which one with more states would not have."""
    found = core_of(domain(name, method))
    if method == "vertices":
        found = VertexSet(found.step, found.contraction, found.vertices, found.inputs)
        found.facets = None
    return found


def boundary(found, count):
    rays = np.random.default_rng(1).normal(size=(count, found.model.nstates))
    return rays / found.gauges(rays)[:, None]


def parameters(found, planner, point, level, interval):
    scales = Scales.at(level, bool(found.ultimate_bound))
    return Parameters.of(point, scales, planner.cap(interval, level, level))


@pytest.mark.parametrize("method", ["lifted", "vertices"])
@pytest.mark.parametrize("name", PLANTS)
def test_two_stages_give_the_whole_problems_plan(name, method):
    found, options = region(name, method), Options(12, False)
    quick, whole = make_planner(found, options), Planner(found, options)
    assert isinstance(quick, TwoStagePlanner)
    for point, level in zip(boundary(found, 5), np.linspace(0.3, 1, 5), strict=True):
        for interval in quick.intervals[::3]:
            values = parameters(found, quick, point, level, interval)
            ours, expected = (planner.solve(interval, values) for planner in (quick, whole))
            assert (ours is None) == (expected is None)
            if ours:
                assert ours.minimum is not None  # It did not fall back.
                ours = quick.smallest(interval, values, ours)
                expected = whole.smallest(interval, values, expected)
                assert ours.factor == pytest.approx(expected.factor, abs=1e-8)
                if method == "lifted":
                    assert_allclose(ours.held, expected.held, atol=1e-5)


@pytest.mark.parametrize("name", PLANTS)
def test_a_sweep_gives_the_whole_problems_factors(name):
    found = region(name, "vertices")
    whole, points = Planner(found, Options(6, False)), boundary(found, 15)
    for interval in (whole.intervals[0], whole.intervals[-1]):
        sweep, hold = VertexSweep(found, whole, interval, len(points)), whole.holds[interval - 1]
        for level in (0.4, 1.0):
            values = parameters(found, whole, points[0], level, interval)
            plans = sweep.solve(np.arange(len(points)), points, values)
            expected = [whole.solve(interval, Parameters(each)) for each in values.at(points)]
            assert plans.which.tolist() == [index for index, plan in enumerate(expected) if plan]
            assert_allclose(plans.factors, [plan.factor for plan in expected if plan], atol=1e-8)
            ends = points[plans.which] @ hold.from_state.T + plans.inputs @ hold.from_input.T
            assert (found.gauges(ends) <= plans.factors + 1e-9).all()
            used = (plans.inputs @ found.model.input_rows.T).max(axis=1, initial=0.0)
            assert (used <= plans.needs + 1e-12).all()


@pytest.mark.parametrize("method", ["lifted", "vertices"])
@pytest.mark.parametrize("name", PLANTS)
def test_planes_support_the_set_and_bounds_hold(name, method):
    found = region(name, method)
    points = boundary(found, 12)
    for point in points:
        gauge, plane = found.tangent(2 * point)
        assert_allclose([gauge, 2 * plane @ point], 2, rtol=1e-9)
        assert (points @ plane).max() <= 1 + 1e-9
        bound, plane = found.separate(point, 1.2)
        assert plane is None
        assert 1 - 1e-9 <= bound <= 1.2
        gauge, plane = found.separate(point, 0.9)
        assert_allclose([gauge, plane @ point], 1, rtol=1e-9)
    assert (points @ found.outer_approximation.T).max() <= 1 + 1e-9


def test_a_decision_is_the_optimum_of_its_pulp_problem():
    controller = masses(2).self_triggered(domain=domain("masses", "lifted"))
    for x in states_at(controller.domain, [0.5, 1.0]):
        decision = controller.decide(x)
        problem = controller.problem(x, decision.interval)
        problem.solve(pulp.HiGHS(msg=False))
        assert pulp.value(problem.objective) == pytest.approx(decision.contraction, abs=1e-7)


def test_a_failure_of_the_simplex_method_changes_no_decision():
    controller = masses(2).self_triggered(domain=domain("masses", "lifted"))
    states = states_at(controller.domain, np.linspace(0.2, 1, 5))
    expected = [controller.decide(x) for x in states]
    with mock.patch("control_stc.sets.projected.maximise_first", return_value=None):
        for x, decision in zip(states, expected, strict=True):
            u, interval, _ = controller.decide(x)
            assert interval == decision.interval
            assert_allclose(u, decision.input, atol=1e-6)


def test_a_decision_depends_on_the_state_alone():
    controller = masses(2).self_triggered(domain=domain("masses", "lifted"))
    states = states_at(controller.domain, np.linspace(0.2, 1, 20))
    expected = [controller.decide(x).input for x in states]
    copy = pickle.loads(pickle.dumps(controller))
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(
            [each.input for each in pool.map(copy.decide, states[::-1])], expected[::-1]
        )


def test_the_hull_of_thin_spirals_has_linprogs_gauges():
    rng, turns = np.random.default_rng(0), np.linspace(0, 9, 150)[:, None]
    spirals = [np.cos(turns * rng.uniform(0.1, 1, 5) + rng.uniform(0, 7, 5)) for _ in range(4)]
    points = np.vstack([*spirals, *(-each for each in spirals)]) * np.geomspace(1, 1e-2, 5)
    hull = VertexGauge(points)
    for target in rng.normal(size=(10, 5)) * np.geomspace(1, 1e-2, 5):
        gauge = linprog(np.ones(len(points)), A_eq=points.T, b_eq=target).fun
        assert hull.blend(target).weights.sum() == pytest.approx(gauge, rel=1e-8)
        assert hull.holds(0.9999 * target / gauge)
        assert not hull.holds(1.0001 * target / gauge)
