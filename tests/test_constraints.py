"""Every form of constraint gives the same polyhedron, or an error that shows the right form."""

import control as ct
import control.optimal as optimal
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import control_stc as stc
from control_stc.geometry.polyhedron import support

INF, EYE = np.inf, np.eye(2)
SYSTEM = ct.ss(0.5 * EYE, EYE, EYE, 0, 1, states=["a", "b"], inputs=["a", "b"], outputs=["a", "b"])
TUPLE_FORM = r"the tuple \(lower, upper\)"


def stored(argument, form):
    region = getattr(stc.ConstrainedStateSpace(SYSTEM, **{argument: form}), argument)
    assert isinstance(region, stc.Polyhedron)
    return region


def extent(region):
    return (-support(region, -EYE)).tolist(), support(region, EYE).tolist()


@pytest.mark.parametrize("signal", ["state", "input", "output"])
@pytest.mark.parametrize(
    "form, lower, upper",
    [
        (None, [-INF, -INF], [INF, INF]),
        (5, [-5, -5], [5, 5]),
        (np.float32(5), [-5, -5], [5, 5]),
        ([3, 5], [-3, -5], [3, 5]),
        (np.array([3, INF]), [-3, -INF], [3, INF]),
        ([None, 5], [-INF, -5], [INF, 5]),
        ((3, 5), [3, 3], [5, 5]),
        ((None, [1, INF]), [-INF, -INF], [1, INF]),
        (((-1, None), np.array([2, 3])), [-1, -INF], [2, 3]),
        ({"b": (-0.5, 1), "a": 2}, [-2, -0.5], [2, 1]),
        ({"b": (0, None)}, [-INF, 0], [INF, INF]),
        (stc.Polyhedron.from_bounds(-1, [2, 3]), [-1, -1], [2, 3]),
        (Bounds(-1, 2), [-1, -1], [2, 2]),
        (Bounds([-1, -INF], [2, 3]), [-1, -INF], [2, 3]),
        (LinearConstraint([0, 2], ub=4), [-INF, -INF], [INF, 2]),
        (LinearConstraint(sparse.csr_array(2 * EYE), -2, [4, 6]), [-1, -1], [2, 3]),
        ([Bounds(-1, 9), LinearConstraint(EYE, ub=[2, 5]), {"b": 3}], [-1, -1], [2, 3]),
    ],
)
def test_forms(signal, form, lower, upper):
    assert extent(stored(f"{signal}_constraints", form)) == (lower, upper)


@pytest.mark.parametrize("argument", ["disturbance_bounds", "noise_bounds"])
@pytest.mark.parametrize("form", [[0, 2], ([0, -2], [0, 2]), {"a": 0, "b": 2}])
def test_disturbances_and_noise_take_the_same_forms(argument, form):
    assert extent(stored(argument, form)) == ([0, -2], [0, 2])


@pytest.mark.parametrize("signal", ["state", "input"])
def test_the_helpers_of_control_optimal(signal):
    box = getattr(optimal, f"{signal}_range_constraint")(SYSTEM, [0, 0], [5, INF])
    slope = getattr(optimal, f"{signal}_poly_constraint")(SYSTEM, [[1, 2]], [2])
    assert extent(stored(f"{signal}_constraints", box)) == ([0, 0], [5, INF])
    triangle = stored(f"{signal}_constraints", [box, slope])
    assert triangle.vertices == pytest.approx(np.array([[0, 0], [0, 1], [2, 0]]))


def test_later_edits_to_an_array_change_nothing():
    limits = np.array([1.0, 2.0])
    region = stored("state_constraints", limits)
    limits[:] = 0
    assert extent(region) == ([-1, -2], [1, 2])


def test_output_constraints_limit_the_states_through_c():
    C, D = [[1, 1], [0, 1]], [[0, 0], [1, 0]]
    limits = {"state_constraints": 5, "input_constraints": 9, "output_constraints": {"y[0]": 2}}
    plant = stc.ConstrainedStateSpace(0.5 * EYE, EYE, C, D, 1, **limits)
    assert plant.contractive_set().gauge([[1, 1], [4, -4]]) == pytest.approx([1, 0.8])


def test_general_rows_are_printed_in_the_users_names():
    plant = stc.ConstrainedStateSpace(SYSTEM, state_constraints=LinearConstraint([1, -2], ub=3))
    assert "  a - 2 b <= 3" in str(plant)


@pytest.mark.parametrize(
    "form, error, message",
    [
        ([(-1, 1), (-2, 2)], ValueError, TUPLE_FORM),
        ([[-1, 1], [2]], ValueError, TUPLE_FORM),
        (np.array([[-1, 1], [-2, 2]]), ValueError, TUPLE_FORM),
        ([-1, 1], ValueError, TUPLE_FORM),
        (-1, ValueError, TUPLE_FORM),
        ((1, 2, 3), ValueError, TUPLE_FORM),
        ({"a": [0, 20]}, ct.ControlDimension, TUPLE_FORM),
        ([1, 2, 3], ct.ControlDimension, r"each of \['a', 'b'\]"),
        (([0, 2], 1), ValueError, "lower bound of b, 2, is above its upper bound, 1"),
        ({"b": (2, 1)}, ValueError, "lower bound of b"),
        (LinearConstraint(EYE, [0, 2], 1), ValueError, "lower bound of row 1"),
        ((INF, None), ValueError, "leaves a no finite value"),
        (np.nan, ValueError, "contains NaN"),
        ((0, [1, np.nan]), ValueError, "contains NaN"),
        (LinearConstraint([1, np.nan], ub=1), ValueError, "contains NaN"),
        ({"c": 1}, ValueError, r"unknown signal 'c'; the signals are \['a', 'b'\]"),
        ("5", TypeError, "numbers only"),
        (1j, TypeError, "not complex"),
        (stc.Polyhedron([[1]], [1]), ct.ControlDimension, "one column for each"),
        ([Bounds(-1, 1), 5], TypeError, "mixes"),
        (NonlinearConstraint(sum, 0, 1), TypeError, "nonlinear"),
        (optimal.output_range_constraint(SYSTEM, [0, 0], [1, 1]), TypeError, "output_constraints="),
        (optimal.input_range_constraint(SYSTEM, [0, 0], [1, 1]), ValueError, "input_constraints"),
    ],
)
def test_bad_forms(form, error, message):
    with pytest.raises(error, match=message) as caught:
        stored("state_constraints", form)
    assert str(caught.value).startswith("state_constraints")
