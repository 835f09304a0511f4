"""Files of version 2 must open for good. Never write those in version_2/ again.

decisions.json has what each controller decided before it was saved. A predictive controller's
gains are not in its file, so its decisions also hold the code that computes them to account.
"""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import control_stc as stc
from control_stc.storage.upgrade import upgraded

from .designs import fields_of, load_fields, undocumented
from .judge import broken_promise

FOLDER = Path(__file__).with_name("version_2")
DECISIONS = json.loads((FOLDER / "decisions.json").read_text())


def fields(name):
    return json.loads((FOLDER / name).read_text())


@pytest.mark.parametrize("name", DECISIONS)
def test_a_released_file_decides_as_it_did(name):
    controller = stc.load(FOLDER / name)
    for state, held, interval, contraction in DECISIONS[name]:
        decision = controller.decide(state)
        assert decision.interval == interval
        assert decision.input == pytest.approx(held, abs=1e-7)
        assert decision.contraction == pytest.approx(contraction, abs=1e-7)
    setpoints = [[-50], [0.5], [21], [50]] if name.startswith("predictive") else []
    assert broken_promise(fields(name), controller, setpoints=setpoints) is None


@pytest.mark.parametrize("name", DECISIONS)
def test_loading_and_saving_loses_no_field(name, tmp_path):
    again, first = fields_of(stc.load(FOLDER / name), tmp_path), upgraded(fields(name))
    if observer := first["plant"]["observer"]:  # These are worked out again.
        stated = np.array(observer.pop("error_bounds"))
        assert again["plant"]["observer"].pop("error_bounds") == pytest.approx(stated)
    assert again == first | {"version": 4}


def test_the_manual_names_every_field():
    assert undocumented([*map(fields, DECISIONS)]) == set()


def widened(rows, count):
    """Add rows that the first one implies, each in a direction or of a length of its own."""
    for factor in np.linspace(0.1, 0.9, count):
        rows["H"].append([factor * entry for entry in rows["H"][0]])
        rows["h"].append(rows["h"][0])


@pytest.mark.parametrize(
    "name, shortest, longest, message",
    [
        ("online-vertices-gravity.json", 1000, 1000, "coefficients in its shortest hold"),
        ("predictive-lifted-mixed.json", 2, 1000, "rows in its programs"),
        ("predictive-lifted-mixed.json", 2, 100, "rows in each plan"),
    ],
)
def test_many_rows_over_a_long_hold_are_refused(name, shortest, longest, message, tmp_path):
    large = fields(name)
    widened(large["plant"]["state_constraints"], 7000)
    large["domain"]["min_interval"], large["controller"]["max_interval"] = shortest, longest
    with pytest.raises(ValueError, match=f"too large, with .* {message}"):
        load_fields(large, tmp_path)


def test_an_observer_with_many_rows_and_corners_takes_little_memory():
    angles = np.linspace(0, 2 * np.pi, 600, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    limits = {"state_constraints": stc.Polyhedron(circle, np.ones(600)), "input_constraints": 1}
    plant = stc.ConstrainedStateSpace(0.5 * np.eye(2), [[1], [0]], np.eye(2), 0, 1, **limits)
    plant = plant.with_observer(stc.Polyhedron.from_vertices(0.1 * circle), 0.25 * np.eye(2))
    tracemalloc.start()
    try:
        # The error is a disc of radius 0.25 * 0.1 / (1 - 0.25).
        with pytest.raises(stc.DesignError, match="observer's error of 0.03333"):
            plant.contractive_set(setpoint=[0.99, 0])
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()


def test_renaming_an_input_says_which_states_to_rename_too(tmp_path):
    renamed = fields("online-lifted-retries.json")
    renamed["plant"]["inputs"] = ["valve"]
    with pytest.raises(ValueError, match=r"plant.states must .* \['valve@1'\]"):
        load_fields(renamed, tmp_path)
    renamed["plant"]["states"][-1] = "valve@1"
    assert load_fields(renamed, tmp_path).plant.input_labels == ["valve"]
