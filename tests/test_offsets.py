"""A plant whose limits lie far from zero is judged like its twin about zero."""

from types import SimpleNamespace

import control as ct
import numpy as np
import pytest

import control_stc as stc
from control_stc.simulation.dynamics import _integrate
from control_stc.storage.plant import _check_same_set

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OFFSETS = [0, 5e6, 1e9]


def integrator(offset, half=0.1, gain=0.1, **more):
    limits = {"state_constraints": (offset - half, offset + half), "input_constraints": (-1, 1)}
    return stc.ConstrainedStateSpace(1, gain, 1, 0, 1, **limits, **more)


@pytest.mark.parametrize("offset", OFFSETS)
@pytest.mark.parametrize(("start", "keeps"), [(0.0545, False), (0.05001, False), (0.05, True)])
def test_the_inputs_under_way_are_judged_by_the_width_of_the_limits(offset, start, keeps):
    run = integrator(offset).with_delay(3).mpc().start()
    run.step([offset + start, 0.5, -1, 0])
    assert run.guaranteed is keeps


@pytest.mark.parametrize("offset", OFFSETS)
def test_a_set_point_that_is_no_equilibrium_is_refused(offset):
    limits = {"state_constraints": (offset - 1, offset + 1), "input_constraints": 1}
    plant = stc.ConstrainedStateSpace(1, 1, [[1], [1]], 0, 1, **limits)
    with pytest.raises(stc.DesignError, match="is no equilibrium"):
        plant.contractive_set(setpoint=[offset, offset + 0.1])
    run = plant.mpc(setpoint=[offset] * 2, min_interval=1).start()
    run.step([offset], setpoint=[offset + 0.1] * 2)
    with pytest.raises(ValueError, match="is no equilibrium"):
        run.step([offset], setpoint=[offset, offset + 0.1])


@pytest.mark.parametrize("offset", OFFSETS)
@pytest.mark.parametrize(("load", "keeps"), [(0.01, True), (0.010005, False), (-0.010005, False)])
def test_a_measured_disturbance_is_judged_by_the_width_of_its_bounds(offset, load, keeps):
    bounds = {"disturbance_bounds": (offset - 0.01, offset + 0.01), "measured_disturbances": 0}
    limits = {"state_constraints": (-5, 5), "input_constraints": (-offset - 1, -offset + 1)}
    plant = stc.ConstrainedStateSpace(1, 1, 1, 0, 1, **limits, **bounds)
    run = plant.mpc().start()
    run.step([0.0], measured=[offset + load])
    assert run.guaranteed is keeps


@pytest.mark.parametrize("offset", OFFSETS)
@pytest.mark.parametrize("method", ["mpc", "self_triggered"])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_run_along_a_limit_succeeds_and_one_past_it_does_not(offset, method, side):
    plant = integrator(offset, disturbance_bounds=(-0.02, 0.02))
    controller = getattr(plant, method)(setpoint=[offset])
    pushes = np.full(40, side * 0.02)
    run = controller.simulate(np.arange(40), 0, [offset + side * 0.0999], disturbances=pushes)
    assert run.success, run.message
    pushes[0], pushes[1:] = side * 0.1001, 0
    run = controller.simulate(np.arange(40), 0, [offset], disturbances=pushes)
    assert not run.success


@pytest.mark.parametrize("offset", OFFSETS)
@pytest.mark.parametrize(("residual", "is_root"), [(1e-8, True), (0.01, False)])
def test_a_failed_operating_point_is_judged_by_the_width_of_the_limits(offset, residual, is_root):
    result = SimpleNamespace(fun=[residual])
    point = ct.OperatingPoint(np.array([offset]), np.zeros(1), np.array([offset]), result)
    limits = {"state_constraints": (offset - 1, offset + 1), "input_constraints": (-1, 1)}
    if is_root:
        stc.ConstrainedStateSpace(0.5, 1, 1, 0, 1, operating_point=point, **limits)
    else:
        with pytest.raises(ValueError, match="no equilibrium"):
            stc.ConstrainedStateSpace(0.5, 1, 1, 0, 1, operating_point=point, **limits)


@pytest.mark.parametrize("offset", OFFSETS)
def test_the_rows_and_vertices_in_a_file_must_agree_beside_their_width(offset):
    corners = np.array([[0, 0], [1, 0.3], [0.2, 1]])
    hull, wider = (stc.Polyhedron.from_vertices(offset + size * corners) for size in (1, 1.01))
    _check_same_set(stc.Polyhedron(hull.H, hull.h), hull, "W")
    with pytest.raises(ValueError, match="different sets"):
        _check_same_set(stc.Polyhedron(wider.H, wider.h), hull, "W")


@pytest.mark.parametrize("offset", OFFSETS)
def test_a_nonlinear_plant_is_integrated_as_accurately_far_from_zero(offset):
    end = _integrate(lambda t, x: -3 * (x - offset), 0.0, 1.0, np.array([offset + 1.0]))
    assert end - offset == pytest.approx(np.exp(-3), abs=1e-4)
