"""An edit that breaks the format or the guarantee is refused, with its cause."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest

import control_stc as stc
from control_stc.fileformat import limits

from .designs import fields_of, load_fields, without_facets
from .judge import broken_promise

FOLDER = Path(__file__).with_name("version_1")
EXACT, ROBUST = "explicit-exact-nominal", "explicit-exact-robust"
HULL, LIFTED = "explicit-vertices-robust", "online-lifted-robust"


def times(factor):
    return lambda value: (factor * np.array(value)).tolist()


def edited(name, changes):
    """Return a saved file's fields, with new values, or functions of the old, at dotted places."""
    fields = json.loads((FOLDER / f"{name}.json").read_text())
    for place, change in changes.items():
        *parents, key = (int(part) if part.isdigit() else part for part in place.split("."))
        parent = reduce(getitem, parents, fields)
        parent[key] = change(parent[key]) if callable(change) else change
    return fields


@pytest.mark.parametrize(
    ("name", "place", "change", "cause"),
    [
        (EXACT, "plant.A", [[1, 1]], "plant.A must be a list of 2 rows of 2 numbers"),
        (EXACT, "plant.A.0.0", "1", "plant.A must be"),
        (EXACT, "plant.A.0.0", True, "plant.A must be"),
        (EXACT, "plant.A.0.0", 10**400, "plant.A must be finite"),
        (EXACT, "plant.dt", 0, "plant.dt must be"),
        (EXACT, "plant.states", ["x", "x"], "differ from each other"),
        (EXACT, "plant.states", list(map(str, range(61))), "1 to 60 names"),
        (EXACT, "domain.is_maximal", True, "'domain.is_maximal' is unknown"),
        (EXACT, "controller.solver", "os.system", "'controller.solver' is unknown"),
        (EXACT, "controller.max_interval", 1e9, "from 1 to 1000"),
        (EXACT, "controller.weights", [-1, 1], "negative"),
        (EXACT, "controller.shells", lambda shells: shells[::-1], "in order"),
        (EXACT, "controller.shells", lambda shells: shells[:-1], "end at 1"),
        (EXACT, "coordinates.state_scale", times(-1), "positive"),
        (EXACT, "coordinates.state_scale.0", 1e-320, "too large or too small"),
        (EXACT, "coordinates.state_origin.0", 2, r"strictly inside the limit x\[0\] <= 2"),
        (EXACT, "coordinates.input_origin.0", -1, r"strictly inside the limit u\[0\] >= -1"),
        ("setpoint", "coordinates.input_origin", times(1 - 1e-8), "no equilibrium|contraction"),
        ("delay", "coordinates.state_origin.1", 1e-8, "no equilibrium"),
        (EXACT, "plant.state_constraints.h.0", 1.9999, r"passes the limit x\[0\] <= 1.9999"),
        ("setpoint", "plant.output_constraints.h", times(0.9), r"passes the limit y\["),
        (EXACT, "plant.input_constraints.h", times(0.99), "domain's contraction is"),
        (EXACT, "domain.contraction", 0.89, "not the stated 0.89"),
        (EXACT, "domain.contraction", 1, "below 1"),
        (EXACT, "domain.ultimate_bound", 0.1, "0 with neither"),
        (EXACT, "domain.vertices", lambda rows: [rows[1], *rows[1:]], "corner that its vertices"),
        (EXACT, "domain.facets", lambda rows: rows[1:], "corner that its vertices lack"),
        (EXACT, "domain.facets", lambda rows: rows[:2], "unbounded"),
        (EXACT, "domain.facets", times(1.001), "outside its facets"),
        (EXACT, "controller.shells.2.inputs", times(1.001), "shell 2 passes the input"),
        (EXACT, "controller.shells.2.interval", 6, "shell 2 breaks the limit"),
        (EXACT, "controller.shells.0.contraction", times(0.999), "shell 0 give the contraction"),
        (EXACT, "controller.shells.0.contraction", 0.95, "needs 0.9"),
        (EXACT, "controller.exponential", True, "shell . has the contraction"),
        ("unstable", "controller.shells.0.interval", 40, "amplifies rounding"),
        (ROBUST, "domain.ultimate_bound", 0, "above 0 with a disturbance"),
        (ROBUST, "plant.disturbance_bounds.h", times(1.01), "against the disturbance"),
        (ROBUST, "plant.disturbance_bounds.h.0", None, "unbounded"),
        (ROBUST, "plant.noise_bounds.h", times(1.01), "with the noise, passes"),
        (ROBUST, "controller.shells.0.level", times(1.01), "the ultimate bound"),
        (ROBUST, "controller.centre_input", [0.9], "shell 0"),
        (HULL, "domain.inputs", times(1.01), "input at the domain's vertices"),
        (HULL, "domain.inputs", times(0.9), "domain's contraction"),
        (HULL, "domain.vertices", lambda rows: np.abs(rows).tolist(), "strictly inside"),
        (LIFTED, "controller.method", "explicit", "lifted domain lacks"),
        (LIFTED, "domain.state_rows", times(0.9999), "with the noise, passes the limit"),
        (LIFTED, "domain.input_rows", times(0.9999), "beyond the input constraints"),
        (LIFTED, "domain.terminal_rows", times(0.9), "domain's contraction"),
        (LIFTED, "domain.terminal_rows", lambda rows: [rows[0]] * 2, "must each bound a set"),
        (LIFTED, "domain.gain", times(-1), "gain does not"),
        (LIFTED, "domain.factor", 0.9, "domain's contraction"),
        (LIFTED, "domain.horizon", 10**6, "from 1 to 1000"),
        ("hull-disturbance", "plant.disturbance_bounds.vertices", times(0.9), "different sets"),
        ("twin", "plant.A.0.0", 1.1, "differ in their A"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_edit_is_refused(name, place, change, cause, tmp_path):
    with pytest.raises(ValueError, match=f"edited.json: .*({cause})") as caught:
        load_fields(edited(name, {place: change}), tmp_path)
    assert type(caught.value) is ValueError


@pytest.mark.parametrize("name", [EXACT, HULL, LIFTED])
def test_wider_limits_and_other_names_keep_the_guarantee(name, tmp_path):
    wider = {f"plant.{kind}_constraints.h": times(2) for kind in ("state", "input")}
    fields = edited(name, {**wider, "plant.states": ["position", "speed"]})
    controller = load_fields(fields, tmp_path)
    assert controller.plant.state_labels == ["position", "speed"]
    assert broken_promise(fields, controller) is None


def test_a_shell_must_withstand_the_disturbance_from_its_inner_edge(tmp_path):
    """The outer shell's entries hold at its own level, but not once it reaches further in."""
    fields = edited(ROBUST, {"controller.shells": lambda shells: [shells[0], shells[2]]})
    with pytest.raises(ValueError, match="shell 1"):
        load_fields(fields, tmp_path)


def test_a_table_is_checked_where_the_set_has_no_facets(tmp_path):
    fields = fields_of(without_facets(), tmp_path)
    fields["controller"]["shells"][1]["contraction"] *= 0.999
    with pytest.raises(ValueError, match="shell 1 give the contraction"):
        load_fields(fields, tmp_path)


def test_a_set_too_small_for_the_solver_s_tolerances(tmp_path):
    changes = {"coordinates.state_scale": times(1e9), "domain.vertices": times(1e-9)}
    with pytest.raises(ValueError, match="size is far from"):
        load_fields(edited(HULL, changes), tmp_path)


def test_too_much_work_is_refused_before_it_starts(tmp_path):
    many = {f"domain.{key}": lambda rows: (rows * 9000)[:50_000] for key in ("facets", "vertices")}
    with pytest.raises(ValueError, match="domain is too large to check"):
        load_fields(edited(EXACT, many), tmp_path)


def test_a_hull_with_too_many_faces_is_refused():
    rng = np.random.default_rng(0)
    limits.check_hull(rng.normal(size=(5000, 4)), "the points")
    angles = np.outer(rng.uniform(0, 2 * np.pi, 5000), [1, 2])
    with pytest.raises(ValueError, match="too many faces"):  # Every two of these share an edge.
        limits.check_hull(np.hstack([np.cos(angles), np.sin(angles)]), "the points")


def test_the_judge_sees_broken_promises():
    controller = stc.load(FOLDER / f"{EXACT}.json")
    for place, factor, cause in [
        ("plant.input_constraints.h", 0.9999, "input"),
        ("plant.state_constraints.h", 0.9999, "state"),
        ("domain.contraction", 0.9, "gauge"),
    ]:
        assert cause in broken_promise(edited(EXACT, {place: times(factor)}), controller)
