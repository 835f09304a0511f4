"""Set points that move: in `simulate`, in its plot, and in a diagram."""

import pickle
from functools import cache

import control as ct
import numpy as np
import pytest
from matplotlib.collections import LineCollection

import control_stc as stc

T = np.arange(60)
STEPS = np.array([np.where(T < 25, 2.0, -1.0), np.where(T < 40, 0.5, 3.0)])


@cache
def tanks(offset_free=False, **options):
    """Two tanks in a row, each with its pump, and their total as a third output."""
    plant = stc.ConstrainedStateSpace(
        *([[0.8, 0], [0.1, 0.9]], 0.4 * np.eye(2), [[1, 0], [0, 1], [1, 1]], 0, 1),
        outputs=["upper", "lower", "total"],
        state_constraints=5,
        input_constraints=2,
        disturbance_bounds=0.02 if offset_free else None,
    )
    options = {"tracked_outputs": ("upper", "lower"), "max_interval": 8, **options}
    return plant.self_triggered("predictive", offset_free=offset_free, **options)


@pytest.mark.parametrize("offset_free", [False, True])
def test_the_run_is_that_of_a_running_controller(offset_free):
    controller, push = tanks(offset_free), 0.015 * offset_free
    response = controller.simulate(T, setpoint=STEPS, disturbances=push)
    plant, running, x, due = controller.plant, controller.start(), np.zeros(2), 0
    for k in T:
        assert (k == due) == (k in response.transmissions)
        if k == due:
            u, interval, _ = running.step(x, STEPS[:, k])
            due += interval
        assert response.states[:, k] == pytest.approx(x, abs=1e-9)
        x = plant.A @ x + plant.B @ u + push
    np.testing.assert_array_equal(response.setpoints, STEPS)
    np.testing.assert_array_equal(response.setpoints["lower"], STEPS[1])


def test_the_estimate_is_kept_with_no_set_point_too():
    plain = tanks(True).simulate(np.arange(300), disturbances=0.015)
    assert plain.setpoints is None
    assert np.abs(plain.states[:, -1]).max() < 1e-4


def test_the_forms_of_a_set_point_agree():
    controller = tanks()

    def run(setpoint, timepts=T, **options):
        return controller.simulate(timepts, setpoint=setpoint, **options).x

    moving, constant = run(STEPS), run(np.ones((2, 60)))
    np.testing.assert_array_equal(run({"lower": STEPS[1], "upper": STEPS[0]}), moving)
    np.testing.assert_array_equal(run(STEPS.T, transpose=True), moving)
    np.testing.assert_array_equal(run(STEPS, None), moving)
    np.testing.assert_array_equal(run(STEPS[:, ::5], T[::5]), moving[:, ::5])
    for form in (1, [1, 1], {"upper": 1, "lower": np.ones(60)}):
        np.testing.assert_array_equal(run(form), constant)


def test_one_tracked_output_takes_a_plain_row():
    response = tanks(tracked_outputs="total").simulate(T, setpoint=STEPS[0], squeeze=True)
    assert response.setpoints.shape == (60,)
    assert response.outputs[2, -1] == pytest.approx(-1, abs=1e-3)


def test_a_dict_leaves_the_other_outputs_free():
    response = tanks(tracked_outputs=None).simulate(T, setpoint={"total": 3})
    assert response.outputs["total"][-1] == pytest.approx(3, abs=1e-3)
    assert np.isnan(response.setpoints[:2]).all() and (response.setpoints[2] == 3).all()


def test_with_no_time_points_the_run_ends_at_the_set_point():
    response = tanks().simulate(setpoint=[2, 1])
    assert len(response.time) < 60 and response.setpoints.shape == (2, len(response.time))
    assert response.states[:, -1] == pytest.approx([2, 1], abs=5e-3)


def test_set_points_out_of_reach_give_one_warning():
    with pytest.warns(UserWarning, match="out of reach") as caught:
        response = tanks().simulate(T, setpoint=[10 + T, -10 - T])
    assert [each.filename for each in caught] == [__file__]
    assert response.success and np.abs(response.states).max() <= 5


@pytest.mark.parametrize(
    ("setpoint", "error", "message"),
    [
        (STEPS, ct.ControlDimension, r"setpoint needs .*'upper', 'lower', 'total'"),
        (np.zeros((3, 59)), ct.ControlDimension, r"setpoint of upper .* \(1, 60\)"),
        (np.zeros((3, 60, 1)), ct.ControlDimension, "setpoint needs"),
        ({"middle": 1}, ValueError, "unknown signal 'middle'"),
        ({}, ValueError, "at least one"),
        ({"upper": np.nan}, ValueError, "setpoint of upper contains NaN"),
        ([0, np.inf, 0], ValueError, "setpoint must be finite"),
        ("high", TypeError, "setpoint must hold numbers"),
        ([0 * T, 0 * T, T == 59], ValueError, "total = 1 is no equilibrium"),
    ],
)
def test_bad_set_points(setpoint, error, message):
    with pytest.raises(error, match=message):
        tanks(tracked_outputs=None).simulate(T, setpoint=setpoint)


@pytest.mark.parametrize("method", ["online", "explicit"])
def test_the_papers_controllers_name_the_predictive_one(method):
    controller = tanks().plant.self_triggered(method, max_interval=2)
    with pytest.raises(TypeError, match="predictive"):
        controller.simulate(T, setpoint=1)
    with pytest.raises(TypeError, match="predictive"):
        controller.to_iosystem(tracking=True)


def test_the_plot_draws_each_set_point_in_steps_and_in_view():
    response = pickle.loads(pickle.dumps(tanks().simulate(T[:41], setpoint=STEPS[:, :41])))
    picture = response.plot()
    picture.figure.canvas.draw()
    for ax, row in zip(picture.axes.flat, [*STEPS[:, :41], None, None, None], strict=True):
        paths = [c.get_segments()[0] for c in ax.collections if isinstance(c, LineCollection)]
        curves = [path for path in paths if len(path) > 2]
        assert len(curves) == (row is not None)
        for curve in curves:
            np.testing.assert_array_equal(curve[::2].T, [T[:41], row])
            assert ax.get_ylim()[0] < row.min() and row.max() < ax.get_ylim()[1]
    assert "set point" in [text.get_text() for text in picture.figure.legends[0].get_texts()]


@pytest.mark.parametrize("offset_free", [False, True])
@pytest.mark.parametrize("tracking", [False, True])
def test_the_block_equals_simulate(offset_free, tracking):
    controller, push = tanks(offset_free), 0.015 * offset_free
    plant, block = controller.plant, controller.to_iosystem(tracking=tracking)
    references = ["upper_ref", "lower_ref"] * tracking
    assert block.input_labels == plant.state_labels + references
    names = {"inputs": [*plant.input_labels, "w"], "outputs": plant.state_labels}
    pushed = ct.ss(plant.A, np.column_stack([plant.B, [1, 1]]), np.eye(2), 0, 1, **names)
    loop = ct.interconnect([pushed, block], inplist=["w", *references], outlist=["transmit"])
    signals = np.vstack([np.full(60, push), *STEPS[: 2 * tracking]])
    response = ct.input_output_response(loop, T, signals, [[1, 1], 0], squeeze=False)
    setpoint = STEPS if tracking else None
    expected = controller.simulate(T, 0, [1, 1], disturbances=push, setpoint=setpoint)
    assert np.flatnonzero(response.outputs[0]).tolist() == expected.transmissions.tolist()
    np.testing.assert_allclose(response.x[:2], expected.x, atol=1e-9)


@pytest.mark.parametrize("wanted", [[1, 1, 0], [99, 99, 198], [np.nan] * 3, [np.inf, 0, -1e308]])
def test_the_block_neither_warns_nor_raises_for_a_set_point(wanted):
    block = tanks(True, tracked_outputs=None).to_iosystem(tracking=True)
    *held, transmit = block.output(0, np.zeros(block.nstates), [1, 1, *wanted])
    assert transmit == 1 and np.abs(held).max() <= 2
    assert np.isfinite(block.dynamics(0, np.zeros(block.nstates), [1, 1, *wanted])).all()


def test_default_names_connect_and_a_clash_is_refused():
    plant = stc.ConstrainedStateSpace(0.9, 1, 1, 0, 1, state_constraints=5, input_constraints=1)
    controller = plant.self_triggered("predictive")
    block, expected = controller.to_iosystem(tracking=True), controller.simulate(T, setpoint=2)
    model = ct.ss(0.9, 1, 1, 0, 1, outputs=["x[0]"])
    loop = ct.interconnect([model, block], inplist=["y[0]_ref"], outlist=["x[0]", "transmit"])
    assert ct.input_output_response(loop, T, 2).outputs[0] == pytest.approx(expected.outputs)
    clashing = stc.ConstrainedStateSpace(plant, outputs=["level"], inputs=["level_ref"])
    with pytest.raises(ValueError, match="level_ref"):
        clashing.self_triggered("predictive").to_iosystem(tracking=True)


@pytest.mark.parametrize("observed", [False, True])
def test_no_offset_remains_where_the_design_rests_without_the_load(observed):
    plant = stc.ConstrainedStateSpace(
        *([[0.9, 0.1], [0, 0.8]], [[0], [1]], [[1, 0]], 0, 1),
        state_constraints=5,
        input_constraints=1,
        disturbance_bounds=(0.01, 0.02),
        disturbance_matrix=[1, 0],
    )
    plant = plant.with_observer(0.01) if observed else plant
    with pytest.warns(UserWarning, match="cannot be held"):
        controller = plant.self_triggered("predictive", offset_free=True, ultimate_bound=0.5)
    assert not controller.setpoint.states.any()
    for load in (None, 0.01, 0.02):
        response = controller.simulate(np.arange(1000), setpoint=1, disturbances=load)
        assert response.outputs[-1] == pytest.approx(1, abs=1e-6)


def test_a_moving_set_point_is_no_operating_point():
    controller = tanks()
    with pytest.raises(TypeError, match="not as an OperatingPoint"):
        controller.decide([0, 0], controller.setpoint)
    with pytest.raises(TypeError, match="not as an OperatingPoint"):
        controller.simulate(T, setpoint=controller.setpoint)


def test_the_block_can_be_pickled():
    block = tanks(offset_free=True, tracked_outputs="lower").to_iosystem(tracking=True)
    now = 0, np.zeros(block.nstates), [1, 0, 2]
    expected = block.output(*now), block.dynamics(*now)
    copied = pickle.loads(pickle.dumps(block))
    assert expected[0][:2].any() and np.array_equal(copied.output(*now), expected[0])
    assert np.array_equal(copied.dynamics(*now), expected[1])
