"""The interface of Polyhedron: arguments, errors, immutability, membership and the gauge."""

import base64
import copy
import pickle
from fractions import Fraction

import numpy as np
import pytest
from control import ControlDimension

from control_stc.geometry.polyhedron import Polyhedron, support

TRIANGLE = Polyhedron([[-1, 0], [0, -1], [1, 1]], [1, 1, 2])
SQUARE = Polyhedron.from_bounds(-1, [1, 1])


def test_the_public_names_are_the_documented_ones():
    assert {name for name in dir(TRIANGLE) if not name.startswith("_")} == {
        *("H", "h", "from_bounds", "from_vertices", "vertices", "volume", "is_empty"),
        *("is_bounded", "minimal", "contains", "gauge", "plot"),
    }


def test_rows_are_copied_and_kept_as_given():
    H, h = np.array([[2.0, 0], [0, 0], [1, 1], [2, 0]]), np.array([4, 1, np.inf, 4])
    polyhedron = Polyhedron(H, h)
    assert np.array_equal(polyhedron.H, H) and np.array_equal(polyhedron.h, h)
    H[0, 0] = h[0] = 7
    assert polyhedron.H[0, 0] == 2 and polyhedron.h[0] == 4
    assert polyhedron.minimal().H.tolist() == [[2, 0]]


@pytest.mark.parametrize(
    "duplicate", [lambda p: p, copy.copy, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))]
)
@pytest.mark.parametrize("original", [TRIANGLE, Polyhedron.from_vertices(np.eye(3))])
def test_it_and_its_copies_are_immutable(original, duplicate):
    vertices = original.vertices
    polyhedron = duplicate(original)
    assert np.array_equal(polyhedron.vertices, vertices)
    for name in ("H", "h", "vertices"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(polyhedron, name)[0] = 0
        with pytest.raises(AttributeError, match="immutable"):
            setattr(polyhedron, name, 0)
        with pytest.raises(AttributeError, match="immutable"):
            delattr(polyhedron, name)


@pytest.mark.parametrize(
    "function, arguments, error, message",
    [
        (Polyhedron, ([1, 2], [1]), ControlDimension, "H must be 2-D"),
        (Polyhedron, (np.zeros((1, 0)), [1]), ControlDimension, "H must be 2-D"),
        (Polyhedron, (np.eye(2), [1, 2, 3]), ControlDimension, "each of the 2 rows"),
        (Polyhedron, (np.eye(2), 1), ControlDimension, "each of the 2 rows"),
        (Polyhedron, ([[1, 2], [3]], [1, 2]), ControlDimension, "different lengths"),
        (Polyhedron, ([[np.nan]], [1]), ValueError, "H contains NaN"),
        (Polyhedron, ([[1]], [np.nan]), ValueError, "h contains NaN"),
        (Polyhedron, ([[np.inf]], [1]), ValueError, "H must be finite"),
        (Polyhedron, ([[1j]], [1]), TypeError, "H must be real"),
        (Polyhedron, ([["1"]], [1]), TypeError, "H must hold numbers"),
        (Polyhedron, ([[1]], [None]), TypeError, "h must hold numbers"),
        (Polyhedron.from_bounds, ([0, 2], 1), ValueError, "coordinate 1 has no value"),
        (Polyhedron.from_bounds, (np.inf, None), ValueError, "coordinate 0 has no value"),
        (Polyhedron.from_bounds, ([0], [1, 1]), ControlDimension, "lower has 1 entries"),
        (Polyhedron.from_bounds, (np.eye(2), 1), ControlDimension, "lower must be a number"),
        (Polyhedron.from_bounds, (0, [np.nan]), ValueError, "upper contains NaN"),
        (Polyhedron.from_bounds, ("a", 1), TypeError, "lower must hold numbers"),
        (Polyhedron.from_vertices, ([1, 2],), ControlDimension, "one point a row"),
        (Polyhedron.from_vertices, ([[np.inf]],), ValueError, "V must be finite"),
        (SQUARE.contains, ([1, 2, 3],), ControlDimension, r"shape \(2,\)"),
        (SQUARE.contains, (np.zeros((2, 1)),), ControlDimension, "one state a row"),
        (SQUARE.__contains__, (np.zeros((2, 2)),), ControlDimension, "one state"),
        (SQUARE.gauge, (0,), ControlDimension, r"shape \(2,\)"),
        (SQUARE.gauge, ([0, np.nan],), ValueError, "x contains NaN"),
        (Polyhedron.from_bounds(1, 2).gauge, ([1],), ValueError, "contains the origin"),
        (support, (SQUARE, np.eye(3)), ControlDimension, "2 columns"),
    ],
)
def test_errors_name_the_cause(function, arguments, error, message):
    with pytest.raises(error, match=message):
        function(*arguments)


def test_a_column_h_and_fractions_are_accepted():
    assert Polyhedron([[1], [-1]], [[Fraction(1, 2)], [1]]).h.tolist() == [0.5, 1]


def test_missing_bounds_give_no_rows():
    box = Polyhedron.from_bounds([None, -1, -np.inf], [2, np.inf, None])
    assert box.H.tolist() == [[1, 0, 0], [0, -1, 0]] and box.h.tolist() == [2, 1]
    assert Polyhedron.from_bounds(None, [None, None]).H.shape == (0, 2)


@pytest.mark.parametrize("H, h", [(np.zeros((0, 2)), []), ([[0, 0]], [0]), ([[1, 1]], [np.inf])])
def test_the_whole_space(H, h):
    space = Polyhedron(H, h)
    assert not space.is_empty and not space.is_bounded and space.volume == np.inf
    assert space.vertices.shape == space.minimal().H.shape == (0, 2)
    assert [1e300, -1] in space and space.gauge([3, 4]) == 0
    assert support(space, [[1, 0], [0, 0]]).tolist() == [np.inf, 0]


@pytest.mark.parametrize(
    "empty",
    [
        Polyhedron([[0, 0]], [-1e-300]),
        Polyhedron([[1, 1]], [-np.inf]),
        Polyhedron([[1, 0], [-1, 0]], [1e-20, -2e-20]),
        Polyhedron([[1, 1], [-1, -1]], [1e9, -1e9 - 0.01]),
        Polyhedron.from_vertices(np.zeros((0, 2))),
    ],
)
def test_empty_sets(empty):
    assert empty.is_empty and empty.is_bounded and empty.volume == 0
    assert empty.vertices.shape == (0, 2) and empty.minimal().is_empty
    assert [0, 0] not in empty
    assert support(empty, [[1, 0], [0, 0]]).tolist() == [-np.inf, -np.inf]


def test_the_shape_of_x_alone_sets_the_shape_of_the_answer():
    assert TRIANGLE.contains([0, 0]) is True and type(TRIANGLE.gauge([1, 1])) is float
    for count in (0, 1, 2, 3):
        states = np.ones((count, 2))
        assert TRIANGLE.contains(states).shape == TRIANGLE.gauge(states).shape == (count,)


@pytest.mark.parametrize("unit", [1e-200, 1e-9, 1, 1e9, 1e200])
def test_membership_does_not_depend_on_units(unit):
    triangle = Polyhedron(TRIANGLE.H / [unit, 1], TRIANGLE.h)
    states = np.outer([1 - 1e-10, 1, 1 + 1e-14, 1 + 1e-10], [0.3 * unit, 1.7])
    assert triangle.contains(states).tolist() == [True, True, True, False]


@pytest.mark.parametrize("size", [0, 1e-300, 1, 1e300])
@pytest.mark.parametrize("rows", [1e-100, 1, 1e100])
def test_the_gauge_is_homogeneous(size, rows):
    triangle = Polyhedron(rows * TRIANGLE.H, rows * TRIANGLE.h)
    assert triangle.gauge([size, 2 * size]) == pytest.approx(1.5 * size, rel=1e-15, abs=0)


def test_the_gauge_with_the_origin_on_the_boundary():
    wedge = Polyhedron([[0, -1], [1, 1]], [0, 2])
    states = [[1, 0], [-5, 1], [1, -1e-300], [0, 0]]
    assert wedge.gauge(states).tolist() == [0.5, 0, np.inf, 0]
    segment = Polyhedron.from_vertices([[-0.1, -0.7], [0.3, 2.1]])
    assert segment.gauge([[0.15, 1.05], [1, 0]]) == pytest.approx([0.5, np.inf])


def test_repr_rebuilds_a_small_set_and_sums_up_a_large_one():
    assert np.array_equal(eval(repr(TRIANGLE)).H, TRIANGLE.H)
    large = Polyhedron.from_bounds(0, np.ones(30))
    assert repr(large) == "<Polyhedron: 60 inequalities in 30 coordinates>"


#: Release 0.2.0's pickle of the hull of (0, 0), (1, 0) and (0, 2).
RELEASED_PICKLE = """
gASVawIAAAAAAACMH2NvbnRyb2xfc3RjLmdlb21ldHJ5LnBvbHloZWRyb26UjApQb2x5aGVkcm9ulJOUKYGUjBZudW1weS5fY29y
ZS5tdWx0aWFycmF5lIwMX3JlY29uc3RydWN0lJOUjAVudW1weZSMB25kYXJyYXmUk5RLAIWUQwFilIeUUpQoSwFLA0sChpRoB4wF
ZHR5cGWUk5SMAmY4lImIh5RSlChLA4wBPJROTk5K/////0r/////SwB0lGKJQzDZ7b/FJZ/sP9ntv8Uln9w/AAAAAAAA8L8AAAAA
AAAAAAAAAAAAAAAAAAAAAAAA8L+UdJRiaAZoCUsAhZRoC4eUUpQoSwFLA4WUaBOJQxjZ7b/FJZ/sPwAAAAAAAAAAAAAAAAAAAACU
dJRijB9jb250cm9sX3N0Yy5nZW9tZXRyeS5jb252ZXJzaW9ulIwHT3V0bGluZZSTlCmBlH2UKIwIdmVydGljZXOUaAZoCUsAhZRo
C4eUUpQoSwFLA0sChpRoE4lDMAAAAAAAAAAAAAAAAAAAAAAAAAAAAADwPwAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAQJR0lGKMB3Jv
dW5kZWSUaAZoCUsAhZRoC4eUUpQoSwFLA0sChpRoE4lDMAAAAAAAAAAAAAAAAAAA8L8AAAAAAADwPwAAAAAAAOA/AAAAAAAA8L8B
AAAAAADgP5R0lGKMBmZhY2V0c5RdlChLAUsChpRLAEsChpRLAEsBhpRljAdzdHJldGNolEc/5VVVVVVVUowFbm9pc2WUaASMBnNj
YWxhcpSTlGgTQwjPGOCCbhsDPZSGlFKUdWKHlGIu
"""


def test_a_released_pickle_of_a_hull_opens():
    triangle = pickle.loads(base64.b64decode(RELEASED_PICKLE))
    assert triangle.vertices.tolist() == [[0, 0], [0, 2], [1, 0]]
    assert triangle.volume == pytest.approx(1)
