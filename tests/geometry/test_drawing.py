"""Pictures of polyhedra, checked through the artists that they leave on the axes."""

import json
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from control_stc.geometry.drawing import draw_hull, make_axes
from control_stc.geometry.polyhedron import Polyhedron

from .test_reported import assert_same_points

CUBE = np.array(list(product([-1.0, 1.0], repeat=3)))


@pytest.fixture(autouse=True)
def headless():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def area(patch):
    x, y = patch.get_xy().T
    return abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def face_sizes(ax):
    ax.figure.canvas.draw()
    return [len(np.unique(path.vertices, axis=0)) for path in ax.collections[0].get_paths()]


@pytest.mark.parametrize("size", [1, 2, 3])
def test_hulls_take_their_style_and_set_the_limits(size):
    units = np.array([1e-6, 1e3, 1])[:size]
    ax = make_axes(size)
    style = {"facecolor": "red", "edgecolor": "blue", "linestyle": "--"}
    artist = draw_hull(ax, (CUBE[:, :size] + 5) * units, alpha=0.5, label="X", zorder=3, **style)
    assert (artist.get_alpha(), artist.get_zorder()) == (0.5, 3)
    assert [text.get_text() for text in ax.legend().get_texts()] == ["X"]
    ax.figure.canvas.draw()
    for axis, unit in zip("xyz", units, strict=False):
        low, high = np.array(getattr(ax, f"get_{axis}lim")()) / unit
        assert 3 < low <= 4 and 6 <= high < 7


def test_a_polygon_is_drawn_in_order():
    points = np.array([[1, 1], [-1, -1], [0, 0], [1, -1], [-1, 1]]) * [1e9, 1]
    assert area(draw_hull(make_axes(2), points)) == pytest.approx(4e9)


@pytest.mark.parametrize("points, sizes", [(CUBE * [1e9, 1, 1], [4] * 6), (CUBE[:4], [4])])
@pytest.mark.parametrize("facecolor", ["red", "none"])
def test_faces_have_no_diagonals(points, sizes, facecolor):
    ax = make_axes(3)
    solid = draw_hull(ax, points, facecolor=facecolor, alpha=0.5)
    assert face_sizes(ax) == sizes
    assert set(solid.get_facecolor()[:, 3]) == {0.5 if facecolor == "red" else 0}


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("steps, ends", [([0, 2, 1], [0, 2]), ([1, 1], [1])])
def test_segments_and_points_are_marked(size, steps, ends):
    line = draw_hull(make_axes(size), np.outer(steps, np.ones(size)), edgecolor="none")
    assert sorted(line.get_xdata()) == ends and line.get_marker() == "o"


def test_the_projection_of_a_sum_of_cubes_is_a_cube():
    cases = json.loads(Path(__file__).with_name("reported.json").read_text())
    (case,) = [case for case in cases if "project_onto" in case["input"]]
    polyhedron = Polyhedron(case["input"]["H"], case["input"]["h"])
    ax = polyhedron.plot(case["input"]["project_onto"])
    assert face_sizes(ax) == [4] * case["expect"]["projection"]["n_facets"]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_zlabel()) == ("x[0]", "x[1]", "x[2]")
    assert area(polyhedron.plot().patches[0]) == pytest.approx(16)


def test_a_projection_from_thirty_dimensions():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 30)))[0]
    ax = Polyhedron(np.vstack([axes, -axes]), np.ones(60)).plot([7, -1])
    x, y = axes[:, [7, -1]].T  # The shadow is a zonotope.
    expected = 2 * np.abs(np.outer(x, y) - np.outer(y, x)).sum()
    assert area(ax.patches[0]) == pytest.approx(expected, rel=1e-5)
    assert ax.get_ylabel() == "x[29]"


def test_an_unbounded_set_runs_off_the_axes():
    ax = Polyhedron([[-1, 0], [0, -1], [-1, -1]], [0, 0, -1]).plot()
    corners = ax.patches[0].get_xy()[:-1]
    low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
    in_view = ((low < corners) & (corners < high)).all(axis=1)
    assert_same_points(corners[in_view], np.eye(2), 1e-12)


def test_a_bounded_shadow_of_an_unbounded_set_is_whole():
    _, ax = plt.subplots()
    assert Polyhedron.from_bounds([0, None, 0], [2, None, 3]).plot([0, 2], ax) is ax
    assert area(ax.patches[0]) == pytest.approx(6)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_the_empty_set_and_the_whole_space(size):
    ax = Polyhedron(np.zeros((1, size)), [-1]).plot()
    assert [text.get_text() for text in ax.texts] == ["empty set"]
    ax = Polyhedron(np.zeros((0, size)), []).plot()
    assert len(ax.patches) + len(ax.collections) == 1


@pytest.mark.parametrize(
    "states, axes, error, message",
    [
        ([0, 1, 2, 3], None, ValueError, "one, two or three"),
        ([], None, ValueError, "one, two or three"),
        ([0, 4], None, ValueError, "among the 4"),
        ([3, -1], None, ValueError, "repeat"),
        (["x", "y"], None, TypeError, "indices"),
        ([0, 1, 2], 2, ValueError, "need 3-D axes"),
        ([0, 1], 3, ValueError, "need three states"),
    ],
)
def test_plot_errors(states, axes, error, message):
    with pytest.raises(error, match=message):
        Polyhedron.from_bounds(0, np.ones(4)).plot(states, axes and make_axes(axes))
