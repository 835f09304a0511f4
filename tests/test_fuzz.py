"""Odd arguments give an error in the user's terms, or a controller that keeps its guarantee."""

import json
import traceback
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import control_stc as stc

from .hostile import (
    DESIGNS,
    LIMITS,
    NUMBERS,
    ODD,
    ORDINARY,
    OTHERS,
    SETPOINTS,
    cart,
    design,
    tank,
    tracker,
)
from .storage.judge import broken_promise

PACKAGE = Path(stc.__file__).parent

#: On one side of a limit, these leave a sliver of a domain, which takes seconds to find.
SLOW = (1e9, 1e-9, 1e-30, 1e-160)


def attempt(call, *arguments):
    """Return the result, or None after an error that the package itself has worded."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", UserWarning)
            return call(*arguments)
    except (TypeError, ValueError) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        if PACKAGE not in Path(frame.filename).parents or not frame.line.startswith(
            ("raise", "yield")
        ):
            raise
        return None


def saved(controller, folder):
    stc.save(controller, folder / "saved.json")
    return json.loads((folder / "saved.json").read_text())


@pytest.mark.parametrize("topic", dict.fromkeys(name.split(",")[0] for name in DESIGNS))
def test_designs(topic, tmp_path):
    names = [name for name in DESIGNS if name.split(",")[0] == topic]
    assert [name for name in names if not attempt(DESIGNS[name], ORDINARY[name])] == []
    rng, refused = np.random.default_rng(list(topic.encode())), 0
    for _ in range(30 if topic in LIMITS else 12):
        name, value = names[rng.integers(len(names))], ODD[rng.integers(len(ODD))]
        if topic.endswith("_constraints") and type(value) is float and value in SLOW:
            continue
        if controller := attempt(DESIGNS[name], value):
            assert broken_promise(saved(controller, tmp_path), controller) is None, (name, value)
        refused += controller is None
    assert refused


@pytest.mark.parametrize("way", SETPOINTS)
def test_set_points_of_a_running_controller(way, tmp_path):
    controller, taken, runs = tracker(), [], 0
    for setpoint in map(SETPOINTS[way], NUMBERS + OTHERS):
        decision = attempt(controller.decide, [1, 0], setpoint)
        step = attempt(controller.start().step, [1, 0], setpoint)
        assert step == decision
        taken += [setpoint] * bool(decision)
        run = attempt(
            lambda s: controller.simulate(np.arange(6) / 2, X0=[1, 0], setpoint=s), setpoint
        )
        if run is not None:
            runs += 1
            assert np.abs(run.inputs).max() <= 1
            assert (np.abs(run.states).max(axis=1) <= [2, 1]).all()
    assert 0 < runs < len(NUMBERS + OTHERS)
    assert "row" in way or SETPOINTS[way](0.5) in taken[:3]  # Rows are for a simulation alone.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        assert broken_promise(saved(controller, tmp_path), controller, setpoints=taken) is None


@pytest.mark.parametrize(
    "name, value, message",
    [
        ("state_constraints, whole", 10**400, "state_constraints holds a number that is too large"),
        ("input_constraints, whole", 1e-320, "input_constraints holds .* 1e-320.* too small"),
        ("state_constraints, list", 1e30, r"1e\+30 in state_constraints stands for no limit"),
        ("state_constraints, upper", 1e-30, "position <= 1e-30 leaves the set point only"),
        ("state_constraints, rows' bounds", [1, [2]], "state_constraints has rows of different"),
        ("rate_limits, whole", 1e-9, "change of flow <= 1e-09 leaves the set point only"),
        ("gain, entry", 1e200, r"gain is unstable.* magnitude 7.07107e\+99,"),
        ("gain, entry", 1e308, r"gain is unstable.* magnitude 7.07107e\+153,"),
        ("setpoint, no limits", 1e30, "set point is so far from zero"),
        ("price", 10**400, "price must be finite"),
        ("Q, dict", 1e308, "sum of the weights"),
        ("tracked_outputs", slice("a"), "tracked_outputs names the unknown signal"),
        ("tracked_outputs, entry", False, "tracked_outputs names the unknown signal"),
        ("min_interval", np.timedelta64(1, "s"), "min_interval must be an integer"),
    ],
    ids=lambda value: f"{value}"[:30],
)
def test_the_error_names_the_cause(name, value, message):
    with pytest.raises((TypeError, ValueError), match=message):
        DESIGNS[name](value)


@pytest.mark.parametrize("slope", [1e20, 1e30])
def test_a_thin_disturbance_has_its_far_corners_or_is_refused(slope, monkeypatch):
    """Whether rounding loses those corners depends on the processor, so the loss is forced too."""

    def declared():
        rows = stc.Polyhedron([[slope, 1], [1, 0], [-slope, -1], [-1, 0]], np.ones(4))
        plant = stc.ConstrainedStateSpace(np.eye(2), np.eye(2), np.eye(2), 0, 1)
        return stc.ConstrainedStateSpace(plant, disturbance_bounds=rows).disturbance_bounds

    try:
        assert np.abs(declared().vertices).max(axis=0) == pytest.approx([1, slope])
    except stc.DesignError as error:
        assert "corners are lost in rounding" in str(error)
    monkeypatch.setattr(stc.Polyhedron, "vertices", np.array([[0.0, 1.0], [0.0, -1.0]]))
    with pytest.raises(stc.DesignError, match="corners are lost in rounding"):
        declared()


def test_a_rounding_error_in_a_slanted_disturbance_is_accepted(tmp_path):
    turns = np.arange(8) * np.pi / 4
    octagon = stc.Polyhedron(np.column_stack([np.cos(turns), np.sin(turns)]), [0.002] * 8)
    controller = design(cart(disturbance_bounds=octagon))
    assert broken_promise(saved(controller, tmp_path), controller) is None


def test_none_is_no_bound_among_the_bounds_of_rows():
    plant = tank(mixed_constraints=(LinearConstraint, np.eye(2), [None, -1], None))
    assert plant.mixed_constraints.H.tolist() == [[0, -1]]


@pytest.mark.parametrize("feedthrough", [1e-5, 1e-7, 1e-9])
@pytest.mark.parametrize("kind", ["exact", "lifted"])
def test_a_feedthrough_that_finite_differences_leave(kind, feedthrough, tmp_path):
    plant = cart(state_constraints=[3, 1], output_constraints=2)
    plant.D = np.array([[feedthrough]])
    controller = design(plant, domain=plant.contractive_set(0.9, method=kind))
    assert controller.domain.gauge([2, -0.5]) == pytest.approx(1, abs=1e-4)
    assert broken_promise(saved(controller, tmp_path), controller) is None


def test_a_mixed_limit_that_is_nearly_one_on_the_state(tmp_path):
    controller = DESIGNS["mixed_constraints, row"](1e9)
    assert broken_promise(saved(controller, tmp_path), controller) is None
