"""What a file of `mpc` may hold: each new field is read strictly, and its work is bounded."""

import json
from pathlib import Path

import control as ct
import numpy as np
import pytest

import control_stc as stc

from ..mpc.designs import design, lag, simulate
from .closed_loop import broken_run
from .designs import fields_of, load_fields

FOLDER = Path(__file__).with_name("version_3")
ZONE, DELAY, TUBE, OVEN = "exact-zone", "exact-long-delay", "tube-cart", "exact-dead-time"


def edited(name, place="version", value=3):
    """Return the fields of a saved file, with one of them replaced."""
    parent = fields = json.loads((FOLDER / f"mpc-{name}.json").read_text())
    *way, key = place.split(".")
    for step in way:
        parent = parent[step]
    parent[key] = value
    return fields


@pytest.mark.parametrize(
    "name, place, value, message",
    [
        (ZONE, "controller.preview", 2.5, "preview must be a whole number"),
        (ZONE, "controller.preview", 1001, "preview must be a number from 0 to 1000"),
        (ZONE, "controller.max_silence", 11, "max_silence must be a number from 12 to 1000"),
        (ZONE, "controller.exponential", True, "exponential must be false"),
        (ZONE, "controller.setpoint", [], "setpoint must be a list of 1 numbers or nulls"),
        (ZONE, "controller.setpoint", [10**400], "setpoint must be finite"),
        (ZONE, "controller.soft_limits.h", [23, 20, -22], "bounds are crossed"),
        (ZONE, "controller.soft_limits.H", [[0, 0, 0]] * 3, "rows that are not zero"),
        (ZONE, "controller.soft_limits.H", [[0, 0, 1]] * 241, "1 to 240 rows"),
        (ZONE, "controller.soft_limits.weights", [1, 1, -1], "not negative"),
        (ZONE, "plant.measured_disturbances", [-1], "whole numbers from 0 to 1"),
        (ZONE, "plant.measured_disturbances", [0.5], "whole numbers from 0 to 1"),
        (ZONE, "plant.measured_disturbances", [0, 0], "differ from each other"),
        (ZONE, "domain.predicted", True, "false for a plant with no delay"),
        (OVEN, "plant.measured_disturbances", [0], "null with no disturbance"),
        (OVEN, "controller.method", "predictive", 'method must be "mpc"'),
        (DELAY, "plant.delay", 1001, "delay must be a number from 1 to 1000"),
        (DELAY, "domain.predicted", False, "64 states, but at most 60"),
        (DELAY, "controller.tuning.longest_period", 1, "from 2 to 1000"),
        (DELAY, "controller.tuning.load_memory", 0, "load_memory must be a number from 1"),
        (DELAY, "plant.input_constraints", {"H": [[1]] * 9000, "h": [2] * 9000}, "past inputs"),
    ],
    ids=lambda value: f"{value}"[:30],
)
def test_a_bad_field_is_named(name, place, value, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        load_fields(edited(name, place, value), tmp_path)


@pytest.mark.parametrize(
    "name, place, value",
    [
        (TUBE, "plant.disturbance_bounds.h", [0.2, 0.2]),
        (TUBE, "domain.ultimate_bound", 0.1),
        (TUBE, "domain.kind", "lifted"),
        (DELAY, "plant.delay", 200),
        (DELAY, "plant.retries", 2),
        (DELAY, "plant.disturbance_bounds.h", [0.4, 0.4]),
        (ZONE, "plant.disturbance_bounds.h", [3, 9, 2, 9]),
    ],
)
def test_the_guarantee_is_proved_again(name, place, value, tmp_path):
    with pytest.raises(ValueError, match="its guarantee does not hold"):
        load_fields(edited(name, place, value), tmp_path)


def test_a_domain_must_predict_through_the_plants_own_delay(tmp_path):
    fields = edited(OVEN)
    fields["domain_plant"] = dict(fields["plant"])
    fields["plant"]["states"] = ["x", "a", "b", "c"]
    with pytest.raises(ValueError, match="differ in their delay"):
        load_fields(fields, tmp_path)


@pytest.mark.parametrize(
    "name, place, value, fault",
    [
        (TUBE, "plant.disturbance_bounds.h", [1.2, 1.2], "lapses|state_constraints"),
        (DELAY, "plant.rate_limits.h", [0.9, 0.9], "rate_limits"),
        (OVEN, "plant.state_constraints.h", [2.9, 2.9, *[2, 0] * 3], "state_constraints"),
    ],
)
def test_the_judge_sees_a_promise_that_is_not_kept(name, place, value, fault):
    controller = stc.load(FOLDER / f"mpc-{name}.json")
    found = broken_run(edited(name, place, value), controller)
    assert any(word in (found or "") for word in fault.split("|"))


def test_a_law_that_is_too_large_is_refused_by_the_design_as_by_a_file(tmp_path):
    m = 30
    plant = stc.ConstrainedStateSpace(
        0.5, np.full((1, m), 0.01), 1, np.zeros((1, m)), 1, state_constraints=1, input_constraints=1
    )
    options = {"min_interval": 1, "max_interval": 1}
    fields = fields_of(design(plant, **options), tmp_path)
    fields["controller"]["preview"] = 1000
    with pytest.raises(ValueError, match="too large.* give a shorter preview"):
        load_fields(fields, tmp_path)
    with pytest.raises(ValueError, match="too large.* give a shorter preview"):
        design(plant, preview=1000, **options)


def _mixed():
    limit = stc.Polyhedron([[0.2, 0.5]], [1])
    return lag(load=0.1, mixed_constraints=limit, operating_point=ct.OperatingPoint([1], [1]))


def _two_dead_times():
    limits = {"output_constraints": 3, "input_constraints": 1}
    plant = stc.ConstrainedStateSpace(ct.ss(-0.1, [[0.2, 0.1]], 1, 0), **limits)
    return plant.sample(1, delay=[40.5, 42])


LONG_DELAYS = {
    "rates first": lambda: lag(load=0.1).with_rate_limits(0.5).with_delay(70),
    "rates last": lambda: lag(load=0.1).with_delay(70).with_rate_limits(0.5),
    "observer first": lambda: lag(load=0.1).with_observer(0.01).with_delay(70).with_retries(1),
    "observer last": lambda: (
        lag(load=0.1, measured_disturbances=[0]).with_delay(70).with_observer(0.01)
    ),
    "mixed limit": lambda: _mixed().with_delay(70),
    "two dead times": _two_dead_times,
}


@pytest.mark.parametrize("name", LONG_DELAYS)
def test_a_delay_that_is_stored_as_a_count_comes_back(name, tmp_path):
    plant = LONG_DELAYS[name]()
    controller = design(plant, cost=(np.ones(plant.nstates), 1), max_interval=4)
    fields = fields_of(controller, tmp_path)
    loaded = load_fields(fields, tmp_path)
    assert fields["plant"]["delay"] >= 40 and fields_of(loaded, tmp_path) == fields
    assert loaded.plant.state_labels == plant.state_labels
    first, second = (simulate(each, 90, [0.5], setpoint=1.2) for each in (controller, loaded))
    assert np.array_equal(first.inputs, second.inputs)
