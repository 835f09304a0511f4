"""Seeded damage gives a clear error, or a controller that keeps the damaged file's promise."""

import copy
import json
import re
from pathlib import Path

import numpy as np
import pytest

import control_stc as stc

from .closed_loop import broken_run
from .judge import broken_promise

FILES = sorted(Path(__file__).parent.glob("version_*/*.json"))
FILES = [path for path in FILES if path.name != "decisions.json"]
ODD = [None, True, "x", [], {}, [[]], 0, -1, 1, 2, 0.5, 1000, 1e308, -1e308, 1e-320, 1e30, 1e-30]
FACTORS = [1 + 1e-12, 1 - 1e-8, 1 + 1e-5, 1 - 1e-5, 0.99, 1.01, 0.5, 2, -1, 1e6, 1e-6]
ADDED = ["operating_point", "disturbance_inputs", "known_disturbance", "min_interval", "step_rows"]
ADDED += ["mixed_constraints", "rate_limits", "retries", "observer"]
ADDED += ["Q", "R", "price", "tracked_outputs", "offset_free"]
#: Each format version's new fields.
NEW = [(2, name) for name in ADDED]
NEW += [(3, name) for name in ("delay", "measured_disturbances", "predicted", "trigger", "tuning")]
NEW += [(3, name) for name in ("max_silence", "preview", "soft_limits", "setpoint", "domain")]


def scaled(value, factor):
    if isinstance(value, list):
        return [scaled(entry, factor) for entry in value]
    return value * factor if type(value) in (int, float) else value


def mutated(text, rng):
    """Return the file with one byte changed, or one field at a random depth."""
    if rng.random() < 0.15:
        content = bytearray(text.encode())
        content[rng.integers(len(content))] = rng.choice(list(b'0123456789-e.,"]\x00\xff'))
        return bytes(content)
    fields = json.loads(text)
    parent, key = fields, rng.choice(["plant", "coordinates", "domain", "controller"])
    while isinstance(child := parent[key], dict | list) and child and rng.random() < 0.85:
        keys = list(child) if isinstance(child, dict) else range(len(child))
        parent, key = child, keys[rng.integers(len(keys))]
    kind = rng.random()
    if kind < 0.6:
        parent[key] = scaled(parent[key], rng.choice(FACTORS).item())
    elif kind < 0.85:
        parent[key] = ODD[rng.integers(len(ODD))]
    elif kind < 0.93 and isinstance(parent, list):
        parent.insert(key, copy.deepcopy(parent[rng.integers(len(parent))]))
    else:
        del parent[key]
    return json.dumps(fields).encode()


def places(value, place=()):
    """Yield the keys that lead to each field, and to the first entry of each list."""
    yield place
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value))[:1]:
            yield from places(value[key], (*place, key))


def survives(content, path, seed):
    path.write_bytes(content)
    try:
        controller = stc.load(path)
    except ValueError as error:
        assert str(error).startswith(f"cannot load {path}: ")
        return False
    fields = json.loads(content)
    if fields["version"] >= 3:
        assert broken_run(fields, controller, seed) is None, f"seed {seed}"
        return True
    tracked = len(fields["controller"].get("tracked_outputs", []))
    setpoints = [[-1e3], [0.5]] if tracked == 1 else []
    assert broken_promise(fields, controller, seed, setpoints) is None, f"seed {seed}"
    return True


@pytest.mark.parametrize("original", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_mutations(original, tmp_path):
    text, outcomes = original.read_text(), []
    for seed in range(15 if "version_3" in original.parts else 30):
        content = mutated(text, np.random.default_rng([seed, *original.stem.encode()]))
        if content != json.dumps(json.loads(text)).encode():
            outcomes.append(survives(content, tmp_path / "mutated.json", seed))
    assert outcomes.count(False) > 5
    assert survives(text.encode(), tmp_path / "mutated.json", 0)


@pytest.mark.parametrize("original", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_an_edit_that_keeps_the_guarantee_loads(original, tmp_path):
    fields = json.loads(original.read_text())
    fields["plant"]["name"] = "renamed"
    fields["domain"]["contraction"] = (1 + fields["domain"]["contraction"]) / 2
    for plant in filter(None, (fields["plant"], fields["domain_plant"])):
        plant["state_constraints"]["h"] = [
            h and h + 0.01 * abs(h) for h in plant["state_constraints"]["h"]
        ]
    assert survives(json.dumps(fields).encode(), tmp_path / "edited.json", 0)


@pytest.mark.parametrize("version, name", NEW)
def test_mutations_of_an_added_field(version, name, tmp_path):
    trials = []
    for path in Path(__file__).with_name(f"version_{version}").glob("*-*.json"):
        text = path.read_text()
        trials += [(text, place) for place in places(json.loads(text)) if name in place]
    rng, outcomes = np.random.default_rng(list(name.encode())), []
    for seed in range(24 if version == 2 else 12):
        text, (*way, key) = sorted(trials, key=str)[rng.integers(len(trials))]
        parent = fields = json.loads(text)
        for step in way:
            parent = parent[step]
        changed = scaled(parent[key], rng.choice(FACTORS).item())
        parent[key] = ODD[rng.integers(len(ODD))] if seed % 3 or changed == parent[key] else changed
        outcomes.append(survives(json.dumps(fields).encode(), tmp_path / "mutated.json", seed))
    assert False in outcomes
    assert survives(text.encode(), tmp_path / "mutated.json", 0)


@pytest.mark.parametrize(
    "name, place, factor, fault",
    [
        ("predictive-exact-car", "plant rate_limits h", 0.8, "rate_limits"),
        ("predictive-exact-car", "plant operating_point outputs", 1.3, "output_constraints"),
        ("predictive-exact-car", "plant disturbance_inputs origin", -20, "state_constraints|gauge"),
        ("predictive-lifted-mixed", "plant mixed_constraints h", 0.5, "mixed_constraints"),
        ("predictive-lifted-mixed", "domain min_interval", 4, "held for"),
        ("explicit-exact-car", "plant retries", 2, "before its retries"),
        ("online-exact-observer", "plant observer error_bounds", 0.9, "passes its bounds"),
        ("explicit-exact-car", "plant state_constraints h", 0.999, "state_constraints"),
    ],
)
def test_the_judge_sees_a_promise_that_is_not_kept(name, place, factor, fault):
    path = Path(__file__).with_name("version_2") / f"{name}.json"
    parent = fields = json.loads(path.read_text())
    *way, key = place.split()
    for step in way:
        parent = parent[step]
    parent[key] = scaled(parent[key], factor)
    assert re.search(fault, broken_promise(fields, stc.load(path)) or "")
