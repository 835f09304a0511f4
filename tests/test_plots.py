"""What the pictures of responses, sets and shells hold."""

from functools import cache

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import LineCollection, PathCollection

import control_stc as stc

from .plants import discrete, double_integrator, quietly


@cache
def cart():
    plant = discrete([[1, 1], [0, 1]], [[0.5], [1]], [5, 2], 1, name="my_cart$a_$b")
    return plant.self_triggered("explicit", contraction=0.9, max_interval=6, shells=4)


@cache
def tank():
    names = {"states": "level", "inputs": "pump", "outputs": "level"}
    limits = {"state_constraints": (0, 20), "input_constraints": (0, 10)}
    plant = stc.ConstrainedStateSpace(0.9, 0.2, 1, 0, 1, disturbance_bounds=0.1, **names, **limits)
    return plant.with_delay(2)


@cache
def tank_set(method):
    return tank().contractive_set(0.9, method=method, setpoint=12, ultimate_bound=0.25)


@cache
def set_by_a_wall():
    plant = stc.ConstrainedStateSpace(double_integrator(), state_constraints={"x[0]": (-1, None)})
    return quietly(plant.with_delay(1).contractive_set, 0.8)


def levels(ax):
    rules = [each for each in ax.collections if isinstance(each, LineCollection)]
    return sorted(rule.get_segments()[0][0, 1] for rule in rules)


def marks(ax):
    return [each.get_offsets().data for each in ax.collections if isinstance(each, PathCollection)]


def keys(legend):
    return [text.get_text() for text in legend.get_texts()]


@pytest.mark.parametrize("stride", [1, 4])
def test_a_response_shows_every_sample_its_limits_and_its_transmissions(stride):
    fine = cart().simulate(np.arange(21), X0=[4, 0])
    picture = cart().simulate(np.arange(0, 21, stride), X0=[4, 0]).plot()
    picture.figure.canvas.draw()
    assert isinstance(picture, ct.ControlPlot)
    signals = [*fine.outputs, *fine.inputs]
    for ax, signal, limit in zip(picture.axes.flat, signals, [5, 2, 1], strict=True):
        (line,) = ax.lines
        np.testing.assert_array_equal(line.get_xydata().T, [fine.time, signal])
        assert (line.get_drawstyle() == "steps-post") == (ax.get_ylabel() == "u[0]")
        assert levels(ax) == [-limit, limit]
        np.testing.assert_array_equal(marks(ax)[0], line.get_xydata()[fine.transmissions])
    assert keys(picture.figure.legends[0]) == ["transmission", "limit"]


@pytest.mark.parametrize(
    "options, limits",
    [
        ({"transpose": True}, [[1], [5], [2]]),
        ({"plot_inputs": False}, [[5], [2]]),
        ({"plot_outputs": False}, [[1]]),
        ({"plot_inputs": "overlay"}, [[1, 5], [2]]),
        ({"plot_inputs": "overlay", "transpose": True}, [[1, 5], [2]]),
        ({"overlay_signals": True}, [[2, 5], [1]]),
        ({"overlay_signals": True, "transpose": True}, [[1], [2, 5]]),
        ({"overlay_signals": True, "plot_inputs": "overlay"}, [[1, 2, 5]]),
    ],
)
def test_equal_signals_keep_their_own_limits_in_every_layout(options, limits):
    picture = cart().simulate(np.arange(9)).plot(**options)
    assert [[level for level in levels(ax) if level > 0] for ax in picture.axes.flat] == limits


def test_responses_share_a_figure_with_a_true_legend():
    first = cart().simulate(np.arange(21), X0=[4, 0]).plot(label="far")
    second = cart().simulate(np.arange(21), X0=[1, 0]).plot(label="near")
    third = ct.forced_response(cart().plant, np.arange(21)).plot(label="open", title="Three")
    assert first.figure is second.figure is third.figure and len(first.figure.legends) == 1
    ax = first.axes[0, 0]
    assert keys(ax.get_legend()) == ["far", "near", "open"]
    colours = [handle.get_color() for handle in ax.get_legend().legend_handles]
    assert colours == [line.get_color() for line in ax.lines]


def in_view(ax):
    low, high = ax.get_ylim()
    return [level for level in levels(ax) if low <= level <= high]


@pytest.mark.parametrize("start, shown", [(1e-3, []), (1, []), (4, [5]), (-4, [-5]), (0, [-5, 5])])
def test_only_a_near_limit_is_in_view(start, shown):
    picture = cart().simulate(X0=[start, 0]).plot(plot_inputs=False)
    assert in_view(picture.axes[0, 0]) == shown
    assert ("limit" in keys(picture.figure.legends[0])) == any(map(in_view, picture.axes.flat))


@pytest.mark.parametrize("start", [3, 11, 11.99, 19])
def test_signals_fill_their_axes_whatever_the_limits_and_the_ultimate_bound(start):
    controller = tank().self_triggered(domain=tank_set("exact"))
    for ax in controller.simulate(X0=[start, 6, 6]).plot().axes.flat:
        (line,) = ax.lines
        shown = [*line.get_ydata(), 12 if ax.get_ylabel() == "level" else 6]
        assert np.ptp(shown) >= 0.45 * np.ptp(ax.get_ylim())


def test_the_callers_figure_keeps_its_layout():
    figure, axes = plt.subplots(3, 2)
    before = [ax.get_position().bounds for ax in axes.flat]
    cart().simulate(X0=[4, 0]).plot(ax=axes[:, 0])
    assert [ax.get_position().bounds for ax in axes.flat] == before


def test_a_robust_response_shows_the_set_point_and_the_ultimate_bound():
    controller = tank().self_triggered(domain=tank_set("exact"))
    level, pump = controller.simulate(X0=[3, 6, 6], disturbances=0.1).plot().axes.flat
    assert levels(level) == pytest.approx([0, 12, 20]) and levels(pump) == pytest.approx([0, 6, 10])
    (band,) = level.patches
    corners = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
    assert [corners.min(), corners.max()] == pytest.approx([9, 14])
    assert {"set point", "ultimate bound, at transmissions"} < {*keys(level.figure.legends[0])}


def test_a_run_that_overflowed_can_be_plotted():
    with pytest.warns(UserWarning, match="the run went on"):
        response = discrete(3, 1, 5, 1).self_triggered(max_interval=1).simulate(np.arange(700), 3)
    picture = response.plot()
    picture.figure.canvas.draw()
    assert np.isfinite(picture.axes[0, 0].get_ylim()).all()


@pytest.mark.parametrize("states", ["level", None, [2, "level", -2]])
@pytest.mark.parametrize("method", ["exact", "lifted", "vertices"])
def test_every_kind_of_set_in_every_dimension(method, states):
    ax = tank_set(method).plot(states)
    ax.figure.canvas.draw()
    assert keys(ax.get_legend()) == [
        "limits",
        "contractive set",
        "ultimate bound 0.25",
        "set point",
    ]
    assert ax.figure.bbox.contains(*ax.get_legend().get_window_extent().p0)
    if states is None:
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("level", "pump@2")
        outer, inner = (patch.get_xy() - [12, 6] for patch in ax.patches)
        assert np.ptp(inner, axis=0) == pytest.approx(0.25 * np.ptp(outer, axis=0))
    elif states != "level":
        assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_zlabel()) == ("pump@1", "level", "pump@2")


def test_a_set_of_two_states_is_drawn_with_its_own_corners():
    region = cart().domain
    drawn = region.plot().patches[0].get_xy()[:-1]
    assert len(drawn) == len(region.polyhedron.vertices)
    assert region.gauge(drawn) == pytest.approx(1)


@pytest.mark.parametrize("states, count", [([0], 1), ([1], 0), ([0, 1], 1), ([0, 1, 2], 2)])
def test_only_real_limits_are_drawn(states, count):
    ax = set_by_a_wall().plot(states)
    ax.figure.canvas.draw()
    limits = [each for each in ax.collections if each.get_label() == "limits"]
    assert sum(len(each.get_segments()) for each in limits) == count


def test_shells_are_coloured_by_their_interval():
    controller = cart()
    ax = controller.plot_shells()
    shells = ax.patches[::-1]
    gauges = [controller.domain.gauge(shell.get_xy()).max() for shell in shells]
    assert gauges == pytest.approx(controller.levels)
    colours = {(j, s.get_facecolor()) for j, s in zip(controller.intervals, shells, strict=True)}
    assert (
        len(colours) == len({colour for _, colour in colours}) == len({*controller.intervals}) > 1
    )


@pytest.mark.parametrize("states", [0, None, [0, 1, 2]])
def test_shells_about_a_set_point(states):
    ax = tank().self_triggered("explicit", domain=tank_set("exact"), shells=3).plot_shells(states)
    ax.figure.canvas.draw()
    assert keys(ax.get_legend()) == ["set point"]
    assert ax.get_xlim()[0] <= 0 and ax.get_xlim()[1] >= 20
    assert ax.figure.axes[1].get_ylabel() == "interval (samples)"


def test_intervals_of_several_controllers_share_axes():
    other = cart().plant.self_triggered("explicit", domain=cart().domain, weights=(50, 1))
    ax = other.plot_intervals(cart().plot_intervals())
    assert [line.get_ydata().tolist() for line in ax.lines] == [
        each.intervals.tolist() for each in (cart(), other)
    ]
    assert keys(ax.get_legend()) == ["weights (0, 1)", "weights (50, 1)"]
    assert ax.get_ylim()[1] > other.intervals.max()


@pytest.mark.parametrize(
    "states, message",
    [("depth", "unknown state 'depth'.*level"), ([3], "unknown state 3"), ([0, -3], "different")],
)
def test_bad_states(states, message):
    with pytest.raises(ValueError, match=message):
        tank_set("exact").plot(states)


@cache
def networked_run():
    plant = stc.ConstrainedStateSpace(
        *([[1, 0.2], [0, 1]], [[0.02], [0.2]], [[1, 0]], 0, 1),
        state_constraints=[5, 2],
        input_constraints=1,
    ).with_observer(0.02, initial_error_bounds=0.1)
    controller = plant.with_retries(1).self_triggered(max_interval=5, ultimate_bound=0.5)
    lost = np.arange(30) % 2 == 0
    return controller.simulate(initial_state=[1, 0], initial_estimate=[1.1, 0], lost=lost)


def test_a_response_shows_the_estimated_outputs_and_the_lost_attempts():
    response = networked_run()
    picture = response.plot()
    picture.figure.canvas.draw()
    position, force = picture.axes.flat
    paths = [c.get_segments()[0] for c in position.collections if isinstance(c, LineCollection)]
    (estimate,) = (path for path in paths if len(path) > 2)
    np.testing.assert_array_equal(estimate.T, [response.time, response.estimates[0]])
    for ax in (position, force):
        assert marks(ax)[1][:, 0].tolist() == [k for k in response.attempts if k % 2 == 0]
    assert {"estimate", "lost attempt"} < {*keys(picture.figure.legends[0])}


def test_each_own_state_is_drawn_inside_the_band_about_its_estimate():
    response = networked_run()
    axes = response.plot_estimates()
    assert [ax.get_ylabel() for ax in axes] == ["x[0]", "x[1]"]
    for ax, state, estimate in zip(axes, response.x, response.estimates, strict=False):
        np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], [state, estimate])
        band = ax.collections[0].get_paths()[0]
        assert band.contains_points(np.column_stack([response.time, state])[1:-1]).all()
    with pytest.raises(ct.ControlDimension, match="one axes for each"):
        response.plot_estimates(axes[:1])


@pytest.mark.parametrize(
    ("name", "is_formula"),
    [
        ("spend ($) in 5% of budget ($)", False),
        ("in ($) less out ($)", False),
        ("$5%$", False),
        (r"angle $\theta_1$ (rad)", True),
    ],
)
def test_dollar_signs_in_a_name_are_drawn_unless_they_enclose_a_formula(name, is_formula):
    names = {"states": [name], "inputs": [f"{name} in"], "outputs": [name]}
    limits = {"state_constraints": 5, "input_constraints": 1}
    plant = stc.ConstrainedStateSpace(0.9, 1, 1, 0, 1, name=name, **names, **limits)
    explicit, times = plant.self_triggered("explicit", max_interval=2), np.arange(9)
    response = plant.with_observer(0.01).mpc(max_interval=2).simulate(times, X0=1)
    for draw in (
        response.plot,
        lambda: response.plot(overlay_signals=True, plot_inputs="overlay"),
        lambda: response.plot_estimates()[0],
        plant.contractive_set(0.9).plot,
        explicit.plot_shells,
        stc.evaluate({name: explicit}, times, 2).plot,
    ):
        figure = draw().figure
        figure.canvas.draw()
        shown = name if is_formula else name.replace("$", r"\$")
        assert any(shown in text.get_text() for text in figure.findobj(plt.Text))
        plt.close(figure)
