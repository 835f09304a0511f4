"""Disturbances that are measured: their declaration, and the observer that takes them."""

import copy
import pickle

import control as ct
import numpy as np
import pytest

import control_stc as stc
from control_stc.system import record_of

from ..plants import quietly


def room(**more):
    system = ct.ss(-0.2, [[1, 0.2, 0.5]], 1, 0, inputs=["heat", "outdoors", "people"])
    settings = {
        "disturbance_indices": ["outdoors", "people"],
        "disturbance_bounds": ([2, -0.1], [12, 0.1]),
        "measured_disturbances": "outdoors",
        "state_constraints": (0, 40),
        "input_constraints": (0, 8),
    }
    return stc.ConstrainedStateSpace(system, **settings | more)


def test_the_declaration_is_carried_along(tmp_path):
    plant = room().sample(0.5).with_delay(1).with_rate_limits(3).with_observer(0.1)
    stc.save(quietly(plant.self_triggered, setpoint=21, ultimate_bound=1), tmp_path / "room.json")
    loaded = stc.load(tmp_path / "room.json").plant
    twins = (
        pickle.loads(pickle.dumps(plant)),
        copy.deepcopy(plant),
        stc.ConstrainedStateSpace(plant),
    )
    for twin in (plant, loaded, *twins, room().sample(1, delay=0.5)):
        assert twin.measured_disturbances == ["outdoors"]
    assert "Measured disturbances:\n  outdoors" in str(plant)
    plant = room()
    plant.disturbance_bounds = None
    assert plant.measured_disturbances == []


def test_the_error_comes_from_the_other_disturbances_only():
    plant, rng = room().sample(0.5).with_observer(0.1, gain=0.3), np.random.default_rng(0)
    (a, b), E, observer = (plant.A.item(), plant.B.item()), plant.disturbance_matrix, plant.observer
    bound = (0.1 * E[0, 1] + 0.3 * 0.1) / (1 - (a - 0.3))
    assert observer.error_bounds[1] == pytest.approx([bound])
    seen, state, estimate = record_of(plant).design_plant, 20.0, [20.0]
    for _ in range(60):
        outdoors, heat, y = rng.uniform(2, 12), rng.uniform(0, 8), state - 0.1
        w = np.array([y - estimate[0], outdoors, 0])
        assert w in seen.disturbance_bounds
        expected = a * estimate[0] + b * heat + seen.affine_term(w)
        estimate = observer.update(estimate, heat, y, measured={"outdoors": outdoors})
        state = a * state + b * heat + E[0] @ [outdoors, 0.1]
        assert estimate == pytest.approx(expected)
    assert seen.measured_columns == [1]
    assert state - estimate[0] == pytest.approx(bound)


def test_bad_declarations_and_values_are_named():
    with pytest.raises(ValueError, match="measured_disturbances names the unknown signal 'sun'"):
        room(measured_disturbances=["sun"])
    with pytest.raises(ValueError, match=r"measured_disturbances.*give disturbance_bounds"):
        stc.ConstrainedStateSpace(1, 1, 1, 0, measured_disturbances=[0])
    observer = room().sample(1).with_observer(0.1).observer
    with pytest.raises(TypeError, match=r"give `measured`.*outdoors"):
        observer.update(20, 1, 20)
    with pytest.raises(ct.ControlDimension, match=r"measured must have shape \(1,\)"):
        observer.update(20, 1, 20, [1, 2])
    with pytest.raises(TypeError, match="no measured disturbances"):
        room(measured_disturbances=None).sample(1).with_observer(0.1).observer.update(20, 1, 20, 5)
