"""NAME_observe, against the observer in Python."""

import ctypes

import numpy as np
import pytest

import control_stc as stc

from .compiled import Compiled, compile_c, needs_compiler

pytestmark = needs_compiler


def tank(**more):
    limits = {"state_constraints": (0, 20), "input_constraints": (0, 10), **more}
    return stc.ConstrainedStateSpace(0.9, 0.3, [[1], [2]], [[0], [0.5]], 1, **limits)


@pytest.mark.parametrize("delay", [0, 2])
def test_the_c_observer_follows_pythons(tmp_path, delay):
    plant = tank(disturbance_bounds=(-0.21, -0.19)).with_observer(0.05).with_delay(delay)
    controller = plant.self_triggered("explicit", setpoint={"x[0]": 12}, ultimate_bound=0.5)
    compiled = Compiled(controller, tmp_path)
    observe = compiled.library.stc_observe
    observe.argtypes, observe.restype = [np.ctypeslib.ndpointer(ctypes.c_double)] * 3, None
    rng, estimate = np.random.default_rng(0), controller.setpoint.states.copy()
    assert compiled.decide(estimate)[2] == [0]
    for _ in range(20):
        u, y = rng.uniform(0, 10, 1), rng.uniform(0, 20, 2)
        expected = plant.observer.update(estimate, u, y)
        observe(estimate, u, y)
        assert estimate == pytest.approx(expected, rel=1e-13)


def test_it_takes_the_measured_disturbances(tmp_path):
    loads = {"disturbance_bounds": ([-0.21, 0], [-0.19, 0.02]), "disturbance_matrix": [[1, 2]]}
    plant = tank(**loads, measured_disturbances=[1]).with_observer(0.05)
    controller = plant.self_triggered("explicit", setpoint={"x[0]": 12}, ultimate_bound=0.5)
    estimate, signals = np.array([11.0]), [np.array(each) for each in ([4.0], [12.0, 25], [0.02])]
    expected = plant.observer.update(estimate, *signals)
    Compiled(controller, tmp_path).library.stc_observe(*(a.ctypes for a in (estimate, *signals)))
    assert estimate == pytest.approx(expected, rel=1e-13)


def test_only_a_plant_with_an_observer_gets_one_and_two_can_share_a_program(tmp_path):
    for name, plant in {"a": tank().with_observer(0.05), "b": tank().with_observer(0.1)}.items():
        plant.self_triggered("explicit", setpoint={"x[0]": 12}).to_c(tmp_path, name)
    plain, _ = tank().self_triggered("explicit", setpoint={"x[0]": 12}).to_c(tmp_path, "c")
    assert "observe" not in plain.read_text()
    (tmp_path / "main.c").write_text(
        '#include "a.h"\n#include "b.h"\n#include "a.h"\n'
        "int main(void) { double x[A_NSTATES] = {0}, u[1] = {0}, y[B_NOUTPUTS] = {0};\n"
        "a_observe(x, u, y); b_observe(x, u, y); return 0; }\n"
    )
    compile_c(*(tmp_path / f"{name}.c" for name in ("a", "b", "main")), "-o", tmp_path / "main")
