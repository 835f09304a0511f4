"""The C is compiled with the system's compiler, and compared with Python."""

import ctypes
import os
import re
import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import control_stc as stc
from control_stc.controllers import explicit_c
from control_stc.facade import core_of

from .. import plants
from .compiled import COMPILER, STRICT, Compiled, compile_c, needs_compiler, run

OK, OUTSIDE, NOT_FINITE, NO_CONE = range(4)


def tank(inputs=1, **more):
    return stc.ConstrainedStateSpace(
        0.8, 1, 1, 0, 0.5, state_constraints=(-2, 5), input_constraints=inputs, **more
    )


def two_pumps():
    diamond = stc.Polyhedron([[1, 1], [1, -1], [-1, 1], [-1, -1]], [1, 1, 1, 0.5])
    return plants.discrete([[1.1, 0.3], [0, 0.9]], np.eye(2), 3, diamond)


DESIGNS = {
    "reactor": (plants.reactor, {}),
    "robust reactor": (lambda: plants.reactor(disturbance_bounds=0.01), {"ultimate_bound": 0.2}),
    "set point": (tank, {"setpoint": [2]}),
    "no input limit": (lambda: tank(None), {}),
    "coupled inputs": (two_pumps, {"shells": 1, "min_interval": 1}),
    "all at once": (
        lambda: plants.double_integrator(disturbance_bounds=0.01, noise_bounds=0.002).with_delay(1),
        {"setpoint": [1.5, 0], "contraction": 0.95, "shells": 4},
    ),
    "vertex set": (lambda: plants.integrators(3), {"shells": [0.3, 1], "max_interval": 2}),
    "odd units": (
        lambda: plants.in_units(plants.double_integrator(), np.array([1e-7, 1e6]), np.array([1e2])),
        {},
    ),
}


@cache
def designed(name):
    plant, options = DESIGNS[name]
    return plant().self_triggered("explicit", **options)


@pytest.fixture(scope="module", params=DESIGNS)
def pair(request, tmp_path_factory):
    controller = designed(request.param)
    return controller, Compiled(controller, tmp_path_factory.mktemp("c"))


def on_walls(region, count, seed=0):
    """Boundary states that the cones share, or nearly: blends of some vertices of a simplex."""
    fan, rng = core_of(region).fan, np.random.default_rng(seed)
    corners = fan.vertices[rng.choice(fan.simplices, count)]
    weights = rng.random(corners.shape[:2]) * rng.choice([0, 1e-9, 1], corners.shape[:2])
    weights[:, 0] += weights.sum(axis=1) == 0
    weights /= weights.sum(axis=1, keepdims=True)
    return core_of(region).model.unscaled(np.einsum("ij,ijk->ik", weights, corners))


def telling_states(controller, count):
    """Each vertex of each shell, and so many more: on walls, on shell boundaries and anywhere."""
    region, rng = controller.domain, np.random.default_rng(1)
    centre, levels, part = region.setpoint.states, controller.levels, count // 5
    vertices = core_of(region).model.unscaled(core_of(region).vertices) - centre
    states = [centre + level * vertices for level in levels]
    states.append(centre + (on_walls(region, part) - centre) * rng.choice(levels, (part, 1)))
    states.append(plants.states_at(region, rng.choice(levels, part), 2))
    states.append(plants.states_at(region, rng.choice(levels, part) * (1 + 2e-9) % 1, 3))
    states.append(plants.states_at(region, rng.random(2 * part), 4))
    return np.vstack(states)


def assert_same(controller, compiled, states):
    inputs, intervals, statuses = compiled.decide(states)
    decisions = [controller.decide(state) for state in states]
    assert not statuses.any()
    assert intervals.tolist() == [decision.interval for decision in decisions]
    expected = [decision.input for decision in decisions]
    np.testing.assert_allclose(inputs, expected, rtol=0, atol=1e-9)


@needs_compiler
def test_decides_as_python_does(pair):
    controller, compiled = pair
    count = 10_000 if controller.plant.nstates == 4 else 1_000
    assert_same(controller, compiled, telling_states(controller, count))


@needs_compiler
def test_at_and_next_to_the_set_point(pair):
    controller, compiled = pair
    centre = controller.setpoint.states
    ray = plants.states_at(controller.domain, [1.0])[0] - centre
    states = centre + np.outer([0, -0.0, 5e-324, 1e-300, -1e-300, 1e-15], ray)
    assert_same(controller, compiled, states)


@needs_compiler
def test_a_tiny_state_keeps_its_digits(tmp_path):
    inputs, _, _ = Compiled(designed("reactor"), tmp_path).decide(
        np.outer([0.01, 1e-300], plants.X0)
    )
    np.testing.assert_allclose(inputs[1] * 1e298, inputs[0], rtol=1e-12)


@needs_compiler
def test_outside_the_domain_it_sends_the_input_of_the_boundary(pair):
    controller, compiled = pair
    states = plants.states_at(controller.domain, np.repeat([1 + 1e-8, 1.5, 1e6, 1e300], 20))
    states = np.vstack([states, np.full(controller.plant.nstates, np.finfo(float).max)])
    inputs, intervals, statuses = compiled.decide(states)
    assert (statuses == OUTSIDE).all() and (intervals == 1).all()
    assert controller.plant.input_constraints.contains(inputs).all()
    centre = controller.setpoint.states
    rays = (states - centre) / np.abs(states - centre).max(axis=1, keepdims=True)
    boundary = centre + rays / controller.domain.gauge(centre + rays)[:, None]
    expected = [controller.decide(state).input for state in boundary]
    np.testing.assert_allclose(inputs, expected, rtol=0, atol=1e-9)


@needs_compiler
def test_nan_and_infinity_give_the_equilibrium_input(pair):
    controller, compiled = pair
    spots = np.eye(controller.plant.nstates, dtype=bool)
    states = np.vstack([np.where(spots, value, 0.1) for value in (np.nan, np.inf, -np.inf)])
    inputs, intervals, statuses = compiled.decide(states)
    assert (statuses == NOT_FINITE).all() and (intervals == 1).all()
    assert (inputs == controller.setpoint.inputs).all()


@needs_compiler
def test_no_input_rounds_past_its_bound(tmp_path):
    controller = designed("reactor")
    inputs, _, _ = Compiled(controller, tmp_path).decide(on_walls(controller.domain, 20_000))
    assert np.abs(inputs).max() == 5


@needs_compiler
@pytest.mark.parametrize("seed", [10, 24])
def test_the_guarantee_holds_between_very_thin_cones(seed, tmp_path):
    """Rounding decides between the cones there, so the two need not agree."""
    plant = plants.random_plant(seed, most_states=5)
    controller = plant.self_triggered("explicit", shells=1, max_interval=1)
    states = on_walls(controller.domain, 3_000)
    inputs, _, statuses = Compiled(controller, tmp_path).decide(states)
    assert not statuses.any()
    assert plant.input_constraints.contains(inputs).all()
    assert controller.domain.gauge(states @ plant.A.T + inputs @ plant.B.T).max() <= 0.99 + 1e-9


@needs_compiler
def test_a_hole_between_the_cones_is_reported(tmp_path):
    controller = plants.double_integrator().self_triggered("explicit")
    fan = core_of(controller.domain).fan
    state = core_of(controller.domain).model.unscaled(
        0.5 * fan.vertices[fan.simplices[0]].mean(axis=0)
    )
    core_of(controller.domain).fan = replace(
        fan,
        starts=[max(start - 1, 0) for start in fan.starts],
        **{name: getattr(fan, name)[1:] for name in ("simplices", "inverses", "weight_errors")},
    )
    inputs, intervals, statuses = Compiled(controller, tmp_path).decide(state)
    assert (statuses[0], intervals[0]) == (NO_CONE, 1) and abs(inputs[0, 0]) <= 1


@needs_compiler
def test_the_input_may_overwrite_the_state(tmp_path):
    controller = designed("reactor")
    shared, interval = (ctypes.c_double * 4)(*plants.X0), ctypes.c_int()
    decide = Compiled(controller, tmp_path).library.stc_decide
    assert decide(shared, shared, ctypes.byref(interval)) == OK
    np.testing.assert_allclose(shared[:2], controller.decide(plants.X0).input, rtol=0, atol=1e-9)


@needs_compiler
@pytest.mark.parametrize("level", ["-O0", "-Os", "-O3"])
def test_it_needs_no_header_or_library_and_its_tables_are_constant(level, tmp_path):
    header, source = designed("reactor").to_c(tmp_path)
    bare = ["-nostdinc", "-ffreestanding", "-fno-stack-protector", "-fno-pic"]
    compile_c(level, *bare, "-c", source, "-o", tmp_path / "stc.o")
    symbols = [line.split()[:2] for line in run("nm", "-P", tmp_path / "stc.o").splitlines()]
    assert [name.lstrip("_") for name, kind in symbols if kind not in "rstn"] == ["stc_decide"]
    assert max(map(len, source.read_text().splitlines())) < 4095
    assert int(re.search(r"Tables: +(\d+) bytes", header.read_text())[1]) < 256_000


@needs_compiler
def test_the_stated_size_is_the_compilers(pair, tmp_path):
    controller, compiled = pair
    _, source = controller.to_c(tmp_path)
    tables = re.findall(r"^static const [a-z ]+ (\w+)\[", source.read_text(), re.MULTILINE)
    total = " + ".join(f"sizeof {table}" for table in tables)
    check = tmp_path / "check.c"
    check.write_text(
        f'#include "stc.c"\ntypedef char same[{total} == {compiled.table_bytes} ? 1 : -1];\n'
    )
    compile_c("-fsyntax-only", check)


@needs_compiler
@pytest.mark.parametrize("name", ["tables", "sizes", "explicit", "arithmetic", "stc_stc", "STC"])
def test_the_run_times_own_names_are_free(name, tmp_path):
    header, source = designed("set point").to_c(tmp_path, name)
    compile_c("-fsyntax-only", source)
    assert f"int {name}_decide(" in header.read_text()
    assert f"#define {name.upper()}_OK 0" in header.read_text()


@pytest.mark.parametrize(
    ("name", "clash"),
    [("r", "R_OK"), ("X", "X_OK"), ("math", "math.h"), ("Time", "Time.h"), ("poll", "poll.h")],
)
def test_a_name_of_the_system_warns_and_is_written(name, clash, tmp_path):
    with pytest.warns(UserWarning, match=f"{clash} also belongs to standard C or POSIX") as caught:
        paths = designed("set point").to_c(tmp_path, name)
    assert [warning.filename for warning in caught] == [__file__]
    assert f"{name}_decide" in paths[0].read_text() and f"{name}_decide" in paths[1].read_text()
    designed("set point").to_c(tmp_path, re.search(r'"(\w+)"', str(caught[0].message))[1])


@needs_compiler
def test_the_fallback_interval_is_pythons(tmp_path, monkeypatch):
    tables = explicit_c.Listing

    def slower(**fields):
        return tables(**{**fields, "public": {"FALLBACK_INTERVAL": 4}})

    monkeypatch.setattr(explicit_c, "Listing", slower)
    _, intervals, statuses = Compiled(designed("set point"), tmp_path).decide([1e3, np.nan])
    assert (intervals.tolist(), statuses.tolist()) == ([4, 4], [OUTSIDE, NOT_FINITE])


@needs_compiler
def test_two_controllers_link_into_one_program_in_c_and_cpp(tmp_path):
    sources = [
        designed("reactor").to_c(tmp_path, "int")[1],
        designed("set point").to_c(tmp_path)[1],
    ]
    main = tmp_path / "main.c"
    main.write_text(
        '#include "int.h"\n#include "stc.h"\n#include "stc.h"\n'
        "int main(void) { double x[INT_NSTATES] = {0}, u[INT_NINPUTS]; int j;\n"
        "return int_decide(x, u, &j) || j != 30 || stc_decide(x, u, &j) || STC_DT != 0.5; }\n"
    )
    objects = [source.with_suffix(".o") for source in sources]
    for source, target in zip(sources, objects, strict=True):
        compile_c("-c", source, "-o", target)
    builds = [[COMPILER, "-std=c99", main, *objects]]
    if shutil.which("c++"):
        builds += [["c++", "-x", "c++", main, "-x", "none", *objects]]
        builds += [["c++", "-x", "c++", main, *sources]]
    for build in builds:
        run(*build, *STRICT, "-o", tmp_path / "main")
        assert run(tmp_path / "main") == ""


def test_the_header_states_the_sampling_time_and_the_order_of_the_signals(tmp_path):
    plant = tank(states=["level"], name="tank").with_delay(1)
    text = plant.self_triggered("explicit").to_c(tmp_path)[0].read_text()
    assert re.search(r"Sampling time: +0.5 s", text)
    assert re.findall(r"(\w\[\d\])  '(.*)'", text) == [
        ("x[0]", "level"),
        ("x[1]", "u[0]@1"),
        ("u[0]", "u[0]"),
    ]


@needs_compiler
@pytest.mark.parametrize(
    "label",
    [
        "a*/b",
        "/*/*/",
        "one\ntwo\r#error",
        "what??/",
        "???)",
        "end\\",
        "*\\\n/",
        "θ\u202e°\0",
        "${x}",
    ],
)
def test_names_stay_text(label, tmp_path):
    names = {"states": [label], "inputs": [label + "!"], "name": label}
    plant = stc.ConstrainedStateSpace(
        1, 1, 1, 0, True, state_constraints=5, input_constraints=1, **names
    )
    controller = plant.self_triggered("explicit", max_interval=2, shells=2)
    assert_same(controller, Compiled(controller, tmp_path, ["-O0"]), [[3.0]])
    text = (tmp_path / "stc.h").read_text(encoding="ascii")
    assert text.index("*/") == text.index("*/\n#ifndef")
    assert "unspecified" in text and "STC_DT" not in text


@pytest.mark.parametrize("name", ["", "2x", "a-b", "a b", "../a", "a\n", "é", "_STDIO", "a.c"])
def test_the_name_must_be_an_identifier(name, tmp_path):
    with pytest.raises(ValueError, match="must be a C identifier"):
        designed("set point").to_c(tmp_path / "new", name)
    assert not any(tmp_path.iterdir())


def test_the_name_must_be_a_string(tmp_path):
    with pytest.raises(TypeError, match="name must be a string"):
        designed("set point").to_c(tmp_path, None)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_a_full_disk_leaves_both_old_files(tmp_path, monkeypatch):
    designed("set point").to_c(tmp_path)
    before, written = contents(tmp_path), []

    def fsync(descriptor):
        if written:
            raise OSError("no space left")
        written.append(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="no space left"):
        designed("reactor").to_c(tmp_path)
    assert contents(tmp_path) == before


def test_a_directory_in_the_way_of_one_file_stops_both(tmp_path):
    (tmp_path / "stc.h").mkdir()
    with pytest.raises(IsADirectoryError, match="stc.h"):
        designed("set point").to_c(tmp_path)
    assert not contents(tmp_path)


def test_the_same_controller_gives_the_same_files(tmp_path):
    for folder in ("a", "b/c"):
        designed("reactor").to_c(str(tmp_path / folder))
    assert contents(tmp_path / "a") == contents(tmp_path / "b/c")
    assert sorted(contents(tmp_path / "a")) == ["stc.c", "stc.h"]


def test_oversize_tables_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(explicit_c, "MOST_BYTES", 50_000)
    with pytest.raises(ValueError, match=r"at most 50,000 .* fewer vertices as `domain`"):
        designed("reactor").to_c(tmp_path)
    many = plants.double_integrator().self_triggered("explicit", shells=500, max_interval=1)
    with pytest.raises(ValueError, match="fewer shells"):
        many.to_c(tmp_path)
    assert not any(tmp_path.iterdir())


def test_a_domain_without_cones_is_refused(tmp_path):
    controller = tank().self_triggered("explicit")
    core_of(controller.domain).fan = None
    with pytest.raises(ValueError, match="too complex for C .* fewer vertices as `domain`"):
        controller.to_c(tmp_path)
    assert not any(tmp_path.iterdir())
