"""What programs written for release 0.1.0 may do, beyond what its manual shows."""

import copy
import sys

import control as ct
import numpy as np
import pytest

import control_stc as stc

TANK = ct.ss(1, 1, 1, 0, 1)
LIMITS = {"state_constraints": 5, "input_constraints": 1}
NEWER = ["operating_point", "observer", "disturbance_labels"]


class Tank(stc.ConstrainedStateSpace):
    def __init__(self, name, value):
        super().__init__(TANK, **LIMITS)
        setattr(self, name, value)


@pytest.mark.parametrize("name", NEWER)
def test_a_subclass_keeps_its_own_attribute_of_a_newer_name(name):
    plant = copy.deepcopy(Tank(name, "mine").with_delay(1))
    assert getattr(plant, name) == "mine"
    assert plant.self_triggered().decide([0, 0]).input == [0]


def test_assigning_a_newer_name_warns_that_it_declares_nothing():
    plant, point = stc.ConstrainedStateSpace(TANK, **LIMITS), ct.OperatingPoint([2], [0])
    with pytest.warns(UserWarning, match="changes no design"):
        plant.operating_point = point
    assert plant.operating_point is point
    assert plant.self_triggered().setpoint.states == [0]


def test_the_former_defaults_can_be_passed_on():
    plant = stc.ConstrainedStateSpace(TANK, **LIMITS)
    for method in ("online", "explicit"):
        given = plant.self_triggered(method, max_interval=30, weights=(0, 1), shells=10)
        assert given.decide([4]) == plant.self_triggered(method).decide([4])


def test_the_largest_float_stands_for_no_limit():
    plant = stc.ConstrainedStateSpace(TANK, **LIMITS | {"input_constraints": sys.float_info.max})
    assert plant.self_triggered().domain.gauge([5]) == pytest.approx(1)


def test_a_pickled_plant_keeps_its_limits():
    state = stc.ConstrainedStateSpace(TANK).__getstate__()
    del state["__wrapped__"]
    plant = object.__new__(stc.ConstrainedStateSpace)
    plant.__setstate__(state | {"_limits": {"input_constraints": stc.Polyhedron([[1]], [3])}})
    assert np.array_equal(plant.input_constraints.h, [3])
