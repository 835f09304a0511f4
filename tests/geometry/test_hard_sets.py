"""Large, thin, badly scaled and high-dimensional sets whose answers are known in closed form."""

import math
from itertools import product

import numpy as np
import pytest
from scipy.spatial import ConvexHull, QhullError

from control_stc.geometry import halfspaces, hull, volume
from control_stc.geometry.polyhedron import Polyhedron, support

from .test_reported import assert_same_points


def rotation(size, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))[0]


def on_sphere(count, size):
    points = np.random.default_rng(size).normal(size=(count, size))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def slab_product(rows, widths):
    return Polyhedron(np.vstack([rows, -rows]), np.tile(widths, 2))


@pytest.mark.parametrize("size, count", [(2, 400), (3, 500), (4, 150), (5, 50), (6, 25)])
@pytest.mark.parametrize("thickness", [1, 1e-5])
def test_many_facets(size, count, thickness):
    points = on_sphere(count, size)
    reference = ConvexHull(points)
    points = points * np.append(np.ones(size - 1), thickness) @ rotation(size)
    solid = Polyhedron.from_vertices(np.vstack([points, 0.5 * points[:9] + 0.5 * points.mean(0)]))
    again = Polyhedron(solid.H, solid.h)
    assert len(solid.h) == len(reference.simplices)
    for each in (solid, again):
        assert_same_points(each.vertices, points, 1e-12 / thickness)
        assert each.volume == pytest.approx(reference.volume * thickness, rel=1e-9)


@pytest.mark.parametrize("size", [2, 4, 6])
def test_minimal_keeps_the_tangents_of_a_thin_ellipsoid(size):
    H = on_sphere(300, size) * np.append(np.ones(size - 1), 1e5) @ rotation(size)
    implied = np.vstack([(H[1:] + H[:-1]) / 2, H, 0.999999 * H])
    minimal = Polyhedron(np.vstack([H, implied]), np.ones(len(H) + len(implied))).minimal()
    assert np.array_equal(minimal.H, H)


@pytest.mark.parametrize("size", [3, 6, 8])
def test_rotated_cubes_and_cross_polytopes(size):
    axes = rotation(size)
    corners = np.array(list(product([-1, 1], repeat=size))) @ axes
    cube, cross = slab_product(axes, np.ones(size)), Polyhedron(corners, np.ones(2**size))
    assert_same_points(cube.vertices, corners, 1e-13)
    assert_same_points(cross.vertices, cube.H, 1e-13)
    assert cube.volume == pytest.approx(2**size, rel=1e-12)
    assert cross.volume == pytest.approx(2**size / math.factorial(size), rel=1e-12)


@pytest.mark.parametrize("angle", [1e-3, 1e-6, 1e-9, 1e-11])
@pytest.mark.parametrize("turn", [np.eye(2), rotation(2)])
def test_nearly_parallel_rows_are_not_parallel(angle, turn):
    H, accuracy = np.array([[0, -1], [angle, 1], [-1, 0]]) @ turn, 1e-14 / angle
    needle = Polyhedron(H, [0, 1, 0])
    assert needle.is_bounded and len(needle.vertices) == 3
    assert needle.volume == pytest.approx(0.5 / angle, rel=accuracy)
    distant = Polyhedron(H[:2], [0, -1])
    assert not distant.is_empty and not distant.is_bounded
    assert support(distant, turn[:1]) == pytest.approx([-1 / angle], rel=accuracy)
    assert Polyhedron(H, [0, -1, 0]).is_empty


@pytest.mark.parametrize("stray", [6e-17, 1e-40, 1e-300])
def test_stray_entries_and_distant_rows_change_nothing(stray):
    H = [[1, stray, 0], [-1, 0, stray], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1], [1, 1, 1]]
    cube = Polyhedron(H, [1, 1, 1, 1, 1, 1, 1 / stray])
    assert_same_points(cube.vertices, np.array(list(product([-1, 1], repeat=3))), 1e-14)
    assert cube.volume == pytest.approx(8, rel=1e-13) and len(cube.minimal().h) == 6


@pytest.mark.parametrize("width, centre", [(1e-8, 0), (1e-8, 1), (1, 1e9), (1e-150, 0), (1e150, 0)])
def test_small_and_distant_diamonds(width, centre):
    H = np.array(list(product([-1, 1], repeat=2)))
    diamond = Polyhedron(H, width + H @ [centre, centre])
    error = 1e-15 * (width + centre)
    assert_same_points(diamond.vertices, centre + width * np.vstack([np.eye(2), -np.eye(2)]), error)
    assert diamond.volume == pytest.approx(2 * width**2, rel=1e-12 + 4 * error / width, abs=0)


def test_a_corner_very_near_the_origin_is_inside():
    triangle = Polyhedron([[-1, 0], [0, -1], [1, 1]], [-1e-20, 0, 1])
    assert len(triangle.vertices) == 3 and triangle.contains(triangle.vertices).all()


def test_a_large_unbounded_set():
    slopes = np.arange(-150, 151)  # Tangents to a parabola.
    bowl = Polyhedron(np.column_stack([2 * slopes, -np.ones(301)]), slopes**2)
    corners = np.column_stack([slopes[1:] - 0.5, slopes[1:] * slopes[:-1]])
    assert_same_points(bowl.vertices, corners, 1e-8)
    assert bowl.volume == np.inf and len(bowl.minimal().h) == 301


def test_thirty_dimensions_need_no_vertices():
    axes, units = rotation(30), np.logspace(-9, 9, 30)
    cube = slab_product(np.vstack([axes, axes[:5] + axes[5:10]]) / units, [1] * 30 + [2] * 5)
    assert cube.is_bounded and not cube.is_empty and len(cube.minimal().h) == 60
    directions = on_sphere(10, 30)
    expected = np.abs(directions @ axes.T).sum(axis=1)
    assert support(cube, directions / units) == pytest.approx(expected, rel=1e-12)
    for name in ("vertices", "volume"):
        with pytest.raises(ValueError, match="too many to list"):
            getattr(cube, name)
    with pytest.raises(ValueError, match="too many to list"):
        Polyhedron.from_vertices(on_sphere(100, 30))


def test_a_simplex_is_small_in_any_dimension():
    simplex = Polyhedron(np.vstack([-np.eye(30), np.ones(30)]), np.eye(31)[-1])
    assert_same_points(simplex.vertices, np.eye(31)[:, :30], 1e-14)
    assert simplex.volume == pytest.approx(1 / math.factorial(30), rel=1e-12, abs=0)


def test_a_box_needs_no_solver(monkeypatch):
    monkeypatch.setattr(halfspaces, "find_frame", None)
    box = Polyhedron.from_bounds(-1, np.full(30, 2))
    assert box.volume == 3.0**30 and box.is_bounded and not box.is_empty
    assert support(box, [np.ones(30), -np.eye(30)[0]]).tolist() == [60, 1]
    with pytest.raises(ValueError, match="too many to list"):
        _ = box.vertices


def fail(*args, **kwargs):
    raise QhullError("precision error")


def test_cdd_stands_in_for_qhull(monkeypatch):
    monkeypatch.setattr(hull, "HalfspaceIntersection", fail)
    cube = slab_product(rotation(3), np.ones(3))
    assert len(cube.vertices) == 8 and cube.volume == pytest.approx(8)


def test_a_vertex_that_cdd_loses_is_noticed(monkeypatch):
    incidence = hull.cdd.copy_incidence
    monkeypatch.setattr(hull.cdd, "copy_incidence", lambda polar: incidence(polar)[1:])
    rows = [[-1, 0], [0, -1], [-1, -1]], [0, 0, -1]
    assert Polyhedron(*rows).vertices.tolist() == [[0, 1], [1, 0]]
    monkeypatch.setattr(hull, "HalfspaceIntersection", fail)
    assert Polyhedron(*rows).vertices.tolist() == [[0, 1], [1, 0]]
    monkeypatch.setattr(hull, "ConvexHull", fail)
    with pytest.raises(ValueError, match="could not convert"):
        _ = Polyhedron(*rows).vertices


@pytest.mark.parametrize("seed", [0, 2, 4, 7])
@pytest.mark.parametrize("noise", [1e-10, 2e-9])
def test_a_nearly_degenerate_hull_is_found_again_from_its_rows(noise, seed):
    rng = np.random.default_rng(seed)
    polygon, solid = rng.normal(size=(5, 2)), rng.normal(size=(6, 3))
    points = np.array([np.append(*pair) for pair in product(polygon, solid)])
    points += noise * rng.normal(size=points.shape)
    first = Polyhedron.from_vertices(points)
    again, directions = Polyhedron(first.H, first.h), on_sphere(500, 5).T
    reach = (again.vertices @ directions).max(axis=0)
    assert reach == pytest.approx((points @ directions).max(axis=0), abs=1e-9)
    assert again.contains(again.vertices).all()
    expected = ConvexHull(polygon).volume * ConvexHull(solid).volume
    assert again.volume == pytest.approx(expected, rel=100 * noise)


def test_an_open_surface_has_no_volume():
    square = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    sides = [(0, 1), (2, 3), (1, 2), (0, 3)]
    assert volume.enclosed_volume(square, sides, 1e-10) == pytest.approx(1)
    assert volume.enclosed_volume(square, sides[:2], 1e-10) is None


@pytest.mark.parametrize("gap", [1e-12, 1e-16, 1e-30, 1e-200])
def test_a_face_that_grazes_the_origin_does_not_flatten_the_set(gap):
    square = Polyhedron(np.vstack([rotation(2), -rotation(2)]), [gap, 0.1, 2, 2.9])
    assert len(square.vertices) == 4 and square.volume == pytest.approx(6, rel=1e-11)
