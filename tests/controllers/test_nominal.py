"""The guarantee with a perfect model, on ordinary plants and awkward ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ..plants import (
    X0,
    case,
    discrete,
    double_integrator,
    in_units,
    random_plant,
    reactor,
    reactor_set,
    states_at,
)
from .worst_case import PAIRS, SLACK, WorstCase

both = pytest.mark.parametrize("method", ["online", "explicit"])


def check_run(controller, start, steps=60, exponential=False):
    """Assert the limits at every sample, and the stated factor at every transmission."""
    plant = controller.plant
    response = controller.simulate(np.arange(steps) * plant.dt, X0=start, squeeze=False)
    assert response.success
    for signal, limits in (
        (response.states, plant.state_constraints),
        (response.inputs, plant.input_constraints),
    ):
        assert (limits.H @ signal <= limits.h[:, None] * (1 + SLACK)).all()
    sent = response.states.T[response.transmissions]
    gauges = controller.domain.gauge(sent)
    for x, before, after in zip(sent, gauges, gauges[1:], strict=False):
        _, interval, factor = controller.decide(x)
        assert factor <= controller.contraction ** (interval if exponential else 1) + SLACK
        # Deadbeat runs get below the least normal float, where no digits are left.
        assert after <= (factor + SLACK) * before + np.finfo(float).tiny
    return response


@both
@pytest.mark.parametrize("seed", range(18))
def test_random_plants_keep_their_limits_and_contract(method, seed):
    exponential = seed % 4 == 0
    controller = random_plant(seed).self_triggered(
        method,
        contraction=(0.99, 0.9)[seed % 2],
        weights=((0, 1), (30, 1), (1, 0))[seed % 3],
        exponential=exponential,
        max_interval=12,
        shells=4,
    )
    starts = states_at(controller.domain, [1, 1, 0.75, 0.3], seed)
    for start in starts:
        check_run(controller, start, 40, exponential)


@pytest.mark.parametrize(("method", "kind"), PAIRS)
def test_every_kind_of_set_serves(method, kind):
    plant = reactor()
    controller = plant.self_triggered(method, domain=plant.contractive_set(0.95, method=kind))
    for start in states_at(controller.domain, [1, 1, 0.5]):
        check_run(controller, start)


@both
def test_the_exponential_variant_contracts_by_the_sample(method):
    plant, times = double_integrator(), np.arange(60)
    usual, strict = (
        plant.self_triggered(method, contraction=0.8, exponential=flag) for flag in (False, True)
    )
    start = states_at(strict.domain, [1])[0]
    response = check_run(strict, start, exponential=True)
    sent = response.transmissions
    assert (response.gauge[sent] <= 0.8**sent + SLACK).all()
    response = usual.simulate(times, X0=start)
    assert (response.gauge[response.transmissions] > 0.8**response.transmissions + 1e-3).any()


@both
def test_the_origin_holds_zero_for_the_longest_interval(method):
    controller = reactor().self_triggered(method, domain=reactor_set(), weights=(600, 1))
    u, interval, factor = controller.decide(np.zeros(4))
    assert (u.tolist(), interval, factor) == ([0, 0], 30, 0)
    assert not controller.simulate(np.arange(61) * 0.1).states.any()


@both
@pytest.mark.parametrize("size", [1e-12, 1e-150, 1e-300])
def test_tiny_states_get_the_same_decision_to_scale(method, size):
    controller = reactor().self_triggered(method, domain=reactor_set(), weights=(50, 1))
    tiny, small = controller.decide(size * X0), controller.decide(1e-3 * X0)
    assert tiny.interval == small.interval
    assert_allclose(tiny.input / size, small.input / 1e-3, rtol=1e-7)
    assert tiny.contraction == pytest.approx(small.contraction, abs=1e-8)


@both
def test_the_least_float_is_a_state(method):
    controller = reactor().self_triggered(method, domain=reactor_set())
    assert np.abs(controller.decide([5e-324, 0, 0, 0]).input).max() < 1e-320


@both
@pytest.mark.parametrize("beyond", [0, 9e-10])
def test_every_vertex_of_the_boundary_works(method, beyond):
    opponent = WorstCase(reactor().self_triggered(method, domain=reactor_set()))
    for vertex in reactor_set().polyhedron.vertices:
        opponent.check_hold(vertex * (1 + beyond))


@both
def test_a_saturated_input_just_past_the_boundary_is_not_amplified(method):
    plant = discrete(np.diag([3, 1]), [[1, 1], [0, 1]], [1, 100], [10, 1])
    controller = plant.self_triggered(method)
    for vertex in controller.domain.polyhedron.vertices:
        check_run(controller, vertex * (1 + 9e-10))


@both
def test_twin_inputs_share_the_work(method):
    single = double_integrator().self_triggered(method)
    twins = discrete([[1, 1], [0, 1]], [[0.5, 0.5], [1, 1]], 5, 0.5).self_triggered(method)
    for x in states_at(single.domain, [1, 0.7, 0.2, 1e-9]):
        one, two = single.decide(x), twins.decide(x)
        assert one.interval == two.interval
        assert_allclose(two.input, np.tile(one.input / 2, 2), atol=1e-7 * np.abs(x).max())


@both
@pytest.mark.parametrize("lower", [[-1, -0.01], [-0.01, -1]])
def test_lopsided_twin_inputs_on_a_set_without_facets(method, lower):
    first = np.eye(7)[:, :1]
    plant = discrete(np.diag([1] + [0.3] * 6), np.hstack([first, first]), 5, (lower, [1, 1]))
    controller = plant.self_triggered(method, domain=plant.contractive_set(method="vertices"))
    for start in np.outer([4.9, -4.9, 2, -2], first):
        check_run(controller, start, 35)


@both
@pytest.mark.parametrize(
    "plant",
    [
        discrete([[1, 0.5], [0, 0]], [[0], [1]], 1, 1),
        discrete(np.diag([1.2, 0.5]), [[1], [0]], 2, 1),
        discrete([[1, 1], [0, 1]], [[0.5, 0], [1, 0]], 5, 1),
        case("setprog_delayed_integrator"),
        case("ball_on_plate"),
    ],
    ids=["singular", "uncontrollable", "idle input", "free input", "lopsided"],
)
def test_awkward_plants(method, plant):
    controller = plant.self_triggered(method, shells=4, max_interval=12)
    for start in states_at(controller.domain, [1, 1, 0.4]):
        check_run(controller, start)


@both
@pytest.mark.parametrize(
    "plant", [case("mpt2_strongly_unstable"), discrete(7.4, 1, 1, 10)], ids=["two", "one"]
)
def test_poles_near_seven_get_only_intervals_that_survive_rounding(method, plant):
    controller = plant.self_triggered(method)
    for start in states_at(controller.domain, [1, 1, 0.5, 1e-3, 1e-100]):
        response = check_run(controller, start, 100)
        moving = response.gauge[response.transmissions] > 0
        assert 7.0 ** response.intervals[moving].max() * np.finfo(float).eps < 1e-3


@pytest.mark.parametrize(("method", "kind"), PAIRS)
def test_a_change_of_units_changes_no_transmission(method, kind):
    states, inputs = np.array([1e9, 1, 1e-9, 1e3]), np.array([1e-9, 1e9])
    plants = reactor(), in_units(reactor(), states, inputs)
    plain, other = (
        plant.self_triggered(method, domain=plant.contractive_set(method=kind), weights=(50, 1))
        for plant in plants
    )
    for start in states_at(plain.domain, [0.999, 0.85, 0.45]):
        expected, found = check_run(plain, start, 100), check_run(other, start * states, 100)
        assert_array_equal(found.transmissions, expected.transmissions)
        assert_allclose(found.inputs / inputs[:, None], expected.inputs, atol=1e-5)


def test_states_between_clustered_vertices_get_a_decision():
    # The tiny disturbance splits each vertex of the set into several, which leaves thin cones.
    A, B = [[-1, 1, 0], [-3, 2, 0], [1, 3, 0]], [[-1, 1], [-1, 0], [0, -1]]
    plant = discrete(A, B, [12.7, 5.3, 4], ([-0.02, -57], [0.15, 53]), disturbance_bounds=1e-10)
    controller = plant.self_triggered("explicit", ultimate_bound=0.3, shells=3)
    for vertex in controller.domain.polyhedron.vertices:
        start = vertex / controller.domain.gauge(vertex)
        assert controller.simulate(np.arange(30), X0=start).success
