"""The batch reactor: values computed with Qhull and linprog, and a plain reading of the paper."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ..plants import X0, discrete, reactor, reactor_set, states_at
from . import paper

setup = cache(paper.reactor)
TIMES = np.arange(101) * 0.1


def design(method="online", **options):
    return reactor().self_triggered(method, domain=reactor_set(), **options)


def test_the_set_is_the_papers():
    polyhedron = reactor_set().polyhedron
    assert (len(polyhedron.H), len(polyhedron.vertices)) == (26, 80)
    assert polyhedron.volume == pytest.approx(226.2637, abs=5e-5)
    assert_allclose(reactor_set().gauge(paper.vertices(setup().facets)), 1, atol=1e-9)
    assert reactor_set().gauge(X0) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("weights", "transmissions", "converged", "u", "factor"),
    [
        ((0, 1), [0, 12, 22, 52, 82], 113, (0.251288, 3.062848), 0.885088),
        ((50, 1), [0, 3, 33, 63, 93], 83, (-0.710689, 4.924069), 0.371033),
        (
            (100, 1),
            [0, 3, 4, 5, 35, 36, 37, 67, 68, 69, 99, 100],
            69,
            (-0.710689, 4.924069),
            0.371033,
        ),
    ],
)
def test_algorithm_1(weights, transmissions, converged, u, factor):
    controller = design(weights=weights)
    assert controller.simulate(TIMES, X0=X0).transmissions.tolist() == transmissions
    states = controller.simulate(np.arange(151) * 0.1, X0=X0).states
    assert np.flatnonzero(np.linalg.norm(states, axis=0) <= 1e-3)[0] == converged
    first = controller.decide(X0)
    assert_allclose([*first.input, first.contraction], [*u, factor], rtol=0, atol=5e-7)


@pytest.mark.parametrize(
    ("weights", "intervals", "factors"),
    [
        ((0, 1), [30] * 6 + [16, 9, 4, 1], [0.266190, 0.989012, 0.757427, 0.954008, 0.99]),
        ((400, 1), [30] * 6 + [7, 6, 3, 1], [0.266190, 0.526184, 0.581666, 0.874204, 0.99]),
        ((600, 1), [6] * 8 + [3, 1], [0.581666, 0.581666, 0.581666, 0.874204, 0.99]),
    ],
)
def test_algorithm_2(weights, intervals, factors):
    controller = design("explicit", weights=weights)
    assert_allclose(controller.levels, np.arange(1, 11) / 10)
    assert controller.intervals.tolist() == intervals
    assert_allclose(controller.contractions[5:], factors, rtol=0, atol=5e-7)


def test_algorithm_2_transmits_about_as_often_as_the_paper_prints():
    # The paper prints 7. The count depends on how the boundary is split into simplices.
    assert len(design("explicit").simulate(TIMES, X0=X0).transmissions) in (6, 7)


@pytest.mark.parametrize("method", ["online", "explicit"])
def test_the_periodic_controller_sends_at_every_sample(method):
    response = design(method, max_interval=1).simulate(TIMES, X0=X0)
    assert response.transmissions.tolist() == list(range(101))
    assert response.success


def test_no_longer_period_serves_every_vertex():
    controller, common = design(), set(range(1, 31))
    for vertex in reactor_set().polyhedron.vertices:
        common &= {decision.interval for decision in controller.candidates(vertex)}
    assert common == {1}


def assert_same(decision, expected):
    assert decision.interval == expected[1]
    assert_allclose(decision.input, expected[0], rtol=0, atol=1e-6)
    assert decision.contraction == pytest.approx(expected[2], abs=1e-6)


@pytest.mark.parametrize("exponential", [False, True])
def test_online_decisions_are_those_of_plain_linprog(exponential):
    weights = [(0, 1), (50, 1), (100, 1), (1, 0), (0, 0)]
    controllers = [design(weights=pair, exponential=exponential) for pair in weights]
    for x in states_at(reactor_set(), np.linspace(0.1, 1, 6), seed=exponential + 1):
        expected = paper.candidates(setup(), x, exponential=exponential)
        for ours, theirs in zip(controllers[0].candidates(x), expected, strict=True):
            assert_same(ours, theirs)
        for controller in controllers:
            assert_same(controller.decide(x), paper.best(expected, controller.weights))


def test_intervals_are_found_beyond_infeasible_ones():
    # A quarter turn a sample: whatever input is held, the state is back after four.
    controller = discrete([[0, -1], [1, 0]], [[0], [1]], 1, 1).self_triggered(max_interval=9)
    assert [each.interval for each in controller.candidates([0.1, 0.2])] == [1, 2, 3, 5, 6, 7, 9]
    assert controller.decide([0.1, 0.2]).interval == 9


def test_long_holds_of_an_unstable_plant_are_those_of_plain_linprog():
    controller = design(max_interval=80)
    for x in states_at(reactor_set(), [0.3]):
        assert controller.decide(x).interval == paper.decide(setup(), x, (0, 1), 80)[1]


def test_custom_shells_solve_problem_2():
    controller = design("explicit", shells=[0.33, 0.85, 1], max_interval=8)
    assert controller.levels.tolist() == [0.33, 0.85, 1]
    for level, interval, factor in zip(
        controller.levels, controller.intervals, controller.contractions, strict=True
    ):
        assert factor == pytest.approx(paper.problem_2(setup(), level, interval), abs=1e-6)
        assert all(paper.problem_2(setup(), level, j) is None for j in range(interval + 1, 9))
