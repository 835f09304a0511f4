"""What a controller offers besides its guarantee, and what it refuses."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import control as ct
import daqp
import highspy
import numpy as np
import pulp
import pytest
from numpy.testing import assert_allclose

import control_stc as stc

from ..plants import X0, discrete, double_integrator, reactor, reactor_set, states_at
from .worst_case import PAIRS, WorstCase

both = pytest.mark.parametrize("method", ["online", "explicit"])


def design(method="online", **options):
    return reactor().self_triggered(method, domain=reactor_set(), **options)


def listed(decision):
    return [*decision.input, decision.interval, decision.contraction]


def solved(problem):
    """Return the public variables, or None if there is no optimum, on PuLP 3 and PuLP 4."""
    result = problem.solve(pulp.HiGHS(msg=False))
    if int(getattr(result, "status", result)) != 1:
        return None
    return {each.name: each.varValue for each in problem.variables() if each.name[0] != "_"}


@both
def test_a_controller_remembers_its_design(method):
    plant = reactor()
    controller = plant.self_triggered(method, domain=reactor_set(), max_interval=7, weights=(3, 2))
    kind = stc.OnlineController if method == "online" else stc.ExplicitController
    assert isinstance(controller, kind) and isinstance(controller, stc.SelfTriggeredController)
    assert controller.plant is plant and controller.domain is reactor_set()
    assert (controller.contraction, controller.max_interval) == (0.99, 7)
    assert (controller.weights, controller.ultimate_bound) == ((3, 2), 0)
    assert controller.decide(X0)._fields == ("input", "interval", "contraction")


@pytest.mark.parametrize(("method", "kind"), PAIRS)
def test_a_decision_depends_on_the_state_alone(method, kind):
    plant = reactor()
    region = plant.contractive_set(method=kind)
    controller = plant.self_triggered(method, domain=region, weights=(50, 1))
    unused = pickle.dumps(controller)
    states = states_at(region, np.linspace(0, 1, 24))
    expected = [listed(controller.decide(x)) for x in states]

    assert [listed(controller.decide(x)) for x in states[::-1]] == expected[::-1]
    used = pickle.loads(pickle.dumps(controller))
    assert [listed(used.decide(x)) for x in states] == expected
    with ThreadPoolExecutor(4) as pool:
        decisions = pool.map(pickle.loads(unused).decide, np.tile(states, (3, 1)))
        assert list(map(listed, decisions)) == 3 * expected


@both
@pytest.mark.parametrize("x", [X0, 0 * X0])
def test_editing_a_decision_or_the_plant_changes_nothing(method, x):
    controller, given = design(method), x.copy()
    expected = listed(controller.decide(given))
    controller.decide(given).input[:] = 7
    controller.plant.A[:] = 0
    assert listed(controller.decide(given)) == expected
    assert (given == x).all()


def test_the_explicit_controller_solves_no_lp(monkeypatch):
    explicit, online = design("explicit"), design()
    corners = reactor_set().polyhedron.vertices

    def refuse(*args, **kwargs):
        raise AssertionError("a solver ran")

    monkeypatch.setattr(daqp, "solve", refuse)
    monkeypatch.setattr(highspy.Highs, "run", refuse)
    with pytest.raises(AssertionError, match="a solver ran"):
        online.decide(X0)
    between = (corners[:, None] + corners[::8]).reshape(-1, 4) / 2
    for x in [*corners, *between, *states_at(reactor_set(), np.linspace(0, 1, 1000))]:
        assert 1 <= explicit.decide(x).interval <= 30


def test_a_shell_holds_its_outer_edge():
    controller = design("explicit", shells=[0.25, 0.7, 1])
    gauges = [0, 0.25, 0.25 * (1 + 5e-10), 0.25 * (1 + 2e-9), 0.7, 0.71, 1]
    states = states_at(reactor_set(), gauges)
    shells = [controller.shell(x) for x in states]
    assert shells == [0, 0, 0, 1, 1, 2, 2]
    assert [controller.interval(x) for x in states] == controller.intervals[shells].tolist()


def test_candidates_at_the_origin_are_all_intervals():
    candidates = design(max_interval=5).candidates(np.zeros(4))
    assert list(map(listed, candidates)) == [[0, 0, j, 0] for j in range(1, 6)]


@pytest.mark.parametrize("kind", ["exact", "lifted", "vertices"])
@pytest.mark.parametrize("real", [False, True])
def test_the_pulp_problem_gives_the_candidates(kind, real):
    more = {"disturbance_bounds": 0.02, "noise_bounds": 0.01} if real else {}
    plant = double_integrator(**more)
    region = plant.contractive_set(0.9, method=kind, setpoint=[1.5 * real, 0])
    bound = region.ultimate_bound
    controller = plant.self_triggered(domain=region, max_interval=6, ultimate_bound=bound)
    for x in states_at(region, [0.99, 0.05], seed=3):
        candidates = {each.interval: each for each in controller.candidates(x)}
        for interval in range(1, 7):
            values = solved(controller.problem(x, interval))
            assert (values is None) == (interval not in candidates)
            if values:
                assert set(values) == {"eps", "u_0"}
                assert values["eps"] == pytest.approx(candidates[interval].contraction, abs=1e-6)


def test_the_pulp_problem_can_be_extended_and_written(tmp_path):
    problem = design().problem(X0, 3)
    assert isinstance(problem, pulp.LpProblem)
    expected = {"eps": 0.371033, "u_0": -0.710689, "u_1": 4.924069}
    assert solved(problem) == pytest.approx(expected, abs=1e-6)

    problem += next(each for each in problem.variables() if each.name == "u_1") <= 4
    values = solved(problem)
    assert values["u_1"] == pytest.approx(4) and values["eps"] > 0.38
    x, plant = X0, reactor()
    for _ in range(3):
        x = plant.A @ x + plant.B @ [values["u_0"], values["u_1"]]
    assert reactor_set().gauge(x) == pytest.approx(values["eps"], abs=1e-6)
    problem.writeLP(str(tmp_path / "hold.lp"))
    assert "u_1" in (tmp_path / "hold.lp").read_text()


@pytest.mark.parametrize(("method", "kind"), PAIRS)
def test_a_pulp_solver_decides_as_the_fast_path_does(method, kind):
    calls = []

    class Counting(pulp.HiGHS):
        def actualSolve(self, *args, **kwargs):
            calls.append(1)
            return super().actualSolve(*args, **kwargs)

    plant = double_integrator(disturbance_bounds=0.01)
    options = {"domain": plant.contractive_set(0.9, method=kind), "max_interval": 4, "shells": 2}
    fast = plant.self_triggered(method, **options)
    slow = plant.self_triggered(method, solver=Counting(msg=False), **options)
    for x in states_at(fast.domain, [1, 0.6, 0.01]):
        assert_allclose(listed(slow.decide(x)), listed(fast.decide(x)), atol=1e-6)
    assert calls


def test_a_controller_with_a_pulp_solver_pickles():
    controller = design(solver=pulp.HiGHS(msg=False), max_interval=3)
    expected = listed(controller.decide(X0))
    assert listed(pickle.loads(pickle.dumps(controller)).decide(X0)) == expected


@both
def test_a_polyhedron_is_a_domain_once_verified(method):
    given = reactor().self_triggered(method, domain=reactor_set().polyhedron)
    designed = design(method)
    for x in states_at(reactor_set(), [1, 0.75, 0.3]):
        assert_allclose(listed(given.decide(x)), listed(designed.decide(x)), atol=1e-7)

    box = stc.Polyhedron.from_bounds([-0.3], [0.5])
    plant = discrete(2, 1, 5, 1, disturbance_bounds=0.01)
    controller = plant.self_triggered(method, domain=box, contraction=0.5)
    assert_allclose(controller.domain.gauge([[-0.3], [0.5]]), 1)
    WorstCase(controller).check()


@both
@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"weights": (-1, 1)}, ValueError, "weights must not be negative"),
        ({"weights": (np.nan, 1)}, ValueError, "weights"),
        ({"weights": (1, 2, 3)}, ValueError, "weights must be the pair"),
        ({"shells": [0.5, 0.3, 1]}, ValueError, "increasing"),
        ({"shells": [0.5, 0.9]}, ValueError, "end at 1"),
        ({"shells": [0, 1]}, ValueError, "positive"),
        ({"shells": 0}, ValueError, "shells"),
        ({"shells": 10**6}, ValueError, "shells"),
        ({"max_interval": 0}, ValueError, "max_interval"),
        ({"max_interval": 10**6}, ValueError, "max_interval"),
        ({"max_interval": 2.5}, (TypeError, ValueError), "max_interval"),
        ({"exponential": "yes"}, TypeError, "exponential"),
        ({"solver": "highs"}, TypeError, "PuLP solver"),
        ({"contraction": 1}, stc.DesignError, "contraction below 1"),
        ({"contraction": 1.5}, ValueError, "contraction"),
        ({"domain": np.eye(2)}, TypeError, "domain must be"),
        ({"domain": stc.Polyhedron.from_bounds([-5, -5], [5, 5])}, stc.DesignError, "vertex"),
        ({"domain": stc.Polyhedron.from_bounds([-6, -1], [1, 1])}, stc.DesignError, r"x\[0\]"),
        ({"domain": stc.Polyhedron.from_bounds([0, 0], [1, 1])}, stc.DesignError, "inside"),
        ({"domain": stc.Polyhedron.from_bounds([-1], [1])}, ct.ControlDimension, "domain"),
    ],
)
def test_a_bad_option_is_named(method, options, error, cause):
    with pytest.raises(error, match=cause):
        double_integrator().self_triggered(method, **options)


def test_a_bad_plant_method_or_domain_is_named():
    with pytest.raises(ValueError, match=r"continuous.*sample"):
        discrete(1, 1, 1, 1, dt=0).self_triggered()
    with pytest.raises(ValueError, match=r"online.*explicit"):
        reactor().self_triggered("offline")
    with pytest.raises(ValueError, match="another plant"):
        reactor(dt=0.2).self_triggered(domain=reactor_set())
    with pytest.raises(ValueError, match="conflicts"):
        design(contraction=0.9)
    with pytest.raises(stc.DesignError, match="conflicts"):
        design(containing=[2 * X0])
    plant = double_integrator()
    with pytest.raises(stc.DesignError, match="contraction below 1"):
        plant.self_triggered(domain=plant.contractive_set(1))
    with pytest.raises(stc.DesignError, match='method="vertices"'):
        plant.self_triggered("explicit", domain=plant.contractive_set(method="lifted"))


@both
def test_a_bad_state_is_named(method):
    controller = design(method)
    for size in (1 + 2e-9, 1.31, 1e300):
        with pytest.raises(stc.OutsideDomainError, match="gauge") as caught:
            controller.decide(size * X0)
        assert caught.value.gauge == pytest.approx(size, rel=1e-12)
    with pytest.raises(stc.OutsideDomainError, match=r"initial state.*1\.31"):
        controller.simulate(X0=1.31 * X0)
    for bad in (np.nan, np.inf):
        with pytest.raises(ValueError, match="NaN|finite"):
            controller.decide(np.array([0, bad, 0, 0]))
    for bad in (np.zeros(3), np.zeros((2, 4))):
        with pytest.raises(ct.ControlDimension, match="4"):
            controller.decide(bad)
    with pytest.raises(ValueError, match="sampling time"):
        controller.simulate(np.arange(5) * 0.15, X0=X0)


def test_a_bad_problem_is_named():
    for interval in (0, 31):
        with pytest.raises(ValueError, match="interval"):
            design().problem(X0, interval)
    with pytest.raises(stc.OutsideDomainError):
        design().candidates(2 * X0)
    with pytest.raises(ValueError, match="rounding"):
        discrete(7.4, 1, 1, 10).self_triggered().problem([0.5], 30)
