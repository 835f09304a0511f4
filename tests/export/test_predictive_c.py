"""The predictive controller's C keeps the guarantee, and decides as Python does."""

import re
import shutil
from functools import cache

import numpy as np
import pytest

import control_stc as stc
from control_stc.export import c_text
from control_stc.facade import core_of
from control_stc.simulation.policy import Reading

from ..controllers.every_sample import EverySample
from ..controllers.test_tracking import CRUISE, corners, tracker
from ..plants import (
    case,
    discrete,
    double_integrator,
    masses,
    random_plant,
    reactor,
    reactor_set,
    states_at,
)
from .compiled import (
    COMPILER,
    HIDDEN_FAST_MATH,
    STRICT,
    WIDE_BYTES,
    Compiled,
    Run,
    compile_c,
    needs_clang,
    needs_compiler,
    run,
)
from .predictive import GAVE_UP, NOT_FINITE, OK, OUTSIDE, SANITIZERS, InC, hostile_cases, replay

pytestmark = needs_compiler

RATE = 0.6


def predictive(plant, **options):
    return plant.self_triggered("predictive", **options)


def two_tanks():
    """Slanted limits on the inputs, and a slanted W."""
    inputs = stc.Polyhedron([[1, 1], [-1, 0], [0, -1]], [2, 1.5, 1])
    loads = stc.Polyhedron.from_vertices([[0, 0], [0.1, 0], [0, 0.1]])
    return discrete(0.5 * np.eye(2), np.eye(2), (-3, 5), inputs, disturbance_bounds=loads)


DESIGNS = {
    "reactor": lambda: predictive(reactor(), domain=reactor_set()),
    "masses": lambda: predictive(masses(3), min_interval=1),
    "unstable": lambda: predictive(case("mpt2_strongly_unstable"), exponential=True, price=1),
    "mpc": lambda: predictive(double_integrator(), min_interval=1, price=0),
    # Many points of its boundary have only one input, so it needs the last resort.
    "tight": lambda: predictive(random_plant(138), min_interval=3),
    "mixed, exact": lambda: tracker("mixed", "exact"),
    "rates, lifted": lambda: tracker("rates", "lifted"),
    "noisy, vertices": lambda: tracker("noisy", "vertices"),
    "noisy, tube": lambda: tracker("noisy", "tube"),
    "masses, vertices": lambda: predictive(
        masses(3), domain=masses(3).contractive_set(method="vertices")
    ),
    "slanted": lambda: predictive(two_tanks(), offset_free=True, ultimate_bound=0.5),
    "car": CRUISE["design"],
}
KINDS = ["mixed, exact", "rates, lifted", "noisy, vertices", "noisy, tube"]


@cache
def designed(name):
    return DESIGNS[name]()


@pytest.fixture(scope="module")
def in_c(tmp_path_factory):
    return cache(lambda name: InC(designed(name), tmp_path_factory.mktemp("c")))


def stated(header, macro):
    return int(re.search(rf"#define \w+_{macro} (\d+)", header.read_text())[1])


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "car"])
def test_the_opponent_breaks_nothing_and_python_agrees(name, in_c):
    controller = in_c(name)
    EverySample(controller, RATE if "rates" in name else None).check(count=6, steps=25)
    assert len(controller.states) > 20 and controller.differences == []


@pytest.mark.parametrize("name", DESIGNS)
def test_it_never_gives_up_on_the_boundary_or_near_the_set_point(name, in_c):
    controller = in_c(name)
    region, centre = controller.domain, controller.setpoint.states
    states = states_at(region, np.repeat([1, 1 + 9e-10, 1e-9, 1e-200, 1e-320], [60, 60, 3, 3, 3]))
    if "lifted" not in name and "tube" not in name and name != "masses":
        states = np.vstack([states, centre + (region.polyhedron.vertices - centre) * (1 + 5e-10)])
    assert (controller.compiled.decide(states)[2] == OK).all()


@pytest.mark.parametrize("name", [*KINDS, "slanted"])
def test_no_set_point_or_estimate_breaks_a_limit(name, in_c):
    """Each hold is checked against every sequence of disturbances, and the worst is played."""
    controller, rng = in_c(name), np.random.default_rng(0)
    plant, region, running = controller.plant, controller.domain, controller.start()
    opponent, (n, m) = EverySample(controller, RATE if "rates" in name else None), plant.B.shape
    pushes, noise = opponent.w @ opponent.E.T, corners(plant.noise_bounds, n)
    measured = states_at(region, [1])[0]
    for turn in range(40):
        if turn % 4 == 0:
            wanted = rng.choice([-1e3, -5, 4.9, *rng.uniform(-3, 3, 3)], m)
        u, interval = running.step(measured, wanted)
        opponent.check_limits(measured, u, interval)
        growth = sum(np.linalg.matrix_power(plant.A, k) for k in range(interval))
        ends = (measured - noise) @ np.linalg.matrix_power(plant.A, interval).T
        ends = ends[:, None, None] + ((plant.B @ u + pushes) @ growth.T)[:, None] + noise
        gauges = region.gauge(ends := ends.reshape(-1, n))
        assert gauges.max() <= 1 + 1e-9, turn
        measured = ends[gauges.argmax()]
    assert controller.differences == []


def test_the_nonlinear_car_ends_each_stretch_on_its_speed(in_c):
    controller, car = in_c("car"), CRUISE["CAR"]
    running, speed, wait, ends = controller.start(), np.array([20.0]), 0, []
    for wanted in (20, 24, 18):
        for _ in range(400):
            if not wait:
                throttle, wait = running.step(speed, wanted)
            speed, wait = speed + 0.1 * car.dynamics(0, speed, [throttle[0], 0.05]), wait - 1
        ends.append(speed[0])
    assert ends == pytest.approx([20, 24, 18], abs=0.02) and controller.differences == []
    assert running.c.memory[-4] == pytest.approx(running.python.disturbance[0], abs=1e-9)


def test_a_set_point_that_cannot_be_followed_gives_way_to_the_nearest(in_c):
    controller = in_c("mpc")
    running, x = Run(controller.compiled), [1, 0.5]
    for asked, nearest in {(2, 0): 2, (2, 1): 2, (7, 0): 4.95, (-1e308, 0): -4.95}.items():
        u, interval, status = running.step(x, asked)
        assert status == OK and running.replaced == (asked != (2, 0))
        expected = controller.python.decide(x, [nearest, 0])
        assert interval == expected.interval and u == pytest.approx(expected.input, abs=1e-8)
    assert running.step(x)[0] == controller.compiled.decide(x)[0] and not running.replaced


@pytest.mark.parametrize("wrong", [np.nan, np.inf])
def test_without_a_finite_set_point_it_safely_follows_the_last(wrong, in_c):
    controller = in_c("mpc")
    plant, running, x = controller.plant, Run(controller.compiled), np.array([-4.0, 1])
    assert running.step(x, [2, 0])[2] == OK
    for _ in range(40):
        u, interval, status = running.step(x, [wrong, 0])
        assert (interval, status) == (1, NOT_FINITE)
        assert controller.domain.gauge(x := plant.A @ x + plant.B @ u) <= 1 + 1e-9
    assert x == pytest.approx([2, 0], abs=1e-3)


@pytest.mark.parametrize("name", KINDS)
def test_outside_the_domain_it_recovers_as_python_does(name, in_c):
    controller = in_c(name)
    states = states_at(controller.domain, np.repeat([1.000001, 1.2, 3], 4))
    inputs, intervals, statuses = controller.compiled.decide(states)
    assert (statuses == OUTSIDE).all() and (intervals == controller.min_interval).all()
    expected = [core_of(controller.python).start().step(Reading(x)).input for x in states]
    assert inputs == pytest.approx(np.array(expected), abs=1e-4)


@pytest.mark.parametrize("name", [*KINDS, "slanted"])
def test_extreme_states_and_set_points_under_the_sanitizers(name, tmp_path):
    controller = designed(name)
    (tmp_path / "empty.c").write_text("int main(void) { return 0; }\n")
    try:
        compile_c(*SANITIZERS, tmp_path / "empty.c", "-o", tmp_path / "empty")
        run(tmp_path / "empty")
    except AssertionError:
        pytest.skip("this compiler has no working sanitizers")
    states, setpoints = hostile_cases(controller, 200)
    inputs, intervals, statuses = replay(controller, tmp_path, states, setpoints, SANITIZERS)

    finite, limits = np.isfinite(states).all(axis=1), controller.plant.input_constraints
    inside = np.abs(states).max(axis=1) < 1e3
    inside[inside] = controller.domain.gauge(states[inside]) <= 1 + 1e-9
    expected = np.where(np.isfinite(setpoints).all(axis=1), OK, NOT_FINITE)
    expected = np.where(inside, expected, np.where(finite, OUTSIDE, NOT_FINITE))
    assert statuses.tolist() == expected.tolist() and set(statuses) == {OK, OUTSIDE, NOT_FINITE}
    assert (intervals[statuses != OK] == controller.min_interval).all()
    assert (inputs @ limits.H.T <= limits.h + 1e-14).all()
    if "rates" in name:
        known = np.abs(states[:, -1]) <= 1
        assert np.abs(inputs[known, 0] - states[known, -1]).max() <= RATE + 1e-9


@pytest.mark.parametrize("rows", [0, 6])
def test_a_search_that_is_cut_short_keeps_the_guarantee(rows, tmp_path):
    controller = InC(designed("reactor"), tmp_path, [f"-DSTC_SEARCH_ROWS={rows}"])
    EverySample(controller).check(count=10)
    assert 0 < len(controller.differences) < len(controller.states)


def test_an_input_that_fails_the_check_is_not_called_ok(tmp_path):
    """No input gives the contraction that these tables are made to ask for."""
    controller = designed("rates, lifted")

    class Spoilt:
        plant = controller.plant

        def to_c(self, directory):
            header, source = controller.to_c(directory)
            source.write_text(
                source.read_text().replace(" contraction = 0.", " contraction = 0.00")
            )
            return header, source

    states = states_at(controller.domain, np.ones(20))
    inputs, intervals, statuses = Compiled(Spoilt(), tmp_path, []).decide(states)
    assert GAVE_UP in statuses and (intervals[statuses == GAVE_UP] == 1).all()
    assert np.abs(inputs).max() <= 1 and np.abs(inputs[:, 0] - states[:, -1]).max() <= RATE + 1e-9


@needs_clang
@pytest.mark.parametrize("flags", HIDDEN_FAST_MATH)
def test_a_nan_is_found_where_the_compiler_assumes_none(flags, tmp_path):
    running = Run(Compiled(designed("mpc"), tmp_path, flags, "clang"))
    u, _, status = running.step([np.nan, 1])
    assert (u, status) == (0, NOT_FINITE)
    assert [running.step([1, 0], [wanted, 0])[2] for wanted in (np.nan, 2)] == [NOT_FINITE, OK]


@pytest.mark.parametrize("name", ["mpc", "rates, lifted"])
def test_its_stated_sizes_hold_where_a_byte_has_16_bits(name, tmp_path):
    compile_c(*WIDE_BYTES, "-fsyntax-only", designed(name).to_c(tmp_path)[1])


@pytest.mark.parametrize("name", ["reactor", *KINDS[1:]])
def test_it_needs_only_the_memory_and_the_library_that_it_states(name, tmp_path):
    if not shutil.which("nm"):
        pytest.skip("there is no nm")
    header, source = designed(name).to_c(tmp_path)
    flags = "-Os", "-fstack-usage", "-fno-stack-protector", "-fno-pic"
    compile_c(*flags, "-c", source, "-o", tmp_path / "stc.o")
    symbols = [line.split()[-2:] for line in run("nm", tmp_path / "stc.o").splitlines()]
    # A compiler may turn a loop into memset or memcpy by itself.
    needed = {symbol.lstrip("_") for kind, symbol in symbols if kind == "U"}
    assert needed <= {"sqrt", "memset", "memcpy", "memmove", "bzero", "chkstk_darwin"}
    assert not [symbol for kind, symbol in symbols if kind in "bBdDC"]
    frames = [int(line.split()[-2]) for line in (tmp_path / "stc.su").read_text().splitlines()]
    assert max(frames) > stated(header, "STACK_BYTES") / 2
    assert sum(frames) <= stated(header, "STACK_BYTES")
    assert f"at most {stated(header, 'STACK_BYTES')} bytes" in header.read_text()
    assert stated(header, "TABLE_BYTES") < (tmp_path / "stc.o").stat().st_size < 100_000


@pytest.mark.parametrize("name", KINDS)
def test_it_compiles_as_c_plus_plus_under_any_name(name, tmp_path):
    header, source = designed(name).to_c(tmp_path, "some")
    run(COMPILER, "-x", "c++", *STRICT, "-fsyntax-only", source)
    # A private word that ends like a public one would clash under some name.
    words = set(re.findall(r"\w+", re.sub(r"(?s)/\*.*?\*/", "", source.read_text())))
    endings = tuple({*re.findall(r"\b(?:some|SOME)(_\w+)", header.read_text() + " ".join(words))})
    assert [w for w in words if w.endswith(endings) and not w.lower().startswith("some_")] == []


def test_a_controller_that_is_too_large_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(c_text, "MOST_BYTES", 10_000)
    with pytest.raises(ValueError, match="bytes of tables and .* shorter max_interval"):
        designed("reactor").to_c(tmp_path)
    assert not list(tmp_path.iterdir())
