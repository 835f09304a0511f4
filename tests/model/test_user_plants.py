"""Plants as users have them: known loads, operating points, transfer functions and names."""

import runpy
from pathlib import Path

import control as ct
import numpy as np
import pytest

import control_stc as stc

from ..controllers.worst_case import PAIRS, WorstCase
from ..plants import discrete, double_integrator, everyday, reactor

CRUISE = runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/cruise_control.py"))


@pytest.mark.parametrize(("method", "kind"), PAIRS)
@pytest.mark.parametrize(("wanted", "held"), [(69, 29 / 60), (55, 0.25)])
def test_the_furnace_settles_where_it_is_told(method, kind, wanted, held, tmp_path):
    plant = everyday("furnace")
    domain = plant.contractive_set(method=kind, setpoint=wanted, ultimate_bound=0.5)
    stc.save(plant.self_triggered(method, domain=domain), tmp_path / "furnace.json")
    controller = stc.load(tmp_path / "furnace.json")
    assert controller.setpoint.inputs == pytest.approx([held])
    response = controller.simulate(np.arange(400) * 5, X0=50)
    assert response.success
    assert response.gauge[response.transmissions[-1]] <= 0.5
    # With a margin for each facet, Problem 1 aims away from the nearer limit of a lopsided set.
    if method == "online" and (kind != "exact" or wanted == 55):
        assert (response.outputs[-1], response.inputs[-1]) == pytest.approx((wanted, held))
    WorstCase(controller).check(count=4, steps=20)


def test_gravity_needs_no_ultimate_bound():
    lift = ct.ss([[0, 1], [0, 0]], [[0], [0.5]], [[1, 0]], 0)
    plant = stc.ConstrainedStateSpace(
        lift,
        state_constraints=3,
        input_constraints=(0, 40),
        disturbance_bounds=(-9.8, -9.8),
        disturbance_matrix=[0, 1],
    ).sample(0.2)
    for delayed in (plant, plant.with_delay(1)):
        controller = delayed.self_triggered(max_interval=5)
        assert controller.ultimate_bound == 0
        assert controller.setpoint.inputs == pytest.approx([19.6])
        start = controller.setpoint.states + np.eye(delayed.nstates)[0]
        assert controller.simulate(X0=start).outputs[-1] == pytest.approx(0, abs=2e-3)
        table = stc.evaluate({"lift": controller}, np.arange(100) * 0.2, 3).to_pandas()
        assert table.success.all() and table.settling_time.notna().all()


def test_a_constant_that_no_input_cancels_disturbs_as_a_whole():
    plant = double_integrator(disturbance_bounds=([0.01, 0], [0.02, 0]))
    with pytest.warns(UserWarning, match=r"known disturbance w\[x\[0\]\] = 0.015"):
        controller = plant.self_triggered(max_interval=5)
    assert not controller.setpoint.states.any() and not controller.setpoint.inputs.any()
    assert not controller.simulate(np.arange(2)).states[:, 0].any()
    WorstCase(controller).check(count=4, steps=20)


def test_the_linearised_car_works_in_absolute_values(tmp_path):
    plant = CRUISE["linear_plant"]()
    assert (plant.input_labels, plant.disturbance_labels) == (["throttle"], ["slope"])
    assert ct.forced_response(plant, np.arange(3) * 0.1).outputs.tolist() == [0, 0, 0]
    stc.save(plant.self_triggered(ultimate_bound=0.8), tmp_path / "car.json")
    controller = stc.load(tmp_path / "car.json")
    assert str(controller.plant) == str(plant) and "slope" in str(plant)
    point = controller.setpoint
    assert [*point.states, *point.inputs, *point.outputs] == pytest.approx([20, 0.1687, 20], 1e-3)
    response = controller.simulate(np.arange(300) * 0.1, X0=18, disturbances=0.03)
    assert response.success and 15 < response.outputs.min() <= response.outputs.max() < 27
    deviations = ct.ss(plant.A, np.hstack([plant.B, plant.disturbance_matrix]), 1, 0, 0.1)
    pushes = [response.inputs - point.inputs, np.full(300, 0.03)]
    expected = ct.forced_response(deviations, response.time, pushes, 18 - point.states).outputs[0]
    assert response.states[0] - point.states == pytest.approx(expected, abs=1e-9)
    assert response.outputs - point.outputs == pytest.approx(plant.C.item() * expected, abs=1e-9)


def test_the_nonlinear_car_keeps_its_limits():
    response = CRUISE["simulate"](CRUISE["design"]())
    assert 15 < response.outputs.min() <= response.outputs.max() < 27
    assert 0 <= response.inputs.min() <= response.inputs.max() <= 1


def test_an_operating_point_as_the_set_point_leads_to_the_remedy():
    point = ct.OperatingPoint([20], [0.17, 0.0])
    system = ct.ss(0.999, [[0.13, -0.98]], 1, 0, 0.1)
    limits = {"state_constraints": (15, 27), "input_constraints": (0, 1)}
    limits |= {"disturbance_indices": 1, "disturbance_bounds": 0.001}
    with pytest.raises(stc.DesignError, match="`operating_point`"):
        stc.ConstrainedStateSpace(system, **limits).contractive_set(setpoint=point)
    plant = stc.ConstrainedStateSpace(system, operating_point=point, **limits)
    for each in (plant, plant.with_delay(1)):
        assert each.contractive_set(setpoint=point).setpoint.inputs == pytest.approx([0.17])


def test_output_limits_and_disturbances_are_absolute():
    point = ct.OperatingPoint([2], [40, 1], outputs=[100])
    plant = stc.ConstrainedStateSpace(
        ct.ss(0.5, [[0.1, 1]], 10, 0, 1),
        operating_point=point,
        disturbance_indices=[0],
        disturbance_bounds=(41, 41),
        output_constraints=(90, 130),
        input_constraints=(-5, 5),
    )
    controller = plant.self_triggered()
    assert controller.domain.gauge([[1], [5]]) == pytest.approx([1, 1])
    assert controller.setpoint.inputs == pytest.approx([0.9])
    assert controller.simulate(np.arange(99), X0=4).outputs[[0, -1]] == pytest.approx([120, 100])


def test_a_transfer_function_is_a_plant():
    lagged = ct.tf(0.7, np.polymul([140, 1], [20, 1]), inputs="power", outputs="rise")
    plant = stc.ConstrainedStateSpace(
        lagged, output_constraints=(-5, 60), input_constraints=(0, 100)
    )
    assert (plant.input_labels, plant.output_labels) == (["power"], ["rise"])
    controller = plant.sample(20).self_triggered(setpoint={"rise": 40}, containing=[0, 0])
    assert controller.simulate(np.arange(200) * 20).outputs[-1] == pytest.approx(40, abs=1e-3)


def test_a_set_point_may_name_only_some_signals():
    point = reactor().contractive_set(0.9, setpoint={"y[0]": 0.2, "x[1]": 0.1}).setpoint
    assert point.states[:2] == pytest.approx([0.2, 0.1])
    assert reactor().A @ point.states + reactor().B @ point.inputs == pytest.approx(point.states)
    with pytest.raises(ValueError, match="unknown signal 'speed'"):
        reactor().contractive_set(setpoint={"speed": 1})


@pytest.mark.parametrize(
    ("more", "error", "cause"),
    [
        ({"disturbance_indices": ["wind"]}, ValueError, "unknown signal 'wind'"),
        ({"disturbance_indices": [2]}, ValueError, r"u\[2\] reaches the output y\[0\] through D"),
        ({"disturbance_indices": 0}, ValueError, r"write \[0\]"),
        ({"disturbance_indices": [0], "disturbance_matrix": 1}, ValueError, "leave out"),
        ({"operating_point": [1]}, TypeError, "OperatingPoint"),
        ({"operating_point": ct.OperatingPoint([1], [1])}, ct.ControlDimension, "inputs"),
    ],
)
def test_bad_declarations(more, error, cause):
    with pytest.raises(error, match=cause):
        stc.ConstrainedStateSpace(0.5, [[1, 1, 1]], 1, [[0, 0, 1]], disturbance_bounds=1, **more)


@pytest.mark.parametrize("value", [np.array([[0.5 + 2j]]), [[0.5 + 2j]], np.complex64(2j)])
def test_imaginary_parts_are_refused_everywhere(value):
    plant = discrete(0.5, 1, 1, 1)
    controller, flat = plant.self_triggered(max_interval=2), np.ravel(value)
    calls = [
        *(
            lambda at=at: stc.ConstrainedStateSpace(*[1] * at, value, *[1] * (3 - at))
            for at in range(4)
        ),
        lambda: stc.ConstrainedStateSpace(plant, state_constraints=flat),
        lambda: stc.ConstrainedStateSpace(plant, state_constraints=(None, flat.astype(object))),
        lambda: stc.ConstrainedStateSpace(plant, disturbance_bounds=1, disturbance_matrix=value),
        lambda: stc.ConstrainedStateSpace(plant, operating_point=ct.OperatingPoint(flat, [0])),
        lambda: stc.Polyhedron([flat], [1]),
        lambda: plant.contractive_set(containing=flat),
        lambda: plant.contractive_set(setpoint={"x[0]": flat}),
        lambda: controller.decide(flat),
        lambda: controller.simulate(X0=flat),
        lambda: controller.domain.gauge(flat.astype(object)),
    ]
    for call in calls:
        with pytest.raises(TypeError, match="complex"):
            call()
    assert stc.ConstrainedStateSpace(np.array([[0.5 + 0j]]), 1, 1, 0).A == 0.5


def test_sampling_keeps_every_state_whatever_the_defaults(monkeypatch):
    monkeypatch.setitem(ct.config.defaults, "statesp.remove_useless_states", True)
    plant = stc.ConstrainedStateSpace(np.diag([-1, -1e4]), [[1], [0]], [[1, 0]], 0)
    plant.state_constraints = [1, 2]
    assert plant.sample(1).with_delay(1).state_labels == ["x[0]", "x[1]", "u[0]@1"]


def test_an_ultimate_bound_of_1_gives_no_settling_time():
    controller = everyday("cruise_control").self_triggered(ultimate_bound=1)
    table = stc.evaluate({"car": controller}, np.arange(50) * 0.1, 3).to_pandas()
    assert table.success.all() and table.settling_time.isna().all()
