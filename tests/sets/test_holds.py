"""Sets that contract over a hold: their size, the choice of the hold, refusals and warnings."""

import re
from functools import partial
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from scipy.spatial import ConvexHull

import control_stc as stc
from control_stc.facade import core_of
from control_stc.sets.region import Region

from ..plants import (
    cart_pole,
    case,
    discrete,
    double_integrator,
    everyday,
    masses,
    quietly,
    reactor,
    sampled,
    states_at,
)

KINDS = ["exact", "lifted", "vertices"]


def recursion(plant, hold, contraction, push):
    """The largest set of a plant with one input and |w| <= push, by Fourier-Motzkin elimination."""

    def unit(region):
        return region.H / region.h[:, None]

    X, mixed = unit(plant.state_constraints), unit(plant.mixed_constraints)
    whole = np.block([[plant.A, plant.B], [np.zeros(2), 1]])
    maps = [np.linalg.matrix_power(whole, i) for i in range(hold + 1)]

    def after(rows, samples, bound):
        drift = sum(
            push * np.abs(rows[:, :2] @ each[:2, :2]).sum(axis=1) for each in maps[:samples]
        )
        return rows @ maps[samples][: rows.shape[1]] / np.reshape(bound - drift, (-1, 1))

    limits = [np.pad(unit(plant.input_constraints), ((0, 0), (2, 0)))]
    limits += [after(rows, i, 1) for i in range(hold) for rows in (X, mixed)]
    facets = X
    for _ in range(60):
        rows = np.vstack([*limits, after(facets, hold, contraction)])
        up, down = rows[rows[:, 2] > 0], rows[rows[:, 2] < 0]
        shares = (-down[:, 2] / (up[:, 2:] - down[:, 2]))[..., None]
        pairs = (shares * up[:, None] + (1 - shares) * down).reshape(-1, 3)
        rows = np.vstack([pairs, rows[rows[:, 2] == 0]])[:, :2]
        facets = rows[ConvexHull(rows).vertices]
    return facets


def cart(dt, **more):
    return sampled([[0, 1], [0, 0]], [[0], [1]], [5, 1], 1, dt, **more)


def oscillator():
    """Its period is 12 samples."""
    return sampled([[0, 1], [-1, 0]], [[0], [1]], 2, 1, np.pi / 6)


def mean_reach(region, other):
    """The reach of one set, as a share of another's."""
    return np.mean(1 / region.gauge(states_at(other, np.ones(60))))


def advised_hold(text):
    return int(re.search(r"[Uu]se min_interval=(\d+)", str(text))[1])


@pytest.mark.parametrize("hold", [2, 5])
@pytest.mark.parametrize("push", [0, 0.004])
@pytest.mark.parametrize("mixed", [None, LinearConstraint([0.2, 1, 1], -1.2, 0.9)])
def test_against_a_plain_recursion(hold, push, mixed):
    limits = {"mixed_constraints": mixed, "disturbance_bounds": push or None}
    plant = sampled([[0, 1], [-1, 0.3]], [[0], [1]], ([-1, -2], [1.5, 1]), 0.5, 0.3, **limits)
    facets = recursion(plant, hold, 0.9, push / 0.5)
    points = np.random.default_rng(0).normal(size=(200, 2))
    largest = (points @ facets.T).max(axis=1)
    for kind, least in zip(KINDS, (1 - 1e-5, 0.9, 0.85), strict=True):
        region = plant.contractive_set(0.9, method=kind, min_interval=hold, ultimate_bound=0.5)
        shares = largest / region.gauge(points)
        assert shares.max() <= 1 + 1e-7 and shares.mean() >= least
        assert region.min_interval == hold and region.verify() <= 0.9 + 1e-9
        if not push:
            assert region.coverage() == pytest.approx(shares.mean(), abs=0.02)


@pytest.mark.parametrize("plant", [reactor, cart_pole])
def test_faster_sampling_with_a_longer_hold_keeps_the_reach(plant):
    fast, slow = plant(0.01).contractive_set(min_interval=10), plant(0.1).contractive_set()
    assert mean_reach(fast, slow) >= 0.95


@pytest.mark.parametrize("kind", KINDS)
def test_auto_takes_the_shortest_hold_with_most_of_the_reach(kind):
    plant = cart(0.05)
    design = partial(plant.contractive_set, 0.9, method=kind)
    chosen, best = design(min_interval="auto"), design(min_interval=32)
    shorter = design(min_interval=chosen.min_interval // 2)
    assert mean_reach(shorter, best) < 0.9 <= mean_reach(chosen, best)


def test_auto_keeps_the_least_hold_where_it_is_enough():
    assert reactor().contractive_set(min_interval="auto").min_interval == 1
    assert cart(0.01).contractive_set(1, min_interval="auto").min_interval == 1
    retrying = cart(0.2).with_retries(2)
    assert [retrying.contractive_set(min_interval=P).min_interval for P in (None, "auto")] == [3, 3]


def test_auto_holds_the_required_states_and_stays_within_max_interval():
    plant, start = discrete(1, 0.0095, 1, 1), [1]
    free = plant.contractive_set(min_interval="auto")
    holding = plant.contractive_set(min_interval="auto", containing=start)
    assert start not in free and start in holding and holding.min_interval > free.min_interval
    slow = discrete(1, 0.001, 1, 1)
    assert slow.self_triggered(min_interval="auto", max_interval=5).min_interval == 4


def test_auto_prefers_an_ultimate_bound_below_1():
    plant = discrete(1, 0.05, 1, 1, noise_bounds=0.02)
    short, chosen = (plant.contractive_set(min_interval=P) for P in (1, "auto"))
    assert short.ultimate_bound == 1 > chosen.ultimate_bound and chosen.min_interval == 2
    assert mean_reach(short, chosen) > 0.9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "plant, options, cause",
    [
        (everyday("lane_keeping"), {}, "noise is too large"),
        (everyday("heater"), {"setpoint": 40, "containing": [0]}, "can hold the state"),
        (discrete(np.diag([0.995, 1]), [[0], [1]], 1, 1), {}, "is uncontrollable"),
        (oscillator(), {"min_interval": 6}, "loses controllability"),
        (oscillator(), {"min_interval": 12}, "loses controllability"),
        (discrete(2, 1, 1, 1), {"min_interval": 1000}, "outgrows its limits"),
        (discrete(2, 1, 1, 1), {"min_interval": 21}, "outgrows its limits"),
        (discrete(1, 1, 1, 1, disturbance_bounds=0.1), {"min_interval": 12}, "outgrows the limit"),
    ],
)
def test_a_refusal_names_its_cause_and_a_hold_that_works(kind, plant, options, cause):
    with pytest.raises(stc.DesignError, match=cause) as caught:
        plant.contractive_set(method=kind, **options)
    options = options | {"min_interval": advised_hold(caught.value)}
    assert plant.contractive_set(method=kind, **options).verify() <= 0.99 + 1e-9


def test_a_hold_that_loses_control_is_replaced_by_the_next():
    with pytest.raises(stc.DesignError, match="use min_interval=7"):
        oscillator().contractive_set(min_interval=6)


def test_a_refusal_names_no_hold_if_none_works():
    for asked in (None, "auto"):
        with pytest.raises(stc.DesignError, match="too large") as caught:
            discrete(1, 1, 1, 1, disturbance_bounds=2).contractive_set(min_interval=asked)
        assert "min_interval=" not in str(caught.value)
    with pytest.raises(stc.DesignError, match="use min_interval=4, and a max_interval no shorter"):
        everyday("lane_keeping").self_triggered(max_interval=1)


@pytest.mark.parametrize(
    "options, error, message",
    [
        ({"min_interval": 0}, ValueError, "from 1 to 1000"),
        ({"min_interval": 1001}, ValueError, "from 1 to 1000"),
        ({"min_interval": 2.0}, TypeError, "must be an integer"),
        ({"min_interval": True}, TypeError, "must be an integer"),
        ({"min_interval": "long"}, ValueError, 'or "auto"'),
        ({"min_interval": 5, "max_interval": 4}, ValueError, "above max_interval=4"),
        ({"min_interval": 2}, ValueError, "retries.*Use 3 or more"),
        ({"max_interval": 2}, ValueError, "retries.*Use 3 or more"),
    ],
)
def test_bad_holds(options, error, message):
    with pytest.raises(error, match=message):
        double_integrator().with_retries(2).self_triggered(**options)


def test_a_set_brings_its_hold():
    plant = cart(0.1)
    domain = plant.contractive_set(min_interval=np.int64(3))
    for asked in (None, "auto", 3):
        assert plant.self_triggered(domain=domain, min_interval=asked).min_interval == 3
    with pytest.raises(ValueError, match="min_interval=2 conflicts with the domain's 3"):
        plant.self_triggered(domain=domain, min_interval=2)
    with pytest.raises(ValueError, match="min_interval, 3, is above max_interval=2"):
        plant.self_triggered(domain=domain, max_interval=2)


def test_a_polyhedron_takes_the_shortest_hold_that_can_be_certified():
    design, box = discrete(1, 0.004, 2, 1).self_triggered, stc.Polyhedron.from_bounds([-1], [1])
    assert design(domain=box, min_interval="auto").min_interval == 4
    assert design(domain=box, min_interval=3).min_interval == 3
    with pytest.raises(stc.DesignError, match=r"over 2 samples.*use min_interval=4"):
        design(domain=box, min_interval=2)


def test_a_polyhedron_must_keep_the_limits_inside_the_hold():
    # A whole turn brings each corner back further in, but it passes the limits on the way.
    turn = 0.99 * np.array([[1, -1], [1, 1]]) / np.sqrt(2)
    design = discrete(turn, [[0], [0.01]], 1, 1).self_triggered
    square, smaller = (stc.Polyhedron.from_bounds([-a, -a], [a, a]) for a in (1, 0.7))
    with pytest.raises(stc.DesignError, match="no input keeps the limits"):
        design(domain=square, min_interval=8)
    assert design(domain=smaller, min_interval=8).domain.verify() < 0.99


@pytest.mark.parametrize("design", ["contractive_set", "self_triggered"])
def test_a_small_domain_gives_one_warning_with_a_hold_that_works(design):
    plant = discrete(1, 0.002, 1, 1)
    with pytest.warns(UserWarning, match="the domain is small") as caught:
        getattr(plant, design)()
    (warning,) = caught
    assert warning.filename == __file__
    longer = plant.contractive_set(min_interval=advised_hold(warning.message))
    assert mean_reach(plant.contractive_set(min_interval=1), longer) < 0.5


@pytest.mark.parametrize(
    "asked", [{"min_interval": 1}, {"max_interval": 1}, {"contraction": 0.9}, {"weights": (1, 0)}]
)
def test_what_was_asked_for_gives_no_warning(asked):
    plant = discrete(1, 1, 1, 1) if "weights" in asked else discrete(1, 0.002, 1, 1)
    assert plant.self_triggered("explicit", **asked).min_interval == 1


@pytest.mark.parametrize(
    "plant", [everyday("cruise_control"), discrete(1, 0.05, 1, 1, noise_bounds=0.023)]
)
def test_a_default_ultimate_bound_of_1_gives_a_warning_with_a_remedy(plant):
    with pytest.warns(UserWarning, match="ultimate bound came out as 1") as caught:
        assert plant.self_triggered().ultimate_bound == 1
    (warning,) = caught
    remedy = re.search(r"Use ((min_interval=\d+ and )?ultimate_bound=[\d.]+)", str(warning.message))
    options = {name: eval(value) for name, value in re.findall(r"(\w+)=([\d.]+)", remedy[1])}
    assert quietly(plant.self_triggered, **options).ultimate_bound < 1


@pytest.mark.parametrize("chosen", [{"min_interval": 4}, {"min_interval": 4, "max_interval": 4}])
def test_choosing_the_hold_does_not_accept_an_ultimate_bound_of_1(chosen):
    with pytest.warns(UserWarning, match="ultimate bound came out as 1"):
        assert everyday("lane_keeping").self_triggered(**chosen).ultimate_bound == 1


def test_a_domain_does_not_hide_a_default_ultimate_bound_of_1():
    plant = everyday("cruise_control")
    region = plant.contractive_set(min_interval=4)
    for domain in (region, region.polyhedron):
        with pytest.warns(UserWarning, match="ultimate bound came out as 1"):
            plant.self_triggered(domain=domain, min_interval=4)
    assert plant.self_triggered(domain=region, ultimate_bound=1).ultimate_bound == 1
    assert plant.self_triggered(domain=plant.contractive_set(min_interval=4, ultimate_bound=1))


def test_an_ultimate_bound_of_1_that_was_asked_for_gives_none():
    assert everyday("cruise_control").self_triggered(ultimate_bound=1).ultimate_bound == 1


@pytest.mark.parametrize("plant", [masses(2), case("bbm_unstable_disturbed")])
def test_an_explicit_controller_that_saves_nothing_gives_a_warning(plant):
    with pytest.warns(UserWarning, match="every shell has the shortest interval") as caught:
        assert set(plant.self_triggered("explicit").intervals) == {1}
    (warning,) = caught
    longer = plant.self_triggered("explicit", min_interval=advised_hold(warning.message))
    assert longer.intervals.min() > 1


@pytest.mark.parametrize("dt, hold", [(0.02, 16), (0.4, 2)])
def test_interpolated_margins_are_just_above_the_exact_ones(dt, hold):
    errors = {"disturbance_bounds": (-1e-4, 3e-4), "noise_bounds": (-2e-3, 1e-3)}
    plant = sampled([[0, 1], [-1, -0.1]], [[0], [1]], ([-1, -2], [1.5, 1]), 1, dt, **errors)
    region = core_of(plant.contractive_set(method="lifted", min_interval=hold, ultimate_bound=1))
    found, exact = (
        np.ravel(list(islice(each, 150))) for each in (region.margins(), Region.margins(region))
    )
    assert (exact * (1 - 1e-9) <= found).all() and (found <= 1.05 * exact).all()
